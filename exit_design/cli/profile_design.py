"""`optimize`: design a degree profile, and with --verify simulate its code beside two rivals."""

import hashlib
import json
import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from chemp_jax.cli.options import Values, refuse
from chemp_jax.cli.result_tables import crossing_text
from chemp_jax.cli.terminal import progress, report, table
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.files.code_file import write_code
from chemp_jax.files.output import output_folder, to_json, write_atomic
from chemp_jax.files.profile_file import profile_record, read_profile
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.curves import plot_runs
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.results import FILE_NAME, Results, load_results
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.target import Crossing
from exit_design.choices import TARGET_BER, VERIFY_BER
from exit_design.cli import options
from exit_design.cli.assessment import Goal, assessment, summary
from exit_design.cli.figure import CHART_FILES, draw_chart
from exit_design.cli.results import heading, run_fields
from exit_design.cli.subject import Subject, code_of, experiment_on
from exit_design.curves.transfer_curve import SELF_FEEDBACK
from exit_design.evolution.least_snr import OutsideCurveError
from exit_design.evolution.long_code import LongCodes, winner
from exit_design.evolution.tunnel import detector_curve, exit_chart
from exit_design.search.constraints import Constraints
from exit_design.study import Study

_PROFILE_FILE, _RUNS = "profile.json", "runs"
_VERIFY_FILES = ("code.alist", "verify.json", "verify.png", "verify.pdf")

# A finite code with a degree-2 bit for every check must close a cycle of them.
_DEGREE2_PER_CHECK = 0.96
# At density evolution's threshold the tunnel is shut, so a chart is drawn this far above it.
_OPENING_DB = 0.1
# The modelled strength of self-feedback comes first, so that it wins a tie.
_FEEDBACK_STRENGTHS = (SELF_FEEDBACK, 0.33, 0.19, 0.4)


# Stored folders are named by a hash of these, in this order. No other setting varies here.
_NAMING = (
    *("antennas", "users", "qam", "csi", "coherence", "correlation", "powers", "channel_id"),
    *("seed", "code_id", "iterations", "check_rule", "schedule", "minsum_scale", "early_stop"),
    *("detector_steps", "decoder_steps", "detect_once"),
)

_log = logging.getLogger(__name__)


def run(values: Values, command: str, asks_the_same: Callable[[str], bool]) -> None:
    """`command` repeats the design. `asks_the_same` judges the command of a stored one."""
    if values["iterations"] and values["method"] == "lp":
        _log.info("the linear program cannot aim at a budget; --method gradient does")
    with progress() as show:
        study = options.study_from(values, show)
        if study.target_fer:
            refuse(values, ("verify_ber",), "has no use with a target FER")
        elif not values["verify"]:
            refuse(values, ("length",), "needs --target_fer, --verify or --structure qc")
        options.require_textbook_decoder(values, "add --structure qc")
        constraints, goal = _constraints(values, study), Goal.of(values, study)
        names = (_PROFILE_FILE, *CHART_FILES, *_VERIFY_FILES)
        folder = output_folder(values["out"], "optimize", names, values["overwrite"])
        file = folder / _PROFILE_FILE
        origin = {"method": values["method"], **run_fields(study, values), "command": command}
        resumes = values["verify"] and (folder / _RUNS).is_dir()
        profile = _stored_profile(file, origin, asks_the_same) if resumes else None
        profile = profile or _chosen_profile(study, constraints, values["method"], goal)
        # An earlier design's code must not outlive its profile.
        for name in _VERIFY_FILES:
            (folder / name).unlink(missing_ok=True)
        write_atomic(file, to_json(profile_record(profile) | origin))
        result = profile_record(profile) | assessment(Subject(study, profile), goal) | origin
    written = [write_atomic(file, to_json(result)), *_draw(folder, study, profile, result)]
    shown: list[Any] = summary(result)
    if values["verify"]:
        _log.info(
            f"the design is in {file}; simulating it takes some minutes, "
            f"and if stopped carries on with --out {folder} --overwrite"
        )
        with progress() as study.report:
            result["verification"] = _verify(study, profile, folder, values)
        shown += _verification_table(result["verification"])
        written += [folder / name for name in _VERIFY_FILES]
    result["files"] = list(map(str, written))
    report(values["json"], result, shown, written)


def _constraints(values: Values, study: Study) -> Constraints:
    rate, degree2 = options.design_rate(values), values["max_degree2"]
    if degree2 is None and study.target_fer:
        degree2 = _DEGREE2_PER_CHECK * (1 - rate)
    if (degree2 or 0) > 1 - rate + 1e-9:
        _log.warning("with --max_degree2 above 1 - rate, degree-2 cycles make an error floor")
    return Constraints(rate, values["max_degree"], degree2, values["max_stability"])


def _stored_profile(
    file: Path, origin: dict[str, Any], asks_the_same: Callable[[str], bool]
) -> Profile | None:
    """The profile that the same request gave before: only that one's simulations can carry on."""
    with suppress(InputError, KeyError, TypeError, AttributeError, ValueError):
        profile, stored = read_profile(file), json.loads(file.read_bytes())
        alike = stored["system"].items() <= origin["system"].items()
        if alike and stored["detector"] == origin["detector"] and asks_the_same(stored["command"]):
            _log.info(f"carrying on with the design in {file}")
            return profile
    return None


def _chosen_profile(study: Study, constraints: Constraints, method: str, goal: Goal) -> Profile:
    """Self-feedback is only modelled, so designs for several strengths are simulated."""
    settings = goal.iterations, goal.target_ber
    bits = goal.long_code_bits(study)
    first = study.design(constraints, method, *settings)
    if not (study.has_self_feedback and bits):
        return first.profile
    strengths = _FEEDBACK_STRENGTHS[method == "lp" :]
    profiles = [first.profile]
    for strength in strengths:
        if (other := study.design(constraints, "lp", *settings, strength).profile) not in profiles:
            profiles.append(other)
    # A new seed is used, since the realisations that chose the winner are biased in its favour.
    seed = (study.seed + 1) % 2**32
    codes = LongCodes(study.system, study.detector, goal.sampled_iterations, bits, seed)
    return winner(profiles, codes, first.threshold_db, study.report)


def _draw(folder: Path, study: Study, profile: Profile, result: Mapping[str, Any]) -> list[Path]:
    """The chart of an `assessment`, at the threshold that it leads with."""
    curve, found = study.curve(profile=profile), result["expected_threshold_db"]
    opened = result["threshold_db"] + _OPENING_DB
    snr_db = min(round(max(opened, opened if found is None else found), 2), float(curve.snr_db[-1]))
    known = "not found" if found is None else f"{found:.2f} dB"
    title = f"{heading(result)}\nrate {profile.rate:.3g}, SNR {snr_db:g} dB"
    title += f"\nthe expected threshold is {known}"
    chart = exit_chart(profile, curve, snr_db, result["iterations"], result["target_ber"])
    return draw_chart(folder, title, chart, detector_curve(curve, snr_db))


def _verify(study: Study, profile: Profile, folder: Path, values: Values) -> list[dict[str, Any]]:
    """Simulate the profile's code and its rivals, write _VERIFY_FILES, and give a row per code."""
    codes = {"design": code_of(study, profile, values["length"])}
    write_code(folder / _VERIFY_FILES[0], codes["design"])
    if math.isclose(profile.rate, 0.5, abs_tol=1e-4):
        for name in ("paper", "wimax"):
            codes[name] = code_of(study, profile, values["length"], name)
    else:
        _log.info("the `paper` and `wimax` codes have rate 1/2, so they are left out")

    rows, runs = [], []
    for name, code in codes.items():
        threshold_db, run = _measure(study, replace(code, name=name), values, folder)
        runs.append(run)
        rows.append(
            {
                "code": name,
                "length": code.n,
                "rate": code.rate,
                "iterations": run.config["iterations"],
                "threshold_db": threshold_db,
                "simulated": asdict(run.targets[0]),
                "points": run.to_dict()["points"],
            }
        )
    record = {"format": "chemp-verification", "version": 1, "codes": rows}
    write_atomic(
        folder / _VERIFY_FILES[1], to_json(record | {"configs": [run.config for run in runs]})
    )
    marks, metric = [row["threshold_db"] for row in rows], "fer" if study.target_fer else "ber"
    plot_runs(folder / "verify", runs, list(codes), metric=metric, thresholds=marks)
    return rows


def _measure(
    study: Study, code: Code, values: Values, folder: Path
) -> tuple[float | None, Results]:
    """Prediction and simulation share their iterations, their BER and the bits that it counts."""
    iterations = values["iterations"] or Decoder.iterations
    if study.target_fer:
        target = TARGET_BER
        rule = stop_rule(True, max_bits=values["max_bits"], target_fer=study.target_fer)
    else:
        target = values["verify_ber"] or VERIFY_BER
        rule = stop_rule(True, max_bits=values["max_bits"] or 1000 / target, target_ber=target)
    degrees, counts = np.unique(
        code.matrix.sum(axis=0)[code.elimination.information], return_counts=True
    )
    counted = dict(zip(degrees.tolist(), (counts / code.k).tolist(), strict=True))
    try:
        found = study.planning().threshold(code.profile, iterations, target, counted=counted)
        threshold_db = round(found, 4)
    except OutsideCurveError:
        threshold_db = None
    channel = Path(values["channel"]).name
    experiment = experiment_on(study, code, Decoder(iterations), threshold_db, rule, channel)

    def show(what: str, done: float) -> None:
        study.report(f"{code.name}: {what}", done)

    own = output_folder(folder / _RUNS / f"{code.name}-{_digest(experiment)}", "optimize")
    # A search reuses its stored points only if it starts from the same SNR.
    if (own / FILE_NAME).exists():
        experiment = replace(experiment, snr_db=tuple(load_results(own).config["snr"][:1]))
    return threshold_db, Campaign(experiment).run(own, values["cluster"], show)


def _digest(experiment: Experiment) -> str:
    """A hash of a run's settings, so that a repeat resumes and a new design starts afresh."""
    identity = experiment.identity()
    naming = {key: identity[key] for key in _NAMING} | experiment.system_identity()
    settings = to_json([naming, experiment.config()["detector_settings"]])
    return hashlib.sha256(settings.encode()).hexdigest()[:8]


def _verification_table(rows: list[dict[str, Any]]) -> list[Any]:
    crossings = [Crossing(**row["simulated"]) for row in rows]
    cells = [
        [
            row["code"],
            str(row["length"]),
            "none" if row["threshold_db"] is None else f"{row['threshold_db']:.2f} dB",
            crossing_text(crossing),
        ]
        for row, crossing in zip(rows, crossings, strict=True)
    ]
    goal = f"{crossings[0].target} of the information bits in {rows[0]['iterations']} iterations"
    return [f"\n{goal}:", table(("code", "n", "predicted, if long", "simulated"), cells)]
