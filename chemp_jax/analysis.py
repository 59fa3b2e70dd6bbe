"""The paper's analyses: hardening, convergence, robustness to estimation, and complexity."""

from chemp_jax.core.analysis import *  # noqa: F403
from chemp_jax.core.analysis import __all__ as __all__
