"""What a user says about a channel file, and the reading of its axes and size that follows."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from chemp_jax.core.channels.choices import CARRIER_GHZ
from chemp_jax.core.choices import MAX_ANTENNAS
from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.grid import MAX_SUBCARRIERS, MAX_SYMBOLS, Grid
from chemp_jax.files.arrays.tree import FileArray, Tree, named_arrays
from chemp_jax.files.channels.axes import Axes, flat_axes, named_axes, parse_names
from chemp_jax.files.channels.choices import FILE_CHOICES
from chemp_jax.files.channels.layouts import LAYOUTS, layout_axes
from chemp_jax.files.channels.paths import DELAY_NAME, delay_shapes

GridFor = Callable[[int | None], Grid]
"""The grid for a file of so many subcarriers, or of paths if None."""

_QUADRIGA_PATHS = re.compile(r"(?i)(.*[._])?coeffs?")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileRequest:
    """The flags of these names; `variable` is `--channel_variable`."""

    axes: str | None = None
    variable: str | None = None
    delays: str | None = None
    direction: str | None = None
    antennas: int | None = None
    users: int | None = None
    alpha: float | None = None
    power_control: str = "none"
    stack_axis: str | None = None
    carrier_ghz: float | None = None
    timing_advance: str = "auto"
    null_subcarriers: str = "keep"
    subcarrier_order: str = "ascending"
    uncovered_users: str = "keep"
    # No flag: under link adaptation, unequal powers need no warning.
    adapts_mcs: bool = False

    def __post_init__(self) -> None:
        for name, choices in FILE_CHOICES.items():
            require_choice(f"--{name}", getattr(self, name) or choices[0], choices)
        for name, count in (("--antennas", self.antennas), ("--users", self.users)):
            require_count(name, 1 if count is None else count, 1, MAX_ANTENNAS)
        if self.carrier_ghz is not None and not 0 < self.carrier_ghz <= 1e4:
            raise InputError(f"--carrier is in GHz, above 0 and to 1e4, not {self.carrier_ghz}")
        if self.names and self.stack_axis:
            raise InputError("--axes already says which axis counts the drops; drop --stack_axis")
        if self.names and self.direction and not self.layout:
            raise InputError("--axes already says which axis is the antennas'; drop --direction")
        if self.delays and not self.layout and "path" not in self.names:
            raise InputError("--delays needs a path axis; give --axes, with a layout or with path")

    @property
    def names(self) -> tuple[str, ...]:
        """The words of `axes`."""
        return () if self.axes is None else parse_names(self.axes, tuple(LAYOUTS))

    @property
    def layout(self) -> str | None:
        """The layout that `axes` names, if it does."""
        return self.names[0] if self.names and self.names[0] in LAYOUTS else None

    def users_for(self, antennas: int | None) -> int | None:
        """The users asked for, directly or as a loading."""
        if self.alpha is None or antennas is None:
            return self.users
        return max(round(self.alpha * antennas), 1)


def axes_of(
    label: str, array: FileArray, request: FileRequest, paths: bool, usual_end: str | None = None
) -> Axes:
    """The meaning of each axis. `usual_end` is where this format tends to count a flat stack."""
    if request.layout:
        axes = layout_axes(label, array, request.layout, paths, request.direction, request.antennas)
    elif request.names:
        axes = named_axes(label, array, request.names)
    else:
        users, downlink = request.users_for(request.antennas), request.direction == "downlink"
        axes = flat_axes(
            label, array, request.antennas, users, request.stack_axis, downlink, usual_end
        )
    if any(axes.names[axis] != "path" for axis in array.ragged):
        raise InputError(
            f"{label} is a cell whose elements differ in size, which only paths may; give --axes "
            "and --delays for those, or pick one element, as in --channel_variable 'NAME{1}'"
        )
    return axes


def implied_delays(
    label: str, tree: Tree, name: str, array: FileArray, request: FileRequest
) -> str | None:
    """The delays of an array that certainly holds paths. An ambiguous one needs --delays."""
    named_paths = "path" in request.names
    if request.delays or not (named_paths or (request.layout and LAYOUTS[request.layout].paths)):
        return request.delays
    certain = named_paths or (request.layout == "quadriga" and _QUADRIGA_PATHS.fullmatch(name))
    try:
        as_paths = axes_of(label, array, request, paths=True)
    except InputError:
        if certain:
            raise
        return None
    fitting = [
        key
        for key, other in _delay_arrays(tree).items()
        if (other.cells == array.cells or not certain)
        and delay_shapes(other, as_paths, array.cells, spare_paths=not array.matlab)
    ]
    if certain and len(fitting) == 1:
        return fitting[0]
    if certain:
        raise InputError(
            f"{label} holds paths, not subcarriers; give --delays, a variable or a file"
        )
    if fitting and as_paths.length("path") > 1:
        otherwise = ""
        if not as_paths.lacks_carrier:
            with suppress(InputError):
                as_response = axes_of(label, array, request, paths=False)
                otherwise = f", or --axes {as_response.spelled()} if not"
        raise InputError(
            f"{label} may hold paths, since {fitting[0]!r} fits it as their delays; give "
            f"--delays {fitting[0]}{otherwise}"
        )
    return None


def unused_delays(tree: Tree, axes: Axes) -> str | None:
    """A variable of delays with as many as the axis that was named symbol or subcarrier."""
    lengths = {axes.length("symbol"), axes.length("subcarrier")} - {1}
    return next((key for key, a in _delay_arrays(tree).items() if lengths & set(a.shape)), None)


def _delay_arrays(tree: Tree) -> dict[str, FileArray]:
    numbers = {key: array for key, array in named_arrays(tree).items() if array.kind == "numbers"}
    return {key: array for key, array in numbers.items() if DELAY_NAME.fullmatch(key)}


def refuse_unused(label: str, axes: Axes, request: FileRequest) -> None:
    """Refuse a flag about subcarriers for an array that has none."""
    given = {
        "null_subcarriers": request.null_subcarriers == "drop",
        "subcarrier_order": request.subcarrier_order == "fft",
        "timing_advance": request.timing_advance == "on" and "path" not in axes.names,
    }
    for flag, is_given in given.items():
        if is_given and axes.length("subcarrier") == 1:
            raise InputError(f"{label} has no subcarriers as {axes.spelled()}; drop --{flag}")


def simulated_users(label: str, axes: Axes, request: FileRequest) -> int:
    """How many users each frame serves, once the array's size is known to agree with the flags."""
    antennas, stored = axes.sizes[3:]
    read = f"{label} has shape {axes.shape}, which as {axes.spelled()} is"
    if antennas > MAX_ANTENNAS:
        raise InputError(
            f"{read} {antennas} antennas, over the limit of {MAX_ANTENNAS}; "
            "check the order of its axes"
        )
    users = request.users_for(antennas) or stored
    if request.antennas not in (None, antennas) or users > stored:
        raise InputError(
            f"{read} {antennas} antennas x {stored} users; make --antennas and "
            f"{'--alpha' if request.alpha else '--users'} agree with it, or correct --axes"
        )
    if users > MAX_ANTENNAS:
        raise InputError(
            f"{read} {users} users, over the limit of {MAX_ANTENNAS} at a time; "
            "give --users, and each frame picks that many"
        )
    return users


def grid_of(label: str, axes: Axes, subcarriers: int, grid_for: GridFor) -> Grid | None:
    """The slot that the array covers, or None if its channels are flat."""
    symbols, paths = axes.length("symbol"), "path" in axes.names
    read = f"{label} has shape {axes.shape}, which as {axes.spelled()} is"
    otherwise = f"--axes {axes.spelled(symbol='draw')} if each is a drop"
    otherwise += ", or --delays if the file holds paths" * (not paths)
    if not paths and subcarriers == 1:
        if symbols > 1:
            raise InputError(f"{read} {symbols} symbols of one subcarrier; give {otherwise}")
        return None
    if subcarriers > MAX_SUBCARRIERS:
        raise InputError(
            f"{read} {subcarriers} subcarriers, over the limit of {MAX_SUBCARRIERS}; correct --axes"
        )
    grid = grid_for(None if paths else subcarriers)
    if not paths and grid.subcarriers != subcarriers:
        raise InputError(
            f"{read} {subcarriers} subcarriers, not {grid.subcarriers}; drop --subcarriers"
        )
    if symbols not in (1, grid.symbols):
        flag = f"--symbols {symbols} if they are one slot, " * (symbols <= MAX_SYMBOLS)
        raise InputError(f"{read} {symbols} symbols, not {grid.symbols}; give {flag}{otherwise}")
    return grid


def missing_carrier_hz(label: str, axes: Axes, request: FileRequest) -> float:
    """The carrier whose phase the paths lack, or 0."""
    if request.carrier_ghz is None:
        if axes.lacks_carrier:
            _log.warning(
                f"{label} has no time axis, so it is taken as paths.a, which lacks the carrier's "
                f"phase; adding that of {CARRIER_GHZ} GHz. Give --carrier, or "
                f"--axes {axes.spelled()} if the gains came from cir()"
            )
        return CARRIER_GHZ * 1e9 * axes.lacks_carrier
    if not axes.lacks_carrier and (axes.layout or "path" not in axes.names):
        raise InputError(f"{label} already holds the carrier's phase; drop --carrier")
    return request.carrier_ghz * 1e9
