"""python -m benchmarks.decoder: each decoder's edge updates per second, on one core."""

import jax
import numpy as np

from benchmarks.timing import Speed, throughput
from chemp_jax import Code, Decoder, configure_jax, load_code
from chemp_jax.core.ldpc.decoder import code_graph
from chemp_jax.runtime import chunk_compiler_options

_SECONDS = 1.5
_ITERATIONS = 20
# Rule, schedule and bits. The first is what the others are compared with.
_DECODERS = (
    ("minsum", "flooding", 32),
    ("minsum", "layered", 32),
    ("minsum", "layered", 16),
    ("minsum", "layered", 8),
    ("offset", "layered", 8),
    ("spa", "flooding", 32),
    ("spa", "layered", 32),
)
# Name, length, rate and the words in a batch. The last is the largest nr block.
_CODES = (("wimax", 4032, 1 / 2, 64), ("nr", 6912, 1 / 2, 16), ("nr", 25344, 1 / 3, 16))


def edge_updates(code: Code, rule: str, schedule: str, bits: int, words: int = 64) -> Speed:
    """Without early stopping, on zero words over AWGN at 0 dB."""
    decoder = Decoder(_ITERATIONS, rule, schedule, early_stop=False, decoder_bits=bits)
    llr = np.random.default_rng(0).normal(2, 2, (code.n, words)).astype(np.float32)
    inputs = jax.device_put((code_graph(code, decoder), llr))
    errors = jax.jit(
        lambda *given: decoder.decode(*given).bits.sum(), compiler_options=chunk_compiler_options()
    )
    updates = code.edges * words * _ITERATIONS
    return throughput(lambda _: (updates, int(errors(*inputs)), llr.size), _SECONDS, threads=1)


def main() -> None:
    """Print a Markdown table."""
    configure_jax()
    jax.config.update("jax_enable_compilation_cache", False)
    print("| Code | Words | Decoder | Edge updates per second | Ratio | Compiling, s |")
    print("| --- " * 6 + "|")
    for name, length, rate, words in _CODES:
        code, first = load_code(name, length, rate=rate), 0.0
        for rule, schedule, bits in _DECODERS:
            speed = edge_updates(code, rule, schedule, bits, words)
            first = first or speed.rate
            print(
                f"| {name} {length} | {words} | {rule}, {schedule}, {bits} bits | {speed.rate:.3g} "
                f"| {speed.rate / first:.2f} | {speed.compile_seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
