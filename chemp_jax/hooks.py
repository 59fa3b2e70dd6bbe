"""What the lower layers need from the packages above them. `chemp_jax/__init__.py` supplies it.

`load_code("matched")` designs a code, and a bad flag is looked up among all commands. With these
two hooks neither the catalog nor the flag parser imports what is built on it.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol


class Designer(Protocol):
    """The two designs of `matched`, for a system, a rate and a detector's name."""

    matched_profile: Callable[..., Any]
    matched_code: Callable[..., Any]


designer: Callable[[], Designer]
flags_by_command: Callable[[], Mapping[str, Collection[str]]]
