"""When a point has been measured well enough."""

from dataclasses import dataclass

from chemp_jax.core.choices import MAX_BITS
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.simulation.intervals import units_to_resolve
from chemp_jax.simulation.link import Link
from chemp_jax.simulation.point import fer_interval
from chemp_jax.simulation.tally import Tally
from chemp_jax.simulation.target import Target

# On the way to a target, a point this far from it need only show which side it is on.
# Those of the FER are ratios of odds, which suit a target near 1 too.
_FAR_BELOW_BER = 20
_FAR_BELOW_FER = 4
_FAR_ABOVE_FER = 2
_FAR_ABOVE_FER_WITHIN_A_PASS = 8
# Beyond this, waiting for the end of a pass through a file would cost more than the point itself.
_LONGEST_PASS = 512


@dataclass(frozen=True)
class StopRule:
    """A point ends at `min_errors` or at `max_bits`, whichever comes first.

    Errors count as enough only once they come from `min_bursts` independent units (or from
    `min_errors` units, if that is fewer): one burst, however large, measures nothing. A coded point
    that may be under `target_fer` also needs min_bursts / target_fer units, to bound it from above.

    Some of a file's drops may be far easier than the rest, so a point ends after whole passes.
    """

    min_errors: int
    max_bits: int
    min_bursts: int
    coded: bool
    target_ber: float | None = None
    target_fer: float | None = None

    def __post_init__(self) -> None:
        for name in ("min_errors", "max_bits", "min_bursts"):
            require_count(name, getattr(self, name), 1, MAX_BITS)

    @property
    def target(self) -> Target | None:
        """The error rate whose SNR is sought."""
        if self.target_fer:
            return Target("fer", self.target_fer)
        return Target("ber", self.target_ber) if self.target_ber else None

    def pass_units(self, link: Link) -> int:
        """The units of a pass through a file, if points wait for its end; else 0."""
        affordable = link.cycle_units <= min(_LONGEST_PASS, -(-self.max_bits // link.unit_bits))
        return link.cycle_units if affordable else 0

    def drops_apart(self, link: Link) -> int:
        """How many of a file's drops have their errors kept apart, which narrows the intervals."""
        return link.cycle_units if self.coded and link.cycle_units <= _LONGEST_PASS else 0

    def max_units(self, link: Link) -> int:
        """The fewest whole units, or passes, that hold `max_bits`."""
        whole = self.pass_units(link) or 1
        return whole * -(-self.max_bits // (whole * link.unit_bits))

    def next_end(self, tally: Tally, link: Link) -> int:
        """The next count of units, chunks' ends apart, at which the point may end."""
        whole = self.pass_units(link)
        return whole * (tally.units // whole + 1) if whole else self.max_units(link)

    def resolves(self, link: Link) -> bool:
        """Whether a point may run long enough to show that it is under the target."""
        if self.target is None or not self.coded:
            return self.target is not None
        return self.max_units(link) >= units_to_resolve(self.target.rate)

    def progress(self, tally: Tally, link: Link) -> float:
        """Roughly how much of the point is done, were there no `max_bits`."""
        errors = self._error_progress(tally)
        if not (self.target_fer and self.coded):
            return errors
        return (min(errors, 1) + min(tally.units * self.target_fer / self.min_bursts, 1)) / 2

    def reason(self, tally: Tally, link: Link) -> str | None:
        """Why the point has ended, or None. Errors are judged after a pass, or else a chunk."""
        enough = self._error_progress(tally) >= 1
        if tally.units >= self.max_units(link):
            return "min_errors" if enough else "max_bits"
        if not tally.units:
            return None
        if tally.units % (self.pass_units(link) or link.chunk_units):
            return "above_target" if self._fails_whatever_follows(tally, link) else None
        if self.target_fer:
            return self._reason_near_fer(tally, link, self.target_fer, enough)
        if enough:
            return "min_errors"
        bits = tally.units * link.unit_bits
        if self.target_ber and not self.coded and bits >= self.max_bits / 8:
            far_below = tally.bit.total < self.target_ber * bits / _FAR_BELOW_BER
            return "below_target" if far_below else None
        return None

    def _error_progress(self, tally: Tally) -> float:
        errors = tally.frame if self.coded else tally.bit
        bursts = min(self.min_bursts, self.min_errors)
        return min(errors.total / self.min_errors, errors.bursts / bursts)

    def _fails_whatever_follows(self, tally: Tally, link: Link) -> bool:
        """Whether the first pass is far above `target_fer`, and stays above with no more errors."""
        whole = self.pass_units(link)
        if not self.target_fer or tally.units > whole or tally.units % link.chunk_units:
            return False
        far = _times_odds(self.target_fer, _FAR_ABOVE_FER_WITHIN_A_PASS)
        certain = tally.frame.total > self.target_fer * whole * link.unit_frames
        return certain and fer_interval(tally, link)[0] > far

    def _reason_near_fer(self, tally: Tally, link: Link, target: float, enough: bool) -> str | None:
        low, high = fer_interval(tally, link)
        fer = tally.frame.total / (tally.units * link.unit_frames)
        bounded = not self.coded or low > target or tally.units * target >= self.min_bursts
        if enough and bounded:
            return "min_errors"
        if low > _times_odds(target, _FAR_ABOVE_FER):
            return "above_target"
        if high <= target and fer <= _times_odds(target, 1 / _FAR_BELOW_FER):
            return "below_target"
        return None


def _times_odds(rate: float, factor: float) -> float:
    return factor * rate / (1 + (factor - 1) * rate)


def stop_rule(
    coded: bool,
    min_errors: int | None = None,
    max_bits: float | None = None,
    min_bursts: int | None = None,
    target_ber: float | None = None,
    target_fer: float | None = None,
) -> StopRule:
    """A rule with the defaults filled in."""
    if target_ber is not None and not 0 < target_ber < 0.5:
        raise InputError(f"target_ber must be above 0 and below 0.5, not {target_ber}")
    if target_fer is not None and not 0 < target_fer < 1:
        raise InputError(f"target_fer must be above 0 and below 1, not {target_fer}")
    if target_ber and target_fer:
        raise InputError("a search has one target; give target_ber or target_fer, not both")
    if min_errors is None:
        min_errors = 100 if coded else 1000
    if max_bits is None and target_fer:
        max_bits = MAX_BITS  # Every point ends by itself: with enough errors, or under the target.
    if max_bits is None:
        at_target = (1000 if coded else 2 * min_errors) / target_ber if target_ber else 0
        max_bits = min(MAX_BITS, max(at_target, 2e7 if coded else 1e7))
    if min_bursts is None:
        min_bursts = (8 if target_fer else 10) if coded else 50
    return StopRule(min_errors, round(max_bits), min_bursts, coded, target_ber, target_fer)
