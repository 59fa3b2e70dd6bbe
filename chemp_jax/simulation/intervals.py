"""95% intervals for an error rate whose errors come in bursts.

Both kinds are Gaffke's bounds: quantiles of the Bayesian bootstrap over the independent units and
one more, which is error-free for the lower bound and a burst for the upper. For units that are all
right or all wrong, they are Clopper-Pearson's.
"""

import math

import numpy as np

from chemp_jax.simulation.tally import Errors

_TAIL = 0.025
# Calibrated on zero forcing at 4 x 4 with long coherence, whose bursts have a very heavy tail.
_RECORD_FACTOR = 3.0
_DECAY = 1.5


def coded_interval(errors: Errors, units: int, unit_size: int) -> tuple[float, float]:
    """Bounds on the mean share of a unit that is in error, whatever the bursts' distribution.

    A joint receiver can lose a whole frame however small its other bursts are, so the extra unit
    is wholly wrong. Only two moments of the units are kept. Each bound takes the distribution with
    those moments that is most skewed its way: one with two values, of which one is 0 or 1.

    Whole passes through a file give each drop its exact share, so how the drops differ is no
    source of error. There the same bounds are also taken on each unit less its drop's mean, which
    lies within a whole unit either way, and the nearer of each pair is kept.
    """
    low, high = _skewed_bounds(errors.total, errors.squares, units, unit_size)
    passes, rest = divmod(units, len(errors.by_draw) or units)
    if passes < 2 or rest:
        return low, high
    within = (passes * errors.squares - sum(total**2 for total in errors.by_draw)) / (passes - 1)
    shifted = _skewed_bounds(units * unit_size, units * unit_size**2 + within, units, 2 * unit_size)
    below, above = (errors.total / (units * unit_size) + 2 * end - 1 for end in shifted)
    return max(low, below), min(high, above)


def _skewed_bounds(total: int, squares: float, units: int, unit_size: int) -> tuple[float, float]:
    right = units * unit_size - total
    right_squares = units * unit_size**2 - 2 * unit_size * total + squares
    low, high = 0.0, 1.0
    if total:
        hit, spared = _two_values(total, squares, units)
        low = squares / (total * unit_size) * _beta_quantile(hit, spared, _TAIL)
    if right:
        kept, lost = _two_values(right, right_squares, units)
        least = (right * unit_size - right_squares) / (right * unit_size)
        high = least + (1 - least) * _beta_quantile(lost, kept, 1 - _TAIL)
    return low, high


def units_to_resolve(rate: float) -> int:
    """The fewest error-free units whose `coded_interval` ends under this rate."""
    return math.ceil(math.log(_TAIL) / math.log1p(-rate))


def rate_interval(
    errors: Errors, units: int, unit_size: int, worst: float = 1.0
) -> tuple[float, float]:
    """Bounds for uncoded errors, from the beta distribution with the bootstrap's two moments.

    The extra burst stands for those not seen yet. It is `worst`, the largest share that a unit
    can be expected to lose, before any burst is seen, and tends to a few times the largest seen.
    """
    total, squares = errors.total / unit_size, errors.squares / unit_size**2
    largest = errors.largest / unit_size
    record = max(largest, min(worst, _RECORD_FACTOR * largest))
    unseen = record + max(worst - record, 0) / (errors.bursts + 1) ** _DECAY
    low = _quantile(total, squares, units + 1, _TAIL)
    high = _quantile(total + unseen, squares + unseen**2, units + 1, 1 - _TAIL)
    return min(low, total / units), max(high, total / units)


def _two_values(total: int, squares: float, units: int) -> tuple[float, float]:
    """How many of units + 1 values are equal, and how many are 0, if they have these sums."""
    return total**2 / squares, ((units + 1) * squares - total**2) / squares


def _quantile(total: float, squares: float, count: int, level: float) -> float:
    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    if variance <= 1e-14 * mean**2:
        return mean
    weight = mean * (1 - mean) / variance - 1
    return _beta_quantile(mean * weight, (1 - mean) * weight, level)


def _beta_quantile(a: float, b: float, level: float) -> float:
    from scipy.special import betaincinv

    return float(betaincinv(a, b, level))


def mean_margin(samples: np.ndarray) -> float:
    """Half of Student's 95% interval for the mean of independent samples."""
    from scipy.special import stdtrit

    spread = samples.std(ddof=1) / math.sqrt(len(samples))
    return float(stdtrit(len(samples) - 1, 1 - _TAIL) * spread)
