"""Detecting symbols that a frequency offset has rotated by a known phase in each channel use.

`vamp` and `mmse` share one filter between the uses, and say so by `takes_phases`. Any other
detector gets each use as a block of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.base import Detector, IterativeDetector
from chemp_jax.core.modulation import Likelihood, to_axes
from chemp_jax.core.observation import Observation


def turned(axes: Array, phases: Array) -> Array:
    """In-phase and quadrature parts (2, uses, users), times each symbol's phase."""
    return to_axes(jax.lax.complex(axes[0], axes[1]) * phases)


def with_phases(detector: Detector) -> Detector:
    """The detector, wrapped if need be so that it takes observations with phases."""
    if vars(type(detector)).get("takes_phases"):
        return detector
    return _Stepwise(detector) if isinstance(detector, IterativeDetector) else EachUse(detector)


@dataclass(frozen=True)
class EachUse:
    """A detector that is run on one channel use at a time, with the phases in the channel."""

    detector: Any

    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """Extrinsic LLRs."""
        return _joined(_each_use(lambda _, *use: self.detector(*use), None, observation, prior))


@dataclass(frozen=True)
class _Stepwise(EachUse, IterativeDetector):
    def __post_init__(self) -> None:
        """The detector has checked its own settings."""

    def init(self, observation: Observation, prior: Array | None = None) -> Any:
        return _each_use(lambda _, *use: self.detector.init(*use), None, observation, prior)

    def step(
        self, state: Any, observation: Observation, prior: Array | None = None
    ) -> tuple[Any, Array]:
        state, llr = _each_use(self.detector.step, state, observation, prior)
        return state, _joined(llr)

    def carry_on(self, state: Any, observation: Observation, prior: Array | None = None) -> Any:
        return _each_use(self.detector.carry_on, state, observation, prior)

    def likelihood(self, state: Any) -> Likelihood | None:
        return jax.tree.map(_joined, jax.vmap(self.detector.likelihood)(state))


def _each_use(
    method: Callable[..., Any], state: Any, observation: Observation, prior: Array | None
) -> Any:
    def one(own: Any, phases: Array, matched: Array, received: Array, llr: Array | None) -> Any:
        use = replace(
            observation,
            gram=observation.gram * jnp.outer(phases.conj(), phases),
            matched=(matched * phases.conj())[None],
            channel=observation.channel * phases[None],
            received=received[None],
            phases=None,
        )
        return method(own, use, None if llr is None else llr[:, None])

    uses: tuple[Any, Array, Array] = observation.phases, observation.matched, observation.received
    return jax.vmap(one, (0, 0, 0, 0, 1))(state, *uses, prior)


def _joined(values: Array) -> Array:
    """(uses, any, 1, users) to (any, uses, users)."""
    return values[:, :, 0].swapaxes(0, 1)
