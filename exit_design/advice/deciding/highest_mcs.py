"""What rate does this SNR carry? Every MCS is a compilation, so few are tried."""

from dataclasses import dataclass, field

from chemp_jax.core.nr.mcs import MAX_MCS, mcs_scheme
from chemp_jax.simulation.point import Point
from exit_design.advice.deciding.candidate import Candidate
from exit_design.advice.deciding.plan import AdvicePlan
from exit_design.advice.deciding.question import Alternative, Choice, Question
from exit_design.advice.deciding.simulator import Simulator
from exit_design.advice.deciding.verdict import recommend

# A point whose interval holds the target grows to so many times its units: at first, and at last.
_FIRST_GROWTH, _MOST_GROWTH = 4, 16
# No other detector is begun after this share of the time.
_SCREENING_ENDS = 0.75


@dataclass
class McsPoints:
    """One receiver's points at the SNR asked for, by MCS."""

    target: float
    points: dict[int, Point] = field(default_factory=dict)
    candidates: dict[int, Candidate] = field(default_factory=dict)

    @property
    def mcs(self) -> int | None:
        """The highest MCS that has met the target."""
        return max((m for m, p in self.points.items() if p.fer <= self.target), default=None)

    @property
    def reached(self) -> bool:
        """Whether any has."""
        return self.mcs is not None

    @property
    def missed(self) -> int | None:
        """The lowest MCS above `mcs` that has missed the target."""
        return min((m for m in self.points if self.mcs is None or m > self.mcs), default=None)

    def beats(self, other: "McsPoints") -> bool:
        """Whether it meets the target at an MCS where the other misses, with disjoint intervals."""
        met = [(m, point) for m, point in self.points.items() if point.fer <= self.target]
        return other.missed is not None and any(
            other.missed <= lower <= mcs and ours.fer_high < theirs.fer_low
            for mcs, ours in met
            for lower, theirs in other.points.items()
        )


class HighestMcs(AdvicePlan):
    """The main receivers' searches, then the other detectors at the best one's MCS."""

    def __init__(self, simulator: Simulator, question: Question) -> None:
        super().__init__(simulator, question)
        qam = question.values["qam"]
        self.alternatives = [one for one in self.alternatives if one.setting == "detector"]
        self._schemes = [m for m in range(MAX_MCS + 1) if qam in (None, mcs_scheme(m).qam)]
        self._results: dict[Choice, McsPoints] = {}

    @property
    def findings(self) -> dict[Choice, McsPoints]:
        return {choice: found for choice, found in self._results.items() if found.points}

    @property
    def recommended(self) -> Choice | None:
        findings, highest = self.findings, self._best()[1]
        # One whose search was cut short is not known to be as good.
        return recommend(findings, [lambda c: self.finished(c) or findings[c].mcs == highest])

    def finished(self, choice: Choice) -> bool:
        return choice in self.findings and not self._open(choice)

    def run(self) -> None:
        question, budget = self.question, self.budget
        first = question.conventional, question.baseline, question.expected_best
        # Computing the capacity limit takes about half as long as a compilation.
        with budget.step(self._seconds_before_chart() - budget.compilation / 2):
            # An MCS that even the best receiver misses says nothing about the linear ones.
            while self._best()[0] is None and self._advance(question.expected_best):
                pass
            while sum(map(self._advance, dict.fromkeys(first))):
                pass
            for choice in reversed(question.main_receivers):
                self._search(choice)
            self._refine(_FIRST_GROWTH)
            for change in list(self.alternatives):
                if self.recommended and (seconds := self._seconds_for(change, _SCREENING_ENDS)):
                    with budget.step(seconds):
                        self._screen(change)
                        self.alternatives.remove(change)
            self._refine(_MOST_GROWTH)
        if (best := self.recommended) and (mcs := self._results[best].mcs) is not None:
            self.limit = question.limit_at(*mcs_scheme(mcs))
            if not best.detect_once:
                self._measure_chart(self._results[best].candidates[mcs], question.values["snr"])

    def _best(self) -> tuple[Choice | None, int]:
        """The receiver of the highest MCS so far, and that MCS."""
        met = {c: found.mcs for c, found in self._results.items() if found.mcs is not None}
        best = max(met, key=lambda choice: (met[choice], choice.complexity), default=None)
        return best, met[best] if best else -1

    def _open(self, choice: Choice) -> list[int]:
        """The MCSs between the highest that this receiver has met and the lowest it has missed."""
        found = self._results.setdefault(choice, McsPoints(self.question.target.rate))
        low, high = found.mcs, found.missed
        return [m for m in self._schemes if (low is None or m > low) and (high is None or m < high)]

    def _search(self, choice: Choice) -> None:
        while self._advance(choice):
            pass

    def _advance(self, choice: Choice) -> bool:
        """Simulate one more MCS; False once the search has ended."""
        if str(choice) in self.dropped or not (schemes := self._open(choice)):
            return False
        found, (best, best_mcs) = self._results[choice], self._best()
        enclosed = found.reached and found.missed is not None
        if choice.detect_once or choice == self.question.expected_best or best is None or enclosed:
            likely = [m for m in schemes if m <= best_mcs and choice.detect_once] or schemes
            mcs = likely[len(likely) // 2]
        elif not found.points:  # The other iterative receivers are near the best one.
            wanted = best_mcs + (choice.complexity > best.complexity)
            mcs = min(schemes, key=lambda m: abs(m - wanted))
        else:
            stride = min(2 ** (len(found.points) - 1), len(schemes))
            mcs = schemes[stride - 1 if found.reached else -stride]
        self._simulate(choice, mcs)
        return True

    def _screen(self, change: Alternative) -> None:
        """A simpler detector must carry the best MCS so far, and a harder one the next."""
        best, mcs = self._best()
        if best is None or (choice := change.applied_to(best)) in self.findings:
            return
        if (mcs := mcs + (choice.complexity > best.complexity)) not in self._schemes:
            self.dropped[str(change)] = "a simpler receiver carries the highest MCS"
            return
        self._advance(choice)
        if self._results[choice].reached:
            self._search(choice)
        elif point := self._results.pop(choice).points.get(mcs):
            result = f"{point.fer:.1%} in {point.frames} frames at MCS {mcs}"
            self.dropped[str(change)] = f"its FER was {result}"

    def _refine(self, most_growth: int) -> None:
        """Simulate more wherever the answer depends on a point whose interval holds the target."""
        for choice, found in self.findings.items():
            for mcs in (m for m in (found.mcs, found.missed) if m is not None):
                for doubling in range(1, most_growth.bit_length()):
                    if found.points[mcs].fer_low <= found.target < found.points[mcs].fer_high:
                        self._simulate(choice, mcs, 2**doubling)
            self._search(choice)

    def _simulate(self, choice: Choice, mcs: int, growth: int = 1) -> None:
        self.budget.require()
        found = self._results[choice]
        if candidate := found.candidates.get(mcs) or self._candidate(choice, mcs):
            found.candidates[mcs], units = candidate, growth * candidate.final_units
            snr_db = self.question.values["snr"]
            found.points[mcs] = candidate.final.measure(snr_db, units, found.target)
