"""What the pilots tell before the channel is estimated: the offsets, the noise, and who is there.

A smooth fit of every user's channel leaves a residual of noise and interference. Symbols have unit
energy here.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.estimators.base import Estimate, Estimator, Measurement, Wrapping
from chemp_jax.core.estimators.despreading import Despread, despread
from chemp_jax.core.estimators.expansion import pilot_gains
from chemp_jax.core.estimators.interference import Groups, Interference, shrunk
from chemp_jax.core.estimators.lmmse import Lmmse
from chemp_jax.core.estimators.offsets import Offsets, mean_delays, offsets_from_pilots
from chemp_jax.core.estimators.posterior import LEAST_NOISE
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.estimators.sub_bands import SubBands, each_band
from chemp_jax.core.modulation import Belief, symbol_energy
from chemp_jax.core.numerics.autodiff import safe_eigh
from chemp_jax.core.numerics.hermitian import adjoint, complex_product, inverse, power
from chemp_jax.core.transmission.base import Samples, Transmission

# Of the pilots' power: the noise that the first fit assumes. Too little costs only precision,
# and too much would leave signal in the residual.
_FIRST_NOISE = 1e-3
_FITS = 2
# A user's power lies in a few beams, where a white prior would be too weak.
_PRIOR_MARGIN = 2.0
# Over the noise: interference beyond this is held down where users are looked for.
_STRONG = 10.0
_CLEANING_STEPS = 5
# A user is found if noise would look as much like its pilots with a chance of exp(-this).
_FOUND_NATS = 14.0
_TINY = 1e-12


class PilotFit(NamedTuple):
    """The LMMSE fit to the pilots, under a prior that is white over the antennas.

    Attributes:
        offsets: each user's.
        design: each sub-band's pilots times its modes, (sub-bands, pilots, K L).
        filters: from a sub-band's samples to its coefficients.
        residual: (pilot symbols, subcarriers, antennas).
        freedom: the share of the residual's dimensions that the fit leaves.
        powers: the eigenvalues of the residual's covariance, largest first.
        axes: its eigenvectors, as rows.
        noise: the white part of that covariance.
        gains: each user's mean power.
    """

    offsets: Offsets
    design: Array
    filters: Array
    residual: Array
    freedom: Array
    powers: Array
    axes: Array
    noise: Array
    gains: Array

    def attenuation(self, most: Array) -> Array:
        """The factor that leaves the residual at most this power, on each of its axes."""
        return most / jnp.maximum(self.powers, most)

    def along_axes(self, rows: Array, weights: Array) -> Array:
        """Rows in the residual's axes, with their powers weighted."""
        scaled = adjoint(self.axes) * jnp.sqrt(weights)[None]
        return complex_product(rows.reshape(-1, len(scaled)), scaled).reshape(rows.shape)

    def smoothed(self, bands: SubBands, values: Array) -> Array:
        """The part of samples (pilot symbols, subcarriers, antennas) that the users explain."""
        coefficients = complex_product(self.filters, bands.of_pilots(values)[:, :, 0])
        return bands.joined_pilots(complex_product(self.design, coefficients))


def fit_pilots(samples: Samples, known: Statistics) -> PilotFit:
    """Reads neither the noise variance nor the data.

    The second fit has the first's noise, and seeks the offsets on axes with little interference.
    """
    grid, bands = samples.layout.grid, SubBands(samples, known)
    received, sent = unit_pilots(samples)
    separated, antennas = despread(grid, received, sent), received.shape[-1]
    mask = grid.pilots.mask(grid)
    level = power(received).sum() / (mask.sum() * antennas) + _TINY

    def fit(_: int, last: PilotFit) -> PilotFit:
        attenuated = last.along_axes(separated.gains, last.attenuation(_STRONG * last.noise))
        offsets = offsets_from_pilots(grid, separated._replace(gains=attenuated), known)
        turned = bands.of_pilots(with_offsets(samples, offsets))
        design = (turned.mT * known.pilot_modes[None, :, None]).reshape(last.design.shape)
        matrix = complex_product(adjoint(design), design)
        prior = (
            jnp.outer(last.gains, _PRIOR_MARGIN * known.power.mean(axis=1)).ravel() + 1e-9 * level
        )
        least = LEAST_NOISE * jnp.einsum("bii->bi", matrix.real)
        ridge = jax.vmap(jnp.diag)(jnp.maximum((last.noise / prior)[None], least))
        covariance = each_band(inverse, matrix + ridge)
        now = last._replace(design=design, filters=complex_product(covariance, adjoint(design)))
        residual = received - now.smoothed(bands, received)

        # White noise keeps tr (I - P)^2 of its dimensions, for the fit's matrix P.
        fitted = (
            jnp.eye(ridge.shape[1], dtype=jnp.float32)[None] - covariance * ridge.sum(1)[:, None]
        )
        traces = jnp.einsum("bii->", fitted.real), jnp.sum((fitted * fitted.mT).real)
        once, twice = (trace / (design[..., 0].size * mask.mean()) for trace in traces)
        freedom = jnp.maximum(1 - 2 * once + twice, 1e-3)
        rows, count = residual.reshape(-1, antennas), freedom * mask.sum()
        powers, axes = safe_eigh(complex_product(adjoint(rows), rows) / (count * level))
        powers, axes = jnp.maximum(powers[::-1], 0) * level, adjoint(axes[:, ::-1])
        noise = jnp.maximum(shrunk(powers, powers.sum(), antennas, count)[1], LEAST_NOISE * level)
        now = PilotFit(
            offsets, design, now.filters, residual, freedom, powers, axes, noise, last.gains
        )
        # The fit also leaves some signal, tr (P - P^2) times the noise.
        return now._replace(gains=_gains(now, separated, noise * (once - twice) / freedom, known))

    noise, eye = _FIRST_NOISE * level, jnp.eye(antennas, dtype=jnp.complex64)
    gains = pilot_gains(*separated.as_comb(), noise)
    shape = *bands.of_pilots(sent).shape[:2], len(gains) * known.pilot_modes.shape[1]
    none, design = Offsets(0 * gains, 0 * gains), jnp.zeros(shape, jnp.complex64)
    start = PilotFit(none, design, design.mT, received, level, 0 * eye[0].real, eye, noise, gains)
    return jax.lax.fori_loop(0, _FITS, fit, start)


def _gains(fit: PilotFit, separated: Despread, left: Array, known: Statistics) -> Array:
    """Each user's power, from the axes with little interference and their long-term share.

    `left` is the users' part of the residual's power.
    """
    weights = fit.attenuation(_STRONG * fit.noise) ** 2
    usual = power(fit.axes @ known.beams) @ known.power.sum(axis=0)
    share = weights @ usual / usual.sum()
    disturbance = jnp.mean(weights * fit.powers) - left * share
    comb = separated._replace(gains=fit.along_axes(separated.gains, weights)).as_comb()
    return pilot_gains(*comb, jnp.maximum(disturbance, fit.noise * weights.mean())) / share


def unit_pilots(samples: Samples) -> tuple[Array, Array]:
    """The pilots' samples, and what was sent, for data symbols of unit energy."""
    unit = symbol_energy(samples.qam) ** -0.5
    return unit * samples.pilots_heard, unit * samples.pilots_sent


def with_offsets(samples: Samples, offsets: Offsets) -> Array:
    """The pilots that were sent, at unit energy, as these offsets turn them."""
    grid = samples.layout.grid
    ramp = offsets.ramp(grid)[np.array(grid.pilot_symbols), None]
    return unit_pilots(samples)[1] * ramp * offsets.slope(grid.frequencies_hz)[None]


def without_interference(
    fit: PilotFit, samples: Samples, known: Statistics, groups: Groups, found: Interference
) -> Array:
    """The pilots' samples, less the interference's posterior mean.

    Whitening each group would break the channel's smoothness. Fitting the channel and taking off
    the interference in turn has the generalised least-squares fit as its fixed point. It starts
    from the Wiener filter for one covariance over the band, and has Nesterov's momentum.
    """
    bands, received = SubBands(samples, known), unit_pilots(samples)[0]

    def cleaned(signal: Array) -> Array:
        residual = groups.of_pilots(received - signal)
        return signal + groups.to_pilots(found.cleaned(residual), received)

    def step(index: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead = last[0] + (last[0] - last[1]) * (index / (index + 3.0)).astype(jnp.float32)
        return fit.smoothed(bands, cleaned(ahead)), last[0]

    def solve() -> Array:
        along = (received - fit.residual).reshape(-1, len(fit.axes)) @ adjoint(fit.axes)
        grid = samples.layout.grid
        leaked = (fit.powers - fit.noise) * (1 - fit.freedom) * grid.pilots.mask(grid).sum()
        share = jnp.clip(1 - leaked / (power(along).sum(axis=0) + _TINY), 0, 1)
        signal = ((along * share[None]) @ fit.axes).reshape(received.shape)
        return cleaned(jax.lax.fori_loop(0, _CLEANING_STEPS, step, (signal, signal))[0])

    return jax.lax.cond(jnp.any(found.levels > 0), solve, lambda: received)


def measured(fit: PilotFit, samples: Samples, known: "PilotStatistics") -> Measurement:
    """A user is found if its fitted channel holds clearly more than noise and interference give."""
    received, sent = unit_pilots(samples)
    grid, users = samples.layout.grid, sent.shape[-1]

    def by_user(values: Array) -> Array:
        return values.reshape(len(values), users, -1).swapaxes(0, 1).reshape(users, -1)

    coefficients = complex_product(
        fit.filters, SubBands(samples, known.profile).of_pilots(received)[:, :, 0]
    )
    passed = by_user(power(fit.filters).sum(axis=-1))
    # From few samples, an axis may look free of interference only because it was not seen.
    count = fit.freedom * grid.pilots.mask(grid).sum()
    resolved = 2 * jnp.sum(fit.powers > _STRONG * fit.noise) < count - 2
    most = jnp.where(resolved, _STRONG * fit.noise, fit.powers[0] + fit.noise)
    powers = jnp.clip(fit.powers, 1e-3 * fit.noise, most)
    energy = by_user(power(fit.along_axes(coefficients, fit.attenuation(most)))).sum(axis=1)
    ratio = energy / (passed.sum(axis=1) * powers.sum() + 1e-30)
    ratio *= 1 - jnp.sum(fit.powers > most) / count
    # A signal with another sequence stays on its own CDM group, and raises the residual there.
    left, own = power(fit.along_axes(fit.residual, fit.attenuation(most))).sum(axis=2), power(sent)
    on_own = jnp.einsum("pf,pfk->k", left, own) / own.sum(axis=(0, 1))
    ratio /= jnp.maximum(on_own * grid.pilots.mask(grid).sum() / (left.sum() + 1e-30), 1)
    dimensions = _dimensions(passed) * _dimensions(powers)
    # Chernoff's bound on the tail of a gamma distribution.
    found = (ratio > 1) & (dimensions * (ratio - 1 - jnp.log(ratio + _TINY)) > _FOUND_NATS)
    positions, spans = despread(grid, received, sent).subcarriers.shape[:2]
    return Measurement(
        10 * jnp.log10(fit.gains / fit.noise),
        jnp.where(found & (spans > 1), fit.offsets.timing_ns - known.mean_delay_ns, jnp.nan),
        jnp.where(found & (positions > 1), fit.offsets.cfo_hz, jnp.nan),
        found,
    )


def _dimensions(powers: Array) -> Array:
    """How many equal, independent terms would have a sum as steady as that of these."""
    shares = powers / (powers.sum(axis=-1, keepdims=True) + 1e-30)
    return 1 / (jnp.sum(shares**2, axis=-1) + _TINY)


class PilotStatistics(NamedTuple):
    """What is known in advance.

    Attributes:
        profile: the channel's statistics.
        mean_delay_ns: the mean timing offset that is found in channels that have none.
        other: the inner estimator's statistics, if they are not those.
    """

    profile: Statistics
    mean_delay_ns: Any
    other: Any

    @classmethod
    def of(cls, inner: Estimator, model: ChannelModel, slot: Any, qam: int) -> "PilotStatistics":
        """With an axis of folds."""
        own, bayesian = inner.prepare(model, slot, qam), isinstance(inner, Lmmse)
        profile = own if bayesian else Lmmse().prepare(model, slot, qam)
        return cls(profile, mean_delays(model, slot, profile), None if bayesian else own)

    @property
    def inner(self) -> Any:
        """The inner estimator's."""
        return self.profile if self.other is None else self.other


@dataclass(frozen=True)
class NoiseMeasuring(Wrapping):
    """An estimator that takes the noise as white, and is given its power as the pilots show it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", self.inner.period)

    def prepare(self, model: ChannelModel, layout: Transmission, qam: int) -> Any:
        """The inner estimator's statistics, and the delay profile."""
        return PilotStatistics.of(self.inner, model, layout, qam)

    def estimate(self, samples: Samples, statistics: Any) -> Estimate:
        """The offsets are measured, and not corrected."""
        fit = fit_pilots(samples, statistics.profile)
        noise = jnp.maximum(fit.powers.mean(), fit.noise) * symbol_energy(samples.qam) / 2
        found = self.inner.estimate(replace(samples, noise_variance=noise), statistics.inner)
        kept = found.memory, noise, measured(fit, samples, statistics)
        return found._replace(memory=kept)

    def refine(self, last: Estimate, samples: Samples, statistics: Any, belief: Belief) -> Estimate:
        """The noise stays as the pilots showed it."""
        found = self.inner.refine(*self._inside(last, samples, statistics), belief)
        return found._replace(memory=(found.memory, *last.memory[1:]))

    def channel(self, estimate: Estimate, samples: Samples, statistics: Any) -> Array:
        """The inner estimator's."""
        return self.inner.channel(*self._inside(estimate, samples, statistics))

    def measure(self, estimate: Estimate, samples: Samples, statistics: Any) -> Measurement:
        """From the pilots."""
        return estimate.memory[2]

    def _inside(
        self, estimate: Estimate, samples: Samples, statistics: Any
    ) -> tuple[Estimate, Samples, Any]:
        memory, noise, _ = estimate.memory
        told = replace(samples, noise_variance=noise)
        return estimate._replace(memory=memory), told, statistics.inner
