"""Drawing channels and noise, and sending one coherence block through them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.estimation import mmse_estimate, printed_estimate
from chemp_jax.core.modulation import modulate, symbol_energy
from chemp_jax.core.noise import complex_normal
from chemp_jax.core.observation import Observation, complex_product, matched_filter
from chemp_jax.core.system import System


def spread_powers(users: int, spread_db: float) -> tuple[float, ...]:
    """Linear powers evenly spaced in dB, with `spread_db` between weakest and strongest."""
    return tuple((10 ** (np.linspace(0, -spread_db, users) / 10)).tolist())


def mean_powers(system: System) -> Array:
    """Each user's mean |h|^2."""
    if system.matrices is not None:
        return jnp.mean(system.matrices.real**2 + system.matrices.imag**2, axis=(0, 1))
    return jnp.ones(system.users) if system.powers is None else jnp.asarray(system.powers)


def draw_channel(key: Array, system: System) -> Array:
    """One channel matrix, complex (antennas, users)."""
    if system.matrices is not None:
        index = jax.random.randint(key, (), 0, len(system.matrices), jnp.int32)
        return jnp.asarray(system.matrices)[index]
    channel = complex_normal(key, (system.antennas, system.users), 0.5)
    if system.correlation:
        channel = _correlate(channel, system.correlation)
    if system.powers is not None:
        channel *= jnp.sqrt(mean_powers(system))[None, :]
    return channel


def _correlate(white: Array, rho: float) -> Array:
    """A first-order autoregression along the array has exactly the correlation rho^|i - j|."""

    def next_antenna(previous: Array, fresh: Array) -> tuple[Array, Array]:
        row = rho * previous + (1 - rho**2) ** 0.5 * fresh
        return row, row

    return jnp.concatenate([white[:1], jax.lax.scan(next_antenna, white[0], white[1:])[1]])


def observe(
    key: Array, system: System, snr_db: ArrayLike, bits: Array, as_printed: bool = False
) -> Observation:
    """Send bits (bits per symbol, uses, users) over one fresh channel draw.

    A key fixes the channel and the noise, whatever the CSI. `as_printed` picks the paper's Gram
    estimate over the corrected one.
    """
    channel_key, noise_key, pilot_key = jax.random.split(key, 3)
    noise_variance = system.noise_variance(snr_db)
    channel = draw_channel(channel_key, system)
    received = complex_product(modulate(bits), channel.T)
    # A float32 normal ends at 5.4 sigma. Many antennas average that away; one needs two draws.
    draws = 2 if system.antennas == 1 else 1
    received += complex_normal(noise_key, (draws, *received.shape), noise_variance / draws).sum(0)
    if system.csi == "perfect":
        return matched_filter(channel, received, noise_variance, system.qam)
    amplitude = (system.users * symbol_energy(system.qam)) ** 0.5
    pilots = amplitude * channel + complex_normal(pilot_key, channel.shape, noise_variance)
    if as_printed:
        return printed_estimate(pilots, amplitude, received, noise_variance, system.qam)
    powers = mean_powers(system)
    return mmse_estimate(pilots, amplitude, received, noise_variance, system.qam, powers)
