"""The EXIT chart of a profile on a detector: its curves, and their figure."""

from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.files.figures import figure, plain, series_style
from exit_design.curve import TransferCurve
from exit_design.exit_analysis import GaussianDetector, check_entropy, combined_curve, trajectory
from exit_design.information import information, snr_for_information
from exit_design.measure import ExitPoints
from exit_design.threshold_search import TARGET_BER

CHART_FILES = ("chart.png", "chart.pdf")

_GRID = np.linspace(0, 1, 201)
_MOST_TURNS = 2000


class Chart(NamedTuple):
    """Informations in bits. I_A comes from the checks, and I_E goes to them.

    Attributes:
        grid: from 0 to 1.
        combined: I_E of the detector and variable nodes (CMVLD) at I_A = grid.
        check: I_A of the check nodes at I_E = grid.
        trajectory: (I_A, I_E) corners of the decoder's staircase, one detector step per iteration.
        converged: whether the staircase reaches the target BER.
    """

    grid: np.ndarray
    combined: np.ndarray
    check: np.ndarray
    trajectory: np.ndarray
    converged: bool

    @property
    def iterations(self) -> int:
        """The staircase's steps."""
        return len(self.trajectory) // 2


def exit_chart(
    profile: Profile,
    curve: TransferCurve,
    snr_db: float,
    iterations: int | None = None,
    target_ber: float = TARGET_BER,
) -> Chart:
    """The chart at one SNR, under the Gaussian approximation; of the weakest users if unequal."""
    detector = GaussianDetector(curve, snr_db)
    corners, converged = [(0.0, 0.0)], False
    for turn in islice(trajectory(profile, detector), iterations or _MOST_TURNS):
        corners += [(corners[-1][0], turn.to_checks), (turn.from_checks, turn.to_checks)]
        if converged := bool(turn.error_rate <= target_ber):
            break
    check = 1 - check_entropy(1 - _GRID, profile.check_edges)
    combined = combined_curve(profile, detector, _GRID)
    return Chart(_GRID, combined, check, np.array(corners), converged)


def detector_curve(curve: TransferCurve, snr_db: float, prior: np.ndarray = _GRID) -> np.ndarray:
    """The detector's extrinsic information under Gaussian priors of these informations."""
    return information(GaussianDetector(curve, snr_db).settled(snr_for_information(prior), {1: 1}))


def draw_chart(
    folder: Path,
    title: str,
    chart: Chart,
    detector: np.ndarray | ExitPoints,
    large_system: np.ndarray | None = None,
) -> list[Path]:
    """Write CHART_FILES. Curves that are not measured points lie on the chart's grid."""
    with figure(folder / "chart", size=(3.5, 4.7)) as drawn:
        axes, below = drawn.subplots(2, sharex=True, height_ratios=(3.4, 1))
        marked = {"markevery": 25}
        axes.plot(*chart.trajectory.T, color="0.45", linewidth=0.5, label="trajectory")
        axes.plot(chart.grid, chart.combined, **series_style(0), **marked, label="CMVLD")
        axes.plot(chart.check, chart.grid, **series_style(1), **marked, label="check nodes")
        if isinstance(detector, ExitPoints):
            axes.plot(detector.prior, detector.extrinsic, **series_style(2), label="detector")
            axes.plot(detector.prior, detector.plain, **series_style(3), label="detector, plain")
        else:
            axes.plot(chart.grid, detector, **series_style(2), **marked, label="detector")
        if large_system is not None:
            axes.plot(chart.grid, large_system, ":", color="black", label="state evolution")
        axes.set(xlim=(0, 1), ylim=(0, 1), ylabel="extrinsic information $I_E$ (bits)")
        axes.set_title(plain(title), wrap=True)
        # A matched tunnel is too narrow to see above.
        width = chart.combined - np.interp(chart.grid, chart.check, chart.grid)
        below.axhline(0, color="black", linewidth=0.6)
        below.plot(chart.grid, width, color=series_style(0)["color"])
        below.set(xlabel="prior information $I_A$ (bits)", ylabel="tunnel width")
        top = max(1.5 * width[len(width) // 10 :].max(), 0.01)
        below.set_ylim(min(1.2 * width.min(), -0.1 * top), top)
        drawn.legend(loc="outside lower center", ncols=3, columnspacing=1.0)
    return [folder / name for name in CHART_FILES]
