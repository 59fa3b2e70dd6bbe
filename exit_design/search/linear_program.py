"""Curve matching by linear programming, under the Gaussian approximation.

For fixed checks and SNR the variable side's curve is linear in the edge fractions lambda. The
program holds the rate and widens the tunnel at its narrowest; the SNR at which that width is zero
is the profile's threshold.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linprog

from chemp_jax.core.ldpc.profile import Profile
from exit_design.curves.information import snr_for_entropy
from exit_design.curves.transfer_curve import TransferCurve
from exit_design.evolution.tunnel import (
    GaussianDetector,
    check_entropy,
    variable_entropy,
)
from exit_design.progress import Report, silent
from exit_design.search.constraints import Constraints

# 1 - I of the messages to the checks, where the tunnel is tested.
_SENT = np.concatenate([np.geomspace(1e-4, 0.01, 12, endpoint=False), np.linspace(0.01, 0.99, 99)])
_SETTLING_ROUNDS = 6
_MAX_MEAN_DEGREE = 9.0
# The mean check degrees that are tried at first, and the rounds that refine the best.
_COARSE, _FINE = 9, 2
_SPREADING_STEPS, _FIRST_RADIUS, _WORTHWHILE_DB = 16, 0.4, 0.008


class _Candidate(NamedTuple):
    """A profile, and the SNR at which its tunnel just closes."""

    snr_db: float
    profile: Profile


def matched_profiles(
    curve: TransferCurve, constraints: Constraints, most: int | None, report: Report = silent
) -> list[Profile]:
    """The `most` best profiles over a search of the check side; with unequal users, a few sets.

    Those whose tunnel opens at none of the curve's SNRs are left out.
    """
    profiles = []
    # Stronger users decode first. A lead is the share of their interference taken to be gone.
    leads = (0.0,) if len(curve.weights) == 1 else (0.0, 0.6, 1.0)
    for index, lead in enumerate(leads):
        report("matching the curves", index / len(leads))
        found = _over_mean_degrees(curve, constraints, lead)
        if found and (spread := _spread_checks(curve, constraints, lead, found[0])) != found[0]:
            found.insert(0, spread)
        profiles += [one.profile for one in found[: most and -(-most // len(leads))]]
    return profiles


def _over_mean_degrees(curve: TransferCurve, limits: Constraints, lead: float) -> list[_Candidate]:
    """Checks of two neighbouring degrees, on a grid of means refined about the best; best first."""
    low, high = limits.mean_check_range
    high = min(high, max(low, _MAX_MEAN_DEGREE / (1 - limits.rate)))
    tried: dict[float, _Candidate | None] = {}
    means = np.geomspace(low, high, _COARSE)
    spacing = (high / low) ** (1 / (_COARSE - 1))
    for _ in range(_FINE + 1):
        for mean in set(np.clip(means, low, high).tolist()) - tried.keys():
            tried[mean] = _Matcher(curve, limits, concentrated(limits.checks, mean), lead).least()
        solved = {mean: one.snr_db for mean, one in tried.items() if one is not None}
        if not solved:
            break
        best = min(solved, key=solved.__getitem__)
        spacing **= 0.5
        # A single check degree is often best, and is simpler to build.
        means = np.array([best / spacing, best * spacing, round(best)])
    return sorted(filter(None, tried.values()), key=lambda one: one.snr_db)


def _spread_checks(
    curve: TransferCurve, limits: Constraints, lead: float, start: _Candidate
) -> _Candidate:
    """Free the check degrees, by steps within a trust region.

    A steep detector curve wants light checks to start the decoding, and heavy ones to pay for them.
    """
    top = max(start.profile.check)
    degrees = limits.checks
    if limits.check_degrees is None:
        near = np.geomspace(max(3, top / 3), 2.5 * top, 10).round().astype(int)
        degrees = np.intersect1d(degrees, [*near, *start.profile.check])
    best, radius = start, _FIRST_RADIUS
    for _ in range(_SPREADING_STEPS):
        matcher = _Matcher(curve, limits, best.profile.check, lead)
        check = matcher.better_checks(best, degrees, radius)
        trial = _Matcher(curve, limits, check, lead).least()
        if trial is not None and trial.snr_db < best.snr_db - _WORTHWHILE_DB:
            best = trial
        elif (radius := radius / 2) < _FIRST_RADIUS / 8:
            break
    return best


def concentrated(degrees: np.ndarray, mean: float) -> dict[int, float]:
    """The node fractions on the two allowed degrees next to this mean."""
    shares = (np.interp(mean, degrees, degrees == degree) for degree in degrees)
    return {int(d): float(share) for d, share in zip(degrees, shares, strict=True) if share > 1e-9}


class _NoSolutionError(Exception):
    pass


class _Matcher:
    """The program for one check profile."""

    def __init__(
        self, curve: TransferCurve, limits: Constraints, check: Mapping[int, float], lead: float
    ) -> None:
        self.curve, self.limits, self.lead = curve, limits, lead
        self.degrees = limits.variables
        self.mean_degree = sum(d * share for d, share in check.items()) * (1 - limits.rate)
        self.variable = concentrated(self.degrees, self.mean_degree)
        self.check = check
        edges = Profile({1: 1.0}, check).check_edges
        self.returned = check_entropy(_SENT, edges)
        self.fan_out = sum((degree - 1) * share for degree, share in edges.items())

    def least(self) -> _Candidate | None:
        with suppress(_NoSolutionError):
            low, high = self.curve.snr_db[0], self.curve.snr_db[-1]
            if self.width(high) <= 0:
                return None
            if self.width(low) >= 0:
                return self._candidate(low)
            # `width` settles from its last profile, so a bare sign may flip when asked again.
            ends = {end: self.width(end) for end in (low, high)}
            if ends[low] * ends[high] > 0:
                return None

            def width(snr_db: float) -> float:
                return ends[snr_db] if snr_db in ends else self.width(snr_db)

            return self._candidate(brentq(width, low, high, xtol=2e-3))
        return None

    def _candidate(self, snr_db: float) -> _Candidate:
        self.width(snr_db)
        return _Candidate(float(snr_db), Profile(self.variable, self.check))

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
        shrinkage = self._shrinkage(detector, self.returned)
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
        self.variable = {int(d): p for d, p in zip(self.degrees, nodes, strict=True) if p > 1e-9}
        return float(result.x[-1])

    def _shrinkage(self, detector: GaussianDetector, returned: np.ndarray) -> np.ndarray:
        """By tested point and variable degree: 1 - I_E after a round, over its value before."""
        from_checks = snr_for_entropy(returned)
        settled = detector.settled(from_checks, self.variable, self.lead)
        return variable_entropy(settled, from_checks, self.degrees) / _SENT[:, None]

    def better_checks(
        self, now: _Candidate, degrees: np.ndarray, radius: float
    ) -> Mapping[int, float]:
        """Solve for both sides at once, with the tunnel linearised in rho about `now`."""
        detector = GaussianDetector(self.curve, now.snr_db)
        self.variable = dict(now.profile.variable)
        lambdas = np.array([now.profile.variable_edges.get(d, 0) for d in self.degrees])
        rhos = np.array([now.profile.check_edges.get(d, 0) for d in degrees])
        shrinkage = self._shrinkage(detector, self.returned)
        nudge = 0.01 * self.returned
        slope = (shrinkage - self._shrinkage(detector, self.returned - nudge)) @ lambdas / nudge
        by_check = np.column_stack([check_entropy(_SENT, {d: 1.0}) for d in degrees])
        two = self.degrees == 2
        growth = detector.clean_bhattacharyya / self.limits.max_stability
        on_lambda = np.vstack([shrinkage, two * self.fan_out * growth])
        on_rho = np.vstack([slope[:, None] * by_check, (two @ lambdas) * growth * (degrees - 1)])
        cap = np.r_[(two - self.limits.degree2_cap) / self.degrees, 0 * rhos, 0]
        result = linprog(
            np.r_[0 * lambdas, 0 * rhos, -1],
            A_ub=np.vstack([np.column_stack([on_lambda, on_rho, np.ones(len(on_rho))]), cap]),
            b_ub=np.append(1 + on_rho @ rhos, 0),
            A_eq=[
                np.r_[np.ones(len(lambdas)), 0 * rhos, 0],
                np.r_[0 * lambdas, np.ones(len(rhos)), 0],
                np.r_[(1 - self.limits.rate) / self.degrees, -1 / degrees, 0],
            ],
            b_eq=[1, 1, 0],
            bounds=[
                *((0, 1) for _ in lambdas),
                *((max(0, rho - radius), rho + radius) for rho in rhos),
                (None, None),
            ],
            method="highs",
        )
        if not result.success:
            return self.check
        shares = result.x[len(lambdas) : -1]
        edges = {int(d): share for d, share in zip(degrees, shares, strict=True) if share > 1e-9}
        return Profile.from_edges({1: 1.0}, edges).check
