"""A parity-check matrix or a table of shifts in a NumPy, MATLAB or HDF5 file."""

import io
import logging
import math
import warnings
import zipfile
from pathlib import Path

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import FileError, InputError
from chemp_jax.core.ldpc.choices import MAX_EDGES
from chemp_jax.core.ldpc.code import Code, require_size
from chemp_jax.files.arrays.numpy_files import BOUNDED_COMPRESSION, read_header
from chemp_jax.files.arrays.tree import FileArray, Tree, find_array, listed, named_arrays
from chemp_jax.files.matrices.alist import NON_BINARY
from chemp_jax.files.matrices.extras import (
    CODE_FILE_VERSION,
    EXTRA_NAMES,
    code_with,
    extras_of,
    require_version,
    warn_of_losses,
)
from chemp_jax.files.matrices.qc import MAX_BLOCKS, lifted_table

MAX_DENSE_ENTRIES = 2**32


MAX_UNPACKED_BYTES = 2**27

_log = logging.getLogger(__name__)


def code_of_arrays(path: Path, tree: Tree, lifting: int | None, pick: str = "") -> Code:
    """The code of the file's one matrix, or of the one named H.

    `pick` is a variable's name, an index into a stack of matrices, or NAME:INDEX.
    """
    name, _, index = pick.rpartition(":")
    name, index = (name, index) if index.isdecimal() else (pick, "")
    name, array = (
        (name, find_array(path, tree, name, "--code")) if name else _only_matrix(path, tree)
    )
    label = str(path) if len(tree) == 1 else f"{name!r} in {path}"
    if len(array.long_axes) == 3 and not (array.problem or array.ragged):
        array = _from_stack(label, f"{path}:{name}" if len(tree) > 1 else str(path), array, index)
    elif index:
        raise FileError(f"{label} has shape {array.shape}, which is no stack; drop :{index}")
    if array.problem or array.is_complex or array.ragged:
        cause = "is complex" if array.is_complex else "is a cell of matrices that differ in size"
        problem = array.problem or f"{cause}; give one matrix of 0 and 1"
        raise FileError(f"{label} {problem}")
    axes = array.long_axes if len(array.shape) > 2 else tuple(range(len(array.shape)))
    if len(axes) != 2 or not array.size:
        raise FileError(f"{label} has shape {array.shape}; save one matrix, checks by bits")
    shape = array.shape[axes[0]], array.shape[axes[1]]
    require_size(*shape)
    matrix = _sparse(array.sparse(), shape) if array.sparse else _dense(label, array, axes, shape)
    odd = matrix.data[(matrix.data != 0) & (matrix.data != 1)]
    if not len(odd):
        return Code(matrix)
    if len(broken := odd[~(np.abs(odd) < 2**31) | (odd != np.round(odd))]):
        entry = "an entry that is no number" if np.isnan(broken[0]) else f"the entry {broken[0]:g}"
        raise FileError(f"{label} has {entry}; give a matrix of 0 and 1, or a table of shifts")
    if array.sparse or array.size > MAX_BLOCKS:
        raise FileError(f"{label} has the entry {odd[0]:g}, {NON_BINARY}")
    return lifted_table(matrix.toarray(), lifting, path)


def _from_stack(label: str, source: str, array: FileArray, index: str) -> FileArray:
    """The stack's end is the one that leaves fewer rows than columns, or else its format's."""
    first, middle, last = array.long_axes
    wide = {
        first: array.shape[middle] < array.shape[last],
        last: array.shape[first] < array.shape[middle],
    }
    usual, other = (last, first) if array.matlab and not array.cells else (first, last)
    axis = usual if wide[usual] or not wide[other] or array.cells else other
    count, shape = array.shape[axis], (*array.shape[:axis], 1, *array.shape[axis + 1 :])
    if not index or (chosen := int(index[:12])) >= count:
        size = " x ".join(str(length) for length in shape if length > 1)
        raise FileError(
            f"{label} has shape {array.shape}, a stack of {count} tables of {size}; pick one as "
            f"{source}:0 to {source}:{count - 1}"
        )
    return array._replace(
        shape=shape, pieces=lambda: (piece.window(axis, chosen) for piece in array.pieces())
    )


def _only_matrix(path: Path, tree: Tree) -> tuple[str, FileArray]:
    arrays = named_arrays(tree)
    readable = [name for name, array in arrays.items() if not array.problem and array.size > 1]
    matrices = [name for name in readable if len(arrays[name].long_axes) > 1]
    names = matrices or readable or list(arrays)[:1]
    if not names:
        raise FileError(f"{path} holds no arrays, or is cut off; save the matrix again")
    if len(names) > 1:
        called = [name for name in names if name.rpartition(".")[2] in ("H", "h")]
        if len(called) != 1:
            raise FileError(
                f"{path} holds several matrices ({listed(names)}); "
                f"pick one as {path}:NAME, or name it H"
            )
        others = [name for name in names if name not in called]
        _log.warning(f"{path}: taking {called[0]!r} as the matrix, not {listed(others)}")
        names = called
    return names[0], arrays[names[0]]


def _sparse(parts: list[np.ndarray], shape: tuple[int, int]) -> sparse.coo_array:
    rows, starts, values = parts
    rows, counts = rows.astype(np.int64), np.diff(starts.astype(float))
    if len(counts) != shape[1] or not 0 <= counts.min() <= counts.max() <= shape[0]:
        raise ValueError("a sparse matrix's columns do not add up")
    total = int(counts.sum())
    require_size(*shape, total)
    columns = np.repeat(np.arange(shape[1]), counts.astype(int))
    return sparse.coo_array((values[:total].astype(float), (rows[:total], columns)), shape=shape)


def _dense(
    label: str, array: FileArray, axes: tuple[int, ...], shape: tuple[int, int]
) -> sparse.coo_array:
    if array.size > MAX_DENSE_ENTRIES:
        raise FileError(f"{label} is over the limit of {MAX_DENSE_ENTRIES} entries; save it sparse")
    found, count = [np.empty((3, 0))], 0
    for piece in array.pieces():
        places = np.nonzero(piece.values)
        entries = piece.values[places].astype(float)
        found.append(np.stack([*(places[axis] + piece.start[axis] for axis in axes), entries]))
        count += len(entries)
        if count > MAX_EDGES:
            raise FileError(f"{label} is over the limit of {MAX_EDGES} ones; use a sparser matrix")
    rows, columns, values = np.concatenate(found, axis=1)
    return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=shape)


def format_mat(code: Code) -> bytes:
    """A MATLAB file with the sparse matrix H."""
    from scipy.io import savemat

    warn_of_losses(code, "a .mat file")
    buffer = io.BytesIO()
    savemat(buffer, {"H": sparse.csc_array(code.matrix, dtype=float)}, do_compression=True)
    return buffer.getvalue()


def parse_npz(data: bytes, path: Path) -> Code:
    """The code in one of SciPy's sparse archives. Nothing in it is unpickled."""
    try:
        arrays = _arrays(data)
        require_version(arrays.get("version", np.array(CODE_FILE_VERSION)))
        extras = {name: arrays[name] for name in EXTRA_NAMES if name in arrays}
        punctured = tuple(arrays.get("punctured", np.empty(0)).tolist())
        checks, bits = arrays["shape"].tolist()
        require_size(checks, bits, int(np.count_nonzero(arrays["data"])))
        if arrays["data"].size > 8 * MAX_EDGES:
            raise InputError("it stores too many zeros; call eliminate_zeros() before saving")
        matrix = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices.
        return code_with(matrix, punctured, extras)
    except InputError as error:
        raise FileError(f"{path}: {error}") from error
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each fail in ways of their own.
        raise FileError(
            f"{path} is damaged or is no sparse matrix; write it with scipy.sparse.save_npz"
        ) from error


def _arrays(data: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MiB; "
                "save the matrix alone, with scipy.sparse.save_npz"
            )
        for member in archive.infolist():
            if member.compress_type not in BOUNDED_COMPRESSION:
                raise ValueError("not NumPy's compression")
            with archive.open(member) as stream:
                shape, _, dtype = read_header(stream)
            if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
                raise ValueError("the header claims more than the member holds")
    with (
        warnings.catch_warnings(action="ignore"),
        np.load(io.BytesIO(data), allow_pickle=False) as arrays,
    ):
        return dict(arrays)


def format_npz(code: Code) -> bytes:
    """An archive for scipy.sparse.load_npz, with arrays that it ignores for the code's extras."""
    buffer = io.BytesIO()
    sparse.save_npz(buffer, code.matrix)
    arrays = extras_of(code)
    if arrays:
        arrays["version"] = np.array(CODE_FILE_VERSION)
    if code.punctured:
        arrays["punctured"] = np.array(code.punctured)
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as stream:
                np.save(stream, array)
    return buffer.getvalue()
