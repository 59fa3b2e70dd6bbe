"""Reading a matrix or a profile, told apart by content, and writing a matrix."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.files.alist import format_alist, parse_alist
from chemp_jax.files.number_lines import Line, NumberLines
from chemp_jax.files.output import write_atomic
from chemp_jax.files.profile_file import parse_profile
from chemp_jax.files.qc import format_qc, parse_qc
from chemp_jax.files.sparse_npz import format_npz, parse_npz
from chemp_jax.files.text import decode, read_bytes

MAX_FILE_BYTES = 2**28

_WRITERS: dict[str, Callable[[Code], str | bytes]] = {
    ".alist": format_alist,
    ".qc": format_qc,
    ".npz": format_npz,
}

_log = logging.getLogger(__name__)


def read_code_or_profile(path: Path) -> Code | Profile:
    """Whichever the file holds: alist, .qc, dense 0/1 text, sparse .npz, or a JSON profile."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(b"PK"):
        code = parse_npz(data, path)
    elif data.startswith((b"\x93NUMPY", b"MATLAB")):
        raise InputError(
            f"{path} is in a format not read for codes; save 0/1 text or a sparse .npz"
        )
    elif re.search(r"(?m)^\s*\{", (text := decode(data, path))[:4096]):
        return parse_profile(text, path)
    else:
        code = _parse_matrix(NumberLines(text, path))
    if code.m > code.n:
        _log.warning(f"{path} has more checks (rows) than bits (columns); is it transposed?")
    return replace(code, name=path.name)


def read_code(path: Path) -> Code:
    """The code in a matrix file."""
    found = read_code_or_profile(path)
    if isinstance(found, Profile):
        raise InputError(f"{path} holds a degree profile, not a matrix; build it with load_code")
    return found


def writer_for(path: Path) -> Callable[[Code], str | bytes]:
    """The format that the file's name asks for."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell a format from {path}; end it in {', '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()]


def write_code(path: Path, code: Code) -> Path:
    """Save as .alist, .qc or .npz."""
    return write_atomic(path, writer_for(path)(code))


def _parse_matrix(lines: NumberLines) -> Code:
    first = lines.take("any matrix")
    if np.isin(first.values, (0, 1)).all():
        return _parse_dense(first, lines)
    if len(first.values) == 2:
        return parse_alist(first, lines)
    if len(first.values) == 3:
        return parse_qc(first, lines)
    raise first.error(
        "unknown format; start with `n m` (alist), `columns rows z` (.qc), or a row of 0 and 1"
    )


def _parse_dense(first: Line, lines: NumberLines) -> Code:
    width, rows, ends = len(first.values), [], [0]
    for line in chain([first], lines):
        if len(line.values) != width:
            raise line.error(f"{len(line.values)} entries; give {width}, as in the first row")
        rows.append(np.flatnonzero(line.values))
        if (line.values[rows[-1]] != 1).any():
            raise line.error("an entry is neither 0 nor 1; correct it, or add a .qc header")
        ends.append(ends[-1] + len(rows[-1]))
        line.require_size(len(rows), width, ends[-1])
    entries = np.ones(ends[-1], np.uint8), np.concatenate(rows), ends
    return Code(sparse.csr_array(entries, shape=(len(rows), width)))
