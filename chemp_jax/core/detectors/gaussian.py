"""What z = Jx + v says about each symbol when all the others are Gaussian."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemp_jax.core.modulation import Belief, Likelihood, symbol_energy, to_axes
from chemp_jax.core.observation import Observation, from_rows, real_matrix, to_rows

# Relative diagonal loading, which keeps a singular J factorable in float32 at any SNR.
DIAGONAL_LOADING = 1e-5
# A prior variance this far below the noise is as good as zero, and safe to divide by.
_VARIANCE_FLOOR = 1e-3
_BATCH_ENTRIES = 2**16


def whitener(matrix: Array) -> Array:
    """W with W^H W = inverse of a positive definite matrix, after diagonal loading."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    loaded = matrix * (1 + DIAGONAL_LOADING * identity)
    factor = jax.lax.linalg.cholesky(loaded, symmetrize_input=False)
    return solve_triangular(factor, identity, lower=True)


def gaussian_extrinsic(observation: Observation, belief: Belief) -> Likelihood:
    """Each real symbol's likelihood, after soft cancellation and MMSE filtering of the others.

    With S = diag(sqrt(v)) and M = I + S J S / sigma^2, the posterior covariance is S M^-1 S. The
    likelihood is that posterior's marginal over the symbol's own prior. One factorisation per use.
    """
    gram = real_matrix(observation.gram) / observation.matched_noise
    energy = symbol_energy(observation.qam) / 2
    floor = _VARIANCE_FLOOR / (jnp.diagonal(gram) + 1 / energy)

    def one_use(use: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        matched, mean, variance = use
        variance = jnp.maximum(variance, floor)
        scale = jnp.sqrt(variance)
        white = whitener(jnp.eye(len(gram)) + scale[:, None] * gram * scale[None, :])
        shrinkage = jnp.sum(white**2, axis=0)
        solved = (white @ (scale * (matched - gram @ mean))) @ white
        precision = jnp.maximum(1 / (shrinkage * (1 + DIAGONAL_LOADING)) - 1, 0) / variance
        return solved / (scale * shrinkage) + precision * mean, precision

    matched = to_axes(observation.matched) / observation.matched_noise
    uses = (to_rows(matched), to_rows(belief.mean), to_rows(belief.variance))
    batch = min(len(uses[0]), max(1, _BATCH_ENTRIES // gram.size))
    linear, precision = jax.lax.map(one_use, uses, batch_size=batch)
    return Likelihood(from_rows(linear), from_rows(precision))
