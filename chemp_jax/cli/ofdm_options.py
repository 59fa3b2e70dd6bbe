"""The flags of an OFDM slot, of the 3GPP models that fill it, and of any model's gains."""

import logging
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from chemp_jax.cli.options import Option, Values, integer, listing, number
from chemp_jax.core.channels import choices
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import MAX_SUBCARRIERS, MAX_SYMBOLS, Grid

if TYPE_CHECKING:
    from chemp_jax.core.channels.multipath import Multipath

_KMH_PER_HZ = choices.LIGHT_KMH / (choices.CARRIER_GHZ * 1e9)
_MAX_DOPPLER_HZ = int(choices.MAX_SPEED_KMH / _KMH_PER_HZ)

_log = logging.getLogger(__name__)


def _panel(text: str) -> tuple[int, ...]:
    sizes = re.fullmatch(r"([1-9]\d{0,3})x([1-9]\d{0,3})x([12])", re.sub(r"[X\u00d7]", "x", text))
    if not sizes:
        raise InputError(f"{text!r} is no panel; write rows x columns x 1 or 2, like 4x8x2")
    return tuple(map(int, sizes.groups()))


GRID_OPTIONS = (
    Option(
        "subcarriers",
        f"Of the OFDM slot. Default: {Grid.subcarriers}, or the file's.",
        integer(1, MAX_SUBCARRIERS),
        "F",
    ),
    Option(
        "spacing",
        f"Between subcarriers, in kHz. Default: {Grid.spacing_khz:g}.",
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
        "What a moving channel may vary within a block, in dB. Default: -27; less above 16-QAM.",
        number(-200, -10),
        "DB",
    ),
)

CARRIER = Option(
    "carrier",
    f"In GHz, for --speed's Doppler shift or Sionna RT's paths. Default: {choices.CARRIER_GHZ:g}.",
    number(*choices.CARRIERS_GHZ),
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
        f"RMS, of a TDL or CDL model, in ns; 0 is one tap. Default: {choices.DELAY_SPREAD_NS:g}.",
        number(0, choices.MAX_DELAY_SPREAD_NS),
        "NS",
    ),
    Option(
        "speed",
        "Of the users of a TDL or CDL model, in km/h. Default: 0.",
        number(0, choices.MAX_SPEED_KMH),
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


def refuse_given(values: Values, options: Iterable[Option], reason: str) -> None:
    """Refuse any of these options that is off its default, even at zero."""
    for option in options:
        value = values.get(option.name)
        if value is not None and value is not False and value != option.default:
            raise InputError(f"--{option.name} {reason}; drop it, or change that")


def grid_from(values: Values, subcarriers: int | None = None, symbols: int | None = None) -> Grid:
    """The slot that GRID_OPTIONS describe, where a file may have settled its size."""
    for name, size in (("subcarriers", subcarriers), ("symbols", symbols)):
        if size is not None and values[name] not in (None, size):
            raise InputError(f"--{name} is {values[name]}, but the file has {size}; drop it")
    symbols = symbols or values["symbols"] or Grid.symbols
    pilots = values["pilot_symbols"] or tuple(s for s in Grid.pilot_symbols if s < symbols) or (0,)
    if not (values["pilot_symbols"] or values.get("pusch")) and pilots != Grid.pilot_symbols:
        _log.info(f"a slot of {symbols} symbols has its pilots in symbol {pilots[0]}")
    return Grid(
        subcarriers or values["subcarriers"] or Grid.subcarriers,
        values["spacing"] or Grid.spacing_khz,
        symbols,
        pilots,
        values["max_drift"],
    )


def model_from(
    values: Values,
    name: str,
    antennas: int,
    users: int,
    powers: tuple[float, ...] | None,
    layers: int = 1,
) -> "Multipath":
    """The TDL or CDL model of this name, under GRID_OPTIONS, MODEL_OPTIONS and --correlation."""
    from chemp_jax.core.channels.cdl import CDL
    from chemp_jax.core.channels.panel import Panel
    from chemp_jax.core.channels.tdl import TDL

    if values["carrier"] is not None and values.get("doppler") is not None:
        raise InputError("--doppler is the shift itself, whatever the carrier; drop --carrier")
    if values["carrier"] is not None and values["speed"] is None:
        raise InputError("--carrier only sets the Doppler shift; add --speed, or drop it")
    if 0 < (values["delay_spread"] or 0) < 1e-3:
        raise InputError("--delay_spread is in nanoseconds, not seconds; write it like 100")
    kind, profile = name[:3], name[3:].lstrip("-")
    if profile in choices.CONFORMANCE_SPREADS_NS and values["delay_spread"] is not None:
        raise InputError(f"{name} has fixed delays; drop --delay_spread, or use tdl-{profile[0]}")
    fields = {"delay_spread": "delay_spread_ns", "speed": "speed_kmh", "carrier": "carrier_ghz"}
    settings = {field: values[flag] for flag, field in fields.items() if values[flag] is not None}
    settings |= {"grid": grid_from(values), "powers": powers, "layers": layers}
    if values.get("doppler") is not None:
        settings["speed_kmh"] = values["doppler"] * _KMH_PER_HZ
    if kind == "tdl":
        refuse_given(values, [ARRAY], "needs a CDL model, as TDL has no panel")
        return TDL(profile, antennas, users, correlation=values["correlation"], **settings)
    if values["correlation"]:
        raise InputError("a CDL model's correlation comes from its --array; drop --correlation")
    panel = values["array"] and Panel(*values["array"])
    return CDL(profile, antennas, users, array=panel, **settings)
