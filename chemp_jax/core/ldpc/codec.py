"""Encoding and decoding for a user's own chain. The last axis is the codeword."""

import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc import encoder
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import INPUT_LIMIT, Decoded, Decoder, code_graph
from chemp_jax.core.ldpc.graph import Graph
from chemp_jax.core.numerics.xla import chunk_compiler_options

# More at once would leave the cache, and wait longer for the slowest codeword.
_CODEWORDS_AT_ONCE = 64

_encoder = lru_cache(8)(encoder.make_encoder)
_graph = lru_cache(8)(code_graph)


def encode(code: Code, bits: ArrayLike) -> Array:
    """Information bits (..., k) to the bits sent, bool (..., sent), in the order of `code.sent`.

    It can be traced by `jax.jit` and `jax.vmap`, with the code closed over or static.
    """
    data = _checked(code, "bits", bits, "k")
    if isinstance(data, np.ndarray) and not np.isin(data, (0, 1)).all():
        raise InputError("encode takes bits; give only 0 and 1")
    return _encode(_encoder(code), code.sent, data)


def decode(code: Code, llr: ArrayLike, decoder: Decoder | None = None) -> Decoded:
    """Decode the LLRs (..., sent), ln P(0) / P(1), of what `encode` gave. It is traceable too.

    Returns:
        `bits`, the information, bool (..., k), and `llr`, their posterior LLRs; and for each
        codeword, shaped (...), `converged` and `iterations`. It unpacks as those three without
        `llr`. With `Decoder(early_stop=False)`, `jax.grad` passes through `llr`.
    """
    values, decoder = _checked(code, "LLRs", llr, "sent"), decoder or Decoder()
    if isinstance(values, np.ndarray) and np.isnan(values).any():
        raise InputError("an LLR is NaN; give 0 for a bit of which nothing is known")
    if isinstance(values, np.ndarray) and (_look_like_bits(values) & values.any(axis=-1)).any():
        warnings.warn(
            "these LLRs are all 0 or 1, like bits; decode takes ln P(0) / P(1), such as "
            "10 * (1 - 2 * bits)",
            stacklevel=2,
        )
    inputs = decoder, _graph(code, decoder), code.sent, code.elimination.information, values
    if isinstance(values, jax.core.Tracer):
        return _compiled(outermost=False)(*inputs)
    with jax.core.eval_context():
        return _compiled(outermost=True)(*inputs)


def _look_like_bits(llr: Any) -> Any:
    """Which codewords have only the LLRs 0 and 1, not all 1. The zero codeword always fits them."""
    return ((llr == 0) | (llr == 1)).all(axis=-1) & (llr == 0).any(axis=-1)


@cache
def _compiled(outermost: bool) -> Callable[..., Decoded]:
    """Only the outermost `jit` may set the options that make the decoder fast."""
    options = chunk_compiler_options() if outermost else None
    return jax.jit(_decode, static_argnums=0, compiler_options=options)


def _checked(code: Code, what: str, values: Any, axis: str) -> Any:
    """The array, in NumPy if its values can be looked at."""
    if not isinstance(code, Code):
        raise InputError("the first argument must be a Code; get one from load_code")
    if not code.k:
        raise InputError(f"{code.name} has no information bits: its checks fix every bit")
    length = code.k if axis == "k" else len(code.sent)
    array: Any = values if isinstance(values, jax.core.Tracer) else np.asarray(values)
    if array.shape[-1:] != (length,):
        raise InputError(f"the {what} have shape {array.shape}; this code takes (..., {length})")
    real = any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer))
    if not (real or (axis == "k" and array.dtype == bool)):
        raise InputError(f"the {what} have type {array.dtype}; give real numbers")
    return array


@jax.jit
def _encode(tables: encoder.Encoder, sent: Array, bits: Array) -> Array:
    shape = (*bits.shape[:-1], len(sent))
    if not bits.size:
        return jnp.zeros(shape, bool)
    return encoder.encode(tables, bits.reshape(-1, bits.shape[-1]).T)[sent].T.reshape(shape)


def _decode(decoder: Decoder, graph: Graph, sent: Array, information: Array, llr: Array) -> Decoded:
    def some(codewords: Array) -> Decoded:
        summed = jnp.zeros((len(graph.order), len(codewords))).at[sent].add(codewords.T)
        found = decoder.decode(graph, summed)
        converged = (
            found.converged & ~jnp.isnan(codewords).any(axis=1) & ~_look_like_bits(codewords)
        )
        bits, posterior = found.bits[information].T, found.llr[information].T
        return Decoded(bits, converged, found.iterations, llr=posterior)

    codewords = jnp.clip(llr.astype(jnp.float32), -INPUT_LIMIT, INPUT_LIMIT).reshape(-1, len(sent))
    count = len(codewords)
    size = min(max(count, 1), _CODEWORDS_AT_ONCE)
    # Padding decodes at once, as the zero codeword.
    codewords = jnp.pad(codewords, ((0, -count % size), (0, 0)), constant_values=1)
    found = jax.lax.map(some, codewords.reshape(len(codewords) // size, size, len(sent)))

    def shaped(part: Array) -> Array:
        return part.reshape(-1, *part.shape[2:])[:count].reshape(llr.shape[:-1] + part.shape[2:])

    result: Decoded = jax.tree.map(shaped, found)
    return result
