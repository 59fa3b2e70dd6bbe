"""Counting real operations: a detector's per received vector, and an OFDM receiver's per slot.

An addition, multiplication, division, comparison or elementary function counts as one. A complex
multiply-add is eight. Symmetry is used wherever it exists, and n = 2K is the real dimension.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from chemp_jax.core.choices import QAM_ORDERS
from chemp_jax.core.detectors.sumis import MAX_SUBSPACE
from chemp_jax.core.errors import require_choice, require_count
from chemp_jax.core.modulation import Belief
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import MAX_ANTENNAS, System
from chemp_jax.core.uplink import send_symbols

# Multiply-adds over n^3, or over n^2 for each right-hand side (Golub and Van Loan).
_FACTORISATIONS = {"cholesky": 1 / 6, "triangular_solve": 1 / 2, "lu": 1 / 3, "eigh": 4.5}
# 5G's codes have about this many edges for each bit sent, and each takes this many operations.
_EDGES_PER_BIT, _EDGE_OPERATIONS = 3.8, 10
# For each level of a symbol's two axes, from its likelihood to LLRs and back to its moments.
_LEVEL_OPERATIONS = 12


def operation_count(
    detector: str, antennas: int, users: int, qam: int = 4, iterations: int = 20, subspace: int = 3
) -> dict[str, int]:
    """The operations of each stage of `mpd`, `mmse` or `sumis`, and their sum under "total".

    Each vector has a new channel, as in the paper's Tables I and II. The count ends at a posterior
    per real symbol, or for `mmse` an unbiased estimate and its variance. The mapping to bits is the
    same for all three, and is left out.
    """
    require_choice("detector", detector, ("mpd", "mmse", "sumis"))
    require_choice("qam", qam, QAM_ORDERS)
    require_count("antennas", antennas, 1, MAX_ANTENNAS)
    require_count("users", users, 1, MAX_ANTENNAS)
    require_count("iterations", iterations, 1, 10**6)
    require_count("subspace", subspace, 1, MAX_SUBSPACE)
    # J is Hermitian: K (K - 1) / 2 complex inner products, and K squared norms.
    stages = {
        "gram": users * (users - 1) // 2 * (8 * antennas - 2) + users * (4 * antennas - 1),
        "matched_filter": users * (8 * antennas - 2),
    }
    if detector == "mpd":
        stages |= _mpd(users, math.isqrt(qam), iterations)
    elif detector == "mmse":
        stages |= _mmse(users)
    else:
        stages |= _sumis(users, math.isqrt(qam), min(subspace, 2 * users))
    return stages | {"total": sum(stages.values())}


def _moments(levels: int) -> int:
    """The operations from log weights to moments: exponentials, three sums, mean and variance."""
    return levels + (levels - 1) + 2 * (2 * levels - 1) + 4


def _mpd(users: int, levels: int, iterations: int) -> dict[str, int]:
    n = 2 * users
    # A symbol's own quadrature part does not interfere, which leaves n - 2 terms in each sum.
    # Sums and differences of the variances halve the second sum, for 2 more additions.
    sums = 2 * (n - 2) + (n - 2) + 2
    # Two levels: 3 for the LLR, tanh, 3 for damping, 2 for the variance. More: 3 for the
    # likelihood, 3 per level's score, the moments, and 10 to damp them.
    symbol = 9 if levels == 2 else 3 + 3 * levels + _moments(levels) + 10
    return {"squares": 2 * users * (users - 1), "iterations": iterations * n * (sums + symbol)}


def _triangular(size: int) -> tuple[int, int]:
    """Multiply-adds and scalings in a Cholesky factorisation, or in a triangular inverse."""
    return (size**3 - size) // 6, size * (size + 1) // 2


def _mmse(users: int) -> dict[str, int]:
    products, entries = _triangular(users)
    return {
        "factorisation": users + 2 * (8 * products + 2 * entries),
        # Two triangular products, the column norms, and the bias.
        "filtering": 2 * 8 * entries + 4 * entries + 5 * users,
    }


def _sumis(users: int, levels: int, size: int) -> dict[str, int]:
    n = 2 * users
    products, entries = _triangular(n)
    # The first pass has equal variances, so it is the complex MMSE filter. The second is real.
    first = sum(_mmse(users).values())
    second = 2 * entries + n + 2 * (2 * products + entries) + 2 * n**2 + 2 * 2 * entries
    # Per symbol: its block of W^T W from triangular columns, the inverse, and the linear term.
    block = size * (size + 1) // 2 * n + size**3 + 2 * size**2
    # Per candidate: the offsets, a quadratic form, its exponential, and the sum.
    candidates = levels**size * (2 * size**2 + 4 * size + 2)
    return {
        "selection": n * (n - 1) * (size - 1),
        "factorisation": first + second,
        "subspaces": 2 * n * (block + candidates) + n * _moments(levels),
    }


@in_float32()
def slot_operations(system: System, receiver: Receiver) -> dict[str, float]:
    """The leading terms by stage, and their "total", for `mmse` run once or for `vamp`.

    This is the worst case, which hardware must be built for: every iteration is used.
    Estimation covers the channel, the interference, the offsets and the matched filter. It is
    counted in the estimator's own program, so it stays right as that changes.
    """
    estimator, statistics, users = system.estimator, system.statistics(0), system.users
    (blocks, uses), iterations = system.layout.shape, receiver.decoder.iterations
    symbols = jnp.zeros((blocks, uses, users), jnp.complex64)
    samples = jax.eval_shape(lambda: send_symbols(jax.random.key(0), system, 0.0, symbols, 0))
    estimation, first = matrix_operations(lambda one: estimator.estimate(one, statistics), samples)
    if estimator.period and not receiver.detect_once:
        belief = Belief(*jnp.zeros((2, blocks, 2, uses, users), jnp.float32))
        again, _ = matrix_operations(
            lambda last, one: estimator.refine(last, one, statistics, belief), first, samples
        )
        estimation += again * ((iterations - 1) // estimator.period)
    rounds = 1 if receiver.detect_once else math.ceil(iterations / receiver.decoder_steps)
    filtering = 8 * users**2 * (uses + users)
    demapping = uses * users * math.isqrt(system.qam) * _LEVEL_OPERATIONS
    edges = _EDGES_PER_BIT * blocks * uses * users * math.log2(system.qam)
    stages = {
        "estimation": estimation,
        "detection": float(rounds * blocks * (filtering + demapping)),
        "decoding": iterations * edges * _EDGE_OPERATIONS,
    }
    return stages | {"total": sum(stages.values())}


def matrix_operations(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The operations of a function's matrix products and factorisations, and its result's shape.

    A branch counts as its costliest side, and a loop without a fixed length as one pass.
    """
    program, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return _operations(program), result


def _operations(program: Any) -> float:
    total = 0.0
    for step in getattr(program, "jaxpr", program).eqns:
        name, operands = step.primitive.name, [one.aval for one in step.invars]
        if name == "dot_general":
            summed, result = step.params["dimension_numbers"][0][0], step.outvars[0].aval
            count = result.size * math.prod(operands[0].shape[axis] for axis in summed)
            total += count * (8 if result.dtype.kind == "c" else 2)
        elif name in _FACTORISATIONS:
            count = _FACTORISATIONS[name] * operands[-1].size * operands[0].shape[-1]
            total += count * (8 if operands[0].dtype.kind == "c" else 2)
        elif name == "cond":
            total += max(map(_operations, step.params["branches"]))
        else:
            inner = (one for one in step.params.values() if hasattr(one, "eqns"))
            total += step.params.get("length", 1) * sum(map(_operations, inner))
    return total
