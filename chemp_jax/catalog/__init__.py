"""Codes and degree profiles, by name or from a file."""

import logging
import os
from pathlib import Path

from chemp_jax.catalog.built import built_code
from chemp_jax.catalog.profiles import PROFILE_NAMES, named_profile
from chemp_jax.catalog.standards import nr_code, wifi_code, wimax_code
from chemp_jax.core.errors import InputError, require_count, suggest
from chemp_jax.core.ldpc.code import MAX_LENGTH, Code
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.system import System
from chemp_jax.files.code_file import read_code_or_profile

CODE_NAMES = (*PROFILE_NAMES, "wimax", "wifi", "nr")
DEFAULT_LENGTH = 4000
DEFAULT_RATE = 0.5

# Published profiles are rounded, and so are the rates that people type.
_RATE_TOLERANCE = 0.005

_log = logging.getLogger(__name__)


def load_code(
    name_or_file: str | Path,
    length: int | None = None,
    system: System | None = None,
    *,
    seed: int = 0,
    rate: float | None = None,
    detector: str = "mpd",
) -> Code:
    """A named code, the matrix in a file, or a code built from the profile in a file.

    Args:
        name_or_file: one of CODE_NAMES, in any letter case, or a path.
        length: the bits sent per word. By default 4000, or a matrix file's own.
        system: what `paper` and `matched` are for. By default 128 users on 128 antennas.
        seed: fixes a built code.
        rate: of `nr` and `matched`, by default 1/2. Any other code must already have it.
        detector: what `matched` is designed for.
    """
    if length is not None:
        require_count("--length", length, 2, MAX_LENGTH)
    if rate is not None and not 0 < rate < 1:
        raise InputError(f"--rate must be above 0 and below 1, not {rate}")
    name, wanted = _name(name_or_file), length or DEFAULT_LENGTH
    if name == "nr":
        return nr_code(wanted, rate or DEFAULT_RATE)
    found: Code | Profile
    if name in PROFILE_NAMES:
        found = named_profile(name, system or System(), rate or DEFAULT_RATE, detector)
    elif name:
        found = wimax_code(wanted) if name == "wimax" else wifi_code(wanted)
    else:
        found = _read(name_or_file)
        if isinstance(found, Code) and length not in (None, len(found.sent)):
            raise InputError(
                f"{name_or_file} sends {len(found.sent)} bits, not {length}; drop --length"
            )
    if rate is not None and abs(found.rate - rate) > _RATE_TOLERANCE:
        raise InputError(f"{name_or_file} has rate {found.rate:.4g}, not {rate:.4g}; drop --rate")
    if isinstance(found, Code):
        return found
    return built_code(found, wanted, seed, name or Path(name_or_file).name)


def load_profile(
    name_or_file: str | Path,
    system: System,
    *,
    rate: float = DEFAULT_RATE,
    detector: str = "mpd",
) -> Profile:
    """A named profile, the one in a file, or a matrix's. `rate` and `detector` pick `matched`."""
    name = _name(name_or_file)
    if name in PROFILE_NAMES:
        return named_profile(name, system, rate, detector)
    if name:
        found: Code | Profile = load_code(name, 1944)  # A length that all three standards have.
    else:
        found = _read(name_or_file)
    if isinstance(found, Profile):
        return found
    if found.punctured:
        raise InputError(
            f"{name_or_file} has punctured bits, which a degree profile cannot describe; "
            "simulate it with python -m chemp_jax.ber --code"
        )
    if found.rank < found.m:
        _log.warning(
            f"{name_or_file} has redundant checks: its rate is {found.rate:.4f}, "
            f"but its profile's is {1 - found.m / found.n:.4f}"
        )
    return found.profile


def _name(name_or_file: str | Path) -> str:
    """The built-in name, or else nothing. A file with such a name is reached as ./name."""
    name = name_or_file.strip().lower() if isinstance(name_or_file, str) else ""
    return name if name in CODE_NAMES else ""


def _read(file: str | Path) -> Code | Profile:
    path = Path(os.path.expanduser(file))
    if not os.path.exists(path):
        remedy = suggest(str(file), CODE_NAMES) if str(file).isalnum() else "check the path"
        raise InputError(f"{file} is neither a file nor the name of a code; {remedy}")
    if path.is_dir():
        raise InputError(f"{file} is a folder; name a file in it, such as profile.json")
    return read_code_or_profile(path)
