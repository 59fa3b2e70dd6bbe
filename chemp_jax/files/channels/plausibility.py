"""Warnings about channels that can be simulated, but perhaps not as their owner intends."""

import logging

import numpy as np

from chemp_jax.files.channels.axes import Axes

WEAK_DB = 20
FFT_REMEDY = "if the file is in FFT order, give --subcarrier_order fft"

_WEAK_SHARE = 0.05
_MIN_NEIGHBOUR_CORRELATION = 0.5
_SAMPLED_ENTRIES = 2**20
# A jump exceeds the steps beside it by this factor, and is this share of a subcarrier's power.
_JUMP_OVER_NEIGHBOURS, _JUMP_OVER_POWER = 8.0, 0.02

_log = logging.getLogger(__name__)


def warn_of_real(label: str, axes: Axes, twin: str | None) -> None:
    """A real array may be half of a channel, or hold both halves along an axis."""
    remedy = "check that it is the channel"
    pairs = [axis for axis, length in enumerate(axes.shape) if length == 2]
    if twin:
        remedy = f"for both parts, give --channel_variable {twin}"
    elif pairs:
        names = [*axes.names[: pairs[-1]], "part", *axes.names[pairs[-1] + 1 :]]
        if not {"antenna", "user"} <= set(names):
            ordered = ["draw"] * (len(names) - 3) + ["antenna", "user"][: len(names) - 1]
            names = [*ordered[: pairs[-1]], "part", *ordered[pairs[-1] :]]
        remedy = (
            "if its axis of length 2 holds real and imaginary parts, name it part, as in "
            f"--axes {','.join(names)}"
        )
    _log.warning(f"{label} is real, so every gain has phase 0 or 180 degrees; {remedy}")


def warn_of_zeros(label: str, powers: np.ndarray, noun: str) -> None:
    """`powers` is (drops, users). A user without a channel loses half of its bits."""
    uncovered = powers == 0
    blank = uncovered.all(axis=1)
    effect = (
        "they are simulated, and set a floor under the error rate; --uncovered_users drop leaves "
        "them out"
    )
    if blank.any():
        _log.warning(f"{label}: {blank.sum()} of {len(blank)} {noun} are all zero; {effect}")
    if (rest := uncovered[~blank]).any():
        always = rest.all(axis=0).sum() == rest.any(axis=0).sum()
        _log.warning(
            f"{label}: {rest.any(axis=0).sum()} of {rest.shape[1]} users are all zero"
            f"{'' if always else f' in some {noun} ({rest.mean():.1%} of all links)'}; {effect}"
        )


def warn_of_spread(label: str, powers: np.ndarray) -> None:
    """SNR counts the mean power, so users far below it cannot decode."""
    live = powers[powers > 0]
    means = (means := powers.mean(axis=0))[means > 0]
    weak = np.mean(live < live.mean() * 10 ** (-WEAK_DB / 10))
    if weak > _WEAK_SHARE or spread_db(means) > WEAK_DB:
        _log.warning(
            f"{label}: the users' powers spread over {spread_db(live):.0f} dB, and SNR counts "
            "their mean, so the weak ones may never decode; --power_control full evens them out"
        )


def spread_db(powers: np.ndarray) -> float:
    """From the weakest that is not zero to the strongest."""
    return float(10 * (np.log10(powers.max()) - np.log10(powers[powers > 0].min())))


def sample_of(gains: np.ndarray) -> np.ndarray:
    """A view of some drops and users, spread over the file, that is quick to compute on."""
    users = max(_SAMPLED_ENTRIES // gains[0, ..., 0].size, 1)
    drops = max(_SAMPLED_ENTRIES // gains[0].size, 1)
    return gains[:: -(-len(gains) // drops), ..., :: -(-gains.shape[-1] // users)]


def warn_of_roughness(label: str, gains: np.ndarray) -> None:
    """A response is smooth along subcarriers and symbols; paths, users and drops are not."""
    sample = sample_of(gains)
    for axis, name in ((2, "subcarriers"), (1, "symbols")):
        along = np.moveaxis(sample, axis, 0)
        before, after = along[:-1], along[1:]
        energy = np.sum(np.abs(before) ** 2 + np.abs(after) ** 2, dtype=float) / 2
        # Each user's delay and Doppler turn its phase at a rate of its own.
        alike = np.abs(np.sum(before.conj() * after, axis=(0, 2, 3))).sum(dtype=float)
        if alike < _MIN_NEIGHBOUR_CORRELATION * energy:
            _log.warning(
                f"{label}: neighbouring {name} have a correlation of only {alike / energy:.2f}, "
                "too little for pilots; check --axes, and give --delays if the file holds paths"
            )


def null_subcarriers(gains: np.ndarray) -> np.ndarray:
    """Whether each subcarrier is zero throughout."""
    return np.logical_not(gains.any(axis=(0, 1, 3, 4)))


def warn_of_nulls(label: str, gains: np.ndarray) -> None:
    """Data sent on a guard or DC subcarrier is lost."""
    if (nulls := null_subcarriers(gains)).any():
        middle = len(nulls) // 2
        rotated = nulls[middle - 1 : middle + 2].sum() > 1 and not nulls[-1]
        _log.warning(
            f"{label}: {nulls.sum()} of {len(nulls)} subcarriers are zero throughout, as guard and "
            "DC subcarriers are, and data on them is lost at any SNR; --null_subcarriers drop "
            "leaves them out" + f", and {FFT_REMEDY} too" * bool(rotated)
        )


def warn_of_jump(label: str, gains: np.ndarray) -> None:
    """Warn of a jump in the frequency response.

    In FFT order the band's two ends meet in the middle, and the file's two ends are adjacent.
    """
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
            + (FFT_REMEDY if rotated else "save one contiguous band, in order of frequency")
        )
