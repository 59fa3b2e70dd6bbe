"""The receiver on a random code, against density evolution where that is exact."""

import pytest

from chemp_jax import AMP, System
from chemp_jax.core.ldpc.profile import REGULAR
from exit_design import find_threshold, state_evolution, threshold
from exit_design.evolution.long_code import SAMPLED_BER, LongCodes


@pytest.mark.slow
@pytest.mark.parametrize("system", [System(64, 32), System(128, 4, powers=(1, 2, 3, 4))])
def test_amp_meets_density_evolution(system):
    predicted = find_threshold(REGULAR, state_evolution(system, -10, 10), 60, SAMPLED_BER)
    found = LongCodes(system, AMP(), 60, 2**17).threshold(REGULAR, predicted + 0.17)
    assert found == pytest.approx(predicted, abs=0.15)


def test_mpd_misses_density_evolution_at_full_load_and_the_command_says_so(run):
    outcome = run(threshold.COMMAND, "--large_system --profile rsu --sampled_bits 1e5 --json")
    result = outcome.json
    assert 0.15 < result["sampled_threshold_db"] - result["sampled"]["predicted_db"] < 0.75
    assert result["expected_threshold_db"] == result["sampled_threshold_db"]
    assert result["gap_db"] == pytest.approx(
        result["expected_threshold_db"] - result["limit_db"], abs=2e-4
    )
    assert "warning" not in outcome.err


@pytest.mark.parametrize(
    ("flags", "word"),
    [("--sampled_bits 100", "at least"), ("--sampled_bits 4e6 --users 1 --antennas 512", "GiB")],
)
def test_samples_too_small_or_too_large_are_refused(run, flags, word):
    run(threshold.COMMAND, flags).assert_refused("--sampled_bits", word)
