"""Sionna's half of against_sionna.py. It runs in Sionna's environment, one case per process.

The argument is the case as JSON; the last line printed is the best variant's result as JSON.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from sionna.phy.fec.ldpc import LDPCBPDecoder
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import EPDetector, LinearDetector, MMSEPICDetector, lmmse_equalizer

SIZE = 128
MAPPER = Mapper("qam", 2)
# One call gives the work done, the bit errors and the bits.
Variant = tuple[str, Callable[[], tuple[int, int, int]]]


def transmit(bits: torch.Tensor, snr_db: float, coherence: int = 1) -> tuple[torch.Tensor, ...]:
    """y, H and the noise covariance for bits (uses, users, 2)."""
    uses, noise = len(bits), SIZE * 10 ** (-snr_db / 10)
    symbols = MAPPER(bits.reshape(uses, -1))
    channel = torch.randn(-(-uses // coherence), SIZE, SIZE, dtype=torch.complex64)
    if coherence > 1:
        channel = channel.repeat_interleave(coherence, 0)[:uses]
    received = (channel @ symbols[..., None])[..., 0]
    received += noise**0.5 * torch.randn_like(received)
    return received, channel, (noise * torch.eye(SIZE, dtype=torch.complex64)).expand(uses, -1, -1)


def detection(case: dict[str, Any]) -> Iterator[Variant]:
    if case["detector"] == "ep":
        detector = EPDetector("bit", 2, l=case["iterations"])
    else:
        equalizer = partial(lmmse_equalizer, whiten_interference=case["detector"] == "lmmse")
        detector = LinearDetector(equalizer, "bit", "maxlog", "qam", 2)
    for batch in (4, 16, 64):

        def run(batch: int = batch) -> tuple[int, int, int]:
            bits = torch.randint(0, 2, (batch, SIZE, 2)).float()
            llr = detector(*transmit(bits, case["snr_db"]))
            return batch, int(((llr > 0) != bits).sum()), bits.numel()

        yield f"batch {batch}", run


def decoding(case: dict[str, Any]) -> Iterator[Variant]:
    matrix = sparse.csr_matrix(sparse.load_npz(case["matrix"]))
    # The very words that we decode, in Sionna's sign.
    llr = -torch.from_numpy(np.load(case["words"]))
    for rule in ("boxplus", "boxplus-phi"):
        decoder = LDPCBPDecoder(matrix, cn_update=rule, num_iter=case["iterations"])
        for batch in (8, 32, 128):

            def run(decoder: Any = decoder, batch: int = batch) -> tuple[int, int, int]:
                errors = sum(int(decoder(words).sum()) for words in llr.split(batch))
                return matrix.nnz * len(llr) * case["iterations"], errors, llr.numel()

            yield f"{rule}, batch {batch}", run


def coded(case: dict[str, Any]) -> Iterator[Variant]:
    """Iterate MMSE-PIC and the decoder, which keeps its messages, until every check holds."""
    matrix = sparse.csr_matrix(sparse.load_npz(case["matrix"]))
    words = torch.from_numpy(np.load(case["words"])).float()
    detector = MMSEPICDetector("bit", "maxlog", 1, "qam", 2)
    decoder = LDPCBPDecoder(matrix, "boxplus", hard_out=False, num_iter=12, return_state=True)
    order = torch.stack([torch.randperm(words.shape[1]) for _ in words])

    def to_uses(values: torch.Tensor) -> torch.Tensor:
        return values.gather(1, order).reshape(SIZE, -1, 2).transpose(0, 1)

    def run() -> tuple[int, int, int]:
        observed = transmit(to_uses(words), case["snr_db"], case["coherence"])
        extrinsic, messages = torch.zeros_like(words), None
        for _ in range(8):
            pieces = zip(*(part.split(16) for part in (*observed, to_uses(extrinsic))), strict=True)
            sent = torch.cat([detector(*piece) for piece in pieces]).transpose(0, 1)
            llr = torch.empty_like(words).scatter_(1, order, sent.reshape(SIZE, -1))
            posterior, messages = decoder(llr, msg_v2c=messages)
            extrinsic = posterior - llr
            if not (matrix @ (posterior > 0).numpy().T.astype(int) % 2).any():
                break
        return 1, int(((posterior > 0) != words).sum()), words.numel()

    yield "12 iterations a round", run


def measure(run: Callable[[], tuple[int, int, int]], seconds: float) -> dict[str, float]:
    totals, start = np.zeros(3), time.perf_counter()
    while not totals[0] or time.perf_counter() - start < seconds:
        totals += run()
    return {"rate": totals[0] / (time.perf_counter() - start), "ber": totals[1] / totals[2]}


def main(case: dict[str, Any]) -> None:
    torch.manual_seed(0)
    kinds = {"detection": detection, "decoding": decoding, "coded": coded}
    variants = dict(kinds[case["kind"]](case))
    best = next(iter(variants))
    if len(variants) > 1:
        for run in variants.values():
            run()
        best = max(variants, key=lambda name: measure(variants[name], 0.5)["rate"])
    print(json.dumps(measure(variants[best], case["seconds"]) | {"variant": best}))


if __name__ == "__main__":
    with torch.inference_mode():
        main(json.loads(sys.argv[1]))
