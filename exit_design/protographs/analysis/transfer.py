"""What the detector tells the decoder about each bit level, in the form that protographs need.

The curves are read at the bits' mean MMSE, whichever levels it is on. A sign has more energy than
an amplitude, but once the symbol is received, an error in either is a step to a neighbour.
"""

from dataclasses import dataclass, replace

import numpy as np

from exit_design.curves import densities
from exit_design.curves.codeword_curves import CodewordCurves, nearness_to_quantile
from exit_design.curves.information import information, mmse, snr_for_information
from exit_design.curves.transfer_curve import UNCERTAINTY, TransferCurve, snr_grid

_SLOT_GROUPS = 4


@dataclass(frozen=True, eq=False)
class DetectorTransfer:
    """One detector step, from the uncertainty left in the bits to the quality of the next LLRs.

    Attributes:
        snr_db: the SNRs tabulated, ascending.
        quality: the BPSK SNR that is as informative as the LLRs, (SNRs, groups of users, levels,
            len(UNCERTAINTY)). Level 0 is the sign.
        weights: each group's share of the interference.
        qam: the constellation's size.
        posterior: whether the uncertainty counts the detector's own last LLRs.
    """

    snr_db: np.ndarray
    quality: np.ndarray
    weights: np.ndarray
    qam: int
    posterior: bool

    @property
    def levels(self) -> int:
        """Bits per axis."""
        return self.quality.shape[2]

    def at(self, snr_db: float) -> np.ndarray:
        """`quality` at one SNR, which is held within the table."""
        position = np.interp(snr_db, self.snr_db, np.arange(len(self.snr_db)))
        row = min(int(position), len(self.snr_db) - 2)
        below, above = self.quality[row : row + 2]
        return np.asarray(below * (above / below) ** (position - row))

    def with_unlucky_codeword(self, loss_db: float) -> "DetectorTransfer":
        """Add a codeword like the weakest group's, but with noise that is this much stronger.

        It is too rare to interfere, and must still decode once the others have.
        """
        unlucky = self.quality[:, :1] * 10 ** (-loss_db / 10)
        quality = np.concatenate([self.quality, unlucky], axis=1)
        return replace(self, quality=quality, weights=np.append(self.weights, 0.0))


def flat_transfer(curve: TransferCurve) -> DetectorTransfer:
    """The transfer of a flat link's curve, with the demapper's bit levels on a Gaussian channel."""
    noise, weights = np.asarray(curve.noise, float), np.asarray(curve.weights, float)
    quality = 1 / noise[:, :, None]
    if curve.qam > 4:
        by_level = densities.level_information(curve.qam, -10 * np.log10(noise))
        quality = snr_for_information(np.moveaxis(by_level, 0, 2))
    return DetectorTransfer(np.asarray(curve.snr_db), quality, weights, curve.qam, curve.posterior)


def slot_transfer(curves: CodewordCurves, users: int, share: float) -> DetectorTransfer:
    """The codewords that just decode when `share` fail, and the stronger ones of their slots.

    A slot decodes as a wave: the strong users go first, and clear the way for the weak. At each
    point of the curves the detector has converged, so one more step would turn its posterior into
    its output.
    """
    table = np.array([_grouped(one, curves.prior, users, share) for one in curves.extrinsic])
    grid = snr_grid(curves.snr_db[0], curves.snr_db[-1])
    output = snr_for_information(replace(curves, extrinsic=np.maximum.accumulate(table)).at(grid))
    left = mmse(output + snr_for_information(curves.prior)).mean(axis=(1, 2))
    noise = np.empty((*output.shape[:-1], len(UNCERTAINTY)))
    for index in np.ndindex(output.shape[:-1]):
        # The true curve is monotonic in the prior, so a dip is sampling error.
        noise[index] = np.interp(UNCERTAINTY, np.sort(left[index[0]]), np.sort(1 / output[index]))
    groups = table.shape[1]
    return DetectorTransfer(grid, 1 / noise, np.full(groups, 1 / groups), curves.qam, True)


def _grouped(codewords: np.ndarray, prior: np.ndarray, users: int, share: float) -> np.ndarray:
    """The marginal codewords' mean curve, then quantiles of the stronger ones in their slots."""
    groups = min(users, _SLOT_GROUPS)
    ranks = np.argsort(np.argsort(np.trapezoid(codewords.mean(axis=1), prior)))
    nearness = nearness_to_quantile(ranks, share)
    total = np.zeros((groups, *codewords.shape[1:]))
    for codeword in np.flatnonzero(nearness):
        slot = codeword // users * users + np.arange(users)
        stronger = sorted(slot[ranks[slot] >= ranks[codeword]], key=ranks.__getitem__)
        places = np.r_[0, (np.arange(1, groups) + 0.5) * len(stronger) / groups].astype(int)
        total += nearness[codeword] * codewords[np.array(stronger)[places]]
    return total / nearness.sum()


def level_densities(transfer: DetectorTransfer, snr_db: float) -> np.ndarray:
    """The LLRs' densities, (groups, levels, len(UNCERTAINTY), SIZE), shaped as the demapper's."""
    wanted = information(transfer.at(snr_db))
    shaped = []
    for level, table in enumerate(densities.level_tables(transfer.qam)):
        held = np.maximum.accumulate(1 - table @ densities.ENTROPY)
        position = np.interp(wanted[:, level], held, np.arange(len(table)))
        shaped.append(densities.between_rows(table, position))
    return np.stack(shaped, axis=1)
