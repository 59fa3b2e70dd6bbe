"""Reading an array into the axes that the models use, with one copy in memory."""

import math
import os
from collections.abc import Iterator
from itertools import compress

import numpy as np

from chemp_jax.core.channels.stored_gains import aligned_zeros, unit_scale
from chemp_jax.core.errors import InputError
from chemp_jax.files.arrays.tree import FileArray, Piece, part_of
from chemp_jax.files.channels.axes import Axes

MAX_GAINS = 2**31
MAX_STORED_ENTRIES = 2**33

# Single precision holds 2^127, which leaves room to add up paths.
_HEADROOM = 2.0**40


def require_room(label: str, count: int, remedy: str) -> None:
    """Refuse more gains than the limit, or than this machine can hold."""
    size = f"{label} comes to {count:.3g} gains ({count / 2**27:.3g} GiB)"
    if count > MAX_GAINS:
        raise InputError(f"{size}, over the limit of {MAX_GAINS >> 27} GiB; {remedy}")
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if 8 * count > memory:
            raise InputError(f"{size}, over this machine's {memory / 2**30:.3g} GiB; {remedy}")


def read_gains(label: str, array: FileArray, axes: Axes, exact: bool) -> tuple[np.ndarray, float]:
    """The gains in `axes.order`, and the factor that they were scaled by.

    `exact` keeps them as they are, in double precision. Otherwise they are in single precision,
    times a power of two that keeps the tiniest gains from underflowing.
    """
    gains = aligned_zeros(axes.sizes, np.complex128 if exact else np.complex64)
    # Axes of length 1 that MATLAB dropped are not in the pieces.
    names = axes.names[: len(array.shape)]
    kept = np.isin(names, axes.order)
    ranked = np.argsort(axes.ranks[: len(names)], kind="stable")
    lengths = np.where(kept, array.shape, 1)
    in_file_order = gains.reshape(lengths[ranked]).transpose(np.argsort(ranked))
    scale = None
    for piece in _picked(array, names):
        peak = _peak(label, piece, kept)
        if not exact and peak > 0 and (scale is None or peak * scale > _HEADROOM):
            if scale is not None:
                np.multiply(gains, np.float64(unit_scale(peak) / scale), gains, casting="same_kind")
            scale = unit_scale(peak)
        scaled = piece.values if scale is None else piece.values * np.float64(scale)
        part_of(in_file_order, piece.part)[piece.box] = scaled
    return gains, scale or 1.0


def _picked(array: FileArray, names: tuple[str, ...]) -> Iterator[Piece]:
    """What the indices among `names` leave of each piece, with any axis of parts split in two."""
    for whole in array.pieces():
        for part in (0, 1) if "part" in names else (whole.part,):
            piece = whole._replace(part=part)
            for axis, name in enumerate(names):
                if name == "part" or name.isdecimal():
                    piece = piece.window(axis, (part or 0) if name == "part" else int(name))
            if piece.values.size:
                yield piece


def _peak(label: str, piece: Piece, kept: np.ndarray) -> float:
    values = piece.values
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    ends = [abs(float(end)) for part in parts for end in (part.min(), part.max())]
    if all(map(math.isfinite, ends)):
        return max(ends)
    where = tuple(compress(piece.first_not_finite(), kept))
    raise InputError(
        f"{label} has NaN, infinite or missing gains, one at index {where} counting from 0; "
        "remove or repair those channels"
    )
