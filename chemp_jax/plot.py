"""python -m chemp_jax.plot: overlay saved runs."""

import logging
import sys
from pathlib import Path

from chemp_jax.cli.command import Command
from chemp_jax.cli.options import COMMON_OPTIONS, OVERWRITE, Option, Values, choice, text
from chemp_jax.cli.terminal import report, table
from chemp_jax.core.errors import InputError
from chemp_jax.files.output import output_folder

__all__: list[str] = []

_MAX_RUNS = 64
_STEM = "overlay"

_log = logging.getLogger("chemp_jax.plot")


def _run(values: Values) -> None:
    from chemp_jax.simulation.curves import plot_runs
    from chemp_jax.simulation.labels import describe, run_labels
    from chemp_jax.simulation.results import load_results

    sources = values["operands"]
    if not 1 <= len(sources) <= _MAX_RUNS:
        raise InputError(f"name 1 to {_MAX_RUNS} folders that chemp_jax.ber wrote")
    runs = [load_results(Path(source).expanduser()) for source in sources]
    for source, run in zip(sources, runs, strict=True):
        if not run.points:
            raise InputError(f"{source} has no points; leave it out")
        if values["metric"] == "throughput" and not run.is_pusch:
            raise InputError(
                f"{source} is no run with --pusch, so it has no throughput; leave it out"
            )
        if run.format_version == 1 and run.config["code"]:
            _log.warning(
                f"{source} has an earlier release's intervals, which can be too narrow; "
                "repeat its command with that --out to work them out again"
            )
    labels = run_labels(runs, sources)
    if values["labels"]:
        labels = [label.strip() for label in values["labels"].split(",")]
        if len(labels) != len(runs):
            raise InputError(f"--labels has {len(labels)} for {len(runs)} runs; give one each")
    names = [f"{_STEM}.png", f"{_STEM}.pdf"]
    folder = output_folder(values["out"], "plot", names, values["overwrite"])
    metric = values["metric"] or ("fer" if all(r.config.get("target_fer") for r in runs) else "ber")
    written = plot_runs(folder / _STEM, runs, labels, metric=metric, axis=values["axis"])
    rows = [
        (source, label or describe(run.config), len(run.points))
        for source, label, run in zip(sources, labels, runs, strict=True)
    ]
    header = ("source", "label", "points")
    result = {
        "runs": [dict(zip(header, row, strict=True)) for row in rows],
        "files": list(map(str, written)),
    }
    report(values["json"], result, [table(header, [list(map(str, row)) for row in rows])], written)


COMMAND = Command(
    "chemp_jax.plot",
    "Draw saved runs in one figure, without simulating again.",
    ("results/perfect results/estimated --out results/both",),
    (
        Option(
            "labels",
            "A legend label for each run, comma-separated. Default: the settings that differ.",
            text,
            "LIST",
        ),
        Option(
            "metric",
            "ber, fer, or for runs with --pusch throughput. Default: ber, or fer if every run had "
            "a --target_fer.",
            choice(("ber", "fer", "throughput")),
            "NAME",
        ),
        Option("axis", "snr or ebn0.", choice(("snr", "ebn0")), "NAME", default="snr"),
        *COMMON_OPTIONS,
        OVERWRITE,
    ),
    _run,
    operands="DIR...",
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
