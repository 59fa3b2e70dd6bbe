"""The standards' codes, from their shift tables."""

import logging
from functools import cache, partial
from importlib import resources

import numpy as np

from chemp_jax.catalog.built import RevisedCode
from chemp_jax.core.coding import nr_code
from chemp_jax.core.coding.nr_code import NRFamily
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import MAX_LENGTH, Code

# Published profiles are rounded, and so are the rates that people type.
RATE_TOLERANCE = 0.005
WIFI_LENGTHS = (648, 1296, 1944)
BLOCK_COLUMNS = 24

_WIMAX_TABLE_SIZE = 96
# Each rate, and how its tables' files end.
_TABLES = {
    "wifi": {(1, 2): "r12", (2, 3): "r23", (3, 4): "r34", (5, 6): "r56"},
    "wimax": {(1, 2): "r12", (2, 3): "r23a", (3, 4): "r34a", (5, 6): "r56"},
    "wimax-b": {(2, 3): "r23b", (3, 4): "r34b"},
}

_log = logging.getLogger(__name__)


def standard_code(name: str, length: int, rate: float) -> Code:
    """One of STANDARD_NAMES, at the nearest length that it has."""
    if name == "nr":
        return _nr_code(length, rate)
    for (top, bottom), table in _TABLES[name].items():
        if abs(rate - top / bottom) <= RATE_TOLERANCE:
            return _wifi_code(length, table) if name == "wifi" else _wimax_code(name, length, table)
    known = ", ".join(f"{top}/{bottom}" for top, bottom in _TABLES[name])
    raise InputError(f"{name} has no rate {rate:.4g}; give --rate as one of {known}")


def _wimax_code(name: str, length: int, table_name: str) -> Code:
    """IEEE 802.16e, with its scaling rules carried to any multiple of 24."""
    size = min(max((length + 12) // BLOCK_COLUMNS, 1), MAX_LENGTH // BLOCK_COLUMNS)
    _note_length("wimax comes in multiples of 24", length, size * BLOCK_COLUMNS)
    table = _table(f"wimax_{table_name}.txt")
    shifts = table % size if table_name == "r23a" else table * size // _WIMAX_TABLE_SIZE
    blocks = Circulants.from_table(np.where(table < 0, -1, shifts), size)
    return Code(blocks.expand(), name=name, circulants=blocks)


def _wifi_code(length: int, table_name: str) -> Code:
    """IEEE 802.11n."""
    nearest = min(WIFI_LENGTHS, key=lambda known: (abs(known - length), -known))
    _note_length("wifi has lengths 648, 1296 and 1944", length, nearest)
    blocks = _wifi_blocks(nearest, table_name)
    earlier = partial(_wifi_without_1296, length, table_name)
    return RevisedCode(blocks.expand(), name="wifi", circulants=blocks, earlier=earlier)


def _wifi_without_1296(length: int, table_name: str) -> list[Code]:
    blocks = _wifi_blocks(648 if length < 1296 else 1944, table_name)
    return [Code(blocks.expand(), name="wifi", circulants=blocks)]


def _wifi_blocks(length: int, table_name: str) -> Circulants:
    table = _table(f"wifi_n{length}_{table_name}.txt")
    return Circulants.from_table(table, length // BLOCK_COLUMNS)


def _nr_code(length: int, rate: float) -> Code:
    """One 5G NR code block that sends `length` bits."""
    if not nr_code.MIN_RATE <= rate <= nr_code.MAX_RATE:
        raise InputError(
            f"nr has no rate {rate:g}; give --rate from {nr_code.MIN_RATE} to {nr_code.MAX_RATE}"
        )
    wanted, most = round(length * rate), nr_code.most_information(rate)
    k = min(max(wanted, nr_code.MIN_INFORMATION), most)
    sent = length if k == wanted else round(k / rate)
    _note_length(
        f"an nr block holds {nr_code.MIN_INFORMATION} to {most} information bits", length, sent
    )
    code = nr_family().code(k, rate, sent)
    if code.unrecoverable:
        _log.warning(
            f"nr of length {sent} at rate {rate:.3g} sends too few parity bits to recover its "
            "punctured ones, so it fails at any SNR; raise --length, or lower the rate"
        )
    return code


@cache
def nr_family() -> NRFamily:
    """5G's two base graphs."""
    return NRFamily({graph: _table(f"nr_bg{graph}.csv") for graph in (1, 2)})


def _table(name: str) -> np.ndarray:
    lines = (resources.files("chemp_jax") / "data" / "standards" / name).read_text().splitlines()
    if name.endswith(".csv"):
        return np.loadtxt(lines, dtype=int, delimiter=",", skiprows=1)
    return np.loadtxt(lines, dtype=int)


def _note_length(reason: str, asked: int, used: int) -> None:
    if used != asked:
        _log.warning(f"{reason}; using length {used}, the nearest to {asked}")
