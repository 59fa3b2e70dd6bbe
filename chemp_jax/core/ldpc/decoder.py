"""Belief propagation over a batch of codewords. The batch is the last axis of every array."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.errors import MAX_ITERATIONS, InputError, require_choice, require_count
from chemp_jax.core.ldpc import flooding, layered
from chemp_jax.core.ldpc.arithmetic import (
    NUMBER_FORMATS,
    Arithmetic,
    FixedMinSum,
    MinSum,
    SumProduct,
)
from chemp_jax.core.ldpc.choices import (
    CHECK_ORDERS,
    CHECK_RULES,
    DECODER_BITS,
    MAX_OFFSET,
    MINSUM_OFFSET,
    MINSUM_SCALE,
    ROW_ORDERS,
    SCHEDULES,
)
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.graph import Graph, layer_size, make_graph, rows, satisfied
from chemp_jax.core.ldpc.row_order import code_row_order
from chemp_jax.core.numerics.autodiff import fixed_loop, no_reverse_mode

INPUT_LIMIT = 1000.0

# A bit whose LLR is exactly 0 is only guessed. In fixed point a few are, even after decoding.
_MOST_GUESSED = 1 / 64
# Rounding keeps a saturated reply a little under its limit.
_SATURATED = 0.9


class DecoderState(NamedTuple):
    """The checks' messages, and their sum at each variable (in graph order) in units of `step`."""

    messages: tuple[Array, ...]
    sums: Array
    step: Array

    @property
    def extrinsic(self) -> Array:
        """The sums as floating-point LLRs."""
        if jnp.issubdtype(self.sums.dtype, jnp.floating):
            return self.sums
        return self.sums.astype(jnp.float32) * self.step


class WithLlr:
    """Gives a named tuple the attribute `llr`, which programs that unpack the tuple never see."""

    llr: Any

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(
            cls,
            lambda own: ((*own, own.llr), None),  # type: ignore[misc]
            lambda _, parts: cls(*parts[:-1], llr=parts[-1]),
        )

    def __new__(cls, *fields: Any, llr: Any = None, **named: Any) -> Self:
        made = super().__new__(cls, *fields, **named)
        made.llr = llr
        return made

    def _replace(self: Any, **changes: Any) -> Any:
        return type(self)(**self._asdict() | {"llr": self.llr} | changes)


class _DecodedFields(NamedTuple):
    bits: Array
    converged: Array
    iterations: Array


class Decoded(WithLlr, _DecodedFields):
    """Bits, their posterior `llr`, and for each codeword whether it converged and its iterations.

    A codeword has converged when its checks hold and its bits are more than guesses.
    """


@dataclass(frozen=True)
class Decoder:
    """The settings of belief propagation, and its steps.

    Attributes:
        iterations: the most that a codeword may take.
        check_rule: "spa" (sum-product), "minsum" (normalised) or "offset" (offset min-sum).
        schedule: "flooding" or "layered".
        minsum_scale: the normalisation of "minsum".
        early_stop: stop on a zero syndrome. Reverse-mode gradients need False.
        minsum_offset: what "offset" takes off each magnitude, as an LLR.
        decoder_bits: 32 is floating point; 5, 6, 8 and 16 are fixed point, for the min-sum rules.
        check_order: of "layered". "circulants" takes a quasi-cyclic code's block rows in turn;
            "coloured" treats every code as unstructured, the order of runs stored by 0.2.
        row_order: of those block rows: "natural", "reversed" or "best".
    """

    iterations: int = 100
    check_rule: str = "spa"
    schedule: str = "flooding"
    minsum_scale: float = MINSUM_SCALE
    early_stop: bool = True
    minsum_offset: float = MINSUM_OFFSET
    decoder_bits: int = 32
    check_order: str = "circulants"
    row_order: str = "natural"

    def __post_init__(self) -> None:
        require_count("iterations", self.iterations, 1, MAX_ITERATIONS)
        require_choice("check_rule", self.check_rule, CHECK_RULES)
        require_choice("schedule", self.schedule, SCHEDULES)
        require_choice("decoder_bits", self.decoder_bits, DECODER_BITS)
        require_choice("check_order", self.check_order, CHECK_ORDERS)
        require_choice("row_order", self.row_order, ROW_ORDERS)
        layers = self.schedule == "layered" and self.check_order == "circulants"
        if self.row_order != "natural" and not layers:
            raise InputError("--row_order orders the layers; add --schedule layered, or drop it")
        if not 0 < self.minsum_scale <= 1:
            raise InputError(f"minsum_scale must be above 0 and at most 1, not {self.minsum_scale}")
        if not 0 <= self.minsum_offset <= MAX_OFFSET:
            raise InputError(f"minsum_offset must be 0 to {MAX_OFFSET:g}, not {self.minsum_offset}")
        if self.decoder_bits != 32 and self.check_rule == "spa":
            raise InputError(
                f"--decoder_bits {self.decoder_bits} is for min-sum; "
                "add --check_rule minsum or offset"
            )

    @property
    def arithmetic(self) -> Arithmetic:
        """The numbers that it passes, and its check rule on them."""
        if self.check_rule == "spa":
            return SumProduct()
        rule = (
            (self.minsum_scale, 0.0) if self.check_rule == "minsum" else (1.0, self.minsum_offset)
        )
        return MinSum(*rule) if self.decoder_bits == 32 else FixedMinSum(self.decoder_bits, *rule)

    @property
    def _schedule(self) -> ModuleType:
        return layered if self.schedule == "layered" else flooding

    def init(self, graph: Graph, batch: int) -> DecoderState:
        """The state before the first iteration."""
        arithmetic = self.arithmetic
        messages = self._schedule.first_messages(arithmetic, graph, batch)
        sums = jnp.zeros((len(graph.order), batch), arithmetic.sum_dtype)
        return DecoderState(messages, sums, jnp.float32(arithmetic.step))

    def step(self, state: DecoderState, graph: Graph, llr: Array) -> DecoderState:
        """One iteration, on channel LLRs in graph order that may differ from the last step's."""
        iterate, channel = self._schedule.iterate, self.arithmetic.channel(llr)
        messages, sums = iterate(self.arithmetic, graph, state.messages, channel, state.sums)
        return state._replace(messages=messages, sums=sums)

    def posterior(self, state: DecoderState, llr: Array, graph: Graph | None = None) -> Array:
        """The LLRs to decide on. Fixed point counts `llr` only as it took them in.

        With the graph, a bit of degree 1 follows its check once that check's reply saturates.
        """
        total = self.arithmetic.channel(llr) + state.sums
        return self._as_llr(total if graph is None else self._overruled(graph, total, state.sums))

    def decode(self, graph: Graph, llr: Array) -> Decoded:
        """Decode LLRs (n, batch) in code order, to bits (n, batch). A punctured bit has LLR 0."""
        llr = rows(jnp.clip(llr, -INPUT_LIMIT, INPUT_LIMIT).astype(jnp.float32), graph.order)
        start, advance, read = self._on_fixed_llrs(graph, llr)
        found = undecided(llr.shape)

        def decided(found: Decoded, state: Any) -> Decoded:
            signed, total, sums = read(state)
            posterior = self._as_llr(self._overruled(graph, total, sums))
            return self.decide(found, graph, posterior, self._overruled(graph, signed, sums))

        def iterate(carry: tuple[Any, Decoded]) -> tuple[Any, Decoded]:
            state = advance(carry[0])
            return state, decided(carry[1], state)

        if self.early_stop:
            carry = start, found
            found = jax.lax.while_loop(lambda carry: self.unfinished(carry[1]), iterate, carry)[1]
        else:
            end = fixed_loop(self.iterations, lambda _, state: advance(state), start)
            found = decided(found._replace(iterations=found.iterations + self.iterations - 1), end)
        found = found._replace(bits=rows(found.bits, graph.place), llr=rows(found.llr, graph.place))
        return no_reverse_mode(found) if self.early_stop else found

    def _on_fixed_llrs(
        self, graph: Graph, llr: Array
    ) -> tuple[Any, Callable[..., Any], Callable[..., tuple[Array, Array, Array]]]:
        """A state, its iteration, and its reading: the totals' signs, the totals and the sums.

        The signs come apart because they need no logarithm, and often nothing else is used.
        """
        arithmetic = self.arithmetic
        channel, (messages, sums, _) = arithmetic.channel(llr), self.init(graph, llr.shape[1])
        if self.schedule == "flooding":
            return (
                (messages, sums),
                lambda state: flooding.iterate(arithmetic, graph, state[0], channel, state[1]),
                lambda state: (channel + state[1], channel + state[1], state[1]),
            )
        channel = jnp.clip(channel, -arithmetic.total_limit, arithmetic.total_limit)

        def read(state: Any) -> tuple[Array, Array, Array]:
            total = arithmetic.from_total(state[1])
            return state[1] - arithmetic.silent, total, total - channel

        start = messages, arithmetic.to_total(channel)
        return start, lambda state: layered.sweep(arithmetic, graph, *state), read

    def _overruled(self, graph: Graph, totals: Array, sums: Array) -> Array:
        """The totals, but a bit of degree 1 takes its check's reply if that is saturated and
        opposite. No reply could outweigh a wrong channel LLR at the limit, so the codeword would
        never converge."""
        first, count = (sum(t.shape[1] for t in graph.variables if len(t) == d) for d in (0, 1))
        if not count:
            return totals
        own, reply = totals[first : first + count], sums[first : first + count]
        saturated = jnp.abs(reply) >= _SATURATED * self.arithmetic.reply_limit
        own = jnp.where(saturated & ((own < 0) != (reply < 0)), reply.astype(own.dtype), own)
        return jnp.concatenate([totals[:first], own, totals[first + count :]])

    def _as_llr(self, totals: Array) -> Array:
        return totals.astype(jnp.float32) * self.arithmetic.step

    def unfinished(self, found: Decoded) -> Array:
        """Whether another iteration is wanted and allowed."""
        allowed = found.iterations.max() < self.iterations
        return allowed & ~found.converged.all() if self.early_stop else allowed

    def decide(
        self, found: Decoded, graph: Graph, posterior: Array, signs: Array | None = None
    ) -> Decoded:
        """Count an iteration. Under `early_stop` a codeword that has converged keeps its bits."""
        done, signs = found.converged & self.early_stop, posterior if signs is None else signs
        bits = jnp.where(done[None, :], found.bits, signs < 0)
        guessed = jnp.ones(len(signs), jnp.float32) @ (signs == 0).astype(jnp.float32)
        converged = satisfied(graph, bits) & (done | (guessed <= _MOST_GUESSED * len(signs)))
        llr = jnp.where(done[None, :], found.llr, posterior)
        return Decoded(bits, converged, found.iterations + ~done, llr=llr)


def undecided(shape: tuple[int, ...]) -> Decoded:
    """The result before any iteration, for (n, batch) bits."""
    nothing = jnp.zeros(shape, bool), jnp.zeros(shape[1], bool), jnp.zeros(shape[1], int)
    return Decoded(*nothing, llr=jnp.zeros(shape, jnp.float32))


class DecodingCost(NamedTuple):
    """Fillers, and the checks of parity that is not sent, cost nothing.

    Attributes:
        edge_updates_per_bit: per information bit, if the decoder takes all its iterations.
        layers: block rows, or None if the code has none that a layered decoder could take.
        message_memory_bits: one message for each edge, uncompressed.
    """

    edges_per_bit: float
    edge_updates_per_bit: float
    layers: int | None
    message_memory_bits: int


def decoding_cost(code: Code, decoder: Decoder) -> DecodingCost:
    """The cost of this decoder on a code, which must have information bits."""
    edges, size = code.edges / code.k, layer_size(code)
    numbers = NUMBER_FORMATS.get(decoder.decoder_bits)
    width = numbers.message_limit.bit_length() + 1 if numbers else decoder.decoder_bits
    layers = size and -(-code.m // size)
    return DecodingCost(
        round(edges, 4), round(edges * decoder.iterations, 3), layers, code.edges * width
    )


def code_graph(code: Code, decoder: Decoder) -> Graph:
    """The tables that this decoder needs for this code."""
    if decoder.schedule == "flooding" or decoder.check_order == "coloured":
        return make_graph(code.matrix, decoder.schedule == "layered")
    size = layer_size(code)
    if decoder.row_order == "natural":
        return make_graph(code.matrix, True, size or 1)
    if size is None:
        raise InputError(
            f"--row_order orders the block rows of a quasi-cyclic code, and {code.name} has no "
            "such layers; drop it, or use a code such as nr or wifi"
        )
    return make_graph(code.matrix, True, size, code_row_order(decoder.row_order, code, size))
