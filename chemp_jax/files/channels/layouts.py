"""The axes that other tools save, as their own documentation gives them."""

from typing import NamedTuple

from chemp_jax.core.errors import InputError
from chemp_jax.files.arrays.tree import FileArray
from chemp_jax.files.channels.axes import Axes


class ToolLayout(NamedTuple):
    """A tool's arrays. `rx` and `tx` count devices, and `rx_antenna` and `tx_antenna` theirs.

    Attributes:
        responses, paths: the forms of a frequency response, and of paths' gains.
        direction: unless told otherwise. In the uplink, rx is the base station.
        cell: what a cell around the array counts, if that is known.
        matlab: the array comes from MATLAB, which drops trailing axes of length 1.
    """

    responses: tuple[str, ...]
    paths: tuple[str, ...] = ()
    direction: str = "uplink"
    cell: str = ""
    matlab: bool = False


_LINKS = "rx rx_antenna tx tx_antenna"
_WITHOUT_CARRIER = f"{_LINKS} path"  # Sionna RT's `paths.a`, unlike its `cir()`.

LAYOUTS = {
    "sionna": ToolLayout(
        (f"draw {_LINKS} symbol subcarrier",), (f"draw {_LINKS} path symbol",), cell="draw"
    ),
    "sionna-rt": ToolLayout(
        (f"{_LINKS} symbol subcarrier",), (f"{_LINKS} path symbol", _WITHOUT_CARRIER), cell="draw"
    ),
    "deepmimo": ToolLayout(
        ("rx rx_antenna tx_antenna subcarrier", "rx rx_antenna tx_antenna subcarrier symbol"),
        ("rx rx_antenna tx_antenna path", "rx rx_antenna tx_antenna path symbol"),
        "downlink",
    ),
    "quadriga": ToolLayout(
        ("rx_antenna tx_antenna subcarrier draw",),
        ("rx_antenna tx_antenna path draw",),
        "downlink",
        cell="user",
        matlab=True,
    ),
    "matlab": ToolLayout(("antenna user draw",), cell="draw", matlab=True),
    "matlab-5g": ToolLayout(
        ("subcarrier symbol rx_antenna tx_antenna",),
        ("draw path tx_antenna rx_antenna",),
        matlab=True,
    ),
    "chemp": ToolLayout(("draw symbol subcarrier antenna user",), cell="draw"),
}

_SIDES = {
    "uplink": {"rx": "station", "rx_antenna": "antenna", "tx": "user", "tx_antenna": "user"},
    "downlink": {"tx": "station", "tx_antenna": "antenna", "rx": "user", "rx_antenna": "user"},
}


def layout_axes(
    label: str,
    array: FileArray,
    name: str,
    paths: bool,
    direction: str | None,
    antennas: int | None,
) -> Axes:
    """The axes of an array in this layout.

    An ambiguous direction and extra stations are refused.
    """
    layout = LAYOUTS[name]
    if paths and not layout.paths:
        raise InputError(
            f"--axes {name} has no paths; with --delays give a name per axis, like "
            "draw,path,antenna,user"
        )
    own = _tools_names(label, array, name, paths)
    shape = array.shape + (1,) * (len(own) - len(array.shape))
    way = direction or layout.direction
    other = "downlink" if way == "uplink" else "uplink"
    sides = _SIDES[way] | ({"antenna": "user", "user": "antenna"} if way == "downlink" else {})
    names = [
        axis if i < array.cells and axis == "user" else sides.get(axis, axis)
        for i, axis in enumerate(own)
    ]
    without_carrier = " ".join(axis for axis in own if axis != "part").endswith(_WITHOUT_CARRIER)
    axes = Axes(shape, tuple(names), f"{name}, {way}", without_carrier)
    # Named axes imply nothing about the carrier, so a remedy must say it.
    carrier = " --carrier GHZ" * without_carrier
    if "unknown" in names:
        raise InputError(
            f"{label} has shape {shape}, and --axes {name} does not say what its cell counts; "
            f"give --axes {axes.spelled(unknown='user', station='0')}{carrier}, "
            "or draw for the cell's user"
        )
    if axes.length("station") > 1:
        one_opposite = Axes(shape, own).length("tx" if way == "uplink" else "rx") == 1
        raise InputError(
            f"{label} has shape {shape}, which in the {way} is {axes.length('station')} base "
            f"stations; pick one by its index, --axes {axes.spelled(station='0')}{carrier}"
            + f", or give --direction {other}"
            * one_opposite
        )
    axes = axes._replace(names=tuple("0" if axis == "station" else axis for axis in names))
    station = axes.length("antenna")
    handset = Axes(shape, own).length("tx_antenna" if way == "uplink" else "rx_antenna")
    if name == "deepmimo" and handset > 1 and len(shape) > len(array.shape):
        outer = ",".join(axes.names[: len(array.shape) - 2])
        raise InputError(
            f"{label} has shape {array.shape}, an axis short of --axes deepmimo; give --axes "
            f"{outer},antenna,subcarrier (version 1) or {outer},user,antenna (one subcarrier)"
        )
    if station < handset and not direction and antennas in (None, handset):
        raise InputError(
            f"{label} has shape {shape}, which in the {way} gives the base station fewer antennas "
            f"({station}) than a handset ({handset}); give --direction {other}, or {way} if so"
        )
    return axes


def _tools_names(label: str, array: FileArray, name: str, paths: bool) -> tuple[str, ...]:
    layout, cells = LAYOUTS[name], array.cells
    shape = array.shape[cells:]
    forms = [form.split() for form in (layout.paths if paths else layout.responses)]
    outer = [layout.cell or "unknown"] * cells
    if name == "deepmimo" and cells:  # A cell per base station, and in it a cell per user.
        outer, forms = ["tx"] * (cells - 1) + ["rx"], [form[1:] for form in forms]
    elif name == "quadriga" and cells > 1:  # An array of links is receivers by transmitters.
        # A single row or column of them is a list of users, as `get_channels` returns it.
        outer = ["user"] * 2 if 1 in array.shape[:2] else ["rx", "tx"]
        outer += ["unknown"] * (cells - 2)
    # Sionna RT gives real and imaginary parts as a pair, which NumPy stacks on a first axis.
    ends = [end for end in (0, -1) if not array.is_complex and shape[end:][:1] == (2,)]
    for form in forms:
        if len(shape) == len(form) + 1 and ends and (len(ends) == 1 or name == "sionna-rt"):
            return (*outer, "part", *form) if ends[0] == 0 else (*outer, *form, "part")
    for form in forms:
        if len(shape) == len(form) or (
            1 < len(shape) < len(form) and (layout.matlab or array.matlab)
        ):
            return *outer, *form
    raise InputError(
        f"{label} has shape {array.shape}, but --axes {name} means "
        f"({', '.join(outer + forms[0])}){' with --delays' * paths}; "
        "name another layout, or give a name per axis"
    )
