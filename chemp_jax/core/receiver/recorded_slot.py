"""The simulator's receiver, for a slot that something else has transmitted."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.generic import Unknown
from chemp_jax.core.channels.stored_gains import unit_scale
from chemp_jax.core.choices import QAM_ORDERS
from chemp_jax.core.coding.frame import slot_coding, slot_interleaver
from chemp_jax.core.detectors import make_detector
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.detectors.ml import ML
from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.estimators import make_estimator
from chemp_jax.core.estimators.pilot_residual import NoiseMeasuring
from chemp_jax.core.grid import Grid
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import WithLlr
from chemp_jax.core.ldpc.graph import rows
from chemp_jax.core.modulation import bits_per_symbol, symbol_energy
from chemp_jax.core.numerics.xla import in_float32, is_fixed
from chemp_jax.core.receiver.front_end import FrontEnd
from chemp_jax.core.receiver.loop import Receiver, receive
from chemp_jax.core.system import System
from chemp_jax.core.transmission.base import Samples
from chemp_jax.core.transmission.slot import Slot

_KINDS = ("lmmse", "estimated", "joint")
RECORDED_COVARIANCES = ("white", "pilots", "joint")
_MOST_EXPONENT = 125


class _Decisions(NamedTuple):
    bits: Array
    converged: Array
    channel: Array


class Reception(WithLlr, _Decisions):
    """What `receive_slot` found.

    Attributes:
        bits: the information bits, (users, codewords, k).
        converged: whether each codeword's checks hold, (users, codewords).
        channel: the last estimate, (data symbols, subcarriers, antennas, users).
        llr: the posterior LLRs of `bits`.
    """


def slot_order(code: Code, grid: Grid, users: int, qam: int = 4) -> np.ndarray:
    """Which bit goes where: (users, data symbols, subcarriers, bits per symbol).

    An entry indexes that user's `encode(code, bits).ravel()`, for bits (codewords, k). An entry of
    -1 is a place that no codeword reaches, and sends a 0.
    """
    require_choice("qam", qam, QAM_ORDERS)
    require_count("users", users, 1, grid.subcarriers)
    slot, sent = Slot(grid, len(grid.data_symbols)), len(code.sent)
    interleaver = slot_interleaver(code, np.arange(code.n), slot, bits_per_symbol(qam), users)
    position, column = np.divmod(interleaver.slot_sources, interleaver.codeword_sources.shape[1])
    index = np.zeros(code.n + 1, int)
    index[code.sent] = np.arange(sent)
    order = np.where(position < code.n, column // users * sent + index[position], -1)
    return slot.to_grid(order.transpose(0, 2, 3, 1)).transpose(2, 0, 1, 3)


@in_float32()
def receive_slot(
    received: ArrayLike,
    pilots: ArrayLike,
    code: Code,
    noise_power: ArrayLike | None = None,
    qam: int = 4,
    *,
    statistics: ChannelModel | None = None,
    grid: Grid | None = None,
    moving: bool = False,
    csi: str = "joint",
    detector: str | Detector = "vamp",
    receiver: Receiver | None = None,
    covariance: str | None = None,
) -> Reception:
    """Estimate, detect and decode one slot. Under `jit`, only arrays and weights may be traced.

    Data symbols have unit mean energy, and bits lie where `slot_order` puts them.

    Args:
        received: complex (symbols, subcarriers, antennas), at any scale.
        pilots: what was sent, (pilot symbols, subcarriers, users): `comb_pilots`, or your own.
        code: every user's.
        noise_power: the mean |w|^2 of one sample, or None to estimate it. Only the covariance
            "white" uses it.
        qam: the constellation's size.
        statistics: a model, or a file of other drops, that the channel is like.
        grid: without `statistics`; by default 30 kHz, with pilots on symbols 2 and 11.
        moving: without `statistics`, whether the channel changes within the slot.
        csi: "lmmse", "estimated" or "joint".
        detector: a name, or any function (observation, prior) -> llr.
        receiver: by default `Receiver()`.
        covariance: of noise and interference: "white", or estimated from the "pilots" or from the
            data too ("joint"), which also corrects each user's timing and frequency offset. By
            default "white" with a `noise_power`, and "joint" without.
    """
    require_choice("csi", csi, _KINDS)
    require_choice("covariance", covariance or "white", RECORDED_COVARIANCES)
    several = noise_power is not None and np.ndim(noise_power)
    if np.ndim(received) != 3 or np.ndim(pilots) != 3 or several:
        raise InputError(
            "received is (symbols, subcarriers, antennas), pilots is (pilot symbols, subcarriers, "
            f"users) and noise_power one number; got {np.shape(received)} and {np.shape(pilots)}"
        )
    symbols, subcarriers, antennas = np.shape(received)
    if statistics is None:
        if grid is None and symbols <= max(Grid.pilot_symbols):
            raise InputError(f"a slot of {symbols} symbols needs grid=Grid(..., pilot_symbols=...)")
        grid = grid or Grid(subcarriers, symbols=symbols)
        statistics = Unknown(antennas, np.shape(pilots)[2], grid, moving)
    elif not isinstance(statistics, ChannelModel) or statistics.grid is None or grid or moving:
        raise InputError(
            "statistics must be an OFDM channel, as from CDL or load_channel; "
            "it sets grid and moving itself"
        )
    known: Any = statistics.grid
    wanted = (
        (known.symbols, known.subcarriers, statistics.antennas),
        (len(known.pilot_symbols), known.subcarriers, statistics.users),
    )
    if (np.shape(received), np.shape(pilots)) != wanted:
        raise InputError(
            f"received and pilots have shapes {np.shape(received)} and {np.shape(pilots)}; "
            f"this grid and channel need {wanted[0]} and {wanted[1]}"
        )
    if not is_traced(pilots) and not np.isfinite(pilots).all():
        raise InputError("pilots must be finite")
    received, noise, scale = in_range(received, noise_power)
    covariance = covariance or ("joint" if noise is None else "white")
    receiver = receiver or Receiver()
    stages = soft_detector(detector), replace(receiver, weights=None)
    run = built(_receiver, statistics, code, qam, csi, covariance, noise is not None, *stages)
    found: Reception = run(received, jnp.asarray(pilots, "c8"), noise, receiver)
    return found._replace(channel=found.channel * np.float32(1 / scale))


@lru_cache(maxsize=4)
def _receiver(
    model: ChannelModel,
    code: Code,
    qam: int,
    csi: str,
    covariance: str,
    told_noise: bool,
    detector: Detector,
    receiver: Receiver,
) -> Callable[..., Reception]:
    system = recorded_system(model, qam, csi, covariance, told_noise)
    slot, users = system.layout, system.users
    assert isinstance(slot, Slot)
    coding = slot_coding(code, receiver.decoder, slot, bits_per_symbol(qam), users)

    @jax.jit
    def run(
        statistics: Any, received: Array, pilots: Array, noise: Array | None, weighted: Receiver
    ) -> Reception:
        front, scale = recorded_front_end(system, statistics, detector, received, pilots, noise)
        found = receive(weighted, front, *jax.tree.map(jnp.asarray, coding[1:]))
        bits, llr = (
            rows(each, coding.encoder.information).reshape(code.k, -1, users).T
            for each in (found.record.bits, found.record.llr)
        )
        gains = front.channel(found.front)[:, None] * scale
        return Reception(
            bits,
            found.record.converged.reshape(-1, users).T,
            slot.to_grid(jnp.broadcast_to(gains, (*slot.shape, *gains.shape[2:]))),
            llr=llr,
        )

    return jax.tree_util.Partial(run, system.statistics())


def recorded_system(
    model: ChannelModel, qam: int, csi: str, covariance: str, told_noise: bool = False
) -> System:
    """A system whose estimator measures the noise, unless it is white and its power is told."""
    if covariance != "white" or told_noise:
        return System.on(model, qam=qam, csi=csi, covariance=covariance)
    return System.on(model, qam=qam, csi=NoiseMeasuring(inner=make_estimator(csi, ofdm=True)))


def soft_detector(detector: str | Detector) -> Detector:
    """The detector, or the one of that name, if it gives LLRs."""
    detector = make_detector(detector) if isinstance(detector, str) else detector
    if isinstance(detector, ML):
        raise InputError("ml gives hard decisions and decoding needs LLRs; use vamp or kbest")
    return detector


def built(builder: Any, *settings: Any) -> Any:
    """Call an `lru_cache` function outside any trace, past the cache if a setting may change."""
    plain = (isinstance(each, str | int | Code | None) or is_fixed(each) for each in settings)
    with jax.core.eval_context():
        return (builder if all(plain) else builder.__wrapped__)(*settings)


def is_traced(*values: Any) -> bool:
    """Whether any of their arrays has no value yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def in_range(received: Any, noise_power: Any) -> tuple[Array, Array | None, float]:
    """The samples and the noise's RMS in single precision, and the factor that makes them fit.

    A power overflows long before its samples do, so what is not traced is scaled in double.
    """
    scale, noise = 1.0, noise_power
    if noise is not None and not is_traced(noise):
        if not 0 < float(noise) < math.inf:
            raise InputError("noise_power must be finite and above 0, or None to estimate it")
        noise = math.sqrt(float(noise))
    elif noise is not None:
        noise = jnp.sqrt(noise)
    if not is_traced(received):
        received = np.asarray(received)
        if received.dtype.kind not in "iufc" or not np.isfinite(received).all():
            raise InputError("received must hold finite numbers; remove or repair the others")
        if not is_traced(noise):
            received = received.astype(complex)
            scale = unit_scale(max(np.abs(received).max(), noise or 0))
            received, noise = received * scale, noise and noise * scale
    return jnp.asarray(received, "c8"), None if noise is None else jnp.asarray(noise, "f4"), scale


def recorded_front_end(
    system: System,
    statistics: Any,
    detector: Detector,
    received: Array,
    pilots: Array,
    noise: Array | None,
) -> tuple[FrontEnd, Array]:
    """The front end for a grid with noise of this RMS, and the unit of its channel estimates."""
    slot, amplitude = system.layout, symbol_energy(system.qam) ** 0.5
    # A power of two brings any scale near to 1, and rounds nothing.
    size = jnp.maximum(abs(received.real), abs(received.imag)) * (1 / received.size)
    level = jax.lax.stop_gradient(size.sum() + (0 if noise is None else noise))
    unit = jnp.ldexp(jnp.float32(1), jnp.clip(jnp.frexp(level)[1], -_MOST_EXPONENT, _MOST_EXPONENT))
    parts = slot.split(received * (1 / unit) * amplitude)
    variance = jnp.float32(0) if noise is None else (noise / unit * amplitude) ** 2 / 2
    samples = Samples(*parts, pilots * amplitude, variance, system.qam, slot)
    first = system.estimator.estimate(samples, statistics)
    return FrontEnd(detector, system.estimator, samples, statistics, first), unit
