"""The UL-SCH of all UEs in a slot: from payloads to the bits of the QAM symbols.

Coding follows 3GPP TS 38.212 section 6.2, and scrambling, layer mapping and the order of the
resource elements TS 38.211 section 6.3.1. The MCS and the redundancy version are data.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.coding.lifted_decoder import Schedule, make_schedule
from chemp_jax.core.coding.mother import CodeFamily
from chemp_jax.core.coding.rate_matching import matched, sent_places
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.modulation import MixedQam, bits_per_symbol, mixed_qam, modulate
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.mcs import mcs_count
from chemp_jax.core.nr.sequences import scrambling_sequence
from chemp_jax.core.nr.transport import Format, code_blocks, power_table, segmented, stack_formats
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.transmission.slot import Slot


class Grant(NamedTuple):
    """What each UE is to send, (UEs,). It keeps its MCS while it retransmits."""

    mcs: Any
    rv: Any
    new_data: Any


def first_grant(pusch: PUSCH) -> Grant:
    """New data from every UE, at its configured MCS."""
    users = pusch.users
    return Grant(np.array(pusch.mcs, np.int32), np.zeros(users, np.int32), np.ones(users, bool))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UlSch:
    """The tables for some rows of an MCS table. Any mix of those rows runs in one program.

    Attributes:
        formats: one for each row.
        widths: the bits per symbol of each.
        format_of: which of them each MCS takes, or -1.
        schedule: their decoding order.
        powers: of the CRCs.
        scrambling: each UE's sequence.
        layers: of each UE.
        qam: the largest constellation.
        is_mixed: whether there are smaller ones.
        most_blocks: the most code blocks of a transport block.
        most_bits: the largest transport block.
    """

    formats: Format
    widths: Any
    format_of: Any
    schedule: Schedule
    powers: Any
    scrambling: Any
    layers: int = field(metadata={"static": True})
    qam: int = field(metadata={"static": True})
    is_mixed: bool = field(metadata={"static": True})
    most_blocks: int = field(metadata={"static": True})
    most_bits: int = field(metadata={"static": True})

    @property
    def users(self) -> int:
        """How many UEs."""
        return len(self.scrambling)

    @property
    def buffer_shape(self) -> tuple[int, ...]:
        """Of the soft buffers: (UEs, code blocks, columns, width)."""
        return self.users, self.most_blocks, *self.formats.code.index.shape[1:]


def make_ulsch(
    pusch: PUSCH,
    family: CodeFamily,
    decoder: Decoder,
    mcs: Iterable[int] | None = None,
    retransmissions: bool = True,
) -> UlSch:
    """The tables for these rows of the MCS table, by default those of `pusch`.

    Without `retransmissions` every redundancy version counts as 0, and the soft buffers end where
    that does, which is faster.
    """
    indices = sorted(set(pusch.mcs if mcs is None else mcs))
    kind = decoder.row_order if decoder.schedule == "layered" else "natural"
    cuts, mothers, orders, elements = [], [], [], pusch.grid.data_elements
    for index in indices:
        cut, mother = segmented(pusch.tbs(index), pusch.scheme(index).rate, family)
        longest = pusch.coded_bits(index) // elements * -(-elements // cut.blocks)
        mother = mother if retransmissions else mother.cut_to(longest)
        cuts.append(cut)
        mothers.append(mother)
        orders.append(mother.decoding_order(kind, longest))
    sizes = [pusch.scheme(index).qam for index in indices]
    format_of = np.full(mcs_count(pusch.mcs_table), -1, np.int32)
    format_of[indices] = np.arange(len(indices))
    length = max(map(pusch.coded_bits, indices))
    return UlSch(
        stack_formats(cuts, mothers),
        np.array([bits_per_symbol(size) for size in sizes], np.int32),
        format_of,
        make_schedule(mothers, orders),
        power_table(cuts),
        np.stack([scrambling_sequence(rnti, pusch.scrambling_id, length) for rnti in pusch.rntis]),
        pusch.layers,
        max(sizes),
        min(sizes) < max(sizes),
        max(cut.blocks for cut in cuts),
        max(cut.tbs for cut in cuts),
    )


def cautions(pusch: PUSCH, family: CodeFamily) -> list[str]:
    """A warning for each MCS at which a first transmission cannot decode at any SNR."""
    found, elements = [], pusch.grid.data_elements
    for index in sorted(set(pusch.mcs)):
        cut, mother = segmented(pusch.tbs(index), pusch.scheme(index).rate, family)
        shortest = pusch.coded_bits(index) // elements * (elements // cut.blocks)
        if mother.rate_matched(shortest).unrecoverable:
            found.append(
                f"at MCS {index} this allocation sends too few parity bits to recover the "
                "punctured ones, so a first transmission fails at any SNR; lower --mcs, or "
                "raise --prbs"
            )
    return found


class Granted(NamedTuple):
    """A grant, worked out for one slot. Slot arrays are (blocks, bits per symbol, uses, streams).

    Attributes:
        number: which of the tables' formats each UE uses, or -1 if they lack its MCS.
        formats: those formats.
        places: the flat place in the soft buffers of each bit of the slot; past their end if none.
        flipped: whether scrambling inverts that bit.
        mixed: each stream's constellation, if they can differ.
    """

    number: Array
    formats: Format
    places: Array
    flipped: Array
    mixed: MixedQam | None


def granted(ulsch: UlSch, grant: Grant, slot: Slot) -> Granted:
    """Which bit of which code block goes where. `ulsch` must hold JAX arrays."""
    number = ulsch.format_of.at[grant.mcs].get(mode="fill", fill_value=-1)
    formats, widths = jax.tree.map(lambda table: table[number], (ulsch.formats, ulsch.widths))
    layers, size = ulsch.layers, int(np.prod(ulsch.buffer_shape[1:]))
    # Symbols go to the layers in turn, then up the subcarriers, then on in time.
    carries = slot.grid.data_mask[list(slot.grid.data_symbols)]
    element = slot.to_blocks(carries.cumsum(dtype=np.int32).reshape(carries.shape) - 1)
    layer = np.arange(layers, dtype=np.int32)
    symbol = jnp.asarray(np.maximum(element, 0)[:, None, :, None] * layers + layer)
    plane = np.arange(bits_per_symbol(ulsch.qam), dtype=np.int32).reshape(1, -1, 1, 1)

    def one_ue(ue: tuple[Any, ...]) -> tuple[Array, Array]:
        index, form, width, rv, sequence = ue
        elements, blocks = slot.grid.data_elements, form.segments.blocks
        places = sent_places(form.code, rv, blocks, elements, layers, symbol, jnp.asarray(plane))
        sent = slot.data_mask[:, None, :, None] & (plane < width)
        flipped = sequence.at[symbol * width + plane].get(mode="clip")
        return jnp.where(sent, index * size + places, ulsch.users * size), sent & flipped

    ues = jnp.arange(ulsch.users), formats, widths, jnp.asarray(grant.rv), ulsch.scrambling
    places, flipped = (
        computed_once(jnp.moveaxis(each, 0, -2).reshape(*each.shape[1:-1], -1))
        for each in jax.lax.map(one_ue, ues)
    )
    mixed = mixed_qam(jnp.repeat(widths, layers), ulsch.qam) if ulsch.is_mixed else None
    return Granted(number, formats, places, flipped, mixed)


def data_symbols(ulsch: UlSch, given: Granted, payload: Array) -> Array:
    """Payloads (UEs, bits) to symbols (blocks, uses, streams) with the energy of `ulsch.qam`."""
    codewords = jax.lax.map(
        lambda ue: code_blocks(ue[0], ulsch.powers, ue[1], ulsch.most_blocks),
        (given.formats, payload),
    )
    bits = computed_once(matched(codewords, given.places, False) ^ given.flipped)
    return modulate(jnp.moveaxis(bits, 1, 0), given.mixed)
