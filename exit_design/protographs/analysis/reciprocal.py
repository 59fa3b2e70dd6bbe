"""The reciprocal channel approximation: one number per edge, for many base matrices at once.

A message is known by the SNR s of the BPSK channel that is as informative. SNRs add at a variable
node, and their reciprocals add at a check, where C(s) + C(reciprocal(s)) = 1.
"""

import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.numerics.xla import computed_once, in_float32
from chemp_jax.runtime import chunk_compiler_options
from exit_design.curves.information import mmse, reciprocal_snr
from exit_design.protographs.analysis.min_sum import check_loss
from exit_design.protographs.analysis.transfer import DetectorTransfer

# The information bits' MMSE that counts as decoded: a BER of about 1e-6.
_DECODED = 3e-6
_SNR_RANGE = (1e-7, 36.0)
_FIT_DEGREE = 11


class _Inputs(NamedTuple):
    """Candidates are the last axis. The tables are data, so one compilation serves a search."""

    bases: Any
    on_level: Any
    counted: Any
    quality: Any
    weights: Any
    posterior: Any


def _inputs(
    bases: np.ndarray, levels: np.ndarray, data: int, transfer: DetectorTransfer, snr_db: float
) -> _Inputs:
    parts = (
        bases.transpose(1, 2, 0),
        levels.T[None] == np.arange(transfer.levels)[:, None, None],
        (np.arange(levels.shape[1]) < data) / data,
        transfer.at(snr_db),
        transfer.weights,
        transfer.posterior,
    )
    return _Inputs(*(np.asarray(part, np.float32) for part in parts))


@in_float32()
def iterations_needed(
    bases: np.ndarray,
    levels: np.ndarray,
    information_columns: int,
    transfer: DetectorTransfer,
    snr_db: float,
    most: int,
) -> np.ndarray:
    """How many flooding sum-product iterations each candidate takes, with a fraction for the last.

    `bases` is (candidates, rows, columns), and `levels` (candidates, columns) has -1 for a column
    that is not sent. One that needs over `most` gets that plus the log of how far off it is.
    """
    inputs = _inputs(bases, levels, information_columns, transfer, snr_db)
    return np.asarray(_compiled(_until_decoded)(inputs, most))


@in_float32()
def uncertainty_left(
    bases: np.ndarray,
    levels: np.ndarray,
    information_columns: int,
    transfer: DetectorTransfer,
    snr_db: float,
    decoder: Decoder,
    check_degree: int,
) -> np.ndarray:
    """The information bits' MMSE after this decoder's iterations: (groups of users, candidates).

    As `iterations_needed`, but the rows are in decoding order and have no parallel edges. A row of
    which only a share is sent has that share for its entries. Min-sum's loss is that of a check of
    `check_degree`.
    """
    inputs = _inputs(bases, levels, information_columns, transfer, snr_db)
    loss = (1, 0) if decoder.check_rule == "spa" else check_loss(decoder, check_degree)
    settings = decoder.iterations, decoder.schedule == "layered", np.array(loss, np.float32)
    return np.asarray(_compiled(_row_by_row)(inputs, *settings))


@cache
def _compiled(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(function, compiler_options=chunk_compiler_options())


def _until_decoded(inputs: _Inputs, most: Array) -> Array:
    edges, groups = inputs.bases[None], len(inputs.quality)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, from_checks, prior, channel, before, needed = carry
        channel = _detected(inputs, prior + inputs.posterior * channel)
        to_checks = _fitted(reciprocal_snr, (channel + prior)[:, None] - from_checks)
        total = computed_once(_sum(edges * to_checks, 2))[:, :, None]
        from_checks = _fitted(reciprocal_snr, total - to_checks)
        prior = computed_once(_sum(edges * from_checks, 1))
        excess = jnp.log(_unknown(inputs, channel + prior).max(axis=0) / _DECODED + 1e-30)
        needed += jnp.where(excess > 0, 1, jnp.where(before > 0, before / (before - excess), 0))
        return count + 1, from_checks, prior, channel, excess, needed

    nothing, ones = jnp.zeros((groups, *edges.shape[2:])), jnp.ones(edges.shape[-1])
    start = 0, jnp.zeros((groups, *edges.shape[1:])), nothing, nothing, ones, 0 * ones
    *_, excess, needed = jax.lax.while_loop(
        lambda carry: (carry[0] < most) & (carry[4].max() > 0), iterate, start
    )
    return jnp.asarray(needed + jnp.maximum(excess, 0))


def _row_by_row(inputs: _Inputs, iterations: Array, layered: Array, loss: Array) -> Array:
    def update(start: Array, total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        edges, before = row[0][None], row[1]
        to_check = _fitted(reciprocal_snr, jnp.where(layered, total, start) - before)
        at_check = computed_once(_sum(jnp.ceil(edges) * to_check, 1))[:, None]
        reply = _fitted(reciprocal_snr, at_check - to_check)
        reply = computed_once(edges * loss[0] * reply * reply / (reply + loss[1]))
        return total + (reply - before), reply

    def iterate(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        replies, prior, channel = carry
        channel = _detected(inputs, prior + inputs.posterior * channel)
        start = channel + prior
        total, replies = jax.lax.scan(partial(update, start), start, (inputs.bases, replies))
        return replies, total - channel, channel

    nothing = jnp.zeros((len(inputs.quality), *inputs.bases.shape[1:]))
    replies = jnp.zeros((len(inputs.bases), *nothing.shape))
    _, prior, channel = jax.lax.fori_loop(0, iterations, iterate, (replies, nothing, nothing))
    return _unknown(inputs, channel + prior)


def _detected(inputs: _Inputs, beliefs: Array) -> Array:
    """The detector's next output for each column, (groups, columns, candidates)."""
    on_level, quality = inputs.on_level, inputs.quality
    shares = on_level.sum(axis=0) / on_level.sum(axis=(0, 1))[None]
    by_group = computed_once(_sum(shares[None] * _fitted(mmse, beliefs), 1))
    position = jnp.clip(_sum(inputs.weights[:, None] * by_group, 0), 0, 1) * (quality.shape[-1] - 1)
    column = jnp.minimum(position.astype(int), quality.shape[-1] - 2)
    share = (position - column)[None, None]
    output = (1 - share) * quality[..., column] + share * quality[..., column + 1]
    return jnp.asarray(computed_once(_sum(computed_once(output)[:, :, None] * on_level[None], 1)))


def _unknown(inputs: _Inputs, beliefs: Array) -> Array:
    return _sum(inputs.counted[None, :, None] * _fitted(mmse, beliefs), 1)


def _sum(values: Array, axis: int) -> Array:
    """Written out, since XLA fuses additions and not reductions."""
    return reduce(operator.add, jnp.unstack(values, axis=axis))


def _fitted(function: Callable[[np.ndarray], np.ndarray], snr: Array) -> Array:
    """The function as exp(polynomial(ln s) - s / 2), which vectorises where a table would not."""
    fit, snr = _polynomial(function), jnp.clip(snr, *_SNR_RANGE)
    offset, scale = map(float, fit.mapparms())
    place, total = offset + scale * jnp.log(snr), jnp.zeros_like(snr)
    for coefficient in fit.coef[::-1].tolist():
        total = total * place + coefficient
    return jnp.asarray(computed_once(jnp.exp(total - snr / 2)))


@cache
def _polynomial(function: Callable[[np.ndarray], np.ndarray]) -> np.polynomial.Polynomial:
    snr = np.geomspace(*_SNR_RANGE, 400)
    return np.polynomial.Polynomial.fit(np.log(snr), np.log(function(snr)) + snr / 2, _FIT_DEGREE)
