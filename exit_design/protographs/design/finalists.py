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
from exit_design.protographs.construction.families import Family, families_of
from exit_design.protographs.construction.floor import FLOOR_FER, Floor, floor_of, length_loss_db
from exit_design.protographs.construction.lifting import lifted, nested_family, nested_shifts
from exit_design.protographs.design.annealing import Annealing, Chains
from exit_design.protographs.design.goal import DesignGoal
from exit_design.protographs.design.search import Population, evolved, first_population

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
        """The best first. Those with too high a floor are left out, unless all have one."""
        found: list[Finalist] = []
        wanted = self._rounds[-1][1]
        for index, (family, kept) in enumerate(self._screened()):
            sound = sum(one.floor.fer <= FLOOR_FER for one in found)
            if sound >= wanted or (found and self.goal.budget.left(_LIFTING_SHARE) < 0):
                break
            self.report("lifting, and looking for low-weight codewords", min(index / wanted, 1))
            found.append(self._best_lifting(family, kept))
        clean = [one for one in found if one.floor.fer <= FLOOR_FER]
        return clean or [min(found, key=lambda one: one.floor.fer)]

    def completed(self, finalist: Finalist) -> DesignedFamily:
        """A nested finalist, with shifts for code blocks of every size that 5G has."""
        nested = finalist.nested
        assert nested is not None
        largest = math.ceil(nr_code.most_information(1) / nested.information_columns)
        sizes = {*(size for size in _FAMILY_SIZES if size < largest), largest} - set(nested.shifts)
        shifts = dict(nested.shifts)

        def lift(size: int) -> None:
            shifts[size] = self._nested_shifts(finalist.family, nested, size, 0)

        self._in_parallel(lift, sorted(sizes), "lifting for other block sizes", 0, 1)
        return replace(nested, shifts=dict(sorted(shifts.items())))

    @property
    def _rounds(self) -> tuple[tuple[int, int], ...]:
        if self.goal.family_rates:
            return _NESTED_ROUNDS
        return _ANNEALING_ROUNDS if self.goal.anneals else _ROUNDS

    def _screened(self) -> list[tuple[Family, dict[str, Any]]]:
        """Every family that decodes, the best first. The weaker ones drop out sooner."""
        goal, rounds = self.goal, self._rounds
        running = families_of(goal.layout, goal.max_degree, max(goal.family_rates, default=None))
        standing: dict[Family, dict[str, Any]] = {}
        improved = partial(self._annealed, len(running)) if goal.anneals else self._evolved

        def advance(stage: int, family: Family) -> None:
            if stage and goal.budget.left(_SEARCH_SHARE) < 0 and any(map(decodes, standing)):
                return
            name = f"round {stage} of {family.punctured} punctured, {family.extension} extension"
            name = f"annealing {name}" if goal.anneals else name
            rng = goal.rng(stage, family.punctured, family.extension)
            if kept := self.run.step(
                name, lambda: improved(family, standing.get(family), stage, rng)
            ):
                standing[family] = kept

        def decodes(family: Family) -> bool:
            return standing[family]["snr_db"] is not None

        def rank(family: Family) -> tuple[float, int, int]:
            return float(np.mean(_snr_db(standing[family]))), family.punctured, family.extension

        for stage, (_, survivors) in enumerate(rounds):
            doing = "searching base matrices", stage, len(rounds)
            self._in_parallel(partial(advance, stage), running, *doing)
            running = _varied(sorted(standing.keys() & running, key=rank))[:survivors]
        order = running + sorted(standing.keys() - running, key=rank)
        if not (order := list(filter(decodes, order))):
            raise InputError(
                f"no base matrix of rate {goal.layout.rate:.4g} was found that decodes by "
                f"{self.transfer.snr_db[-1]:g} dB; raise --max_degree or --iterations"
            )
        return [(family, standing[family]) for family in order]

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
        self, family: Family, kept: Any, stage: int, rng: np.random.Generator
    ) -> dict[str, Any] | None:
        iterations = min(self.goal.receiver.decoder.iterations, _MOST_ITERATIONS)
        if kept is None:
            found = first_population(family, self.profile, self.transfer, iterations, rng)
        else:
            start = Population(np.array(kept["candidates"], np.int8), float(_snr_db(kept)[0]))
            found = evolved(family, start, self.transfer, iterations, _ROUNDS[stage][0], rng)
        return None if found is None else _stored(found)

    def _annealed(
        self, families: int, family: Family, kept: Any, stage: int, rng: np.random.Generator
    ) -> dict[str, Any] | None:
        search = Annealing.of(family, self.goal, self.transfer, self.flat)
        epochs, survivors = np.array(self._rounds).T
        work = search.work * epochs @ np.minimum(np.r_[families, survivors[:-1]], families)
        # A step of a short budget must be short too, since it cannot be interrupted.
        share = min(_MOST_WORK * min(self.goal.budget.seconds / 300, 1) / work, 1)
        if kept is not None:
            candidates, orders = np.array(kept["candidates"], np.int8), np.array(kept["orders"])
            chains: Chains | None = Chains(candidates, orders, _snr_db(kept))
        else:
            chains = search.first_chains(self.profile, rng)
        if chains is None:
            return None
        cooling = epochs[:stage].sum() / epochs.sum(), epochs[: stage + 1].sum() / epochs.sum()
        return _stored(search.annealed(chains, math.ceil(share * epochs[stage]), cooling, rng))

    def _best_lifting(self, family: Family, kept: dict[str, Any]) -> Finalist:
        goal, snr_db = self.goal, _snr_db(kept)
        candidate = np.array(kept["candidates"][0], np.int8)
        # The floor is judged where the waterfall ends. An unlucky codeword in the search, which
        # never interferes, has already moved the SNR there, or in annealing to the target.
        loss_db = length_loss_db(goal.layout.length, 10 * FLOOR_FER) * bool(
            self.transfer.weights[-1]
        )
        if goal.anneals and self.flat:
            loss_db -= length_loss_db(goal.layout.length, goal.target_fer)

        def floor(code: Code, snr_db: float) -> Floor:
            clean = self.transfer.at(snr_db)[0, :, 0] * 10 ** (loss_db / 10)
            return Floor(
                *self.run.step(f"floor of {code.fingerprint}", lambda: floor_of(code, clean))
            )

        def attempt(number: int) -> Finalist:
            order, nested = np.array(kept["orders"][0]) if goal.anneals else None, None
            if family.nested and order is not None:
                nested, codes = self._nested(
                    family, nested_family(family, candidate, order), number
                )
            else:
                rng = goal.rng(99, family.punctured, family.extension, number)
                codes = (lifted(family, candidate, rng, order),)
            highest = max(map(floor, codes, snr_db), key=lambda one: one.fer)
            return Finalist(family, candidate, snr_db, codes, highest, nested)

        tried = [attempt(0)]
        while tried[-1].floor.fer > FLOOR_FER and len(tried) < _LIFTINGS:
            if goal.budget.left(_LIFTING_SHARE) < 0:
                break
            tried.append(attempt(len(tried)))
        return min(tried, key=lambda one: one.floor.fer)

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
        path = 99, family.punctured, family.extension, attempt, size

        def compute() -> list[int]:
            shifts = nested_shifts(nested, family.core, heights, size, self.goal.rng(*path))
            return list(shifts.tolist())

        name = f"shifts {attempt} at size {size} of {replace(nested, shifts={}).fingerprint}"
        return np.array(self.run.step(name, compute))


def _stored(found: Population | Chains) -> dict[str, Any]:
    kept = {name: np.asarray(value).tolist() for name, value in found._asdict().items()}
    return kept if np.isfinite(found.snr_db).all() else kept | {"snr_db": None}


def _snr_db(kept: dict[str, Any]) -> np.ndarray:
    """At each rate."""
    return np.atleast_1d(math.inf if kept["snr_db"] is None else kept["snr_db"])


def _varied(ranked: list[Family]) -> list[Family]:
    """The best with each amount of puncturing first: its cost at a finite length is not known."""
    leaders = {family.punctured: family for family in reversed(ranked)}
    return sorted(ranked, key=lambda family: family not in leaders.values())
