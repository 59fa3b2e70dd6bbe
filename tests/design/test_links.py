"""Curves on OFDM, and with the estimator in the loop."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from chemp_jax import AMP, MMSE, VAMP, ChannelModel, System, matched_filter
from chemp_jax.core.estimators.base import Estimate, Estimator
from chemp_jax.core.grid import Grid
from chemp_jax.core.ldpc.profile import REGULAR
from exit_design import (
    chart,
    find_threshold,
    measure_curve,
    measure_exit,
    optimize,
    state_evolution,
    threshold,
)
from exit_design.curves import densities
from exit_design.curves.codeword_curves import CodewordCurves
from exit_design.curves.meter import SlotMeter
from exit_design.evolution.tunnel import detector_curve, needed_information

PRIORS = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.95])


@dataclass(frozen=True)
class Ladder(ChannelModel):
    """Users that do not interfere. The second loses 1 dB more in each of ten slots."""

    antennas: int = 2
    users: int = 2
    grid = Grid(subcarriers=96)

    def draw(self, key, frame=0):
        gains = jnp.array([1, 10 ** (-(frame % 10) / 20)]) * 2**0.5 + 0j
        return jnp.broadcast_to(jnp.diag(gains), (1, 96, 2, 2))


@pytest.fixture(scope="module")
def ladder():
    system = System.on(Ladder(), qam=16)
    bits = 10 * int(np.prod(system.draw_shape))
    return SlotMeter(system, MMSE(), 0.1, 0, bits).codeword_curves([6, 10, 14, 18])


def test_each_word_and_level_has_the_information_of_its_own_gaussian_channel(ladder):
    snr_db = 10.0 - np.column_stack([np.zeros(10), np.arange(10)]).ravel()
    errors = ladder.at(10.0)[..., 0] - densities.level_information(16, snr_db).T
    assert np.abs(errors).max() < 0.06 and np.abs(errors.mean(axis=0)).max() < 0.012


def test_a_design_is_for_the_words_at_the_edge_and_not_for_the_mean(ladder):
    """Two words in twenty lose 8 dB or more, and the next 7."""
    edge, typical = ladder.marginal(0.1), ladder.marginal(0.3)
    found = [find_threshold(REGULAR, one.transfer_curve()) for one in (edge, typical)]
    assert found[0] - found[1] == pytest.approx(7.5 - 3.5, abs=0.4)


def test_a_code_ranks_words_by_its_own_needs():
    """The regular code is stuck early on a steep curve, although that one has more area."""
    prior = np.linspace(0, 1, 21)
    curves = np.array([0.25 + 0.7 * prior, np.full(21, 0.57)])
    words = CodewordCurves(np.arange(2.0), prior, np.tile(curves[:, None], (2, 1, 1, 1)), 4)
    needed = needed_information(REGULAR, prior)
    assert needed.max() == pytest.approx(
        densities.level_information(4, np.array(1.1))[0], abs=0.005
    )
    np.testing.assert_allclose(words.marginal(0.25).extrinsic[0, 0, 0], curves[1])
    np.testing.assert_allclose(words.marginal(0.25, needed).extrinsic[0, 0, 0], curves[0])


@pytest.mark.slow
def test_vamp_attains_state_evolution():
    system = System(64, 64)
    found = measure_exit(system, VAMP(), 2.0, PRIORS, samples=2**17).extrinsic
    np.testing.assert_allclose(
        found, detector_curve(state_evolution(system), 2.0, PRIORS), atol=0.015
    )


def test_a_users_own_channel_and_estimator_have_a_curve():
    @dataclass(frozen=True)
    class Phases(ChannelModel):
        antennas: int = 2
        users: int = 2

        def draw(self, key, frame=0):
            return jnp.diag(jnp.exp(1j * jax.random.uniform(key, (2,), maxval=6.28))) * 2**0.5

    @dataclass(frozen=True)
    class Genie(Estimator):
        knows_channel = True

        def estimate(self, samples, statistics):
            return Estimate(matched_filter(samples.truth, samples.received, samples.noise_variance))

    curve = measure_curve(System.on(Phases(), csi=Genie()), MMSE(), [0, 3], samples=2**12)
    np.testing.assert_allclose(curve.noise[[0, -1], 0, 0], [1, 10**-0.3], rtol=0.01)


@pytest.mark.slow
def test_data_that_are_known_serve_as_pilots():
    """They give the CSI of K + T pilot uses, whose SINR has a closed form."""
    system = System(32, 8, csi="joint", coherence=96)
    curve = measure_curve(system, AMP(), [0, 1], samples=2**16)
    error = 1 / (1 + (8 + 96) / 8)
    assert not curve.posterior
    assert curve.noise[0, 0, 0] == pytest.approx(0.25 * (1 + error) / (1 - error), rel=0.08)
    pilots_alone = state_evolution(System(32, 8, csi="estimated"), 0, 1)
    assert curve.noise[0, 0, 0] < curve.noise[0, 0, -1] < pilots_alone.noise[0, 0, -1]


@pytest.mark.slow
def test_on_ofdm_the_prediction_meets_the_simulated_threshold(run):
    link = "--channel tdl-c --antennas 8 --users 2 --subcarriers 24 --qam 16 --iterations 20"
    result = run(optimize.COMMAND, link, "--json --out o").json
    (target,) = result["targets"]
    assert (target["detector"], target["target_fer"], result["detector"]) == ("vamp", 0.1, "vamp")
    assert result["expected_threshold_db"] == target["snr_db"] > result["limit_db"]
    assert target["snr_low_db"] < result["information_threshold_db"] < target["snr_high_db"]


@pytest.mark.parametrize(
    ("command", "flags", "word"),
    [
        (optimize, "--large_system --length 400", "--length"),
        (optimize, "--large_system --coherence 40", "--coherence"),
        (optimize, "--large_system --lifting 8", "--lifting"),
        (optimize, "--large_system --mcs 3 --rate 0.3", "--mcs"),
        (optimize, "--large_system --structure qc --max_stability 0.5", "--max_stability"),
        (threshold, "--large_system --length 400", "--length"),
        (threshold, "--large_system --target_fer 0.1 --sampled_bits 0", "--target_fer"),
        (threshold, "--large_system --channel tdl-a --antennas 4", "--large_system"),
        (chart, "--large_system --target_fer 0.1", "--target_fer"),
    ],
)
def test_a_setting_that_would_not_act_is_refused(run, command, flags, word):
    run(command.COMMAND, flags).assert_refused(word)
