"""Independent checks of the uncoded 4-QAM claims. They share no code with the simulator."""

import math

import numpy as np
from scipy.special import expit
from scipy.stats import norm

_USES = 8
_ITERATIONS = 20
_BATCH_ENTRIES = 2**19


def needed_snr_db(alpha: float, ber: float, linear: bool, estimated: bool = False) -> float:
    """The SNR at which Q(sqrt(sinr)) is `ber`, in the large-system limit.

    A user's SINR solves 1 / sinr = alpha (1 / snr + e(sinr)), where e is the error left in the
    others' symbols: 1 / (1 + sinr) for linear MMSE (Tse and Hanly), and that of the conditional
    mean for the optimal detector (Tanaka).
    """
    sinr = norm.isf(ber) ** 2
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    optimal = 1 - weights @ np.tanh(sinr + math.sqrt(sinr) * nodes) / weights.sum()
    noise = 1 / (alpha * sinr) - (1 / (1 + sinr) if linear else optimal)
    if estimated:
        # Pilots at the same SNR turn 1 / snr = e into an effective e (2 + e).
        noise = math.sqrt(1 + noise) - 1
    return -10 * math.log10(noise)


def gain_over_mmse_db(alpha: float, ber: float, estimated: bool = False) -> float:
    """What the optimal detector saves over linear MMSE."""
    return needed_snr_db(alpha, ber, True, estimated) - needed_snr_db(alpha, ber, False, estimated)


def single_user_snr_db(alpha: float, ber: float) -> float:
    """The SNR for this BER with no interference at all."""
    return 10 * math.log10(alpha * norm.isf(ber) ** 2)


def plain_ber(size: int, snr_db: float, damping: float, bits: float, seed: int) -> float:
    """The BER of the paper's Algorithm 1 on a size x size system, over about this many bits.

    It runs in NumPy and float64, and keeps every printed detail: the noise variance sigma_n^2 / 2N,
    and decisions on the damped probabilities.
    """
    rng, variance = np.random.default_rng(seed), size * 10 ** (-snr_db / 10)
    realisations = int(np.ceil(bits / (2 * size * _USES)))
    batch = min(realisations, max(1, _BATCH_ENTRIES // (2 * size) ** 2))
    rates = []
    for _ in range(-(-realisations // batch)):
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
