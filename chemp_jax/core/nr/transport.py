"""From a transport block to its code blocks and back: 3GPP TS 38.212, sections 6.2.1 to 6.2.4."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.coding.crc import (
    CRC16,
    CRC24A,
    CRC24B,
    CRCS,
    crc_powers,
    crc_weights,
    remainder,
    with_crc,
)
from chemp_jax.core.coding.lifted import LiftedCode, encode_block, lifted_codes, stacked
from chemp_jax.core.coding.mother import CodeFamily, MotherCode

_LONGEST_WITH_CRC16 = 3824


class Segments(NamedTuple):
    """How a transport block is cut up. A single code block has only the transport block's CRC.

    Attributes:
        tbs: the payload in bits.
        blocks: C, the code blocks.
        carried: the bits of the transport block and its CRC that each carries.
        information: K', the same with its own CRC.
        total: the payload with its CRC. The standard's sizes fill its code blocks exactly; under
            another family zeros pad the last.
        transport_crc: an index into CRCS.
        block_crc: likewise, for the check that ends each code block.
    """

    tbs: Any
    blocks: Any
    carried: Any
    information: Any
    total: Any
    transport_crc: Any
    block_crc: Any


def segmented(tbs: int, rate: float, family: CodeFamily) -> tuple[Segments, MotherCode]:
    """How it is cut (sections 6.2.1 and 5.2.2), and the code for its blocks."""
    crc = CRC24A if tbs > _LONGEST_WITH_CRC16 else CRC16
    total, most = tbs + crc.length, family.most_information(tbs, rate)
    block_crc, added = (crc, 0) if total <= most else (CRC24B, CRC24B.length)
    blocks = -(-total // (most - added))
    carried = -(-total // blocks)
    cut = Segments(tbs, blocks, carried, carried + added, total, *map(CRCS.index, (crc, block_crc)))
    return cut, family.mother(tbs, rate, cut.information)


class Format(NamedTuple):
    """How one transport block is coded, or several such stacked on axis 0."""

    segments: Segments
    code: LiftedCode


def stack_formats(cuts: Sequence[Segments], mothers: Sequence[MotherCode]) -> Format:
    """The tables of transport blocks that are cut and coded so."""
    return Format(stacked(cuts), lifted_codes(mothers))


def power_table(cuts: Sequence[Segments]) -> np.ndarray:
    """`crc_powers` of each of CRCS, as far as these transport blocks need them."""
    longest = max(cut.blocks * cut.information for cut in cuts)
    return np.stack([crc_powers(crc, longest) for crc in CRCS])


def block_weights(form: Format, powers: Array) -> Array:
    """The CRC weight of each place of a code block."""
    cut = form.segments
    return crc_weights(powers[cut.block_crc], form.code.index, cut.information)


def _transport_weights(cut: Segments, powers: Array) -> Array:
    index = jnp.arange(powers.shape[1])
    return crc_weights(powers[cut.transport_crc], index, cut.total)


def code_blocks(form: Format, powers: Array, payload: Array, most_blocks: int) -> Array:
    """The codewords (most_blocks, columns, width). Payload bits past `tbs` are ignored."""
    cut, index = form.segments, form.code.index
    bits = jnp.pad(payload, (0, powers.shape[1] - len(payload)))
    bits = with_crc(bits, _transport_weights(cut, powers), jnp.arange(len(bits)) >= cut.tbs)
    weights = block_weights(form, powers)

    def encoded(block: Array) -> Array:
        own = bits.at[block * cut.carried + index].get(mode="clip")
        return encode_block(form.code, with_crc(own, weights, index >= cut.carried))

    def if_used(block: Array) -> Array:
        return jax.lax.cond(
            block < cut.blocks, encoded, lambda _: jnp.zeros_like(index, bool), block
        )

    return jax.lax.map(if_used, jnp.arange(most_blocks))


def joined(form: Format, blocks: Array, length: int) -> Array:
    """The transport block's first `length` bits or LLRs, from (code blocks, columns, width)."""
    block, within = jnp.divmod(jnp.arange(length), form.segments.carried)
    return blocks.at[block, *jnp.divmod(within, form.code.size)].get(mode="clip")


def transport_crc_holds(form: Format, powers: Array, blocks: Array) -> Array:
    """Whether the decided code blocks make a transport block whose CRC holds."""
    bits = joined(form, blocks, powers.shape[1])
    return remainder(bits, _transport_weights(form.segments, powers)) == 0
