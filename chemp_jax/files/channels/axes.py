"""What each axis of a channel array means: as `--axes` names them, or else from its shape."""

import logging
import math
import re
from typing import NamedTuple

from chemp_jax.core.errors import InputError, suggest
from chemp_jax.files.arrays.tree import FileArray

AXIS_NAMES = ("draw", "antenna", "user", "subcarrier", "symbol", "path", "part")

# The layouts to suggest for an array of so many axes.
_LIKELY = {
    4: "quadriga, deepmimo or matlab-5g",
    5: "chemp or deepmimo",
    6: "sionna-rt",
    7: "sionna",
}
# With more axes than this, the few that are longer than 1 may well include subcarriers.
_MAX_SQUEEZED_AXES = 5


_log = logging.getLogger(__name__)


class Axes(NamedTuple):
    """For each axis one of AXIS_NAMES, or an index that picks from it.

    Axes of one name are merged, the first varying slowest.

    Attributes:
        shape: the array's, with any trailing axes of length 1 that MATLAB dropped.
        layout: the layout that gave the names, if one did, with its direction.
        lacks_carrier: the paths' gains do not hold the carrier's phase yet.
    """

    shape: tuple[int, ...]
    names: tuple[str, ...]
    layout: str = ""
    lacks_carrier: bool = False

    def length(self, name: str) -> int:
        """The product of the lengths of the axes of this name."""
        return math.prod(n for n, own in zip(self.shape, self.names, strict=True) if own == name)

    def spelled(self, **renamed: str) -> str:
        """The names as `--axes` takes them."""
        return ",".join(renamed.get(name, name) for name in self.names)

    @property
    def order(self) -> tuple[str, ...]:
        """The axes that the gains are rearranged to."""
        across = "path" if "path" in self.names else "subcarrier"
        return "draw", "symbol", across, "antenna", "user"

    @property
    def ranks(self) -> list[int]:
        """Each axis's place in `order`. An axis that is picked from is left with length 1."""
        return [self.order.index(name) if name in self.order else 0 for name in self.names]

    @property
    def sizes(self) -> tuple[int, ...]:
        """The lengths of the axes in `order`."""
        return tuple(map(self.length, self.order))


def parse_names(text: str, layouts: tuple[str, ...]) -> tuple[str, ...]:
    """The words of `--axes`: one layout, or a name or index per axis."""
    words = tuple(re.findall(r"[^\s,;()\[\]'\"]+", text.lower()))
    if len(words) == 1 and words[0].replace("_", "-") in layouts:
        return (words[0].replace("_", "-"),)
    names = tuple(word.removesuffix("s") if word[:-1] in AXIS_NAMES else word for word in words)
    for name in names or ("",):
        if name not in AXIS_NAMES and not re.fullmatch("[0-9]{1,12}", name):
            known = AXIS_NAMES if len(names) > 1 else layouts + AXIS_NAMES
            raise InputError(f"--axes: unknown name {name[:40]!r}; {suggest(name, known)}")
    if "path" in names and "subcarrier" in names:
        raise InputError("--axes names both path and subcarrier; a channel has one or the other")
    for single in ("path", "part"):
        if names.count(single) > 1:
            raise InputError(f"--axes names {single} twice; give it once")
    return names


def named_axes(label: str, array: FileArray, names: tuple[str, ...]) -> Axes:
    """One name per axis; axes of length 1 may all be left out."""
    shape, long = array.shape, array.long_axes
    if len(names) == len(long) < len(shape):
        names = tuple(names[long.index(a)] if a in long else "0" for a in range(len(shape)))
    elif array.matlab:
        shape += (1,) * (len(names) - len(shape))
    if len(names) != len(shape):
        raise InputError(
            f"{label} has {len(shape)} axes, {shape}, but --axes names {len(names)}; "
            f"give one name or index for each, out of {', '.join(AXIS_NAMES)}"
        )
    for axis, (name, length) in enumerate(zip(names, shape, strict=True), 1):
        if name.isdecimal() and int(name) >= length:
            raise InputError(
                f"--axes picks index {name} of axis {axis}, but {label} has shape {shape}; "
                f"use 0 to {length - 1}"
            )
        if name == "part" and (length != 2 or array.is_complex):
            raise InputError(
                f"--axes: part must be an axis of length 2 in a real array, but {label} is "
                f"{'complex' if array.is_complex else 'real'} with shape {shape}; rename that axis"
            )
    if "antenna" not in names:
        raise InputError(f"--axes names no antenna axis of {label}, shape {shape}; name one")
    return Axes(shape, names)


def flat_axes(
    label: str,
    array: FileArray,
    antennas: int | None,
    users: int | None,
    stack_axis: str | None,
    downlink: bool,
    usual_end: str | None,
) -> Axes:
    """The one reading of the axes that fits the flags. One with exactly `users` is preferred.

    A tie goes to the stack at `usual_end`, with a warning, unless that overloads the array.
    """
    shape = array.shape
    readings = _squeezed(array, antennas, users, downlink)
    if len(readings) != 1:
        readings = _readings(label, array, stack_axis, downlink)
    sizes = {names: Axes(shape, names).sizes[3:] for names in readings}
    described = " or ".join(f"{n} antennas x {k} users" for n, k in dict.fromkeys(sizes.values()))
    possible = [names for names in readings if antennas in (None, sizes[names][0])]
    fitting = [names for names in possible if users in (None, sizes[names][1])]
    # If another axis has just that length, the matrices are more likely to be transposed.
    if not fitting and users and (users == 1 or users not in shape or antennas is not None):
        fitting = [names for names in possible if sizes[names][1] > users]
    if not fitting:
        raise InputError(
            f"{label} has shape {shape}, which is {described}; make --antennas and --users agree "
            "with it, transpose the matrices, or name the axes with --axes"
        )
    usual = fitting[0 if usual_end == "first" else -1]
    if len(fitting) > 1 and usual_end and sizes[usual][0] > sizes[usual][1]:
        _log.warning(
            f"{label} has shape {shape}, and either end could count matrices; taking the "
            f"{usual_end}, as is usual in this format. --stack_axis or --axes settles it"
        )
        return Axes(shape, usual)
    if len(fitting) > 1 and max(shape) > 1:
        part = ", with part for real and imaginary" * (2 in shape and not array.is_complex)
        flags = ", or --antennas and --users" * (len(set(sizes.values())) > 1)
        raise InputError(
            f"{label} has shape {shape}, and either end could count matrices of {described}; "
            f"give --stack_axis first (NumPy) or last (MATLAB){flags}, or --axes{part}"
        )
    found = Axes(shape, fitting[0])
    rows, columns = found.sizes[3:]
    if antennas is None and users != columns and columns > rows:
        _log.warning(
            f"{label} is read as {rows} antennas x {columns} users; if it holds {rows} users on "
            f"{columns} antennas, give --axes {found.spelled(antenna='user', user='antenna')}"
        )
    return found


def _squeezed(
    array: FileArray, antennas: int | None, users: int | None, downlink: bool
) -> list[tuple[str, ...]]:
    """The readings of a stack among axes of length 1 that both sizes settle.

    Sionna's and our own layouts put subcarriers after an axis of length 1. They are no stack.
    """
    shape, long = array.shape, array.long_axes
    if len(shape) < 4 or antennas is None or users is None:
        return []
    matrix = [(name, n) for name, n in (("antenna", antennas), ("user", users)) if n > 1]
    matrix = matrix[::-1] if downlink else matrix
    orders = [matrix]
    if len(long) == len(matrix) + 1:
        orders = [[("draw", shape[long[0]]), *matrix]] * ((len(shape), long[0]) != (5, 2))
        orders += [[*matrix, ("draw", shape[long[-1]])]] * (shape[0] > 1)
    fitting = [order for order in orders if [n for _, n in order] == [shape[a] for a in long]]
    named = [dict(zip(long, (name for name, _ in order), strict=True)) for order in fitting]
    return [tuple(names.get(axis, "0") for axis in range(len(shape))) for names in named]


def _readings(
    label: str, array: FileArray, stack_axis: str | None, downlink: bool
) -> list[tuple[str, ...]]:
    shape, cells = array.shape, array.cells
    own = list(range(cells, len(shape)))
    if 3 < len(own) <= _MAX_SQUEEZED_AXES and not cells:
        own = list(array.long_axes)
        # Subcarriers in the middle of five axes, as we save them, are not to be taken for drops.
        own = [] if len(shape) == 5 and shape[2] > 1 and len(own) == 3 else own
    if len(own) != 2 and (len(own) != 3 or cells):
        layouts = _LIKELY.get(len(shape))
        raise InputError(
            f"{label} has shape {shape}, which is not one antennas x users matrix or a stack of "
            f"them; give --axes {f'{layouts} if it is that layout, or ' if layouts else 'with '}"
            "a name per axis, like draw,subcarrier,antenna,user"
        )
    matrix = ["user", "antenna"] if downlink else ["antenna", "user"]
    orders = {"first": ["draw", *matrix], "last": [*matrix, "draw"]}
    chosen = [order for end, order in orders.items() if stack_axis in (None, end)]
    named = [
        dict(zip(own, order, strict=True)) for order in (chosen if len(own) == 3 else [matrix])
    ]
    return [
        tuple(names.get(axis, "draw" if axis < cells else "0") for axis in range(len(shape)))
        for names in named
    ]
