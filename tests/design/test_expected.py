"""The one threshold: which bits it counts, and where it comes from."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import Profile, System, load_code
from chemp_jax.core.ldpc.profile import TABLE_III
from exit_design import find_threshold, optimize, state_evolution, threshold
from exit_design.curves.transfer_curve import with_self_feedback
from exit_design.evolution.density_evolution import information_bits
from exit_design.evolution.long_code import winner


def test_the_information_bits_are_those_of_a_built_code():
    code = load_code("paper", 1000, System(128, 16))
    degrees = code.matrix.sum(axis=0)[code.elimination.information]
    built = {d: np.mean(degrees == d) for d in np.unique(degrees)}
    assert information_bits(TABLE_III[0.125]) == pytest.approx(built, abs=0.01)


def test_one_iteration_on_heavy_bits_alone_matches_the_closed_form():
    """Checks of degree 2 repeat a bit, so a bit of degree d has d + 1 looks at the channel."""
    profile, curve = Profile({1: 0.8, 3: 0.2}, {2: 1.0}), state_evolution(System.awgn(), 0, 15)
    one_look_db = 20 * np.log10(3.719)  # Q(3.719) = 1e-4
    for degree in (1, 3):
        found = find_threshold(profile, curve, 1, 1e-4, counted={degree: 1.0})
        assert found == pytest.approx(one_look_db - 10 * np.log10(degree + 1), abs=0.05)


def test_table_iii_at_light_load_is_not_charged_for_its_parity_bits(run):
    result = run(threshold.COMMAND, "--large_system --alpha 0.125 --profile paper --json").json
    assert result["threshold_db"] == pytest.approx(-7.59, abs=0.02)
    assert result["limit_db"] < result["expected_threshold_db"] < result["threshold_db"] - 0.3


def test_the_terminal_leads_with_the_one_threshold(run):
    outcome = run(threshold.COMMAND, "--large_system --profile rsu")
    assert outcome.out.startswith("threshold  SNR 2.1") and outcome.out.count("threshold") == 1
    assert "warning" not in outcome.err


def test_self_feedback_scales_the_interference_alone():
    loaded = with_self_feedback(state_evolution(System(), 0, 1), 0.25)
    np.testing.assert_allclose(loaded.noise[0, 0, [0, 32, 64]], [1, 1.625, 2.25])


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=5))
def test_the_choice_among_profiles_finds_the_least_threshold(edges):
    class Steps:
        def least_ber(self, edge):
            return lambda snr_db: 0.1 * (snr_db < edge)

    assert winner(edges, Steps(), 0.0) < min(edges) + 0.08


@pytest.mark.slow
def test_verify_carries_on_with_the_releases_design_and_runs(run, tmp_path):
    stored = Path(__file__).parents[1] / "release" / "27a4336" / "design"
    shutil.copytree(stored, tmp_path / "design")
    flags = json.loads((stored / "profile.json").read_text())["command"].split()[3:]
    settings = "--verify --length 200 --verify_ber 1e-3 --max_bits 2e4 --out design --overwrite"
    rows = run(optimize.COMMAND, *flags, settings, "--json").json["verification"]
    before = json.loads((stored / "verify.json").read_text())["codes"]
    folders = [
        {path.name for path in (top / "runs").iterdir()} for top in (stored, tmp_path / "design")
    ]
    assert folders[0] == folders[1]
    for now, then in zip(rows, before, strict=True):
        counts = [{(p["snr_db"], p["bit_errors"]) for p in row["points"]} for row in (now, then)]
        assert counts[0] >= counts[1]
