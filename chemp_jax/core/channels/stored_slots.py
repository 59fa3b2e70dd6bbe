"""OFDM channels that cycle through stored slots, with statistics that come from other slots."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import FIRST_SLOT, STATIC, ChannelModel, SlotTime
from chemp_jax.core.channels.stored import choose_unserved, choose_users, sample_drops
from chemp_jax.core.channels.stored_gains import (
    Places,
    aligned_zeros,
    chosen_places,
    digest_of,
    normalise,
    served_powers,
    subset_digest,
    unit_scale,
    user_powers,
)
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.grid import Grid
from chemp_jax.core.numerics.hermitian import adjoint, power

_SUBCARRIERS, _ANTENNAS, _USERS = 12, 16, 16
# Statistics come from the first drops of the cycle, so a long file is compared with those alone.
_MOST_COMPARED, _MOST_CHANNELS = 1024, 4096
_CORRELATIONS_AT_ONCE = 2**22
_SURE_MATCH, _DEVIATIONS = 0.995, 7

MAX_FOLDS = 8

# A fold of users must leave room for many different groups.
_GROUPS_PER_FOLD = 4


class NearCopies(NamedTuple):
    """Folds that keep near-copies together.

    Attributes:
        folds: each drop's.
        barred: (drops, folds), whether a drop is in that fold or is like one that is.
        copied: whether each drop has a near-copy.
    """

    folds: Any
    barred: Any
    copied: Any


def find_near_copies(gains: np.ndarray, order: np.ndarray) -> NearCopies | None:
    """The near-copies, if any, in gains (drops, symbols, subcarriers, antennas, users).

    The drops are cycled in `order`. Snapshots along a track form one long chain of near-copies.
    That is cut into stretches, and the drops on either side of a cut are barred from each other's
    statistics.
    """
    drops = len(gains)
    pairs = _alike_pairs(gains, order[:_MOST_COMPARED])
    if not len(pairs):
        return None
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (drops, drops))
    groups = connected_components(graph, directed=False)[1]
    longest, folds = -(-drops // MAX_FOLDS), np.zeros(drops, np.int32)
    sizes = np.zeros(MAX_FOLDS, int)
    for members in np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]):
        for stretch in np.array_split(members, -(-len(members) // longest)):
            folds[stretch] = fold = sizes.argmin()
            sizes[fold] += len(stretch)
    barred = folds[:, None] == np.flatnonzero(sizes)
    barred[pairs, folds[pairs[:, ::-1]]] = True
    return NearCopies(folds, barred, np.isin(np.arange(drops), pairs))


def _alike_pairs(gains: np.ndarray, compared: np.ndarray) -> np.ndarray:
    """The pairs of drops (count, 2) in which each user of one matches some user of the other.

    A match is a squared correlation c that is high, and far too high for chance. That of two
    independent channels of d dimensions exceeds c with the probability (1 - c)^(d - 1).
    """
    drops, _, subcarriers, antennas, stored = gains.shape
    users = int(np.clip(_MOST_CHANNELS // drops, 1, min(stored, _USERS)))
    some = gains[:, 0, :: -(-subcarriers // _SUBCARRIERS), :: -(-antennas // _ANTENNAS), :users]
    some = np.moveaxis(some, -1, 1)
    some = some / np.maximum(np.linalg.norm(some, axis=(2, 3), keepdims=True), 1e-30)
    dimensions = _dimensions(some[compared]) * _dimensions(some[compared].mT)
    rows = some.reshape(drops, users, -1)
    others = adjoint(rows[compared].reshape(-1, rows.shape[-1]))
    least_match = _least_match(rows[compared])
    least_evidence = 3 * users + math.log(drops * len(compared)) + 5
    found, step = [], max(_CORRELATIONS_AT_ONCE // (users * others.shape[1]), 1)
    for first in range(0, drops, step):
        each = power(rows[first : first + step].reshape(-1, len(others)) @ others)
        best = each.reshape(-1, users, len(compared), users).max(axis=3)
        log_odds = -(dimensions - 1) * np.log(np.maximum(1 - best, 1e-6)) - math.log(users)
        evidence = np.maximum(log_odds, 0).sum(axis=1)
        one, other = np.nonzero((best.mean(axis=1) > least_match) & (evidence > least_evidence))
        found.append(np.stack([first + one, compared[other]], axis=1))
    pairs = np.concatenate(found)
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _least_match(rows: np.ndarray) -> float:
    """The mean match that marks a copy, for channels (drops, users, entries) of unit length.

    Users resemble each other by their direction alone, above all on a small array. The users of
    one drop are never copies, so they show how well chance matches.
    """
    users = rows.shape[1]
    by_chance = np.max(power(rows @ adjoint(rows)) * (1 - np.eye(users)), axis=2)
    beyond_chance = by_chance.mean() + _DEVIATIONS * by_chance.std() / users**0.5
    return min(max(float(beyond_chance), 0.5 + 0.9 / users), _SURE_MATCH)


def _dimensions(values: np.ndarray) -> float:
    """The effective rank of the covariance along the last axis."""
    rows = values.reshape(-1, values.shape[-1])
    covariance = adjoint(rows) @ rows
    return float(np.trace(covariance).real ** 2 / max(power(covariance).sum(), 1e-30))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class StoredSlots(ChannelModel):
    """Frame f takes drop `order[f mod cycle]` of `gains`. Make it with `of`.

    Attributes:
        gains: (drops, symbols or 1, subcarriers, antennas, stored users), already scaled. With
            more stored users than `users`, each frame's key picks that many.
        order: the drops in use, scrambled, since a file's first drops may be unlike its last.
        pool: each UE's first stored user, scrambled. A single drop with many UEs is folded by UEs.
        layers: each UE is this many consecutive stored users, which are picked together.
        near_copies: the folds of a file in which some drops repeat others, or else None.
    """

    gains: Any
    order: Any
    pool: Any
    powers: Any
    users: int = field(metadata=STATIC)
    grid: Grid = field(metadata=STATIC)
    digest: str = field(metadata=STATIC)
    layers: int = field(default=1, metadata=STATIC)
    near_copies: NearCopies | None = None

    name = ""

    @classmethod
    def of(cls, slots: Any, grid: Grid | None = None, users: int | None = None) -> "StoredSlots":
        """A copy of (drops, symbols or 1, subcarriers, antennas, users), at a mean |h|^2 of 1."""
        slots = np.asarray(slots)
        if slots.ndim != 5 or not slots.size:
            raise InputError(
                f"slots has shape {slots.shape}; "
                "it must be (drops, symbols or 1, subcarriers, antennas, users)"
            )
        peak = max(float(np.abs(drop).max()) for drop in slots)
        if not (np.isfinite(slots).all() and peak > 0):
            raise InputError("slots must be finite and not all zero")
        gains = aligned_zeros(slots.shape)
        for target, drop in zip(gains, slots, strict=True):
            # Scaled before it is rounded to single precision, so that nothing underflows.
            target[...] = drop * np.float64(unit_scale(peak))
        powers = user_powers(gains)
        normalise(gains, powers)
        return cls.adopt(gains, powers / powers.mean(), grid or Grid(slots.shape[2]), users)

    @classmethod
    def adopt(
        cls, gains: np.ndarray, powers: np.ndarray, grid: Grid, users: int | None = None
    ) -> "StoredSlots":
        """The model that shares these scaled gains and their mean powers (drops, stored users)."""
        drops, symbols, subcarriers, _, stored = gains.shape
        users = stored if users is None else users
        require_count("users", users, 1, stored)
        if subcarriers != grid.subcarriers or symbols not in (1, grid.symbols):
            raise InputError(
                f"slots of {symbols} symbols and {subcarriers} subcarriers do not fit a grid of "
                f"{grid.symbols} and {grid.subcarriers}; make the two agree"
            )
        order, pool = _scrambled(drops), _scrambled(stored)
        means, copies = served_powers(powers, users), find_near_copies(gains, order)
        return cls(gains, order, pool, means, users, grid, digest_of(gains), near_copies=copies)

    def with_layers(self, layers: int, ues: int, ue_antennas: int) -> "StoredSlots":
        """The model that serves `ues` UEs on the first `layers` of each one's stored antennas."""
        pool, users = ue_antennas * _scrambled(self.gains.shape[4] // ue_antennas), ues * layers
        powers = self.powers if users == self.users else np.full(users, np.mean(self.powers))
        return replace(self, layers=layers, pool=pool, users=users, powers=powers)

    def on_grid(self, grid: Grid) -> "StoredSlots":
        """The model on another grid. A narrower one has the middle subcarriers, at their scale."""
        gains, first = self.gains, self.grid.subcarriers // 2 - grid.subcarriers // 2
        if grid.subcarriers < self.grid.subcarriers:
            gains = aligned_zeros((*gains.shape[:2], grid.subcarriers, *gains.shape[3:]))
            gains[...] = self.gains[:, :, first : first + grid.subcarriers]
        return replace(self, gains=gains, grid=grid)

    def subset(self, places: Places) -> "StoredSlots":
        """The model of the drops at these places in the cycle, sharing the array and its scale.

        Neither its frames nor its `training` ever hold another drop.
        """
        order = np.asarray(self.order)[chosen_places(self.count, places)]
        digest = subset_digest(self.digest, order)
        copies = self.near_copies if len(order) > 1 else None
        return replace(self, order=order, digest=digest, near_copies=copies)

    @property
    def count(self) -> int:
        """The drops in use."""
        return self.order.shape[0]

    @property
    def antennas(self) -> int:
        return self.gains.shape[3]

    @property
    def moving(self) -> bool:
        return self.gains.shape[1] > 1

    @property
    def cycle(self) -> int:
        """The number of drops in use, each of which comes once in a cycle."""
        return self.count

    @property
    def folds(self) -> int:
        """Into how many folds the drops are split, or the users if there is one drop."""
        if self.near_copies is not None:
            return self.near_copies.barred.shape[1]
        groups = len(self.pool) * self.layers // (_GROUPS_PER_FOLD * self.users)
        return min(self.cycle if self.cycle > 1 else max(groups, 1), MAX_FOLDS)

    def fold(self, frame: Any) -> Any:
        if self.near_copies is not None:
            return jnp.asarray(self.near_copies.folds)[jnp.asarray(self.order)[frame % self.cycle]]
        return (frame % self.cycle if self.cycle > 1 else frame) % self.folds

    def draw(self, key: Array, frame: Any = 0) -> Array:
        gains, index = jnp.asarray(self.gains), jnp.asarray(self.order)[frame % self.cycle]
        if self.users == gains.shape[4]:
            return gains[index]
        return jnp.moveaxis(gains[index, :, :, :, self.served(key, frame)], 0, -1)

    def draw_interferers(
        self, key: Array, frame: Any, count: int, when: SlotTime = FIRST_SLOT
    ) -> Array:
        """Users of the same drop that `draw` does not serve."""
        gains, index = jnp.asarray(self.gains), jnp.asarray(self.order)[frame % self.cycle]
        among = self._users_of(jnp.asarray(self.pool))
        others = choose_unserved(key, self.served(key, frame), gains.shape[4], count, among)
        return jnp.moveaxis(gains[index, :, :, :, others], 0, -1)

    def served(self, key: Array, frame: Any = 0) -> Array:
        """The stored users that `draw` picks, in its order."""
        if not self.spare_users:
            return self._users_of(jnp.sort(self.pool))
        first, step = (0, 1) if self.cycle > 1 else (self.fold(frame), self.folds)
        first = jnp.asarray(first, jnp.int32)
        available = (len(self.pool) - first - 1) // step + 1
        places = first + step * choose_users(key, available, self.users // self.layers)
        return self._users_of(jnp.asarray(self.pool)[places])

    @property
    def spare_users(self) -> int:
        return len(self.pool) * self.layers - self.users

    def _users_of(self, firsts: Any) -> Any:
        return (firsts[:, None] + np.arange(self.layers, dtype=np.int32)[None]).ravel()

    def mean_powers(self) -> Any:
        """Each user's mean |h|^2 over the whole file."""
        return self.powers

    def examples(self, count: int) -> np.ndarray:
        """The first drops of the cycle."""
        return self._sample(np.asarray(self.order), np.asarray(self.pool), count)

    def training(self, fold: int, count: int) -> np.ndarray:
        """Channels of the other folds: none if there is only one."""
        order, pool = np.asarray(self.order), np.asarray(self.pool)
        if self.near_copies is not None:
            order = order[~np.asarray(self.near_copies.barred)[order, fold]]
        elif self.cycle == 1 and self.folds > 1:
            pool = np.delete(pool, np.s_[fold :: self.folds])
        else:
            order = np.delete(order, np.s_[fold :: self.folds])
        return self._sample(order, pool, count)

    def identity(self) -> dict[str, Any]:
        """The start of the digest, and the grid."""
        layers = {"layers": self.layers} if self.layers > 1 else {}
        return {"channel_id": self.digest[:16], **self.grid.identity(), **layers}

    def _sample(self, drops: np.ndarray, pool: np.ndarray, count: int) -> np.ndarray:
        users = self._users_of(pool)
        return sample_drops(np.asarray(self.gains), drops, users, self.users, count, self.layers)


def _scrambled(count: int) -> np.ndarray:
    # Stored runs depend on this order, and NumPy freezes only RandomState's streams.
    return np.random.RandomState(0).permutation(count).astype(np.int32)
