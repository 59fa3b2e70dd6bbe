"""Error-rate plots of saved or fresh results."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from matplotlib.lines import Line2D

from chemp_jax.files.figures import Style, figure, key_of_series, plain
from chemp_jax.simulation.point import Point
from chemp_jax.simulation.results import Results

# How a setting reads in a label or title, in order of importance.
_WORDING = {
    "antennas": "N = {}",
    "users": "K = {}",
    "qam": "{}-QAM",
    "csi": "{} CSI",
    "channel": "{}",
    "code": "{}",
    "length": "n = {}",
    "rate": "rate {}",
    "correlation": "correlation {}",
    "powers": "{}",
    "iterations": "{} iterations",
    "damping": "damping {}",
    "schedule": "{}",
    "check_rule": "{}",
    "aitken": "Aitken",
    "as_printed": "as printed",
    "detect_once": "detect once",
    "subspace": "subspace {}",
    "minsum_scale": "scale {}",
    "detector_steps": "{} detector steps",
    "decoder_steps": "{} decoder steps",
    "coherence": "coherence {}",
    "seed": "seed {}",
}
_TITLE_KEYS = (
    "antennas",
    "users",
    "qam",
    "csi",
    "code",
    "length",
    "correlation",
    "powers",
    "as_printed",
)
_NONE_MATTERS = ("code", "powers")
_LONGEST_NAME = 32


def describe(config: dict[str, Any], keys: Sequence[str] = _TITLE_KEYS) -> str:
    """Settings in a few words."""
    if config.get("channel") != "rayleigh" and "antennas" in keys:
        hidden = ("antennas", "users", "csi") if config.get("channel") == "awgn" else ()
        keys = ["channel", *(key for key in keys if key not in (*hidden, "channel"))]
    shown = [key for key in keys if config.get(key) or (key == "damping" and config.get(key) == 0)]
    return ", ".join(_WORDING[key].format(_value_text(key, config[key])) for key in shown)


def _value_text(key: str, value: Any) -> str:
    if key == "powers":
        if min(value) == 0:
            return "unequal powers"
        return f"powers within {10 * math.log10(max(value) / min(value)):.3g} dB"
    return f"{value:.3g}" if isinstance(value, float) else str(value)[-_LONGEST_NAME:]


def run_labels(runs: Sequence[Results], fallbacks: Sequence[str]) -> list[str]:
    """What tells each run from the others: the settings that differ, or else its fallback."""
    if len(runs) == 1:
        return [""]
    configs = _comparable_configs(runs)
    keys = [
        key
        for key in _WORDING
        if len({str(c.get(key)) for c in configs if key in _NONE_MATTERS or c.get(key) is not None})
        > 1
        and (key != "rate" or len({round(c["rate"], 2) for c in configs if c["code"]}) > 1)
    ]
    labels = [describe(config, keys) for config in configs]
    series = [
        (label, name) for label, run in zip(labels, runs, strict=True) for name in _names(run)
    ]
    return labels if len(set(series)) == len(series) else list(fallbacks)


def _comparable_configs(runs: Sequence[Results]) -> list[dict[str, Any]]:
    """A detector's settings count only against those of the same detector in the other runs."""
    configs = [dict(run.config) for run in runs]
    settings = [config["detector_settings"] for config in configs]
    differing = [
        name
        for name in settings[0]
        if all(name in own for own in settings) and len({str(own[name]) for own in settings}) > 1
    ]
    for config, own in zip(configs, settings, strict=True):
        keys = ("damping", "subspace") + (() if config["code"] else ("iterations",))
        config |= {key: own[differing[0]].get(key) if differing else None for key in keys}
    return configs


def _names(run: Results) -> list[str]:
    return list(dict.fromkeys(point.detector for point in run.points))


def plot_runs(
    stem: Path,
    runs: Sequence[Results],
    labels: Sequence[str] = ("",),
    *,
    metric: str = "ber",
    axis: str = "snr",
    thresholds: Sequence[float | None] = (),
) -> list[Path]:
    """Draw "ber" or "fer" against "snr" or "ebn0", with intervals and the bounds or limits.

    `thresholds` are SNRs to mark, one per run.
    """
    styles, legend = key_of_series(
        [(label, _names(run)) for run, label in zip(runs, labels, strict=True)]
    )
    columns = 2 if max(len(label) for label, _ in legend) < 26 else 1
    with figure(stem, (3.5, 2.9 + 0.15 * math.ceil((len(legend) + 2) / columns))) as drawn:
        axes = drawn.subplots()
        axes.set_yscale("log")
        lowest = min(
            _draw_series(axes, [p for p in run.points if p.detector == name], metric, axis, style)
            for run, own in zip(runs, styles, strict=True)
            for name, style in own.items()
        )
        handles = [Line2D([], [], label=plain(label), **style) for label, style in legend]
        if any(getattr(point, metric) == 0 for run in runs for point in run.points):
            handles += axes.plot([], [], "kv", label="no errors: upper bound")
        handles += _draw_thresholds(axes, thresholds, styles)
        handles += _draw_references(axes, runs, metric, axis)
        highest = max(getattr(p, f"{metric}_high") for run in runs for p in run.points)
        top = min(1.2, 10 ** math.ceil(math.log10(1.3 * highest)))
        axes.set_ylim(min(10 ** math.floor(math.log10(lowest / 1.5)), top / 12), top)
        axes.set_xlabel("SNR per receive antenna (dB)" if axis == "snr" else "$E_b/N_0$ (dB)")
        axes.set_ylabel(f"{metric.upper()}, with 95% interval")
        shared = [k for k in _TITLE_KEYS if len({str(run.config.get(k)) for run in runs}) == 1]
        axes.set_title(plain(describe(runs[0].config, shared)), wrap=True)
        drawn.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=3)
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]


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
    # Where the errors end, a faint line leaves the plot towards the zero that was seen.
    for before, after in pairwise(points):
        if before.bit_errors and not after.bit_errors:
            trials = after.bits if metric == "ber" else after.frames
            ends = [getattr(point, names[0]) for point in (before, after)]
            faint = {"color": style["color"], "linestyle": style["linestyle"], "alpha": 0.45}
            axes.plot(ends, [getattr(before, metric), 0.1 / trials], **faint)
            lowest = min(lowest, 50 / trials)
    return lowest


def _draw_thresholds(
    axes: Any, thresholds: Sequence[float | None], styles: list[dict[str, Style]]
) -> list[Any]:
    """A thin upright per run, with the run's marker on top."""
    for snr_db, own in zip(thresholds, styles, strict=False):
        if snr_db is not None:
            style = next(iter(own.values())) | {"linewidth": 0.5, "markevery": [1]}
            axes.axvline(snr_db, **style, clip_on=False)
    key = Line2D([], [], color="0.4", marker="|", markersize=9, linestyle="", label="predicted")
    return [key] if thresholds else []


def _draw_references(axes: Any, runs: Sequence[Results], metric: str, axis: str) -> list[Any]:
    """Every distinct bound and limit; each kind appears once in the legend."""
    handles: dict[str, Any] = {}
    bounds: dict[str, list[tuple[float, float]]] = {}
    for run in (run for run in runs if run.points):
        shift = 0 if axis == "snr" else run.points[0].ebn0_db - run.points[0].snr_db
        if run.bound is not None and metric == "ber":
            kind = str([run.config.get(key) for key in ("alpha", "qam", "powers", "channel_id")])
            grid = [snr_db + shift for snr_db in run.bound["snr_db"]]
            bounds.setdefault(kind, []).extend(zip(grid, run.bound["ber"], strict=True))
        if run.limit is not None:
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
