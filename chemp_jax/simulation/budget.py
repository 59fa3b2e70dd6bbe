"""A time budget. Plans are made from the clock, so a slow or busy machine does less."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic, process_time

# The processor seconds to expect of a compilation, until one has taken longer.
_COMPILE_SECONDS = 5.0
_MOST_SLOWDOWN = 8.0


class OutOfTime(Exception):
    """Ends a step at its deadline. What the step has counted is kept."""


class Budget:
    """Wall time from now on; by default, without a limit.

    Attributes:
        reserve: processor seconds that are kept back for writing the results.
        slowdown: wall seconds per processor second of one thread.
    """

    def __init__(self, seconds: float = math.inf, reserve: float = 0.0) -> None:
        self.seconds, self.reserve, self.slowdown = seconds, reserve, 1.0
        self._began, self._began_cpu = monotonic(), process_time()
        self._slowest_compilation = 0.0
        self._step_ends = math.inf

    @property
    def elapsed(self) -> float:
        """Seconds so far."""
        return monotonic() - self._began

    @property
    def compilation(self) -> float:
        """The seconds to allow for the next compilation, which cannot be interrupted."""
        return max(self._slowest_compilation, _COMPILE_SECONDS * self.slowdown)

    def calibrate(self) -> None:
        """Judge how busy the machine is from the work so far, which must have been one thread's."""
        used = max(process_time() - self._began_cpu, 0.1)
        self.slowdown = min(max(self.elapsed / used, 1.0), _MOST_SLOWDOWN)

    def left(self, share: float = 1.0) -> float:
        """The seconds until this share of the time is spent, or the present step must end."""
        working = self.seconds - min(self.reserve * self.slowdown, self.seconds / 4)
        return min(share * working, self._step_ends) - self.elapsed

    def require(self, seconds: float = 0.0) -> None:
        """Raise OutOfTime unless more than so many seconds are left."""
        if self.left() <= seconds:
            raise OutOfTime

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Time work that includes a compilation, to know what to allow for the next."""
        began = self.elapsed
        try:
            yield
        finally:
            self._slowest_compilation = max(self._slowest_compilation, self.elapsed - began)

    @contextmanager
    def step(self, seconds: float = math.inf) -> Iterator[None]:
        """A context in which `require` raises OutOfTime after so long, or when the time is up."""
        outer = self._step_ends
        self._step_ends = min(outer, self.elapsed + seconds)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self._step_ends = outer
