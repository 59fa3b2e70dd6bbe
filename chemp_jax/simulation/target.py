"""A target error rate, and the SNR at which a measured curve reaches it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

from chemp_jax.simulation.intervals import units_to_resolve
from chemp_jax.simulation.point import Point

# An error-free point says which side of the target it is on only if that many errors were due
# there.
LEAST_EXPECTED_ERRORS = 10

_Snrs = tuple[float | None, float | None, float | None]


class Target(NamedTuple):
    """A rate of "ber" or of "fer"."""

    metric: str
    rate: float

    def __str__(self) -> str:
        return f"{self.metric.upper()} {self.rate:g}"

    def of(self, point: Point, end: str = "") -> float:
        """The point's rate, or the "low" or "high" end of its interval."""
        return float(getattr(point, f"{self.metric}_{end}" if end else self.metric))

    def trials(self, point: Point) -> int:
        """The point's bits or frames."""
        return point.bits if self.metric == "ber" else point.frames

    def margin(self, point: Point, end: str = "") -> float:
        """How far under the target that rate is, on a scale that makes curves nearly straight.

        It is log Q^-1(BER), exact for the Gaussian channel, or Q^-1(FER), exact where the SNR that
        a frame needs is Gaussian in dB. A count of none or of all is moved in by half an error.
        """
        rate = self.of(point, end)
        if rate in (0, 1):
            rate = abs(rate - min(0.5 / self.trials(point), min(self.rate, 1 - self.rate) / 2))
        return self._scale(rate) - self._scale(self.rate)

    def _scale(self, rate: float) -> float:
        if self.metric == "ber":
            return math.log(-NormalDist().inv_cdf(min(rate, 0.499)))
        return -NormalDist().inv_cdf(rate)


@dataclass(frozen=True)
class Crossing:
    """The SNR needed for `target_ber` or `target_fer`, and its 95% interval.

    The other target is None. An SNR of None is "not found" or "unbounded".
    """

    detector: str
    target_ber: float | None
    snr_db: float | None
    snr_low_db: float | None
    snr_high_db: float | None
    target_fer: float | None = None
    receiver: str | None = None

    @property
    def target(self) -> Target:
        """Whichever of the two it is."""
        if self.target_ber is not None:
            return Target("ber", self.target_ber)
        return Target("fer", self.target_fer or 0.0)


def crossing(detector: str, points: Sequence[Point], target: Target) -> Crossing:
    """Interpolate between the two points around the target, and likewise between their bounds.

    The points are those of one receiver, with any of its detectors.
    """
    curve = sorted((p for p in points if p.detector == detector), key=lambda p: p.snr_db)
    falling = _pooled(curve, target.rate) if target.metric == "fer" else curve
    pairs = [(a, b) for a, b in pairwise(falling) if target.of(a) > target.rate >= target.of(b)]
    found: _Snrs
    if not pairs:
        above = [p.snr_db for p in curve if target.of(p, "low") > target.rate]
        below = [p.snr_db for p in curve if target.of(p, "high") <= target.rate]
        found = None, max(above, default=None), None if above else min(below, default=None)
    elif target.metric == "fer":
        found = _fer_crossing(curve, *pairs[0], target)
    else:
        found = _ber_crossing(curve, *pairs[0], target)
    rates = {target.metric: target.rate}
    receiver = curve[0].receiver if curve else None
    return Crossing(detector, rates.get("ber"), *found, rates.get("fer"), receiver)


def _pooled(curve: list[Point], rate: float) -> list[Point]:
    """A point that may dip under the rate by chance is merged with the next, if that is over it."""
    pools: list[Point] = []
    for point in curve:
        while pools and (last := pools[-1]).fer <= rate < min(point.fer, last.fer_high):
            frames = pools.pop().frames + point.frames
            share = point.frames / frames
            snr_db, fer = (
                (1 - share) * getattr(last, key) + share * getattr(point, key)
                for key in ("snr_db", "fer")
            )
            point = replace(point, snr_db=snr_db, fer=fer, frames=frames)
        pools.append(point)
    return pools


def _fer_crossing(curve: list[Point], worse: Point, better: Point, target: Target) -> _Snrs:
    snr_db = _between(worse, better, target)
    index = max(i for i, p in enumerate(curve[:-1]) if p.snr_db <= snr_db or not i)
    low, high = _measured_ends(curve, curve[index], curve[index + 1], target)
    low = None if low is None else min(low, snr_db)
    high = None if high is None else max(high, snr_db)
    resolved = better.fer > 0 or better.frames >= units_to_resolve(target.rate)
    return snr_db if resolved else None, low, high


def _ber_crossing(curve: list[Point], worse: Point, better: Point, target: Target) -> _Snrs:
    """A bound that crosses outside the pair is followed at the curve's slope.

    That assumes no floor, so a coded point must have had the units to show one.
    """
    if better.ber == 0:
        above = [p.snr_db for p in curve if p.ber_low > target.rate and p.snr_db <= worse.snr_db]
        below = [p.snr_db for p in curve if p.ber_high <= target.rate and p.snr_db > worse.snr_db]
        resolved = better.bits * target.rate >= LEAST_EXPECTED_ERRORS
        low, high = max(above, default=None), min(below, default=None)
        return better.snr_db if resolved else None, low, high

    slope = (target.margin(better) - target.margin(worse)) / (better.snr_db - worse.snr_db)

    def cross(end: str) -> float | None:
        first, second = target.margin(worse, end), target.margin(better, end)
        if first < 0 <= second:
            return _between(worse, better, target, end)
        if slope <= 0:
            return None
        snr_db, margin = (worse.snr_db, first) if first >= 0 else (better.snr_db, second)
        return round(snr_db - margin / slope, 4)

    high = cross("high")
    if better.mean_iterations is not None and better.units < units_to_resolve(target.rate):
        high = _measured_ends(curve, worse, better, target)[1]
    return cross(""), cross("low"), high


def _measured_ends(
    curve: list[Point], worse: Point, better: Point, target: Target
) -> tuple[float | None, float | None]:
    """Where the lower and the upper bounds cross the target, nearest the pair, if they do."""
    pairs = list(pairwise(curve))
    lows = (
        _between(a, b, target, "low")
        for a, b in reversed(pairs)
        if a.snr_db <= worse.snr_db and target.of(a, "low") > target.rate
    )
    highs = (
        _between(a, b, target, "high")
        for a, b in pairs
        if b.snr_db >= better.snr_db and target.of(b, "high") <= target.rate
    )
    return next(lows, None), next(highs, None)


def _between(worse: Point, better: Point, target: Target, end: str = "") -> float:
    """Where a rate or bound that is over the target at one point and under at the next meets it."""
    if end == "low" and target.of(better, end) == 0:
        return worse.snr_db
    if end == "high" and target.of(worse, end) == 1:
        return better.snr_db
    first, second = target.margin(worse, end), target.margin(better, end)
    share = first / (first - second) if first < second else 1.0
    return round(worse.snr_db + share * (better.snr_db - worse.snr_db), 4)
