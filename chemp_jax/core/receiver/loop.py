"""The receiver loop: estimator, detector and decoder on one graph (the paper's section VI-A)."""

import copy
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.coding.interleaver import Interleaver
from chemp_jax.core.errors import MAX_ITERATIONS, InputError, require_count
from chemp_jax.core.ldpc.decoder import Decoded, Decoder, undecided
from chemp_jax.core.ldpc.graph import Graph, rows
from chemp_jax.core.numerics.autodiff import fixed_loop, no_reverse_mode
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.receiver.front_end import FrontEnd, FrontState
from chemp_jax.core.type_checks import require_field_types

# A detector that has settled on a wrong vector is far too sure of it; checks must be able to win.
DETECTOR_LLR_LIMIT = 20.0

_ROUND_FIELDS = ("detector_steps", "decoder_steps", "detect_once")


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Receiver:
    """How detector and decoder take turns.

    Each round is `detector_steps` of the detector, under the decoder's extrinsic LLRs as priors,
    then `decoder_steps` of the decoder. An iterative detector adds its own last output to that
    prior, so the variable-to-observation message is the full posterior.

    Attributes:
        decoder: its `iterations` bound the whole run.
        detector_steps: per round.
        decoder_steps: per round.
        detect_once: run the whole detector once without priors, then only decode.
        weights: (iterations, 2), for training. In each iteration the first scales the detector's
            LLRs on their way to the decoder, and the second the decoder's on their way back. They
            are this pytree's one leaf, so new values need no new compilation.
    """

    decoder: Decoder = field(default_factory=Decoder)
    detector_steps: int = 1
    decoder_steps: int = 1
    detect_once: bool = False
    weights: Any = None

    def __post_init__(self) -> None:
        require_field_types(self)
        require_count("detector_steps", self.detector_steps, 1, MAX_ITERATIONS)
        require_count("decoder_steps", self.decoder_steps, 1, MAX_ITERATIONS)
        if self.detect_once and max(self.detector_steps, self.decoder_steps) > 1:
            raise InputError("detect_once has no rounds; drop detector_steps and decoder_steps")
        if self.weights is not None:
            object.__setattr__(self, "weights", self._checked_weights())

    def _checked_weights(self) -> Any:
        if self.detect_once:
            raise InputError("detect_once has no iterations to weight; drop it, or the weights")
        traced, shape = isinstance(self.weights, jax.core.Tracer), (self.decoder.iterations, 2)
        weights = self.weights if traced else np.asarray(self.weights)
        if weights.shape != shape or weights.dtype.kind not in "iuf":
            raise InputError(f"weights must be real, with a pair for each iteration: shape {shape}")
        if not (traced or np.isfinite(weights).all()):
            raise InputError("the weights are not all finite; train with a lower learning rate")
        return weights.astype(np.float32)

    def settings(self) -> dict[str, Any]:
        """Its own fields and the decoder's, for a run's identity. Weights appear as a digest."""
        own = asdict(self.decoder) | {name: getattr(self, name) for name in _ROUND_FIELDS}
        if self.weights is None:
            return own | {"weights": None}
        digest = hashlib.sha256(np.asarray(self.weights, "<f4").tobytes()).hexdigest()
        return own | {"weights": digest[:16]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Receiver) and self.settings() == other.settings()

    def __hash__(self) -> int:
        return hash(tuple(self.settings().values()))

    def tree_flatten(self) -> tuple[tuple[Any], "Receiver"]:
        """The weights, and the rest."""
        return (self.weights,), self if self.weights is None else replace(self, weights=None)

    @classmethod
    def tree_unflatten(cls, rest: "Receiver", leaves: Any) -> "Receiver":
        """Unchecked, since JAX puts other things than arrays in a pytree's place."""
        made = copy.copy(rest)
        object.__setattr__(made, "weights", leaves[0])
        return made


class Watch(NamedTuple):
    """What a caller keeps of the iterations, and when it has seen enough.

    Attributes:
        start: its record before the first.
        update: (record, posterior LLRs (n, batch) in graph order) to the record.
        unfinished: record to whether another iteration is wanted.
    """

    start: Any
    update: Callable[[Any, Array], Any]
    unfinished: Callable[[Any], Array]


class Run(NamedTuple):
    """The loop's state. `detected` is the detector's last output, and `llr` that in codewords."""

    record: Any
    front: FrontState
    broken: Array
    detected: Any = None
    llr: Any = None
    beliefs: Any = None
    steps: Any = None


class CodeSide(ABC):
    """The loop's other half: from the detector's LLRs, through the decoder, back to its priors.

    `llr` is the decoder's input, `beliefs` its state and `record` what it has decided so far.
    """

    @abstractmethod
    def start(self) -> tuple[Any, Any, Any]:
        """The record, the beliefs and `llr` before anything is detected."""

    @abstractmethod
    def priors(self, beliefs: Any, llr: Any) -> Array:
        """What the code says of each bit that was sent, less the detector's own LLR for it."""

    @abstractmethod
    def recover(self, detected: Array) -> Any:
        """The detector's LLRs as the decoder takes them."""

    @abstractmethod
    def has_nan(self, llr: Any) -> Array:
        """Whether the detector broke down."""

    @abstractmethod
    def step(self, record: Any, beliefs: Any, llr: Any) -> tuple[Any, Any]:
        """One decoder iteration."""

    @abstractmethod
    def unfinished(self, record: Any) -> Array:
        """Whether another iteration is wanted and allowed."""


@dataclass(frozen=True, eq=False)
class _OneCode(CodeSide):
    """Codewords of one fixed code. `signs` of -1 mark bits that were sent inverted."""

    decoder: Decoder
    graph: Graph
    interleaver: Interleaver
    watch: Watch
    signs: Array | None = None

    def start(self) -> tuple[Any, Any, Any]:
        shape = self.interleaver.codeword_sources.shape
        return self.watch.start, self.decoder.init(self.graph, shape[1]), jnp.zeros(shape, "f4")

    def priors(self, beliefs: Any, llr: Any) -> Array:
        return computed_once(self._scrambled(self.interleaver.to_priors(beliefs.extrinsic)))

    def recover(self, detected: Array) -> Array:
        return to_decoder(self.interleaver, self._scrambled(detected))

    def has_nan(self, llr: Array) -> Array:
        return has_nan(llr)

    def step(self, record: Any, beliefs: Any, llr: Array) -> tuple[Any, Any]:
        beliefs = self.decoder.step(beliefs, self.graph, llr)
        posterior = self.decoder.posterior(beliefs, llr, self.graph)
        return self.watch.update(record, posterior), beliefs

    def unfinished(self, record: Any) -> Array:
        return self.watch.unfinished(record)

    def _scrambled(self, slots: Array) -> Array:
        return slots if self.signs is None else self.signs * slots


def receive(receiver: Receiver, front: FrontEnd, graph: Graph, interleaver: Interleaver) -> Run:
    """Decode a frame's codewords. The interleaver's rows are in graph order.

    The result's `record` is `Decoded`, in code order, and `broken` says if the detector gave NaN.
    """
    decoder = receiver.decoder
    if receiver.detect_once:
        state, detected = front.detect()
        llr = to_decoder(interleaver, detected)
        return Run(decoder.decode(graph, rows(llr, graph.place)), state, jnp.isnan(llr).any())

    def decide(found: Decoded, posterior: Array) -> Decoded:
        return decoder.decide(found, graph, posterior)

    watch = Watch(undecided(interleaver.codeword_sources.shape), decide, decoder.unfinished)
    run = take_turns(receiver, front, _OneCode(decoder, graph, interleaver, watch))
    bits, llr = (rows(each, graph.place) for each in (run.record.bits, run.record.llr))
    return run._replace(record=run.record._replace(bits=bits, llr=llr))


def iterate(
    receiver: Receiver,
    front: FrontEnd,
    graph: Graph,
    interleaver: Interleaver,
    watch: Watch,
    signs: Array | None = None,
) -> Run:
    """Take turns until `watch` has seen enough. `signs` of -1 mark bits that were sent inverted."""
    return take_turns(receiver, front, _OneCode(receiver.decoder, graph, interleaver, watch, signs))


def take_turns(receiver: Receiver, front: FrontEnd, code: CodeSide, measuring: bool = False) -> Run:
    """Estimate, detect and decode until the code's side has finished.

    Without the decoder's `early_stop` the number of iterations is fixed, so that reverse-mode
    gradients pass. With it, `measuring` adds an estimate from the last decisions: a slot that
    decodes at once would otherwise be measured from its pilots alone.
    """

    def weighted(llr: Array, run: Run, which: int) -> Array:
        weights = receiver.weights
        return llr if weights is None else llr * jnp.asarray(weights)[run.steps, which]

    def priors(run: Run) -> Array:
        return weighted(code.priors(run.beliefs, run.llr), run, 1)

    def detect(run: Run) -> tuple[FrontState, Array | None, Any]:
        state, detected = front.step(run.front, priors(run), receiver.detector_steps)
        return state, detected if front.period else None, code.recover(weighted(detected, run, 0))

    def step(run: Run) -> Run:
        state, detected, llr = held = run.front, run.detected, run.llr
        if receiver.decoder_steps > 1:
            due = run.steps % receiver.decoder_steps == 0
            state, detected, llr = jax.lax.cond(due, lambda: detect(run), lambda: held)
        elif not receiver.detect_once:
            state, detected, llr = detect(run)
        record, beliefs = code.step(run.record, run.beliefs, llr)
        broken = run.broken if receiver.detect_once else run.broken | code.has_nan(llr)
        return Run(record, state, broken, detected, llr, beliefs, run.steps + 1)

    def estimated_again(run: Run, due: Array) -> Run:
        state = jax.lax.cond(
            due,
            lambda: front.refine(run.front, priors(run), run.detected),
            lambda: run.front,
        )
        return run._replace(front=state)

    def unfinished(run: Run) -> Array:
        # In the first half, a code of low rate may still be in its tunnel.
        hopeless = front.has_stalled(run.front) & (2 * run.steps >= receiver.decoder.iterations)
        return code.unfinished(run.record) & ~hopeless

    def with_one_estimate(run: Run) -> Run:
        end = run.steps + period
        return jax.lax.while_loop(
            lambda now: unfinished(now) & (now.steps < end),
            step,
            estimated_again(run, run.steps > 0),
        )

    def counted_step(_: Array, run: Run) -> Run:
        if period:
            run = estimated_again(run, (run.steps > 0) & (run.steps % period == 0))
        return step(run)

    # A new estimate reaches the decoder only at the start of a round.
    rounds = 0 if receiver.detect_once else -(-front.period // receiver.decoder_steps)
    period, start = rounds * receiver.decoder_steps, _first_run(receiver, front, code)
    if not receiver.decoder.early_stop:
        return fixed_loop(receiver.decoder.iterations, counted_step, start)

    def advance(state: tuple[Run, Array]) -> tuple[Run, Array]:
        later = with_one_estimate(state[0]) if period else step(state[0])
        return later, unfinished(state[0] if measuring and period else later)

    end, _ = jax.lax.while_loop(
        lambda state: state[1], advance, (start, code.unfinished(start.record))
    )
    return no_reverse_mode(end)


def _first_run(receiver: Receiver, front: FrontEnd, code: CodeSide) -> Run:
    record, beliefs, llr = code.start()
    if receiver.detect_once:
        state, detected = front.detect()
        llr = code.recover(detected)
        return Run(record, state, code.has_nan(llr), None, llr, beliefs, jnp.int32(0))
    silence = jnp.zeros(front.shape, jnp.float32) if front.period else None
    return Run(record, front.init(), jnp.zeros((), bool), silence, llr, beliefs, jnp.int32(0))


def has_nan(values: Array) -> Array:
    """Of a matrix of finite numbers and NaN. XLA's product is faster than its reduction."""
    return jnp.isnan(jnp.ones(len(values), values.dtype) @ values).any()


def to_decoder(interleaver: Interleaver, slots: Array) -> Array:
    """The detector's LLRs as the decoder takes them: limited, and in codewords."""
    stored = computed_once(slots.astype(jnp.float32))
    return computed_once(interleaver.to_codewords(stored, DETECTOR_LLR_LIMIT))
