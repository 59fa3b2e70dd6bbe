"""Check-node rules. Axis 0 runs over a check's edges; each output leaves out its own input.

Folds over the edges are written out, because XLA fuses those and not reductions.
"""

import operator
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.fusion import computed_once

CHECK_RULES = ("spa", "minsum")

# float32 cannot tell tanh(L / 2) from 1 beyond this likelihood ratio (L = 16.6).
RATIO_LIMIT = 2.0**24
_MIN_SUM_LIMIT = 64.0
_UNROLLED_DEGREE = 48
_SIGN_BIT = -(2**31)


def fold(combine: Callable[[Array, Array], Array], edges: Array) -> Array:
    """Combine along axis 0, by halves while that axis is too long to write out."""
    while len(edges) > _UNROLLED_DEGREE:
        half = len(edges) // 2
        edges = jnp.concatenate([combine(edges[:half], edges[half : 2 * half]), edges[2 * half :]])
    return reduce(combine, list(edges))


def sum_product_ratios(soft_bits: Array) -> Array:
    """Likelihood ratios (1 + q) / (1 - q), where q is the product of the other tanh(L / 2)."""
    # An erased input must not be divided by; what its stand-in passes on rounds to nothing.
    soft_bits = jnp.where(soft_bits == 0, 1e-12, soft_bits)
    product = computed_once(fold(operator.mul, soft_bits))[None]
    ratio = jnp.abs((soft_bits + product) / (soft_bits - product))
    ratio = jnp.where(ratio < RATIO_LIMIT, ratio, RATIO_LIMIT)
    return jnp.where(ratio > 1 / RATIO_LIMIT, ratio, 1 / RATIO_LIMIT)


def sum_product(llr: Array) -> Array:
    """2 atanh of the product of the other tanh(L / 2)."""
    return jnp.log(sum_product_ratios(jnp.tanh(llr / 2)))


def min_sum(llr: Array, scale: float) -> Array:
    """`scale` times the least of the other magnitudes, with the product of their signs."""
    # Magnitudes order as their bit patterns do, and integer minima need no care for NaN.
    pattern = jax.lax.bitcast_convert_type(llr.astype(jnp.float32), jnp.int32)
    magnitude = pattern & ~_SIGN_BIT
    ceiling = jax.lax.bitcast_convert_type(jnp.float32(_MIN_SUM_LIMIT), jnp.int32)
    least = second = jnp.full_like(magnitude[0], ceiling)
    if len(llr) > _UNROLLED_DEGREE:
        least, second = jnp.minimum(jnp.sort(magnitude, axis=0)[:2], ceiling)
    else:
        for edge in magnitude:
            second = jnp.minimum(second, jnp.maximum(least, edge))
            least = jnp.minimum(least, edge)
    parity = fold(operator.xor, pattern) & _SIGN_BIT
    signed_least, second = computed_once((least | parity, second))
    least = signed_least[None] & ~_SIGN_BIT
    others = jnp.where(magnitude == least, second[None], least)
    sign = (pattern ^ signed_least[None]) & _SIGN_BIT
    return scale * jax.lax.bitcast_convert_type(others | sign, jnp.float32)
