"""A detector's transfer curve, in the form that the analysis iterates."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.numerics.xla import in_float32
from exit_design.curves.densities import between_rows

UNCERTAINTY = np.linspace(0, 1, 65)

_STATIC = {"static": True}

SELF_FEEDBACK = 0.25


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TransferCurve:
    """One detector step: from the uncertainty left in the bits to the quality of the next LLRs.

    Uncertainty is the bits' mean MMSE, from 0 to 1. Quality is the noise-to-signal ratio of the
    Gaussian channel whose demapper would add as much to the prior.

    Attributes:
        snr_db: the SNRs tabulated, ascending. The curve says nothing outside them.
        noise: that ratio, (SNRs, groups, len(UNCERTAINTY)). Users of like strength form a group,
            the weakest first; equal users form one.
        weights: each group's share of the received power.
        qam: the constellation's size.
        posterior: whether the uncertainty counts the detector's own last LLRs, as it does for a
            detector that advances step by step, or only the decoder's.
    """

    snr_db: Any
    noise: Any
    weights: Any
    qam: int = field(default=4, metadata=_STATIC)
    posterior: bool = field(default=True, metadata=_STATIC)

    @in_float32()
    def noise_at(self, snr_db: ArrayLike) -> Array:
        """The table (groups, len(UNCERTAINTY)) at one SNR, differentiably."""
        grid, table = jnp.asarray(self.snr_db), jnp.log(self.noise)
        row = jnp.clip(jnp.sum(grid <= snr_db) - 1, 0, len(grid) - 2)
        share = (snr_db - grid[row]) / (grid[row + 1] - grid[row])
        return jnp.exp((1 - share) * table[row] + share * table[row + 1])


def output_snr_db(noise: Array, uncertainty: ArrayLike) -> Array:
    """Each group's equivalent SNR, from a table that `noise_at` gave."""
    position = jnp.asarray(uncertainty) * (len(UNCERTAINTY) - 1)
    return -10 * jnp.log10(between_rows(noise.T, position))


def snr_grid(low_db: float, high_db: float) -> np.ndarray:
    """The SNRs of a curve. A fixed count lets one compiled analysis serve every curve."""
    return np.linspace(low_db, high_db, 257)


def with_self_feedback(curve: TransferCurve, strength: float) -> TransferCurve:
    """The curve with `strength` times more interference, which models MPD in the joint receiver.

    Under fixed priors MPD is nearly optimal, so its measured curve is too. In the loop its output
    carries the decoder's own messages back, and the receiver stalls unless the tunnel is wide while
    interference is strong. That feedback travels through the interference, so the model scales that
    part of the noise. It is a fit to the sampled threshold, not a derivation.
    """
    noise = np.asarray(curve.noise)
    return replace(curve, noise=noise + strength * (noise - noise[..., :1]))
