"""What a run keeps and says about its channel estimator."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from benchmarks.estimator_sweep import Case, gains_of
from chemp_jax import Grid, System, load_results, simulate
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.detectors import make_detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.estimators.lmmse import Lmmse
from chemp_jax.core.estimators.preparation import prepared_by
from chemp_jax.core.limits.capacity import limits
from chemp_jax.simulation import store
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.report import floor_warning
from chemp_jax.simulation.statistics_cache import cached_limits, cached_statistics
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.trace_keys import stored_traces


def stored(delay_spread_ns=30, doppler_hz=0, pilot_symbols=(2, 11), seed=0):
    gains = gains_of(Case(seed, 24, 8, 8, 3, delay_spread_ns, doppler_hz=doppler_hz))
    return StoredSlots.of(gains, Grid(24, pilot_symbols=pilot_symbols))


def experiment(system, seed=0):
    rule = stop_rule(False, None, 1e4, None, None, None)
    return Experiment(system, {"mmse": make_detector("mmse")}, rule, (30.0,), seed=seed)


@pytest.mark.parametrize(
    ("channel", "nmse_db", "expected"),
    [
        ((3000,), -8, "too few pilots in frequency"),
        ((3000, 50), -8, "too few pilots in frequency"),
        ((30, 900, (2,)), -5, "too few pilots in time"),
        ((30, 100), -27, "--max_drift"),
        ((30,), -28, None),
    ],
)
def test_an_error_floor_gets_its_likely_cause(channel, nmse_db, expected):
    point = SimpleNamespace(snr_db=30.0, bit_errors=9, nmse_db=nmse_db)
    clean = SimpleNamespace(snr_db=40.0, bit_errors=0, nmse_db=nmse_db)
    warning = floor_warning(experiment(System.on(stored(*channel))), [point, clean])
    assert warning is None if expected is None else expected in warning
    assert expected == "--max_drift" or "--max_drift" not in (warning or "")


def test_a_run_says_so(caplog):
    simulate(System.on(stored(3000), csi="ls"), "mmse", 30, max_bits=1e4)
    assert "too few pilots in frequency" in caplog.text


def test_a_run_of_the_first_adaptive_estimator_is_set_aside(tmp_path, caplog):
    """The run is made with `ls`, which compiles quickly, and relabelled as 0.3 stored it."""
    system = System.on(stored(3000), csi="ls")
    Campaign(experiment(system)).run(tmp_path)
    made = load_results(tmp_path)
    config = {key: value for key, value in made.config.items() if key != "estimator_version"}
    store.save(tmp_path, old := replace(made, config=config | {"csi": "estimated"}), None)
    before, adaptive = (tmp_path / "results.json").read_bytes(), replace(system, csi="estimated")

    with pytest.raises(InputError, match="estimator_version"):
        store.resumed(tmp_path, experiment(adaptive), old)
    with pytest.raises(InputError, match="seed"):
        store.set_aside(tmp_path, experiment(adaptive, seed=1), old)
    assert not store.set_aside(tmp_path, experiment(system), made)
    assert store.set_aside(tmp_path, experiment(adaptive), old) and "afresh" in caplog.text
    assert [file.name for file in tmp_path.glob("[!.]*")] == ["estimator_version_1"]
    assert (tmp_path / "estimator_version_1/results.json").read_bytes() == before


def test_statistics_are_cached_whole_and_made_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEMP_CACHE", str(tmp_path))
    calls, prepare = [], Lmmse.prepare
    monkeypatch.setattr(Lmmse, "prepare", lambda *given: calls.append(1) or prepare(*given))

    def statistics(model, qam=4):
        with stored_traces(), prepared_by(cached_statistics):
            return System.on(model, csi="lmmse", qam=qam).statistics(1)

    first = statistics(stored())
    jax.tree.map(np.testing.assert_array_equal, first, statistics(stored()))
    assert len(calls) == 1
    (file,) = Path(tmp_path, "statistics").iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:-40], whole[:900] + bytes(64) + whole[964:]):
        file.write_bytes(damaged)
        jax.tree.map(np.testing.assert_array_equal, first, statistics(stored()))
    assert len(calls) == 4
    for other in (stored(seed=1), stored(pilot_symbols=(3,)), stored().subset([0, 1])):
        statistics(other)
    statistics(stored(), qam=64)
    assert len(calls) == 8


def test_a_cached_limit_serves_only_its_own_link(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEMP_CACHE", str(tmp_path))
    system = System.on(stored())
    questions = [
        (system, 0.5, 0.1),
        (system, 0.75, 0.1),
        (system, 0.5, 0.3),
        (System.on(stored(), qam=16), 0.5, 0.1),
        (System.on(stored(seed=1)), 0.5, 0.1),
    ]
    fresh = [limits(*question) for question in questions]
    assert len(set(fresh)) == len(fresh)
    with stored_traces():
        assert [cached_limits(*question) for question in questions] == fresh
        monkeypatch.setattr("chemp_jax.simulation.statistics_cache.limits", lambda *_: None)
        assert [cached_limits(*question) for question in questions] == fresh
