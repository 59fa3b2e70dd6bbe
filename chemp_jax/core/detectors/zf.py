"""Zero-forcing detection."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from chemp_jax.core.detectors.gaussian import filter_likelihood
from chemp_jax.core.detectors.least_squares import least_squares
from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import bit_llrs
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.observation import Observation

# Below float32's rounding of H. It only keeps the result on a singular channel finite under `jit`.
_RIDGE = 1e-15
_LEAST_RIDGE = 1e-30
_RANK_TOLERANCE = 2 * float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class ZF:
    """x = (H^H H)^-1 H^H y, with error variances sigma_n^2 diag (H^H H)^-1.

    Priors cannot help the filter; they weigh the other bits of the same symbol.
    """

    takes_mixed_qam = True

    @in_float32()
    def __call__(self, observation: Observation, prior: Array | None = None) -> Array:
        """Extrinsic LLRs."""
        require_tall(*observation.channel.shape)
        if not isinstance(observation.channel, jax.core.Tracer):
            require_full_rank(np.asarray(observation.channel)[None])
        ridge = _RIDGE * observation.antennas * observation.gains + _LEAST_RIDGE
        likelihood = filter_likelihood(*least_squares(observation, ridge), 0.0)
        return bit_llrs(likelihood, prior, observation.constellation)


def require_tall(antennas: int, users: int) -> None:
    """Refuse more users than antennas."""
    if users > antennas:
        raise InputError(
            f"zf has no answer for {users} users on {antennas} antennas; use --detector mmse"
        )


def require_full_rank(matrices: np.ndarray) -> None:
    """Refuse a stack in which some matrix has dependent columns, to float32's precision."""
    for index, matrix in enumerate(matrices):
        norms = np.linalg.norm(matrix.astype(complex), axis=0)
        if not norms.all() or np.linalg.cond(matrix / norms) * _RANK_TOLERANCE > 1:
            raise InputError(
                f"zf has no answer: channel matrix {index + 1} of {len(matrices)} is singular; "
                "use --detector mmse"
            )
