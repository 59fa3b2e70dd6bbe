"""Any estimator's channel and its errors at the antennas, for a receiver that whitens by itself.

The estimator works without the timing offsets, and the gains come back with them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.estimators import expansion
from chemp_jax.core.estimators.base import Estimator
from chemp_jax.core.estimators.expansion import Evidence
from chemp_jax.core.estimators.lmmse import Lmmse
from chemp_jax.core.estimators.offsets import Offsets
from chemp_jax.core.estimators.pilot_residual import with_offsets
from chemp_jax.core.estimators.posterior import EstimateErrors, Fit, in_basis
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.estimators.sub_bands import SubBands, each_band
from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.numerics.hermitian import adjoint, complex_product
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.transmission.base import Samples
from chemp_jax.core.transmission.slot import Slot, through


class Gains(NamedTuple):
    """An estimate of the channel.

    Attributes:
        values: (blocks, users, antennas).
        moving: at the pilots of a moving channel, (pilot symbols, subcarriers, users, antennas).
        errors: their mean power, (blocks, users).
        shape: the errors' covariance over the antennas, with a mean diagonal of 1.
        remainder: the part of the values that lies outside a Bayesian estimator's modes, or None.
        fits: what that estimator keeps of each sub-band.
    """

    values: Array
    moving: Array | None
    errors: Array
    shape: Array
    remainder: Array | None = None
    fits: Any = None

    @property
    def at_pilots(self) -> Array:
        """(pilot symbols, or 1 if static, subcarriers, users, antennas)."""
        return self.values[None] if self.moving is None else self.moving

    def turned(self, slot: Slot, phases: Array) -> "Gains":
        """Times a phase for each block and user."""
        turned = self._replace(values=self.values * phases[..., None])
        if self.moving is None:
            return turned
        return turned._replace(moving=self.moving * slot.near_pilots(phases)[..., None])


class Sums(NamedTuple):
    """The likelihood about the present gains, with the noise scaled to unit power.

    Attributes:
        products: each block's curvature, x^H x, (blocks, users, users).
        slope: and its slope, (blocks, users, antennas).
        sent: the pilots, (pilot symbols, subcarriers, users).
        residual: what the gains leave of their samples.
    """

    products: Array
    slope: Array
    sent: Array
    residual: Array


def from_pilots(
    inner: Estimator, samples: Samples, known: Any, clean: Array, offsets: Offsets, noise: Array
) -> Gains:
    """From pilots' samples at unit energy that hold only white noise, of about these powers."""
    slot, energy = samples.layout, symbol_energy(samples.qam)
    told = replace(
        samples,
        pilots_heard=clean * energy**0.5,
        pilots_sent=with_offsets(samples, offsets) * energy**0.5,
        noise_variance=noise.mean() * energy / 2,
    )
    if isinstance(inner, Lmmse):

        def at_antennas(fit: Fit, errors: EstimateErrors) -> tuple[Any, ...]:
            outside = None if fit.remainder is None else in_basis(fit.remainder, adjoint(fit.axes))
            return _at_antennas(slot, known, fit, errors), outside

        found, remainder = inner.each_sub_band(told, known, at_antennas)
        if remainder is not None:
            remainder = SubBands(samples, known).joined(remainder)
            remainder *= _slope(slot, offsets)[..., None]
        return _joined(samples, known, found, offsets, remainder)
    estimate = inner.estimate(told, known)
    values = inner.channel(estimate, told, known).mT * _slope(slot, offsets)[..., None]
    users, antennas = values.shape[1:]
    excess = jnp.maximum(estimate.observation.noise_variance - told.noise_variance, 0) * 2 / energy
    errors = jnp.broadcast_to(excess[:, None] / users, values.shape[:2])
    moving = slot.near_pilots(values) if slot.moving else None
    return Gains(values, moving, errors, jnp.eye(antennas, dtype=jnp.complex64))


def from_sums(
    inner: Any, samples: Samples, known: Statistics, last: Gains, sums: Sums, offsets: Offsets
) -> Gains:
    """A Bayesian estimator's next estimate."""
    slot, bands = samples.layout, SubBands(samples, known)
    slope = _slope(slot, offsets)
    smooth = last.values if last.remainder is None else last.values - last.remainder
    products, correlations, pilots = sums.products, sums.slope, []
    if slot.moving:
        received = sums.residual + through(last.at_pilots, sums.sent)
        sent = bands.of_pilots(sums.sent * offsets.slope(slot.grid.frequencies_hz)[None])
        pilots = [adjoint(sent) * sent, adjoint(sent) * bands.of_pilots(received)]
    else:
        # The pilots are further uses of each subcarrier's block.
        for sent, residual in zip(sums.sent, sums.residual, strict=True):
            products += sent.conj()[:, :, None] * sent[:, None, :]
            correlations += sent.conj()[:, :, None] * residual[:, None, :]
    correlations = (correlations + complex_product(products, smooth)) * slope.conj()[..., None]
    products *= slope.conj()[:, :, None] * slope[:, None, :]

    def update(band: tuple[Any, ...]) -> tuple[Any, ...]:
        fit, products, correlations, *pilots = band
        matrix, linear = expansion.evidence(products, correlations, known.block_modes)
        if pilots:
            more = expansion.evidence(pilots[0], pilots[1], known.pilot_modes)
            matrix, linear = matrix + more.matrix, linear + more.linear
        evidence = Evidence(matrix, in_basis(linear, fit.axes))
        return _at_antennas(slot, known, *inner.update(fit, slot, evidence, known))

    data = computed_once((bands.of_blocks(products), bands.of_blocks(correlations)))
    found = each_band(update, (last.fits, *data, *pilots))
    return _joined(samples, known, found, offsets, last.remainder)


def _at_antennas(
    slot: Slot, known: Statistics, fit: Fit, errors: EstimateErrors
) -> tuple[Any, ...]:
    """One sub-band's gains within the modes, their errors, and what the next estimate needs."""
    coefficients = in_basis(fit.coefficients, adjoint(fit.axes))
    values = expansion.at_blocks(coefficients, known.block_modes)
    at_pilots = expansion.at_blocks(coefficients, known.pilot_modes) if slot.moving else None
    shape = (fit.axes * errors.share[None]) @ adjoint(fit.axes)
    kept = fit._replace(received=None, pilots=None, remainder=None)  # type: ignore[arg-type]
    return values, at_pilots, errors.powers, shape, kept


def _joined(
    samples: Samples, known: Statistics, found: Any, offsets: Offsets, remainder: Array | None
) -> Gains:
    slot, bands = samples.layout, SubBands(samples, known)
    values, at_pilots, errors, shape, fits = found
    values = bands.joined(values) * _slope(slot, offsets)[..., None]
    values = values if remainder is None else values + remainder
    if at_pilots is not None:
        at_pilots = bands.joined_pilots(at_pilots)
        at_pilots *= offsets.slope(slot.grid.frequencies_hz)[None, :, :, None]
    return Gains(values, at_pilots, bands.joined(errors), shape.mean(axis=0), remainder, fits)


def _slope(slot: Slot, offsets: Offsets) -> Array:
    """The timing offsets' phases at the middle of each block, (blocks, users)."""
    centres = slot.grid.frequencies_hz.reshape(-1, slot.tile_subcarriers).mean(axis=1)
    return offsets.slope(centres.repeat(slot.shape[0] // len(centres)))
