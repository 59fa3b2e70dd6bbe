"""A flat coherence block, led by K pilot uses in which each user in turn sends alone."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.numerics.hermitian import complex_product
from chemp_jax.core.numerics.noise import complex_normal
from chemp_jax.core.transmission.base import Samples, Transmission, antenna_noise


@dataclass(frozen=True)
class Block(Transmission):
    """`uses` data uses of one matrix, and the pilots Y_p = P H + W_p."""

    uses: int

    @property
    def shape(self) -> tuple[int, ...]:
        """One block."""
        return (self.uses,)

    def pilot_share(self, users: int) -> float:
        """K of the K + T uses."""
        return users / (users + self.uses)

    def extent(self, users: int) -> tuple[int, ...]:
        """K pilot uses, and then the data uses."""
        return (users + self.uses,)

    def send(
        self, keys: Array, channel: Array, symbols: Array, noise_variance: Any, qam: int
    ) -> Samples:
        """y = Hx + w."""
        received = complex_product(symbols, channel.T)
        received += antenna_noise(keys[0], received.shape, noise_variance)
        users = channel.shape[1]
        amplitude = pilot_amplitude(users, qam)
        pilots = amplitude * channel + complex_normal(keys[1], channel.shape, noise_variance)
        sent = amplitude * jnp.eye(users, dtype=channel.dtype)
        return Samples(received, pilots.T, sent, noise_variance, qam, self, channel)

    def with_pilots(self, sent: Array, pilots: Array) -> Array:
        return sent.at[: len(pilots)].set(pilots)

    def propagate(self, gains: Array, sent: Array) -> Array:
        return sent @ gains.T

    def split(self, values: Any) -> tuple[Any, Any]:
        return values[-self.uses :], values[: -self.uses]


def pilot_amplitude(users: int, qam: int) -> float:
    """P, at which a pilot use has the energy of a data use."""
    return (users * symbol_energy(qam)) ** 0.5
