"""The layered and fixed-point decoders against a transcription that takes one check at a time."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import (
    Code,
    Decoder,
    InputError,
    Likelihood,
    System,
    bit_llrs,
    decode,
    encode,
    load_code,
    modulate,
)
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.decoder import code_graph, undecided
from chemp_jax.core.ldpc.elimination import index_lists
from chemp_jax.core.ldpc.graph import coloured, make_layers
from chemp_jax.core.ldpc.row_order import code_row_order

# Z = 6, with whole and part columns of fillers, a part row of unsent parity, and mixed degrees.
NR = load_code("nr", 70, rate=31 / 70)
CODEWORDS = 3


def changing_llrs(code, spread):
    """A new set for each iteration, as a detector gives, and large enough to saturate."""
    llrs = np.random.default_rng(0).normal(1, 1.2, (6, code.n, CODEWORDS)) * np.array(spread)
    llrs[:, list(code.punctured)] = 0
    return llrs.astype(np.float32)


def run(decoder, code, llrs):
    graph, step = code_graph(code, decoder), jax.jit(decoder.step)
    state = decoder.init(graph, CODEWORDS)
    for llr in llrs:
        state = step(state, graph, llr[graph.order])
    found = state.extrinsic, decoder.posterior(state, llrs[-1][graph.order])
    return [np.asarray(values)[graph.place] for values in found]


def clip(value, limit):
    return max(-limit, min(value, limit))


def plain_fixed_point(decoder, code, llrs):
    """One codeword in Python's integers, as docs/decoder.md states it."""
    per_unit, most, ceiling = {
        5: (2, 15, 63),
        6: (4, 31, 127),
        8: (4, 31, 64),
        16: (128, 8191, 16384),
    }[decoder.decoder_bits]
    checks = index_lists(code.matrix)
    stored = [[0] * len(check) for check in checks]
    sums = [0] * code.n
    for llr in llrs:
        channel = [clip(round(float(value) * per_unit), most) for value in llr]
        total = [clip(c + s, ceiling) for c, s in zip(channel, sums, strict=True)]
        for check, own in zip(checks, stored, strict=True):
            incoming = [total[bit] - message for bit, message in zip(check, own, strict=True)]
            for edge, bit in enumerate(check):
                others = incoming[:edge] + incoming[edge + 1 :]
                size = min(*map(abs, others), ceiling)
                if decoder.check_rule == "minsum":
                    size = (size * round(decoder.minsum_scale * 256) + 128) // 256
                else:
                    size -= round(decoder.minsum_offset * per_unit)
                message = min(max(size, 0), most) * (-1) ** sum(value < 0 for value in others)
                if decoder.schedule == "layered":
                    total[bit] = clip(incoming[edge] + message, ceiling)
                    message = total[bit] - incoming[edge]
                sums[bit] += message - own[edge]
                own[edge] = message
    return np.array([sums, np.add(sums, channel)]) / per_unit


@pytest.mark.parametrize(
    ("bits", "rule", "schedule"),
    [
        (8, "minsum", "layered"),
        (5, "offset", "layered"),
        (6, "offset", "layered"),
        (16, "minsum", "layered"),
        (8, "minsum", "flooding"),
    ],
)
def test_fixed_point_equals_plain_integers(bits, rule, schedule):
    decoder = Decoder(6, rule, schedule, decoder_bits=bits)
    llrs = changing_llrs(NR, [1, 8, 200])
    expected = [
        plain_fixed_point(decoder, NR, llrs[:, :, codeword]) for codeword in range(CODEWORDS)
    ]
    np.testing.assert_array_equal(run(decoder, NR, llrs), np.stack(expected, axis=-1))


def test_decoding_fixed_llrs_equals_plain_integers_too():
    decoder = Decoder(6, "minsum", "layered", early_stop=False, decoder_bits=8)
    llr = changing_llrs(NR, [1, 8, 200])[0]
    expected = [plain_fixed_point(decoder, NR, [codeword] * 6)[1] < 0 for codeword in llr.T]
    found = jax.jit(decoder.decode)(code_graph(NR, decoder), llr)
    np.testing.assert_array_equal(found.bits.T, expected)


@pytest.mark.parametrize("rule", ["spa", "offset"])
def test_floating_point_takes_the_checks_in_the_order_of_the_rows(rule):
    llrs = changing_llrs(NR, [0.5, 1, 1.3])
    checks = index_lists(NR.matrix)
    stored, sums = (
        [np.zeros((len(check), CODEWORDS)) for check in checks],
        np.zeros((NR.n, CODEWORDS)),
    )
    for llr in llrs:
        for check, own in zip(checks, stored, strict=True):
            incoming = (llr + sums)[check] - own
            for edge, bit in enumerate(check):
                others = np.delete(incoming, edge, 0)
                if rule == "spa":
                    message = 2 * np.arctanh(np.tanh(others / 2).prod(0))
                else:
                    message = np.sign(others).prod(0) * np.maximum(np.abs(others).min(0) - 0.5, 0)
                sums[bit] += message - own[edge]
                own[edge] = message
    np.testing.assert_allclose(run(Decoder(6, rule, "layered"), NR, llrs)[0], sums, atol=2e-3)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 2**31)), min_size=1, max_size=8))
def test_turns_keep_the_order_of_layers_of_any_degrees(shapes):
    layers = [np.random.default_rng(s).permutation(9)[: 2 * d].reshape(d, 2) for d, s in shapes]
    tables = make_layers(layers, 8)
    starts = 9 + np.cumsum([0, *(table.size for table in tables.sources)])
    # Each slot holds a variable's number, and how often a layer has changed it.
    slots, visits, seen = {v: (v, 0) for v in range(9)}, np.zeros(9, int), []
    for first, stop in zip(tables.turns, tables.turns[1:], strict=False):
        for group, table in enumerate(tables.sources):
            for index in range(first[group], stop[group]):
                incoming = [slots[source] for source in table[index].ravel()]
                seen.append([variable for variable, _ in incoming])
                for edge, (variable, count) in enumerate(incoming):
                    assert count == visits[variable]
                    visits[variable] += variable < 8
                    slots[starts[group] + index * len(incoming) + edge] = variable, count + 1
    assert seen == [layer.ravel().tolist() for layer in layers]
    assert [slots[slot] for slot in tables.last] == list(enumerate(visits[:8]))


def sources(code, **settings):
    graph = code_graph(code, Decoder(schedule="layered", **settings))
    return [table.tolist() for table in graph.layers.sources]


def test_circulants_are_found_in_a_bare_matrix_unless_the_old_order_is_asked_for():
    wimax = load_code("wimax", 96)
    assert sources(Code(wimax.matrix)) == sources(wimax)
    graph = code_graph(wimax, Decoder())
    old = make_layers([layer for t in graph.checks for layer in coloured(t, 96)], 96).sources
    assert sources(wimax, check_order="coloured") == [t.tolist() for t in old] != sources(wimax)


def test_parallel_edges_cannot_share_a_layer():
    blocks = Circulants((1, 2), 5, *np.array([[0, 0, 0], [0, 0, 1], [0, 2, 1]]))
    code = Code(blocks.expand(), circulants=blocks)
    assert sources(code) == sources(code, check_order="coloured")


@pytest.mark.parametrize(("early_stop", "iterations"), [(True, 1), (False, 3)])
def test_a_loop_of_steps_honours_early_stop(early_stop, iterations):
    decoder = Decoder(3, early_stop=early_stop)
    graph, found = code_graph(NR, decoder), undecided((NR.n, 1))
    decide = jax.jit(decoder.decide)
    while decoder.unfinished(found):
        found = decide(found, graph, np.ones((NR.n, 1)))
    assert found.iterations.tolist() == [iterations] and found.converged.all()


@pytest.mark.slow
@pytest.mark.parametrize(("qam", "snr_db"), [(4, 1.5), (16, 7.0), (64, 11.5), (256, 15.5)])
def test_eight_bits_lose_under_0_15_db_at_every_qam_order(qam, snr_db):
    code, rng = load_code("wimax", 576), np.random.default_rng(0)
    data = rng.random((1024, code.k)) < 0.5
    symbols = modulate(encode(code, data).T.reshape(qam.bit_length() - 1, -1, len(data)))
    noise = rng.normal(size=(2, *symbols.shape))

    def failures(bits, snr_db):
        variance = System.awgn(qam).noise_variance(snr_db)
        linear = (np.stack([symbols.real, symbols.imag]) + noise * variance**0.5) / variance
        llr = bit_llrs(Likelihood(linear, np.full(linear.shape, 1 / variance)), None, qam)
        decoder = Decoder(20, "minsum", "layered", decoder_bits=bits)
        return (decode(code, llr.reshape(code.n, -1).T, decoder).bits != data).any(axis=1).sum()

    assert 20 < failures(8, snr_db + 0.15) < failures(32, snr_db) < 900


def test_fixed_point_sum_product_is_refused():
    with pytest.raises(InputError, match="--check_rule minsum"):
        Decoder(decoder_bits=8)


def test_a_row_order_equals_the_matrix_with_its_rows_in_that_order():
    wimax = load_code("wimax", 96)
    order = code_row_order("best", wimax, 4)
    assert sorted(order) == list(range(12)) != order.tolist()
    for kind, rows in ("best", order), ("reversed", np.arange(12)[::-1]):
        moved = Code(wimax.matrix[(4 * rows[:, None] + np.arange(4)).ravel()])
        assert sources(wimax, row_order=kind) == sources(moved)


def test_an_order_needs_layers():
    with pytest.raises(InputError, match="add --schedule layered"):
        Decoder(row_order="best")
    with pytest.raises(InputError, match="no such layers; drop it"):
        sources(load_code("regular", 96), row_order="reversed")
