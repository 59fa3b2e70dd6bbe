"""Uncoded 4-QAM SNRs in the large-system limit, sharing no code with the simulator.

A user's SINR solves 1 / sinr = alpha (1 / snr + e(sinr)), where e is the error left in the others'
symbols: 1 / (1 + sinr) for linear MMSE (Tse and Hanly), and that of the conditional mean for the
optimal detector (Tanaka).
"""

import math

import numpy as np
from scipy.stats import norm


def needed_snr_db(alpha: float, ber: float, linear: bool, estimated: bool = False) -> float:
    """The SNR at which Q(sqrt(sinr)) is `ber`."""
    sinr = norm.isf(ber) ** 2
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    optimal = 1 - weights @ np.tanh(sinr + math.sqrt(sinr) * nodes) / weights.sum()
    noise = 1 / (alpha * sinr) - (1 / (1 + sinr) if linear else optimal)
    if estimated:
        # Pilots at the same SNR turn 1 / snr = e into an effective e (2 + e).
        noise = math.sqrt(1 + noise) - 1
    return -10 * math.log10(noise)


def gain_over_mmse_db(alpha: float, ber: float, estimated: bool = False) -> float:
    """What the optimal detector saves over linear MMSE."""
    return needed_snr_db(alpha, ber, True, estimated) - needed_snr_db(alpha, ber, False, estimated)


def single_user_snr_db(alpha: float, ber: float) -> float:
    """With no interference at all."""
    return 10 * math.log10(alpha * norm.isf(ber) ** 2)
