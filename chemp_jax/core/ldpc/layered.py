"""One iteration of the layered schedule: each layer uses the results of those before it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.ldpc.arithmetic import Arithmetic
from chemp_jax.core.ldpc.graph import Graph, Layers, rows
from chemp_jax.core.numerics.xla import computed_once


def first_messages(arithmetic: Arithmetic, graph: Graph, batch: int) -> tuple[Array, ...]:
    """The slots of the variables' totals, and then each group's messages.

    Checks and codewords share an axis, so that a small batch still fills the processor's vectors.
    """
    sources = _layers(graph).sources
    slots = len(graph.order) + 1 + sum(table.size for table in sources)
    shapes = ((layers, degree, width * batch) for layers, degree, width in map(jnp.shape, sources))
    silent = (jnp.full(shape, arithmetic.silent, arithmetic.dtype) for shape in shapes)
    return jnp.full(slots * batch, arithmetic.certain, arithmetic.dtype), *silent


def iterate(
    arithmetic: Arithmetic, graph: Graph, messages: tuple[Array, ...], channel: Array, sums: Array
) -> tuple[tuple[Array, ...], Array]:
    """The new messages, and their sum at each variable."""
    wanted = channel + sums
    start = jnp.clip(wanted, -arithmetic.total_limit, arithmetic.total_limit)
    messages, totals = sweep(arithmetic, graph, messages, arithmetic.to_total(start))
    # What the limit kept out of a total is still part of the messages' sum.
    return messages, (arithmetic.from_total(totals) - channel) + (wanted - start)


def sweep(
    arithmetic: Arithmetic, graph: Graph, messages: tuple[Array, ...], totals: Array
) -> tuple[tuple[Array, ...], Array]:
    """The new messages and totals. While the channel values stay, this is all of an iteration."""
    layers = _layers(graph)
    slots = jax.lax.dynamic_update_slice(messages[0], totals.ravel(), (0,))
    messages = _all_layers(arithmetic, len(graph.order) + 1, layers, (slots, *messages[1:]))
    return messages, rows(messages[0].reshape(-1, totals.shape[1]), layers.last)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _all_layers(
    arithmetic: Arithmetic, first_slot: int, layers: Layers, messages: tuple[Array, ...]
) -> tuple[Array, ...]:
    def turn(index: Array | int, messages: tuple[Array, ...]) -> tuple[Array, ...]:
        (slots, *groups), offset = messages, first_slot
        first, stop = jnp.asarray(layers.turns)[index], jnp.asarray(layers.turns)[index + 1]
        for group, table in enumerate(layers.sources):
            update = partial(_update, arithmetic, jnp.asarray(table), offset)
            slots, groups[group] = jax.lax.fori_loop(
                first[group], stop[group], update, (slots, groups[group])
            )
            offset += table.size
        return slots, *groups

    return tuple(jax.lax.fori_loop(0, len(layers.turns) - 1, turn, messages))


@_all_layers.defjvp
def _all_layers_jvp(arithmetic: Arithmetic, first_slot: int, inputs: Any, tangents: Any) -> Any:
    """Reverse mode needs a loop of known length, which is slower: one branch for each layer."""
    layers, messages = inputs

    def update(group: int, layers: Layers, index: Array, state: Any) -> Any:
        slots, *groups = state
        offset = first_slot + sum(table.size for table in layers.sources[:group])
        table = jnp.asarray(layers.sources[group])
        slots, groups[group] = _update(arithmetic, table, offset, index, (slots, groups[group]))
        return slots, *groups

    def advance(state: Any, layer: Array) -> tuple[Any, None]:
        branches = [partial(update, group) for group in range(len(layers.sources))]
        return jax.lax.switch(layer[0], branches, layers, layer[1], state), None

    def scanned(state: Any) -> Any:
        return jax.lax.scan(advance, state, layers.sequence)[0]

    return jax.jvp(scanned, (messages,), (tangents[1],))


def _update(
    arithmetic: Arithmetic, table: Array, offset: int, layer: Array, state: tuple[Array, Array]
) -> tuple[Array, Array]:
    slots, messages = state
    layer, batch = layer.astype(jnp.uint32), messages.shape[2] // table.shape[2]

    def own(values: Array) -> Array:
        return jax.lax.dynamic_index_in_dim(values, layer, keepdims=False)

    totals = rows(slots.reshape(-1, batch), own(table))
    incoming = computed_once(arithmetic.without(totals, own(messages).reshape(totals.shape)))
    # The second barrier keeps the reshape out of the loops that follow.
    incoming = computed_once(incoming.reshape(messages.shape[1:]))
    fresh = arithmetic.accepted(incoming, arithmetic.replies(incoming))
    messages = computed_once(jax.lax.dynamic_update_index_in_dim(messages, fresh, layer, 0))
    totals = arithmetic.combined(incoming, own(messages)).ravel()
    first = offset * batch + layer * len(totals)
    return jax.lax.dynamic_update_slice_in_dim(slots, totals, first, 0), messages


def _layers(graph: Graph) -> Layers:
    if graph.layers is None:
        raise ValueError("this graph has no layers; make it with code_graph and this decoder")
    return graph.layers
