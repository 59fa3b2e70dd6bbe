"""NIST's Matrix Market format, as a list of entries or as a dense array.

`scipy.io.mmread` will not do: it reads the entry 1.5 of an integer matrix as 1, ignores surplus
numbers on a line, and refuses commas and comments among the entries.
"""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import FileError
from chemp_jax.core.ldpc.choices import MAX_EDGES
from chemp_jax.core.ldpc.code import Code
from chemp_jax.files.matrices.alist import NON_BINARY
from chemp_jax.files.matrices.extras import warn_of_losses
from chemp_jax.files.number_lines import Line, NumberLines

_BANNER = re.compile(r"(?im)^[ \t\"']*%+[ \t]*MatrixMarket[ \t,;\"']+(?=matrix|vector)(.*)")
_BANNER_WITHIN = 4096
_FIELDS = ("pattern", "integer", "unsigned-integer", "real", "double")


def is_matrix_market(text: str) -> bool:
    """Whether the text starts with the format's banner."""
    return _BANNER.search(text[:_BANNER_WITHIN]) is not None


def parse_matrix_market(text: str, path: Path) -> Code:
    """The code of a file that has the banner."""
    words = re.findall("[a-z-]+", _BANNER.findall(text[:_BANNER_WITHIN])[0].lower())
    kind, storage, field, symmetry = (*words, *["general"] * 3)[:4]
    known = (kind, storage) in (("matrix", "coordinate"), ("matrix", "array"))
    if not known or field not in _FIELDS or symmetry not in ("general", "symmetric"):
        raise FileError(
            f"{path} is a Matrix Market {' '.join(words)[:60]}; save a real, integer or pattern "
            "matrix that is general or symmetric"
        )
    lines = NumberLines(text, path, unspaced=False)
    sizes = lines.take("the matrix's size")
    if len(sizes.values) != (3 if storage == "coordinate" else 2):
        raise sizes.error("give the rows, the columns and, for coordinates, the number of entries")
    height, width, *announced = sizes.values.tolist()
    sizes.require_size(height, width)
    if symmetry == "symmetric" and height != width:
        raise sizes.error("a symmetric matrix must be square; correct the banner")
    dense_count = height * width if symmetry == "general" else height * (height + 1) // 2
    count = announced[0] if announced else dense_count
    if announced and not 0 < count <= 2 * MAX_EDGES:
        raise sizes.error(f"{count} entries are outside the limits; list 1 to {MAX_EDGES} ones")
    table = _entries(text, sizes, lines, 1 if not announced else 2 if field == "pattern" else 3)
    if len(table) != count:
        raise sizes.error(
            f"{count} entries are announced but {len(table)} follow; get a whole copy"
        )
    if announced:
        rows, columns, values = table[:, 0] - 1, table[:, 1] - 1, table[:, 2:].prod(axis=1)
    else:
        places = np.flatnonzero(table)
        values = table.ravel()[places]
        columns, rows = (
            np.divmod(places, height)
            if symmetry == "general"
            else np.array(np.triu_indices(height))[:, places]
        )
    outside = (rows < 0) | (rows >= height) | (columns < 0) | (columns >= width)
    if outside.any():
        at = outside.argmax()
        raise FileError(
            f"{path}: entry {at + 1}, ({rows[at] + 1}, {columns[at] + 1}), is outside the "
            f"{height} x {width} matrix; count rows and columns from 1"
        )
    if len(odd := values[(values != 0) & (values != 1)]):
        raise FileError(f"{path} has the entry {odd[0]}, {NON_BINARY}")
    if symmetry == "symmetric":
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, values[off]]
    return Code(sparse.coo_array((values, (rows, columns)), shape=(height, width)))


def _entries(text: str, sizes: Line, lines: NumberLines, width: int) -> np.ndarray:
    """NumPy reads a tidy file quickly. Any other goes line by line, which finds the fault."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        table = np.loadtxt(io.StringIO(text), comments="%", skiprows=sizes.number, ndmin=2)
        if table.shape[1] == width and (np.abs(table) < 2**31).all() and not (table % 1).any():
            return table.astype(np.int64)
    rows = []
    for line in lines:
        if len(line.values) != width:
            raise line.error(f"{len(line.values)} numbers; give {width}, as the banner says")
        rows.append(line.values)
    return np.array(rows, np.int64).reshape(-1, width)


def format_matrix_market(code: Code) -> str:
    """The matrix in Matrix Market's format, as a list of integer entries."""
    warn_of_losses(code, "Matrix Market")
    ones = code.matrix.tocoo()
    entries = zip((ones.row + 1).tolist(), (ones.col + 1).tolist(), strict=True)
    header = f"%%MatrixMarket matrix coordinate integer general\n{code.m} {code.n} {code.edges}\n"
    return header + "".join(f"{row} {column} 1\n" for row, column in entries)
