"""Running a detector under Gaussian priors, to see how much it adds to them.

A detector without an Onsager term feeds a bit's prior back into that bit's output, so the
information in the output alone overstates it. What counts is the posterior, output plus prior. Each
measurement finds the Gaussian channel that gives an equally good posterior *on the same bits, prior
and noise*. Sharing the noise cancels most of the sampling error, and all of it once interference is
gone.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.detectors import AMP, MPD
from chemp_jax.core.detectors.base import (
    Detector,
    IterativeDetector,
    steps_of,
    wants_printed_estimate,
)
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.estimators.shrinkage import Shrinkage
from chemp_jax.core.impairments import NO_IMPAIRMENTS
from chemp_jax.core.modulation import (
    Likelihood,
    bit_llrs,
    bits_per_symbol,
    modulate,
    symbol_energy,
    to_axes,
)
from chemp_jax.core.numerics.hermitian import complex_product
from chemp_jax.core.numerics.noise import draw_bits
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation
from chemp_jax.core.receiver.front_end import FrontEnd, FrontState, send_frame
from chemp_jax.core.system import System
from chemp_jax.core.uplink import observe
from exit_design.choices import MAX_MEASURED_SIZE, SAMPLES_RANGE
from exit_design.curves.densities import HIGHEST_DB, LOWEST_DB
from exit_design.curves.information import gaussian_prior
from exit_design.curves.user_groups import UserGroups

_BATCH_ENTRIES = 2**14
_LEAST_BLOCKS = 8
_MOST_SAMPLES = 2**24
_ROUNDS, _STEPS = 4, 5

_BISECTIONS = 8


class Reading(NamedTuple):
    """One SNR and prior. Each field has a value per group of users.

    Attributes:
        equivalent_db: the SNR of the Gaussian channel that adds as much to the prior.
        error_db: its standard error, over channel realisations.
        plain: the information in the detector's output alone.
    """

    equivalent_db: np.ndarray
    error_db: np.ndarray
    plain: np.ndarray


class _Trial(NamedTuple):
    """Blocks on axis 0. `noise` is the matched filter's, and like `prior_noise` it is N(0, 1)."""

    observation: Observation
    bits: Array
    noise: Array
    prior_noise: Array
    channel_key: Array


def _default_samples(system: System, detector: Detector, groups: int) -> int:
    """Bits per point, for some seconds of work. A factorisation per use costs users^2 per bit."""
    if isinstance(detector, MPD | AMP):
        # The sampling error that is left comes from the interference, so it grows with the loading.
        samples = 2**21 * min(max(system.alpha, 1 / 4), 1) * min(1, 128 / system.users)
    else:
        samples = max(2**14, min(2**18, 2**28 / system.users**2))
    # In small or lightly loaded systems the channel realisations dominate the cost, not the bits.
    affordable = min(max(2**15, 2**12 * system.antennas * system.users), 2**23 * system.alpha)
    return int(min(samples * min(groups, 2), 2**21, affordable))


class DetectorProbe:
    """A detector on a system. All readings share their realisations, to smooth the curves."""

    @in_float32()
    def __init__(
        self, system: System, detector: Detector, groups: UserGroups, seed: int, samples: int | None
    ) -> None:
        if max(system.antennas, system.users) > MAX_MEASURED_SIZE:
            raise InputError(
                f"curves are measured for up to {MAX_MEASURED_SIZE} antennas and users; "
                "use fewer at the same loading, or --large_system"
            )
        if samples is None:
            samples = _default_samples(system, detector, len(groups.weights))
        require_count("samples", samples, SAMPLES_RANGE[0], _MOST_SAMPLES)
        per_use = bits_per_symbol(system.qam) * system.users
        # Long blocks are cheap, but few antennas fade deeply and need many realisations.
        uses = max(1, min(64, system.antennas // 2, samples // (per_use * 4 * _LEAST_BLOCKS)))
        if system.estimator.period:
            # A data-aided estimator uses the data as pilots, so the block length matters.
            uses = system.coherence
        blocks = max(_LEAST_BLOCKS, samples // (per_use * uses))
        batch = _BATCH_ENTRIES // (max(system.antennas, system.users) * max(uses, system.users))
        self._batch = max(1, min(batch, blocks))
        blocks -= blocks % self._batch
        self.samples = blocks * uses * per_use
        self._system = jax.device_put(replace(system, coherence=uses))
        self._keys = jax.random.split(jax.random.key(seed), blocks)
        self._groups = groups
        self._printed = wants_printed_estimate(detector)
        self._run = jax.jit(partial(_detect, detector, self._batch))
        self._run_one_step = jax.jit(partial(_detect, partial(_first_step, detector), self._batch))
        self._latest: tuple[float, _Trial] | None = None

    @in_float32()
    def read(self, snr_db: float, prior_snr: float, *, first_step: bool = False) -> Reading:
        """The whole detector, or only its first step, under priors of this linear SNR."""
        if self._latest is None or self._latest[0] != snr_db:
            trial = _realisations(
                self._keys, self._system, float(snr_db), self._printed, self._batch
            )
            self._latest = snr_db, trial
        trial = self._latest[1]
        run = self._run_one_step if first_step else self._run
        prior, llr = run(trial, self._system, float(snr_db), float(prior_snr))
        found = _equivalent_snr(trial.bits, trial.noise, prior, llr, self._groups, self._system.qam)
        reading = Reading(*map(np.asarray, found))
        require_finite(reading.plain, snr_db)
        return reading


def _first_step(detector: Detector, observation: Observation, prior: Array | None) -> Array:
    init, step = steps_of(detector)
    return step(init(observation, prior), observation, prior)[1]


def checked_snrs(snr_db: Sequence[float]) -> list[float]:
    """The SNRs of a curve, ascending."""
    points = sorted({float(value) for value in snr_db})
    if len(points) < 2 or not np.isfinite(points).all():
        raise InputError("a curve needs at least two different SNRs, about 1 dB apart")
    return points


def require_finite(measured: np.ndarray, snr_db: float) -> np.ndarray:
    """Return a detector's measurement, or refuse it if it is not finite."""
    if not np.isfinite(measured).all():
        raise InputError(
            f"the detector's LLRs at {snr_db:g} dB are not finite; choose another --detector"
        )
    return measured


def settle(
    front: FrontEnd, state: FrontState, priors: Array, rounds: int, steps: int
) -> tuple[FrontState, Array]:
    """Rounds of `steps` detector steps under fixed priors, with a new estimate between rounds."""
    steps = steps if isinstance(front.detector, IterativeDetector) else 1
    found = front.step(state, priors, steps)

    def again(_: int, last: tuple[FrontState, Array]) -> tuple[FrontState, Array]:
        state = front.refine(last[0], priors, last[1]) if front.period else last[0]
        return front.step(state, priors, steps)

    if front.period or isinstance(front.detector, IterativeDetector):
        found = jax.lax.fori_loop(1, rounds, again, found)
    return found


@partial(jax.jit, static_argnames=("printed", "batch"))
def _realisations(keys: Array, system: System, snr_db: float, printed: bool, batch: int) -> _Trial:
    # What the receiver's own estimate leaves is exactly Gaussian only in this case.
    estimator = system.estimator
    exact = system.qam == 4 and system.model.independent and isinstance(estimator, Shrinkage)
    exact = exact and system.is_clean and not (printed or estimator.period)

    def block(key: Array) -> _Trial:
        bits_key, channel_key, prior_key = jax.random.split(key, 3)
        bits = draw_bits(bits_key, system.block_shape)
        # `send_frame` splits its key among its blocks.
        own_key = jax.random.split(channel_key, 1)[0] if estimator.period else channel_key
        observation = known = observe(own_key, system, snr_db, bits, printed)
        if not (exact or (system.csi == "perfect" and system.is_clean)):
            clean = replace(system, csi="perfect", covariance="white", impairments=NO_IMPAIRMENTS)
            known = observe(own_key, clean, snr_db, bits)
        residual = known.received - complex_product(modulate(bits), known.channel.T)
        matched = to_axes(complex_product(residual, known.channel.conj()))
        deviation = jnp.sqrt(known.noise_variance * system.antennas * known.gains)[None, None, :]
        noise = matched / jnp.maximum(deviation, 1e-30)
        prior_noise = jax.random.normal(prior_key, bits.shape)
        return _Trial(observation, bits, noise, prior_noise, channel_key)

    return jax.lax.map(block, keys, batch_size=batch if batch > 1 else None)


def _detect(
    detector: Detector, batch: int, trials: _Trial, system: System, snr_db: float, prior_snr: float
) -> tuple[Array, Array]:
    """The priors, and the LLRs that come of them. A data-aided estimator runs in the loop."""

    def block(inputs: tuple[_Trial, Array]) -> Array:
        trial, prior = inputs
        if system.estimator.period:
            front, _ = send_frame(trial.channel_key, system, snr_db, trial.bits[None], detector)
            return settle(front, front.init(), prior[None], _ROUNDS, _STEPS)[1][0]
        llr = detector(trial.observation, prior)
        if jnp.shape(llr) != prior.shape:
            raise InputError(
                f"the detector returned shape {jnp.shape(llr)}; "
                f"it must return LLRs shaped like the prior, {prior.shape}"
            )
        return llr

    priors = gaussian_prior(trials.bits, prior_snr, trials.prior_noise)
    return priors, jax.lax.map(block, (trials, priors), batch_size=batch if batch > 1 else None)


@partial(jax.jit, static_argnames="qam")
def _equivalent_snr(
    bits: Array, noise: Array, prior: Array, llr: Array, groups: UserGroups, qam: int
) -> tuple[Array, ...]:
    """Per group: that channel's SNR in dB, its standard error, and the information in `llr` alone.

    Blocks are on axis 0. `noise` is the matched filter's, scaled to N(0, 1).
    """
    signs = 1.0 - 2 * bits
    symbols = jax.vmap(lambda block: to_axes(modulate(block)))(bits)
    average = (groups.members / groups.members.sum(axis=1, keepdims=True)).T
    # Under a prior of near certainty no posterior errs. Nor is it fed back, so drop it.
    prior = jnp.where(jnp.mean(signs * prior) > 40, 0, prior)

    def entropy_left(total: Array) -> Array:
        """Cross-entropy in bits, (blocks, groups). It penalises overconfident LLRs."""
        nats = jax.nn.softplus(-signs * total).reshape(len(total), -1, total.shape[-1])
        return nats.mean(axis=1) @ average / np.log(2) + 1e-30

    def gaussian_entropy(snr_db: Array) -> Array:
        snr = 10 ** (snr_db / 10) @ groups.members * groups.relative
        precision = jnp.broadcast_to(snr / (symbol_energy(qam) / 2), symbols.shape)
        likelihood = Likelihood(precision * symbols + jnp.sqrt(precision) * noise, precision)
        return entropy_left(jax.vmap(lambda one: bit_llrs(one, None, qam))(likelihood) + prior)

    measured = entropy_left(llr + prior)
    wanted = measured.mean(axis=0)

    def halve(_: int, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, at_low, at_high = bracket
        middle = (low + high) / 2
        value = gaussian_entropy(middle)
        raised, lowered = (middle, high, value, at_high), (low, middle, at_low, value)
        worse = value.mean(axis=0) > wanted
        return tuple(
            jnp.where(jnp.broadcast_to(worse, a.shape), a, b)
            for a, b in zip(raised, lowered, strict=True)
        )

    ends = jnp.full_like(wanted, LOWEST_DB), jnp.full_like(wanted, HIGHEST_DB)
    start = (*ends, entropy_left(prior), jnp.full_like(measured, 1e-30))
    low, high, at_low, at_high = jax.lax.fori_loop(0, _BISECTIONS, halve, start)
    fall = jnp.maximum(jnp.log(at_low.mean(axis=0) / at_high.mean(axis=0)), 1e-9)
    share = jnp.clip(jnp.log(at_low.mean(axis=0) / wanted) / fall, 0, 1)
    mismatch = measured - at_low - share[None, :] * (at_high - at_low)
    error = jnp.std(mismatch / wanted[None, :], axis=0, ddof=1) / np.sqrt(len(mismatch))
    return (
        low + share * (high - low),
        error * (high - low) / fall,
        1 - entropy_left(llr).mean(axis=0),
    )
