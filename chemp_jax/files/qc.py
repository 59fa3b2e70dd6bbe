"""AFF3CT's .qc format: sizes, a table of shifts, and perhaps a flag for each block column sent."""

import logging

import numpy as np

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.circulants import Circulants, find_circulants
from chemp_jax.core.ldpc.code import Code
from chemp_jax.files.number_lines import Line, NumberLines

MAX_BLOCKS = 40_000_000

_log = logging.getLogger(__name__)


def parse_qc(header: Line, lines: NumberLines) -> Code:
    """The code of a file whose first line, already taken, is block columns, block rows and z."""
    width, height, size = header.values.tolist()
    if header.values.min() < 1 or width * height > MAX_BLOCKS:
        raise header.error(
            f"a .qc header is block columns, block rows and z, each from 1, with a limit of "
            f"{MAX_BLOCKS} blocks; correct it"
        )
    header.require_size(height * size, width * size)
    table, edges = np.empty((height, width), np.int32), 0
    for row in range(height):
        line = lines.take(f"block row {row + 1} of {height}")
        if len(line.values) != width:
            raise line.error(f"{len(line.values)} shifts; give {width}, as the header says")
        if len(outside := line.values[(line.values < -1) | (line.values >= size)]):
            raise line.error(f"shift {outside[0]} is out of range; use -1 to {size - 1}")
        edges += size * int(np.sum(line.values >= 0))
        line.require_size(height * size, width * size, edges)
        table[row] = line.values
    punctured: list[int] = []
    for count, line in enumerate(lines):
        if count or len(line.values) != width or not np.isin(line.values, (0, 1)).all():
            raise line.error(
                f"after the header's {height} block rows only one line of {width} flags may "
                "follow (1 sent, 0 punctured); correct the header or this line"
            )
        punctured = np.flatnonzero(np.repeat(line.values == 0, size)).tolist()
    return Code(Circulants.from_table(table, size).expand(), tuple(punctured))


def format_qc(code: Code) -> str:
    """With the largest blocks that describe the code."""
    blocks = find_circulants(code)
    height, width = blocks.shape
    if height * width > MAX_BLOCKS:
        raise InputError("this matrix has too little circulant structure for .qc; save as .alist")
    if blocks.size == 1:
        _log.warning("this matrix is not made of single circulants, so its .qc file has z = 1")
    table = np.full(blocks.shape, -1, np.int32)
    table[blocks.rows, blocks.columns] = blocks.shifts
    lines = [f"{width} {height} {blocks.size}", ""]
    lines += [" ".join(map(str, row.tolist())) for row in table]
    if code.punctured:
        sent = ~np.isin(np.arange(width) * blocks.size, code.punctured)
        lines += ["", " ".join(map(str, sent.astype(int).tolist()))]
    return "\n".join(lines) + "\n"
