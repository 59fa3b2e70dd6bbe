"""The whole command on a small file with path gains. The quick tests share one compilation."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from chemp_jax.cli.throughput_run import cell_from
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.link_budget import LinkBudget
from chemp_jax.simulation.budget import Budget, OutOfTime
from chemp_jax.simulation.throughput.group import GroupJob, GroupTask
from chemp_jax.simulation.throughput.points import CellPoint, paired_gain
from chemp_jax.simulation.throughput.run import ThroughputRun
from chemp_jax.throughput import COMMAND

GENIE = "--receiver basic --csi perfect"
# UE 1 has no gain, and UE 4 too little for the lowest MCS.
LOSSES_DB = np.array([112, np.inf, 124, 130, 175, 118, 135, 127])
AXES = "--axes draw,subcarrier,antenna,user"


def save_channels(file, losses_db):
    fading = np.exp(2j * np.pi * np.random.default_rng(0).random((6, 1, 6, len(losses_db))))
    np.save(file, fading.repeat(12, axis=1) * 10 ** (-losses_db / 20))
    return file


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    file = save_channels(tmp_path_factory.mktemp("cell") / "city.npy", LOSSES_DB)
    return f"--channel {file} {AXES} --users 3 --harq 2 {GENIE} --tx_power 15"


def cell_of(flags):
    return cell_from(COMMAND.parse(flags.split()))


def measured(flags, groups):
    with ThroughputRun(cell := cell_of(flags)) as run:
        run.measure(snrs := COMMAND.parse(flags.split())["snr"] or cell.default_snrs(), groups)
        return run.points(snrs)


def test_results_by_ue_add_up_and_meet_the_target(run, flags):
    result = run(COMMAND, flags, "--precision 0.2 --out here --json").json
    (point,) = result["points"]
    assert (result["covered_ues"], result["uncovered_ues"]) == (36, 12)
    assert point["cell_low_mbps"] < point["cell_mbps"] < point["cell_high_mbps"]
    assert point["edge_mbps"] < point["median_mbps"] < point["cell_mbps"] < point["capacity_mbps"]
    assert 0.06 < point["first_bler_inside"] < 0.14
    ues = list(csv.DictReader(Path("here/ues.csv").read_text().splitlines()))
    carried = sum(float(ue["mbps"]) * int(ue["slots"]) for ue in ues)
    assert carried / (8 * point["groups"]) == pytest.approx(point["cell_mbps"])
    rates = [np.mean([u["mbps"] for u in point["ues"] if u["user"] == i]) for i in (0, 2, 3, 6)]
    assert rates == sorted(rates, reverse=True)
    assert {ue["user"] for ue in point["ues"]} == {0, 2, 3, 5, 6, 7}
    assert Path("here/throughput.png").exists() and Path("here/distribution.pdf").exists()


@pytest.mark.parametrize("budget", [LinkBudget(15), LinkBudget(15, 7, -100, 0.9)])
def test_each_ue_arrives_with_the_snr_of_its_link_budget(flags, budget):
    more = "" if budget.p0 is None else " --noise_figure 7 --p0 -100 --p0_alpha 0.9"
    cell = cell_of(flags + more)
    model = cell.system.model
    assert model.digest != cell_of(f"{flags}{more} --tx_power 16").system.model.digest
    found = np.mean(abs(model.gains[..., model.pool]) ** 2, axis=(0, 1, 2, 3))
    losses = LOSSES_DB[[cell.in_file(0, user)[1] for user in model.pool]]
    expected = budget.snr_db(PUSCH(prbs=1), losses)
    assert 10 * np.log10(found / 3) + cell.budget_snr_db == pytest.approx(expected, abs=0.01)


def test_the_mcs_cannot_depend_on_the_slot_that_it_is_used_in(flags):
    cell = cell_of(flags)

    def grants(faded_turn):
        seen = []

        class Faded(GroupJob):
            def slot(self, task, turn, grant, harq):
                seen.append(grant.mcs)
                snr_db = task.snr_db - 15 * (turn == faded_turn)
                return super().slot(task._replace(snr_db=snr_db), turn, grant, harq)

        Faded(*cell.job("basic")).run(GroupTask(cell.budget_snr_db, 0, -2.0))
        return np.array(seen)

    steady, faded = grants(None), grants(4)
    assert (faded[:5] == steady[:5]).all()
    assert faded[5:7].sum() < steady[5:7].sum()


def test_an_interrupted_run_carries_on_to_the_same_figures(run, flags):
    class ShortBudget(Budget):
        calls = 0

        def require(self, seconds=0.0):
            self.calls += 1
            if self.calls > 20:
                raise OutOfTime

    Path("part").mkdir()
    cell = cell_of(flags)
    with ThroughputRun(cell, Path("part"), budget=ShortBudget()) as part, pytest.raises(OutOfTime):
        part.measure(cell.default_snrs(), 30)
    (stored,) = json.loads(Path("part/groups.json").read_text())["points"]
    assert len(stored["groups"]) <= 40
    resumed = run(COMMAND, flags, "--max_groups 30 --out part --json").json["points"][0]
    assert resumed["cell_mbps"] == measured(flags, 30)[0].cell_mbps

    run(COMMAND, flags, "--target_fer 0.2 --out part").assert_refused("target_fer 0.1, not 0.2")
    run(COMMAND, flags, "--iterations 5 --out part").assert_refused("basic", "iterations")
    Path("part/groups.json").write_text(Path("part/groups.json").read_text().replace("bits", "b"))
    run(COMMAND, flags, "--out part").assert_refused("damaged")


def test_the_paired_interval_covers_the_true_gain():
    rng, covered = np.random.default_rng(0), 0
    blank = CellPoint._make([None] * len(CellPoint._fields))._replace(groups=24)
    for _ in range(400):
        drops = rng.uniform(20, 100, 24)
        base, own = (blank._replace(group_mbps=drops * rng.normal(m, 0.1, 24)) for m in (1, 1.5))
        gain = paired_gain(own, base)
        covered += gain.low < 0.5 < gain.high
        assert gain.high - gain.low < 0.3
    assert 0.92 < covered / 400 < 0.98


@pytest.mark.parametrize(
    ("losses_db", "more", "words"),
    [
        (np.zeros(4), "--tx_power 23", ("path gains", "--snr")),
        (np.full(4, 190), "--tx_power 23", ("have coverage", "--tx_power")),
        (np.array([100, 190, 190, 190]), "--tx_power 23", ("have coverage", "--users")),
        (np.full(4, np.inf), "--tx_power 23", ("zero",)),
        (np.full(4, 100), "--p0_alpha 1", ("--p0",)),
        (np.full(4, 100), "--p0 -80 --snr 5", ("give one",)),
        (np.full(4, 100), "--p0 -80 --power_control full", ("--p0_alpha",)),
        (np.full(4, 100), "--detector kbest", ("QAM", "vamp")),
    ],
)
def test_a_cell_that_cannot_run_is_refused(run, losses_db, more, words):
    file = save_channels(Path("bad.npy"), losses_db)
    run(COMMAND, f"--channel {file} {AXES} --users 2 {more}").assert_refused(*words)


@pytest.mark.slow
def test_adaptation_beats_every_single_mcs_where_powers_differ(flags):
    best = max(measured(f"{flags} --mcs {mcs}", 6)[0].cell_mbps for mcs in range(29))
    assert measured(flags, 6)[0].cell_mbps > 1.15 * best


@pytest.mark.slow
def test_one_ue_on_awgn_follows_the_staircase_of_fixed_mcs():
    link = f"--channel awgn --prbs 4 {GENIE} --harq 2 --snr 4.5"
    fixed = [measured(f"{link} --mcs {mcs}", 6)[0].cell_mbps for mcs in (10, 11, 12)]
    assert np.argmax(fixed) == 1
    (point,) = measured(link, 120)
    # A BLER of 0.1 costs up to a tenth against an MCS that hardly fails.
    assert 0.9 < point.cell_mbps / max(fixed) < 1.05
    assert 0.06 < point.first_bler < 0.14


@pytest.mark.slow
def test_a_cluster_gives_the_local_figures(run, flags):
    distributed = pytest.importorskip("distributed")
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=3, **quiet) as pool:
        remote = run(COMMAND, flags, "--max_groups 8 --json --cluster", pool.scheduler_address).json
    assert remote["points"][0]["cell_mbps"] == measured(flags, 8)[0].cell_mbps
