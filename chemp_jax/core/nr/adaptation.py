"""Link adaptation: each UE's MCS, from what the base station measured and acknowledged earlier.

It runs on the host between slots, in NumPy. The inner loop predicts each UE's effective SINR for
the receiver in use, and the outer loop adds an offset that holds the BLER at its target.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from chemp_jax.core.limits.qam_information import pam_information
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.mcs import mcs_count

_SINR_DB = np.arange(-40.0, 45.0, 0.25)
# The share of a UE's symbol energy that is still unknown when its decoder must begin to converge,
# and the length of the wave over which it falls from 1 to 0, in multiples of the number of UEs.
# On urban-micro drops, any length from 0.6 up gave the cell the same throughput within 3%. A
# shorter one gives weak UEs more, but also most of the errors.
_RESIDUAL_AT_THRESHOLD, _OVERLAP = 0.8, 1.2
_EASY_MARGIN_DB = 2.0
_NEWEST_WEIGHTS = 0.1, 0.75
_NACK_STEP_DB, _END_WEIGHT = 0.5, 0.1

# The cell's offset is updated after as many groups as should give this many NACKs in a slot.
_NACKS_PER_STEP, _WARM_UP_STEPS, _MAKE_UP_STEPS = 1.2, 8, 12
# The error of the predicted SINR: least on a static channel, most where the estimates are stale.
_SPREADS_DB = (1.2, 1.8, 2.7, 4.0, 6.0)
_NACKS_PER_BURST, _PRIOR_NACKS, _RECENCY_POWER, _LARGEST_OFFSET_DB = 3, 0.1, 3, 60.0


class McsTable(NamedTuple):
    """For each row of the MCS table: its block size, its QAM, and the SINR that it needs in dB."""

    tbs: np.ndarray
    qam: np.ndarray
    needed_db: np.ndarray


def mcs_table(pusch: PUSCH) -> McsTable:
    """The thresholds for this allocation's block sizes."""
    rows = range(mcs_count(pusch.mcs_table))
    tbs, qam = np.array([(pusch.tbs(row), pusch.scheme(row).qam) for row in rows]).T
    nats = tbs * math.log(2) / (2 * pusch.grid.data_elements * pusch.layers)
    least = [np.interp(n, _information(size), _SINR_DB) for n, size in zip(nats, qam, strict=True)]
    rate = np.array([pusch.scheme(row).rate for row in rows])
    return McsTable(tbs, qam, least + _gap_db(tbs, qam, rate))


def _gap_db(tbs: np.ndarray, qam: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """From the QAM's capacity to a BLER of 0.1: a fit to our decoder on AWGN, good to 0.3 dB.

    Short blocks lose more, and so does demapping the bits of a large QAM at a low rate.
    """
    return 0.25 + 22 / np.sqrt(tbs) + (np.log2(qam) - 2) * np.maximum(0.6 * (1 - rate) ** 2, 0.09)


@cache
def _information(qam: int) -> np.ndarray:
    """Nats per real dimension at `_SINR_DB`. The slope keeps it invertible where it saturates."""
    nats = pam_information(qam)(10 ** (_SINR_DB / 10))
    return np.maximum.accumulate(nats) + 1e-9 * np.arange(len(nats))


def effective_sinr_db(sinr: np.ndarray, qam: int) -> np.ndarray:
    """The SINR on AWGN with the mean mutual information of `sinr`, (elements, UEs, layers)."""
    nats = np.interp(10 * np.log10(np.maximum(sinr, 1e-12)), _SINR_DB, _information(qam))
    return np.interp(nats.mean(axis=(0, 2)), _information(qam), _SINR_DB)


def mmse_sinr(gram: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The detector's transfer curve: each stream's SINR after soft cancellation and MMSE filtering.

    With G = H^H H over the noise, (elements, streams, streams), and V the diagonal of the symbols'
    `residual` variances, it is (1 / [(I + V^1/2 G V^1/2)^-1]_kk - 1) / V_kk (Wang and Poor, 1999).
    """
    scale = np.sqrt(np.maximum(residual, 1e-6))
    error = np.linalg.inv(np.eye(len(scale)) + gram * np.outer(scale, scale))
    return (1 / np.diagonal(error, axis1=1, axis2=2).real - 1) / scale**2


def predicted_sinr(
    first: np.ndarray, last: np.ndarray | None, layers: int, ceiling_db: float = math.inf
) -> np.ndarray:
    """(elements, UEs, layers), from G as estimated from the pilots and, if iterative, at the end.

    An iterative receiver converges as a wave, from the strongest UE to the weakest. Each UE is
    given the SINR of the moment when its own decoder must begin to converge: those before it are
    mostly cancelled, and the estimate has improved with them. A UE well above `ceiling_db`, which
    the highest MCS needs, decodes at once.
    """
    elements, users = len(first), first.shape[1] // layers
    sinr = mmse_sinr(first, np.ones(users * layers)).reshape(elements, users, layers)
    if last is None:
        return sinr
    strength_db = 10 * np.log10(1 + np.maximum(sinr, 0)).mean(axis=(0, 2))
    place = np.argsort(np.argsort(-strength_db)) / users
    for ue in range(users):
        residual = np.clip(_RESIDUAL_AT_THRESHOLD + (place - place[ue]) / _OVERLAP, 0, 1)
        residual *= strength_db < ceiling_db + _EASY_MARGIN_DB
        gram = last + residual.mean() * (first - last)
        sinr[:, ue] = mmse_sinr(gram, residual.repeat(layers)).reshape(sinr.shape)[:, ue]
    return sinr


class UeAdaptation:
    """The two loops for UEs that are served together. It is shown a slot only once that is over.

    `drift` is the Doppler shift times the time between slots. The newest SINR weighs as much as it
    is correlated with the next under Jakes' spectrum. With no drift, or much, the mean is best.
    """

    def __init__(
        self, table: McsTable, users: int, target: float, offset_db: float, drift: float = 0.0
    ) -> None:
        from scipy.special import j0

        self._table, self._target = table, target
        self._least_weight = np.clip(j0(2 * np.pi * drift) ** 2 * (drift > 0), *_NEWEST_WEIGHTS)
        self._offset_db = np.full(users, float(offset_db))
        self._sinr_db, self._slots = np.full((users, 1), -np.inf), 0

    def mcs(self) -> np.ndarray:
        """The largest block that each UE's SINR allows, or else the lowest MCS."""
        allowed = self._sinr_db + self._offset_db[:, None] >= self._table.needed_db
        return np.argmax(allowed * self._table.tbs, axis=1).astype(np.int32)

    def measured(self, sinr: np.ndarray, provisional: bool = False) -> None:
        """Add a slot's `predicted_sinr` to the average. The next replaces a provisional one."""
        by_qam = {qam: effective_sinr_db(sinr, qam) for qam in set(self._table.qam)}
        newest = np.stack([by_qam[qam] for qam in self._table.qam], axis=1)
        before = self._sinr_db if self._slots else newest
        self._sinr_db = before + max(1 / (self._slots + 1), self._least_weight) * (newest - before)
        self._slots += not provisional

    def acknowledged(self, mcs: np.ndarray, ack: np.ndarray, new_data: np.ndarray) -> np.ndarray:
        """Step the offsets on first transmissions, and give each one's weight in `Feedback`.

        One that asks for an MCS beyond the table is ignored, or the offsets would run away. The
        others at its ends are then one-sided, so they weigh just enough to lead back into it.
        """
        above_lowest, below_highest = mcs > 0, mcs < np.argmax(self._table.tbs)
        counts = new_data & np.where(ack, below_highest, above_lowest)
        self._offset_db += counts * _NACK_STEP_DB * (self._target - ~ack) / (1 - self._target)
        return counts * np.where(above_lowest & below_highest, 1, _END_WEIGHT)


class Feedback(NamedTuple):
    """The offset that a group started from, and its weighted first transmissions and NACKs."""

    offset_db: float
    blocks: float
    nacks: float


@dataclass(frozen=True)
class CellOffset:
    """The offset that a group's UEs start from, as earlier groups' acknowledgements have set it.

    A group uses the feedback only of those some way before it, so that several can run at once
    and still give the same numbers.
    """

    users: int
    target: float

    @property
    def _groups_per_step(self) -> int:
        return math.ceil(_NACKS_PER_STEP / (self.users * self.target) - 1e-9)

    @property
    def warm_up(self) -> int:
        """How many groups the offset takes to converge."""
        return _WARM_UP_STEPS * self._groups_per_step

    def known(self, group: int) -> int:
        """How many groups must have ended before this one begins."""
        return max(0, group - self._groups_per_step - group // 10)

    def after(self, groups: Sequence[Feedback]) -> float:
        """Where a curve BLER = Phi(offset / spread + c) that explains the NACKs meets the target.

        Unlike a sum of steps, a fit does not overshoot when the feedback comes late. Later groups
        weigh more, and lie near the answer, so the curve's true shape matters less and less.
        """
        from scipy.optimize import brentq
        from scipy.special import ndtr, ndtri

        if not groups:
            return 0.0
        # A fraction of a NACK, on target at the last offset, keeps the answer finite.
        anchor = Feedback(groups[-1].offset_db, _PRIOR_NACKS / self.target, _PRIOR_NACKS)
        offsets, blocks, nacks = np.transpose([*groups, anchor])
        weights = np.arange(1.0, len(offsets) + 1) ** _RECENCY_POWER

        shift = ndtri(self._aim(groups[self.warm_up :])) - ndtri(self.target)

        def bler(on_target_db: float, spread_db: float) -> np.ndarray:
            return ndtr((offsets - on_target_db) / spread_db + ndtri(self.target))

        def fit(spread_db: float) -> tuple[float, float]:
            """The log-posterior of this spread, and the offset that it gives."""
            ends = offsets.min() - 10 * spread_db, offsets.max() + 10 * spread_db
            found = brentq(lambda at: weights @ (blocks * bler(at, spread_db) - nacks), *ends)
            rates = np.clip(bler(found, spread_db), 0.003, 0.997)
            likelihood = nacks @ np.log(rates) + (blocks - nacks) @ np.log1p(-rates)
            prior = -(math.log(spread_db / _SPREADS_DB[0]) ** 2) / 2
            return likelihood / _NACKS_PER_BURST + prior, found + spread_db * shift

        found = max(map(fit, _SPREADS_DB))[1]
        return round(float(np.clip(found, -_LARGEST_OFFSET_DB, _LARGEST_OFFSET_DB)), 3)

    def _aim(self, counted: Sequence[Feedback]) -> float:
        """The BLER that makes up for the NACKs so far, as the sum of an outer loop's steps does."""
        blocks, nacks = sum(one.blocks for one in counted), sum(one.nacks for one in counted)
        if not blocks:
            return self.target
        share = min(len(counted) / (_MAKE_UP_STEPS * self._groups_per_step), 2)
        aim = self.target + share * (self.target - nacks / blocks)
        return float(np.clip(aim, self.target / 2, self.target * 1.5))
