"""The UL-SCH's side of the receiver loop: descrambling, soft combining, decoding and the CRCs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.coding.crc import remainder
from chemp_jax.core.coding.lifted import encode_block
from chemp_jax.core.coding.lifted_decoder import Plan, iterate_block, make_plan
from chemp_jax.core.coding.rate_matching import matched, recovered
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.modulation import CERTAIN_LLR
from chemp_jax.core.nr.transport import Format, block_weights, joined, transport_crc_holds
from chemp_jax.core.nr.ulsch import Granted, UlSch
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.receiver.front_end import FrontEnd, FrontState
from chemp_jax.core.receiver.loop import DETECTOR_LLR_LIMIT, CodeSide, Receiver, has_nan, take_turns

# A bit that is known stays certain whatever its repeats and retransmissions add.
_KNOWN_LLR = 1e4


class TransportBlocks(NamedTuple):
    """What the receiver made of each UE's transport block. The UEs are axis 0.

    Attributes:
        bits: the payload as decided, padded with zeros.
        llr: the posterior LLRs behind those.
        crc_ok: whether the CRCs of the transport block and of all its code blocks hold.
        block_errors: code blocks whose CRC fails.
        iterations: of the slowest code block.
        soft: the soft buffer, for a retransmission. It holds a decoded code block as certain.
    """

    bits: Array
    llr: Array
    crc_ok: Array
    block_errors: Array
    iterations: Array
    soft: Array


class _Progress(NamedTuple):
    """For each code block of all UEs. `finished` marks those that need no more work."""

    bits: Array
    crc_ok: Array
    finished: Array
    iterations: Array


class _Beliefs(NamedTuple):
    messages: Array
    sums: Array
    posterior: Array


class _Input(NamedTuple):
    """The soft buffers with this slot's LLRs, and those LLRs alone, where they were sent."""

    soft: Array
    detected: Array


@dataclass(frozen=True, eq=False)
class _UlSchSide(CodeSide):
    """`stored` is the soft buffers before this slot, (code blocks of all UEs, columns, width)."""

    decoder: Decoder
    ulsch: UlSch
    given: Granted
    stored: Array
    plans: Plan
    weights: Array

    def start(self) -> tuple[_Progress, _Beliefs, _Input]:
        arithmetic, (count, _, width) = self.decoder.arithmetic, self.stored.shape
        blocks = self.given.formats.segments.blocks
        unused = (jnp.arange(self.ulsch.most_blocks)[None, :] >= blocks[:, None]).ravel()
        edges = count * self.ulsch.schedule.edges * width
        messages = jnp.full(edges, arithmetic.silent, arithmetic.dtype)
        return (
            _Progress(jnp.zeros_like(self.stored, bool), unused, unused, jnp.zeros(count, "i4")),
            _Beliefs(messages, jnp.zeros_like(self.stored, arithmetic.sum_dtype), self.stored),
            _Input(self.stored, jnp.zeros(self.given.places.shape, "f4")),
        )

    def priors(self, beliefs: _Beliefs, llr: _Input) -> Array:
        """They include the stored LLRs, and those of a bit's other repeats."""
        others = matched(beliefs.posterior, self.given.places, _KNOWN_LLR) - llr.detected
        return computed_once(self._scrambled(jnp.clip(others, -CERTAIN_LLR, CERTAIN_LLR)))

    def recover(self, detected: Array) -> _Input:
        limited = jnp.clip(computed_once(detected), -DETECTOR_LLR_LIMIT, DETECTOR_LLR_LIMIT)
        own = computed_once(self._scrambled(limited.astype(jnp.float32)))
        return _Input(recovered(self.stored, self.given.places, own), own)

    def _scrambled(self, llr: Array) -> Array:
        return llr * (1 - 2 * self.given.flipped.astype(jnp.float32))

    def has_nan(self, llr: _Input) -> Array:
        return has_nan(llr.detected.reshape(len(llr.detected), -1))

    def unfinished(self, record: _Progress) -> Array:
        return (record.iterations.max() < self.decoder.iterations) & ~record.finished.all()

    def step(self, record: _Progress, beliefs: _Beliefs, llr: _Input) -> tuple[_Progress, _Beliefs]:
        """One iteration of each code block that is not finished."""
        if not self.decoder.early_stop:
            return self._step_all(record, beliefs, llr)
        waiting = jnp.argsort(record.finished, stable=True).astype(jnp.uint32)

        def advance(turn: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
            block, (messages, *stacks) = waiting[turn], state
            soft, sums = computed_once(_at((llr.soft, stacks[0]), block))
            offset = block.astype(jnp.int32) * self.ulsch.schedule.edges
            messages, *found = self._iterate(block, soft, sums, messages, offset)
            pairs = zip(stacks, computed_once(found), strict=True)
            return messages, *(jax.lax.dynamic_update_index_in_dim(*p, block, 0) for p in pairs)

        state = jax.lax.fori_loop(0, (~record.finished).sum(), advance, (*beliefs, *record[:3]))
        progress = _Progress._make((*state[3:], record.iterations + ~record.finished))
        return progress, _Beliefs(*state[:3])

    def _step_all(
        self, record: _Progress, beliefs: _Beliefs, llr: _Input
    ) -> tuple[_Progress, _Beliefs]:
        """The same in a loop of fixed length, which reverse mode needs."""
        unused, count = record.finished, len(record.finished)
        messages = beliefs.messages.reshape(count, -1)
        blocks = jnp.arange(count, dtype=jnp.uint32), llr.soft, beliefs.sums, messages
        one_block = jax.checkpoint(lambda block: self._iterate(*block))
        messages, sums, posterior, bits, crc_ok, _ = jax.lax.map(one_block, blocks)
        progress = _Progress(bits, crc_ok | unused, unused, record.iterations + ~unused)
        return progress, _Beliefs(messages.ravel(), sums, posterior)

    def _iterate(
        self, block: Array, soft: Array, sums: Array, messages: Array, offset: Any = 0
    ) -> tuple[Any, ...]:
        """The messages, and this block's sums, posterior, bits, CRC and whether it is finished."""
        arithmetic, ue = self.decoder.arithmetic, block // self.ulsch.most_blocks
        plan, weights = _at((self.plans, self.weights), ue)
        channel = computed_once(arithmetic.channel(soft))
        sums, messages = iterate_block(
            self.decoder, self.ulsch.schedule, plan, channel, sums, messages, offset
        )
        sums = computed_once(sums)
        margin, posterior = channel + sums, soft + sums.astype(jnp.float32) * arithmetic.step
        bits = computed_once(margin < 0)
        crc_ok = remainder(bits, weights) == 0
        if not self.decoder.early_stop:
            return messages, sums, posterior, bits, crc_ok & _is_decided(margin, weights), False

        def confirmed() -> tuple[Array, ...]:
            """Over many iterations a CRC alone would pass too often by chance.

            So the core's parity must agree too. Encoding again then makes every bit certain.
            """
            code = _at(self.given.formats.code, ue)
            codeword, decided = encode_block(code, bits), _is_decided(margin, weights)
            column, lane = jnp.indices(bits.shape, sparse=True)
            core = (column < code.information_columns + code.core_rows) & (lane < code.size)
            agrees = decided & ~(core & (codeword != bits)).any()
            known = jnp.where(codeword, -_KNOWN_LLR, _KNOWN_LLR)
            return jnp.where(agrees, known, posterior), decided, agrees

        posterior, *verdict = jax.lax.cond(crc_ok, confirmed, lambda: (posterior, False, False))
        return messages, sums, posterior, bits, *verdict


def _at(stacks: Any, index: Array) -> Any:
    return jax.tree.map(lambda s: jax.lax.dynamic_index_in_dim(s, index, keepdims=False), stacks)


def _is_decided(margin: Array, weights: Array) -> Array:
    """False for the zeros that silence leaves, which pass any CRC."""
    information = weights != 0
    return (information & (margin < 0)).any() | ~(information & (margin == 0)).any()


def receive_blocks(
    receiver: Receiver,
    front: FrontEnd,
    ulsch: UlSch,
    given: Granted,
    soft: Array,
    measuring: bool = True,
) -> tuple[TransportBlocks, FrontState, Array]:
    """Decode a slot into these soft buffers. Also gives the loop's `front` and `broken`."""
    formats, shape = given.formats, ulsch.buffer_shape
    sent = recovered(jnp.zeros(shape, "f4"), given.places, jnp.ones(given.places.shape, "f4"))
    reached = ((sent != 0) | (soft != 0)).any(axis=(1, 3))
    rows = jax.tree.map(lambda table: table[given.number], ulsch.schedule.rows)
    plans = jax.vmap(make_plan, (0, 0, 0, None))(rows, formats.code.size, reached, shape[-1])
    weights = jax.vmap(block_weights, (0, None))(formats, ulsch.powers)
    stored = jnp.where(formats.code.fillers[:, None], _KNOWN_LLR, soft).reshape(-1, *shape[2:])
    side = _UlSchSide(receiver.decoder, ulsch, given, *computed_once((stored, plans, weights)))
    run = take_turns(receiver, front, side, measuring)

    def one_ue(ue: tuple[Format, _Progress, Array, Array]) -> TransportBlocks:
        form, progress, posterior, combined = ue
        inside = jnp.arange(ulsch.most_bits) < form.segments.tbs
        # A single code block's CRC is the transport block's.
        whole = ulsch.most_blocks == 1 or transport_crc_holds(form, ulsch.powers, progress.bits)
        return TransportBlocks(
            joined(form, progress.bits, ulsch.most_bits) & inside,
            joined(form, posterior, ulsch.most_bits) * inside,
            progress.crc_ok.all() & whole,
            (~progress.crc_ok).sum(),
            progress.iterations.max(),
            jnp.where(progress.finished[:, None, None], posterior, combined),
        )

    results = run.record, run.beliefs.posterior, run.llr.soft
    by_ue = jax.tree.map(lambda each: each.reshape(*shape[:2], *each.shape[1:]), results)
    return jax.lax.map(one_ue, (formats, *by_ue)), run.front, run.broken
