"""The intervals: exact for independent bits, and honest for bursts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from chemp_jax import System, simulate
from chemp_jax.simulation.intervals import rate_interval
from chemp_jax.simulation.tally import Errors


@pytest.mark.parametrize(("errors", "units"), [(0, 50), (1, 1000), (17, 40), (40, 40), (3, 10**9)])
def test_units_that_are_all_or_nothing_give_clopper_pearson(errors, units):
    exact = stats.binomtest(errors, units).proportion_ci(method="exact")
    found = rate_interval(Errors(errors, errors, min(errors, 1), errors), units, 1)
    assert found == pytest.approx(tuple(exact), rel=2e-3, abs=1e-11)


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=50))
def test_the_interval_holds_the_estimate(counts):
    low, high = rate_interval(Errors().plus(np.array(counts)), len(counts), 1000, 0.5)
    assert 0 <= low <= sum(counts) / 1000 / len(counts) <= high <= 1 and low < high


def test_rare_large_bursts_among_small_ones_are_covered():
    rng = np.random.default_rng(0)
    mean, covered = 0.3 * 2 + 0.01 * 400, 0
    for _ in range(400):
        counts = 2 * (rng.random(300) < 0.3) + 400 * (rng.random(300) < 0.01)
        low, high = rate_interval(Errors().plus(counts), 300, 1000, 0.5)
        covered += low <= mean / 1000 <= high
    assert covered >= 0.9 * 400


def zf_ber(antennas, users, snr_db):
    """A user's gain after zero forcing is gamma distributed, with N - K + 1 degrees."""
    snr, gain = 10 ** (snr_db / 10) / users, stats.gamma(antennas - users + 1)
    return integrate.quad(
        lambda g: stats.norm.sf(np.sqrt(snr * g)) * gain.pdf(g), 0, 80, points=[0.1, 1]
    )[0]


@pytest.mark.parametrize(
    ("coherence", "snr_db", "limits"),
    [
        (1, 15, {"min_errors": 100}),
        (500, 20, {"min_errors": 100}),
        (500, 20, {"max_bits": 1e5}),
        (500, 28, {"max_bits": 2e5}),
    ],
)
def test_coverage_on_a_4_by_4_system(coherence, snr_db, limits):
    system, truth = System(4, 4, coherence=coherence), zf_ber(4, 4, snr_db)
    points = [simulate(system, "zf", snr_db, seed=s, **limits).points[0] for s in range(100)]
    assert sum(p.ber_low <= truth <= p.ber_high for p in points) >= 90
    if "min_errors" in limits:
        assert np.median([p.ber_high for p in points]) < 3 * truth
