import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.profile import REGULAR, RSU, TABLE_III, Profile
from chemp_jax.core.limits.capacity import limits
from chemp_jax.core.system import System
from exit_design import (
    Fractions,
    differentiable_threshold,
    error_rates,
    find_threshold,
    state_evolution,
)
from exit_design.curves import densities
from exit_design.curves.information import entropy, information, mmse, snr_for_information
from exit_design.evolution.density_evolution import evolution
from exit_design.evolution.least_snr import stable_from_db
from exit_design.evolution.tunnel import exit_threshold

AWGN = state_evolution(System.awgn(), -6, 10)
FULL_LOAD = state_evolution(System(), 0, 8)
WIMAX = Profile({2: 11 / 24, 3: 8 / 24, 6: 5 / 24}, {6: 2 / 3, 7: 1 / 3})


@given(st.floats(-20, 10))
def test_information_is_the_integral_of_the_mmse(snr_db):
    snr = 10 ** (snr_db / 10)
    grid = np.linspace(0, snr, 2001)
    assert information(snr) == pytest.approx(np.trapezoid(mmse(grid), grid) / np.log(4), rel=1e-3)
    assert snr_for_information(information(snr)) == pytest.approx(snr, rel=1e-4)


@given(st.floats(-10, 5), st.floats(-10, 5))
def test_snrs_add_at_a_variable_node_and_biases_multiply_at_a_check(first_db, second_db):
    first, second = (np.asarray(densities.demapper_density(4, x)) for x in (first_db, second_db))
    added, checked = (np.einsum("i,j,ijk", first, second, t) for t in densities.node_tables())
    total = 10 ** (first_db / 10) + 10 ** (second_db / 10)
    assert added @ densities.ENTROPY == pytest.approx(entropy(total), abs=1e-3)
    squared_bias = 1 - densities.MMSE
    product = (first @ squared_bias) * (second @ squared_bias)
    assert checked @ squared_bias == pytest.approx(product, abs=3e-3)


def test_published_awgn_thresholds(reference):
    for known in json.loads((reference / "thresholds.json").read_text())["ensembles"]:
        sides = ({int(d): x for d, x in known[side].items()} for side in ("lambda", "rho"))
        found = find_threshold(Profile.from_edges(*sides), AWGN, target_ber=0)
        assert found == pytest.approx(-20 * np.log10(known["sigma_star"]), abs=0.01), known["name"]


def test_regular_code_exactly_and_by_the_gaussian_approximation():
    assert find_threshold(REGULAR, AWGN) == pytest.approx(1.102, abs=0.01)
    assert exit_threshold(REGULAR, AWGN, None, 1e-6) == pytest.approx(1.1, abs=0.03)


@pytest.mark.parametrize(
    ("alpha", "independent"),
    [
        (1, (2.14, 2.14, 2.36, 2.53)),
        (0.5, (-1.85, -1.75, -1.40, -0.44)),
        (0.125, (-8.43, -8.23, -7.80, -7.59)),
    ],
)
def test_mimo_thresholds_agree_with_a_separate_implementation(alpha, independent):
    curve = state_evolution(System(128, int(128 * alpha)), -10, 4)
    found = [find_threshold(p, curve) for p in (RSU, WIMAX, REGULAR, TABLE_III[alpha])]
    np.testing.assert_allclose(found, independent, atol=0.05)


def test_every_iteration_agrees_with_a_population_of_messages():
    """Plain sum-product on sampled LLRs, with one state-evolution step per iteration."""
    generator, size, snr_db = np.random.default_rng(0), 200_000, 2.8
    from_checks, uncertainty, expected = np.zeros(size), 1.0, []
    for _ in range(10):
        snr = 1 / (10 ** (-snr_db / 10) + uncertainty)
        detector = generator.normal(2 * snr, 2 * snr**0.5, size)
        to_checks = detector + generator.choice(from_checks, (2, size)).sum(axis=0)
        product = generator.choice(np.tanh(to_checks / 2), (5, size)).prod(axis=0)
        from_checks = 2 * np.arctanh(np.clip(product, -1 + 1e-12, 1 - 1e-12))
        posterior = detector + generator.choice(from_checks, (3, size)).sum(axis=0)
        uncertainty = np.mean(1 - np.tanh(posterior / 2) ** 2)
        expected.append(np.mean(1 / (1 + np.exp(np.abs(posterior)))))
    found = error_rates(Fractions.of(REGULAR), FULL_LOAD, snr_db, 10)
    # The grid's step makes a BER read up to 2% high; it does not build up over the iterations.
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_a_repetition_code_reaches_its_closed_form():
    found = error_rates(Fractions.of(Profile({1: 1}, {2: 1})), AWGN, 9.0, 10)
    assert found[-1] == pytest.approx(ndtr(-np.sqrt(2 * 10**0.9)), rel=0.05)


def test_cycle_codes_are_limited_by_stability():
    cycle = Profile({2: 1}, {4: 1})
    exact = 10 * np.log10(2 * np.log(3))
    assert stable_from_db(cycle, AWGN) == pytest.approx(exact, abs=0.01)
    assert find_threshold(cycle, AWGN, target_ber=0) == pytest.approx(exact, abs=0.01)


@given(st.floats(0, 0.4), st.integers(4, 16), st.integers(7, 12))
def test_no_threshold_beats_the_limit_or_gains_from_a_budget(twos, heavy, check):
    profile = Profile({2: twos, 3: 0.9 - twos, heavy: 0.1}, {check: 1})
    unlimited = find_threshold(profile, FULL_LOAD)
    assert (
        limits(System(), profile.rate).limit_db < unlimited < find_threshold(profile, FULL_LOAD, 60)
    )


@pytest.mark.slow
def test_gradients_agree_with_finite_differences():
    start = Fractions.of(WIMAX)

    def moved(step):
        return Fractions(start.variable.at[3].add(step[0]), start.check.at[7].add(step[1]))

    def log_ber(step):
        return jax.numpy.log(error_rates(moved(step), FULL_LOAD, 2.8 + step[2], 10)[-1])

    def threshold(step):
        return differentiable_threshold(moved(step), FULL_LOAD, 10)

    zero, steps = np.zeros(3, np.float32), 0.02 * np.eye(3, dtype=np.float32)
    for function in (log_ber, threshold):
        both = jax.jit(jax.value_and_grad(function))
        value, slope = both(zero)
        central = [(both(step)[0] - both(-step)[0]) / 0.04 for step in steps]
        np.testing.assert_allclose(slope, central, rtol=0.03, atol=3e-3)
    assert error_rates(start, FULL_LOAD, float(value), 10)[-1] == pytest.approx(1e-6, rel=0.05)


def test_a_threshold_off_the_curve_is_refused():
    for span, words in (((-3, 0), "does not reach"), ((5, 8), "below the curve")):
        with pytest.raises(InputError, match=words):
            find_threshold(REGULAR, state_evolution(System(), *span))


def test_off_the_cpu_every_product_asks_for_full_precision(monkeypatch):
    curve = state_evolution(System(), 0, 4)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    start, step = evolution(Fractions.of(REGULAR), curve, 2.5)
    program = str(jax.make_jaxpr(step)(start))
    assert program.count("Precision.HIGHEST") == 2 * program.count("dot_general") > 0
