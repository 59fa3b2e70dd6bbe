"""The Gram estimate from pilots (the paper's section III-E).

User j alone sends amplitude P in pilot use j, so the pilots received are Y_p = P H + W_p.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.observation import Observation, matched_filter


def mmse_estimate(
    pilots: Array, amplitude: float, received: Array, noise_variance: Array, qam: int, powers: Array
) -> Observation:
    """The corrected estimate: shrink Y_p / P, and count what is still unknown as noise.

    With e = 2 sigma_n^2 / P^2, column j is scaled by sigma_j^2 / (sigma_j^2 + e). That is the
    MMSE estimate of independent gains, whose error is uncorrelated with the estimate.
    """
    pilot_noise = 2 * noise_variance / amplitude**2
    shrink = powers / (powers + pilot_noise)
    leaked = symbol_energy(qam) / 2 * pilot_noise * jnp.sum(shrink)
    channel = pilots * (shrink / amplitude)[None, :]
    return matched_filter(channel, received, noise_variance + leaked, qam)


def printed_estimate(
    pilots: Array, amplitude: float, received: Array, noise_variance: Array, qam: int
) -> Observation:
    """As the paper prints it: J = Y_p^H Y_p / (N P^2) - sigma_v^2 / P^2 I, z = Y_p^H y / (N P).

    With sigma_v^2 = sigma_n^2 / 2N this removes 1 / 4N of the true bias 2 sigma_n^2 / P^2.
    """
    raw = matched_filter(pilots / amplitude, received, noise_variance, qam)
    bias = raw.matched_noise / 2 / amplitude**2
    return replace(raw, gram=raw.gram - bias * jnp.eye(len(raw.gram)))
