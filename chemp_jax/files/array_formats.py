"""The numeric arrays in a .npy, .npz or .mat file, listed from headers without loading them."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
import scipy.io

from chemp_jax.core.errors import InputError

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}
_MAX_CHUNK_BYTES = 2**30


class Stored(NamedTuple):
    """An array's shape, as its author saw it, and either how to load it or why not to."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    problem: str | None = None


@contextmanager
def stored_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    """The file's arrays by name. The format is told by content, never by suffix."""
    with path.open("rb") as stream:
        head = stream.read(_MATLAB_HEADER_BYTES + len(_HDF5_MARK))
        stream.seek(0)
        if head.startswith(np.lib.format.MAGIC_PREFIX):
            yield {"array": _npy(lambda: path.open("rb"), path.stat().st_size)}
        elif head.startswith(b"PK"):
            with zipfile.ZipFile(stream) as archive:
                yield {
                    item.filename[:-4]: _npy(partial(archive.open, item), item.file_size)
                    for item in archive.infolist()
                    if item.filename.endswith(".npy")
                }
        elif head.startswith(b"MATLAB 7.3") or head[_MATLAB_HEADER_BYTES:] == _HDF5_MARK:
            with h5py.File(stream, "r") as file:
                yield {name: _hdf5(file, name) for name in file if not name.startswith("#")}
        elif head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
            yield {
                name: Stored(shape, partial(_load_mat, stream, name), _matlab_problem(kind))
                for name, shape, kind in scipy.io.whosmat(stream)
            }
        else:
            cause = "not a .npy, .npz or MATLAB .mat file" if head else "empty"
            if head.startswith(b"\x80"):
                cause = "pickled, and pickles are never loaded"
            raise InputError(
                f"{path} is {cause}; save the channel with numpy.save or MATLAB's save"
            )


def _npy(opened: Callable[[], IO[bytes]], size: int) -> Stored:
    formats = np.lib.format
    with opened() as stream:
        oldest = formats.read_magic(stream) == (1, 0)
        read_header = formats.read_array_header_1_0 if oldest else formats.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        available = size - stream.tell()

    def load() -> np.ndarray:
        if available < math.prod(shape) * dtype.itemsize:
            raise EOFError("it ends before its data does")
        with opened() as stream:
            return formats.read_array(stream, allow_pickle=False)

    if dtype.hasobject:
        return Stored(shape, load, "holds pickled objects, which are never loaded")
    return Stored(shape, load, None if dtype.kind in "iufc" else f"holds {dtype}, not numbers")


def _matlab_problem(kind: str) -> str | None:
    return None if kind in _MATLAB_NUMBERS else f"is a MATLAB {kind}, not a full numeric array"


def _load_mat(stream: IO[bytes], name: str) -> np.ndarray:
    stream.seek(0)
    return scipy.io.loadmat(stream, variable_names=[name])[name]


def _hdf5(file: Any, name: str) -> Stored:
    def load() -> np.ndarray:
        data = file[name][()]
        # MATLAB writes columns first, so HDF5 sees its axes reversed.
        return (data["real"] + 1j * data["imag"] if data.dtype.names else data).T

    outside = "refers to data elsewhere, which is never followed"
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return Stored((), load, outside)
    item = file[name]
    if not isinstance(item, h5py.Dataset):
        return Stored((), load, _matlab_problem("struct or sparse matrix"))
    shape = (item.shape or ())[::-1]
    if item.external or item.is_virtual:
        return Stored(shape, load, outside)
    if math.prod(item.chunks or ()) * item.dtype.itemsize > _MAX_CHUNK_BYTES:
        return Stored(shape, load, "is stored in chunks too large to read")
    paired = set(item.dtype.names or ()) == {"real", "imag"}
    parts = [item.dtype["real"], item.dtype["imag"]] if paired else [item.dtype]
    if any(part.kind not in "iufc" for part in parts):
        return Stored(shape, load, "does not hold numbers")
    kind = item.attrs.get("MATLAB_class", "double")
    return Stored(shape, load, _matlab_problem(kind.decode() if isinstance(kind, bytes) else kind))
