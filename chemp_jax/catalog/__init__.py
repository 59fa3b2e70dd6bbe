"""Codes and degree profiles, by name or from a file."""

import logging
import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from chemp_jax.catalog.built import built_code
from chemp_jax.catalog.profiles import PROFILE_NAMES, designed_code, earlier_profiles, named_profile
from chemp_jax.catalog.standards import (
    BLOCK_COLUMNS,
    RATE_TOLERANCE,
    WIFI_LENGTHS,
    nr_family,
    standard_code,
)
from chemp_jax.core.coding import nr_code
from chemp_jax.core.coding.designed_family import FamilyCode
from chemp_jax.core.coding.mother import CodeFamily
from chemp_jax.core.coding.nr_code import mapped
from chemp_jax.core.errors import InputError, require_choice, require_count, suggest
from chemp_jax.core.ldpc.choices import (
    CODE_NAMES,
    DEFAULT_LENGTH,
    DEFAULT_RATE,
    MAX_LENGTH,
    STANDARD_NAMES,
    STRUCTURES,
)
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.core.system import System
from chemp_jax.files.code_file import file_and_pick, read_code_or_profile

_log = logging.getLogger(__name__)


def load_code(
    name_or_file: str | Path,
    length: int | None = None,
    system: System | None = None,
    *,
    seed: int = 0,
    rate: float | None = None,
    detector: str = "mpd",
    structure: str = "random",
    lifting: int | None = None,
    iterations: int | None = None,
    mapping: str | None = None,
) -> Code:
    """A named code, the matrix in a file, or a code built from the profile in a file.

    Args:
        name_or_file: one of CODE_NAMES, in any letter case, or a path.
        length: the bits sent per codeword. By default 4000, or a matrix file's own.
        system: what `paper` and `matched` are for. By default 128 users on 128 antennas.
        seed: fixes a built code.
        rate: of `matched` and the standards' codes, by default 1/2, or of a designed family.
        detector: what `matched` is designed for.
        structure: of `matched`: "random", or "qc" for a quasi-cyclic code.
        lifting: the circulant size of a bare shift table, or of a "qc" design.
        iterations: the receiver's budget, which `matched` is designed for on OFDM or if "qc".
        mapping: fixes the order of `nr`'s bits, for the system's QAM: "standard" or "random".
    """
    require_count("seed", seed, 0, 2**63)
    if length is not None:
        require_count("--length", length, 2, MAX_LENGTH)
    if lifting is not None:
        require_count("--lifting", lifting, 1, MAX_LENGTH)
    if rate is not None and not 0 < rate < 1:
        raise InputError(f"--rate must be above 0 and below 1, not {rate}")
    name, system = built_in_name(name_or_file), system or System()
    wanted_length, wanted_rate = length or DEFAULT_LENGTH, rate or DEFAULT_RATE
    require_choice("--structure", structure, STRUCTURES)
    if mapping is not None and name != "nr":
        raise InputError("--mapping needs --code nr; drop it, or change that")
    if structure == "qc":
        if name != "matched":
            raise InputError("--structure qc needs --code matched; drop it, or change that")
        return designed_code(system, wanted_rate, detector, length, lifting, iterations, seed)
    if name:
        _refuse_lifting(lifting)
    if name in STANDARD_NAMES:
        code = standard_code(name, wanted_length, wanted_rate)
        return code if mapping is None else mapped(code, mapping, bits_per_symbol(system.qam))
    if name:
        request = name, system, wanted_rate, detector
        profile = named_profile(*request, iterations)
        _require_rate(name_or_file, profile, rate)
        return built_code(profile, wanted_length, seed, name, partial(earlier_profiles, *request))
    found = read_file(name_or_file, lifting)
    if isinstance(found, FamilyCode):
        return _member(found, length, rate, system)
    _require_rate(name_or_file, found, rate)
    if isinstance(found, Profile):
        _refuse_lifting(lifting)
        return built_code(found, wanted_length, seed, Path(name_or_file).name)
    if length not in (None, len(found.sent)):
        raise InputError(
            f"{name_or_file} sends {len(found.sent)} bits, not {length}; drop --length"
        )
    return found


def _member(mother: FamilyCode, length: int | None, rate: float | None, system: System) -> Code:
    """A family's code at this rate. Without a length, it sends a prefix of the mother's bits."""
    rate = rate or mother.rate
    bits = (round(length * rate), length) if length else (mother.k, round(mother.k / rate))
    require_count("the codeword's length", bits[1], 2, MAX_LENGTH)
    return replace(mother.family, name=mother.name).code(*bits, bits_per_symbol(system.qam))


def load_family(name_or_file: str | Path | None) -> CodeFamily:
    """The codes that carry transport blocks: 5G's, or those in a file from `optimize --rates`."""
    name = "nr" if name_or_file is None else built_in_name(name_or_file)
    if name == "nr":
        return nr_family()
    if not name and isinstance(found := read_file(str(name_or_file)), FamilyCode):
        return replace(found.family, name=found.name)
    raise InputError(
        f"{name_or_file} has one rate and length, and transport blocks need a rate-compatible "
        "family; use --code nr, or the code.qc of `optimize --structure qc --rates`"
    )


def is_family(name_or_file: str | Path) -> bool:
    """Whether it is the file of a designed family."""
    # Only a regular file is inspected, since a pipe could not be read a second time.
    if not built_in_name(name_or_file) and os.path.isfile(os.path.expanduser(name_or_file)):
        with suppress(InputError):
            return isinstance(read_file(name_or_file), FamilyCode)
    return False


def _refuse_lifting(lifting: int | None) -> None:
    if lifting is not None:
        raise InputError("--lifting needs a shift table's file, or --structure qc; drop it")


def _require_rate(label: str | Path, found: Code | Profile, rate: float | None) -> None:
    if rate is not None and abs(found.rate - rate) > RATE_TOLERANCE:
        raise InputError(f"{label} has rate {found.rate:.4g}, not {rate:.4g}; drop --rate")


def load_profile(
    name_or_file: str | Path,
    system: System,
    *,
    rate: float = DEFAULT_RATE,
    detector: str = "mpd",
) -> Profile:
    """A named profile, the one in a file, or a matrix's. `rate` and `detector` pick `matched`."""
    name = built_in_name(name_or_file)
    if name in PROFILE_NAMES:
        return named_profile(name, system, rate, detector)
    if name:
        # A length that all the standards have. Only wimax-b lacks rate 1/2.
        found: Code | Profile = load_code(name, 1944, rate=rate if name == "wimax-b" else None)
    else:
        found = read_file(name_or_file)
    if isinstance(found, Profile):
        return found
    if found.punctured or found.repeated:
        raise InputError(
            f"{name_or_file} has punctured or repeated bits, which a degree profile cannot "
            "describe; simulate it with python -m chemp_jax.ber --code"
        )
    if found.rank < found.m:
        _log.warning(
            f"{name_or_file} has redundant checks: its rate is {found.rate:.4f}, "
            f"but its profile's is {1 - found.m / found.n:.4f}"
        )
    return found.profile


def built_in_name(name_or_file: str | Path) -> str:
    """The built-in code that this names, if any. A file with such a name is reached as ./name."""
    name = name_or_file.strip().lower() if isinstance(name_or_file, str) else ""
    return name if name in CODE_NAMES else ""


def read_file(file: str | Path, lifting: int | None = None) -> Code | Profile:
    """The matrix or profile in a file that the user named."""
    path = Path(os.path.expanduser(file))
    if not os.path.exists(file_and_pick(path)[0]):
        remedy = suggest(str(file), CODE_NAMES) if str(file).isalnum() else "check the path"
        raise InputError(f"{file} is neither a file nor the name of a code; {remedy}")
    if path.is_dir():
        raise InputError(f"{file} is a folder; name a file in it, such as profile.json")
    return read_code_or_profile(path, lifting)


def slot_code(name_or_file: str | Path, length: int | None, system: System, **choices: Any) -> Code:
    """As `load_code`, but on an OFDM link the length is by default that of a user's slot.

    Bits too many for one code block are split into equal blocks, and the result is one. The
    link sends as many as fit.
    """
    if (room := system.slot_bits) is None:
        return load_code(name_or_file, length, system, **choices)
    width, name = bits_per_symbol(system.qam), built_in_name(name_or_file)
    if length is not None:
        _require_room(name_or_file, length, room)
    if name == "nr" or is_family(name_or_file):
        length, rate = length or room, choices.get("rate") or DEFAULT_RATE
        if (blocks := nr_code.block_count(round(length * rate), rate)) > 1:
            length = length // width // blocks * width
    elif length is None and (
        name or not isinstance(read_file(name_or_file, choices.get("lifting")), Code)
    ):
        length = _longest(name, room // width // -(-room // MAX_LENGTH) * width)
    code = load_code(name_or_file, length, system, **choices)
    _require_room(name_or_file, len(code.sent), room)
    return code


def _require_room(label: str | Path, length: int, room: int) -> None:
    if length > room:
        raise InputError(
            f"{label} sends {length} bits a codeword, and a user's slot holds {room}; "
            "use a shorter code, or more --subcarriers"
        )


def _longest(name: str, room: int) -> int:
    """The longest length within `room` that the code has, or else its shortest."""
    if name == "wifi":
        return max((length for length in WIFI_LENGTHS if length <= room), default=WIFI_LENGTHS[0])
    if name.startswith("wimax"):
        return max(room // BLOCK_COLUMNS, 1) * BLOCK_COLUMNS
    return room
