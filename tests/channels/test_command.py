"""`chemp channels` on channels whose figures are known."""

from pathlib import Path

import numpy as np
import pytest

from chemp_jax import System
from chemp_jax.channels import COMMAND
from chemp_jax.core.analysis.channel_summary import conditioning, delay_spreads, inspect_channel
from tests.detectors.helpers import gaussian


def test_two_equal_paths_spread_by_half_their_distance():
    frequencies = 30e3 * np.arange(24)
    # One path on each antenna, so that they do not beat.
    response = np.exp(-2j * np.pi * np.outer(frequencies, [1e-6, 1.2e-6]))[:, :, None]
    assert delay_spreads(response, 30e3) == pytest.approx(100e-9, rel=1e-3)


def test_conditioning_of_two_users_60_degrees_apart():
    eigenvalues, losses = conditioning(np.array([[[1, 50], [0, 50 * 3**0.5]]]))
    np.testing.assert_allclose(eigenvalues, [[1.5, 0.5]])
    np.testing.assert_allclose(losses, [[4 / 3, 4 / 3]])


def test_verdicts_follow_the_channel():
    def verdicts(system):
        return {found.detector: found.verdict for found in inspect_channel(system, 4).verdicts}

    rng = np.random.default_rng(0)
    light = verdicts(System(32, 4, matrices=gaussian(rng, 4, 32, 4)))
    twins = verdicts(System(32, 4, matrices=np.repeat(gaussian(rng, 4, 32, 1), 4, axis=2)))
    names = ("mpd", "mmse", "zf", "ep")
    assert [light[name] for name in names] == ["suits"] * 4
    assert [twins[name] for name in names] == ["doubtful", "doubtful", "unfit", "suits"]


@pytest.mark.slow
def test_a_models_saved_draws_read_back_as_they_were(run):
    model = "--channel tdl-a --antennas 16 --users 2 --subcarriers 12 --power_spread 20 --speed 90"
    made = run(COMMAND, model, "--draws 16 --save a.npy --out a --json").json
    sizes = [made[key] for key in ("antennas", "users", "subcarriers", "draws", "power_spread_db")]
    assert sizes == pytest.approx([16, 2, 12, 16, 20])
    assert made["delay_spread_ns"] == pytest.approx(100, rel=0.1)
    assert made["slot_correlation"] == pytest.approx(0.827, abs=0.05)  # J0(2 pi 292 Hz 0.464 ms)
    read = run(COMMAND, "--channel a.npy --axes chemp --save b.npy --out b --mcs 5 --json").json
    assert read["power_spread_db"] == pytest.approx(20, abs=1) and read["draws"] == 16
    assert read["limit"]["method"] == "outage bound" and Path("b/channels.png").exists()
    first, second = np.load("a.npy"), np.load("b.npy")
    assert first.shape == (16, 14, 12, 16, 2)
    np.testing.assert_allclose(first, second * made["mean_power"] ** 0.5, atol=1e-5)


def test_a_silent_user_is_counted_and_nothing_is_nan(run):
    matrices = gaussian(np.random.default_rng(0), 5, 8, 2) * np.array([1, 0])
    np.save("silent.npy", matrices)
    found = run(COMMAND, "--channel silent.npy --axes draw,antenna,user --json").json
    assert (found["draws"], found["silent_share"], found["condition_db"]) == (5, 0.5, None)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--draws 6", "the file has 5"),
        ("--save h.npy --overwrite", "being read"),
        ("--save h.mat", ".npy"),
        ("--save none/h.npy", "no folder"),
        ("--rate 1/2 --target_fer 0.01", "OFDM"),
    ],
)
def test_refusals_leave_nothing_behind(run, flags, words):
    np.save("h.npy", gaussian(np.random.default_rng(0), 5, 8, 2))
    run(COMMAND, "--channel h.npy --axes draw,antenna,user", flags).assert_refused(words)
    assert [file.name for file in Path().iterdir()] == ["h.npy"]
