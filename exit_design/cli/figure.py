"""Drawing an EXIT chart."""

from pathlib import Path

import numpy as np

from chemp_jax.files.figures import figure, plain, series_style
from exit_design.curves.meter import ExitPoints
from exit_design.evolution.tunnel import Chart

CHART_FILES = ("chart.png", "chart.pdf")


def draw_chart(
    folder: Path,
    title: str,
    chart: Chart,
    detector: np.ndarray | ExitPoints | None = None,
    large_system: np.ndarray | None = None,
) -> list[Path]:
    """Write CHART_FILES. Curves that are not measured points lie on the chart's grid."""
    with figure(folder / "chart", size=(3.5, 4.7)) as drawn:
        axes, below = drawn.subplots(2, sharex=True, height_ratios=(3.4, 1))
        marked = {"markevery": 25}
        axes.plot(*chart.trajectory.T, color="0.45", linewidth=0.5, label="trajectory")
        axes.plot(
            chart.grid,
            chart.combined,
            **series_style(0),
            **marked,
            label="detector and variable nodes",
        )
        axes.plot(chart.check, chart.grid, **series_style(1), **marked, label="check nodes")
        if isinstance(detector, ExitPoints):
            axes.plot(detector.prior, detector.extrinsic, **series_style(2), label="detector")
            axes.plot(detector.prior, detector.plain, **series_style(3), label="detector, plain")
        elif detector is not None:
            axes.plot(chart.grid, detector, **series_style(2), **marked, label="detector")
        if large_system is not None:
            axes.plot(chart.grid, large_system, ":", color="black", label="state evolution")
        axes.set(xlim=(0, 1), ylim=(0, 1), ylabel="extrinsic information $I_E$ (bits)")
        axes.set_title(plain(title), wrap=True)
        # A matched code's tunnel is too narrow to see in the upper panel.
        width = chart.combined - np.interp(chart.grid, chart.check, chart.grid)
        below.axhline(0, color="black", linewidth=0.6)
        below.plot(chart.grid, width, color=series_style(0)["color"])
        below.set(xlabel="prior information $I_A$ (bits)", ylabel="tunnel width")
        top = max(1.5 * width[len(width) // 10 :].max(), 0.01)
        below.set_ylim(min(1.2 * width.min(), -0.1 * top), top)
        drawn.legend(loc="outside lower center", ncols=2, columnspacing=1.0)
    return [folder / name for name in CHART_FILES]
