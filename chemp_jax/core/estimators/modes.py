"""A channel's modes: the leading eigenvectors of its covariance over time and frequency."""

from typing import NamedTuple

import numpy as np

from chemp_jax.core.channels.generic import generic_responses
from chemp_jax.core.grid import PREFIX_SHARE
from chemp_jax.core.numerics.hermitian import adjoint
from chemp_jax.core.transmission.slot import Slot

# Users times modes that one linear system holds at no cost.
_FREE_UNKNOWNS = 192
_NEGLIGIBLE = 1e-5
_COVARIANCE_ANTENNAS = 8
_SAMPLES_PER_MODE = 8
# With that many samples, white noise's eigenvalues end under 3 times their lower quartile.
_PLATEAU_MARGIN, _LEAST_PLATEAU = 3, 8
_LEAST_NOISE_WIDTH = 24
_GENERIC_USERS = 256
# The short channel's delay spread in symbols: 40 ns at 30 kHz.
_SHORT_SPREAD, _SHORT_MODES = 1.2e-3, 5
# A user may have paths later than any in the other drops. This share of the power is too little to
# call for modes, but it gets those that are cheap, and the fit can then raise their power.
_LATE_SHARE, _LATEST_DELAY = 1e-4, 4 * PREFIX_SHARE


class Modes(NamedTuple):
    """The useful ones come first, from the strongest.

    Attributes:
        shapes: (symbols or 1, subcarriers, all), each of unit mean power.
        powers: the channel's share in each.
        useful: how many hold more than a file's measurement noise.
    """

    shapes: np.ndarray
    powers: np.ndarray
    useful: int

    def wanted(self, users: int, qam: int) -> int:
        """Enough to leave out far less than the noise that this QAM works at, and more if cheap."""
        powers = self.powers[: self.useful]
        left, lows = powers.sum() - np.cumsum(powers), (min(2e-3, 0.04 / qam), _NEGLIGIBLE)
        needed, ample = (1 + int(np.sum(left > low)) for low in lows)
        return min(len(powers), max(needed, min(ample, _FREE_UNKNOWNS // users)))


class _Spectrum(NamedTuple):
    """A covariance's eigenvalues in rising order, its eigenvectors, and which are useful."""

    values: np.ndarray
    vectors: np.ndarray
    useful: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray) -> "_Spectrum":
        values, vectors = np.linalg.eigh(covariance)
        return cls(np.maximum(values, 0), vectors, np.ones(len(values), bool))

    def above_noise(self, edge: float = 0) -> "_Spectrum":
        """Only what stands above the plateau that white noise makes is useful."""
        if len(values := self.values) < _LEAST_PLATEAU:
            return self
        plateau = max(_PLATEAU_MARGIN * values[len(values) // 4], edge)
        return self._replace(useful=values >= min(plateau, values[-1]))

    def with_hidden(self, covariance: np.ndarray) -> "_Spectrum":
        """With the eigenvectors of a weak covariance too, where they lie under the noise."""
        values, vectors, useful = map(np.copy, self)
        noisy = vectors[:, ~useful]
        hidden = _Spectrum.of(adjoint(noisy) @ covariance @ noisy)
        found = hidden.values > 0.1 * np.linalg.norm(covariance, 2)
        if found.any() and not found.all():
            noise = (values[~useful].sum() - hidden.values[found].sum()) / np.sum(~found)
            values[~useful] = np.where(found, hidden.values, max(noise, 0))
            vectors[:, ~useful], useful[~self.useful] = noisy @ hidden.vectors, found
        return _Spectrum(values, vectors, useful)


def modes_of(responses: np.ndarray, slot: Slot, generic: float, adaptive: bool) -> Modes:
    """Of single users' channels (count, symbols or 1, width, antennas), and the generic channel.

    `generic` is that one's weight. The `adaptive` estimator gets modes for late paths, and none
    that hold only measurement noise.
    """
    _, symbols, width, antennas = responses.shape
    used = max(_COVARIANCE_ANTENNAS, adaptive * _SAMPLES_PER_MODE * width // max(len(responses), 1))
    own = responses[..., :: -(-antennas // used)].transpose(1, 2, 0, 3).reshape(symbols, width, -1)
    parts = [(1 - generic, own)]
    if generic:
        parts.append((generic, generic_responses(slot.grid, slot.moving, width, _GENERIC_USERS)))
    in_time, in_band = (_covariance(parts, axis) for axis in (0, 1))
    if not adaptive:
        return _product(_Spectrum.of(in_time), _Spectrum.of(in_band))
    # Their power falls by 1 / e, so that each eigenvector holds a narrow range of delays.
    rates = 1 + 2j * np.pi * _LATEST_DELAY * np.subtract.outer(np.arange(width), np.arange(width))
    late = np.expm1(-rates) / (rates * np.expm1(-1)) * (_LATE_SHARE * generic**0.5 / width)
    band = _Spectrum.of(in_band + late).above_noise(_noise_edge(in_band, own.shape[2]))
    return _product(_Spectrum.of(in_time).above_noise(), band.with_hidden(late))


def short_modes(slot: Slot, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading modes of a channel with a short, exponential delay profile, and their powers.

    With few users to learn from, the modes are those of a broad mixture of channels. No choice of
    their powers describes a short channel, in which they are strongly correlated.
    """
    band, times = np.arange(width), np.arange(slot.grid.symbols**slot.moving)
    in_band = 1 / (1 + 2j * np.pi * _SHORT_SPREAD * np.subtract.outer(band, band))
    in_time = np.sinc(np.subtract.outer(times, times) / (2 * len(times)))
    shapes, powers, _ = _product(_Spectrum.of(in_time / len(times)), _Spectrum.of(in_band / width))
    count = _SHORT_MODES * (1 + slot.moving)
    return shapes[..., :count], np.maximum(powers[:count], 1e-9)


def _covariance(parts: list[tuple[float, np.ndarray]], axis: int) -> np.ndarray:
    """Of unit trace, along one axis of weighted sets of responses (symbols, subcarriers, count)."""
    terms = []
    for weight, part in parts:
        rows = np.moveaxis(part[:: 1 + 3 * axis], axis, 0).reshape(part.shape[axis], -1)
        if rows.size:
            rows = rows.astype(complex)
            products = rows @ adjoint(rows)
            terms.append(weight * products / np.trace(products).real)
    return np.sum(terms, axis=0)


def _noise_edge(covariance: np.ndarray, samples: int) -> float:
    """The largest eigenvalue that white noise gives in so many samples (Marchenko and Pastur).

    The noise is measured at delays of half a symbol and more, where no path lies.
    """
    width = len(covariance)
    if width < _LEAST_NOISE_WIDTH or not samples:
        return 0.0
    window = np.kaiser(width, 9)[:, None]
    probes = window * np.exp(-2j * np.pi * np.outer(np.arange(width), np.linspace(0.5, 0.75, 32)))
    noise = np.mean(np.sum(probes.conj() * (covariance @ probes), axis=0).real) / np.sum(window**2)
    return float(noise * (1 + (width / samples) ** 0.5) ** 2)


def _product(in_time: _Spectrum, in_band: _Spectrum) -> Modes:
    """The covariance is taken to be that over time, times that over frequency."""
    powers = np.outer(in_time.values, in_band.values)
    useful = np.outer(in_time.useful, in_band.useful)
    order = np.unravel_index(np.argsort(-powers * useful, axis=None), powers.shape)
    first, second = (own.vectors * len(own.vectors) ** 0.5 for own in (in_time, in_band))
    shapes = first[:, None, order[0]] * second[None, :, order[1]]
    return Modes(shapes, powers[order], int(useful.sum()))
