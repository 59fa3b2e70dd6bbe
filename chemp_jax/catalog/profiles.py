"""The named degree profiles, two of which depend on the system."""

import logging
import math
from importlib import resources

from chemp_jax.catalog.matched import design_on_demand
from chemp_jax.core.ldpc.named_profiles import REGULAR, RSU, TABLE_III
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.system import System
from chemp_jax.files.profile_file import read_profile

PROFILE_NAMES = ("matched", "paper", "regular", "rsu")

_SHIPPED_LOADINGS = (1.0, 0.75, 0.5, 0.25, 0.125)

_log = logging.getLogger(__name__)


def named_profile(name: str, system: System, rate: float, detector: str) -> Profile:
    """One of PROFILE_NAMES. Only `matched` depends on the rate and the detector."""
    if name == "matched":
        return _matched(system, rate, detector)
    if name == "paper":
        return _paper(system)
    return {"regular": REGULAR, "rsu": RSU}[name]


def _paper(system: System) -> Profile:
    nearest = min(TABLE_III, key=lambda alpha: abs(alpha - system.alpha))
    if not math.isclose(nearest, system.alpha):
        _log.warning(
            f"Table III has no row for loading {system.alpha:.4g}; using that for {nearest:g}"
        )
    return TABLE_III[nearest]


def _matched(system: System, rate: float, detector: str) -> Profile:
    equal_powers = system.powers is None or len(set(system.powers)) == 1
    iid = equal_powers and system.matrices is None and not system.correlation
    usual = (system.antennas, system.qam, system.csi, rate) == (128, 4, "perfect", 0.5)
    if iid and usual and detector in ("mpd", "amp") and system.alpha in _SHIPPED_LOADINGS:
        shipped = resources.files("chemp_jax") / "data" / "matched" / f"alpha_{system.alpha:g}.json"
        with resources.as_file(shipped) as path:
            return read_profile(path)
    return design_on_demand(system, rate, detector)
