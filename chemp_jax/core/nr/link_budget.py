"""From a UE's path loss to its SNR, under the open-loop power control of TS 38.213, 7.1.1."""

import math
from typing import NamedTuple

import numpy as np

from chemp_jax.core.grid import PRB_SUBCARRIERS
from chemp_jax.core.nr.config import PUSCH

THERMAL_DBM_PER_HZ = -174.0

_REFERENCE_SPACING_KHZ = 15


class LinkBudget(NamedTuple):
    """Each field is the flag of that name.

    Attributes:
        tx_power: the most that a UE can send, in dBm.
        noise_figure: the base station's, in dB.
        p0: the power asked for in each 180 kHz at no path loss, in dBm. None means full power.
        p0_alpha: the share of the path loss that power control makes up for.
    """

    tx_power: float = 23.0
    noise_figure: float = 5.0
    p0: float | None = None
    p0_alpha: float = 0.8

    def sent_dbm(self, pusch: PUSCH, path_loss_db: np.ndarray) -> np.ndarray:
        """min(P_max, P0 + 10 log10(2^mu M) + alpha PL), on M resource blocks."""
        if self.p0 is None:
            return np.full_like(path_loss_db, self.tx_power)
        width_db = 10 * math.log10(pusch.prbs * pusch.spacing_khz / _REFERENCE_SPACING_KHZ)
        return np.minimum(self.tx_power, self.p0 + width_db + self.p0_alpha * path_loss_db)

    def snr_db(self, pusch: PUSCH, path_loss_db: np.ndarray) -> np.ndarray:
        """A UE's power on all layers over the thermal noise, per antenna and resource element."""
        hertz = PRB_SUBCARRIERS * pusch.prbs * pusch.spacing_khz * 1e3
        noise_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(hertz) + self.noise_figure
        return self.sent_dbm(pusch, path_loss_db) - path_loss_db - noise_dbm
