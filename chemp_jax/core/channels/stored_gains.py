"""Arrays (drops, symbols, subcarriers, antennas, users) too large to copy or to square whole."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from chemp_jax.core.errors import InputError

Places = Sequence[int] | np.ndarray | slice

# Starts the digest of gains that were given a timing advance, so that a stored run shows it.
ADVANCED_MARK = "ta"

_ALIGNMENT = 64
_STEP = 2**19


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.complex64) -> np.ndarray:
    """Zeros that JAX's CPU backend takes as an argument without copying them."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def unit_scale(peak: float) -> float:
    """The power of two that brings `peak` near to 1. Scaling by it is exact."""
    return 2.0 ** -max(math.frexp(peak)[1], -1000)


def user_powers(gains: np.ndarray) -> np.ndarray:
    """Each user's mean |h|^2 in each drop, (drops, users), in double precision."""
    drops, users = len(gains), gains.shape[-1]
    parts = gains.reshape(drops, -1, users).view(gains.real.dtype)
    rows = min(max(_STEP // users, 1), parts.shape[1])
    batch = max(_STEP // (rows * users), 1)
    sums = np.zeros((drops, 2 * users))
    for first in range(0, drops, batch):
        for row in range(0, parts.shape[1], rows):
            block = parts[first : first + batch, row : row + rows].astype(float)
            sums[first : first + batch] += np.einsum("dru,dru->du", block, block)
    return (sums[:, ::2] + sums[:, 1::2]) / parts.shape[1]


def served_powers(powers: np.ndarray, users: int) -> np.ndarray:
    """Each served user's mean |h|^2, from `user_powers`. Users picked at random are all alike."""
    means = powers.mean(0) if users == powers.shape[1] else np.full(users, powers.mean())
    return means.astype(np.float32)


def normalise(gains: np.ndarray, powers: np.ndarray, each_user: bool = False) -> None:
    """Scale in place to a mean |h|^2 of 1: the whole, or each user in each drop. Zeros stay."""
    targets = np.where(powers > 0, powers, 1) if each_user else np.full((1, 1), powers.mean())
    factors = np.repeat(targets**-0.5, 2 if each_user else 1, axis=1)
    parts = gains.view(gains.real.dtype)
    np.multiply(parts, factors[:, None, None, None, :], out=parts, casting="same_kind")


def subcarrier_correlation(gains: np.ndarray, lag: int) -> np.ndarray:
    """The correlation coefficient of subcarriers `lag` apart, for each link: (drops, users)."""

    def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("dsfnk,dsfnk->dk", left.conj(), right, dtype=complex)

    lower, upper = gains[:, :, :-lag], gains[:, :, lag:]
    energy = np.sqrt(inner(lower, lower).real * inner(upper, upper).real)
    return inner(lower, upper) / np.where(energy > 0, energy, 1)


def chosen_places(count: int, places: Places) -> np.ndarray:
    """These places among `count` drops: at least one, and none twice."""
    try:
        chosen = np.arange(count)[places if isinstance(places, slice) else np.asarray(places)]
    except IndexError:
        chosen = np.empty(0, int)
    if chosen.ndim != 1 or not 0 < len(chosen) == len(np.unique(chosen)):
        raise InputError(f"a subset takes at least one of drops 0 to {count - 1}, and none twice")
    return chosen


def subset_digest(digest: str, drops: np.ndarray) -> str:
    """The digest of these drops of an array, without reading it again."""
    mark = ADVANCED_MARK * digest.startswith(ADVANCED_MARK)
    return mark + hashlib.sha256(digest.encode() + drops.astype("<i4").tobytes()).hexdigest()


def digest_of(gains: np.ndarray) -> str:
    """The SHA-256 of the shape and the gains."""
    digest = hashlib.sha256(repr(gains.shape).encode())
    digest.update(gains.data)
    return digest.hexdigest()
