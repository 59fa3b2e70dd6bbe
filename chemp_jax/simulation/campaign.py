"""An experiment from start to end: resume, simulate, checkpoint, report."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path

from chemp_jax.core.detectors import make_detector
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.simulation.experiment import Experiment, rounded_snr
from chemp_jax.simulation.point import Point, PointKey
from chemp_jax.simulation.report import floor_warning, joined, point_of, results_of, with_earlier
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.run_folder import Checkpoints
from chemp_jax.simulation.runner import Runner
from chemp_jax.simulation.search import search
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.store import announce, open_store, resumed, save, set_aside
from chemp_jax.simulation.tally import Tally
from chemp_jax.simulation.workers import AnyJob, Job, Workers, compiling_ahead, local_workers

_log = logging.getLogger(__name__)


class Campaign:
    """The progress of one experiment, or of several receivers' on one link under one rule.

    After `run`, even an interrupted one, the results are there.
    """

    def __init__(self, experiment: Experiment, *others: Experiment) -> None:
        self._experiments = [experiment, *others]
        self._check_cycle()
        self._earlier: Results | None = None
        self._tallies: dict[PointKey, Tally] = {}
        self._asked: list[PointKey] = []
        self._searched: list[str] = []

    @property
    def _experiment(self) -> Experiment:
        """The first experiment, for the settings that all of them share."""
        return self._experiments[0]

    def run(
        self,
        folder: Path | None = None,
        cluster: str | None = None,
        show_progress: Callable[[str, float], None] = lambda *_: None,
        on_saved: Callable[[Results], None] = lambda _: None,
    ) -> Results:
        """Compute what `folder` lacks. Even if interrupted, `on_saved` gets all its results."""
        checkpoint = Checkpoints(lambda: folder and self._save(folder))

        def grew(key: PointKey) -> None:
            if key in self._tallies:
                show_progress(*self._progress(key))
                checkpoint()

        with ExitStack() as stack:
            if folder is not None:
                store = open_store(folder, self._experiment.pusch is not None)
                self._resume(folder, stack.enter_context(store))
            jobs = [_job(experiment) for experiment in self._experiments]
            if self._experiment.rule.target is None:
                self._asked = [key for one in self._experiments for key in _grid(one)]
            if cluster is None:
                begun = {name for name, _ in self._tallies}
                stack.enter_context(compiling_ahead(jobs, begun))
            try:
                for experiment, job in zip(self._experiments, jobs, strict=True):
                    with workers_for(job, cluster) as workers:
                        runner = Runner(job.link, experiment.rule, workers, self._tallies, grew)
                        self._simulate(experiment, runner)
            finally:
                if folder is not None and self._asked and self._tallies:
                    on_saved(self._save(folder))
        results = self.results()
        for one in self._experiments:
            points = (point for point in results.points if point.receiver == one.preset)
            if warning := floor_warning(one, points):
                _log.warning(f"{one.preset}: {warning}" if one.preset else warning)
        return results

    def results(self) -> Results:
        """The points that the experiments asked for, as far as they have got."""
        progress = self._tallies, self._asked, self._searched
        each = [results_of(experiment, *progress) for experiment in self._experiments]
        return joined(self._experiment, each[0], each)

    def _resume(self, folder: Path, earlier: Results | None) -> None:
        if earlier is not None and not set_aside(folder, self._experiment, earlier):
            self._experiments = [resumed(folder, one, earlier) for one in self._experiments]
            self._earlier, self._tallies = earlier, dict(earlier.tallies)
            announce(folder, earlier)

    def _check_cycle(self) -> None:
        link, rule = self._experiment.link, self._experiment.rule
        if link.cycle_units and not rule.pass_units(link):
            needed = link.cycle_units * link.unit_bits
            remedy = f"; --max_bits {needed} allows a whole pass" * (needed > rule.max_bits)
            _log.warning(
                f"a point may end before it has used all {link.cycle_units} of the file's drops, "
                f"and then describes only those that it used{remedy}"
            )

    def _simulate(self, experiment: Experiment, runner: Runner) -> None:
        target = experiment.rule.target
        if target is None:
            runner.run(_grid(experiment))
            return

        def measure(name: str, snr_db: float) -> Point:
            self._asked.append(key := (name, rounded_snr(snr_db)))
            runner.run([key])
            return point_of(experiment, key, self._tallies[key])

        step, bound = experiment.search_step_db, experiment.rule.resolves(experiment.link)
        for name in experiment.series:
            search(partial(measure, name), target, experiment.snr_db[0], step, bound)
            self._searched.append(name)

    def _progress(self, key: PointKey) -> tuple[str, float]:
        rule, tally = self._experiment.rule, self._tallies[key]
        link = self._experiment.link
        bits = tally.units * link.unit_bits
        share = min(1, max(rule.progress(tally, link), tally.units / rule.max_units(link)))
        if rule.target is None:
            share = (self._asked.index(key) + share) / len(self._asked)
        seen = f"{tally.bit.total} errors in {bits:.2e} bits"
        if rule.target_fer:
            seen = f"{tally.frame.total} of {tally.units * link.unit_frames} frames failed"
        return f"{key[0]} at {key[1]:g} dB: {seen}", share

    def _save(self, folder: Path) -> Results:
        stored = with_earlier(self._experiment, self.results(), self._earlier)
        save(folder, stored, self._experiment.code)
        return stored


def _job(experiment: Experiment) -> Job:
    detectors = {series: experiment.detectors[name] for series, name in experiment.series.items()}
    return Job(experiment.link, detectors, experiment.seed)


def _grid(experiment: Experiment) -> list[PointKey]:
    return [(name, snr_db) for name in experiment.series for snr_db in experiment.snr_db]


def workers_for(job: AnyJob, cluster: str | None) -> AbstractContextManager[Workers]:
    """This machine's cores, or the workers of the Dask scheduler at that address."""
    if cluster is None:
        return local_workers(job)
    try:
        from chemp_jax.simulation.cluster import cluster_workers
    except ImportError as error:
        raise InputError('--cluster needs Dask; install it: pip install ".[cluster]"') from error
    return cluster_workers(job, cluster)


def simulate(
    system: System,
    detector: str | Detector | Mapping[str, Detector],
    snr_db: float | Iterable[float] = (),
    *,
    code: Code | None = None,
    receiver: Receiver | None = None,
    min_errors: int | None = None,
    max_bits: float | None = None,
    min_bursts: int | None = None,
    target_ber: float | None = None,
    seed: int = 0,
    target_fer: float | None = None,
) -> Results:
    """Measure error rates, as `python -m chemp_jax.ber` does, writing nothing.

    `detector` is a name, any function `(observation, prior) -> llr`, or a mapping of labels to
    such functions, which then see the same realisations. The other arguments are those flags.
    """
    if isinstance(detector, str):
        detector = make_detector(detector)
    if not isinstance(detector, Mapping):
        detector = {getattr(detector, "__name__", type(detector).__name__.lower()): detector}
    grid = tuple(map(float, snr_db if isinstance(snr_db, Iterable) else [snr_db]))
    rule = stop_rule(code is not None, min_errors, max_bits, min_bursts, target_ber, target_fer)
    return Campaign(
        Experiment(system, detector, rule, grid, code, receiver or Receiver(), seed)
    ).run()
