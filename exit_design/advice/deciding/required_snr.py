"""The SNR that a choice needs for the target, and where more units would narrow its interval.

The shared search gives every point the same units. Growing single points by a forecast of the
interval instead reaches the same width on far fewer frames.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from chemp_jax.simulation.point import Point
from chemp_jax.simulation.target import Target, crossing

# A smaller gain is not worth a harder receiver, however well it is measured.
WORTHWHILE_DB = 0.1
# This far above a coarse figure, the target is all but sure to be met.
CLEAR_DB = 3.0

# Margins of Q^-1(FER): of a point at the target, and of one too far off to interpolate from.
_NEAR, _FAR = 0.25, 0.6
# A point with this many times fewer units than both of its neighbours was cut short.
_FEWER_UNITS = 3
# The closest that points may lie, and the least narrowing that is worth a step.
_FINEST_DB, _LEAST_GAIN_DB = 0.02, 1e-3
# Over a bracket this many times wider than the interval, the curve's bend would show.
_STRAIGHT_WIDTHS = 4
# An unbounded end of the interval counts as this far from the estimate, so that it cannot take all
# the time.
_OPEN_DB = 4.0
# What a 95% upper bound allows for failed units when it has seen none.
_UNSEEN_FAILURES = -math.log(0.025)
# The sizes of step that are weighed against each other.
_MULTIPLES = (1, 2, 4, 8)


class RequiredSnr(NamedTuple):
    """The SNR for the target, and its 95% interval. None is "not found" or "unbounded".

    Attributes:
        final: whether it is from the final measurement, and not from the coarse search.
        floor_fer: the FER at the highest SNR tried, if even that misses the target.
        seconds: of a core, per unit near the target.
    """

    snr_db: float | None
    low_db: float | None
    high_db: float | None
    final: bool = True
    floor_fer: float | None = None
    seconds: float | None = None
    points: Sequence[Point] = ()

    @property
    def reached(self) -> bool:
        """Whether the SNR was found."""
        return self.snr_db is not None

    @property
    def width_db(self) -> float:
        """The width of the interval."""
        ends = self.low_db, self.high_db
        return math.inf if ends[0] is None or ends[1] is None else ends[1] - ends[0]

    def looks_better(self, other: "RequiredSnr") -> bool:
        """Whether its gain would be large enough to matter, if the figures were exact."""
        if self.snr_db is None or other.snr_db is None:
            return self.snr_db is not None
        return other.snr_db - self.snr_db >= WORTHWHILE_DB

    def beats(self, other: "RequiredSnr") -> bool:
        """Whether its whole interval lies under the other's, by a gain that is worth having."""
        if self.high_db is None or other.low_db is None:
            return False
        return self.looks_better(other) and self.high_db < other.low_db


NOT_FOUND = RequiredSnr(None, None, None)


def required_snr(
    points: Sequence[Point], target: Target, least: int, ceiling_db: float
) -> RequiredSnr:
    """The simulator's crossing, of points in the order of their SNRs.

    A point that was cut short and may be on either side of the target is left out, since it would
    only widen the interval.
    """

    def informative(index: int, point: Point) -> bool:
        inner = 0 < index < len(points) - 1
        beside = min(points[index - 1].units, points[index + 1].units) if inner else 0
        grown = point.units >= max(least, beside / _FEWER_UNITS)
        return grown or not point.fer_low <= target.rate < point.fer_high

    kept = [point for index, point in enumerate(points) if informative(index, point)]
    if not kept:
        return NOT_FOUND
    found, top = crossing(kept[0].detector, kept, target), kept[-1]
    floored = found.snr_db is None and top.snr_db >= ceiling_db and top.fer > target.rate
    seconds = fmean(point.seconds / point.units for point in _bracket(kept, target) or [top])
    snrs = found.snr_db, found.snr_low_db, found.snr_high_db
    return RequiredSnr(*snrs, True, top.fer if floored else None, seconds, kept)


def waterfall(points: Sequence[Point], target: Target) -> tuple[float, float]:
    """Where the target is met, or come nearest to, and a step in dB that suits the slope there."""
    if not (pair := _bracket(points, target)):
        return min(points, key=lambda point: (point.fer, -point.snr_db)).snr_db, 1.6
    low, high = map(target.margin, pair)
    slope = (high - low) / (pair[1].snr_db - pair[0].snr_db)
    # Few units can make a slow curve look steep between close points.
    middling = [point for point in points if target.rate / 2 < point.fer < 1]
    if len(middling) > 2 and (rise := target.margin(middling[-1]) - target.margin(middling[0])) > 0:
        slope = min(slope, rise / (middling[-1].snr_db - middling[0].snr_db))
    # Steps that halve and double keep all choices on one grid, where they share their realisations.
    step_db = 0.1 * 2 ** min(max(round(math.log2(_FAR / slope / 0.1)), 0), 4)
    return round((pair[0].snr_db - low / slope) / (step_db / 4)) * step_db / 4, step_db


def _bracket(points: Sequence[Point], target: Target) -> Sequence[Point]:
    """The two points that `crossing` interpolates between, or none."""
    return next(((a, b) for a, b in pairwise(points) if a.fer > target.rate >= b.fer), ())


class Growth(NamedTuple):
    """Bring the point at this SNR to so many units, for about so many dB of interval each."""

    snr_db: float
    units: int
    db_per_unit: float


def next_point(found: RequiredSnr, target: Target, least: int) -> Growth | None:
    """The step that straightens the interpolation, or else narrows the interval most cheaply.

    Points grow by multiples of `least` units. None if no step would help.
    """
    points, width_db = list(found.points), _width_db(found.points, target)
    worse, better = _bracket(points, target)
    over, under = -target.margin(worse), target.margin(better)
    apart = better.snr_db - worse.snr_db
    bent = max(over, under) > _FAR or apart > _STRAIGHT_WIDTHS * found.width_db
    if bent and apart > 2 * _FINEST_DB:
        share = (over + (_NEAR if under > over else -_NEAR)) / (over + under)
        snr_db = worse.snr_db + apart * min(max(share, 0.25), 0.75)
        units = max(min(worse.units, better.units) // 2, least)
        return Growth(round(snr_db, 3), units, width_db / 2 / units)

    def growth(point: Point, added: int) -> Growth:
        others = [other for other in points if other.snr_db != point.snr_db]
        gain_db = width_db - _width_db([*others, point], target)
        return Growth(point.snr_db, point.units, gain_db / added * (gain_db > _LEAST_GAIN_DB))

    steps = (growth(*candidate) for candidate in _candidates(points, least))
    best = max(steps, key=lambda step: step.db_per_unit)
    return best if best.db_per_unit > 0 else None


def forecast(point: Point, units: int) -> Point:
    """The point as it would be with so many units, if its error rate stays the same.

    The allowance for a failed unit not yet seen falls as 1 / units, and the rest as its root.
    """
    ratio, excess = point.units / units, point.fer_high - point.fer
    unseen = min(excess, _UNSEEN_FAILURES / point.units)
    high = point.fer + unseen * ratio + (excess - unseen) * math.sqrt(ratio)
    low = point.fer - (point.fer - point.fer_low) * math.sqrt(ratio)
    return replace(point, units=units, fer_low=max(low, 0.0), fer_high=min(high, 1.0))


def _candidates(points: Sequence[Point], least: int) -> Iterator[tuple[Point, int]]:
    """Each point grown, and new ones between them, with the units that each would take."""
    for point in points:
        for multiple in _MULTIPLES:
            added = multiple * max(point.units // 2 // least, 1) * least
            yield forecast(point, point.units + added), added
    for left, right in pairwise(points):
        if right.snr_db - left.snr_db > 2 * _FINEST_DB:
            for multiple in _MULTIPLES:
                units = multiple * max(min(left.units, right.units) // least, 1) * least
                yield _midway(forecast(left, units), forecast(right, units)), units


def _midway(left: Point, right: Point) -> Point:
    """A forecast of the point between two. Their mean rate errs high, which is the safe side."""
    return replace(
        left,
        snr_db=round((left.snr_db + right.snr_db) / 2, 3),
        fer=(left.fer + right.fer) / 2,
        fer_low=(left.fer_low + right.fer_low) / 2,
        fer_high=(left.fer_high + right.fer_high) / 2,
    )


def _width_db(points: Sequence[Point], target: Target) -> float:
    found = crossing(points[0].detector, points, target)
    if (snr_db := found.snr_db) is None:
        return 2 * _OPEN_DB
    ends = found.snr_low_db, found.snr_high_db
    return sum(_OPEN_DB if end is None else min(abs(end - snr_db), _OPEN_DB) for end in ends)
