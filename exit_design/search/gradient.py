"""Gradient descent on the density-evolution threshold.

Adam, on logits that meet the rate by construction, finds the valley. The threshold is nearly the
maximum of several bottlenecks there, so a quasi-Newton method finishes, on the fractions
themselves. That also sets unwanted fractions to exactly zero.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.optimize import LinearConstraint, minimize

from chemp_jax.core.ldpc.profile import Profile
from exit_design.curves.transfer_curve import TransferCurve
from exit_design.evolution.density_evolution import Fractions, dense, stability
from exit_design.evolution.least_snr import differentiable_threshold
from exit_design.progress import Report, silent
from exit_design.search.constraints import MAX_CHECK_DEGREE, Constraints

# Stands in for no limit while descending; the result is then assessed with none.
_DESCENT_ITERATIONS = 1500

# Every degree starts with that share added, since Adam could not move a logit of minus infinity.
_ADAM_STEPS, _ADAM_RATE, _SEED_SHARE = 40, 0.1, 2e-3
_POLISH_STEPS, _PRUNED_STEPS = 80, 20
# A degree with a smaller fraction is pruned. So many stay at most: of variables, and of checks.
_LEAST_NODES, _LEAST_EDGES, _MOST_DEGREES = 0.005, 0.02, (7, 3)
# Adam's penalty for each unit by which the stability factor exceeds its bound.
_INSTABILITY_DB = 10.0


def descend(
    start: Profile,
    curve: TransferCurve,
    constraints: Constraints,
    iterations: int | None,
    target_ber: float,
    report: Report = silent,
) -> Profile | None:
    """A profile of lower threshold, on a handful of degrees; None if no feasible one was met."""
    problem = _Problem(start, curve, constraints, iterations or _DESCENT_ITERATIONS, target_ber)
    if len(problem.degrees) <= len(problem.equalities):
        return start  # The rate leaves no choice.
    point = _adam(problem, problem.point(start), report)
    point = _polish(problem, point, np.ones(len(point), bool), _POLISH_STEPS, report)
    while point is not None and (kept := problem.kept_degrees(point)) is not None:
        point = _polish(problem, np.where(kept, point, 0), kept, _PRUNED_STEPS, report)
    return None if point is None else problem.profile(point)


@partial(jax.jit, static_argnames=("iterations", "target_ber"))
def _assess(
    fractions: Fractions, curve: TransferCurve, iterations: int, target_ber: float, guess_db: float
) -> Any:
    """The threshold and the stability there, each with its gradient."""
    snr_db, slope = jax.value_and_grad(differentiable_threshold)(
        fractions, curve, iterations, target_ber, guess_db
    )
    factor, (direct, by_snr) = jax.value_and_grad(stability, (0, 2))(fractions, curve, snr_db)
    return snr_db, slope, factor, jax.tree.map(lambda a, b: a + by_snr * b, direct, slope)


class _Problem:
    """A point is the node fractions on the allowed degrees: the variable side, then the checks."""

    def __init__(
        self, start: Profile, curve: TransferCurve, limits: Constraints, budget: int, ber: float
    ) -> None:
        self.curve, self.limits, self.budget, self.target_ber = curve, limits, budget, ber
        # Some room above the start's checks, and all of the padding that is computed anyway.
        widest = len(dense({min(max(start.check) * 5 // 4 + 2, MAX_CHECK_DEGREE): 1})) - 1
        self.variables = limits.variables
        self.checks = limits.checks if limits.check_degrees else np.arange(2, widest + 1)
        self.degrees = np.concatenate([self.variables, self.checks])
        self.is_variable = np.arange(len(self.degrees)) < len(self.variables)
        self.upper = np.where(self.is_variable & (self.degrees == 2), limits.degree2_cap, 1.0)
        balance = self.degrees * np.where(self.is_variable, 1, limits.rate - 1)
        self.equalities = np.array([self.is_variable, ~self.is_variable, balance])
        self._last: tuple[np.ndarray, Any] | None = None
        self._anchor: tuple[np.ndarray, float, np.ndarray] | None = None

    def point(self, profile: Profile) -> np.ndarray:
        sides = (profile.variable, self.variables), (profile.check, self.checks)
        return np.array([side.get(int(d), 0.0) for side, degrees in sides for d in degrees])

    def profile(self, point: np.ndarray) -> Profile:
        return Profile(*({d: p for d, p in side.items() if p > 0} for side in self._sides(point)))

    def _sides(self, point: np.ndarray) -> list[dict[int, float]]:
        return [
            dict(zip(self.degrees[side].tolist(), point[side].tolist(), strict=True))
            for side in (self.is_variable, ~self.is_variable)
        ]

    def assess(self, point: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray]:
        """The threshold, its gradient, the stability to spare, and its gradient."""
        if self._last is None or not np.array_equal(point, self._last[0]):
            self._last = point.copy(), self._assess(np.maximum(point, 0))
        return self._last[1]

    def _assess(self, point: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray]:
        guess_db = float(self.curve.snr_db[0])
        if self._anchor is not None:
            guess_db = float(self._anchor[1] + self._anchor[2] @ (point - self._anchor[0]))
        fractions = Fractions(*(jnp.asarray(dense(side)) for side in self._sides(point)))
        snr_db, slope, factor, factor_slope = jax.device_get(
            _assess(fractions, self.curve, self.budget, self.target_ber, guess_db)
        )
        slope, factor_slope = (
            np.concatenate([g.variable[self.variables], g.check[self.checks]], dtype=float)
            for g in (slope, factor_slope)
        )
        if not np.isfinite([snr_db, *slope, *factor_slope]).all():
            # Off the curve: a high plateau, from which a line search backs away.
            return float(self.curve.snr_db[-1]) + 1, 0 * point, -1.0, 0 * point
        self._anchor = point, float(snr_db), slope
        return float(snr_db), slope, self.limits.max_stability - float(factor), -factor_slope

    def kept_degrees(self, point: np.ndarray) -> np.ndarray | None:
        """Which degrees to keep next; None if the point is already down to a handful."""
        kept = point > 0
        for side, most in zip((self.is_variable, ~self.is_variable), _MOST_DEGREES, strict=True):
            edges = point * self.degrees / (point * self.degrees)[side].sum()
            kept &= ~side | ((point >= _LEAST_NODES) & (edges >= _LEAST_EDGES))
            if len(used := np.flatnonzero(side & kept)) > most:
                # The cheapest degree to lose is a light one with a neighbour to stand in for it.
                gaps = np.diff(np.log(self.degrees[used]), prepend=-np.inf, append=np.inf)
                kept[used[np.argmin(edges[used] * np.minimum(gaps[:-1], gaps[1:]) ** 2)]] = False
        # The rate needs a degree of freedom.
        return kept if 2 < kept.sum() < (point > 0).sum() else None


def _from_logits(problem: _Problem) -> Callable[[Array], Array]:
    """Softmax on each side, with degree 2 capped and the checks tilted to meet the rate."""
    split = len(problem.variables)
    checks = jnp.asarray(problem.checks, float)

    def point(logits: Array) -> Array:
        variable = jax.nn.softmax(logits[:split])
        if split > 1:
            first = jnp.minimum(variable[0], problem.upper[0])
            variable = jnp.append(first, (1 - first) * jax.nn.softmax(logits[1:split]))
        mean = variable @ problem.variables / (1 - problem.limits.rate)

        def newton(_: int, tilted: Array) -> Array:
            shares = jax.nn.softmax(tilted)
            offset = checks - shares @ checks
            tilt = (mean - shares @ checks) / (shares @ offset**2 + 1e-6)
            return tilted + jnp.clip(tilt, -0.2, 0.2) * offset

        tilted = jax.lax.fori_loop(0, 30, newton, logits[split:])
        return jnp.concatenate([variable, jax.nn.softmax(tilted)])

    return point


def _adam(problem: _Problem, start: np.ndarray, report: Report) -> np.ndarray:
    """The best point on Adam's path, the start included."""
    to_point = _from_logits(problem)
    optimiser = optax.adam(optax.cosine_decay_schedule(_ADAM_RATE, _ADAM_STEPS), b1=0.7)

    @jax.jit
    def update(logits: Array, state: Any, slope: Array) -> tuple[Array, Any, Array]:
        change, state = optimiser.update(jax.vjp(to_point, logits)[1](slope)[0], state)
        return logits + change, state, to_point(logits + change)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        snr_db, slope, spare, spare_slope = problem.assess(point)
        penalty = _INSTABILITY_DB * (spare < 0)
        return snr_db - penalty * spare, slope - penalty * spare_slope

    lowest, best = cost(start)[0], start
    logits = jnp.log(start + _SEED_SHARE)
    state, slope = optimiser.init(logits), np.zeros(len(start))
    for step in range(_ADAM_STEPS):
        logits, state, found = update(logits, state, jnp.asarray(slope))
        point = np.asarray(found, dtype=float)
        value, slope = cost(point)
        if value < lowest:
            lowest, best = value, point
        report(f"descending: {lowest:.3f} dB", step / _ADAM_STEPS)
    return best


def _polish(
    problem: _Problem, start: np.ndarray, free: np.ndarray, steps: int, report: Report
) -> Any:
    """The best feasible point that SLSQP meets with only the `free` degrees, or None."""
    # The threshold's curvature is about even in edge fractions, not in node fractions.
    scale = (0.1 / np.maximum(problem.degrees * 0.25, 1))[free]
    lowest, best, count = np.inf, None, 0

    def expand(scaled: np.ndarray) -> np.ndarray:
        point = np.zeros(len(start))
        point[free] = np.where(scaled * scale > 1e-9, scaled * scale, 0)
        return point

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lowest, best, count
        point = expand(scaled)
        snr_db, slope, spare, _ = problem.assess(point)
        balanced = np.abs(problem.equalities @ point - [1, 1, 0]).max() < 1e-7
        if balanced and spare > -1e-4 and snr_db < lowest:
            lowest, best = snr_db, point
        count += 1
        report(
            "polishing" if best is None else f"polishing: {lowest:.3f} dB", min(count / steps, 1)
        )
        return snr_db, slope[free] * scale

    minimize(
        objective,
        start[free] / scale,
        jac=True,
        method="SLSQP",
        bounds=[(0, top) for top in problem.upper[free] / scale],
        constraints=[
            LinearConstraint(problem.equalities[:, free] * scale, [1, 1, 0], [1, 1, 0]),
            {
                "type": "ineq",
                "fun": lambda scaled: problem.assess(expand(scaled))[2],
                "jac": lambda scaled: problem.assess(expand(scaled))[3][free] * scale,
            },
        ],
        options={"maxiter": steps, "ftol": 1e-5},
    )
    return best
