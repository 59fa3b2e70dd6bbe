"""Quasi-cyclic matrices. Row i of a block has its 1 in column (i + shift) mod z."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chemp_jax.core.ldpc.code import Code, require_size


class Circulants(NamedTuple):
    """The blocks that are not zero, in a grid of `shape` blocks of `size` by `size`."""

    shape: tuple[int, int]
    size: int
    rows: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray

    @classmethod
    def from_table(cls, table: np.ndarray, size: int) -> "Circulants":
        """From a table of shifts, in which -1 is a zero block."""
        rows, columns = np.nonzero(table >= 0)
        return cls((len(table), table.shape[1]), size, rows, columns, table[rows, columns])

    def expand(self) -> Any:
        """The matrix, as CSR."""
        shape = self.shape[0] * self.size, self.shape[1] * self.size
        require_size(*shape, len(self.shifts) * self.size)
        offsets = np.arange(self.size)
        rows = self.rows[:, None] * self.size + offsets
        columns = self.columns[:, None] * self.size + (offsets + self.shifts[:, None]) % self.size
        entries = np.ones(rows.size, np.uint8), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=shape)


def find_circulants(code: Code) -> Circulants:
    """The largest blocks that describe the matrix and its puncturing. Size 1 always does."""
    common = math.gcd(code.m, code.n, code.edges, len(code.punctured))
    for size in range(common, 1, -1):
        if common % size == 0 and _describes(blocks := _leading_rows(code, size), code):
            return blocks
    return _leading_rows(code, 1)


def _leading_rows(code: Code, size: int) -> Circulants:
    ones = code.matrix[::size].tocoo()
    return Circulants((code.m // size, code.n // size), size, ones.row, *np.divmod(ones.col, size))


def _describes(blocks: Circulants, code: Code) -> bool:
    occupied = set(zip(blocks.rows.tolist(), blocks.columns.tolist(), strict=True))
    punctured = {position // blocks.size for position in code.punctured}
    return (
        len(occupied) * blocks.size == len(blocks.shifts) * blocks.size == code.edges
        and len(punctured) * blocks.size == len(code.punctured)
        and (blocks.expand() != code.matrix).nnz == 0
    )
