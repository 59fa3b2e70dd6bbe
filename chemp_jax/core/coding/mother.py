"""A mother code, apart from the rate matching that chooses which of its bits are sent."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.row_order import row_order


@dataclass(frozen=True, eq=False)
class MotherCode:
    """A quasi-cyclic code at its lowest rate: information columns first, and then the parity.

    Its last rows may each have a parity column of their own. Those are the extension, which says
    nothing unless that column is sent. The rows before them are the core.

    Attributes:
        blocks: the matrix.
        punctured: the block columns that are never sent.
        information: bits. The rest of the information columns are fillers, known to be 0.
        starts: where each redundancy version starts in the circular buffer, in block columns.
        order: the block rows in decoding order, if that is not as they stand.
    """

    blocks: Circulants
    punctured: tuple[int, ...]
    information: int
    starts: tuple[int, ...] = (0,)
    order: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        room = self.information_columns * self.blocks.size
        if not 0 < self.information <= room:
            raise InputError(f"this mother code holds 1 to {room} bits, not {self.information}")

    @property
    def information_columns(self) -> int:
        """In blocks."""
        return self.blocks.shape[1] - self.blocks.shape[0]

    @property
    def fillers(self) -> range:
        """Their lifted columns."""
        return range(self.information, self.information_columns * self.blocks.size)

    @cached_property
    def core_rows(self) -> int:
        """The block rows before the extension."""
        rows, columns = self.blocks.rows, self.blocks.columns - self.information_columns
        core = self.blocks.shape[0]
        while core and rows[columns == core - 1].tolist() == [core - 1]:
            core -= 1
        return core

    @cached_property
    def _buffer_with_fillers(self) -> np.ndarray:
        columns = np.setdiff1d(np.arange(self.blocks.shape[1]), self.punctured)
        return (columns[:, None] * self.blocks.size + np.arange(self.blocks.size)).ravel()

    @cached_property
    def buffer(self) -> np.ndarray:
        """The circular buffer as lifted columns, less the fillers, which are never sent."""
        whole, fillers = self._buffer_with_fillers, self.fillers
        return whole[(whole < fillers.start) | (whole >= fillers.stop)]

    def start(self, rv: int) -> int:
        """Where in `buffer` that redundancy version starts."""
        first = self._buffer_with_fillers[self.starts[rv % len(self.starts)] * self.blocks.size]
        return int(np.searchsorted(self.buffer, first))

    def selected(self, count: int, rv: int = 0) -> np.ndarray:
        """The lifted columns of the bits that are sent, in order (TS 38.212, section 5.4.2.1)."""
        return self.buffer[(self.start(rv) + np.arange(count)) % len(self.buffer)]

    def cut_to(self, sent: int) -> "MotherCode":
        """With only the rows that the first `sent` bits reach, and one redundancy version."""
        height, blocks = -(-self._checks_reached(sent) // self.blocks.size), self.blocks
        used = blocks.rows < height
        shape = height, self.information_columns + height
        terms = blocks.rows[used], blocks.columns[used], blocks.shifts[used]
        cut = Circulants(shape, blocks.size, *terms)
        order = tuple(row for row in self.order if row < height)
        return replace(self, blocks=cut, starts=(0,), order=order)

    def _checks_reached(self, sent: int) -> int:
        parity = int(self.buffer[:sent][-1]) + 1 - self.information_columns * self.blocks.size
        return max(parity, self.core_rows * self.blocks.size, 1)

    def rate_matched(self, sent: int, name: str = "code", kind: type[Code] = Code) -> Code:
        """The code that sends the first `sent` bits, without the checks that they do not reach."""
        blocks, chosen = self.cut_to(sent).blocks, self.buffer[:sent]
        unsent = blocks.shape[0] * blocks.size - self._checks_reached(sent)
        blocks = blocks._replace(fillers=self.fillers, unsent=unsent)
        punctured = tuple(np.flatnonzero(~np.isin(blocks.kept_columns, chosen)).tolist())
        repeated = sent - len(chosen)
        return kind(blocks.expand(), punctured, name, circulants=blocks, repeated=repeated)

    def decoding_order(self, kind: str, sent: int) -> np.ndarray:
        """The block rows in the order that `--row_order` names, for a first transmission of `sent`.

        Under "best", the rows that only a retransmission reaches come last.
        """
        own = np.array(self.order or range(self.blocks.shape[0]))
        if kind != "best":
            return own if kind == "natural" else own[::-1]
        blocks = self.cut_to(sent).blocks
        first, size, columns = own[own < blocks.shape[0]], blocks.size, blocks.shape[1]
        unknown = np.delete(np.arange(columns * size), self.fillers)
        bits, times, data = (
            np.bincount(lifted // size, minlength=columns)
            for lifted in (unknown, self.selected(sent), np.arange(self.information))
        )
        base = np.zeros(blocks.shape, bool)
        base[blocks.rows, blocks.columns] = bits[blocks.columns] > 0
        chosen = row_order(kind, base[first], times / np.maximum(bits, 1), data)
        return np.r_[first[chosen], own[own >= blocks.shape[0]]]


class CodeFamily(ABC):
    """The mother codes that carry transport blocks of any size: 5G's, or a designed family."""

    name: str

    @abstractmethod
    def most_information(self, tbs: int, rate: float) -> int:
        """K_cb, the most bits in a code block of a transport block of this size and rate."""

    @abstractmethod
    def mother(self, tbs: int, rate: float, information: int) -> MotherCode:
        """The code for its code blocks, which have `information` bits with their CRCs."""
