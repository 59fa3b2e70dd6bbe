"""python -m benchmarks.machine_share: each hot path's share of what the machine can do.

A path's rate is its nominal work over its wall time, on every core, drawing and counting included.
The machine's is that of the plainest JAX program of the same kind: a matrix product, or a sum of
arrays that fit in the caches as a decoder's messages do.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import Work, chunks, throughput
from chemp_jax import EP, MPD, VAMP, Decoder, System, configure_jax, load_code
from chemp_jax.core.ldpc.decoder import code_graph
from chemp_jax.runtime import chunk_compiler_options
from chemp_jax.simulation.link import make_link

_SECONDS = 1.5
_USERS = 128
# An edge's message and its bit's total are each read and written, and as often again in the shifts.
_VALUES_PER_EDGE = 8


def _repeated(step: Callable[[Any, Any], Any], shape: tuple[int, ...], work: float) -> Work:
    steps, given = 64, jnp.zeros(shape, jnp.float32)
    run = jax.jit(
        lambda fixed: jax.lax.fori_loop(0, steps, lambda _, last: step(last, fixed), fixed),
        compiler_options=chunk_compiler_options(),
    )

    def call(_: int) -> tuple[float, int, int]:
        run(given).block_until_ready()
        return steps * work, 0, 1

    return call


def machine() -> dict[str, float]:
    """Flops per second of 512 x 512 products, and bytes per second of sums of 2 MiB arrays."""
    size, length = 512, 2**19
    return {
        "flops": throughput(_repeated(jnp.matmul, (size, size), 2 * size**3), _SECONDS).rate,
        "bytes": throughput(_repeated(jnp.add, (length,), 3 * 4 * length), _SECONDS).rate,
    }


def detection(detector: Any, coherence: int, step_flops: float) -> Work:
    """Blocks at 128 x 128: the Gram matrix, sending and matching each use, and the steps."""
    flops = 8 * _USERS**2 * (_USERS + 2 * coherence) + detector.iterations * step_flops
    return chunks(make_link(System(coherence=coherence)), detector, 8.0, flops)


def decoding(schedule: str, bits: int) -> Work:
    """Batches of zero codewords of `wimax` n = 4032, by min-sum without early stopping."""
    code, batch = load_code("wimax", 4032), 64
    decoder = Decoder(20, "minsum", schedule, early_stop=False, decoder_bits=bits)
    llr = np.random.default_rng(0).normal(2, 2, (code.n, batch)).astype(np.float32)
    inputs = jax.device_put((code_graph(code, decoder), llr))
    errors = jax.jit(
        lambda *given: decoder.decode(*given).bits.sum(), compiler_options=chunk_compiler_options()
    )
    moved = code.edges * batch * decoder.iterations * _VALUES_PER_EDGE * bits / 8
    return lambda _: (moved, int(errors(*inputs)), 1)


def coded_frames() -> Work:
    """The decoder's bytes alone, for the iterations that each word needed."""
    code = load_code("rsu")
    link = make_link(System(coherence=40), code)

    def work(index: int) -> tuple[float, int, int]:
        iterations = int(link.run_chunk(MPD(), 0, 2.8, index).iterations.sum())
        return iterations * code.edges * _VALUES_PER_EDGE * 4, 0, 1

    return work


def main() -> None:
    """Print a Markdown table."""
    configure_jax()
    square, cube = _USERS**2, _USERS**3
    # `vamp` inverts a Hermitian matrix; `ep` factors a real one of size 2 K and inverts the factor.
    paths: dict[str, tuple[str, Callable[[], Work]]] = {
        "`mpd`, coherence 256": ("flops", lambda: detection(MPD(), 256, 256 * 12 * square)),
        "`mpd`, coherence 1": ("flops", lambda: detection(MPD(), 1, 12 * square)),
        "`vamp`, coherence 40": ("flops", lambda: detection(VAMP(), 40, 4 * cube + 320 * square)),
        "`ep`, coherence 1": ("flops", lambda: detection(EP(), 1, 2 / 3 * 8 * cube)),
        "Flooding min-sum": ("bytes", lambda: decoding("flooding", 32)),
        "Layered min-sum": ("bytes", lambda: decoding("layered", 32)),
        "Layered min-sum, 8 bits": ("bytes", lambda: decoding("layered", 8)),
        "Coded frames, `rsu` at 2.8 dB": ("bytes", coded_frames),
    }
    peak = machine()
    print("| Hot path | Counted in | Per second | The machine's | Share |")
    print("| --- " * 5 + "|")
    for name, (unit, work) in paths.items():
        rate = throughput(work(), _SECONDS).rate
        print(f"| {name} | {unit} | {rate:.2g} | {peak[unit]:.2g} | {rate / peak[unit]:.0%} |")


if __name__ == "__main__":
    main()
