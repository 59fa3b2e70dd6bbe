"""Flat channels drawn from a stack of matrices, and the choice of a frame's users among more."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import (
    FIRST_SLOT,
    INTERFERER_STREAM,
    STATIC,
    ChannelModel,
    SlotTime,
)
from chemp_jax.core.channels.stored_gains import Places, aligned_zeros, chosen_places, subset_digest
from chemp_jax.core.errors import InputError


class FlatStack(ChannelModel):
    """Each block takes one of `gains` (count, antennas, stored users) at random.

    The gains are already scaled. `powers` are the users' means over the whole stack, and `digest`
    is the SHA-256 by which stored results know their channels.
    """

    gains: Any
    powers: Any
    digest: Any

    name = ""

    @property
    def count(self) -> int:
        """The matrices."""
        return self.gains.shape[0]

    @property
    def antennas(self) -> int:
        return self.gains.shape[1]

    @property
    def spare_users(self) -> int:
        return self.gains.shape[2] - self.users

    def mean_powers(self) -> Any:
        return self.powers

    def examples(self, count: int) -> np.ndarray:
        """A fixed random choice of the matrices and their users."""
        gains = np.asarray(self.gains)
        drops = np.random.default_rng(0).permutation(len(gains))
        return sample_drops(gains, drops, np.arange(gains.shape[-1]), self.users, count)

    def training(self, fold: int, count: int) -> np.ndarray:
        """No realisations, since any block may take any matrix."""
        return self.examples(0)

    def identity(self) -> dict[str, Any]:
        return {"correlation": 0.0, "powers": None, "channel_id": self.digest[:16]}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Stored(FlatStack):
    """A stack all of whose users are served. Make it with `of`."""

    matrices: Any
    powers: Any

    @classmethod
    def of(cls, matrices: Any, shape: tuple[int, int]) -> "Stored":
        """The model of these matrices, checked and scaled by one factor to a mean |h|^2 of 1."""
        if isinstance(matrices, jax.core.Tracer):
            return cls(matrices, jnp.mean(matrices.real**2 + matrices.imag**2, axis=(0, 1)))
        stack = np.asarray(matrices)
        stack = stack[None] if stack.ndim == 2 else stack
        if stack.shape[1:] != shape or not stack.size:
            raise InputError(
                f"matrices has shape {stack.shape}; it must be (count, {shape[0]}, {shape[1]})"
            )
        stack = _normalised(stack.astype(np.result_type(stack.dtype, np.complex64), copy=False))
        return cls(stack, np.mean(np.abs(stack) ** 2, axis=(0, 1), dtype=float))

    def subset(self, places: Places) -> "Stored":
        """The model of these matrices, at the same scale."""
        return Stored(self.matrices[chosen_places(self.count, places)], self.powers)

    @property
    def gains(self) -> Any:
        return self.matrices

    @property
    def users(self) -> int:
        return self.matrices.shape[2]

    def draw(self, key: Array, frame: Any = 0) -> Array:
        index = jax.random.randint(key, (), 0, self.count, jnp.int32)
        return jnp.asarray(self.matrices)[index]

    def doubtful_matrices(self) -> np.ndarray:
        return np.asarray(self.matrices)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.matrices).data).hexdigest()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class StoredUsers(FlatStack):
    """A stack of whose columns each block serves `users`, picked at random."""

    gains: Any
    powers: Any
    users: int = field(metadata=STATIC)
    digest: str = field(metadata=STATIC)

    def subset(self, places: Places) -> "StoredUsers":
        """The model of these matrices, at the same scale."""
        drops = chosen_places(self.count, places)
        return replace(self, gains=self.gains[drops], digest=subset_digest(self.digest, drops))

    def draw(self, key: Array, frame: Any = 0) -> Array:
        index, served = self._choice(key)
        gains = jnp.asarray(self.gains)
        return gains[index, :, served].T if self.spare_users else gains[index]

    def draw_interferers(
        self, key: Array, frame: Any, count: int, when: SlotTime = FIRST_SLOT
    ) -> Array:
        """Other columns of the same matrix."""
        index, served = self._choice(key)
        others = choose_unserved(key, served, self.gains.shape[2], count)
        return jnp.asarray(self.gains)[index, :, others].T

    def _choice(self, key: Array) -> tuple[Array, Array]:
        drop_key, user_key = jax.random.split(key)
        index = jax.random.randint(drop_key, (), 0, self.count, jnp.int32)
        return index, choose_users(user_key, self.gains.shape[2], self.users)


def _normalised(stack: np.ndarray) -> np.ndarray:
    magnitudes = np.abs(stack)
    peak = magnitudes.max()
    if not np.isfinite(peak) or peak == 0:
        raise InputError("matrices must be finite and not all zero")
    magnitudes /= peak
    rms = float(peak) * math.sqrt(np.mean(np.square(magnitudes, magnitudes), dtype=float))
    del magnitudes  # A stack may be a GiB.
    if abs(rms - 1) < 1e-6:
        return stack.astype(np.complex64, copy=False)
    return np.divide(stack, rms, aligned_zeros(stack.shape), casting="same_kind")


def choose_users(key: Array, available: Any, count: int) -> Array:
    """`count` distinct numbers below `available`, every ordered choice equally likely.

    Floyd's sampling, whose cost does not depend on `available`.
    """
    pick_key, order_key = jax.random.split(key)
    tops = available - count + jnp.arange(count, dtype=jnp.int32)
    picks = jax.random.randint(pick_key, (count,), 0, tops + 1, jnp.int32)

    def add(index: Array, chosen: Array) -> Array:
        taken = jnp.any(chosen == picks[index])
        return chosen.at[index].set(jnp.where(taken, tops[index], picks[index]))

    chosen = jax.lax.fori_loop(0, count, add, jnp.full(count, -1, jnp.int32))
    return jax.random.permutation(order_key, chosen)


def choose_unserved(
    key: Array, served: Array, available: int, count: int, among: Array | None = None
) -> Array:
    """`count` distinct random numbers below `available`, or of `among`, that are not `served`."""
    scores = jax.random.uniform(jax.random.fold_in(key, INTERFERER_STREAM), (available,), "float32")
    scores = scores if among is None else jnp.full(available, -1.0).at[among].set(scores[among])
    return jax.lax.top_k(scores.at[served].set(-1), count)[1]


def sample_drops(
    gains: np.ndarray, drops: np.ndarray, pool: np.ndarray, users: int, count: int, layers: int = 1
) -> np.ndarray:
    """Up to `count` of `gains[drops]`, each with `users` of `pool`. No link appears twice.

    Runs of `layers` users in the pool stay together.
    """
    if users == gains.shape[-1]:
        return gains[drops[:count]]
    count = min(count, len(drops) * (len(pool) // users))
    found = np.empty((count, *gains.shape[1:-1], users), gains.dtype)
    for place, drop in enumerate(drops[:count]):
        shuffled = np.random.default_rng(drop).permutation(pool.reshape(-1, layers)).ravel()
        for turn, row in enumerate(range(place, count, len(drops))):
            found[row] = gains[drop][..., shuffled[turn * users : (turn + 1) * users]]
    return found
