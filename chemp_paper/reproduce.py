"""A reproduction's folder, and the making of its items."""

import json
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chemp_jax.cli.options import Values
from chemp_jax.cli.terminal import progress, report, table
from chemp_jax.core.errors import InputError
from chemp_jax.files.output import output_folder, to_csv, to_json, versions, write_atomic
from chemp_jax.files.text import read_text
from chemp_jax.simulation.run_folder import claimed, require_same
from chemp_paper import ITEMS
from chemp_paper.context import Context
from chemp_paper.report import (
    CLAIM_HEADER,
    LOW_PRECISION,
    RULE_VERSION,
    claim_cells,
    verdict_counts,
    write_up,
)

_SETTINGS_FILE = "settings.json"
_OUTPUTS = ("report.md", "figures", "data")
_log = logging.getLogger("chemp_paper")


def reproduce(values: Values) -> None:
    """Make the items asked for, and report on all that the folder holds."""
    folder = output_folder(values["out"], "paper")
    settings = {"format": "chemp-paper", "version": 1} | {k: values[k] for k in ("seed", "quick")}
    names = [name for name in ITEMS if name in (values["only"] or ITEMS)]
    with claimed(folder, _SETTINGS_FILE, _OUTPUTS) as exists:
        if exists:
            remedy = "repeat its --seed and --quick, or choose another folder"
            require_same(folder, _read_json(folder / _SETTINGS_FILE), settings, remedy=remedy)
        write_atomic(folder / _SETTINGS_FILE, to_json(settings))
        for name in ("figures", "data"):
            (folder / name).mkdir(exist_ok=True)
        if values["quick"]:
            _log.warning(LOW_PRECISION)
        _log.info(f"if this is stopped, the same command with --out {folder} carries on")
        claims = []
        with progress() as show, _item_mapper(values["quick"]) as map_items:

            def make(name: str) -> dict[str, Any]:
                def show_item(what: str, _: float) -> None:
                    show(f"{name}: {what}", names.index(name) / len(names))

                show_item("starting", 0)
                given = {key: values[key] for key in ("seed", "quick", "cluster")}
                return _make(Context(name, folder, **given, show_progress=show_item))

            for item in map_items(make, names):
                claims += item["claims"]
                _write_report(folder, settings)
    rows = [claim_cells(claim, claim["name"]) for claim in claims]
    shown: list[Any] = [table(CLAIM_HEADER, rows), verdict_counts(claims)] if claims else []
    shown += [LOW_PRECISION] * values["quick"]
    result = settings | {"claims": claims, "out": str(folder)}
    report(values["json"], result, shown, [folder / n for n in _OUTPUTS])


@contextmanager
def _item_mapper(quick: bool) -> Iterator[Any]:
    """`map`. A quick item leaves a core idle for much of its time, so two run together."""
    pool = ThreadPoolExecutor(2)
    try:
        yield pool.map if quick else map
    finally:
        pool.shutdown(cancel_futures=True)


def _read_json(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(file, 2**24)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{file} is damaged; delete it") from error


def _make(context: Context) -> dict[str, Any]:
    make = ITEMS[context.name]
    outcome = make(context)
    item = {
        "name": context.name,
        "title": make.__doc__,
        "versions": versions(),
        "claims": [claim.to_json() for claim in outcome.claims],
        "markdown": outcome.markdown,
        "figure": context.figure_stem.with_suffix(".png").exists(),
        "earlier_matrices": context.earlier_matrices,
        "iterations": sorted(context.iterations),
        "rule": RULE_VERSION,
        "seconds": round(sum(row.get("seconds", 0) for row in outcome.rows), 1),
    }
    write_atomic(context.folder / "data" / f"{context.name}.csv", to_csv(outcome.rows))
    write_atomic(context.folder / "data" / f"{context.name}.json", to_json(item))
    return item


def _write_report(folder: Path, settings: dict[str, Any]) -> None:
    files = filter(Path.exists, (folder / "data" / f"{name}.json" for name in ITEMS))
    write_atomic(folder / "report.md", write_up(settings, list(map(_read_json, files))))
