"""Mother codes whose base graph and lifting size are data, so that one program serves them all.

A code block is an array (columns, width), of which each column uses its first Z lanes. Tables name
a column by its slot, which is one more: slot 0 holds a column of known zeros, and pads short rows.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.coding.mother import MotherCode
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.arithmetic import fold
from chemp_jax.core.numerics.xla import computed_once

_WINDOWS = jax.lax.GatherDimensionNumbers((1,), (), (0,))


class LiftedCode(NamedTuple):
    """One mother code, or several stacked on axis 0 and padded to one shape.

    Attributes:
        size: the lifting size Z.
        information_columns: the columns before the parity.
        core_rows: the rows before the extension.
        index: (columns, width), which information bit each place holds, or -1.
        fillers: (columns, width), which places are known to be 0.
        checks: the slots and the shifts of each row's circulants, (2, degree, rows).
        inverse: likewise, the sums of the core's syndromes that give its parity columns.
        buffer: the circular buffer, as flat places.
        buffer_length: how much of it is in use.
        starts: where each redundancy version starts in it.
    """

    size: Any
    information_columns: Any
    core_rows: Any
    index: Any
    fillers: Any
    checks: Any
    inverse: Any
    buffer: Any
    buffer_length: Any
    starts: Any


def lifted_codes(mothers: Sequence[MotherCode]) -> LiftedCode:
    """The tables of these codes, stacked."""
    width = max(mother.blocks.size for mother in mothers)
    columns = max(mother.blocks.shape[1] for mother in mothers)
    return stacked([_tables(mother, columns, width) for mother in mothers])


def _tables(mother: MotherCode, columns: int, width: int) -> LiftedCode:
    size, lane = mother.blocks.size, np.arange(width)
    lifted = np.where(lane < size, np.arange(columns)[:, None] * size + lane, -1)
    return LiftedCode(
        size,
        mother.information_columns,
        mother.core_rows,
        np.where(lifted < mother.information, lifted, -1),
        (lifted >= mother.fillers.start) & (lifted < mother.fillers.stop),
        check_table(mother),
        _core_inverse(mother),
        mother.buffer // size * width + mother.buffer % size,
        len(mother.buffer),
        [mother.start(rv) for rv in range(4)],
    )


def stacked(tables: Sequence[Any]) -> Any:
    """Named tuples of integer or boolean arrays as one, each field padded with zeros."""

    def stack(values: tuple[Any, ...]) -> np.ndarray:
        arrays = [np.asarray(value) for value in values]
        shape = np.max([array.shape for array in arrays], axis=0).astype(int)
        whole = np.zeros((len(arrays), *shape), bool if arrays[0].dtype == bool else np.int32)
        for row, array in enumerate(arrays):
            corner: Any = row, *map(slice, array.shape)
            whole[corner] = array
        return whole

    return type(tables[0])(*map(stack, zip(*tables, strict=True)))


def check_table(mother: MotherCode) -> np.ndarray:
    """Slots and shifts (2, degree, rows), with the extension's own parity at shift 0."""
    blocks, rows = mother.blocks, []
    for row in range(blocks.shape[0]):
        columns, shifts = blocks.columns[blocks.rows == row], blocks.shifts[blocks.rows == row]
        if len(set(columns)) < len(columns):
            raise InputError("a mother code for PUSCH must have at most one circulant in a block")
        if row >= mother.core_rows:
            shifts = shifts - shifts[columns.argmax()]
        rows.append(list(zip(columns + 1, shifts % blocks.size, strict=True)))
    return _term_table(rows)


def _term_table(rows: list[list[tuple[int, int]]]) -> np.ndarray:
    table = np.zeros((max(len(rows), 1), max(map(len, rows), default=1), 2), np.int32)
    for row, terms in enumerate(rows):
        table[row, : len(terms)] = terms
    return table.T


def _core_inverse(mother: MotherCode) -> np.ndarray:
    """Invert the core's parity part over GF(2)[t] / (t^Z + 1), an integer's bits for each entry.

    That ring is no field, so each pivot comes from Euclid's algorithm on the rows and t^Z + 1.
    """
    blocks, size, core = mother.blocks, mother.blocks.size, mother.core_rows
    rest = [[0] * core + [int(row == other) for other in range(core)] for row in range(core)]
    parity = blocks.columns - mother.information_columns
    for row, column, shift in zip(blocks.rows, parity, blocks.shifts, strict=True):
        if row < core and column >= 0:
            rest[row][column] ^= 1 << int(shift) % size

    def reduce_by(row: list[int], pivot: list[int], column: int) -> None:
        while (shift := row[column].bit_length() - pivot[column].bit_length()) >= 0:
            sums = [own ^ other << shift for own, other in zip(row, pivot, strict=True)]
            row[:] = [value % (1 << size) ^ value >> size for value in sums]

    pivots: list[list[int]] = []
    for column in range(core):
        rest.append([(1 << size | 1) * (other == column) for other in range(2 * core)])
        while len(live := sorted((r for r in rest if r[column]), key=lambda r: r[column])) > 1:
            reduce_by(live[1], live[0], column)
        if live[0][column] != 1:
            raise InputError(f"this mother code cannot be encoded at lifting size {size}")
        for row in pivots:
            reduce_by(row, live[0], column)
        pivots.append(live[0])
        rest.remove(live[0])
    terms = [
        [(j + 1, s) for j, entry in enumerate(row[core:]) for s in range(size) if entry >> s & 1]
        for row in pivots
    ]
    return _term_table(terms)


def as_slots(columns: Array, known: Any, spare: int = 0) -> Array:
    """The flat array that `rotated` reads: slot 0, the columns, `spare` more and a margin."""
    width = columns.shape[1]
    # Padding would test each element's place.
    room = computed_once(jnp.full((len(columns) + spare + 2) * width, known, columns.dtype))
    return jax.lax.dynamic_update_slice_in_dim(room, columns.ravel(), width, 0)


def rotated(flat: Array, slots: Array, shifts: Array, size: Array, width: int) -> Array:
    """Lane i of each row is lane (i + shift) mod Z of its slot. Lanes from Z on mean nothing.

    It reads two unbroken runs and chooses between them, which is faster than indexing each lane.
    """
    starts = (slots * width + shifts)[:, None]
    first, wrapped = (
        jax.lax.gather(flat, begin, _WINDOWS, (width,), mode="clip")
        for begin in (starts, starts - size)
    )
    return jnp.where(jnp.arange(width)[None, :] < (size - shifts)[:, None], first, wrapped)


def encode_block(code: LiftedCode, bits: Array) -> Array:
    """The whole codeword (columns, width), from an array that has its information bits in place."""
    width = bits.shape[1]

    def sums(table: Array, columns: Array) -> Array:
        flat = computed_once(as_slots(columns, 0))
        terms = rotated(flat, table[0].ravel(), table[1].ravel(), code.size, width)
        return fold(operator.xor, computed_once(terms).reshape(*table.shape[1:], width))

    def with_parity(codeword: Array, parity: Array) -> Array:
        room = jnp.zeros((len(codeword) + len(parity), width), parity.dtype)
        placed = jax.lax.dynamic_update_slice_in_dim(room, parity, code.information_columns, 0)
        return codeword ^ placed[: len(codeword)]

    codeword = (bits & (code.index >= 0)).astype(jnp.uint8)
    syndromes = sums(code.checks[:, :, : code.inverse.shape[2]], codeword)
    codeword = with_parity(codeword, sums(code.inverse, syndromes))
    # The core's syndromes are now zero, and each other row's is its own parity.
    codeword = with_parity(codeword, sums(code.checks, codeword))
    return (codeword == 1) & (jnp.arange(width)[None, :] < code.size)
