"""Reading a matrix or a profile, told apart by content, and writing a matrix."""

import logging
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from chemp_jax.core.errors import FileError, InputError, require_count
from chemp_jax.core.ldpc.code import MAX_LENGTH, Code
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.files.arrays import array_format, open_arrays, read_head, refuse_foreign
from chemp_jax.files.matrices.alist import format_alist
from chemp_jax.files.matrices.array_files import code_of_arrays, format_mat, format_npz, parse_npz
from chemp_jax.files.matrices.matrix_market import format_matrix_market
from chemp_jax.files.matrices.qc import format_qc
from chemp_jax.files.matrices.text_files import parse_matrix
from chemp_jax.files.output import write_atomic
from chemp_jax.files.profile_file import parse_profile
from chemp_jax.files.text import decode, read_bytes

MAX_FILE_BYTES = 2**28

_WRITERS: dict[str, Callable[[Code], str | bytes]] = {
    ".alist": format_alist,
    ".qc": format_qc,
    ".npz": format_npz,
    ".mtx": format_matrix_market,
    ".mat": format_mat,
}

_log = logging.getLogger(__name__)


def read_code_or_profile(path: Path, lifting: int | None = None) -> Code | Profile:
    """Whichever the file holds. `lifting` is the size of a bare shift table's blocks."""
    if lifting is not None:
        require_count("--lifting", lifting, 1, MAX_LENGTH)
    try:
        found = _read(*file_and_pick(path), lifting)
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from error
    if isinstance(found, Profile):
        return found
    own = None if found.circulants is None else found.circulants.size
    if lifting not in (None, own):
        holds = f"has its own lifting size, {own}" if own else "holds a whole matrix, not shifts"
        raise FileError(f"{path} {holds}; drop --lifting")
    if found.m > found.n:
        _log.warning(f"{path} has more checks (rows) than bits (columns); is it transposed?")
    return replace(found, name=path.name)


def file_and_pick(path: Path) -> tuple[Path, str]:
    """FILE:PICK names one of an array file's matrices, unless a file has that very name."""
    if not os.path.exists(path):
        for colon in re.finditer(":", path.name):
            if colon.start() and os.path.isfile(file := path.with_name(path.name[: colon.start()])):
                return file, path.name[colon.end() :]
    return path, ""


def read_code(path: Path, lifting: int | None = None) -> Code:
    """The code in a matrix file."""
    found = read_code_or_profile(path, lifting)
    if isinstance(found, Profile):
        raise InputError(f"{path} holds a degree profile, not a matrix; build it with load_code")
    return found


def writer_for(path: Path) -> Callable[[Code], str | bytes]:
    """The format that the file's name asks for."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell a format from {path}; end it in {', '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()]


def write_code(path: Path, code: Code, notes: Iterable[str] = ()) -> Path:
    """Save in the format that the name asks for. Only .qc has room for `notes`, as comments."""
    writer = writer_for(path)
    return write_atomic(path, format_qc(code, notes) if writer is format_qc else writer(code))


def _read(path: Path, pick: str, lifting: int | None) -> Code | Profile:
    # A pipe can be read only once, and then holds text or a sparse archive.
    if path.is_file() and array_format(read_head(path)):
        with open_arrays(path) as tree:
            if not {"format", "shape", "data"} <= set(tree):
                return code_of_arrays(path, tree, lifting, pick)
    if pick:
        raise FileError(f"{path} holds only one matrix; drop :{pick}")
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(b"PK"):
        return parse_npz(data, path)
    refuse_foreign(path, data)
    if re.search(r"(?m)^[ \t]*\{", (text := decode(data, path))[:4096]):
        return parse_profile(text, path)
    return parse_matrix(text, path, lifting)
