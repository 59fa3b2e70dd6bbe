"""Structs, groups and cells, flattened to arrays with names like `a.b`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemp_jax.core.errors import FileError, suggest
from chemp_jax.files.arrays.file_array import TEXT, FileArray, Piece, unreadable

MAX_VARIABLES = 2**22
MAX_DEPTH = 32
MAX_AXES = 16


class Cell(NamedTuple):
    """A MATLAB cell or struct array: the axes to keep, and its elements in column-major order."""

    shape: tuple[int, ...]
    items: Sequence["Node"]


Tree = dict[str, "Node"]
Node = FileArray | Cell | Tree


def cell(shape: Sequence[int], items: Sequence[Node]) -> Cell:
    """A cell without its axes of length 1."""
    return Cell(tuple(length for length in shape if length != 1), items)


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
