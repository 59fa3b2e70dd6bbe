"""The work of `chemp_jax.ber`, kept separate so that its --help need not load JAX."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from chemp_jax.cli.ber_options import experiments_from
from chemp_jax.cli.options import Values
from chemp_jax.cli.result_tables import show_results
from chemp_jax.cli.terminal import progress, report
from chemp_jax.files.output import output_folder
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.curves import plot_runs
from chemp_jax.simulation.results import FILE_NAME, Results
from chemp_jax.simulation.store import CSV_NAME, unless_held


def run_experiments(values: Values) -> None:
    """Simulate each run of the command line, print the results, and then draw them."""
    # Building a code can take a minute, so a given folder is checked first.
    folder = values["out"] and output_folder(values["out"], "ber")
    runs = values["runs"] or {"": values}
    campaigns = {name: Campaign(*experiments_from(run)) for name, run in runs.items()}
    folder = folder or output_folder(None, "ber")
    started: dict[str, Campaign] = {}
    saved: dict[str, Results] = {}
    try:
        with progress() as show_progress:
            for name, campaign in campaigns.items():
                own = output_folder(folder / name, "ber")
                started[name] = campaign
                campaign.run(
                    own, values["cluster"], show_progress, partial(saved.__setitem__, name)
                )
    except KeyboardInterrupt:
        _report(values, folder, started)
        print(f"to carry on, repeat the command with --out {folder}", file=sys.stderr)
        raise
    else:
        _report(values, folder, started)
    finally:
        for name, stored in saved.items():
            written = _plot(folder / name, stored, "snr" if runs[name]["ebn0"] is None else "ebn0")
            if not values["json"]:
                report(False, {}, [], written)


def _plot(folder: Path, stored: Results, axis: str) -> list[Path]:
    with_fer = stored.config["code"] or any(found.target_fer for found in stored.targets)
    written: list[Path] = []
    for metric in ["ber"] + ["fer"] * bool(with_fer) + ["throughput"] * stored.is_pusch:
        with unless_held(folder / f"{metric}.*"):
            written += plot_runs(folder / metric, [stored], metric=metric, axis=axis)
    return written


def _report(values: Values, folder: Path, campaigns: dict[str, Campaign]) -> None:
    results = {name: campaign.results() for name, campaign in campaigns.items()}
    shown: list[Any] = []
    written: list[Path] = []
    for name, run in results.items():
        if not values["json"]:
            shown += [f"[{name}]"] * bool(name) + show_results(run, values["ebn0"] is not None)
        written += filter(Path.exists, (folder / name / file for file in (FILE_NAME, CSV_NAME)))
    runs = {name: run.to_dict() for name, run in results.items()}
    report(values["json"], runs.get("", {"runs": runs}) | {"out": str(folder)}, shown, written)
