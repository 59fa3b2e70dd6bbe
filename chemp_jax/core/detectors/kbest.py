"""Soft-output K-best detection: a breadth-first tree search that keeps a list of fixed size."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap

from chemp_jax.core.choices import MAX_LIST_SIZE
from chemp_jax.core.detectors.batching import map_uses
from chemp_jax.core.detectors.enumeration import candidate_count, from_level_rows, level_priors
from chemp_jax.core.detectors.gaussian import whitener
from chemp_jax.core.errors import require_count
from chemp_jax.core.modulation import Likelihood, bit_llrs, pam_table, prior_belief, to_axes
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation, from_rows, real_matrix, to_rows

# The prior that is assumed for undecided symbols guides the search, but every leaf's cost is exact.
_LEAST_RIDGE = 1e-5
_LEAST_VARIANCE = 0.1
# The LLR allowed to a bit on which the whole list agrees, where the linear filter's is smaller.
# Values from 1 to 3 do about as well.
_AGREEMENT_LLR = 2.0
_SIDE_BY_SIDE_ENTRIES = 2**13


class _SortedFactor(NamedTuple):
    """Symbol order[i] has variance variances[i] given those before, and moves all by gains[i]."""

    order: Array
    variances: Array
    gains: Array


@dataclass(frozen=True)
class KBest:
    """The real symbols are decided in V-BLAST order, and the best paths kept at each.

    A path costs -ln P(path | y), with the priors of its symbols and with the undecided ones taken
    as Gaussian. LLRs are max-log over the final list, so a full list gives the max-log MAP rule.
    A bit on which the whole list agrees is weighed by changing its symbol alone in the best path.
    That overestimates its LLR, which is therefore clipped to the larger of the linear MMSE filter's
    and a constant.

    Attributes:
        list_size: the paths kept.
    """

    list_size: int = 64

    def __post_init__(self) -> None:
        require_count("list_size", self.list_size, 1, MAX_LIST_SIZE)

    def entries(self, users: int, qam: int) -> int:
        """How many numbers the search of one channel use works on."""
        return self._paths(users, qam) * 2 * users * len(pam_table(qam)[0])

    def _paths(self, users: int, qam: int) -> int:
        return min(self.list_size, candidate_count(qam, 2 * users))

    @in_float32()
    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """Extrinsic LLRs."""
        uses, users = observation.matched.shape
        if uses * self.entries(users, observation.qam) <= _SIDE_BY_SIDE_ENTRIES:
            return self._detect(observation, prior)
        # Side by side, a wide band's lists would not fit in memory.
        return sequential_vmap(self._detect)(observation, prior)

    def _detect(self, observation: Observation, prior: Array | None) -> Array:
        qam, shape = observation.qam, observation.matched.shape
        levels = jnp.asarray(pam_table(qam)[0])
        precision = real_matrix(observation.gram) / observation.matched_noise
        linear = to_rows(to_axes(observation.matched)) / observation.matched_noise
        belief = prior_belief(prior, qam, shape)
        variance = jnp.maximum(to_rows(belief.variance).mean(axis=0), _LEAST_VARIANCE)
        ridge = jnp.maximum(1 / variance, _LEAST_RIDGE * jnp.diagonal(precision))
        covariance, tree = _sorted_factor(precision + jnp.diag(ridge))
        means = to_rows(belief.mean)
        centres = means + (linear - means @ precision) @ covariance

        def one_use(use: tuple[Array, ...]) -> tuple[Array, Array]:
            centre, mean, linear, priors = use
            # Each decided symbol trades its Gaussian prior for its true one.
            own = -priors - ridge[:, None] * (levels[None, :] - mean[:, None]) ** 2 / 2
            paths, costs = _search(tree, centre, own, levels, self._paths(shape[1], qam))
            chosen = paths[:, :, None] == levels[None, None, :]
            listed = jnp.where(chosen, (costs[0] - costs)[:, None, None], -jnp.inf).max(axis=0)
            moves = levels[None, :] - paths[0][:, None]
            slope = linear - precision @ paths[0]
            changed = moves * (slope[:, None] - moves * jnp.diagonal(precision)[:, None] / 2)
            changed += priors - jnp.sum(priors * chosen[0], axis=1, keepdims=True)
            return listed, jnp.maximum(listed, changed)

        priors = level_priors(prior, qam, shape)
        uses = centres, means, linear, priors
        listed, completed = map_uses(one_use, uses, self.entries(shape[1], qam))
        contested = jnp.isfinite(_max_log(listed, qam))
        llr = _max_log(completed, qam) - _max_log(priors, qam)
        errors = jnp.diagonal(covariance)[None, :]
        sharpness = jnp.maximum(1 / errors - ridge[None, :], 0) * jnp.ones_like(means)
        estimates = (centres - means) / errors + sharpness * means
        filtered = bit_llrs(Likelihood(from_rows(estimates), from_rows(sharpness)), prior, qam)
        low, high = jnp.minimum(filtered, -_AGREEMENT_LLR), jnp.maximum(filtered, _AGREEMENT_LLR)
        return jnp.where(contested, llr, jnp.clip(llr, low, high))


def _sorted_factor(precision: Array) -> tuple[Array, _SortedFactor]:
    """The covariance, and its Cholesky factor with the least variance as each pivot (V-BLAST)."""
    least = 1 / jnp.diagonal(precision)
    scale = jnp.sqrt(least)
    white = whitener(precision * jnp.outer(scale, scale)) * scale[None, :]
    covariance = white.T @ white

    def decide(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _SortedFactor]:
        left, decided = state
        # No variance is below that with all other symbols known, whatever rounding says.
        variances = jnp.maximum(jnp.diagonal(left), least)
        i = jnp.argmin(jnp.where(decided, jnp.inf, variances))
        decided = decided.at[i].set(True)
        gains = jnp.where(decided, 0, left[i] / variances[i])
        return (left - jnp.outer(gains, left[i]), decided), _SortedFactor(i, variances[i], gains)

    start = covariance, jnp.zeros(len(least), bool)
    return covariance, jax.lax.scan(decide, start, length=len(least))[1]


def _search(
    tree: _SortedFactor, centre: Array, own: Array, levels: Array, size: int
) -> tuple[Array, Array]:
    """The paths (size, symbols) and their costs, best first. `own` is (symbols, levels)."""

    def extend(state: tuple[Array, Array], node: _SortedFactor) -> tuple[tuple[Array, Array], None]:
        # A path holds the levels of its decided symbols, and the expected values of the rest.
        paths, costs = state
        misses = levels[None, :] - paths[:, node.order, None]
        children = costs[:, None] + misses**2 / (2 * node.variances) + own[node.order][None, :]
        scores, kept = jax.lax.top_k(-children.ravel(), size)
        paths = paths[kept // len(levels)] + jnp.outer(misses.ravel()[kept], node.gains)
        decided = jnp.arange(len(centre)) == node.order
        return (jnp.where(decided[None, :], levels[kept % len(levels), None], paths), -scores), None

    costs = jnp.full(size, jnp.inf).at[0].set(0)
    return jax.lax.scan(extend, (jnp.tile(centre[None, :], (size, 1)), costs), tree)[0]


def _max_log(scores: Array, qam: int) -> Array:
    """Bit LLRs (bits per symbol, uses, users) from the levels' scores (uses, 2 users, L)."""
    by_level = from_level_rows(scores)
    return jnp.concatenate(
        [
            by_level[ones == 0].max(axis=0) - by_level[ones == 1].max(axis=0)
            for ones in pam_table(qam)[1].T
        ]
    )
