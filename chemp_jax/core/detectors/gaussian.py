"""What z = Jx + v says about each symbol when all the others are Gaussian."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemp_jax.core.detectors.batching import map_uses
from chemp_jax.core.modulation import Belief, Likelihood, symbol_energy, to_axes
from chemp_jax.core.numerics.hermitian import complex_product
from chemp_jax.core.numerics.xla import by_rows, computed_once
from chemp_jax.core.observation import (
    Observation,
    from_rows,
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
# Beyond this size, triangular solves save more arithmetic than their calls cost.
_TRIANGULAR_SIZE = 90

_cholesky = partial(jax.lax.linalg.cholesky, symmetrize_input=False)


def whitener(matrix: Array, halvings: int = _MAX_HALVINGS) -> Array:
    """The inverse W of a positive definite matrix's Cholesky factor: W^H W is its inverse.

    The matrix is halved recursively, so that nearly all the work is in matrix products.
    """
    size = len(matrix)
    if size <= _LAPACK_SIZE or not halvings:
        factor = _cholesky(matrix)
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
    scale, noise = _scaling(jnp.diagonal(gram), noise, variance, qam)
    matrix = jnp.eye(len(gram)) + (scale / noise)[:, None] * gram * scale[None, :]
    return Posterior(scale, whitener(matrix), noise)


def _scaling(gains: Array, noise: Array, variance: Array, qam: int) -> tuple[Array, Array]:
    noise = jnp.maximum(noise, _NOISE_FLOOR * jnp.max(gains * variance))
    floor = _VARIANCE_FLOOR / (gains / noise + 2 / symbol_energy(qam))
    return computed_once((jnp.sqrt(jnp.maximum(variance, floor)), noise))


def _solve_by_halves(top: Array, below: Array, bottom: Array, right: Array) -> tuple[Array, Array]:
    """A^-1 b and the diagonal of A^-1, for A = [[top, below^T], [below, bottom]].

    It is `whitener` with its last step left in pieces, which spares copying and summing zeros.
    """
    pieces = _pieces_by_solves if len(top) > _TRIANGULAR_SIZE else _pieces_by_products
    first, second, corner = pieces(top, below, bottom)
    head, tail = jnp.split(right, 2)
    head, tail = head @ first, tail @ second - head @ corner
    ones = jnp.ones(len(top), top.dtype)
    squares = computed_once((first**2 + corner**2, second**2))
    solution = jnp.concatenate([first @ head - corner @ tail, second @ tail])
    return solution, jnp.concatenate([part @ ones for part in squares])


def _pieces_by_products(top: Array, below: Array, bottom: Array) -> tuple[Array, Array, Array]:
    """The transposes of the whitener's two diagonal blocks, and of minus its corner."""
    first = whitener(top, _MAX_HALVINGS - 1)
    below = below @ first.T
    second = whitener(bottom - below @ below.T, _MAX_HALVINGS - 1)
    return first.T, second.T, (second @ (below @ first)).T


def _pieces_by_solves(top: Array, below: Array, bottom: Array) -> tuple[Array, Array, Array]:
    """`_pieces_by_products` by solves. LAPACK stores by columns, so transposes spare a copy."""
    solve = partial(jax.lax.linalg.triangular_solve, lower=True)
    eye, upper = jnp.eye(len(top), dtype=top.dtype), _cholesky(by_rows(computed_once(top)).T)
    below = solve(upper, below, transpose_a=True)
    rest = computed_once(bottom - below @ below.T)
    lower = _cholesky(by_rows(rest).T)
    first, second = (solve(factor, eye, left_side=True) for factor in (upper, lower))
    corner = solve(lower, solve(upper, below), left_side=True)
    return by_rows(first.T), by_rows(second.T), by_rows(corner.T)


def gaussian_extrinsic(observation: Observation, belief: Belief) -> Likelihood:
    """Each real symbol's likelihood, after soft cancellation and MMSE filtering of the others.

    It is the posterior's marginal over the symbol's own prior. One factorisation per use.
    """
    real, imag = computed_once((observation.gram.real, observation.gram.imag))
    gains, eye = jnp.tile(observation.gains, 2), jnp.eye(len(real), dtype=real.dtype)

    def one_use(use: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        matched, mean, variance = use
        scale, noise = _scaling(gains, observation.matched_noise, variance, observation.qam)
        first, second = jnp.split(scale, 2)
        top, bottom = (eye + (s / noise)[:, None] * real * s[None, :] for s in (first, second))
        below = (second / noise)[:, None] * imag * first[None, :]
        in_phase, quadrature = jnp.split(mean, 2)
        explained = in_phase @ real + imag @ -quadrature, imag @ in_phase + quadrature @ real
        residual = scale * (matched - jnp.concatenate(explained)) / noise
        shift, shrinkage = _solve_by_halves(top, below, bottom, residual)
        precision = jnp.maximum(1 / shrinkage - 1, 0) / scale**2
        return shift / (scale * shrinkage) + precision * mean, precision

    uses = (to_rows(to_axes(observation.matched)), to_rows(belief.mean), to_rows(belief.variance))
    linear, precision = map_uses(one_use, uses, 4 * real.size)
    return Likelihood(from_rows(linear), from_rows(precision))


def shared_extrinsic(observation: Observation) -> Likelihood:
    """`gaussian_extrinsic` without priors: one complex factorisation serves the whole block."""
    energy = symbol_energy(observation.qam) / 2
    ridge = jnp.maximum(observation.matched_noise / energy, _NOISE_FLOOR * observation.gains.max())
    white = whitener(observation.gram + ridge * jnp.eye(len(observation.gram)))
    estimate = complex_product(complex_product(observation.matched, white.T), white.conj())
    error = ridge * energy * (jnp.ones(len(white), "f4") @ (white.real**2 + white.imag**2))
    return filter_likelihood(estimate, error, 1 / energy)


def filter_likelihood(estimate: Array, error: Array, prior_precision: float) -> Likelihood:
    """Take a zero-mean prior out of complex estimates (uses, users) with these error variances."""
    linear = to_axes(estimate) / error[None, None, :]
    precision = jnp.maximum(1 / error - prior_precision, 0)
    return Likelihood(linear, jnp.broadcast_to(precision, linear.shape))
