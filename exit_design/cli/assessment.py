"""The one threshold to plan on and the runs behind it, beside the limit, as JSON and as text."""

import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from chemp_jax.cli.code_report import cost_text, decoder_text
from chemp_jax.cli.options import Values, given
from chemp_jax.cli.result_tables import crossing_text
from chemp_jax.core.errors import InputError
from chemp_jax.core.limits.capacity import LARGE_SYSTEM_ANTENNAS
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.target import Crossing
from exit_design.choices import TARGET_BER
from exit_design.cli.results import heading, less, pairs, profile_fields, rounded
from exit_design.cli.subject import Subject, experiment_on
from exit_design.curves.transfer_curve import TransferCurve
from exit_design.evolution import long_code
from exit_design.evolution.density_evolution import information_bits
from exit_design.evolution.least_snr import find_threshold
from exit_design.study import Study

# Under this loading MPD's self-feedback costs a tenth of a dB at most, and its model will do.
_FEEDBACK_LOADING = 0.1
_MOST_USERS_UNASKED = 256
# Frames of all users together, times the target: enough to bound the FER from above.
_FRAMES_TIMES_FER = 4.8
# A curve with a larger standard error gets a warning.
_NOISY_DB = 0.05


_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Goal:
    """What counts as decoded, and how much of the real receiver to run to find where it does.

    Attributes:
        iterations: the receiver's budget; None is no limit.
        target_ber: of density evolution.
        bits: code bits to run the receiver on at each SNR. 0 is none, and None what suits.
        length: of the code that a target FER is simulated with.
    """

    iterations: int | None = None
    target_ber: float = TARGET_BER
    bits: int | None = None
    length: int | None = None

    @classmethod
    def of(cls, values: Values, study: Study) -> "Goal":
        """From the flags, once the sample is known to fit."""
        settings = given(values, "iterations", "target_ber", "length")
        goal = cls(bits=values["sampled_bits"], **settings)
        if study.target_fer and not study.system.grid and goal.bits == 0:
            raise InputError("--target_fer on a flat link is simulated; drop --sampled_bits 0")
        if bits := goal.long_code_bits(study):
            long_code.check_bits(study.system, study.detector, bits)
        return goal

    @property
    def sampled_iterations(self) -> int:
        """The budget of a long code."""
        return self.iterations or long_code.SAMPLED_ITERATIONS

    def long_code_bits(self, study: Study) -> int:
        """The bits of the long random code that finds the threshold; 0 if none does."""
        if study.target_fer:
            return 0
        if self.bits is not None:
            return self.bits
        # By default it runs where density evolution is known to be wrong, and it is affordable.
        system = study.system
        feeds_back = study.has_self_feedback and system.alpha >= _FEEDBACK_LOADING
        misses = feeds_back or system.estimator.period
        usual = system.antennas >= LARGE_SYSTEM_ANTENNAS and system.users <= _MOST_USERS_UNASKED
        return long_code.usual_bits(system) if misses and usual and not system.grid else 0


def assessment(subject: Subject, goal: Goal) -> dict[str, Any]:
    """A profile or code and its expected threshold, beside the limit and the other estimates."""
    study, threshold_db = subject.study, subject.threshold(goal.iterations, goal.target_ber)
    expected = _expectation(subject, goal)
    expected_db, limit = expected["expected_threshold_db"], study.limit(subject.rate)
    offset_db = study.system.ebn0_offset_db(subject.rate)
    provenance = study.provenance(threshold_db)
    if expected["expected_method"] in ("density evolution", "echo model"):
        _warn_of_a_noisy_curve(study, provenance, threshold_db < limit.limit_db)
    operating_db = max(threshold_db, -math.inf if expected_db is None else expected_db)
    return {
        **profile_fields(subject.profile),
        **expected,
        "expected_ebn0_db": less(expected_db, -offset_db),
        "gap_db": less(expected_db, limit.limit_db),
        "limit_db": round(limit.limit_db, 4),
        "gaussian_limit_db": round(limit.gaussian_db, 4),
        "limit_input": "Gaussian" if limit.qam_db is None else f"{study.system.qam}-QAM",
        "limit_method": limit.method,
        "threshold_db": round(threshold_db, 4),
        "threshold_ebn0_db": round(threshold_db + offset_db, 4),
        "iterations": goal.iterations,
        "target_ber": goal.target_ber,
        **subject.estimates(operating_db, goal.iterations, goal.target_ber),
        "curve": provenance,
    }


def _warn_of_a_noisy_curve(study: Study, provenance: dict[str, Any], below_limit: bool) -> None:
    # On OFDM a few dozen slots always leave such an error, and the summary states it.
    if provenance.get("standard_error_db", 0) > _NOISY_DB and not study.system.grid:
        _log.warning(
            f"the curve's standard error is {provenance['standard_error_db']:.2f} dB, and the "
            "threshold's is at least that; raise --samples to lower it"
        )
    if below_limit:
        _log.warning("the threshold is below the limit, so the curve errs; raise --samples")


def _expectation(subject: Subject, goal: Goal) -> dict[str, Any]:
    """`expected_threshold_db`, and the figures behind it. All count information bits."""
    study, settings = subject.study, (goal.iterations, goal.target_ber)
    evolved = subject.information_threshold(*settings)
    fields: dict[str, Any] = {
        "information_threshold_db": round(evolved, 4),
        "sampled_threshold_db": None,
        "sampled": None,
        "target_fer": study.target_fer,
        "targets": [],
    }
    expected, method = evolved, "density evolution"
    if study.target_fer and goal.bits != 0:
        fields |= _simulated(subject, goal, evolved)
        expected, method = fields["targets"][0]["snr_db"], "simulated"
    elif (bits := goal.long_code_bits(study)) and subject.is_like_its_profile:
        fields |= _sampled(subject, goal, bits, evolved)
        found = fields["sampled_threshold_db"]
        if found is None or found > evolved:
            expected, method = found, "sampled"
    elif study.has_self_feedback:
        modelled = replace(subject, study=study.planning())
        expected, method = modelled.information_threshold(*settings), "echo model"
    if expected is None:
        _log.warning("the receiver did not reach the target at any SNR that was tried")
    return {"expected_threshold_db": rounded(expected), "expected_method": method} | fields


def _sampled(subject: Subject, goal: Goal, bits: int, evolved_db: float) -> dict[str, Any]:
    """The long code's threshold, its settings, and density evolution's for the same settings."""
    study, profile, iterations = subject.study, subject.profile, goal.sampled_iterations
    counted, target_ber = information_bits(profile), long_code.SAMPLED_BER

    def evolved(curve: TransferCurve) -> float | None:
        try:
            return find_threshold(profile, curve, iterations, target_ber, counted=counted)
        except InputError:  # It lies outside the SNRs measured.
            return None

    predicted, guess_db = evolved(study.curve()), evolved(study.planning().curve())
    codes = long_code.LongCodes(study.system, study.detector, iterations, bits, study.seed)
    found = codes.threshold(profile, evolved_db if guess_db is None else guess_db, study.report)
    return {
        "sampled_threshold_db": rounded(found, 2),
        "sampled": {
            "bits": bits,
            "iterations": iterations,
            "target_ber": target_ber,
            "predicted_db": rounded(predicted, 2),
        },
    }


def _simulated(subject: Subject, goal: Goal, evolved_db: float) -> dict[str, Any]:
    """What `chemp ber --target_fer` finds for this code, on a bounded number of frames."""
    study, code = subject.study, subject.code(goal.length)
    assert study.target_fer
    decoder = replace(subject.decoder, iterations=goal.iterations or subject.decoder.iterations)
    experiment = experiment_on(study, code, decoder, evolved_db + 0.3, stop_rule(True))
    least = _FRAMES_TIMES_FER / study.target_fer * experiment.link.unit_bits
    max_bits = max(least, (goal.bits or 0) * code.rate)
    rule = stop_rule(True, max_bits=max_bits, target_fer=study.target_fer)
    run = Campaign(replace(experiment, rule=rule)).run(None, None, study.report)
    crossing = asdict(run.targets[0])
    return {
        "sampled_threshold_db": crossing["snr_db"],
        "targets": [crossing],
        "simulated": {
            "length": len(code.sent),
            "iterations": run.config["iterations"],
            "frames_per_point": max(point.frames for point in run.points),
        },
    }


def _basis(result: Mapping[str, Any]) -> str:
    """How an `assessment`'s expected threshold was found."""
    method, budget = result["expected_method"], result["iterations"]
    if method == "simulated":
        run = result["simulated"]
        return (
            f"FER {result['target_fer']:g} of a code of length {run['length']} in "
            f"{run['iterations']} iterations, on up to {run['frames_per_point']:,} frames a point"
        )
    if method == "sampled":
        run = result["sampled"]
        return (
            f"the receiver itself on {run['bits']:,} bits of a random code: "
            f"BER {run['target_ber']:g} in {run['iterations']} iterations"
        )
    goal = f"BER {result['target_ber']:g}" if result["target_ber"] else "BER tending to 0"
    within = f"in {budget} iterations" if budget else "with unlimited iterations"
    text = f"density evolution, {goal} {within}"
    if result["target_fer"]:
        text += f", for all but {result['target_fer']:g} of the codewords"
    return text + ", with a model of mpd's self-feedback" * (method == "echo model")


def summary(result: Mapping[str, Any], **more: str | None) -> list[str]:
    """An `assessment` with its `run_fields`, as lines. The other estimates are left to the JSON."""
    rows = {
        "threshold": _threshold(result),
        "found by": _basis(result),
        "limit": f"{result['limit_db']:.2f} dB ({result['limit_input']} input, "
        f"{result['limit_method']})",
        "gap": None if result["gap_db"] is None else f"{result['gap_db']:.2f} dB",
        "receiver": heading(result),
        "decoder": decoder_text(result["decoder"]) if "decoder" in result else None,
        "cost": cost_text(result["cost"]) if "cost" in result else None,
        "(d_v, p_v)": pairs(result["variable"]),
        "(d_c, p_c)": pairs(result["check"]),
        "rate": f"{result['rate']:.4f}",
        "stability": f"{result['stability']:.2f}",
    }
    if result["limit_input"] != "Gaussian":
        rows["limit"] = f"{rows['limit']}; {result['gaussian_limit_db']:.2f} dB with Gaussian input"
    if result["stability"] > 1.001:
        until = "" if (stable := result["stable_from_db"]) is None else f" until {stable:.2f} dB"
        rows["stability"] = f"{rows['stability']}: above 1, so the BER has a floor{until}"
    if (curve := result["curve"])["source"] == "measured":
        size = f"{curve['slots']} slots" if curve["slots"] else f"{curve['bits_per_point']:,} bits"
        rows["curve"] = f"{size} per point, standard error {curve['standard_error_db']:.3f} dB"
    return [f"{name:<11}{value}" for name, value in (rows | more).items() if value]


def _threshold(result: Mapping[str, Any]) -> str:
    if result["targets"]:
        text = crossing_text(Crossing(**result["targets"][0]))
    else:
        found = result["expected_threshold_db"]
        text = "not found" if found is None else f"SNR {found:.2f} dB"
    ebn0_db = result["expected_ebn0_db"]
    return text if ebn0_db is None else f"{text}, Eb/N0 {ebn0_db:.2f} dB"
