"""The paper's analyses: hardening, convergence, robustness to estimation, and complexity."""

from chemp_jax.core.analysis.operations import operation_count
from chemp_jax.core.analysis.paper import (
    SampleMean,
    ber_by_iteration,
    chemp_msd_bound,
    dominance,
    fggai_msd_bound,
    fixed_point_residual,
    gram_eigenvalues,
    gram_magnitudes,
    hardening,
    llr_msd,
    llr_msd_bounds,
    marchenko_pastur_density,
)

# The released name. `chemp_jax.Estimate` is another class: a channel estimate.
Estimate = SampleMean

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
