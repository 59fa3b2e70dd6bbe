"""The tapped delay lines TDL-A to E of 3GPP TR 38.901, section 7.7.2, and of TS 38.104."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import FIRST_SLOT, SlotTime
from chemp_jax.core.channels.choices import CONFORMANCE_SPREADS_NS, DELAY_SPREAD_NS
from chemp_jax.core.channels.multipath import Multipath, phasor, uniform
from chemp_jax.core.channels.rayleigh import correlate
from chemp_jax.core.channels.tr38901 import CONFORMANCE_PROFILES, TDL_PROFILES, PathTable
from chemp_jax.core.errors import InputError, require_choice
from chemp_jax.core.numerics.noise import complex_normal

_PROFILES = TDL_PROFILES | CONFORMANCE_PROFILES
# The standard puts the line of sight at this fraction of the largest Doppler shift.
_SIGHT_DOPPLER = 0.7
# Modes of the fading with less of the power than this are below float32's rounding.
_WEAKEST_MODE = 1e-13


@jax.tree_util.register_static
@dataclass(frozen=True)
class TDL(Multipath):
    """Rayleigh taps with Jakes' Doppler spectrum, independent between users.

    The standard gives the taps no geometry. The line of sight of D and E arrives here as a plane
    wave from the user's direction, on a row of antennas half a wavelength apart.

    The profiles "a30", "b100" and "c300" are those of TS 38.104, annex G, whose delays are fixed.
    The antennas of one UE fade independently, which that annex calls low correlation.

    Attributes:
        correlation: rho of the fading taps' receive correlation, R_ij = rho^|i - j|.
    """

    correlation: float = 0.0

    def __post_init__(self) -> None:
        require_choice("profile", self.profile, _PROFILES)
        if spread := CONFORMANCE_SPREADS_NS.get(self.profile):
            if self.delay_spread_ns not in (spread, DELAY_SPREAD_NS):
                raise InputError(f"{self.name} has fixed delays; drop delay_spread_ns")
            object.__setattr__(self, "delay_spread_ns", spread)
        super().__post_init__()
        if not 0 <= self.correlation < 1:
            raise InputError(f"correlation must be from 0 to below 1, not {self.correlation}")
        if self.azimuths is not None and not self.table.line_of_sight:
            raise InputError(f"{self.name} has no line of sight, so no directions; drop azimuths")

    @property
    def name(self) -> str:
        return f"tdl{'' if self.profile in CONFORMANCE_SPREADS_NS else '-'}{self.profile}"

    @property
    def table(self) -> PathTable:
        return _PROFILES[self.profile]

    @property
    def independent(self) -> bool:
        return not (self.correlation or self.table.line_of_sight)

    def identity(self) -> dict[str, Any]:
        settings = super().identity() | {"correlation": self.correlation}
        if self.profile in CONFORMANCE_SPREADS_NS:  # The standard names these by their Doppler.
            settings["doppler"] = round(self.doppler_hz, 6)
        return settings

    def path_gains(self, key: Array, when: SlotTime = FIRST_SLOT) -> Array:
        fading_key, sight_key = jax.random.split(key)
        cycles = self.doppler_hz * self.slot_times(when)
        modes: Any = jakes_modes(cycles[0])
        taps = len(self.table.rows) - self.table.line_of_sight
        white = complex_normal(fading_key, (modes.shape[1], taps, self.antennas, self.users), 0.5)
        if len(cycles) > 1:
            modes = jnp.asarray(continued_modes(modes, cycles))[when.turn]
            shape = (modes.shape[1] - len(white), *white.shape[1:])
            later = complex_normal(jax.random.fold_in(fading_key, 1), shape, 0.5)
            white = jnp.concatenate([white, later])
        if self.correlation:
            white = jnp.moveaxis(correlate(jnp.moveaxis(white, 2, 0), self.correlation), 0, 2)
        gains = jax.lax.complex(*(jnp.tensordot(modes, p, 1) for p in (white.real, white.imag)))
        if self.table.line_of_sight:
            sight = self._line_of_sight(sight_key, phasor(_SIGHT_DOPPLER * cycles)[when.turn])
            gains = jnp.concatenate([sight[:, None], gains], axis=1)
        return gains * np.sqrt(self.table.shares, dtype=np.float32)[None, :, None, None]

    def _line_of_sight(self, key: Array, shift: Array) -> Array:
        direction_key, phase_key = jax.random.split(key)
        step = jnp.sin(jnp.radians(self.directions(direction_key))) / 2
        turns = jnp.outer(jnp.arange(self.antennas), step) + uniform(phase_key, (1, self.users))
        return shift[:, None, None] * phasor(turns)[None]


def jakes_modes(cycles: np.ndarray) -> np.ndarray:
    """M with M M^T = J0(2 pi f_D (t - t')), from f_D t: it gives white samples Jakes' spectrum."""
    if len(cycles) == 1:
        return np.ones((1, 1), np.float32)
    return _square_root(_jakes(cycles)).astype(np.float32)


def continued_modes(first: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """`jakes_modes` of (slots, symbols), as (slots, symbols, modes), that begin with `first`.

    The later slots are drawn given the first, so retransmissions do not change its gains.
    """
    symbols, covariance = cycles.shape[1], _jakes(cycles.ravel())
    own = _square_root(covariance[:symbols, :symbols])
    shared = covariance[symbols:, :symbols] @ own / (own**2).sum(axis=0)
    fresh = _square_root(covariance[symbols:, symbols:] - shared @ shared.T)
    modes = np.block([[first, np.zeros((symbols, fresh.shape[1]))], [shared, fresh]])
    return modes.reshape(*cycles.shape, -1).astype(np.float32)


def _jakes(cycles: np.ndarray) -> np.ndarray:
    from scipy.special import j0

    return j0(2 * np.pi * np.subtract.outer(cycles, cycles))


def _square_root(covariance: np.ndarray) -> np.ndarray:
    powers, vectors = np.linalg.eigh(covariance)
    kept = powers > _WEAKEST_MODE * len(covariance)
    modes = vectors[:, kept] * np.sqrt(powers[kept])
    # An eigenvector's sign is LAPACK's choice, and the gains must not depend on it.
    return modes * np.where(modes[:1] < 0, -1, 1)
