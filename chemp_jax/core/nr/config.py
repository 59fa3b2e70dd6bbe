"""What a base station configures and grants for one PUSCH slot. Importing it does not load JAX."""

import math
from dataclasses import KW_ONLY, InitVar, dataclass, fields
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.grid import Grid
from chemp_jax.core.nr.dmrs import (
    PRB_SUBCARRIERS,
    SLOT_SYMBOLS,
    Dmrs,
    cdm_group_count,
    dmrs_symbols,
    port_table,
)
from chemp_jax.core.nr.mcs import Scheme, mcs_scheme, transport_block_size

RV_SEQUENCE = (0, 2, 3, 1)
MAX_PRBS = 275
MAX_LAYERS = 4
MAX_PORTS = 24
MAX_RNTI = 65_535
SPACINGS_KHZ = (15, 30, 60, 120, 480, 960)

_MAX_FIRST_PRB = 2473
# Doppler shift times distance in time at which the channel is 20 dB from its estimate: when that
# is held past the last DMRS, and when it is interpolated linearly between two.
_HOLD_LIMIT, _INTERPOLATION_LIMIT = 0.0225, 0.18


@dataclass(frozen=True)
class PUSCH:
    """UEs that share one allocation on CP-OFDM. A setting left None is filled in on construction.

    Attributes:
        users: how many UEs.
        prbs: the allocation's width in resource blocks.
        mcs: the row of the MCS table, for all UEs or for each.
        mcs_table: 1 (to 64-QAM), 2 (to 256-QAM) or 3 (low spectral efficiency).
        layers: of each UE.
        dmrs_type: the configuration type. By default the least overhead with enough ports.
        dmrs_length: 1 or 2 symbols at each position. The default is chosen with the type.
        dmrs_additional: the additional position, 0 to 3. By default the least for `doppler_hz`.
        cdm_groups: CDM groups without data; by default all.
        dmrs_enhanced: Release 18's ports. By default only if the type and length are left open
            and 12 ports are too few.
        mapping_type: "A" or "B".
        dmrs_position: the first DMRS symbol under mapping type A, 2 or 3.
        first_prb: where the allocation starts, from common resource block 0.
        first_symbol: where it starts in the slot.
        symbols: its length; by default to the end of the slot.
        ports: the DMRS port of each layer, UE after UE. By default they count from 0.
        rntis: of each UE. By default they count from 1.
        scrambling_id: n_ID of the data's scrambling.
        dmrs_id: N_ID of the DMRS sequence.
        dmrs_scid: its n_SCID.
        slot_number: within the radio frame.
        spacing_khz: between subcarriers.
        doppler_hz: the largest Doppler shift. It only steers the default of `dmrs_additional`.
    """

    users: int = 1
    prbs: int = 12
    mcs: Any = 13
    _: KW_ONLY
    mcs_table: int = 1
    layers: int = 1
    dmrs_type: Any = None
    dmrs_length: Any = None
    dmrs_additional: Any = None
    cdm_groups: Any = None
    dmrs_enhanced: Any = None
    mapping_type: str = "A"
    dmrs_position: int = 2
    first_prb: int = 0
    first_symbol: int = 0
    symbols: Any = None
    ports: Any = None
    rntis: Any = None
    scrambling_id: int = 1
    dmrs_id: int = 1
    dmrs_scid: int = 0
    slot_number: int = 0
    spacing_khz: float = 30.0
    doppler_hz: InitVar[float] = 0.0

    def __post_init__(self, doppler_hz: float) -> None:
        require_count("--layers", self.layers, 1, MAX_LAYERS)
        require_count("--users", self.users, 1, 2**31)
        if self.streams > MAX_PORTS:
            raise InputError(
                f"{self.streams} layers need as many DMRS ports, and the standard has "
                f"{MAX_PORTS}; lower --users or --layers"
            )
        self._settle_allocation()
        self._settle_identities()
        self._settle_ports()
        self._settle_positions(doppler_hz)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _settle_allocation(self) -> None:
        require_count("--prbs", self.prbs, 1, MAX_PRBS)
        require_count("--first_prb", self.first_prb, 0, _MAX_FIRST_PRB)
        require_choice("--spacing", self.spacing_khz, SPACINGS_KHZ)
        require_choice("--mapping_type", self.mapping_type, ("A", "B"))
        require_count("--first_symbol", self.first_symbol, 0, SLOT_SYMBOLS - 2)
        if self.mapping_type == "A" and self.first_symbol:
            raise InputError(
                "mapping type A starts on symbol 0; drop --first_symbol, or add --mapping_type B"
            )
        room = SLOT_SYMBOLS - self.first_symbol
        self._set(symbols=room if self.symbols is None else self.symbols)
        require_count("--symbols", self.symbols, 2, room)
        mcs = _listed(self.mcs)
        mcs = _one_each("--mcs", mcs * self.users if len(mcs) == 1 else mcs, self.users, "UE")
        for index in mcs:
            mcs_scheme(index, self.mcs_table)
        self._set(mcs=tuple(map(int, mcs)), spacing_khz=float(self.spacing_khz))

    def _settle_identities(self) -> None:
        require_count("--scrambling_id", self.scrambling_id, 0, 1023)
        require_count("--dmrs_id", self.dmrs_id, 0, 65_535)
        require_count("--dmrs_scid", self.dmrs_scid, 0, 1)
        require_count("--slot_number", self.slot_number, 0, self.slots_per_frame - 1)
        rntis = range(1, self.users + 1) if self.rntis is None else self.rntis
        rntis = _one_each("--rntis", _listed(rntis), self.users, "UE")
        for rnti in rntis:
            require_count("each of --rntis", rnti, 1, MAX_RNTI)
        self._set(rntis=tuple(map(int, rntis)))

    def _settle_ports(self) -> None:
        """The first DMRS, in order of overhead, that has the ports."""
        for name, most in {"dmrs_type": 2, "dmrs_length": 2, "cdm_groups": 3}.items():
            if getattr(self, name) is not None:
                require_count(f"--{name}", getattr(self, name), 1, most)
        require_choice("--dmrs_enhanced", self.dmrs_enhanced, (None, False, True))
        if (self.dmrs_type, self.cdm_groups) == (1, 3):
            raise InputError("DMRS type 1 has 2 CDM groups; lower --cdm_groups, or use type 2")
        wanted = self._given_ports()
        is_open = self.dmrs_type is self.dmrs_length is self.dmrs_enhanced is None
        for enhanced, length, kind in product(
            (False, True) if is_open else (bool(self.dmrs_enhanced),),
            (self.dmrs_length,) if self.dmrs_length else (1, 2),
            (self.dmrs_type,) if self.dmrs_type else (1, 2),
        ):
            groups = self.cdm_groups or cdm_group_count(kind)
            table = port_table(kind, length, enhanced)
            usable = sorted(port for port in table if table[port].group < groups)
            ports = wanted or tuple(usable[: self.streams])
            complete = len(ports) == self.streams and set(ports) <= set(usable)
            if complete and groups <= cdm_group_count(kind):
                self._set(dmrs_type=kind, dmrs_length=length, dmrs_enhanced=enhanced)
                self._set(cdm_groups=groups, ports=ports)
                return
        # The last DMRS tried has the most ports.
        lack = f"has ports {', '.join(map(str, usable))}; choose --ports among them"
        if not wanted:
            lack = f"has {len(usable)} ports and {self.streams} layers need one each; lower --users"
        raise InputError(f"this DMRS {lack}{self._ways_to_more_ports(is_open)}")

    def _given_ports(self) -> tuple[int, ...]:
        if self.ports is None:
            return ()
        ports = _one_each("--ports", _listed(self.ports), self.streams, "layer")
        for port in ports:
            require_count("each of --ports", port, 0, MAX_PORTS - 1)
        if len(set(ports)) < len(ports):
            raise InputError("--ports names a port twice; give each layer its own")
        return tuple(map(int, ports))

    def _ways_to_more_ports(self, is_open: bool) -> str:
        groups = cdm_group_count(self.dmrs_type or 2)
        ways = {
            "--dmrs_type 2": self.dmrs_type == 1,
            "--dmrs_length 2": self.dmrs_length == 1,
            "more --cdm_groups": (self.cdm_groups or groups) < groups,
            "--dmrs_enhanced": not (self.dmrs_enhanced or is_open),
        }
        return "".join(f", or use {way}" for way, helps in ways.items() if helps)

    def _settle_positions(self, doppler_hz: float) -> None:
        require_count("--dmrs_position", self.dmrs_position, 2, 3)
        if not isinstance(doppler_hz, Real) or not 0 <= doppler_hz < math.inf:
            raise InputError(f"--doppler must be 0 Hz or more, not {doppler_hz!r}")
        late = self.mapping_type == "A" and self.dmrs_position == 3
        most = 1 if self.dmrs_length == 2 else 2 if late else 3
        if self.dmrs_additional is None:
            enough = (a for a in range(most + 1) if self._follows(a, doppler_hz))
            self._set(dmrs_additional=next(enough, most))
        require_count("--dmrs_additional", self.dmrs_additional, 0, 3)
        if self.dmrs_additional > most:
            cause = "--dmrs_length 2" if self.dmrs_length == 2 else "--dmrs_position 3"
            raise InputError(f"with {cause} the standard allows --dmrs_additional 0 to {most}")
        self._dmrs_symbols(self.dmrs_additional)

    def _follows(self, additional: int, doppler_hz: float) -> bool:
        """Whether these positions are close enough in time for that Doppler shift."""
        starts = self._dmrs_symbols(additional)[:: self.dmrs_length]
        cycles = doppler_hz * self.slot_seconds / SLOT_SYMBOLS
        if len(starts) == 1:
            return cycles * (self.symbols - 1 - starts[0]) <= _HOLD_LIMIT
        return cycles * int(np.diff(starts).max()) <= _INTERPOLATION_LIMIT

    def _dmrs_symbols(self, additional: int) -> tuple[int, ...]:
        first = self.dmrs_position if self.mapping_type == "A" else 0
        return dmrs_symbols(self.mapping_type, self.symbols, first, self.dmrs_length, additional)

    @property
    def streams(self) -> int:
        """The layers of all UEs: the users of the channel and the detector, UE after UE."""
        return self.users * self.layers

    @cached_property
    def grid(self) -> Grid:
        """The allocation, with its DMRS."""
        pattern = Dmrs(
            self.dmrs_type,
            self.dmrs_length,
            self.cdm_groups,
            self.dmrs_enhanced,
            self.ports,
            self.dmrs_id,
            self.dmrs_scid,
            self.slot_number,
            self.first_symbol,
            self.first_prb,
        )
        symbols = self._dmrs_symbols(self.dmrs_additional)
        subcarriers = PRB_SUBCARRIERS * self.prbs
        return Grid(subcarriers, self.spacing_khz, self.symbols, symbols, pilots=pattern)

    def scheme(self, mcs: int) -> Scheme:
        """That row of this link's MCS table."""
        return mcs_scheme(mcs, self.mcs_table)

    def tbs(self, mcs: int) -> int:
        """The transport block size in bits, at that MCS."""
        elements = self.grid.data_elements // self.prbs
        return transport_block_size(self.scheme(mcs), elements, self.prbs, self.layers)

    def coded_bits(self, mcs: int) -> int:
        """G, the bits that one UE sends in the slot at that MCS."""
        return self.grid.data_elements * self.layers * (self.scheme(mcs).qam.bit_length() - 1)

    @property
    def block_sizes(self) -> tuple[int, ...]:
        """Each UE's transport block size."""
        return tuple(map(self.tbs, self.mcs))

    @property
    def qam(self) -> int:
        """The largest constellation that a UE uses."""
        return max(self.scheme(mcs).qam for mcs in self.mcs)

    @property
    def slots_per_frame(self) -> int:
        """The slots in a radio frame of 10 ms."""
        return round(self.spacing_khz / 1.5)

    @property
    def slot_seconds(self) -> float:
        """The duration of a whole slot."""
        return 0.01 / self.slots_per_frame

    @property
    def peak_mbps(self) -> float:
        """The cell's throughput if every slot is granted and every block arrives at once."""
        return sum(self.block_sizes) / self.slot_seconds / 1e6

    def identity(self) -> dict[str, Any]:
        """The settings, as plain values."""
        return {
            field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)
        }


def _listed(values: Any) -> tuple[Any, ...]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    return tuple(values) if isinstance(values, tuple | list | range) else (values,)


def _one_each(name: str, values: tuple[Any, ...], count: int, each: str) -> tuple[Any, ...]:
    if len(values) != count:
        raise InputError(f"{name} lists {len(values)} values; give one for each {each}, {count}")
    return values
