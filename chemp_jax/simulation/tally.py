"""Running totals of a point."""

from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.trials import Counts

_KINDS = ("bit", "frame", "block", "lost", "residual")


class Errors(NamedTuple):
    """Errors per independent unit: their sum, sum of squares and maximum, and the units hit.

    `by_draw` has the sum for each of a file's drops, where the units cycle through those. Stored
    runs use these fields' names as keys.
    """

    total: int = 0
    squares: int = 0
    largest: int = 0
    bursts: int = 0
    by_draw: tuple[int, ...] = ()

    def plus(self, per_unit: np.ndarray, first: int = 0, cycle: int = 0) -> "Errors":
        """These errors plus those of the units from `first` on, on a link of `cycle` drops."""
        by_draw = np.array(self.by_draw if first else (0,) * cycle, np.int64)
        if len(by_draw):
            np.add.at(by_draw, (first + np.arange(len(per_unit))) % len(by_draw), per_unit)
        return Errors(
            self.total + int(per_unit.sum()),
            self.squares + int(per_unit @ per_unit),
            max(self.largest, int(per_unit.max(initial=0))),
            self.bursts + int(np.count_nonzero(per_unit)),
            tuple(by_draw.tolist()),
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Errors":
        """The inverse of `_asdict`."""
        by_draw = tuple(map(int, stored.get("by_draw", ())))
        total, squares, largest, bursts = (int(stored[name]) for name in cls._fields[:-1])
        return cls(total, squares, largest, bursts, by_draw)


class Tally(NamedTuple):
    """All that is kept of a point's first `units` units.

    `users` has each user's frame errors. It is empty where they are not told apart, or were not
    from the first unit on. `offsets`, `lost` and `residual` are the sums of the `Counts` of those
    names, and are empty where they do not apply.
    """

    units: int = 0
    bit: Errors = Errors()
    frame: Errors = Errors()
    iterations: int = 0
    seconds: float = 0.0
    block: Errors = Errors()
    users: tuple[int, ...] = ()
    estimate_error: float = 0.0
    channel_energy: float = 0.0
    offsets: tuple[float, ...] = ()
    lost: Errors = Errors()
    residual: Errors = Errors()

    def plus(self, counts: Counts, seconds: float, cycle: int = 0) -> "Tally":
        """This tally plus the next units. The errors of each of `cycle` drops are kept apart."""
        users = counts.user_errors.sum(axis=0).tolist()
        if self.units:
            users = [*map(sum, zip(self.users, users, strict=False))]
        tally = Tally(
            self.units + len(counts.bit_errors),
            self.bit.plus(counts.bit_errors, self.units, cycle),
            self.frame.plus(counts.frame_errors, self.units, cycle),
            self.iterations + int(counts.iterations.sum()),
            self.seconds + seconds,
            self.block.plus(counts.block_errors, self.units, cycle),
            tuple(users),
            self.estimate_error + float(counts.estimate_error.sum()),
            self.channel_energy + float(counts.channel_energy.sum()),
        )
        if counts.offsets is not None:
            sums = counts.offsets.sum(axis=0, dtype=float).ravel() + (self.offsets or 0)
            tally = tally._replace(offsets=tuple(sums.tolist()))
        if counts.lost_bits is None:
            return tally
        return tally._replace(
            lost=self.lost.plus(counts.lost_bits, self.units, cycle),
            residual=self.residual.plus(counts.residual_errors, self.units, cycle),
        )

    def to_json(self) -> dict[str, Any]:
        """The tally as results.json stores it."""
        return self._asdict() | {kind: getattr(self, kind)._asdict() for kind in _KINDS}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        """The inverse of `to_json`."""
        fields: dict[str, Any] = {"users": tuple(map(int, stored["users"]))}
        fields["offsets"] = tuple(map(float, stored["offsets"]))
        fields |= {kind: Errors.from_json(stored[kind]) for kind in _KINDS}
        fields |= {name: int(stored[name]) for name in ("units", "iterations")}
        fields |= {n: float(stored[n]) for n in ("seconds", "estimate_error", "channel_energy")}
        if fields["units"] < 1:
            raise ValueError("a point has no units")
        return cls(**fields)
