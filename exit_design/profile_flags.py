"""The flags that choose an existing profile to analyse."""

from chemp_jax.catalog import load_profile
from chemp_jax.cli.options import Option, Values, text
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.profile import Profile
from exit_design.constraints import Constraints
from exit_design.flags import RATE
from exit_design.study import Study

_RATE_TOLERANCE = 0.01

PROFILE_OPTIONS = (
    Option(
        "profile",
        "matched, paper, regular, rsu, wimax, wifi, or a profile or matrix file. Default: regular.",
        text,
        None,
        "NAME",
    ),
    Option(
        "rate",
        "The rate of matched; without --profile, of a design made now by linear programming.",
        RATE.parse,
        None,
        "R",
    ),
)


def profile_from(values: Values, study: Study) -> tuple[str, Profile]:
    """The name and the profile that the values of PROFILE_OPTIONS describe."""
    rate = values["rate"]
    if values["profile"] is None and rate is not None:
        return "linear program", study.design(Constraints(rate)).profile
    name = values["profile"] or "regular"
    profile = load_profile(
        name, study.system, rate=rate or RATE.default, detector=values["detector"]
    )
    if rate is not None and abs(profile.rate - rate) > _RATE_TOLERANCE:
        raise InputError(f"--profile {name} has rate {profile.rate:.3f}; drop --rate or --profile")
    return name, profile
