"""What z = Jx + v says about each symbol when all the others are Gaussian."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemp_jax.core.detectors.batching import map_uses
from chemp_jax.core.modulation import Belief, Likelihood, symbol_energy, to_axes
from chemp_jax.core.observation import (
    Observation,
    complex_product,
    from_rows,
    real_matrix,
    to_rows,
)

# Noise is taken to be at most 50 dB below the strongest uncancelled symbol. That keeps a singular
# J factorable in float32, and errs towards smaller LLRs.
_NOISE_FLOOR = 1e-5
# A prior variance this far below the noise is as good as zero, and safe to divide by.
_VARIANCE_FLOOR = 1e-3
# Up to this size OpenBLAS starts no threads, which would fight the simulator's for the cores.
_LAPACK_SIZE = 20
# More halvings than this cost more to compile than they save.
_MAX_HALVINGS = 4


def whitener(matrix: Array, halvings: int = _MAX_HALVINGS) -> Array:
    """The inverse W of a positive definite matrix's Cholesky factor: W^H W is its inverse.

    The matrix is halved recursively, so that nearly all the work is in matrix products.
    """
    size = len(matrix)
    if size <= _LAPACK_SIZE or not halvings:
        factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        return solve_triangular(factor, jnp.eye(size, dtype=matrix.dtype), lower=True)
    product = complex_product if jnp.iscomplexobj(matrix) else jnp.matmul
    half = size // 2
    first = whitener(matrix[:half, :half], halvings - 1)
    below = product(matrix[half:, :half], first.conj().T)
    second = whitener(matrix[half:, half:] - product(below, below.conj().T), halvings - 1)
    corner = -product(second, product(below, first))
    return jnp.block([[first, jnp.zeros((half, size - half))], [corner, second]])


class Posterior(NamedTuple):
    """The covariance S W^T W S of real symbols with Gaussian priors of deviation S = `scale`."""

    scale: Array
    white: Array
    noise: Array

    def shift(self, residual: Array) -> Array:
        """(posterior mean - prior mean) / S, from the residual z - J (prior mean)."""
        return (self.white @ (self.scale * residual / self.noise)) @ self.white


def gaussian_posterior(gram: Array, noise: Array, variance: Array, qam: int) -> Posterior:
    """Factor I + S J S / sigma^2, for the real form of J and one use's prior variances."""
    gains = jnp.diagonal(gram)
    noise = jnp.maximum(noise, _NOISE_FLOOR * jnp.max(gains * variance))
    floor = _VARIANCE_FLOOR / (gains / noise + 2 / symbol_energy(qam))
    scale = jnp.sqrt(jnp.maximum(variance, floor))
    matrix = jnp.eye(len(gram)) + (scale / noise)[:, None] * gram * scale[None, :]
    return Posterior(scale, whitener(matrix), noise)


def gaussian_extrinsic(observation: Observation, belief: Belief) -> Likelihood:
    """Each real symbol's likelihood, after soft cancellation and MMSE filtering of the others.

    It is the posterior's marginal over the symbol's own prior. One factorisation per use.
    """
    gram = real_matrix(observation.gram)

    def one_use(use: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        matched, mean, variance = use
        posterior = gaussian_posterior(gram, observation.matched_noise, variance, observation.qam)
        shrinkage = jnp.sum(posterior.white**2, axis=0)
        precision = jnp.maximum(1 / shrinkage - 1, 0) / posterior.scale**2
        shift = posterior.shift(matched - gram @ mean)
        return shift / (posterior.scale * shrinkage) + precision * mean, precision

    uses = (to_rows(to_axes(observation.matched)), to_rows(belief.mean), to_rows(belief.variance))
    linear, precision = map_uses(one_use, uses, gram.size)
    return Likelihood(from_rows(linear), from_rows(precision))


def shared_extrinsic(observation: Observation) -> Likelihood:
    """`gaussian_extrinsic` without priors: one complex factorisation serves the whole block."""
    energy = symbol_energy(observation.qam) / 2
    ridge = jnp.maximum(observation.matched_noise / energy, _NOISE_FLOOR * observation.gains.max())
    white = whitener(observation.gram + ridge * jnp.eye(len(observation.gram)))
    estimate = complex_product(complex_product(observation.matched, white.T), white.conj())
    error = ridge * energy * jnp.sum(white.real**2 + white.imag**2, axis=0)
    return filter_likelihood(estimate, error, 1 / energy)


def filter_likelihood(estimate: Array, error: Array, prior_precision: float) -> Likelihood:
    """Take a zero-mean prior out of complex estimates (uses, users) with these error variances."""
    linear = to_axes(estimate) / error[None, None, :]
    precision = jnp.maximum(1 / error - prior_precision, 0)
    return Likelihood(linear, jnp.broadcast_to(precision, linear.shape))
