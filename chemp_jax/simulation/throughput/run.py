"""Serving groups of UEs until each point is precise enough, with checkpoints to resume from."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from chemp_jax.core.nr.adaptation import CellOffset, Feedback
from chemp_jax.simulation.budget import Budget
from chemp_jax.simulation.campaign import workers_for
from chemp_jax.simulation.experiment import rounded_snr
from chemp_jax.simulation.run_folder import (
    Checkpoints,
    DamagedRunError,
    RunFolder,
    RunFormat,
    require_same,
)
from chemp_jax.simulation.throughput.cell import Cell
from chemp_jax.simulation.throughput.group import GroupTask, Record
from chemp_jax.simulation.throughput.points import CellPoint, cell_point
from chemp_jax.simulation.workers import Workers

OUTPUTS = ("throughput.json", "throughput.csv", "ues.csv")
FIGURES = ("throughput", "distribution")
GROUPS = RunFormat(
    "groups.json",
    "chemp-throughput-groups",
    1,
    "a throughput run",
    (*OUTPUTS, *(f"{stem}.{suffix}" for stem in FIGURES for suffix in ("png", "pdf"))),
)

_WAKE_SECONDS = 0.5
# Fewer groups give no reliable interval, and fewer expected errors no reliable BLER.
_LEAST_GROUPS, _LEAST_ERRORS = 24, 200

_Key = tuple[str, float]
_log = logging.getLogger(__name__)


class ThroughputRun:
    """A context that holds the folder and the workers. Receivers and SNRs can be added at any time.

    Groups are counted in order, and each one's outer loop starts from a fixed set of earlier ones.
    So the figures depend neither on the workers nor on interruptions.
    """

    def __init__(
        self,
        cell: Cell,
        folder: Path | None = None,
        cluster: str | None = None,
        budget: Budget | None = None,
        show_progress: Callable[[str, float], None] = lambda *_: None,
    ) -> None:
        self.cell, self._folder, self._cluster = cell, folder, cluster
        self._budget, self._show_progress = budget or Budget(), show_progress
        self._offset = CellOffset(cell.pusch.users, cell.target_fer)
        self._warm_up = 0 if cell.fixed_mcs else self._offset.warm_up
        self._store, self._exits = RunFolder(GROUPS, folder, cell.identity()), ExitStack()
        self._receivers: dict[str, Any] = {}
        self._records: dict[_Key, list[Record]] = {}
        self._workers: dict[str, Workers] = {}

    def __enter__(self) -> "ThroughputRun":
        with ExitStack() as stack:
            if stack.enter_context(self._store).resumed:
                self._resume()
            self._exits = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def point(self, receiver: str, snr_db: float, groups: int | None = None) -> CellPoint | None:
        """The point from its first so many groups, or all; None if there are fewer than two."""
        snr_db = rounded_snr(snr_db)
        counted = self._records.get((receiver, snr_db), [])[self._warm_up :][:groups]
        return cell_point(self.cell, receiver, snr_db, counted) if len(counted) > 1 else None

    def points(self, snr_dbs: Iterable[float] | None = None) -> list[CellPoint]:
        """The points of the cell's receivers at these SNRs, or else all that are stored."""
        keys = sorted(self._records, key=lambda key: key[1])
        if snr_dbs is not None:
            keys = [(name, snr_db) for snr_db in snr_dbs for name in self.cell.receivers]
        return [point for key in keys if (point := self.point(*key))]

    def measure(
        self, snr_dbs: Iterable[float], groups: int, receivers: Iterable[str] | None = None
    ) -> None:
        """Bring these points to so many counted groups. On OutOfTime, what was counted is kept."""
        names = list(receivers or self.cell.receivers)
        self._grow({(name, rounded_snr(snr_db)): groups for snr_db in snr_dbs for name in names})

    def measure_to(self, snr_dbs: Sequence[float], precision: float, most_groups: int) -> None:
        """Measure until every interval is within this share. An SNR's receivers end together."""
        cell = self.cell
        errors = cell.pusch.users * cell.group_slots * cell.target_fer
        least = min(max(_LEAST_GROUPS, math.ceil(_LEAST_ERRORS / errors)), most_groups)
        wanted = dict.fromkeys(map(rounded_snr, snr_dbs), least)
        while wanted:
            self._grow({(name, snr): n for snr, n in wanted.items() for name in cell.receivers})
            for snr_db, groups in list(wanted.items()):
                points = (self.point(name, snr_db, groups) for name in cell.receivers)
                excess = max(point.precision for point in points if point) / precision
                wanted[snr_db] = min(math.ceil(groups * min(1.05 * excess**2, 2)), most_groups)
                if excess <= 1 or groups == most_groups:
                    del wanted[snr_db]

    def _grow(self, groups: dict[_Key, int]) -> None:
        ends = {key: self._warm_up + count for key, count in groups.items()}
        for name in dict.fromkeys(name for name, _ in ends):
            self._check_receiver(name)
        done = {key: self._records.setdefault(key, []) for key in ends}
        begun = {key: len(records) for key, records in done.items()}
        running: dict[Future[Record], tuple[_Key, int]] = {}
        early: dict[tuple[_Key, int], Record] = {}
        checkpoint = Checkpoints(self._save)

        def is_ready(key: _Key) -> bool:
            return begun[key] < ends[key] and self._needed(begun[key]) <= len(done[key])

        try:
            while unfinished := [key for key in ends if len(done[key]) < ends[key]]:
                self._budget.require()
                # The point that is furthest behind goes first, so that all grow together.
                while key := min(filter(is_ready, unfinished), key=begun.__getitem__, default=None):
                    workers = self._workers_of(key[0])
                    if len(running) >= workers.slots():
                        break
                    running[workers.submit(self._task(key, begun[key]))] = key, begun[key]
                    begun[key] += 1
                for future in wait(running, _WAKE_SECONDS, FIRST_COMPLETED).done:
                    key, index = running.pop(future)
                    early[key, index] = future.result()
                    while (key, len(done[key])) in early:
                        done[key].append(early.pop((key, len(done[key]))))
                    share = sum(min(len(done[k]), ends[k]) for k in ends) / sum(ends.values())
                    self._show_progress(self._progress(key, groups[key]), share)
                    checkpoint()
        finally:
            for future in running:
                future.cancel()
            self._save()

    def _needed(self, index: int) -> int:
        return 0 if self.cell.fixed_mcs else self._offset.known(index)

    def _task(self, key: _Key, index: int) -> GroupTask:
        earlier = self._records[key][: self._needed(index)]
        offset_db = self._offset.after([Feedback(*record["feedback"]) for record in earlier])
        return GroupTask(key[1], index - self._warm_up, offset_db)

    def _progress(self, key: _Key, groups: int) -> str:
        counted = len(self._records[key]) - self._warm_up
        state = f"{counted} of {groups} groups" if counted > 0 else "warming up the outer loop"
        return f"{key[0]} at {key[1]:g} dB: {state}"

    def _workers_of(self, name: str) -> Workers:
        if name not in self._workers:
            workers = workers_for(self.cell.job(name), self._cluster)
            self._workers[name] = self._exits.enter_context(workers)
        return self._workers[name]

    def _check_receiver(self, name: str) -> None:
        settings = self.cell.receiver_settings(name)
        stored = self._receivers.setdefault(name, settings)
        require_same(self._folder or Path(), stored, settings, f"a run of {name}")

    def _resume(self) -> None:
        try:
            self._receivers = dict(self._store.stored["receivers"])
            for point in self._store.stored["points"]:
                records = self._records[point["receiver"], point["snr_db"]] = list(point["groups"])
                self._offset.after([Feedback(*record["feedback"]) for record in records])
            self.points()
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise DamagedRunError(
                f"--out: {GROUPS.file} in {self._folder} is damaged; choose another folder"
            ) from error
        _log.info(f"carrying on from the groups in {self._folder}")

    def _save(self) -> None:
        points = [
            {"receiver": name, "snr_db": snr_db, "groups": records}
            for (name, snr_db), records in self._records.items()
            if records
        ]
        if points:
            self._store.save({"receivers": self._receivers, "points": points})
