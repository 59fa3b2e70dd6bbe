from dataclasses import replace

import numpy as np
import pytest

from chemp_jax import Code, Decoder, Profile, System, decode, encode, load_code
from chemp_jax.core.coding.nr_code import with_mapping
from chemp_jax.core.ldpc.circulants import Circulants
from exit_design import find_threshold, state_evolution
from exit_design.curves.transfer_curve import UNCERTAINTY, TransferCurve, snr_grid
from exit_design.evolution.tunnel import level_curves
from exit_design.protographs.analysis.code_analysis import protograph_chart
from exit_design.protographs.analysis.density_evolution import (
    model_of,
    protograph_threshold,
    stability,
    start,
    step,
)
from exit_design.protographs.analysis.protograph import Protograph, has_protograph
from exit_design.protographs.analysis.reciprocal import iterations_needed
from exit_design.protographs.analysis.transfer import flat_transfer, slot_transfer
from tests.protographs.helpers import from_base

AWGN = flat_transfer(state_evolution(System.awgn(), 0, 4))
AR4JA = np.array([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]])
AR4A = np.array([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 3, 1, 1]])
REGULAR = from_base([[3, 3]])


def awgn_curve(qam, low_db, high_db):
    grid = snr_grid(low_db, high_db)
    noise = np.tile(10 ** (-grid[:, None, None] / 10), (1, 1, len(UNCERTAINTY)))
    return TransferCurve(grid, noise, np.ones(1), qam, posterior=False)


# Eb/N0 as quoted from Divsalar, Dolinar, Jones and Andrews, IEEE JSAC 27(6), 2009.
@pytest.mark.parametrize(
    ("base", "published_db"),
    [
        (AR4JA, 0.628),
        (AR4A, 0.560),
        pytest.param(np.hstack([AR4JA, [[0, 0], [3, 1], [1, 3]]]), 1.450, marks=pytest.mark.slow),
    ],
)
def test_published_thresholds(base, published_db):
    rate = (base.shape[1] - len(base)) / (base.shape[1] - 1)
    snr_db = protograph_threshold(from_base(base, (1,)), AWGN)
    assert snr_db - 10 * np.log10(2 * rate) == pytest.approx(published_db, abs=0.03)


@pytest.mark.slow
def test_the_ccsds_file_is_ar4ja(reference):
    code = load_code(reference / "matrices" / "AR4JA_4096_8192.qc")
    assert protograph_threshold(Protograph.of(code, 4), AWGN) == pytest.approx(0.628, abs=0.03)


def test_a_regular_protograph_is_its_profile_on_a_detector_within_a_budget():
    curve = state_evolution(System(128, 128), 1, 4)
    expected = find_threshold(Profile({3: 1}, {6: 1}), curve, 20)
    assert protograph_threshold(REGULAR, flat_transfer(curve), 20) == pytest.approx(
        expected, abs=0.005
    )


def test_a_bit_sent_twice_gains_three_decibels():
    once = protograph_threshold(REGULAR, AWGN, 30)
    twice = replace(REGULAR, copies=2 * REGULAR.copies)
    wide = flat_transfer(state_evolution(System.awgn(), -3, 1))
    assert once - protograph_threshold(twice, wide, 30) == pytest.approx(3.01, abs=0.02)


def test_stability_is_that_of_the_textbook():
    # Degree 2 throughout and checks of 4: lambda_2 rho'(1) B = 3 exp(-SNR / 2).
    cycle_code = from_base([[2, 2]])
    assert stability(cycle_code, AWGN, 3.0) == pytest.approx(3 * np.exp(-(10**0.3) / 2), rel=0.01)
    assert stability(from_base(AR4JA, (1,)), AWGN, 1.0) == 0


def test_nr_is_seen_with_its_puncturing_fillers_and_mapping():
    code = load_code("nr", 6912)
    assert has_protograph(code) and not has_protograph(load_code("regular", 200))
    graph = Protograph.of(with_mapping(code, "standard", 4, False), 16)
    sent = graph.shares @ graph.copies * code.circulants.size
    assert sent.sum(axis=0) == pytest.approx([3456, 3456, 0])
    assert not sent[:2].any()
    # The standard's interleaver puts the first half of the buffer on the signs.
    assert sent[2].tolist() == pytest.approx([352, 0, 0])
    assert sent[-2].tolist() == pytest.approx([0, 352, 0])
    assert (1 - graph.shares.sum(axis=1)).sum() * 352 == pytest.approx(10 * 352 - 3456)


def test_a_settled_word_curve_gives_the_threshold_of_its_steps():
    curve = state_evolution(System(128, 128), 1, 4)
    stepwise = protograph_threshold(REGULAR, flat_transfer(curve))
    settled = protograph_threshold(REGULAR, slot_transfer(level_curves(curve), 1, 0.1))
    assert settled == pytest.approx(stepwise, abs=0.02)


def test_the_search_and_density_evolution_agree_on_a_mapping():
    transfer = flat_transfer(awgn_curve(16, 5, 9))
    levels = np.array([[1, -1, 0, 0, 1], [0, -1, 1, 1, 0]])
    copies = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0]])
    graphs = [replace(from_base(AR4JA), copies=copies, shares=np.eye(3)[row]) for row in levels]
    thresholds = [protograph_threshold(graph, transfer, 40) for graph in graphs]
    assert abs(thresholds[0] - thresholds[1]) > 0.2
    for index, snr_db in enumerate(thresholds):
        slow, quick = (
            iterations_needed(np.stack([AR4JA] * 2), levels, 5, transfer, snr_db + step, 80)[index]
            for step in (-0.1, 0.1)
        )
        assert quick < 40 < slow


def test_the_chart_is_open_only_above_the_threshold():
    graph = from_base(AR4JA, (1,))
    for snr_db, is_open in (0.4, False), (0.9, True):
        chart = protograph_chart(graph, AWGN, snr_db)
        width = chart.combined - np.interp(chart.grid, chart.check, chart.grid)
        assert chart.converged == is_open == (width[:195].min() > 0)


def test_min_sum_has_its_published_threshold():
    # As commonly quoted for the (3, 6) ensemble, from Chen and Fossorier, 2002.
    plain = Decoder(check_rule="minsum", minsum_scale=1.0)
    assert protograph_threshold(REGULAR, AWGN, decoder=plain) == pytest.approx(1.71, abs=0.02)


@pytest.mark.parametrize("rule", [pytest.param("spa", marks=pytest.mark.slow), "offset"])
def test_the_layered_analysis_gives_the_error_rate_of_a_long_code(rule):
    table = np.random.default_rng(0).integers(6000, size=(3, 5))
    table[0, 0] = table[2, 3] = table[1, 4] = -1
    blocks = Circulants.from_table(table, 6000)
    code = Code(blocks.expand(), tuple(range(6000)), circulants=blocks)
    decoder = Decoder(2, rule, "layered", early_stop=False, row_order="reversed")
    snr = 10**0.15
    llr = np.random.default_rng(1).normal(2 * snr, 2 * snr**0.5, (16, len(code.sent)))
    soft = np.asarray(decode(code, llr, decoder).llr)
    model = model_of(Protograph.of(code, 4, decoder=decoder), AWGN, 1.5, decoder)
    state = start(model)
    for _ in range(3):
        state, progress = step(model, state)
    assert progress.error_rate == pytest.approx(np.mean(1 - np.sign(soft)) / 2, rel=0.05)


@pytest.mark.slow
def test_the_layered_analysis_ranks_the_standards_as_simulation_does():
    analysed, simulated = [], []
    for name, order in ("nr", "best"), ("nr", "reversed"), ("wifi", "natural"), ("nr", "natural"):
        code, decoder = load_code(name, 1944), Decoder(5, "offset", "layered", row_order=order)
        graph = Protograph.of(code, 4, decoder=decoder)
        analysed.append(protograph_threshold(graph, AWGN, 5, 0.01 / code.k, decoder))
        rng = np.random.default_rng(0)
        data = rng.random((4096, code.k)) < 0.5
        llr = (1 - 2.0 * encode(code, data)) * rng.normal(3.2, 6.4**0.5, (len(data), 1944))
        simulated.append((decode(code, llr, decoder).bits != data).any(axis=1).mean())
    assert analysed == sorted(analysed) and simulated == sorted(simulated)
