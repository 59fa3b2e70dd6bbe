"""Mending what FFTs, measurements and ray tracers leave: nulls, and UEs without coverage.

Gains are (drops, symbols, subcarriers, antennas, users).
"""

import numpy as np

from chemp_jax.core.channels.stored_gains import aligned_zeros
from chemp_jax.core.errors import InputError
from chemp_jax.files.channels.plausibility import FFT_REMEDY, null_subcarriers

# Wi-Fi's widest null around DC in one 80 MHz channel.
MAX_INTERPOLATED = 5


def without_nulls(label: str, gains: np.ndarray) -> tuple[np.ndarray, str]:
    """The band between the guards, and what was done. Inner nulls such as DC are interpolated.

    Cutting those out would leave a step in each user's phase, which no real channel has.
    """
    used = np.flatnonzero(~null_subcarriers(gains))
    if len(used) in (0, gains.shape[2]):
        return gains, ""
    if (widest := np.diff(used).max(initial=1) - 1) > MAX_INTERPOLATED:
        raise InputError(
            f"{label} has {widest} adjacent null subcarriers inside its band, too many to "
            f"interpolate; {FFT_REMEDY}, or else save one side of the gap"
        )
    band = aligned_zeros((*gains.shape[:2], used[-1] + 1 - used[0], *gains.shape[3:]))
    band[...] = gains[:, :, used[0] : used[-1] + 1]
    used -= used[0]
    gaps = np.flatnonzero(np.diff(used) > 1)
    for drop in band:
        # A user's mean delay turns its phase too fast for a straight line between the two sides.
        slope = np.angle(np.einsum("sfnk,sfnk->k", drop[:, :-1].conj(), drop[:, 1:], dtype=complex))
        for low, high in zip(used[gaps], used[gaps + 1], strict=True):
            for null in range(low + 1, high):
                drop[:, null] = sum(
                    (1 - abs(null - side) / (high - low))
                    * np.exp(1j * slope * (null - side))
                    * drop[:, side]
                    for side in (low, high)
                )
    guards, inner = gains.shape[2] - band.shape[2], band.shape[2] - len(used)
    return band, f"{guards} null subcarriers at the edges left out, and {inner} inside interpolated"


def covered(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The drops and users to keep so that no link is zero, from `powers` (drops, users).

    Where a user has coverage in only some drops, either those users or those drops go, whichever
    keeps more links.
    """
    live = powers > 0
    drops, users = np.flatnonzero(live.any(axis=1)), np.flatnonzero(live.any(axis=0))
    live = live[np.ix_(drops, users)]
    choices = (drops, users[live.all(axis=0)]), (drops[live.all(axis=1)], users)
    return max(choices, key=lambda kept: len(kept[0]) * len(kept[1]))


def only(gains: np.ndarray, drops: np.ndarray, users: np.ndarray) -> np.ndarray:
    """A copy of these drops and users."""
    kept = aligned_zeros((len(drops), *gains.shape[1:-1], len(users)))
    for target, drop in zip(kept, drops, strict=True):
        target[...] = gains[drop][..., users]
    return kept
