"""A system, its code and its receiver, cut into chunks that a seed fixes."""

import math
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.coding.frame import Coding, block_coding, slot_coding
from chemp_jax.core.coding.mother import CodeFamily
from chemp_jax.core.detectors.base import Detector, reads_gram_only, require_mixed_qam
from chemp_jax.core.errors import InputError
from chemp_jax.core.estimators.adaptive import AdaptiveLmmse
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.ulsch import UlSch, make_ulsch
from chemp_jax.core.numerics.xla import has_weights, in_float32, is_fixed
from chemp_jax.core.observation import matched_filter
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.receiver.suitability import state_bytes
from chemp_jax.core.system import System
from chemp_jax.core.trials import (
    ONE_TRANSMISSION,
    Counts,
    HarqTiming,
    awgn_codewords,
    harq_process,
    joint_frame,
    uncoded_realisation,
)
from chemp_jax.simulation.programs import compile_program, run_program

MAX_CHUNK_BYTES = 8 * 2**30
SNR_DECIMALS = 6

_AWGN_BATCH = 64
_CHUNK_SAMPLES = 2**13
_CHUNK_CODE_BITS = 2**17
_CHUNK_SLOT_SAMPLES = 2**16
# The soft buffer, the posterior and about five edges, twice over.
_BYTES_PER_SOFT_BIT = 56


@dataclass(frozen=True)
class Program:
    """What is compiled in.

    A user's detector, model or estimator may change between runs while its hash does not, so the
    `name` of its program is text that holds for one link only. Ours are named by their detector.
    The receiver is an argument, and so is a detector that holds its weights as a pytree:
    `detector` is then None.
    """

    name: Detector | str | None
    detector: Detector | None = field(compare=False)
    groups: int
    group_size: int
    mcs: tuple[int, ...]
    harq: HarqTiming

    @property
    def is_ours(self) -> bool:
        """Whether no code of a user's is involved."""
        return not isinstance(self.name, str)


@dataclass(frozen=True)
class Link:
    """Everything that a worker needs but the detector.

    The size of a chunk depends on the link alone, never on the detector or the stopping rule, so
    all detectors see the same realisations and a longer run extends a shorter one. A unit has
    `unit_bits` information bits in `unit_frames` frames and, if coded, `unit_blocks` codewords.
    """

    system: System
    receiver: Receiver
    coding: Coding | UlSch | None
    groups: int
    group_size: int
    unit_bits: int
    unit_frames: int
    chunk_bytes: int
    unit_blocks: int = 0
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    pusch: PUSCH | None = None
    harq: HarqTiming = ONE_TRANSMISSION

    @property
    def chunk_units(self) -> int:
        """Independent units in a chunk."""
        return self.groups * self.group_size

    @property
    def cycle_units(self) -> int:
        """The units in one pass through a file's drops, or 0 if they are drawn at random."""
        return self.system.model.cycle

    @cached_property
    @in_float32()
    def placed(self) -> System:
        """On the device, so that no chunk copies a file's drops there."""
        return jax.device_put(self.system)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "placed"}

    def run_chunk(self, detector: Detector, seed: int, snr_db: float, chunk: int) -> Counts:
        """The counts of each unit of one chunk, whose key comes from these three numbers."""
        program, arguments = self._call(detector, seed, snr_db, chunk)
        counts = run_program(count_chunk, program, *arguments, **self._options(program))
        return _by_unit(Counts(*counts), self.chunk_units)

    def compile(self, detector: Detector) -> None:
        """Have `run_chunk` ready for this detector."""
        program, arguments = self._call(detector, 0, 0.0, 0)
        compile_program(count_chunk, program, *arguments, **self._options(program))

    def _options(self, program: Program) -> dict[str, bool]:
        # The adaptive estimator is long to compile, and is most of such a slot. A tree search and
        # PUSCH's soft buffers need XLA's fast scatter.
        adaptive = self.system.layout.is_slot and isinstance(self.system.estimator, AdaptiveLmmse)
        plain = program.detector is not None and reads_gram_only(program.detector)
        quick = adaptive and plain and program.is_ours and not self.pusch
        return {"ours": program.is_ours, "quick": quick}

    def _call(
        self, detector: Detector, seed: int, snr_db: float, chunk: int
    ) -> tuple[Program, Any]:
        # On PUSCH all SNRs share their realisations, so that chance does not bend a curve.
        point = 0 if self.pusch else round(snr_db * 10**SNR_DECIMALS) % 2**32
        static, weighted = (None, detector) if has_weights(detector) else (detector, None)
        stages = self.system.model, self.system.estimator, static
        ours = all(is_fixed(stage) for stage in stages if stage is not None)
        name = static if ours else f"{self.token} {id(detector)}"
        mcs = self.pusch.mcs if self.pusch else ()
        program = Program(name, static, self.groups, self.group_size, mcs, self.harq)
        path = np.array([seed, point, chunk], dtype=np.uint32)
        arguments = self.placed, self.coding, self.receiver, weighted, path, np.float32(snr_db)
        return program, arguments

    @in_float32()
    def check_output(self, name: str, detector: Detector) -> None:
        """Refuse a detector whose LLRs have the wrong shape, which might broadcast unnoticed."""
        if is_fixed(detector):
            return
        system, shape = self.system, self.system.block_shape

        def output() -> Array:
            channel = jnp.ones((system.antennas, system.users))
            received = jnp.ones((shape[1], system.antennas))
            return detector(matched_filter(channel, received, 1.0, system.qam), None)

        found = getattr(jax.eval_shape(output), "shape", None)
        if found != shape:
            raise InputError(
                f"detector {name} returned shape {found}; "
                f"it must return LLRs shaped (bits per symbol, uses, users) = {shape}"
            )


def count_chunk(
    program: Program,
    system: System,
    coding: Coding | UlSch | None,
    receiver: Receiver,
    weighted_detector: Any,
    path: Array,
    snr_db: Array,
) -> Counts:
    """The counts of one chunk, whose key comes from the numbers in `path`."""
    detector = weighted_detector if program.detector is None else program.detector
    key = jax.random.key(0)
    for step in path:
        key = jax.random.fold_in(key, step)
    size = program.group_size

    def group(start: tuple[Array, Array]) -> Counts:
        key, frame = start
        if coding is None:
            trial = partial(uncoded_realisation, system=system, snr_db=snr_db, detector=detector)
            if size == 1:
                return trial(key, frame)
            return jax.vmap(trial)(jax.random.split(key, size), frame + jnp.arange(size))
        if isinstance(coding, UlSch):
            receiving = detector, receiver, coding
            return harq_process(key, frame, system, snr_db, *receiving, program.mcs, program.harq)
        if size > 1:
            return awgn_codewords(key, frame, system, snr_db, receiver, coding)
        return joint_frame(key, frame, system, snr_db, detector, receiver, coding)

    frames = (path[-1].astype(jnp.int32) * program.groups + jnp.arange(program.groups)) * size
    return jax.lax.map(group, (jax.random.split(key, program.groups), frames))


def _by_unit(counts: Counts, units: int) -> Counts:
    """In NumPy, with the units on axis 0, and zeros or None for what does not apply."""
    bits, frames, iterations, broken, users, blocks, error, energy, offsets, *harq = counts
    whole = [
        column.reshape(units).astype(np.int64) for column in (bits, frames, iterations, broken)
    ]
    by_user = np.zeros((units, 0), np.int64) if users is None else users.astype(np.int64)
    by_codeword = whole[1] if blocks is None else blocks.reshape(units).astype(np.int64)
    powers = [
        np.zeros(units) if c is None else c.reshape(units).astype(float) for c in (error, energy)
    ]
    harq = [None if column is None else column.astype(np.int64) for column in harq]
    return Counts._make([*whole, by_user, by_codeword, *powers, offsets, *harq])


@in_float32()
def make_link(
    system: System,
    code: Code | None = None,
    receiver: Receiver | None = None,
    detectors: Iterable[Detector] = (),
) -> Link:
    """Build the tables, and size the chunks. The detectors count only towards the memory limit."""
    receiver = receiver or Receiver()
    if code is not None and code.k == 0:
        raise InputError(f"{code.name} has no information bits: its checks fix every bit")
    if receiver.weights is not None and (code is None or system.is_awgn):
        raise InputError("weights need a code and a detector, so not awgn; drop the weights")
    build = _slot_link if system.layout.is_slot else _flat_link
    return build(system, code, receiver, detectors)


def _flat_link(
    system: System, code: Code | None, receiver: Receiver, detectors: Iterable[Detector]
) -> Link:
    """A unit is a block when uncoded, all users' codewords when coded, and a codeword on AWGN."""
    width, uses, users = system.block_shape
    if code is None:
        blocks = math.ceil(_CHUNK_SAMPLES / (max(system.antennas, users) * math.sqrt(uses)))
        side_by_side = min(blocks, max(1, _CHUNK_SAMPLES // (users * (system.antennas + uses))))
        size = side_by_side * _block_bytes(system, uses)
        bits = width * uses * users
        return Link(system, receiver, None, blocks // side_by_side, side_by_side, bits, uses, size)

    symbols = -(-len(code.sent) // width)
    codewords, uses = (_AWGN_BATCH, symbols) if system.is_awgn else (users, min(uses, symbols))
    size = 4 * codewords * (3 * code.edges + 12 * code.n)
    size += -(-symbols // uses) * _block_bytes(system, uses)
    size += 2 * max((state_bytes(detector, system, symbols) for detector in detectors), default=0)
    _require_memory(size, "raise --coherence, or lower --length or --users")
    shape = (width, uses, codewords)
    coding = jax.device_put(block_coding(code, receiver.decoder, shape, not system.is_awgn))
    groups = max(1, _CHUNK_CODE_BITS // (code.n * max(codewords, system.antennas)))
    if system.is_awgn:
        return Link(system, receiver, coding, groups, codewords, code.k, 1, size, 1)
    return Link(system, receiver, coding, groups, 1, code.k * users, users, size, users)


def _slot_link(
    system: System, code: Code | None, receiver: Receiver, detectors: Iterable[Detector]
) -> Link:
    """A unit is a slot."""
    blocks, width, uses, users = system.draw_shape
    size, groups = _slot_bytes(system, detectors), _slot_groups(system)
    if code is not None:
        size += 4 * users * blocks * uses * width // len(code.sent) * (3 * code.edges + 12 * code.n)
    _require_memory(size, "lower --subcarriers, --antennas or --users")
    if code is None:
        bits = blocks * uses * width * users
        return Link(system, receiver, None, groups, 1, bits, blocks * uses, size)
    coding = jax.device_put(slot_coding(code, receiver.decoder, system.slot, width, users))
    codewords = coding.interleaver.codeword_sources.shape[1]
    return Link(system, receiver, coding, groups, 1, code.k * codewords, users, size, codewords)


@in_float32()
def pusch_link(
    system: System,
    pusch: PUSCH,
    family: CodeFamily,
    harq: HarqTiming,
    receiver: Receiver,
    detectors: Iterable[Detector],
    mcs: Iterable[int] | None = None,
) -> Link:
    """A unit is a HARQ process, whose bits and frames are those of its first slot.

    `mcs` lists the rows of the MCS table that may be granted, if not only those of `pusch`.
    """
    detectors, again = list(detectors), harq.transmissions > 1
    ulsch = make_ulsch(pusch, family, receiver.decoder, mcs, again)
    for detector in detectors if ulsch.is_mixed else ():
        require_mixed_qam(detector)
    size = _slot_bytes(system, detectors) + _BYTES_PER_SOFT_BIT * math.prod(ulsch.buffer_shape)
    _require_memory(size, "lower --prbs, --antennas or --users")
    blocks = int(np.sum(ulsch.formats.segments.blocks[ulsch.format_of[list(pusch.mcs)]]))
    sizes = _slot_groups(system, harq.transmissions), 1, sum(pusch.block_sizes), pusch.users, size
    return Link(system, receiver, jax.device_put(ulsch), *sizes, blocks, pusch=pusch, harq=harq)


def _slot_bytes(system: System, detectors: Iterable[Detector]) -> int:
    """Roughly what a slot takes without its decoder."""
    slot = system.slot
    (blocks, uses), grid = slot.shape, slot.grid
    users = system.users + system.impairments.interferers
    gains = grid.subcarriers * system.antennas * users * grid.symbols**slot.moving
    # A slot's blocks are detected side by side, so their messages are held even without a code.
    messages = max((state_bytes(one, system, blocks * uses) for one in detectors), default=0)
    return 3 * blocks * _block_bytes(system, uses) + 24 * gains + 3 * messages


def _slot_groups(system: System, unit_slots: int = 1) -> int:
    samples = unit_slots * math.prod(system.layout.shape) * max(system.antennas, system.users)
    most = max(1, _CHUNK_SLOT_SAMPLES // samples)
    # Chunks must end where a pass through a file's drops does.
    return next(count for count in range(most, 0, -1) if system.model.cycle % count == 0)


def _require_memory(size: int, remedy: str) -> None:
    if size > MAX_CHUNK_BYTES:
        raise InputError(
            f"one frame needs about {size / 2**30:.0f} GiB and the limit is "
            f"{MAX_CHUNK_BYTES >> 30}; {remedy}"
        )


def _block_bytes(system: System, uses: int) -> int:
    """Roughly what one block's channel, Gram matrix and detector state take."""
    antennas, users = system.antennas, system.users
    return 8 * (antennas * (users + uses) + 4 * users**2 + 8 * uses * users)
