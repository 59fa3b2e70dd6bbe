"""The pilots' Gram estimate: the size of its bias, and the noise that it reports."""

import jax
import numpy as np
import pytest

from chemp_jax import System, draw_bits, modulate, observe


def draws(system, snr_db, as_printed=False, count=1500):
    def one(key):
        bits = draw_bits(jax.random.fold_in(key, 1), system.block_shape)
        return bits, observe(key, system, snr_db, bits, as_printed)

    return jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), count))


def test_printed_estimate_keeps_nearly_all_of_its_bias():
    _, seen = draws(System(16, 4, csi="estimated"), 0.0, as_printed=True)
    # At 0 dB the bias 2 sigma_n^2 / P^2 is 1, of which the paper removes 1 / 4N.
    assert np.einsum("dii->di", seen.gram.real).mean() == pytest.approx(2 - 1 / 64, abs=0.02)


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_reported_noise_is_the_true_residual(csi):
    bits, seen = draws(System(16, 4, qam=16, csi=csi, powers=(8, 4, 1, 0.1)), 2.0)
    symbols = np.asarray(jax.vmap(modulate)(bits))
    residual = seen.received - np.einsum("dnk,dtk->dtn", seen.channel, symbols)
    variance = float(seen.noise_variance[0])
    assert np.mean(np.abs(residual) ** 2) / 2 == pytest.approx(variance, rel=0.03)
    # After the matched filter the variance is sigma_n^2 J_ii / N, not sigma_n^2 / 2N.
    filtered = np.asarray(seen.matched - np.einsum("dij,dtj->dti", seen.gram, symbols))[:, 0]
    predicted = variance * np.einsum("dii->di", seen.gram.real) / 16
    assert np.mean(np.abs(filtered) ** 2 / 2 / predicted) == pytest.approx(1, rel=0.05)


def test_snr_is_per_receive_antenna():
    _, seen = draws(System(8, 5, qam=64), 7.0)
    ratio = np.mean(np.abs(seen.received) ** 2) / (2 * seen.noise_variance[0]) - 1
    assert 10 * np.log10(ratio) == pytest.approx(7.0, abs=0.15)
