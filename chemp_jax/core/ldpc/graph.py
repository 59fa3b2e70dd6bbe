"""A parity-check matrix as index tables, with nodes grouped by degree so that nothing is padded.

A layer is a set of checks that share no variable. The layered decoder keeps a variable's total in
the slot of the edge that last changed it, so a layer gathers its inputs and writes one unbroken
run: XLA's scatter costs several times more. The slots are the n variables as an iteration finds
them, one for a bit known to be 0, and then the edges.
"""

import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.ldpc.arithmetic import fold
from chemp_jax.core.ldpc.code import Code, blocks_of
from chemp_jax.core.numerics.xla import computed_once

# What one more pass of the layer loop costs, in checks.
_LAYER_OVERHEAD = 16


class Layers(NamedTuple):
    """Layers, grouped by the degree of their checks so that each group compiles once.

    Attributes:
        sources: per group, the slot that each edge reads: (layers, degree, width).
        turns: (turns + 1, groups). In each turn every group runs its layers from one row's count
            up to the next row's.
        last: the slot of each variable's total when an iteration ends.
        sequence: each layer's group and its index there, in decoding order: (layers, 2).
    """

    sources: tuple[Any, ...]
    turns: Any
    last: Any
    sequence: Any


def block_rows(
    matrix: Any, place: np.ndarray, size: int, order: Any = None
) -> list[np.ndarray] | None:
    """Every `size` rows as a layer of variables (degree, size), or None if any share a variable.

    Where nr lacks a filler, or a check of unsent parity, the entry is the known bit.
    """
    known, layers = matrix.shape[1], []
    starts = np.arange(0, matrix.shape[0], size)
    for start in starts if order is None else starts[order]:
        ends = matrix.indptr[start : start + size + 1]
        members, degrees = place[matrix.indices[ends[0] : ends[-1]]], np.diff(ends)
        if len(np.unique(members)) < len(members):
            return None
        if len(members):
            layer = np.full((size, degrees.max()), known, np.int32)
            layer[: len(degrees)][np.arange(degrees.max()) < degrees[:, None]] = members
            layers.append(layer.T)
    return layers


def coloured(table: np.ndarray, known: int) -> list[np.ndarray]:
    """Colour checks of one degree first-fit, then cut the colours into layers of one width."""
    taken = [0] * known
    colours: dict[int, list[int]] = {}
    for check, members in enumerate(table.T.tolist()):
        used = 0
        for variable in members:
            used |= taken[variable]
        free = ~used & (used + 1)
        for variable in members:
            taken[variable] |= free
        colours.setdefault(free, []).append(check)

    sizes = np.array([len(members) for members in colours.values()])
    width = min(
        range(1, min(sizes.max(), 512) + 1),
        key=lambda w: np.sum(-(-sizes // w)) * (w + _LAYER_OVERHEAD),
    )
    pieces = [
        c[start : start + width] for c in colours.values() for start in range(0, len(c), width)
    ]
    return [
        np.pad(table[:, piece], ((0, 0), (0, width - len(piece))), constant_values=known)
        for piece in pieces
    ]


def make_layers(layers: list[np.ndarray], length: int) -> Layers:
    """The tables that run these layers in this order. Variable `length` is the known bit."""
    shapes = list(dict.fromkeys(layer.shape for layer in layers))
    groups = np.array([shapes.index(layer.shape) for layer in layers])
    sources = [np.empty((np.sum(groups == g), *shape), np.int32) for g, shape in enumerate(shapes)]
    starts = length + 1 + np.cumsum([0, *(table.size for table in sources)])
    latest = np.arange(length + 1, dtype=np.int32)
    done = [0] * len(shapes)
    turns, sequence = [], []
    for layer, group, previous in zip(layers, groups, [len(shapes), *groups], strict=False):
        if group < previous:
            turns.append(list(done))
        sources[group][done[group]] = latest[layer]
        first = starts[group] + done[group] * layer.size
        latest[layer] = first + np.arange(layer.size).reshape(layer.shape)
        latest[length] = length
        sequence.append((group, done[group]))
        done[group] += 1
    tables = np.array([*turns, done], np.int32), latest[:length], np.array(sequence, np.int32)
    return Layers(tuple(sources), *tables)


class Graph(NamedTuple):
    """Index tables over the variables in order of degree.

    Attributes:
        order: the code position of each variable.
        place: the inverse of `order`.
        checks: per check degree, the variables of each check: (degree, checks).
        variables: per variable degree, the edges of each variable: (degree, variables). Edges are
            numbered through `checks`, flattened.
        layers: the layered schedule's tables, if they were asked for.
    """

    order: Any
    place: Any
    checks: tuple[Any, ...]
    variables: tuple[Any, ...]
    layers: Layers | None


def layer_size(code: Code) -> int | None:
    """The circulants' size, if no two checks of a block row share a bit."""
    size = blocks_of(code).size
    return size if size > 1 and block_rows(code.matrix, np.arange(code.n), size) else None


def make_graph(
    matrix: Any, layered: bool = False, lifting: int = 1, row_order: Any = None
) -> Graph:
    """The tables of a CSR matrix. Its layers are its block rows, if `lifting` gives it any."""
    length = matrix.shape[1]
    variable_degrees = np.bincount(matrix.indices, minlength=length)
    order = np.argsort(variable_degrees, kind="stable").astype(np.int32)
    place = np.argsort(order).astype(np.int32)

    check_degrees = np.diff(matrix.indptr)
    checks = tuple(
        place[matrix.indices[matrix.indptr[:-1][check_degrees == d] + np.arange(d)[:, None]]]
        for d in dict.fromkeys(check_degrees[check_degrees > 0].tolist())
    )
    by_variable = np.argsort(np.concatenate([table.ravel() for table in checks]), kind="stable")
    degrees, counts = np.unique(variable_degrees, return_counts=True)
    groups = np.split(by_variable.astype(np.int32), np.cumsum(degrees * counts)[:-1])
    variables = tuple(
        np.ascontiguousarray(edges.reshape(count, degree).T)
        for edges, degree, count in zip(groups, degrees, counts, strict=True)
    )
    if not layered:
        return Graph(order, place, checks, variables, None)
    layers = block_rows(matrix, place, lifting, row_order) if lifting > 1 else None
    layers = layers or [layer for table in checks for layer in coloured(table, length)]
    return Graph(order, place, checks, variables, make_layers(layers, length))


def rows(values: Array, indices: Any) -> Array:
    """values[indices], without the bounds checks that these tables do not need."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def satisfied(graph: Graph, bits: Array) -> Array:
    """Which codewords of `bits` (variables, batch) meet every check."""
    # 32 codewords to an integer: the gather then moves 1/32 of the decoder's data.
    batch = bits.shape[1]
    lanes = min(batch, 32)
    shifts = jnp.arange(lanes, dtype=jnp.uint32)
    padded = jnp.pad(bits, ((0, 0), (0, -batch % lanes))).reshape(len(bits), -1, lanes)
    packed = jnp.sum(padded.astype(jnp.uint32) << shifts[None, None, :], axis=-1, dtype=jnp.uint32)
    packed = computed_once(packed)
    syndromes = jnp.concatenate([fold(operator.xor, rows(packed, t)) for t in graph.checks])
    failed = jnp.bitwise_or.reduce(syndromes, axis=0)
    return ((failed[:, None] >> shifts[None, :]) & 1).ravel()[:batch] == 0
