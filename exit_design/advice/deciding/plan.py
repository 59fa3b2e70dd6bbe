"""What the plans for the two questions share: the receivers still to try, and those dropped."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from chemp_jax.core.limits.capacity import Limits
from chemp_jax.core.nr.mcs import mcs_scheme
from exit_design.advice.deciding.candidate import Candidate
from exit_design.advice.deciding.choices import Alternative, Choice
from exit_design.advice.deciding.exit_chart import ExitChart
from exit_design.advice.deciding.question import Question, UnfitError
from exit_design.advice.deciding.remedies import remedies_for
from exit_design.advice.deciding.simulator import Simulator
from exit_design.advice.deciding.verdict import Finding

TOO_SLOW = "too slow to measure in these --minutes"

# The most of the time that one alternative may take, beside its compilation.
_ALTERNATIVE_SHARE = 0.08


class Plan(ABC):
    """Whatever stops `run`, the attributes hold what is known so far.

    Attributes:
        dropped: why each of these receivers is out.
        alternatives: those not yet tried.
        limit: of the rate asked for, or of the advised MCS.
    """

    def __init__(self, simulator: Simulator, question: Question) -> None:
        self.simulator, self.question, self.budget = simulator, question, simulator.budget
        self.dropped = question.unfit_detectors
        self.alternatives = question.alternatives
        self.remedies = list(remedies_for(question))
        self.chart: ExitChart | None = None
        self.limit: Limits | None = None

    @abstractmethod
    def run(self) -> None:
        """Work until all is known well enough, or the time is up."""

    @property
    @abstractmethod
    def findings(self) -> Mapping[Choice, Finding]:
        """Of every choice that has a point."""

    @property
    @abstractmethod
    def recommended(self) -> Choice | None:
        """As things stand."""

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
        """With `nr`, at this MCS or else the rate asked for; None if it cannot run here."""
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
