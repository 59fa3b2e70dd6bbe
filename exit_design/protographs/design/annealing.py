"""Simulated annealing of the block matrix itself and the order of its rows, for the given decoder.

With few iterations every edge and the order of the layers count, so nothing is left to a second
lifting. A candidate's merit is the SNR in dB that it needs, averaged over the rates that it serves.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chemp_jax.catalog.standards import nr_family
from chemp_jax.core.coding import nr_code
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.ldpc.row_order import with_row_moved
from chemp_jax.core.numerics.bisection import bisect
from exit_design.protographs.analysis.reciprocal import uncertainty_left
from exit_design.protographs.analysis.transfer import DetectorTransfer
from exit_design.protographs.construction.families import Family
from exit_design.protographs.construction.floor import noise_spread_db
from exit_design.protographs.design.goal import DesignGoal
from exit_design.protographs.design.search import Population, filled

_CHAINS = 32
# After so many steps the worse half of the chains is replaced by the better.
_STEPS = 40
_TRIES = 4
_ORDER_MOVES = 0.12
_TEMPERATURES_DB = (0.004, 0.0003)
# The cost of one edge a column beyond the limit.
_EXCESS_DB = 3.0
_SLOPE_STEP_DB, _LEAST_SLOPE = 0.1, 1.0
# The mean column degree of good codes, which tells that of their checks.
_COLUMN_DEGREE = 3.6
# Longer budgets change the best matrix little, and cost in proportion.
_MOST_ITERATIONS = {"layered": 20, "flooding": 40}
# A slot's target FER is spent on its fading, so its marginal codewords must do this well.
_MOST_NOISE_FER = 0.01


class RateGoal(NamedTuple):
    """One rate of a design, in block columns.

    Attributes:
        sent: columns, of which the last may be sent in part.
        most_edges: in the rows that those columns reach.
        targets: for each group of users, the MMSE at which its information bits count as decoded.
    """

    sent: float
    most_edges: float
    targets: np.ndarray


@dataclass(frozen=True)
class Annealing:
    """The search of one family, whose layout has one copy."""

    family: Family
    rates: tuple[RateGoal, ...]
    transfer: DetectorTransfer
    decoder: Decoder

    @classmethod
    def of(
        cls, family: Family, goal: DesignGoal, transfer: DetectorTransfer, flat: bool
    ) -> "Annealing":
        """The search for a goal, with no more edges for each information bit than 5G's code has.

        On a flat link a codeword whose noise is as bad as the target FER allows must also come
        within one bit error. An MMSE is about pi times the BER.
        """
        layout, decoder = goal.layout, goal.receiver.decoder
        fer = min(goal.target_fer, _MOST_NOISE_FER)
        errors = np.full(len(transfer.weights), fer)
        if flat:
            loss_db = -NormalDist().inv_cdf(fer) * noise_spread_db(layout.length)
            transfer, errors = transfer.with_unlucky_codeword(loss_db), np.append(errors, 1)
        rates = tuple(
            RateGoal(
                round(layout.information / rate, 6),
                layout.information * _edges_per_bit_of_nr(goal.information(rate), rate),
                np.pi * errors / goal.information(rate),
            )
            for rate in goal.rates
        )
        iterations = min(decoder.iterations, _MOST_ITERATIONS[decoder.schedule])
        return cls(family, rates, transfer, replace(decoder, iterations=iterations))

    @property
    def work(self) -> float:
        """The messages that the analysis of one candidate computes."""
        heights = np.array([len(self.family.row_shares(rate.sent)) for rate in self.rates])
        blocks = heights @ (heights + self.family.layout.information)
        return float(blocks * self.decoder.iterations * len(self.transfer.weights))

    def needed_db(self, chains: Population, index: int) -> float:
        """The SNR at which the first chain decodes at that rate; infinite if beyond the curves."""
        candidates, orders = filled(chains.candidates, _CHAINS), filled(chains.orders, _CHAINS)
        snr_db = self._operating_point(candidates, orders, self.rates[index])[0]
        return snr_db if snr_db < self.transfer.snr_db[-1] else math.inf

    def first(self, profile: Profile, rng: np.random.Generator) -> Population | None:
        """Random members that follow the profile, lightest rows first; None if none is allowed."""
        members = self.family.random_members(_CHAINS, profile, self.transfer.levels, rng)
        orders = np.argsort(members[:, :-1].sum(axis=2), kind="stable")
        return Population(members, math.inf, orders) if len(members) else None

    def annealed(
        self, start: Population, epochs: int, cooling: tuple[float, float], rng: np.random.Generator
    ) -> Population:
        """The chains after more epochs, which span these fractions of the whole cooling.

        Their SNR includes a penalty for too many edges.
        """
        candidates, orders = filled(start.candidates, _CHAINS), filled(start.orders, _CHAINS)
        hot, cold = _TEMPERATURES_DB
        for progress in np.linspace(*cooling, epochs):
            temperature = hot * (cold / hot) ** progress
            points = [self._operating_point(candidates, orders, rate) for rate in self.rates]
            merit = self._merit(candidates, orders, points)
            for _ in range(_STEPS):
                moved, reordered = self._moved(candidates, orders, rng)
                new = self._merit(moved, reordered, points)
                taken = new < merit + temperature * rng.exponential(size=_CHAINS)
                candidates[taken], orders[taken] = moved[taken], reordered[taken]
                merit[taken] = new[taken]
            better = np.resize(np.argsort(merit)[: _CHAINS // 2], _CHAINS)
            candidates, orders = candidates[better], orders[better]
        best = Population(candidates[: _CHAINS // 4], math.inf, orders[: _CHAINS // 4])
        snr_db = np.array([self.needed_db(best, index) for index in range(len(self.rates))])
        return best._replace(snr_db=snr_db + _EXCESS_DB * self._excess_edges(candidates)[0])

    def _moved(
        self, candidates: np.ndarray, orders: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each chain, an allowed neighbour, or the same matrix with one layer moved."""
        family, copies = self.family, np.tile(candidates, (_TRIES, 1, 1))
        tries = family.mutated(copies, rng)
        tries[::3] = family.mutated(tries[::3], rng)
        allowed = family.allows(tries) & (tries != copies).any(axis=(1, 2))
        allowed &= self._excess_edges(tries) <= np.tile(self._excess_edges(candidates), _TRIES)
        allowed = allowed.reshape(_TRIES, _CHAINS)
        layered = self.decoder.schedule == "layered"
        reordered = ~allowed.any(axis=0) | (rng.random(_CHAINS) < _ORDER_MOVES * layered)
        moved = tries[allowed.argmax(axis=0) * _CHAINS + np.arange(_CHAINS)]
        moved[reordered] = candidates[reordered]
        row, target = rng.integers(orders.shape[1], size=(2, _CHAINS))
        return moved, with_row_moved(orders, row, np.where(reordered, target, row))

    def _merit(
        self, candidates: np.ndarray, orders: np.ndarray, points: list[tuple[float, float]]
    ) -> np.ndarray:
        """Each candidate's merit in dB, from one analysis and the slope at each rate's SNR."""
        lags = [
            self._shortfall(candidates, orders, rate, snr_db) / slope
            for rate, (snr_db, slope) in zip(self.rates, points, strict=True)
        ]
        return np.asarray(np.mean(lags, axis=0) + _EXCESS_DB * self._excess_edges(candidates))

    def _operating_point(
        self, candidates: np.ndarray, orders: np.ndarray, rate: RateGoal
    ) -> tuple[float, float]:
        """The SNR at which the first chain decodes, and the fall of its shortfall per dB there."""

        def shortfall(snr_db: float) -> float:
            return float(self._shortfall(candidates, orders, rate, snr_db)[0])

        low, high = map(float, self.transfer.snr_db[[0, -1]])
        snr_db = bisect(lambda snr_db: shortfall(snr_db) <= 0, low, high, _SLOPE_STEP_DB).high
        below, here = shortfall(snr_db - _SLOPE_STEP_DB), shortfall(snr_db)
        slope = max((below - here) / _SLOPE_STEP_DB, _LEAST_SLOPE)
        return min(snr_db + here / slope, high), slope

    def _shortfall(
        self, candidates: np.ndarray, orders: np.ndarray, rate: RateGoal, snr_db: float
    ) -> np.ndarray:
        """The logarithm of the uncertainty that is left at this rate, over its target."""
        family, data = self.family, self.family.layout.information
        shares = family.row_shares(rate.sent)
        rows, columns = len(shares), len(shares) + data
        order = orders[orders < rows].reshape(_CHAINS, rows)
        blocks = family.blocks(candidates)[:, :rows, :columns] * shares[:, None]
        left = uncertainty_left(
            blocks[np.arange(_CHAINS)[:, None], order],
            family.levels(candidates, rate.sent, self.transfer.levels)[:, :columns],
            data,
            self.transfer,
            snr_db,
            self.decoder,
            round(_COLUMN_DEGREE * rate.sent / (rate.sent - data)),
        )
        return np.asarray(np.log((left / rate.targets[:, None]).sum(axis=0)))

    def _excess_edges(self, candidates: np.ndarray) -> np.ndarray:
        """How many edges a column each candidate has beyond the limits."""
        degrees, excess = self.family.blocks(candidates).sum(axis=2), np.zeros(len(candidates))
        for rate in self.rates:
            shares = self.family.row_shares(rate.sent)
            edges = degrees[:, : len(shares)] @ shares
            excess += np.maximum(edges - rate.most_edges, 0) / rate.sent
        return excess


def _edges_per_bit_of_nr(information: int, rate: float) -> float:
    information = min(information, nr_code.most_information(rate))
    return nr_family().code(information, rate, round(information / rate)).edges / information
