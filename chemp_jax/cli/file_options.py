"""The flags that say how to read a channel file."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from chemp_jax.cli.options import Option, Values, choice, text
from chemp_jax.files.channels.choices import FILE_CHOICES

if TYPE_CHECKING:
    from collections.abc import Callable

    from chemp_jax.core.grid import Grid
    from chemp_jax.files.channel_file import ChannelFile

_log = logging.getLogger(__name__)


def _one_of(name: str, meaning: str, default: str | None, metavar: str = "CHOICE") -> Option:
    return Option(name, meaning, choice(FILE_CHOICES[name]), metavar, default=default)


FILE_OPTIONS = (
    Option(
        "axes",
        "The file's layout: sionna, sionna-rt, deepmimo, quadriga, matlab, matlab-5g or chemp. Or "
        "for each axis draw, antenna, user, subcarrier, symbol, path, part, or an index from 0.",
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
        "Remove each user's time of flight: on, off, or auto, where the file evidently holds it.",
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


def channel_file_from(values: Values, grid_for: "Callable[[int | None], Grid]") -> "ChannelFile":
    """The file that --channel names, under FILE_OPTIONS, the size flags and --carrier."""
    from chemp_jax.files.channel_file import read_channel_file
    from chemp_jax.files.channels.request import Request
    from chemp_jax.files.channels.timing_advance import holds_time_of_flight, stored_choice

    shared = ("axes", "delays", "antennas", "users", "alpha", *FILE_CHOICES)
    settings = {name: values[name] for name in shared}
    settings["adapts_mcs"] = values.get("adapts_mcs", False)
    began = None
    if values["timing_advance"] == "auto" and values.get("out") and not values.get("overwrite"):
        began = stored_choice(values["out"] / values.get("run_name", ""))
        settings["timing_advance"] = began or "auto"
    request = Request(
        variable=values["channel_variable"], carrier_ghz=values["carrier"], **settings
    )
    found = read_channel_file(Path(values["channel"]).expanduser(), request, grid_for)
    grid = found.model.grid if began == "off" else None
    if grid and holds_time_of_flight(found.model.examples(8), grid.spacing_khz * 1e3):
        # The commands and configs that this run writes must repeat it as it is.
        values["timing_advance"] = "off"
        _log.warning(
            f"{values['out']} carries on as it began, without timing advance, although the "
            "file holds times of flight; a new folder has them removed"
        )
    return found
