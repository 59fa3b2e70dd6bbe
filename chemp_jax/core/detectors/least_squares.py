"""Regularised least squares on H itself, since forming J squares its condition number."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemp_jax.core.observation import Observation, complex_product


def least_squares(observation: Observation, ridge: Array) -> tuple[Array, Array]:
    """x = A^-1 H^H y and the diagonal of sigma_n^2 A^-1, for A = H^H H + diag(ridge), by QR."""
    orthogonal, upper = jnp.linalg.qr(
        jnp.concatenate([observation.channel, jnp.diag(jnp.sqrt(ridge))])
    )
    inverse = solve_triangular(upper, jnp.eye(len(upper), dtype=upper.dtype))
    rotated = complex_product(observation.received, orthogonal[: observation.antennas].conj())
    error = observation.noise_variance * jnp.sum(inverse.real**2 + inverse.imag**2, axis=1)
    return complex_product(rotated, inverse.T), error
