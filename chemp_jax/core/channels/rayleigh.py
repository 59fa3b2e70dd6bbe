"""Flat Rayleigh fading, the paper's channel, with unequal powers and receive correlation."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import FIRST_SLOT, INTERFERER_STREAM, ChannelModel, SlotTime
from chemp_jax.core.errors import InputError
from chemp_jax.core.numerics.noise import complex_normal


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rayleigh(ChannelModel):
    """Gaussian gains, with the correlation rho^|i - j| between antennas i and j."""

    antennas: int
    users: int
    powers: tuple[float, ...] | None = None
    correlation: float = 0.0

    name = "rayleigh"

    def __post_init__(self) -> None:
        if not 0 <= self.correlation < 1:
            raise InputError(f"correlation must be from 0 to below 1, not {self.correlation}")
        if self.powers is not None:
            object.__setattr__(self, "powers", normalised_powers(self.powers, self.users))

    @property
    def independent(self) -> bool:
        """Whether there is no receive correlation."""
        return not self.correlation

    def draw(self, key: Array, frame: Any = 0) -> Array:
        """One matrix."""
        channel = complex_normal(key, (self.antennas, self.users), 0.5)
        if self.correlation:
            channel = correlate(channel, self.correlation)
        if self.powers is not None:
            channel *= jnp.sqrt(jnp.asarray(self.powers, jnp.float32))[None, :]
        return channel

    def draw_interferers(
        self, key: Array, frame: Any, count: int, when: SlotTime = FIRST_SLOT
    ) -> Array:
        """Interferers of equal power, with the same receive correlation."""
        others = replace(self, users=count, powers=None)
        return others.draw(jax.random.fold_in(key, INTERFERER_STREAM))

    def mean_powers(self) -> np.ndarray:
        """The given powers, scaled to sum to K."""
        return np.ones(self.users) if self.powers is None else np.asarray(self.powers)

    def examples(self, count: int) -> np.ndarray:
        """Realisations made with NumPy, which has nothing to compile."""
        parts = np.random.default_rng(0).standard_normal((count, self.antennas, self.users, 2))
        channels, rho = parts.view(complex)[..., 0], self.correlation
        for row in range(1, self.antennas if rho else 0):
            channels[:, row] = rho * channels[:, row - 1] + (1 - rho**2) ** 0.5 * channels[:, row]
        return channels * np.sqrt(self.mean_powers() / 2)

    def identity(self) -> dict[str, Any]:
        """The correlation and the powers."""
        powers = None if self.powers is None else list(self.powers)
        return {"correlation": self.correlation, "powers": powers, "channel_id": self.name}


def correlate(white: Array, rho: float) -> Array:
    """A first-order autoregression along axis 0 has exactly the correlation rho^|i - j|."""

    def next_antenna(previous: Array, fresh: Array) -> tuple[Array, Array]:
        row = rho * previous + (1 - rho**2) ** 0.5 * fresh
        return row, row

    return jnp.concatenate([white[:1], jax.lax.scan(next_antenna, white[0], white[1:])[1]])


def spread_powers(users: int, spread_db: float) -> tuple[float, ...]:
    """Linear powers evenly spaced in dB, with `spread_db` between weakest and strongest."""
    return tuple((10 ** (np.linspace(0, -spread_db, users) / 10)).tolist())


def normalised_powers(powers: tuple[float, ...], users: int) -> tuple[float, ...]:
    """One linear gain per user, scaled to sum to K."""
    values = np.asarray(powers, dtype=float)
    if values.shape != (users,):
        raise InputError(f"powers has {values.size} values for {users} users; give one per user")
    if not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
        raise InputError("powers are linear gains: finite, not negative, and not all zero")
    # Scaling twice must change nothing, or JAX would see two different systems.
    if abs(values.mean() - 1) > 1e-9:
        values = values / values.max()
        values = values / values.mean()
    return tuple(values.tolist())
