"""State evolution: the transfer curve of the best detector as the system grows."""

import numpy as np

from chemp_jax.core.errors import InputError
from chemp_jax.core.estimators.perfect import Perfect
from chemp_jax.core.estimators.shrinkage import Shrinkage
from chemp_jax.core.system import System
from exit_design.curves.transfer_curve import UNCERTAINTY, TransferCurve, snr_grid
from exit_design.curves.user_groups import group_users


def has_state_evolution(system: System) -> bool:
    """Whether `state_evolution` covers the system."""
    independent = system.is_iid and system.is_clean
    modelled = isinstance(system.estimator, Perfect | Shrinkage) and not system.estimator.period
    return system.qam == 4 and modelled and (independent or system.is_awgn)


def state_evolution(system: System, low_db: float = -40.0, high_db: float = 40.0) -> TransferCurve:
    """The large-system curve of 4-QAM on independent Rayleigh fading, which `amp` attains.

    A symbol sees noise alpha / SNR + alpha * (posterior MMSE). With estimated CSI a gain p is
    known to have p^2 / (p + 1 / SNR), and the rest is noise. On AWGN the curve is flat and exact.
    """
    if not has_state_evolution(system):
        raise InputError(
            "state evolution covers 4-QAM on AWGN, or on flat uncorrelated Rayleigh fading with "
            "perfect or estimated CSI and white noise; measure the curve instead "
            "(drop --large_system)"
        )
    groups = group_users(system)
    snr_db = snr_grid(low_db, high_db)
    inverse_snr = 10 ** (-snr_db[:, None] / 10)
    pilot_noise = inverse_snr * (not system.estimator.knows_channel)

    def known(power: np.ndarray) -> np.ndarray:
        return power**2 / (power + pilot_noise)

    powers = np.asarray(system.model.mean_powers(), dtype=float)
    typical = (powers / groups.relative)[groups.members.argmax(axis=1)]
    resolved = known(powers).mean(axis=1, keepdims=True)
    interference = resolved * UNCERTAINTY * (not system.is_awgn)
    noise = system.alpha * (inverse_snr + np.maximum(1 - resolved, 0) + interference)
    return TransferCurve(snr_db, noise[:, None, :] / known(typical)[:, :, None], groups.weights)
