"""advise --pusch, on a made-up cell whose true throughputs are known."""

import html
import json
import re
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from chemp_jax import throughput
from chemp_jax.cli.throughput_run import cell_from
from chemp_jax.core.analysis.operations import matrix_operations
from chemp_jax.core.nr.adaptation import CellOffset
from chemp_jax.simulation.throughput.cell import Cell
from exit_design import advise
from exit_design.advice.deciding import cell_throughput

CELL = "--pusch --channel tdl-a --antennas 8 --users 4 --prbs 1 --out advice"
GAINS = {"irc": 1.0, "adaptive": 1.1, "iterative": 1.3, "turbo": 1.5}
SUMS = ("lowest", "highest", "lost", "mcs", "iterations")


@pytest.fixture
def cell(world, monkeypatch):
    """A UE sends `gain` bits on each data element at 4 dB. `most` UEs are the best to pair."""
    made = SimpleNamespace(gains=GAINS, most={"irc": 4, "turbo": 6}, compiled=[], groups=0)
    made.failed = 1

    def job(self, name):
        users, program = self.pusch.users, (name, self.pusch)

        def run(task, _=None):
            if program not in made.compiled:
                made.compiled.append(program)
                world.now += 20
            world.now, made.groups = world.now + 0.3, made.groups + 1
            if world.now > world.interrupt_at:
                raise KeyboardInterrupt
            crowding = min(1, made.most.get(name, 4) / users) ** 2
            level = 1 + (task.snr_db - 10 * np.log10(users) - 4) / 20
            luck = np.random.default_rng(task.group + 1000).uniform(0.7, 1.3, users)
            luck *= np.random.default_rng([task.group + 1000, len(name)]).normal(1, 0.03, users)
            bits = 8 * self.pusch.grid.data_elements * made.gains[name] * crowding * level * luck
            counts = {"bits": bits, "first": [8] * users, "failed": [made.failed] * users}
            counts["failed_inside"] = counts["failed"]
            counts |= dict.fromkeys(SUMS, [0] * users) | {"ended": [8] * users, "feedback": [0] * 3}
            counts |= {"capacity": 2.5 * 8 * 156 * users * level, "drop": None, "user": None}
            return {key: np.asarray(value).tolist() for key, value in counts.items()}

        return SimpleNamespace(run=run, link=SimpleNamespace(chunk_bytes=1))

    monkeypatch.setattr(Cell, "job", job)
    monkeypatch.setattr(CellOffset, "after", lambda *_: 0.0)
    monkeypatch.setattr(Cell, "receiver_settings", lambda *_: {})
    return made


@pytest.fixture
def ask(run, cell, monkeypatch):
    """Without the figures and the operation counts, which would take most of each test's time."""
    monkeypatch.setattr(cell_throughput, "slot_operations", lambda *_: {"total": 1.0})
    monkeypatch.setattr("exit_design.advice.reporting.cell.write_files", lambda *_: [])
    return lambda *flags: run(advise.COMMAND, CELL, *flags)


@pytest.mark.slow
def test_it_finds_the_receiver_and_the_number_of_ues_and_reports_them(run, cell, world):
    shown = run(advise.COMMAND, CELL, "--snr 10 --minutes 9").out
    result = json.loads(Path("advice/advice.json").read_text())
    assert [name for name, _ in cell.compiled[:2]] == ["irc", "turbo"] and world.now < 9 * 60
    # 4 UEs send 13 symbols of 12 subcarriers in 0.5 ms.
    for row in result["choices"]:
        truth = GAINS[row["receiver"]]
        assert row["cell_mbps"] == pytest.approx(4 * 156 * truth / 500, rel=0.08)
        assert row["baseline"] or row["gain_percent"] == pytest.approx(100 * (truth - 1), abs=3)
    counts = [row["operations"]["total"] for row in result["choices"]]
    assert counts[0] < counts[-1] and result["recommended"]["receiver"] == "turbo"
    (best,) = (one for one in result["configurations"] if one["advised"])
    # Each UE keeps its power.
    assert best["users"] == 6 and best["snr_db"] == pytest.approx(10 + 10 * np.log10(1.5), abs=1e-3)
    assert {p["snr_db"] for p in result["points"]} == {0, 5, 10, 15, 20} and not result["rough"]

    values = throughput.COMMAND.parse(["--config", "advice/recommended.toml"])
    advised = cell_from(values)
    assert (advised.pusch.users, list(advised.receivers)) == (6, ["turbo"])
    assert values["snr"] == (best["snr_db"],)
    page = html.unescape(re.sub(r'src="[^"]*"', "", Path("advice/report.html").read_text()))
    headline = re.search("<h1>(.*)</h1>", page)[1]
    assert headline in shown and re.search(r"Mbit/s, (49|50|51)% more than .* MMSE-IRC", headline)
    assert page.count("<img") == 3 and "no scheduler" in page
    assert not re.search(r"\b(nan|None|inf)\b", page + shown)


def test_equal_receivers_leave_mmse_irc_and_claim_no_gain(ask, cell):
    cell.gains, cell.most = dict.fromkeys(GAINS, 1.0), {}
    shown = ask("--minutes 8").out
    assert "has not settled" not in shown
    assert "Use irc" in shown and "no gain has been shown" in shown and "Keep 4 UEs" in shown


@pytest.mark.slow
def test_fewer_pilots_are_found_unless_the_flag_is_given(ask):
    result = ask("--doppler 300 --users 6 --minutes 12 --json").json
    asked, *others = result["configurations"]
    (best,) = (one for one in others if one["advised"])
    assert asked["dmrs_additional"] > 0 and best["dmrs_additional"] == 0
    result = ask("--dmrs_additional 1 --users 6 --minutes 8 --json --out other").json
    assert {one["dmrs_additional"] for one in result["configurations"]} == {1}


def test_a_short_budget_gives_the_pair_and_null_for_the_rest_and_carries_on(ask, cell, world):
    first = ask("--minutes 1.5 --json").json
    assert world.now < 90 and first["rough"] and "other numbers of UEs" in first["untried"]
    measured = [row["cell_mbps"] is not None for row in first["choices"]]
    assert measured == [True, False, False, True] and first["choices"][1]["gain_percent"] is None

    world.interrupt_at = world.now + 60
    assert ask().status == 130
    world.interrupt_at, groups = np.inf, cell.groups
    Path("advice/advice.json").write_text("{")
    again = ask("--minutes 0.1 --json").json
    assert again["choices"][1]["cell_mbps"] and cell.groups == groups
    ask("--snr 3").assert_refused("snr")


def test_a_bler_far_from_its_target_is_pointed_out(ask, cell):
    cell.failed = 0
    assert "The BLER of irc and turbo is far from its target" in ask("--minutes 1").out


def test_a_cell_that_carries_nothing_says_so(ask, cell):
    cell.gains = dict.fromkeys(GAINS, 0.0)
    assert "No receiver delivers any data" in ask("--minutes 2").out


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--mcs 13", "--mcs"),
        ("--csi ls", "--csi"),
        ("--covariance joint", "--covariance"),
        ("--qam 16", "--qam"),
        ("--tx_power 20", "path gains"),
        ("--nopusch", "--prbs"),
        ("--target_fer 0.001", "--target_fer"),
    ],
)
def test_bad_input_is_refused_before_any_work(ask, cell, flags, word):
    ask(flags).assert_refused(word)
    assert not cell.groups and not Path("advice").exists()


def test_operations_are_counted_through_loops_branches_and_batches():
    @jax.jit
    def function(matrices):
        def square(_, one):
            return jax.lax.cond(one[0, 0, 0] == 0, lambda: one, lambda: one @ one)

        return jnp.linalg.cholesky(jax.lax.fori_loop(0, 5, square, matrices).real)

    count, result = matrix_operations(function, jnp.ones((3, 6, 6), jnp.complex64))
    assert count == 3 * (5 * 8 * 6**3 + 6**3 / 3) and result.shape == (3, 6, 6)
