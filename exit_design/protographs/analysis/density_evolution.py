"""Density evolution on a protograph: its threshold, and whether its last errors die out.

There is a density for each edge, and one detector step in each iteration.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.numerics.bisection import bisect
from chemp_jax.core.numerics.xla import in_float32
from exit_design.choices import TARGET_BER
from exit_design.curves import densities
from exit_design.evolution.least_snr import (
    checked_budget,
    falls_to_one_db,
    require_within_curve,
)
from exit_design.protographs.analysis import min_sum
from exit_design.protographs.analysis.protograph import Protograph
from exit_design.protographs.analysis.transfer import DetectorTransfer, level_densities

_TOLERANCE_DB = 0.004
# A relative gain per iteration below this is a fixed point: it is met within 1e-3 dB of one.
_STALLED = 3e-5
# Punctured bits may take some iterations to receive any information.
_WARM_UP = 20


class _Side(NamedTuple):
    """The edges sorted by their node, the way back, and where each node's run starts and ends."""

    order: Any
    place: Any
    first: Any
    last: Any


class Model(NamedTuple):
    """A protograph with a detector at one SNR, as arrays.

    Attributes:
        sources: per kind of bit, the levels that it is sent on, then the mixture, then nothing.
        sent: each column and kind's share of the bits sent.
        last_edges: for each column, the last of its edges, or one past all if it has none.
        layers: under the layered schedule, each layer's edges, padded with one past all.
        reply: under min-sum, the matrix from the density of a check's minimum to its reply's.
    """

    variables: _Side
    checks: _Side
    columns: Any
    last_edges: Any
    sources: Any
    shares: Any
    sent: Any
    counted: Any
    detector: Any
    weights: Any
    posterior: Any
    layers: Any
    reply: Any


class ProtographState(NamedTuple):
    """For each group of users: the densities on the edges, and of each kind of bit's LLRs."""

    to_checks: Array
    from_checks: Array
    kinds: Array


class ProtographProgress(NamedTuple):
    """The worst group's BER before a step, and a measure of all that is unknown then."""

    error_rate: Array
    uncertainty: Array


def model_of(
    graph: Protograph, transfer: DetectorTransfer, snr_db: float, decoder: Decoder
) -> Model:
    """What `step` needs. The graph's edges are in decoding order."""
    levels = transfer.levels
    sources = np.full((len(graph.copies), max(graph.copies.sum(axis=1).max(), 1)), levels + 1)
    for row, counts in zip(sources, graph.copies, strict=True):
        row[: counts.sum()] = np.repeat(np.arange(levels + 1), counts)
    sent = graph.shares * graph.copies.sum(axis=1)
    last_edges = np.full(len(graph.shares), len(graph.columns))
    last_edges[graph.columns] = np.arange(len(graph.columns))
    detector, exact = level_densities(transfer, snr_db), decoder.check_rule == "spa"
    return Model(
        _side(graph.columns),
        _side(graph.rows),
        graph.columns,
        last_edges,
        sources,
        graph.shares,
        sent / sent.sum(),
        graph.counted,
        detector if exact else detector @ min_sum.channel_map(decoder),
        transfer.weights,
        transfer.posterior,
        _layers(graph.rows) if decoder.schedule == "layered" else None,
        None if exact else min_sum.reply_map(decoder),
    )


def _layers(rows: np.ndarray) -> np.ndarray:
    degrees = np.unique(rows, return_counts=True)[1]
    layers = np.full((len(degrees), degrees.max()), len(rows))
    layers[np.arange(degrees.max()) < degrees[:, None]] = np.arange(len(rows))
    return layers


def _side(nodes: np.ndarray) -> _Side:
    order = np.argsort(nodes, kind="stable")
    breaks = np.diff(nodes[order]) > 0
    return _Side(order, np.argsort(order), np.r_[True, breaks], np.r_[breaks, True])


class _Node(NamedTuple):
    """Combines densities. `prepared` does, for many at once, what can be done ahead of a scan."""

    neutral: Array
    prepared: Callable[[Array], Array]
    applied: Callable[[Array, Array], Array]

    def combined(self, first: Array, second: Array) -> Array:
        return self.applied(first, self.prepared(second))


def _nodes(model: Model) -> tuple[_Node, _Node]:
    """The variable node and the check node."""
    if model.reply is not None:
        return (
            _Node(jnp.asarray(min_sum.NOTHING_KNOWN), jnp.asarray, min_sum.at_variable),
            _Node(jnp.asarray(min_sum.CERTAIN), jnp.asarray, min_sum.at_check),
        )

    def node(neutral: np.ndarray, table: np.ndarray) -> _Node:
        def operators(messages: Array) -> Array:
            return (messages @ table.reshape(len(table), -1)).reshape(*messages.shape, -1)

        return _Node(jnp.asarray(neutral), operators, partial(jnp.einsum, "...i,...ij->...j"))

    at_variable, at_check = densities.node_tables()
    return node(densities.NOTHING_KNOWN, at_variable), node(densities.CERTAIN, at_check)


def start(model: Model) -> ProtographState:
    """The state before the first iteration."""
    nothing, groups = _nodes(model)[0].neutral, len(model.weights)
    edges = jnp.tile(nothing[None, None], (groups, len(model.columns), 1))
    return ProtographState(
        edges, edges, jnp.tile(nothing[None, None], (groups, len(model.sources), 1))
    )


@jax.jit
def step(model: Model, state: ProtographState) -> tuple[ProtographState, ProtographProgress]:
    """One iteration. The BER after T of them is what step T + 1 reports."""
    variable, check = _nodes(model)
    before, after = _before_and_after(variable, model.variables, state.from_checks)
    ends = (_padded(part, variable)[:, model.last_edges] for part in (before, state.from_checks))
    prior = variable.combined(*ends)
    errors, left, uncertainty, prior_left = _statistics(model, prior, state.kinds)
    left = jnp.where(model.posterior, left, prior_left[..., None])
    kinds = _channel_densities(model, jnp.einsum("g,nk,gnk", model.weights, model.sent, left))

    unknown = model.shares.sum(axis=1)
    channel = jnp.einsum("nk,gki->gni", model.shares, kinds)
    channel += jnp.outer(jnp.maximum(1 - unknown, 0), check.neutral)[None]
    if model.layers is None:
        to_checks = variable.combined(variable.combined(before, after), channel[:, model.columns])
        from_checks = _replies(model, model.checks, to_checks)
    else:
        to_checks, from_checks = _layer_by_layer(model, channel, after)

    weights = model.shares * (model.counted / jnp.maximum(unknown, 1e-9))[:, None]
    errors, uncertainty = (jnp.einsum("gnk,nk->g", part, weights) for part in (errors, uncertainty))
    return ProtographState(to_checks, from_checks, kinds), ProtographProgress(
        errors.max(), uncertainty.sum()
    )


def _statistics(model: Model, prior: Array, kinds: Array) -> tuple[Array, ...]:
    """For each column and kind, the posterior's BER, MSE and Bhattacharyya parameter; and for
    each column, the MSE of its prior."""
    if model.reply is None:
        own = np.stack([densities.ERROR_RATE, densities.MMSE, densities.BHATTACHARYYA], -1)
        of_sums = densities.node_tables()[0] @ own
    else:
        own, places = min_sum.STATISTICS, np.arange(len(min_sum.VALUES))
        of_sums = own[np.clip(places[:, None] + places - len(places) // 2, 0, len(places) - 1)]
    of_kinds = jnp.einsum("gkj,ijq->gkiq", kinds, of_sums)
    return *jnp.einsum("gni,gkiq->qgnk", prior, of_kinds), prior @ own[:, 1]


def _channel_densities(model: Model, uncertainty: Array) -> Array:
    """Each kind of bit's LLR density: the sum over its copies."""
    points, variable = model.detector.shape[2], _nodes(model)[0]
    nearness = jnp.abs(jnp.clip(uncertainty, 0, 1) * (points - 1) - jnp.arange(points))
    levels = jnp.einsum("glui,u->gli", model.detector, jnp.maximum(1 - nearness, 0))
    sources = _padded(jnp.concatenate([levels, levels.mean(axis=1, keepdims=True)], 1), variable)

    def add(total: Array, copy: Array) -> tuple[Array, None]:
        return variable.combined(total, sources[:, copy]), None

    return jax.lax.scan(add, start(model).kinds, model.sources.T)[0]


def _layer_by_layer(model: Model, channel: Array, after: Array) -> tuple[Array, Array]:
    """A bit tells a layer its channel LLR, the earlier layers' new replies and the later ones' old.

    Those old replies come combined, in `after`.
    """
    (variable, check), places = _nodes(model), np.arange(model.layers.shape[1])
    row, count = _Side(places, places, places == 0, places == places[-1]), len(model.columns)
    # Padding is a column of known bits, which no check notices.
    columns, after = jnp.append(model.columns, channel.shape[1]), _padded(after, variable)

    def update(totals: Array, edges: Array) -> tuple[Array, tuple[Array, Array]]:
        own = totals[:, columns[edges]]
        to_check = variable.combined(own, after[:, edges])
        reply = _replies(model, row, to_check)
        changed = jnp.where(edges < count, columns[edges], totals.shape[1])
        totals = totals.at[:, changed].set(variable.combined(own, reply), mode="drop")
        return totals, (to_check, reply)

    to_checks, replies = jax.lax.scan(update, _padded(channel, check), model.layers)[1]
    layer, place = jnp.nonzero(model.layers < count, size=count)
    return to_checks[layer, :, place].swapaxes(0, 1), replies[layer, :, place].swapaxes(0, 1)


def _replies(model: Model, side: _Side, to_checks: Array) -> Array:
    check = _nodes(model)[1]
    replies = check.combined(*_before_and_after(check, side, to_checks))
    replies = replies if model.reply is None else replies @ model.reply
    return replies / replies.sum(axis=-1, keepdims=True)


def _before_and_after(node: _Node, side: _Side, messages: Array) -> tuple[Array, Array]:
    """For each edge, the messages before it at its node combined, and those after it."""
    prepared = node.prepared(messages[:, side.order].swapaxes(0, 1))
    empty = jnp.tile(node.neutral[None], (len(messages), 1))

    def extend(total: Array, edge: tuple[Array, Array]) -> tuple[Array, Array]:
        total = jnp.where(edge[0], empty, total)
        return node.applied(total, edge[1]), total

    before = jax.lax.scan(extend, empty, (side.first, prepared))[1]
    after = jax.lax.scan(extend, empty, (side.last, prepared), reverse=True)[1]
    return before[side.place].swapaxes(0, 1), after[side.place].swapaxes(0, 1)


def _padded(messages: Array, node: _Node) -> Array:
    """The densities with one more appended, which is neutral at this node."""
    return jnp.concatenate([messages, jnp.tile(node.neutral[None, None], (len(messages), 1, 1))], 1)


@in_float32()
def protograph_threshold(
    graph: Protograph,
    transfer: DetectorTransfer,
    iterations: int | None = None,
    target_ber: float = TARGET_BER,
    decoder: Decoder | None = None,
) -> float:
    """The least SNR in dB at which an infinite lifting reaches `target_ber` within the budget.

    With no budget, a target of 0 asks for stability too, so that the BER tends to 0. The decoder
    gives the schedule and the check rule; a layered one takes the rows as the graph has them.
    """
    vanishing = target_ber == 0 and iterations is None
    target_ber = TARGET_BER if vanishing else target_ber
    budget = checked_budget(iterations, target_ber)

    decoder = decoder or Decoder()
    if iterations is None:  # Both schedules have the same fixed points, and this one is quicker.
        decoder = replace(decoder, schedule="flooding", row_order="natural")

    def decodes(snr_db: float) -> bool:
        return bool(_decodes(model_of(graph, transfer, snr_db, decoder), budget, target_ber))

    low, high = map(float, transfer.snr_db[[0, -1]])
    least = stable_from_db(graph, transfer) if vanishing else -math.inf
    found = math.inf
    if least <= high and decodes(high):
        bracket = bisect(decodes, low, high, _TOLERANCE_DB)
        is_below = bracket.low == low and least < low and decodes(low)
        found = -math.inf if is_below else max(bracket.middle, least)
    return require_within_curve(found, 0 if vanishing else target_ber, low, high)


@jax.jit
def _decodes(model: Model, budget: int, target_ber: float) -> Array:
    def unfinished(carry: Any) -> Array:
        count, _, before, now = carry
        moving = (now.uncertainty < before.uncertainty * (1 - _STALLED)) | (count < _WARM_UP)
        return jnp.asarray((now.error_rate > target_ber) & (count <= budget) & moving)

    def advance(carry: Any) -> Any:
        state, progress = step(model, carry[1])
        return carry[0] + 1, state, carry[3], progress

    unknown = ProtographProgress(jnp.ones(()), jnp.ones(()))
    end = jax.lax.while_loop(unfinished, advance, (0, start(model), unknown, unknown))[3]
    return jnp.asarray(end.error_rate <= target_ber)


def stability(graph: Protograph, transfer: DetectorTransfer, snr_db: float) -> float:
    """The factor by which the last few errors shrink in an iteration; above 1 there is a floor.

    They live on columns with two edges, not counting edges to checks that have a bit of degree 1:
    such a check only lends that bit's LLR. It is lambda_2 rho'(1) B, for a protograph.
    """
    clean = (level_densities(transfer, snr_db)[:, :, 0] @ densities.BHATTACHARYYA).max(axis=0)
    of_kinds = np.prod(np.append(clean, clean.mean()) ** graph.copies, axis=1)
    factors = graph.shares @ of_kinds
    rows, columns, leaves, inner = graph.rows, graph.columns, graph.leaf_edges, graph.inner_edges
    lent = np.zeros(rows.max() + 1)
    np.maximum.at(lent, rows[leaves], factors[columns[leaves]])
    np.multiply.at(factors, columns[~inner & ~leaves], lent[rows[~inner & ~leaves]])
    weak = inner & (np.bincount(columns, inner)[columns] == 2)
    rows, columns, apart = rows[weak], columns[weak], ~np.eye(weak.sum(), dtype=bool)
    through_bits = (columns[:, None] == columns) * apart * factors[columns]
    through_checks = (rows[:, None] == rows) * apart
    return float(np.abs(np.linalg.eigvals(through_bits @ through_checks)).max(initial=0))


def stable_from_db(graph: Protograph, transfer: DetectorTransfer) -> float:
    """The SNR from which the protograph is stable."""
    return falls_to_one_db(partial(stability, graph, transfer), transfer.snr_db)
