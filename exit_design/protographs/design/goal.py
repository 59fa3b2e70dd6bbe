"""What a code is designed for: its length, rates, receiver and target, with their defaults."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.ldpc.choices import DEFAULT_LENGTH
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.simulation.budget import Budget
from exit_design.protographs.construction.families import Family, families_of
from exit_design.protographs.construction.layout import (
    RATE_RANGE,
    RATE_TOLERANCE,
    CodeSize,
    SizeRequest,
    exact_layout,
    flags_to_change,
    nearest_layout,
)

FLAT_FER = 0.01

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DesignGoal:
    """A design's goal.

    Attributes:
        layout: at the lowest rate.
        receiver: its decoder is the one that the code is for.
        target_fer: the share of codewords that may fail.
        method: of the degree profile that the search starts from.
        budget: when to settle for the best so far. Without a limit the result is repeatable.
        family_rates: of a rate-compatible family, ascending. Each is judged at the same length.
    """

    layout: CodeSize
    receiver: Receiver
    target_fer: float
    max_degree: int = 16
    method: str = "lp"
    seed: int = 0
    budget: Budget = field(default_factory=Budget)
    family_rates: tuple[float, ...] = ()

    @property
    def rates(self) -> tuple[float, ...]:
        """The rates that it serves, ascending."""
        return self.layout.rate, *self.family_rates[1:]

    @property
    def anneals(self) -> bool:
        """Whether the block matrix is searched itself, rather than a base matrix to be copied."""
        return bool(self.family_rates) or not is_textbook(self.receiver.decoder)

    @property
    def families(self) -> list[Family]:
        """The structures that the search chooses among."""
        return families_of(self.layout, self.max_degree, max(self.family_rates, default=None))

    def information(self, rate: float) -> int:
        """The information bits of its code at this rate."""
        return round(self.layout.length * rate)

    def rng(self, *path: int) -> np.random.Generator:
        """The random numbers of one step, whichever steps came before it."""
        return np.random.default_rng([self.seed, *path])


def is_textbook(decoder: Decoder) -> bool:
    """Whether it is flooding sum-product, which the analysis of degree profiles assumes."""
    return (decoder.schedule, decoder.check_rule) == ("flooding", "spa")


def layout_for(
    system: System,
    length: int | None,
    rate: float,
    lifting: int | None,
    decoder: Decoder | None = None,
    family_rates: Sequence[float] = (),
    strict: bool = False,
) -> CodeSize:
    """The nearest layout that fits the link, with a note if it is not the one asked for.

    If `strict`, what the user did give is met or refused.
    """
    if not 0 < rate < 1:
        raise InputError(f"--rate must be above 0 and below 1, not {rate}")
    for name, count in (("--length", length), ("--lifting", lifting)):
        require_count(name, 1 if count is None else count, 1, 2**31)
    wanted, top_rate = length or system.slot_bits or DEFAULT_LENGTH, max(family_rates, default=None)
    anneals = bool(family_rates) or not is_textbook(decoder or Decoder())
    request = SizeRequest(wanted, rate, system.qam, lifting, system.slot_bits, anneals, top_rate)
    layout = nearest_layout(request)
    if strict:
        request = request._replace(length=length or layout.length)
        _require_room(request)
        return exact_layout(request)
    _require_room(request._replace(length=max(wanted, layout.length)))
    if flags_to_change(layout, request):
        _log.warning(
            f"using length {layout.length}, rate {layout.rate:.4g} and lifting {layout.lifting}: "
            f"the nearest quasi-cyclic design to length {wanted} and rate {rate:.4g}"
        )
    return layout


def _require_room(request: SizeRequest) -> None:
    """Refuse a codeword that is longer than a user's slot."""
    if (room := request.room) and request.length > room:
        fitting = nearest_layout(request._replace(length=room, lifting=None)).length
        remedy = f"the nearest is --length {fitting}" if fitting <= room else "add --subcarriers"
        raise InputError(f"a user's slot holds {room} bits, not {request.length}; {remedy}")


def nested_rates(rates: Sequence[float]) -> tuple[float, ...]:
    """A family's rates in ascending order, if they can be nested."""
    ordered = tuple(sorted(rates))
    if np.any(np.diff(ordered) <= 2 * RATE_TOLERANCE):
        raise InputError("--rates has a rate twice; give each once")
    if ordered and not RATE_RANGE[0] <= ordered[0] <= ordered[-1] <= RATE_RANGE[1]:
        raise InputError(
            f"a family's rates are from {RATE_RANGE[0]} to {RATE_RANGE[1]}; change --rates"
        )
    return ordered


def fer_for(system: System, target_fer: float | None) -> float:
    """The target, with its default filled in."""
    if target_fer is not None and not 0 < target_fer < 1:
        raise InputError(f"target_fer must be above 0 and below 1, not {target_fer}")
    return target_fer or system.outage_fer() or FLAT_FER
