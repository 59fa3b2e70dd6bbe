"""The covariance of noise and interference: white noise and a few directions for each PRB.

UEs and interferers share a few dozen beams, so nulling an interferer over the whole band removes
much of the signal. Over one PRB an interferer has only one or two directions. Samples are rows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.grid import PRB_SUBCARRIERS
from chemp_jax.core.numerics.autodiff import safe_eigh
from chemp_jax.core.numerics.hermitian import adjoint, complex_product, power, row_sums
from chemp_jax.core.transmission.slot import Slot

# Of a covariance's trace. Float32 resolves no eigenvalue below this.
_RESOLUTION = 1e-6
_TINY = 1e-12
_POWER_STEPS = 3
_HELD_OUT = 4


class Groups:
    """Runs of about `width` subcarriers that share a covariance. Zeros fill up the last."""

    def __init__(self, slot: Slot, width: int = PRB_SUBCARRIERS) -> None:
        subcarriers, tile = slot.grid.subcarriers, slot.tile_subcarriers
        self._width = min(max(1, round(width / tile)) * tile, subcarriers)
        self._blocks = slot.shape[0] * self._width // subcarriers
        self.count = -(-subcarriers // self._width)

    def of_blocks(self, values: Any) -> Any:
        """(blocks, rows, any) to (groups, rows, any)."""
        return _filled(values, self.count * self._blocks).reshape(self.count, -1, values.shape[-1])

    def to_blocks(self, values: Array, like: Array) -> Array:
        """The inverse of `of_blocks`."""
        return values.reshape(-1, *like.shape[1:])[: len(like)]

    def of_pilots(self, values: Any) -> Any:
        """(pilot symbols, subcarriers, any) to (groups, rows, any)."""
        filled = _filled(values.swapaxes(0, 1), self.count * self._width)
        return filled.reshape(self.count, -1, values.shape[-1])

    def to_pilots(self, values: Array, like: Array) -> Array:
        """The inverse of `of_pilots`."""
        return values.reshape(-1, len(like), like.shape[-1])[: like.shape[1]].swapaxes(0, 1)

    def at_blocks(self, values: Array, blocks: int) -> Array:
        """Each group's value for each of its blocks."""
        return jnp.repeat(values, self._blocks, axis=0)[:blocks]

    def at_subcarriers(self, values: Array, subcarriers: int) -> Array:
        """Each group's value for each of its subcarriers."""
        return jnp.repeat(values, self._width, axis=0)[:subcarriers]


def _filled(values: Any, length: int) -> Any:
    pad = np.pad if isinstance(values, np.ndarray) else jnp.pad
    return pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1))


class Interference(NamedTuple):
    """Each group's covariance R = noise (I + Q^H diag(levels) Q).

    Attributes:
        directions: Q, orthonormal rows, strongest first: (groups, rank, antennas).
        levels: the interference over the noise along each, (groups, rank).
        noise: per complex sample, (groups,).
    """

    directions: Array
    levels: Array
    noise: Array

    def whitened(self, rows: Array) -> Array:
        """Rows (groups, any, antennas) times (R / noise)^-1/2."""
        return self._scaled(rows, jax.lax.rsqrt(1 + self.levels))

    def whitened_before(self, matrix: Array) -> Array:
        """(R / noise)^-1/2 times a matrix, for each group."""
        scaled = adjoint(self.directions) * (1 - jax.lax.rsqrt(1 + self.levels))[:, None]
        along = complex_product(self.directions.reshape(-1, len(matrix)), matrix)
        return matrix[None] - complex_product(scaled, along.reshape(self.directions.shape))

    def cleaned(self, rows: Array) -> Array:
        """Rows times (R / noise)^-1: a residual, less the interference's posterior mean."""
        return self._scaled(rows, 1 / (1 + self.levels))

    def _scaled(self, rows: Array, factors: Array) -> Array:
        along = complex_product(rows, adjoint(self.directions))
        return rows - complex_product(along, self.directions * (1 - factors)[..., None])

    @property
    def nulled(self) -> Array:
        """How many dimensions of each group are given up to the interference."""
        return jnp.sum(self.levels / (1 + self.levels), axis=-1)


def known_interference(gains: Array, noise: Array) -> Interference:
    """From the interferers' true gains, as rows (groups, interferers, antennas)."""
    values, directions = _eigenpairs(gains, min(gains.shape[1:]))
    return Interference(directions, values / noise, jnp.broadcast_to(noise, (len(gains),)))


def shrunk(values: Array, trace: Array, antennas: int, count: Any) -> tuple[Array, Array]:
    """The levels and the noise behind a sample covariance's largest eigenvalues (..., rank).

    Only eigenvalues above the Marchenko-Pastur edge of those below them are interference (Kritchman
    and Nadler, 2009). From `count` samples they come out too large, and their eigenvectors astray,
    so each is shrunk to the true power along its eigenvector (Donoho, Gavish and Johnstone, 2018).
    """
    index = jnp.arange(values.shape[-1], dtype=jnp.float32).reshape(*[1] * (values.ndim - 1), -1)
    trace, count = trace[..., None], jnp.maximum(jnp.asarray(count), 1)[..., None]

    def noise_without(taken: Array, rank: Array) -> Array:
        rest = (trace - taken) / (antennas - rank) * count / jnp.maximum(count - rank, 1)
        return jnp.maximum(rest, _RESOLUTION * trace / 8 + _TINY)

    edge = (1 + jnp.sqrt((antennas - index) / jnp.maximum(count - index, 1))) ** 2
    clear = values > edge * noise_without(jnp.cumsum(values, axis=-1) - values, index)
    clear &= (index < count - 2) & (index < antennas - 1) & (values > 2 * _RESOLUTION * trace)
    rank = jnp.max(clear * (index + 1), axis=-1, keepdims=True)
    noise = noise_without(jnp.sum(values * (index < rank), axis=-1, keepdims=True), rank)

    ratio = antennas / count
    found = (index < rank) & (values > noise * (1 + jnp.sqrt(ratio)) ** 2 * 1.001)
    middle = (jnp.where(found, values / noise, 4 * (1 + ratio)) + 1 - ratio) / 2
    excess = middle * (1 + jnp.sqrt(1 - (2 * middle - 1 + ratio) / middle**2)) - 1
    aligned = (1 - ratio / excess**2) / (1 + ratio / excess)
    return jnp.where(found, excess * aligned, 0), noise[..., 0]


def tracked(directions: Array, images: Array, trace: Array, count: Any) -> Interference:
    """One step of subspace iteration, from Q S for each group's sample covariance S.

    Nystrom's approximation (Q S)^H (Q S Q^H)^-1 Q S gives the next directions and eigenvalues, so
    that S is neither formed nor decomposed.
    """
    rank, antennas = directions.shape[1:]
    # At unit trace, and with a ridge, an S of low rank or of any scale can be factored.
    scale = trace + _TINY
    images = images / scale[:, None, None] + _RESOLUTION * directions
    factor = jnp.linalg.cholesky(images @ adjoint(directions))
    rows = jax.scipy.linalg.solve_triangular(factor, images, lower=True)
    values, directions = _eigenpairs(rows, rank)
    values = (values - _RESOLUTION) * scale[:, None]
    return Interference(directions, *shrunk(values, trace, antennas, count))


def _eigenpairs(rows: Array, rank: int) -> tuple[Array, Array]:
    """The largest eigenvalues of rows^H rows, and its eigenvectors as rows."""
    values, vectors = safe_eigh(rows @ adjoint(rows))
    found = adjoint(vectors[..., ::-1][..., :rank]) @ rows
    length = jax.lax.rsqrt(jnp.maximum(row_sums(power(found))[..., None], 1e-24))
    return jnp.maximum(values[..., ::-1][..., :rank], 0), found * length


def from_residual(
    residual: Array, counts: Array, start: Array, overlaps: tuple[float, ...]
) -> Interference:
    """From the pilots' residual (groups, rows, antennas), whose rows are worth `counts` samples.

    One PRB has few pilots, so a group also takes those of the group d away, with the weight
    overlap^d. Of several overlaps, the one that best predicts held-out pilots decides. `start` is a
    first guess at the directions, (rank, antennas).
    """
    groups, rows, antennas = residual.shape
    distance = np.float32(abs(np.arange(groups)[:, None] - np.arange(groups)))
    first = Interference(
        jnp.broadcast_to(start, (groups, *start.shape)),
        jnp.zeros((groups, len(start)), jnp.float32),
        jnp.ones(groups, jnp.float32),
    )

    def fit(overlap: Array, used: np.ndarray) -> Interference:
        weights, own = overlap**distance, counts @ np.float32(used)
        total = jnp.maximum(weights @ own, 1e-3)
        sums = complex_product(adjoint(residual[:, used]), residual[:, used])
        covariance = ((weights / total[:, None]) @ sums.reshape(groups, -1)).reshape(sums.shape)
        trace = jnp.einsum("gnn->g", covariance.real)
        count = total**2 / jnp.maximum(weights**2 @ own, 1e-3)

        def step(_: int, last: Interference) -> Interference:
            return tracked(
                last.directions, complex_product(last.directions, covariance), trace, count
            )

        return jax.lax.fori_loop(0, _POWER_STEPS, step, first)

    held = np.arange(rows) * PRB_SUBCARRIERS // rows % _HELD_OUT == 1

    def misfit(overlap: Array) -> Array:
        found = fit(overlap, ~held)
        energy = power(found.whitened(residual[:, held])).sum(axis=(1, 2)) / found.noise
        volume = antennas * jnp.log(found.noise) + jnp.log1p(found.levels).sum(axis=1)
        return jnp.sum(energy + volume * (counts @ np.float32(held)))

    choices = jnp.asarray(overlaps, jnp.float32)
    choose = len(overlaps) > 1 and groups > 1 and held.any()
    # Half that bandwidth detects better: there are more pilots now, and a null costs signal.
    best = choices[jax.lax.map(misfit, choices).argmin()] ** 2 if choose else choices[0]
    return fit(best, np.ones(rows, bool))
