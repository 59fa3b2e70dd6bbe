"""Joint detection and decoding on one graph (the paper's section VI-A)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.detectors.base import Detector, steps_of
from chemp_jax.core.errors import MAX_ITERATIONS, require_count
from chemp_jax.core.fusion import computed_once
from chemp_jax.core.interleaver import Interleaver
from chemp_jax.core.ldpc.decoder import Decoded, Decoder, decide, undecided
from chemp_jax.core.ldpc.graph import Graph, rows
from chemp_jax.core.observation import Observation

# A detector that has settled on a wrong vector is far too sure of it; checks must be able to win.
_DETECTOR_LLR_LIMIT = 20.0
_SMALL_BLOCK_USERS = 32


@dataclass(frozen=True)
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
    """

    decoder: Decoder = field(default_factory=Decoder)
    detector_steps: int = 1
    decoder_steps: int = 1
    detect_once: bool = False

    def __post_init__(self) -> None:
        require_count("detector_steps", self.detector_steps, 1, MAX_ITERATIONS)
        require_count("decoder_steps", self.decoder_steps, 1, MAX_ITERATIONS)


def receive(
    receiver: Receiver,
    detector: Detector,
    graph: Graph,
    interleaver: Interleaver,
    blocks: Observation,
) -> tuple[Decoded, Array]:
    """Decode one codeword per user from coherence blocks stacked on axis 0.

    The interleaver's rows are in graph order. Returns the words, in code order, and whether the
    detector ever gave NaN.
    """
    decoder = receiver.decoder

    if receiver.detect_once:
        llr = to_decoder(interleaver, jax.lax.map(lambda block: detector(block, None), blocks))
        return decoder.decode(graph, rows(llr, graph.place)), jnp.isnan(llr).any()

    init, step = steps_of(detector)
    shape = interleaver.word_sources.shape

    def detect(states: Any, extrinsic: Array) -> tuple[Any, Array]:
        priors = computed_once(interleaver.to_slots(extrinsic))
        states, slots = step_blocks(step, receiver.detector_steps, states, blocks, priors)
        return states, to_decoder(interleaver, slots)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        states, llr, beliefs, found, broken = carry
        if receiver.decoder_steps == 1:
            states, llr = detect(states, beliefs.extrinsic)
        else:
            due = found.iterations.max() % receiver.decoder_steps == 0
            states, llr = jax.lax.cond(
                due, lambda: detect(states, beliefs.extrinsic), lambda: (states, llr)
            )
        beliefs = decoder.step(beliefs, graph, llr)
        found = decide(found, graph, llr + beliefs.extrinsic)
        return states, llr, beliefs, found, broken | jnp.isnan(llr.sum())

    silence = jnp.zeros(interleaver.slot_sources.shape[1:])
    start = (
        jax.lax.map(lambda block: init(block, silence), blocks),
        jnp.zeros(shape, jnp.float32),
        decoder.init(graph, shape[1]),
        undecided(shape),
        jnp.zeros((), bool),
    )
    *_, found, broken = jax.lax.while_loop(lambda c: decoder.unfinished(c[3]), iterate, start)
    return found._replace(bits=rows(found.bits, graph.place)), broken


def to_decoder(interleaver: Interleaver, slots: Array) -> Array:
    """The detector's LLRs as the decoder takes them: limited, and in words."""
    limited = jnp.clip(slots, -_DETECTOR_LLR_LIMIT, _DETECTOR_LLR_LIMIT)
    return computed_once(interleaver.to_words(computed_once(limited.astype(jnp.float32))))


def over_blocks(function: Callable[[Any], Any], inputs: Any, users: int) -> Any:
    """Map over axis 0: side by side if blocks are small, else in turn, so each stays in cache."""
    return (
        jax.vmap(function)(inputs) if users <= _SMALL_BLOCK_USERS else jax.lax.map(function, inputs)
    )


def step_blocks(
    step: Any, count: int, states: Any, blocks: Observation, priors: Array
) -> tuple[Any, Array]:
    """Advance every block by `count` steps."""
    stacks, structure = jax.tree.flatten(states)

    def advance(inputs: tuple[list[Array], Observation, Array]) -> tuple[list[Any], Array]:
        old, block, prior = inputs
        state, llr = step(jax.tree.unflatten(structure, old), block, prior)
        if count > 1:
            state, llr = jax.lax.fori_loop(
                1, count, lambda _, last: step(last[0], block, prior), (state, llr)
            )
        # What a step only passes on, such as a squared Gram matrix, is not copied.
        pairs = zip(old, jax.tree.leaves(state), strict=True)
        return [None if after is before else after for before, after in pairs], llr

    changed, llr = over_blocks(advance, (stacks, blocks, priors), blocks.gram.shape[-1])
    leaves = [old if new is None else new for old, new in zip(stacks, changed, strict=True)]
    return jax.tree.unflatten(structure, leaves), llr
