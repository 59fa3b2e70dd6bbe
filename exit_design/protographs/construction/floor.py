"""What a finite length costs: a wider waterfall, and a floor from low-weight codewords."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chemp_jax.core.ldpc.code import Code, blocks_of
from chemp_jax.core.ldpc.error_floor import light_codewords, sent_weight

FLOOR_FER = 1e-5
"""The most that the low-weight codewords found may cost, where the waterfall ends."""

# sqrt(dispersion) over the capacity's slope per dB, for BPSK at rate 1/2.
_SPREAD_DB = 10.7
# Belief propagation's waterfall lies about this many deviations later than its threshold implies.
_LAG = 0.8


class Floor(NamedTuple):
    """The least sent weight, and the union bound over all codewords found, with shifts."""

    weight: int
    fer: float


def noise_spread_db(length: int) -> float:
    """The standard deviation of the SNR that one codeword meets, by the normal approximation."""
    return _SPREAD_DB / math.sqrt(length)


def length_loss_db(length: int, fer: float) -> float:
    """Roughly how far past its threshold a code of this length reaches this FER on AWGN."""
    return noise_spread_db(length) * max(_LAG - NormalDist().inv_cdf(fer), 0)


def floor_of(code: Code, clean: np.ndarray) -> Floor:
    """`clean` is each level's BPSK SNR without interference. The search may miss codewords."""
    blocks, codewords = blocks_of(code), light_codewords(code)
    snr, lifted = np.zeros(code.n), blocks.kept_columns
    snr[code.sent] = clean[np.arange(len(code.sent)) // 2 % len(clean)]
    # Where rate matching has cut a block, not every shift is a codeword, so this errs high.
    orbits = {_orbit(lifted[ones], blocks.size): snr[ones].sum() for ones in codewords}
    errors = (count * math.erfc(math.sqrt(total / 2)) / 2 for (_, count), total in orbits.items())
    return Floor(sent_weight(code, codewords[0]), min(sum(errors), 1.0))


def _orbit(codeword: np.ndarray, size: int) -> tuple[tuple[int, ...], int]:
    """The least of a codeword's cyclic shifts, and how many different ones it has."""
    blocks, offsets = np.divmod(codeword, size)
    shifts = [
        tuple(np.sort(blocks * size + (offsets - first) % size).tolist())
        for first in offsets[blocks == blocks.min()]
    ]
    return min(shifts), size // shifts.count(min(shifts))
