"""One figure of a channel: its users' powers, its conditioning, its delays and its ageing."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from chemp_jax.core.analysis.channel_summary import Inspection
from chemp_jax.core.grid import Grid
from chemp_jax.files.figures import figure, plain, series_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEPTH_DB = 40
# The transform's window spreads a path at zero delay over this many steps before it. That power is
# drawn at zero, unless more than the share lies earlier still, and so truly has negative delays.
_LEAKAGE_STEPS, _EARLY_SHARE = 2, 0.01


def plot_channel(stem: Path, found: Inspection, grid: Grid | None, title: str) -> None:
    """Write `stem` as PNG and PDF, with a panel for each axis that the realisations have."""
    measured = found.statistics
    profile, ageing = measured.delay_profile, measured.time_correlation
    count = 2 + (profile is not None) + (ageing is not None)
    rows, columns = (2, 2) if count == 4 else (1, count)
    with figure(stem, (7.2, 2.5 * rows)) as drawn:
        drawn.suptitle(plain(title))
        panels = iter(drawn.subplots(rows, columns, squeeze=False).ravel())
        axes = next(panels)
        _ranked(axes, np.sort(measured.powers)[:, ::-1], "median, and 10 to 90%")
        axes.set(xlabel="user, strongest first", ylabel="power in a realisation (dB)")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -1), max(high, 1))
        axes.legend()

        axes = next(panels)
        _ranked(axes, measured.eigenvalues, "this channel")
        reference = _decibels(np.median(found.rayleigh_eigenvalues, axis=0))
        style = series_style(1) | {"marker": ""}
        axes.plot(1 + np.arange(len(reference)), reference, label="i.i.d. Rayleigh", **style)
        axes.set(xlabel="eigenvalue of $H^H H$, largest first", ylabel="at equal powers (dB)")
        axes.legend()

        if grid is not None and profile is not None:
            _delays(next(panels), profile, grid)
        if ageing is not None:
            axes = next(panels)
            axes.plot(ageing, **series_style(0))
            axes.set(xlabel="symbol", ylabel="correlation with symbol 0")
            axes.ticklabel_format(useOffset=False)


def _ranked(axes: "Axes", values: np.ndarray, label: str) -> None:
    low, median, high = _decibels(np.quantile(values, (0.1, 0.5, 0.9), axis=0))
    ranks, style = 1 + np.arange(len(median)), series_style(0)
    axes.fill_between(ranks, low, high, color=style["color"], alpha=0.2, linewidth=0)
    axes.plot(ranks, median, label=label, markevery=max(1, len(ranks) // 16), **style)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _delays(axes: "Axes", profile: np.ndarray, grid: Grid) -> None:
    microseconds = np.fft.fftshift(np.fft.fftfreq(len(profile), grid.spacing_khz / 1e3))
    zero = len(profile) // 2
    if profile[: max(zero - _LEAKAGE_STEPS, 0)].sum() < _EARLY_SHARE:
        profile = np.r_[profile[: zero + 1].sum(), profile[zero + 1 :]]
        microseconds = microseconds[zero:]
    levels = 10 * np.log10(np.maximum(profile / profile.max(), 1e-12))
    seen = np.flatnonzero(levels > -_DEPTH_DB)
    shown = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    style: dict[str, Any] = series_style(0) | {"marker": ""}
    axes.plot(microseconds[shown], levels[shown], **style)
    label = f"delay (\u00b5s), in steps of {microseconds[1] - microseconds[0]:.2g}"
    axes.set(xlabel=label, ylabel="mean power (dB)", ylim=(-_DEPTH_DB, 2))


def _decibels(values: np.ndarray) -> np.ndarray:
    """The values in dB, with NaN, which plots as a gap, for a user without coverage."""
    return 10 * np.log10(np.where(values > 0, values, np.nan))
