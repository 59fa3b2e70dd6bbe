"""Algorithm 1 in NumPy and float64, sharing no code with the simulator.

It keeps every printed detail: the noise variance sigma_n^2 / 2N, and decisions on the damped
probabilities.
"""

import numpy as np
from scipy.special import expit

_USES = 8
_ITERATIONS = 20
_BATCH_ENTRIES = 2**19


def plain_ber(size: int, snr_db: float, damping: float, bits: float, seed: int) -> float:
    """The 4-QAM BER of a size x size system, over about this many bits."""
    rng, variance = np.random.default_rng(seed), size * 10 ** (-snr_db / 10)
    draws = int(np.ceil(bits / (2 * size * _USES)))
    batch = min(draws, max(1, _BATCH_ENTRIES // (2 * size) ** 2))
    rates = []
    for _ in range(-(-draws // batch)):
        real, imag = rng.normal(0, 0.5**0.5, (2, batch, size, size))
        channel = np.block([[real, -imag], [imag, real]])
        sent = rng.choice([-1.0, 1.0], (batch, 2 * size, _USES))
        received = channel @ sent + rng.normal(0, variance**0.5, sent.shape)
        gram, matched = channel.mT @ channel / size, channel.mT @ received / size
        gains = np.einsum("dii->di", gram)[..., None]
        others = gram * (1 - np.eye(2 * size))
        squares, p = others**2, np.full(sent.shape, 0.5)
        for _ in range(_ITERATIONS):
            spread = squares @ (4 * p * (1 - p)) + variance / (2 * size)
            llr = 2 * gains * (matched - others @ (2 * p - 1)) / spread
            p = (1 - damping) * expit(llr) + damping * p
        rates.append(np.mean((p >= 0.5) != (sent > 0)))
    return float(np.mean(rates))
