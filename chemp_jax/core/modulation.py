"""Gray-labelled square QAM, as two PAM axes with levels +-1, +-3, ...

Bits and LLRs have shape (bits per symbol, uses, users). Even planes label the in-phase axis and
odd planes the quadrature axis, the sign bit first, as in 3GPP TS 38.211. An LLR is
ln P(bit 0) / P(bit 1), and a sign bit of 0 is a positive level. Quantities per real symbol have
shape (2, uses, users): the in-phase part, then the quadrature part.
"""

import math
import operator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.numerics.xla import computed_once

# The prior of a bit that the receiver knows.
CERTAIN_LLR = 30.0
# A larger prior is certainty in float32, and would swamp the likelihood that is added to it.
_PRIOR_LIMIT = 60.0
_LANES = 16


class Likelihood(NamedTuple):
    """A Gaussian likelihood of each real symbol s: exp(linear * s - precision * s^2 / 2).

    An unbiased estimate r with error variance v has precision 1 / v and linear r / v. This form
    stays finite when nothing is known.
    """

    linear: Array
    precision: Array


class Belief(NamedTuple):
    """The mean and variance of each real symbol."""

    mean: Array
    variance: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class MixedQam:
    """A constellation for each user, as data. All have the labels and the energy of the largest.

    A smaller one ignores the last bits of a label, so its levels repeat and those bits' LLRs are 0.

    Attributes:
        levels: (L, users), in the order of `pam_table`.
        largest: the size that the labels are for. `int` gives it too.
    """

    levels: Array
    largest: int = field(metadata={"static": True})

    def __int__(self) -> int:
        return self.largest


Constellation = int | MixedQam


def mixed_qam(widths: Array, largest: int) -> MixedQam:
    """The users' constellations, from each one's bits per symbol."""
    sizes = [4**half for half in range(1, bits_per_symbol(largest) // 2 + 1)]
    table = [
        np.repeat(pam_table(size)[0], int(np.sqrt(largest // size)))
        * np.sqrt(symbol_energy(largest) / symbol_energy(size))
        for size in sizes
    ]
    return MixedQam(jnp.asarray(np.stack(table, axis=1), "f4")[:, widths // 2 - 1], largest)


def bits_per_symbol(qam: Constellation) -> int:
    """log2 of the constellation's size."""
    return int(qam).bit_length() - 1


def symbol_energy(qam: Constellation) -> float:
    """Es, the mean energy of a complex symbol."""
    return 2 * (int(qam) - 1) / 3


def pam_table(qam: Constellation) -> tuple[np.ndarray, np.ndarray]:
    """One axis: its levels (L,) and their labels (L, bits per axis)."""
    width = bits_per_symbol(qam) // 2
    labels = (np.arange(2**width)[:, None] >> np.arange(width)[None, ::-1]) & 1
    return _gray_levels(1.0 - 2.0 * labels.T).astype(np.float32), labels


def _gray_levels(signs: Any) -> Any:
    """Levels from the bits' signs (bits per axis, ...), in NumPy or JAX."""
    level = signs[-1]
    for depth in range(1, len(signs)):
        level = signs[-1 - depth] * (2**depth - level)
    return level


def to_axes(values: Array) -> Array:
    """Complex (...) to real (2, ...)."""
    # A stack would keep the work that it is fused with from vectorising.
    is_real = np.array([True, False]).reshape(2, *[1] * values.ndim)
    return jnp.where(is_real, values.real[None], values.imag[None])


def modulate(bits: Array, qam: Constellation | None = None) -> Array:
    """Bits (bits per symbol, ...) to complex symbols (...). Mixed QAM has the users last."""
    if isinstance(qam, MixedQam):
        planes = bits.astype(jnp.int32).reshape(-1, 2, *bits.shape[1:])
        label = reduce(lambda high, low: 2 * high + low, list(planes))
        user = np.broadcast_to(np.arange(bits.shape[-1]), label.shape)
        return jax.lax.complex(*qam.levels[label, user])
    signs = 1.0 - 2.0 * bits.astype(jnp.float32)
    levels = _gray_levels(signs.reshape(-1, 2, *bits.shape[1:]))
    return jax.lax.complex(levels[0], levels[1])


def _axis_priors(prior: Array) -> Array:
    return jnp.clip(prior, -_PRIOR_LIMIT, _PRIOR_LIMIT).reshape(-1, 2, *prior.shape[1:])


def level_scores(likelihood: Likelihood, prior: Array | None, qam: Constellation) -> Array:
    """The log posterior of every level, up to a constant: shape (L, 2, uses, users)."""
    levels, labels = pam_table(qam)
    grid = jnp.expand_dims(levels, range(1, likelihood.linear.ndim + 1))
    by_level = grid.shape
    if isinstance(qam, MixedQam):
        grid = qam.levels.reshape(*by_level[:-1], -1)
    scores = grid * (likelihood.linear[None] - 0.5 * grid * likelihood.precision[None])
    if prior is not None:
        for plane, ones in zip(_axis_priors(prior), labels.T, strict=True):
            scores += (0.5 - ones).astype(np.float32).reshape(by_level) * plane[None]
    return scores


def symbol_belief(likelihood: Likelihood, prior: Array | None, qam: Constellation) -> Belief:
    """The posterior mean and variance of each real symbol, given a likelihood and prior LLRs."""
    if qam == 4:
        mean = jnp.tanh(likelihood.linear if prior is None else likelihood.linear + 0.5 * prior)
        return Belief(mean, 1 - mean**2)
    shape = likelihood.linear.shape
    likelihood, prior, qam = _in_long_rows(likelihood, prior, qam)
    # Sums over the few levels are written out: XLA fuses those, and not reductions.
    levels = pam_table(qam)[0].tolist()
    if isinstance(qam, MixedQam):
        levels = list(jnp.expand_dims(qam.levels, range(1, likelihood.linear.ndim)))
    scores = list(level_scores(likelihood, prior, qam))
    top = _largest(scores)
    weights = [jnp.exp(score - top) for score in scores]
    total = reduce(operator.add, weights)
    mean = sum(w * level for w, level in zip(weights, levels, strict=True)) / total
    spread = sum(w * (level - mean) ** 2 for w, level in zip(weights, levels, strict=True))
    return Belief(*(_in_shape(moment, shape) for moment in (mean, spread / total)))


def _in_long_rows(
    likelihood: Likelihood, prior: Array | None, qam: Constellation
) -> tuple[Likelihood, Array | None, Constellation]:
    """The uses and users on one axis, where a row of users would not fill the CPU's vectors."""
    linear, precision = likelihood
    shapes = {precision.shape[1:], linear.shape[1:], (linear if prior is None else prior).shape[1:]}
    if linear.shape[-1] % _LANES == 0 or len(shapes) > 1:
        return likelihood, prior, qam
    rows = jax.tree.map(lambda part: part.reshape(len(part), 1, -1), (likelihood, prior))
    if isinstance(qam, MixedQam):
        levels = jnp.tile(qam.levels, (1, linear[0].size // linear.shape[-1]))
        qam = MixedQam(computed_once(levels), qam.largest)
    likelihood, prior = computed_once(rows)
    return likelihood, prior, qam


def _in_shape(values: Array, shape: tuple[int, ...]) -> Array:
    """Undo `_in_long_rows`, once the work is done."""
    if values.shape[1:] == shape[1:] or values[0].size != math.prod(shape[1:]):
        return values
    return computed_once(values).reshape(-1, *shape[1:])


def prior_belief(prior: Array | None, qam: Constellation, shape: tuple[int, ...]) -> Belief:
    """The belief about (uses, users) symbols before anything is observed."""
    return symbol_belief(no_likelihood(shape), prior, qam)


def no_likelihood(shape: tuple[int, ...]) -> Likelihood:
    """The likelihood that says nothing about (uses, users) symbols."""
    return Likelihood(jnp.zeros((2, *shape)), jnp.zeros((2, *shape)))


def bit_llrs(likelihood: Likelihood, prior: Array | None, qam: Constellation) -> Array:
    """Extrinsic bit LLRs: each uses the priors of its symbol's other bits, and not its own."""
    if qam == 4:
        return 2 * likelihood.linear
    shape = likelihood.linear.shape
    likelihood, prior, qam = _in_long_rows(likelihood, prior, qam)
    return _in_shape(marginal_llrs(level_scores(likelihood, prior, qam), prior, qam), shape)


def marginal_llrs(scores: Array, prior: Array | None, qam: Constellation) -> Array:
    """Extrinsic bit LLRs from log posteriors (L, 2, uses, users) that include `prior`."""
    by_bit = [
        _log_ratio(*([scores[level] for level in np.flatnonzero(ones == bit)] for bit in (0, 1)))
        for ones in pam_table(qam)[1].T
    ]
    # Work that is fused into a stack is not vectorised.
    planes = jnp.stack(computed_once(by_bit))
    if prior is not None:
        planes -= _axis_priors(prior)
    return planes.reshape(-1, *scores.shape[2:])


def _largest(terms: list[Array]) -> Array:
    top = terms[0]
    for term in terms[1:]:
        top = jnp.maximum(top, term)
    return jax.lax.stop_gradient(top)


def _log_ratio(zeros: list[Array], ones: list[Array]) -> Array:
    """ln (sum exp zeros / sum exp ones), with one logarithm."""

    def scaled_sum(terms: list[Array]) -> tuple[Array, Any]:
        top = _largest(terms)
        return top, sum(jnp.exp(term - top) for term in terms)

    (first_top, first), (second_top, second) = scaled_sum(zeros), scaled_sum(ones)
    return first_top - second_top + jnp.log(first / second)
