"""The curves of a link whose codewords differ: one for each user, slot and bit level."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from exit_design.curves import densities
from exit_design.curves.information import information, mmse, snr_for_information
from exit_design.curves.transfer_curve import UNCERTAINTY, TransferCurve, snr_grid

# The codewords that stand for a quantile lie within this share of it, either way.
_BAND = 0.6


@dataclass(frozen=True, eq=False)
class CodewordCurves:
    """What the converged estimator and detector tell each codeword's decoder.

    Every bit of the slot has a Gaussian prior of the same information, so each codeword is analysed
    as if the other users' decoders had made the same progress.

    Attributes:
        snr_db: the SNRs tabulated, ascending. The curves say nothing outside them.
        prior: the informations of the decoder's extrinsic LLRs, ascending from 0 to 1.
        extrinsic: information in bits, (SNRs, codewords, levels, priors). Level 0 is the sign of an
            axis; plane p of `modulation.py` has level p // 2.
        qam: the constellation's size.
    """

    snr_db: np.ndarray
    prior: np.ndarray
    extrinsic: np.ndarray
    qam: int

    def at(self, snr_db: float | np.ndarray) -> np.ndarray:
        """`extrinsic` at any SNRs within the table: (*snr_db.shape, codewords, levels, priors)."""
        smooth = PchipInterpolator(self.snr_db, np.log(snr_for_information(self.extrinsic)))
        return np.asarray(information(np.exp(smooth(np.clip(snr_db, *self.snr_db[[0, -1]])))))

    def marginal(self, share: float, needed: np.ndarray | None = None) -> "CodewordCurves":
        """One curve for the codewords that just decode when `share` of all codewords fail.

        Codewords are ranked by their least margin over `needed`, the information that a code needs
        at each prior. Without a code they are ranked by their curves' area, which is the rate
        that they can carry.
        """
        if self.extrinsic.shape[1] == 1:
            return self
        pooled = self.extrinsic.mean(axis=2)
        merit = np.trapezoid(pooled, self.prior) if needed is None else (pooled - needed).min(-1)
        weights = nearness_to_quantile(np.argsort(np.argsort(merit)), share)
        weights /= weights.sum(axis=1, keepdims=True)
        mean = np.einsum("sw,swlp->slp", weights, self.extrinsic)
        return replace(self, extrinsic=np.maximum.accumulate(mean)[:, None])

    def transfer_curve(self) -> TransferCurve:
        """The mean codeword's curve, for a code whose bits fall on the levels at random."""
        grid = snr_grid(self.snr_db[0], self.snr_db[-1])
        lost = 1 - self.at(grid).mean(axis=(1, 2))
        noise = 10 ** (-densities.demapper_snr_db(self.qam, lost) / 10)
        left = mmse(snr_for_information(self.prior))
        # The true curve rises with the prior, so a dip is sampling error.
        table = [np.interp(UNCERTAINTY, left[::-1], np.sort(row)) for row in noise]
        return TransferCurve(grid, np.array(table)[:, None], np.ones(1), self.qam, posterior=False)


def nearness_to_quantile(ranks: np.ndarray, share: float) -> np.ndarray:
    """From 1 for the codeword at that quantile of the last axis, to 0 at the edge of its band."""
    count = ranks.shape[-1]
    reach = max(_BAND * min(share, 1 - share), 1 / count)
    return np.maximum(1 - np.abs((ranks + 0.5) / count - share) / reach, 0)
