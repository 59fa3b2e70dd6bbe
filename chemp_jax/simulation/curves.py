"""Error-rate and throughput plots of saved or fresh results."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from chemp_jax.files.figures import Style, figure, key_of_series, plain, wrapped
from chemp_jax.simulation.labels import TITLE_KEYS, curves_of, describe
from chemp_jax.simulation.point import Point
from chemp_jax.simulation.results import Results

Curves = list[tuple[list[Point], Style]]


def plot_runs(
    stem: Path,
    runs: Sequence[Results],
    labels: Sequence[str] = ("",),
    *,
    metric: str = "ber",
    axis: str = "snr",
    thresholds: Sequence[float | None] = (),
) -> list[Path]:
    """Draw "ber", "fer" or "throughput" against "snr" or "ebn0", with intervals and limits.

    `thresholds` are SNRs to mark, one per run.
    """
    series = [_series_of(run) for run in runs]
    styles, legend = key_of_series(list(zip(labels, map(list, series), strict=True)))
    legend = [(wrapped(label or "simulated"), style) for label, style in legend]
    lines = sum(label.count("\n") + 1 for label, _ in legend)
    columns = 2 if max(len(label) for label, _ in legend) < 26 else 1
    with figure(stem, (3.5, 2.9 + 0.15 * math.ceil((lines + 2) / columns))) as drawn:
        axes = drawn.subplots()
        curves = [
            (points[name], style)
            for points, own in zip(series, styles, strict=True)
            for name, style in own.items()
        ]
        handles = [axes.plot([], [], label=label, **style)[0] for label, style in legend]
        if metric == "throughput":
            handles += _draw_throughput(axes, curves, {r.config["peak_mbps"] for r in runs}, axis)
        else:
            name = "BLER" if metric == "fer" and all(r.is_pusch for r in runs) else metric.upper()
            axes.set_ylabel(f"{name}, with 95% interval")
            handles += _draw_error_rates(axes, curves, metric, axis)
            handles += _draw_thresholds(axes, thresholds, styles)
            handles += _draw_targets(axes, runs, metric, axis)
            handles += _draw_references(axes, runs, metric, axis)
        axes.set_xlabel("SNR per receive antenna (dB)" if axis == "snr" else "$E_b/N_0$ (dB)")
        shared = [k for k in TITLE_KEYS if len({str(run.config.get(k)) for run in runs}) == 1]
        one_channel = len({run.config.get("channel") for run in runs}) == 1
        config = runs[0].config if one_channel else runs[0].config | {"channel": None}
        axes.set_title(plain(describe(config, shared)), wrap=True)
        drawn.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=3)
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]


def _series_of(run: Results) -> dict[str, list[Point]]:
    """The points by curve. On AWGN there is nothing to detect, so a lone detector has no name."""
    curves = curves_of(run)
    if run.config.get("channel") == "awgn" and len(curves) == 1 and not run.config.get("receiver"):
        return {"": list(run.points)}
    return curves


def _draw_throughput(axes: Any, curves: Curves, peaks: set[float], axis: str) -> list[Any]:
    for points, style in curves:
        names = f"{axis}_db", "throughput_mbps", "throughput_low_mbps", "throughput_high_mbps"
        x, mbps, low, high = ([getattr(point, name) for point in points] for name in names)
        axes.vlines(x, low, high, color=style["color"], linewidth=0.8, zorder=3)
        axes.plot(x, mbps, **style)
    axes.set_ylabel("Mbit/s, with 95% interval")
    lines = [axes.axhline(peak, color="black", linestyle=":", label="peak") for peak in peaks]
    axes.set_ylim(bottom=0)
    return lines[:1]


def _draw_error_rates(axes: Any, curves: Curves, metric: str, axis: str) -> list[Any]:
    axes.set_yscale("log")
    lowest = min(_draw_series(axes, points, metric, axis, style) for points, style in curves)
    every = [point for points, _ in curves for point in points]
    highest = max(getattr(point, f"{metric}_high") for point in every)
    top = min(1.2, 10 ** math.ceil(math.log10(1.3 * highest)))
    axes.set_ylim(min(10 ** math.floor(math.log10(lowest / 1.5)), top / 12), top)
    if any(getattr(point, metric) == 0 for point in every):
        return [*axes.plot([], [], "kv", label="no errors: upper bound")]
    return []


def _draw_series(
    axes: Any, points: list[Point], metric: str, axis: str, style: dict[str, Any]
) -> float:
    """Returns the lowest value drawn."""
    names = (f"{axis}_db", metric, f"{metric}_low", f"{metric}_high")
    rows = [[getattr(point, name) for name in names] for point in points]
    seen, clean = [row for row in rows if row[1]], [row for row in rows if not row[1]]
    x, rate, low, high = ([row[column] for row in seen] for column in range(4))
    axes.vlines(x, low, high, color=style["color"], linewidth=0.8, zorder=3)
    axes.plot(x, rate, **style)
    axes.plot([row[0] for row in clean], [row[3] for row in clean], "v", color=style["color"])
    lowest = min([*rate, *(row[3] for row in clean)])
    # Where uncoded errors end, a faint line leaves the plot towards the zero that was seen. From
    # a coded point it would suggest rates that its frames cannot show.
    for before, after in pairwise(points):
        if before.bit_errors and not after.bit_errors and after.mean_iterations is None:
            trials = after.bits if metric == "ber" else after.frames
            ends = [getattr(point, names[0]) for point in (before, after)]
            faint = {"color": style["color"], "linestyle": style["linestyle"], "alpha": 0.45}
            axes.plot(ends, [getattr(before, metric), 0.1 / trials], **faint)
            lowest = min(lowest, 50 / trials)
    return lowest


def _draw_thresholds(
    axes: Any, thresholds: Sequence[float | None], styles: list[dict[str, Style]]
) -> list[Any]:
    """A thin vertical line per run, with the run's marker on top."""
    for snr_db, own in zip(thresholds, styles, strict=False):
        if snr_db is not None:
            style = next(iter(own.values())) | {"linewidth": 0.5, "markevery": [1]}
            axes.axvline(snr_db, **style, clip_on=False)
    if not thresholds:
        return []
    return [*axes.plot([], [], "|", color="0.4", markersize=9, label="predicted")]


def _draw_targets(axes: Any, runs: Sequence[Results], metric: str, axis: str) -> list[Any]:
    """Each SNR that a search found and bounded, with its interval."""
    handles = []
    for run in runs:
        for found in run.targets:
            ends = found.snr_low_db, found.snr_db, found.snr_high_db
            x = [snr_db + _shift(run, axis) for snr_db in ends if snr_db is not None]
            if found.target.metric == metric and len(x) == len(ends):
                style = {"linewidth": 0.8, "markersize": 5, "label": "target, 95% interval"}
                handles += axes.plot(x, [found.target.rate] * len(x), "k|-", **style)
    return handles[:1]


def _shift(run: Results, axis: str) -> float:
    """From the SNR to the axis."""
    return 0.0 if axis == "snr" else run.points[0].ebn0_db - run.points[0].snr_db


def _draw_references(axes: Any, runs: Sequence[Results], metric: str, axis: str) -> list[Any]:
    """Every distinct bound and limit; each kind appears once in the legend."""
    handles: dict[str, Any] = {}
    bounds: dict[str, list[tuple[float, float]]] = {}
    for run in (run for run in runs if run.points):
        shift = _shift(run, axis)
        if run.bound is not None and metric == "ber":
            kind = str([run.config.get(key) for key in ("alpha", "qam", "powers", "channel_id")])
            grid = [snr_db + shift for snr_db in run.bound["snr_db"]]
            bounds.setdefault(kind, []).extend(zip(grid, run.bound["ber"], strict=True))
        if run.limit is not None and "target_fer" in run.limit:
            label = f"outage limit, {'BLER' if run.is_pusch else 'FER'} {run.limit['target_fer']:g}"
            at = run.limit["limit_db"] + shift
            handles[label] = axes.axvline(at, color="black", linestyle=":", label=label)
        elif run.limit is not None:
            inputs = "Gaussian" if run.limit["qam_db"] is None else f"{run.config['qam']}-QAM"
            label = f"limit, {inputs} input"
            at = run.limit["limit_db"] + shift
            handles[label] = axes.axvline(at, color="black", linestyle=":", label=label)
            if inputs != "Gaussian":
                label, at = "limit, Gaussian input", run.limit["gaussian_db"] + shift
                handles[label] = axes.axvline(at, color="0.5", linestyle=(0, (1, 3)), label=label)
    for curve in bounds.values():
        label = "single-user AWGN bound"
        x, ber = zip(*sorted(curve), strict=True)
        (handles[label],) = axes.plot(x, ber, "k:", label=label, zorder=1)
    return list(handles.values())
