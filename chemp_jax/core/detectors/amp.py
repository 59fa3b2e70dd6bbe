"""Approximate message passing in the Gram domain (LAMA: Jeon, Ghods, Maleki and Studer)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.base import IterativeDetector
from chemp_jax.core.detectors.interference import Pair, interference_mean, off_diagonal
from chemp_jax.core.modulation import (
    Likelihood,
    bit_llrs,
    no_likelihood,
    symbol_belief,
    to_axes,
)
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation


class AmpState(NamedTuple):
    """The likelihood, and the residual over its variance that the Onsager term feeds back."""

    likelihood: Likelihood
    scaled_residual: Array
    coupling: Pair


@dataclass(frozen=True)
class AMP(IterativeDetector):
    """MPD with the Onsager term, which removes a symbol's self-feedback from its estimate.

    With posterior means m and variances v, and e = sum_j J_jj v_j / 2N:
    u = z - Jm + e u' / tau', tau = sigma_n^2 / N + e, and symbol i sees m_i + u_i / J_ii in noise
    of variance tau / J_ii. Primes mark the previous step.

    Attributes:
        iterations: steps of a whole run.
        damping: the weight of the previous likelihood and residual.
    """

    iterations: int = 20
    damping: Any = 0.33

    takes_mixed_qam = True
    gram_only = True

    def init(self, observation: Observation, prior: Array | None = None) -> AmpState:
        """Start with nothing observed."""
        nothing = no_likelihood(observation.matched.shape)
        return AmpState(nothing, nothing.linear, off_diagonal(observation.gram))

    @in_float32()
    def step(
        self, state: AmpState, observation: Observation, prior: Array | None = None
    ) -> tuple[AmpState, Array]:
        """Denoise the last likelihood under the prior, and cancel with the result."""
        belief = symbol_belief(state.likelihood, prior, observation.constellation)
        gains = observation.gains[None, None, :]
        error = jnp.sum(gains * belief.variance, axis=(0, 2), keepdims=True)
        error /= 2 * observation.antennas
        cancelled = to_axes(observation.matched) - interference_mean(state.coupling, belief.mean)
        cancelled += error * state.scaled_residual
        variance = observation.matched_noise + error

        # Damping the precision-weighted terms together keeps the estimate unbiased, and the
        # Onsager term matched to the likelihood that the next denoising sees.
        started = state.likelihood.precision > 0
        kept = jnp.where(started, self.damping, 0)

        def damp(old: Array, new: Array) -> Array:
            return kept * old + (1 - kept) * new / variance

        likelihood = Likelihood(
            damp(state.likelihood.linear, cancelled), damp(state.likelihood.precision, gains)
        )
        residual = damp(state.scaled_residual, cancelled - gains * belief.mean)
        llr = bit_llrs(likelihood, prior, observation.constellation)
        return AmpState(likelihood, residual, state.coupling), llr

    def carry_on(
        self, state: AmpState, observation: Observation, prior: Array | None = None
    ) -> AmpState:
        """The messages stay."""
        return state._replace(coupling=off_diagonal(observation.gram))

    def likelihood(self, state: AmpState) -> Likelihood:
        """The damped one."""
        return state.likelihood
