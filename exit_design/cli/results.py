"""What the results of all design commands hold: the receiver and the profile, as JSON and text."""

from collections.abc import Mapping
from typing import Any

from chemp_jax.cli.options import Values
from chemp_jax.core.detectors import DETECTORS
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.files.output import versions
from chemp_jax.files.profile_file import profile_sides
from exit_design.study import Study


def detector_name(study: Study) -> str:
    """What --detector calls it."""
    kind = type(study.detector)
    return next((name for name, known in DETECTORS.items() if known is kind), kind.__name__)


def profile_fields(profile: Profile) -> dict[str, Any]:
    """A profile's node fractions and rate."""
    return profile_sides(profile) | {"rate": round(profile.rate, 9)}


def run_fields(study: Study, values: Values) -> dict[str, Any]:
    """The system, detector, seed and versions behind a result."""
    system = study.system
    described = {
        "antennas": system.antennas,
        "users": system.users,
        "alpha": system.alpha,
        "qam": system.qam,
        "csi": system.csi if isinstance(system.csi, str) else system.csi.name,
        "channel": values["channel"],
        "powers": None,
        "correlation": 0.0,
    }
    if not system.is_awgn:
        described |= system.channel_identity()
        if digest := getattr(system.model, "digest", None):
            described["channel_sha256"] = digest
    if not system.grid and (system.estimator.period or study.target_fer):
        described["coherence"] = system.coherence
    return {
        "system": described,
        "detector": None if study.meter is None else detector_name(study),
        "seed": values["seed"],
        "versions": versions(),
    }


def heading(result: Mapping[str, Any]) -> str:
    """The receiver of a result with `run_fields`, in a line."""
    system = result["system"]
    channel = system["channel"].strip().lower()
    if channel == "awgn":
        return f"AWGN, {system['qam']}-QAM"
    parts = [
        f"N = {system['antennas']}, K = {system['users']}, {system['qam']}-QAM",
        f"{system['csi']} CSI",
        "unequal powers" if system["powers"] else "",
        f"correlation {system['correlation']:g}" if system["correlation"] else "",
        "supplied channels" if "channel_sha256" in system else channel * (channel != "rayleigh"),
        f"{system['subcarriers']} subcarriers" if "subcarriers" in system else "",
        f"{system['interferers']} interferers at INR {system['inr']:g} dB"
        if "inr" in system
        else "",
        f"coherence {system['coherence']}" if "coherence" in system else "",
        result["detector"] or "state evolution",
    ]
    return ", ".join(filter(None, parts))


def pairs(side: Mapping[str, float]) -> str:
    """(degree, fraction of nodes), as the paper's Table III writes them."""
    return ", ".join(f"({degree}, {share:.4f})" for degree, share in side.items())


def rounded(value: float | None, digits: int = 4) -> float | None:
    """The rounded value. None, which stands for a figure that was not found, stays None."""
    return None if value is None else round(value, digits) + 0.0


def less(first: float | None, second: float | None, digits: int = 4) -> float | None:
    """The rounded difference, if both figures were found."""
    return None if first is None or second is None else rounded(first - second, digits)
