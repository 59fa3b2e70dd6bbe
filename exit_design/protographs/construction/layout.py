"""The sizes of a quasi-cyclic design, and the nearest that can be built."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import bits_per_symbol

LENGTH_RANGE = (192, 100_000)
RATE_RANGE = (0.15, 0.95)
LIFTING_RANGE = (8, 2500)

_BASE_COLUMNS = range(8, 41)
_BLOCK_COLUMNS = range(20, 97)
# Preferred column counts: of the base matrix, for a quick search, and of the block matrix, as in
# hardware decoders.
_IDEAL_BASE, _IDEAL_BLOCKS = 15, 40
# Where the block matrix itself is searched. More columns gained little, and make more layers.
_IDEAL_SEARCHED = 32
LEAST_CORE_ROWS = 4
# People type 0.667 for 2/3.
RATE_TOLERANCE = 5e-4


class CodeSize(NamedTuple):
    """A base matrix, lifted by `copies` to separate its parallel edges, and then by `lifting`.

    Attributes:
        sent: the base matrix's columns that are sent.
        information: those that hold the data, punctured ones included.
    """

    sent: int
    information: int
    copies: int
    lifting: int

    @property
    def length(self) -> int:
        """Bits sent."""
        return self.sent * self.copies * self.lifting

    @property
    def rate(self) -> float:
        """Information bits per bit sent."""
        return self.information / self.sent


class SizeRequest(NamedTuple):
    """The size that is asked for. A "layout" is a `CodeSize` that can be built.

    Attributes:
        room: the most bits that the link can send.
        one_copy: whether the block matrix is to be searched itself.
        top_rate: of a nested family, whose core must fit within it.
    """

    length: int
    rate: float
    qam: int
    lifting: int | None = None
    room: int | None = None
    one_copy: bool = False
    top_rate: float | None = None


def nearest_layout(request: SizeRequest) -> CodeSize:
    """The nearest length at the nearest rate, within the room if any is."""
    rate = min(max(request.rate, RATE_RANGE[0]), RATE_RANGE[1])
    length = min(max(request.length, LENGTH_RANGE[0]), LENGTH_RANGE[1])
    lifting = request.lifting and min(max(request.lifting, LIFTING_RANGE[0]), LIFTING_RANGE[1])

    def awkwardness(layout: CodeSize) -> float:
        if request.one_copy:
            return abs(math.log(layout.sent / _IDEAL_SEARCHED))
        base, blocks = layout.sent / _IDEAL_BASE, layout.sent * layout.copies / _IDEAL_BLOCKS
        return 2 * math.log(base) ** 2 + math.log(blocks) ** 2 + (layout.copies == 1)

    def distance(layout: CodeSize) -> tuple[float, ...]:
        return (
            layout.length > (request.room or math.inf),
            max(round(abs(layout.rate - rate), 9), RATE_TOLERANCE),
            abs(layout.length - length),
            awkwardness(layout),
        )

    layouts = list(_layouts(request._replace(length=length, rate=rate, lifting=lifting)))
    if not layouts and request.top_rate:
        raise InputError(
            f"rates {rate:.4g} and {request.top_rate:.4g} cannot be nested within "
            f"{_BLOCK_COLUMNS[-1]} block columns; drop the lowest or the highest of --rates"
        )
    return min(layouts, key=distance) if layouts else nearest_layout(request._replace(lifting=None))


def exact_layout(request: SizeRequest) -> CodeSize:
    """The layout asked for, or else a refusal that names the nearest."""
    layout, (length, rate, qam, lifting, *_) = nearest_layout(request), request
    if not (flags := flags_to_change(layout, request)):
        return layout
    free = request._replace(lifting=None)
    same = [other.lifting for other in _layouts(free) if not flags_to_change(other, free)]
    if lifting and same:
        nearest = f"--lifting {min(same, key=lambda size: abs(size - lifting))}"
        flags = nearest if flags.startswith("--lifting") else f"{nearest}, or {flags}"
    if request.top_rate:
        flags = re.sub(r"--rate (\S+)", r"\1 as the lowest of --rates", flags)
    raise InputError(
        f"no quasi-cyclic design for {qam}-QAM has rate {rate:.4g}"
        f"{f', lifting {lifting}' if lifting else ''} and length {length}; the nearest is {flags}"
    )


def flags_to_change(layout: CodeSize, request: SizeRequest) -> str:
    """The flags that would ask for this layout, where the request differs from it."""
    rate = Fraction(layout.information, layout.sent)
    flags = {
        f"--rate {rate}": abs(layout.rate - request.rate) > RATE_TOLERANCE,
        f"--length {layout.length}": layout.length != request.length,
        f"--lifting {layout.lifting}": request.lifting not in (None, layout.lifting),
    }
    return " ".join(flag for flag, differs in flags.items() if differs)


def _layouts(request: SizeRequest) -> Iterator[CodeSize]:
    """For each shape, the nearest rate and the lengths on either side."""
    length, rate, qam, lifting, *_ = request
    width = bits_per_symbol(qam)
    shapes = zip(_BLOCK_COLUMNS, _BLOCK_COLUMNS, strict=True)
    for sent, blocks in shapes if request.one_copy else product(_BASE_COLUMNS, _BLOCK_COLUMNS):
        if sent % (width // 2) or blocks % sent:
            continue
        copies = blocks // sent
        least = math.ceil(RATE_RANGE[0] * sent)
        most = min(int(RATE_RANGE[1] * sent), sent - math.ceil(LEAST_CORE_ROWS / copies))
        information = min(max(round(rate * sent), least), most)
        if request.top_rate and information * (1 / request.top_rate - 1) < LEAST_CORE_ROWS - 1e-6:
            continue
        near = min(max(length // blocks, LIFTING_RANGE[0]), LIFTING_RANGE[1])
        for size in [lifting] if lifting else range(near - 1, near + 3):
            bits = blocks * size
            fits = LENGTH_RANGE[0] <= bits <= LENGTH_RANGE[1] and bits % width == 0
            if fits and LIFTING_RANGE[0] <= size <= LIFTING_RANGE[1]:
                yield CodeSize(sent, information, copies, size)
