"""Rate matching, and rate recovery into a soft buffer: 3GPP TS 38.212, sections 5.4.2 and 5.5.

One table says which bit of the code blocks each sent bit is. The transmitter and the priors read
through it, and the receiver adds its LLRs through it.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.coding.lifted import LiftedCode
from chemp_jax.core.numerics.xla import computed_once


def sent_places(
    code: LiftedCode,
    rv: Any,
    blocks: Any,
    elements: Any,
    layers: Any,
    symbol: Array,
    plane: Array,
) -> Array:
    """The flat place, in (code blocks, columns, width), of bit `plane` of each QAM symbol.

    The code blocks follow each other and share the resource `elements`, the later ones taking one
    more if those do not divide. Bit interleaving gives plane p the p-th part of a block's bits.
    """
    short = elements // blocks * layers
    shorter_blocks = blocks - elements % blocks
    is_long = symbol >= shorter_blocks * short
    length = short + is_long * layers
    block, within = jnp.divmod(symbol + is_long * shorter_blocks * layers, length)
    turn = (code.starts[rv] + plane * length + within) % code.buffer_length
    return block * code.index.size + code.buffer[turn]


def matched(values: Array, places: Array, absent: Any = 0) -> Array:
    """The code blocks' bits or LLRs as they are sent. A place past their end gives `absent`."""
    # XLA's lookup is several times faster on its own, between flat arrays.
    flat, known = computed_once((values.ravel(), jnp.minimum(places, values.size - 1).ravel()))
    found = flat.at[known].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return jnp.where(places < values.size, computed_once(found).reshape(places.shape), absent)


def recovered(soft: Array, places: Array, llr: Array) -> Array:
    """The soft buffer with these LLRs added, each repeat of a bit too."""
    flat = soft.ravel().at[places.ravel()]
    return flat.add(llr.ravel(), mode="drop", wrap_negative_indices=False).reshape(soft.shape)


def cleared(soft: Array, new_data: Array) -> Array:
    """New data empties the whole of a UE's buffer, and not only what it will reach."""
    return jnp.where(new_data.reshape(-1, *[1] * (soft.ndim - 1)), 0, soft)
