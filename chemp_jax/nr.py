"""Standard 5G NR PUSCH on the frequency-domain grid: a transmitter, and our receivers."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.catalog.standards import nr_family
from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.choices import QAM_ORDERS
from chemp_jax.core.coding.rate_matching import matched, sent_places
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.modulation import bits_per_symbol, symbol_energy
from chemp_jax.core.nr.config import MAX_LAYERS, PUSCH
from chemp_jax.core.nr.recorded import PuschReception, allocation_in, model_for, slot_receiver
from chemp_jax.core.nr.transport import Format, code_blocks, power_table, segmented, stack_formats
from chemp_jax.core.nr.ulsch import Grant, UlSch, data_symbols, first_grant, granted, make_ulsch
from chemp_jax.core.numerics.xla import chunk_compiler_options, in_float32, is_fixed
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.receiver.presets import PRESETS
from chemp_jax.core.receiver.recorded_slot import (
    RECORDED_COVARIANCES,
    built,
    in_range,
    is_traced,
    recorded_system,
    soft_detector,
)
from chemp_jax.core.transmission.slot import Slot
from chemp_jax.core.type_checks import type_checked

__all__ = ["PUSCH", "encode_transport_block", "receive", "transmit"]

# 275 PRBs of four layers of 256-QAM hold fewer.
_MAX_BITS = 2**21
_CSI_KINDS = ("ls", "lmmse", "estimated", "joint")
_LARGEST_SEGMENT, _TRANSPORT_CRC_BITS = 8424, 24


@type_checked
@in_float32()
def encode_transport_block(
    bits: ArrayLike, *, coded_bits: int, qam: int, rate: float, layers: int = 1, rv: int = 0
) -> Array:
    """The UL-SCH's output before scrambling, as `coded_bits` booleans (TS 38.212, section 6.2).

    Args:
        bits: the transport block, without its CRC.
        coded_bits: G, the bits that the allocation holds on all layers.
        qam: the constellation's size: 4, 16, 64 or 256.
        rate: the MCS's code rate, from 0 to 1, which selects the base graph.
        layers: of this UE.
        rv: the redundancy version.
    """
    require_choice("qam", qam, QAM_ORDERS)
    require_count("layers", layers, 1, MAX_LAYERS)
    require_count("rv", rv, 0, 3)
    require_count("coded_bits", coded_bits, 1, _MAX_BITS)
    if rate is None or not 0 < rate < 1:
        raise InputError(f"rate must lie between 0 and 1, like 490 / 1024, not {rate!r}")
    payload, width = _as_bits(bits, "bits"), bits_per_symbol(qam)
    if payload.ndim != 1 or not 0 < len(payload) <= _MAX_BITS:
        raise InputError(f"bits has shape {payload.shape}; give one block of 1 to {_MAX_BITS} bits")
    cut, mother = segmented(len(payload), rate, nr_family())
    if cut.blocks * cut.carried != cut.total:
        raise InputError(
            f"{cut.tbs} bits and their CRC do not split into {cut.blocks} equal code blocks; "
            "use a transport block size of the standard"
        )
    elements, spare = divmod(coded_bits, width * layers)
    if spare or elements < cut.blocks:
        raise InputError(
            f"coded_bits must be a multiple of {width * layers}, the bits of one resource element, "
            f"with at least one element for each of the {cut.blocks} code blocks"
        )
    # Tables padded to those of a larger block let most sizes share a compilation.
    most_blocks = _power_of_8(max(cut.blocks, 2))
    larger_tbs = most_blocks * _LARGEST_SEGMENT - _TRANSPORT_CRC_BITS
    larger, larger_code = segmented(larger_tbs, 0.5, nr_family())
    form = jax.tree.map(lambda table: table[0], stack_formats([cut, larger], [mother, larger_code]))
    symbol, plane = np.divmod(np.arange(_power_of_8(max(coded_bits, 2**15)), dtype="i4"), width)
    padding = jnp.pad if is_traced(payload) else np.pad
    padded = padding(payload, (0, larger.tbs - len(payload)))
    sent = _encode(form, power_table([larger]), padded, rv, elements, layers, symbol, plane)
    return sent[:coded_bits] if is_traced(sent) else jax.device_put(np.asarray(sent)[:coded_bits])


def _power_of_8(least: int) -> int:
    return 1 << -(-(least - 1).bit_length() // 3) * 3


@jax.jit
def _encode(form: Format, powers: Array, payload: Array, rv: Any, *layout: Any) -> Array:
    codewords = code_blocks(form, powers, payload, -(-len(payload) // _LARGEST_SEGMENT))
    return matched(codewords, sent_places(form.code, rv, form.segments.blocks, *layout), False)


@type_checked
@in_float32()
def transmit(pusch: PUSCH, bits: Any, *, rv: Any = 0) -> Array:
    """What each layer sends on the allocation: complex (symbols, subcarriers, layers of all UEs).

    Data symbols have unit mean energy, and the DMRS has the standard's power boost.

    Args:
        pusch: the configuration.
        bits: a transport block of `pusch.block_sizes` for each UE: a list, or an array
            (UEs, bits) padded with zeros to the longest.
        rv: the redundancy version, for all UEs or for each.
    """
    _require_pusch(pusch)
    run = built(_transmitter, _in_slot_0(pusch))
    return run(_payloads(pusch, bits), _dmrs(pusch), _grant(pusch, rv, True))


@lru_cache(maxsize=4)
def _transmitter(pusch: PUSCH) -> Callable[..., Array]:
    grid = pusch.grid
    slot = Slot(grid, len(grid.data_symbols))

    @jax.jit
    def run(ulsch: UlSch, payload: Array, pilots: Array, grant: Grant) -> Array:
        symbols = slot.on_data(data_symbols(ulsch, granted(ulsch, grant, slot), payload))
        sent = jnp.zeros((grid.symbols, grid.subcarriers, pusch.streams), jnp.complex64)
        data = slot.to_grid(symbols) * symbol_energy(ulsch.qam) ** -0.5
        sent = sent.at[np.array(grid.data_symbols)].set(data)
        return sent.at[np.array(grid.pilot_symbols)].add(pilots)

    return partial(run, jax.device_put(make_ulsch(pusch, nr_family(), Decoder())))


@type_checked
@in_float32()
def receive(
    pusch: PUSCH,
    received: ArrayLike,
    *,
    receiver: str | Receiver = "turbo",
    statistics: ChannelModel | None = None,
    moving: bool | None = None,
    rv: Any = 0,
    soft: ArrayLike | None = None,
    new_data: Any = False,
    csi: str | None = None,
    covariance: str | None = None,
    detector: str | Detector | None = None,
) -> PuschReception:
    """Estimate, detect and decode one slot, told nothing of the noise. Arrays may be traced.

    Args:
        pusch: the configuration.
        received: complex (symbols, subcarriers, antennas), at any scale: the allocation, or the
            whole slot, or the whole carrier from common resource block 0.
        receiver: "basic", "irc" or "turbo", or a `Receiver` for the rounds and decoder of "turbo".
        statistics: a model, or a file of other drops, that the channel is like.
        moving: without `statistics`, whether the channel changes within the slot. By default it
            does if the DMRS has additional positions.
        rv: the redundancy version, for all UEs or for each.
        soft: for a retransmission, the `soft` of the last reception of these transport blocks.
        new_data: with `soft`, which UEs send a new transport block.
        csi: in place of the preset's: "ls", "lmmse", "estimated" or "joint".
        covariance: likewise: "white", "pilots" or "joint".
        detector: likewise: a name, or any function (observation, prior) -> llr.
    """
    _require_pusch(pusch)
    if np.ndim(received) != 3 or 0 in np.shape(received):
        raise InputError(
            f"received has shape {np.shape(received)}; "
            "it must be one slot, (symbols, subcarriers, antennas)"
        )
    symbols, subcarriers, antennas = np.shape(received)
    allocation = allocation_in(pusch, symbols, subcarriers)
    grid: Any = received if is_traced(received) else np.asarray(received)
    grid = in_range(grid[allocation], None)[0]
    *stages, weighted = _stages(receiver, csi, covariance, detector)
    plain = replace(weighted, weights=None)
    # XLA's options for speed are allowed only outside any trace, and a user's stage may hold one.
    tuned = not is_traced(grid, rv, soft, new_data, weighted) and is_fixed(stages[-1])
    run = built(_receiver, _in_slot_0(pusch), antennas, statistics, moving, *stages, plain, tuned)
    shape = run.args[1].buffer_shape
    if soft is not None and np.shape(soft) != shape:
        raise InputError(
            f"soft has shape {np.shape(soft)}, not {shape}; a retransmission keeps its allocation "
            "and MCS, and takes the last reception's soft"
        )
    with jax.core.eval_context() if tuned else nullcontext():
        buffers = None if soft is None else jnp.asarray(soft, "f4")
        return run(grid, _dmrs(pusch), _grant(pusch, rv, new_data), buffers, weighted)


def _stages(
    receiver: str | Receiver, csi: str | None, covariance: str | None, detector: Any
) -> tuple[str, str, Detector, Receiver]:
    name = "turbo" if isinstance(receiver, Receiver) else receiver
    require_choice("receiver", name, tuple(PRESETS))
    preset = PRESETS[name]
    if not isinstance(receiver, Receiver):
        decoder = Decoder(preset.iterations, preset.check_rule, preset.schedule)
        rounds = preset.detector_steps, preset.decoder_steps, preset.detect_once
        receiver = Receiver(decoder, *rounds)
    csi, covariance = csi or preset.csi, covariance or preset.covariance
    require_choice("csi", csi, _CSI_KINDS)
    require_choice("covariance", covariance, RECORDED_COVARIANCES)
    return csi, covariance, soft_detector(detector or preset.detector), receiver


@lru_cache(maxsize=4)
def _receiver(
    pusch: PUSCH,
    antennas: int,
    statistics: ChannelModel | None,
    moving: bool | None,
    csi: str,
    covariance: str,
    detector: Detector,
    receiver: Receiver,
    tuned: bool,
) -> Any:
    model = model_for(pusch, antennas, statistics, moving)
    system = recorded_system(model, pusch.qam, csi, covariance)
    ulsch = make_ulsch(pusch, nr_family(), receiver.decoder)
    run = slot_receiver(system, ulsch, detector, receiver)
    options = chunk_compiler_options() if tuned else None
    return partial(jax.jit(run.func, compiler_options=options), *run.args)


def _require_pusch(pusch: Any) -> None:
    if not isinstance(pusch, PUSCH):
        raise InputError(f"the first argument must be a PUSCH, not a {type(pusch).__name__}")


def _in_slot_0(pusch: PUSCH) -> PUSCH:
    """The configuration with slot number 0.

    Only the DMRS depends on that number, and it is an argument, so all slots share a program.
    """
    return replace(pusch, slot_number=0)


def _dmrs(pusch: PUSCH) -> np.ndarray:
    return pusch.grid.pilots.values(pusch.grid, pusch.streams)


def _as_bits(bits: Any, name: str) -> Any:
    if is_traced(bits):
        return jnp.asarray(bits, bool)
    if not np.isin(values := np.asarray(bits), (0, 1)).all():
        raise InputError(f"{name} must hold only 0 and 1")
    return values.astype(bool)


def _payloads(pusch: PUSCH, bits: Any) -> Any:
    sizes, longest = pusch.block_sizes, max(pusch.block_sizes)
    if not isinstance(bits, list | tuple) and np.shape(bits) == (len(sizes), longest):
        return _as_bits(bits, "bits")
    blocks = list(bits) if isinstance(bits, list | tuple) or np.ndim(bits) else []
    blocks = [bits] if blocks and not np.ndim(blocks[0]) else blocks
    shapes = [np.shape(block) for block in blocks]
    if len(shapes) != len(sizes) or any(
        shape not in ((size,), (longest,)) for shape, size in zip(shapes, sizes, strict=True)
    ):
        raise InputError(
            f"bits must hold a transport block for each UE, of sizes {list(sizes)}; "
            f"give a list of those, or an array ({len(sizes)}, {longest}) padded with zeros"
        )
    return jnp.stack([jnp.pad(_as_bits(b, "bits"), (0, longest - len(b))) for b in blocks])


def _grant(pusch: PUSCH, rv: Any, new_data: Any) -> Grant:
    if {np.shape(rv), np.shape(new_data)} - {(), (pusch.users,)}:
        raise InputError(f"rv and new_data are one value, or one for each of {pusch.users} UEs")
    for value in () if is_traced(rv) else np.ravel(rv).tolist():
        require_count("rv", value, 0, 3)
    each = partial(jnp.broadcast_to, shape=pusch.users)
    versions, fresh = each(jnp.asarray(rv, "i4")), each(jnp.asarray(new_data, bool))
    return first_grant(pusch)._replace(rv=versions, new_data=fresh)
