"""Channel hardening and the Marchenko-Pastur law (the paper's section II-A)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from chemp_jax.core.analysis.sampling import Estimate, average, draw_gram, sample
from chemp_jax.core.errors import InputError
from chemp_jax.core.observation import real_matrix
from chemp_jax.core.system import System


class Hardening(NamedTuple):
    """Mean squares of the entries of the complex J - I. Both are 1 / N in Rayleigh fading."""

    diagonal: Estimate
    off_diagonal: Estimate


def hardening(key: Array, system: System, draws: int) -> Hardening:
    """How far J = H^H H / N is from the identity."""
    users = system.users

    def deviations(key: Array) -> Array:
        identity = jnp.eye(users)
        squares = jnp.abs(draw_gram(key, system) - identity) ** 2
        off = jnp.sum(squares * (1 - identity)) / max(users * (users - 1), 1)
        return jnp.stack([jnp.trace(squares) / users, off])

    return Hardening(*map(average, sample(deviations, key, draws).T))


def gram_magnitudes(key: Array, system: System) -> np.ndarray:
    """|H^T H| / N of one draw in the real form, (2K, 2K): the paper's picture of hardening."""
    return np.abs(np.asarray(real_matrix(draw_gram(key, system))))


def gram_eigenvalues(key: Array, system: System, draws: int) -> np.ndarray:
    """The eigenvalues of J, ascending, as (draws, users)."""
    return sample(lambda key: jnp.linalg.eigvalsh(draw_gram(key, system)), key, draws).clip(0)


def marchenko_pastur_density(x: ArrayLike, alpha: float) -> np.ndarray:
    """sqrt((x - a)+ (b - x)+) / (2 pi alpha x), with a, b = (1 -+ sqrt(alpha))^2.

    For alpha > 1 the remaining mass, 1 - 1 / alpha, is an atom at zero.
    """
    if not 0 < alpha < np.inf:
        raise InputError(f"alpha is the loading K / N and must be positive, not {alpha}")
    x = np.asarray(x, dtype=float)
    low, high = (1 - alpha**0.5) ** 2, (1 + alpha**0.5) ** 2
    root = np.sqrt(np.maximum(x - low, 0) * np.maximum(high - x, 0))
    return root / (2 * np.pi * alpha * np.where(x > 0, x, 1))
