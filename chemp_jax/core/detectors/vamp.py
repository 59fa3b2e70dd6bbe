"""Expectation propagation with one factorisation per block: vector AMP on the Gram matrix.

After Rangan, Schniter and Fletcher (2019), with a precision for each user in place of one for all.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.base import IterativeDetector
from chemp_jax.core.modulation import (
    CERTAIN_LLR,
    Constellation,
    Likelihood,
    bit_llrs,
    symbol_belief,
    symbol_energy,
    to_axes,
)
from chemp_jax.core.numerics.hermitian import inverse, total
from chemp_jax.core.numerics.xla import computed_once, in_float32
from chemp_jax.core.observation import Observation

# Relative to the symbols' energy: an EP site's variance may be up to ten times that energy.
_LEAST_SITE = 0.1
_LEAST_VARIANCE = 1e-6
# As in `gaussian.py`: noise is at most 50 dB under the strongest symbol, so J can be factored.
_NOISE_FLOOR = 1e-5


class VampState(NamedTuple):
    """Each symbol's EP site, the Gaussian that approximates its prior, and its cavity likelihood.

    Linear terms are (2, uses, users). Precisions are (users,): the uses of a block share them.
    """

    site: Likelihood
    cavity: Likelihood
    started: Array


@dataclass(frozen=True)
class VAMP(IterativeDetector):
    """`ep` with the variances averaged over a block's uses, so that they share one filter.

    With G = J / sigma^2, sites (c, g) and S = (G + diag g)^-1, user k's likelihood has precision
    p_k = G_kk + sum_j S_kj G_jk / S_kk and linear term z_k / sigma^2 + sum_j S_kj (z_j / sigma^2
    + c_j) / S_kk, over j != k. From the posterior means m and mean variance v, the new site is
    g = 1 / v - p and c = m / v - b. The first step without priors is `mmse`.

    Attributes:
        iterations: steps of a whole run, one factorisation each.
        damping: the weight of the previous site.
    """

    iterations: int = 10
    damping: Any = 0.4

    takes_mixed_qam = True
    takes_phases = True
    gram_only = True

    def init(self, observation: Observation, prior: Array | None = None) -> VampState:
        """Start with nothing observed."""
        uses, users = observation.matched.shape
        nothing = Likelihood(jnp.zeros((2, uses, users), "f4"), jnp.zeros(users, "f4"))
        vague = nothing._replace(precision=nothing.precision + 2 / symbol_energy(observation.qam))
        return VampState(vague, nothing, jnp.array(False))

    @in_float32()
    def step(
        self, state: VampState, observation: Observation, prior: Array | None = None
    ) -> tuple[VampState, Array]:
        """Refit the sites, then filter."""
        site = self._refit(state, prior, observation.constellation)
        state = VampState(site, _filter(observation, site), jnp.array(True))
        return state, bit_llrs(self.likelihood(state), prior, observation.constellation)

    def carry_on(
        self, state: VampState, observation: Observation, prior: Array | None = None
    ) -> VampState:
        """Keep the state, which does not depend on the channel estimate."""
        return state

    def likelihood(self, state: VampState) -> Likelihood:
        """The cavity."""
        linear, precision = state.cavity
        return Likelihood(linear, jnp.broadcast_to(precision[None, None, :], linear.shape))

    def _refit(self, state: VampState, prior: Array | None, qam: Constellation) -> Likelihood:
        energy = symbol_energy(qam) / 2
        posterior = computed_once(symbol_belief(self.likelihood(state), prior, qam))
        variance = _mean_variance(posterior.variance, prior) + _LEAST_VARIANCE * energy
        precision = 1 / variance - state.cavity.precision
        fresh = jnp.where(precision > _LEAST_SITE / energy, 1 - state.started * self.damping, 0)
        linear = posterior.mean / variance[None, None, :] - state.cavity.linear
        return Likelihood(
            state.site.linear + fresh[None, None, :] * (linear - state.site.linear),
            state.site.precision + fresh * (precision - state.site.precision),
        )


def _mean_variance(variance: Array, prior: Array | None) -> Array:
    """Each user's mean variance over its undecided symbols. Known ones would bias it low."""
    both = variance[0] + variance[1]
    if prior is None:
        return total(both, 0) / (2 * len(both))
    undecided = reduce(jnp.logical_or, list(jnp.abs(prior) < CERTAIN_LLR)).astype(both.dtype)
    counted = jnp.minimum(undecided @ jnp.ones(both.shape[1], both.dtype), 1)
    return total(both * counted[:, None], 0) / (2 * jnp.maximum(total(counted, 0), 1))


def _filter(observation: Observation, site: Likelihood) -> Likelihood:
    """Leaving out j = k avoids the cancellation of a site that is nearly certain."""
    noise = observation.matched_noise
    noise = jnp.maximum(noise, _NOISE_FLOOR * jnp.max(observation.gains / site.precision))
    gram, matched = observation.gram * (1 / noise), observation.matched * (1 / noise)
    eye = jnp.eye(len(gram), dtype=jnp.float32)
    covariance = inverse(gram + eye * site.precision[None, :])
    scale = (1 - eye) / jnp.diagonal(covariance.real)[None, :]
    weights = computed_once(jax.lax.complex(covariance.real * scale, -covariance.imag * scale))
    precision = observation.gains / noise + total(
        weights.real * gram.real - weights.imag * gram.imag, 0
    )
    known, phases = jax.lax.complex(site.linear[0], site.linear[1]), observation.phases
    linear = matched + (matched + (known if phases is None else known * phases)) @ weights
    linear = linear if phases is None else linear * phases.conj()
    return computed_once(Likelihood(to_axes(linear), jnp.maximum(precision, 0)))
