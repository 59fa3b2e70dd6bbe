"""Which of a file's variables is the channel, or the recording.

QuaDRiGa and quadriga-lib store each link under a number of its own, so those are stacked first.
"""

import logging
import math
import re
from pathlib import Path

from chemp_jax.core.errors import InputError
from chemp_jax.files.arrays.tree import (
    FileArray,
    MatlabCell,
    Node,
    Tree,
    find_array,
    listed,
    named_arrays,
)
from chemp_jax.files.channels.paths import DELAY_NAME

_TWINS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


_MAT_LINK = re.compile(r"channel_(\d{5})_(\w+)")
_SNAPSHOT = re.compile(r"Snap_(\d+)")

_log = logging.getLogger(__name__)


def choose_array(
    path: Path, tree: Tree, variable: str | None, what: str, delays: str | None = None
) -> tuple[str, FileArray]:
    """The named array, or the only one that can be the "channel" or the "recording".

    `re,im` names two halves.
    """
    flag = f"--{what}_variable"
    if variable is None:
        return _usable(path, *_only_array(path, tree, what, delays))
    if variable.count(",") != 1 or variable in tree:
        return _usable(path, variable, find_array(path, tree, variable, flag))
    names = [name.strip() for name in variable.split(",")]
    real, imaginary = (_usable(path, n, find_array(path, tree, n, flag))[1] for n in names)
    if not _are_halves(real, imaginary):
        raise InputError(
            f"{flag} {variable} must name real and imaginary parts, but in {path} they have "
            f"shapes {real.shape} and {imaginary.shape} or are complex; name one complex array"
        )
    return variable, real.with_imaginary(imaginary)


def imaginary_twin(name: str, arrays: dict[str, FileArray]) -> str | None:
    """The array whose name differs only by saying imaginary where this one says real."""
    for real, imaginary in _TWINS:
        for match in re.finditer(f"(?i)(?={real})", name):
            before, after = name[: match.start()], name[match.start() + len(real) :]
            # A single letter within a name does not count: `rx` and `ix` are not real and imaginary
            # parts.
            if len(real) == 1 and after[:1].isalnum():
                continue
            for word in (imaginary, imaginary.title(), imaginary.upper()):
                twin = before + word + after
                if twin in arrays and _are_halves(arrays[name], arrays[twin]):
                    return twin
    return None


def _only_array(path: Path, tree: Tree, what: str, delays: str | None) -> tuple[str, FileArray]:
    stacked = isinstance(tree.get("channel"), MatlabCell) and "ChannelDims" in tree
    arrays = named_arrays({"channel": tree["channel"]} if stacked else tree)
    arrays.pop(delays or "", None)
    arrays = {name: a for name, a in arrays.items() if not DELAY_NAME.fullmatch(name)} or arrays
    # DeepMIMO's MATLAB output always has the links between base stations beside the users'.
    for name in [name for name in arrays if name.endswith("user.channel")]:
        arrays.pop(name.removesuffix("user.channel") + "basestation.channel", None)
    if not arrays:
        raise InputError(f"{path} holds no arrays, or is cut off; save the {what} again")
    for name in list(arrays):
        if name in arrays and (twin := imaginary_twin(name, arrays)):
            arrays[f"{name},{twin}"] = arrays.pop(name).with_imaginary(arrays.pop(twin))
    numbers = [name for name, array in arrays.items() if array.kind == "numbers" and array.size]
    # MATLAB saves scalars and vectors, such as a carrier frequency, as matrices too.
    matrices = [name for name in numbers if len(arrays[name].long_axes) > 1]
    vectors = [name for name in numbers if arrays[name].size > 1]
    hidden = [name for name, array in arrays.items() if array.kind in ("other", "sparse")]
    candidates = matrices or vectors or hidden[:1] or numbers or list(arrays)[:1]
    names = [name for name in candidates if arrays[name].is_complex] or candidates
    if len(names) > 1 and arrays[names[0]].is_complex:
        names = [name for name in names if isinstance(tree.get(name), FileArray)] or names
    if len(names) > 1:
        raise InputError(
            f"{path} holds several arrays ({listed(names)}); pick one with --{what}_variable"
        )
    name = names[0]
    # Antenna positions are real too, so a real array must have no rival at all.
    rivals = [n for n in vectors if arrays[n].is_complex] + [
        n for n in hidden if arrays[n].kind == "other" or arrays[n].is_complex
    ]
    if name in numbers and not arrays[name].is_complex and rivals:
        rival = f"{rivals[0]!r} {arrays[rivals[0]].problem or 'is complex; save it alone'}"
        raise InputError(
            f"{path}: {name!r} is real, so it may not be the {what}, and {rival}, "
            f"or pick one with --{what}_variable"
        )
    if (others := [other for other in matrices if other != name]) and not stacked:
        _log.warning(
            f"{path}: taking {name!r} as the {what}, not {listed(others)}; "
            f"--{what}_variable picks another"
        )
    return name, arrays[name]


def _usable(path: Path, name: str, array: FileArray) -> tuple[str, FileArray]:
    problem = array.problem
    if array.kind in ("sparse", "logical"):
        problem = f"is a {array.kind} array; save a full numeric array"
    if problem is None and not array.size:
        problem = f"is empty, with shape {array.shape}; save it again"
    if problem:
        raise InputError(f"{path}: {name!r} {problem}")
    return name, array


def _are_halves(real: FileArray, imaginary: FileArray) -> bool:
    plain = all(half.kind == "numbers" and not half.is_complex for half in (real, imaginary))
    return plain and real.shape == imaginary.shape


def is_quadriga_lib(tree: Tree) -> bool:
    """Whether the file has that library's index of link groups."""
    indexed = all(isinstance(tree.get(name), FileArray) for name in ("ChannelDims", "Order"))
    return indexed and isinstance(tree.get("channel_1"), dict)


def with_links_stacked(tree: Tree) -> Tree:
    """The tree with the numbered links as one array, `channel`, of (rx, tx, ...) links."""
    dims, order = tree.get("ChannelDims"), tree.get("Order")
    if not isinstance(dims, FileArray) or dims.size != 4 or "channel" in tree:
        return tree
    receivers, transmitters, *others = (int(length) for length in dims.load().real.ravel())
    shape: tuple[int, ...] = receivers, transmitters, *(n for n in others if n != 1)
    if is_quadriga_lib(tree) and isinstance(order, FileArray):
        if order.size > 2**24:
            raise ValueError("Order has too many places")
        # `Order` has the number of each place's group, or 0 where the place is empty.
        links = [_link(tree[f"channel_{int(n)}"]) for n in order.load().real.ravel() if n]
        # The library reserves more places than it fills. Only a single row or column may have gaps.
        if len(links) < math.prod(shape) == max(shape):
            shape = len(links), 1
    else:  # QuaDRiGa's `mat_save` writes channel_00001_Coeffs, and so on.
        numbered: dict[int, Tree] = {}
        for match in filter(None, map(_MAT_LINK.fullmatch, tree)):
            numbered.setdefault(int(match[1]), {})[match[2]] = tree[match[0]]
        links = [numbered[number] for number in range(1, len(numbered) + 1)]
    if min(shape) < 1 or len(links) != math.prod(shape):
        raise ValueError("ChannelDims does not count the links")
    return tree | {"channel": MatlabCell(shape, links)}


def _link(group: Node) -> Tree:
    """As QuaDRiGa has it: `coeff` and `delay`, each (rx antenna, tx antenna, path, snapshot)."""
    if not isinstance(group, dict):
        raise ValueError("a link is not a group")
    numbered = {int(m[1]): node for name, node in group.items() if (m := _SNAPSHOT.fullmatch(name))}
    snapshots = [numbered[number] for number in sorted(numbered)] or [group]
    arrays = named_arrays(MatlabCell((len(snapshots),), snapshots))
    coeff = arrays["coeff_re"].with_imaginary(arrays["coeff_im"])
    return {"coeff": coeff.reversed(), "delay": arrays["delay"].reversed()}
