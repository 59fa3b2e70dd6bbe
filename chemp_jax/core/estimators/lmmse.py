"""The LMMSE estimate from the pilots, under long-term statistics.

The prior of a coefficient differs from beam to beam, so each beam would need a linear system of its
own. Expectation propagation (EP) makes one serve all: it alternates between that system and the
prior, as `vamp` does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.estimators import expansion
from chemp_jax.core.estimators.base import Estimate, Estimator
from chemp_jax.core.estimators.despreading import despread
from chemp_jax.core.estimators.expansion import Evidence
from chemp_jax.core.estimators.posterior import (
    LEAST_NOISE,
    Band,
    EstimateErrors,
    Filtered,
    Fit,
    in_basis,
    matched_filters,
)
from chemp_jax.core.estimators.statistics import Statistics, block_statistics, slot_statistics
from chemp_jax.core.estimators.sub_bands import SubBands, each_band
from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.numerics.autodiff import safe_sqrt
from chemp_jax.core.numerics.hermitian import adjoint, inverse
from chemp_jax.core.transmission.base import Samples, Transmission
from chemp_jax.core.transmission.slot import Slot

# Of the posterior's variance over the extrinsic one. An EP site must keep some precision.
_MOST_VARIANCE = 0.95


class LongTermPrior(NamedTuple):
    """Each coefficient's variance (K, L, beams), and the EP site that stands in for it.

    A site has one precision (K, L, 1) for all beams, and a mean for each.
    """

    variance: Array
    site_precision: Array
    site_mean: Array


@dataclass(frozen=True)
class Lmmse(Estimator):
    """From the pilots, under the long-term statistics over frequency, time and space."""

    name = "lmmse"
    adaptive: ClassVar[bool] = False

    def prepare(self, model: ChannelModel, layout: Transmission, qam: int) -> Statistics:
        """From the model, or from a file's other drops."""
        if isinstance(layout, Slot):
            return slot_statistics(model, layout, qam, self.adaptive)
        return block_statistics(model)

    def estimate(self, samples: Samples, statistics: Statistics) -> Estimate:
        """A wide band is solved in sub-bands."""

        def filtered(fit: Fit, errors: EstimateErrors) -> tuple[Fit, Filtered]:
            return fit._replace(error=errors.powers.sum(1)), matched_filters(
                fit, errors, statistics
            )

        found = self.each_sub_band(samples, statistics, filtered)
        return SubBands(samples, statistics).estimate(*found)

    def each_sub_band(
        self, samples: Samples, statistics: Statistics, then: Callable[[Fit, EstimateErrors], Any]
    ) -> Any:
        """What `then` makes of each sub-band's estimate from the pilots."""
        bands, unit = SubBands(samples, statistics), symbol_energy(samples.qam) ** -0.5
        pilots = (
            bands.of_pilots(unit * part) for part in (samples.pilots_heard, samples.pilots_sent)
        )
        noise, layout = 2 * samples.noise_variance * unit**2, samples.layout

        def solve(one: Band) -> Any:
            gains = statistics.gains
            if layout.is_slot:
                gains = _slot_gains(samples, one, noise, gains)
            return then(*self.from_pilots(one, layout, noise, gains + 1e-12, statistics))

        return each_band(solve, Band(bands.of_blocks(unit * samples.received), *pilots))

    def channel(self, estimate: Estimate, samples: Samples, statistics: Statistics) -> Array:
        """At the antennas. The observation's own channel is whitened, and in another basis."""
        gains = each_band(
            lambda fit: in_basis(fit.gains(statistics), adjoint(fit.axes)), estimate.memory
        )
        return SubBands(samples, statistics).joined(gains).mT

    def from_pilots(
        self, band: Band, layout: Transmission, noise: Array, gains: Array, known: Statistics
    ) -> tuple[Fit, EstimateErrors]:
        """One sub-band's estimate, for users of these mean powers."""
        floor = jnp.maximum(noise + known.missed * gains.sum(), LEAST_NOISE * gains.sum())
        weighted = adjoint(band.pilots_sent) / floor
        received = in_basis(band.pilots_received, known.beams)
        pilots = expansion.evidence(
            weighted @ band.pilots_sent, weighted @ received, known.pilot_modes
        )
        variance = gains[:, None, None] * known.power[None]
        zeros = jnp.zeros_like(pilots.linear)
        prior = LongTermPrior(variance, 1 / variance.mean(axis=-1, keepdims=True), zeros)
        floor += known.drift * gains.sum()
        fit = Fit(known.beams, in_basis(band.received, known.beams), pilots, floor, prior, zeros)
        if len(known.power) > 1:
            fit, _ = _propagate(fit, pilots, known)
        return _propagate(fit, pilots, known)

    def update(
        self, fit: Fit, layout: Transmission, evidence: Evidence, known: Statistics
    ) -> tuple[Fit, EstimateErrors]:
        """The estimate under other evidence, warm-started from this one."""
        return _propagate(fit, evidence, known)


def _propagate(fit: Fit, evidence: Evidence, known: Statistics) -> tuple[Fit, EstimateErrors]:
    """One step of EP.

    With site means r and C = (M + diag g)^-1, coefficient i is observed as
    r + (C (b - M r))_i / (CM)_ii, in noise of variance C_ii / (CM)_ii.
    """
    variance, precision, centre = fit.prior
    covariance = inverse(
        evidence.matrix + jnp.diag(expansion.solvable(evidence, precision).ravel())
    )
    share = jnp.sum((covariance * evidence.matrix.conj()).real, axis=1)
    share = jnp.maximum(share, 1e-7).reshape(precision.shape)
    residual = evidence.linear - expansion.apply(evidence.matrix, centre)
    observed = centre + expansion.apply(covariance, residual) / share
    own = jnp.diagonal(covariance.real)
    noise = own.reshape(precision.shape) / share

    gain = variance / (variance + noise)
    mean, spread = gain * observed, gain * noise
    ratio = jnp.clip(gain.mean(axis=-1, keepdims=True), 1e-12, _MOST_VARIANCE)
    site = (1 / ratio - 1) / noise, (mean - ratio * observed) / (1 - ratio)

    scale = safe_sqrt(spread.mean(axis=-1).ravel() / own)
    scaled = covariance * scale[:, None] * scale[None, :]
    by_beam = spread.sum(axis=(0, 1))
    at_blocks = expansion.block_errors(scaled, known.block_modes)
    errors = EstimateErrors(
        at_blocks, jnp.einsum("bkk->bk", at_blocks.real), by_beam / by_beam.mean()
    )
    return fit._replace(prior=LongTermPrior(variance, *site), coefficients=mean), errors


def _slot_gains(samples: Samples, band: Band, noise: Array, shares: Array) -> Array:
    """The pilots give the scale, which may be any, and the shares too if none are known."""
    received, sent = band.pilots_received[:, 0], band.pilots_sent[:, 0]
    grid, unit = samples.layout.grid, symbol_energy(samples.qam) ** -0.5
    if grid.pilots.cover != (1, 1):
        # The energy on a user's pilots is that of all who share them. A sub-band may cut a code.
        separated = despread(grid, unit * samples.pilots_heard, unit * samples.pilots_sent)
        received, sent = separated.as_comb()
    measured = expansion.pilot_gains(received, sent, noise)
    return shares * measured.sum() / shares.sum() if len(shares) else measured
