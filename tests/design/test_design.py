import json
import shlex
from importlib import resources
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chemp_jax.catalog import load_profile
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.profile import REGULAR
from chemp_jax.core.limits.capacity import limits
from chemp_jax.core.system import System
from exit_design import Constraints, Fractions, design_profile, find_threshold, state_evolution
from exit_design.cli import on_demand
from exit_design.curves.transfer_curve import SELF_FEEDBACK, with_self_feedback
from exit_design.evolution.density_evolution import stability
from exit_design.optimize import COMMAND
from exit_design.search import linear_program


def curve_above_limit(system, rate=0.5):
    limit_db = limits(system, rate).limit_db
    return state_evolution(system, limit_db - 0.3, limit_db + 3), limit_db


@settings(max_examples=2)
@given(st.sampled_from([16, 64, 128]), st.floats(1 / 3, 5 / 6))
def test_the_linear_program_meets_its_constraints_near_the_limit(users, rate):
    curve, limit_db = curve_above_limit(System(128, users), rate)
    profile, threshold_db = design_profile(curve, Constraints(rate))
    assert profile.rate == pytest.approx(rate, abs=1e-6)
    assert profile.variable.get(2, 0) <= 1 - rate + 1e-6 and max(profile.variable) <= 16
    assert stability(Fractions.of(profile), curve, threshold_db) < 1.001
    assert 0 < threshold_db - limit_db < 0.3


@pytest.mark.slow
def test_descent_designs_for_a_budget():
    curve, _ = curve_above_limit(System())
    constraints = Constraints(max_stability=0.6, max_degree2=0.3)
    profile, threshold_db = design_profile(curve, constraints, method="gradient", iterations=20)
    assert threshold_db < find_threshold(REGULAR, curve, 20) - 0.05
    assert profile.rate == pytest.approx(0.5, abs=1e-6)
    assert profile.variable.get(2, 0) <= 0.3 + 1e-6
    assert stability(Fractions.of(profile), curve, threshold_db) < 0.601
    assert len(profile.variable) <= 7 and len(profile.check) <= 3
    assert min(*profile.variable.values(), *profile.check.values()) >= 0.005


def test_impossible_designs_are_refused():
    with pytest.raises(InputError, match="raise --max_degree"):
        Constraints(max_degree=2)
    with pytest.raises(InputError, match="no profile"):
        design_profile(state_evolution(System(), -3, 1.2))


@pytest.mark.parametrize("detector", ["mpd", "amp"])
@pytest.mark.parametrize("alpha", [1, 0.75, 0.5, 0.25, 0.125])
def test_shipped_designs_keep_their_promises(alpha, detector):
    file = resources.files("chemp_jax") / "data" / "matched" / detector / f"alpha_{alpha}.json"
    saved = json.loads(file.read_text())
    values = COMMAND.parse(shlex.split(saved["command"])[3:])
    system = System(128, int(128 * alpha))
    profile, (curve, _) = (
        load_profile("matched", system, detector=detector),
        curve_above_limit(system),
    )
    assert (values["alpha"], values["iterations"], saved["detector"]) == (alpha, 100, detector)
    assert profile.rate == pytest.approx(0.5, abs=1e-6)
    assert profile.variable[2] <= values["max_degree2"] + 1e-6 < 0.5
    assert -0.03 < saved["threshold_db"] - find_threshold(profile, curve, 100) < 0.35
    seen = with_self_feedback(curve, SELF_FEEDBACK * (detector == "mpd"))
    rival = load_profile("wimax", system)
    assert find_threshold(profile, seen, 100) < find_threshold(rival, seen, 100) - 0.15


def test_matched_is_designed_in_this_process_and_only_once(monkeypatch):
    asked = []

    def designer(*request):
        asked.append(request)
        return REGULAR

    monkeypatch.setattr(on_demand, "matched_profile", designer)
    stacks = np.random.default_rng(0).normal(size=(2, 3, 5, 2))
    for stack in (*stacks, stacks[0]):
        assert load_profile("matched", System(5, 2, matrices=stack), detector="ep") == REGULAR
    assert len(asked) == 2


def test_an_error_in_the_linear_program_is_not_taken_for_no_solution(monkeypatch):
    solve, calls = linear_program.linprog, count()

    def failing(*arguments, **settings):
        if next(calls) == 20:
            raise ValueError("broken")
        return solve(*arguments, **settings)

    monkeypatch.setattr(linear_program, "linprog", failing)
    with pytest.raises(ValueError, match="broken"):
        design_profile(curve_above_limit(System())[0])
