"""Linear MMSE detection with unbiased soft output."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.gaussian import gaussian_extrinsic, whitener
from chemp_jax.core.modulation import Likelihood, bit_llrs, prior_belief, symbol_energy, to_axes
from chemp_jax.core.observation import Observation, complex_product


@dataclass(frozen=True)
class MMSE:
    """x = (J + sigma^2 / E I)^-1 z, unbiased. With priors, soft cancellation comes first."""

    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """Extrinsic LLRs."""
        if prior is None:
            likelihood = _without_prior(observation)
        else:
            belief = prior_belief(prior, observation.qam, observation.matched.shape)
            likelihood = gaussian_extrinsic(observation, belief)
        return bit_llrs(likelihood, prior, observation.qam)


def _without_prior(observation: Observation) -> Likelihood:
    """All uses share one filter, so one complex factorisation serves the block."""
    energy = symbol_energy(observation.qam) / 2
    ridge = observation.matched_noise / energy
    white = whitener(observation.gram + ridge * jnp.eye(len(observation.gram)))
    estimate = complex_product(complex_product(observation.matched, white.T), white.conj())
    error = observation.matched_noise * jnp.sum(white.real**2 + white.imag**2, axis=0)
    linear = to_axes(estimate) / error[None, None, :]
    precision = jnp.maximum(1 / error - 1 / energy, 0)
    return Likelihood(linear, jnp.broadcast_to(precision, linear.shape))
