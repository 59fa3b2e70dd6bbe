"""The Monte Carlo loop. Chunks are counted in order, whatever order they finish in."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from chemp_jax.core.errors import InputError
from chemp_jax.core.trials import Counts
from chemp_jax.simulation.budget import Budget
from chemp_jax.simulation.link import Link
from chemp_jax.simulation.point import PointKey
from chemp_jax.simulation.stopping import StopRule
from chemp_jax.simulation.tally import Tally
from chemp_jax.simulation.workers import Task, TimedCounts, Workers

TASK_SECONDS = 0.25
_WAKE_SECONDS = 0.5


class NonFiniteError(InputError):
    """A detector's output was NaN."""


def require_finite(counts: Counts, detector: str, snr_db: float) -> None:
    """Refuse to count a chunk in which the detector broke down."""
    if counts.broken.any():
        raise NonFiniteError(
            f"detector {detector} gave NaN at {snr_db:g} dB; "
            "check its settings, or use another detector there"
        )


@dataclass
class _Queue:
    """One point's chunks: the next to hand out, and those back before their turn."""

    next_chunk: int
    early: dict[int, tuple[Counts, float]] = field(default_factory=dict)


@dataclass
class Runner:
    """Extends `tallies` in place, and tells `on_progress` which point grew.

    At the end of the `budget` it raises OutOfTime, even in the middle of a long chunk.
    """

    link: Link
    rule: StopRule
    workers: Workers
    tallies: dict[PointKey, Tally]
    on_progress: Callable[[PointKey], None] = lambda _: None
    budget: Budget = field(default_factory=Budget)
    _chunk_seconds: dict[str, float] = field(default_factory=dict)

    def run(self, keys: Iterable[PointKey]) -> None:
        """Bring every one of these points to its end."""
        queues = {
            key: _Queue(self._tally(key).units // self.link.chunk_units)
            for key in keys
            if not self._ended(key)
        }
        running: dict[Future[TimedCounts], Task] = {}
        while queues:
            self.budget.require()
            slots = self.workers.slots()
            while len(running) < slots and (task := self._next_task(queues, slots)):
                running[self.workers.submit(task)] = task
            for future in wait(running, _WAKE_SECONDS, FIRST_COMPLETED).done:
                task = running.pop(future)
                key = (task.detector, task.snr_db)
                if key in queues:
                    queues[key].early.update(zip(task.chunks, future.result(), strict=True))
                    self._count(key, queues[key])
                    if self._ended(key):
                        del queues[key]
                    self.on_progress(key)

    def _tally(self, key: PointKey) -> Tally:
        return self.tallies.get(key, Tally())

    def _ended(self, key: PointKey) -> bool:
        return bool(self.rule.reason(self._tally(key), self.link))

    def _next_task(self, queues: dict[PointKey, _Queue], slots: int) -> Task | None:
        """A task that is likely to be needed, or else a speculative one to keep a core busy."""
        size = self.link.chunk_units
        last = math.ceil(self.rule.max_units(self.link) / size)
        for spare in (0, slots - 1):
            for key, queue in queues.items():
                tally = self._tally(key)
                done = tally.units // size
                likely = math.ceil(done / max(self.rule.progress(tally, self.link), 0.25))
                wanted = min(last, max(likely, done + 1) + spare) - queue.next_chunk
                if wanted > 0:
                    fit = int(TASK_SECONDS / self._chunk_seconds.get(key[0], math.inf))
                    start = queue.next_chunk
                    queue.next_chunk += max(1, min(fit, wanted // slots))
                    return Task(*key, range(start, queue.next_chunk))
        return None

    def _count(self, key: PointKey, queue: _Queue) -> None:
        size = self.link.chunk_units
        while not self._ended(key) and (chunk := self._tally(key).units // size) in queue.early:
            counts, seconds = queue.early.pop(chunk)
            require_finite(counts, *key)
            # An earlier run may have ended inside this chunk, and this one may.
            tally = self._tally(key)
            end = self.rule.next_end(tally, self.link) - chunk * size
            part = slice(tally.units - chunk * size, end)
            if end < size:
                queue.early[chunk] = counts, 0.0
            counted = Counts(*(None if column is None else column[part] for column in counts))
            self.tallies[key] = tally.plus(counted, seconds, self.rule.drops_apart(self.link))
            if seconds:
                self._chunk_seconds[key[0]] = max(seconds, 1e-4)
