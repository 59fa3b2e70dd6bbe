"""Steering XLA's fusion of elementwise work."""

import jax

# The identity, which tells XLA to store a value rather than work it out again for each use.
computed_once = jax.lax.optimization_barrier
