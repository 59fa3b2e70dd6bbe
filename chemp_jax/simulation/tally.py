"""Running totals of a point, and when they are enough."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.trials import Counts

MAX_BITS = 10**13
# On the way to a target, a point this far under it has shown which side it is on.
_FAR_BELOW = 20
_KINDS = ("bit", "frame")


class Errors(NamedTuple):
    """Errors per independent unit: their sum, sum of squares and maximum, and the units hit."""

    total: int = 0
    squares: int = 0
    largest: int = 0
    bursts: int = 0

    def plus(self, per_unit: np.ndarray) -> "Errors":
        """With more units counted."""
        return Errors(
            self.total + int(per_unit.sum()),
            self.squares + int(per_unit @ per_unit),
            max(self.largest, int(per_unit.max(initial=0))),
            self.bursts + int(np.count_nonzero(per_unit)),
        )


class Tally(NamedTuple):
    """All that is kept of a point's first `units` units."""

    units: int = 0
    bit: Errors = Errors()
    frame: Errors = Errors()
    iterations: int = 0
    seconds: float = 0.0

    def plus(self, counts: Counts, seconds: float) -> "Tally":
        """With the next units counted."""
        return Tally(
            self.units + len(counts.bit_errors),
            self.bit.plus(counts.bit_errors),
            self.frame.plus(counts.frame_errors),
            self.iterations + int(counts.iterations.sum()),
            self.seconds + seconds,
        )

    def to_json(self) -> dict[str, Any]:
        """As stored."""
        return self._asdict() | {"bit": self.bit._asdict(), "frame": self.frame._asdict()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        """The inverse of `to_json`."""
        errors = {kind: Errors(*(int(stored[kind][f]) for f in Errors._fields)) for kind in _KINDS}
        counts = {name: int(stored[name]) for name in ("units", "iterations")}
        return cls(seconds=float(stored["seconds"]), **errors, **counts)  # type: ignore[arg-type]


@dataclass(frozen=True)
class StopRule:
    """A point ends at `min_errors` or at `max_bits`, whichever comes first.

    Errors count as enough only once they come from `min_bursts` independent units (or from
    `min_errors` units, if that is fewer): one burst, however large, measures nothing.
    """

    min_errors: int
    max_bits: int
    min_bursts: int
    coded: bool
    target_ber: float | None = None

    def __post_init__(self) -> None:
        for name in ("min_errors", "max_bits", "min_bursts"):
            require_count(name, getattr(self, name), 1, MAX_BITS)

    def max_units(self, unit_bits: int) -> int:
        """The fewest whole units that hold `max_bits`."""
        return -(-self.max_bits // unit_bits)

    def error_progress(self, tally: Tally) -> float:
        """How much of the errors wanted has been seen; 1 is enough."""
        errors = tally.frame if self.coded else tally.bit
        bursts = min(self.min_bursts, self.min_errors)
        return min(errors.total / self.min_errors, errors.bursts / bursts)

    def reason(self, tally: Tally, unit_bits: int, chunk_units: int) -> str | None:
        """Why the point has ended, or None. Errors are judged at the ends of chunks only."""
        full = tally.units >= self.max_units(unit_bits)
        if not full and tally.units % chunk_units:
            return None
        if self.error_progress(tally) >= 1:
            return "min_errors"
        if full:
            return "max_bits"
        bits = tally.units * unit_bits
        if self.target_ber and not self.coded and bits >= self.max_bits / 8:
            return "below_target" if tally.bit.total < self.target_ber * bits / _FAR_BELOW else None
        return None


def stop_rule(
    coded: bool,
    min_errors: int | None = None,
    max_bits: float | None = None,
    min_bursts: int | None = None,
    target_ber: float | None = None,
) -> StopRule:
    """A rule with the defaults filled in."""
    if target_ber is not None and not 0 < target_ber < 0.5:
        raise InputError(f"target_ber must be above 0 and below 0.5, not {target_ber}")
    if min_errors is None:
        min_errors = 100 if coded else 1000
    if max_bits is None:
        at_target = (1000 if coded else 2 * min_errors) / target_ber if target_ber else 0
        max_bits = min(MAX_BITS, max(at_target, 2e7 if coded else 1e7))
    if min_bursts is None:
        min_bursts = 10 if coded else 50
    return StopRule(min_errors, round(max_bits), min_bursts, coded, target_ber)
