"""The information that one QAM symbol carries over the Gaussian channel."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from chemp_jax.core.modulation import pam_table, symbol_energy

_TABLE_DB = np.arange(-40.0, 45.0, 0.5)

Information = Callable[[Any], Any]
"""From one user's SNR without interference to nats per real dimension."""


def gaussian_information(snr: Any) -> Any:
    """I(x; sqrt(snr) x + z) in nats, for a real Gaussian x."""
    return np.log1p(snr) / 2


@cache
def pam_information(qam: int) -> Information:
    """I(x; sqrt(snr) x + z) in nats, for one unit-energy axis of the QAM."""
    from scipy.interpolate import CubicSpline
    from scipy.special import logsumexp

    levels = pam_table(qam)[0].astype(float) / math.sqrt(symbol_energy(qam) / 2)
    noise = np.linspace(-7, 7, 71)
    weights = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
    gaps = np.multiply.outer(10 ** (_TABLE_DB / 20), levels[levels > 0, None] - levels)[..., None]
    confusion = logsumexp(-gaps * (gaps / 2 + noise), axis=2) @ weights
    spline = CubicSpline(_TABLE_DB, np.log(math.log(len(levels)) - confusion.mean(axis=1)))

    def information(snr: Any) -> Any:
        decibels = 10 * np.log10(snr)
        tabulated = np.exp(spline(np.clip(decibels, _TABLE_DB[0], _TABLE_DB[-1])))
        return np.where(decibels < _TABLE_DB[0], gaussian_information(snr), tabulated)

    return information
