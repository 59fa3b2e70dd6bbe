"""Each UE's timing and frequency offset: a phase slope over the band, and a ramp over the slot.

Both are taken as part of what the UE sent, so that the channel that is left has the long-term
statistics. Symbols have unit energy here.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.multipath import phasor
from chemp_jax.core.estimators.despreading import Despread
from chemp_jax.core.estimators.statistics import Statistics, training_drops
from chemp_jax.core.grid import PREFIX_SHARE, Grid
from chemp_jax.core.numerics.hermitian import adjoint, inverse, power
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.transmission.slot import Slot, delay_phases, symbol_phases

# The priors' deviations: a quarter of the cyclic prefix, and about the 0.1 ppm that a UE must keep
# to at 3.5 GHz. They matter only where the pilots tell little.
_TIMING_DEVIATION, _CFO_DEVIATION = PREFIX_SHARE / 4, 0.01
_TRIAL_DELAYS = 129
# The noise, over the user's power, that the delay search is matched to.
_SEARCH_NOISE = 0.3
_SEARCH_SPACING = 4
_CALIBRATING_ANTENNAS = 16
_TINY = 1e-20


class Offsets(NamedTuple):
    """Each user's, (users,)."""

    timing_ns: Array
    cfo_hz: Array

    def slope(self, frequencies_hz: np.ndarray) -> Array:
        """The timing offsets' phases, (frequencies, users)."""
        return computed_once(delay_phases(frequencies_hz, self.timing_ns))

    def ramp(self, grid: Grid) -> Array:
        """The frequency offsets' phases, (symbols, users)."""
        return computed_once(symbol_phases(grid, self.cfo_hz))


def offsets_from_pilots(grid: Grid, separated: Despread, known: Statistics) -> Offsets:
    """An offset that the pilots cannot show is 0."""
    if separated.subcarriers.shape[1] < 2:
        timing_ns = jnp.zeros(separated.gains.shape[2], jnp.float32)
    else:
        timing_ns = _delays(
            grid, separated.gains, np.diff(separated.subcarriers[0, :2, 0])[0], known
        )
    return Offsets(timing_ns, _cfo(grid, separated, timing_ns, known))


def delays_of(slot: Slot, gains: Array, known: Statistics) -> Array:
    """Each user's delay in ns, from an estimate of the gains (blocks, users, antennas)."""
    by_tile = gains.reshape(slot.grid.subcarriers // slot.tile_subcarriers, -1, *gains.shape[1:])
    step = -(-_SEARCH_SPACING // slot.tile_subcarriers)
    middle = by_tile[None, ::step, by_tile.shape[1] // 2]
    return _delays(slot.grid, middle, step * slot.tile_subcarriers, known)


def mean_delays(model: ChannelModel, slot: Slot, known: Statistics) -> np.ndarray:
    """For each fold, the mean delay in ns that is found in its training drops.

    A user whose strongest paths come late cannot be told from one that is late itself, so the
    search errs on the late side. Taking this off makes it unbiased.
    """
    width = known.pilot_modes.shape[1] // len(slot.grid.pilot_symbols)
    search = jax.jit(lambda gains, own: _delays(slot.grid, gains, _SEARCH_SPACING, own).mean())
    narrow, means = model.narrowed(width), np.zeros(model.folds, np.float32)
    for fold in range(model.folds):
        drops = training_drops(narrow, slot, fold)[:, 0, :width:_SEARCH_SPACING]
        if len(drops):
            some = drops[:, :, :: -(-model.antennas // _CALIBRATING_ANTENNAS)].transpose(1, 0, 3, 2)
            gains = some.reshape(1, len(some), -1, some.shape[-1])
            with jax.core.eval_context():
                means[fold] = search(gains, jax.tree.map(itemgetter(fold), known))
    return means


def _correlation(grid: Grid, known: Statistics) -> Array:
    """E h(f) h(f')* over the subcarriers of one sub-band."""
    modes = known.pilot_modes[: len(known.pilot_modes) // len(grid.pilot_symbols)]
    return (modes * known.power.mean(axis=1)[None]) @ adjoint(modes)


def _in_pieces(gains: Array, spacing: float, width: int) -> Array:
    """(positions, spans, users, antennas) as (positions, users, spans of a sub-band, samples)."""
    positions, spans, users, _ = gains.shape
    pieces = -(-spans // max(1, int(width / spacing)))
    size = spans // pieces
    cut = gains[:, : pieces * size].reshape(positions, pieces, size, users, -1)
    return cut.transpose(0, 3, 2, 1, 4).reshape(positions, users, size, -1)


def _delays(grid: Grid, gains: Array, spacing: float, known: Statistics) -> Array:
    """The delay that makes each user's gains likeliest under the long-term delay profile.

    With the slope taken off, gains g score g^H R (R + s I)^-1 g. Averaged over the channels that R
    describes, that peaks at the true delay. Delays are in OFDM symbols until the end.
    """
    correlation = _correlation(grid, known)
    rows = _in_pieces(gains, spacing, len(correlation))
    places = (np.arange(rows.shape[2]) * spacing).astype(int)
    eye = jnp.eye(len(places), dtype=jnp.float32)
    wiener = eye - _SEARCH_NOISE * inverse(
        correlation[np.ix_(places, places)] + _SEARCH_NOISE * eye
    )
    products = (rows.conj() @ rows.mT).sum(axis=0)
    products /= power(rows).mean(axis=(0, 2, 3))[:, None, None] * _SEARCH_NOISE + _TINY

    delays = np.linspace(-1, 1, _TRIAL_DELAYS) * min(PREFIX_SHARE, 0.5 / spacing)
    trials = np.exp(2j * np.pi * np.outer(places, delays)).astype(np.complex64)
    scores = jnp.sum(trials.conj()[None] * ((products * wiener[None]) @ trials), axis=1).real
    scores -= np.float32(0.5 * (delays[None] / _TIMING_DEVIATION) ** 2)
    best = jnp.clip(scores.argmax(axis=1), 1, _TRIAL_DELAYS - 2)
    early, top, late = jnp.take_along_axis(scores, best[:, None] + np.arange(-1, 2)[None], 1).T
    vertex = jnp.clip(0.5 * (late - early) / jnp.maximum(2 * top - early - late, 1e-6), -1, 1)
    step_ns = (delays[1] - delays[0]) * 1e6 / grid.spacing_khz
    return (best + vertex - _TRIAL_DELAYS // 2) * np.float32(step_ns)


def _cfo(grid: Grid, separated: Despread, timing_ns: Array, known: Statistics) -> Array:
    """From the phase that each user's gains turn by between one pilot position and the next."""
    times = (
        grid.symbol_times[list(grid.pilot_symbols)].reshape(len(separated.gains), -1).mean(axis=1)
    )
    if len(times) < 2:
        return jnp.zeros_like(timing_ns)
    correlation, centres = _correlation(grid, known), separated.subcarriers
    turns = np.float32(centres * grid.spacing_khz * 1e-6) * timing_ns[None, None]
    back, spacing = computed_once(phasor(turns)), grid.subcarriers / centres.shape[1]
    rows = _in_pieces(separated.gains * back[..., None], spacing, len(correlation))
    places = np.minimum(centres[:, : rows.shape[2]].astype(int), len(correlation) - 1).mT

    def overlap(first: slice, second: slice) -> Array:
        weights = correlation[places[first][..., None], places[second][..., None, :]]
        return jnp.sum(weights * (rows[first].conj() @ rows[second].mT), axis=(2, 3))

    across, own = overlap(slice(-1), slice(1, None)), overlap(slice(None), slice(None)).real
    coherence = jnp.minimum(power(across) / (own[:-1] * own[1:] + _TINY), 1 - 1e-4)
    strength = known.power.mean(axis=1)
    count = rows.shape[-1] * strength.sum() ** 2 / jnp.sum(strength**2)
    radians_per_hz = np.float32(2 * np.pi * np.diff(times)[:, None])
    precision = 2 * count * coherence / (1 - coherence) * radians_per_hz**2
    each = jnp.angle(across + _TINY) / radians_per_hz
    return jnp.sum(precision * each, axis=0) / (precision.sum(axis=0) + _cfo_prior(grid))


def _cfo_prior(grid: Grid) -> float:
    return (_CFO_DEVIATION * grid.spacing_khz * 1e3) ** -2


def cfo_step(slot: Slot, cfo_hz: Array, score: Array, information: Array) -> tuple[Array, Array]:
    """One Newton step on each user's frequency offset, and the turn (blocks, users) of its gains.

    `score` and `information` are the likelihood's slope and curvature in the phase of each symbol
    (symbols, users). A tile's mean phase belongs to the channel estimator, so the step uses only
    how the phase moves within the tiles, and the gains turn back by what it adds to that mean.
    """
    grid = slot.grid
    tiles = np.eye(len(grid.data_symbols) // slot.tile_symbols, dtype="f4")[slot.nearest_rows]
    times = (2 * np.pi * grid.symbol_times[:, None]).astype(np.float32)
    centres = tiles.T @ (information * times) / (tiles.T @ information + _TINY)
    lever, prior = times - tiles @ centres, _cfo_prior(grid)
    slope = jnp.sum(lever * score, axis=0) - prior * cfo_hz
    step = slope / (jnp.sum(lever**2 * information, axis=0) + prior)
    step *= slot.tile_symbols > 1
    back = computed_once(phasor(-centres * step[None] / (2 * np.pi)))
    return cfo_hz + step, jnp.tile(back, (grid.subcarriers // slot.tile_subcarriers, 1))


def phase_rate(slot: Slot, gains: Array) -> Array:
    """How fast, in Hz, each user's gains (blocks, users, antennas) turn from tile to tile."""
    grid = slot.grid
    times = grid.symbol_times[list(grid.data_symbols)].reshape(-1, slot.tile_symbols).mean(axis=1)
    rows = gains.reshape(-1, len(times), *gains.shape[1:])
    turns = jnp.angle(jnp.sum(rows[:, 1:] * rows[:, :-1].conj(), axis=(0, 3))).sum(axis=0)
    return turns / np.float32(2 * np.pi * max(np.ptp(times), grid.symbol_seconds))
