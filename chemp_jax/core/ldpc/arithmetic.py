"""The check-node rules, and the numbers that they pass: likelihood ratios, LLRs, or fixed point.

Axis 0 runs over a check's edges, and each output leaves out its own input. A "reply" is a
check-to-variable message, and a "total" is a variable's posterior LLR. Folds over the edges are
written out, because XLA fuses those and not reductions. The rules are written for speed, on ratios
and bit patterns, so their derivatives come from plain forms on LLRs.

Channel values and the sums of messages are always LLRs, in units of `step`. Totals and messages
take the form that suits the check rule.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.errors import InputError
from chemp_jax.core.numerics.xla import computed_once

# float32 cannot tell tanh(L / 2) from 1 beyond this likelihood ratio (L = 16.6).
RATIO_LIMIT = 2.0**24
LLR_LIMIT = math.log(RATIO_LIMIT)
MIN_SUM_LIMIT = 64.0
_UNROLLED_DEGREE = 48
_SIGN_BIT = -(2**31)


def fold(combine: Callable[[Array, Array], Array], edges: Array) -> Array:
    """Combine along axis 0, by halves while that axis is too long to write out."""
    while len(edges) > _UNROLLED_DEGREE:
        half = len(edges) // 2
        edges = jnp.concatenate([combine(edges[:half], edges[half : 2 * half]), edges[2 * half :]])
    return reduce(combine, list(edges))


@jax.custom_jvp
def sum_product_ratios(total: Array, own: Array | float) -> Array:
    """Likelihood ratios (1 + q) / (1 - q), where q is the product of the other tanh(L / 2).

    Each input L is the logarithm of total / own.
    """
    # An erased input must not be divided by; what its stand-in passes on rounds to nothing.
    erased = total == own
    soft_bits = jnp.where(erased, 1e-12, total - own) / jnp.where(erased, 1, total + own)
    soft_bits = computed_once(soft_bits)
    product = computed_once(fold(operator.mul, soft_bits))[None]
    ratio = jnp.abs((soft_bits + product) / (soft_bits - product))
    ratio = jnp.where(ratio < RATIO_LIMIT, ratio, RATIO_LIMIT)
    return jnp.where(ratio > 1 / RATIO_LIMIT, ratio, 1 / RATIO_LIMIT)


def two_least(magnitudes: Array, ceiling: Array) -> tuple[Array, Array]:
    """The least and the second least along axis 0, neither above the ceiling."""
    if len(magnitudes) > _UNROLLED_DEGREE:
        least, second = jnp.minimum(jnp.sort(magnitudes, axis=0)[:2], ceiling)
        return least, second
    least = second = jnp.full_like(magnitudes[0], ceiling)
    for edge in magnitudes:
        second = jnp.minimum(second, jnp.maximum(least, edge))
        least = jnp.minimum(least, edge)
    return least, second


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def min_sum(llr: Array, scale: float, offset: float = 0.0) -> Array:
    """max(scale * m - offset, 0) with the others' signs, m being the least of their magnitudes."""
    # Magnitudes order as their bit patterns do, and integer minima need no care for NaN.
    pattern = _as_integer(llr.astype(jnp.float32))
    magnitude = pattern & ~_SIGN_BIT
    least, second = two_least(magnitude, _as_integer(jnp.float32(MIN_SUM_LIMIT)))
    parity = fold(operator.xor, pattern) & _SIGN_BIT
    signed_least, second = computed_once((least | parity, second))
    least = signed_least[None] & ~_SIGN_BIT
    others = jnp.where(magnitude == least, second[None], least)
    size = scale * jax.lax.bitcast_convert_type(others, jnp.float32)
    size = jnp.maximum(_as_integer(size - offset), 0) if offset else _as_integer(size)
    sign = (pattern ^ signed_least[None]) & _SIGN_BIT
    return jax.lax.bitcast_convert_type(size | sign, jnp.float32)


def _as_integer(values: Array) -> Array:
    return jax.lax.bitcast_convert_type(values, jnp.int32)


@sum_product_ratios.defjvp
def _sum_product_jvp(ratios: Any, tangents: Any) -> tuple[Array, Array]:
    def box_plus(first: Array, second: Array) -> Array:
        return jnp.logaddexp(0, first + second) - jnp.logaddexp(first, second)

    def plain(llr: Array) -> Array:
        return jnp.clip(_all_but_each(box_plus, llr), -LLR_LIMIT, LLR_LIMIT)

    (total, own), replies = ratios, sum_product_ratios(*ratios)
    llr, change = jnp.log(total) - jnp.log(own), tangents[0] / total - tangents[1] / own
    return replies, replies * jax.jvp(plain, (llr,), (change,))[1]


@min_sum.defjvp
def _min_sum_jvp(scale: float, offset: float, llrs: Any, tangents: Any) -> tuple[Array, Array]:
    def weaker(first: Array, second: Array) -> Array:
        first_is_weaker = jnp.abs(first) < jnp.abs(second)
        return jnp.where(first_is_weaker, first * jnp.sign(second), second * jnp.sign(first))

    least, change = jax.jvp(partial(_all_but_each, weaker), llrs, tangents)
    passed = scale * jnp.abs(least) >= offset
    return min_sum(llrs[0], scale, offset), jnp.where(passed, scale * change, 0)


def _all_but_each(combine: Callable[[Array, Array], Array], llr: Array) -> Array:
    """For each edge, the edges before it combined with those after it."""

    def extend(total: Array, edge: Array) -> tuple[Array, Array]:
        return combine(total, edge), total

    certain = jnp.full_like(llr[0], MIN_SUM_LIMIT)
    return combine(*(jax.lax.scan(extend, certain, llr, reverse=way)[1] for way in (False, True)))


@jax.custom_jvp
def quotient(first: Array, second: Array) -> Array:
    """Divide two likelihood ratios. JAX's derivative squares the divisor, which may overflow."""
    return first / second


@quotient.defjvp
def _quotient_jvp(ratios: Any, tangents: Any) -> tuple[Array, Array]:
    ratio = quotient(*ratios)
    return ratio, ratio * (tangents[0] / ratios[0] - tangents[1] / ratios[1])


@jax.custom_jvp
def llr_sum(*ratios: Array) -> Array:
    """The sum of the ratios' logarithms, for the price of one."""
    return jnp.log(reduce(operator.mul, ratios))


@llr_sum.defjvp
def _llr_sum_jvp(ratios: Any, tangents: Any) -> tuple[Array, Array]:
    return llr_sum(*ratios), reduce(operator.add, map(operator.truediv, tangents, ratios))


class Arithmetic(ABC):
    """What a schedule needs. The defaults are those of floating-point LLRs."""

    dtype: Any = jnp.float32
    sum_dtype: Any = jnp.float32
    step = 1.0
    silent: float = 0
    certain: float = 1e30
    total_limit: float = math.inf

    @property
    @abstractmethod
    def reply_limit(self) -> float:
        """The size of a saturated reply, in units of `step`."""

    @abstractmethod
    def replies(self, incoming: Array) -> Array:
        """Each edge's message, from those that come in on the check's other edges."""

    def channel(self, llr: Array) -> Array:
        """LLRs as the decoder takes them in."""
        return llr

    def to_total(self, llr: Array) -> Array:
        """A total, from an LLR within `total_limit`."""
        return llr.astype(self.dtype)

    def from_total(self, total: Array) -> Array:
        """The inverse of `to_total`."""
        return total.astype(self.sum_dtype)

    def without(self, total: Array, message: Array) -> Array:
        """The message to a check: the total less that check's own last message."""
        return total - message

    def combined(self, incoming: Array, message: Array) -> Array:
        """The inverse of `without`."""
        return incoming + message

    def accepted(self, incoming: Array, message: Array) -> Array:
        """As much of a message as the total has room for.

        Keeping the whole would take more out of the total later than went in, and a run of such
        losses flips a reliable bit.
        """
        return message


@dataclass(frozen=True)
class SumProduct(Arithmetic):
    """Sum-product on likelihood ratios, which takes exp and log per variable, not per edge."""

    silent = 1.0
    # Two saturated messages on top of this are still within float32's range.
    total_limit = 50.0
    certain = math.exp(total_limit)
    reply_limit = LLR_LIMIT

    def replies(self, incoming: Array) -> Array:
        return sum_product_ratios(incoming, 1.0)

    def to_total(self, llr: Array) -> Array:
        return jnp.exp(llr)

    def from_total(self, total: Array) -> Array:
        return jnp.log(total)

    def without(self, total: Array, message: Array) -> Array:
        return quotient(total, message)

    def combined(self, incoming: Array, message: Array) -> Array:
        return incoming * message

    def accepted(self, incoming: Array, message: Array) -> Array:
        total = incoming * message
        total = jnp.where(total < self.certain, total, self.certain)
        return quotient(jnp.where(total > 1 / self.certain, total, 1 / self.certain), incoming)


@dataclass(frozen=True)
class MinSum(Arithmetic):
    """Magnitudes max(scale * least - offset, 0)."""

    scale: float
    offset: float

    @property
    def reply_limit(self) -> float:
        return self.scale * MIN_SUM_LIMIT - self.offset

    def replies(self, incoming: Array) -> Array:
        return min_sum(incoming, self.scale, self.offset)


class NumberFormat(NamedTuple):
    """A fixed-point decoder's numbers. The limits are in units of `step`, and symmetric.

    `storage_bits` leaves room for a total plus a message, so that no sum overflows and the most
    negative integer, which has no magnitude, never arises.
    """

    step: float
    message_limit: int
    total_limit: int
    storage_bits: int


# 5 and 6 are the width of a message, as in hardware. 8 and 16 are that of a processor's integers.
NUMBER_FORMATS = {
    5: NumberFormat(1 / 2, 15, 63, 8),
    6: NumberFormat(1 / 4, 31, 127, 16),
    8: NumberFormat(1 / 4, 31, 64, 8),
    16: NumberFormat(1 / 128, 8191, 16384, 16),
}


class FixedMinSum(Arithmetic):
    """Min-sum on integers, in one of NUMBER_FORMATS."""

    def __init__(self, bits: int, scale: float, offset: float) -> None:
        self.step, self.message_limit, self.total_limit, storage = NUMBER_FORMATS[bits]
        self.dtype, self.sum_dtype = jnp.dtype(f"int{storage}"), jnp.dtype(f"int{2 * storage}")
        self.certain = self.total_limit
        self.scale, self.offset = round(scale * 256), round(offset / self.step)

    @property
    def reply_limit(self) -> float:
        largest = ((int(self.total_limit) * self.scale + 128) >> 8) - self.offset
        return min(largest, self.message_limit)

    def channel(self, llr: Array) -> Array:
        steps = jnp.clip(
            _not_differentiable(llr) / self.step, -self.message_limit, self.message_limit
        )
        return jnp.round(steps).astype(self.dtype)

    def replies(self, incoming: Array) -> Array:
        largest = jnp.iinfo(self.dtype).max
        least, second = two_least(jnp.abs(incoming), jnp.asarray(self.total_limit, self.dtype))
        parity = fold(operator.xor, incoming) & ~largest
        signed_least, for_least = computed_once((least | parity, self._corrected(second)))
        least = signed_least & largest
        for_others = computed_once(self._corrected(least))
        size = jnp.where(jnp.abs(incoming) == least[None], for_least[None], for_others[None])
        return jnp.where((incoming ^ signed_least[None]) < 0, -size, size)

    def accepted(self, incoming: Array, message: Array) -> Array:
        return jnp.clip(incoming + message, -self.total_limit, self.total_limit) - incoming

    def _corrected(self, size: Array) -> Array:
        scaled = ((size.astype(self.sum_dtype) * self.scale + 128) >> 8).astype(self.dtype)
        return jnp.clip(scaled - self.offset, 0, self.message_limit)


@jax.custom_jvp
def _not_differentiable(llr: Array) -> Array:
    """Rounding has a derivative of zero, which would pass for a result."""
    return llr


@_not_differentiable.defjvp
def _refuse_gradient(*_: Any) -> Any:
    raise InputError("a fixed-point decoder has no gradient; train with decoder_bits=32")
