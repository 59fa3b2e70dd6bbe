"""A claim of the paper, our reading of it off simulated curves, and the rule that judges it."""

import math
from typing import Any, NamedTuple

from chemp_jax.simulation.point import Point
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.target import Target, crossing

RULE = """\
A **value** that the paper gives as "about" has a tolerance: 15% of it, and at least 0.25 dB (0.1
for the damping factor). It is `reproduced` if our estimate is within the tolerance and our whole
interval within twice that; `better` or `not reproduced` if the whole interval is outside the
tolerance, on the side that favours the paper's method or on the other; and otherwise
`inconclusive`. A **comparison** is a ratio that the paper puts below 1. It is `reproduced` if the
whole interval is below 1, `not reproduced` if it is all at or above 1, and otherwise
`inconclusive`. Intervals are 95%. Those of a difference or a ratio add the two sides' widths in
quadrature.

The paper states its **coded** claims at BER 1e-4 or 1e-5. All the users of a frame can fail
together, so showing such a rate takes 37,000 or 370,000 independent frames at one SNR, and these
runs have hundreds at most. Each such claim is therefore measured, and judged, at the frame error
rate (FER) that it names, which the runs do resolve. Its verdict is about the waterfall, and says
nothing of an error floor below it. A gap to capacity can only be wider at the paper's rate, so a
narrower one here is `inconclusive`."""


class Measured(NamedTuple):
    """A value and its interval. Of a target that was never reached, only `low` is finite."""

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Measured":
        """A value with no statistical error."""
        return cls(value, value, value)

    def to_json(self) -> dict[str, float | None]:
        """The value and its interval as JSON, with null for what is unbounded."""
        return {key: end if math.isfinite(end) else None for key, end in self._asdict().items()}

    def __str__(self) -> str:
        if math.isinf(self.value):
            return f"above {self.low:.1f} (an error floor)"
        if self.low == self.high:
            return f"{self.value:.2f}"
        if math.isinf(self.high - self.low):
            return f"about {self.value:.2f} (too few errors or frames for an interval)"
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"


def difference(first: Measured | None, second: Measured | None) -> Measured | None:
    """first - second."""
    if first is None or second is None or math.isinf(second.value):
        return None
    if math.isinf(first.value):
        low = first.low - second.high
        return Measured(math.inf, low, math.inf) if math.isfinite(low) else None
    value = first.value - second.value
    below = math.hypot(first.value - first.low, second.high - second.value)
    above = math.hypot(first.high - first.value, second.value - second.low)
    return Measured(value, value - below, value + above)


def ratio(first: Measured, second: Measured) -> Measured | None:
    """first / second, if both are known to be positive."""
    if min(first.low, second.low) <= 0:
        return None
    logs = difference(*(Measured(*map(math.log, side)) for side in (first, second)))
    return logs and Measured(*map(math.exp, logs))


class Claim(NamedTuple):
    """One claim.

    Attributes:
        name: a short identifier.
        statement: what is measured.
        paper: the paper's value, or None for a ratio that it puts below 1.
        measured: with the corrected forms; None if the run could not measure it.
        favourable: +1 or -1 if a larger or smaller value favours the paper's method; 0 for neither.
        printed: the same with the paper's forms and estimates as printed, where they were run.
        check: an independent calculation, in words.
        reason: the likely cause, should the claim not be reproduced.
        least_tolerance: in the claim's unit.
        at_least: what is measured is only a lower bound on the paper's quantity.
    """

    name: str
    statement: str
    paper: float | None
    measured: Measured | None
    favourable: int = 1
    printed: Measured | None = None
    check: str = ""
    reason: str = ""
    least_tolerance: float = 0.25
    at_least: bool = False

    def verdict(self, measured: Measured | None) -> str:
        """The verdict that RULE gives."""
        if measured is None:
            return "inconclusive"
        if self.at_least:
            measured = measured._replace(high=math.inf)
        if self.paper is None:
            if measured.high < 1:
                return "reproduced"
            return "not reproduced" if measured.low >= 1 else "inconclusive"
        tolerance = max(0.15 * abs(self.paper), self.least_tolerance)
        value, low, high = ((end - self.paper) / tolerance for end in measured)
        if low > 1 or high < -1:
            return "better" if value * self.favourable > 0 else "not reproduced"
        return "reproduced" if abs(value) <= 1 and max(-low, high) <= 2 else "inconclusive"

    def to_json(self) -> dict[str, Any]:
        """The claim as JSON.

        For a comparison, `paper` is the 1 that the ratio is said to be under.
        """
        value, low, high = self.measured.to_json().values() if self.measured else (None,) * 3
        verdict = self.verdict(self.measured)
        return {
            "name": self.name,
            "statement": self.statement,
            "kind": "comparison" if self.paper is None else "value",
            "paper": 1.0 if self.paper is None else self.paper,
            "measured": value,
            "low": low,
            "high": high,
            "verdict": verdict,
            "as_printed": self.printed
            and self.printed.to_json() | {"verdict": self.verdict(self.printed)},
            "check": self.check,
            "reason": self.reason if verdict == "not reproduced" else "",
        }


def needed_snr(run: Results, detector: str = "mpd", fer: float | None = None) -> Measured | None:
    """The SNR for this FER, or else for the run's target BER.

    An end of the interval that the points do not bound is infinite.
    """
    target = Target("fer", fer) if fer else Target("ber", run.config["target_ber"])
    found = crossing(detector, run.points, target)
    low = -math.inf if found.snr_low_db is None else found.snr_low_db
    high = math.inf if found.snr_high_db is None else found.snr_high_db
    if found.snr_db is not None:
        return Measured(found.snr_db, low, high)
    reached = any(target.of(p) <= target.rate for p in run.points if p.detector == detector)
    return None if reached or found.snr_low_db is None else Measured(math.inf, low, math.inf)


def ber(point: Point) -> Measured:
    """A point's BER and interval."""
    return Measured(point.ber, point.ber_low, point.ber_high)


def ber_ratio(ours: Results, theirs: Results, rival: str) -> Measured | None:
    """MPD's BER over a rival's, at the SNR where the rival's is nearest 1e-3."""
    rivals = [point for point in theirs.points if point.detector == rival and point.ber > 0]
    if not rivals:
        return None
    nearest = min(rivals, key=lambda point: max(point.ber / 1e-3, 1e-3 / point.ber))
    if not 1e-4 < nearest.ber < 1e-2:
        return None
    mpd = [p for p in ours.points if (p.detector, p.snr_db) == ("mpd", nearest.snr_db)]
    return ratio(ber(mpd[0]), ber(nearest)) if mpd else None
