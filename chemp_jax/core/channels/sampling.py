"""A model's realisations, one at a time, so that a wide band is never held many times over."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import INTERFERER_STREAM, ChannelModel
from chemp_jax.core.channels.multipath import Multipath
from chemp_jax.core.channels.stored import Stored, StoredUsers
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.numerics.xla import in_float32

_QUICK_ENTRIES = 2**26
_GOLDEN = (5**0.5 - 1) / 2


def draw_shape(model: ChannelModel) -> tuple[int, int, int, int]:
    """(symbols or 1, subcarriers or 1, antennas, users)."""
    grid = model.grid
    symbols = grid.symbols if grid and model.moving else 1
    return symbols, grid.subcarriers if grid else 1, model.antennas, model.users


def stored_drops(model: ChannelModel) -> int:
    """How many drops the model has stored, or 0."""
    stack = _flat_stack(model)
    return model.cycle if stack is None else len(stack)


def picks_users(model: ChannelModel) -> bool:
    """Whether each frame picks its users from more that are stored."""
    return isinstance(model, StoredSlots | StoredUsers) and model.gains.shape[-1] > model.users


def default_draws(model: ChannelModel) -> int:
    """All that are stored, or else as many as a second or two allow."""
    return stored_drops(model) or quick_draws(model)


def quick_draws(model: ChannelModel) -> int:
    """Enough realisations to describe the model, and fewer if they are large."""
    return max(1, min(64 if model.grid else 256, _QUICK_ENTRIES // math.prod(draw_shape(model))))


def each_draw(
    model: ChannelModel, count: int, seed: int = 0, step: int = 1
) -> Iterator[np.ndarray]:
    """Every `step`-th of `count` realisations, of `draw_shape`. Drops keep their order."""
    frames, stack = range(0, count, step), _flat_stack(model)
    if stack is not None and not picks_users(model):
        return (stack[frame][None, None] for frame in frames)
    if isinstance(model, StoredSlots):
        model = replace(model, order=np.sort(model.order))
    draws = _draws(lambda model, key, frame: model.draw(key, frame), model, frames, seed)
    return (draw.reshape(draw_shape(model)) for draw in draws)


class Interferers(NamedTuple):
    """How many there are, and from a key their amplitudes (symbols, subcarriers, count)."""

    number: int
    amplitudes: Callable[[Array], Array]


def data_matrices(
    model: ChannelModel, count: int, elements: int, interferers: Interferers | None = None
) -> Iterator[np.ndarray]:
    """Of each of `count` slots, the matrices at up to `elements` places spread over its data.

    A flat realisation has one place. Any interferers' columns follow the users'.
    """
    grid = model.grid
    times = np.array(grid.data_symbols if grid and (model.moving or interferers) else (0,))
    width = grid.subcarriers if grid else 1
    elements = min(elements, width * len(times))
    places = np.arange(elements)
    subcarriers = ((places + 0.5) * width / elements).astype(int)
    turns = places * _GOLDEN % 1 * len(times) if elements <= width else places
    symbols = times[turns.astype(int) % len(times)]

    def at_places(gains: Array) -> Array:
        return gains[symbols * model.moving, subcarriers] if grid else gains[None]

    def response(model: Multipath, key: Array) -> Array:
        frequencies = model.grid.frequencies_hz[subcarriers]
        return model.response(key, frequencies)[symbols * model.moving, places]

    def sample(model: ChannelModel, key: Array, frame: Array) -> Array:
        quick = isinstance(model, Multipath) and model
        served = response(quick, key) if quick else at_places(model.draw(key, frame))
        if interferers is None:
            return served
        own_key, place_key = jax.random.split(jax.random.fold_in(key, INTERFERER_STREAM))
        if quick:
            others = response(quick.interferers(interferers.number), own_key)
        else:
            others = at_places(model.draw_interferers(key, frame, interferers.number))
        others *= interferers.amplitudes(place_key)[symbols, subcarriers][:, None]
        return jnp.concatenate([served, others], axis=-1)

    return _draws(sample, model, range(count), 0)


def _flat_stack(model: ChannelModel) -> np.ndarray | None:
    if isinstance(model, Stored):
        return np.asarray(model.matrices)
    return np.asarray(model.gains) if isinstance(model, StoredUsers) else None


def _draws(
    draw: Callable[..., Array], model: ChannelModel, frames: range, seed: int
) -> Iterator[np.ndarray]:
    # A model's arrays are passed in, and not compiled in. One that is no pytree has to be.
    opaque = any(leaf is model for leaf in jax.tree.leaves(model))
    arrays = None if opaque else jax.device_put(model)

    @in_float32()
    @jax.jit
    def numbered(arrays: ChannelModel | None, seed: Array, frame: Array) -> Array:
        key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), frame)
        return draw(arrays or model, key, frame)

    return (np.asarray(numbered(arrays, np.uint32(seed), frame)) for frame in frames)
