"""python -m exit_design.threshold: the threshold of any profile."""

import sys
from dataclasses import replace

from chemp_jax.cli.code_options import DECODER_OPTIONS
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import JSON, OUT, OVERWRITE, SEED, Values, number
from chemp_jax.cli.system_options import SYSTEM_OPTIONS
from chemp_jax.cli.terminal import progress, report
from chemp_jax.files.output import output_folder, to_json, write_atomic
from exit_design.choices import BER_RANGE, TARGET_BER
from exit_design.cli import options

RESULT_FILE = "threshold.json"


def run(values: Values) -> None:
    """Find the threshold, and save it if asked to."""
    from exit_design.cli.assessment import Goal, assessment, summary
    from exit_design.cli.results import run_fields
    from exit_design.cli.subject import subject_from
    from exit_design.evolution.least_snr import checked_budget

    iterations, target_ber = values["iterations"], values["target_ber"]
    if target_ber is not None and (target_ber or iterations):
        checked_budget(iterations, target_ber)
    with progress() as show:
        study = options.study_from(values, show)
        goal, out = Goal.of(values, study), values["out"]
        folder = out and output_folder(out, "threshold", [RESULT_FILE], values["overwrite"])
        subject = subject_from(values, study)
        textbook = study.system.is_awgn and not iterations and 1 not in subject.profile.variable
        textbook = textbook and subject.decoder.check_rule == "spa"
        if target_ber is None and textbook:
            goal = replace(goal, target_ber=0.0)
        result = {"profile": subject.label, **assessment(subject, goal)}
    result |= run_fields(study, values)
    if study.system.is_awgn and study.system.qam == 4:
        result["sigma"] = round(10 ** (-result["threshold_db"] / 20), 5)
    sigma = f"{result['sigma']:.4f}" if "sigma" in result and not study.target_fer else None
    written = [write_atomic(folder / RESULT_FILE, to_json(result))] if folder else []
    report(values["json"], result, summary(result, profile=subject.label, sigma=sigma), written)


COMMAND = Command(
    "exit_design.threshold",
    "The least SNR at which a long code of this profile decodes on this receiver, or on OFDM at "
    "which all but --target_fer of its codewords do. "
    "On --channel awgn with 4-QAM the SNR is 1/sigma^2.",
    (
        "--profile paper --alpha 0.5",
        "--profile regular --channel awgn",
        "--profile my_design/profile.json --detector amp --iterations 50",
        "--profile nr --channel awgn --iterations 5 --schedule layered --row_order best "
        "--check_rule offset",
        "--profile wimax --channel cdl-c --qam 16 --csi joint --iterations 48",
    ),
    (
        *SYSTEM_OPTIONS,
        *options.CURVE_OPTIONS,
        *options.PROFILE_OPTIONS,
        options.ITERATIONS,
        *DECODER_OPTIONS,
        replace(
            options.TARGET,
            help=f"The BER that counts as decoded; 0 is the textbook threshold. Default: "
            f"{TARGET_BER:g}, but 0 on awgn without --iterations, as in published tables.",
            parse=number(0, BER_RANGE[1]),
            default=None,
        ),
        *options.CODEWORD_OPTIONS,
        options.SAMPLED_BITS,
        SEED,
        replace(OUT, help=f"Folder for {RESULT_FILE}. Default: write nothing."),
        JSON,
        OVERWRITE,
    ),
    run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
