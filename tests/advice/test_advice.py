"""The plan and its verdicts, on a link whose true SNRs are known."""

import json
import signal
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from chemp_jax import ber
from chemp_jax.cli.ber_options import experiment_from
from chemp_jax.simulation.results import load_results
from exit_design.advice.deciding.highest_mcs import McsPoints
from exit_design.advice.deciding.least_snr import LeastSnr

STEPS = {"once": 7, "estimated": 2, "joint": 1, "designed": -0.8, "amp": 3, "mpd": 3, "fggai": 3}


def by_label(result):
    return {row["label"]: row for row in result["choices"]}


def test_it_finds_the_best_choice_and_where_its_gain_comes_from(ask, world):
    world.costs_db = STEPS
    result = ask("--json").json
    truths = {
        "mmse, once / estimated / nr": 9,
        "vamp / estimated / nr": 2,
        "vamp / joint / nr": 1,
        "vamp / joint / designed": 0.2,
    }
    assert list(by_label(result)) == list(truths)
    for row, truth in zip(result["choices"], truths.values(), strict=True):
        assert row["fresh"] and row["snr_low_db"] < truth < row["snr_high_db"]
        assert row["gap_db"] == pytest.approx(row["snr_db"] - result["limit_db"], abs=2e-3)
    best = result["recommended"]
    assert best["seconds_per_frame"] == pytest.approx(world.frame_seconds, rel=0.05)
    assert best == result["choices"][-1] and best["gain_low_db"] < 8.8 < best["gain_high_db"]
    # 4 users send a bit each on 40 of 44 uses, and 9 codewords in 10 arrive.
    assert best["goodput"] == pytest.approx(4 * 40 / 44 * 0.9, abs=1e-3)
    assert result["reference"]["csi"] == "perfect" and not result["rough"]
    steps = [(step["cause"], step["db"]) for step in result["breakdown"]]
    causes = ["detection", "estimation", "the code", "estimation", "detection and the code"]
    assert [cause for cause, _ in steps] == causes
    assert [size for _, size in steps[:4]] == pytest.approx([7, 1, 0.8, 1], abs=0.3)
    whole = result["choices"][0]["snr_db"] - result["limit_db"]
    assert sum(size for _, size in steps) == pytest.approx(whole, abs=0.01)
    assert {"ml", "zf", "ep", "kbest"} <= result["dropped"].keys() and not result["untried"]

    config = tomllib.loads(Path("advice/recommended.toml").read_text())
    assert config["code"] == "code.qc" and not {"snr", "target_fer", "seed"} & config.keys()
    experiment = experiment_from(ber.COMMAND.parse(["--config", "advice/recommended.toml"]))
    final = load_results(next(Path("advice/runs").glob("vamp-joint-designed-*/final")))
    assert experiment.identity() | {"seed": 0} == {
        name: final.config[name] for name in experiment.identity()
    } | {"seed": 0}
    assert len(world.seeds) == 3 and 0 not in world.seeds


def test_equal_choices_leave_the_simplest_and_claim_no_gain(ask):
    outcome = ask("--minutes 3")
    result = json.loads(Path("advice/advice.json").read_text())
    assert result["recommended"]["baseline"] and len(result["tied"]) >= 3
    assert not any(row["beats_baseline"] for row in result["choices"])
    for words in ("cannot be told apart", "simpler", "Keep 5G's code: the intervals"):
        assert words in outcome.out
    assert "It gains" not in outcome.out


def test_a_detector_that_wins_its_comparison_is_measured_and_advised(ask, world):
    world.costs_db = STEPS | {"ep": -1.5, "designed": 0}
    best = ask("--json").json["recommended"]
    assert best["label"] == "ep / joint / nr" and best["snr_db"] == pytest.approx(-0.5, abs=0.15)


def test_perfect_csi_is_advised_only_on_request(ask, world):
    world.costs_db = STEPS
    assert "Gain is over linear MMSE with perfect CSI" in ask("--csi perfect --minutes 1").out
    result = json.loads(Path("advice/advice.json").read_text())
    assert {row["csi"] for row in result["choices"]} == {"perfect"} and not result["reference"]


@pytest.mark.parametrize(("frame_seconds", "compile_seconds"), [(0.01, 3), (0.05, 8), (0.2, 25)])
def test_a_minute_is_kept_on_any_machine_and_called_rough(
    ask, world, frame_seconds, compile_seconds
):
    world.costs_db, world.frame_seconds, world.compile_seconds = (
        STEPS,
        frame_seconds,
        compile_seconds,
    )
    outcome = ask("--minutes 1")
    assert outcome.status == 0 and "rough" in outcome.out and world.now < 72
    assert "Not tried" in outcome.out


def test_time_for_no_final_still_bounds_the_expected_best(ask, world):
    world.costs_db, world.frame_seconds, world.compile_seconds = STEPS, 0.15, 2
    best = ask("--minutes 1 --json").json["recommended"]
    assert not best["fresh"] and best["beats_baseline"] and best["snr_high_db"] > 2


def test_an_interrupted_advice_reports_and_carries_on(ask, world, monkeypatch):
    world.costs_db, world.interrupt_at = STEPS, 25
    outcome = ask("--json")
    first = json.loads(outcome.out)
    assert outcome.status == 130 and "--out advice" in outcome.err
    assert first["interrupted"] and first["rough"] and first["recommended"]["detector"] == "vamp"

    world.interrupt_at = np.inf
    second = ask("--json").json
    assert second["recommended"]["code"] == "designed"
    frames = world.frames
    assert ask("--json").json["choices"] == second["choices"] and world.frames == frames
    kept = Path("advice/advice.json").read_text()
    monkeypatch.setattr(LeastSnr, "_screen", lambda *_: signal.raise_signal(signal.SIGINT))
    assert ask().status == 130 and Path("advice/advice.json").read_text() == kept
    ask("--target_fer 0.01").assert_refused("target_fer 0.1, not 0.01")


def test_where_nothing_reaches_the_target_it_says_what_would(ask, world):
    world.floor = lambda system: 0.4 * (system.users > 2 and system.powers is not None)
    outcome = ask("--qam 16 --power_spread 20")
    result = json.loads(Path("advice/advice.json").read_text())
    assert result["recommended"] is None and not Path("advice/recommended.toml").exists()
    reaches = {one["remedy"]: one["reaches"] for one in result["remedies"]}
    assert reaches == {"power control": True, "fewer users": True, "a lower QAM": False}
    assert "Fewer users (--users 2) would reach it" in outcome.out


def test_an_snr_gets_its_highest_schemes(ask, world):
    # MCS 13 and 14 carry 1.91 and 2.16 bits, and need 4.4 and 5.4 dB; 4 and 5 need -2.9 and -1.7.
    world.costs_db = STEPS
    result = ask("--snr 6 --json").json
    best, baseline = result["recommended"], result["choices"][0]
    assert (best["csi"], best["mcs"], best["missed_mcs"], result["mcs"]) == ("joint", 13, 14, 13)
    assert baseline["mcs"] in (3, 4) and baseline["settled"]
    assert best["spectral_efficiency"] == pytest.approx(4 * 1.914 * 40 / 44, rel=0.01)
    values = ber.COMMAND.parse(["--config", "advice/recommended.toml"])
    assert (values["mcs"], values["snr"]) == (13, None)


def test_an_snr_that_carries_nothing(ask):
    assert "even MCS 0 at -30 dB" in ask("--snr -30").out


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--minutes 0", "--minutes"),
        ("--snr 3 --mcs 0", "--mcs"),
        ("--snr 3 --rate 1/2", "--rate"),
        ("--snr 3 --qam 256", "256"),
        ("--rate 0.5 --mcs 3", "--rate"),
        ("--rate 0.99", "rate"),
        ("--channel missing.npy", "missing.npy"),
        ("--channel tdl-a --csi paper", "paper"),
        ("--channel tdl-a --subcarriers 12", "576"),
        ("--speed 3", "--speed"),
    ],
)
def test_bad_input_is_refused_before_any_work(ask, world, flags, word):
    ask(flags).assert_refused(word)
    assert not world.frames and not Path("advice").exists()


@pytest.mark.parametrize("name", ["report.html", "code.qc", "advice.json"])
def test_a_users_file_is_never_replaced(ask, name):
    Path("advice").mkdir()
    Path("advice", name).write_text("mine")
    ask().assert_refused(name)
    assert Path("advice", name).read_text() == "mine"


def test_a_borderline_scheme_still_beats_a_baseline_that_is_far_behind():
    def measured(**fers):
        ends = {int(m[1:]): (fer, fer - 0.04, fer + 0.04) for m, fer in fers.items()}
        names = ("fer", "fer_low", "fer_high")
        points = {m: SimpleNamespace(**dict(zip(names, e, strict=True))) for m, e in ends.items()}
        return McsPoints(0.1, points)

    best = measured(m14=0.09, m15=0.3)
    assert best.beats(measured(m4=0.05, m5=0.3))
    assert not best.beats(measured(m13=0.05, m14=0.12)) and not measured(m4=0.05).beats(best)


@pytest.mark.slow
def test_a_detector_whose_frame_would_outlast_the_budget_is_never_started(ask, world):
    result = ask("--antennas 128 --users 128 --minutes 1 --json").json
    assert all("too slow" in result["dropped"][name] for name in ("ep", "sumis", "kbest"))


@pytest.mark.slow
def test_the_frames_run_on_a_cluster(ask, world, monkeypatch):
    distributed = pytest.importorskip("distributed")
    world.costs_db, world.compile_seconds, counted = STEPS, 25, world.run_chunk
    monkeypatch.setattr(
        world, "run_chunk", lambda *given: distributed.get_worker() and counted(*given)
    )
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **quiet
    ) as pool:
        result = ask("--minutes 1.5 --json --cluster", pool.scheduler_address).json
    best = result["recommended"]
    assert best["snr_db"] == pytest.approx(STEPS[best["csi"]], abs=0.3)


def test_a_narrow_terminal_breaks_no_word(ask, world, monkeypatch):
    world.costs_db = STEPS
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True)
    shown = ask("--minutes 1").out
    assert shown.count("perfect") == 2 and "goodput" in shown and "95% interval" in shown


def test_the_gain_over_the_lmmse_estimate_comes_first(ask, world):
    world.costs_db = STEPS | {"ls": 5, "lmmse": 2.5}
    shown = ask("--channel tdl-a --subcarriers 24 --minutes 0.7").out
    result = json.loads(Path("advice/advice.json").read_text())
    best, (conventional,) = (
        result["recommended"],
        [r for r in result["choices"] if r["conventional"]],
    )
    assert (conventional["csi"], conventional["detect_once"]) == ("lmmse", True)
    truth = 7 + 2.5 - STEPS[best["csi"]]
    assert best["conventional_gain_low_db"] < truth < best["conventional_gain_high_db"]
    assert best["gain_low_db"] < truth + 2.5 < best["gain_high_db"]
    assert shown.index("over linear MMSE with the LMMSE estimate.") < shown.index(
        "squares estimate"
    )


def test_an_mcs_that_was_not_measured_has_no_goodput(ask, world):
    world.costs_db, world.compile_seconds = STEPS | {"once": 15}, 12
    outcome = ask("--snr 6 --minutes 0.8")
    baseline = json.loads(Path("advice/advice.json").read_text())["choices"][0]
    assert baseline["baseline"] and baseline["mcs"] is None and baseline["missed_mcs"] < 13
    assert baseline["goodput"] is None and baseline["spectral_efficiency"] is None
    assert "no time to try a lower one" in outcome.out


@pytest.mark.parametrize(("drops", "gain_db"), [(20, 1.0), (20, -0.3), (6, 1.0)])
def test_a_designed_code_is_judged_on_unseen_drops(ask, world, drops, gain_db):
    world.costs_db = STEPS | {"designed": -gain_db}
    np.save("site.npy", np.random.default_rng(0).normal(size=(drops, 8, 4, 2)) @ [1, 1j])
    outcome = ask("--channel site.npy --stack_axis first --csi estimated --minutes 4")
    result = json.loads(Path("advice/advice.json").read_text())
    best, unseen = result["recommended"], result["design"]["unseen"]
    assert "unseen" in outcome.out and (best["code"] == "designed") == (drops > 8 and gain_db > 0)
    if drops < 8:
        assert unseen is None and "too few drops" in outcome.out
        return
    assert (unseen["fer_saved_low"] > 0) == (gain_db > 0) and unseen["drops"] == 10
    for folder in Path("advice/runs").glob("*designed*/final"):
        assert load_results(folder).config["channel_id"] != result["settings"]["channel_id"]
        assert best["unseen_drops"] == 10


def test_a_code_with_an_error_floor_is_called_that(ask, world):
    world.costs_db, world.designed_floor = STEPS, 0.3
    shown = ask("--csi estimated --minutes 4").out
    assert "the designed code has an error floor" in shown and "no time to design" not in shown


@pytest.mark.parametrize(
    "damaged", ["advice.json", "runs/comparisons.json", "runs/vamp-estimated-nr/final/results.json"]
)
def test_a_damaged_file_costs_only_what_it_held(ask, world, damaged):
    world.costs_db, flags = STEPS, "--csi estimated --minutes 0.5 --json"
    first = ask(flags).json
    linear = load_results("advice/runs/mmse-once-estimated-nr/final").points
    Path("advice", damaged).write_text('{"format": "chemp')
    ask(flags, "--seed 1").assert_refused("seed 0, not 1")
    again = ask(flags).json
    assert by_label(first).keys() <= by_label(again).keys()
    assert again["recommended"]["snr_db"] == pytest.approx(STEPS["estimated"], abs=0.3)
    kept = {p["snr_db"]: p["frames"] for p in again["choices"][0]["points"]}
    assert all(kept.get(p.snr_db, p.frames) >= p.frames for p in linear)
