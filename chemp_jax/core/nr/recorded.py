"""The simulator's PUSCH receiver, for a slot that something else has transmitted."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.generic import Unknown
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.coding.rate_matching import cleared
from chemp_jax.core.detectors.base import Detector, require_mixed_qam
from chemp_jax.core.errors import InputError
from chemp_jax.core.estimators.base import Measurement
from chemp_jax.core.grid import PRB_SUBCARRIERS
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.decoding import receive_blocks
from chemp_jax.core.nr.dmrs import SLOT_SYMBOLS
from chemp_jax.core.nr.ulsch import Grant, UlSch, granted
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.receiver.recorded_slot import recorded_front_end
from chemp_jax.core.system import System


class PuschReception(NamedTuple):
    """What `receive` found. The UEs are axis 0, and NaN marks what could not be measured.

    Attributes:
        bits: each transport block as decided, padded with zeros to the longest.
        crc_ok: whether its CRCs hold. If not, the bits are only the decoder's last guess.
        llr: the posterior LLRs of those bits, ln P(0) / P(1).
        iterations: the decoder's, for the slowest code block.
        dmrs_found: whether the DMRS of each of its layers stands out from the noise.
        snr_db: the UE's power over the noise, per antenna and resource element.
        timing_ns: its delay, against the channel's long-term statistics.
        cfo_hz: its frequency offset.
        soft: its soft buffer, to give back with a retransmission.
    """

    bits: Array
    crc_ok: Array
    llr: Array
    iterations: Array
    dmrs_found: Array
    snr_db: Array
    timing_ns: Array
    cfo_hz: Array
    soft: Array


def allocation_in(pusch: PUSCH, symbols: int, subcarriers: int) -> tuple[slice, slice]:
    """Where the allocation lies in a grid that holds just that, or a whole slot or carrier."""
    first, width = PRB_SUBCARRIERS * pusch.first_prb, pusch.grid.subcarriers
    if symbols not in (pusch.symbols, SLOT_SYMBOLS):
        raise InputError(
            f"the recording has {symbols} symbols in a slot, and this PUSCH needs "
            f"{' or '.join(map(str, sorted({pusch.symbols, SLOT_SYMBOLS})))}; "
            "check the order of its axes, or --symbols"
        )
    if subcarriers != width and (subcarriers < first + width or subcarriers % PRB_SUBCARRIERS):
        raise InputError(
            f"the recording has {subcarriers} subcarriers, and this PUSCH needs its own {width}, "
            f"or a carrier of at least {pusch.first_prb + pusch.prbs} whole PRBs; "
            "check the order of its axes, --prbs and --first_prb"
        )
    start, low = pusch.first_symbol * (symbols > pusch.symbols), first * (subcarriers > width)
    return slice(start, start + pusch.symbols), slice(low, low + width)


def model_for(pusch: PUSCH, antennas: int, statistics: Any, moving: bool | None) -> ChannelModel:
    """The source of long-term statistics, on this PUSCH's grid."""
    grid = pusch.grid
    if statistics is None:
        several = len(grid.pilot_symbols) > pusch.dmrs_length
        return Unknown(antennas, pusch.streams, grid, several if moving is None else moving)
    if not isinstance(statistics, ChannelModel) or statistics.grid is None or moving is not None:
        raise InputError(
            "statistics must be an OFDM channel, as from CDL or load_channel; it sets moving itself"
        )
    own = statistics.grid
    if (statistics.antennas, statistics.users) != (antennas, pusch.streams):
        raise InputError(
            f"the statistics are for {statistics.antennas} antennas and {statistics.users} users, "
            f"and this slot has {antennas} and {pusch.streams} layers; make the two agree"
        )
    grid = replace(grid, max_drift_db=own.max_drift_db)
    if not isinstance(statistics, StoredSlots):
        return statistics if own == grid else replace(statistics, grid=grid)  # type: ignore[type-var]
    fits = own.spacing_khz == grid.spacing_khz and own.subcarriers >= grid.subcarriers
    if not fits or (statistics.moving and own.symbols != grid.symbols):
        raise InputError(
            f"the stored channels have {own.symbols} symbols of {own.subcarriers} subcarriers at "
            f"{own.spacing_khz:g} kHz, which do not cover this PUSCH; give others, or none"
        )
    return statistics.on_grid(grid)


def slot_receiver(
    system: System, ulsch: UlSch, detector: Detector, receiver: Receiver
) -> partial[PuschReception]:
    """A function of (the allocation's grid, its DMRS, a grant, soft buffers or None).

    Its `args` are its tables. Compile its `func`, so that they stay arguments.
    """
    slot = system.slot
    if ulsch.is_mixed:
        require_mixed_qam(detector)

    def run(
        statistics: Any,
        tables: UlSch,
        received: Array,
        pilots: Array,
        grant: Grant,
        soft: Array | None,
        weighted: Receiver = receiver,
    ) -> PuschReception:
        given = granted(tables, grant, slot)
        front, _ = recorded_front_end(system, statistics, detector, received, pilots, None)
        front = replace(front, mixed=given.mixed)
        empty = jnp.zeros(tables.buffer_shape, jnp.float32)
        soft = empty if soft is None else cleared(soft, grant.new_data)
        found, state, _ = receive_blocks(weighted, front, tables, given, soft)
        measured = front.measure(state)
        assert measured is not None
        snr_db, timing_ns, cfo_hz, dmrs_found = _of_ues(measured, tables.layers)
        decided = found.bits, found.crc_ok, found.llr, found.iterations
        # Power that was fitted to noise alone must not be reported as a UE's.
        snr_db = jnp.where(dmrs_found | found.crc_ok, snr_db, jnp.nan)
        return PuschReception(*decided, dmrs_found, snr_db, timing_ns, cfo_hz, found.soft)

    return partial(run, system.statistics(), jax.device_put(ulsch))


def _of_ues(measured: Measurement, layers: int) -> Measurement:
    """A UE's layers add their powers, and share its offsets."""
    snr_db, timing_ns, cfo_hz, found = (each.reshape(-1, layers) for each in measured)
    powers = 10 ** (snr_db / 10)

    def mean(values: Array) -> Array:
        return jnp.nansum(values * powers, 1) / jnp.nansum(powers * jnp.isfinite(values), 1)

    total = jnp.nansum(powers, axis=1)
    total_db = jnp.where(total > 0, 10 * jnp.log10(total), jnp.nan)
    return Measurement(total_db, mean(timing_ns), mean(cfo_hz), found.all(axis=1))
