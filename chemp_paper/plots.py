"""The shapes of figure that the paper uses."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from chemp_jax.files.figures import figure, series_style
from chemp_jax.simulation.curves import plot_runs
from chemp_paper.claims import Measured
from chemp_paper.context import Runs

Curve = Mapping[float, Measured | None]


def printed_note(config: dict[str, Any]) -> str:
    """What a label adds for MPD with the paper's forms, or a rival with the paper's estimate."""
    if config["csi"] == "paper":
        return ", paper's estimate"
    return ", as printed" if config.get("as_printed") else ""


def plot_ber(stem: Path, runs: Runs, label: Callable[[dict[str, Any]], str]) -> None:
    """BER against SNR, with each run labelled from its config."""
    labels = [label(run.config) + printed_note(run.config) for run in runs.values()]
    plot_runs(stem, list(runs.values()), labels)


def plot_curves(
    stem: Path,
    curves: Mapping[str, Curve],
    labels: tuple[str, str, str],
    references: Mapping[str, Mapping[float, float]],
    log_y: bool = False,
    log_x_ticks: Sequence[int] = (),
) -> None:
    """Estimates with their intervals, over dotted references. `labels` are x, y and the title."""
    longest = max(map(len, curves.values()))
    with figure(stem, (3.5, 2.9 + 0.15 * ((len(curves) + len(references) + 1) // 2))) as drawn:
        axes, floor = drawn.subplots(), 0 if log_y else -math.inf
        for index, (name, curve) in enumerate(curves.items()):
            known = {x: e for x, e in sorted(curve.items()) if e and floor < e.value < math.inf}
            style = series_style(index)
            if name.endswith(("as printed", "paper's estimate")) and len(curve) < longest:
                style["linestyle"] = ""  # Too few points to join.
            if floors := [f"{x:g}" for x, e in sorted(curve.items()) if e and e.value == math.inf]:
                name += f" (floor at {', '.join(floors)})"
            values, lows, highs = ([e[part] for e in known.values()] for part in range(3))
            axes.plot(list(known), values, label=name, **style)
            axes.vlines(list(known), lows, highs, color=style["color"], linewidth=0.8, zorder=3)
        for index, (name, line) in enumerate(references.items()):
            dashes = (0, (1, 1.5 + 2 * index))
            axes.plot(*zip(*sorted(line.items()), strict=True), "k", linestyle=dashes, label=name)
        if log_y:
            axes.set_yscale("log")
        if log_x_ticks:
            axes.set_xscale("log")
            axes.set_xticks(log_x_ticks, list(map(str, log_x_ticks)))
            axes.minorticks_off()
        axes.set(xlabel=labels[0], ylabel=labels[1], title=labels[2])
        drawn.legend(loc="outside lower center", ncols=2, handlelength=3, columnspacing=1)
