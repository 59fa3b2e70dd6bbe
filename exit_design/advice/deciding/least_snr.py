"""What SNR does this rate need? The steps come in the order that a short budget needs them."""

import math
from collections.abc import Mapping
from dataclasses import replace

from chemp_jax.core.errors import InputError
from chemp_jax.simulation.comparison import Score, ranked
from chemp_jax.simulation.runner import NonFiniteError
from exit_design.advice.deciding.candidate import Candidate
from exit_design.advice.deciding.code_design import CodeDesign
from exit_design.advice.deciding.plan import TOO_SLOW, AdvicePlan
from exit_design.advice.deciding.question import DESIGNED, Choice, Question
from exit_design.advice.deciding.required_snr import CLEAR_DB, WORTHWHILE_DB, RequiredSnr
from exit_design.advice.deciding.simulator import Simulator, has_searches
from exit_design.advice.deciding.verdict import recommend, ties

# Shares of the time: when screening ends, the same if no code is designed, and one refinement.
_SCREENING_ENDS, _LATE_SCREENING_ENDS, _REFINEMENT_SHARE = 0.4, 0.6, 0.05
_SCREENING_ROUNDS = 4
# Widths of interval that are narrow enough: of the answer, of choices tied with it, of the rest.
_ANSWER_DB, _TIED_DB, _OTHERS_DB = 0.2, 0.4, 0.8


def least_snr_choice(findings: Mapping[Choice, RequiredSnr], *rivals: Choice) -> Choice | None:
    """The simplest choice that none beats, and that beats each of the `rivals` if any such does.

    A designed code must beat `nr` on its receiver.
    """

    def earned(choice: Choice) -> bool:
        own = (c for c in findings if (c.detector, c.csi) == (choice.detector, choice.csi))
        standard = (findings[other] for other in own if other.code != DESIGNED)
        return choice.code != DESIGNED or all(map(findings[choice].beats, standard))

    def not_far_behind(choice: Choice) -> bool:
        """A figure without an upper bound yet may decide the advice, though it shows no gain."""
        unbounded = [f.snr_db for f in findings.values() if f.high_db is None]
        low_db = findings[choice].low_db
        return low_db is None or all(db is None or db + CLEAR_DB >= low_db for db in unbounded)

    known = [findings[rival] for rival in rivals if rival in findings]
    gains = [lambda choice, rival=rival: findings[choice].beats(rival) for rival in known]
    return recommend(findings, [earned, not_far_behind, *gains])


class LeastSnr(AdvicePlan):
    """The main receivers, a screening of the alternatives, a designed code, and refinement.

    Attributes:
        candidates: the choices that were measured, or begun.
        reference: the expected best detector with perfect CSI.
    """

    def __init__(self, simulator: Simulator, question: Question) -> None:
        super().__init__(simulator, question)
        self.limit = question.limit
        self.candidates: dict[Choice, Candidate] = {}
        self.reference: Candidate | None = None
        self.design = CodeDesign(simulator, question)

    @property
    def findings(self) -> dict[Choice, RequiredSnr]:
        found = {choice: candidate.found for choice, candidate in self.candidates.items()}
        return {choice: snr for choice, snr in found.items() if snr.points}

    @property
    def recommended(self) -> Choice | None:
        return least_snr_choice(self.findings, self.question.baseline, self.question.conventional)

    def finished(self, choice: Choice) -> bool:
        return choice in self.findings and self.findings[choice].final

    def run(self) -> None:
        self._measure_main_receivers()
        self._screen(_SCREENING_ENDS)
        if self.unreachable:
            self._try_remedies()
        self.design.run(self._best(iterative=True))
        if designed := self.design.candidate:
            self._measure(self.candidates.setdefault(designed.choice, designed))
        with self.budget.step(self._seconds_before_chart()):
            self._screen(0.0 if self.design.code else _LATE_SCREENING_ENDS)
            self._refine()
        advised = self.recommended
        # A linear receiver has no EXIT chart.
        shown = self.candidates[advised] if advised and not advised.detect_once else None
        if (shown := shown or self._best(iterative=True)) and shown.found.snr_db is not None:
            self._measure_chart(shown, shown.found.snr_db)
        self._refine()
        self._screen(1.0)
        self._refine()

    def _best(self, iterative: bool = False) -> Candidate | None:
        """The receiver of the least SNR with `nr`, or else of the lowest FER.

        With `iterative`, only one that iterates and has reached the target will do.
        """

        def rank(choice: Choice) -> tuple[float, float]:
            snr_db, points = findings[choice].snr_db, findings[choice].points
            return math.inf if snr_db is None else snr_db, min(point.fer for point in points)

        findings = {c: found for c, found in self.findings.items() if c.code != DESIGNED}
        if iterative:
            findings = {c: f for c, f in findings.items() if f.reached and not c.detect_once}
        return self.candidates[min(findings, key=rank)] if findings else None

    def _enter(self, choice: Choice) -> Candidate | None:
        if choice not in self.candidates and (candidate := self._candidate(choice)):
            self.candidates[choice] = candidate
        return self.candidates.get(choice)

    def _begun(self, choice: Choice) -> bool:
        """Whether an earlier run of the command stored a search of it."""
        return has_searches(self.simulator.folder, choice.folder_name)

    def _measure_main_receivers(self) -> None:
        """The expected best and the two it is compared with, then the others and the reference."""
        question, budget = self.question, self.budget
        for choice in filter(self._begun, question.main_receivers):
            self._enter(choice)
        first = dict.fromkeys([question.conventional, question.expected_best, question.baseline])
        for choice in first:
            with budget.step():
                if candidate := self._enter(choice):
                    candidate.search_coarsely(question.start_db(choice))
        # The expected best's upper bound is what shows a gain, so it comes first.
        for choice in sorted(first.keys() & self.candidates, key=lambda c: c.complexity)[::-1]:
            with budget.step():
                candidate = self.candidates[choice]
                if budget.left() < 2 * candidate.search_seconds() / self.simulator.threads:
                    candidate.bound_quickly()
                candidate.search_finally()
        for choice in reversed(question.main_receivers):
            if choice not in first and self._affordable(choice):
                self._measure(self._enter(choice))
        perfect = replace(question.expected_best, csi="perfect")
        if perfect not in self.candidates and self._affordable(perfect):
            self.reference = self._candidate(perfect)
            self._measure(self.reference)

    def _affordable(self, choice: Choice) -> bool:
        """Whether there is time to measure it, if it is as slow as the best receiver so far."""
        best, budget = self._best(), self.budget
        seconds = best.search_seconds() / self.simulator.threads if best else 0.0
        return self._begun(choice) or budget.left() > budget.compilation + seconds

    def _measure(self, candidate: Candidate | None) -> None:
        """Run the coarse and the final search, starting from the best SNR so far."""
        near_db = best.found.snr_db if (best := self._best()) else None
        if candidate is not None:
            with self.budget.step():
                default_db = self.question.start_db(candidate.choice)
                candidate.search_coarsely(default_db if near_db is None else near_db)
                candidate.search_finally()

    def _screen(self, share: float) -> None:
        """Until this share of the time, try each alternative on the best receiver."""
        for change in list(self.alternatives):
            if (best := self._best()) is None:
                return
            choice = change.applied_to(best.choice)
            if choice in self.candidates or self._begun(choice):
                self.alternatives.remove(change)
                self._measure(self._enter(choice))
            elif seconds := self._seconds_for(change, share):
                with self.budget.step(seconds):
                    rival = self._candidate(choice)
                    if rival and (reason := self._why_behind(rival, best)):
                        self.dropped[str(change)] = reason
                    elif rival:
                        self.candidates[choice] = rival
                    self.alternatives.remove(change)
                self._measure(self.candidates.get(choice))

    def _why_behind(self, rival: Candidate, best: Candidate) -> str | None:
        """Why a rival is dropped: a more complex one must be ahead, a simpler one not behind."""
        snr_db, size, seconds = best.comparison_db(), best.coarse_units, [0.0, 0.0]

        def simulate(index: int, turn: int) -> Score:
            units = range(turn * size, (turn + 1) * size)
            score, seconds[index] = (best, rival)[index].score(snr_db, units)
            return score

        try:
            scores = dict(ranked(2, simulate, _SCREENING_ROUNDS))
        except NonFiniteError:
            return f"its output was not finite at {snr_db:g} dB"
        ours, theirs = scores[0], scores[1]
        result = (
            f"its FER was {theirs.fer:.0%} in {theirs.frames} frames at {snr_db:.1f} dB, "
            f"against {ours.fer:.0%} for {best.choice}"
        )
        simpler = rival.choice.complexity < best.choice.complexity
        if theirs.is_behind(ours) if simpler else not ours.is_behind(theirs):
            return result
        slow = self.simulator.too_slow(rival.search_seconds(seconds[1]))
        return f"{result}, but it is {TOO_SLOW}" if slow else None

    def _try_remedies(self) -> None:
        """Give each an equal share of the time that is left."""
        budget, remedies = self.budget, list(self.question.remedies())
        for index, remedy in enumerate(remedies):
            with budget.step(max(budget.left() / (len(remedies) - index), 3 * budget.compilation)):
                budget.require(2 * budget.compilation)
                self.simulator.report(f"trying {remedy.name}")
                try:
                    eased = Question(self.question.values | remedy.settings)
                    choice = eased.expected_best
                    parts = *eased.link_of(choice), eased.limit
                except InputError:
                    continue
                name = f"{remedy.name.replace(' ', '-')}-{choice.folder_name}"
                candidate = Candidate(self.simulator, eased, choice, *parts, name)
                self.remedies[remedy.name] = candidate
                candidate.search_coarsely(eased.start_db(choice))
                candidate.search_finally()

    def _refine(self) -> None:
        """Spend the remaining time where it narrows an interval fastest, relative to its goal."""
        budget, searched, spent = self.budget, set[Candidate](), set[Candidate]()
        with budget.step():
            while True:
                budget.require()
                for candidate in self._goals():
                    if candidate not in searched and candidate.next_growth() is None:
                        searched.add(candidate)
                        candidate.search_finally()
                steps = []
                for candidate, goal_db in self._goals().items():
                    cost = (candidate.found.seconds or 1e-3) / self.simulator.threads
                    # A point that is cut short amid a file's drops would be biased.
                    fits = candidate.final_units * cost < budget.left()
                    if fits and candidate not in spent and (growth := candidate.next_growth()):
                        steps.append((growth.db_per_unit / goal_db / cost, cost, candidate, growth))
                if not steps:
                    return
                _, cost, candidate, growth = max(steps, key=lambda step: step[0])
                seconds = min(_REFINEMENT_SHARE * budget.seconds, budget.left() / 2)
                if not candidate.grow(growth, seconds / cost):
                    spent.add(candidate)

    def _goals(self) -> dict[Candidate, float]:
        """The width that is narrow enough, of each interval that is wider; the narrowest first."""
        findings, best = self.findings, self.recommended
        goals = dict.fromkeys(findings, _OTHERS_DB)
        if best is not None:
            tied = ties(best, findings)
            ahead = [choice for choice in tied if findings[choice].looks_better(findings[best])]
            goals |= dict.fromkeys(tied, _TIED_DB) | {best: _ANSWER_DB}
            goals |= dict.fromkeys([*ahead, best], WORTHWHILE_DB) if ahead else {}
        wanted = {self.candidates[choice]: goal for choice, goal in goals.items()}
        if self.reference and self.reference.found.points:
            wanted[self.reference] = _OTHERS_DB
        in_order = sorted(wanted.items(), key=lambda entry: entry[1])
        return {one: goal for one, goal in in_order if one.found.width_db > goal}
