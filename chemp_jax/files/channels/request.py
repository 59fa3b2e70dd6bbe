"""What a user says about a channel file, and the reading of its axes that follows."""

import re
from contextlib import suppress
from dataclasses import dataclass

from chemp_jax.core.choices import MAX_ANTENNAS
from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.files.arrays.file_array import FileArray
from chemp_jax.files.arrays.tree import Tree, named_arrays
from chemp_jax.files.channels.axes import Axes, flat_axes, named_axes, parse_names
from chemp_jax.files.channels.choices import FILE_CHOICES
from chemp_jax.files.channels.layouts import LAYOUTS, layout_axes
from chemp_jax.files.channels.paths import DELAY_NAME, delay_shapes

_QUADRIGA_PATHS = re.compile(r"(?i)(.*[._])?coeffs?")


@dataclass(frozen=True)
class Request:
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
    label: str, array: FileArray, request: Request, paths: bool, usual_end: str | None = None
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
    label: str, tree: Tree, name: str, array: FileArray, request: Request
) -> str | None:
    """The delays of what is certainly paths. Whatever only may be is refused without --delays."""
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
    arrays = named_arrays(tree).items()
    return {
        key: array for key, array in arrays if DELAY_NAME.fullmatch(key) and array.kind == "numbers"
    }
