"""Quasi-cyclic matrices. Row i of a block has its 1 in column (i + shift) mod z."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.choices import MAX_EDGES, MAX_LENGTH


def require_size(checks: int, bits: int, edges: int = 0) -> None:
    """Refuse a matrix beyond the limits, before anything of that size is made."""
    if not (1 <= checks <= MAX_LENGTH and 1 <= bits <= MAX_LENGTH):
        raise InputError(
            f"a matrix of {checks} rows and {bits} columns is outside the limits; "
            f"use 1 to {MAX_LENGTH} of each"
        )
    if edges > MAX_EDGES:
        raise InputError(f"{edges} ones are over the limit of {MAX_EDGES}; use a smaller matrix")


class Circulants(NamedTuple):
    """The blocks that are not zero, in a grid of `shape` blocks of `size` by `size`.

    Attributes:
        rows, columns, shifts: one entry per circulant. Parallel edges share a row and column.
        fillers: lifted columns whose bits are known to be 0. The matrix leaves them out.
        unsent: how many of the last lifted rows, and as many of the last columns, the matrix
            leaves out: parity bits that are not sent, each with the one check that it is in.
    """

    shape: tuple[int, int]
    size: int
    rows: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    fillers: range = range(0)
    unsent: int = 0

    @classmethod
    def from_table(cls, table: np.ndarray, size: int) -> "Circulants":
        """The circulants of a table of shifts, in which -1 is a zero block."""
        rows, columns = np.nonzero(table >= 0)
        return cls((len(table), table.shape[1]), size, rows, columns, table[rows, columns])

    @property
    def kept_columns(self) -> np.ndarray:
        """The lifted column of each position of the code."""
        return np.delete(np.arange(self.shape[1] * self.size - self.unsent), self.fillers)

    def in_order(self, order: Any) -> "Circulants":
        """The same circulants with their block rows in this order."""
        return self._replace(rows=np.argsort(order)[self.rows])

    def expand(self) -> Any:
        """The matrix, as CSR."""
        shape = self.shape[0] * self.size, self.shape[1] * self.size
        require_size(*shape, len(self.shifts) * self.size)
        offsets = np.arange(self.size)
        rows = self.rows[:, None] * self.size + offsets
        columns = self.columns[:, None] * self.size + (offsets + self.shifts[:, None]) % self.size
        entries = np.ones(rows.size, np.uint8), (rows.ravel(), columns.ravel())
        whole = sparse.csr_array(entries, shape=shape)
        if self.fillers or self.unsent:
            return whole[: shape[0] - self.unsent][:, self.kept_columns]
        return whole

    def expands_to(self, matrix: Any) -> bool:
        """Whether these blocks are that sparse matrix."""
        own = self.expand()
        return own.shape == matrix.shape and (own != matrix).nnz == 0
