"""Quantised LLR densities, and the tables that combine them at variable and check nodes.

A true LLR's sign is wrong with probability 1 / (1 + e^|L|), so a density is just the mass on each
of a few magnitudes. A magnitude off the grid is split between its neighbours so as to keep the
entropy or, in the tail, the Bhattacharyya parameter, which rules the last few errors. That makes a
coarse grid accurate. All arithmetic is on positive numbers, so float32 resolves tiny error rates.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.special import expit, logsumexp

from chemp_jax.core.modulation import pam_table, symbol_energy

_TAIL = 8.0
MAGNITUDES = np.r_[np.arange(0, _TAIL, 0.4), np.arange(_TAIL, 12, 0.8), 12:25:2.4, np.inf]
SIZE = len(MAGNITUDES)


def _entropy(magnitudes: np.ndarray) -> np.ndarray:
    finite = np.minimum(magnitudes, 1e3)
    return (np.log1p(np.exp(-finite)) + finite * expit(-finite)) / np.log(2)


def _bhattacharyya(magnitudes: np.ndarray) -> np.ndarray:
    return 1 / np.cosh(np.minimum(magnitudes, 1e3) / 2)


# The mean of each of these under a density is the quantity named.
ERROR_RATE = expit(-MAGNITUDES)
ENTROPY = _entropy(MAGNITUDES)
BHATTACHARYYA = _bhattacharyya(MAGNITUDES)
MMSE = BHATTACHARYYA**2

NOTHING_KNOWN = np.eye(SIZE)[0]
CERTAIN = np.eye(SIZE)[-1]

LOWEST_DB, HIGHEST_DB, _STEP_DB = -30.0, 45.0, 0.1
_SNR_DB = np.arange(LOWEST_DB, HIGHEST_DB + _STEP_DB / 2, _STEP_DB)


def entropy(density: np.ndarray) -> np.ndarray:
    """What a message of this density leaves unknown of its bit."""
    return np.asarray(density @ ENTROPY)


def quantise(magnitudes: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Densities (..., SIZE) from point masses along the last axis."""
    lower = np.clip(np.searchsorted(MAGNITUDES, magnitudes, side="right") - 1, 0, SIZE - 2)

    def lower_share(kept: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        on_grid = kept(MAGNITUDES)
        return (kept(magnitudes) - on_grid[lower + 1]) / (on_grid[lower] - on_grid[lower + 1])

    share = np.where(magnitudes < _TAIL, lower_share(_entropy), lower_share(_bhattacharyya))
    share = np.clip(share, 0, 1)
    rows = np.arange(lower[..., 0].size).reshape(*lower.shape[:-1], 1)
    slots, length = (rows * SIZE + lower).ravel(), rows.size * SIZE
    total = np.bincount(slots, (masses * share).ravel(), length)
    total += np.bincount(slots + 1, (masses * (1 - share)).ravel(), length)
    return total.reshape(*lower.shape[:-1], SIZE)


@cache
def node_tables() -> tuple[np.ndarray, np.ndarray]:
    """At [i, j], the density that magnitudes i and j give: at a variable node, and at a check."""
    finite = np.minimum(MAGNITUDES, 200.0)
    first, second = finite[:, None], finite[None, :]
    differ = expit(-first) * expit(second) + expit(first) * expit(-second)
    variable = quantise(
        np.stack([first + second, np.abs(first - second)], axis=-1),
        np.stack([1 - differ, differ], axis=-1),
    )
    check = quantise(np.abs(np.log((1 - differ) / differ))[..., None], np.ones(1))
    return variable, check


@cache
def _demapper_table(qam: int) -> np.ndarray:
    """The density of the Gray demapper's LLRs, over all bit levels, at each tabulated SNR."""
    return level_tables(qam).mean(axis=0)


@cache
def level_tables(qam: int) -> np.ndarray:
    """The density at each bit level and tabulated SNR: (levels, SNRs, SIZE)."""
    levels, labels = pam_table(qam)
    points = np.outer(10 ** (_SNR_DB / 20), levels / np.sqrt(symbol_energy(qam) / 2))
    # By symmetry the positive half is enough.
    received = np.outer(points.max(axis=1) + 7, (np.arange(600) + 0.5) / 600)
    scores = -((received[None] - points.T[:, :, None]) ** 2) / 2
    masses = np.exp(scores).sum(axis=0)
    masses /= masses.sum(axis=1, keepdims=True)
    llrs = (logsumexp(scores[bit == 0], 0) - logsumexp(scores[bit == 1], 0) for bit in labels.T)
    return np.array([quantise(np.abs(llr), masses) for llr in llrs])


def between_rows(table: Any, position: Any) -> Any:
    """Linear interpolation at fractional row numbers, in NumPy or JAX."""
    row = position.astype(int).clip(0, len(table) - 2)
    share = (position - row)[..., None]
    return (1 - share) * table[row] + share * table[row + 1]


def demapper_density(qam: int, snr_db: ArrayLike) -> Array:
    """The LLR density (..., SIZE) of this QAM on a Gaussian channel; differentiable in the SNR."""
    position = (jnp.clip(snr_db, LOWEST_DB, HIGHEST_DB) - LOWEST_DB) / _STEP_DB
    return between_rows(jnp.asarray(_demapper_table(qam)), position)


def demapper_mean(qam: int, snr_db: np.ndarray | float, quantity: np.ndarray) -> np.ndarray:
    """The mean of a quantity such as ENTROPY under `demapper_density`, in NumPy."""
    return np.interp(snr_db, _SNR_DB, _demapper_table(qam) @ quantity)


def demapper_snr_db(qam: int, left: np.ndarray) -> np.ndarray:
    """The SNR at which the demapper leaves this mean entropy in a bit."""
    return np.interp(-left, -(_demapper_table(qam) @ ENTROPY), _SNR_DB)


def level_information(qam: int, snr_db: np.ndarray) -> np.ndarray:
    """The information in the demapper's LLRs at each bit level: (levels, *snr_db.shape)."""
    return np.array([1 - np.interp(snr_db, _SNR_DB, row) for row in level_tables(qam) @ ENTROPY])


def posterior_mmse(qam: int, snr_db: float, prior_snr: float) -> float:
    """The MMSE of a bit, given the demapper's LLR and a Gaussian prior of this linear SNR."""
    prior_db = 10 * np.log10(max(prior_snr, 1e-30))
    prior = np.array([np.interp(prior_db, _SNR_DB, mass) for mass in _demapper_table(4).T])
    prior = NOTHING_KNOWN if prior_db < LOWEST_DB else prior
    return float(demapper_mean(qam, snr_db, node_tables()[0] @ MMSE @ prior))
