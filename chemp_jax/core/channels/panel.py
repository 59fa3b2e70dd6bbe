"""The base station's antenna panel, of 3GPP TR 38.901, section 7.3."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.multipath import MAX_SIZE, phasor
from chemp_jax.core.errors import require_choice, require_count

_BEAMWIDTH_DEGREES = 65.0
_BACK_LOBE_DB = 30.0


@dataclass(frozen=True)
class Panel:
    """Elements half a wavelength apart, on an upright panel without tilt.

    One polarisation is vertical, and two are slanted by -45 and +45 degrees. Antennas are counted
    down a column first, then across the columns, then over the polarisations.
    """

    rows: int
    columns: int
    polarisations: int

    def __post_init__(self) -> None:
        require_count("rows", self.rows, 1, MAX_SIZE)
        require_count("columns", self.columns, 1, MAX_SIZE)
        require_choice("polarisations", self.polarisations, (1, 2))

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}x{self.polarisations}"

    @classmethod
    def of(cls, antennas: int) -> "Panel":
        """The squarest panel that is no taller than wide, dual-polarised if the count is even."""
        polarisations = 2 - antennas % 2
        places = antennas // polarisations
        rows = max(rows for rows in range(1, math.isqrt(places) + 1) if places % rows == 0)
        return cls(rows, places // rows, polarisations)

    @property
    def antennas(self) -> int:
        """N."""
        return self.rows * self.columns * self.polarisations

    @property
    def polarisation_gains(self) -> np.ndarray:
        """(2, polarisations): each port's response to vertical and horizontal fields (model 2)."""
        slants = np.radians([-45, 45] if self.polarisations == 2 else [0])
        return np.array([np.cos(slants), np.sin(slants)], np.float32)

    def steering(self, azimuth: Array, zenith: Array) -> tuple[Array, Array]:
        """A plane wave's phases, (columns, ...) and (rows, ...), from its angles in degrees."""
        azimuth, zenith = jnp.radians(azimuth), jnp.radians(zenith)
        across, down = jnp.sin(zenith) * jnp.sin(azimuth) / 2, -jnp.cos(zenith) / 2
        return (
            phasor(jnp.tensordot(jnp.arange(self.columns, dtype=across.dtype), across, 0)),
            phasor(jnp.tensordot(jnp.arange(self.rows, dtype=down.dtype), down, 0)),
        )


def element_gain(azimuth: Array, zenith: Array) -> Array:
    """The power pattern of table 7.3-1 over its peak, from angles in degrees."""
    from_broadside = (azimuth + 180) % 360 - 180
    loss_db = 12 * (from_broadside**2 + (zenith - 90) ** 2) / _BEAMWIDTH_DEGREES**2
    return jnp.exp(-math.log(10) / 10 * jnp.minimum(loss_db, _BACK_LOBE_DB))
