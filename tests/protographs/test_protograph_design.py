import json
import shlex

import numpy as np
import pytest

from chemp_jax import (
    MMSE,
    Decoder,
    InputError,
    Profile,
    Receiver,
    System,
    encode,
    load_code,
    simulate,
)
from chemp_jax.catalog import load_family
from chemp_jax.core.ldpc.decoder import decoding_cost
from chemp_jax.simulation.run_folder import RunFolder
from exit_design import optimize, state_evolution, threshold
from exit_design.cli import qc_design
from exit_design.protographs.analysis.density_evolution import protograph_threshold
from exit_design.protographs.analysis.transfer import flat_transfer
from exit_design.protographs.construction.families import families_of
from exit_design.protographs.construction.layout import SizeRequest, nearest_layout
from exit_design.protographs.design import finalists
from exit_design.protographs.design.comparison import Entry, Screening
from exit_design.protographs.design.goal import DesignGoal
from exit_design.protographs.design.pipeline import DESIGN_RUN
from exit_design.protographs.design.search import Evolution
from exit_design.study import Study
from tests.protographs.helpers import from_base

QC = "--channel awgn --structure qc"


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--length 4003", "--length 4004"),
        ("--length 64", "--length 192"),
        ("--rate 0.498", "--rate 1/2"),
        ("--length 4000 --lifting 128", "--lifting 125, or --length 4096"),
        ("--max_degree 3", "--max_degree of 4"),
        ("--max_degree2 0.3", "--structure random"),
        ("--rates 0.15,0.95", "drop the lowest or the highest of --rates"),
        ("--rates 1/2,0.5003", "give each once"),
        ("--rates 1/2,0.99", "change --rates"),
        ("--rates 0.498,2/3", "1/2 as the lowest of --rates"),
        ("--rates 1/2,2/3 --rate 3/4", "--rate"),
        ("--row_order best", "add --schedule layered"),
    ],
)
def test_what_cannot_be_built_is_refused(run, monkeypatch, flags, remedy):
    monkeypatch.setattr(qc_design, "designed", pytest.fail)
    run(optimize.COMMAND, QC, flags).assert_refused(remedy)


def test_the_search_beats_ar4ja_and_its_threshold_holds():
    transfer = flat_transfer(state_evolution(System.awgn(), 0, 4))
    family, rng = (
        families_of(nearest_layout(SizeRequest(4000, 0.5, 4)), 16)[6],
        np.random.default_rng(0),
    )
    search = Evolution(family, transfer, 40)
    first = search.first(Profile({3: 1}, {6: 1}), rng)
    last = search.evolved(first, 40, rng)
    ar4ja = from_base([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]], (1,))
    assert last.snr_db < min(first.snr_db, protograph_threshold(ar4ja, transfer, 40)) - 0.1
    base = last.candidates[0][: family.rows, : 16 + family.punctured]
    found = from_base(base, tuple(range(family.punctured)))
    assert protograph_threshold(found, transfer, 40) == pytest.approx(last.snr_db, abs=0.05)


@pytest.mark.slow
def test_screening_prefers_the_better_code():
    goal = DesignGoal(nearest_layout(SizeRequest(576, 0.5, 4)), Receiver(Decoder(20)), 0.1)
    screening = Screening(Study(System.awgn(), MMSE()), goal, RunFolder(DESIGN_RUN, None, {}))
    codes = [[Entry(load_code("wimax", 576, rate=rate), Decoder(20))] for rate in (2 / 3, 1 / 2)]
    snr_db = screening.comparison_snr(codes[1][0], 0.0)
    (winner, score), (_, other) = screening.ranked(codes, [snr_db], "codes")
    assert winner == 1 and score.frames == other.frames and 0.05 <= score.fer <= 0.25


@pytest.mark.slow
def test_a_design_resumes_and_its_file_repeats_its_figure(run, monkeypatch, tmp_path):
    monkeypatch.setattr(finalists, "_ROUNDS", ((0, 3), (20, 1)))
    flags = f"{QC} --qam 16 --length 384 --iterations 15 --target_fer 0.2 --samples 16384 --out d"

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Screening, "ranked", stop)
        assert run(optimize.COMMAND, flags).status == 130
    monkeypatch.setattr(Evolution, "evolved", pytest.fail)
    run(optimize.COMMAND, flags, "--seed 1").assert_refused("seed 0, not 1", "--overwrite")
    result = run(optimize.COMMAND, flags, "--json").json

    code = load_code(tmp_path / "d" / "code.qc")
    assert code.fingerprint == result["code_id"] and (len(code.sent), code.k) == (384, 192)
    assert code.mapping and result["command"] in (tmp_path / "d" / "code.qc").read_text()
    assert optimize.COMMAND.parse(shlex.split(result["command"])[3:])["structure"] == "qc"
    assert json.loads((tmp_path / "d" / "design.json").read_text())["nr"] == result["nr"]
    assert result["limit_db"] < result["threshold_db"] < result["expected_threshold_db"]
    assert abs(result["gain_db"]) < 0.6
    settings = {"code": code, "receiver": Receiver(Decoder(15)), "seed": 7}
    (point,) = simulate(System.awgn(16), "mpd", result["expected_threshold_db"], **settings).points
    assert point.fer == pytest.approx(0.2, abs=0.07)
    analysis = "--channel awgn --qam 16 --iterations 15 --samples 16384 --profile d/code.qc --json"
    found = run(threshold.COMMAND, analysis).json
    assert found["threshold_db"] == pytest.approx(result["threshold_db"], abs=0.05)


def test_a_degree_profile_has_no_layers(run):
    run(optimize.COMMAND, "--channel awgn --schedule layered").assert_refused("--structure qc")
    run(threshold.COMMAND, "--channel awgn --check_rule offset").assert_refused("--profile a code")


@pytest.mark.slow
def test_a_family_is_nested_and_costs_no_more_than_nr(run, monkeypatch, tmp_path):
    monkeypatch.setattr(finalists, "_NESTED_ROUNDS", ((2, 1), (6, 1)))
    monkeypatch.setattr(finalists, "_FAMILY_SIZES", [])
    monkeypatch.setattr(finalists.nr_code, "most_information", lambda rate: 480)
    flags = "--length 576 --rates 2/3,1/2 --schedule layered --iterations 4 --target_fer 0.1"
    result = run(optimize.COMMAND, QC, flags, "--out f --json").json
    file, decoder = tmp_path / "f" / "code.qc", Decoder(4, schedule="layered")
    for rate, found in zip((1 / 2, 2 / 3), result["rates"], strict=True):
        code = load_code(file, 576, rate=rate)
        assert code.rate == pytest.approx(rate)
        assert found["cost"] == decoding_cost(code, decoder)._asdict()
        assert found["cost"]["edges_per_bit"] <= 1.01 * found["nr"]["cost"]["edges_per_bit"]
        assert found["gain_db"] > -0.1 and found["nr"]["decoder"]["row_order"] == "best"
    data = np.random.default_rng(0).random(288) < 0.5
    low, high = (np.asarray(encode(load_code(file, rate=rate), data)) for rate in (1 / 2, 0.7))
    assert len(high) == 411 and (low[:411] == high).all()
    assert load_family(file).mother(0, 0.5, 288).rate_matched(576).edges == load_code(file).edges
    file.write_text(file.read_text().replace("chemp-family: ", "chemp-family: 1 ", 1))
    with pytest.raises(InputError, match="family is damaged"):
        load_code(file)
