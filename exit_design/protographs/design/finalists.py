"""From the curves to a few codes: the families are screened, and the best are lifted."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.coding import nr_code
from chemp_jax.core.coding.designed_family import DesignedFamily
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.runtime import concurrent_chunks
from chemp_jax.simulation.run_folder import RunFolder
from exit_design.progress import Report
from exit_design.protographs.analysis.transfer import DetectorTransfer
from exit_design.protographs.construction.families import Family
from exit_design.protographs.construction.floor import FLOOR_FER, Floor, floor_of, length_loss_db
from exit_design.protographs.construction.lifting import lifted, nested_family, nested_shifts
from exit_design.protographs.design.annealing import Annealing
from exit_design.protographs.design.goal import DesignGoal
from exit_design.protographs.design.search import Evolution, Population

# Generations or epochs, and how many families go on after them.
_ROUNDS = ((0, 99), (15, 9), (40, 6), (120, 4))
_ANNEALING_ROUNDS = ((6, 7), (20, 4), (90, 4))
# A second finalist of a nested family would cost a compilation of the receiver for every rate.
_NESTED_ROUNDS = ((12, 3), (30, 1), (120, 1))
# Beyond this many messages a candidate, times all the epochs, the epochs are cut in proportion.
_MOST_WORK = 4e7
# Longer budgets change the best base matrix little, and a finite code cannot use them.
_MOST_ITERATIONS = 150
_LIFTINGS = 3
_SEARCH_SHARE, _LIFTING_SHARE = 0.6, 0.75
# With these lifting sizes, at most a fifth of a block's information bits are fillers.
_FAMILY_SIZES = [base << power for power in range(1, 10) for base in (4, 5, 6, 7)]


class Finalist(NamedTuple):
    """A candidate, and for each rate its code and the SNR that the search expects it to need.

    `floor` is the highest of those codes'. A nested family has shifts for their liftings only.
    """

    family: Family
    candidate: np.ndarray
    snr_db: np.ndarray
    codes: tuple[Code, ...]
    floor: Floor
    nested: DesignedFamily | None


@dataclass(frozen=True)
class Search:
    """The search for one goal on one link. Every step is stored in `run`."""

    goal: DesignGoal
    profile: Profile
    transfer: DetectorTransfer
    flat: bool
    run: RunFolder
    report: Report

    def finalists(self) -> list[Finalist]:
        """The finalists, best first, without those of a high error floor unless all have one."""
        found: list[Finalist] = []
        wanted = self._rounds[-1][1]
        for index, (family, reached) in enumerate(self._screened()):
            without_floor = sum(one.floor.fer <= FLOOR_FER for one in found)
            if without_floor >= wanted or (found and self.goal.budget.left(_LIFTING_SHARE) < 0):
                break
            self.report("lifting, and looking for low-weight codewords", min(index / wanted, 1))
            found.append(self._best_lifting(family, reached))
        clean = [one for one in found if one.floor.fer <= FLOOR_FER]
        return clean or [min(found, key=lambda one: one.floor.fer)]

    def family_code(self, finalist: Finalist) -> Code:
        """What is saved of a nested finalist: it has shifts for every block size that 5G has."""
        nested = finalist.nested
        assert nested is not None
        largest = math.ceil(nr_code.most_information(1) / nested.information_columns)
        sizes = {*(size for size in _FAMILY_SIZES if size < largest), largest} - set(nested.shifts)
        shifts = dict(nested.shifts)

        def lift(size: int) -> None:
            shifts[size] = self._nested_shifts(finalist.family, nested, size, 0)

        self._in_parallel(lift, sorted(sizes), "lifting for other block sizes", 0, 1)
        return replace(nested, shifts=dict(sorted(shifts.items()))).saved_as(
            self.goal.layout.lifting
        )

    @property
    def _rounds(self) -> tuple[tuple[int, int], ...]:
        if self.goal.family_rates:
            return _NESTED_ROUNDS
        return _ANNEALING_ROUNDS if self.goal.anneals else _ROUNDS

    def _screened(self) -> list[tuple[Family, Population]]:
        """Every family that decodes, the best first. The weaker ones drop out sooner."""
        goal, running = self.goal, self.goal.families
        reached: dict[Family, Population] = {}
        improved = self._annealed if goal.anneals else self._evolved

        def advance(stage: int, family: Family) -> None:
            late = stage and goal.budget.left(_SEARCH_SHARE) < 0
            if late and any(one.decodes for one in reached.values()):
                return

            def search() -> dict[str, Any] | None:
                rng = goal.rng(stage, family.punctured, family.extension)
                found = improved(family, reached.get(family), stage, rng)
                return None if found is None else found.stored()

            name = f"round {stage} of {family.punctured} punctured, {family.extension} extension"
            if kept := self.run.step(f"annealing {name}" if goal.anneals else name, search):
                reached[family] = Population.restored(**kept)

        def rank(family: Family) -> tuple[float, int, int]:
            return float(np.mean(reached[family].snr_db)), family.punctured, family.extension

        for stage, (_, survivors) in enumerate(self._rounds):
            doing = "searching base matrices", stage, len(self._rounds)
            self._in_parallel(partial(advance, stage), running, *doing)
            running = _varied(sorted(reached.keys() & running, key=rank))[:survivors]
        order = running + sorted(reached.keys() - running, key=rank)
        if not (decoding := [(one, reached[one]) for one in order if reached[one].decodes]):
            raise InputError(
                f"no base matrix of rate {goal.layout.rate:.4g} was found that decodes by "
                f"{self.transfer.snr_db[-1]:g} dB; raise --max_degree or --iterations"
            )
        return decoding

    def _in_parallel(
        self, work: Callable[[Any], None], items: list[Any], what: str, stage: int, stages: int
    ) -> None:
        pool = ThreadPoolExecutor(concurrent_chunks())
        try:
            for done, _ in enumerate(pool.map(work, items)):
                self.report(what, (stage + done / len(items)) / stages)
        finally:
            pool.shutdown(cancel_futures=True)

    def _evolved(
        self, family: Family, start: Population | None, stage: int, rng: np.random.Generator
    ) -> Population | None:
        iterations = min(self.goal.receiver.decoder.iterations, _MOST_ITERATIONS)
        search = Evolution(family, self.transfer, iterations)
        if start is None:
            return search.first(self.profile, rng)
        return search.evolved(start, _ROUNDS[stage][0], rng)

    def _annealed(
        self, family: Family, start: Population | None, stage: int, rng: np.random.Generator
    ) -> Population | None:
        search = Annealing.of(family, self.goal, self.transfer, self.flat)
        if (start := start or search.first(self.profile, rng)) is None:
            return None
        (epochs, survivors), families = np.array(self._rounds).T, len(self.goal.families)
        work = search.work * epochs @ np.minimum(np.r_[families, survivors[:-1]], families)
        # A step of a short budget must be short too, since it cannot be interrupted.
        share = min(_MOST_WORK * min(self.goal.budget.seconds / 300, 1) / work, 1)
        cooling = epochs[:stage].sum() / epochs.sum(), epochs[: stage + 1].sum() / epochs.sum()
        return search.annealed(start, math.ceil(share * epochs[stage]), cooling, rng)

    def _best_lifting(self, family: Family, reached: Population) -> Finalist:
        """A family's best candidate, lifted again while its error floor is too high."""
        goal, candidate, snr_db = self.goal, reached.candidates[0], np.atleast_1d(reached.snr_db)
        order = reached.orders[0] if goal.anneals else None
        tried: list[Finalist] = []
        for attempt in range(_LIFTINGS):
            if family.nested:
                bare = nested_family(family, candidate, reached.orders[0])
                nested, codes = self._nested(family, bare, attempt)
            else:
                rng = goal.rng(99, family.punctured, family.extension, attempt)
                nested, codes = None, (lifted(family, candidate, rng, order),)
            highest = max(map(self._floor, codes, snr_db), key=lambda one: one.fer)
            tried.append(Finalist(family, candidate, snr_db, codes, highest, nested))
            if highest.fer <= FLOOR_FER or goal.budget.left(_LIFTING_SHARE) < 0:
                break
        return min(tried, key=lambda one: one.floor.fer)

    def _floor(self, code: Code, snr_db: float) -> Floor:
        """Where the waterfall ends, for a code that the search expects to need this SNR.

        An unlucky codeword in the search, which never interferes, has already moved the SNR
        there, or in annealing to the target.
        """
        length, had_unlucky = self.goal.layout.length, not self.transfer.weights[-1]
        loss_db = 0 if had_unlucky else length_loss_db(length, 10 * FLOOR_FER)
        if self.goal.anneals and self.flat:
            loss_db -= length_loss_db(length, self.goal.target_fer)
        clean = self.transfer.at(snr_db)[0, :, 0] * 10 ** (loss_db / 10)
        return Floor(*self.run.step(f"floor of {code.fingerprint}", lambda: floor_of(code, clean)))

    def _nested(
        self, family: Family, bare: DesignedFamily, attempt: int
    ) -> tuple[DesignedFamily, tuple[Code, ...]]:
        """The family with the liftings that its rates need, and its code at each."""
        goal, bits = self.goal, [self.goal.information(rate) for rate in self.goal.rates]
        sizes = (math.ceil(count / bare.information_columns) for count in bits)
        shifts = {size: self._nested_shifts(family, bare, size, attempt) for size in sizes}
        nested, width = replace(bare, shifts=shifts), 2 * self.transfer.levels
        return nested, tuple(nested.code(count, goal.layout.length, width) for count in bits)

    def _nested_shifts(
        self, family: Family, nested: DesignedFamily, size: int, attempt: int
    ) -> np.ndarray:
        sent = (family.layout.information / rate for rate in self.goal.rates)
        heights = [int(np.count_nonzero(family.row_shares(round(one, 6)))) for one in sent]
        rng = self.goal.rng(99, family.punctured, family.extension, attempt, size)
        lift = partial(nested_shifts, nested, family.core, heights, size, rng)
        name = f"shifts {attempt} at size {size} of {replace(nested, shifts={}).fingerprint}"
        return np.array(self.run.step(name, lambda: lift().tolist()))


def _varied(ranked: list[Family]) -> list[Family]:
    """Put the best of each amount of puncturing first, as its finite-length loss is unknown."""
    leaders = {family.punctured: family for family in reversed(ranked)}
    return sorted(ranked, key=lambda family: family not in leaders.values())
