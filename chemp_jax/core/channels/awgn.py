"""An OFDM slot without fading."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.grid import Grid


@jax.tree_util.register_static
@dataclass(frozen=True)
class UnitGains(ChannelModel):
    """One user, with a gain of 1 at every antenna and resource element."""

    antennas: int
    grid: Grid

    name = "awgn"
    users = 1
    spare_users = 0

    def draw(self, key: Array, frame: Any = 0) -> Array:
        """Always the same."""
        return jnp.ones((1, self.grid.subcarriers, self.antennas, 1), jnp.complex64)
