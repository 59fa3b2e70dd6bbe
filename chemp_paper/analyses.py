"""The figures and the table that come from analysis and EXIT curves, not from the simulator."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from chemp_jax import FGGAI, MPD, System, analysis, awgn_bound
from chemp_jax.core.ldpc.profile import TABLE_III
from chemp_jax.files.figures import figure, series_style
from chemp_jax.files.output import to_markdown
from chemp_paper.claims import Claim, Measured, ratio
from chemp_paper.context import Context, Outcome
from chemp_paper.plots import plot_curves
from exit_design.cli.assessment import Goal
from exit_design.curves.meter import EXIT_PRIORS, CurveMeter
from exit_design.evolution.tunnel import exit_chart
from exit_design.study import Study
from exit_design.table import HEADER, loading_rows, row_cells, thresholds_text

Curves = dict[str, dict[float, Measured]]

# The paper does not give its figure's SNRs; these are near each load's waterfall.
_PANELS = ((32, -4.0, 0.125), (128, 2.0, 1.0))  # K, SNR in dB, and the row of Table III.
_QUICK_SAMPLES = 2**16


def _measured(mean: float, standard_error: float) -> Measured:
    half = 1.96 * float(standard_error)
    return Measured(float(mean), max(float(mean) - half, 0.0), float(mean) + half)


def _rows(curves: Mapping[str, Mapping[float, Measured]], x_name: str) -> list[dict[str, Any]]:
    return [
        {"curve": name, x_name: x} | estimate._asdict()
        for name, curve in curves.items()
        for x, estimate in curve.items()
    ]


def hardening(context: Context) -> Outcome:
    """Channel hardening: the magnitudes of the Gram matrix."""
    rows, key = [], jax.random.key(context.seed)
    with figure(context.figure_stem, (3.5, 3.1)) as drawn:
        panels = drawn.subplots(2, 2).ravel()
        for axes, size in zip(panels, (8, 32, 64, 128), strict=True):
            magnitudes = analysis.gram_magnitudes(key, System(size, size))
            image = axes.imshow(magnitudes, cmap="Greys", vmin=0, vmax=1, interpolation="nearest")
            axes.set(title=f"{size} x {size}", xticks=[], yticks=[])
            off_diagonal = (magnitudes**2).sum() - (magnitudes.diagonal() ** 2).sum()
            rms = (off_diagonal / (2 * size * (2 * size - 1))) ** 0.5
            rows.append({"size": size, "off_diagonal_rms": rms})
        drawn.colorbar(image, ax=panels, label=r"$|\mathbf{H}^T\mathbf{H}|\,/\,N$", extend="max")
    return Outcome(rows)


def aitken(context: Context) -> Outcome:
    """BER by iteration, with and without Aitken acceleration."""
    system, realisations = System(64, 64, coherence=4), 100 if context.quick else 10_000
    curves: Curves = {}
    for name, detector in (("mpd", MPD()), ("mpd with Aitken", MPD(aitken=True))):
        found = analysis.ber_by_iteration(
            jax.random.key(context.seed), system, 12, detector, realisations
        )
        curves[name] = {t: _measured(*pair) for t, pair in enumerate(zip(*found, strict=True), 1)}
    bound = float(awgn_bound(system, 12))
    labels = ("iteration", "BER, with 95% interval", "N = K = 64, 4-QAM, 12 dB")
    references = {"single-user AWGN bound": {1.0: bound, 20.0: bound}}
    plot_curves(context.figure_stem, curves, labels, references, log_y=True)
    claim = Claim(
        "aitken_is_faster",
        "BER with Aitken acceleration over BER without, after 8 iterations",
        None,
        ratio(curves["mpd with Aitken"][8], curves["mpd"][8]),
    )
    return Outcome(_rows(curves, "iteration"), [claim])


def llr_msd(context: Context) -> Outcome:
    """The mean square difference that channel estimation makes to the LLRs."""
    system, key = System(coherence=2), jax.random.key(context.seed)
    grid, realisations = ((4, 12), 8) if context.quick else (range(0, 17, 4), 100)
    receivers = {
        "CHEMP": (MPD(), "estimated"),
        "CHEMP, as printed": (MPD(as_printed=True), "estimated"),
        "FG-GAI": (FGGAI(), "estimated"),
        "FG-GAI, as printed": (FGGAI(), "paper"),
    }
    curves: Curves = {
        name: {
            s: _measured(*analysis.llr_msd(key, system, s, detector, realisations, csi))
            for s in grid
        }
        for name, (detector, csi) in receivers.items()
    }
    labels = "SNR per receive antenna (dB)", "mean square difference of LLRs", "N = K = 128, 4-QAM"
    plot_curves(context.figure_stem, curves, labels, {}, log_y=True)

    def worst(form: str) -> Measured | None:
        ratios = (ratio(curves[f"CHEMP{form}"][s], curves[f"FG-GAI{form}"][s]) for s in grid)
        return max(filter(None, ratios), default=None)

    first = (MPD(iterations=1), FGGAI(iterations=1))
    chemp, fggai = (
        analysis.llr_msd(key, system, 12, detector, realisations).mean for detector in first
    )
    bounds = analysis.llr_msd_bounds(key, system, 12, realisations)
    claim = Claim(
        "chemp_llrs_move_less",
        "Mean square LLR difference of CHEMP over FG-GAI's, the largest over the SNRs",
        None,
        worst(""),
        printed=worst(", as printed"),
        check=f"After one iteration at 12 dB they are {chemp:.2g} and {fggai:.2g}, where the "
        f"paper's bounds give {bounds.chemp.mean:.2g} and {bounds.fggai.mean:.2g}.",
        reason="Both receivers have the same estimate, and the bound for CHEMP leaves out the "
        "error in z.",
    )
    return Outcome(_rows(curves, "snr_db"), [claim])


def _study(context: Context, users: int) -> Study:
    samples = _QUICK_SAMPLES if context.quick else None
    system = System(128, users)
    return Study(system, MPD(), seed=context.seed, samples=samples, report=context.show_progress)


def exit_curves(context: Context) -> Outcome:
    """EXIT curves of MPD, alone and with the variable nodes (CMVLD)."""
    rows = []
    with figure(context.figure_stem, (3.5, 3.9)) as drawn:
        panels = drawn.subplots(2, sharex=True)
        for axes, (users, snr_db, row) in zip(panels, _PANELS, strict=True):
            study = _study(context, users)
            assert isinstance(study.meter, CurveMeter)
            points = study.meter.exit_points(snr_db, EXIT_PRIORS)
            chart = exit_chart(TABLE_III[row], study.curve((snr_db, snr_db + 1)), snr_db)
            curves = {
                "MPD, extrinsic": points.extrinsic,
                "MPD, plain (as in the paper)": points.plain,
                "CMVLD, Table III": np.interp(points.prior, chart.grid, chart.combined),
            }
            for index, (name, values) in enumerate(curves.items()):
                axes.plot(points.prior, values, label=name, **series_style(index))
                rows += [
                    {"users": users, "snr_db": snr_db, "curve": name, "prior": a, "information": e}
                    for a, e in zip(points.prior.tolist(), values.tolist(), strict=True)
                ]
            title = f"N = 128, K = {users}, {snr_db:g} dB; the code for loading {row:g}"
            axes.set(title=title, ylabel="$I_E$ (bits)")
            axes.set_ylim(0.3, 1.03)
        axes.set_xlabel("prior information $I_A$ (bits)")
        drawn.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return Outcome(rows)


def table_3(context: Context) -> Outcome:
    """Table III: degree profiles, and their expected thresholds with MPD."""
    goal = Goal(bits=0 if context.quick else None)
    assessed = [
        row
        for users in (128, 64, 16)
        for row in loading_rows(_study(context, users), users / 128, "lp", 16, goal)
    ]
    rows = list(map(row_cells, assessed))
    # As numbers: in a CSV, text that starts with a minus sign is quoted against spreadsheets.
    cells = ([*row[:4], *(x if x == "none" else float(x) for x in row[4:])] for row in rows)
    named = [dict(zip(HEADER, row, strict=True)) for row in cells]
    return Outcome(named, (), f"{to_markdown(HEADER, rows)}\n\n{thresholds_text(assessed)}")
