"""The clustered delay lines CDL-A to E of 3GPP TR 38.901, section 7.7.1, as an uplink."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import FIRST_SLOT, SlotTime
from chemp_jax.core.channels.multipath import Multipath, phasor, uniform
from chemp_jax.core.channels.panel import Panel, element_gain
from chemp_jax.core.channels.tr38901 import CDL_PROFILES, RAY_OFFSETS, PathTable
from chemp_jax.core.errors import InputError, require_choice
from chemp_jax.core.numerics.xla import computed_once

_BATCH_ENTRIES = 2**19


@jax.tree_util.register_static
@dataclass(frozen=True)
class CDL(Multipath):
    """Clusters of 20 rays, from handsets with one vertical, omnidirectional antenna.

    The table's azimuths are turned to each user's direction, and each user moves horizontally, on a
    heading of its own. Slow power control makes up for the element's gain in that direction.

    The antennas of a UE with several layers see the same rays. They stand half a wavelength
    apart, and if the panel has two polarisations, in pairs of a vertical and a horizontal one.

    Attributes:
        array: the base station's panel. None means `Panel.of(antennas)`.
    """

    array: Panel | None = None

    def __post_init__(self) -> None:
        require_choice("profile", self.profile, CDL_PROFILES)
        super().__post_init__()
        if self.panel.antennas != self.antennas:
            raise InputError(
                f"--array {self.panel} has {self.panel.antennas} antennas, not {self.antennas}; "
                "drop --antennas, or change one of them"
            )

    @property
    def name(self) -> str:
        return f"cdl-{self.profile}"

    @property
    def table(self) -> PathTable:
        return CDL_PROFILES[self.profile]

    @property
    def independent(self) -> bool:
        return False

    @property
    def panel(self) -> Panel:
        """The panel in use."""
        return self.array or Panel.of(self.antennas)

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"array": str(self.panel)}

    def path_gains(self, key: Array, when: SlotTime = FIRST_SLOT) -> Array:
        direction_key, ray_key = jax.random.split(key)
        owners, antennas = np.divmod(np.arange(self.users), self.layers)
        keys = jax.random.split(ray_key, self.users // self.layers)[owners]
        users = keys, self.directions(direction_key), antennas if self.layers > 1 else None
        cycles = jnp.asarray(self.doppler_hz * self.slot_times(when), jnp.float32)[when.turn]
        entries = len(self.table.rows) * len(RAY_OFFSETS) * (self.antennas + len(self.times))
        largest = max(1, _BATCH_ENTRIES // entries)
        batch = next(size for size in range(largest, 0, -1) if self.users % size == 0)
        gains = jax.lax.map(lambda user: self._user_gains(cycles, *user), users, batch_size=batch)
        return gains.transpose(2, 1, 3, 0)

    def _user_gains(self, cycles: Array, key: Array, direction: Array, antenna: Any) -> Array:
        """Equations 7.5-22 and 7.5-29 for one UE antenna: (clusters, symbols or 1, antennas)."""
        angle_key, phase_key, heading_key = jax.random.split(key, 3)
        azimuth, handset_azimuth, zenith, handset_zenith = ray_angles(angle_key, self.table)
        azimuth += direction
        ports = self._port_gains(phase_key, element_gain(azimuth, zenith), antenna)
        bearing = jnp.radians(handset_azimuth) - 2 * np.pi * uniform(heading_key, (1, 1))
        level = jnp.sin(jnp.radians(handset_zenith))
        if antenna is not None:
            place = antenna // self.panel.polarisations
            ports *= phasor(place * level * jnp.sin(bearing) / 2)[None]
        columns, rows = computed_once(self.panel.steering(azimuth, zenith))
        rays = ports[:, None, None] * columns[None, :, None] * rows[None, None]
        rays = rays.reshape(self.antennas, *azimuth.shape)
        if not self.moving:
            return rays.sum(axis=2).T[:, None]
        approach = level * jnp.cos(bearing)
        return jnp.einsum("tcr,acr->cta", phasor(cycles[:, None, None] * approach[None]), rays)

    def _port_gains(self, key: Array, pattern: Array, antenna: Any) -> Array:
        """Each ray's gain at each polarisation, (polarisations, clusters, rays)."""
        # The share of each ray that arrives vertical, and horizontal.
        polarised = [1, 10 ** (-self.table.cross_polar_db / 10)]
        rays = np.full(len(RAY_OFFSETS), 1 / len(RAY_OFFSETS))
        shares = np.einsum("p,c,r->pcr", polarised, self.table.shares, rays)
        if self.table.line_of_sight:
            shares[:, 0] = 0
            shares[0, 0, 0] = self.table.shares[0]
        powers = shares.astype(np.float32) * pattern[None]
        slants = self.panel.polarisation_gains
        powers /= jnp.sum(powers * slants[:, :1, None] ** 2)
        if antenna is not None:
            horizontal = antenna % self.panel.polarisations
            powers = jnp.where(horizontal, powers[::-1], powers)
            key = jax.random.fold_in(key, horizontal)
        fields = jnp.sqrt(powers) * phasor(uniform(key, shares.shape))
        return computed_once((slants[:, :, None, None] * fields[:, None]).sum(axis=0))


def ray_angles(key: Array, table: PathTable) -> Array:
    """(4, clusters, rays) in degrees, the four coupled at random in each cluster (step 8)."""
    spreads = np.outer(table.spreads, np.ones(len(table.rows)))
    if table.line_of_sight:
        spreads[:, 0] = 0
    scores = computed_once(uniform(key, (*spreads.shape, len(RAY_OFFSETS))))
    # Ranks by counting: for 20 values, XLA's sort is far slower.
    ranks = (scores[..., None] > scores[..., None, :]).sum(axis=-1)
    offsets = jnp.asarray(RAY_OFFSETS, jnp.float32)[ranks]
    centres, spreads = table.angles.astype(np.float32), spreads.astype(np.float32)
    return computed_once(centres[..., None] + spreads[..., None] * offsets)
