"""Solving a sparse parity-check matrix over GF(2), by approximate triangulation.

After Richardson and Urbanke, IEEE Trans. Inf. Theory 47(2), 2001: most checks give one bit each
by substitution, and the few left over (the gap) form a small dense system.
"""

import heapq
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.errors import InputError

MAX_GAP = 16_384


class Elimination(NamedTuple):
    """An order in which to work out a codeword.

    Attributes:
        information: the positions that may take any value, ascending.
        pivots: (check, bit) pairs. In this order, each check has only that bit unknown.
        gap_checks: the checks that are not among the pivots.
        gap_bits: the parity bits that are not among the pivots.
        gap_inverse: per gap bit, which gap checks' syndromes (found with the gap bits at zero)
            sum to it. Packed into 64-bit words, lowest bit first.
    """

    information: np.ndarray
    pivots: np.ndarray
    gap_checks: np.ndarray
    gap_bits: np.ndarray
    gap_inverse: np.ndarray


def index_lists(matrix: Any) -> list[list[int]]:
    """The positions of the ones in each row of a CSR matrix, or in each column of a CSC one."""
    indices = matrix.indices.tolist()
    return [indices[start:stop] for start, stop in pairwise(matrix.indptr.tolist())]


def eliminate(matrix: Any) -> Elimination:
    """Solve a CSR matrix. The leading columns are the information bits if they can be."""
    rows, columns = index_lists(matrix), index_lists(matrix.tocsc())
    leading = max(len(columns) - len(rows), 0)
    found = _eliminate(rows, columns, leading)
    if len(found.information) > leading:  # Redundant checks: only now is k known.
        found = _eliminate(rows, columns, len(found.information))
    return found


def _eliminate(rows: list[list[int]], columns: list[list[int]], leading: int) -> Elimination:
    pivots = np.array(_triangulate(rows, columns, leading), dtype=np.int32).reshape(-1, 2)
    gap_checks = np.setdiff1d(np.arange(len(rows)), pivots[:, 0])
    if len(gap_checks) > MAX_GAP:
        raise InputError(
            f"{len(gap_checks)} checks of this matrix need dense elimination, and the limit is "
            f"{MAX_GAP}; use a shorter or sparser code"
        )
    # For each bit, the set of gap checks that it flips once the pivots have followed it.
    flips = [0] * len(columns)
    for place, check in enumerate(gap_checks.tolist()):
        for bit in rows[check]:
            flips[bit] ^= 1 << place
    for check, pivot in pivots[::-1].tolist():
        if flipped := flips[pivot]:
            for bit in rows[check]:
                flips[bit] ^= flipped
    free = np.setdiff1d(np.arange(len(columns)), pivots[:, 1])
    gap_bits, inverse = _invert(flips, free[::-1].tolist(), len(gap_checks))
    return Elimination(np.setdiff1d(free, gap_bits), pivots, gap_checks, gap_bits, inverse)


def _triangulate(
    rows: list[list[int]], columns: list[list[int]], leading: int
) -> list[tuple[int, int]]:
    """Take the check with the fewest unknown bits, assume all but its last, and solve for that."""
    known = [bit < leading for bit in range(len(columns))]
    unknowns = [sum(bit >= leading for bit in row) for row in rows]
    queue = [(count, 0, check) for check, count in enumerate(unknowns) if count]
    heapq.heapify(queue)
    pivots: list[tuple[int, int]] = []
    while queue:
        count, _, check = heapq.heappop(queue)
        if count != unknowns[check]:
            continue
        bits = [bit for bit in rows[check] if not known[bit]]
        pivots.append((check, bits[-1]))
        for bit in bits:
            known[bit] = True
            for other in columns[bit]:
                unknowns[other] -= 1
                if unknowns[other]:
                    heapq.heappush(queue, (unknowns[other], len(pivots), other))
    return pivots


def _invert(flips: list[int], candidates: list[int], gap: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Jordan: the first independent `candidates`, and the row sums that isolate them."""
    words = -(-gap // 64)
    places = np.arange(gap)
    operations = np.zeros((gap, words), "<u8")
    operations[places, places // 64] = np.uint64(1) << (places % 64).astype(np.uint64)
    chosen: list[int] = []
    for bit in candidates:
        if (rank := len(chosen)) == gap:
            break
        column = np.frombuffer(flips[bit].to_bytes(8 * words, "little"), "<u8")
        below = _product(operations[rank:], column)
        if not below.any():
            continue
        hit = np.concatenate([_product(operations[:rank], column), below])
        pivot = rank + int(below.argmax())
        hit[pivot] = False
        operations[hit] ^= operations[pivot]
        operations[[rank, pivot]] = operations[[pivot, rank]]
        chosen.append(bit)
    return np.array(chosen, dtype=np.int32), operations[: len(chosen)]


def _product(packed_rows: np.ndarray, packed_column: np.ndarray) -> np.ndarray:
    return np.bitwise_count(np.bitwise_xor.reduce(packed_rows & packed_column, axis=1)) % 2 == 1
