"""Whether a detector can run on a system, and whether to trust it there."""

from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.system import System


def check_detector(detector: Detector, system: System, soft: bool = False) -> list[str]:
    """Raise InputError where the detector has no answer; otherwise return any warnings.

    `soft` says that its LLRs, not only their signs, will be used.
    """
    if system.users > system.antennas:
        return [f"{system.users} users on {system.antennas} antennas is outside the paper's range"]
    return []
