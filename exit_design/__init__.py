"""LDPC degree profiles matched to a detector: transfer curves, thresholds and optimisers."""

from exit_design.constraints import Constraints
from exit_design.curve import TransferCurve
from exit_design.density_evolution import Fractions, error_rates
from exit_design.design import Design, design_profile
from exit_design.large_system import state_evolution
from exit_design.measure import ExitPoints, measure_curve, measure_exit
from exit_design.threshold_search import differentiable_threshold, find_threshold

__all__ = [
    "Constraints",
    "Design",
    "ExitPoints",
    "Fractions",
    "TransferCurve",
    "design_profile",
    "differentiable_threshold",
    "error_rates",
    "find_threshold",
    "measure_curve",
    "measure_exit",
    "state_evolution",
]
