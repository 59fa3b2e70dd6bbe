"""A hand-off to hardware: a code's tables, a decoder's numbers, and test vectors as plain hex.

docs/decoder.md describes the files.
"""

from pathlib import Path

import jax
import numpy as np

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.arithmetic import FixedMinSum
from chemp_jax.core.ldpc.code import Code, blocks_of
from chemp_jax.core.ldpc.codec import encode
from chemp_jax.core.ldpc.decoder import Decoder, DecoderState, code_graph
from chemp_jax.core.ldpc.graph import layer_size, satisfied
from chemp_jax.core.ldpc.row_order import code_row_order
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.files.matrices.qc import shift_table
from chemp_jax.files.output import to_json, write_atomic

VECTOR_FILES = (
    *("shifts.txt", "schedule.txt", "formats.json"),
    *("data.hex", "inputs.hex", "totals.hex", "outputs.hex"),
)
MAX_VALUES = 2**24

# Above the SNR at which the rate equals the capacity: from a failure to saturated inputs.
_MARGINS_DB = (0.0, 2.0, 3.0, 8.0)


def require_exportable(code: Code, decoder: Decoder) -> None:
    """Refuse what the files cannot describe."""
    if decoder.decoder_bits == 32:
        raise InputError("--vectors are for fixed point; add --check_rule offset --decoder_bits 6")
    if layer_size(code) is None or not code.k:
        raise InputError(
            f"--vectors needs a table of shifts, and {code.name} has none; "
            "use a quasi-cyclic code without parallel edges, such as nr or wifi"
        )
    if (most := MAX_VALUES // (len(_MARGINS_DB) * code.n)) < decoder.iterations:
        raise InputError(f"--vectors holds up to {MAX_VALUES} totals; use --iterations {most}")


@in_float32()
def write_vectors(folder: Path, code: Code, decoder: Decoder, seed: int = 0) -> list[Path]:
    """Write VECTOR_FILES, from the simulator's own decoder on BPSK over AWGN."""
    require_exportable(code, decoder)
    arithmetic, blocks = decoder.arithmetic, blocks_of(code)
    assert isinstance(arithmetic, FixedMinSum)

    rng = np.random.default_rng(seed)
    data = rng.integers(2, size=(len(_MARGINS_DB), code.k))
    snr = (4**code.rate - 1) * 10 ** (np.array(_MARGINS_DB)[:, None] / 10)
    signs = 1 - 2 * np.asarray(encode(code, data), int)
    llr = np.zeros((code.n, len(data)), np.float32)
    np.add.at(llr, code.sent, (2 * snr * signs + 2 * snr**0.5 * rng.normal(size=signs.shape)).T)
    inputs, totals, holds = _traced(code, decoder, llr)

    message_bits = arithmetic.message_limit.bit_length() + 1
    total_bits = int(arithmetic.total_limit).bit_length() + 1
    formats = {
        "format": "chemp-decoder-vectors",
        "version": 1,
        "lifting": blocks.size,
        "fillers": [blocks.fillers.start, blocks.fillers.stop],
        "unsent": blocks.unsent,
        "information": code.elimination.information.tolist(),
        "schedule": decoder.schedule,
        "iterations": decoder.iterations,
        "unit": arithmetic.step,
        "message_bits": message_bits,
        "message_limit": arithmetic.message_limit,
        "total_bits": total_bits,
        "total_limit": arithmetic.total_limit,
        "scale": arithmetic.scale,
        "offset": arithmetic.offset,
        "snr_db": np.round(10 * np.log10(snr[:, 0]), 2).tolist(),
        "checks_hold": holds.tolist(),
    }
    texts = (
        _lines(shift_table(blocks), "{}"),
        _lines(code_row_order(decoder.row_order, code, blocks.size)[:, None], "{}"),
        to_json(formats),
        _hex(data, 1),
        _hex(inputs, message_bits),
        _hex(totals.reshape(-1, code.n), total_bits),
        _hex(totals[:, -1, code.elimination.information] < 0, 1),
    )
    return [
        write_atomic(folder / name, text) for name, text in zip(VECTOR_FILES, texts, strict=True)
    ]


def _traced(code: Code, decoder: Decoder, llr: np.ndarray) -> tuple[np.ndarray, ...]:
    """The inputs (vectors, n), totals (vectors, iterations, n), and whether the checks hold."""
    graph, arithmetic = code_graph(code, decoder), decoder.arithmetic

    @jax.jit
    def run(llr: jax.Array) -> tuple[jax.Array, ...]:
        channel, limit = arithmetic.channel(llr), arithmetic.total_limit

        def iterate(state: DecoderState, _: None) -> tuple[DecoderState, jax.Array]:
            state = decoder.step(state, graph, llr)
            return state, (channel + state.sums).clip(-limit, limit)

        start = decoder.init(graph, llr.shape[1])
        _, totals = jax.lax.scan(iterate, start, length=decoder.iterations)
        return channel, totals, satisfied(graph, totals[-1] < 0)

    channel, totals, holds = map(np.asarray, run(llr[graph.order]))
    return channel[graph.place].T, totals[:, graph.place].transpose(2, 0, 1), holds


def _hex(values: np.ndarray, bits: int) -> str:
    """Lines of hex values in two's complement, as Verilog's $readmemh takes it."""
    return _lines(values.astype(int) % 2**bits, f"{{:0{-(-bits // 4)}x}}")


def _lines(values: np.ndarray, form: str) -> str:
    return "".join(" ".join(map(form.format, row)) + "\n" for row in values.tolist())
