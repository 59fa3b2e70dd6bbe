"""The modulation and coding schemes on CP-OFDM, and the transport block size that each gives.

They are those of 3GPP TS 38.214: tables 5.1.3.1-1 to -3, and sections 6.1.4.2 and 5.1.3.2.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from chemp_jax.core.errors import require_count

_MOST_ELEMENTS_PER_PRB = 156
# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8),
    *range(208, 385, 16),
    *range(408, 577, 24),
    *range(608, 769, 32),
    *(808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416),
    *(1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472),
    *(2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)


class Scheme(NamedTuple):
    """A constellation's size, and a code rate."""

    qam: int
    rate: float


_RATES_IN_1024: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        4: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        16: (340, 378, 434, 490, 553, 616, 658),
        64: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        4: (120, 193, 308, 449, 602),
        16: (378, 434, 490, 553, 616, 658),
        64: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        256: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        4: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        16: (340, 378, 434, 490, 553, 616),
        64: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
_SCHEMES = {
    table: [Scheme(qam, rate / 1024) for qam, rates in rows.items() for rate in rates]
    for table, rows in _RATES_IN_1024.items()
}

MAX_MCS = len(_SCHEMES[1]) - 1


def mcs_count(table: int = 1) -> int:
    """How many rows of the table have a rate. The others are for retransmissions."""
    require_count("--mcs_table", table, 1, len(_SCHEMES))
    return len(_SCHEMES[table])


def mcs_scheme(index: int, table: int = 1) -> Scheme:
    """The table's row."""
    require_count("--mcs", index, 0, mcs_count(table) - 1)
    return _SCHEMES[table][index]


def transport_block_size(scheme: Scheme, elements_per_prb: int, prbs: int, layers: int) -> int:
    """The payload in bits. `elements_per_prb` counts those that carry data."""
    elements = min(elements_per_prb, _MOST_ELEMENTS_PER_PRB) * prbs
    # Rates are multiples of 1 / 2048, so this is exact.
    information = Fraction(scheme.rate) * elements * layers * (scheme.qam.bit_length() - 1)
    if information <= _SMALL_SIZES[-1]:
        step = 2 ** max(3, _floor_log2(information) - 6)
        return next(size for size in _SMALL_SIZES if size >= information // step * step)
    step = 2 ** (_floor_log2(information - 24) - 5)
    # Ties round up, unlike Python's `round`.
    rounded = max(3840, step * math.floor((information - 24) / step + Fraction(1, 2)))
    if scheme.rate <= 0.25:
        blocks = -(-(rounded + 24) // 3816)
    else:
        blocks = -(-(rounded + 24) // 8424) if rounded > 8424 else 1
    return 8 * blocks * -(-(rounded + 24) // (8 * blocks)) - 24


def _floor_log2(value: Fraction) -> int:
    return int(value).bit_length() - 1
