"""MPD against a plain transcription of the paper's Algorithm 1, in float64."""

import jax
import numpy as np
import pytest
from scipy.special import expit, softmax

from chemp_jax import MPD, System, draw_bits, observe
from chemp_jax.core.modulation import pam_table


def real_model(observation):
    h, y = np.asarray(observation.channel, complex), np.asarray(observation.received[0], complex)
    h = np.block([[h.real, -h.imag], [h.imag, h.real]])
    antennas = len(y)
    return h.T @ h / antennas, h.T @ np.r_[y.real, y.imag] / antennas, antennas


def algorithm_1(z, gram, noise, damping, iterations, prior):
    size = len(z)
    p = expit(prior)
    for _ in range(iterations):
        llr = np.zeros(size)
        for i in range(size):
            mu = sum(gram[i, j] * (2 * p[j] - 1) for j in range(size) if j != i)
            var = sum(4 * gram[i, j] ** 2 * p[j] * (1 - p[j]) for j in range(size) if j != i)
            llr[i] = 2 * gram[i, i] / (var + noise[i]) * (z[i] - mu)
        yield p, llr
        p = (1 - damping) * expit(llr + prior) + damping * p


@jax.jit
def draw(system, snr_db, seed=0):
    bits = draw_bits(jax.random.key(seed), system.block_shape)
    return bits, observe(jax.random.key(seed + 1), system, snr_db, bits)


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize(("damping", "with_prior"), [(0.33, False), (0.0, False), (0.5, True)])
def test_every_iteration_agrees_with_algorithm_1(as_printed, damping, with_prior):
    _, observation = draw(System(12, 7, powers=(1, 2, 3, 1, 1, 2, 1)), 3.0)
    gram, z, antennas = real_model(observation)
    variance = float(observation.noise_variance)
    noise = (
        np.full(14, variance / (2 * antennas)) if as_printed else variance * gram.diagonal() / 12
    )
    flat_prior = np.random.default_rng(0).normal(size=14) * with_prior
    prior = flat_prior.reshape(2, 1, 7).astype(np.float32) if with_prior else None
    detector = MPD(8, damping, as_printed=as_printed)
    step, state = jax.jit(detector.step), jax.jit(detector.init)(observation, prior)
    for p, expected in algorithm_1(z, gram, noise, damping, 8, flat_prior):
        state, llr = step(state, observation, prior)
        np.testing.assert_allclose((1 + state.belief.mean.ravel()) / 2, p, atol=1e-4)
        np.testing.assert_allclose(llr.ravel(), expected, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(
        jax.jit(detector)(observation, prior).ravel(), expected, rtol=1e-3, atol=1e-3
    )


def test_16_qam_agrees_with_damped_symbol_probabilities():
    _, observation = draw(System(16, 5, qam=16), 8.0)
    gram, z, antennas = real_model(observation)
    levels, labels = pam_table(16)
    off = gram - np.diag(gram.diagonal())
    p = np.full((10, 4), 0.25)
    for _ in range(6):
        mean = p @ levels
        variance = off**2 @ (p @ levels**2 - mean**2)
        variance += float(observation.noise_variance) * gram.diagonal() / antennas
        distance = (z - off @ mean)[:, None] - np.outer(gram.diagonal(), levels)
        fresh = softmax(-(distance**2) / (2 * variance[:, None]), axis=1)
        p = 0.67 * fresh + 0.33 * p
    expected = np.log((fresh @ (1 - labels)) / (fresh @ labels)).T
    np.testing.assert_allclose(
        jax.jit(MPD(6))(observation).reshape(2, 10), expected, rtol=2e-3, atol=2e-3
    )


def test_aitken_speeds_up_early_iterations():
    system = System(64, 64, coherence=200)
    bits, observation = draw(system, 12.0)
    plain, fast = (
        ((jax.jit(MPD(6, aitken=a))(observation) < 0) != bits).sum() for a in (False, True)
    )
    assert 0 < fast < plain


def test_aitken_survives_messages_that_stand_still():
    bits, observation = draw(System(64, 4, coherence=8), 60.0)
    llr = jax.jit(MPD(200, aitken=True))(observation)
    assert np.isfinite(llr).all() and ((llr < 0) == bits).all()
