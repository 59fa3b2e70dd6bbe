"""Codes built from profiles, each once, and the codes that earlier releases gave in their place."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.construction import ALGORITHM_VERSION, build_code
from chemp_jax.core.ldpc.error_floor import girth
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.files.code_file import read_code, write_code
from chemp_jax.files.output import cache_folder

_SLOW_LENGTH = 10_000
# Far heavier than any codeword that a simulation could meet.
_LIGHT_WEIGHT = 200

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RevisedCode(Code):
    """A code that knows how to make its earlier versions, which may take minutes."""

    earlier: Callable[[], Iterable[Code]] = field(kw_only=True, repr=False)


def earlier_versions(code: Code) -> Iterator[Code]:
    """What earlier releases gave in this code's place, the cheapest to make first."""
    if isinstance(code, RevisedCode):
        yield from code.earlier()


def built_code(
    profile: Profile,
    length: int,
    seed: int,
    name: str,
    earlier_profiles: Callable[[], Iterable[Profile]] = tuple,
) -> Code:
    """The code that `build_code` gives. `earlier_profiles` are those that its name once meant."""
    earlier = partial(_earlier_codes, profile, earlier_profiles, length, seed, name)
    code = RevisedCode(_matrix(profile, length, seed), name=name, earlier=earlier)
    _warn_of_floor(code, name)
    return code


def _earlier_codes(
    profile: Profile, others: Callable[[], Iterable[Profile]], length: int, seed: int, name: str
) -> Iterator[Code]:
    for source in chain([profile], others()):
        newest = ALGORITHM_VERSION - 1 if source is profile else ALGORITHM_VERSION
        for version in range(newest, 0, -1):
            with suppress(InputError):
                yield Code(_matrix(source, length, seed, version), name=name)


def _matrix(profile: Profile, length: int, seed: int, version: int = ALGORITHM_VERSION) -> Any:
    """The matrix from the cache if it is there and intact, and otherwise newly built."""
    sides = sorted(profile.variable.items()), sorted(profile.check.items())
    key = hashlib.sha256(repr((version, sides, int(length), int(seed))).encode())
    folder = cache_folder("codes")
    entry = folder and folder / f"{key.hexdigest()[:24]}.npz"
    with suppress(InputError):  # The archive's checksums catch damage.
        if entry and (code := read_code(entry)).n == length:
            return code.matrix
    if length >= _SLOW_LENGTH:
        _log.info(f"building a code of length {length}; this can take a minute or two, once")
    code = build_code(profile, length, seed, version)
    if entry:
        with suppress(InputError):  # A full disk costs only the time to build it again.
            write_code(entry, code)
    return code.matrix


def _warn_of_floor(code: Code, name: str) -> None:
    twos = code.matrix[:, code.matrix.sum(axis=0) == 2]
    if twos.shape[1] >= code.m and 0 < (shortest := girth(twos) or 0) // 2 <= _LIGHT_WEIGHT:
        _log.warning(
            f"{name} has {twos.shape[1]} degree-2 bits for {code.m} checks, so cycles through "
            f"them alone cannot be avoided; the shortest is a codeword of weight {shortest // 2}, "
            "which may cause an error floor"
        )
