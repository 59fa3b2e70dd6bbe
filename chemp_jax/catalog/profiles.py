"""The named degree profiles, and the designs of `matched` that are made on demand and kept."""

import hashlib
import json
import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from chemp_jax import hooks
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.profile import REGULAR, RSU, TABLE_III, Profile
from chemp_jax.core.system import System
from chemp_jax.files.output import cache_folder, to_json, versions, write_atomic
from chemp_jax.files.profile_file import profile_record, read_profile

PROFILE_NAMES = ("matched", "paper", "regular", "rsu")

_SHIPPED_LOADINGS = (1.0, 0.75, 0.5, 0.25, 0.125)


MATCHED_ITERATIONS = 100

_RELEASES_WITHOUT_SELF_FEEDBACK = ("0.2.0", "0.1.0")

_log = logging.getLogger(__name__)


def named_profile(
    name: str, system: System, rate: float, detector: str, iterations: int | None = None
) -> Profile:
    """One of PROFILE_NAMES. `matched` depends on the rate and detector, and on OFDM the budget."""
    if name == "matched":
        if _is_shipped(system, rate, detector):
            return _shipped(detector, system.alpha)
        budget = iterations if system.grid else None
        return _design_on_demand(system, rate, detector, budget or MATCHED_ITERATIONS)
    if name == "paper":
        return _paper(system)
    return {"regular": REGULAR, "rsu": RSU}[name]


def earlier_profiles(name: str, system: System, rate: float, detector: str) -> Iterator[Profile]:
    """What earlier releases meant by the name, where that may differ. The last may take minutes."""
    if name == "matched" and _is_shipped(system, rate, detector):
        yield _shipped("earlier", system.alpha)
    elif name == "matched":
        yield from _earlier_designs(system, rate, detector)


def _paper(system: System) -> Profile:
    nearest = min(TABLE_III, key=lambda alpha: abs(alpha - system.alpha))
    if not math.isclose(nearest, system.alpha):
        _log.warning(
            f"Table III has no row for loading {system.alpha:.4g}; using that for {nearest:g}"
        )
    return TABLE_III[nearest]


def _is_shipped(system: System, rate: float, detector: str) -> bool:
    iid = system.is_iid and system.is_clean and len(set(system.model.mean_powers())) == 1
    usual = (system.antennas, system.qam, system.csi, rate) == (128, 4, "perfect", 0.5)
    return iid and usual and detector in ("mpd", "amp") and system.alpha in _SHIPPED_LOADINGS


def _shipped(folder: str, alpha: float) -> Profile:
    file = resources.files("chemp_jax") / "data" / "matched" / folder / f"alpha_{alpha:g}.json"
    with resources.as_file(file) as path:
        return read_profile(path)


def _design_on_demand(
    system: System, rate: float, detector: str, iterations: int, self_feedback: bool = True
) -> Profile:
    """A profile for this system and detector, from the cache or designed now."""
    request = rate, detector, iterations, self_feedback
    entry = _cache_entry([versions()["chemp-jax"], _identity(system), *request])
    if (profile := _cached(entry)) is None:
        _log.info("designing `matched` for this system; this takes a minute or two, once")
        try:
            profile = hooks.designer().matched_profile(system, *request)
        except InputError as error:
            raise InputError(f"could not design `matched`: {error}") from error
        if entry:
            with suppress(InputError):  # A full disk costs only the time to design it again.
                write_atomic(entry, to_json(profile_record(profile)))
    return profile


def designed_code(
    system: System,
    rate: float,
    detector: str,
    length: int | None,
    lifting: int | None = None,
    iterations: int | None = None,
    seed: int = 0,
) -> Code:
    """A quasi-cyclic code for this link, at the nearest length that can be built.

    Its finished steps are kept, so a second call repeats none of them.
    """
    request = rate, detector, length, lifting, iterations or MATCHED_ITERATIONS, seed
    identity = _identity(system)
    entry = _cache_entry([versions()["chemp-jax"], identity, system.coherence, *request])
    folder = entry and entry.with_suffix("")
    if not (folder and folder.exists()):
        _log.info("designing a quasi-cyclic `matched` for this link; this takes some minutes, once")
    code: Code = hooks.designer().matched_code(system, *request, folder)
    return replace(code, name="matched")


def _earlier_designs(system: System, rate: float, detector: str) -> Iterator[Profile]:
    """What releases up to 0.2.0 designed: from their cache, and then by their method."""
    if system.grid is not None or not system.is_clean or system.csi not in ("perfect", "estimated"):
        return
    flags = [*_earlier_flags(system), "--detector", detector, "--rate", repr(rate)]
    flags += ["--method", "gradient", "--iterations", "100", "--max_stability", "0.8"]
    flags += ["--max_degree2", f"{0.84 * (1 - rate):.4f}"]
    digest = getattr(system.model, "digest", None)
    for version in _RELEASES_WITHOUT_SELF_FEEDBACK:
        if profile := _cached(_cache_entry([version, flags, digest])):
            yield profile
    if detector == "mpd":
        yield _design_on_demand(system, rate, detector, MATCHED_ITERATIONS, self_feedback=False)


def _identity(system: System) -> dict[str, Any] | None:
    """What a design depends on; None for a user's own stages, whose changes are not tracked."""
    stages = system.model, system.estimator
    if not all(type(stage).__module__.startswith("chemp_jax.") for stage in stages):
        return None
    sizes = {"antennas": system.antennas, "users": system.users, "qam": system.qam}
    coherence = system.coherence if system.estimator.period else None
    estimation = {"csi": repr(system.estimator), "coherence": coherence}
    return sizes | estimation | system.channel_identity()


def _earlier_flags(system: System) -> list[str]:
    flags = ["--qam", str(system.qam)]
    if system.is_awgn:
        return [*flags, "--channel", "awgn"]
    flags += ["--antennas", str(system.antennas), "--users", str(system.users)]
    flags += ["--csi", str(system.csi)]
    if system.powers is not None:
        flags += ["--powers", ",".join(map(repr, system.powers))]
    return [*flags, "--correlation", repr(system.correlation)]


def _cache_entry(key: list[Any]) -> Path | None:
    folder = None if key[1] is None else cache_folder("designs")
    return folder and folder / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:24]}.json"


def _cached(entry: Path | None) -> Profile | None:
    if entry and entry.exists():
        with suppress(InputError):
            return read_profile(entry)
    return None
