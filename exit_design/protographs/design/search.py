"""An evolutionary search of one family for the base matrix that decodes at the least SNR.

Each generation is analysed at one SNR and ranked by the iterations that it needs. The SNR then
moves to where the best would just meet the budget, so no candidate needs a bisection.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.numerics.bisection import bisect
from exit_design.protographs.analysis.reciprocal import iterations_needed
from exit_design.protographs.analysis.transfer import DetectorTransfer
from exit_design.protographs.construction.families import Family

_POPULATION, _PARENTS = 64, 8
_MUTATIONS = 256
_PATIENCE = 1.15
_FIRST_NOISE = 0.03
# An edge a column must save this share of the iterations: it costs work, and closes short cycles.
_EDGE_COST = 0.02


class Population(NamedTuple):
    """What a search of one family has reached.

    Attributes:
        candidates: the best first.
        snr_db: what the best needs, at each rate if it is annealed; infinite if it never decodes.
        orders: each annealed candidate's rows in decoding order.
    """

    candidates: np.ndarray
    snr_db: Any
    orders: Any = None

    @property
    def decodes(self) -> bool:
        """Whether the best does, at every rate."""
        return bool(np.isfinite(self.snr_db).all())

    def stored(self) -> dict[str, Any]:
        """The population as JSON, to be stored as a step of a run."""
        kept = {name: np.asarray(value).tolist() for name, value in self._asdict().items()}
        return kept if self.decodes else kept | {"snr_db": None}

    @classmethod
    def restored(cls, candidates: Any, snr_db: Any, orders: Any = None) -> "Population":
        """The inverse of `stored`."""
        snr_db = math.inf if snr_db is None else snr_db
        return cls(np.array(candidates, np.int8), snr_db, orders and np.array(orders))


def filled(stack: np.ndarray, count: int) -> np.ndarray:
    """Repeated up to this count, so that the analysis is compiled for one size only."""
    return np.resize(stack, (count, *stack.shape[1:]))


@dataclass(frozen=True)
class Evolution:
    """The search of one family, for flooding sum-product with this many iterations."""

    family: Family
    transfer: DetectorTransfer
    iterations: int

    def first(self, profile: Profile, rng: np.random.Generator) -> Population | None:
        """The best of some random members that follow the profile; None if none is allowed."""
        members = self.family.random_members(_POPULATION, profile, self.transfer.levels, rng)
        return self._settled(members) if len(members) else None

    def evolved(self, start: Population, generations: int, rng: np.random.Generator) -> Population:
        """The population after more generations. Its best is never lost."""
        (low, high), iterations = self.transfer.snr_db[[0, -1]], self.iterations
        parents, snr_db = start.candidates, min(start.snr_db, high)
        for generation in range(generations):
            candidates = self._next_generation(parents, rng)
            needed = self._needed(candidates, snr_db, math.ceil(_PATIENCE * iterations))
            edges = candidates[:, :-1].sum(axis=(1, 2))
            merit = np.log(needed) + _EDGE_COST * edges / self.family.layout.sent
            best = merit.argmin()
            # Noise in the ranking, decaying as in annealing, lets parents leave a local optimum.
            merit += _FIRST_NOISE * (1 - generation / generations) * rng.gumbel(size=len(merit))
            merit[best] = -np.inf
            parents = candidates[np.argsort(merit)[:_PARENTS]]
            snr_db += 5 / iterations * math.log(needed[best] / iterations)
            snr_db = min(max(snr_db, low), high)
        return self._settled(parents)

    def _next_generation(self, parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The parents, and distinct allowed children that are one or two steps from them."""
        children = self.family.mutated(parents[rng.integers(len(parents), size=_MUTATIONS)], rng)
        children[::2] = self.family.mutated(children[::2], rng)
        everyone = np.concatenate([parents, children[self.family.allows(children)]])
        distinct = {candidate.tobytes(): index for index, candidate in enumerate(everyone)}
        return everyone[list(distinct.values())[:_POPULATION]]

    def _needed(self, candidates: np.ndarray, snr_db: float, most: int) -> np.ndarray:
        full, data = filled(candidates, _POPULATION), self.family.layout.information
        needed = iterations_needed(full[:, :-1], full[:, -1], data, self.transfer, snr_db, most)
        return needed[: len(candidates)].astype(float)

    def _settled(self, candidates: np.ndarray) -> Population:
        """Bisect for the SNR at which the best decodes."""

        def decodes(snr_db: float) -> bool:
            return bool(self._needed(candidates, snr_db, self.iterations).min() <= self.iterations)

        low, high = self.transfer.snr_db[[0, -1]]
        snr_db = bisect(decodes, low, high, 0.005).high if decodes(high) else math.inf
        needed = self._needed(candidates, min(snr_db, high), self.iterations)
        return Population(candidates[np.argsort(needed)[:_PARENTS]], snr_db)
