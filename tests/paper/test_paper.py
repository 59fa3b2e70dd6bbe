"""The verdict rule, the independent check, and the command on a few of its items."""

import math
from pathlib import Path
from types import SimpleNamespace

import pytest

from chemp_jax import ber
from chemp_jax.cli.config import shipped_configs
from chemp_jax.simulation.stopping import stop_rule
from chemp_paper import ITEMS
from chemp_paper.__main__ import COMMAND
from chemp_paper.checks import needed_snr_db, plain_ber, single_user_snr_db
from chemp_paper.claims import Claim, Measured, difference, needed_snr, ratio
from chemp_paper.context import quick_overrides
from chemp_paper.report import claim_cells, write_up
from tests.simulation.synthetic import fake_link, run_point


@pytest.mark.parametrize(
    ("paper", "measured", "verdict"),
    [
        (10, (9, 8, 10), "reproduced"),
        (10, (9, 5, 13), "inconclusive"),
        (10, (8.4, 8, 9), "inconclusive"),
        (10, (12, 11.6, 13), "better"),
        (10, (8, 7, 8.4), "not reproduced"),
        (0.3, (0.5, 0.45, 0.55), "reproduced"),
        (10, None, "inconclusive"),
        (10, (math.inf, 11, math.inf), "inconclusive"),
        (None, (0.5, 0.3, 0.9), "reproduced"),
        (None, (0.9, 0.7, 1.1), "inconclusive"),
        (None, (2, 1, 3), "not reproduced"),
    ],
)
def test_verdicts(paper, measured, verdict):
    claim = Claim("name", "statement", paper, measured and Measured(*measured))
    assert claim.to_json()["verdict"] == verdict


def test_a_smaller_gap_is_better():
    assert Claim("gap", "", 3, Measured.exact(2), favourable=-1).to_json()["verdict"] == "better"
    floored = difference(Measured(math.inf, 40, math.inf), Measured(14, 13, 15))
    found = Claim("gap", "", 10, floored, favourable=-1).to_json()
    assert (found["verdict"], found["measured"], found["low"]) == ("not reproduced", None, 25)


def test_a_lower_bound_can_refute_a_gap_but_not_confirm_it():
    gaps = [Claim("gap", "", 3, Measured.exact(db), -1, at_least=True) for db in (2, 3, 4)]
    assert [gap.to_json()["verdict"] for gap in gaps] == ["inconclusive"] * 2 + ["not reproduced"]


def test_widths_add_in_quadrature():
    assert difference(Measured(10, 7, 16), Measured(4, -4, 8)) == (6, 1, 16)
    assert ratio(Measured(4, 2, 8), Measured.exact(2)) == pytest.approx((2, 1, 4))


def test_a_rate_that_the_frames_do_not_resolve_gets_no_verdict():
    def reading(frames, **target):
        rule, link = stop_rule(True, min_errors=10**9, max_bits=frames * 12800), fake_link(128)
        losses = {2.9: lambda _: 128, 3.0: lambda frame: 128 * (frame % 3 == 0), 3.05: lambda _: 0}
        points = [run_point(rule, link, *item) for item in losses.items()]
        run = SimpleNamespace(config={"target_ber": 1e-5}, points=points)
        return Claim("snr", "", 3.0, needed_snr(run, "fake", **target), favourable=-1).to_json()

    at_fer, too_few, at_ber = reading(157, fer=0.1), reading(30, fer=0.1), reading(157)
    assert at_fer["verdict"] == "reproduced" and 3.0 <= at_fer["low"] < at_fer["high"] <= 3.05
    for claim in too_few, at_ber:
        assert (claim["verdict"], claim["high"]) == ("inconclusive", None)
        assert "too few" in claim_cells(claim, "")[2]


def test_the_report_gives_the_iterations_that_were_run():
    item = {"name": "a", "title": "", "versions": {}, "claims": [], "markdown": "", "seconds": 0}
    assert "up to 50 iterations" in write_up({"quick": True, "seed": 0}, [item])
    for quick_run, own in (False, {}), (True, {"iterations": [100]}):
        assert "up to 100 iterations" in write_up({"quick": quick_run, "seed": 0}, [item | own])
    assert "--only coded_4000" in write_up(
        {"quick": True, "seed": 0}, [item | {"name": "coded_4000"}]
    )


def test_large_system_check_against_closed_forms():
    # At full load the MMSE SINR is (sqrt(1 + 4 snr) - 1) / 2; Q(3) is 1.3499e-3.
    assert needed_snr_db(1, 1.3499e-3, True) == pytest.approx(10 * math.log10(90), abs=1e-3)
    assert needed_snr_db(1e-4, 1e-3, False) == pytest.approx(
        single_user_snr_db(1e-4, 1e-3), abs=1e-3
    )


def test_every_experiment_is_an_item_that_the_runner_reads():
    assert len(ITEMS) == 19 + 3
    files = list((shipped_configs() / "paper").glob("*.toml"))
    assert len(files) == 15 and {file.stem for file in files} <= set(ITEMS)
    assert all(ber.COMMAND.parse(["--config", f"paper/{file.stem}"])["runs"] for file in files)


def test_a_quick_coded_run_resumes_with_the_iterations_it_began_with(tmp_path):
    assert quick_overrides({"code": "paper"}, tmp_path)["iterations"] == 50
    stored = Path(__file__).parents[1] / "simulation" / "coded_results_v1.json"
    (tmp_path / "results.json").write_text(stored.read_text())
    assert quick_overrides({"code": "paper"}, tmp_path)["iterations"] == 100


@pytest.mark.slow
def test_the_command_reports_and_adds_to_its_folder(run):
    outcome = run(COMMAND, "--quick --only table_1,aitken --out here --json")
    assert "low-precision" in outcome.err
    claims = {claim["name"]: claim for claim in outcome.json["claims"]}
    assert claims["aitken_is_faster"]["measured"] < 1
    assert {"name", "paper", "measured", "verdict"} <= set(claims["cheaper_than_sumis"])
    assert run(COMMAND, "--quick --only hardening --out here").status == 0
    report = Path("here/report.md").read_text()
    assert all(word in report for word in ("low-precision", "aitken.png", "hardening.png", "19.77"))
    run(COMMAND, "--only table_1 --out here").assert_refused("--quick")
    run(COMMAND, "--only tabel_1").assert_refused("table_1")


def test_the_plain_transcription_meets_the_closed_form_with_one_user():
    # One antenna in Rayleigh fading: (1 - sqrt(g / (1 + g))) / 2 at g = Eb/N0 = 5.
    assert plain_ber(1, 10, 0.33, 4e5, 0) == pytest.approx((1 - (5 / 6) ** 0.5) / 2, rel=0.06)
