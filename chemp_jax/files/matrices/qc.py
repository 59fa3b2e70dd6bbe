"""Tables of shifts: bare ones, whose lifting size comes from `--lifting`, and AFF3CT's .qc format.

A .qc file has sizes, the table, and perhaps a flag for each block column sent. What that cannot
hold follows in comments like `# chemp-mapping: 0 5 1`, after all that other tools read. They end
with `# chemp-version: 2`, so a file that is cut off among them is noticed.
"""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from chemp_jax.core.errors import FileError, InputError
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code, find_circulants
from chemp_jax.files.matrices.alist import NON_BINARY
from chemp_jax.files.matrices.extras import (
    CODE_FILE_VERSION,
    EXTRA_NAMES,
    Extras,
    code_with,
    extras_of,
    require_version,
)
from chemp_jax.files.number_lines import Line, NumberLines, whole_numbers

MAX_BLOCKS = 40_000_000

_EXTRA = re.compile(rf"(?i)[\s\"']*#[\s,;]*chemp-({'|'.join(EXTRA_NAMES)}|version)\s*:([^#]*)")
_NUMBERS_PER_LINE = 24
_MAX_SPELLED_OUT = 2**20


_log = logging.getLogger(__name__)


def parse_qc(header: Line, lines: NumberLines, text: str) -> Code:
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
    blocks, extras = Circulants.from_table(table, size), _extras(text, header.path)
    return code_with(blocks.expand(), tuple(punctured), extras, blocks if size > 1 else None)


def _extras(text: str, path: Path) -> Extras:
    found: dict[str, list[np.ndarray]] = {}
    for number, content in enumerate(text.split("\n"), 1):
        if match := _EXTRA.match(content):
            line = Line(path, number, np.empty(0, int))
            words = re.findall(r"[^\s,;\"']+", match[2])
            found.setdefault(match[1].lower(), []).append(whole_numbers(words, line))
    extras = {name: np.concatenate(parts) for name, parts in found.items()}
    if extras and not len(extras.get("version", ())):
        raise line.error(
            f"the file ends before `# chemp-version: {CODE_FILE_VERSION}`; get a complete copy"
        )
    require_version(extras.pop("version", np.array(CODE_FILE_VERSION)))
    return extras


def format_qc(code: Code, notes: Iterable[str] = ()) -> str:
    """The .qc text, with the code's own blocks if a table holds them, or the largest that fit."""
    extras, blocks = extras_of(code), code.circulants
    if blocks is not None and blocks.size > 1 and _fit_a_table(blocks, code):
        del extras["circulants"]
    else:
        blocks = find_circulants(code)
    height, width = blocks.shape
    if "circulants" in extras and blocks.size == 1 and height * width > _MAX_SPELLED_OUT:
        raise InputError(
            "a .qc table cannot hold this code's circulants, which rate matching has "
            f"cut, and bit by bit it would take {3e-6 * height * width:.0f} MB; save as .npz"
        )
    if height * width > MAX_BLOCKS:
        raise InputError("this matrix has too little circulant structure for .qc; save as .npz")
    if blocks.size == 1:
        _log.warning("this matrix is not made of single circulants, so its .qc file has z = 1")
    lines = [f"{width} {height} {blocks.size}", "", *map(_spaced, shift_table(blocks))]
    comments = [
        f"# chemp-{name}: {_spaced(values[start : start + _NUMBERS_PER_LINE])}"
        for name, values in extras.items()
        for start in range(0, len(values), _NUMBERS_PER_LINE)
    ]
    remarks = [f"# note: {line}".rstrip() for note in notes for line in note.splitlines()]
    if comments or remarks:
        comments += [f"# chemp-version: {CODE_FILE_VERSION}", *remarks]
    # Other readers take whatever follows the table for the flags.
    if code.punctured or comments:
        sent = ~np.isin(np.arange(width) * blocks.size, code.punctured)
        lines += ["", _spaced(sent.astype(int))]
    return "\n".join(lines + [""] * bool(comments) + comments) + "\n"


def shift_table(blocks: Circulants) -> np.ndarray:
    """Each block's shift, or -1 for a zero block."""
    table = np.full(blocks.shape, -1, np.int32)
    table[blocks.rows, blocks.columns] = blocks.shifts % blocks.size
    return table


def _fit_a_table(blocks: Circulants, code: Code) -> bool:
    occupied = np.unique(blocks.rows * blocks.shape[1] + blocks.columns)
    punctured = {position // blocks.size for position in code.punctured}
    whole = len(punctured) * blocks.size == len(code.punctured)
    return whole and len(occupied) == len(blocks.shifts) and not (blocks.fillers or blocks.unsent)


def _spaced(values: np.ndarray) -> str:
    return " ".join(map(str, values.tolist()))


def lifted_table(table: np.ndarray, lifting: int | None, path: Path) -> Code:
    """The code of a table of whole numbers that are not all 0 and 1."""
    low, high = int(table.min()), int(table.max())
    if low < -1:
        raise FileError(f"{path} has the entry {low}; write a zero block of a shift table as -1")
    if lifting is None:
        size = f"{len(table)} x {table.shape[1]}"
        remedy = f"give its lifting size with --lifting, at least {high + 1}"
        if low == -1:
            raise FileError(f"{path} is a {size} table of shifts with no header; {remedy}")
        raise FileError(
            f"{path} is {size} with entries up to {high}; if they are shifts, {remedy}. "
            f"If they are field elements, {NON_BINARY.removeprefix('so ')}"
        )
    if high >= lifting:
        raise FileError(
            f"{path} has the shift {high}, too large for --lifting {lifting}; give at least "
            f"{high + 1}, or reduce the table by its standard's rule (modulo, or scaling)"
        )
    try:
        blocks = Circulants.from_table(table.astype(np.int64), lifting)
        return Code(blocks.expand(), circulants=blocks)
    except InputError as error:
        raise FileError(f"{path} with --lifting {lifting}: {error}") from error
