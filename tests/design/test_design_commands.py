import json
import shlex

import pytest

from chemp_jax.core.ldpc import profile as named_profiles
from exit_design import chart, optimize, table, threshold
from exit_design.cli import profile_design, qc_design

QUICK = "--detector amp --antennas 32 --alpha 0.5 --samples 32768"


def test_a_design_is_saved_reassessed_repeated_and_never_overwritten(run, tmp_path):
    designed = run(optimize.COMMAND, QUICK, "--seed 3 --json --out first").json
    saved = json.loads((tmp_path / "first" / "profile.json").read_text())
    assert (saved["format"], saved["version"], saved["seed"]) == ("chemp-profile", 1, 3)
    assert saved["variable"] == designed["variable"]
    assert 0 < designed["threshold_db"] - designed["limit_db"] < 0.5
    assert (tmp_path / "first" / "chart.png").read_bytes().startswith(b"\x89PNG")

    checked = run(threshold.COMMAND, QUICK, "--seed 3 --json --profile first/profile.json").json
    assert checked["threshold_db"] == pytest.approx(designed["threshold_db"], abs=0.005)
    assert [path.name for path in tmp_path.iterdir()] == ["first"]

    flags = shlex.split(saved["command"])[3:]
    original = optimize.COMMAND.parse(f"{QUICK} --seed 3".split())
    assert optimize.COMMAND.parse(flags) == original
    run(optimize.COMMAND, *flags, "--out first").assert_refused("exists", "--overwrite")


def test_threshold_on_awgn_prints_the_published_sigma(run):
    assert "0.881" in run(threshold.COMMAND, "--channel awgn --profile regular").out


def test_a_threshold_far_above_the_limit_is_found(run):
    result = run(threshold.COMMAND, "--large_system --alpha 0.125 --iterations 2 --json").json
    assert result["gap_db"] > 4 and result["exit_threshold_db"] > result["limit_db"] + 4


@pytest.mark.parametrize(("snr", "converged"), [(2.2, False), (2.6, True)])
def test_the_trajectory_crosses_the_chart_only_above_the_threshold(run, snr, converged):
    result = run(chart.COMMAND, f"--large_system --snr {snr} --json").json
    assert result["converged"] is converged
    assert (result["trajectory"][-1][0] > 0.99) is converged
    assert len(result["prior_information"]) == len(result["extrinsic_information"])


def test_our_rows_of_the_table_beat_the_papers(run, tmp_path, monkeypatch):
    monkeypatch.setattr(named_profiles, "TABLE_III", {1.0: named_profiles.TABLE_III[1.0]})
    rows = run(table.COMMAND, "--large_system --json --out t").json["rows"]
    for paper, held, free in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
        assert held["variable"].keys() <= paper["variable"].keys()
        assert held["check"].keys() <= paper["check"].keys()
        assert (
            paper["threshold_db"] > held["threshold_db"] > free["threshold_db"] > free["limit_db"]
        )
    for name in ("table.md", "table.tex"):
        assert "0.3723" in (tmp_path / "t" / name).read_text()


@pytest.mark.parametrize(
    ("command", "flags", "word"),
    [
        (optimize, "--alpha 0", "--alpha"),
        (optimize, "--rate 1.2", "--rate"),
        (optimize, "--max_degree 2", "--max_degree"),
        (optimize, "--antennas 2048", "1024"),
        (optimize, "--detector ml --antennas 4", "ml"),
        (optimize, "--large_system --qam 16", "--large_system"),
        (optimize, "--large_system --alpha 8", "no profile"),
        (optimize, "--users 2 --powers 1,0", "no gain"),
        (threshold, "--target_ber 0 --iterations 5", "--target_ber"),
        (threshold, "--large_system --profile rsu --rate 0.8", "--rate"),
        (threshold, "--large_system --iterations 1", "does not reach"),
        (chart, "--snr abc", "--snr"),
    ],
)
def test_bad_input_gets_one_line(run, command, flags, word):
    run(command.COMMAND, flags).assert_refused(word)


def test_the_command_that_repeats_a_design_keeps_a_panel(monkeypatch):
    monkeypatch.setattr(profile_design, "run", lambda _, command, __: repeats.append(command))
    repeats, values = [], optimize.COMMAND.parse(["--channel", "cdl-c", "--array", "2x4x2"])
    optimize.run(values)
    assert optimize.COMMAND.parse(shlex.split(repeats[0])[3:]) == values


@pytest.mark.parametrize(
    ("gain_db", "half_db", "keeps", "refines"),
    [
        (0.5, 0.1, False, False),
        (0.5, 0.3, False, True),
        (-0.5, 0.1, True, False),
        (-0.5, 0.3, True, True),
        (None, 0, False, True),
    ],
)
def test_a_verdict_that_the_intervals_leave_open_says_how_to_refine(
    gain_db, half_db, keeps, refines
):
    def near(snr_db):
        return {"snr_low_db": snr_db - half_db, "snr_high_db": snr_db + half_db}

    rate = {
        "gain_db": gain_db,
        "wifi_gain_db": None,
        "simulated": near(0),
        "nr": near(gain_db or 0),
    }
    verdict = qc_design._verdict(rate)
    assert (verdict.startswith("keep nr"), "--max_bits" in verdict) == (keeps, refines)
