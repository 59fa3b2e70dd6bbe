"""What causes a code's error floor: short cycles, and codewords of low weight.

The search for codewords follows Hu, Fossorier and Eleftheriou, ICC 2004: force one bit of the zero
codeword to 1, run min-sum, and look for dependent columns among the bits of least
reliability. It is in NumPy because a code is searched once, in less time than compiling takes.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.encoder import encode, make_encoder
from chemp_jax.core.ldpc.graph import Graph, make_graph

_SOURCES_AT_ONCE = 256

_MESSAGES_AT_ONCE = 2**19
_MESSAGES_BY_DEFAULT = 2**22
_MOST_TRIALS = 192
_ITERATIONS, _LOOK_EVERY = 24, 8
_SCALE, _NOISE, _IMPULSE, _PUNCTURED_LLR = 0.9, 0.3, 1000.0, 0.5
# A search for dependent columns ends at this many codewords, columns or sums of columns.
_CODEWORDS, _COLUMNS, _SUMS = 4, 1200, 10_000


def girth(matrix: Any) -> int | None:
    """The edges in the shortest cycle, or None if there is no cycle."""
    matrix = sparse.csr_array(matrix, dtype=np.int32)
    shortest = None
    # Once a check has been searched from, no cycle through it is left to find.
    while shortest != 4 and _has_cycle(matrix):
        shortest = _shortest_cycle(matrix, shortest)
        matrix = matrix[_SOURCES_AT_ONCE:]
    return shortest


def _has_cycle(matrix: Any) -> bool:
    from scipy.sparse import csgraph  # It is slow to import.

    if not matrix.nnz:
        return False
    graph = sparse.block_array([[None, matrix], [matrix.T, None]])
    components = csgraph.connected_components(graph, directed=False, return_labels=False)
    return matrix.nnz > sum(matrix.shape) - components


def _shortest_cycle(matrix: Any, shortest: int | None) -> int | None:
    """Breadth first from the leading checks, until two paths from one of them meet."""
    steps = matrix, matrix.T.tocsr()
    sources = min(_SOURCES_AT_ONCE, matrix.shape[0])
    previous = sparse.eye_array(sources, matrix.shape[0], dtype=np.int32, format="csr")
    frontier, depth = matrix[:sources], 2
    while frontier.nnz and (shortest is None or 2 * depth < shortest):
        paths = frontier @ steps[(depth - 1) % 2]
        previous, frontier = frontier, paths - paths.multiply(previous)
        if frontier.nnz and frontier.data.max() > 1:
            return 2 * depth
        depth += 1
    return shortest


def light_codewords(code: Code, trials: int | None = None) -> list[np.ndarray]:
    """The distinct nonzero codewords found, as the positions of their ones, by sent weight.

    Each trial forces another bit. By default they take a second or two together.
    """
    trials = trials or min(max(_MESSAGES_BY_DEFAULT // code.edges, 1), _MOST_TRIALS)
    rng, graph, columns = np.random.default_rng(0), make_graph(code.matrix), code.matrix.tocsc()
    times_sent = np.bincount(code.sent, minlength=code.n)

    @cache
    def column(bit: int) -> int:
        checks = columns.indices[columns.indptr[bit] : columns.indptr[bit + 1]]
        return sum(1 << check for check in checks.tolist())

    # Evenly spread, so that every block column of a quasi-cyclic code has its turn.
    forced = ((np.arange(trials) + rng.random(trials)) * code.n / trials).astype(int)
    codewords: set[tuple[int, ...]] = set()
    for bits in np.array_split(forced, min(-(-trials * code.edges // _MESSAGES_AT_ONCE), trials)):
        llr = rng.normal(1, _NOISE, (code.n, len(bits))).astype(np.float32)
        llr *= np.maximum(times_sent, _PUNCTURED_LLR)[:, None]
        llr[bits, np.arange(len(bits))] = -_IMPULSE
        for beliefs in _beliefs(graph, llr[graph.order]):
            for unreliable in np.argsort(beliefs.T)[:, :_COLUMNS]:
                codewords.update(_dependent_sets(graph.order[unreliable].tolist(), column))
    found = [np.array(codeword) for codeword in sorted(codewords)] or _generator_rows(code)
    return sorted(found, key=lambda codeword: (times_sent[codeword].sum(), len(codeword)))


def sent_weight(code: Code, codeword: np.ndarray) -> int:
    """How many ones are sent of a codeword, given as positions."""
    return int(np.isin(code.sent, codeword).sum())


def _beliefs(graph: Graph, llr: np.ndarray) -> Iterator[np.ndarray]:
    """Min-sum's posteriors now and then, smoothed because they oscillate."""
    messages = np.zeros((sum(table.size for table in graph.checks), llr.shape[1]), np.float32)
    groups = np.split(messages, np.cumsum([table.size for table in graph.checks])[:-1])
    total = smoothed = llr
    for iteration in range(1, _ITERATIONS + 1):
        for table, own in zip(graph.checks, groups, strict=True):
            incoming = total[table] - own.reshape(*table.shape, -1)
            size, negative = np.minimum(np.abs(incoming), 64), np.signbit(incoming)
            least = size.min(axis=0)
            is_least = size == least
            gap = (size + is_least * np.float32(64)).min(axis=0) - least
            flipped = negative ^ np.logical_xor.reduce(negative, axis=0)
            signs = _SCALE - flipped * np.float32(2 * _SCALE)
            own[:] = (signs * (least + is_least * gap)).reshape(own.shape)
        total = llr + np.concatenate([messages[edges].sum(axis=0) for edges in graph.variables])
        smoothed = smoothed / 2 + total
        if iteration % _LOOK_EVERY == 0:
            yield smoothed


def _dependent_sets(bits: list[int], column: Callable[[int], int]) -> list[tuple[int, ...]]:
    """The first sets of these bits whose columns sum to zero, by Gaussian elimination."""
    basis: dict[int, tuple[int, int]] = {}
    found, sums = [], 0
    for index, bit in enumerate(bits):
        checks, members = column(bit), 1 << index
        while pivot := basis.get(checks.bit_length()):
            checks, members, sums = checks ^ pivot[0], members ^ pivot[1], sums + 1
        if checks:
            basis[checks.bit_length()] = checks, members
        else:
            found.append(tuple(sorted(bits[i] for i in range(index + 1) if members >> i & 1)))
        if len(found) == _CODEWORDS or sums > _SUMS:
            break
    return found


def _generator_rows(code: Code) -> list[np.ndarray]:
    """Codewords with one information bit set: heavy, but they exist in every code."""
    if not code.k:
        return []
    codewords = encode(make_encoder(code), jnp.eye(code.k, min(code.k, 32), dtype=bool))
    return [np.flatnonzero(codeword) for codeword in np.asarray(codewords).T]
