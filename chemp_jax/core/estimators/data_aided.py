"""Estimating the channel again from the data, as the decoder recovers it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.errors import MAX_ITERATIONS, require_count
from chemp_jax.core.estimators import expansion
from chemp_jax.core.estimators.adaptive import AdaptiveLmmse
from chemp_jax.core.estimators.base import Estimate
from chemp_jax.core.estimators.expansion import Evidence
from chemp_jax.core.estimators.posterior import (
    LEAST_NOISE,
    EstimateErrors,
    Filtered,
    Fit,
    gram_and_matched,
)
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.estimators.sub_bands import SubBands, each_band
from chemp_jax.core.modulation import Belief, symbol_energy
from chemp_jax.core.numerics.autodiff import safe_sqrt
from chemp_jax.core.numerics.hermitian import (
    adjoint,
    complex_product,
    inverse,
    power,
    row_sums,
    total,
)
from chemp_jax.core.transmission.base import Samples

_MOST_LEVERAGE = 0.9
_USUAL_DEVIATIONS = 3.0
# Of 16-QAM's strongest symbol to its weakest.
_SYMBOL_POWER_RANGE = 9.0
_LEAST_VARIANCE, _LEAST_PRIOR = 1e-6, 0.5


@dataclass(frozen=True)
class DataAided(AdaptiveLmmse):
    """From the pilots at first, and every `period` iterations from the data too."""

    period: int = 4

    name = "joint"

    def __post_init__(self) -> None:
        require_count("period", self.period, 1, MAX_ITERATIONS)

    def refine(
        self, last: Estimate, samples: Samples, statistics: Statistics, belief: Belief
    ) -> Estimate:
        """The prior is warm-started from the last estimate."""
        bands, energy = SubBands(samples, statistics), symbol_energy(samples.qam)
        real, imag = jnp.moveaxis(belief.mean, -3, 0) / energy**0.5
        soft = jax.lax.complex(real, imag), belief.variance.sum(axis=-3) / energy
        gram = bands.of_blocks(last.observation.gram * last.observation.antennas)

        def solve(one: tuple[Fit, Array, Array, Array]) -> tuple[Fit, Filtered]:
            fit, mean, variance, last_gram = one
            undecided = row_sums(variance, user_powers(fit.gains(statistics)))[..., None]
            noise = fit.floor + undecided
            if samples.layout.is_slot:
                # With more users than antennas, wrong symbols leave no residual.
                loading = variance.shape[-1] / fit.received.shape[-1]
                noise += max(loading**2 - 1, 0) * undecided
                noise += _unexplained(fit, mean, noise, statistics)
            evidence = _evidence(fit, mean, variance, noise, last_gram, statistics)
            fit, errors = self.update(fit, samples.layout, evidence, statistics)
            fit = fit._replace(error=errors.powers.sum(axis=1))
            return fit, _leave_one_out(fit, errors, mean, noise, statistics)

        return bands.estimate(*each_band(solve, (last.memory, *map(bands.of_blocks, soft), gram)))


@dataclass(frozen=True)
class QuickStart(DataAided):
    """With a shorter fit to the pilots, for a receiver that estimates the interference too.

    Its pilots still hold interference at that point, so a closer fit to them gains nothing.
    """

    least_rounds, mixture_steps, pilot_steps = 1, 2, 1


def _unexplained(fit: Fit, mean: Array, noise: Array, known: Statistics) -> Array:
    """The power of each use's residual, beyond what noise and the estimate's error can give.

    On an ill-conditioned channel a detector can be sure of wrong symbols. At a high SNR a few such
    uses would outweigh all the pilots, so this counts as their noise.
    """
    assert fit.error is not None
    antennas = fit.received.shape[-1]
    residual = fit.received - complex_product(mean, fit.gains(known))
    found = row_sums(power(residual))[..., None] / antennas
    usual = (noise + fit.error[:, None, None]) * (1 + _USUAL_DEVIATIONS / antennas**0.5)
    # An error of the estimate that it does not know of shows in all the uses of a block.
    usual = jnp.maximum(usual, _SYMBOL_POWER_RANGE * found.min(axis=1, keepdims=True))
    return jnp.maximum(found - usual, 0)


def _evidence(
    fit: Fit, mean: Array, variance: Array, noise: Array, last_gram: Array, known: Statistics
) -> Evidence:
    """That of the pilots, and of the symbols' posterior means (blocks, uses, users) as more pilots.

    Those means have seen the same noise as y, so regressing y on them is biased. By Fisher's
    identity the likelihood's slope is x^H (y - x H) - Cov(x) H, and the evidence gets that term.
    """
    weighted = adjoint(mean * (1 / noise))
    products = weighted @ mean
    uncertainty = jax.vmap(symbol_covariance)(last_gram * (1 / fit.floor), variance, noise)
    factors = jnp.concatenate([weighted, -uncertainty], axis=2)
    correlations = complex_product(factors, jnp.concatenate([fit.received, fit.gains(known)], 1))
    if fit.remainder is not None:
        correlations -= complex_product(products, fit.remainder)
    data = expansion.evidence(products, correlations, known.block_modes)
    return Evidence(fit.pilots.matrix + data.matrix, fit.pilots.linear + data.linear)


def _leave_one_out(
    fit: Fit, errors: EstimateErrors, mean: Array, noise: Array, known: Statistics
) -> Filtered:
    """Each use's matched filter, through the estimate that the other uses give.

    A use must not be detected through an estimate that its own noise helped to make, or wrong
    decisions would confirm themselves. A rank-one correction leaves it out: with the error
    covariance C, u = x C, the leverage l = u x^H / s and the residual e = (y - x H) / (1 - l),
    its matched filter gives e H^H - u |e|^2 / s + x G^T.
    """
    root = safe_sqrt(errors.weights(fit.floor))
    whitened = fit.gains(known) * root
    influence = mean @ errors.covariance * (1 / noise)
    leverage = row_sums(influence.real * mean.real + influence.imag * mean.imag)[..., None]
    explained = complex_product(mean, whitened)
    residual = (fit.received * root - explained) * (1 / (1 - jnp.minimum(leverage, _MOST_LEVERAGE)))
    correction = influence * row_sums(power(residual), errors.share)[..., None]
    left_out = explained + residual
    gram, matched = gram_and_matched(whitened, left_out, whitened)
    matched -= correction
    # For the detectors that read the samples: those that this matched filter would give.
    diagonal = jnp.einsum("bkk->bk", gram.real)
    ridge = jax.vmap(jnp.diag)(1e-4 * diagonal + 1e-6 * fit.floor)
    left_out -= correction @ jax.vmap(inverse)(gram + ridge).mT @ whitened
    return Filtered(gram, matched, whitened, left_out)


def symbol_covariance(gram: Array, variance: Array, noise: Array) -> Array:
    """The sum over a block's uses of E (x - m)^H (x - m) / s.

    Its correlations are those of Gaussian symbols, with priors that give these posterior variances.
    """
    wanted = 1 / (total(variance, 0) / len(variance) + _LEAST_VARIANCE)

    def refit(_: int, last: tuple[Array, ...]) -> tuple[Array, ...]:
        prior = jnp.maximum(last[0] + wanted - last[1], _LEAST_PRIOR + LEAST_NOISE * gains)
        covariance = inverse(gram.conj() + jnp.diag(prior))
        return prior, 1 / jnp.diagonal(covariance.real), covariance

    gains = jnp.diagonal(gram.real)
    _, precision, covariance = jax.lax.fori_loop(0, 2, refit, (0 * gains, gains, gram))
    scale = safe_sqrt(total(variance / noise, 0) * precision)
    return covariance * scale[:, None] * scale[None, :]


def user_powers(gains: Array) -> Array:
    """Each user's mean power, from the gains (blocks, users, antennas)."""
    return row_sums(power(gains)).mean(axis=0) / gains.shape[2]
