"""The flags that describe the uplink and its detector, shared by the commands."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from chemp_jax.cli.options import Option, Values, choice, integer, listing, number, text
from chemp_jax.core.channels.choices import (
    CARRIER_GHZ,
    CARRIERS_GHZ,
    DEFAULT_ANTENNAS,
    DELAY_SPREAD_NS,
    LIGHT_KMH,
    MAX_DELAY_SPREAD_NS,
    MAX_SPEED_KMH,
    OFDM_ANTENNAS,
    OFDM_USERS,
)
from chemp_jax.core.choices import (
    COVARIANCE_KINDS,
    CSI_KINDS,
    INRS_DB,
    MAX_ANTENNAS,
    MAX_CFO_HZ,
    MAX_INTERFERERS,
    MAX_LIST_SIZE,
    MAX_TIMING_OFFSET_NS,
    QAM_ORDERS,
)
from chemp_jax.core.detectors import DETECTORS, make_detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import MAX_SUBCARRIERS, MAX_SYMBOLS, Grid
from chemp_jax.core.nr.mcs import MAX_MCS
from chemp_jax.files.channels.choices import FILE_CHOICES

if TYPE_CHECKING:
    from chemp_jax.core.detectors.base import Detector
    from chemp_jax.core.system import System

KMH_PER_HZ = LIGHT_KMH / (CARRIER_GHZ * 1e9)
_MAX_DOPPLER_HZ = int(MAX_SPEED_KMH / KMH_PER_HZ)

_size = integer(1, MAX_ANTENNAS)

decibels = number(-100, 100)


def _panel(text: str) -> tuple[int, ...]:
    sizes = re.fullmatch(r"([1-9]\d{0,3})x([1-9]\d{0,3})x([12])", re.sub(r"[X\u00d7]", "x", text))
    if not sizes:
        raise InputError(f"{text!r} is no panel; write rows x columns x 1 or 2, like 4x8x2")
    return tuple(map(int, sizes.groups()))


GRID_OPTIONS = (
    Option(
        "subcarriers",
        f"Subcarriers in the OFDM slot. Default: {Grid.subcarriers}, or the file's.",
        integer(1, MAX_SUBCARRIERS),
        "F",
    ),
    Option(
        "spacing",
        f"The subcarrier spacing in kHz. Default: {Grid.spacing_khz:g}.",
        number(0, 10_000, above=True),
        "KHZ",
    ),
    Option(
        "symbols", f"OFDM symbols in a slot. Default: {Grid.symbols}.", integer(2, MAX_SYMBOLS), "S"
    ),
    Option(
        "pilot_symbols",
        "Which symbols hold pilots, counted from 0. Default: 2,11.",
        listing(integer(0, MAX_SYMBOLS - 1)),
        "LIST",
    ),
    Option(
        "max_drift",
        "How much a moving channel may vary, in dB of its power, within a block that the "
        "detector takes as constant. Default: -27; less above 16-QAM.",
        number(-200, -10),
        "DB",
    ),
)
CARRIER = Option(
    "carrier",
    "The carrier frequency in GHz, for --speed's Doppler shift or Sionna RT's paths. Default: "
    f"{CARRIER_GHZ:g}.",
    number(*CARRIERS_GHZ),
    "GHZ",
)
ARRAY = Option(
    "array",
    "The panel of a CDL model: rows x columns x polarisations. Default: 4x8x2 for 64 antennas.",
    _panel,
    "RxCxP",
)
GAIN_OPTIONS = (
    Option(
        "powers",
        "Each user's mean gain, linear; scaled to sum to K.",
        listing(number(0, 1e30), distinct=False),
        "LIST",
        rivals=("power_spread",),
    ),
    Option(
        "power_spread",
        "Space the users' gains evenly over this many dB.",
        number(0, 100),
        "DB",
        rivals=("powers",),
    ),
    Option(
        "correlation",
        "Receive correlation rho^|i-j| between antennas, on rayleigh and TDL.",
        number(0, 1, below=True),
        "RHO",
        default=0.0,
    ),
)
MODEL_OPTIONS = (
    Option(
        "delay_spread",
        "The RMS delay spread of a TDL or CDL model in ns; 0 is one tap. Default: "
        f"{DELAY_SPREAD_NS:g}.",
        number(0, MAX_DELAY_SPREAD_NS),
        "NS",
    ),
    Option(
        "speed",
        "The users' speed on a TDL or CDL model, in km/h. Default: 0.",
        number(0, MAX_SPEED_KMH),
        "KMH",
        rivals=("doppler",),
    ),
    Option(
        "doppler",
        "The largest Doppler shift in Hz, in place of --speed.",
        number(0, _MAX_DOPPLER_HZ),
        "HZ",
        rivals=("speed",),
    ),
    CARRIER,
    ARRAY,
)


def _one_of(name: str, meaning: str, default: str | None, metavar: str = "CHOICE") -> Option:
    return Option(name, meaning, choice(FILE_CHOICES[name]), metavar, default=default)


FILE_OPTIONS = (
    Option(
        "axes",
        "The file's layout: sionna, sionna-rt, deepmimo, quadriga, matlab, matlab-5g or chemp. Or "
        "name each axis: draw (the drops), antenna, user, subcarrier, symbol, path, part, or an "
        "index from 0.",
        text,
        "NAMES",
    ),
    Option(
        "channel_variable",
        "Which array, if the file holds several: H, a.b, c{2}, or two parts as re,im.",
        text,
        "NAME",
    ),
    Option("delays", "The variable or file with the paths' delays, in seconds.", text, "NAME"),
    _one_of(
        "direction",
        "uplink if the file's receiver is the base station, or downlink. Default: the layout's.",
        None,
        "WAY",
    ),
    _one_of(
        "power_control",
        "none, or full: scale each of the file's users in each drop to the same power.",
        "none",
        "KIND",
    ),
    _one_of(
        "stack_axis",
        "Without --axes, which axis counts the matrices: first (NumPy) or last (MATLAB).",
        None,
        "AXIS",
    ),
    _one_of(
        "timing_advance",
        "Remove each user's propagation delay: on, off, or auto (if the file evidently includes "
        "it).",
        "auto",
    ),
    _one_of(
        "null_subcarriers",
        "keep, or drop: leave out guard subcarriers, and interpolate over DC.",
        "keep",
    ),
    _one_of(
        "subcarrier_order",
        "ascending, or fft if the file has the positive frequencies first.",
        "ascending",
        "ORDER",
    ),
    _one_of("uncovered_users", "keep, or drop the users whose gains are all zero.", "keep"),
)
IMPAIRMENT_OPTIONS = (
    Option(
        "interferers",
        "The number of interfering UEs of other cells, from the same model or from the file's "
        "users that are not served.",
        integer(0, MAX_INTERFERERS),
        "N",
        group="Interference and offsets",
    ),
    Option(
        "inr",
        "The power of all interferers over the noise, per antenna, as a mean over the slot.",
        number(*INRS_DB),
        "DB",
    ),
    Option(
        "interferer_prbs",
        "Each interferer takes only this many adjacent PRBs, at a random place.",
        integer(1, MAX_SUBCARRIERS),
        "N",
    ),
    Option(
        "interferer_symbols",
        "Each interferer takes only this many consecutive symbols, at a random place.",
        integer(1, MAX_SYMBOLS),
        "N",
    ),
    Option(
        "interferer_dmrs",
        "On the served UEs' pilots, interferers send their own cell's pilots, not data.",
    ),
    Option(
        "timing_offset",
        "The largest timing offset in ns. Each UE's is uniform within plus or minus this.",
        number(0, MAX_TIMING_OFFSET_NS),
        "NS",
    ),
    Option(
        "cfo",
        "The largest carrier frequency offset in Hz. Each UE's is uniform within plus or minus "
        "this. Leakage between subcarriers is left out.",
        number(0, MAX_CFO_HZ),
        "HZ",
    ),
)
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
        f"5G's MCS index, 0 to {MAX_MCS} (TS 38.214 table 5.1.3.1-1): sets the QAM and the code "
        "rate.",
        integer(0, MAX_MCS),
        "INDEX",
    ),
    Option(
        "csi",
        "The channel estimator: perfect (the true channel), ls (least squares), lmmse, estimated "
        "(adaptive LMMSE), joint (data-aided) or paper (that of CHEMP's rivals).",
        choice(CSI_KINDS),
        "KIND",
        default="perfect",
    ),
    Option(
        "covariance",
        "The receiver's covariance of noise and interference: white (it is told their total "
        "power), pilots (estimated from the pilots), joint (from the data too) or perfect.",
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
    Option(
        "as_printed",
        "Run mpd with the CHEMP paper's noise variance and Gram estimate, uncorrected.",
    ),
    Option(
        "subspace",
        "The real symbols that sumis marginalises exactly, n_s. Default: 3.",
        integer(1, 16),
        "NS",
    ),
    Option("list_size", "Paths that kbest keeps. Default: 64.", integer(1, MAX_LIST_SIZE), "L"),
)


def default_detector(system: "System") -> str:
    """The paper's detector on a flat link; on OFDM, one that works on correlated channels."""
    return "mpd" if system.grid is None else "vamp"


def detectors_from(
    values: Values, names: Sequence[str], iterations: int | None = None
) -> dict[str, "Detector"]:
    """The named detectors, under the values of DETECTOR_OPTIONS, each of which must apply."""
    settings = {option.name: values.get(option.name) for option in DETECTOR_OPTIONS}
    settings["iterations"] = iterations
    detectors = {name: make_detector(name, **settings) for name in names}
    for key, value in settings.items():
        if value and not any(hasattr(detector, key) for detector in detectors.values()):
            raise InputError(f"--{key} is no setting of {', '.join(names)}; drop it")
    return detectors
