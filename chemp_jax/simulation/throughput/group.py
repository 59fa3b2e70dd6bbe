"""The independent unit of a throughput run: a group of UEs that is served for some slots.

They are the slots of one HARQ process. The first has the lowest MCS and gives an estimate. The
second lets retransmissions and the estimates reach their steady state. The rest are counted.
"""

import math
import threading
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.channels.base import SlotTime
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import symbol_energy
from chemp_jax.core.nr.adaptation import Feedback, McsTable, UeAdaptation, predicted_sinr
from chemp_jax.core.nr.config import RV_SEQUENCE
from chemp_jax.core.nr.link import Harq, pusch_slot, slot_keys
from chemp_jax.core.nr.ulsch import Grant, UlSch
from chemp_jax.core.numerics.xla import is_fixed
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.core.uplink import send_symbols
from chemp_jax.simulation.link import Link
from chemp_jax.simulation.programs import run_program

UNCOUNTED_SLOTS = 2

_WARM_UP_SLOTS = 2
_CAPACITY_ELEMENTS = 288
# Blocks times streams^4 that the prediction may take, and the blocks that it always takes.
_PREDICTION_WORK, _LEAST_BLOCKS = 2**20, 32

Record = dict[str, Any]
"""A group's counts, as JSON. All but `drop`, `feedback` and `capacity` are lists by UE.

drop, user: the places in the stored gains, or None on a model. bits: delivered. first, failed:
first transmissions, and those in error. lowest, highest: those at the table's ends. failed_inside:
the errors of the others. ended, lost: blocks finished, and those not delivered. mcs, iterations:
sums over the slots. capacity: bits. feedback: for the outer loop.
"""


class GroupTask(NamedTuple):
    """Groups with a negative number warm up the outer loop, and are short."""

    snr_db: float
    group: int
    offset_db: float


class SlotReport(NamedTuple):
    """What a slot's compiled program returns.

    Link adaptation is shown `ack`, `first` and `last` alone.

    Attributes:
        first, last: H^H H over the noise on some blocks, by the first and the last estimate.
        served, interfering: the true gains over the noise on some resource elements.
        place: of the drop, and of each stream, among the stored gains.
    """

    ack: Any
    correct: Any
    iterations: Any
    broken: Any
    harq: Harq
    first: Any
    last: Any
    served: Any
    interfering: Any
    place: Any


class GroupJob(NamedTuple):
    """One receiver on one cell. `fixed_mcs` switches off `UeAdaptation`, which takes `drift`."""

    link: Link
    detector: Detector
    seed: int
    table: McsTable
    target: float
    slots: int
    fixed_mcs: tuple[int, ...] | None
    drift: float

    def run(self, task: tuple[Any, ...], abandoned: threading.Event | None = None) -> Record | None:
        """Serve a group to its end."""
        task, ulsch = GroupTask(*task), self._ulsch
        slots = self.slots if task.group >= 0 else min(self.slots, _WARM_UP_SLOTS)
        adaptation = UeAdaptation(self.table, ulsch.users, self.target, task.offset_db, self.drift)
        payload = np.zeros((ulsch.users, ulsch.most_bits), bool)
        harq = Harq(payload, np.zeros(ulsch.buffer_shape, np.float32))  # type: ignore[arg-type]
        mcs = earlier = np.zeros(ulsch.users, np.int32)
        sums: dict[str, Any] = {}
        for turn in range(UNCOUNTED_SLOTS + slots):
            if abandoned is not None and abandoned.is_set():
                return None
            new = earlier == 0
            mcs = np.where(new, self.fixed_mcs or adaptation.mcs(), mcs).astype(np.int32)
            grant = Grant(mcs, np.array(RV_SEQUENCE, np.int32)[earlier % len(RV_SEQUENCE)], new)
            got = self.slot(task, turn, grant, harq)
            ended = got.ack | (earlier + 1 == self.link.harq.transmissions) | (turn == 0)
            harq, earlier = got.harq, np.where(ended, 0, earlier + 1)
            # The first slot decodes before an iterative receiver has refined its estimate.
            unrefined = turn == 0 and not self.link.receiver.detect_once
            adaptation.measured(self._predicted(got), unrefined)
            used = adaptation.acknowledged(mcs, got.ack, new & (turn > 0))
            if turn >= UNCOUNTED_SLOTS:
                counts = self._counts(grant, got, ended)
                counts["feedback"] = np.array([used.sum(), used @ ~got.ack])
                sums = {name: sums.get(name, 0) + count for name, count in counts.items()}
        drop, user = got.place or (None, None)
        sums["feedback"] = Feedback(task.offset_db, *sums["feedback"])
        sums |= {"drop": drop, "user": None if user is None else user[:: ulsch.layers]}
        return {name: np.asarray(value).tolist() for name, value in sums.items()}

    def slot(self, task: GroupTask, turn: int, grant: Grant, harq: Harq) -> SlotReport:
        """One slot. The seed and the group's number fix its UEs, for every receiver and SNR."""
        link = self.link
        starts = tuple(link.harq.delay * index for index in range(UNCOUNTED_SLOTS + self.slots))
        numbers = np.uint32(self.seed), np.int32(task.group), np.int32(turn)
        ours = all(map(is_fixed, (self.detector, link.system.model, link.system.estimator)))
        settings = self.detector, link.receiver, starts
        arguments = link.placed, link.coding, *numbers, np.float32(task.snr_db), grant, harq
        got = SlotReport(*run_program(_reported_slot, settings, *arguments, ours=ours))
        if got.broken or not (np.isfinite(got.first).all() and np.isfinite(got.last).all()):
            raise InputError(
                f"the receiver gave NaN at an SNR of {task.snr_db:g} dB; lower that or the UEs' "
                "power, or use another detector"
            )
        return got._replace(harq=Harq(*got.harq))

    @property
    def _ulsch(self) -> UlSch:
        assert isinstance(self.link.coding, UlSch)
        return self.link.coding

    def _predicted(self, got: SlotReport) -> np.ndarray:
        last = None if self.link.receiver.detect_once else got.last.astype(complex)
        ceiling_db = self.table.needed_db.max()
        return predicted_sinr(got.first.astype(complex), last, self._ulsch.layers, ceiling_db)

    def _counts(self, grant: Grant, got: SlotReport, ended: np.ndarray) -> dict[str, Any]:
        mcs, new, grid = grant.mcs, grant.new_data, self.link.system.slot.grid
        lowest, highest = mcs == 0, mcs == np.argmax(self.table.tbs)
        return {
            "bits": got.correct * self.table.tbs[mcs],
            "first": new,
            "failed": new & ~got.correct,
            "lowest": new & lowest,
            "highest": new & highest,
            "failed_inside": new & ~got.correct & ~lowest & ~highest,
            "ended": ended,
            "lost": ended & ~got.correct,
            "mcs": mcs,
            "iterations": got.iterations,
            "capacity": grid.data_elements * sum_capacity(got.served, got.interfering),
        }


def sum_capacity(served: np.ndarray, interfering: np.ndarray) -> float:
    """The mean of log2 det(I + H^H (I + F F^H)^-1 H), for gains (elements, antennas, streams)."""

    def bits(gains: np.ndarray) -> float:
        gram = gains.conj().swapaxes(1, 2) @ gains
        return np.linalg.slogdet(np.eye(gains.shape[2]) + gram)[1].mean() / math.log(2)

    both = np.concatenate([interfering, served], axis=2).astype(complex)
    return float(bits(both) - bits(both[..., : interfering.shape[2]]))


def _reported_slot(
    settings: tuple[Detector, Receiver, tuple[int, ...]],
    system: System,
    ulsch: UlSch,
    seed: Array,
    group: Array,
    turn: Array,
    snr_db: Array,
    grant: Grant,
    harq: Harq,
) -> SlotReport:
    detector, receiver, starts = settings
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(0), seed), group.astype(jnp.uint32))
    when, model, place = SlotTime(turn, starts), system.model, None
    got = pusch_slot(key, group, system, snr_db, detector, receiver, ulsch, grant, harq, when)
    blocks = _spread(len(got.gram), max(_PREDICTION_WORK // system.users**4, _LEAST_BLOCKS))
    send_key = slot_keys(key)[1]
    if isinstance(model, StoredSlots):
        users = model.served(jax.random.split(send_key, 3)[0], group)
        place = jnp.asarray(model.order)[group % model.cycle], users
    return SlotReport(
        got.crc_ok,
        got.crc_ok & (got.bit_errors == 0),
        got.iterations,
        got.broken,
        tuple(got.harq),  # type: ignore[arg-type]  # A stored trace returns plain tuples.
        got.first_gram[blocks] / got.first_noise[blocks, None, None],
        got.gram[blocks] / got.noise[blocks, None, None],
        *_true_gains(send_key, group, system, snr_db, when),
        place,
    )


def _true_gains(
    key: Array, frame: Array, system: System, snr_db: Array, when: SlotTime
) -> tuple[Array, Array]:
    """The true gains of served streams and interferers, for symbols and noise of unit power."""
    silence = jnp.zeros((*system.layout.shape, system.users), jnp.complex64)
    samples = send_symbols(key, system, snr_db, silence, frame, when)
    mask = system.slot.grid.data_mask
    varies = system.model.moving or system.impairments.interferer_symbols or not mask.all(1).any()
    # On a static channel one full symbol stands for all.
    rows = np.arange(len(mask))[:, None] == np.argmax(mask.sum(axis=1))
    elements = np.argwhere(mask if varies else mask & rows)
    symbol, subcarrier = elements[_spread(len(elements), _CAPACITY_ELEMENTS)].T

    def sampled(gains: Any) -> Array:
        return gains[symbol % len(gains), subcarrier] / jnp.sqrt(2 * system.noise_variance(snr_db))

    served, others = sampled(samples.truth) * symbol_energy(system.qam) ** 0.5, samples.disturbance
    if others is None or others.interferers is None:
        return served, served[..., :0]
    return served, sampled(others.interferers) * others.activity[symbol, subcarrier][:, None, :]


def _spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` places. Steps of the golden ratio follow no period of the grid."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(int))
