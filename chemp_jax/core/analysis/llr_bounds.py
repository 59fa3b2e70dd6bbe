"""The paper's bounds on the mean square difference of LLRs (its section IV-B), as printed.

They set the pilot amplitude P to 1, and the paper does not say at which variances and residuals
to evaluate them. They leave out the error in z, so a simulation can exceed them.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.analysis.sampling import Estimate, average, sample
from chemp_jax.core.detectors.mpd import MPD
from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import symbol_energy, to_axes
from chemp_jax.core.observation import real_matrix, to_rows
from chemp_jax.core.system import System
from chemp_jax.core.trials import draw_block


class MsdBounds(NamedTuple):
    """The two bounds, averaged over symbols and channel draws."""

    chemp: Estimate
    fggai: Estimate


def chemp_msd_bound(antennas: int, alpha: float, noise: Any, variance: Any, residual: Any) -> Any:
    """s / sigma_i^4 {alpha (s + 1/2) + (alpha (s^2 + s/2) + (z_i - mu_i)^2) (8 s + 2) / N}.

    `noise` is s = sigma_v^2 / P^2, `variance` is sigma_i^2, and `residual` is z_i - mu_i.
    """
    spread = alpha * (noise + 0.5)
    return (
        noise / variance**2 * (spread + (noise * spread + residual**2) * (8 * noise + 2) / antennas)
    )


def fggai_msd_bound(antennas: int, noise: Any, variance: Any, residual: Any) -> Any:
    """(N - 1) 16 e / sigma_ij^4 (N (e + 1/2) + (y_i - mu_ij)^2), for alpha = 1.

    `noise` is s = sigma_n^2 / P^2, and e = s (1 + s/2) / (1 + s)^2 is the estimate's error.
    """
    error = noise * (1 + noise / 2) / (1 + noise) ** 2
    return (antennas - 1) * 16 * error / variance**2 * (antennas * (error + 0.5) + residual**2)


def llr_msd_bounds(key: Array, system: System, snr_db: float, draws: int) -> MsdBounds:
    """Both bounds at the first iteration, where every mean is 0 and every variance 1.

    Only there do both receivers hold the same messages under either CSI, as the derivation assumes.
    Pilot noise is scaled by P^2 = K Es, and sigma_v^2 = sigma_n^2 / 2N as printed. Compare with
    `llr_msd` of detectors with `iterations=1`.
    """
    antennas = system.antennas
    if system.qam != 4 or system.users != antennas or system.csi != "perfect":
        raise InputError("the paper's bounds need 4-QAM, users = antennas and csi = 'perfect'")
    noise = system.noise_variance(snr_db)
    pilot_noise = noise / (system.users * symbol_energy(system.qam))

    def one_draw(key: Array) -> Array:
        _, seen = draw_block(key, system, snr_db, MPD())
        squares = real_matrix(seen.gram) ** 2
        variance = squares.sum(axis=1) - jnp.diagonal(squares) + noise / (2 * antennas)
        matched = to_rows(to_axes(seen.matched))
        chemp = chemp_msd_bound(antennas, 1, pilot_noise / (2 * antennas), variance[None], matched)
        squares = real_matrix(seen.channel) ** 2
        variance = squares.sum(axis=1, keepdims=True) - squares + noise
        received = jnp.sqrt(jnp.mean(to_rows(to_axes(seen.received)) ** 2, axis=0))
        fggai = fggai_msd_bound(antennas, pilot_noise, variance, received[:, None])
        return jnp.stack([chemp.mean(), fggai.mean()])

    return MsdBounds(*map(average, sample(one_draw, key, draws).T))
