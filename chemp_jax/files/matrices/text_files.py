"""Telling the text formats of a matrix apart by their first lines, and the two plain tables."""

from itertools import chain
from pathlib import Path

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import FileError, InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.files.matrices.alist import NON_BINARY, parse_alist
from chemp_jax.files.matrices.matrix_market import is_matrix_market, parse_matrix_market
from chemp_jax.files.matrices.qc import MAX_BLOCKS, lifted_table, parse_qc
from chemp_jax.files.number_lines import Line, NumberLines

_FORMATS = "start with `n m` (alist), `columns rows z` (.qc), a row of 0 and 1, or a row of shifts"


def parse_matrix(text: str, path: Path, lifting: int | None) -> Code:
    """The code of an alist, .qc, Matrix Market, dense or shift-table file."""
    if is_matrix_market(text):
        return parse_matrix_market(text, path)
    lines = NumberLines(text, path)
    if not lines.widths_ahead(1):
        raise FileError(f"{path} is empty of numbers; check that it is the matrix")
    first = lines.take("any matrix")
    width, binary = len(first.values), np.isin(first.values, (0, 1)).all()
    if width == 2 and not binary and first.values.min() > 0:
        return parse_alist(first, lines)
    if width == 3 and not binary and _is_header(first, lines, lifting):
        return parse_qc(first, lines, text)
    if width == 1 and not binary:
        raise first.error(f"one number is no known header; {_FORMATS}")
    return _parse_table(first, lines, lifting)


def _is_header(first: Line, lines: NumberLines, lifting: int | None) -> bool:
    """Whether three numbers are a .qc header, and not a row of shifts or another format's sizes."""
    columns, rows, third = first.values.tolist()
    widths = lines.widths_ahead(2)
    if min(columns, rows, third) < 1:
        return widths[:1] != [3]
    # Non-binary alists go on with the two largest degrees, or with the two lists of degrees.
    field = third > 2 and third & (third - 1) == 0
    if field and widths in ([2, columns], [columns, rows]) and widths[0] != widths[1]:
        raise first.error(f"the header is that of an alist over GF({third}), {NON_BINARY}")
    if set(widths) == {3} and lifting is not None:
        return columns == 3 and len(lines.widths_ahead(min(rows, 3) + 2)) in (rows, rows + 1)
    if widths in ([3], [3, 3], [2, 2]) and widths[0] != columns:
        raise first.error(
            f"this is no .qc header, as the next rows do not have {columns} shifts; for a list of "
            "entries add the %%MatrixMarket line, and for a bare table of shifts give --lifting"
        )
    return True


def _parse_table(first: Line, lines: NumberLines, lifting: int | None) -> Code:
    """Rows of 0 and 1, or else of shifts. Only what is not zero is kept while reading."""
    width, entries, ends = len(first.values), [], [0]
    columns: list[np.ndarray] = []
    odd: Line | None = None
    for line in chain([first], lines):
        if len(line.values) != width:
            remedy = f"give {width}, as in the first row"
            if len(columns) == 1 and odd is not None:
                remedy += f", or {_FORMATS}"
            raise line.error(f"{len(line.values)} entries; {remedy}")
        columns.append(np.flatnonzero(line.values))
        entries.append(line.values[columns[-1]])
        ends.append(ends[-1] + len(columns[-1]))
        if odd is None and (entries[-1] != 1).any():
            odd = line
        line.require_size(len(columns), width, 0 if odd else ends[-1])
        if odd and len(columns) * width > MAX_BLOCKS:
            raise odd.error("an entry is neither 0 nor 1; correct it")
    parts = np.concatenate(entries), np.concatenate(columns), ends
    matrix = sparse.csr_array(parts, shape=(len(columns), width))
    if odd is None:
        return Code(matrix)
    try:
        return lifted_table(matrix.toarray(), lifting, first.path)
    except InputError as error:
        if lifting is None and np.mean(parts[0] == 1) > 0.9:  # A slip in a matrix of 0 and 1.
            raise odd.error("an entry is neither 0 nor 1; correct it, or give --lifting") from error
        raise
