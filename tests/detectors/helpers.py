"""A small simulator and float64 references, independent of the code under test."""

import itertools
from functools import partial

import jax
import numpy as np
from scipy.special import logsumexp

from chemp_jax import draw_bits, matched_filter, modulate, observe

# For tiny systems, compiling takes far longer than running.
quick_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
_matched_filter = quick_jit(matched_filter, static_argnums=3)
_modulate = quick_jit(modulate)


def error_rates(detectors, system, snr_db, draws):
    """Each detector's BER and its standard error, on the same draws."""

    def one_realisation(key):
        bit_key, channel_key = jax.random.split(key)
        bits = draw_bits(bit_key, system.block_shape)
        seen = observe(channel_key, system, snr_db, bits)
        return [((detector(seen) < 0) != bits).mean() for detector in detectors]

    keys = jax.random.split(jax.random.key(1), draws)
    rates = np.array(jax.jit(lambda keys: jax.lax.map(one_realisation, keys))(keys), dtype=float)
    return rates.mean(axis=1), rates.std(axis=1, ddof=1) / np.sqrt(draws)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def real_form(matrix):
    matrix = np.asarray(matrix, dtype=complex)
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def send(rng, channel, snr_db, qam=4, uses=3):
    """Bits and their observation through this channel."""
    antennas, users = channel.shape
    bits = rng.random((int(np.log2(qam)), uses, users)) < 0.5
    variance = users * (qam - 1) / 3 * 10 ** (-snr_db / 10)
    received = np.asarray(_modulate(bits)) @ channel.T
    received = received + np.sqrt(2 * variance) * gaussian(rng, uses, antennas)
    return bits, _matched_filter(channel, received, np.float32(variance), qam)


def all_distances(seen):
    """Every labelling (bits per symbol, count, users), and |y - Hx|^2 as (uses, count)."""
    width, users = int(np.log2(seen.qam)), len(seen.gram)
    labels = np.array(list(itertools.product([0, 1], repeat=width * users)), dtype=bool)
    labels = labels.reshape(-1, width, users).transpose(1, 0, 2)
    images = np.asarray(_modulate(labels), dtype=complex) @ np.asarray(seen.channel).T
    return labels, (np.abs(np.asarray(seen.received)[:, None] - images[None]) ** 2).sum(axis=2)


def brute_force_llrs(seen, prior):
    labels, distances = all_distances(seen)
    scores = -distances / (2 * float(seen.noise_variance)) - np.einsum("bck,buk->uc", labels, prior)
    scores, ones = scores[None, :, :, None], labels[:, None]
    return logsumexp(scores, 2, b=~ones) - logsumexp(scores, 2, b=ones) - prior
