"""A model's realisations, one at a time, so that a wide band is never held many times over."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.stored import FlatStack
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.numerics.xla import in_float32

_QUICK_ENTRIES = 2**26


def realisation_shape(model: ChannelModel) -> tuple[int, int, int, int]:
    """(symbols or 1, subcarriers or 1, antennas, users)."""
    grid = model.grid
    symbols = grid.symbols if grid and model.moving else 1
    return symbols, grid.subcarriers if grid else 1, model.antennas, model.users


def stored_drops(model: ChannelModel) -> int:
    """How many drops the model has stored, or 0."""
    return model.count if isinstance(model, FlatStack) else model.cycle


def picks_users(model: ChannelModel) -> bool:
    """Whether each frame picks its users from more that are stored."""
    return isinstance(model, StoredSlots | FlatStack) and model.gains.shape[-1] > model.users


def default_count(model: ChannelModel) -> int:
    """All the drops that are stored, or else as many realisations as a second or two allow."""
    return stored_drops(model) or quick_count(model)


def quick_count(model: ChannelModel) -> int:
    """Enough realisations to describe the model, and fewer if they are large."""
    affordable = _QUICK_ENTRIES // math.prod(realisation_shape(model))
    return max(1, min(64 if model.grid else 256, affordable))


def realisations(
    model: ChannelModel, count: int, seed: int = 0, step: int = 1
) -> Iterator[np.ndarray]:
    """Every `step`-th of `count`, each of `realisation_shape`. Stored drops keep their order."""
    frames = range(0, count, step)
    if isinstance(model, FlatStack) and not picks_users(model):
        stack = np.asarray(model.gains)
        return (stack[frame][None, None] for frame in frames)
    if isinstance(model, StoredSlots):
        model = replace(model, order=np.sort(model.order))
    each = for_frames(lambda model, key, frame: model.draw(key, frame), model, frames, seed)
    return (gains.reshape(realisation_shape(model)) for gains in each)


def for_frames(
    function: Callable[..., Any], model: ChannelModel, frames: range, seed: int = 0
) -> Iterator[Any]:
    """`function(model, key, frame)` of each frame, compiled once, as NumPy arrays."""
    # A model's arrays are passed in, and not compiled in. One that is no pytree has to be.
    opaque = any(leaf is model for leaf in jax.tree.leaves(model))
    arrays = None if opaque else jax.device_put(model)

    @in_float32()
    @jax.jit
    def numbered(arrays: ChannelModel | None, seed: Array, frame: Array) -> Any:
        key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), frame)
        return function(arrays or model, key, frame)

    return (jax.device_get(numbered(arrays, np.uint32(seed), frame)) for frame in frames)
