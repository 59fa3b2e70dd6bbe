"""From a base matrix to a code: first copies that separate its parallel edges, then circulants.

The shifts close few short cycles, and fewest among weakly protected bits. A walk in the base graph
lifts to a cycle if its shifts sum to 0. Shifting is a phase in the Fourier domain, so one pass of
messages counts the walks that every shift of an edge would close.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from chemp_jax.core.coding.designed_family import DesignedFamily
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code
from exit_design.protographs.construction.families import Family

_WALK_DEPTH = 8

# How much less likely a set of errors gets for each bit in it, and each check that leaves it.
_PER_BIT, _PER_OUTSIDE_CHECK, _LEAST_WEIGHT = 0.6, 0.4, 0.02
# Bits in the longest cycle counted.
_DEPTH = 12
# The cost of any cycle through 2 or 3 bits, whatever their degrees.
_GIRTH_COSTS = (1e3, 1e-3)
_SWEEPS = 2


def lifted(
    family: Family, candidate: np.ndarray, rng: np.random.Generator, order: np.ndarray | None = None
) -> Code:
    """The code of a candidate, its rows perhaps in another order. Its leading bits are the data."""
    layout, size = family.layout, family.layout.lifting
    blocks, origin, fixed = _copied(family, candidate[:-1], rng)
    levels = candidate[-1, origin]
    rows, columns = np.nonzero(blocks)
    weights = harm_weights(blocks.sum(axis=0), levels < 0)
    shifts = chosen_shifts(rows, columns, fixed[rows, columns], weights, size, rng)
    circulants = Circulants((len(blocks), len(origin)), size, rows, columns, shifts)
    circulants = circulants if order is None else circulants.in_order(order[order < len(blocks)])
    punctured = tuple(range(family.punctured * layout.copies * size))
    mapping = _mapping(levels, size) if levels.max() else None
    return Code(circulants.expand(), punctured, "design", circulants=circulants, mapping=mapping)


def nested_family(family: Family, candidate: np.ndarray, order: np.ndarray) -> DesignedFamily:
    """A candidate of a nested family, as yet without shifts."""
    blocks = _copied(family, candidate[:-1], np.random.default_rng(0))[0]
    layers = tuple(order[order < len(blocks)].tolist())
    return DesignedFamily(blocks > 0, tuple(range(family.punctured)), layers, {})


def nested_shifts(
    nested: DesignedFamily, core: int, heights: Sequence[int], size: int, rng: np.random.Generator
) -> np.ndarray:
    """The shifts for one lifting size, chosen for the first `heights` rows in turn.

    The highest rate has the fewest checks to spare, so its rows choose first and then stay.
    """
    rows, columns = np.nonzero(nested.base)
    parity = columns - nested.information_columns
    fixed = (parity == rows) | (parity >= 0) & (rows < core) & ((rows + 1) % core == parity)
    shifts = np.zeros(len(rows), int)
    for height in sorted({*heights, len(nested.base)}):
        degrees, used = nested.base[:height].sum(axis=0), rows < height
        weights = harm_weights(degrees, np.isin(np.arange(len(degrees)), nested.punctured))
        graph = rows[used], columns[used], fixed[used]
        shifts[used] = chosen_shifts(*graph, weights, size, rng, shifts[used])
        fixed |= used
    return shifts


def _copied(
    family: Family, base: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A 0-1 matrix, the base column that each of its columns copies, and its parity edges.

    The copies of the ring join into one. Its first column gets a third edge, so that the core's
    rows add up to that column alone: the dual diagonal of IEEE 802.16e.
    """
    copies, first, core = family.layout.copies, family.layout.information, family.core
    ring = np.tile(np.arange(core), copies)
    extension = np.repeat(np.arange(core, family.rows), copies)
    row_origin = np.r_[ring, extension]
    origin = np.r_[np.repeat(np.arange(first), copies), first + np.r_[np.roll(ring, 1), extension]]
    fixed = np.zeros((len(row_origin), len(origin)), bool)
    diagonal = np.arange(len(row_origin))
    fixed[diagonal, first * copies + diagonal] = True
    fixed[np.roll(diagonal[: len(ring)], 1), first * copies + diagonal[: len(ring)]] = True

    blocks = fixed.astype(float)
    blocks[len(ring) // 2, first * copies] = 1
    degrees, chosen = base.sum(axis=0), base - family.parity
    weights = harm_weights(degrees, np.arange(len(degrees)) < family.punctured)[origin]
    for column in np.argsort(degrees, kind="stable"):
        for row in rng.permutation(np.repeat(np.arange(len(base)), chosen[:, column])):
            rows, columns = np.flatnonzero(row_origin == row), np.flatnonzero(origin == column)
            block = np.ix_(rows, columns)
            cost = _closeness(blocks, weights)[block] + 1e-6
            cost = np.where(blocks[block], np.inf, cost * rng.uniform(1, 1.5, cost.shape))
            down, across = linear_sum_assignment(cost)
            blocks[rows[down], columns[across]] = 1
    return blocks.astype(int), origin, fixed


def _closeness(blocks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted walks between each check and column, which an edge there would close."""
    hop = (blocks * weights) @ blocks.T
    np.fill_diagonal(hop, 0)
    walks, total = blocks, np.zeros_like(blocks)
    for _ in range(_WALK_DEPTH):
        total += (walks := hop @ walks / 2)
    return total


def _mapping(levels: np.ndarray, size: int) -> np.ndarray:
    """The block columns in order of level, through the row-column interleaver of 5G."""
    columns = np.argsort(levels, kind="stable")[np.sum(levels < 0) :]
    positions = columns[:, None] * size + np.arange(size)
    return np.asarray(positions.reshape(2 * (levels.max() + 1), -1).T.ravel())


def harm_weights(degrees: np.ndarray, punctured: np.ndarray) -> np.ndarray:
    """For each column, its factor in the harm that a cycle through it does."""
    weights = np.where(punctured, 1, _PER_BIT) * _PER_OUTSIDE_CHECK ** (degrees - 2.0)
    return np.asarray(np.maximum(weights, _LEAST_WEIGHT))


def chosen_shifts(
    rows: np.ndarray,
    columns: np.ndarray,
    fixed: np.ndarray,
    weights: np.ndarray,
    size: int,
    rng: np.random.Generator,
    given: np.ndarray | int = 0,
) -> np.ndarray:
    """A shift for each edge, `given` where `fixed`. Each takes its best, light columns first."""
    shifts, placed = np.zeros(len(rows), int) + given, fixed.copy()
    free = rng.permutation(np.flatnonzero(~fixed))
    order = free[np.lexsort((columns[free], -weights[columns[free]]))]
    for edge in np.tile(order, _SWEEPS):
        placed[edge] = False
        graph = rows[placed], columns[placed], shifts[placed]
        ends = rows[edge], columns[edge]
        short = closed_walks(*graph, np.ones(len(weights)), *ends, size, len(_GIRTH_COSTS) + 1)
        harm = closed_walks(*graph, weights, *ends, size, _DEPTH).sum(axis=0)
        # Two walks that miss by opposite amounts make one cycle that takes this edge twice.
        twice = np.fft.irfft(np.fft.rfft(harm) ** 2, size)[2 * np.arange(size) % size] / 2
        weight = weights[columns[edge]]
        cost = np.array(_GIRTH_COSTS) @ short.round() + weight * harm + weight**2 * twice
        shifts[edge] = np.argmin(cost + 1e-9 * rng.random(size))
        placed[edge] = True
    return shifts


def closed_walks(
    rows: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    row: int,
    column: int,
    size: int,
    depth: int,
) -> np.ndarray:
    """The walks that a new edge would close, by bits passed (2 to `depth`) and by its shift.

    A walk never turns straight back, and counts as the product of the other columns' weights.
    """
    edges, ones = np.arange(len(rows)), np.ones(len(rows))
    at_row, at_column = (sparse.csr_array((ones, (ends, edges))) for ends in (rows, columns))
    turns = np.exp(-2j * np.pi * np.arange(size) / size)
    phase = turns[np.outer(shifts, np.arange(size // 2 + 1)) % size]
    back, onward = phase.conj(), phase * weights[columns, None]
    to_checks, arrived = phase * (columns == column)[:, None], []
    for _ in range(depth - 1):
        to_bits = ((at_row @ to_checks)[rows] - to_checks) * back
        to_checks = ((at_column @ to_bits)[columns] - to_bits) * onward
        arrived.append(to_checks[rows == row].sum(axis=0))
    return np.asarray(np.fft.irfft(arrived, size))
