"""What a real cell adds to the noise: other cells' UEs, and timing and frequency offsets."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core import choices
from chemp_jax.core.channels.base import STATIC, ChannelModel
from chemp_jax.core.channels.multipath import phasor, uniform
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.grid import PRB_SUBCARRIERS, Grid
from chemp_jax.core.modulation import bits_per_symbol, modulate, symbol_energy
from chemp_jax.core.numerics.noise import draw_bits
from chemp_jax.core.transmission.base import Samples

_MAX_INTERFERING_SAMPLES = 2**30
# Leakage under this, over the QAM's order, is some 10 dB below the noise that the QAM works at.
_HARMLESS_LEAK = 0.1
_OFDM_FLAGS = ("timing_offset", "cfo", "interferer_prbs", "interferer_symbols")
# Each field's flag, and its range.
_LEVELS = {
    "inr_db": ("inr", *choices.INRS_DB),
    "timing_offset_ns": ("timing_offset", 0, choices.MAX_TIMING_OFFSET_NS),
    "cfo_hz": ("cfo", 0, choices.MAX_CFO_HZ),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Impairments:
    """The interference and offsets of a link. Other levels of them need no new compilation.

    Attributes:
        interferers: single-antenna UEs of other cells, from the link's channel model. They send
            unknown symbols of the link's QAM, on the pilots' resource elements too.
        inr_db: their total power over the thermal noise, per antenna, as a mean over the slot.
        timing_offset_ns: each UE's delay is uniform within plus or minus this.
        cfo_hz: likewise its frequency offset, which turns the phase from symbol to symbol. The
            leakage between subcarriers that it also causes is left out.
        interferer_prbs: each interferer takes this many adjacent PRBs, anywhere in the band.
        interferer_symbols: each takes this many consecutive symbols, anywhere in the slot.
        interferer_dmrs: each sends pilots as one of the served users does, with its own cell's
            sequence.
    """

    interferers: int = field(default=0, metadata=STATIC)
    inr_db: Any = None
    timing_offset_ns: Any = None
    cfo_hz: Any = None
    interferer_prbs: int | None = field(default=None, metadata=STATIC)
    interferer_symbols: int | None = field(default=None, metadata=STATIC)
    interferer_dmrs: bool = field(default=False, metadata=STATIC)

    def __post_init__(self) -> None:
        require_count("--interferers", self.interferers, 0, choices.MAX_INTERFERERS)
        for name, (flag, low, high) in _LEVELS.items():
            # JAX rebuilds this around arrays, whose values have been checked.
            if isinstance(value := getattr(self, name), Real):
                if not low <= float(value) <= high:
                    raise InputError(f"--{flag} must be from {low} to {high}, not {value!r}")
                absent = name != "inr_db" and value == 0
                object.__setattr__(self, name, None if absent else float(value))

    @property
    def has_offsets(self) -> bool:
        """Whether the UEs are off in time or frequency."""
        return self.timing_offset_ns is not None or self.cfo_hz is not None

    @property
    def inr(self) -> Any:
        """The mean power of the interference over the thermal noise's, linear."""
        return 10.0 ** (self.inr_db / 10) if self.interferers else 0.0

    def identity(self) -> dict[str, Any]:
        """The settings that are in use, under their flags' names."""
        return {
            flag: value
            for flag, (name, value) in zip(IMPAIRMENT_FLAGS, vars(self).items(), strict=True)
            if value is not None and (name in _LEVELS or value != vars(NO_IMPAIRMENTS)[name])
        }

    def check(self, model: ChannelModel) -> None:
        """Refuse what this channel cannot provide, and settings that would do nothing."""
        grid, count = model.grid, self.interferers
        for flag in self.identity():
            if flag in _OFDM_FLAGS and grid is None:
                raise InputError(f"--{flag} needs OFDM: TDL, CDL or a file with subcarriers")
            if flag not in ("timing_offset", "cfo") and not count:
                raise InputError(f"--{flag} needs --interferers; add that, or drop it")
        if count and self.inr_db is None:
            raise InputError("--interferers needs their power over the noise; add --inr, in dB")
        if (spare := model.spare_users) is not None and count > spare:
            raise InputError(
                f"the channels hold {model.users + spare} users, and {model.users} served and "
                f"{count} interferers need {model.users + count}; lower --users or --interferers"
            )
        if grid is None:
            return
        if count * grid.symbols * grid.subcarriers * model.antennas > _MAX_INTERFERING_SAMPLES:
            raise InputError(
                "the interferers' gains are too many for one slot; lower --interferers"
            )
        if self.interferer_prbs is not None:
            require_count("--interferer_prbs", self.interferer_prbs, 1, _prbs(grid))
        if self.interferer_symbols is not None:
            require_count("--interferer_symbols", self.interferer_symbols, 1, grid.symbols)

    def cautions(self, grid: Grid, qam: int) -> list[str]:
        """Where the offsets would bring effects that a model per subcarrier leaves out."""
        found = []
        leak = (math.pi * (self.cfo_hz or 0) / (grid.spacing_khz * 1e3)) ** 2 / 3
        if leak > _HARMLESS_LEAK / qam:
            found.append(
                f"a frequency offset of {self.cfo_hz:g} Hz would leak up to {min(leak, 1):.1%} of "
                f"the power between subcarriers, which {qam}-QAM would feel; that is left out"
            )
        prefix_ns = 1e9 * grid.symbol_seconds - 1e6 / grid.spacing_khz
        if 2 * (self.timing_offset_ns or 0) > prefix_ns:
            found.append(
                f"timing offsets of plus or minus {self.timing_offset_ns:g} ns span more than the "
                f"cyclic prefix of {prefix_ns:.0f} ns; the interference between symbols is left out"
            )
        return found

    def offsets(self, key: Array, users: int, layers: int = 1) -> tuple[Any, Any]:
        """Each user's delay in ns and frequency offset in Hz, or None. A UE's layers share them."""
        shares = jnp.repeat(2 * uniform(key, (2, users // layers)) - 1, layers, axis=1)
        timing_ns, cfo_hz = (
            None if most is None else most * share
            for most, share in zip((self.timing_offset_ns, self.cfo_hz), shares, strict=True)
        )
        return timing_ns, cfo_hz

    def activity(self, key: Array, grid: Grid) -> Array:
        """Where each interferer sends: (symbols, subcarriers, interferers) of 0 and 1."""
        time_key, band_key = jax.random.split(key)
        in_time = _runs(time_key, grid.symbols, self.interferer_symbols, self.interferers)
        in_band = _runs(band_key, _prbs(grid), self.interferer_prbs, self.interferers)
        return in_time[:, None] * in_band[np.arange(grid.subcarriers) // PRB_SUBCARRIERS][None]

    def amplitude(self, noise_variance: Any, grid: Grid | None) -> Any:
        """The factor on each interferer's gains that gives the INR, for symbols of unit energy."""
        share = 1.0
        if grid is not None:
            share = (self.interferer_symbols or grid.symbols) / grid.symbols
            if self.interferer_prbs not in (None, _prbs(grid)):
                share *= PRB_SUBCARRIERS * self.interferer_prbs / grid.subcarriers
        power = 2 * noise_variance * self.inr / (self.interferers * share)
        return jnp.sqrt(power).astype(jnp.float32)

    def interfering_symbols(self, key: Array, samples: Samples) -> Array:
        """What the interferers send, at unit energy, over the layout's `extent`."""
        data_key, port_key, sequence_key = jax.random.split(key, 3)
        pilots = samples.pilots_sent
        shape = samples.layout.extent(pilots.shape[-1])
        scale = np.float32(symbol_energy(samples.qam) ** -0.5)
        bits = draw_bits(data_key, (bits_per_symbol(samples.qam), *shape, self.interferers))
        symbols = scale * modulate(bits)
        if not self.interferer_dmrs:
            return symbols
        # Another cell's QPSK sequence is ours times random quarter turns. The cover code stays.
        ports = jax.random.randint(port_key, (self.interferers,), 0, pilots.shape[-1], jnp.int32)
        turns = jnp.floor(4 * uniform(sequence_key, (*pilots.shape[:-1], self.interferers))) / 4
        return samples.layout.with_pilots(symbols, scale * pilots[..., ports] * phasor(turns))


NO_IMPAIRMENTS = Impairments()
# Each field's name, by that of its flag.
IMPAIRMENT_FLAGS = {_LEVELS.get(name, (name,))[0]: name for name in vars(NO_IMPAIRMENTS)}


def _prbs(grid: Grid) -> int:
    return -(-grid.subcarriers // PRB_SUBCARRIERS)


def _runs(key: Array, places: int, length: int | None, count: int) -> Array:
    """(places, count) of 0 and 1: each column has one run of this length, or is all ones."""
    length = length or places
    first = jax.random.randint(key, (1, count), 0, places - length + 1, jnp.int32)
    place = jnp.arange(places)[:, None]
    return ((first <= place) & (place < first + length)).astype(jnp.float32)
