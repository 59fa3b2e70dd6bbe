"""A file's paths: finding their delays, and H(f) = sum of a exp(-j 2 pi f tau)."""

import logging
import math
import re
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from chemp_jax.core.channels.stored_gains import aligned_zeros
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import Grid
from chemp_jax.files.arrays import array_format, open_arrays, read_head, refuse_foreign
from chemp_jax.files.arrays.tree import (
    PIECE_ENTRIES,
    FileArray,
    Piece,
    Tree,
    boxes,
    find_array,
    listed,
    named_arrays,
)
from chemp_jax.files.channels.axes import Axes
from chemp_jax.files.channels.gains import require_room
from chemp_jax.files.number_lines import real_rows
from chemp_jax.files.text import read_text

DELAY_NAME = re.compile(r"(?i)(.*[._])?(taus?|(path)?delays?|toas?)")

# For (axes, which is the path) of the tools' gains, the axes that their delays have.
_KNOWN_FORMS = {
    (7, 5): ((0, 1, 3, 5), (0, 1, 2, 3, 4, 5)),  # Sionna
    (6, 4): ((0, 2, 4), (0, 1, 2, 3, 4)),  # Sionna RT
    (5, 4): ((0, 2, 4),),
    (4, 2): ((2, 3),),  # QuaDRiGa
    (4, 3): ((0, 3),),  # DeepMIMO
    (5, 3): ((0, 3),),
}
_MAX_TEXT_BYTES = 2**24

MAX_DELAY_SECONDS = 1e-3

_PADDING = -1.0
_LATE_SHARE = 0.01


_log = logging.getLogger(__name__)


def read_delays(path: Path, tree: Tree, source: str, axes: Axes, cells: int) -> np.ndarray:
    """The delays in `axes.order`, with length 1 where shared. `source` is a variable or a file."""
    file, _, variable = source.rpartition(":")
    named = source in named_arrays(tree, wanted=source)
    if not named and Path(source).expanduser().is_file():
        file, variable = source, ""
    if named or not file:
        if not named and len(tree) == 1:
            raise InputError(f"--delays: {source} is no file, and no array in {path}; check it")
        return _lined_up(source, find_array(path, tree, source, "--delays"), axes, cells)
    other = Path(file).expanduser()
    if array_format(head := read_head(other)) is None:
        refuse_foreign(other, head)
        rows = real_rows(read_text(other, _MAX_TEXT_BYTES), other)
        table = FileArray(rows.shape, lambda: iter([Piece((0, 0), rows)]))
        return _lined_up(source, table, axes, 0)
    with open_arrays(other) as own:
        names = [variable] if variable else list(named_arrays(own))
        names = [name for name in names if DELAY_NAME.fullmatch(name)] or names
        if len(names) != 1:
            raise InputError(
                f"--delays: {other} holds {listed(names) or 'no arrays'}; write {file}:NAME"
            )
        return _lined_up(source, find_array(other, own, names[0], "--delays"), axes, cells)


def delay_shapes(
    delays: FileArray, axes: Axes, cells: int, spare_paths: bool = True
) -> list[tuple[int, ...]]:
    """Each way to give the delays the gains' axes. The tool's own way comes alone."""
    cells = cells if delays.cells == cells else 0
    if delays.shape[:cells] != axes.shape[:cells]:
        return []
    own, path = delays.shape[cells:], axes.names.index("path")
    inner = [axis for axis in range(cells, len(axes.shape)) if axes.names[axis] != "part"]

    def placed(lengths: tuple[int, ...], places: tuple[int, ...]) -> list[tuple[int, ...]]:
        lengths += (1,) * (len(places) - len(lengths)) * delays.matlab
        if len(lengths) != len(places):
            return []
        given = dict(enumerate(delays.shape[:cells])) | dict(zip(places, lengths, strict=True))
        shape = tuple(given.get(axis, 1) for axis in range(len(axes.shape)))
        # DeepMIMO for Python keeps the delays of all paths, but the gains of the first few only.
        spare = (
            spare_paths and axes.layout.startswith("deepmimo") and shape[path] > axes.shape[path]
        )
        others = all(n in (1, axes.shape[axis]) for axis, n in enumerate(shape) if axis != path)
        return [shape] if others and (spare or shape[path] == axes.shape[path]) else []

    forms = [tuple(range(len(inner)))]
    if path in inner and (axes.layout or len(inner) > 5):
        forms = [*_KNOWN_FORMS.get((len(inner), inner.index(path)), ()), *forms]
    for form in forms:
        if found := placed(own, tuple(inner[axis] for axis in form)):
            return found
    long = tuple(length for length in own if length != 1)
    return [shape for places in combinations(inner, len(long)) for shape in placed(long, places)]


def _lined_up(source: str, delays: FileArray, axes: Axes, cells: int) -> np.ndarray:
    if delays.kind != "numbers" or delays.is_complex or not delays.size:
        problem = delays.problem or "is not an array of real numbers; give the delays in seconds"
        raise InputError(f"--delays: {source!r} {problem}")
    shapes = delay_shapes(delays, axes, cells)
    if len(shapes) != 1:
        verdict = "fits in several ways the" if shapes else "does not fit"
        raise InputError(
            f"--delays: shape {delays.shape} {verdict} "
            f"gains of shape {axes.shape} as {axes.spelled()}; give the delays the same axes, "
            "with length 1 where they are shared"
        )
    require_room(f"--delays {source}", delays.size, "save fewer")
    lined = delays.load().reshape(shapes[0])
    path = axes.names.index("path")
    lined = lined[(slice(None),) * path + (slice(axes.shape[path]),)]
    # Axes of one name are merged, so if the delays vary along one, they are repeated on the rest.
    varying = {name for name, length in zip(axes.names, lined.shape, strict=True) if length > 1}
    named = zip(axes.names, axes.shape, strict=True)
    lined = np.broadcast_to(lined, [length if name in varying else 1 for name, length in named])
    for axis, name in enumerate(axes.names):
        if name.isdecimal() and name in varying:
            lined = lined.take([int(name)], axis)
    ordered = lined.transpose(np.argsort(axes.ranks, kind="stable"))
    return ordered.reshape([axes.length(name) if name in varying else 1 for name in axes.order])


def frequency_response(
    label: str, gains: np.ndarray, delays: np.ndarray, grid: Grid, carrier_hz: float = 0.0
) -> np.ndarray:
    """(drops, symbols, subcarriers, antennas, users), from gains and delays with paths there.

    A delay of -1 (Sionna RT) or NaN (DeepMIMO) marks a path that is only padding.
    """
    real = ~np.isnan(delays) & (delays != _PADDING)
    seconds = np.where(real, delays, 0.0)
    if (longest := np.abs(seconds).max()) > MAX_DELAY_SECONDS:
        raise InputError(
            f"--delays must be in seconds, but one is {longest:.3g}; convert them, and remove "
            f"any common delay over {MAX_DELAY_SECONDS:g} s"
        )
    drops, symbols, paths, antennas, users = gains.shape
    response = aligned_zeros((drops, symbols, grid.subcarriers, antennas, users))
    frequencies, groups = carrier_hz + grid.frequencies_hz, delays.shape[3]
    cost = symbols * max(antennas, groups * paths)
    for drop, user, band in boxes((drops, users, grid.subcarriers), max(PIECE_ENTRIES // cost, 1)):
        own = _share(gains, drop, user)
        taus, used = (_share(array, drop, user) for array in (seconds, real))
        if np.any(np.isnan(_share(delays, drop, user)) & (own != 0)):
            raise InputError(f"{label} has a path with a gain but a NaN delay; repair --delays")
        own = own * used
        turns = taus[..., None, :] * frequencies[band, None]
        angles = (-2 * math.pi * (turns - np.round(turns))).astype(np.float32)
        phases = np.cos(angles) + 1j * np.sin(angles)
        # Antennas that share their delays share one matrix product.
        columns = own.reshape(*own.shape[:3], groups, -1, paths).swapaxes(-1, -2)
        summed = (phases @ columns).transpose(0, 1, 4, 3, 5, 2)
        response[drop, :, band, :, user] = summed.reshape(*summed.shape[:3], antennas, -1)
    return response


def first_paths(gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The delay of each link's earliest path, (drops, users); NaN for a link without any."""
    drops = (np.where(power > 0, seconds, np.nan) for power, seconds in _real_paths(gains, delays))
    return np.array([np.fmin.reduce(drop, axis=(0, 1, 2)) for drop in drops])


def warn_of_late_paths(
    label: str, gains: np.ndarray, delays: np.ndarray, advances: np.ndarray | None, grid: Grid
) -> None:
    """`advances` (drops, users) are what timing advance took off the delays."""
    prefix = grid.symbol_seconds - 1e-3 / grid.spacing_khz
    energy = late = 0.0
    advances = np.zeros(len(gains)) if advances is None else advances
    for (powers, seconds), own in zip(_real_paths(gains, delays), advances, strict=True):
        energy, late = energy + powers.sum(), late + (powers * (seconds - own > prefix)).sum()
    if late > _LATE_SHARE * energy:
        _log.warning(
            f"{label}: {late / energy:.0%} of the power arrives after the cyclic prefix of "
            f"{prefix * 1e6:.3g} us, and the interference from that is not simulated; "
            f"{'' if advances.any() else 'give --timing_advance on, or '}lower --spacing"
        )


def _real_paths(gains: np.ndarray, delays: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each drop's powers, with none for padding, and its delays."""
    for index, drop in enumerate(gains):
        seconds = delays[index % len(delays)]
        real = ~np.isnan(seconds) & (seconds != _PADDING)
        yield np.abs(drop).astype(float) ** 2 * real, seconds


def _share(array: np.ndarray, drop: slice, user: slice) -> np.ndarray:
    """These drops and users of an array, as (drops, symbols, users, antennas, paths)."""
    array = array[drop] if len(array) > 1 else array
    return (array[..., user] if array.shape[-1] > 1 else array).swapaxes(2, 4)
