"""What a figure or table is given and gives back, and the simulation of its runs."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from chemp_jax.cli.ber_options import EXPERIMENT_OPTIONS, experiment_from
from chemp_jax.cli.command import resolve
from chemp_jax.cli.config import read_config, shipped_configs
from chemp_jax.cli.options import Values
from chemp_jax.files.output import output_folder
from chemp_jax.runtime import core_count
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.results import FILE_NAME, Results, load_results
from chemp_jax.simulation.store import point_row
from chemp_paper.claims import Claim

Runs = dict[str, Results]

QUICK_ITERATIONS = 50

_QUICK_RUNS_AT_ONCE = 4
_UNCODED = {"min_errors": 30, "min_bursts": 3, "max_bits": 50_000}
_CODED = {"min_errors": 1, "min_bursts": 1, "max_bits": 100_000, "iterations": QUICK_ITERATIONS}

# The time of --quick goes mostly on compiling, so it saves by having fewer curves. By item, this is
# a pattern of the runs left out: the middle sizes, and the as-printed coded runs.
_LEFT_OUT = {
    "damping": "d10|d20|d60",
    "ber_by_n": "n8|n32|n64",
    "ber_by_k": "k32|k64",
    "snr_by_loading": "k32|k64",
    "chemp_by_k": "k32|k64|k96",
    "chemp_by_loading": "k32|k64|k96",
    "sumis_perfect": "k64|k96",
    "sumis_estimated": "k32|k64",
    "qam16_perfect": "k32",
    "qam16_estimated": "k32",
    "coded_4000": "printed",
    "coded_by_loading": "printed|k32|k64|k96",
    "coded_11520": "printed",
}


class Outcome(NamedTuple):
    """The data behind a figure or table, the claims that rest on it, and any text to go with it."""

    rows: Sequence[dict[str, Any]]
    claims: Sequence[Claim] = ()
    markdown: str = ""


@dataclass(frozen=True)
class Context:
    """The settings of a reproduction, and the item now being made.

    `earlier_matrices` gathers the runs that carried on with a matrix of an earlier release, and
    `iterations` the coded runs' budgets.
    """

    name: str
    folder: Path
    seed: int
    quick: bool
    cluster: str | None
    show_progress: Callable[[str, float], None]
    earlier_matrices: list[str] = field(default_factory=list)
    iterations: set[int] = field(default_factory=set)

    @property
    def figure_stem(self) -> Path:
        """Where this item's figure goes."""
        return self.folder / "figures" / self.name

    def simulate(self) -> Runs:
        """Run, or resume, this item's config as `chemp_jax.ber` would."""
        config = shipped_configs() / "paper" / f"{self.name}.toml"
        shared, runs = read_config(config, EXPERIMENT_OPTIONS)

        def simulate(run: str) -> Results:
            values = resolve(EXPERIMENT_OPTIONS, shared, runs[run], {"seed": self.seed})
            folder = output_folder(self.folder / "runs" / self.name / run, "paper")
            if self.quick:
                values |= quick_overrides(values, folder)
            experiment = experiment_from(values)
            results = Campaign(experiment).run(folder, self.cluster, self.show_progress)
            if results.config["code_id"] != experiment.identity()["code_id"]:
                self.earlier_matrices.append(run)
            if experiment.coded:
                self.iterations.add(results.config["iterations"])
            return results

        if not self.quick:
            return {run: simulate(run) for run in runs}
        # A quick run is mostly compilation, which takes one core.
        left_out = _LEFT_OUT.get(self.name)
        names = [run for run in runs if not (left_out and re.search(left_out, run))]
        with ThreadPoolExecutor(min(core_count(), _QUICK_RUNS_AT_ONCE)) as pool:
            return dict(zip(names, pool.map(simulate, names), strict=True))


def point_rows(runs: Runs) -> list[dict[str, Any]]:
    """Every simulated point, with its run's name."""
    return [{"run": name} | point_row(point) for name, run in runs.items() for point in run.points]


def quick_overrides(values: Values, folder: Path) -> Values:
    """What --quick sets in place of a run's own. A stored run keeps its iterations."""
    if values["code"]:
        stored = load_results(folder).config if (folder / FILE_NAME).exists() else _CODED
        return _CODED | {"iterations": stored["iterations"]}
    return _UNCODED | {"snr": values["snr"] and values["snr"][::-2][::-1]}
