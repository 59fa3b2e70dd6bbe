"""The channel of one sub-band as a sum of modes, and the linear system of their coefficients.

User k's gains at block b are sum_l U_bl c_kl. Symbols have unit energy here, channels are users by
antennas, and noise is per complex sample. One system of K L unknowns serves all antennas.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.numerics.hermitian import (
    adjoint,
    complex_product,
    large_product,
    pack,
    power,
    row_sums,
    unpack,
)
from chemp_jax.core.numerics.xla import by_rows, computed_once

# Relative to the evidence's diagonal. It keeps a system with too few pilots factorable in float32.
_LEAST_PRECISION = 2e-6


class Evidence(NamedTuple):
    """The likelihood exp(2 Re c^H b - c^H M c) of each antenna's coefficients."""

    matrix: Array
    linear: Array


def evidence(products: Array, correlations: Array, modes: Array) -> Evidence:
    """From each block's sums over its uses of x^H x / s (K, K) and x^H y / s (K, antennas)."""
    blocks, users, antennas = correlations.shape
    count = modes.shape[1]
    # Both factors are Hermitian, so one real product of their packed forms holds all of M.
    sums = by_rows(computed_once(pack(products)).reshape(blocks, -1).T) @ _mode_pairs(modes)
    sums = by_rows(sums.reshape(users, users, count, count).swapaxes(1, 2))
    crossed = by_rows(sums.swapaxes(0, 2))
    both = (part.reshape(users * count, -1) for part in (crossed, sums))
    real, imag = map(unpack, both)
    linear = large_product(adjoint(modes), correlations.reshape(blocks, -1))
    linear = linear.reshape(count, users, antennas).swapaxes(0, 1)
    return Evidence(jax.lax.complex(real.real, imag.imag), linear)


def solvable(known: Evidence, precision: Array) -> Array:
    """A prior's precisions g (K, L, 1), raised as far as float32 needs to invert M + diag g."""
    least = _LEAST_PRECISION * jnp.diagonal(known.matrix.real)
    return jnp.maximum(precision, least.reshape(precision.shape))


def apply(matrix: Array, coefficients: Array) -> Array:
    """A matrix (K L, K L) times each antenna's coefficients (K, L, antennas)."""
    flat = complex_product(matrix, coefficients.reshape(len(matrix), -1))
    return flat.reshape(coefficients.shape)


def at_blocks(coefficients: Array, modes: Array) -> Array:
    """The gains (blocks, users, antennas)."""
    users, count, antennas = coefficients.shape
    flat = large_product(modes, coefficients.swapaxes(0, 1).reshape(count, -1))
    return flat.reshape(-1, users, antennas)


def block_errors(covariance: Array, modes: Array) -> Array:
    """The covariance (blocks, K, K) of one antenna's gains, from that of its coefficients."""
    count = modes.shape[1]
    users = len(covariance) // count
    paired = covariance.reshape(users, count, users, count).transpose(1, 3, 0, 2)
    packed = by_rows(paired.real - paired.imag.swapaxes(2, 3)).reshape(count**2, -1)
    return unpack((_mode_pairs(modes.conj()) @ packed).reshape(-1, users, users))


def pilot_gains(received: Array, sent: Array, noise: Array) -> Array:
    """Each user's power, from the samples (count, antennas) at the pilots (count, K)."""
    own = power(sent)
    weight = own.sum(axis=1) @ own + 1e-30
    gains = (row_sums(power(received)) / received.shape[1] - noise) @ own / weight
    # The standard error of that: a user lost in the noise is taken to lie just under it.
    least = noise * jnp.sqrt(jnp.sum(own**2, axis=0) / received.shape[1]) / weight
    return jnp.maximum(gains, least + 1e-12 * noise)


def _mode_pairs(modes: Array) -> Array:
    """Each block's conj(U_l) U_m, packed and flat."""
    return pack(modes.conj()[:, :, None] * modes[:, None, :]).reshape(len(modes), -1)
