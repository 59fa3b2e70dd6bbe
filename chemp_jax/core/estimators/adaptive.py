"""The adaptive LMMSE estimate, whose prior is fitted to each user's delays and beams."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.estimators import expansion
from chemp_jax.core.estimators.eigenmodes import Eigenmodes, UserEvidence, by_user, joint_mean
from chemp_jax.core.estimators.expansion import Evidence
from chemp_jax.core.estimators.lmmse import Lmmse
from chemp_jax.core.estimators.posterior import LEAST_NOISE, Band, EstimateErrors, Fit, in_basis
from chemp_jax.core.estimators.shape import AdaptedPrior, fit_eigenmodes, fit_powers, own_beams
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.numerics.autodiff import bounded_while, safe_eigh, safe_sqrt
from chemp_jax.core.numerics.hermitian import adjoint, power
from chemp_jax.core.transmission.base import Transmission
from chemp_jax.core.transmission.slot import Slot

_POOLED_STEPS, _DATA_STEPS = 2, 1
_MOST_ROUNDS = 8
# The remainder changes if the pilots' residual is off by such a share, and by so many deviations.
_LEAST_EXCESS, _LEAST_SHORTFALL, _EXCESS_DEVIATIONS = 0.25, 0.1, 3.0
# Float32 cannot resolve a residual with fewer degrees of freedom.
_LEAST_FREEDOM = 1e-3
# A user's SNR summed over the slot. Above it, the evidence's rounding errors outweigh the prior.
_MOST_SNR = 1e7


@dataclass(frozen=True)
class AdaptiveLmmse(Lmmse):
    """From the pilots, with each user's delays and beams fitted to the slot.

    A flat block has too few samples to fit anything to, and keeps the long-term statistics.

    Attributes:
        version: of the method on OFDM. Runs of different versions are never pooled.
        least_rounds: the fewest solutions of the pilots' linear system in the pooled beams.
        mixture_steps: of the fit of each user's own beams.
        pilot_steps: of the powers' fit in those.
    """

    name = "estimated"
    adaptive = True
    version: ClassVar[int] = 3
    least_rounds: ClassVar[int] = 2
    mixture_steps: ClassVar[int] = 3
    pilot_steps: ClassVar[int] = 3

    def from_pilots(
        self, band: Band, layout: Transmission, noise: Array, gains: Array, known: Statistics
    ) -> tuple[Fit, EstimateErrors]:
        """Fits the prior in the pooled beams, and then in each user's own."""
        if not isinstance(layout, Slot):
            return super().from_pilots(band, layout, noise, gains, known)
        noise = jnp.maximum(noise, LEAST_NOISE * gains.sum())
        pilots = _PilotBlocks.of(band, layout, known)
        pooled = _fit_pooled(pilots, noise, gains, known, self.least_rounds)
        prior, axes, left_out = pooled.prior, known.beams, pooled.left_out
        if len(known.examples):
            prior, axes = _with_own_beams(prior, pooled.modes, known, self.mixture_steps)
        turn = adjoint(known.beams) @ axes
        users = pooled.users.in_basis(turn)
        prior, mean, errors = _posterior(prior, users, known, self.pilot_steps)

        remainder = None
        if not layout.moving:
            # A static user's remainder is the same on the pilots and the data of a subcarrier.
            explained = pilots.sent @ expansion.at_blocks(mean, pilots.modes)
            residual = in_basis(pilots.received, turn) - explained
            remainder = (left_out[None, :, None] * pooled.weighted) @ residual
            resolved = left_out * jnp.einsum("bkk->bk", pooled.products.real).mean(axis=0)
            left_out *= jnp.maximum(1 - resolved, 0)
        floor = noise + left_out.sum() + known.drift * gains.sum()
        received = in_basis(band.received, axes)
        return Fit(axes, received, users.joint, floor, prior, mean, remainder), errors

    def update(
        self, fit: Fit, layout: Transmission, evidence: Evidence, known: Statistics
    ) -> tuple[Fit, EstimateErrors]:
        """The users keep their beams, and the powers are fitted further."""
        if not isinstance(layout, Slot):
            return super().update(fit, layout, evidence, known)
        powers = fit.prior.mode_powers()
        snr = jnp.sum(jnp.diagonal(evidence.matrix.real).reshape(powers.shape) * powers, axis=1)
        scale = _MOST_SNR / jnp.maximum(snr.max(), _MOST_SNR)
        users, _ = by_user(Evidence(scale * evidence.matrix, scale * evidence.linear), powers)
        prior, mean, errors = _posterior(fit.prior, users, known, _DATA_STEPS)
        return fit._replace(prior=prior, coefficients=mean), errors


class _PilotBlocks(NamedTuple):
    """The pilots in blocks that share their gains, in the pooled beams, and the modes there."""

    received: Array
    sent: Array
    modes: Array

    @classmethod
    def of(cls, band: Band, slot: Slot, known: Statistics) -> "_PilotBlocks":
        """On a static channel a block is a subcarrier's pilots, and otherwise a single one."""
        uses = 1 if slot.moving else len(slot.grid.pilot_symbols)
        received, sent = (p.reshape(uses, -1, p.shape[-1]).swapaxes(0, 1) for p in band[1:])
        return cls(in_basis(received, known.beams), sent, known.pilot_modes[: len(sent)])


class _PooledFit(NamedTuple):
    """The fit in the beams that all users share.

    Attributes:
        left_out: the power of each user's remainder, which is what its modes leave out.
        change: what that power should change by.
        products: each pilot block's x^H S^-1 x, where S is the covariance of noise and remainders.
        weighted: its x^H S^-1.
    """

    prior: AdaptedPrior
    left_out: Array
    change: Array
    products: Array
    weighted: Array
    users: UserEvidence
    modes: Eigenmodes


def _fit_pooled(
    pilots: _PilotBlocks, noise: Array, gains: Array, known: Statistics, least_rounds: int
) -> _PooledFit:
    """Fit the powers in the modes, in the pooled beams, and outside the modes.

    The remainder is taken to be white. It starts at its long-term power, and then follows what the
    fitted modes leave of the pilots. A measured channel's noise would otherwise be fitted by the
    weakest modes, which magnify it between the pilots.
    """
    sent = pilots.sent
    own_noise = noise / (power(sent).sum(axis=1).max(axis=0) + 1e-30)

    def fit(prior: AdaptedPrior, left_out: Array) -> _PooledFit:
        disturbance = (sent * left_out[None, None, :]) @ adjoint(sent)
        disturbance += noise * jnp.eye(sent.shape[1], dtype=jnp.float32)[None]
        weighted = adjoint(jnp.linalg.solve(disturbance, sent))
        products, correlations = weighted @ sent, weighted @ pilots.received
        evidence = expansion.evidence(products, correlations, pilots.modes)
        users, mean = by_user(evidence, prior.mode_powers())
        residual = weighted @ (pilots.received - sent @ expansion.at_blocks(mean, pilots.modes))
        errors = expansion.block_errors(users.covariance, pilots.modes)
        change = _excess(residual, products, errors) * (left_out + own_noise)
        change = jnp.where(
            (change > 0) | (left_out > _LEAST_SHORTFALL * own_noise),
            jnp.maximum(change, -0.99 * left_out),
            0,
        )
        prior, modes = fit_powers(prior, users, known, _POOLED_STEPS)
        return _PooledFit(prior, left_out, change, products, weighted, users, modes)

    def step(last: tuple[Array, _PooledFit]) -> tuple[Array, _PooledFit]:
        count, before = last
        # The first round's residual is under the long-term prior, which a user may not follow.
        # If its broad modes have fallen, so has what they leave out.
        fallen = jnp.max(known.broad[None] * before.prior.mode_factor, axis=(1, 2))
        first = before.left_out * jnp.where(fallen > 0, jnp.clip(fallen, 0.01, 1), 1)
        left_out = jnp.where(count == 1, first, before.left_out + before.change)
        return count + 1, fit(before.prior, left_out)

    def unsettled(last: tuple[Array, _PooledFit]) -> Array:
        changing = (last[0] < _MOST_ROUNDS) & jnp.any(last[1].change != 0)
        return (last[0] < least_rounds) | changing

    prior, left_out = AdaptedPrior.long_term(gains, known), known.missed * gains
    shapes = jax.eval_shape(fit, prior, left_out)
    empty = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    start = jnp.int32(0), empty._replace(prior=prior, left_out=left_out)
    return bounded_while(unsettled, step, start, _MOST_ROUNDS)[1]


def _excess(residual: Array, products: Array, errors: Array) -> Array:
    """By what share each user's residual exceeds its expected power, or 0 if that may be chance.

    The residual x^H S^-1 (y - x H) of a block has the covariance G - G C G, for its products G and
    the covariance C of its errors.
    """
    own = jnp.einsum("bkk->bk", products.real)
    expected = own.sum(axis=0) - jnp.sum((products @ errors * products.conj()).real, axis=(0, 2))
    unit = own.max(axis=0) + 1e-30
    found, freedom = (
        power(residual).mean(axis=2).sum(axis=0) / unit,
        jnp.maximum(expected, 0) / unit,
    )
    excess = (found - freedom) / (freedom + _LEAST_FREEDOM)
    deviation = (residual.shape[2] * jnp.maximum(freedom, 1)) ** -0.5
    chance = _EXCESS_DEVIATIONS * deviation
    # A residual with no freedom left is small whatever the remainder.
    too_small = (freedom > 1) & ((1 + excess) * (1 + jnp.maximum(_LEAST_SHORTFALL, 2 * chance)) < 1)
    return jnp.where((excess > jnp.maximum(_LEAST_EXCESS, chance)) | too_small, excess, 0)


def _with_own_beams(
    prior: AdaptedPrior, modes: Eigenmodes, known: Statistics, steps: int
) -> tuple[AdaptedPrior, Array]:
    """The prior in each user's own beams, and the axes in which the error is about diagonal."""
    strength = modes.variance.mean(axis=-1, keepdims=True)
    observed = in_basis(modes.linear / modes.precision, adjoint(known.beams))
    beams, powers = own_beams(observed, 1 / modes.precision, strength, known.examples, steps)
    errors = modes._replace(variance=strength * powers[:, None, :]).beam_errors()[:, None, :]
    axes = safe_eigh(jnp.sum((beams * errors) @ adjoint(beams), axis=0) / errors.sum())[1]
    own = prior._replace(
        beams=adjoint(axes)[None] @ beams,
        profile=powers[:, None, :],
        mode_factor=prior.mode_powers() / prior.modes,
        beam_factor=jnp.ones_like(prior.beam_factor),
    )
    return own, axes


def _posterior(
    prior: AdaptedPrior, users: UserEvidence, known: Statistics, steps: int
) -> tuple[AdaptedPrior, Array, EstimateErrors]:
    """The prior after so many steps of fitting, and the coefficients' mean and errors under it."""
    prior, modes = fit_powers(prior, users, known, steps)
    modes = fit_eigenmodes(modes, known)
    own = power(expansion.at_blocks(modes.basis, known.block_modes))
    by_axis = jnp.sum(own.mean(axis=0)[..., None] * modes.spread, axis=1)
    if prior.beams is not None:
        by_axis = jnp.sum(power(prior.beams) * by_axis[:, None, :], axis=-1)
    share = by_axis.sum(axis=0) / by_axis.sum(axis=0).mean()

    # The joint covariance gives only the correlation between the users' errors.
    errors = expansion.block_errors(users.covariance, known.block_modes)
    own = jnp.sum(own * modes.spread.mean(axis=-1)[None], axis=-1)
    earlier = jnp.einsum("bkk->bk", errors.real)
    scale = safe_sqrt(own / jnp.maximum(earlier, 1e-6 * earlier.max(axis=0, keepdims=True)))
    errors *= scale[:, :, None] * scale[:, None, :]
    return prior, joint_mean(users.joint, modes, prior.beams), EstimateErrors(errors, own, share)
