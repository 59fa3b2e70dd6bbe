"""Separating the users whose pilots share resource elements under a cover code."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.grid import Grid
from chemp_jax.core.numerics.hermitian import power


class Despread(NamedTuple):
    """One least-squares estimate of a user's gains for each span of its cover code.

    Attributes:
        gains: (pilot positions in time, spans, users, antennas).
        energy: of the pilots behind each, (positions, spans, users). It divides the noise.
        subcarriers: where each span is centred, likewise.
    """

    gains: Array
    energy: Array
    subcarriers: np.ndarray

    def as_comb(self) -> tuple[Array, Array]:
        """The samples (count, antennas) and pilots (count, users) of a comb that tells as much."""
        amplitude = jnp.sqrt(self.energy)[..., None]
        users, antennas = self.gains.shape[-2:]
        sent = amplitude * jnp.eye(users, dtype=jnp.float32)[None, None]
        return (self.gains * amplitude).reshape(-1, antennas), sent.reshape(-1, users)


def despread(grid: Grid, received: Any, sent: Any) -> Despread:
    """From the samples (pilot symbols, subcarriers, antennas), and the pilots that were sent."""
    users, (in_time, in_band) = sent.shape[-1], grid.pilots.cover
    owned = grid.pilots.values(grid, users) != 0
    spans = owned.sum(axis=1).min() // in_band
    own = np.argsort(~owned, axis=1, kind="stable")[:, : spans * in_band]
    own = own.reshape(-1, in_time, spans, in_band, users)
    symbol = np.arange(len(owned)).reshape(-1, in_time, 1, 1, 1)
    pilots = jnp.asarray(sent)[symbol, own, np.arange(users).reshape(1, 1, 1, 1, -1)]
    energy = power(pilots).sum(axis=(1, 3))
    matched = (pilots.conj()[..., None] * jnp.asarray(received)[symbol, own]).sum(axis=(1, 3))
    return Despread(matched / energy[..., None], energy, own.mean(axis=(1, 3)))
