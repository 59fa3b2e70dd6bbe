"""The design that the commands give: for MPD, the best of several on the real receiver."""

from chemp_jax.core.ldpc.profile import Profile
from exit_design.cli.expected import Goal
from exit_design.curves.transfer_curve import SELF_FEEDBACK
from exit_design.evolution.long_code import LongCodes
from exit_design.search.constraints import Constraints
from exit_design.search.sampled_choice import winner
from exit_design.study import Study

# The model's strength first, so that it wins a tie.
_ECHO_STRENGTHS = (SELF_FEEDBACK, 0.33, 0.19, 0.4)


def chosen_profile(study: Study, constraints: Constraints, method: str, goal: Goal) -> Profile:
    """The echo is only modelled, so designs for more and for less of it compete on a long code."""
    settings = goal.iterations, goal.target_ber
    bits = goal.long_code_bits(study)
    first = study.design(constraints, method, *settings)
    if not (study.echoes and bits):
        return first.profile
    strengths = _ECHO_STRENGTHS[method == "lp" :]
    profiles = [first.profile]
    for strength in strengths:
        if (other := study.design(constraints, "lp", *settings, strength).profile) not in profiles:
            profiles.append(other)
    # With a seed of its own, since the realisations that chose the winner would flatter it.
    seed = (study.seed + 1) % 2**32
    codes = LongCodes(study.system, study.detector, goal.sampled_iterations, bits, seed)
    return winner(profiles, codes, first.threshold_db, study.report)
