"""Marginalising exactly over every combination of a few real symbols."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.modulation import level_scores, no_likelihood, pam_table

MAX_CANDIDATES = 2**16


def candidate_count(qam: int, symbols: int) -> int:
    """How many vectors this many real symbols can form."""
    return len(pam_table(qam)[0]) ** symbols


def candidates(qam: int, symbols: int) -> np.ndarray:
    """All vectors of level indices, (count, symbols), with the first symbol changing slowest."""
    return np.indices((len(pam_table(qam)[0]),) * symbols).reshape(symbols, -1).T


def level_priors(prior: Array | None, qam: int, shape: tuple[int, ...]) -> Array:
    """The log prior of each real symbol's levels, as (uses, 2 users, L)."""
    scores = level_scores(no_likelihood(shape), prior, qam)
    return scores.transpose(2, 1, 3, 0).reshape(shape[0], 2 * shape[1], -1)


def from_level_rows(scores: Array) -> Array:
    """(uses, 2 users, L) to the (L, 2, uses, users) that `marginal_llrs` takes."""
    return scores.reshape(len(scores), 2, -1, scores.shape[-1]).transpose(3, 1, 0, 2)


def log_sum(scores: Array) -> Array:
    """(..., L, rest) to the levels' log marginals (..., L), with the largest near zero."""
    top = jax.lax.stop_gradient(scores.max(axis=(-2, -1), keepdims=True))
    return jax.nn.logsumexp(jnp.subtract(scores, top), axis=-1)
