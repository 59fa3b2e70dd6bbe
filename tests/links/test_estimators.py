"""Estimates from pilots: against a dense solution, and against the error that they report."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chemp_jax as cj
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.estimators import expansion
from chemp_jax.core.numerics.hermitian import inverse
from chemp_jax.core.uplink import send
from tests.links.helpers import GRID, MODELS, estimate_errors, link

slow = pytest.mark.slow


@pytest.mark.parametrize("size", [1, 5, 40])
def test_inverse(size):
    rng = np.random.default_rng(size)
    half = rng.normal(size=(size, 2 * size, 2)).view(complex)[..., 0]
    half *= np.geomspace(1e-3, 1e3, size)[:, None]
    matrix = half @ half.conj().T
    np.testing.assert_allclose(inverse(matrix.astype("c8")), np.linalg.inv(matrix), rtol=2e-3)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0].astype("c8")


@pytest.mark.parametrize("size", [3, 4])
def test_a_batch_of_inverses(size):
    half = normal(np.random.default_rng(size), 2, 5, size, 8)
    matrices = half @ half.conj().mT
    found = jax.jit(jax.vmap(jax.vmap(inverse)))(matrices)
    np.testing.assert_allclose(found, np.linalg.inv(matrices), atol=1e-5)


@given(st.integers(0, 2**32))
def test_packed_products_equal_the_plain_sums(seed):
    rng = np.random.default_rng(seed)
    symbols, modes, half = normal(rng, 7, 4, 3), normal(rng, 7, 5), normal(rng, 15, 15)
    products, covariance = symbols.conj().mT @ symbols, half @ half.conj().T
    matrix = jax.jit(expansion.evidence)(products, normal(rng, 7, 3, 2), modes).matrix
    plain = np.einsum("bkj,bl,bm->kljm", products, modes.conj(), modes)
    np.testing.assert_allclose(matrix, plain.reshape(15, 15), atol=1e-3)
    plain = np.einsum("bl,kljm,bm->bkj", modes, covariance.reshape(3, 5, 3, 5), modes.conj())
    np.testing.assert_allclose(jax.jit(expansion.block_errors)(covariance, modes), plain, atol=1e-2)


@pytest.mark.parametrize(
    ("model", "csi"),
    [
        ("cdl", "ls"),
        ("cdl", "estimated"),
        ("tdl", "lmmse"),
        pytest.param("moving", "ls", marks=slow),
        pytest.param("moving", "estimated", marks=slow),
        pytest.param("wide", "lmmse", marks=slow),
    ],
)
@pytest.mark.parametrize("snr_db", [0, 40])
def test_the_detector_is_told_its_true_noise(model, csi, snr_db):
    error, excess = estimate_errors(link(model, csi), snr_db)
    assert excess == pytest.approx(1, abs=0.1)
    assert error < (0.9 if snr_db == 0 else 0.01)


def estimate(system, samples):
    known = replace(samples, truth=None), system.statistics()
    return system.estimator.channel(system.estimator.estimate(*known), *known)


def one_slot(system, snr_db):
    bits = np.zeros(system.draw_shape, bool)
    return jax.jit(lambda key: send(key, system, snr_db, bits))(jax.random.key(5))


def test_lmmse_is_the_wiener_filter_of_the_true_delay_profile():
    system, model = link("tdl", "lmmse"), MODELS["tdl"]()
    samples = one_slot(system, 5.0)
    found = jax.jit(estimate)(system, samples)
    steering = np.exp(-2j * np.pi * np.outer(GRID.frequencies_hz, model.delays))
    covariance = steering * np.asarray(model.table.shares) @ steering.conj().T
    for user in range(4):
        symbol, subcarrier = np.nonzero(samples.pilots_sent[:, :, user])
        sent = np.asarray(samples.pilots_sent)[symbol, subcarrier, user]
        raw = np.asarray(samples.pilots_heard)[symbol, subcarrier] / sent[:, None]
        noise = np.diag(2 * float(samples.noise_variance) / abs(sent) ** 2)
        at_pilots = covariance[np.ix_(subcarrier, subcarrier)] + noise
        wiener = covariance[:, subcarrier] @ np.linalg.solve(at_pilots, raw)
        # The statistics come from drops, so the two agree to well under the error of 0.05.
        assert np.mean(abs(found[:, :, user] - wiener) ** 2) < 2e-3


def test_least_squares_draws_straight_lines_between_pilots():
    system = link("cdl", "ls")
    samples = one_slot(system, 10.0)
    found = jax.jit(estimate)(system, samples)
    for user in range(4):
        subcarrier, symbol = np.nonzero(samples.pilots_sent[:, :, user].T)
        raw = (
            samples.pilots_heard[symbol, subcarrier, 3]
            / samples.pilots_sent[symbol, subcarrier, user]
        )
        expected = np.interp(np.arange(24), subcarrier, raw)
        np.testing.assert_allclose(found[:, 3, user], expected, atol=1e-5)


def test_each_estimator_beats_the_one_before():
    errors = [estimate_errors(link("cdl", csi), 0)[0] for csi in ("ls", "lmmse", "estimated")]
    assert errors[0] > 4 * errors[1] and errors[1] > errors[2]


@slow
def test_adapting_costs_nothing_where_all_users_are_alike():
    plain, adaptive = (estimate_errors(link("tdl", csi), 0)[0] for csi in ("lmmse", "estimated"))
    assert adaptive == pytest.approx(plain, rel=0.005)


@slow
def test_a_single_drop_falls_back_on_generic_statistics():
    stored = StoredSlots.of(MODELS["cdl"]().examples(1))
    error, excess = estimate_errors(cj.System.on(stored, csi="estimated"), 0)
    assert error < 0.3 * estimate_errors(link("cdl", "ls"), 0)[0] and 0.85 < excess < 1.15


def test_statistics_owe_nothing_to_the_drop_under_test():
    drops = MODELS["cdl"]().examples(192)[:8]
    first = StoredSlots.of(drops)
    tested = np.argmin(
        abs(drops - np.asarray(first.draw(jax.random.key(0), 0))).std(axis=(1, 2, 3, 4))
    )
    changed = drops.copy()
    changed[tested] = drops[tested, :, ::-1, ::-1]
    before, after = (cj.System.on(model, csi="lmmse") for model in (first, StoredSlots.of(changed)))
    np.testing.assert_allclose(before.statistics(0).power, after.statistics(0).power, rtol=0.01)
    assert not np.allclose(before.statistics(1).power, after.statistics(1).power, rtol=0.01)
