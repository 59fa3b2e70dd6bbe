"""The EXIT curves and Table III."""

import numpy as np

from chemp_jax import MPD, System
from chemp_jax.core.ldpc.profile import TABLE_III
from chemp_jax.files.figures import figure, series_style
from chemp_jax.files.output import to_markdown
from chemp_paper.context import Context, Outcome
from exit_design.cli.assessment import Goal
from exit_design.curves.meter import EXIT_PRIORS, CurveMeter
from exit_design.evolution.tunnel import exit_chart
from exit_design.study import Study
from exit_design.table import HEADER, loading_rows, row_cells, thresholds_text

# The paper does not give its figure's SNRs; these are near each load's waterfall.
_PANELS = ((32, -4.0, 0.125), (128, 2.0, 1.0))  # K, SNR in dB, and the row of Table III.
_QUICK_SAMPLES = 2**16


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
    named = [
        dict(
            zip(HEADER, [*row[:4], *(x if x == "none" else float(x) for x in row[4:])], strict=True)
        )
        for row in rows
    ]
    return Outcome(named, (), f"{to_markdown(HEADER, rows)}\n\n{thresholds_text(assessed)}")
