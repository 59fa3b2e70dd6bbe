"""HDF5: plain, NetCDF-4, MATLAB v7.3 and Octave's. Links to other files are never followed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chemp_jax.files.arrays.tree import (
    MAX_SPARSE_BYTES,
    TEXT,
    FileArray,
    ListingLimits,
    MatlabCell,
    Node,
    Piece,
    Tree,
    boxes,
    cell,
    matlab_object,
    typed,
    unreadable,
)

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}
_MAX_CHUNK_BYTES = 2**30
_MAX_UNWRITTEN_ENTRIES = 2**26
_NETCDF_UNWRITTEN = 9.969209968386869e36
_ELSEWHERE = "refers to data elsewhere, which is never followed; save the array itself"


@contextmanager
def hdf5_tree(path: Path, matlab: bool) -> Iterator[Tree]:
    """The file's variables. MATLAB's get their axes back in MATLAB's order."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield _Walk(path, file, matlab).members(file, 0)


class _Walk:
    def __init__(self, path: Path, file: Any, matlab: bool) -> None:
        self.file, self.matlab = file, matlab
        self.limits, self.containers = ListingLimits(path), {file.id}

    def members(self, group: Any, depth: int) -> Tree:
        tree: Tree = {}
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                tree[name] = unreadable(_ELSEWHERE)
            elif not name.startswith("#"):
                tree[name] = self.node(group[name], depth + 1)
        return tree

    def node(self, item: Any, depth: int) -> Node:
        self.limits.add(depth)
        kind = item.attrs.get("MATLAB_class", "")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if "MATLAB_empty" in item.attrs:
            return FileArray((0, 0))
        if kind not in {"", "cell", "struct", "logical", *_MATLAB_NUMBERS}:
            return matlab_object(kind)
        if isinstance(item, h5py.Dataset):
            if item.external or item.is_virtual:
                return unreadable(_ELSEWHERE)
            if math.prod(item.chunks or ()) * item.dtype.itemsize > _MAX_CHUNK_BYTES:
                return unreadable("is stored in chunks too large to read; save smaller chunks")
            if not (self.matlab and h5py.check_ref_dtype(item.dtype)):
                array = _array(item, self.matlab)
                return array._replace(kind="logical") if kind == "logical" else array
        elif not isinstance(item, h5py.Group):
            return {}
        if item.id in self.containers:  # Links may form loops.
            return {}
        self.containers.add(item.id)
        if isinstance(item, h5py.Dataset):
            self.limits.add(depth, to_come=item.size)
            items = [self.node(self.file[target], depth + 1) for target in item[()].ravel()]
            return cell(item.shape[::-1], items)
        return self.group(item, depth)

    def group(self, group: Any, depth: int) -> Node:
        fields = self.members(group, depth)
        if "MATLAB_sparse" in group.attrs:
            return _sparse(int(group.attrs["MATLAB_sparse"]), fields)
        if "OCTAVE_NEW_FORMAT" in group.attrs and "value" in fields:
            value = fields["value"]
            return value.reversed() if isinstance(value, FileArray) else value
        # A struct array is stored field by field, each as a cell that has no class.
        cells = {name: field for name, field in fields.items() if isinstance(field, MatlabCell)}
        classless = all("MATLAB_class" not in group[name].attrs for name in cells)
        if cells and len(cells) == len(fields) and classless:
            elements = zip(*(field.items for field in cells.values()), strict=True)
            items: list[Node] = [dict(zip(cells, element, strict=True)) for element in elements]
            return cell(next(iter(cells.values())).shape, items)
        return fields


def _array(dataset: Any, matlab: bool) -> FileArray:
    if h5py.check_string_dtype(dataset.dtype):
        return TEXT
    shape = (0,) if dataset.shape is None else dataset.shape
    array = typed(shape, dataset.dtype, partial(_pieces, dataset))
    return array.reversed() if matlab else array


def _pieces(dataset: Any) -> Iterator[Piece]:
    if dataset.size > _MAX_UNWRITTEN_ENTRIES and 2 * _written_entries(dataset) < dataset.size:
        raise EOFError("most of an array was never written")
    for box in boxes(dataset.shape, unit=dataset.chunks):
        values = np.asarray(dataset[box])
        if values.dtype.kind in "iuf":
            values = _unpacked(values, dataset.attrs)
        yield Piece(tuple(side.start for side in box), values)


def _written_entries(dataset: Any) -> int:
    if dataset.chunks:
        return dataset.id.get_num_chunks() * math.prod(dataset.chunks)
    return dataset.id.get_storage_size() // dataset.dtype.itemsize


def _unpacked(values: np.ndarray, attributes: Any) -> np.ndarray:
    """NetCDF's conventions: a marker for missing values, and integers with a scale and offset."""

    def attribute(name: str, default: float) -> Any:
        return np.ravel(attributes.get(name, default))[0]

    marker = attribute("_FillValue", np.float64(_NETCDF_UNWRITTEN))
    if marker != 0 and (missing := values == marker).any():
        values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        return values * float(attribute("scale_factor", 1)) + float(attribute("add_offset", 0))
    return values


def _sparse(rows: int, fields: dict[str, Any]) -> FileArray:
    parts = [fields.get(name, FileArray((0,))) for name in ("ir", "jc", "data")]

    def load() -> list[np.ndarray]:
        if 8 * max(part.size for part in parts) > MAX_SPARSE_BYTES:
            raise ValueError("a sparse matrix claims more entries than are read")
        return [part.load().ravel() for part in parts]

    shape = rows, parts[1].size - 1
    return FileArray(shape, kind="sparse", is_complex=parts[2].is_complex, sparse=load)
