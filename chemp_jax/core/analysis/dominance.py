"""The two sufficient conditions for MPD's convergence (the paper's section IV-A)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.analysis.sampling import Estimate, average, draw_gram, sample
from chemp_jax.core.system import System


class Dominance(NamedTuple):
    """With r_i = sum over j != i of |J_ij| / J_ii in the real form, over channel draws:

    Attributes:
        from_any_start: the probability that every r_i < 1/2.
        from_uniform_start: the probability that every r_i < 1, which is diagonal dominance.
        worst_ratio: the largest r_i.
    """

    from_any_start: Estimate
    from_uniform_start: Estimate
    worst_ratio: Estimate


def dominance(key: Array, system: System, draws: int) -> Dominance:
    """How often the conditions hold. They are sufficient at high SNR, and far from necessary."""

    def worst_ratio(key: Array) -> Array:
        gram = draw_gram(key, system)
        gains = jnp.diagonal(gram.real)
        others = (jnp.abs(gram.real) + jnp.abs(gram.imag)) * (1 - jnp.eye(len(gram)))
        return jnp.where(gains > 0, others.sum(axis=1) / gains, jnp.inf).max()

    ratios = sample(worst_ratio, key, draws)
    return Dominance(average(ratios < 0.5), average(ratios < 1), average(ratios))
