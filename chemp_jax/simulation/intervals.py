"""95% intervals for an error rate whose errors come in bursts."""

from scipy.special import betaincinv

from chemp_jax.simulation.tally import Errors

_TAIL = 0.025
# Calibrated on zero forcing at 4 x 4 with long coherence, whose bursts have a very heavy tail.
_RECORD_FACTOR = 3.0
_DECAY = 1.5


def rate_interval(
    errors: Errors, units: int, unit_size: int, worst: float = 1.0
) -> tuple[float, float]:
    """Bounds on the mean share of a unit that is in error.

    Each is a quantile of the Bayesian bootstrap over the units and one more, which is clean for
    the lower bound and a burst for the upper (Gaffke's construction), taken from the beta law
    with the same two moments. For units that are all right or all wrong, it is Clopper-Pearson.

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


def _quantile(total: float, squares: float, count: int, level: float) -> float:
    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    if variance <= 1e-14 * mean**2:
        return mean
    weight = mean * (1 - mean) / variance - 1
    return float(betaincinv(mean * weight, (1 - mean) * weight, level))
