"""The paper's analyses: hardening, convergence, robustness to estimation, and complexity."""

from chemp_jax.core.analysis.convergence import ber_by_iteration, fixed_point_residual
from chemp_jax.core.analysis.dominance import dominance
from chemp_jax.core.analysis.hardening import (
    gram_eigenvalues,
    gram_magnitudes,
    hardening,
    marchenko_pastur_density,
)
from chemp_jax.core.analysis.llr_bounds import chemp_msd_bound, fggai_msd_bound, llr_msd_bounds
from chemp_jax.core.analysis.llr_difference import llr_msd
from chemp_jax.core.analysis.operations import operation_count
from chemp_jax.core.analysis.sampling import Estimate

__all__ = [
    "Estimate",
    "ber_by_iteration",
    "chemp_msd_bound",
    "dominance",
    "fggai_msd_bound",
    "fixed_point_residual",
    "gram_eigenvalues",
    "gram_magnitudes",
    "hardening",
    "llr_msd",
    "llr_msd_bounds",
    "marchenko_pastur_density",
    "operation_count",
]
