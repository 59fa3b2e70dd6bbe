"""Mending what FFTs, measurements and ray tracers leave: order, nulls, and UEs without coverage.

Gains are (drops, symbols, subcarriers, antennas, users).
"""

import logging

import numpy as np

from chemp_jax.core.channels.stored_gains import aligned_zeros
from chemp_jax.core.errors import InputError
from chemp_jax.files.channels.plausibility import sample_of

# Wi-Fi's widest null around DC in one 80 MHz channel.
MAX_INTERPOLATED = 5

# A jump exceeds the steps beside it by this factor, and is this share of a subcarrier's power.
_JUMP_OVER_NEIGHBOURS, _JUMP_OVER_POWER = 8.0, 0.02
_FFT_REMEDY = "if the file is in FFT order, give --subcarrier_order fft"


_log = logging.getLogger(__name__)


def null_subcarriers(gains: np.ndarray) -> np.ndarray:
    """Whether each subcarrier is zero throughout."""
    return np.logical_not(gains.any(axis=(0, 1, 3, 4)))


def undo_fft_order(gains: np.ndarray) -> None:
    """Put the subcarriers in ascending order of frequency, in place."""
    for drop in gains:
        drop[...] = np.fft.fftshift(drop, axes=1)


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
            f"interpolate; {_FFT_REMEDY}, or else save one side of the gap"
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


def warn_of_nulls(label: str, gains: np.ndarray) -> None:
    """Data sent on a guard or DC subcarrier is lost."""
    if (nulls := null_subcarriers(gains)).any():
        middle = len(nulls) // 2
        rotated = nulls[middle - 1 : middle + 2].sum() > 1 and not nulls[-1]
        _log.warning(
            f"{label}: {nulls.sum()} of {len(nulls)} subcarriers are zero throughout, as guard and "
            "DC subcarriers are, and data on them is lost at any SNR; --null_subcarriers drop "
            "leaves them out" + f", and {_FFT_REMEDY} too" * bool(rotated)
        )


def warn_of_jump(label: str, gains: np.ndarray) -> None:
    """In FFT order the band's two ends meet in the middle, and the file's two ends are adjacent."""
    used = np.flatnonzero(~null_subcarriers(sample := sample_of(gains)))
    if len(used) < 6:
        return
    sample = sample[:, :, used]
    steps = np.sum(np.abs(np.roll(sample, -1, 2) - sample) ** 2, axis=(0, 1, 3, 4), dtype=float)
    # A step across nulls is that much longer.
    inner = steps[:-1] / np.minimum(np.diff(used), 2) ** 2
    at = int(inner[1:-1].argmax()) + 1
    power = np.sum(np.abs(sample) ** 2, dtype=float) / len(used)
    beside = max(inner[at - 1], inner[at + 1])
    if inner[at] > max(_JUMP_OVER_NEIGHBOURS * beside, _JUMP_OVER_POWER * power):
        rotated = used[at] < (gains.shape[2] + 1) // 2 <= used[at + 1] and steps[-1] < steps[at]
        _log.warning(
            f"{label}: the response jumps between subcarriers {used[at]} and {used[at + 1]}, "
            "which inflates the delay spread and spoils the channel estimates; "
            + (_FFT_REMEDY if rotated else "save one contiguous band, in order of frequency")
        )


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
    """A copy of these drops and users of (drops, symbols, subcarriers, antennas, users)."""
    kept = aligned_zeros((len(drops), *gains.shape[1:-1], len(users)))
    for target, drop in zip(kept, drops, strict=True):
        target[...] = gains[drop][..., users]
    return kept
