"""The uplink up to the detector: realise a channel, send bits through it, and estimate it."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.channels.base import FIRST_SLOT, SlotTime
from chemp_jax.core.errors import InputError
from chemp_jax.core.estimators.base import Estimator
from chemp_jax.core.estimators.printed import PrintedChannel, PrintedGram
from chemp_jax.core.estimators.shrinkage import Shrinkage
from chemp_jax.core.grid import Grid
from chemp_jax.core.modulation import modulate
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation
from chemp_jax.core.system import System
from chemp_jax.core.transmission.base import Disturbance, Samples
from chemp_jax.core.transmission.slot import delay_phases, symbol_phases

# Random streams apart from the three keys that `send_symbols` splits off.
_FRAME_STREAM, _OFFSET_STREAM, _INTERFERENCE_STREAM, _LATER_STREAMS = 3, 4, 5, 6


def send(key: Array, system: System, snr_db: ArrayLike, bits: Array, frame: Any = 0) -> Samples:
    """Bits of `system.draw_shape` over a new realisation. A key fixes it, whatever the CSI."""
    return send_symbols(key, system, snr_db, modulate(jnp.moveaxis(bits, -3, 0)), frame)


def send_symbols(
    key: Array,
    system: System,
    snr_db: ArrayLike,
    symbols: Array,
    frame: Any = 0,
    when: SlotTime = FIRST_SLOT,
) -> Samples:
    """Symbols (*layout.shape, users) through the channel, the offsets, the interference and noise.

    The key and the frame fix the UEs, the interferers and the offsets. For a retransmission, give
    them again with a later `when`: the channel has moved on, and the noise and the interferers'
    symbols are new. A receiver that takes the noise as white is told its sum with the interference.
    """
    model, impairments = system.model, system.impairments
    channel_key, slot_key = jax.random.split(key, 3)[0], _slot_key(key, when)
    channel = model.draw_at(channel_key, frame, when)
    noise_keys, variance = jax.random.split(slot_key, 3)[1:], system.noise_variance(snr_db)
    if impairments.has_offsets:
        timing_ns, cfo_hz = true_offsets(key, system)
        channel, phases = _with_offsets(channel, system.slot.grid, timing_ns, cfo_hz)
        samples = system.slot.send(noise_keys, channel, symbols, variance, system.qam, phases)
        samples = replace(samples, disturbance=Disturbance(timing_ns=timing_ns, cfo_hz=cfo_hz))
    else:
        samples = system.layout.send(noise_keys, channel, symbols, variance, system.qam)
    if not impairments.interferers:
        return samples
    gains = model.draw_interferers(channel_key, frame, impairments.interferers, when)
    samples = _with_interference(key, slot_key, system, samples, gains)
    if system.covariance == "white":
        return replace(samples, noise_variance=variance * (1 + impairments.inr))
    return samples


def true_offsets(key: Array, system: System) -> tuple[Any, Any]:
    """Each user's delay in ns and frequency offset in Hz under this key of `send`, or None."""
    offset_key = jax.random.fold_in(key, _OFFSET_STREAM)
    return system.impairments.offsets(offset_key, system.users, system.model.layers)


def _slot_key(key: Array, when: SlotTime) -> Array:
    """The key itself in the first slot, so that allowing retransmissions does not change it."""
    if len(when.starts) == 1:
        return key
    later = jax.random.fold_in(key, _LATER_STREAMS + when.turn)
    return jax.lax.select(jnp.equal(when.turn, 0), key, later)


def _with_offsets(
    gains: Array, grid: Grid, timing_ns: Array | None, cfo_hz: Array | None
) -> tuple[Array, Array | None]:
    """The gains with each user's delay, and the phases that its frequency offset gives it."""
    if timing_ns is not None:
        gains *= delay_phases(grid.frequencies_hz, timing_ns)[None, :, None, :]
    return gains, None if cfo_hz is None else symbol_phases(grid, cfo_hz)


def _with_interference(
    key: Array, slot_key: Array, system: System, samples: Samples, gains: Array
) -> Samples:
    grid, impairments, activity = system.grid, system.impairments, None
    offset_key = jax.random.split(jax.random.fold_in(key, _INTERFERENCE_STREAM), 3)[0]
    _, symbol_key, place_key = jax.random.split(
        jax.random.fold_in(slot_key, _INTERFERENCE_STREAM), 3
    )
    gains *= impairments.amplitude(samples.noise_variance, grid)
    symbols = impairments.interfering_symbols(symbol_key, samples)
    if grid is not None:
        offsets = impairments.offsets(offset_key, impairments.interferers)
        gains, phases = _with_offsets(gains, grid, *offsets)
        activity = impairments.activity(place_key, grid)
        symbols *= activity if phases is None else activity * phases[:, None]
    signal = system.layout.propagate(gains, symbols)
    known = (samples.disturbance or Disturbance())._replace(interferers=gains, activity=activity)
    return replace(system.layout.add(samples, signal), disturbance=known)


def estimator_for(system: System, as_printed: bool) -> Estimator:
    """The system's estimator or, with `as_printed`, the paper's uncorrected Gram estimate."""
    if not as_printed or system.estimator.knows_channel:
        return system.estimator
    if not isinstance(system.estimator, Shrinkage | PrintedChannel):
        raise InputError(
            "--as_printed has the paper's own Gram estimate; "
            "use it with --csi perfect, or with --csi estimated on a flat link"
        )
    return PrintedGram()


def shown_to(estimator: Estimator, samples: Samples) -> Samples:
    """The samples, without the true channel and disturbance unless the estimator is a genie."""
    if estimator.knows_channel:
        return samples
    known = samples.disturbance if estimator.knows_disturbance else None
    return replace(samples, truth=None, disturbance=known)


@in_float32()
def observe(
    key: Array, system: System, snr_db: ArrayLike, bits: Array, as_printed: bool = False
) -> Observation:
    """Send bits of `system.draw_shape` over a new realisation, and estimate from its pilots.

    A key fixes the channel and the noise, whatever the CSI. `as_printed` picks the paper's Gram
    estimate over the corrected one. On OFDM the result's fields have an axis of blocks first.
    """
    model, frame = system.model, jnp.int32(0)
    if system.layout.is_slot and jnp.shape(bits) != system.draw_shape:
        raise InputError(f"a slot takes bits of system.draw_shape, {system.draw_shape}")
    if model.cycle:
        frame = jax.random.randint(
            jax.random.fold_in(key, _FRAME_STREAM), (), 0, model.cycle * model.folds
        )
    estimator = estimator_for(system, as_printed)
    samples = shown_to(estimator, send(key, system, snr_db, bits, frame))
    return estimator.estimate(samples, system.statistics(frame)).observation
