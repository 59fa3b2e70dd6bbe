"""Degree profiles, as fractions of nodes, and the published ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.type_checks import require_field_types

MAX_DEGREE = 10_000
# Published profiles are rounded: Table III's rows sum to 1 within 1e-4.
_SUM_TOLERANCE = 5e-3


@dataclass(frozen=True)
class Profile:
    """An LDPC ensemble: for each side, degree to the fraction of *nodes* of that degree."""

    variable: Mapping[int, float]
    check: Mapping[int, float]

    def __post_init__(self) -> None:
        require_field_types(self)
        object.__setattr__(self, "variable", _checked("variable", self.variable))
        object.__setattr__(self, "check", _checked("check", self.check))
        if self.rate <= 0:
            raise InputError(
                f"the profile's rate is {self.rate:.3f}; "
                "its mean check degree must exceed its mean variable degree"
            )

    @classmethod
    def from_edges(cls, variable: Mapping[int, float], check: Mapping[int, float]) -> "Profile":
        """The profile of these edge fractions (lambda and rho), keyed by node degree."""
        sides = [{d: share / d for d, share in side.items()} for side in (variable, check)]
        return cls(*map(_normalised, sides))

    @property
    def rate(self) -> float:
        """The design rate, 1 - m / n."""
        return 1 - _mean_degree(self.variable) / _mean_degree(self.check)

    @property
    def variable_edges(self) -> dict[int, float]:
        """lambda: the fraction of edges on variable nodes of each degree."""
        return _normalised({d: d * share for d, share in self.variable.items()})

    @property
    def check_edges(self) -> dict[int, float]:
        """rho: the fraction of edges on check nodes of each degree."""
        return _normalised({d: d * share for d, share in self.check.items()})


def _mean_degree(side: Mapping[int, float]) -> float:
    return sum(degree * share for degree, share in side.items())


def _normalised(side: Mapping[int, float]) -> dict[int, float]:
    total = math.fsum(side.values())
    # Left alone when already whole, so that saving and loading changes no digit.
    total = 1.0 if abs(total - 1) < 1e-12 else total
    return {int(d): float(share) / total for d, share in sorted(side.items()) if share > 0}


def _checked(name: str, side: Mapping[int, float]) -> dict[int, float]:
    for degree, share in side.items():
        require_count(f"a {name} degree", degree, 1, MAX_DEGREE)
        if not 0 <= share <= 1 + _SUM_TOLERANCE:
            raise InputError(f"{name} degree {degree} has fraction {share}; use 0 to 1")
    total = sum(side.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"the {name} fractions sum to {total:.4g}; they must sum to 1")
    return _normalised(side)


REGULAR = Profile({3: 1.0}, {6: 1.0})

# Richardson, Shokrollahi and Urbanke, IEEE Trans. Inf. Theory 47(2), 2001: rate 1/2, degree 8.
RSU = Profile.from_edges({2: 0.30013, 3: 0.28395, 8: 0.41592}, {6: 0.22919, 7: 0.77081})

# The paper's Table III, by loading, for N = 128.
TABLE_III = {
    1.0: Profile(
        {2: 0.3723, 4: 0.2798, 5: 0.2254, 8: 0.1152, 12: 0.0073},
        {6: 0.7067, 12: 0.2531, 18: 0.0402},
    ),
    0.5: Profile({2: 0.5715, 4: 0.3132, 5: 0.1061, 8: 0.0091}, {4: 0.7045, 8: 0.091, 12: 0.2045}),
    0.125: Profile(
        {2: 0.4794, 4: 0.4201, 8: 0.0309, 16: 0.0696}, {6: 0.7599, 12: 0.1003, 16: 0.1398}
    ),
}
