"""Exact maximum-likelihood detection by sphere decoding."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap

from chemp_jax.core.detectors.gaussian import whitener
from chemp_jax.core.modulation import pam_table, to_axes
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation, from_rows, real_matrix, to_rows

# The size of the LLRs that carry hard decisions.
HARD_LLR = 20.0

# These two steer the search, and cannot change its result.
_RELAXATION_SWEEPS = 12
_ORDERING_RIDGE = 1e-4


@dataclass(frozen=True)
class ML:
    """argmin |y - Hx|^2 over the constellation, the paper's ML rule. It ignores priors.

    The search is depth first, best child first (Schnorr and Euchner), and is never cut short.
    """

    @in_float32()
    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """Hard decisions, as LLRs of size HARD_LLR."""
        qam = observation.qam

        # Under `vmap`, every search would take as long as the longest.
        @sequential_vmap
        def decide(channel: Array, received: Array) -> Array:
            found = _search(_tree(channel, received, qam), None)
            signs = jnp.asarray(1.0 - 2.0 * pam_table(qam)[1], jnp.float32)[found.best]
            return jnp.where(jnp.isfinite(found.radius), HARD_LLR * signs, jnp.nan)

        received = to_rows(to_axes(observation.received))
        llr = jax.lax.map(partial(decide, real_matrix(observation.channel)), received)
        planes = jax.vmap(from_rows, in_axes=2)(llr)
        return planes.reshape(-1, *observation.matched.shape)


def search_steps(observation: Observation, limit: Array) -> Array:
    """The steps that the search of the first use takes, counted up to `limit`."""
    received = to_rows(to_axes(observation.received))[0]
    return _search(_tree(real_matrix(observation.channel), received, observation.qam), limit).steps


class _Tree(NamedTuple):
    """|y - Hx|^2 = |R (x - c)|^2 + sum_i penalty_i(x_i) + constant, with the symbols reordered."""

    upper: Array
    offsets: Array
    penalties: Array
    order: Array


class _Search(NamedTuple):
    depth: Array
    untried: Array
    path: Array
    path_offsets: Array
    best: Array
    radius: Array
    steps: Array


def _tree(channel: Array, received: Array, qam: int) -> _Tree:
    """Expand the metric about the best point c in the constellation's bounding box.

    The expansion is exact about any c. About this one, a symbol pressed against the box pays for
    leaving it, which keeps the tree small at low SNR and on singular channels, where a sphere
    about the zero-forcing point would hold nearly every vector.
    """
    levels = pam_table(qam)[0]
    edge = float(levels.max())
    gram = channel.T @ channel
    centre = _box_optimum(gram, received @ channel, edge)
    slope = 2 * (channel @ centre - received) @ channel
    # The most of the linear term that can move into R and leave no penalty negative.
    ridge = jnp.abs(slope) / (2 * edge)
    offsets = levels[None, :] - centre[:, None]
    penalties = offsets * (slope[:, None] - ridge[:, None] * offsets)
    penalties -= penalties.min(axis=1, keepdims=True)
    order = _surest_last(gram + jnp.diag(ridge))
    stacked = jnp.concatenate([channel, jnp.diag(jnp.sqrt(ridge))])
    return _Tree(
        jnp.linalg.qr(stacked[:, order], mode="r"), offsets[order], penalties[order], order
    )


def _box_optimum(gram: Array, matched: Array, edge: float) -> Array:
    """Coordinate descent on |y - Hx|^2 over |x_i| <= edge."""

    def descend(count: Array, point: Array) -> Array:
        i = count % len(gram)
        move = (matched[i] - jnp.sum(gram[i] * point)) / jnp.where(gram[i, i] > 0, gram[i, i], 1)
        return point.at[i].set(jnp.clip(point[i] + move, -edge, edge))

    return jax.lax.fori_loop(0, _RELAXATION_SWEEPS * len(gram), descend, jnp.zeros_like(matched))


def _surest_last(gram: Array) -> Array:
    """The V-BLAST order: the root of the tree is the symbol with the least error variance."""
    size = len(gram)
    white = whitener(gram / jnp.diagonal(gram).max() + _ORDERING_RIDGE * jnp.eye(size))

    def pick(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        covariance, taken = carry
        # Whatever rounding does to the variances, no symbol may be picked twice.
        i = jnp.argmin(jnp.where(taken, jnp.inf, jnp.nan_to_num(jnp.diagonal(covariance))))
        covariance -= jnp.outer(covariance[i], covariance[i]) / covariance[i, i]
        return (covariance, taken.at[i].set(True)), i

    return jax.lax.scan(pick, (white.T @ white, jnp.zeros(size, bool)), length=size)[1][::-1]


def _search(tree: _Tree, limit: Array | None) -> _Search:
    """Walk the tree. The first leaf, found by successive cancellation, sets the first radius."""
    size = len(tree.order)
    above, diagonal = jnp.triu(tree.upper, 1), jnp.diagonal(tree.upper)

    def costs(depth: Array | int, path_offsets: Array) -> Array:
        decided = jnp.sum(above[depth] * path_offsets)
        return (decided + diagonal[depth] * tree.offsets[depth]) ** 2 + tree.penalties[depth]

    def advance(state: _Search) -> _Search:
        depth, row = state.depth, state.untried[state.depth]
        level = jnp.argmin(row)
        cost = row[level]
        inside = cost < state.radius
        leaf = inside & (depth == 0)
        path = state.path.at[depth].set(level)
        path_offsets = state.path_offsets.at[depth].set(tree.offsets[depth, level])
        # Below depth 0 is the spare last row. A child's row is read only after descending to it.
        untried = state.untried.at[depth, level].set(jnp.inf)
        untried = untried.at[depth - 1].set(cost + costs(depth - 1, path_offsets))
        return _Search(
            jnp.where(inside & ~leaf, depth - 1, depth + 1),
            untried,
            path,
            path_offsets,
            jnp.where(leaf, path, state.best),
            jnp.where(leaf, cost, state.radius),
            state.steps + 1,
        )

    def unfinished(state: _Search) -> Array:
        return (state.depth < size) & (True if limit is None else state.steps < limit)

    path, offsets = jnp.zeros(size, int), jnp.zeros(size, diagonal.dtype)
    untried = jnp.tile(costs(size - 1, offsets)[None, :], (size + 1, 1))
    radius = jnp.array(jnp.inf, diagonal.dtype)
    start = _Search(jnp.array(size - 1), untried, path, offsets, path, radius, jnp.array(0))
    found = jax.lax.while_loop(unfinished, advance, start)
    return found._replace(best=path.at[tree.order].set(found.best))
