"""What no receiver can beat: the least SNR for a code rate, and the single-user BER.

Every user sends at the same rate, so every set of users must fit its own sum capacity with the
others known. The sets that bind are those of the weakest users. An OFDM slot does not average
the fading, so its limit is that of outage.py.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.channels.rayleigh import Rayleigh
from chemp_jax.core.errors import InputError
from chemp_jax.core.limits.interference import whitened_matrices
from chemp_jax.core.limits.outage import outage_limits
from chemp_jax.core.limits.qam_information import Information, gaussian_information, pam_information
from chemp_jax.core.modulation import bits_per_symbol, pam_table, symbol_energy
from chemp_jax.core.system import System

LARGE_SYSTEM_ANTENNAS = 32

_SEARCH_DB = 120.0
_RAYLEIGH_ENTRIES = 2**19
_SUPPLIED_ENTRIES = 2**22
_MOST_INTERFERED = 4096
_WEAK_SETS = 12

Capacity = Callable[[float], float]
"""From the SNR of one user alone, SNR N / K, to nats per user and real dimension."""


class Limits(NamedTuple):
    """The least SNR in dB at which a rate fits the channel.

    Attributes:
        qam_db: with the QAM in use, or None where only the Gaussian-input figure is known.
        gaussian_db: with Gaussian input, at the same bits per channel use.
        method: "AWGN", "large-system", "ergodic Monte Carlo" or, on OFDM, "outage bound". With
            estimated CSI, ", perfect CSI" follows: the limit is then a true bound, but a loose one.
            With interferers, ", Gaussian interference" follows: their gains are known and their
            symbols are taken as noise, so only a receiver that detected those could do better.
    """

    qam_db: float | None
    gaussian_db: float
    method: str

    @property
    def limit_db(self) -> float:
        """The tighter of the two."""
        return self.gaussian_db if self.qam_db is None else self.qam_db


def limits(system: System, rate: float, target_fer: float = 0.1) -> Limits:
    """The limits for a code of this rate, used by every user.

    On OFDM, more than `target_fer` of the users' slots are lost below the limit. A flat link's long
    codewords see all of the fading, so its limit is the same for every target.
    """
    if not 0 < target_fer < 1:
        raise InputError(f"target_fer must be above 0 and below 1, not {target_fer}")
    if not 0 < rate < 1:
        raise InputError(f"the rate must be above 0 and below 1, not {rate}")
    nats = rate * bits_per_symbol(system.qam) / 2 * math.log(2)
    csi = "" if system.csi == "perfect" else ", perfect CSI"
    csi += ", Gaussian interference" * (interfered := system.impairments.interferers > 0)
    if system.grid is not None:
        found = outage_limits(system.model, system.qam, nats, target_fer, system.impairments)
        return Limits(*found, "outage bound" + csi)
    powers = _user_powers(system)
    if powers.min() == 0:
        raise InputError("a user has no gain, so no SNR carries its code; remove that user")

    def least_snr(*capacities: Capacity) -> float:
        return max(_solve(c, nats) for c in capacities) + 10 * math.log10(system.alpha)

    inputs = pam_information(system.qam), gaussian_information
    if system.is_awgn:
        return Limits(least_snr(inputs[0]), least_snr(inputs[1]), "AWGN")
    sets = _weak_sets(powers)
    if system.model.independent and system.antennas >= LARGE_SYSTEM_ANTENNAS and not interfered:
        qam_db, gaussian_db = (
            least_snr(*(_large_system(scalar, powers[users], system.antennas) for users in sets))
            for scalar in inputs
        )
        return Limits(qam_db, gaussian_db, "large-system" + csi)
    channels = _sample_channels(system)
    gaussian_db = least_snr(*(_ergodic(channels[:, :, users]) for users in sets))
    return Limits(None, gaussian_db, "ergodic Monte Carlo" + csi)


def awgn_bound(system: System, snr_db: Any) -> Any:
    """The exact uncoded Gray-QAM BER of a user with no interference and no fading.

    A user of mean gain p has the symbol SNR p SNR N / K; the result is the mean over the users,
    in the shape of `snr_db`.
    """
    from scipy.special import ndtr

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
    return np.asarray(system.model.mean_powers(), dtype=float)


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
    from scipy.optimize import brentq

    def surplus(decibels: float) -> float:
        return float(capacity(10 ** (decibels / 10))) - nats

    if not surplus(-_SEARCH_DB) < 0 < surplus(_SEARCH_DB):
        raise InputError(
            f"no SNR within {_SEARCH_DB:g} dB of 0 is the limit for this rate and channel; "
            "change the rate, or remove the weakest users"
        )
    return float(brentq(surplus, -_SEARCH_DB, _SEARCH_DB, xtol=1e-5))


def _large_system(scalar: Information, powers: np.ndarray, antennas: int) -> Capacity:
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


def _sample_channels(system: System) -> np.ndarray:
    """Realisations from a fixed seed: a limit is a property of the system, not of a run."""
    entries = system.antennas * system.users
    if system.impairments.interferers:
        count = int(np.clip(_RAYLEIGH_ENTRIES // entries, 4, _MOST_INTERFERED))
        return np.concatenate([*whitened_matrices(system.model, system.impairments, count, 1)])
    if isinstance(system.model, Rayleigh):
        return system.model.examples(max(1, _RAYLEIGH_ENTRIES // entries))
    return system.model.examples(max(64, _SUPPLIED_ENTRIES // entries)).astype(complex)


def _ergodic(channels: np.ndarray) -> Capacity:
    """E ln det(I + snr H^H H / N) / 2K."""
    count, antennas, users = channels.shape
    gains = np.linalg.svd(channels, compute_uv=False) ** 2 / antennas
    return lambda snr: float(np.log1p(snr * gains).sum()) / (2 * count * users)
