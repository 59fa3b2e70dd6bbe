"""An array that is still in its file, and is read a piece at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

PIECE_ENTRIES = 2**20
MAX_SPARSE_BYTES = 2**28


class Piece(NamedTuple):
    """A box of an array. With `part`, the values are only its real (0) or imaginary (1) part."""

    start: tuple[int, ...]
    values: np.ndarray
    part: int | None = None

    @property
    def box(self) -> tuple[slice, ...]:
        """Where the values belong."""
        return tuple(slice(a, a + n) for a, n in zip(self.start, self.values.shape, strict=True))

    def reversed(self) -> "Piece":
        """The same piece with the axes in the opposite order."""
        return Piece(self.start[::-1], self.values.T, self.part)

    def window(self, axis: int, first: int, count: int = 1) -> "Piece":
        """What it holds of `count` indices of an axis, which then start at 0. It may be empty."""
        low, high = (max(end - self.start[axis], 0) for end in (first, first + count))
        start = (*self.start[:axis], max(self.start[axis] - first, 0), *self.start[axis + 1 :])
        return Piece(start, self.values[(slice(None),) * axis + (slice(low, high),)], self.part)

    def first_not_finite(self) -> tuple[int, ...]:
        """Where in the array its first NaN or infinity is."""
        finite = np.isfinite(self.values.astype(complex))
        return tuple(np.add(self.start, np.unravel_index(finite.argmin(), finite.shape)).tolist())


class FileArray(NamedTuple):
    """An array's shape as its author saw it, and either how to read it or why not to.

    Attributes:
        pieces: yields boxes that do not overlap. What they leave out is zero.
        kind: "numbers", "logical", "sparse", "text", or "other", which may hide numbers.
        problem: why it cannot be read, with the remedy, to follow its name in a message.
        matlab: whether trailing axes of length 1 may have been dropped.
        cells: how many leading axes count the elements of cells or struct arrays.
        ragged: the axes along which those elements differ in length.
        sparse: reads a sparse matrix: its row indices, column starts and entries.
    """

    shape: tuple[int, ...] = ()
    pieces: Callable[[], Iterator[Piece]] = lambda: iter(())
    kind: str = "numbers"
    is_complex: bool = False
    problem: str | None = None
    matlab: bool = False
    cells: int = 0
    ragged: frozenset[int] = frozenset()
    sparse: Callable[[], list[np.ndarray]] | None = None

    @property
    def size(self) -> int:
        """Entries."""
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The axes longer than 1."""
        return tuple(axis for axis, length in enumerate(self.shape) if length > 1)

    def load(self) -> np.ndarray:
        """The whole array in double precision. The caller has checked its size."""
        whole = np.zeros(self.shape, complex if self.is_complex else float)
        for piece in self.pieces():
            part_of(whole, piece.part)[piece.box] = piece.values
        return whole

    def reversed(self) -> "FileArray":
        """With the axes in the opposite order, as HDF5 sees a column-major array."""
        return self._replace(
            shape=self.shape[::-1],
            pieces=lambda: map(Piece.reversed, self.pieces()),
            matlab=True,
            cells=0,
            ragged=frozenset(len(self.shape) - 1 - axis for axis in self.ragged),
        )

    def with_imaginary(self, imaginary: "FileArray") -> "FileArray":
        """The complex array of which this is the real part."""

        def pieces() -> Iterator[Piece]:
            for part, half in enumerate((self, imaginary)):
                yield from (piece._replace(part=part) for piece in half.pieces())

        return self._replace(pieces=pieces, is_complex=True)


TEXT = FileArray(kind="text", problem="holds text, not numbers; pick a numeric array")


def unreadable(problem: str, shape: tuple[int, ...] = ()) -> FileArray:
    """Something that is listed but never read."""
    return FileArray(shape, kind="other", problem=problem)


def matlab_object(name: str) -> FileArray:
    """An instance of a MATLAB class, whose contents only MATLAB can decode."""
    if name in ("string", "char", "datetime", "duration", "categorical", "function_handle"):
        return TEXT
    return unreadable(f"is a MATLAB {name[:40]!r} object; save its arrays as plain variables")


def part_of(array: np.ndarray, part: int | None) -> np.ndarray:
    """A writable view of the real (0) or imaginary (1) part, or of both."""
    return array if part is None else array.imag if part else array.real


def boxes(
    shape: Sequence[int], entries: int = PIECE_ENTRIES, unit: Sequence[int] | None = None
) -> Iterator[tuple[slice, ...]]:
    """Boxes of about `entries` that tile `shape` in row-major order, in multiples of `unit`."""
    if 0 in shape:
        return
    steps = list(unit or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        steps[axis] = min(shape[axis], steps[axis] * max(entries // math.prod(steps), 1))
        if steps[axis] < shape[axis]:
            break
    for start in product(*(range(0, n, step) for n, step in zip(shape, steps, strict=True))):
        yield tuple(slice(a, min(a + s, n)) for a, s, n in zip(start, steps, shape, strict=True))


def streamed(
    read: Callable[[int], bytes], shape: tuple[int, ...], dtype: np.dtype, column_major: bool
) -> Iterator[Piece]:
    """The pieces of an array whose bytes `read` gives in turn."""
    for box in boxes(shape[::-1] if column_major else shape):
        lengths = [side.stop - side.start for side in box]
        data = read(math.prod(lengths) * dtype.itemsize)
        if len(data) < math.prod(lengths) * dtype.itemsize:
            raise EOFError("it ends before its data does")
        piece = Piece(
            tuple(side.start for side in box), np.frombuffer(data, dtype).reshape(lengths)
        )
        yield piece.reversed() if column_major else piece


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The real and imaginary field of a record that stands for a complex number."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
        if len(dtype.names or ()) == 2 and set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def typed(shape: tuple[int, ...], dtype: np.dtype, raw: Callable[[], Iterator[Piece]]) -> FileArray:
    """The array whose pieces have this type."""
    if fields := complex_fields(dtype):

        def joined() -> Iterator[Piece]:
            for start, values, _ in raw():
                yield Piece(start, values[fields[0]] + 1j * values[fields[1]])

        return FileArray(shape, joined, is_complex=True)
    if dtype.kind in "SU":
        return TEXT
    if dtype.kind not in "biufc":
        return unreadable("does not hold numbers; save a plain numeric array", shape)
    return FileArray(shape, raw, "logical" if dtype.kind == "b" else "numbers", dtype.kind == "c")
