"""5G NR's LDPC code and its bit order: 3GPP TS 38.212, sections 5.2.2, 5.3.2, 5.4.2 and 6.2.2.

An order lists a code's positions as they are sent. Each run of bits-per-symbol entries is one QAM
symbol, so the order says which bits share a symbol, and on which of its levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from chemp_jax.core.coding.mother import CodeFamily, MotherCode
from chemp_jax.core.errors import InputError, require_choice
from chemp_jax.core.ldpc.choices import MAPPINGS
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code

MIN_INFORMATION = 12
MIN_RATE = 0.1
MAX_RATE = 0.95

# Each lifting size, and the set whose shifts it takes.
LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
}

_SHAPES = {1: (46, 68), 2: (42, 52)}
_MOST_INFORMATION = {1: 8448, 2: 3840}
_PUNCTURED = (0, 1)
# Table 5.4.2.1-2 with the whole buffer, in units of the lifting size.
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


class NRCode(Code):
    """A code block of 5G NR, for which the standard has a bit interleaver."""


def most_information(rate: float) -> int:
    """The information bits in the largest block at this rate."""
    return _MOST_INFORMATION[2 if rate <= 0.25 else 1]


def base_graph(k: int, rate: float) -> int:
    """Which base graph carries k information bits at this rate."""
    return 2 if k <= 292 or (k <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def lifting_size(k: int, graph: int) -> int:
    """The least size at which the graph holds k information bits."""
    blocks = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return min(size for size in LIFTING_SETS if blocks * size >= k)


def block_count(information: int, rate: float) -> int:
    """Into how many code blocks that many information bits are split, there being no CRC."""
    return max(-(-information // most_information(rate)), 1)


def interleaved(positions: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """Section 5.4.2.2: the first bits take the strongest level. A part symbol stays last."""
    whole = len(positions) - len(positions) % bits_per_symbol
    return np.r_[positions[:whole].reshape(bits_per_symbol, -1).T.ravel(), positions[whole:]]


@dataclass(frozen=True, eq=False)
class NRFamily(CodeFamily):
    """`tables` has, for each base graph, rows of a row, a column and a shift for each set."""

    tables: dict[int, np.ndarray]

    name = "nr"

    def most_information(self, tbs: int, rate: float) -> int:
        """That of the base graph."""
        return _MOST_INFORMATION[base_graph(tbs, rate)]

    def mother(self, tbs: int, rate: float, information: int) -> MotherCode:
        """The base graph that the transport block selects, at the least lifting that fits."""
        graph = base_graph(tbs, rate)
        table, size = self.tables[graph], lifting_size(information, graph)
        shifts = table[:, 2 + LIFTING_SETS[size]] % size
        blocks = Circulants(_SHAPES[graph], size, table[:, 0], table[:, 1], shifts)
        return MotherCode(blocks, _PUNCTURED, information, _STARTS[graph])

    def code(self, information: int, rate: float, sent: int) -> Code:
        """One code block without a CRC, at redundancy version 0."""
        return self.mother(information, rate, information).rate_matched(sent, self.name, NRCode)


def bit_order(code: Code, bits_per_symbol: int, ofdm: bool) -> np.ndarray | None:
    """The order on this kind of link, or None if the link is to shuffle `code.sent`."""
    if code.mapping is not None:
        return code.sent
    return interleaved(code.sent, bits_per_symbol) if ofdm and isinstance(code, NRCode) else None


def mapping_name(code: Code, bits_per_symbol: int, ofdm: bool) -> str:
    """What `bit_order` amounts to: one of MAPPINGS, or "own"."""
    if (order := bit_order(code, bits_per_symbol, ofdm)) is None:
        return "random"
    if isinstance(code, NRCode):
        for name in MAPPINGS:
            if np.array_equal(order, _nr_order(code, name, bits_per_symbol)):
                return name
    return "own"


def mapped(code: Code, name: str, bits_per_symbol: int) -> Code:
    """`nr` with one of MAPPINGS as its own, on any link."""
    require_choice("--mapping", name, MAPPINGS)
    if not isinstance(code, NRCode):
        raise InputError(f"--mapping is a setting of nr, not of {code.name}; drop it")
    return replace(code, mapping=_nr_order(code, name, bits_per_symbol))


def with_mapping(code: Code, name: str, bits_per_symbol: int, ofdm: bool) -> Code:
    """As `mapped`, but unchanged, fingerprint and all, if the link gives it that one anyway."""
    changed = mapped(code, name, bits_per_symbol)
    return code if name == mapping_name(code, bits_per_symbol, ofdm) else changed


def _nr_order(code: Code, name: str, bits_per_symbol: int) -> np.ndarray:
    if name == "standard":
        return interleaved(code.circular_order, bits_per_symbol)
    return np.random.RandomState(0).permutation(code.circular_order)
