"""The paper's analyses, as averages over independent channel realisations.

They are channel hardening (its section II-A), the detector's convergence (III-B and IV-A), and how
far channel estimation moves the LLRs (IV-B). The two bounds on that are as printed: they set the
pilot amplitude P to 1, and the paper does not say at which variances and residuals to evaluate
them. They leave out the error in z, so a simulation can exceed them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from chemp_jax.core.detectors.base import Detector, IterativeDetector
from chemp_jax.core.detectors.mpd import MPD, MpdState
from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.modulation import symbol_belief, symbol_energy, to_axes
from chemp_jax.core.numerics.hermitian import complex_product
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import real_matrix, to_rows
from chemp_jax.core.system import System
from chemp_jax.core.trials import random_block

_MAX_REALISATIONS = 10**7


class SampleMean(NamedTuple):
    """A mean over realisations and its standard error: two floats, or two NumPy arrays.

    If no realisation showed the event, both are zero, which says only that it is rare.
    """

    mean: Any
    standard_error: Any


def _sample(function: Callable[[Array], Array], key: Array, draws: int) -> np.ndarray:
    """The function's value under `draws` independent keys, stacked on axis 0."""
    require_count("draws", draws, 1, _MAX_REALISATIONS)
    with in_float32():
        values = jax.jit(lambda keys: jax.lax.map(function, keys))(jax.random.split(key, draws))
    return np.asarray(values, dtype=float)


def _average(values: np.ndarray) -> SampleMean:
    """The mean of independent values along axis 0."""
    require_count("draws", len(values), 2, _MAX_REALISATIONS)
    mean, error = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return SampleMean(mean, error) if mean.ndim else SampleMean(float(mean), float(error))


def _gram(key: Array, system: System) -> Array:
    """J = H^H H / N of one realisation."""
    system.require_flat()
    channel = system.model.draw(key)
    return complex_product(channel.conj().T, channel) / system.antennas


class Hardening(NamedTuple):
    """Mean squares of the entries of the complex J - I. Both are 1 / N in Rayleigh fading."""

    diagonal: SampleMean
    off_diagonal: SampleMean


def hardening(key: Array, system: System, draws: int) -> Hardening:
    """How far J = H^H H / N is from the identity."""
    users = system.users

    def deviations(key: Array) -> Array:
        identity = jnp.eye(users)
        squares = jnp.abs(_gram(key, system) - identity) ** 2
        off = jnp.sum(squares * (1 - identity)) / max(users * (users - 1), 1)
        return jnp.stack([jnp.trace(squares) / users, off])

    return Hardening(*map(_average, _sample(deviations, key, draws).T))


def gram_magnitudes(key: Array, system: System) -> np.ndarray:
    """|H^T H| / N of one realisation in the real form, (2K, 2K), as the paper pictures it."""
    return np.abs(np.asarray(real_matrix(_gram(key, system))))


def gram_eigenvalues(key: Array, system: System, draws: int) -> np.ndarray:
    """The eigenvalues of J, ascending, as (draws, users)."""
    return _sample(lambda key: jnp.linalg.eigvalsh(_gram(key, system)), key, draws).clip(0)


def marchenko_pastur_density(x: ArrayLike, alpha: float) -> np.ndarray:
    """sqrt((x - a)+ (b - x)+) / (2 pi alpha x), with a, b = (1 -+ sqrt(alpha))^2.

    For alpha > 1 the remaining mass, 1 - 1 / alpha, is an atom at zero.
    """
    if not 0 < alpha < np.inf:
        raise InputError(f"alpha is the loading K / N and must be positive, not {alpha}")
    x = np.asarray(x, dtype=float)
    low, high = (1 - alpha**0.5) ** 2, (1 + alpha**0.5) ** 2
    root = np.sqrt(np.maximum(x - low, 0) * np.maximum(high - x, 0))
    return root / (2 * np.pi * alpha * np.where(x > 0, x, 1))


class Dominance(NamedTuple):
    """With r_i = sum over j != i of |J_ij| / J_ii in the real form, over realisations:

    Attributes:
        from_any_start: the probability that every r_i < 1/2.
        from_uniform_start: the probability that every r_i < 1, which is diagonal dominance.
        worst_ratio: the largest r_i.
    """

    from_any_start: SampleMean
    from_uniform_start: SampleMean
    worst_ratio: SampleMean


def dominance(key: Array, system: System, draws: int) -> Dominance:
    """How often the conditions hold. They are sufficient at high SNR, and far from necessary."""

    def worst_ratio(key: Array) -> Array:
        gram = _gram(key, system)
        gains = jnp.diagonal(gram.real)
        others = (jnp.abs(gram.real) + jnp.abs(gram.imag)) * (1 - jnp.eye(len(gram)))
        return jnp.where(gains > 0, others.sum(axis=1) / gains, jnp.inf).max()

    ratios = _sample(worst_ratio, key, draws)
    return Dominance(_average(ratios < 0.5), _average(ratios < 1), _average(ratios))


def ber_by_iteration(
    key: Array, system: System, snr_db: float, detector: IterativeDetector, draws: int
) -> SampleMean:
    """The BER after each of the detector's iterations, as arrays of that length.

    One key gives every detector the same blocks, so `MPD()` and `MPD(aitken=True)` are paired.
    """

    def one_block(key: Array) -> Array:
        bits, observation = random_block(key, system, snr_db, detector)

        def advance(state: Any, _: None) -> tuple[Any, Array]:
            state, llr = detector.step(state, observation)
            return state, jnp.where(jnp.isnan(llr), jnp.nan, (llr < 0) != bits).mean()

        return jax.lax.scan(advance, detector.init(observation), length=detector.iterations)[1]

    return _average(_sample(one_block, key, draws))


def fixed_point_residual(
    key: Array, system: System, snr_db: float, detector: MPD, draws: int
) -> SampleMean:
    """The root mean square of f(p) - p over a block's symbols, after each iteration.

    f is the undamped map of the paper's Lemma 3, and p the damped message. Above 4-QAM, p stands
    for half the symbol's mean.
    """
    held = replace(detector, damping=jnp.ones(()), aitken=False)

    def one_block(key: Array) -> Array:
        _, observation = random_block(key, system, snr_db, detector)

        def advance(state: MpdState, _: None) -> tuple[MpdState, Array]:
            state, _llr = detector.step(state, observation)
            # Aitken's likelihood comes from the extrapolated message, so f(p) is worked out anew.
            mapped = held.step(state._replace(last_change=None), observation)[0].likelihood
            change = symbol_belief(mapped, None, system.qam).mean - state.belief.mean
            return state, jnp.sqrt(jnp.mean(change**2)) / 2

        # A step first takes in the previous step's likelihood, so the first one leaves p at 1/2.
        start, _ = detector.step(detector.init(observation), observation)
        return jax.lax.scan(advance, start, length=detector.iterations)[1]

    return _average(_sample(one_block, key, draws))


def llr_msd(
    key: Array,
    system: System,
    snr_db: float,
    detector: Detector,
    draws: int,
    csi: str = "estimated",
) -> SampleMean:
    """E (L under estimated CSI - L under perfect CSI)^2, on the same channel, bits and noise.

    `MPD` gives CHEMP's figure and `FGGAI` its rival's. `csi` stands in for `system.csi`.
    """
    require_choice("csi", csi, ("ls", "lmmse", "estimated", "paper"))
    systems = [replace(system, csi=kind) for kind in ("perfect", csi)]

    def one_block(key: Array) -> Array:
        perfect, estimated = (
            detector(random_block(key, each, snr_db, detector)[1], None) for each in systems
        )
        return jnp.mean((estimated - perfect) ** 2)

    return _average(_sample(one_block, key, draws))


class MsdBounds(NamedTuple):
    """The two bounds, averaged over symbols and realisations."""

    chemp: SampleMean
    fggai: SampleMean


def chemp_msd_bound(antennas: int, alpha: float, noise: Any, variance: Any, residual: Any) -> Any:
    """s / sigma_i^4 {alpha (s + 1/2) + (alpha (s^2 + s/2) + (z_i - mu_i)^2) (8 s + 2) / N}.

    `noise` is s = sigma_v^2 / P^2, `variance` is sigma_i^2, and `residual` is z_i - mu_i.
    """
    spread = alpha * (noise + 0.5)
    return (
        noise / variance**2 * (spread + (noise * spread + residual**2) * (8 * noise + 2) / antennas)
    )


def fggai_msd_bound(antennas: int, noise: Any, variance: Any, residual: Any) -> Any:
    """(N - 1) 16 e / sigma_ij^4 (N (e + 1/2) + (y_i - mu_ij)^2), for alpha = 1.

    `noise` is s = sigma_n^2 / P^2, and e = s (1 + s/2) / (1 + s)^2 is the estimate's error.
    """
    error = noise * (1 + noise / 2) / (1 + noise) ** 2
    return (antennas - 1) * 16 * error / variance**2 * (antennas * (error + 0.5) + residual**2)


def llr_msd_bounds(key: Array, system: System, snr_db: float, draws: int) -> MsdBounds:
    """Both bounds at the first iteration, where every mean is 0 and every variance 1.

    Only there do both receivers hold the same messages under either CSI, as the derivation assumes.
    Pilot noise is scaled by P^2 = K Es, and sigma_v^2 = sigma_n^2 / 2N as printed. Compare with
    `llr_msd` of detectors with `iterations=1`.
    """
    antennas = system.antennas
    if system.qam != 4 or system.users != antennas or system.csi != "perfect":
        raise InputError("the paper's bounds need 4-QAM, users = antennas and csi = 'perfect'")
    noise = system.noise_variance(snr_db)
    pilot_noise = noise / (system.users * symbol_energy(system.qam))

    def one_block(key: Array) -> Array:
        _, seen = random_block(key, system, snr_db, MPD())
        squares = real_matrix(seen.gram) ** 2
        variance = squares.sum(axis=1) - jnp.diagonal(squares) + noise / (2 * antennas)
        matched = to_rows(to_axes(seen.matched))
        chemp = chemp_msd_bound(antennas, 1, pilot_noise / (2 * antennas), variance[None], matched)
        squares = real_matrix(seen.channel) ** 2
        variance = squares.sum(axis=1, keepdims=True) - squares + noise
        received = jnp.sqrt(jnp.mean(to_rows(to_axes(seen.received)) ** 2, axis=0))
        fggai = fggai_msd_bound(antennas, pilot_noise, variance, received[:, None])
        return jnp.stack([chemp.mean(), fggai.mean()])

    return MsdBounds(*map(_average, _sample(one_block, key, draws).T))
