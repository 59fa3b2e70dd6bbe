"""Curve matching by linear programming, under the Gaussian approximation.

For fixed checks and SNR the variable side's curve is linear in the edge fractions lambda. The
program holds the rate and widens the tunnel at its narrowest; the SNR at which that width is zero
is the profile's threshold.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linprog

from chemp_jax.core.ldpc.profile import Profile
from exit_design.constraints import Constraints
from exit_design.curve import TransferCurve
from exit_design.exit_analysis import GaussianDetector, check_entropy, variable_entropy
from exit_design.information import snr_for_entropy
from exit_design.measure import Report, silent

# 1 - I of the messages to the checks, where the tunnel is tested.
_SENT = np.concatenate([np.geomspace(1e-4, 0.01, 12, endpoint=False), np.linspace(0.01, 0.99, 99)])
_SETTLING_ROUNDS = 6
_MAX_MEAN_DEGREE = 9.0
_COARSE, _FINE = 9, 2


class Candidate(NamedTuple):
    """A profile, and the SNR at which its tunnel just closes."""

    snr_db: float
    profile: Profile


def matched_profiles(
    curve: TransferCurve, constraints: Constraints, report: Report = silent
) -> list[Candidate]:
    """The best profile for each of many mean check degrees, best first.

    Those whose tunnel opens at none of the curve's SNRs are left out.
    """
    low, high = constraints.mean_check_range
    high = min(high, max(low, _MAX_MEAN_DEGREE / (1 - constraints.rate)))
    found: list[Candidate] = []
    leads = (0.0,) if len(curve.weights) == 1 else (0.0, 0.6, 1.0)
    for lead in leads:
        tried: dict[float, Candidate | None] = {}
        means = np.geomspace(low, high, _COARSE)
        spacing = (high / low) ** (1 / (_COARSE - 1))
        for refinement in range(_FINE + 1):
            report("matching the curves", refinement / (_FINE + 1))
            for mean in set(np.clip(means, low, high).tolist()) - tried.keys():
                tried[mean] = _Matcher(curve, constraints, mean, lead).least_snr()
            solved = {mean: one.snr_db for mean, one in tried.items() if one is not None}
            if not solved:
                break
            best = min(solved, key=solved.__getitem__)
            spacing **= 0.5
            # A single check degree is often best, and is simpler to build.
            means = np.array([best / spacing, best * spacing, round(best)])
        found += [one for one in tried.values() if one is not None]
    return sorted(found, key=lambda one: one.snr_db)


def concentrated(degrees: np.ndarray, mean: float) -> dict[int, float]:
    """The node fractions on the two allowed degrees next to this mean."""
    shares = (np.interp(mean, degrees, degrees == degree) for degree in degrees)
    return {int(d): float(share) for d, share in zip(degrees, shares, strict=True) if share > 1e-9}


class _NoSolutionError(Exception):
    pass


class _Matcher:
    """The program for one check profile."""

    def __init__(self, curve: TransferCurve, limits: Constraints, mean: float, lead: float) -> None:
        self.curve, self.limits, self.lead = curve, limits, lead
        self.degrees = limits.variables
        self.mean_degree = mean * (1 - limits.rate)
        check = concentrated(limits.checks, mean)
        self.profile = Profile(concentrated(self.degrees, self.mean_degree), check)
        edges = self.profile.check_edges
        self.from_checks = snr_for_entropy(check_entropy(_SENT, edges))
        self.fan_out = sum((degree - 1) * share for degree, share in edges.items())

    def least_snr(self) -> Candidate | None:
        with suppress(_NoSolutionError):
            low, high = self.curve.snr_db[0], self.curve.snr_db[-1]
            if self.width(high) <= 0:
                return None
            snr_db = low if self.width(low) >= 0 else brentq(self.width, low, high, xtol=2e-3)
            self.width(snr_db)
            return Candidate(float(snr_db), self.profile)
        return None

    def width(self, snr_db: float) -> float:
        """The widest tunnel. The detector's prior depends on the profile, so repeat to settle."""
        detector = GaussianDetector(self.curve, snr_db)
        before = np.inf
        for _ in range(_SETTLING_ROUNDS):
            width = self._solve(detector)
            if abs(width - before) < 1e-4 + 0.1 * abs(width):
                break
            before = width
        return width

    def _solve(self, detector: GaussianDetector) -> float:
        settled = detector.settled(self.from_checks, self.profile.variable, self.lead)
        shrinkage = variable_entropy(settled, self.from_checks, self.degrees) / _SENT[:, None]
        two = self.degrees == 2
        growth = two * self.fan_out * detector.clean_bhattacharyya / self.limits.max_stability
        tunnel = np.vstack([shrinkage, growth])
        result = linprog(
            np.append(np.zeros(len(two)), -1),
            A_ub=np.column_stack([tunnel, np.ones(len(tunnel))]),
            b_ub=np.ones(len(tunnel)),
            A_eq=[np.append(np.ones(len(two)), 0), np.append(1 / self.degrees, 0)],
            b_eq=[1, 1 / self.mean_degree],
            bounds=[
                *((0, 2 * self.limits.degree2_cap / self.mean_degree if t else 1) for t in two),
                (None, None),
            ],
            method="highs",
            options={"presolve": False},
        )
        if not result.success:
            raise _NoSolutionError
        nodes = result.x[:-1] / self.degrees * self.mean_degree
        variable = {int(d): p for d, p in zip(self.degrees, nodes, strict=True) if p > 1e-9}
        self.profile = Profile(variable, self.profile.check)
        return float(result.x[-1])
