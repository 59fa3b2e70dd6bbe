"""The arrays in a NumPy, MATLAB or HDF5 file, listed from headers without loading them."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO

import numpy as np

from chemp_jax.core.errors import FileError, InputError
from chemp_jax.files.arrays.mat5 import mat5_tree
from chemp_jax.files.arrays.numpy_files import npy_array, npz_tree
from chemp_jax.files.arrays.tree import Tree

_HEAD_BYTES = 2056
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
# Version 4 has no signature: five 32-bit words (type, rows, columns, complex, name length), a name.
_MAT4 = re.compile(
    rb"(?s)(.\0{3}.{8}[\0\1]\0{3}[\2-@]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-@])[A-Za-z]\w*\0"
)
_NOT_READ = {
    b"\x80": "is pickled, and pickles are never loaded; save the array with numpy.save",
    b"CDF": "is NetCDF-3, which is not read; convert it with nccopy -k nc4",
    b"# Created by Octave": "is in Octave's text format; save it with save -v7",
    b"version https://git-lfs": "is a Git LFS pointer, not the data; run git lfs pull",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
}


def array_format(head: bytes) -> str | None:
    """The format of a file that starts so: npy, npz, mat5, mat73, hdf5, or None."""
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "npz"
    if head.startswith(b"MATLAB 7.3"):
        return "mat73"
    if any(head.startswith(_HDF5_MARK, offset) for offset in (0, 512, 1024, 2048)):
        return "mat73" if head.startswith(b"MATLAB") else "hdf5"
    if head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat5"
    return None


def read_head(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    try:
        with path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path") from error


def refuse_foreign(path: Path, head: bytes) -> None:
    """Name the formats that people bring and we do not read."""
    for mark, cause in _NOT_READ.items():
        if head.startswith(mark):
            raise FileError(f"{path} {cause}")
    if _MAT4.match(head):
        raise FileError(f"{path} is a MAT v4 file, which is not read; save it with save -v7")


@contextmanager
def open_arrays(path: Path) -> Iterator[Tree]:
    """The file's variables. The format is told by content, never by suffix."""
    try:
        # Damaged numbers are refused where they are met; NumPy need not warn of them too.
        with np.errstate(all="ignore"), path.open("rb") as stream, _reader(path, stream) as tree:
            yield tree
    except InputError:
        raise
    except PermissionError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check its permissions") from error
    except MemoryError as error:
        raise FileError(f"{path} does not fit in memory; save a part of it") from error
    except Exception as error:  # The parsers raise a dozen unrelated types on damaged bytes.
        detail = "".join(filter(str.isprintable, str(error)))[:100] or type(error).__name__
        raise FileError(f"{path} is cut off or damaged ({detail}); save it again") from error


def _reader(path: Path, stream: IO[bytes]) -> AbstractContextManager[Tree]:
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    kind = array_format(head)
    if kind is None:
        refuse_foreign(path, head)
        cause = "not a NumPy, MATLAB or HDF5 file" if head else "empty"
        raise FileError(f"{path} is {cause}; save the array with numpy.save or MATLAB's save")
    if kind in ("hdf5", "mat73"):
        from chemp_jax.files.arrays.hdf5 import hdf5_tree  # h5py is slow to import.

        return hdf5_tree(path, matlab=kind == "mat73")
    if kind == "npy":
        return nullcontext({"array": npy_array(lambda: path.open("rb"), path.stat().st_size)})
    return npz_tree(path, stream) if kind == "npz" else mat5_tree(path, stream)
