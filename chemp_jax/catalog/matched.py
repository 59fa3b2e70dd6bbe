"""Designing `matched` for a system that no shipped profile covers.

The optimiser is a layer above this one, so it is run as the command that a user would run.
"""

import hashlib
import json
import logging
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.system import System
from chemp_jax.files.channel_file import stack_digest
from chemp_jax.files.output import cache_folder, versions, write_atomic
from chemp_jax.files.profile_file import read_profile

# As for the shipped designs: margins on degree-2 nodes and stability hold the error floor down.
_DESIGN_FLAGS = ("--method", "gradient", "--iterations", "100", "--max_stability", "0.8")
_DEGREE2_PER_CHECK = 0.84

_log = logging.getLogger(__name__)


def design_on_demand(system: System, rate: float, detector: str) -> Profile:
    """A profile for this system and detector, from the cache or designed now."""
    flags = [*_system_flags(system), "--detector", detector, "--rate", repr(rate), *_DESIGN_FLAGS]
    flags += ["--max_degree2", f"{_DEGREE2_PER_CHECK * (1 - rate):.4f}"]
    channel = None if system.matrices is None else stack_digest(system.matrices)
    digest = hashlib.sha256(json.dumps([versions()["chemp-jax"], flags, channel]).encode())
    folder = cache_folder("designs")
    cached = folder and folder / f"{digest.hexdigest()[:24]}.json"
    if cached and cached.exists():
        with suppress(InputError):
            return read_profile(cached)

    _log.info("designing `matched` for this system; this takes a minute or two, once")
    with tempfile.TemporaryDirectory() as scratch:
        if system.matrices is not None and not system.is_awgn:
            np.save(channels := Path(scratch, "channels.npy"), system.matrices)
            flags += ["--channel", str(channels), "--stack_axis", "first"]
        flags += ["--sampled_bits", "0", "--out", scratch]
        command = [sys.executable, "-m", "exit_design.optimize", *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            cause = (done.stderr.strip().splitlines() or ["the optimiser was stopped"])[-1]
            raise InputError(f"could not design `matched`: {cause.removeprefix('error: ')}")
        designed = Path(scratch, "profile.json")
        if cached:
            write_atomic(cached, designed.read_bytes())
        return read_profile(designed)


def _system_flags(system: System) -> list[str]:
    flags = ["--qam", str(system.qam)]
    if system.is_awgn:
        return [*flags, "--channel", "awgn"]
    flags += ["--antennas", str(system.antennas), "--users", str(system.users), "--csi", system.csi]
    if system.powers is not None:
        flags += ["--powers", ",".join(map(repr, system.powers))]
    return [*flags, "--correlation", repr(system.correlation)]
