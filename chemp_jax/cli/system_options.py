"""The flags that describe the uplink and its detector, shared by the commands."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from chemp_jax.cli.file_options import FILE_OPTIONS
from chemp_jax.cli.impairment_options import IMPAIRMENT_OPTIONS
from chemp_jax.cli.ofdm_options import (
    GAIN_OPTIONS,
    GRID_OPTIONS,
    MODEL_OPTIONS,
)
from chemp_jax.cli.options import Option, Values, choice, integer, number, text
from chemp_jax.core.channels.choices import DEFAULT_ANTENNAS, OFDM_ANTENNAS, OFDM_USERS
from chemp_jax.core.choices import (
    COVARIANCE_KINDS,
    CSI_KINDS,
    MAX_ANTENNAS,
    MAX_LIST_SIZE,
    QAM_ORDERS,
)
from chemp_jax.core.detectors import DETECTORS, make_detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.mcs import MAX_MCS

if TYPE_CHECKING:
    from chemp_jax.core.detectors.base import Detector
    from chemp_jax.core.system import System

_size = integer(1, MAX_ANTENNAS)

decibels = number(-100, 100)

SYSTEM_OPTIONS = (
    Option(
        "antennas",
        f"Receive antennas N. Default: {DEFAULT_ANTENNAS}; {OFDM_ANTENNAS} on TDL and CDL.",
        _size,
        "N",
    ),
    Option(
        "users",
        f"Single-antenna users K. Default: N; N/4 up to {OFDM_USERS} on TDL and CDL.",
        _size,
        "K",
        rivals=("alpha",),
    ),
    Option("alpha", "Loading K/N.", number(0, 16, above=True), "A", rivals=("users",)),
    Option("qam", "Constellation: 4 (the default), 16, 64 or 256.", choice(QAM_ORDERS), "M"),
    Option(
        "mcs",
        f"5G's scheme 0 to {MAX_MCS} (TS 38.214 table 5.1.3.1-1): sets the QAM and the code rate.",
        integer(0, MAX_MCS),
        "INDEX",
    ),
    Option(
        "csi",
        f"What the receiver knows of the channel: {', '.join(CSI_KINDS)}.",
        choice(CSI_KINDS),
        "KIND",
        default="perfect",
    ),
    Option(
        "covariance",
        "Of noise and interference, as the receiver has it: white (told their total power), "
        "pilots (estimated from those), joint (from the data too) or perfect.",
        choice(COVARIANCE_KINDS),
        "KIND",
        default="white",
    ),
    Option(
        "channel",
        "rayleigh, awgn, a file of channels, or OFDM on tdl-a to tdl-e, cdl-a to cdl-e, or the "
        "conformance tests' tdla30, tdlb100 and tdlc300.",
        text,
        "NAME",
        default="rayleigh",
    ),
    *FILE_OPTIONS,
    *GAIN_OPTIONS,
    *GRID_OPTIONS,
    *MODEL_OPTIONS,
    *IMPAIRMENT_OPTIONS,
)

DETECTOR = Option(
    "detector",
    f"One of {', '.join(DETECTORS)}. Default: mpd; vamp on OFDM.",
    choice(DETECTORS),
    "NAME",
)
DETECTOR_OPTIONS = (
    Option(
        "damping",
        "Weight of the previous message. Default: each detector's own (0.33 for mpd).",
        number(0, 1, below=True),
        "D",
    ),
    Option("aitken", "Aitken acceleration in mpd."),
    Option("as_printed", "Run mpd with the paper's noise variance and Gram estimate, uncorrected."),
    Option("subspace", "The n_s of sumis. Default: 3.", integer(1, 16), "NS"),
    Option("list_size", "Paths that kbest keeps. Default: 64.", integer(1, MAX_LIST_SIZE), "L"),
)


def default_detector(system: "System") -> str:
    """The paper's on a flat link. On OFDM, one that correlation does not break."""
    return "mpd" if system.grid is None else "vamp"


def detectors_from(
    values: Values, names: Sequence[str], iterations: int | None = None
) -> dict[str, "Detector"]:
    """The named detectors, under the values of DETECTOR_OPTIONS, none of which may go unused."""
    settings = {option.name: values.get(option.name) for option in DETECTOR_OPTIONS}
    settings["iterations"] = iterations
    detectors = {name: make_detector(name, **settings) for name in names}
    for key, value in settings.items():
        if value and not any(hasattr(detector, key) for detector in detectors.values()):
            raise InputError(f"--{key} is no setting of {', '.join(names)}; drop it")
    return detectors


def system_from(values: Values, coherence: int | None = None, flat_coherence: int = 1) -> "System":
    """The system that the values of SYSTEM_OPTIONS describe.

    `coherence` is the user's, which OFDM refuses. A flat link without one takes `flat_coherence`.
    """
    from chemp_jax.cli.system_setup import system_and_file

    return system_and_file(values, coherence, flat_coherence)[0]


def refuse(values: Values, names: tuple[str, ...], reason: str) -> None:
    """Refuse settings that would otherwise be ignored."""
    for name in names:
        if values[name]:
            raise InputError(f"--{name} {reason}; drop it, or change that")
