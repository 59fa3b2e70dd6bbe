"""Linear algebra on Hermitian matrices, the small ones in forms that XLA can fuse."""

import operator
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemp_jax.core.numerics.xla import by_rows, computed_once

# Up to this size, a LAPACK call for each matrix of a batch costs more than the arithmetic.
_SWEEP_SIZE = 32
_WRITTEN_TERMS = 24
_LARGE_PRODUCT = 2**20


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """The inverse of one complex positive definite matrix."""
    if len(matrix) <= _SWEEP_SIZE:
        return _by_sweeps(matrix)
    factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    root = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    return complex_product(adjoint(root), root)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = inverse(primals[0])
    return found, -found @ tangents[0] @ found


@jax.custom_batching.custom_vmap
def _by_sweeps(matrix: Array) -> Array:
    """Goodnight's sweep operator, on matrices (..., n, n) scaled to a unit diagonal and packed.

    Each sweep is a rank-one update, and after one on every pivot a matrix is minus its inverse.
    The batch goes last meanwhile, since one row would not fill the CPU's vectors.
    """
    size = matrix.shape[-1]
    index = jnp.arange(size)[:, None]
    start = by_rows(computed_once(pack(matrix)).reshape(-1, size**2).T)
    scale = jax.lax.rsqrt(start[:: size + 1])
    scales = scale[:, None] * scale[None, :]

    def sweep(pivot: Array, packed: Array) -> Array:
        take = partial(jax.lax.dynamic_index_in_dim, index=jnp.uint32(pivot), keepdims=False)
        row, column = computed_once((take(packed, axis=0), take(packed, axis=1)))
        unit, reciprocal = computed_once((jnp.float32(index == pivot), 1 / take(row)[None]))
        # With a - e_k for the pivot's row a, one update also writes that row and column.
        real, imag = (row + column) / 2 - unit, (row - column) / 2
        parts = real, imag, (real + imag) * reciprocal, (imag - real) * reciprocal
        real, imag, plus, minus = computed_once(parts)
        own = 2 * unit[:, None] * unit[None, :]
        swept = packed - (real[:, None] * plus[None, :] + imag[:, None] * minus[None, :]) - own
        # XLA would not vectorise an update in place. The transpose only conjugates the matrix.
        return swept.swapaxes(0, 1)

    swept = jax.lax.fori_loop(0, size, sweep, start.reshape(size, size, -1) * scales)
    swept = swept.swapaxes(0, size % 2)
    swept = computed_once(-scales * swept).reshape(size**2, -1)
    return unpack(by_rows(swept.T).reshape(matrix.shape))


@_by_sweeps.def_vmap
def _sweeps_of_batch(size: int, batched: Any, matrices: Array) -> tuple[Array, bool]:
    return _by_sweeps(matrices), True


def pack(matrix: Array) -> Array:
    """Re + Im, which holds all of a Hermitian matrix. tr(AB) is the packed forms' dot product."""
    return matrix.real + matrix.imag


def unpack(packed: Array) -> Array:
    """The inverse of `pack`: the real part is symmetric, and the imaginary antisymmetric."""
    mirrored = packed.swapaxes(-1, -2)
    return jax.lax.complex((packed + mirrored) / 2, (packed - mirrored) / 2)


def adjoint(matrix: Any) -> Any:
    """The conjugate transpose, in NumPy or JAX."""
    return matrix.conj().swapaxes(-1, -2)


def complex_product(left: Array, right: Array) -> Array:
    """left @ right for stacks of complex matrices, by real products, which XLA does faster."""
    rows = left.shape[-2]
    stacked = jnp.concatenate([left.real, left.imag], axis=-2)
    (rr, ir), (ri, ii) = (
        jnp.split(stacked @ part, [rows], -2) for part in (right.real, right.imag)
    )
    return jax.lax.complex(rr - ii, ri + ir)


def large_product(left: Array, right: Array) -> Array:
    """`complex_product` of two matrices, unless that would gain less than it costs to compile."""
    is_large = left.size * right.shape[1] >= _LARGE_PRODUCT
    return complex_product(left, right) if is_large else left @ right


def power(values: Any) -> Any:
    """|.|^2, in NumPy or JAX."""
    return values.real**2 + values.imag**2


def row_sums(values: Array, weights: Array | None = None) -> Array:
    """Sums, perhaps weighted, over a long last axis. XLA's product is faster than its sum."""
    weights = jnp.ones(values.shape[-1], values.dtype) if weights is None else weights
    return (computed_once(values).reshape(-1, len(weights)) @ weights).reshape(values.shape[:-1])


def total(values: Array, axis: int) -> Array:
    """A sum along one axis, by halves: several times faster than XLA's on a small batch."""
    while (size := values.shape[axis]) > _WRITTEN_TERMS and size % 2 == 0:
        first, second = jnp.split(values, 2, axis)
        values = computed_once(first + second)
    if size > _WRITTEN_TERMS:
        return values.sum(axis)
    return computed_once(reduce(operator.add, jnp.unstack(values, axis=axis)))
