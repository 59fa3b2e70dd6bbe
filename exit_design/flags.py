"""The flags that the design commands share, and the objects that they describe."""

from chemp_jax.cli.options import Option, Values, choice, integer, number
from chemp_jax.cli.system_options import DETECTOR, DETECTOR_OPTIONS, detectors_from, system_from
from chemp_jax.core.errors import InputError
from exit_design.constraints import MAX_VARIABLE_DEGREE, RATE_RANGE
from exit_design.design import METHODS
from exit_design.measure import Report
from exit_design.monte_carlo import SAMPLES_RANGE
from exit_design.study import Study
from exit_design.threshold_search import BER_RANGE, TARGET_BER, UNLIMITED_ITERATIONS

CURVE_OPTIONS = (
    DETECTOR,
    *DETECTOR_OPTIONS,
    Option(
        "samples",
        "Bits per point of the measured curve. Default: what takes the detector some seconds.",
        integer(*SAMPLES_RANGE),
        None,
        "N",
        ("large_system",),
    ),
    Option(
        "large_system",
        "Measure nothing: use state evolution, the curve of the best detector in a large system.",
        rivals=("samples",),
    ),
)
ITERATIONS = Option(
    "iterations",
    "The receiver's budget of joint iterations. Default: no limit.",
    integer(1, UNLIMITED_ITERATIONS),
    None,
    "T",
)
RATE = Option("rate", "Code rate, such as 0.75 or 2/3.", number(*RATE_RANGE), 0.5, "R")
MAX_DEGREE = Option(
    "max_degree", "Largest variable degree.", integer(2, MAX_VARIABLE_DEGREE), 16, "D"
)
METHOD = Option(
    "method",
    "lp matches EXIT curves; gradient goes on to descend on density evolution.",
    choice(METHODS),
    "lp",
    "NAME",
)
TARGET = Option(
    "target_ber", "The BER that counts as decoded.", number(*BER_RANGE), TARGET_BER, "P"
)


def study_from(values: Values, report: Report) -> Study:
    """The study that the values of SYSTEM_OPTIONS and CURVE_OPTIONS describe."""
    name = values["detector"]
    if values["large_system"] and name not in ("mpd", "amp"):
        raise InputError(f"--large_system describes the optimal detector, not {name}; drop it")
    return Study(
        system_from(values),
        detectors_from(values, [name])[name],
        seed=values["seed"],
        samples=values["samples"],
        large_system=values["large_system"],
        report=report,
    )
