"""The callback through which long computations report their progress."""

from collections.abc import Callable

Report = Callable[[str, float], None]
"""Called with what is running, and the fraction of it that is done."""


def silent(what: str, done: float) -> None:
    """A Report that shows nothing."""
