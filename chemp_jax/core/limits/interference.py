"""The channel that is left once interferers of known gains are rejected by whitening.

They are taken as Gaussian noise, of covariance R = I + G G^H over the thermal noise. Their power
is given over that noise, so R is the same at every SNR.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import INTERFERER_STREAM, ChannelModel
from chemp_jax.core.channels.multipath import Multipath
from chemp_jax.core.channels.sampling import for_frames, realisation_shape
from chemp_jax.core.impairments import Impairments
from chemp_jax.core.numerics.hermitian import adjoint

_REPORTED_SLOTS, _REPORTED_ELEMENTS = 64, 24
_GOLDEN = (5**0.5 - 1) / 2


def whitened_matrices(
    model: ChannelModel, impairments: Impairments, count: int, elements: int
) -> Iterator[np.ndarray]:
    """R^(-1/2) H of each of `count` realisations, at up to `elements` places in its data."""
    pairs = _data_matrices(model, impairments, count, elements)
    return (served if others is None else _whitened(served, others) for served, others in pairs)


def interference_losses(model: ChannelModel, impairments: Impairments) -> dict[str, float]:
    """What interference costs the median user that is served alone, in dB of mean SINR.

    `white_loss_db` is with a matched filter, and `rejected_loss_db` with the best linear filter.
    """
    white, rejected = [], []
    for served, others in _data_matrices(model, impairments, _REPORTED_SLOTS, _REPORTED_ELEMENTS):
        power = _column_power(served)
        leak = _column_power(adjoint(others) @ served) / np.maximum(power, 1e-30)
        live = power.any(axis=0)
        white += list(power.sum(axis=0)[live] / (power / (1 + leak)).sum(axis=0)[live])
        left = _column_power(_whitened(served, others))
        rejected += list(power.sum(axis=0)[live] / left.sum(axis=0)[live])
    losses = {"white_loss_db": white, "rejected_loss_db": rejected}
    return {name: float(10 * np.log10(np.median(each or [1]))) for name, each in losses.items()}


def _data_matrices(
    model: ChannelModel, impairments: Impairments, count: int, elements: int
) -> Iterator[tuple[np.ndarray, Any]]:
    """H, and G or None, on an axis of places spread over the slot. A flat channel has one place."""
    grid, interferers = model.grid, impairments.interferers
    times = np.array(grid.data_symbols if grid and (model.moving or interferers) else (0,))
    width = realisation_shape(model)[1]
    places = np.arange(min(elements, width * len(times)))
    subcarriers = ((places + 0.5) * width / len(places)).astype(int)
    turns = places * _GOLDEN % 1 * len(times) if len(places) <= width else places
    symbols = times[turns.astype(int) % len(times)]

    def at_places(gains: Array) -> Array:
        return gains[symbols * model.moving, subcarriers] if grid else gains[None]

    def response(model: Multipath, key: Array) -> Array:
        """The gains at the sampled places alone, which is quicker than the whole band."""
        frequencies = model.grid.frequencies_hz[subcarriers]
        return model.response(key, frequencies)[symbols * model.moving, places]

    def sample(model: ChannelModel, key: Array, frame: Array) -> tuple[Array, Array | None]:
        paths = model if isinstance(model, Multipath) else None
        served = response(paths, key) if paths else at_places(model.draw(key, frame))
        if not interferers:
            return served, None
        own_key, place_key = jax.random.split(jax.random.fold_in(key, INTERFERER_STREAM))
        if paths:
            others = response(paths.interferers(interferers), own_key)
        else:
            others = at_places(model.draw_interferers(key, frame, interferers))
        active = impairments.activity(place_key, grid) if grid else np.ones((1, 1, interferers))
        amplitudes = active * impairments.amplitude(0.5, grid)
        return served, others * amplitudes[symbols, subcarriers][:, None]

    for served, others in for_frames(sample, model, range(count)):
        yield (served, None) if others is None else (served.astype(complex), others.astype(complex))


def _whitened(served: np.ndarray, others: np.ndarray) -> np.ndarray:
    directions, strengths, _ = np.linalg.svd(others, full_matrices=False)
    removed = 1 - (1 + strengths**2) ** -0.5
    return served - directions * removed[:, None] @ (adjoint(directions) @ served)


def _column_power(matrices: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(matrices) ** 2, axis=1)
