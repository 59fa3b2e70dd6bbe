"""What does this cell carry on standard PUSCH, and with which receiver, DMRS and number of UEs?

Each pass measures more groups of UEs than the last, in the order that a short budget needs most:
MMSE-IRC and `turbo`, the steps between them, other SNRs, other numbers of UEs, other DMRS.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from chemp_jax.cli.link_options import with_preset
from chemp_jax.cli.options import Values, refuse
from chemp_jax.cli.throughput_run import cell_from
from chemp_jax.core.analysis.channel_summary import Inspection, inspect_channel
from chemp_jax.core.analysis.operations import slot_operations
from chemp_jax.core.errors import InputError
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.files.output import output_folder
from chemp_jax.simulation.throughput.cell import Cell
from chemp_jax.simulation.throughput.points import CellPoint, paired_gain
from chemp_jax.simulation.throughput.run import ThroughputRun
from exit_design.advice.deciding.simulator import Simulator, first_usable
from exit_design.advice.deciding.verdict import recommend
from exit_design.advice.options import DECODING_OPTIONS
from exit_design.cli.options import off_default


class ReceiverFlags(NamedTuple):
    """A receiver, as the flags of `chemp throughput` that give it."""

    summary: str
    flags: Values


# From the cheapest to the most costly.
RECEIVERS = {
    "irc": ReceiverFlags("MMSE-IRC with the LMMSE channel estimate", {"receiver": "irc"}),
    "adaptive": ReceiverFlags(
        "MMSE-IRC with a channel estimate that adapts to each UE",
        {"receiver": "irc", "csi": "estimated"},
    ),
    "iterative": ReceiverFlags(
        "the adaptive estimate, and a detector that iterates with the decoder",
        {"receiver": "turbo", "csi": "estimated", "covariance": "pilots"},
    ),
    "turbo": ReceiverFlags(
        "the iterative detector, with channel and interference estimated from the data too",
        {"receiver": "turbo"},
    ),
}
PAIR = BASELINE, EXPECTED_BEST = ("irc", "turbo")
# A smaller gain is not worth a harder receiver or another configuration.
WORTHWHILE_SHARE = 0.02

# Groups of UEs in a point, by pass. The headline gets twice as many, and the other SNRs half.
_PASSES = (6, 12, 24, 48, 96)
# The passes end once every receiver's interval is within this share, either way.
_PRECISE_SHARE = 0.015
_OTHER_SNRS_DB = (-5, 5, -10, 10)
_UE_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 20, 24)


class CellQuestion:
    """The values of the flags under --pusch, checked, and the cell that they describe."""

    def __init__(self, values: Values) -> None:
        chosen = {name: values[name] is not None for name in ("mcs", "csi")}
        chosen["covariance"] = values["covariance"] != "white"
        refuse(chosen, tuple(chosen), "is chosen by advise --pusch (chemp throughput takes it)")
        if values["channel"].strip().lower() == "awgn":
            raise InputError("awgn has no receiver to choose; use chemp throughput")
        if not 0.01 <= values["target_fer"] <= 0.5:
            raise InputError("with --pusch, --target_fer must be from 0.01 to 0.5")
        self.values = values
        self.cell = self.cell_with({})
        self.system, self.file, self.name = self.cell.system, self.cell.file, self.cell.channel_name
        sweep = self.cell.default_snrs()
        self.snr_db = sweep[len(sweep) // 2] if values["snr"] is None else values["snr"]
        self.settings = self.cell.identity() | {"snr": self.snr_db}
        self.settings |= off_default(values, DECODING_OPTIONS)

    def cell_with(self, changes: Values) -> Cell:
        """The cell with all RECEIVERS, and these flags changed."""
        values = self.values | {"covariance": None, "receiver": None, "out": None} | changes
        own = {n: with_preset(values | s.flags, s.flags["receiver"]) for n, s in RECEIVERS.items()}
        return cell_from(values, own)

    @cached_property
    def inspection(self) -> Inspection:
        """The channel's figures."""
        return inspect_channel(self.system, seed=self.values["seed"])


class Throughput(NamedTuple):
    """A receiver's throughput, as `recommend` takes it."""

    point: CellPoint
    reached: bool

    def beats(self, other: "Throughput") -> bool:
        """Whether it carries more on the same groups of UEs, by an amount that is worth having."""
        gain = paired_gain(self.point, other.point)
        shown = gain.low > 0 if gain else self.point.cell_low_mbps > 0
        return shown and self.point.cell_mbps > (1 + WORTHWHILE_SHARE) * other.point.cell_mbps


@dataclass(eq=False)
class Configuration:
    """A number of UEs and a DMRS, by the flags that differ from those asked for."""

    changes: Values
    run: ThroughputRun
    snr_db: float
    compiled: set[str] = field(default_factory=set)

    def throughput(self, receiver: str) -> Throughput | None:
        """This receiver's throughput, or None until it has been measured."""
        point = self.run.point(receiver, self.snr_db)
        return point and Throughput(point, point.cell_mbps > 0)


class CellThroughput(ExitStack):
    """A context that holds the runs. Whatever stops `run`, they hold what is known so far.

    Attributes:
        asked: the configuration that the flags describe, on which receivers are compared.
        configurations: that one first, and the others that were begun.
        untried: what there was no time for.
    """

    def __init__(self, simulator: Simulator, question: CellQuestion) -> None:
        super().__init__()
        self.simulator, self.question = simulator, question
        self.configurations: dict[str, Configuration] = {}
        self.asked = self._configuration({}, question.cell)
        self.untried: list[str] = []
        self._neighbours: dict[str, Configuration | None] = {}
        self._start_seconds = 0.0

    @property
    def findings(self) -> dict[str, Throughput]:
        """The throughput of each receiver that has been measured."""
        return {name: found for name in RECEIVERS if (found := self.asked.throughput(name))}

    @property
    def recommended(self) -> str | None:
        """The cheapest receiver that none beats, and that beats MMSE-IRC if any such does."""
        found = self.findings
        if not found.keys() >= set(PAIR):
            return None
        gains = [lambda name: found[name].beats(found[BASELINE])]
        return recommend(found, gains, list(RECEIVERS).index)

    def best_configuration(self, receiver: str) -> Configuration:
        """The one asked for, or else the best of those that beat it with this receiver."""
        found = {one: c for one in self.configurations.values() if (c := one.throughput(receiver))}
        own = found.get(self.asked)
        better = [one for one in found if own and found[one].beats(own)]
        return max(better, key=lambda one: found[one].point.cell_mbps, default=self.asked)

    def operations(self) -> dict[str, dict[str, float]]:
        """Each measured receiver's operations a slot, by stage. They are counted only once."""
        cell, step = self.question.cell, self.simulator.comparisons.step

        def count(name: str) -> dict[str, float]:
            return slot_operations(cell.system_of(name), cell.receivers[name].receiver)

        return {name: step(f"operations of {name}", partial(count, name)) for name in self.findings}

    def run(self) -> None:
        """Work until the headline is precise, or the time is up."""
        between = [name for name in RECEIVERS if name not in PAIR]
        steps: dict[str, Callable[[int], bool]] = {
            "the receivers between irc and turbo": lambda n: self._measure(self.asked, between, n),
            "other SNRs": self._sweep,
            "other numbers of UEs": lambda n: self._search_nearby(_other_ue_counts, n),
            "other DMRS patterns": lambda n: self._search_nearby(self._other_dmrs, n),
        }
        if self.question.cell.link_budget:
            del steps["other SNRs"]
        self.untried = list(steps)
        with self.simulator.budget.step():
            self._start_seconds = self.simulator.comparisons.step("seconds to start", self._start)
            for groups in _PASSES:
                self._measure(self.asked, PAIR, 2 * groups)
                for name, step in steps.items():
                    if step(groups) and name in self.untried:
                        self.untried.remove(name)
                if all(found.point.precision < _PRECISE_SHARE for found in self.findings.values()):
                    break

    def _start(self) -> float:
        """Measure the first two receivers even without time, and note how long a pair takes."""
        began = self.simulator.budget.elapsed
        self.asked.run.measure([self.asked.snr_db], 2, PAIR)
        self.asked.compiled.update(PAIR)
        self.operations()
        return self.simulator.budget.elapsed - began

    def _sweep(self, groups: int) -> bool:
        return all(self._measure(self.asked, PAIR, groups // 2, db) for db in _OTHER_SNRS_DB)

    def _measure(
        self, where: Configuration, receivers: Sequence[str], groups: int, shift_db: float = 0
    ) -> bool:
        """Measure them, and say whether they have figures.

        A compilation must fit in the time left.
        """
        budget, snr_db = self.simulator.budget, where.snr_db + shift_db
        points = [where.run.point(name, snr_db) for name in receivers]
        short = {n for n, p in zip(receivers, points, strict=True) if not p or p.groups < groups}
        seconds = max(self._start_seconds, 4 * budget.compilation)
        if short - where.compiled and budget.left() < seconds:
            return all(points)
        where.run.measure([snr_db], groups, receivers)
        where.compiled |= short
        self.operations()  # Counting takes seconds, too long to leave to the report.
        return True

    def _search_nearby(self, neighbours: Callable[[PUSCH], Iterator[Values]], groups: int) -> bool:
        """Move to a neighbouring configuration while one is better. False if time forbade one."""
        receiver, tried = self.recommended or EXPECTED_BEST, set[Configuration]()
        # MMSE-IRC is measured on each too, since it may do best with another.
        receivers = list(dict.fromkeys([BASELINE, receiver]))
        while (best := self.best_configuration(receiver)) not in tried:
            tried.add(best)
            for changes in neighbours(best.run.cell.pusch):
                other = self._neighbour(best.changes | changes)
                if other and not self._measure(other, receivers, groups):
                    return False
                if self.best_configuration(receiver) is not best:
                    break
        return True

    def _neighbour(self, changes: Values) -> Configuration | None:
        """The changed configuration, or None if the standard, the file or a flag forbids it."""
        if (key := repr(changes)) not in self._neighbours:
            self.simulator.budget.require()
            try:
                cell = self.question.cell_with(changes)
            except InputError:
                self._neighbours[key] = None
            else:
                self._neighbours[key] = self._configuration(changes, cell)
        return self._neighbours[key]

    def _other_dmrs(self, pusch: PUSCH) -> Iterator[Values]:
        """One step to fewer pilots, and one to more. A flag that was given is kept."""
        steps: list[Values] = [{"dmrs_additional": pusch.dmrs_additional + 1}]
        if pusch.dmrs_additional:
            steps.insert(0, {"dmrs_additional": pusch.dmrs_additional - 1})
        elif pusch.dmrs_length == 2:
            steps.insert(0, {"dmrs_length": 1, "dmrs_enhanced": True})
        elif pusch.cdm_groups > 1:
            steps.insert(0, {"cdm_groups": pusch.cdm_groups - 1, "dmrs_length": 1})
        return (step for step in steps if all(self.question.values[n] is None for n in step))

    def _configuration(self, changes: Values, cell: Cell) -> Configuration:
        simulator, pusch = self.simulator, cell.pusch
        name = (
            f"{pusch.users}-ues-dmrs-{pusch.dmrs_type}{'e' * pusch.dmrs_enhanced}"
            f"-{pusch.dmrs_length}-{pusch.dmrs_additional}-{pusch.cdm_groups}"
        )
        if name not in self.configurations:

            def show(what: str, _: float) -> None:
                simulator.report(f"{pusch.users} UEs, {what}")

            def opened(folder: Path) -> ThroughputRun:
                place = output_folder(folder, "advise")
                run = ThroughputRun(cell, place, simulator.cluster, simulator.budget, show)
                return self.enter_context(run)

            # The SNR counts all UEs, so it moves with their number to keep each one's power.
            share_db = 10 * math.log10(pusch.users / self.question.cell.pusch.users)
            snr_db = round(self.question.snr_db + share_db, 3)
            snr_db = snr_db if cell.budget_snr_db is None else cell.budget_snr_db
            run = first_usable(simulator.folder / name, opened)[1]
            self.configurations[name] = Configuration(changes, run, snr_db)
        return self.configurations[name]


def _other_ue_counts(pusch: PUSCH) -> Iterator[Values]:
    """The next number up, and the next down."""
    more = [count for count in _UE_COUNTS if count > pusch.users][:1]
    fewer = [count for count in _UE_COUNTS if count < pusch.users][-1:]
    return ({"users": count} for count in more + fewer)
