"""Expectation propagation (Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz, 2014)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.base import IterativeDetector
from chemp_jax.core.detectors.gaussian import gaussian_extrinsic, shared_extrinsic
from chemp_jax.core.modulation import (
    Belief,
    Likelihood,
    bit_llrs,
    no_likelihood,
    prior_belief,
    symbol_belief,
)
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation

# As in Cespedes et al.: a certain symbol would otherwise get an infinite precision.
_LEAST_VARIANCE = 5e-7


class EpState(NamedTuple):
    """Each real symbol's EP site, the Gaussian that approximates its prior, and its cavity."""

    site: Belief
    cavity: Likelihood
    started: Array


@dataclass(frozen=True)
class EP(IterativeDetector):
    """MMSE filtering under Gaussian priors that are refitted to the constellation at each step.

    A symbol with cavity likelihood (linear b, precision p) and discrete posterior (m, v) gets the
    prior of precision 1 / v - p and linear term m / v - b, or keeps its last one if that precision
    is not positive. The first step is `mmse`.

    Attributes:
        iterations: steps of a whole run, one factorisation each.
        damping: the weight of the previous precision and linear term.
    """

    iterations: int = 10
    damping: Any = 0.9

    takes_mixed_qam = True
    gram_only = True

    def init(self, observation: Observation, prior: Array | None = None) -> EpState:
        """Start with nothing observed."""
        shape = observation.matched.shape
        site = prior_belief(prior, observation.constellation, shape)
        return EpState(site, no_likelihood(shape), jnp.array(False))

    @in_float32()
    def step(
        self, state: EpState, observation: Observation, prior: Array | None = None
    ) -> tuple[EpState, Array]:
        """Refit the Gaussian priors, then filter."""
        posterior = symbol_belief(state.cavity, prior, observation.constellation)
        site = _refit(state, posterior, jnp.where(state.started, self.damping, 0))
        cavity = gaussian_extrinsic(observation, site)
        llr = bit_llrs(cavity, prior, observation.constellation)
        return EpState(site, cavity, jnp.array(True)), llr

    def carry_on(
        self, state: EpState, observation: Observation, prior: Array | None = None
    ) -> EpState:
        """Keep the state, which does not depend on the channel estimate."""
        return state

    def likelihood(self, state: EpState) -> Likelihood:
        """The cavity."""
        return state.cavity

    @in_float32()
    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """LLRs after `iterations` steps. Without priors, all uses share the first filter."""
        if prior is not None:
            return super().__call__(observation, prior)
        state = EpState(self.init(observation).site, shared_extrinsic(observation), jnp.array(True))
        state = jax.lax.fori_loop(
            1, self.iterations, lambda _, last: self.step(last, observation)[0], state
        )
        return bit_llrs(state.cavity, None, observation.constellation)


def _refit(state: EpState, posterior: Belief, damping: Array) -> Belief:
    """Divide the cavity out of the posterior's Gaussian fit, and damp the natural parameters."""
    site, cavity = state.site, state.cavity
    variance = jnp.maximum(posterior.variance, _LEAST_VARIANCE)
    precision = 1 / variance - cavity.precision
    linear = posterior.mean / variance - cavity.linear
    fresh = jnp.where(precision > 0, 1 - damping, 0)
    kept = (1 - fresh) / jnp.maximum(site.variance, _LEAST_VARIANCE)
    precision = kept + fresh * precision
    return Belief((kept * site.mean + fresh * linear) / precision, 1 / precision)
