"""The design commands' shared flags, the study that they describe, and how to repeat them."""

import shlex
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from chemp_jax.cli import ber_options
from chemp_jax.cli.code_options import LENGTH, LIFTING, decoder_from, rate_from
from chemp_jax.cli.options import Option, Values, choice, integer, number, refuse, text
from chemp_jax.cli.system_options import (
    DETECTOR,
    DETECTOR_OPTIONS,
    default_detector,
    detectors_from,
)
from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.choices import CODE_NAMES
from exit_design.choices import (
    BER_RANGE,
    FER_RANGE,
    MAX_SAMPLED_BITS,
    MAX_VARIABLE_DEGREE,
    METHODS,
    RATE_RANGE,
    SAMPLES_RANGE,
    TARGET_BER,
    UNLIMITED_ITERATIONS,
)
from exit_design.progress import Report

if TYPE_CHECKING:
    from exit_design.study import Study


CURVE_OPTIONS = (
    DETECTOR,
    *DETECTOR_OPTIONS,
    Option(
        "samples",
        "Bits per point of the measured curve. Default: what takes the detector some seconds, "
        "or on OFDM about 48 slots.",
        integer(*SAMPLES_RANGE),
        "N",
        rivals=("large_system",),
    ),
    Option(
        "large_system",
        "In place of a measured curve use state evolution, the curve of the best detector in a "
        "large system.",
        rivals=("samples",),
    ),
)
ITERATIONS = Option(
    "iterations",
    "The most iterations of detector and decoder. Default: no limit, or 100 for an FER.",
    integer(1, UNLIMITED_ITERATIONS),
    "T",
)
RATE = Option("rate", "Code rate, such as 0.75 or 2/3.", number(*RATE_RANGE), "R", default=0.5)
MAX_DEGREE = Option(
    "max_degree", "Largest variable degree.", integer(2, MAX_VARIABLE_DEGREE), "D", default=16
)
METHOD = Option(
    "method",
    "lp matches EXIT curves; gradient then lowers the density-evolution threshold further.",
    choice(METHODS),
    "NAME",
    default="lp",
)
TARGET = Option(
    "target_ber", "The BER that counts as decoded.", number(*BER_RANGE), "P", default=TARGET_BER
)
TARGET_FER = Option(
    "target_fer",
    "The codeword error rate to reach. The threshold is then simulated with a code of --length. "
    f"Default: {SLOT_FER} on OFDM; a flat link's code is infinitely long.",
    number(*FER_RANGE),
    "FER",
)
COHERENCE = replace(
    ber_options.COHERENCE,
    help="Data channel uses per realisation of a flat channel, for --csi joint and simulations. "
    f"Default: {ber_options.CODED_COHERENCE}.",
)
SAMPLED_BITS = Option(
    "sampled_bits",
    "Code bits on which the receiver itself is run at each SNR, to find the threshold; 0 turns "
    "that off. Default: about 5e5 for mpd and for --csi joint, as many as a target FER needs, "
    "and otherwise 0.",
    integer(0, MAX_SAMPLED_BITS),
    "N",
)
CODEWORD_OPTIONS = (TARGET_FER, LENGTH, COHERENCE)
PROFILE_OPTIONS = (
    Option(
        "profile",
        f"{', '.join(CODE_NAMES)}, or a profile or matrix file. Default: regular.",
        text,
        "NAME",
    ),
    Option(
        "rate",
        "The rate of matched or of a standard's code; without --profile, of a design made now.",
        RATE.parse,
        "R",
    ),
    replace(LIFTING, help="Lifting size of a shift table that has no header."),
)


def study_from(values: Values, report: Report) -> "Study":
    """The study that the values of SYSTEM_OPTIONS, CURVE_OPTIONS and CODEWORD_OPTIONS describe."""
    from chemp_jax.cli.system_setup import uplink_from
    from exit_design.study import Study

    system = uplink_from(values, values.get("coherence"), ber_options.CODED_COHERENCE).system
    name = values["detector"] or default_detector(system)
    if values["large_system"] and name not in ("mpd", "amp", "vamp"):
        raise InputError(f"--large_system describes the optimal detector, not {name}; drop it")
    builds = system.grid or values.get("target_fer") or values.get("verify")
    if values.get("coherence") and not (builds or system.estimator.period or is_qc(values)):
        refuse(values, ("coherence",), "needs --csi joint, --target_fer or --verify")
    return Study(
        system,
        detectors_from(values, [name])[name],
        seed=values["seed"],
        samples=values["samples"],
        large_system=values["large_system"],
        target_fer=values.get("target_fer"),
        report=report,
    )


def require_textbook_decoder(values: Values, remedy: str) -> None:
    """A degree profile has no layers, and is analysed under flooding sum-product only."""
    decoder = decoder_from(values)
    for name, usual in ("schedule", "flooding"), ("check_rule", "spa"):
        if (value := getattr(decoder, name)) != usual:
            raise InputError(
                f"--{name} {value} is analysed on a quasi-cyclic code's base graph, not on a "
                f"degree profile; {remedy}"
            )


def is_qc(values: Values) -> bool:
    """Whether a quasi-cyclic design is asked for."""
    return values.get("structure") == "qc"


def design_rate(values: Values) -> float:
    """What RATE or --mcs gives."""
    asked = None if values["rate"] == RATE.default else values["rate"]
    return rate_from(values | {"rate": asked}) or float(RATE.default)


def off_default(values: Values, options: Iterable[Option]) -> Values:
    """The settings that are off their defaults, as a flag or a config would give them."""
    defaults = {one.name: one.default if one.parse else one.unset for one in options}
    found = {name: values[name] for name, default in defaults.items() if values[name] != default}
    if "array" in found:
        found["array"] = "x".join(map(str, found["array"]))
    return found


def command_line(program: str, settings: Values) -> str:
    """The program with these flags, for a POSIX shell."""
    words = program.split()
    for name, value in settings.items():
        items = value if isinstance(value, tuple) else (value,)
        text = ",".join(str(plain_number(item)) for item in items)
        switch = f"--{name}" if value else f"--no{name}"
        words += [switch] if isinstance(value, bool) else [f"--{name}", text]
    return shlex.join(words)


def plain_number(value: Any) -> Any:
    """A whole number loses its decimal point. Anything else stays as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() and value < 1e15 else value
