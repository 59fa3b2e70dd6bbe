"""The posterior of one sub-band's channel, or one flat block's, and what a detector gets of it.

It is held in a basis of the antennas in which the estimate's error is about diagonal, so that
weighting each of those axes whitens the error.
"""

from typing import Any, NamedTuple

from jax import Array

from chemp_jax.core.estimators import expansion
from chemp_jax.core.estimators.expansion import Evidence
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.numerics.autodiff import safe_sqrt
from chemp_jax.core.numerics.hermitian import adjoint, large_product

# Of the signal's power. Float32 cannot solve the linear system for less noise than this.
LEAST_NOISE = 2e-5


class Band(NamedTuple):
    """The data's samples (blocks, uses, antennas), the pilots' likewise, and the pilots sent."""

    received: Array
    pilots_received: Array
    pilots_sent: Array


class Fit(NamedTuple):
    """What lasts from one estimate to the next.

    Attributes:
        axes: the working basis, as columns. The fields below are in it.
        received: the data's samples.
        pilots: their evidence.
        floor: the noise, with what the modes leave out and the drift.
        prior: the estimator's own description of the coefficients' prior.
        coefficients: their posterior mean.
        remainder: what the pilots tell of each block's gains beyond the modes, or None.
        error: the power of all users' errors at each block, once the estimate has been used.
    """

    axes: Array
    received: Array
    pilots: Evidence
    floor: Array
    prior: Any
    coefficients: Array
    remainder: Array | None = None
    error: Array | None = None

    def gains(self, known: Statistics) -> Array:
        """The estimate (blocks, users, axes)."""
        smooth = expansion.at_blocks(self.coefficients, known.block_modes)
        return smooth if self.remainder is None else smooth + self.remainder


class EstimateErrors(NamedTuple):
    """The estimate's uncertainty.

    Attributes:
        covariance: over the users, as a mean over the axes: (blocks, users, users).
        powers: its diagonal. A caller that reads only this is spared the work for the rest.
        share: each axis's error power, over the mean of all.
    """

    covariance: Array
    powers: Array
    share: Array

    def weights(self, floor: Array) -> Array:
        """The powers (blocks, 1, axes) that bring noise and error together down to the floor."""
        total = self.powers.sum(axis=1)[:, None, None]
        return floor / (floor + total * self.share[None, None, :])


class Filtered(NamedTuple):
    """Each block's G = H^H H, z = H^H y, H (users, antennas) and y, whitened to the fit's floor."""

    gram: Array
    matched: Array
    channel: Array
    received: Array


def matched_filters(fit: Fit, errors: EstimateErrors, known: Statistics) -> Filtered:
    """For an estimate that owes nothing to the data's samples."""
    root = safe_sqrt(errors.weights(fit.floor))
    whitened, received = fit.gains(known) * root, fit.received * root
    return Filtered(*gram_and_matched(whitened, received, whitened), whitened, received)


def gram_and_matched(gains: Array, received: Array, filters: Array) -> tuple[Array, Array]:
    """What each block's filters (users, antennas) make of its gains and of its samples."""
    columns = adjoint(filters)
    return (gains @ columns).mT, received @ columns


def in_basis(rows: Array, basis: Array) -> Array:
    """Vectors over the antennas, on the last axis, in the basis of these columns."""
    return large_product(rows.reshape(-1, len(basis)), basis).reshape(rows.shape)
