import jax.numpy as jnp
import numpy as np
import pytest

from chemp_jax.core.channels.rayleigh import spread_powers
from chemp_jax.core.detectors import AMP, MMSE, MPD
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.profile import REGULAR
from chemp_jax.core.limits.capacity import limits
from chemp_jax.core.modulation import to_axes
from chemp_jax.core.system import System
from exit_design import find_threshold, measure_curve, measure_exit, state_evolution
from exit_design.curves import densities
from exit_design.curves.information import information, mmse, snr_for_information
from exit_design.evolution.tunnel import detector_curve

PRIORS = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.95])
# At N = K = 128 and 2 dB, from a separate implementation.
OPTIMUM = np.array([0.451, 0.490, 0.529, 0.568, 0.606, 0.633])
SAMPLES = 2**17


def test_state_evolution():
    found = detector_curve(state_evolution(System()), 2.0, PRIORS)
    np.testing.assert_allclose(found, OPTIMUM, atol=1.5e-3)


@pytest.mark.slow
def test_amp_attains_state_evolution_and_only_the_plain_curve_of_mpd_exceeds_it():
    amp, mpd = (measure_exit(System(), d, 2.0, PRIORS, samples=SAMPLES) for d in (AMP(), MPD()))
    np.testing.assert_allclose([amp.extrinsic, amp.plain], [OPTIMUM, OPTIMUM], atol=0.015)
    assert (mpd.extrinsic < OPTIMUM + 0.005).all() and (mpd.extrinsic > OPTIMUM - 0.03).all()
    assert (mpd.plain - OPTIMUM).max() > 0.05


@pytest.mark.slow
def test_measured_threshold_with_estimated_csi_and_unequal_powers():
    system = System(64, 32, csi="estimated", powers=spread_powers(32, 4))
    expected = find_threshold(REGULAR, state_evolution(system, 0, 10))
    curve = measure_curve(system, AMP(), [expected - 0.6, expected + 0.6], samples=SAMPLES)
    assert len(curve.weights) == 4
    assert find_threshold(REGULAR, curve) == pytest.approx(expected, abs=0.2)


def test_a_plain_function_works_and_the_matched_filter_has_its_known_sinr():
    def matched_filter(observation, prior):
        others = observation.gram.shape[0] / observation.antennas
        return 2 * to_axes(observation.matched) / (observation.matched_noise + others)

    curve = measure_curve(System(), matched_filter, [0, 1], samples=SAMPLES)
    assert not curve.posterior
    np.testing.assert_allclose(curve.noise[0], 1 + 1, rtol=0.04)


def test_soft_cancellation_lies_between_its_large_system_ends():
    """Tse and Hanly's SINR without priors, and no interference with perfect ones."""
    points = measure_exit(System(32, 16), MMSE(), 0.0, [0, 0.5, 1], samples=2**15)
    sinr = max(np.roots([0.5, 0, -1]))
    np.testing.assert_allclose(
        points.extrinsic[[0, 2]], information(np.array([sinr, 2])), atol=0.015
    )
    left = mmse(snr_for_information(0.5))
    assert points.extrinsic[0] < points.extrinsic[1] < information(2.0)
    assert points.extrinsic[1] > information(1 / (0.5 + 0.5 * left)) - 0.01


def test_16_qam_on_awgn_has_the_capacity_of_its_demapper():
    """Gray labels lose about 0.15 dB at this rate, and priors win it back: the area theorem."""
    system = System.awgn(16)
    snr_db = limits(system, 0.5).qam_db
    points = measure_exit(system, MMSE(), snr_db, [0, 1], samples=2**15)
    tabulated = 1 - densities.demapper_mean(16, snr_db, densities.ENTROPY)
    assert points.extrinsic[0] == pytest.approx(tabulated, abs=1e-3)
    assert 0.48 < points.extrinsic[0] < 0.5 < points.extrinsic[1]
    assert points.extrinsic.mean() == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    ("detector", "words"),
    [(lambda _, prior: prior[0], "shape"), (lambda _, prior: prior * jnp.nan, "not finite")],
)
def test_a_broken_detector_is_refused(detector, words):
    with pytest.raises(InputError, match=words):
        measure_exit(System(32, 16), detector, 0.0, [0], samples=2**15)
