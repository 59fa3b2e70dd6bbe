"""Throughput with every core busy, as the runner keeps them."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

import numpy as np

from chemp_jax.core.detectors.base import Detector
from chemp_jax.runtime import core_count
from chemp_jax.simulation.link import Link

# Call number to the work done, the bit errors and the bits.
Work = Callable[[int], tuple[float, int, int]]


class Speed(NamedTuple):
    """Work per second, the error rate of that work, and the first call's extra seconds."""

    rate: float
    ber: float
    compile_seconds: float


def throughput(work: Work, seconds: float, threads: int | None = None) -> Speed:
    """Call `work` from a thread per core for about this long."""
    calls, marks = count(), [time.perf_counter()]
    for _ in range(2):
        work(next(calls))
        marks.append(time.perf_counter())

    def keep_busy(_: int) -> np.ndarray:
        totals = np.zeros(3)
        while not totals[0] or time.perf_counter() - marks[2] < seconds:
            totals += work(next(calls))
        return totals

    threads = threads or core_count()
    with ThreadPoolExecutor(threads) as pool:
        done, errors, bits = sum(pool.map(keep_busy, range(threads)), np.zeros(3))
    first, second = np.diff(marks)
    return Speed(done / (time.perf_counter() - marks[2]), errors / bits, max(first - second, 0))


def chunks(link: Link, detector: Detector, snr_db: float, per_unit: float = 1) -> Work:
    """The simulator's own chunks: drawing, receiving and counting."""

    def work(index: int) -> tuple[float, int, int]:
        errors = link.run_chunk(detector, 0, snr_db, index).bit_errors
        return per_unit * len(errors), int(errors.sum()), link.unit_bits * len(errors)

    return work
