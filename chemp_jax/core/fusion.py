"""Steering XLA: its fusion of elementwise work, and its precision."""

from contextlib import AbstractContextManager
from typing import Any

import jax

# The identity, which tells XLA to store a value rather than work it out again for each use.
computed_once = jax.lax.optimization_barrier


def full_precision() -> AbstractContextManager[Any]:
    """Outside this context a GPU multiplies matrices with ten bits of mantissa."""
    return jax.default_matmul_precision(None if jax.default_backend() == "cpu" else "highest")
