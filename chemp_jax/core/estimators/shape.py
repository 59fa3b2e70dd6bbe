"""Fitting the shape of each user's channel, its delays and its beams, to one slot."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.estimators.eigenmodes import Eigenmodes, UserEvidence, decompose
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.numerics.autodiff import safe_eigh
from chemp_jax.core.numerics.hermitian import adjoint, inverse, pack, power, unpack

# A prior weight holds a fitted factor at 1 as firmly as that many samples would.
_POOLED_BEAM_WEIGHT, _OWN_BEAM_WEIGHT, _EIGENMODE_WEIGHT = 1.0, 3.0, 1.5
# Divided by the antennas: a small array sees too little of a weak mode to fit its power freely.
_SMALL_ARRAY_WEIGHT = 4.0
# For each sample that a mode shares with its aliases.
_ALIASING_WEIGHT = 6.0
_GROUP_WEIGHT, _MOST_POWER = 0.1, 2.0
_EIGENMODE_STEPS = 2
# The exponent of the weights' multiplicative update. Above 1, fewer steps are needed. With few
# samples above the noise it is smaller, since the likelihood's maximum would fit that noise.
_LARGEST_STEP, _STEP_PER_SAMPLE = 1.8, 0.7
_LEAST_BEAM_POWER = 1e-3


class AdaptedPrior(NamedTuple):
    """A coefficient's variance is its mode's power times its beam's, each times a fitted factor.

    Attributes:
        modes: the long-term power of each, (K, L, 1).
        beams: each user's, (K, axes, beams), or None if they are the axes.
        profile: the beams' powers, of mean 1: (K, 1, beams), or for pooled ones (1, L, beams).
        mode_factor: (K, L, 1).
        beam_factor: (K, 1, beams).
    """

    modes: Array
    beams: Array | None
    profile: Array
    mode_factor: Array
    beam_factor: Array

    @classmethod
    def long_term(cls, gains: Array, known: Statistics) -> "AdaptedPrior":
        """For users of these mean powers, in the pooled beams."""
        mean_power = known.power.mean(axis=-1, keepdims=True)
        modes = gains[:, None, None] * mean_power[None]
        beam_factor = jnp.ones((len(gains), 1, len(known.beams)), jnp.float32)
        return cls(modes, None, (known.power / mean_power)[None], jnp.ones_like(modes), beam_factor)

    def mode_powers(self) -> Array:
        """The fitted power of each mode, as a mean over the beams: (K, L, 1)."""
        in_beams = (self.profile * self.beam_factor).mean(axis=-1, keepdims=True)
        return self.modes * self.mode_factor * in_beams


def fit_powers(
    prior: AdaptedPrior, users: UserEvidence, known: Statistics, steps: int
) -> tuple[AdaptedPrior, Eigenmodes]:
    """The prior's factors, fitted to the evidence, and the eigenmodes of the last step.

    The likelihood can hardly tell aliased modes apart, and its maximum picks one of them almost at
    random. So modes keep their long-term proportions as far as they alias, with one another or with
    other users'. The broad modes may fall together where the short ones explain a user, and the
    unseen ones rise together for a user with late paths. Users who share one covariance keep the
    beams' powers.
    """
    broad, unseen = known.broad[None], known.unseen[None]
    # A bound on each mode's power stops rounding errors from feeding on themselves.
    most = _MOST_POWER * prior.modes.sum(1, keepdims=True) / prior.modes
    least_weight = known.mode_weight[None] + _SMALL_ARRAY_WEIGHT / len(known.beams)
    beam_weight = _POOLED_BEAM_WEIGHT if prior.beams is None else _OWN_BEAM_WEIGHT
    if prior.beams is not None:
        users = users._replace(linear=users.linear @ prior.beams)

    def step(_: int, last: tuple[Array, Array, Eigenmodes]) -> tuple[Array, Array, Eigenmodes]:
        mode_factor, beam_factor = last[:2]
        modes, rotation = decompose(users, prior.modes * mode_factor)
        overlap = power(rotation)
        profile = overlap.mT @ prior.profile if prior.beams is None else prior.profile
        profile = jnp.broadcast_to(profile, modes.linear.shape)
        if len(known.examples):
            before = modes._replace(variance=profile * beam_factor)
            beam_factor = _refit(beam_factor, *before.powers(axis=1), beam_weight)
        modes = modes._replace(variance=profile * beam_factor)

        means = rotation @ (modes.linear * (modes.spread / jnp.sqrt(modes.variance)))
        found, resolved = power(means).sum(axis=2, keepdims=True), modes.powers(axis=2)[1]
        expected = overlap @ resolved
        # The share is 0 for a mode whose eigenmodes are all resolved equally well.
        share = jnp.maximum(1 - expected**2 / (overlap @ resolved**2 + 1e-30), 0)
        weight = least_weight + _ALIASING_WEIGHT * (
            users.shared * (expected + 1) + share * expected
        )

        def together(group: Array, usual: float) -> Array:
            sums = [
                jnp.sum(group * part, 1, keepdims=True) for part in (mode_factor * found, expected)
            ]
            return (sums[0] + usual * _GROUP_WEIGHT) / (sums[1] + _GROUP_WEIGHT)

        target = jnp.where(broad > 0, jnp.minimum(together(broad, 1e-3), 1), 1)
        target = jnp.where(unseen > 0, together(unseen, 1), target)
        fitted = target * _refit(mode_factor / target, found, expected, weight)
        return jnp.minimum(fitted, most), beam_factor, modes

    empty = Eigenmodes(users.information, prior.modes, users.linear, users.linear.real)
    start = prior.mode_factor, prior.beam_factor, empty
    mode_factor, beam_factor, modes = jax.lax.fori_loop(0, steps, step, start)
    return prior._replace(mode_factor=mode_factor, beam_factor=beam_factor), modes


def fit_eigenmodes(modes: Eigenmodes, known: Statistics) -> Eigenmodes:
    """With each eigenmode's own power fitted. That is sound even where the modes alias."""
    weight = _EIGENMODE_WEIGHT + known.mode_weight.min()

    def scaled(factor: Array) -> Eigenmodes:
        return modes._replace(variance=modes.variance * factor)

    def step(_: int, factor: Array) -> Array:
        return _refit(factor, *scaled(factor).powers(axis=2), weight)

    return scaled(jax.lax.fori_loop(0, _EIGENMODE_STEPS, step, jnp.ones_like(modes.precision)))


def _refit(factor: Array, found: Array, expected: Array, weight: Array | float) -> Array:
    """MacKay's fixed-point step toward the most probable factor of a variance."""
    return (factor * found + weight) / (expected + weight)


def own_beams(
    observed: Array, noise: Array, strength: Array, examples: Array, steps: int
) -> tuple[Array, Array]:
    """Each user's beams (users, antennas, antennas), and their powers, of mean 1.

    A user's covariance over the antennas is taken to be a mixture of other users', the `examples`,
    with weights fitted by maximum likelihood. That needs no geometry. `observed` holds
    independent samples (users, samples, antennas). Each has the mean power `strength`, in white
    noise of variance `noise`, both (users, samples, 1).
    """
    users, _, antennas = observed.shape
    eye = jnp.eye(antennas, dtype=jnp.float32)[None]
    weight = strength / (strength + noise)
    exponent = jnp.minimum(_STEP_PER_SAMPLE * weight.sum(axis=1), _LARGEST_STEP)
    weight /= jnp.linalg.norm(weight, axis=1, keepdims=True) + 1e-20
    signal = jnp.sum(weight**2 * strength, axis=1, keepdims=True) + 1e-20
    samples = observed * (weight / jnp.sqrt(signal))
    floor = jnp.sum(weight**2 * noise, axis=1, keepdims=True) / signal + _LEAST_BEAM_POWER

    def mixture(weights: Array) -> Array:
        return unpack((weights @ examples).reshape(users, antennas, antennas))

    def step(_: int, weights: Array) -> Array:
        precision = jax.lax.map(inverse, mixture(weights) + floor * eye)
        whitened = samples @ precision
        both = pack(jnp.concatenate([adjoint(whitened) @ whitened, precision]))
        found, expected = jnp.split(examples @ both.reshape(2 * users, -1).T, 2, axis=1)
        return weights * (jnp.maximum(found, 1e-12) / jnp.maximum(expected, 1e-9)).T ** exponent

    equal = jnp.full((users, len(examples)), 1 / len(examples), jnp.float32)
    covariance = mixture(jax.lax.fori_loop(0, steps, step, equal))
    covariance /= jnp.trace(covariance.real, axis1=1, axis2=2)[:, None, None] / antennas + 1e-30
    powers, beams = jax.lax.map(safe_eigh, covariance)
    return beams, jnp.maximum(powers, 0) + _LEAST_BEAM_POWER
