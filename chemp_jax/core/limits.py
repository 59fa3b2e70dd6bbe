"""What no receiver can beat: the least SNR for a code rate, and the single-user BER.

Every user sends at the same rate, so every set of users must fit its own sum capacity with the
others known. The sets that bind are those of the weakest users.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import bits_per_symbol, pam_table, symbol_energy
from chemp_jax.core.system import System

LARGE_SYSTEM_ANTENNAS = 32

_SEARCH_DB = 120.0
_TABLE_DB = np.arange(-40.0, 45.0, 0.5)
_RAYLEIGH_ENTRIES = 2**19
_SUPPLIED_ENTRIES = 2**22
_WEAK_SETS = 12

Capacity = Callable[[float], float]
"""From the SNR of one user alone, SNR N / K, to nats per user and real dimension."""


class Limits(NamedTuple):
    """The least SNR in dB at which a rate fits the channel.

    Attributes:
        qam_db: with the QAM in use, or None where only the Gaussian-input figure is known.
        gaussian_db: with Gaussian input, at the same bits per channel use.
        method: "AWGN", "large-system" or "ergodic Monte Carlo". With estimated CSI, ", perfect
            CSI" follows: the limit is then a true bound, but a loose one.
    """

    qam_db: float | None
    gaussian_db: float
    method: str

    @property
    def limit_db(self) -> float:
        """The tighter of the two."""
        return self.gaussian_db if self.qam_db is None else self.qam_db


def limits(system: System, rate: float) -> Limits:
    """The limits for a code of this rate, used by every user."""
    if not 0 < rate < 1:
        raise InputError(f"the rate must be above 0 and below 1, not {rate}")
    powers = _user_powers(system)
    if powers.min() == 0:
        raise InputError("a user has no gain, so no SNR carries its code; remove that user")
    nats = rate * bits_per_symbol(system.qam) / 2 * math.log(2)
    csi = "" if system.csi == "perfect" else ", perfect CSI"

    def least_snr(*capacities: Capacity) -> float:
        return max(_solve(c, nats) for c in capacities) + 10 * math.log10(system.alpha)

    if system.is_awgn:
        return Limits(least_snr(_pam_information(system.qam)), least_snr(_gaussian), "AWGN")
    sets = _weak_sets(powers)
    independent = system.matrices is None and not system.correlation
    if independent and system.antennas >= LARGE_SYSTEM_ANTENNAS:
        qam_db, gaussian_db = (
            least_snr(*(_large_system(scalar, powers[users], system.antennas) for users in sets))
            for scalar in (_pam_information(system.qam), _gaussian)
        )
        return Limits(qam_db, gaussian_db, "large-system" + csi)
    channels = _sample_channels(system, powers)
    gaussian_db = least_snr(*(_ergodic(channels[:, :, users]) for users in sets))
    return Limits(None, gaussian_db, "ergodic Monte Carlo" + csi)


def awgn_bound(system: System, snr_db: Any) -> Any:
    """The exact uncoded Gray-QAM BER of a user with no interference and no fading.

    A user of mean gain p has the symbol SNR p SNR N / K; the result is the mean over the users,
    in the shape of `snr_db`.
    """
    levels, labels = pam_table(system.qam)
    powers, counts = np.unique(_user_powers(system), return_counts=True)
    snr = np.multiply.outer(10 ** (np.asarray(snr_db, dtype=float) / 10) / system.alpha, powers)
    scale = np.sqrt(snr / (symbol_energy(system.qam) / 2))
    # Crossing each boundary changes the count of wrong bits; summing tails keeps small BERs exact.
    labels = labels[np.argsort(levels)]
    wrong = (labels[:, None] != labels[None, :]).sum(axis=-1)
    ber = np.zeros_like(scale)
    for step in range(1, len(levels)):
        change = np.diagonal(wrong, step) - np.diagonal(wrong, step - 1)[:-1]
        ber += 2 * change.sum() / labels.size * ndtr(-(2 * step - 1) * scale)
    return ber @ counts / system.users


def _user_powers(system: System) -> np.ndarray:
    if system.matrices is not None:
        return np.mean(np.abs(np.asarray(system.matrices)) ** 2, axis=(0, 1), dtype=float)
    return np.ones(system.users) if system.powers is None else np.asarray(system.powers)


def _weak_sets(powers: np.ndarray) -> list[np.ndarray]:
    """The weakest few users, for a spread of counts. Among equals only the whole set binds."""
    order = np.argsort(powers)
    if powers.min() == powers.max():
        return [order]
    spread = np.linspace(1, len(order), _WEAK_SETS), np.geomspace(1, len(order), _WEAK_SETS // 2)
    steepest = 1 + np.argmax(np.diff(np.log(powers[order])))
    counts = np.unique(np.concatenate([*spread, [steepest]]).round().astype(int))
    return [order[:count] for count in counts]


def _solve(capacity: Capacity, nats: float) -> float:
    def surplus(decibels: float) -> float:
        return float(capacity(10 ** (decibels / 10))) - nats

    if not surplus(-_SEARCH_DB) < 0 < surplus(_SEARCH_DB):
        raise InputError(
            f"no SNR within {_SEARCH_DB:g} dB of 0 is the limit for this rate and channel; "
            "change the rate, or remove the weakest users"
        )
    return float(brentq(surplus, -_SEARCH_DB, _SEARCH_DB, xtol=1e-5))


def _gaussian(snr: Any) -> Any:
    return np.log1p(snr) / 2


@cache
def _pam_information(qam: int) -> Callable[[Any], Any]:
    """I(x; sqrt(snr) x + z) in nats, for one unit-energy axis of the QAM."""
    levels = pam_table(qam)[0].astype(float) / math.sqrt(symbol_energy(qam) / 2)
    noise = np.linspace(-7, 7, 71)
    weights = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
    gaps = np.multiply.outer(10 ** (_TABLE_DB / 20), levels[levels > 0, None] - levels)[..., None]
    confusion = logsumexp(-gaps * (gaps / 2 + noise), axis=2) @ weights
    spline = CubicSpline(_TABLE_DB, np.log(math.log(len(levels)) - confusion.mean(axis=1)))

    def information(snr: Any) -> Any:
        decibels = 10 * np.log10(snr)
        tabulated = np.exp(spline(np.clip(decibels, _TABLE_DB[0], _TABLE_DB[-1])))
        return np.where(decibels < _TABLE_DB[0], _gaussian(snr), tabulated)

    return information


def _large_system(scalar: Callable[[Any], Any], powers: np.ndarray, antennas: int) -> Capacity:
    """min over eta of I(eta snr) + (eta - 1 - ln eta) / 2 alpha (Guo and Verdu, 2005)."""
    alpha = len(powers) / antennas
    levels, counts = np.unique(powers, return_counts=True)

    def capacity(snr: float) -> float:
        # The efficiency eta is at least that of the matched filter. The sum may have two minima.
        low, high = -math.log1p(alpha * snr * powers.mean()), 0.0
        for points in (96, 24, 24):
            log_eta = np.linspace(low, high, points)
            value = scalar(snr * np.outer(np.exp(log_eta), levels)) @ counts / len(powers)
            value += (np.expm1(log_eta) - log_eta) / (2 * alpha)
            best = int(np.argmin(value))
            low, high = log_eta[max(best - 1, 0)], log_eta[min(best + 1, points - 1)]
        return float(value[best])

    return capacity


def _sample_channels(system: System, powers: np.ndarray) -> np.ndarray:
    """Channel draws, from a fixed seed: a limit is a property of the system, not of a run."""
    generator = np.random.default_rng(0)
    shape = (system.antennas, system.users)
    if system.matrices is not None:
        matrices = np.asarray(system.matrices)
        count = max(64, _SUPPLIED_ENTRIES // math.prod(shape))
        return matrices[generator.permutation(len(matrices))[:count]].astype(complex)
    count = max(1, _RAYLEIGH_ENTRIES // math.prod(shape))
    white = generator.standard_normal((count, *shape, 2)).view(complex)[..., 0]
    if system.correlation:
        correlation = toeplitz(system.correlation ** np.arange(system.antennas))
        white = np.linalg.cholesky(correlation) @ white
    return white * np.sqrt(powers / 2)


def _ergodic(channels: np.ndarray) -> Capacity:
    """E ln det(I + snr H^H H / N) / 2K."""
    count, antennas, users = channels.shape
    gains = np.linalg.svd(channels, compute_uv=False) ** 2 / antennas
    return lambda snr: float(np.log1p(snr * gains).sum()) / (2 * count * users)
