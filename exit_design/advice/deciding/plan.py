"""What the plans for the two questions share: the receivers still to try, and the EXIT chart."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from chemp_jax.core.detectors import make_detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.limits.capacity import Limits
from chemp_jax.core.nr.mcs import mcs_scheme
from exit_design.advice.deciding.candidate import Candidate
from exit_design.advice.deciding.question import Alternative, Choice, Question, UnfitError
from exit_design.advice.deciding.simulator import COARSE, Simulator
from exit_design.advice.deciding.verdict import Finding
from exit_design.evolution.tunnel import Chart
from exit_design.protographs.analysis.code_analysis import CodeAnalysis
from exit_design.study import Study

TOO_SLOW = "too slow to measure in these --minutes"

# The most of the time that one alternative may take, beside its compilation.
_ALTERNATIVE_SHARE = 0.08
# The chart takes so many times a receiver's compilation, and is worth this share of the time.
_CHART_COMPILATIONS, _CHART_SHARE = 3.5, 0.35
_FLAT_CHART_SAMPLES = 2**17


class ExitChart(NamedTuple):
    """An EXIT chart, and the choice that it describes."""

    chart: Chart
    choice: Choice
    snr_db: float


class AdvicePlan(ABC):
    """Whatever stops `run`, the attributes hold what is known so far.

    Attributes:
        dropped: why each of these receivers is out.
        alternatives: those not yet tried.
        remedies: the expected best receiver under each remedy that was simulated, by its name.
        limit: of the rate asked for, or of the advised MCS.
    """

    def __init__(self, simulator: Simulator, question: Question) -> None:
        self.simulator, self.question, self.budget = simulator, question, simulator.budget
        self.dropped = question.unfit_detectors
        self.alternatives = question.alternatives
        self.remedies: dict[str, Candidate] = {}
        self.chart: ExitChart | None = None
        self.limit: Limits | None = None

    @abstractmethod
    def run(self) -> None:
        """Work until all is known well enough, or the time is up."""

    @property
    @abstractmethod
    def findings(self) -> Mapping[Choice, Finding]:
        """The findings of every choice that has been simulated."""

    @property
    @abstractmethod
    def recommended(self) -> Choice | None:
        """The choice that is advised on the findings so far."""

    @abstractmethod
    def finished(self, choice: Choice) -> bool:
        """Whether its search has come to an end."""

    @property
    def unreachable(self) -> bool:
        """Whether the expected best receiver misses the target, and nothing is known to meet it."""
        return self.recommended is None and self.finished(self.question.expected_best)

    @property
    def unfinished(self) -> list[Choice]:
        """The main receivers whose figure is missing or coarse."""
        main = self.question.main_receivers
        return [one for one in main if str(one) not in self.dropped and not self.finished(one)]

    def _candidate(self, choice: Choice, mcs: int | None = None) -> Candidate | None:
        """This receiver with `nr`, at this MCS or the rate asked for; None if it cannot run."""
        question = self.question
        qam, rate = (None, None) if mcs is None else mcs_scheme(mcs)
        name = choice.folder_name + f"-mcs{mcs}" * (mcs is not None)
        try:
            parts = question.link_of(choice, qam, rate)
            limit = question.limit if mcs is None else None
            return Candidate(self.simulator, question, choice, *parts, limit, name)
        except UnfitError as error:
            if choice == question.baseline:
                raise
            self.dropped[str(choice)] = str(error)
            return None

    def _seconds_for(self, change: Alternative, share: float) -> float:
        """How long to try it for, if it can start before this share of the time is spent."""
        budget, seconds = self.budget, self.question.least_seconds(change.value)
        slow = change.setting == "detector" and self.simulator.too_slow(seconds * budget.slowdown)
        if slow:
            self.dropped[str(change)] = TOO_SLOW
            self.alternatives.remove(change)
        elif budget.left(share) > 2 * budget.compilation:
            return budget.compilation + _ALTERNATIVE_SHARE * budget.seconds
        return 0.0

    def _seconds_before_chart(self) -> float:
        """How long a step may take and leave time for the chart, if the chart is worth that."""
        kept = 1.1 * _CHART_COMPILATIONS * self.budget.compilation
        return self.budget.left() - kept * (kept <= _CHART_SHARE * self.budget.seconds)

    def _measure_chart(self, candidate: Candidate, snr_db: float) -> None:
        """Measure the EXIT chart, unless time is short or the analysis cannot handle the link."""
        link, snr_db, question = candidate.link, round(snr_db, 1), self.question
        slot_samples = round(4 * candidate.coarse_units * link.unit_bits / candidate.code.rate)
        with self.budget.step(), suppress(InputError):
            self.budget.require(_CHART_COMPILATIONS * self.budget.compilation)
            study = Study(
                link.system,
                make_detector(candidate.choice.detector),
                seed=self.simulator.seed_of(COARSE),
                samples=slot_samples if link.system.grid else _FLAT_CHART_SAMPLES,
                target_fer=link.system.outage_fer(max(question.target.rate, 0.1)),
                report=lambda *_: self.simulator.report("measuring the EXIT chart"),
            )
            analysis = CodeAnalysis(study, candidate.code, link.receiver.decoder)
            chart = analysis.chart(snr_db, question.iterations)
            self.chart = ExitChart(chart, candidate.choice, snr_db)
