"""The PUSCH's demodulation reference signal on CP-OFDM: 3GPP TS 38.211, section 6.4.1.1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import PRB_SUBCARRIERS, Grid, PilotPattern
from chemp_jax.core.nr.sequences import gold_sequence

SLOT_SYMBOLS = 14

# Tables 6.4.1.1.3-3 and -4, by mapping type and DMRS length. From each duration up, the positions
# after the first for additional position 1, 2 and 3.
_LATER_POSITIONS: dict[tuple[str, int], dict[int, tuple[tuple[int, ...], ...]]] = {
    ("A", 1): {
        4: ((), (), ()),
        8: ((7,), (7,), (7,)),
        10: ((9,), (6, 9), (6, 9)),
        12: ((9,), (6, 9), (5, 8, 11)),
        13: ((11,), (7, 11), (5, 8, 11)),
    },
    ("B", 1): {
        1: ((), (), ()),
        5: ((4,), (4,), (4,)),
        8: ((6,), (3, 6), (3, 6)),
        10: ((8,), (4, 8), (3, 6, 9)),
        12: ((10,), (5, 10), (3, 6, 9)),
    },
    ("A", 2): {4: ((),), 10: ((8,),), 13: ((10,),)},
    ("B", 2): {5: ((),), 8: ((5,),), 10: ((7,),), 12: ((9,),)},
}
# w_f of tables 6.4.1.1.3-1 and -2. The last two are Release 18's; the downlink's differ.
_FREQUENCY_COVERS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1j, -1, -1j], [1, -1j, -1, 1j]])


def dmrs_symbols(
    mapping_type: str, duration: int, first: int, length: int, additional: int
) -> tuple[int, ...]:
    """The symbols that hold DMRS, counted from the allocation's first. `first` is l_0."""
    table = _LATER_POSITIONS[mapping_type, length]
    shortest = max(min(table), first + length)
    if duration < shortest:
        raise InputError(
            f"this DMRS needs {shortest} symbols under mapping type {mapping_type}, not "
            f"{duration}; raise --symbols" + (", or use --dmrs_length 1" if length > 1 else "")
        )
    later = ((), *table[max(least for least in table if least <= duration)])[additional]
    return tuple(start + step for start in (first, *later) for step in range(length))


def cdm_group_count(dmrs_type: int) -> int:
    """How many CDM groups share a DMRS symbol."""
    return dmrs_type + 1


class Port(NamedTuple):
    """A row of table 6.4.1.1.3-1 or -2: its CDM group, and which cover codes it takes."""

    group: int
    frequency_cover: int
    time_cover: int


def port_table(dmrs_type: int, length: int, enhanced: bool) -> dict[int, Port]:
    """The ports that table 6.4.1.1.3-5 allows, by number."""
    groups = cdm_group_count(dmrs_type)
    return {
        ((extra * 2 + time) * groups + group) * 2 + sign: Port(group, 2 * extra + sign, time)
        for extra in range(1 + enhanced)
        for time in range(length)
        for group in range(groups)
        for sign in range(2)
    }


@dataclass(frozen=True)
class Dmrs(PilotPattern):
    """The DMRS of every layer in the slot. `PUSCH` checks the settings and makes one.

    Attributes:
        dmrs_type: the configuration type, 1 or 2.
        length: 1 or 2 symbols at each position.
        cdm_groups: how many CDM groups carry no data.
        enhanced: Release 18's cover codes of length 4.
        ports: one for each layer.
        identity: N_ID of the sequence.
        scid: n_SCID.
        slot_number: within the radio frame.
        first_symbol: the symbol of the slot at which the grid starts.
        first_prb: the common resource block at which it starts.
    """

    dmrs_type: int
    length: int
    cdm_groups: int
    enhanced: bool
    ports: tuple[int, ...]
    identity: int = 1
    scid: int = 0
    slot_number: int = 0
    first_symbol: int = 0
    first_prb: int = 0

    @property
    def cover(self) -> tuple[int, int]:
        """The shortest spans that tell the ports in use apart."""
        basic = {(p.group, p.time_cover) for p in self._ports if p.frequency_cover < 2}
        enhanced = {(p.group, p.time_cover) for p in self._ports if p.frequency_cover >= 2}
        return self.length, 4 if basic & enhanced else 2

    @property
    def _ports(self) -> list[Port]:
        table = port_table(self.dmrs_type, self.length, self.enhanced)
        return [table[port] for port in self.ports]

    def values(self, grid: Grid, users: int) -> np.ndarray:
        """Section 6.4.1.1.3, with the power boost of TS 38.214 table 6.2.2-1."""
        if users > len(self.ports):
            raise InputError(f"this DMRS has ports for {len(self.ports)} layers, not {users}")
        group, index = self._places(grid)
        sequences = np.stack([self._sequence(s, index.max() + 1) for s in grid.pilot_symbols])
        boosted = sequences[:, index] * self.cdm_groups**0.5
        second = np.arange(len(sequences)) % self.length
        layers = [
            boosted
            * (group == port.group)
            * _FREQUENCY_COVERS[port.frequency_cover, index % 4]
            * (1 - 2 * port.time_cover * second)[:, None]
            for port in self._ports[:users]
        ]
        return np.stack(layers, axis=-1).astype(np.complex64)

    def mask(self, grid: Grid) -> np.ndarray:
        """The first `cdm_groups` groups."""
        return np.tile(self._places(grid)[0] < self.cdm_groups, (len(grid.pilot_symbols), 1))

    def _places(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Each subcarrier's CDM group, and which element of the sequence it takes."""
        k = PRB_SUBCARRIERS * self.first_prb + np.arange(grid.subcarriers)
        return (k % 2, k // 2) if self.dmrs_type == 1 else (k % 6 // 2, k // 6 * 2 + k % 2)

    def _sequence(self, symbol: int, length: int) -> np.ndarray:
        """r(n) of section 6.4.1.1.1.1."""
        time = SLOT_SYMBOLS * self.slot_number + self.first_symbol + symbol + 1
        seed = (time * (2 * self.identity + 1) << 17) + 2 * self.identity + self.scid
        signs = 1.0 - 2.0 * gold_sequence(seed % 2**31, 2 * length)
        return (signs[::2] + 1j * signs[1::2]) / 2**0.5
