"""What is assumed of a channel of which there are no other realisations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import PREFIX_SHARE, Grid

_PATHS = 12
_MOST_TURNS_PER_SLOT = 0.25


def generic_responses(grid: Grid, moving: bool, subcarriers: int, count: int) -> np.ndarray:
    """One gain's responses (symbols or 1, subcarriers, count), of unit mean power.

    Most have exponential delay profiles, with spreads from 1/64 to 1/4 of the cyclic prefix. One
    path in ten lies anywhere from half a prefix early to a whole one late, as timing errors put it.
    """
    random = np.random.RandomState(0)
    shape, prefix = (count, _PATHS), PREFIX_SHARE / (grid.spacing_khz * 1e3)
    delays = random.exponential(size=shape) * 2.0 ** random.uniform(-6, -2, (count, 1))
    delays = prefix * np.where(random.rand(*shape) < 0.1, random.uniform(-0.5, 1, shape), delays)
    turns = random.uniform(-1, 1, shape) * _MOST_TURNS_PER_SLOT / grid.symbols
    gains = np.exp(2j * np.pi * random.rand(*shape)) / _PATHS**0.5
    symbols = np.arange(grid.symbols if moving else 1)
    in_time = gains[:, None] * np.exp(2j * np.pi * symbols[:, None] * turns[:, None])
    in_band = np.exp(-2j * np.pi * delays[:, :, None] * grid.frequencies_hz[:subcarriers])
    return np.moveaxis(in_time @ in_band, 0, -1).astype(np.complex64)


@dataclass(frozen=True)
class Unknown(ChannelModel):
    """A channel of which only the size is known, so estimators use their generic statistics."""

    antennas: int = 1
    users: int = 1
    grid: Grid = Grid()  # noqa: RUF009
    moving: bool = False

    name = "unknown"

    def draw(self, key: Array, frame: Any = 0) -> Array:
        """There is nothing to draw from."""
        raise InputError("an unknown channel cannot be simulated; give a model or a file")

    def examples(self, count: int) -> np.ndarray:
        """Generic responses, on one antenna: enough to choose the tiles of a moving channel."""
        some = generic_responses(self.grid, self.moving, self.grid.subcarriers, 16 * count)
        return np.moveaxis(some.reshape(*some.shape[:2], count, 1, -1), 2, 0)

    def training(self, fold: int, count: int) -> np.ndarray:
        """No realisations, since the channel is unknown."""
        return np.zeros((0, 1, 1, self.antennas, self.users), np.complex64)
