"""The contents of an array file: arrays that are read a piece at a time, in structs and cells.

Those are flattened to arrays with names like `a.b`.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemp_jax.core.errors import FileError, suggest

PIECE_ENTRIES = 2**20
MAX_SPARSE_BYTES = 2**28

MAX_VARIABLES = 2**22
MAX_DEPTH = 32
MAX_AXES = 16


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
        """The array with its axes reversed, as HDF5 sees a column-major array."""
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


class MatlabCell(NamedTuple):
    """A MATLAB cell or struct array: the axes to keep, and its elements in column-major order."""

    shape: tuple[int, ...]
    items: Sequence["Node"]


Tree = dict[str, "Node"]
Node = FileArray | MatlabCell | Tree


def cell(shape: Sequence[int], items: Sequence[Node]) -> MatlabCell:
    """A cell without its axes of length 1."""
    return MatlabCell(tuple(length for length in shape if length != 1), items)


@dataclass
class ListingLimits:
    """Counts a file's variables while they are listed, and refuses it once it has too many."""

    path: Path
    listed: int = 0

    def add(self, depth: int, to_come: int = 0) -> None:
        self.listed += 1
        if self.listed + to_come > MAX_VARIABLES or depth > MAX_DEPTH:
            raise FileError(
                f"{self.path} is over the limit of {MAX_VARIABLES} variables and elements, nested "
                f"{MAX_DEPTH} deep; save the array on its own"
            )


def named_arrays(node: Node, name: str = "", wanted: str = "") -> dict[str, FileArray]:
    """Every array by name. A cell's elements are stacked, unless `wanted` picks one: `c{2}`."""
    if isinstance(node, FileArray):
        if len(node.shape) > MAX_AXES:
            return {name: unreadable(f"has over {MAX_AXES} axes; reshape it")}
        return {name: node}
    found: dict[str, FileArray] = {}
    if isinstance(node, dict):
        for key, child in node.items():
            key = key if key.isprintable() else repr(key)
            found |= named_arrays(child, f"{name}.{key}" if name else key, wanted)
        return found
    index = wanted.startswith(name) and re.match(r"[{(](\d{1,9})[})]", wanted[len(name) :])
    if index and 1 <= int(index[1]) <= len(node.items):
        return named_arrays(node.items[int(index[1]) - 1], name + index[0], wanted)
    members: dict[str, dict[int, FileArray]] = {}
    for position, item in enumerate(node.items):
        for key, array in named_arrays(item, name, wanted).items():
            members.setdefault(key, {})[position] = array
    return {key: _stacked(node.shape, arrays, name) for key, arrays in members.items()}


def find_array(path: Path, tree: Tree, name: str, flag: str) -> FileArray:
    """The array that a flag names."""
    arrays = named_arrays(tree, wanted=name)
    for spelling in (name, name.strip("/").replace("/", ".")):
        if spelling in arrays:
            return arrays[spelling]
    inside = [key for key in arrays if key.startswith(f"{name}.")]
    remedy = f"name one of {listed(inside)}" if inside else suggest(name, list(arrays)[:30])
    raise FileError(f"{flag}: {path} has no array {name!r}; {remedy}")


def listed(names: Sequence[str]) -> str:
    """A few names for a message."""
    return ", ".join(name[:60] for name in names[:10]) + ", ..." * (len(names) > 10)


def _stacked(shape: tuple[int, ...], arrays: dict[int, FileArray], name: str) -> FileArray:
    """Elements side by side along new leading axes. Empty and short ones end in zeros."""
    if not shape:
        return arrays[0]
    filled = {position: array for position, array in arrays.items() if array.size}
    members = list(filled.values())
    kinds = {member.kind for member in members}
    if not members or kinds == {"text"}:
        return TEXT if members else FileArray((0,))
    is_complex = any(member.is_complex for member in members)
    axes = max(len(member.shape) for member in members)
    mixed = len(kinds) > 1 or len({member.cells for member in members}) > 1
    if mixed or "sparse" in kinds or len(shape) + axes > MAX_AXES:
        problem = f"holds elements that do not stack; name one, like {name}{{1}}"
        return unreadable(problem)._replace(is_complex=is_complex)
    if problems := [member.problem for member in members if member.problem]:
        return unreadable(problems[0])._replace(is_complex=is_complex)
    shapes = {member.shape + (1,) * (axes - len(member.shape)) for member in members}
    lengths = list(zip(*shapes, strict=True))
    ragged = {axis for axis, along in enumerate(lengths) if len(set(along)) > 1}
    ragged = ragged.union(*(member.ragged for member in members))

    def pieces() -> Iterator[Piece]:
        for position, array in filled.items():
            index = tuple(map(int, np.unravel_index(position, shape, order="F")))
            missing = axes - len(array.shape)
            for start, values, part in array.pieces():
                padded = (1,) * len(shape) + values.shape + (1,) * missing
                yield Piece(index + start + (0,) * missing, values.reshape(padded), part)

    return members[0]._replace(
        shape=shape + tuple(map(max, lengths)),
        pieces=pieces,
        is_complex=is_complex,
        cells=len(shape) + members[0].cells,
        ragged=frozenset(len(shape) + axis for axis in ragged),
    )
