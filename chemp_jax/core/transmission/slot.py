"""An OFDM slot in the frequency domain: pilots, and data cut into blocks for the detector."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.multipath import phasor
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import Comb, Grid
from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.numerics.hermitian import complex_product
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.transmission.base import Samples, Transmission, antenna_noise, mean_power

MAX_SLOT_GAINS = 2**27

_DRIFT_REALISATIONS, _DRIFT_ANTENNAS, _DRIFT_SUBCARRIERS = 4, 4, 288


@dataclass(frozen=True)
class Slot(Transmission):
    """Blocks are tiles of data symbols by subcarriers, numbered up the band.

    A static channel has one for each subcarrier. In a moving one, the detector takes a tile's mean
    gains for all of it, and what differs from them, the drift, counts as noise. `mean_drift` is
    its share of the power.

    A symbol that holds both pilots and data counts as both. Its samples are zero in the blocks
    where it holds pilots, and zero among the pilots where it holds data.
    """

    grid: Grid
    tile_symbols: int
    tile_subcarriers: int = 1
    moving: bool = False
    mean_drift: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        """(blocks, uses)."""
        uses = self.tile_symbols * self.tile_subcarriers
        return len(self.grid.data_symbols) * self.grid.subcarriers // uses, uses

    @property
    def data_mask(self) -> np.ndarray:
        """Which uses of each block carry data."""
        return self.to_blocks(self.grid.data_mask[np.array(self.grid.data_symbols)])

    def on_data(self, values: Any) -> Any:
        """(blocks, ..., uses, any), with zeros at the uses that carry no data."""
        mask = self.data_mask
        if mask.all():
            return values
        return values * np.expand_dims(mask, (*range(1, values.ndim - 2), -1))

    def at_uses(self, by_symbol: Any) -> Any:
        """(symbols, users) at each use of each block: (blocks, uses, users)."""
        symbols = np.array(self.grid.data_symbols)[:, None].repeat(self.grid.subcarriers, axis=1)
        return by_symbol[self.to_blocks(symbols)]

    def pilot_share(self, users: int) -> float:
        """The resource elements that carry no data."""
        elements = self.grid.symbols * self.grid.subcarriers
        return (elements - self.grid.data_elements) / elements

    def extent(self, users: int) -> tuple[int, ...]:
        """(symbols, subcarriers)."""
        return self.grid.symbols, self.grid.subcarriers

    def to_blocks(self, elements: Any) -> Any:
        """(data symbols, subcarriers, ...) to (blocks, uses, ...), in NumPy or JAX."""
        rest = elements.shape[2:]
        rows = len(elements) // self.tile_symbols
        tiles = elements.reshape(rows, self.tile_symbols, -1, self.tile_subcarriers, *rest)
        return tiles.transpose(2, 0, 1, *range(3, tiles.ndim)).reshape(-1, self.shape[1], *rest)

    def to_grid(self, blocks: Any) -> Any:
        """The inverse of `to_blocks`."""
        rest = blocks.shape[2:]
        rows = len(self.grid.data_symbols) // self.tile_symbols
        tiles = blocks.reshape(-1, rows, self.tile_symbols, self.tile_subcarriers, *rest)
        tiles = tiles.transpose(1, 2, 0, *range(3, tiles.ndim))
        return tiles.reshape(len(self.grid.data_symbols), -1, *rest)

    def symbol_sums(self, blocks: Array) -> Array:
        """(blocks, uses, users), summed over the band: (data symbols, users)."""
        rows, users = len(self.grid.data_symbols), blocks.shape[-1]
        tiles = computed_once(blocks).reshape(-1, rows * self.tile_subcarriers * users)
        return (jnp.ones(len(tiles), "f4") @ tiles).reshape(rows, -1, users).sum(axis=1)

    def at_blocks(self, gains: Any) -> Any:
        """Each block's mean of (symbols, or 1 if static, subcarriers, ...)."""
        return self._data_tiles(gains).mean(axis=1) if self.moving else gains[0]

    def at_pilots(self, gains: Any) -> Any:
        """The pilot symbols of (symbols, or 1 if static, subcarriers, ...)."""
        return gains[np.array(self.grid.pilot_symbols) * self.moving]

    @property
    def nearest_rows(self) -> np.ndarray:
        """For each symbol, which row of tiles holds it or is nearest to it."""
        distance = abs(np.arange(self.grid.symbols)[:, None] - self.grid.data_symbols)
        return distance.argmin(axis=1) // self.tile_symbols

    def near_pilots(self, blocks: Any) -> Any:
        """The nearest block's values at (pilot symbols, or 1 if static, subcarriers)."""
        if not self.moving:
            return blocks[None]
        tiles = np.arange(self.grid.subcarriers) // self.tile_subcarriers
        rows = self.nearest_rows[list(self.grid.pilot_symbols), None]
        return blocks[tiles * (len(self.grid.data_symbols) // self.tile_symbols) + rows]

    def drift(self, gains: Any) -> Any:
        """Each block's variance about its mean: (blocks, ...)."""
        tiles = self._data_tiles(gains) if self.moving else gains[0][:, None]
        return (abs(tiles - tiles.mean(axis=1, keepdims=True)) ** 2).mean(axis=1)

    def _data_tiles(self, gains: Any) -> Any:
        return self.to_blocks(gains[np.array(self.grid.data_symbols)])

    def send(
        self,
        keys: Array,
        channel: Array,
        symbols: Array,
        noise_variance: Any,
        qam: int,
        phases: Array | None = None,
    ) -> Samples:
        """Every resource element goes through its own gains.

        `phases` (symbols, users) turns what each user sends in each symbol, as a frequency offset
        does, and is not shown to the receiver.
        """
        pilots = self.grid.pilots.values(self.grid, channel.shape[-1])
        sent = on_air = jnp.asarray(pilots * np.float32(symbol_energy(qam) ** 0.5))
        if phases is not None:
            symbols *= self.at_uses(phases)
            on_air *= phases[np.array(self.grid.pilot_symbols), None, :]
        if self.moving:
            received = jnp.sum(self._data_tiles(channel) * symbols[:, :, None, :], axis=-1)
        else:
            received = jax.vmap(lambda own, gains: own @ gains.T)(symbols, channel[0])
        received += antenna_noise(keys[0], received.shape, noise_variance)
        at_pilots = self.propagate(self.at_pilots(channel) if self.moving else channel, on_air)
        at_pilots += antenna_noise(keys[1], at_pilots.shape, noise_variance)
        parts = self.on_data(received), self._on_pilots(at_pilots)
        return Samples(*parts, sent, noise_variance, qam, self, channel)

    def with_pilots(self, sent: Array, pilots: Array) -> Array:
        rows, mask = np.array(self.grid.pilot_symbols), self.grid.pilots.mask(self.grid)
        return sent.at[rows].set(jnp.where(mask[:, :, None], pilots, sent[rows]))

    def propagate(self, gains: Array, sent: Array) -> Array:
        return through(gains.mT, sent)

    def split(self, values: Any) -> tuple[Any, Any]:
        """(symbols, subcarriers, antennas) to the data's blocks and the pilot symbols."""
        data = self.to_blocks(values[np.array(self.grid.data_symbols)])
        return self.on_data(data), self._on_pilots(values[np.array(self.grid.pilot_symbols)])

    def _on_pilots(self, values: Any) -> Any:
        mask = self.grid.pilots.mask(self.grid)
        return values if mask.all() else values * mask[:, :, None]

    def estimate_error(self, truth: Array, estimate: Array) -> tuple[Array, Array]:
        """The drift is part of both."""
        means, drift = self.at_blocks(truth), self.drift(truth).mean() if self.moving else 0
        return mean_power(means - estimate) + drift, mean_power(means) + drift


def through(gains: Array, sent: Array) -> Array:
    """What the antennas receive of (symbols, subcarriers, users).

    The gains are (symbols, or 1 if static, subcarriers, users, antennas).
    """
    gains, sent = computed_once((gains, sent))
    if len(gains) == 1:
        return complex_product(sent.swapaxes(0, 1), gains[0]).swapaxes(0, 1)
    return complex_product(sent[:, :, None], gains)[:, :, 0]


def delay_phases(frequencies_hz: np.ndarray, timing_ns: Array) -> Array:
    """exp(-2 pi j f tau), (frequencies, users), for each user's delay tau."""
    return phasor(-jnp.outer(np.float32(1e-9 * frequencies_hz), timing_ns))


def symbol_phases(grid: Grid, cfo_hz: Array) -> Array:
    """exp(2 pi j f t), (symbols, users), with t counted from the middle of the pilots."""
    return phasor(jnp.outer(np.float32(grid.symbol_times), cfo_hz))


def comb_pilots(grid: Grid, users: int) -> np.ndarray:
    """The comb's pilots (pilot symbols, subcarriers, users), for data symbols of unit energy."""
    return Comb().values(grid, users)


def slot_for(model: ChannelModel, grid: Grid, qam: int) -> Slot:
    """The largest tiles whose drift stays well under the noise that this QAM works at."""
    gains = grid.subcarriers * model.antennas * model.users * grid.symbols**model.moving
    if gains > MAX_SLOT_GAINS:
        raise InputError(
            f"one slot has {gains:.3g} gains and the limit is {MAX_SLOT_GAINS:.3g}; "
            "lower --subcarriers, --antennas or --users"
        )
    grid.pilots.values(grid, model.users)
    symbols = len(grid.data_symbols)
    if not model.moving:
        if grid.max_drift_db is not None:
            raise InputError("--max_drift is for a channel that moves; drop it, or add --speed")
        return Slot(grid, symbols)
    narrow = model.narrowed(_DRIFT_SUBCARRIERS)
    examples = narrow.examples(int(np.clip(MAX_SLOT_GAINS // 4 // gains, 1, _DRIFT_REALISATIONS)))
    examples = np.moveaxis(
        examples[:, :, :_DRIFT_SUBCARRIERS, :: -(-model.antennas // _DRIFT_ANTENNAS)], 0, 2
    )
    asked = grid.max_drift_db
    tolerance = min(2e-3, 0.032 / qam) if asked is None else 10 ** (asked / 10)
    slots = [
        Slot(grid, rows, columns, True)
        for rows in range(1, symbols + 1)
        for columns in range(1, symbols // rows + 1)
        if symbols % rows == 0 and grid.subcarriers % columns == 0
    ]
    for slot in sorted(slots, key=lambda slot: (-slot.shape[1], slot.tile_subcarriers)):
        whole = examples.shape[1] - examples.shape[1] % slot.tile_subcarriers
        drift = float(slot.drift(examples[:, :whole]).mean() / (mean_power(examples) + 1e-30))
        if drift <= tolerance:
            break
    return replace(slot, mean_drift=drift)
