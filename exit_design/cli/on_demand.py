"""The designer of `matched`, which chemp_jax.catalog reaches through chemp_jax.hooks."""

from pathlib import Path

from chemp_jax.cli.terminal import progress
from chemp_jax.core.detectors import make_detector
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from exit_design.curves.transfer_curve import SELF_FEEDBACK
from exit_design.search.constraints import Constraints
from exit_design.study import Study

# Margins on degree-2 nodes and on stability hold a short code's error floor down.
_DEGREE2_PER_CHECK, _STABILITY = 0.84, 0.8


def matched_profile(
    system: System, rate: float, detector: str, iterations: int, self_feedback: bool = True
) -> Profile:
    """The profile of least threshold within the budget, for a code of some thousands of bits."""
    degree2 = round(_DEGREE2_PER_CHECK * (1 - rate), 4)
    constraints = Constraints(rate, max_degree2=degree2, max_stability=_STABILITY)
    strength = SELF_FEEDBACK if self_feedback else 0.0
    with progress() as show:
        study = Study(system, make_detector(detector), report=show)
        return study.design(constraints, "gradient", iterations, self_feedback=strength).profile


def matched_code(
    system: System,
    rate: float,
    detector: str,
    length: int | None,
    lifting: int | None,
    iterations: int,
    seed: int,
    folder: Path | None,
) -> Code:
    """The quasi-cyclic design, which carries on from what the folder holds."""
    from exit_design.protographs.design.pipeline import design_code

    link = system, make_detector(detector), Receiver(Decoder(iterations))
    with progress() as show:
        return design_code(
            *link, rate, length, folder=folder, lifting=lifting, seed=seed, report=show
        )
