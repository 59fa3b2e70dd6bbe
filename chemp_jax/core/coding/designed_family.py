"""A designed rate-compatible family: one base graph, with shifts for several lifting sizes."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chemp_jax.core.coding import nr_code
from chemp_jax.core.coding.mother import CodeFamily, MotherCode
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code

# Where the redundancy versions start, as shares of the buffer: those of 5G's base graph 1.
_STARTS = np.array([0, 17, 33, 56]) / 66


@dataclass(frozen=True, eq=False)
class DesignedFamily(CodeFamily):
    """It takes the place of 5G's base graphs. A higher rate sends a prefix of a lower one's bits.

    Attributes:
        base: which blocks are not zero. The rows are in the order in which lower rates add them.
        punctured: the block columns that are never sent.
        order: the rows in decoding order.
        shifts: for each lifting size, the shift of every block, row by row.
    """

    base: np.ndarray
    punctured: tuple[int, ...]
    order: tuple[int, ...]
    shifts: dict[int, np.ndarray]
    name: str = "design"

    @property
    def information_columns(self) -> int:
        """In blocks."""
        return int(self.base.shape[1] - self.base.shape[0])

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all its codes."""
        parts = self.base.shape, self.base, self.punctured, self.order, *self.shifts.values()
        numbers = np.concatenate([np.asarray(part).ravel() for part in (*parts, list(self.shifts))])
        return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:24]

    def most_information(self, tbs: int, rate: float) -> int:
        """5G's, since only then do its transport blocks divide evenly into code blocks."""
        return nr_code.most_information(rate)

    def mother(self, tbs: int, rate: float, information: int) -> MotherCode:
        """At the least lifting that holds the information."""
        columns = self.information_columns
        if information > (most := columns * max(self.shifts)):
            raise InputError(
                f"{self.name} holds up to {most} information bits, not {information}; "
                "lower --length"
            )
        size = min(size for size in self.shifts if columns * size >= information)
        shape = len(self.base), self.base.shape[1]
        rows, places = np.nonzero(self.base)
        blocks = Circulants(shape, size, rows, places, self.shifts[size])
        starts = (_STARTS * (shape[1] - len(self.punctured))).astype(int)
        return MotherCode(blocks, self.punctured, information, tuple(starts.tolist()), self.order)

    def code(self, information: int, sent: int, bits_per_symbol: int = 2) -> Code:
        """One code block at redundancy version 0, under 5G's bit interleaver.

        Its rows are in decoding order, but one that is sent only in part has to come last.
        """
        if sent <= information:
            raise InputError(f"{sent} bits cannot carry {information}; lower --rate")
        code = self.mother(information, 0, information).rate_matched(sent, self.name)
        blocks = code.circulants
        assert blocks is not None
        whole = blocks.shape[0] - (blocks.unsent > 0)
        order = [*(row for row in self.order if row < whole), *range(whole, blocks.shape[0])]
        blocks = blocks.in_order(order)
        mapping = nr_code.interleaved(code.sent, bits_per_symbol) if bits_per_symbol > 2 else None
        return replace(code, matrix=blocks.expand(), circulants=blocks, mapping=mapping)

    def saved_as(self, size: int) -> "FamilyCode":
        """The mother code of this lifting size, which carries the family into a file."""
        bits = size * self.information_columns, size * (self.base.shape[1] - len(self.punctured))
        code = self.code(*bits)
        parts = code.matrix, code.punctured, self.name
        return FamilyCode(*parts, circulants=code.circulants, family=self)


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyCode(Code):
    """A family's code at its lowest rate, from which the others follow."""

    family: DesignedFamily
