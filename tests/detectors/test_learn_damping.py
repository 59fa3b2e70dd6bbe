import runpy
from pathlib import Path

import pytest


@pytest.mark.slow
def test_learned_damping_beats_the_fixed_factor_on_fresh_draws(capsys):
    example = Path(__file__).parents[2] / "examples" / "learn_damping.py"
    results = runpy.run_path(str(example))["main"](steps=40, test_blocks=200)
    assert results["learned"][0] < results["fixed"][0]
    assert "learned" in capsys.readouterr().out
