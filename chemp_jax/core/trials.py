"""Send random data, receive it, and count the errors of each independent unit.

The unit is a channel realisation when uncoded, all users' codewords when coded, a HARQ process on
PUSCH, and a codeword on AWGN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.channels.base import SlotTime
from chemp_jax.core.coding.frame import Coding
from chemp_jax.core.detectors.base import Detector, wants_printed_estimate
from chemp_jax.core.estimators.base import Measurement
from chemp_jax.core.ldpc.graph import rows
from chemp_jax.core.modulation import Likelihood, bit_llrs, modulate, to_axes
from chemp_jax.core.nr.config import RV_SEQUENCE
from chemp_jax.core.nr.link import empty_harq, pusch_slot
from chemp_jax.core.nr.ulsch import Grant, UlSch
from chemp_jax.core.numerics.noise import complex_normal, draw_bits
from chemp_jax.core.observation import Observation
from chemp_jax.core.receiver.front_end import FrontEnd, FrontState, send_frame
from chemp_jax.core.receiver.loop import Receiver, receive
from chemp_jax.core.system import System
from chemp_jax.core.uplink import estimator_for, observe, send, shown_to, true_offsets


class Counts(NamedTuple):
    """Per unit. All but the first four are None where they do not apply.

    Attributes:
        bit_errors: in information bits.
        frame_errors: users with a codeword in error, or uncoded, channel uses in error.
        iterations: the decoder's, summed over the users; of a user's codewords, the slowest counts.
        broken: whether the detector gave NaN.
        user_errors: whether each user's frame failed, on an axis of its own.
        block_errors: codewords in error.
        estimate_error: the mean |.|^2 of the last channel estimate's error.
        channel_energy: that of the channel.
        offsets: for timing and then frequency, how many users' offsets were measured, and their
            sums of the error squared, the estimate times the truth, and the truth squared.
        lost_bits: by how many bits a slot of the HARQ process falls short of the peak, on average.
        residual_errors: UEs whose first transport block was never delivered.
    """

    bit_errors: Any
    frame_errors: Any
    iterations: Any
    broken: Any
    user_errors: Any = None
    block_errors: Any = None
    estimate_error: Any = None
    channel_energy: Any = None
    offsets: Any = None
    lost_bits: Any = None
    residual_errors: Any = None


class HarqTiming(NamedTuple):
    """The most transmissions of a transport block, and the slots from one to the next."""

    transmissions: int = 1
    delay: int = 8

    def at(self, turn: Any) -> SlotTime:
        """This slot of a process. A block begun in the first `transmissions` can use them all."""
        return SlotTime(
            turn, tuple(range(0, (2 * self.transmissions - 1) * self.delay, self.delay))
        )


ONE_TRANSMISSION = HarqTiming()


def random_block(
    key: Array, system: System, snr_db: ArrayLike, detector: Detector
) -> tuple[Array, Observation]:
    """A block of random bits, and the observation that this detector gets of them."""
    system.require_flat()
    bit_key, channel_key = jax.random.split(key)
    bits = draw_bits(bit_key, system.draw_shape)
    return bits, observe(channel_key, system, snr_db, bits, wants_printed_estimate(detector))


def uncoded_realisation(
    key: Array, frame: Any, system: System, snr_db: Array, detector: Detector
) -> Counts:
    """One channel realisation. A frame is one channel use."""
    bit_key, channel_key = jax.random.split(key)
    bits = draw_bits(bit_key, system.draw_shape)
    estimator = estimator_for(system, wants_printed_estimate(detector))
    errors: tuple[Any, Any] = None, None
    if system.layout.is_slot or estimator.period:
        front, truth = send_frame(channel_key, system, snr_db, bits, detector, frame)
        state, llr = front.detect()
        errors = _estimate_error(front, state, truth)
    else:
        samples = send(channel_key, system, snr_db, bits, frame)
        known = shown_to(estimator, samples), system.statistics(frame)
        estimate = estimator.estimate(*known)
        llr = detector(estimate.observation, None)
        if not estimator.knows_channel:
            errors = system.layout.estimate_error(
                samples.truth, estimator.channel(estimate, *known)
            )
    wrong = (llr.reshape(bits.shape) < 0) != bits
    uses = wrong.any(axis=(-3, -1)).sum()
    return Counts(wrong.sum(), uses, jnp.int32(0), jnp.isnan(llr).any(), None, None, *errors)


def joint_frame(
    key: Array,
    frame: Any,
    system: System,
    snr_db: Array,
    detector: Detector,
    receiver: Receiver,
    coding: Coding,
) -> Counts:
    """Simulate every user's codewords, over flat blocks or one slot."""
    data_key, channel_key = jax.random.split(key)
    data, slots = coding.random_frame(data_key)
    front, truth = send_frame(channel_key, system, snr_db, slots, detector, frame)
    run = receive(receiver, front, coding.graph, coding.interleaver)
    wrong = rows(run.record.bits, coding.encoder.information) != data
    failed = wrong.any(axis=0).reshape(-1, system.users)
    lost = failed.any(axis=0)
    iterations = run.record.iterations.reshape(failed.shape).max(axis=0).sum()
    errors = _estimate_error(front, run.front, truth)
    counts = Counts(wrong.sum(), lost.sum(), iterations, run.broken, lost, failed.sum(), *errors)
    if not system.impairments.has_offsets:
        return counts
    offsets = _offset_sums(front.measure(run.front), true_offsets(channel_key, system))
    return counts._replace(offsets=offsets)


def harq_process(
    key: Array,
    frame: Any,
    system: System,
    snr_db: Array,
    detector: Detector,
    receiver: Receiver,
    ulsch: UlSch,
    mcs: tuple[int, ...],
    timing: HarqTiming,
) -> Counts:
    """One HARQ process of every UE. All counts but the throughput are of its first slot."""
    link = key, frame, system, snr_db, detector, receiver, ulsch
    zero, users = jnp.int32(0), jnp.zeros(len(mcs), jnp.int32)

    def slot(last: Any, turn: Array, earlier: Array) -> tuple[Any, Array, Array]:
        harq, first, _ = last
        version = jnp.asarray(RV_SEQUENCE, jnp.int32)[earlier % len(RV_SEQUENCE)]
        grant = Grant(jnp.asarray(mcs, jnp.int32), version, earlier == 0)
        got = pusch_slot(*link, grant, harq, timing.at(turn))
        lost = ~got.crc_ok | (got.bit_errors > 0)
        now = Counts(
            got.bit_errors.sum(),
            lost.sum(),
            got.iterations.sum(),
            got.broken,
            lost,
            got.block_errors.sum(),
            got.estimate_error,
            got.channel_energy,
            _offset_sums(got.measured, (got.timing_ns, got.cfo_hz)),
        )
        kept = Counts._make(
            old if new is None else jnp.where(turn == 0, new, old).astype(old.dtype)
            for old, new in zip(first, now, strict=True)
        )
        kept = kept._replace(broken=first.broken | got.broken)
        return (got.harq, kept, got.tbs.astype(jnp.int32)), got.crc_ok, ~lost

    energy, offsets = jnp.float32(0), jnp.zeros((2, 4), jnp.float32)
    empty = Counts(zero, zero, zero, zero > 0, users > 0, zero, energy, energy, offsets)
    start = empty_harq(ulsch), empty, users
    (_, first, tbs), share, residual = follow_harq(slot, start, len(mcs), timing.transmissions)
    lost_bits = jnp.round(tbs * (1 - share)).astype(jnp.int32).sum()
    return first._replace(lost_bits=lost_bits, residual_errors=residual.sum())


def follow_harq(
    slot: Callable[[Any, Array, Array], tuple[Any, Array, Array]], start: Any, users: int, most: int
) -> tuple[Any, Array, Array]:
    """The last state, each UE's delivered blocks per slot, and whether its first block was lost.

    `slot(state, turn, earlier transmissions of each UE's block)` gives the next state, the
    acknowledgements and the correct deliveries. A UE sends a new block as soon as it has finished
    one. Those begun in the first `most` slots count, and each is followed to its end.

    Every process then weighs the same, as equal stretches of time do. Pooling the slots of single
    blocks would instead give a deep, slow fade more time than it lasts.
    """

    def advance(last: tuple[Any, ...]) -> tuple[Any, ...]:
        counted, state, turn, earlier, slots, delivered, residual = last
        state, acknowledged, correct = slot(state, turn, earlier)
        ended = acknowledged | (earlier + 1 == most)
        return (
            counted & (~ended | (turn + 1 < most)),
            state,
            turn + 1,
            jnp.where(ended, 0, earlier + 1),
            slots + counted,
            delivered + (counted & correct),
            residual | (ended & ~correct & (earlier == turn)),
        )

    none = jnp.zeros(users, jnp.int32)
    first = none == 0, start, jnp.int32(0), none, none, none, none > 0
    _, state, *_, slots, delivered, residual = jax.lax.while_loop(
        lambda now: now[0].any(), advance, first
    )
    return state, delivered / slots, residual


def awgn_codewords(
    key: Array, frame: Any, system: System, snr_db: Array, receiver: Receiver, coding: Coding
) -> Counts:
    """A batch of codewords through the decoder alone; the counts are per codeword."""
    data_key, noise_key = jax.random.split(key)
    data, (slots,) = coding.random_frame(data_key)
    variance = system.noise_variance(snr_db)
    received = modulate(slots) + complex_normal(noise_key, slots.shape[1:], variance)
    linear = to_axes(received) / variance
    llr = bit_llrs(Likelihood(linear, jnp.full_like(linear, 1 / variance)), None, system.qam)
    codewords = rows(coding.interleaver.to_codewords(llr), coding.graph.place)
    found = receiver.decoder.decode(coding.graph, codewords)
    wrong = rows(found.bits, coding.encoder.information) != data
    broken = jnp.isnan(codewords).any(axis=0)
    return Counts(wrong.sum(axis=0), wrong.any(axis=0).astype(int), found.iterations, broken)


def _offset_sums(measured: Measurement | None, truth: tuple[Any, Any]) -> Array | None:
    if measured is None:
        return None
    sums = jnp.zeros((2, 4), jnp.float32)
    for row, (estimate, true) in enumerate(
        zip((measured.timing_ns, measured.cfo_hz), truth, strict=True)
    ):
        if true is not None:
            terms = jnp.stack([1 + 0 * true, (estimate - true) ** 2, estimate * true, true**2])
            sums = sums.at[row].set(jnp.where(jnp.isnan(estimate)[None], 0, terms).sum(axis=1))
    return sums


def _estimate_error(front: FrontEnd, state: FrontState, truth: Array) -> tuple[Any, Any]:
    if front.estimator.knows_channel:
        return None, None
    return front.samples.layout.estimate_error(truth, front.channel(state))
