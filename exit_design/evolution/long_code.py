"""The threshold found by running the receiver itself on one long random code of a profile.

Density evolution takes every message to be independent and a true LLR. MPD's are neither:
its output holds the decoder's own messages, so confidence feeds on itself, and the receiver can
stall with a tenth of the bits wrong. That depends on the whole history of each bit, which no
density records. Here the real detector and decoder run, so nothing is assumed about their messages.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from chemp_jax.core.channels.rayleigh import Rayleigh
from chemp_jax.core.coding.interleaver import Interleaver
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.construction import profile_degrees
from chemp_jax.core.ldpc.graph import Graph, make_graph
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.core.numerics.bisection import bisect, bracket_near
from chemp_jax.core.numerics.noise import draw_bits
from chemp_jax.core.numerics.xla import computed_once, in_float32
from chemp_jax.core.receiver.front_end import send_frame
from chemp_jax.core.receiver.loop import Receiver, Watch, iterate
from chemp_jax.core.receiver.suitability import state_bytes
from chemp_jax.core.system import System
from chemp_jax.runtime import chunk_compiler_options, concurrent_chunks
from exit_design.curves.user_groups import group_users
from exit_design.progress import Report, silent

# Past the waterfall, and well above the floor that a random graph's short cycles make.
SAMPLED_BER = 1e-3
# Without a budget. A receiver that would need more is within hundredths of a dB of its threshold.
SAMPLED_ITERATIONS = 300

_USUAL_BITS, _USUAL_CODEWORD, _LEAST_CODEWORD = 2**19, 4096, 1024
_POOLED_CODEWORDS = 8
_MAX_BITS, _MAX_BYTES = 2**22, 2**31
_STALL_ITERATIONS = 20
# One failed codeword among many must not pass as a low mean.
_WORST_CODEWORD_RATIO = 20
_STRIDE_DB, _TOLERANCE_DB, _RANGE_DB = 0.08, 0.03, 9.0

# Choosing among profiles needs less precision than a threshold.
_CHOICE_STRIDE_DB, _CHOICE_TOLERANCE_DB, _MOST_TRIALS = 0.12, 0.0375, 8


def usual_bits(system: System) -> int:
    """The code bits that it takes for two seeds to agree within about 0.08 dB."""
    return max(_USUAL_BITS, _USUAL_CODEWORD * _codewords(system))


def check_bits(system: System, detector: Detector, bits: int) -> None:
    """Refuse a sample too short to be a code, or too large to hold."""
    if bits < (least := _LEAST_CODEWORD * _codewords(system)):
        raise InputError(f"--sampled_bits must be at least {least} for this system, or 0 for none")
    if bits > _MAX_BITS:
        raise InputError(f"--sampled_bits is limited to {_MAX_BITS} for one long code; give fewer")
    blocks, uses = _blocks(system, bits)
    size = 8 * blocks * (system.antennas + 4 * system.users) * (uses + system.users)
    if size + 2 * state_bytes(detector, system, blocks * uses) > _MAX_BYTES:
        raise InputError(
            f"--sampled_bits {bits} needs over {_MAX_BYTES >> 30} GiB on this receiver; give fewer"
        )


class LongCodes:
    """A receiver, and one frame of about `bits` bits that every profile and SNR shares."""

    def __init__(
        self, system: System, detector: Detector, iterations: int, bits: int, seed: int = 0
    ) -> None:
        self._system, self._interleaver = _frame(system, bits, seed)
        self._iterations, self._seed = iterations, seed
        run = jax.jit(partial(_least_ber, detector), compiler_options=chunk_compiler_options())
        self._run = in_float32()(run)

    @in_float32()
    def least_ber(self, profile: Profile) -> Callable[[float], float]:
        """From an SNR to the lowest BER that the information bits of a random code reach."""
        length = len(self._interleaver.codeword_sources)
        graph = _random_graph(profile, length, self._seed)
        # The degrees ascend, and the heaviest bits carry the data.
        counted = (np.asarray(graph.order) >= length * (1 - profile.rate)).astype(np.float32)
        tables = self._system, graph, self._interleaver, counted / counted.sum()
        fixed = jax.device_put((jax.random.key(self._seed), *tables, self._iterations))
        return lambda snr_db: float(self._run(*fixed, float(snr_db)))

    def threshold(self, profile: Profile, guess_db: float, report: Report = silent) -> float | None:
        """The least SNR at which that BER is SAMPLED_BER; None if far from the guess."""
        least_ber = self.least_ber(profile)

        def decodes(snr_db: float) -> bool:
            report(f"running a long random code at {snr_db:.2f} dB", 0.0)
            return least_ber(snr_db) <= SAMPLED_BER

        bracket = bracket_near(decodes, guess_db, _STRIDE_DB, _RANGE_DB)
        return bracket and bisect(decodes, *bracket, _TOLERANCE_DB).middle


def _codewords(system: System) -> int:
    """Users that are alike pool their bits in a few long codewords. Others have one each."""
    return _POOLED_CODEWORDS if len(group_users(system).weights) == 1 else system.users


def _blocks(system: System, bits: int) -> tuple[int, int]:
    """The number of blocks, and their channel uses.

    Long blocks are cheap, but a channel that varies widely needs many.
    """
    per_use = bits_per_symbol(system.qam) * system.users
    # A data-aided estimator uses the data as pilots, so the block length matters.
    if system.estimator.period:
        blocks = (
            math.ceil(bits / (per_use * system.coherence * _POOLED_CODEWORDS)) * _POOLED_CODEWORDS
        )
        return blocks, system.coherence
    longest = 8 if isinstance(system.model, Rayleigh) else 2
    uses = _POOLED_CODEWORDS * min(longest, math.ceil(system.antennas / 16))
    return math.ceil(bits / (per_use * uses)), uses


def _frame(system: System, bits: int, seed: int) -> tuple[System, Interleaver]:
    """Coherence blocks for about `bits` bits, and a random place in a codeword for each."""
    blocks, uses = _blocks(system, bits)
    shape = blocks, bits_per_symbol(system.qam), uses, system.users
    places = np.arange(math.prod(shape), dtype=np.int32).reshape(-1, _codewords(system))
    codeword_sources = np.random.default_rng(seed).permuted(places, axis=0)
    slot_sources = np.argsort(codeword_sources, axis=None).astype(np.int32).reshape(shape)
    return replace(system, coherence=uses), Interleaver(slot_sources, codeword_sources)


def _random_graph(profile: Profile, length: int, seed: int) -> Graph:
    """The ensemble that density evolution describes: sockets joined at random."""
    variables, checks = profile_degrees(profile, length, math.ceil(length * (1 - profile.rate)))
    starts = np.r_[0, np.cumsum(checks)]
    columns = np.random.default_rng([seed, 1]).permutation(np.repeat(np.arange(length), variables))
    return make_graph(csr_array((np.ones(len(columns)), columns, starts), (len(checks), length)))


class _Lowest(NamedTuple):
    steps: Array
    least_ber: Array
    least_at: Array


def _least_ber(
    detector: Detector,
    key: Array,
    system: System,
    graph: Graph,
    interleaver: Interleaver,
    weights: Array,
    iterations: Array,
    snr_db: Array,
) -> Array:
    """The joint receiver's lowest BER, stopping once it decodes or stalls.

    The codewords are zero and are scrambled at random, so no encoder is needed.
    """
    bits_key, channel_key = jax.random.split(key)
    sent = draw_bits(bits_key, interleaver.slot_sources.shape)
    front, _ = send_frame(channel_key, system, snr_db, sent, detector)

    def update(record: _Lowest, posterior: Array) -> _Lowest:
        by_codeword = weights @ jnp.where(posterior > 0, 0.0, 1.0)
        ber = jnp.maximum(by_codeword.mean(), by_codeword.max() / _WORST_CODEWORD_RATIO)
        least_at = jnp.where(ber < record.least_ber, record.steps + 1, record.least_at)
        return _Lowest(record.steps + 1, jnp.minimum(ber, record.least_ber), least_at)

    def unfinished(record: _Lowest) -> Array:
        gaining = record.steps - record.least_at < _STALL_ITERATIONS
        return (record.least_ber > SAMPLED_BER) & gaining & (record.steps < iterations)

    watch = Watch(_Lowest(jnp.int32(0), jnp.float32(1), jnp.int32(0)), update, unfinished)
    signs = computed_once(1.0 - 2 * sent)
    return iterate(Receiver(), front, graph, interleaver, watch, signs).record.least_ber


def winner(
    profiles: Sequence[Profile], codes: LongCodes, guess_db: float, report: Report = silent
) -> Profile:
    """The profile that decodes at the least SNR, or the earliest of those that tie.

    One bisection serves them all: whenever some decode, those that did not drop out.
    """
    left = [(profile, codes.least_ber(profile)) for profile in profiles]
    trials = 0

    def any_decodes(snr_db: float) -> bool:
        nonlocal left, trials
        if len(left) == 1 or trials == _MOST_TRIALS:
            return True  # The choice is made, so the rest of the bisection simulates nothing.
        report(f"trying {len(left)} profiles at {snr_db:.2f} dB", trials / _MOST_TRIALS)
        runs = [pool.submit(least_ber, snr_db) for _, least_ber in left]
        decoded = [one for one, run in zip(left, runs, strict=True) if run.result() <= SAMPLED_BER]
        left, trials = decoded or left, trials + 1
        return bool(decoded)

    with ThreadPoolExecutor(concurrent_chunks()) as pool:
        if bracket := bracket_near(any_decodes, guess_db, _CHOICE_STRIDE_DB, _RANGE_DB, growth=1.5):
            bisect(any_decodes, *bracket, _CHOICE_TOLERANCE_DB)
    return left[0][0]
