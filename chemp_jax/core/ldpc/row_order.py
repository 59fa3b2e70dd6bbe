"""The order in which a layered decoder takes the block rows of a quasi-cyclic code."""

from functools import lru_cache

import numpy as np

from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.numerics.bisection import bisect

# The order matters most when iterations are few, so it is chosen for this many.
_ITERATIONS = 5
_TARGET_ERASURES = 1e-4
_NEIGHBOURS, _GENERATIONS = 47, 40
_LARGEST_SEARCHED = 5000
_TINY = 1e-9


def row_order(kind: str, base: np.ndarray, sent: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The block rows in the order that `kind`, one of ROW_ORDERS, names.

    "best" starts from the better of the natural order, its reverse, and the rows with the fewest
    punctured bits first, the lightest first among those. It then moves one row at a time while
    that leaves fewer information bits erased, by density evolution on the erasure channel. That
    takes only sums, products and quotients, so every machine finds the same order.

    Args:
        base: which blocks are not zero, boolean (rows, columns). A column of fillers has none.
        sent: how often each column's bits are sent, on average.
        data: the information bits in each column.
    """
    if kind != "best":
        return np.arange(len(base))[:: 1 if kind == "natural" else -1]
    return np.array(_best_order(base.tobytes(), tuple(sent), tuple(data)))


def with_row_moved(orders: np.ndarray, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each of `orders` (count, rows), with the row at one place moved to another."""
    keys = np.tile(np.arange(orders.shape[1], dtype=float), (len(orders), 1))
    keys[np.arange(len(orders)), places] = targets + np.sign(targets - places) / 2
    return np.take_along_axis(orders, np.argsort(keys), axis=1)


def code_row_order(kind: str, code: Code, size: int) -> np.ndarray:
    """`row_order` for a code whose matrix is made of blocks of this size."""
    blocks, ones = code.circulants, code.matrix.tocoo()
    column = (np.arange(code.n) if blocks is None else blocks.kept_columns) // size
    base = np.zeros((-(-code.m // size), column[-1] + 1), bool)
    base[ones.row // size, column[ones.col]] = True
    bits, sent, data = (
        np.bincount(column[positions], minlength=base.shape[1])
        for positions in (slice(None), code.sent, code.elimination.information)
    )
    # Parity that the matrix leaves out, with its checks, acts as if it were punctured.
    bits[-1] += 0 if blocks is None else blocks.unsent % size
    return row_order(kind, base, sent / np.maximum(bits, 1), data)


@lru_cache(64)
def _best_order(blocks: bytes, sent: tuple[float, ...], data: tuple[int, ...]) -> tuple[int, ...]:
    base, counted = np.frombuffer(blocks, bool).reshape(-1, len(sent)), np.array(data, float)
    natural, unsent = np.arange(len(base)), np.maximum(1 - np.array(sent), 0)
    best = np.lexsort((base.sum(axis=1), (base * unsent).sum(axis=1).round(6)))
    if base.size > _LARGEST_SEARCHED or not counted.any():
        return tuple(best.tolist())

    def erased(orders: np.ndarray, probability: float) -> np.ndarray:
        left = _erasures(base[orders], unsent + (1 - unsent) * probability)
        return np.asarray((left * counted).sum(axis=1) / counted.sum())

    # The worst channel on which one of the starting orders still meets the target.
    starts = np.array([natural, natural[::-1], best])
    probability = bisect(lambda p: erased(starts, p).min() > _TARGET_ERASURES, 0, 1, 2**-8).low
    best, rng = starts[erased(starts, probability).argmin()], np.random.RandomState(0)
    for _ in range(_GENERATIONS):
        moves = rng.randint(len(base), size=(2, _NEIGHBOURS))
        orders = np.vstack([best, with_row_moved(np.tile(best, (_NEIGHBOURS, 1)), *moves)])
        best = orders[erased(orders, probability).argmin()]
    return tuple(best.tolist())


def _erasures(bases: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Each column's erasure probability after the iterations, for bases (orders, rows, columns)."""
    total, replies = np.tile(channel, (len(bases), 1)), np.ones(bases.shape)
    for row in np.tile(np.arange(bases.shape[1]), _ITERATIONS):
        edges, incoming = bases[:, row], total / replies[:, row]
        known = np.maximum(1 - edges * incoming, _TINY)
        others = np.cumprod(known, axis=1)[:, -1:] / known
        replies[:, row] = np.where(edges, np.maximum(1 - others, _TINY), 1)
        total = incoming * replies[:, row]
    return total
