"""Choosing the SNRs that show where a receiver reaches a target.

Every decision rests on finished points alone, so a resumed search takes the same path. Stored runs
depend on these paths, and tests/simulation/test_search_paths.py pins them.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

from chemp_jax.simulation.comparison import Score
from chemp_jax.simulation.point import Point
from chemp_jax.simulation.target import Target, crossing

Measure = Callable[[float], Point]

_RANGE_DB = 60.0
# Between points whose BERs differ by no more than this, interpolation is safe.
_BER_RATIO = 10.0
_BER_HALVINGS = 3
# Margins of Q^-1(FER). A point at the first is about as near the target as its interval can tell
# apart, and between points within the second, interpolation is safe.
_FLANK = 0.4
_NEAR = 0.8
_FER_GRID_PER_STEP = 16
_MOST_PROBES = 4
# Over this share of the first step, a curve is taken to be straight.
_STRAIGHT_STEPS = 0.25
# However steep the curve, nobody needs a narrower bracket, and its points cost the most.
_NARROW_DB = 0.0425
_COMPARISON_PROBES = 7
_FEW_EVENTS, _MOST_FER_IN_BURSTS = 10, 0.3


def search(
    measure: Measure,
    target: Target,
    start: float,
    step: float,
    bound: bool,
    ceiling_db: float = math.inf,
) -> None:
    """Bracket the target and narrow the bracket. With `bound`, go on until the interval closes.

    No SNR above `ceiling_db` is measured. A curve with an error floor is followed up to it.
    """
    points: dict[float, Point] = {}

    def record(snr_db: float) -> Point:
        point = measure(min(snr_db, ceiling_db))
        points[point.snr_db] = point
        return point

    if (pair := _walk(record, target, start, step, ceiling_db)) is None:
        return
    pair = (_narrow_fer if target.metric == "fer" else _narrow_ber)(record, target, *pair, step)
    if not bound:
        return
    worse, better = pair
    grid = step / _FER_GRID_PER_STEP
    for end, edge, direction in (("low", worse, -1), ("high", better, 1)):
        distance = better.snr_db - worse.snr_db
        if target.metric == "fer":
            slope = (target.margin(better) - target.margin(worse)) / distance
            distance = max(_FLANK - abs(target.margin(edge)), _FLANK / 2) / slope
        distance = _on_grid(min(distance, 8 * step), grid)
        for _ in range(_MOST_PROBES):
            reach = max(2 * distance, _NARROW_DB)
            if _closed(list(points.values()), target, end, edge.snr_db, reach):
                break
            record(edge.snr_db + direction * distance)
            distance *= 2
    if target.metric == "fer":
        _follow_bend(record, target, worse, better, step)
    # The steps so far may have been far too short for a curve that falls slowly.
    for _ in range(_MOST_PROBES if math.isfinite(ceiling_db) else 0):
        bounded = any(target.of(point, "high") <= target.rate for point in points.values())
        if bounded or (top := max(points)) >= ceiling_db:
            break
        record(top + max(top - min(points), step))


def comparison_snr(
    measure: Callable[[float], Score | None], fer: float, start: float, spread_db: float
) -> float:
    """An SNR at which about this FER is seen, where a paired comparison tells candidates apart.

    It ends at the first such point, since no interval is wanted. `spread_db` is a guess at how
    much the SNR that a frame needs varies. `measure` gives None once there is no time left.
    """
    snr_db, low, high = round(start, 3), -math.inf, math.inf
    for probe in range(_COMPARISON_PROBES):
        if (score := measure(snr_db)) is None:
            break
        most = min(2.5 * fer, (1 + fer) / 2)
        # Where all users fail together, a higher FER is needed to see a few such events.
        if score.frame_errors**2 < _FEW_EVENTS * sum(count**2 for count in score.errors):
            most = max(most, _MOST_FER_IN_BURSTS)
        if 0.5 * fer <= score.fer <= most:
            break
        low, high = (snr_db, high) if score.fer > fer else (low, snr_db)
        if math.isinf(high - low):
            quantile = NormalDist().inv_cdf
            distance = quantile(min(max(score.fer, fer / 10), 0.99)) - quantile(fer)
            snr_db = round(snr_db + spread_db * distance * 1.3**probe, 3)
        elif high - low < spread_db / 3:
            return low
        else:
            snr_db = round((low + high) / 2, 3)
    return snr_db


def _follow_bend(
    measure: Measure, target: Target, worse: Point, better: Point, step: float
) -> None:
    """Simulate the SNR interpolated in a wide bracket, since a curve bends near an error floor."""
    grid = step / _FER_GRID_PER_STEP
    straight = max(_STRAIGHT_STEPS * step + grid / 2, _NARROW_DB)
    for _ in range(_MOST_PROBES):
        if (width := better.snr_db - worse.snr_db) < straight:
            return
        over, under = -target.margin(worse), target.margin(better)
        offset = min(_on_grid(width * over / (over + under), grid), width - grid)
        middle = measure(worse.snr_db + offset)
        if middle.fer_low <= target.rate <= middle.fer_high:
            return
        worse, better = (middle, better) if middle.fer > target.rate else (worse, middle)


def _closed(points: list[Point], target: Target, end: str, edge_db: float, reach: float) -> bool:
    """Whether that end of the interval is known: for an FER, from a point within reach."""
    if target.metric == "ber":
        return end == "low" or crossing(points[0].detector, points, target).snr_high_db is not None
    near = (point for point in points if abs(point.snr_db - edge_db) <= reach + 1e-6)
    return any((target.of(point, end) > target.rate) == (end == "low") for point in near)


def _narrow_ber(
    measure: Measure, target: Target, worse: Point, better: Point, step: float
) -> tuple[Point, Point]:
    """Halve the bracket until it is safe to interpolate in."""
    finest = step / 2**_BER_HALVINGS
    while worse.ber > _BER_RATIO * better.ber and better.snr_db - worse.snr_db > 1.5 * finest:
        middle = measure((worse.snr_db + better.snr_db) / 2)
        worse, better = (middle, better) if middle.ber > target.rate else (worse, middle)
    return worse, better


def _narrow_fer(
    measure: Measure, target: Target, worse: Point, better: Point, step: float
) -> tuple[Point, Point]:
    """Aim just above and just below the target, since points at the target cost the most."""
    grid = step / _FER_GRID_PER_STEP
    while (width := better.snr_db - worse.snr_db) > max(1.5 * grid, _NARROW_DB):
        over, under = -target.margin(worse), target.margin(better)
        if max(over, under) <= _NEAR and worse.fer < 1 and better.fer > 0:
            break
        share = (over + (_FLANK if under > over else -_FLANK)) / (over + under)
        if worse.fer == 1:
            share = (
                0.4  # Nothing shows where the waterfall is, and points with many errors end sooner.
            )
        offset = min(_on_grid(width * min(max(share, 0.2), 0.8), grid), width - grid)
        middle = measure(worse.snr_db + offset)
        worse, better = (middle, better) if middle.fer > target.rate else (worse, middle)
    return worse, better


def _walk(
    measure: Measure, target: Target, start: float, step: float, ceiling_db: float
) -> tuple[Point, Point] | None:
    """The first points on either side of the target, the worse one first."""
    last, stride = measure(start), step
    failing = target.of(last) > target.rate
    while not (failing and last.snr_db >= ceiling_db):
        snr_db = min(last.snr_db + (stride if failing else -stride), ceiling_db)
        if abs(snr_db - start) > _RANGE_DB:
            break
        point = measure(snr_db)
        if (target.of(point) > target.rate) != failing:
            return (last, point) if failing else (point, last)
        stride, last = _next_stride(last, point, stride, target, step), point
    return None


def _next_stride(last: Point, point: Point, stride: float, target: Target, step: float) -> float:
    """The next SNR step.

    For a BER it doubles where the curve is flat, and for an FER it goes just past the target.
    """
    if target.metric == "ber":
        flat = max(point.ber, last.ber) <= 1.5 * min(point.ber, last.ber)
        return 2 * stride if flat else stride
    if point.fer in (0, 1):
        return _on_grid(1.5 * stride, step / 2)
    gained = abs(target.margin(last)) - abs(target.margin(point))
    wanted = stride * (abs(target.margin(point)) + _FLANK) / max(gained, 1e-9)
    return _on_grid(min(max(wanted, stride / 4), 2 * stride), step / _FER_GRID_PER_STEP)


def _on_grid(distance: float, grid: float) -> float:
    return grid * max(1, round(distance / grid))
