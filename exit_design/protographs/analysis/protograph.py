"""A quasi-cyclic code as the analysis sees it: its base graph, and how each column is sent."""

from dataclasses import dataclass, replace

import numpy as np

from chemp_jax.core.coding.nr_code import bit_order
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code, blocks_of
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.ldpc.graph import layer_size
from chemp_jax.core.ldpc.row_order import code_row_order
from chemp_jax.core.modulation import bits_per_symbol

MAX_EDGES = 2000


@dataclass(frozen=True, eq=False)
class Protograph:
    """Edges, of which parallel ones share their ends, and the kinds of bit in each column.

    Attributes:
        rows, columns: each edge's check and variable.
        copies: how often a bit of each kind is sent on each level, and last on a random level,
            (kinds, levels + 1). A punctured bit has none.
        shares: of each kind in each column, (columns, kinds). The rest of a column is known.
        counted: each column's share of the bits whose errors count.
    """

    rows: np.ndarray
    columns: np.ndarray
    copies: np.ndarray
    shares: np.ndarray
    counted: np.ndarray

    @classmethod
    def of(
        cls, code: Code, qam: int, ofdm: bool = False, decoder: Decoder | None = None
    ) -> "Protograph":
        """A code's protograph, under the mapping that such a link gives it.

        Its information bits count.
        """
        blocks, width = blocks_of(code), bits_per_symbol(qam)
        levels, order = width // 2, bit_order(code, width, ofdm)
        places = np.arange(len(code.sent))
        level = np.full_like(places, levels) if order is None else places % width // 2
        per_bit = np.zeros((blocks.shape[1] * blocks.size, levels + 1), int)
        np.add.at(per_bit, (blocks.kept_columns[code.sent if order is None else order], level), 1)
        # A parity bit that the matrix leaves out with its check acts as if it were punctured.
        unknown = np.delete(np.arange(len(per_bit)), blocks.fillers)
        copies, kinds = np.unique(per_bit[unknown], axis=0, return_inverse=True)
        shares = np.zeros((blocks.shape[1], len(copies)))
        np.add.at(shares, (unknown // blocks.size, kinds.ravel()), 1 / blocks.size)
        data = blocks.kept_columns[code.elimination.information] // blocks.size
        counted = np.bincount(data, minlength=len(shares)) / len(data)
        graph = cls(blocks.rows, blocks.columns, copies, shares, counted)
        if decoder is None or decoder.schedule == "flooding":
            return graph
        if layer_size(code) is None:
            raise InputError(
                f"{code.name} has parallel edges, so its block rows are not layers that the "
                "analysis could follow; use --schedule flooding, or simulate it with ber"
            )
        return graph.in_order(code_row_order(decoder.row_order, code, blocks.size))

    def in_order(self, order: np.ndarray) -> "Protograph":
        """The protograph with its rows in this order, and its edges sorted by row."""
        rows = np.argsort(np.r_[order, len(order) : self.rows.max() + 1])[self.rows]
        edges = np.argsort(rows, kind="stable")
        return replace(self, rows=rows[edges], columns=self.columns[edges])

    @property
    def leaf_edges(self) -> np.ndarray:
        """Which edges end on a bit of degree 1."""
        return np.bincount(self.columns)[self.columns] == 1

    @property
    def inner_edges(self) -> np.ndarray:
        """Which edges belong to a check that has no such bit."""
        return ~np.isin(self.rows, self.rows[self.leaf_edges])


def has_protograph(code: Code) -> bool:
    """Whether the code is a lifting of a base graph that is small enough to analyse."""
    blocks = blocks_of(code)
    return blocks.size > 1 and len(blocks.shifts) <= MAX_EDGES and code.k > 0
