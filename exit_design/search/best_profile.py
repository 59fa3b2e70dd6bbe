"""From a transfer curve to a degree profile."""

import logging
from contextlib import suppress
from typing import NamedTuple

from chemp_jax.core.errors import require_choice
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.numerics.xla import in_float32
from exit_design.choices import METHODS, TARGET_BER
from exit_design.curves.transfer_curve import TransferCurve
from exit_design.evolution.density_evolution import Fractions, stability
from exit_design.evolution.least_snr import (
    OutsideCurveError,
    checked_budget,
    find_threshold,
)
from exit_design.progress import Report, silent
from exit_design.search.constraints import Constraints
from exit_design.search.linear_program import matched_profiles

_FINALISTS = 6
_STABILITY_TOLERANCE = 1e-3
_PRUNING_COST_DB = 0.02

_log = logging.getLogger(__name__)


class Design(NamedTuple):
    """A profile, and its threshold in dB by density evolution within the iteration budget."""

    profile: Profile
    threshold_db: float


@in_float32()
def design_profile(
    curve: TransferCurve,
    constraints: Constraints | None = None,
    *,
    method: str = "lp",
    iterations: int | None = None,
    target_ber: float = TARGET_BER,
    report: Report = silent,
) -> Design:
    """The profile of least threshold on this curve. It is deterministic.

    "lp" matches EXIT curves, and lets density evolution choose among the results. "gradient" then
    descends on density evolution itself, which alone can design for a budget of `iterations`.
    """
    require_choice("method", method, METHODS)
    checked_budget(iterations, target_ber)
    constraints = constraints or Constraints()

    def judged(profiles: list[Profile]) -> list[Design]:
        designs = []
        for profile in profiles:
            with suppress(OutsideCurveError):
                snr_db = find_threshold(profile, curve, iterations, target_ber)
                designs.append(Design(profile, snr_db))
        return designs

    def merit(design: Design) -> tuple[bool, float]:
        factor = float(stability(Fractions.of(design.profile), curve, design.threshold_db))
        return factor > constraints.max_stability + _STABILITY_TOLERANCE, design.threshold_db

    # The program's own ranking knows nothing of a budget.
    finalists = _FINALISTS if iterations is None else None
    designs = judged(matched_profiles(curve, constraints, finalists, report))
    if not designs:
        raise OutsideCurveError(
            f"no profile of rate {constraints.rate:.4g} decodes at any SNR up to "
            f"{curve.snr_db[-1]:g} dB; lower --rate or the loading, allow more --iterations, "
            "or choose a better --detector"
        )
    best = min(designs, key=merit)
    if method == "gradient":
        from exit_design.search.gradient import descend  # optax is slow to import

        refined = descend(best.profile, curve, constraints, iterations, target_ber, report)
        # The starting profile may be slightly better, through tiny fractions that were pruned.
        handicapped = merit(best)[0], best.threshold_db + _PRUNING_COST_DB
        better = [one for one in judged([refined] if refined else []) if merit(one) < handicapped]
        if better:
            best = better[0]
        else:
            _log.warning("the descent found nothing better; this is the linear program's profile")
    if merit(best)[0]:
        _log.warning("the profile meets its stability bound only above its threshold")
    return best
