"""The mean and variance of the interference in z = Jx + v, using J's complex structure."""

import jax.numpy as jnp
from jax import Array

# Two matrices kept apart: slicing a stack of them would copy both at every step.
Pair = tuple[Array, Array]


def off_diagonal(gram: Array) -> Pair:
    """Re and Im of J^T without its diagonal."""
    mask = 1 - jnp.eye(len(gram))
    return gram.real * mask, -gram.imag * mask


def interference_mean(coupling: Pair, mean: Array) -> Array:
    """sum over j != i of J_ij E(x_j), for `coupling = off_diagonal(J)` and (2, uses, users)."""
    by_real, by_imag = mean @ coupling[0], mean @ coupling[1]
    return jnp.stack([by_real[0] - by_imag[1], by_imag[0] + by_real[1]])


def squared_coupling(coupling: Pair) -> Pair:
    """Half the sum and half the difference of the squared parts, for `interference_variance`."""
    real, imag = coupling[0] ** 2, coupling[1] ** 2
    return (real + imag) / 2, (real - imag) / 2


def interference_variance(squared: Pair, variance: Array) -> Array:
    """sum over j != i of J_ij^2 Var(x_j).

    The real form of J^2 is [[A, B], [B, A]]. Sums and differences diagonalise it, which halves
    the work.
    """
    common = (variance[0] + variance[1]) @ squared[0]
    differential = (variance[0] - variance[1]) @ squared[1]
    return jnp.maximum(jnp.stack([common + differential, common - differential]), 0)
