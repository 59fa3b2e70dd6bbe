"""Estimating the channel in a real cell: with neighbours, offsets and noise of unknown power.

Any channel estimator serves inside. It gets the samples less the interference's posterior mean, and
pilots that the offsets have turned. The detector gets whitened samples. Symbols have unit energy
here, and gains are (blocks, users, antennas).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.estimators import interference, offsets, pilot_residual
from chemp_jax.core.estimators.base import Estimate, Measurement, Wrapping
from chemp_jax.core.estimators.data_aided import symbol_covariance, user_powers
from chemp_jax.core.estimators.gains import Gains, Sums, from_pilots, from_sums
from chemp_jax.core.estimators.interference import Groups, Interference
from chemp_jax.core.estimators.offsets import Offsets
from chemp_jax.core.estimators.pilot_residual import (
    PilotFit,
    PilotStatistics,
    fit_pilots,
    unit_pilots,
)
from chemp_jax.core.estimators.posterior import LEAST_NOISE, gram_and_matched
from chemp_jax.core.grid import PRB_SUBCARRIERS
from chemp_jax.core.modulation import Belief, symbol_energy
from chemp_jax.core.numerics.autodiff import safe_sqrt
from chemp_jax.core.numerics.hermitian import (
    adjoint,
    complex_product,
    power,
    row_sums,
    total,
)
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.observation import Observation
from chemp_jax.core.transmission.base import Disturbance, Samples, Transmission
from chemp_jax.core.transmission.slot import through

# From the pilots alone, any bandwidth from one PRB to the whole band may be best. As a start for
# the data, about two PRBs serve.
_PILOT_OVERLAPS, _FIRST_OVERLAPS = (0.5, 0.7, 1.0), (0.3,)
_PILOT_RANK, _TRACKED_RANK = 32, 16
_MOST_LEVERAGE = 0.8
# It keeps the correlations of symbols that cannot be told apart factorable in float32.
_RIDGE = 1e-4
# Of the symbols' mean variance, since the last estimate.
_LEAST_CHANGE = 0.1


class _State(NamedTuple):
    """What lasts from one estimate to the next.

    Attributes:
        measured: what the pilots showed, with their noise `first_noise`.
        leverage: the share of the samples' dimensions that the channel's fit has used.
        undecided: the symbols' mean variance when they were last used.
        stalled: whether it has hardly changed since.
    """

    gains: Gains
    offsets: Offsets
    interference: Interference
    measured: Measurement
    first_noise: Array
    leverage: Array
    undecided: Array
    stalled: Array


@dataclass(frozen=True)
class InterferenceRejecting(Wrapping):
    """Estimates the offsets and the covariance of noise and interference, around `inner`.

    `covariance` is "pilots", "joint" (from the data too) or "perfect" (the genie's). A genie for
    the channel knows the offsets too.
    """

    covariance: str = "pilots"

    @property
    def knows_disturbance(self) -> bool:  # type: ignore[override]
        """Only a genie does."""
        return self.covariance == "perfect"

    def prepare(self, model: ChannelModel, layout: Transmission, qam: int) -> Any:
        """The inner estimator's statistics, and the delay profile."""
        return PilotStatistics.of(self.inner, model, layout, qam)

    def estimate(self, samples: Samples, statistics: Any) -> Estimate:
        """From the pilots alone."""
        slot, known = samples.layout, statistics.profile
        fit = fit_pilots(samples, known)
        measured = pilot_residual.measured(fit, samples, statistics)
        if self.knows_channel:
            fit = _with_true_channel(fit, samples)
        found = self._first_interference(fit, samples)
        clean = pilot_residual.without_interference(fit, samples, known, self._groups(slot), found)
        gains = from_pilots(self.inner, samples, statistics.inner, clean, fit.offsets, found.noise)
        zero, stalled = jnp.float32(0), jnp.array(False)
        state = _State(gains, fit.offsets, found, measured, fit.noise, zero, zero, stalled)
        return Estimate(self._observation(state, samples), state)

    def refine(self, last: Estimate, samples: Samples, statistics: Any, belief: Belief) -> Estimate:
        """Only while the decoder makes progress: the same beliefs would give the same estimate."""
        undecided = belief.variance.mean() / symbol_energy(samples.qam)
        before = last.memory.undecided
        stalled = abs(undecided - before) < _LEAST_CHANGE * before
        state = last.memory._replace(undecided=jnp.where(stalled, before, undecided))
        last = last._replace(memory=state._replace(stalled=stalled))
        return jax.lax.cond(
            stalled, lambda: last, lambda: self._with_data(last, samples, statistics, belief)
        )

    def has_stalled(self, estimate: Estimate) -> Array:
        """The last estimate was skipped."""
        return estimate.memory.stalled

    def _with_data(
        self, last: Estimate, samples: Samples, statistics: Any, belief: Belief
    ) -> Estimate:
        """One step of expectation maximisation on the covariance, the channel and the offsets."""
        slot, energy, state = samples.layout, symbol_energy(samples.qam), last.memory
        groups, seen, gains = self._groups(slot), last.observation, state.gains.values
        assert seen.phases is not None
        levels = jax.lax.complex(belief.mean[:, 0], belief.mean[:, 1])
        mean, variance = levels * seen.phases / energy**0.5, total(belief.variance, 1) / energy
        to_snr = (seen.antennas * energy / 2 / seen.noise_variance)[:, None, None]
        gram, matched = seen.gram * to_snr, seen.matched * (to_snr / energy**0.5)
        ones = jnp.ones_like(variance[:, :, :1])
        # A block's symbols share one covariance C = F^H F. The rows of F act as further uses, which
        # received nothing: that adds H^H C H to the residual's covariance, and takes C H from the
        # likelihood's slope, as expectation maximisation does.
        spread = _root(jax.vmap(symbol_covariance)(gram, variance, ones))
        uses = computed_once(jnp.concatenate([mean, spread], axis=1))
        padded = jnp.pad(samples.received / energy**0.5, ((0, 0), (0, spread.shape[1]), (0, 0)))
        residual = computed_once(padded - complex_product(uses, gains))

        received, sent = unit_pilots(samples)
        sent *= state.offsets.ramp(slot.grid)[np.array(slot.grid.pilot_symbols), None]
        at_pilots, found = state.gains.at_pilots, state.interference
        pilots = received - through(at_pilots, sent)
        if self.covariance == "joint":
            rows = groups.of_blocks(residual), groups.of_pilots(pilots)
            found = _covariance_from_data(state, slot, groups, rows)

        pilots = groups.to_pilots(found.cleaned(groups.of_pilots(pilots)), pilots)
        pilot_noise = groups.at_subcarriers(found.noise, slot.grid.subcarriers)[None, :, None]
        pilots, sent = pilots / jnp.sqrt(pilot_noise), sent / jnp.sqrt(pilot_noise)
        new, leverage = state.gains, state.leverage
        if self.inner.period:
            slope = complex_product(adjoint(uses), residual)
            slope = groups.to_blocks(found.cleaned(groups.of_blocks(slope)), slope)
            undecided = total(variance, 1) @ user_powers(gains) / variance.shape[1]
            weight = 1 / (groups.at_blocks(found.noise, len(gains)) + undecided)[:, None, None]
            products = adjoint(mean) @ mean * weight
            sums = Sums(products, slope * weight, sent, pilots)
            new = from_sums(
                self.inner, samples, statistics.profile, state.gains, sums, state.offsets
            )
            used = jnp.sum(jnp.einsum("bkk->bk", products.real) * new.errors)
            leverage = jnp.minimum(used / slot.data_mask.sum(), _MOST_LEVERAGE)

        turned = state.offsets
        if not self.knows_channel:
            slopes = _phase_slopes(slot, mean, gram, matched, sent, pilots, at_pilots)
            cfo_hz, back = offsets.cfo_step(slot, turned.cfo_hz, *slopes)
            turned, new = turned._replace(cfo_hz=cfo_hz), new.turned(slot, back)
        state = state._replace(gains=new, offsets=turned, interference=found, leverage=leverage)
        return Estimate(self._observation(state, samples, levels), state)

    def channel(self, estimate: Estimate, samples: Samples, statistics: Any) -> Array:
        """With the timing offsets, and with the phase that they have at the pilots' mean time."""
        return estimate.memory.gains.values.mT

    def measure(self, estimate: Estimate, samples: Samples, statistics: Any) -> Measurement:
        """From the pilots, and from the data as far as they have been used."""
        slot, state = samples.layout, estimate.memory
        gains, first = state.gains, state.measured
        if not self.period:
            return first
        cfo_hz = state.offsets.cfo_hz + offsets.phase_rate(slot, gains.values)
        first = first._replace(cfo_hz=jnp.where(first.found, cfo_hz, jnp.nan))
        # The pilots' energy gives the power. An estimate lacks what lies under the interference.
        quieter_db = 10 * jnp.log10(state.first_noise / state.interference.noise.mean())
        first = first._replace(snr_db=first.snr_db + quieter_db)
        if not self.inner.period:
            return first
        timing_ns = offsets.delays_of(slot, gains.values, statistics.profile)
        timing_ns -= statistics.mean_delay_ns
        return first._replace(timing_ns=jnp.where(jnp.isnan(first.timing_ns), jnp.nan, timing_ns))

    def _groups(self, slot: Any) -> Groups:
        return Groups(slot, 1 if self.covariance == "perfect" else PRB_SUBCARRIERS)

    def _first_interference(self, fit: PilotFit, samples: Samples) -> Interference:
        slot = samples.layout
        groups, mask = self._groups(slot), slot.grid.pilots.mask(slot.grid)
        if self.covariance == "perfect":
            return _true_interference(samples, groups)
        joint = self.covariance == "joint"
        counts = groups.of_pilots(mask[..., None].astype(np.float32))[..., 0] * fit.freedom
        start = fit.axes[: _TRACKED_RANK if joint else _PILOT_RANK]
        overlaps = _FIRST_OVERLAPS if joint else _PILOT_OVERLAPS
        found = interference.from_residual(groups.of_pilots(fit.residual), counts, start, overlaps)
        return _above(found, LEAST_NOISE * fit.gains.sum())

    def _observation(self, state: _State, samples: Samples, mean: Any = None) -> Observation:
        """Whitened for the interference, and then for the channel estimate's error.

        A use must not be detected through estimates that its own noise helped to make, or wrong
        decisions would confirm themselves. So its residual gets back what the fits took of it, and
        its symbols' `mean` loses what that noise added to the gains.
        """
        slot, energy, (gains, _, found, *_) = samples.layout, symbol_energy(samples.qam), state
        groups, blocks = self._groups(slot), len(gains.values)
        noise, error = groups.at_blocks(found.noise, blocks), gains.errors.sum(axis=1)
        typical = jnp.mean(error / noise)
        eye = jnp.eye(len(gains.shape), dtype=jnp.complex64)
        factor = jnp.linalg.cholesky(eye + typical * gains.shape)
        root = adjoint(jax.scipy.linalg.solve_triangular(factor, eye, lower=True))
        whitening = found.whitened_before(root)
        precision = complex_product(whitening, adjoint(whitening))

        def times(rows: Array, matrices: Array) -> Array:
            return groups.to_blocks(complex_product(groups.of_blocks(rows), matrices), rows)

        # Most detectors read only these two, and the whitened gains and samples then cost nothing.
        filters = times(gains.values, precision / len(eye))
        gram, matched = gram_and_matched(gains.values, samples.received, filters)
        whitened = times(gains.values, whitening).mT, times(samples.received, whitening)
        variance = (noise + error) / (1 + typical) * energy / 2
        seen = Observation((gram + adjoint(gram)) / 2, matched, *whitened, variance, samples.qam)
        positions = len(slot.grid.pilot_symbols) // slot.grid.pilots.cover[0]
        if self.period or self.knows_channel or positions > 1:
            seen = replace(seen, phases=slot.at_uses(state.offsets.ramp(slot.grid)))
        if mean is None:
            return seen
        taken = state.leverage
        if self.covariance == "joint":
            taken += jnp.mean(found.nulled / _counts(slot, groups))
        stretch = 1 / (1 - jnp.minimum(taken, _MOST_LEVERAGE))
        strength = row_sums(power(gains.values)) / seen.antennas
        added = gains.errors / (strength + gains.errors + 1e-30)
        lost = mean * seen.phases * (stretch - 1 + added[:, None] * bool(self.inner.period))
        return replace(
            seen,
            matched=stretch * seen.matched - lost @ seen.gram.mT,
            received=stretch * seen.received - lost @ seen.channel.mT,
        )


def _above(found: Interference, least: Array) -> Interference:
    """The same interference over no less noise than float32 can estimate the channel in."""
    noise = jnp.maximum(found.noise, least)
    return Interference(found.directions, found.levels * (found.noise / noise)[:, None], noise)


def _counts(slot: Any, groups: Groups) -> np.ndarray:
    """Each group's resource elements."""
    pilots = groups.of_pilots(slot.grid.pilots.mask(slot.grid)[..., None])
    data = groups.of_blocks(slot.data_mask[..., None])
    return (data.sum((1, 2)) + pilots.sum((1, 2))).astype(np.float32)


def _root(covariances: Array) -> Array:
    """F with F^H F = C for each block. A symbol that is known has a row and column of zeros."""
    deviations = safe_sqrt(jnp.einsum("bkk->bk", covariances.real))
    scale = 1 / jnp.maximum(deviations, 1e-12)
    eye = jnp.eye(deviations.shape[1], dtype=bool)[None]
    correlations = covariances * scale[:, :, None] * scale[:, None, :]
    factor = jnp.linalg.cholesky(jnp.where(eye, 1 + _RIDGE, correlations), symmetrize_input=False)
    # Should rounding defeat the ridge, that block's symbols count as uncorrelated.
    return adjoint(jnp.where(jnp.isnan(factor), eye, factor)) * deviations[:, None, :]


def _covariance_from_data(
    state: _State, slot: Any, groups: Groups, residuals: tuple[Array, ...]
) -> Interference:
    """From the expected covariance of y - x H, which is that of these rows.

    That needs the symbols' full posterior covariance. With their variances alone, the receiver
    would null its own undecided UEs.
    """
    directions = state.interference.directions
    count = _counts(slot, groups) * (1 - state.leverage)
    along = (complex_product(rows, adjoint(directions)) for rows in residuals)
    images = sum(map(complex_product, map(adjoint, along), residuals)) / count[:, None, None]
    trace = sum(row_sums(row_sums(power(rows))) for rows in residuals) / count
    found = interference.tracked(directions, images, trace, count)
    return _above(found, LEAST_NOISE * user_powers(state.gains.values).sum())


def _phase_slopes(
    slot: Any, mean: Array, gram: Array, matched: Array, sent: Array, pilots: Array, gains: Array
) -> tuple[Array, Array]:
    """The likelihood's slope and curvature in each symbol's phase, (symbols, users).

    Undecided symbols tell less of their phase than known ones. The slopes' own variance measures
    how much less (Berndt, Hall, Hall and Hausman, 1974).
    """
    grid = slot.grid
    each = 2 * (mean.conj() * (matched - mean @ gram.mT)).imag
    known = 2 * power(mean) * jnp.einsum("bkk->bk", gram.real)[:, None]
    score, spread, most = (slot.symbol_sums(part) for part in (each, each**2, known))
    inner = pilots[:, :, None] * gains.conj()
    along = jax.lax.complex(row_sums(inner.real), row_sums(inner.imag))
    pilot_score = 2 * total((sent.conj() * along).imag, 1)
    pilot_information = 2 * total(power(sent) * row_sums(power(gains)), 1)
    eye = np.eye(grid.symbols, dtype=np.float32)
    data, pilot = eye[:, list(grid.data_symbols)], eye[:, list(grid.pilot_symbols)]
    information: Any = data @ jnp.minimum(spread, most) + pilot @ pilot_information
    return data @ score + pilot @ pilot_score, information


def _with_true_channel(fit: PilotFit, samples: Samples) -> PilotFit:
    """The true channel holds the timing offsets, and its residual has lost nothing to a fit."""
    cfo_hz, none = (samples.disturbance or Disturbance()).cfo_hz, 0 * fit.offsets.cfo_hz
    true = Offsets(none, none if cfo_hz is None else cfo_hz)
    sent = pilot_residual.with_offsets(samples, true)
    signal = through(samples.layout.at_pilots(samples.truth).mT, sent)
    residual = unit_pilots(samples)[0] - signal
    return fit._replace(offsets=true, residual=residual, freedom=jnp.ones_like(fit.freedom))


def _true_interference(samples: Samples, groups: Groups) -> Interference:
    """The mean over each group's symbols and tiles."""
    slot, energy = samples.layout, symbol_energy(samples.qam)
    gains, activity, *_ = samples.disturbance or Disturbance()
    if gains is None:
        rows = jnp.zeros((slot.shape[0], 1, samples.received.shape[-1]), jnp.complex64)
    else:
        share = slot.to_blocks(activity[np.array(slot.grid.data_symbols)]).mean(axis=1)
        rows = slot.at_blocks(gains).mT * safe_sqrt(share / energy)[..., None]
    rows = groups.of_blocks(rows) * (groups.count / len(rows)) ** 0.5
    return interference.known_interference(rows, 2 * samples.noise_variance / energy)
