import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from chemp_jax import MPD, InputError, System, analysis
from chemp_jax.core.detectors import FGGAI

KEY = jax.random.key(0)


def assert_agrees(estimate, expected):
    assert np.all(np.abs(estimate.mean - expected) < 4 * estimate.standard_error)
    assert np.all(estimate.standard_error < 0.05 * expected)


def test_entries_of_the_gram_matrix_have_variance_one_over_n():
    for estimate in analysis.hardening(KEY, System(32, 8), 300):
        assert_agrees(estimate, 1 / 32)


def test_magnitudes_of_a_known_matrix():
    found = analysis.gram_magnitudes(KEY, System(1, 2, matrices=np.array([[1, 1j]])))
    np.testing.assert_allclose(found, np.eye(4) + np.eye(4)[::-1])


@pytest.mark.parametrize("alpha", [0.25, 1, 2])
def test_marchenko_pastur_moments(alpha):
    edges = (1 - alpha**0.5) ** 2, (1 + alpha**0.5) ** 2
    for power, moment in enumerate([min(1, 1 / alpha), 1, 1 + alpha]):
        found = quad(lambda x, p: x**p * analysis.marchenko_pastur_density(x, alpha), *edges, power)
        assert found[0] == pytest.approx(moment, rel=1e-5)


def test_eigenvalues_follow_marchenko_pastur():
    values = analysis.gram_eigenvalues(KEY, System(64, 32), 30)
    for x in (0.3, 1, 2):
        below = quad(analysis.marchenko_pastur_density, 0.08, x, (0.5,))[0]
        assert np.mean(values < x) == pytest.approx(below, abs=0.015)


@pytest.mark.parametrize(("part", "holds"), [(0.2, (1, 1)), (0.3, (0, 1)), (0.6, (0, 0))])
def test_dominance_by_hand(part, holds):
    gram = np.array([[1, part * (1 + 1j)], [part * (1 - 1j), 1]])
    found = analysis.dominance(KEY, System(2, 2, matrices=np.linalg.cholesky(gram).conj().T), 2)
    assert (found.from_any_start.mean, found.from_uniform_start.mean) == holds
    assert found.worst_ratio.mean == pytest.approx(2 * part, rel=1e-5)


ALONE = System(1, 1, coherence=100, matrices=np.ones((1, 1)))


def test_ber_by_iteration():
    alone = analysis.ber_by_iteration(KEY, ALONE, 0, MPD(3), 100)
    assert alone.mean.shape == (3,)
    assert_agrees(alone, norm.sf(1))
    plain, aitken = (
        analysis.ber_by_iteration(KEY, System(32, 32, coherence=4), 12, MPD(aitken=on), 100).mean
        for on in (False, True)
    )
    assert plain[0] == aitken[0] and (plain != aitken).any()
    assert max(plain[-1], aitken[-1]) < plain[0] / 10


def test_without_interference_the_residual_shrinks_by_the_damping():
    found = analysis.fixed_point_residual(KEY, ALONE, 60, MPD(4, damping=0.5), 2)
    np.testing.assert_allclose(found.mean, [1 / 4, 1 / 8, 1 / 16, 1 / 32], rtol=1e-4)


@pytest.mark.parametrize("detector", [MPD(1), FGGAI(1)])
def test_llr_difference_of_one_user(detector):
    system = System(1, 1, coherence=20, matrices=np.ones((1, 1)))
    rng = np.random.default_rng(0)

    def noise():
        return rng.normal(size=10**5) + 1j * rng.normal(size=10**5)

    # At 0 dB: sigma^2 = 1 and P^2 = 2, so the estimate is halved and the noise becomes 3/2.
    y, h = 1 + 1j * rng.choice([-1, 1], 10**5) + noise(), (1 + noise() / 2**0.5) / 2
    if isinstance(detector, MPD):
        estimated = 2 * (h.conj() * y).real / 1.5
    else:
        estimated = 2 * h.real * y.real / (1.5 + h.imag**2) + 2 * h.imag * y.imag / (
            1.5 + h.real**2
        )
    expected = np.mean((estimated - 2 * y.real) ** 2)
    assert_agrees(analysis.llr_msd(KEY, system, 0, detector, 3000), expected)


def test_bounds_by_hand():
    assert analysis.chemp_msd_bound(10, 1, 0.5, 2, 3) == pytest.approx((1 + 9.5 * 0.6) / 8)
    assert analysis.fggai_msd_bound(8, 1, 2, 3) == pytest.approx(7 * 1.5 * (7 + 9))


def test_bounds_at_their_large_system_values():
    size, noise = 64, 6.4
    found = analysis.llr_msd_bounds(KEY, System(size, size), 10, 20)
    chemp = analysis.chemp_msd_bound(size, 1, noise / (2 * size) ** 2, 1.05, 2.1**0.5)
    fggai = analysis.fggai_msd_bound(size, noise / (2 * size), size + noise, (size + noise) ** 0.5)
    assert found.chemp.mean == pytest.approx(chemp, rel=0.2)
    assert found.fggai.mean == pytest.approx(fggai, rel=0.2)
    with pytest.raises(InputError, match="users = antennas"):
        analysis.llr_msd_bounds(KEY, System(8, 4), 10, 20)


def test_operation_counts():
    count = analysis.operation_count
    # Two norms of 6 products and 5 sums; one inner product of 12 products and 10 sums.
    assert count("mpd", 3, 2)["gram"] == 2 * 11 + 22
    size = 4096
    leading = {"mpd": 4, "mmse": 4 + 8 / 3, "sumis": 4 + 8 / 3 + 16 / 3}
    for name, factor in leading.items():
        assert count(name, size, size)["total"] / size**3 == pytest.approx(factor, rel=0.03)
    assert count("mpd", size, size)["iterations"] == pytest.approx(20 * 12 * size**2, rel=0.01)
    assert count("mpd", 128, 64, qam=16)["total"] > count("mpd", 128, 64)["total"]
    with pytest.raises(InputError, match="mpd, mmse, sumis"):
        count("ep", 8, 8)
