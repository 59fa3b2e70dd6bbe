"""The least SNR at which density evolution reaches a BER, and its gradient."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.optimize import brentq

from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.numerics.xla import in_float32
from exit_design.choices import BER_RANGE, TARGET_BER, UNLIMITED_ITERATIONS
from exit_design.curves.transfer_curve import TransferCurve
from exit_design.evolution.density_evolution import Fractions, ProfileState, evolution, stability

# A relative gain per iteration below this is a fixed point: it is met within 1e-4 dB of one.
_STALLED = 2e-6
_TINY = 1e-30
_MAX_PROBES = 60


class OutsideCurveError(InputError):
    """The answer lies above the SNRs that the curve covers."""


class BelowCurveError(InputError):
    """The answer lies below the SNRs that the curve covers."""


@in_float32()
def find_threshold(
    profile: Profile,
    curve: TransferCurve,
    iterations: int | None = None,
    target_ber: float = TARGET_BER,
    *,
    counted: Mapping[int, float] | None = None,
) -> float:
    """The least SNR in dB at which an infinitely long code reaches `target_ber`.

    `iterations` is the budget of joint iterations; None is no limit. With no limit, a target of 0
    gives the textbook threshold, at which the BER tends to zero: the code must be stable too.
    `counted` maps degree to fraction among the bits whose errors count; by default all bits do.
    """
    vanishing = target_ber == 0 and iterations is None
    if vanishing and 1 in profile.variable:
        raise InputError("degree-1 bits keep the BER above 0; give a --target_ber such as 1e-6")
    target_ber = TARGET_BER if vanishing else target_ber
    budget = checked_budget(iterations, target_ber)
    low, high = float(curve.snr_db[0]), float(curve.snr_db[-1])
    start = (low + high) / 2, (high - low) / 4
    fractions, counted = Fractions.of(profile), counted or profile.variable
    shares = np.array([counted.get(d, 0) for d in range(len(fractions.variable))], np.float32)
    found = float(_search(fractions, curve, budget, target_ber, *start, 1e-3, shares))
    if vanishing:
        found = max(found, stable_from_db(profile, curve))
    return require_within_curve(found, 0 if vanishing else target_ber, low, high)


def require_within_curve(found: float, target_ber: float, low: float, high: float) -> float:
    """The threshold found, unless it is infinite: above or below the curve's SNRs."""
    if found == math.inf:
        raise OutsideCurveError(
            f"the code does not reach a BER of {target_ber:g} at any SNR up to {high:g} dB; "
            "use a lower rate or loading, more iterations, or a better detector"
        )
    if found == -math.inf:
        raise BelowCurveError(
            f"the threshold is below the curve's {low:g} dB; measure lower SNRs too"
        )
    return found


def stable_from_db(profile: Profile, curve: TransferCurve) -> float:
    """The SNR from which the profile is stable."""
    return falls_to_one_db(partial(stability, Fractions.of(profile), curve), curve.snr_db)


def falls_to_one_db(factor: Callable[[float], Any], snr_db: np.ndarray) -> float:
    """The SNR at which a stability factor falls to 1; infinite, either way, outside these SNRs."""

    def excess(snr_db: float) -> float:
        return float(factor(float(snr_db))) - 1

    low, high = snr_db[0], snr_db[-1]
    if excess(low) <= 0:
        return -math.inf
    return math.inf if excess(high) > 0 else float(brentq(excess, low, high, xtol=1e-4))


def checked_budget(iterations: int | None, target_ber: float) -> int:
    """The iterations to run, once both settings are known to be usable."""
    if not BER_RANGE[0] <= target_ber <= BER_RANGE[1]:
        raise InputError(
            f"--target_ber must be from {BER_RANGE[0]:g} to {BER_RANGE[1]:g}; "
            "0 is only for a threshold without --iterations"
        )
    budget = UNLIMITED_ITERATIONS if iterations is None else iterations
    require_count("iterations", budget, 1, UNLIMITED_ITERATIONS)
    return budget


@in_float32()
def differentiable_threshold(
    fractions: Fractions,
    curve: TransferCurve,
    iterations: int = 1000,
    target_ber: float = TARGET_BER,
    guess_db: ArrayLike | None = None,
) -> Array:
    """`find_threshold` as a pure function, with gradients in the fractions and the curve's table.

    The threshold t solves ln BER(t, p) = ln target, so dt/dp = -(d ln BER/dp) / (d ln BER/dt).
    Many iterations stand in for no limit. Outside the curve's SNRs the result is infinite. A
    `guess_db` near the answer saves time.
    """
    checked_budget(iterations, target_ber)
    return _implicit_threshold(fractions, curve, iterations, target_ber, guess_db)


@partial(jax.jit, static_argnames="iterations")
def _implicit_threshold(
    fractions: Fractions,
    curve: TransferCurve,
    iterations: int,
    target_ber: float,
    guess_db: ArrayLike | None,
) -> Array:
    low, high = curve.snr_db[0], curve.snr_db[-1]
    start = ((low + high) / 2, (high - low) / 4) if guess_db is None else (guess_db, 0.01)
    fixed = jax.lax.stop_gradient((fractions, curve, iterations, target_ber, *start))
    return _attach_gradient(iterations, _search(*fixed, 2e-5), fractions, curve, target_ber)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach_gradient(iterations: int, root: Array, *_: Any) -> Array:
    return root


@_attach_gradient.defjvp
@in_float32()
def _implicit_rule(iterations: int, primals: Any, tangents: Any) -> tuple[Array, Any]:
    root, fractions, curve, target_ber = primals
    snr_db = jnp.clip(root, curve.snr_db[0], curve.snr_db[-1])
    by_snr, *by_inputs = jax.grad(_log_error, argnums=(0, 1, 2))(
        snr_db, fractions, curve, iterations, target_ber
    )
    pairs = zip(jax.tree.leaves(by_inputs), jax.tree.leaves(tangents[1:3]), strict=True)
    return root, sum(jnp.vdot(-slope / by_snr, change) for slope, change in pairs)


def _log_error(
    snr_db: Array, fractions: Fractions, curve: TransferCurve, iterations: int, target_ber: float
) -> Array:
    """ln BER at the budget, or where it first passes the target: later it would underflow."""
    start, step = evolution(fractions, curve, snr_db)

    def advance(
        carry: tuple[ProfileState, Array], _: None
    ) -> tuple[tuple[ProfileState, Array], None]:
        state, progress = step(carry[0])
        keep = partial(jnp.where, carry[1] <= target_ber)
        return jax.tree.map(keep, carry, (state, progress.error_rate)), None

    (_, error_rate), _ = jax.lax.scan(advance, (start, jnp.ones(())), length=iterations + 1)
    return jnp.log(error_rate + _TINY)


def _iterations_needed(
    fractions: Fractions,
    curve: TransferCurve,
    snr_db: Array,
    most: ArrayLike,
    target_ber: float,
    counted: Array | None,
) -> Array:
    """The iterations to reach the target, interpolated in ln BER; infinite beyond `most`."""
    start, step = evolution(fractions, curve, snr_db, counted)

    def unfinished(carry: Any) -> Array:
        _, count, before, now = carry
        moving = now.uncertainty < before.uncertainty * (1 - _STALLED)
        return (now.error_rate > target_ber) & (count < most) & (moving | (count < 2))

    def advance(carry: Any) -> Any:
        state, progress = step(carry[0])
        return state, carry[1] + 1, carry[3], progress

    unknown = jax.tree.map(lambda _: jnp.ones(()), jax.eval_shape(step, start)[1])
    _, count, before, now = jax.lax.while_loop(unfinished, advance, (start, -1, unknown, unknown))
    reached = now.error_rate + _TINY
    overshoot = jnp.log(target_ber / reached) / jnp.log(before.error_rate / reached)
    return jnp.where(now.error_rate <= target_ber, count - overshoot, jnp.inf)


class _Bracket(NamedTuple):
    """SNRs that fail and succeed, infinite until found, and at each (budget / needed)^2 - 1."""

    low: Array
    high: Array
    at_low: Array
    at_high: Array
    probe: Array
    probes: Array


@jax.jit
def _search(
    fractions: Fractions,
    curve: TransferCurve,
    iterations: ArrayLike,
    target_ber: float,
    guess_db: ArrayLike,
    stride_db: ArrayLike,
    tolerance_db: float,
    counted: Array | None = None,
) -> Array:
    """Step from the guess until the threshold is bracketed, then narrow the bracket.

    `numerics.bisection` cannot serve: `differentiable_threshold` must run under `jax.jit`.
    """
    least, most = curve.snr_db[0], curve.snr_db[-1]
    most_iterations = jnp.minimum(2 * iterations + 10, UNLIMITED_ITERATIONS)

    def crossing(b: _Bracket) -> Array:
        return b.low + (b.high - b.low) * b.at_low / (b.at_low - b.at_high)

    def is_open(b: _Bracket) -> Array:
        inside = (b.low < most) & (b.high > least)
        # The SNR that a hundredth of an iteration is worth is far below any tolerance.
        hit = jnp.minimum(b.at_high, -b.at_low) * iterations < 0.02
        hit &= jnp.isfinite(b.high - b.low)
        return inside & ~hit & (b.high - b.low > tolerance_db) & (b.probes < _MAX_PROBES)

    def narrow(b: _Bracket) -> _Bracket:
        needed = _iterations_needed(fractions, curve, b.probe, most_iterations, target_ber, counted)
        # The time spent in a bottleneck goes as 1 / sqrt(SNR - threshold): this is nearly linear.
        surplus = jnp.square(iterations / jnp.maximum(needed, 1e-3)) - 1
        b = jax.tree.map(
            partial(jnp.where, surplus >= 0),
            b._replace(high=b.probe, at_high=surplus),
            b._replace(low=b.probe, at_low=surplus),
        )
        width = b.high - b.low
        interpolate = (b.at_low > -1) & (b.probes % 4 != 3)
        between = jnp.clip(crossing(b), b.low + width / 64, b.high - width / 64)
        between = jnp.where(interpolate, between, b.low + width / 2)
        onward = b.probe + jnp.where(surplus >= 0, -1, 1) * stride_db * 2.0**b.probes
        probe = jnp.where(jnp.isfinite(width), between, jnp.clip(onward, least, most))
        return b._replace(probe=probe, probes=b.probes + 1)

    values = (-jnp.inf, jnp.inf, -1.0, 1.0, jnp.clip(guess_db, least, most), 0.0)
    b = jax.lax.while_loop(is_open, narrow, _Bracket(*(jnp.asarray(v, float) for v in values)))
    found = jnp.where(b.at_low > -1, crossing(b), b.high)
    return jnp.where(b.low >= most, jnp.inf, jnp.where(b.high <= least, -jnp.inf, found))
