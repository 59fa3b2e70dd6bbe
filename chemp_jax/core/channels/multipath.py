"""What TDL and CDL share: a table of paths, and the way from their gains to the subcarriers."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.channels import choices
from chemp_jax.core.channels.base import FIRST_SLOT, INTERFERER_STREAM, ChannelModel, SlotTime
from chemp_jax.core.channels.rayleigh import normalised_powers
from chemp_jax.core.channels.tr38901 import PathTable
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.grid import Grid
from chemp_jax.core.numerics.noise import random_words
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.type_checks import require_field_types

MAX_SLOT_ENTRIES = 2**27
SECTOR_DEGREES = 60.0

MAX_SIZE = 4096
# Interference 20 dB down begins to matter at the usual rates.
_LEAK = 0.01
_SLOT_SYMBOLS = 14


@dataclass(frozen=True)
class Multipath(ChannelModel):
    """A model of TR 38.901, section 7.7. Each realisation places and fades the users afresh.

    Attributes:
        profile: the table, "a" to "e". D and E have a line of sight.
        delay_spread_ns: the RMS spread of the table's delays. At 0 they form one tap.
        speed_kmh: of every user.
        carrier_ghz: sets the Doppler shift and nothing else, as arrays scale with the wavelength.
        powers: each user's mean gain, linear. They are scaled to sum to K. None means equal.
        azimuths: each user's direction from broadside, in degrees. None draws them within 60.
        layers: each UE has this many antennas, which count as consecutive users.
    """

    profile: str
    antennas: int = choices.OFDM_ANTENNAS
    users: int = choices.OFDM_USERS
    grid: Grid = field(default=Grid())
    delay_spread_ns: float = choices.DELAY_SPREAD_NS
    speed_kmh: float = 0.0
    carrier_ghz: float = choices.CARRIER_GHZ
    powers: tuple[float, ...] | None = None
    azimuths: tuple[float, ...] | None = None
    layers: int = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        require_field_types(self)
        require_count("antennas", self.antennas, 1, MAX_SIZE)
        require_count("users", self.users, 1, MAX_SIZE)
        require_count("layers", self.layers, 1, self.users)
        if self.users % self.layers:
            raise InputError(f"{self.users} users do not make whole UEs of {self.layers} layers")
        _require_within("delay_spread_ns", self.delay_spread_ns, 0, choices.MAX_DELAY_SPREAD_NS)
        _require_within("speed_kmh", self.speed_kmh, 0, choices.MAX_SPEED_KMH)
        _require_within("carrier_ghz", self.carrier_ghz, *choices.CARRIERS_GHZ)
        if self.powers is not None:
            object.__setattr__(self, "powers", normalised_powers(self.powers, self.users))
        if self.azimuths is not None:
            if np.shape(self.azimuths) != (self.users,) or not np.isfinite(self.azimuths).all():
                raise InputError(f"azimuths must be {self.users} finite angles, one per user")
            object.__setattr__(self, "azimuths", tuple(map(float, self.azimuths)))
        rows = len(self.times) * max(self.grid.subcarriers, len(self.table.rows))
        if (entries := rows * self.antennas * self.users) > MAX_SLOT_ENTRIES:
            raise InputError(
                f"one slot's channels take {entries / 2**27:.1f} GiB and the limit is "
                f"{MAX_SLOT_ENTRIES >> 27}; lower --subcarriers, --antennas or --users"
            )

    @property
    @abstractmethod
    def table(self) -> PathTable:
        """The standard's table."""

    @abstractmethod
    def path_gains(self, key: Array, when: SlotTime = FIRST_SLOT) -> Array:
        """Complex (symbols or 1, paths, antennas, users), of mean power 1 over the paths."""

    @property
    def moving(self) -> bool:
        return self.speed_kmh > 0

    @property
    def doppler_hz(self) -> float:
        """The largest Doppler shift."""
        return self.speed_kmh / choices.LIGHT_KMH * self.carrier_ghz * 1e9

    @property
    def times(self) -> np.ndarray:
        """When the channel is sampled, in seconds: once a symbol, or once if nothing moves."""
        return np.arange(self.grid.symbols if self.moving else 1) * self.grid.symbol_seconds

    def slot_times(self, when: SlotTime) -> np.ndarray:
        """`times` in each of these slots: (slots, symbols or 1)."""
        slot = max(self.grid.symbols, _SLOT_SYMBOLS) * self.grid.symbol_seconds
        return np.add.outer(np.array(when.starts) * slot, self.times)

    @property
    def delays(self) -> np.ndarray:
        """Each path's delay in seconds."""
        return self.table.delays * self.delay_spread_ns * 1e-9

    def cautions(self) -> list[str]:
        """Where these settings would bring effects that a model per subcarrier leaves out."""
        found = []
        prefix = self.grid.symbol_seconds - 1e-3 / self.grid.spacing_khz
        if (late := self.table.shares[self.delays > prefix].sum()) > _LEAK:
            found.append(
                f"{late:.0%} of the power arrives after the cyclic prefix of {prefix * 1e6:.2f} "
                "microseconds; the interference between symbols that this causes is left out"
            )
        # A shift f leaks (pi f / spacing)^2 / 3, and Jakes' spectrum has half the peak's square.
        if (leak := (math.pi * self.doppler_hz / (self.grid.spacing_khz * 1e3)) ** 2 / 6) > _LEAK:
            found.append(
                f"a Doppler shift of {self.doppler_hz:.0f} Hz would leak up to {min(leak, 1):.0%} "
                "of the power between subcarriers; that interference is left out"
            )
        return found

    def draw(self, key: Array, frame: Any = 0) -> Array:
        return self.response(key, self.grid.frequencies_hz)

    def draw_at(self, key: Array, frame: Any, when: SlotTime) -> Array:
        if len(when.starts) == 1:
            return self.draw(key, frame)
        return self.response(key, self.grid.frequencies_hz, when)

    def draw_interferers(
        self, key: Array, frame: Any, count: int, when: SlotTime = FIRST_SLOT
    ) -> Array:
        own_key = jax.random.fold_in(key, INTERFERER_STREAM)
        return self.interferers(count).draw_at(own_key, frame, when)

    def interferers(self, count: int) -> "Multipath":
        """The model of other cells' UEs: one antenna each, of equal power, in any direction."""
        return replace(self, users=count, powers=None, azimuths=None, layers=1)

    @in_float32()
    def response(
        self, key: Array, frequencies_hz: np.ndarray, when: SlotTime = FIRST_SLOT
    ) -> Array:
        """The key's gains at these offsets from the carrier, in place of the grid's."""
        gains = self.path_gains(key, when if self.moving else FIRST_SLOT)
        if self.powers is not None:
            gains *= np.sqrt(self.mean_powers(), dtype=np.float32)[None, None, None, :]
        return frequency_response(gains, self.delays, frequencies_hz)

    def mean_powers(self) -> np.ndarray:
        return np.ones(self.users) if self.powers is None else np.asarray(self.powers)

    def identity(self) -> dict[str, Any]:
        settings = {
            "channel_id": self.name,
            **self.grid.identity(),
            "correlation": 0.0,
            "delay_spread": self.delay_spread_ns,
            "speed": self.speed_kmh,
            "carrier": self.carrier_ghz,
            "powers": None if self.powers is None else list(self.powers),
        }
        settings |= {"layers": self.layers} if self.layers > 1 else {}
        return settings if self.azimuths is None else settings | {"azimuths": list(self.azimuths)}

    def directions(self, key: Array) -> Array:
        """Each user's azimuth from broadside, in degrees."""
        if self.azimuths is not None:
            return jnp.asarray(self.azimuths, jnp.float32)
        shares = jnp.repeat(uniform(key, (self.users // self.layers,)), self.layers)
        return SECTOR_DEGREES * (2 * shares - 1)


def frequency_response(gains: Array, delays: np.ndarray, frequencies: np.ndarray) -> Array:
    """H(f) = sum over paths of a exp(-2 pi j f tau), with the paths, then f, on axis 1."""
    angles = -2 * math.pi * np.outer(frequencies, delays)
    turns = np.concatenate([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)

    def one_symbol(paths: Array) -> Array:
        flat = paths.reshape(len(paths), -1)
        # Real products: XLA's complex ones are several times slower on a CPU.
        real = turns @ jnp.concatenate([flat.real, -flat.imag])
        imag = turns @ jnp.concatenate([flat.imag, flat.real])
        return jax.lax.complex(real, imag).reshape(-1, *paths.shape[1:])

    return one_symbol(gains[0])[None] if len(gains) == 1 else jax.lax.map(one_symbol, gains)


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform samples from 0 to 1."""
    return (random_words(key, shape)[0] >> 8).astype(jnp.float32) / 2**24


def phasor(turns: ArrayLike) -> Array:
    """exp(2 pi j turns)."""
    angle = 2 * math.pi * jnp.asarray(turns, jnp.float32)
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))


def _require_within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low} to {high}, not {value!r}")
