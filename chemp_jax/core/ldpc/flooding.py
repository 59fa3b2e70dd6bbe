"""One iteration of the flooding schedule: all checks are updated at once."""

import operator
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.ldpc.arithmetic import Arithmetic, SumProduct, llr_sum, sum_product_ratios
from chemp_jax.core.ldpc.graph import Graph, rows
from chemp_jax.core.numerics.xla import computed_once

# Past this a variable's message is saturated whichever check is left out, and exp is finite.
_TOTAL_LIMIT = 40.0
# This many saturated ratios multiply within float32's range.
_RATIOS_PER_LOG = 5
# Checks are updated in pieces of about this many messages, whose intermediates stay in the cache.
_PIECE = 2**14
_LARGEST_WHOLE = 2**17


def first_messages(arithmetic: Arithmetic, graph: Graph, batch: int) -> tuple[Array, ...]:
    """An array with a row per edge, piece after piece, and `graph.variables` in those rows."""
    places, count = [], 0
    for table in graph.checks:
        pieces = _pieces(table, batch)
        numbers = jnp.arange(pieces.size).reshape(pieces.shape)
        places.append(count + numbers.swapaxes(0, 1).reshape(len(table), -1)[:, : table.shape[1]])
        count += numbers.size
    place = jnp.concatenate([numbers.ravel() for numbers in places])
    edges = jnp.full((count, batch), arithmetic.silent, arithmetic.dtype)
    return edges, *(place[table] for table in graph.variables)


def iterate(
    arithmetic: Arithmetic, graph: Graph, messages: tuple[Array, ...], channel: Array, sums: Array
) -> tuple[tuple[Array, ...], Array]:
    """The new messages, and their sum at each variable."""
    limit = _TOTAL_LIMIT if isinstance(arithmetic, SumProduct) else arithmetic.total_limit
    total = computed_once(arithmetic.to_total(jnp.clip(channel + sums, -limit, limit)))
    (edges, *variables), start = messages, 0
    for table in graph.checks:
        pieces = _pieces(table, edges.shape[1])
        update = partial(_update, arithmetic, total, pieces, start)
        if len(pieces) == 1:
            edges = computed_once(update(0, edges))
        else:
            edges = jax.lax.fori_loop(0, len(pieces), update, edges)
        start += pieces.size
    parts = [_message_sum(arithmetic, edges, table) for table in variables]
    return (edges, *variables), jnp.concatenate(computed_once(parts))


def _pieces(table: Array, batch: int) -> Array:
    """A table of checks as (pieces, degree, width). The checks that pad the last go unused."""
    (degree, checks), size = table.shape, table.size * batch
    count = 1 if size <= _LARGEST_WHOLE else min(size // _PIECE, checks)
    width = -(-checks // count)
    return jnp.pad(table, ((0, 0), (0, -checks % width))).reshape(degree, -1, width).swapaxes(0, 1)


def _update(
    arithmetic: Arithmetic, total: Array, pieces: Array, start: int, piece: Any, edges: Array
) -> Array:
    piece, size = jnp.uint32(piece), pieces[0].size
    incoming = rows(total, jax.lax.dynamic_index_in_dim(pieces, piece, keepdims=False))
    first = start + piece * size
    own = jax.lax.dynamic_slice_in_dim(edges, first, size).reshape(incoming.shape)
    if isinstance(arithmetic, SumProduct):
        fresh = sum_product_ratios(incoming, own)
    else:
        fresh = arithmetic.replies(computed_once(incoming - own))
    return jax.lax.dynamic_update_slice_in_dim(edges, fresh.reshape(size, -1), first, 0)


def _message_sum(arithmetic: Arithmetic, edges: Array, table: Array) -> Array:
    """The LLR sum of the messages to each variable of one degree."""
    if not len(table):
        return jnp.zeros((table.shape[1], edges.shape[1]), arithmetic.sum_dtype)
    terms = []
    for start in range(0, len(table), _RATIOS_PER_LOG):
        # One gather per edge fuses into the sum; a gather of the whole table would be stored.
        incoming = [rows(edges, row) for row in table[start : start + _RATIOS_PER_LOG]]
        if isinstance(arithmetic, SumProduct):
            terms.append(llr_sum(*incoming))
        else:
            terms.append(reduce(operator.add, map(arithmetic.from_total, incoming)))
    return reduce(operator.add, terms)
