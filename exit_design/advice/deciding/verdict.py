"""What the intervals support. Where they cannot tell two choices apart, the simpler is advised."""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any, Protocol, TypeVar

_Key = TypeVar("_Key")


class Finding(Protocol):
    """What is known of a choice: the SNR that it needs, or the MCS or Mbit/s that it carries."""

    @property
    def reached(self) -> bool:
        """Whether it has met the target."""

    def beats(self, other: Any, /) -> bool:
        """Whether the intervals show it to be better. The relation has no cycles."""


def recommend(
    findings: Mapping[_Key, Finding],
    preferences: Iterable[Callable[[_Key], bool]] = (),
    complexity: Callable[[_Key], Any] = attrgetter("complexity"),
) -> _Key | None:
    """The simplest choice that no other beats; None if none has met the target.

    Each preference in turn narrows the unbeaten choices, unless none of them satisfies it.
    """
    able = {choice: found for choice, found in findings.items() if found.reached}
    unbeaten = [c for c, found in able.items() if not any(o.beats(found) for o in able.values())]
    for preferred in preferences:
        unbeaten = list(filter(preferred, unbeaten)) or unbeaten
    return min(unbeaten, key=complexity, default=None)


def ties(choice: _Key, findings: Mapping[_Key, Finding]) -> list[_Key]:
    """The others that meet the target, and that neither beat this one nor are beaten by it."""
    own = findings[choice]
    able = ((c, found) for c, found in findings.items() if c != choice and found.reached)
    return [other for other, found in able if not (own.beats(found) or found.beats(own))]
