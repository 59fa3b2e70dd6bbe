"""Work per channel use, in batches that fit the cache whatever the coherence."""

from collections.abc import Callable
from typing import Any

import jax

_BATCH_ENTRIES = 2**16


def map_uses(function: Callable[[Any], Any], uses: Any, entries: int) -> Any:
    """Map over axis 0 of `uses`, where one call works on arrays of about `entries` numbers."""
    count = len(jax.tree.leaves(uses)[0])
    largest = min(count, max(1, _BATCH_ENTRIES // entries))
    # A batch that divides the count leaves no remainder to compile a second time.
    batch = next(size for size in range(largest, 0, -1) if count % size == 0)
    return jax.lax.map(function, uses, batch_size=batch if batch > 1 else None)
