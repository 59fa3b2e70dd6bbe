"""The estimator and the detector over all the blocks of a frame: the receiver less its decoder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.detectors.base import (
    Detector,
    IterativeDetector,
    reads_gram_only,
    steps_of,
    wants_printed_estimate,
)
from chemp_jax.core.detectors.phases import with_phases
from chemp_jax.core.estimators.base import Estimate, Estimator, Measurement
from chemp_jax.core.modulation import Belief, MixedQam, bits_per_symbol, prior_belief, symbol_belief
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.observation import Observation
from chemp_jax.core.system import System
from chemp_jax.core.transmission.base import Samples
from chemp_jax.core.uplink import estimator_for, send, shown_to

_SMALL_BLOCK_USERS = 32
_ROUNDS_WITHOUT_DECODER = 2


class FrontState(NamedTuple):
    """The detector's state for each block, and the latest estimate if it is not the first."""

    detector: Any
    estimate: Estimate | None


@dataclass(frozen=True)
class FrontEnd:
    """Priors and LLRs are (blocks, bits per symbol, uses, users).

    The samples are one OFDM slot's, or those of flat blocks stacked on axis 0, and `first` is the
    estimate from their pilots. `mixed` gives each user's constellation, if they differ.
    """

    detector: Detector
    estimator: Estimator
    samples: Samples
    statistics: Any
    first: Estimate
    mixed: MixedQam | None = None

    def __post_init__(self) -> None:
        if self.first.observation.phases is not None:
            object.__setattr__(self, "detector", with_phases(self.detector))

    @property
    def period(self) -> int:
        """Iterations between calls of `refine`, or 0 if that would change nothing."""
        return self.estimator.period

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the priors and LLRs."""
        blocks, *block = self.first.observation.matched.shape
        return blocks, bits_per_symbol(self.samples.qam), *block

    def init(self) -> FrontState:
        """Before the first step."""
        init, silence = steps_of(self.detector)[0], jnp.zeros(self.shape[1:], jnp.float32)
        states = self._each(lambda block: init(self._shown(block), silence), self.first.observation)
        return FrontState(states, self.first if self.period else None)

    def step(self, state: FrontState, priors: Array, count: int = 1) -> tuple[FrontState, Array]:
        """Advance every block's detector by `count` steps."""
        step = steps_of(self.detector)[1]
        stacks, structure = jax.tree.flatten(state.detector)

        def advance(inputs: tuple[list[Array], Observation, Array]) -> tuple[list[Any], Array]:
            old, block, prior = inputs[0], self._shown(inputs[1]), inputs[2]
            new, llr = step(jax.tree.unflatten(structure, old), block, prior)
            if count > 1:
                new, llr = jax.lax.fori_loop(
                    1, count, lambda _, last: step(last[0], block, prior), (new, llr)
                )
            # What a step only passes on, such as a Gram matrix, is not copied.
            pairs = zip(old, jax.tree.leaves(new), strict=True)
            return [None if after is before else after for before, after in pairs], llr

        def in_place(index: Array, last: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            # Plain indexing would check the bounds of every element.
            index = jnp.uint32(index)
            take = partial(jax.lax.dynamic_index_in_dim, index=index, keepdims=False)

            def put(stack: Array, new: Array) -> Array:
                return jax.lax.dynamic_update_index_in_dim(stack, new.astype(stack.dtype), index, 0)

            (old, prior), block = jax.tree.map(take, (last, blocks))
            old, prior = jax.tree.map(computed_once, (old, prior))
            changed, llr = advance((old, block, prior))
            pairs = zip(last[0], jax.tree.map(computed_once, changed), strict=True)
            leaves = [old if new is None else put(old, new) for old, new in pairs]
            return leaves, put(last[1], llr)

        blocks = self._latest(state).observation
        if self.shape[-1] > _SMALL_BLOCK_USERS:
            leaves, llr = jax.lax.fori_loop(0, len(priors), in_place, (stacks, priors))
        else:
            changed, llr = jax.vmap(advance)((stacks, blocks, priors))
            leaves = [old if new is None else new for old, new in zip(stacks, changed, strict=True)]
        return state._replace(detector=jax.tree.unflatten(structure, leaves)), llr

    def refine(self, state: FrontState, priors: Array, llr: Array) -> FrontState:
        """Estimate again, from the posterior that these priors and the last step's LLRs make."""
        belief = jax.vmap(self._posterior)(state.detector, priors, llr)
        estimate = self._refined(self._latest(state), belief)
        if reads_gram_only(self.detector):
            # XLA would work out the new samples and carry them round the loop, though unread.
            unread = self._latest(state).observation
            seen = replace(estimate.observation, channel=unread.channel, received=unread.received)
            estimate = estimate._replace(observation=seen)
        if isinstance(detector := self.detector, IterativeDetector):
            carried = self._each(
                lambda one: detector.carry_on(one[0], self._shown(one[1]), one[2]),
                (state.detector, estimate.observation, priors),
            )
            return FrontState(carried, estimate)
        return FrontState(state.detector, estimate)

    def has_stalled(self, state: FrontState) -> Any:
        """Whether the estimator has seen no progress since its estimate before last."""
        return self.estimator.has_stalled(self._latest(state))

    def detect(self) -> tuple[FrontState, Array]:
        """The whole detector without priors. An estimator that can, learns from its output."""

        def whole(estimate: Estimate) -> Array:
            each = over_blocks if self.samples.layout.is_slot else _in_turn
            blocks, users = estimate.observation, self.shape[-1]
            return each(lambda one: self.detector(self._shown(one), None), blocks, users)

        def again(_: int, last: tuple[Estimate, Array]) -> tuple[Estimate, Array]:
            belief = jax.vmap(lambda llr: self._posterior(None, 0 * llr, llr))(last[1])
            estimate = self._refined(last[0], belief)
            return estimate, whole(estimate)

        found = self.first, whole(self.first)
        if self.period:
            found = jax.lax.fori_loop(0, _ROUNDS_WITHOUT_DECODER, again, found)
        return FrontState(None, found[0]), found[1]

    def channel(self, state: FrontState) -> Array:
        """The latest estimate of each block's gains: (blocks, antennas, users)."""
        return self._per_realisation(self.estimator.channel, self._latest(state))

    def measure(self, state: FrontState) -> Measurement | None:
        """Each user's SNR and offsets, from the latest estimate."""
        return self._per_realisation(self.estimator.measure, self._latest(state))

    def observation(self, state: FrontState) -> Observation:
        """What the detector was last given."""
        return self._latest(state).observation

    def _shown(self, block: Observation) -> Observation:
        return block if self.mixed is None else replace(block, mixed=self.mixed)

    def _latest(self, state: FrontState) -> Estimate:
        return self.first if state.estimate is None else state.estimate

    def _refined(self, last: Estimate, belief: Belief) -> Estimate:
        on_data = Belief(*map(self.samples.layout.on_data, belief))
        return self._per_realisation(self.estimator.refine, last, on_data)

    def _per_realisation(self, method: Callable[..., Any], estimate: Estimate, *more: Any) -> Any:
        def one(own: tuple[Any, ...]) -> Any:
            return method(own[0], own[1], self.statistics, *own[2:])

        inputs = (estimate, self.samples, *more)
        return one(inputs) if self.samples.layout.is_slot else self._each(one, inputs)

    def _posterior(self, state: Any, prior: Array, llr: Array) -> Belief:
        qam, known = self.mixed or self.samples.qam, None
        if state is not None and isinstance(self.detector, IterativeDetector):
            known = self.detector.likelihood(state)
        if known is None:
            return prior_belief(prior + llr, qam, llr.shape[1:])
        return symbol_belief(known, prior, qam)

    def _each(self, function: Callable[[Any], Any], blocks: Any) -> Any:
        return over_blocks(function, blocks, self.shape[-1])


def send_frame(
    key: Array, system: System, snr_db: ArrayLike, slots: Array, detector: Detector, frame: Any = 0
) -> tuple[FrontEnd, Array]:
    """Send a frame's bits. Gives what the receiver holds, and apart from it the true channel.

    On a flat link each block has its own channel; on OFDM the frame is one slot. The bits of a
    single flat block, without the axis of blocks, get the channel that `observe` gives this key.
    """
    estimator = estimator_for(system, wants_printed_estimate(detector))
    statistics = system.statistics(frame)

    def one_realisation(own: tuple[Array, Array]) -> tuple[Samples, Estimate]:
        samples = send(own[0], system, snr_db, own[1], frame)
        return samples, estimator.estimate(shown_to(estimator, samples), statistics)

    if system.layout.is_slot:
        samples, first = one_realisation((key, slots))
    elif slots.ndim == 3:
        samples, first = jax.tree.map(
            lambda leaf: jnp.asarray(leaf)[None], one_realisation((key, slots))
        )
    else:
        keys = jax.random.split(key, len(slots))
        samples, first = over_blocks(one_realisation, (keys, slots), system.users)
    blind = replace(samples, truth=None, disturbance=None)
    return FrontEnd(detector, estimator, blind, statistics, first), samples.truth


def over_blocks(function: Callable[[Any], Any], inputs: Any, users: int) -> Any:
    """Map over axis 0: side by side if blocks are small, else in turn, so each stays in cache."""
    if users <= _SMALL_BLOCK_USERS:
        return jax.vmap(function)(inputs)
    return _in_turn(function, inputs, users)


def _in_turn(function: Callable[[Any], Any], inputs: Any, users: int) -> Any:
    return jax.lax.map(function, inputs)
