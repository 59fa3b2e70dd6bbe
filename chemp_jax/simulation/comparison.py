"""Paired comparison: candidates meet the same channels and noise, and differ frame by frame.

What the realisations have in common cancels in the differences, so this needs far fewer frames
than comparing two error rates.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from typing import NamedTuple

import numpy as np

from chemp_jax.simulation.intervals import mean_margin
from chemp_jax.simulation.link import Link
from chemp_jax.simulation.runner import require_finite
from chemp_jax.simulation.workers import Task, Workers

# This screens candidates for a later measurement; it is too lax to support a claim.
_BEHIND_SIGMAS = 1.5
_WAKE_SECONDS = 0.2


class Score(NamedTuple):
    """The frame errors of each independent unit, and the frames in a unit."""

    errors: tuple[int, ...] = ()
    unit_frames: int = 0

    @property
    def frame_errors(self) -> int:
        """Over all units."""
        return sum(self.errors)

    @property
    def frames(self) -> int:
        """Over all units."""
        return len(self.errors) * self.unit_frames

    @property
    def fer(self) -> float:
        """The frame error rate."""
        return self.frame_errors / self.frames

    def is_behind(self, best: "Score") -> bool:
        """Whether it was never run, or has more errors than chance explains on the same units."""
        if not self.errors:
            return True
        shared = min(len(self.errors), len(best.errors))
        excess = np.subtract(self.errors[:shared], best.errors[:shared])
        return bool(excess.sum() > _BEHIND_SIGMAS * np.linalg.norm(excess))


def paired_interval(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    """Student's 95% interval of the mean of first - second, over the units that both have."""
    shared = min(len(first), len(second))
    excess = np.subtract(first[:shared], second[:shared])
    mean, margin = float(excess.mean()), mean_margin(excess)
    return mean - margin, mean + margin


def ranked(
    count: int,
    simulate: Callable[[int, int], Score],
    rounds: int,
    has_time: Callable[[int], bool] = lambda _: True,
) -> list[tuple[int, Score]]:
    """Each candidate's index and score, the winner first. Ties go to the earlier candidate.

    `simulate(index, round)` gives a candidate's score on that round's units. Those that are behind
    drop out after each round. `has_time(n)` says whether n more such simulations fit.
    """
    scores = dict.fromkeys(range(count), Score())
    running, out = list(scores), list[int]()
    for turn in range(rounds):
        if len(running) < 2 or (turn and not has_time(len(running))):
            break
        for index in running:
            if turn == 0 and not has_time(1):
                break
            more = simulate(index, turn)
            scores[index] = Score((*scores[index].errors, *more.errors), more.unit_frames)
        running.sort(key=lambda one: (not scores[one].frames, scores[one].frame_errors, one))
        behind = [index for index in running if scores[index].is_behind(scores[running[0]])]
        running, out = [index for index in running if index not in behind], behind + out
    return [(index, scores[index]) for index in running + out]


def simulate_units(
    workers: Workers,
    link: Link,
    detector: str,
    snr_db: float,
    units: range,
    waiting: Callable[[], object] = lambda: None,
) -> Score:
    """The score on these units of the workers' job. `waiting` may show progress, or raise."""
    first, skipped = divmod(units.start, link.chunk_units)
    chunks = range(first, math.ceil(units.stop / link.chunk_units))
    tasks = [workers.submit(Task(detector, snr_db, range(one, one + 1))) for one in chunks]
    errors = []
    for task in tasks:
        waiting()
        while wait([task], _WAKE_SECONDS).not_done:
            waiting()
        ((counts, _),) = task.result()
        require_finite(counts, detector, snr_db)
        errors += counts.frame_errors.tolist()
    return Score(tuple(errors[skipped : skipped + len(units)]), link.unit_frames)
