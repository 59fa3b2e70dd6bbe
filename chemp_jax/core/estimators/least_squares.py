"""Least squares at the pilots, and on OFDM linear interpolation between them."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.generic import generic_responses
from chemp_jax.core.estimators.base import Estimate, Estimator
from chemp_jax.core.estimators.expansion import pilot_gains
from chemp_jax.core.estimators.statistics import training_drops
from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.numerics.hermitian import power
from chemp_jax.core.numerics.xla import computed_once
from chemp_jax.core.observation import matched_filter
from chemp_jax.core.transmission.base import Samples, Transmission
from chemp_jax.core.transmission.block import pilot_amplitude
from chemp_jax.core.transmission.slot import Slot

_ERROR_ANTENNAS = 2
_GENERIC_USERS = 64


@dataclass(frozen=True)
class LeastSquares(Estimator):
    """H = Y_p / P on a flat block. Its K errors together add as much as the noise itself."""

    name = "ls"

    def estimate(self, samples: Samples, statistics: Any) -> Estimate:
        """From the pilots alone."""
        channel = samples.pilots_heard.T / pilot_amplitude(len(samples.pilots_heard), samples.qam)
        noise_variance = 2 * samples.noise_variance
        return Estimate(matched_filter(channel, samples.received, noise_variance, samples.qam))


@dataclass(frozen=True)
class Interpolated(Estimator):
    """Straight lines between a user's pilots, and level beyond the outermost.

    Pilots under one cover code are despread first. A static user's pilots of all symbols make one
    set. For a moving one, each pilot symbol is interpolated over the band, and then the symbols
    over time. The error reported is the noise that passes, and what the lines miss on other drops.
    """

    name = "ls"

    def prepare(self, model: ChannelModel, layout: Transmission, qam: int) -> np.ndarray:
        """The error (blocks,) at unit power and without noise."""
        assert isinstance(layout, Slot)
        grid, users = layout.grid, model.users
        lines, sent, missed = _lines(layout, users), grid.pilots.values(grid, users), []
        for fold in range(model.folds):
            drops = training_drops(model, layout, fold)
            if len(drops):
                drops = drops[:, :, :, :: -(-model.antennas // _ERROR_ANTENNAS)].transpose(
                    1, 2, 4, 0, 3
                )
                gains = drops.reshape(*drops.shape[:3], -1)
            else:
                some = generic_responses(grid, layout.moving, grid.subcarriers, _GENERIC_USERS)
                gains = np.broadcast_to(some[:, :, None], (*some.shape[:2], users, _GENERIC_USERS))
            received = np.einsum("pfk,pfkn->pfn", sent, layout.at_pilots(gains))
            error = power(lines.apply(received, sent) - layout.at_blocks(gains))
            error += layout.drift(gains)
            missed.append(error.mean(axis=(1, 2)) / max(power(gains).mean(), 1e-30))
        return np.array(missed, np.float32)

    def estimate(self, samples: Samples, statistics: Any) -> Estimate:
        """From the pilots alone."""
        users, unit = samples.pilots_sent.shape[-1], symbol_energy(samples.qam) ** -0.5
        lines = _lines(samples.layout, users)
        received, sent = unit * samples.pilots_heard, unit * samples.pilots_sent
        noise = 2 * samples.noise_variance * unit**2
        rows = sent.reshape(-1, users)
        total = pilot_gains(received.reshape(len(rows), -1), rows, noise).sum()
        variance = (noise * (1 + lines.noise_gain()) + total * statistics) / (2 * unit**2)
        gains, filtered = lines.apply(received, sent).mT, jax.vmap(matched_filter, (0, 0, 0, None))
        return Estimate(filtered(gains, samples.received, variance, samples.qam))


class _Lines(NamedTuple):
    """A least-squares estimate for each span of a user's cover code, and lines between those.

    Attributes:
        sources: the spans' subcarriers, (cover width, pilot symbols, spans, users).
        weights: of those pilots, likewise.
        ends: the two spans about each subcarrier, (2, pilot symbols, subcarriers, users).
        shares: their weights, likewise.
        in_time: the pilot symbols' weights for each row of tiles, or None if they are one set.
        tile: a tile's subcarriers.
    """

    sources: np.ndarray
    weights: np.ndarray
    ends: np.ndarray
    shares: np.ndarray
    in_time: np.ndarray | None
    tile: int

    def apply(self, received: Any, sent: Any) -> Any:
        """(pilot symbols, subcarriers, antennas) to (blocks, users, antennas), in NumPy or JAX."""
        xp: Any = np if isinstance(received, np.ndarray) else jnp
        stored: Any = np.asarray if xp is np else computed_once
        symbol, user = np.arange(len(sent))[:, None, None], np.arange(sent.shape[-1])[None, None]
        back = stored(xp.where(sent == 0, 0, sent.conj() / xp.maximum(abs(sent), 1e-30)))
        spans: Any = sum(
            (weight * back[symbol, source, user])[..., None] * received[symbol, source]
            for source, weight in zip(self.sources, self.weights, strict=True)
        )
        spans = stored(reduce(operator.add, spans)[None] if self.in_time is None else spans)
        sets = len(spans)
        in_band: Any = sum(
            share[:sets, :, :, None] * spans[symbol[:sets], end[:sets], user]
            for end, share in zip(self.ends, self.shares, strict=True)
        )
        if self.in_time is None:
            return stored(in_band[0])
        tiles = in_band.reshape(len(sent), -1, self.tile, *in_band.shape[2:]).mean(axis=2)
        return xp.einsum("rp,pfkn->frkn", self.in_time, tiles).reshape(-1, *tiles.shape[2:])

    def noise_gain(self) -> np.ndarray:
        """The variance that unit noise leaves in each block, summed over the users."""
        variances = np.take_along_axis((self.weights**2).sum(axis=0)[None], self.ends, axis=2)
        split = (*self.ends.shape[:2], -1, self.tile, self.ends.shape[-1])
        weights = (self.shares * variances**0.5).reshape(split)
        ends = self.ends.reshape(split)
        same = ends[:, None, :, :, :, None] == ends[None, :, :, :, None, :]
        in_band = np.einsum("apfik,bpfjk,abpfijk->pf", weights, weights, same) / self.tile**2
        if self.in_time is None:
            return in_band.sum(axis=0)
        return (in_band.T @ self.in_time.T**2).ravel()


def _lines(slot: Slot, users: int) -> _Lines:
    grid, (cover_symbols, cover_width) = slot.grid, slot.grid.pilots.cover
    pilots = abs(grid.pilots.values(grid, users))
    energy = pilots**2 if slot.moving else np.broadcast_to((pilots**2).sum(axis=0), pilots.shape)
    count, band = len(pilots), np.arange(grid.subcarriers)
    most = np.count_nonzero(energy, axis=1).max() // cover_width
    sources = np.zeros((cover_width, count, most, users), np.int32)
    ends = np.zeros((2, *pilots.shape), np.int32)
    weights, shares = np.zeros(sources.shape, np.float32), np.zeros(ends.shape, np.float32)
    for symbol, user in np.ndindex(count, users):
        known = np.flatnonzero(energy[symbol, :, user])
        spans = known[: len(known) // cover_width * cover_width].reshape(-1, cover_width).T
        own = np.s_[:, symbol, : spans.shape[1], user]
        sources[own] = spans
        weights[own] = pilots[symbol, spans, user] / energy[symbol, spans, user].sum(axis=0)
        left, right, share = _between(spans.mean(axis=0), band, extend=False)
        ends[:, symbol, :, user], shares[:, symbol, :, user] = (left, right), (1 - share, share)
    in_time = None
    if slot.moving:
        times = np.reshape(grid.pilot_symbols, (-1, cover_symbols)).mean(axis=1)
        left, right, share = _between(times, np.array(grid.data_symbols), True)
        each = np.eye(len(times)).repeat(cover_symbols, axis=1) / cover_symbols
        in_time = each[left] * (1 - share)[:, None] + each[right] * share[:, None]
        in_time = in_time.reshape(-1, slot.tile_symbols, count).mean(axis=1).astype(np.float32)
    return _Lines(sources, weights, ends, shares, in_time, slot.tile_subcarriers)


def _between(known: np.ndarray, wanted: np.ndarray, extend: bool) -> tuple[np.ndarray, ...]:
    """For each wanted place, the two nearest known ones, and how far it is from first to second."""
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, max(len(known) - 2, 0))
    right = np.minimum(left + 1, len(known) - 1)
    share = (wanted - known[left]) / np.maximum(known[right] - known[left], 1) * (right > left)
    return left, right, share if extend else np.clip(share, 0, 1)
