"""Send random data, receive it, and count the errors of each independent unit.

The unit is a channel draw when uncoded, a joint frame when coded, and a codeword on AWGN.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.channel import observe
from chemp_jax.core.detectors.base import Detector, wants_printed_estimate
from chemp_jax.core.interleaver import Interleaver
from chemp_jax.core.joint import Receiver, over_blocks, receive
from chemp_jax.core.ldpc.encoder import encode
from chemp_jax.core.ldpc.graph import Graph, rows
from chemp_jax.core.modulation import Likelihood, bit_llrs, modulate, to_axes
from chemp_jax.core.noise import complex_normal, draw_bits
from chemp_jax.core.observation import Observation
from chemp_jax.core.system import System


class Counts(NamedTuple):
    """Per unit: its errors, the decoder's iterations summed over its words, and any NaN."""

    bit_errors: Any
    frame_errors: Any
    iterations: Any
    broken: Any


class Coding(NamedTuple):
    """A code's tables."""

    encoder: Any
    graph: Graph
    interleaver: Interleaver


def draw_block(
    key: Array, system: System, snr_db: ArrayLike, detector: Detector
) -> tuple[Array, Observation]:
    """Random bits, and what this detector is given of them."""
    bit_key, channel_key = jax.random.split(key)
    bits = draw_bits(bit_key, system.block_shape)
    return bits, observe(channel_key, system, snr_db, bits, wants_printed_estimate(detector))


def uncoded_draw(key: Array, system: System, snr_db: Array, detector: Detector) -> Counts:
    """One coherence block. A frame is one channel use."""
    bits, observation = draw_block(key, system, snr_db, detector)
    llr = detector(observation, None)
    wrong = (llr < 0) != bits
    return Counts(wrong.sum(), wrong.any(axis=(0, 2)).sum(), jnp.int32(0), jnp.isnan(llr).any())


def observe_frame(
    key: Array, system: System, snr_db: Array, slots: Array, detector: Detector
) -> Observation:
    """What this detector is given of the blocks of bits on axis 0, each over its own channel."""
    as_printed = wants_printed_estimate(detector)
    blocks: Observation = over_blocks(
        lambda block: observe(block[0], system, snr_db, block[1], as_printed),
        (jax.random.split(key, len(slots)), slots),
        system.users,
    )
    return blocks


def joint_frame(
    key: Array,
    system: System,
    snr_db: Array,
    detector: Detector,
    receiver: Receiver,
    coding: Coding,
) -> Counts:
    """One codeword per user, over block fading."""
    data_key, channel_key = jax.random.split(key)
    data, slots = _transmit(data_key, coding)
    blocks = observe_frame(channel_key, system, snr_db, slots, detector)
    found, broken = receive(receiver, detector, coding.graph, coding.interleaver, blocks)
    wrong = rows(found.bits, coding.encoder.information) != data
    return Counts(wrong.sum(), wrong.any(axis=0).sum(), found.iterations.sum(), broken)


def awgn_words(
    key: Array, system: System, snr_db: Array, receiver: Receiver, coding: Coding
) -> Counts:
    """A batch of codewords through the decoder alone; the counts are per word."""
    data_key, noise_key = jax.random.split(key)
    data, (slots,) = _transmit(data_key, coding)
    variance = system.noise_variance(snr_db)
    received = modulate(slots) + complex_normal(noise_key, slots.shape[1:], variance)
    linear = to_axes(received) / variance
    llr = bit_llrs(Likelihood(linear, jnp.full_like(linear, 1 / variance)), None, system.qam)
    words = rows(coding.interleaver.to_words(llr), coding.graph.place)
    found = receiver.decoder.decode(coding.graph, words)
    wrong = rows(found.bits, coding.encoder.information) != data
    broken = jnp.isnan(words).any(axis=0)
    return Counts(wrong.sum(axis=0), wrong.any(axis=0).astype(int), found.iterations, broken)


def _transmit(key: Array, coding: Coding) -> tuple[Array, Array]:
    words = coding.interleaver.word_sources.shape[1]
    data = draw_bits(key, (len(coding.encoder.information), words))
    codewords = rows(encode(coding.encoder, data), coding.graph.order)
    return data, coding.interleaver.to_slots(codewords)
