"""A code's tables for one kind of frame: its encoder, its graph, and where its bits are sent."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from chemp_jax.core.coding.interleaver import (
    Interleaver,
    as_symbols,
    lay_out,
    make_interleaver,
    shuffled,
)
from chemp_jax.core.coding.nr_code import bit_order, mapping_name
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder, code_graph
from chemp_jax.core.ldpc.encoder import encode, make_encoder
from chemp_jax.core.ldpc.graph import Graph, rows
from chemp_jax.core.modulation import CERTAIN_LLR
from chemp_jax.core.numerics.noise import draw_bits
from chemp_jax.core.transmission.slot import Slot


class Coding(NamedTuple):
    """The interleaver's rows are in graph order."""

    encoder: Any
    graph: Graph
    interleaver: Interleaver

    def to_slots(self, data: Array) -> Array:
        """Information bits (k, batch) to the frame's bits."""
        return self.interleaver.to_slots(rows(encode(self.encoder, data), self.graph.order))

    def random_frame(self, key: Array) -> tuple[Array, Array]:
        """Random information bits, and the frame's bits that carry them."""
        batch = self.interleaver.codeword_sources.shape[1]
        data = draw_bits(key, (len(self.encoder.information), batch))
        return data, self.to_slots(data)


def block_coding(
    code: Code, decoder: Decoder, block_shape: tuple[int, int, int], stagger: bool
) -> Coding:
    """One codeword per user, over flat blocks of this shape."""
    graph = code_graph(code, decoder)
    mapped = bit_order(code, block_shape[0], ofdm=False) is not None
    interleaver = make_interleaver(graph.place[code.sent], code.n, block_shape, stagger, mapped)
    return Coding(make_encoder(code), graph, interleaver)


def slot_coding(code: Code, decoder: Decoder, slot: Slot, width: int, users: int) -> Coding:
    """Every user's codewords in one slot."""
    graph = code_graph(code, decoder)
    interleaver = slot_interleaver(code, graph.place, slot, width, users)
    return Coding(make_encoder(code), graph, interleaver)


def slot_interleaver(code: Code, place: Any, slot: Slot, width: int, users: int) -> Interleaver:
    """As many codewords as fit, one after another, subcarriers first. `place` gives each bit's row.

    `nr` under the standard's mapping is sent as the standard sends it. Any other code is shuffled
    and staggered, as on a flat link. What is left of the slot sends zeros, which are known.
    """
    room = slot.grid.data_elements * width
    if len(code.sent) > room:
        raise InputError(
            f"{code.name} sends {len(code.sent)} bits and a slot holds {room} for each user; "
            "lower --length, or raise --subcarriers or --qam"
        )
    order = bit_order(code, width, ofdm=True)
    sent = place[code.sent if order is None else order]
    standard = mapping_name(code, width, ofdm=True) == "standard"
    if standard:
        stream = as_symbols(sent, code.n, width)
    else:
        stream = shuffled(sent, code.n, width, keep_levels=order is not None)
    turns = np.arange(slot.grid.data_elements).reshape(-1, slot.grid.subcarriers)
    interleaver = lay_out(stream, code.n, slot.to_blocks(turns), users, stagger=not standard)
    empty = (interleaver.slot_sources >= interleaver.codeword_sources.size).any()
    return interleaver._replace(empty_prior=np.float32(CERTAIN_LLR) if empty else None)
