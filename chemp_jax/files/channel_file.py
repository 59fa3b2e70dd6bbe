"""The user's own channel matrices, from a NumPy or MATLAB file."""

import hashlib
import logging
import math
from pathlib import Path

import numpy as np

from chemp_jax.core.errors import InputError, require_choice, suggest
from chemp_jax.core.system import MAX_ANTENNAS
from chemp_jax.files.array_formats import Stored, stored_arrays

MAX_ENTRIES = 2**26

_log = logging.getLogger(__name__)


def stack_digest(matrices: np.ndarray) -> str:
    """The SHA-256 by which stored results know their channels."""
    return hashlib.sha256(np.ascontiguousarray(matrices).data).hexdigest()


def read_channels(
    path: str | Path,
    *,
    antennas: int | None = None,
    users: int | None = None,
    variable: str | None = None,
    stack_axis: str | None = None,
) -> np.ndarray:
    """Complex matrices (count, antennas, users), at the file's own scale; `System` normalises.

    The file holds one antennas x users matrix, or a stack of them along its first or last axis.
    `antennas` and `users` settle which, or else `stack_axis`. `variable` picks the array.
    """
    path = Path(path)
    if stack_axis is not None:
        require_choice("--stack_axis", stack_axis, ("first", "last"))
    if not path.is_file():
        raise InputError(
            f"there is no file {path}; --channel takes rayleigh, awgn or a file's path"
        )
    try:
        with stored_arrays(path) as arrays:
            stored = _choose(path, arrays, variable)
            axis = _stack_axis(path, stored.shape, antennas, users, stack_axis)
            data = stored.load()
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from error
    except Exception as error:  # The four parsers raise a dozen unrelated types on damaged bytes.
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"{path} is cut off or damaged ({detail}); save it again") from error

    stack = data[None] if data.ndim == 2 else np.moveaxis(data, axis, 0)
    # Double precision, so that no gain underflows before it is normalised.
    stack = np.ascontiguousarray(stack, dtype=np.complex128)
    rms = _rms(path, stack)
    count, rows, columns = stack.shape
    _log.info(
        f"{path}: {count} channel{'s' * (count > 1)} of {rows} antennas x {columns} users, "
        f"scaled by {1 / rms:.4g} to a mean |h|^2 of 1"
    )
    return stack


def _choose(path: Path, arrays: dict[str, Stored], variable: str | None) -> Stored:
    if not arrays:
        raise InputError(f"{path} holds no arrays, or is cut off; save the channel again")
    if variable is None:
        usable = [name for name, array in arrays.items() if not array.problem]
        # MATLAB saves scalars and vectors, such as a carrier frequency, as matrices too.
        matrices = [name for name in usable if sum(n > 1 for n in arrays[name].shape) > 1]
        several = [name for name in usable if math.prod(arrays[name].shape) > 1]
        unusable = [name for name in arrays if name not in usable]
        names = matrices or several or unusable[:1] or usable
        if len(names) > 1:
            raise InputError(
                f"{path} holds several arrays ({', '.join(names[:10])}); "
                "pick one with --channel_variable"
            )
        variable = names[0]
    elif variable not in arrays:
        raise InputError(
            f"--channel_variable: {path} has no array {variable!r}; {suggest(variable, arrays)}"
        )
    stored = arrays[variable]
    if stored.problem:
        raise InputError(f"{path}: {variable!r} {stored.problem}; save a plain numeric array")
    if len(stored.shape) not in (2, 3) or min(stored.shape) < 1:
        raise InputError(
            f"{path}: {variable!r} has shape {stored.shape}; "
            "save one antennas x users matrix, or a 3-D stack of them"
        )
    if math.prod(stored.shape) > MAX_ENTRIES:
        raise InputError(
            f"{path}: shape {stored.shape} is over the limit of {MAX_ENTRIES} entries; "
            "save fewer matrices"
        )
    return stored


def _stack_axis(
    path: Path, shape: tuple[int, ...], antennas: int | None, users: int | None, asked: str | None
) -> int:
    """The axis that counts the matrices, if the flags leave exactly one reading."""
    readings = {0: shape} if len(shape) == 2 else {0: shape[1:], 2: shape[:2]}
    if asked and len(shape) == 3:
        del readings[2 if asked == "first" else 0]
    described = " or ".join(
        f"{n} antennas x {k} users" for n, k in dict.fromkeys(readings.values())
    )
    fitting = [a for a, (n, k) in readings.items() if antennas in (None, n) and users in (None, k)]
    if not fitting:
        raise InputError(
            f"{path} has shape {shape}, which is {described}; "
            "make --antennas and --users agree with it, or transpose the matrices"
        )
    if len(fitting) > 1 and max(shape) > 1:
        flags = "" if readings[0] == readings[2] else ", or --antennas and --users"
        raise InputError(
            f"{path} has shape {shape}, and either end could count matrices of {described}; "
            f"give --stack_axis first (NumPy) or last (MATLAB){flags}"
        )
    if max(readings[fitting[0]]) > MAX_ANTENNAS:
        raise InputError(
            f"{path} has shape {shape}, and antennas and users are limited to {MAX_ANTENNAS}; "
            "check the order of its axes"
        )
    return fitting[0]


def _rms(path: Path, stack: np.ndarray) -> float:
    finite = np.isfinite(stack).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"{path} has NaN or infinite gains, first in matrix {finite.argmin() + 1} of "
            f"{len(stack)}; remove or repair those matrices"
        )
    magnitudes = np.abs(stack)
    peak = float(magnitudes.max())
    if peak == 0:
        raise InputError(f"{path} holds only zeros; check that it is the channel")
    return peak * math.sqrt(np.mean((magnitudes / peak) ** 2))
