"""python -m exit_design.chart: the EXIT chart of a profile on a receiver."""

import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from chemp_jax.cli.code_options import DECODER_OPTIONS, LENGTH
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import COMMON_OPTIONS, OVERWRITE, Option, Values, number
from chemp_jax.cli.system_options import SYSTEM_OPTIONS
from chemp_jax.cli.terminal import progress, report, table
from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.errors import InputError
from chemp_jax.files.output import output_folder, to_json, write_atomic
from exit_design.choices import TARGET_BER
from exit_design.cli import options

RESULT_FILE = "chart.json"

_MARGIN_DB = 0.2
_COLUMNS = {
    "prior_information": "prior",
    "extrinsic_information": "extrinsic",
    "plain_information": "plain",
    "state_evolution_information": "state evolution",
}


def run(values: Values) -> None:
    """Measure the detector at one SNR, and draw the chart."""
    import numpy as np

    from chemp_jax.cli.code_report import decoder_text
    from exit_design.cli import results
    from exit_design.cli.figure import CHART_FILES, draw_chart
    from exit_design.cli.subject import subject_from
    from exit_design.curves.large_system import has_state_evolution, state_evolution
    from exit_design.curves.meter import EXIT_PRIORS, CurveMeter
    from exit_design.evolution.tunnel import detector_curve
    from exit_design.protographs.design.goal import is_textbook

    with progress() as show:
        study = options.study_from(values, show)
        if study.target_fer and not study.system.grid:
            raise InputError("a flat link has one curve for every FER; drop --target_fer")
        names = (RESULT_FILE, *CHART_FILES)
        folder = output_folder(values["out"], "chart", names, values["overwrite"])
        subject = subject_from(values, study)
        name, profile = subject.label, subject.profile
        snr_db, threshold_db = values["snr"], None
        if snr_db is None:
            threshold_db = round(subject.threshold(values["iterations"], TARGET_BER), 4)
            snr_db = round(threshold_db + _MARGIN_DB, 2)
        span = snr_db, snr_db + 1
        # Measuring slots is slow, so the curves behind the threshold are reused.
        covered = study.system.grid and threshold_db is not None
        covered = covered and snr_db <= study.curve().snr_db[-1]
        curve = study.curve(None if covered else span, profile)
        meter = study.meter
        points = meter.exit_points(snr_db, EXIT_PRIORS) if isinstance(meter, CurveMeter) else None
        chart = subject.chart(curve, snr_db, values["iterations"])
    priors = np.array(EXIT_PRIORS)
    ideal = state_evolution(study.system, *span) if has_state_evolution(study.system) else None
    extrinsic = points.extrinsic if points else detector_curve(curve, snr_db, priors)
    result: dict[str, Any] = {
        "snr_db": snr_db,
        "threshold_db": threshold_db,
        "target_fer": study.target_fer,
        "prior_information": _listed(priors),
        "extrinsic_information": _listed(extrinsic),
        "plain_information": points and _listed(points.plain),
        "state_evolution_information": ideal and _listed(detector_curve(ideal, snr_db, priors)),
        "profile": name,
        **results.profile_fields(profile),
        "rate": round(subject.rate, 9),
        "converged": chart.converged,
        "iterations_run": chart.iterations,
        "combined_curve": _listed(np.column_stack([chart.grid, chart.combined])),
        "check_curve": _listed(np.column_stack([chart.check, chart.grid])),
        "trajectory": _listed(chart.trajectory),
        "curve": study.provenance(snr_db),
        **results.run_fields(study, values),
    }
    title = f"{results.heading(result)}\n{Path(name).name}, SNR {snr_db:g} dB"
    if not is_textbook(subject.decoder):
        result["decoder"] = asdict(subject.decoder)
        title += f"\n{decoder_text(result['decoder'] | {'iterations': values['iterations']})}"
    if threshold_db is not None:
        title += f"\ndensity evolution's threshold is {threshold_db:.2f} dB"
    if study.target_fer:
        title += f"\nthe codewords that just decode at FER {study.target_fer:g}"
    written = [write_atomic(folder / RESULT_FILE, to_json(result))]
    reference = detector_curve(ideal, snr_db) if points and ideal else None
    written += draw_chart(folder, title, chart, points or detector_curve(curve, snr_db), reference)
    result["files"] = list(map(str, written))
    columns = {label: result[key] for key, label in _COLUMNS.items() if result[key]}
    rows = ([f"{value:.3f}" for value in row] for row in zip(*columns.values(), strict=True))
    outcome = "decodes in" if chart.converged else "has not decoded after"
    verdict = f"By {subject.chart_method} the code {outcome} {chart.iterations} iterations."
    if study.has_self_feedback:
        verdict += (
            "\nThat leaves out mpd's self-feedback; chemp threshold gives the SNR to plan on."
        )
    report(values["json"], result, [title, table(list(columns), rows), verdict], written)


def _listed(values: Any) -> list[Any]:
    return list(values.astype(float).round(6).tolist())


COMMAND = Command(
    "exit_design.chart",
    "Draw the EXIT chart: the detector's curve, its combination with the variable nodes, "
    "the check nodes, and the decoding trajectory. 'extrinsic' is what the detector adds to its "
    "prior; 'plain' is the information in its output alone, which the paper plots and which "
    "overstates mpd.",
    ("--snr 3 --profile paper", "--alpha 0.25 --detector amp --rate 1/2"),
    (
        *SYSTEM_OPTIONS,
        *options.CURVE_OPTIONS,
        Option(
            "snr",
            f"SNR per antenna in dB. Default: {_MARGIN_DB} dB above density evolution's threshold.",
            number(-60, 60),
            "DB",
        ),
        *options.PROFILE_OPTIONS,
        options.ITERATIONS,
        *DECODER_OPTIONS,
        replace(
            options.TARGET_FER,
            help="On OFDM, show the codewords that just decode when this share of them fails. "
            f"Default: {SLOT_FER}.",
        ),
        options.COHERENCE,
        LENGTH,
        *COMMON_OPTIONS,
        OVERWRITE,
    ),
    run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
