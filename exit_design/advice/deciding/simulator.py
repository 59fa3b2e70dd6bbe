"""The simulator as an advice uses it: within one time budget, and storing every point."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import count
from pathlib import Path
from typing import TypeVar

import numpy as np

from chemp_jax.core.choices import MAX_BITS
from chemp_jax.core.limits.capacity import Limits
from chemp_jax.files.output import output_folder
from chemp_jax.simulation import store
from chemp_jax.simulation.budget import Budget
from chemp_jax.simulation.campaign import workers_for
from chemp_jax.simulation.experiment import Experiment, rounded_snr
from chemp_jax.simulation.link import Link
from chemp_jax.simulation.point import Point, PointKey
from chemp_jax.simulation.report import point_of, results_of
from chemp_jax.simulation.run_folder import Checkpoints, DamagedRunError, OtherRunError, RunFolder
from chemp_jax.simulation.runner import Runner
from chemp_jax.simulation.stopping import StopRule
from chemp_jax.simulation.tally import Tally
from chemp_jax.simulation.workers import Job, Task, Workers
from exit_design.progress import Report

# The stages have separate realisations. Stored runs use these strings, so they stay: "scout" is the
# coarse search and "heat" the paired comparison.
_STAGES = COARSE, PAIRED, FINAL, DESIGN = ("scout", "heat", "final", "design")

# The share of the time that the final measurement of one receiver may take.
_MOST_SHARE = 0.25
# Every codeword decodes at once here, so a first chunk's time is its compilation's.
_EASY_SNR_DB = 60.0

_Run = TypeVar("_Run")
_log = logging.getLogger(__name__)


@dataclass
class Simulator:
    """What all of an advice's simulations share.

    Attributes:
        folder: where their runs are stored.
        comparisons: the stored rounds of paired comparisons.
        threads: how many chunks ran at once, when last any did.
    """

    folder: Path
    comparisons: RunFolder
    budget: Budget
    seed: int
    cluster: str | None
    show: Report
    threads: int = 1
    _compiled: set[str] = field(default_factory=set)

    def too_slow(self, core_seconds: float) -> bool:
        """Whether so much work is more than one receiver may have."""
        return core_seconds / self.threads > _MOST_SHARE * self.budget.seconds

    def seed_of(self, stage: str) -> int:
        """The stage's seed, which is never one that a user would give to `ber`."""
        return int(np.random.default_rng([self.seed, _STAGES.index(stage)]).integers(2**31, 2**32))

    def report(self, what: str, _: float = 0.0) -> None:
        """A Report for any step: it shows the share of the time that is spent, and keeps to it."""
        self.show(what, min(self.budget.elapsed / self.budget.seconds, 1.0))
        self.budget.require()

    @contextmanager
    def workers(self, job: Job, label: str) -> Iterator[Workers]:
        """Workers that have compiled the job, so that its frames' cost leaves compilation out."""
        budget, cold = self.budget, job.link.token not in self._compiled
        # The first compilation starts even without time, so that there is some result to report.
        budget.require(budget.compilation if cold and self._compiled else 0)
        with workers_for(job, self.cluster) as workers:
            # A cluster has two slots for each thread.
            self.threads = max(workers.slots() // (2 if self.cluster else 1), 1)
            if cold:
                task = Task(next(iter(job.detectors)), _EASY_SNR_DB, range(1))
                copies = self.threads if self.cluster else 1
                with budget.compiling():
                    for running in [workers.submit(task) for _ in range(copies)]:
                        while wait([running], timeout=0.2).not_done:
                            self.report(f"compiling {label}")
                        running.result()
                self._compiled.add(job.link.token)
            yield workers


@dataclass(frozen=True, kw_only=True)
class Prepared(Experiment):
    """An experiment whose link and limit, which take seconds, have been worked out."""

    known_link: Link
    known_limit: Limits | None

    @cached_property
    def link(self) -> Link:
        return self.known_link

    @cached_property
    def limit(self) -> Limits | None:
        return self.known_limit


class StoredCurve:
    """One receiver's points on one seed, in a folder that `chemp plot` reads."""

    def __init__(self, simulator: Simulator, experiment: Prepared, name: str, label: str) -> None:
        self._simulator, self._experiment, self._label = simulator, experiment, label
        self._point = cache(partial(point_of, experiment))
        self._checkpoint = Checkpoints(self._save)
        self._folder, self._tallies = first_usable(simulator.folder / name, self._stored_tallies)

    @property
    def points(self) -> list[Point]:
        """The points, in order of SNR."""
        return [self._point(*entry) for entry in sorted(self._tallies.items())]

    def measure(self, snr_db: float, units: int, target_fer: float | None = None) -> Point:
        """Grow a point to so many units. With a target, one that is far from it ends sooner."""
        simulator, experiment, link = self._simulator, self._experiment, self._experiment.link
        key = next(iter(experiment.detectors)), rounded_snr(snr_db)
        # A chunk is computed, and timed, whole.
        units += -units % link.chunk_units
        rule = StopRule(MAX_BITS, min(units * link.unit_bits, MAX_BITS), 1, True, None, target_fer)
        if not rule.reason(self._tallies.get(key, Tally()), link):
            job = Job(link, experiment.detectors, experiment.seed)
            try:
                with simulator.workers(job, self._label) as workers:
                    parts = link, rule, workers, self._tallies, self._grew
                    Runner(*parts, budget=simulator.budget).run([key])
            finally:
                self._save()
        return self._point(key, self._tallies[key])

    def _stored_tallies(self, folder: Path) -> dict[PointKey, Tally]:
        if not any(folder.glob("*")):
            return {}
        # One note says that the advice carries on; each of its runs need not.
        with store.open_store(folder) as earlier, muted(store.__name__, logging.INFO):
            if earlier is None:
                return {}
            store.resumed(folder, self._experiment, earlier)
            store.announce(folder, earlier)
            return dict(earlier.tallies)

    def _grew(self, key: PointKey) -> None:
        self._checkpoint()
        if tally := self._tallies.get(key):
            frames = tally.units * self._experiment.link.unit_frames
            errors = f"{tally.frame.total} of {frames} frames in error"
            self._simulator.report(f"{self._label} at {key[1]:g} dB: {errors}")

    def _save(self) -> None:
        if self._tallies:
            results = results_of(self._experiment, self._tallies, self._tallies, ())
            store.save(output_folder(self._folder, "advise"), results, None)


def has_searches(folder: Path, name: str) -> bool:
    """Whether a coarse or a final search is stored for a candidate whose name fits this pattern."""
    return any(any(folder.glob(f"{name}/{stage}*/results.json")) for stage in (COARSE, FINAL))


def first_usable(folder: Path, opened: Callable[[Path], _Run]) -> tuple[Path, _Run]:
    """A stored run that cannot be carried on is left as it is, and measured again beside it."""
    place, attempts = folder, count(2)
    while True:
        try:
            return place, opened(place)
        except (DamagedRunError, OtherRunError) as error:
            cause = "is damaged" if isinstance(error, DamagedRunError) else "is out of date"
            _log.info(f"the run in {place} {cause}, so it is measured again beside it")
            place = folder.with_name(f"{folder.name}-{next(attempts)}")


@contextmanager
def muted(module: str, level: int) -> Iterator[None]:
    """Suppress that module's log messages up to this level."""
    log = logging.getLogger(module)
    log.setLevel(level + 1)
    try:
        yield
    finally:
        log.setLevel(logging.NOTSET)
