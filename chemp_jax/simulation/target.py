"""Finding the SNR at which a receiver reaches a BER."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from scipy.special import ndtri

from chemp_jax.simulation.point import Point

# Between points whose rates differ by no more than this, interpolation is safe.
_BRACKET_RATIO = 10.0
_HALVINGS = 3
# A clean point says which side of the target it is on only if that many errors were due there.
LEAST_EXPECTED_ERRORS = 10
_SEARCH_RANGE_DB = 60.0


@dataclass(frozen=True)
class Crossing:
    """The SNR needed for `target_ber`, and its 95% interval. None is "not found" or "unbounded"."""

    detector: str
    target_ber: float
    snr_db: float | None
    snr_low_db: float | None
    snr_high_db: float | None


def search(measure: Callable[[float], Point], target: float, start: float, step: float) -> None:
    """Walk until the target is bracketed, then halve the bracket.

    Every decision rests on finished points alone, so a resumed search takes the same path.
    """
    finest = step / 2**_HALVINGS
    last = measure(start)
    direction = 1 if last.ber > target else -1
    while True:
        snr_db = last.snr_db + direction * step
        if abs(snr_db - start) > _SEARCH_RANGE_DB:
            return
        point = measure(snr_db)
        if (point.ber > target) != (last.ber > target):
            break
        if max(point.ber, last.ber) <= 1.5 * min(point.ber, last.ber):
            step *= 2
        last = point
    worse, better = (last, point)[::direction]
    while worse.ber > _BRACKET_RATIO * better.ber and better.snr_db - worse.snr_db > 1.5 * finest:
        middle = measure((worse.snr_db + better.snr_db) / 2)
        worse, better = (middle, better) if middle.ber > target else (worse, middle)


def crossing(detector: str, points: Sequence[Point], target: float) -> Crossing:
    """Interpolate between the two points around the target, and likewise between their bounds.

    The scale is log Q^-1(BER) against dB, on which the Gaussian channel is a straight line. A
    bound that crosses outside the pair is followed at the curve's slope.
    """
    curve = sorted((p for p in points if p.detector == detector), key=lambda p: p.snr_db)
    pairs = [(a, b) for a, b in pairwise(curve) if a.ber > target >= b.ber]
    if not pairs:
        above = [p.snr_db for p in curve if p.ber_low > target]
        return Crossing(detector, target, None, max(above, default=None), None)
    worse, better = pairs[0]
    if better.ber == 0:
        above = [p.snr_db for p in curve if p.ber_low > target and p.snr_db <= worse.snr_db]
        below = [p.snr_db for p in curve if p.ber_high <= target and p.snr_db >= better.snr_db]
        low, high = max(above, default=None), min(below, default=None)
        telling = better.bits * target >= LEAST_EXPECTED_ERRORS
        return Crossing(detector, target, better.snr_db if telling else None, low, high)

    width, goal = better.snr_db - worse.snr_db, _scale(target)
    rise = _scale(better.ber) - _scale(worse.ber)

    def cross(at_worse: float, at_better: float) -> float | None:
        first, second = _scale(at_worse), _scale(at_better)
        if first < goal <= second:
            share = (goal - first) / (second - first)
        elif rise > 0:
            share = (goal - first) / rise if goal <= first else 1 + (goal - second) / rise
        else:
            return None
        return round(worse.snr_db + share * width, 4)

    return Crossing(
        detector,
        target,
        cross(worse.ber, better.ber),
        cross(worse.ber_low, better.ber_low),
        cross(worse.ber_high, better.ber_high),
    )


def _scale(ber: float) -> float:
    return math.log(-ndtri(min(max(ber, 1e-300), 0.499)))
