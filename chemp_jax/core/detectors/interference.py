"""The mean and variance of the interference in z = Jx + v, using J's complex structure."""

import jax.numpy as jnp
from jax import Array


def off_diagonal(gram: Array) -> Array:
    """Re and Im of J^T without its diagonal: (2, users, users)."""
    mask = 1 - jnp.eye(len(gram))
    return jnp.stack([gram.real * mask, -gram.imag * mask])


def interference_mean(coupling: Array, mean: Array) -> Array:
    """sum over j != i of J_ij E(x_j), for `coupling = off_diagonal(J)` and (2, uses, users)."""
    by_real, by_imag = mean @ coupling[0], mean @ coupling[1]
    return jnp.stack([by_real[0] - by_imag[1], by_imag[0] + by_real[1]])


def squared_coupling(coupling: Array) -> Array:
    """Half the sum and half the difference of the squared parts, for `interference_variance`."""
    real, imag = coupling**2
    return jnp.stack([real + imag, real - imag]) / 2


def interference_variance(squared: Array, variance: Array) -> Array:
    """sum over j != i of J_ij^2 Var(x_j).

    The real form of J^2 is [[A, B], [B, A]]. Sums and differences diagonalise it, which halves
    the work.
    """
    common = (variance[0] + variance[1]) @ squared[0]
    differential = (variance[0] - variance[1]) @ squared[1]
    return jnp.maximum(jnp.stack([common + differential, common - differential]), 0)
