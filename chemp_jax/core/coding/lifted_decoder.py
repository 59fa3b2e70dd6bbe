"""Belief propagation on one code block whose base graph and lifting size are data.

As in `ldpc/graph.py`, a column's total stays in the slot of the edge that last changed it, so a
row reads rotated runs and writes one unbroken run. Rows that no received bit reaches are skipped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.coding.lifted import as_slots, check_table, rotated, stacked
from chemp_jax.core.coding.mother import MotherCode
from chemp_jax.core.ldpc.arithmetic import Arithmetic
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.numerics.xla import computed_once

# Rows are padded to one of this many degrees. Each costs a compilation of the row's update.
_DEGREES = 3


class Rows(NamedTuple):
    """A code's block rows in decoding order.

    Attributes:
        checks: their slots and shifts, (2, degree, rows).
        group: which of the padded degrees each takes, from 1; 0 where there is no row.
        first_edge: where its messages start.
        parity_slot: the column that must have been received for it to be of any use; else 0.
    """

    checks: Any
    group: Any
    first_edge: Any
    parity_slot: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule:
    """The `Rows` of several codes, stacked, with the padded degrees and the most edges of any."""

    rows: Rows
    degrees: tuple[int, ...] = field(metadata={"static": True})
    edges: int = field(metadata={"static": True})


def make_schedule(mothers: Sequence[MotherCode], orders: Sequence[np.ndarray]) -> Schedule:
    """For codes whose block rows run in these orders."""
    tables = [check_table(m)[:, :, order] for m, order in zip(mothers, orders, strict=True)]
    weights = [np.count_nonzero(table[0], axis=0) for table in tables]
    every = np.concatenate(weights)
    *lighter, heaviest = np.unique(every).tolist()
    choices = combinations(lighter, min(_DEGREES - 1, len(lighter)))
    degrees = min(
        (np.array([*choice, heaviest]) for choice in choices),
        key=lambda padded: padded[np.searchsorted(padded, every)].sum(),
    )
    rows, edges = [], 0
    for mother, order, table, weight in zip(mothers, orders, tables, weights, strict=True):
        group = np.searchsorted(degrees, weight)
        ends = np.cumsum(degrees[group])
        parity = np.where(order < mother.core_rows, 0, mother.information_columns + order + 1)
        rows.append(Rows(table, group + 1, ends - degrees[group], parity))
        edges = max(edges, int(ends[-1]))
    return Schedule(stacked(rows), tuple(degrees.tolist()), edges)


class Plan(NamedTuple):
    """One iteration, for the rows whose own parity bits were received. These come first.

    Attributes:
        size: the lifting size.
        group: as in `Rows`, and ending in a 0.
        first_edge: likewise.
        columns: each row's slots and shifts, (rows, 2, degree).
        sources: likewise, where it finds those columns after the rows before it.
        last: where each column is after the last row, (2, columns).
    """

    size: Array
    group: Array
    first_edge: Array
    columns: Array
    sources: Array
    last: Array


def make_plan(rows: Rows, size: Array, reached: Array, width: int) -> Plan:
    """From one code's rows, and whether anything was received of each column."""
    count, (slots, shifts) = len(reached) + 1, rows.checks.transpose(0, 2, 1)
    active = (rows.group > 0) & jnp.append(True, reached)[rows.parity_slot]
    # Slots rise with the rows, so a running maximum finds each column's latest, and its shift.
    own = count + rows.first_edge[:, None] + jnp.arange(slots.shape[1])[None, :]
    written = jnp.where(active[:, None] & (slots > 0), own * width + shifts, 0)
    row = np.broadcast_to(np.arange(len(slots))[:, None], slots.shape)
    latest = jnp.zeros((len(slots) + 1, count), jnp.int32).at[0].set(jnp.arange(count) * width)
    latest = jax.lax.cummax(latest.at[row + 1, slots].set(written), axis=0)
    source, turned = jnp.divmod(latest[row, slots], width)
    last, last_turned = jnp.divmod(latest[-1, 1:], width)
    order = jnp.argsort(~active, stable=True)
    return Plan(
        size,
        jnp.append((rows.group * active)[order], 0),
        rows.first_edge[order],
        jnp.stack([slots, shifts], axis=1)[order],
        jnp.stack([source, (shifts - turned) % size], axis=1)[order],
        jnp.stack([last, -last_turned % size]),
    )


def iterate_block(
    decoder: Decoder,
    schedule: Schedule,
    plan: Plan,
    channel: Array,
    sums: Array,
    messages: Array,
    offset: Any,
) -> tuple[Array, Array]:
    """One iteration: the sum of the checks' messages at each bit, (columns, width), and those.

    `channel` is in the decoder's arithmetic. `messages` is flat, and may hold other blocks' too:
    this block's start at edge `offset`.
    """
    arithmetic, width = decoder.arithmetic, channel.shape[1]
    wanted = channel + sums
    start = jnp.clip(wanted, -arithmetic.total_limit, arithmetic.total_limit)
    totals, fixed = computed_once(arithmetic.to_total(start)), None
    if decoder.schedule == "layered":
        slots = as_slots(totals, arithmetic.certain, schedule.edges)
    else:
        slots = as_slots(jnp.zeros_like(sums), 0, schedule.edges)
        fixed = computed_once(as_slots(totals, arithmetic.certain))
    update = partial(_update, arithmetic, plan, channel.shape, fixed, offset)
    updates = [partial(update, degree) for degree in schedule.degrees]
    run = _rows_in_turn if decoder.early_stop else _rows_differentiably
    slots, messages = run(updates, plan.group, (slots, messages))
    found = computed_once(rotated(slots, plan.last[0], plan.last[1], plan.size, width))
    if fixed is not None:
        return found, messages
    # What the limit kept out of a total is still part of the messages' sum.
    return (arithmetic.from_total(found) - channel) + (wanted - start), messages


def _update(
    arithmetic: Arithmetic,
    plan: Plan,
    shape: tuple[int, ...],
    fixed: Array | None,
    offset: Any,
    degree: int,
    row: Array,
    state: tuple[Array, Array],
) -> tuple[Array, Array]:
    """One block row. Flooding reads `fixed` totals, and its slots add up the new messages."""
    (slots, messages), (columns, width) = state, shape
    take = partial(jax.lax.dynamic_index_in_dim, index=row.astype(jnp.uint32), keepdims=False)
    edge = take(plan.first_edge)
    first = ((offset + edge) * width).astype(jnp.uint32)

    def read(flat: Array, table: Array) -> Array:
        sources, shifts = take(table)[:, :degree]
        return rotated(flat, sources, shifts, plan.size, width)

    def own(flat: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(flat, first, degree * width).reshape(degree, width)

    totals = read(slots, plan.sources) if fixed is None else read(fixed, plan.columns)
    incoming = computed_once(arithmetic.without(totals, own(messages)))
    fresh = arithmetic.replies(incoming)
    fresh = computed_once(arithmetic.accepted(incoming, fresh) if fixed is None else fresh)
    messages = jax.lax.dynamic_update_slice_in_dim(messages, fresh.ravel(), first, 0)
    if fixed is None:
        result = arithmetic.combined(incoming, fresh)
    else:
        result = read(slots, plan.sources) + arithmetic.from_total(fresh)
    place = ((columns + 1 + edge) * width).astype(jnp.uint32)
    result = computed_once(result).ravel()
    return jax.lax.dynamic_update_slice_in_dim(slots, result, place, 0), messages


def _rows_in_turn(updates: Sequence[Callable[..., Any]], group: Array, state: Any) -> Any:
    """A loop for each run of rows of one degree: a branch would copy the messages."""

    def while_in(number: int, update: Callable[..., Any], start: Any) -> Any:
        return jax.lax.while_loop(
            lambda now: group[now[0]] == number, lambda now: (now[0] + 1, update(*now)), start
        )

    def turn(now: Any) -> Any:
        for number, update in reversed(list(enumerate(updates, 1))):
            now = while_in(number, update, now)
        return now

    return jax.lax.while_loop(lambda now: group[now[0]] > 0, turn, (jnp.uint32(0), state))[1]


def _rows_differentiably(updates: Sequence[Callable[..., Any]], group: Array, state: Any) -> Any:
    """The same with a fixed number of turns, which reverse mode needs."""
    branches = [lambda _, same: same, *updates]
    return jax.lax.fori_loop(
        0, len(group) - 1, lambda row, now: jax.lax.switch(group[row], branches, row, now), state
    )
