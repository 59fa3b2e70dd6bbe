"""Removing each UE's time of flight from a file's responses, as a cell's timing advance does.

Ray tracers write absolute delays. Left in, they turn a UE's phase too fast across the pilots.
Gains are (drops, symbols, subcarriers, antennas, users), and times are in seconds.
"""

import logging
import math
import re
from pathlib import Path

import numpy as np

from chemp_jax.core.channels.stored_gains import ADVANCED_MARK, subcarrier_correlation
from chemp_jax.core.grid import Grid
from chemp_jax.files.channels.plausibility import sample_of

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
        if not np.ptp(known):  # That is a profile which its author wrote, not a distance.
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
