"""NumPy's .npy and .npz, read and written a piece at a time. Nothing is ever unpickled."""

import math
import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from chemp_jax.core.errors import FileError, InputError
from chemp_jax.files.arrays.tree import FileArray, Piece, Tree, streamed, typed, unreadable
from chemp_jax.files.output import replacing

# Other methods inflate without bound, whatever size the archive claims.
BOUNDED_COMPRESSION = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}

_DTYPE = np.dtype("<c8")


@contextmanager
def npz_tree(path: Path, stream: IO[bytes]) -> Iterator[Tree]:
    """The archive's arrays."""
    with zipfile.ZipFile(stream) as archive:
        if any(name.endswith("data.pkl") for name in archive.namelist()):
            raise FileError(
                f"{path} is a PyTorch pickle, and pickles are never loaded; "
                "save the tensor with numpy.save"
            )
        members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
        if {item.compress_type for item in members} - BOUNDED_COMPRESSION:
            raise FileError(f"{path} is not compressed as NumPy does it; save it with numpy.savez")
        yield {
            item.filename[:-4]: npy_array(partial(archive.open, item), item.file_size)
            for item in members
        }


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """A .npy file's shape, whether it is in column-major order, and its type."""
    with warnings.catch_warnings(action="ignore"):
        if np.lib.format.read_magic(stream) == (1, 0):
            return np.lib.format.read_array_header_1_0(stream)
        return np.lib.format.read_array_header_2_0(stream)


def npy_array(opened: Callable[[], IO[bytes]], size: int) -> FileArray:
    """The array in a .npy file of this many bytes."""
    with opened() as stream:
        shape, column_major, dtype = read_header(stream)
        offset = stream.tell()
    if min(shape, default=0) < 0:
        raise ValueError("an axis has a negative length")

    def pieces() -> Iterator[Piece]:
        if size - offset < math.prod(shape) * dtype.itemsize:
            raise EOFError("it ends before its data does")
        with opened() as stream:
            stream.read(offset)  # Seeking in an archive would skip its checksum.
            yield from streamed(stream.read, shape, dtype, column_major)

    if dtype.hasobject:
        problem = "holds pickled objects, which are never loaded; save a plain numeric array"
        return unreadable(problem, shape)
    return typed(shape, dtype, pieces)


def require_room(path: Path, shape: tuple[int, ...], overwrite: bool) -> None:
    """Refuse, before any work, a file that could not or must not be written."""
    if path.suffix.lower() != ".npy" or path.is_dir():
        raise InputError(f"--save: {path} is no .npy file; name one, like channels.npy")
    if not path.parent.is_dir():
        raise InputError(f"--save: there is no folder {path.parent}; create it or choose another")
    if path.exists() and not overwrite:
        raise InputError(f"--save: {path} exists; choose another name, or add --overwrite")
    size, free = math.prod(shape) * _DTYPE.itemsize, shutil.disk_usage(path.parent).free
    if size > free:
        raise InputError(
            f"--save: {shape[0]} realisations take {size / 2**30:.1f} GiB and {free / 2**30:.1f} "
            "are free; lower --draws"
        )


def write_slices(
    path: Path, shape: tuple[int, ...], slices: Iterable[np.ndarray], dtype: np.dtype = _DTYPE
) -> Path:
    """Write the array of this shape, whole or not at all, from its slices along axis 0."""
    with replacing(path) as stream:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
        for part in slices:
            stream.write(np.ascontiguousarray(part, dtype).data)
    return path
