"""A binary linear code, given by its parity-check matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Code:
    """A parity-check matrix, and which of its bits are not sent.

    Attributes:
        matrix: the checks by the bits, (m, n). Anything SciPy can make sparse; kept as CSR.
        punctured: the positions of the bits that are not sent.
        name: a label for tables and plots.
    """

    matrix: Any
    punctured: tuple[int, ...] = ()
    name: str = "code"

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", sparse.csr_array(self.matrix, dtype=np.uint8))

    @property
    def n(self) -> int:
        """Bits in a codeword, punctured ones included."""
        return self.matrix.shape[1]

    @property
    def m(self) -> int:
        """Checks, redundant ones included."""
        return self.matrix.shape[0]

    @property
    def sent(self) -> np.ndarray:
        """The positions of the bits that are sent, in order."""
        return np.setdiff1d(np.arange(self.n), self.punctured)
