"""A binary linear code, given by its parity-check matrix."""

import hashlib
import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.ldpc.choices import MAX_LENGTH
from chemp_jax.core.ldpc.circulants import Circulants, require_size
from chemp_jax.core.ldpc.elimination import Elimination, eliminate
from chemp_jax.core.ldpc.profile import Profile


@dataclass(frozen=True, eq=False)
class Code:
    """A parity-check matrix, and how its bits are sent.

    Attributes:
        matrix: the checks by the bits, (m, n). Anything SciPy can make sparse; kept as CSR.
        punctured: the positions of the bits that are not sent.
        name: a label for tables and plots.
        circulants: the matrix as a base graph and its lifting, where that is known.
        repeated: how many more bits are sent, by starting again from the first.
        mapping: the positions in the order sent, repeats allowed; each run of bits-per-symbol
            entries is one QAM symbol. It settles `punctured` and `repeated`. Without it the link
            chooses the order.
    """

    matrix: Any
    punctured: tuple[int, ...] = ()
    name: str = "code"
    _: KW_ONLY
    circulants: Circulants | None = None
    repeated: int = 0
    mapping: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", _binary_csr(self.matrix))
        for position in self.punctured:
            require_count("a punctured position", position, 0, self.n - 1)
        object.__setattr__(self, "punctured", tuple(sorted(set(map(int, self.punctured)))))
        if len(self.punctured) == self.n:
            raise InputError("every bit is punctured; send at least one")
        require_count("repeated", self.repeated, 0, MAX_LENGTH)
        if self.mapping is not None:
            self._adopt_mapping()
        if self.circulants is not None and not self.circulants.expands_to(self.matrix):
            raise InputError("the circulants describe another matrix; correct or drop them")

    def _adopt_mapping(self) -> None:
        order = np.asarray(self.mapping)
        if order.ndim != 1 or order.dtype.kind not in "iu" or not 0 < len(order) <= MAX_LENGTH:
            raise InputError(f"a mapping must list 1 to {MAX_LENGTH} whole numbers")
        if len(outside := order[(order < 0) | (order >= self.n)]):
            raise InputError(f"the mapping has position {outside[0]}; use 0 to {self.n - 1}")
        unsent = tuple(np.setdiff1d(np.arange(self.n), order).tolist())
        repeated = len(order) + len(unsent) - self.n
        if self.punctured not in ((), unsent) or self.repeated not in (0, repeated):
            raise InputError(
                "the mapping disagrees with the punctured or repeated bits; "
                "list every bit that is sent, and no other"
            )
        object.__setattr__(self, "mapping", tuple(order.tolist()))
        object.__setattr__(self, "punctured", unsent)
        object.__setattr__(self, "repeated", repeated)

    @property
    def n(self) -> int:
        """The bits in a codeword, punctured ones included."""
        return self.matrix.shape[1]

    @property
    def m(self) -> int:
        """Checks, redundant ones included."""
        return self.matrix.shape[0]

    @property
    def sent(self) -> np.ndarray:
        """The positions of the bits that are sent, in order, each as often as it is sent."""
        return self.circular_order if self.mapping is None else np.array(self.mapping)

    @property
    def circular_order(self) -> np.ndarray:
        """`sent` as it is without a mapping: ascending, and round again for the repeats."""
        once = np.setdiff1d(np.arange(self.n), self.punctured)
        return np.resize(once, len(once) + self.repeated)

    @property
    def edges(self) -> int:
        """Ones in the matrix."""
        return int(self.matrix.nnz)

    @cached_property
    def elimination(self) -> Elimination:
        """How the parity bits follow from the information bits."""
        return eliminate(self.matrix)

    @property
    def k(self) -> int:
        """Information bits, n - rank."""
        return len(self.elimination.information)

    @property
    def rank(self) -> int:
        """Independent checks, over GF(2)."""
        return self.n - self.k

    @property
    def rate(self) -> float:
        """Information bits per bit sent."""
        return self.k / (self.n - len(self.punctured) + self.repeated)

    @property
    def unrecoverable(self) -> int:
        """How many information bits belief propagation never finds, even without noise.

        A check gives a punctured bit only once all its other bits are known.
        """
        erased = np.zeros(self.n, np.int32)
        erased[list(self.punctured)] = 1
        while (found := erased * (self.matrix.T @ (self.matrix @ erased == 1).astype(int))).any():
            erased[found > 0] = 0
        return int(erased[self.elimination.information].sum()) if erased.any() else 0

    @property
    def degree_fractions(self) -> tuple[dict[int, float], dict[int, float]]:
        """Degree to fraction of nodes, for the variables and for the checks."""
        variable = np.bincount(self.matrix.indices, minlength=self.n)
        return _fractions(variable), _fractions(np.diff(self.matrix.indptr))

    @property
    def profile(self) -> Profile:
        """The ensemble that the matrix belongs to. It knows nothing of puncturing or rank."""
        return Profile(*self.degree_fractions)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the matrix and of how it is sent."""
        digest = hashlib.sha256()
        for part in (self.matrix.shape, self.matrix.indptr, self.matrix.indices, self.punctured):
            digest.update(np.asarray(part, dtype="<i8").tobytes())
        if self.repeated or self.mapping is not None:
            # No position is negative, so this cannot be taken for more punctured bits.
            digest.update(np.array([-1, self.repeated, *(self.mapping or ())], "<i8").tobytes())
        return digest.hexdigest()[:24]


def _fractions(degrees: np.ndarray) -> dict[int, float]:
    values, counts = np.unique(degrees, return_counts=True)
    return dict(zip(values.tolist(), (counts / len(degrees)).tolist(), strict=True))


def _binary_csr(matrix: Any) -> Any:
    try:
        entries = sparse.coo_array(matrix)
        checks, bits = entries.shape
    except (TypeError, ValueError) as error:
        raise InputError("a parity-check matrix must be a 2-D array of 0 and 1") from error
    require_size(checks, bits, int(np.count_nonzero(entries.data)))
    if not np.isin(entries.data, (0, 1)).all():
        raise InputError("the matrix has entries other than 0 and 1; only binary codes are handled")
    ones = entries.data != 0
    if not ones.any():
        raise InputError("the matrix is all zero; give at least one check")
    positions = entries.row[ones].astype(np.int32), entries.col[ones].astype(np.int32)
    binary = sparse.csr_array((np.ones(ones.sum(), np.uint8), positions), shape=entries.shape)
    if binary.nnz != ones.sum():
        raise InputError("the matrix lists an entry twice; give each 1 once")
    binary.sort_indices()
    return binary


def blocks_of(code: Code) -> Circulants:
    """The circulants that a code carries, or else those found in its matrix."""
    return code.circulants or find_circulants(code)


def find_circulants(code: Code) -> Circulants:
    """The largest blocks that describe the matrix and its puncturing. Size 1 always does."""
    common = math.gcd(code.m, code.n, code.edges, len(code.punctured))
    for size in range(common, 0, -1):
        if common % size:
            continue
        ones, shape = code.matrix[::size].tocoo(), (code.m // size, code.n // size)
        blocks = Circulants(shape, size, ones.row, *np.divmod(ones.col, size))
        if size == 1 or _describes(blocks, code):
            break
    return blocks


def _describes(blocks: Circulants, code: Code) -> bool:
    occupied = set(zip(blocks.rows.tolist(), blocks.columns.tolist(), strict=True))
    punctured = {position // blocks.size for position in code.punctured}
    return (
        len(occupied) * blocks.size == len(blocks.shifts) * blocks.size == code.edges
        and len(punctured) * blocks.size == len(code.punctured)
        and blocks.expands_to(code.matrix)
    )
