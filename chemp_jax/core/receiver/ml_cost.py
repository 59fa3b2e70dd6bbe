"""Whether sphere decoding would finish, found by trying a few vectors."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array

from chemp_jax.core.detectors.ml import search_steps
from chemp_jax.core.errors import InputError
from chemp_jax.core.numerics.noise import draw_bits
from chemp_jax.core.system import System
from chemp_jax.core.uplink import observe

MAX_USERS = 64
MAX_MEAN_STEPS = 300_000

_TRIALS = 6
_SNR_STEP_DB = 5.0
_DEFAULT_SNR_DB = -10.0
# Above this SNR the search only gets shorter, for every QAM.
_EASY_SNR_DB = 45.0


def require_feasible_search(system: System, lowest_snr_db: float | None) -> None:
    """Refuse a system whose search is too long at some SNR from the lowest up.

    The cost depends on size, QAM, conditioning and SNR together, and peaks at a middling SNR.
    """
    size = f"{system.users} users with {system.qam}-QAM on {system.antennas} antennas"
    if system.users > MAX_USERS:
        raise InputError(f"ml cannot finish for {size}; use at most {MAX_USERS} users, or ep")
    # Even the whole tree is small enough: it has under 2 nodes per vector, of 2 steps each.
    if 4 * system.qam**system.users <= MAX_MEAN_STEPS:
        return
    single = replace(system, coherence=1)
    lowest = _DEFAULT_SNR_DB if lowest_snr_db is None else lowest_snr_db
    for index, snr_db in enumerate(np.arange(lowest, max(lowest + 1, _EASY_SNR_DB), _SNR_STEP_DB)):
        budget = _TRIALS * MAX_MEAN_STEPS
        for trial in range(_TRIALS):
            budget -= int(_trial_steps(single, float(snr_db), index * _TRIALS + trial, budget))
            if budget <= 0:
                raise InputError(
                    f"ml cannot finish for {size}: at {snr_db:g} dB a vector takes over "
                    f"{MAX_MEAN_STEPS:,} search steps; use fewer users, a higher --snr, or ep"
                )


@jax.jit
def _trial_steps(system: System, snr_db: float, seed: int, limit: Array) -> Array:
    bit_key, channel_key = jax.random.split(jax.random.key(seed))
    seen = observe(channel_key, system, snr_db, draw_bits(bit_key, system.draw_shape))
    if system.layout.is_slot:
        block = jax.tree.map(lambda blocks: blocks[0], seen)
        seen = replace(block, matched=block.matched[:1], received=block.received[:1])
    return search_steps(seen, limit)
