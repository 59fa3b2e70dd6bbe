"""Belief propagation on y = Hx + w with a Gaussian approximation of the interference."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.base import IterativeDetector
from chemp_jax.core.detectors.batching import map_uses
from chemp_jax.core.modulation import Likelihood, bit_llrs, prior_belief, symbol_belief, to_axes
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation, from_rows, real_matrix, to_rows


class Edges(NamedTuple):
    """One use's messages from symbols to real antennas, (2, 2N, K). 4-QAM needs no variance."""

    mean: Array
    variance: Array | None


class FggaiState(NamedTuple):
    """The messages of every use, stacked on axis 0."""

    edges: Edges
    started: Array


@dataclass(frozen=True)
class FGGAI(IterativeDetector):
    """FG-GAI, the paper's message-passing baseline, with a message per antenna and symbol.

    Antenna i sees symbol k in Gaussian interference of mean mu_ik = sum_j H_ij E(x_j) and variance
    sigma_ik^2 = sum_j H_ij^2 Var(x_j) + sigma_n^2, over j != k. For 4-QAM it sends
    2 H_ik (y_i - mu_ik) / sigma_ik^2, and a symbol answers with the sum over the other antennas.

    Attributes:
        iterations: steps of a whole run.
        damping: the weight of a symbol's previous message.
    """

    iterations: int = 20
    damping: Any = 0.2

    takes_mixed_qam = True

    def init(self, observation: Observation, prior: Array | None = None) -> FggaiState:
        """Every symbol sends its prior."""
        edges = jax.vmap(lambda own: _start(observation, own))(_uses(observation, prior))
        return FggaiState(edges, jnp.array(False))

    @in_float32()
    def step(
        self, state: FggaiState, observation: Observation, prior: Array | None = None
    ) -> tuple[FggaiState, Array]:
        """Update the symbols' messages under this prior, and then the antennas'."""
        gains = from_rows(real_matrix(observation.channel))

        def one_use(item: tuple[Edges, _Use]) -> tuple[Edges, Array]:
            # The antennas' last messages are worked out again, which saves most of the state.
            edges = self._answer(observation, gains, item[1], item[0], state.started)
            return edges, _llrs(observation, gains, item[1], edges)

        edges, llr = map_uses(one_use, (state.edges, _uses(observation, prior)), gains.size)
        return FggaiState(edges, jnp.array(True)), llr.swapaxes(0, 1)

    def carry_on(
        self, state: FggaiState, observation: Observation, prior: Array | None = None
    ) -> FggaiState:
        """Keep the symbols' messages."""
        return state

    @in_float32()
    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """LLRs after `iterations` steps, holding the messages of only a few uses at a time."""
        gains = from_rows(real_matrix(observation.channel))

        def one_use(use: _Use) -> Array:
            edges = jax.lax.fori_loop(
                1,
                self.iterations,
                lambda _, last: self._answer(observation, gains, use, last, True),
                _start(observation, use),
            )
            return _llrs(observation, gains, use, edges)

        return map_uses(one_use, _uses(observation, prior), gains.size).swapaxes(0, 1)

    def _answer(
        self, observation: Observation, gains: Array, use: "_Use", edges: Edges, started: Any
    ) -> Edges:
        others = jax.tree.map(
            lambda part: started * (part.sum(axis=1, keepdims=True) - part),
            _from_antennas(observation, gains, use, edges),
        )
        fresh = symbol_belief(others, use.prior, observation.constellation)
        kept = started * self.damping
        mean = kept * edges.mean + (1 - kept) * fresh.mean
        if edges.variance is None:
            return Edges(mean, None)
        between = kept * (1 - kept) * (fresh.mean - edges.mean) ** 2
        return Edges(mean, kept * edges.variance + (1 - kept) * fresh.variance + between)


class _Use(NamedTuple):
    received: Array
    prior: Array | None


def _uses(observation: Observation, prior: Array | None) -> _Use:
    by_use = None if prior is None else prior.swapaxes(0, 1)[:, :, None, :]
    return _Use(to_rows(to_axes(observation.received)), by_use)


def _start(observation: Observation, use: _Use) -> Edges:
    belief = prior_belief(
        use.prior, observation.constellation, (len(use.received), len(observation.gram))
    )
    return Edges(belief.mean, None if observation.qam == 4 else belief.variance)


def _from_antennas(observation: Observation, gains: Array, use: _Use, edges: Edges) -> Likelihood:
    def of_others(terms: Array) -> Array:
        return jnp.sum(terms[0] + terms[1], axis=-1)[None, :, None] - terms

    variance = 1 - edges.mean**2 if edges.variance is None else edges.variance
    residual = use.received[None, :, None] - of_others(gains * edges.mean)
    weight = gains / (jnp.maximum(of_others(gains**2 * variance), 0) + observation.noise_variance)
    return Likelihood(weight * residual, weight * gains)


def _llrs(observation: Observation, gains: Array, use: _Use, edges: Edges) -> Array:
    messages = _from_antennas(observation, gains, use, edges)
    total = jax.tree.map(lambda part: part.sum(axis=1, keepdims=True), messages)
    return bit_llrs(total, use.prior, observation.constellation)[:, 0]
