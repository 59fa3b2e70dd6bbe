"""The one signature of every detector, and the loop of the iterative ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.errors import MAX_ITERATIONS, InputError, require_count
from chemp_jax.core.modulation import Likelihood, bits_per_symbol
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation
from chemp_jax.core.type_checks import require_field_types, require_type

Detector = Callable[[Observation, Array | None], Array]
"""(observation, prior LLRs or None) to LLRs, both (bits per symbol, uses, users).

The result leaves out each bit's own prior: the posterior is the result plus the prior.
"""


class IterativeDetector(ABC):
    """A detector that the joint receiver can advance one step at a time."""

    iterations: int
    damping: Any

    def __post_init__(self) -> None:
        require_field_types(self)
        require_type("damping", self.damping, Array)
        require_count("iterations", self.iterations, 1, MAX_ITERATIONS)
        if isinstance(self.damping, int | float) and not 0 <= self.damping < 1:
            raise InputError(f"damping must be from 0 to below 1, not {self.damping}")

    @abstractmethod
    def init(self, observation: Observation, prior: Array | None = None) -> Any:
        """The state before the first step."""

    @abstractmethod
    def step(
        self, state: Any, observation: Observation, prior: Array | None = None
    ) -> tuple[Any, Array]:
        """One iteration, under a prior that may differ from the last: the new state, and LLRs."""

    def carry_on(self, state: Any, observation: Observation, prior: Array | None = None) -> Any:
        """Warm-start the state after a new channel estimate. Starting afresh is always valid."""
        return self.init(observation, prior)

    def likelihood(self, state: Any) -> Likelihood | None:
        """Each symbol's likelihood after the last step, if the detector has more than bit LLRs."""
        return None

    @in_float32()
    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """LLRs after `iterations` steps."""
        llr = jnp.zeros((bits_per_symbol(observation.qam), *observation.matched.shape))
        return jax.lax.fori_loop(
            0,
            self.iterations,
            lambda _, carry: self.step(carry[0], observation, prior),
            (self.init(observation, prior), llr),
        )[1]


def steps_of(detector: Detector) -> tuple[Callable[..., Any], Callable[..., tuple[Any, Array]]]:
    """`init` and `step` of any detector. One that has none runs whole at every step."""
    if isinstance(detector, IterativeDetector):
        return detector.init, detector.step
    return (lambda *_: ()), (
        lambda state, observation, prior: (state, detector(observation, prior))
    )


def wants_printed_estimate(detector: Detector) -> bool:
    """Whether the detector is to get the paper's Gram estimate instead of the corrected one."""
    return bool(getattr(detector, "as_printed", False))


def reads_gram_only(detector: Detector) -> bool:
    """Whether its own class, not one that it extends, declares that it never reads H or y."""
    return bool(vars(type(detector)).get("gram_only"))


def require_mixed_qam(detector: Detector) -> None:
    """Refuse a detector unless it declares that it reads `Observation.constellation`."""
    if not getattr(detector, "takes_mixed_qam", False):
        raise InputError(
            "this detector needs one QAM order for all UEs; choose --mcs values of one order, "
            "or use --detector mmse, vamp or ep"
        )
