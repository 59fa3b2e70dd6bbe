"""Corrections to a file's gains: null subcarriers, UEs without coverage, and timing advance.

Ray tracers write absolute delays. Left in, they turn a UE's phase too fast across the pilots.
Gains are (drops, symbols, subcarriers, antennas, users), and times are in seconds.
"""

import logging
import math
import re
from pathlib import Path

import numpy as np

from chemp_jax.core.channels.stored_gains import (
    ADVANCED_MARK,
    aligned_zeros,
    subcarrier_correlation,
)
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import Grid
from chemp_jax.files.channels.plausibility import FFT_REMEDY, null_subcarriers, sample_of

# Wi-Fi's widest null around DC in one 80 MHz channel.
MAX_INTERPOLATED = 5

# 60 m of flight. A file whose median link starts sooner is taken as already aligned.
LATE_SECONDS = 200e-9

_LEAST_SUBCARRIERS = 12
_LEAST_CORRELATION = 0.8
_LAG = 4
_OVERSAMPLING = 16
# The earliest peak of a delay profile with this share of the highest is the first arrival.
_PEAK_SHARE = 0.1
_STORED_RUNS = ("results.json", "advice.json", "search.json", "runs/*/results.json")
_CHANNEL_ID = re.compile(rb'"channel_id": "(\w{16})"')


_log = logging.getLogger(__name__)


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


def apply_timing_advance(
    label: str, gains: np.ndarray, grid: Grid, choice: str, first_paths: np.ndarray | None = None
) -> np.ndarray | None:
    """Move each link's first arrival to zero delay, in place, and return the advances.

    `choice` is the flag's value. `first_paths` (drops, users) are known if the file holds paths.
    """
    spacing_hz = grid.spacing_khz * 1e3
    if choice == "off" or (choice == "auto" and not holds_time_of_flight(gains, spacing_hz)):
        return None
    if first_paths is not None and choice == "auto":
        known = first_paths[~np.isnan(first_paths)]
        if np.median(np.abs(known)) < LATE_SECONDS:
            return None
        if not np.ptp(known):  # A first delay that all users share belongs to the delay profile.
            _log.warning(
                f"{label}: every user's first path has the delay {known[0] * 1e9:.0f} ns, which "
                "makes channel estimation harder; --timing_advance on removes it"
            )
            return None
    seconds = (
        first_arrivals(gains, spacing_hz) if first_paths is None else np.nan_to_num(first_paths)
    )
    for drop, own in zip(gains, seconds, strict=True):
        ramps = np.exp(2j * np.pi * np.outer(grid.frequencies_hz, own))
        drop *= ramps.astype(np.complex64)[:, None]
    return seconds


def holds_time_of_flight(gains: np.ndarray, spacing_hz: float) -> bool:
    """Whether the median link's mean delay, less three RMS delay spreads, is late.

    A profile that starts at zero has a mean delay of about one spread. Both come from the
    correlation r(L) between subcarriers L apart, so they need not be resolved: the mean from the
    phase of r(1), and the spread from |r(4) / r(1)|, which measurement noise does not change.
    """
    if gains.shape[2] < _LEAST_SUBCARRIERS:
        return False
    sample = sample_of(gains)
    live = sample.any(axis=(1, 2, 3))
    near, far = (subcarrier_correlation(sample, lag)[live] for lag in (1, _LAG))
    decay = np.log(np.maximum(np.abs(near) / np.maximum(np.abs(far), 1e-12), 1))
    radians = np.abs(np.angle(near)) - 3 * np.sqrt(2 * decay / (_LAG**2 - 1))
    late = (radians > 2 * math.pi * spacing_hz * LATE_SECONDS) & (np.abs(near) > _LEAST_CORRELATION)
    return bool(2 * late.sum() > late.size)


def first_arrivals(gains: np.ndarray, spacing_hz: float) -> np.ndarray:
    """(drops, users): the earliest strong peak of each delay profile, as a base station finds."""
    count = gains.shape[2]
    size, window = _OVERSAMPLING * count, np.hanning(count + 2)[1:-1, None]
    found = np.zeros((len(gains), gains.shape[4]))
    for drop, user in np.ndindex(found.shape):
        # The transform of the summed autocorrelation oversamples all antennas' profiles at once.
        coarse = np.abs(np.fft.ifft(gains[drop, 0, :, :, user] * window, 2 * count, axis=0)) ** 2
        lags = np.fft.fft(coarse.sum(axis=1))[:count]
        profile = np.fft.irfft(lags, size)
        strongest = int(profile.argmax())
        # Delays wrap at 1 / spacing, so "earlier" means within a quarter of that.
        earlier = np.roll(profile, size // 4 - strongest)[: size // 4 + 2]
        peaks = (earlier[1:-1] >= earlier[:-2]) & (earlier[1:-1] >= earlier[2:])
        first = np.argmax(peaks & (earlier[1:-1] >= _PEAK_SHARE * profile[strongest]))
        found[drop, user] = (strongest + 1 + first) % size - size // 4
    return found / (size * spacing_hz)


def stored_choice(folder: Path) -> str | None:
    """Whether the run in this folder began with timing advance "on" or "off", if there is one."""
    for pattern in _STORED_RUNS:
        for file in folder.glob(pattern):
            with file.open("rb") as stream:
                if found := _CHANNEL_ID.search(stream.read(2**20)):
                    return "on" if found[1].decode().startswith(ADVANCED_MARK) else "off"
    return None
