"""One choice being simulated: a coarse search, a final measurement, and paired comparisons."""

import hashlib
import math
from dataclasses import replace

from chemp_jax.core.detectors import make_detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.limits.capacity import Limits
from chemp_jax.core.receiver.suitability import check_detector
from chemp_jax.core.system import System
from chemp_jax.files.output import to_json
from chemp_jax.simulation.comparison import Score, simulate_units
from chemp_jax.simulation.intervals import units_to_resolve
from chemp_jax.simulation.link import make_link
from chemp_jax.simulation.point import Point, overhead
from chemp_jax.simulation.search import comparison_snr, search
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.target import Target
from chemp_jax.simulation.workers import Job
from exit_design.advice.deciding.question import Choice, Question, UnfitError
from exit_design.advice.deciding.required_snr import (
    CLEAR_DB,
    Growth,
    RequiredSnr,
    next_point,
    required_snr,
    waterfall,
)
from exit_design.advice.deciding.simulator import (
    COARSE,
    FINAL,
    PAIRED,
    Prepared,
    Simulator,
    StoredCurve,
)

# The lowest error rates that a few frames can resolve.
_COARSE_FER, _COMPARISON_FER = 0.1, 0.2
# The size of a coarse point, and the frame errors that a final one holds at the target.
_COARSE_FRAMES, _LEAST_COARSE_UNITS, _FINAL_ERRORS = 96, 4, 30
# A search takes about this many points' worth of units.
_POINTS_IN_A_SEARCH = 3.5
# A file of up to this many drops is worth a whole pass at every final point.
_SHORT_FILE = 128


class Candidate:
    """A choice's link and its stored points. `name` tells its folder from the others'.

    Attributes:
        coarse_units, final_units: in a point of each stage, at least.
        efficiency: in bit/s/Hz over all users, net of pilots.
    """

    def __init__(
        self,
        simulator: Simulator,
        question: Question,
        choice: Choice,
        system: System,
        code: Code,
        limit: Limits | None,
        name: str,
    ) -> None:
        self.choice, self.code = choice, code
        self._simulator, self._question, self._name = simulator, question, name
        detector, receiver = make_detector(choice.detector), question.receiver(choice)
        try:
            check_detector(detector, system, soft=True)
            self.link = link = make_link(system, code, receiver, [detector])
        except InputError as error:
            raise UnfitError(str(error)) from error
        self.efficiency = overhead(link, code.rate).spectral_efficiency
        fer = question.target.rate
        self._experiment = Prepared(
            system,
            {choice.detector: detector},
            stop_rule(True, target_fer=fer),
            (0.0,),
            code,
            receiver,
            channel_name=question.name,
            known_link=link,
            known_limit=limit,
        )
        self.coarse, self.final = map(self._curve, (COARSE, FINAL))
        self._coarse_target = Target("fer", max(fer, _COARSE_FER))
        self.coarse_units = max(math.ceil(_COARSE_FRAMES / link.unit_frames), _LEAST_COARSE_UNITS)
        self.final_units = max(
            # A third more units than an error-free point needs, so that one with a few errors also
            # has an upper bound under the target.
            units_to_resolve(fer) * 4 // 3,
            math.ceil(_FINAL_ERRORS / fer / link.unit_frames),
            link.cycle_units if link.cycle_units <= _SHORT_FILE else 0,
        )

    @property
    def found(self) -> RequiredSnr:
        """The required SNR: from the final measurement if it has one, or else the coarse search."""
        target, ceiling_db = self._question.target, self._question.ceiling_db
        final = required_snr(self.final.points, target, self.final_units, ceiling_db)
        if final.snr_db is not None or final.floor_fer is not None:
            return final
        # The coarse search sees too few drops to conclude that there is an error floor.
        rough = required_snr(self.coarse.points, target, self.coarse_units, math.inf)
        if rough.snr_db is None and final.points:
            return final._replace(final=False)
        if rough.snr_db is not None and rough.high_db is None and final.high_db is not None:
            rough = rough._replace(high_db=max(final.high_db, rough.snr_db))
        return rough._replace(final=False)

    def search_seconds(self, unit_seconds: float | None = None) -> float:
        """The core seconds that a final measurement takes at this cost, or at its own."""
        return _POINTS_IN_A_SEARCH * self.final_units * (unit_seconds or self.found.seconds or 0.0)

    def search_coarsely(self, start_db: float) -> None:
        """Find the waterfall, with a few units in each point."""

        def measure(snr_db: float) -> Point:
            return self.coarse.measure(snr_db, self.coarse_units)

        if not self.final.points:
            step, ceiling_db = 2.0 if self.link.system.grid else 1.0, self._question.ceiling_db
            search(measure, self._coarse_target, round(start_db), step, False, ceiling_db)

    def bound_quickly(self) -> None:
        """An upper bound on a coarse figure, from frames that decode in a few iterations."""
        if (found := self.found).snr_db is not None and found.high_db is None:
            self._final_point(round(found.snr_db + CLEAR_DB))

    def search_finally(self) -> None:
        """Measure the target's SNR and its interval, on other realisations than the coarse ones."""
        found, question = self.found, self._question
        if found.final and (found.floor_fer is not None or math.isfinite(found.width_db)):
            return
        if points := self.coarse.points or self.final.points:
            start_db, step_db = waterfall(points, self._coarse_target)
            search(self._final_point, question.target, start_db, step_db, True, question.ceiling_db)

    def next_growth(self) -> Growth | None:
        """What would narrow the final interval, if anything."""
        if not (found := self.found).final or found.snr_db is None:
            return None
        return next_point(found, self._question.target, self.final_units)

    def grow(self, growth: Growth, most_units: float) -> bool:
        """Take that step, or about so many units of it; False if the point takes no more."""
        (snr_db, units, _), least = growth, self.final_units
        done = {point.snr_db: point.units for point in self.final.points}.get(snr_db, 0)
        units = max(min(units, done + int(most_units)) // least, done // least + 1) * least
        return self.final.measure(snr_db, units).units > done

    def comparison_db(self) -> float:
        """The SNR at which others are compared with this one. It is stored for a resumed advice."""

        def choose() -> float:
            start_db, step_db = waterfall(self.found.points, self._coarse_target)
            if self.found.snr_db is None:
                return start_db
            fer = max(self._question.target.rate, _COMPARISON_FER)
            units = range(self.coarse_units)
            return comparison_snr(lambda db: self.score(db, units)[0], fer, start_db, step_db)

        return float(self._simulator.comparisons.step(f"{self._step_name}: SNR", choose))

    def score(self, snr_db: float, units: range) -> tuple[Score, float]:
        """The errors on these units of the common realisations, and the seconds that one takes."""
        simulator, experiment = self._simulator, self._experiment

        def simulate() -> tuple[Score, float]:
            job = Job(self.link, experiment.detectors, simulator.seed_of(PAIRED))
            with simulator.workers(job, str(self.choice)) as workers:
                began, doing = simulator.budget.elapsed, f"comparing {self.choice} at {snr_db:g} dB"
                parts = self.link, self.choice.detector, snr_db, units
                score = simulate_units(workers, *parts, lambda: simulator.report(doing))
                return score, (simulator.budget.elapsed - began) * simulator.threads / len(units)

        name = f"{self._step_name}: units {units.start} to {units.stop} at {snr_db:g} dB"
        (errors, unit_frames), seconds = simulator.comparisons.step(name, simulate)
        return Score(tuple(errors), unit_frames), seconds

    @property
    def _step_name(self) -> str:
        digest = hashlib.sha256(to_json(self._experiment.identity()).encode()).hexdigest()
        return f"{self._name} {digest[:8]}"

    def _curve(self, stage: str) -> StoredCurve:
        experiment = replace(self._experiment, seed=self._simulator.seed_of(stage))
        return StoredCurve(self._simulator, experiment, f"{self._name}/{stage}", str(self.choice))

    def _final_point(self, snr_db: float) -> Point:
        return self.final.measure(snr_db, self.final_units, self._question.target.rate)
