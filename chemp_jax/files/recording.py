"""A recording of the frequency-domain grid, read a few slots at a time."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemp_jax.core.errors import InputError, suggest
from chemp_jax.files.arrays import open_arrays
from chemp_jax.files.arrays.tree import FileArray, Piece
from chemp_jax.files.channels.axes import Axes
from chemp_jax.files.channels.gains import read_gains
from chemp_jax.files.channels.variables import choose_array

AXIS_NAMES = ("slot", "symbol", "subcarrier", "antenna", "part")
MAX_SLOT_SAMPLES = 2**25

_LAYOUTS = {
    "sionna": "slot,antenna,antenna,symbol,subcarrier",
    "matlab-5g": "subcarrier,symbol,antenna,slot",
}
_SAMPLES_AT_ONCE = 2**24


class Recording(NamedTuple):
    """An array in its file. In `axes` the slots have the name "draw", as a channel's drops do."""

    label: str
    array: FileArray
    axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        """(slots, symbols, subcarriers, antennas)."""
        return self.axes.sizes[:4]

    def require_finite(self) -> None:
        """Read it all once, so that damage shows before any slot is decoded."""
        for piece in self.array.pieces():
            if not np.isfinite(piece.values).all():
                raise InputError(
                    f"{self.label} has NaN or infinite samples, one at index "
                    f"{piece.first_not_finite()} counting from 0; set those to 0, or "
                    "drop their slots"
                )

    def slots(self) -> Iterator[np.ndarray]:
        """Each slot in turn, (symbols, subcarriers, antennas), at some scale of its own."""
        names, shape = self.axes.names, self.axes.shape
        axis = names.index("draw") if "draw" in names[: len(self.array.shape)] else None
        if axis is None:
            yield from read_gains(self.label, self.array, self.axes, False)[0][..., 0]
            return
        step = max(1, _SAMPLES_AT_ONCE * shape[axis] // math.prod(self.axes.sizes))
        for first in range(0, shape[axis], step):
            part = _window(self.array, axis, first, min(step, shape[axis] - first))
            axes = self.axes._replace(shape=part.shape + shape[len(part.shape) :])
            yield from read_gains(self.label, part, axes, False)[0][..., 0]


def _window(array: FileArray, axis: int, first: int, count: int) -> FileArray:
    """These indices of an axis. The file is read only as far as they reach."""
    shape = (*array.shape[:axis], count, *array.shape[axis + 1 :])

    def pieces() -> Iterator[Piece]:
        missing = math.prod(shape) * 2
        for whole in array.pieces():
            yield (piece := whole.window(axis, first, count))
            missing -= piece.values.size * (2 if piece.part is None else 1)
            if not missing:
                return

    return array._replace(shape=shape, pieces=pieces)


@contextmanager
def open_recording(path: Path, axes: str | None, variable: str | None) -> Iterator[Recording]:
    """The array that --recording_variable names, or the only one, with --recording_axes."""
    with open_arrays(path) as tree:
        _, array = choose_array(path, tree, variable, "recording")
        recording = Recording(str(path), array, _axes(str(path), array, axes))
        if (samples := math.prod(recording.shape[1:])) > MAX_SLOT_SAMPLES:
            raise InputError(
                f"a slot of {path} has {samples} samples, over the limit of {MAX_SLOT_SAMPLES}; "
                "check --recording_axes"
            )
        yield recording


def _axes(label: str, array: FileArray, text: str | None) -> Axes:
    shape = array.shape
    if text is None:
        names = list(AXIS_NAMES[len(shape) == 3 : 4])
    else:
        text = _LAYOUTS.get(text.strip().lower().replace("_", "-"), text)
        names = [word.removesuffix("s") for word in re.findall(r"\w+", text.lower())]
        if array.matlab or (len(names) == len(shape) + 1 and names[-1] == "slot"):
            shape += (1,) * (len(names) - len(shape))
    for name in names:
        if name not in AXIS_NAMES:
            remedy = suggest(name, (*AXIS_NAMES, *_LAYOUTS))
            raise InputError(f"--recording_axes: unknown name {name[:40]!r}; {remedy}")
    if len(names) != len(shape):
        raise InputError(
            f"{label} has shape {array.shape}, not ({', '.join(names)}); name each of its axes "
            f"with --recording_axes, out of {', '.join(AXIS_NAMES)}"
        )
    parts = [length for length, name in zip(shape, names, strict=True) if name == "part"]
    if parts != ([] if array.is_complex else [2]):
        raise InputError(
            f"{label} is {'complex' if array.is_complex else 'real'}, with shape {array.shape}; "
            "save complex samples, or real ones with an axis of 2 that --recording_axes calls part"
        )
    return Axes(shape, tuple("draw" if name == "slot" else name for name in names))
