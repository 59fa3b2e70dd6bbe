"""Steering XLA: its fusion of elementwise work, and its precision."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

# The identity, which tells XLA to store a value rather than work it out again for each use.
computed_once = jax.lax.optimization_barrier


@contextmanager
def full_precision() -> Iterator[None]:
    """A context or decorator. Outside it, a GPU multiplies matrices with ten bits of mantissa."""
    with jax.default_matmul_precision(None if jax.default_backend() == "cpu" else "highest"):
        yield
