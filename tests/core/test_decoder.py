"""The decoder against brute force on a tree, and against a plain edge-by-edge loop."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp

from chemp_jax.core.ldpc.arithmetic import min_sum, sum_product_ratios
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.ldpc.graph import coloured, make_graph, satisfied

VARIANTS = list(itertools.product(["spa", "minsum"], ["flooding", "layered"]))
TREE = np.array([[1, 1, 1, 0, 0, 0, 0, 0], [0, 0, 1, 1, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1, 1, 0]])


def posterior(decoder, matrix, llr):
    graph = make_graph(sparse.csr_array(matrix), layered=True)
    ordered = llr[graph.order].astype(np.float32)
    step = jax.jit(decoder.step)
    state = decoder.init(graph, llr.shape[1])
    for _ in range(decoder.iterations):
        state = step(state, graph, ordered)
    return np.asarray(ordered + state.extrinsic)[graph.place]


def sum_product(llr):
    return np.log(sum_product_ratios(np.exp(llr), 1.0))


def plain_rule(rule, inputs):
    if rule == "spa":
        return 2 * np.arctanh(np.prod(np.tanh(inputs / 2), axis=0))
    return 0.8 * np.prod(np.sign(inputs), axis=0) * np.abs(inputs).min(axis=0)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_sum_product_is_exact_on_a_tree_with_a_punctured_bit(schedule):
    llr = np.random.default_rng(0).normal(1, 2, (8, 5))
    llr[2] = 0
    words = np.array([w for w in itertools.product([0, 1], repeat=8) if not (TREE @ w % 2).any()])
    scores = -words @ llr
    exact = [logsumexp(scores[b == 0], 0) - logsumexp(scores[b == 1], 0) for b in words.T]
    np.testing.assert_allclose(posterior(Decoder(4, "spa", schedule), TREE, llr), exact, atol=1e-3)


@pytest.mark.parametrize(("rule", "schedule"), VARIANTS)
def test_agrees_with_a_plain_loop_on_a_graph_with_cycles(rule, schedule):
    rng = np.random.default_rng(1)
    matrix = np.zeros((9, 20), int)
    for row, degree in zip(matrix, [3, 5, 3, 5, 5, 4, 3, 5, 0], strict=True):
        row[rng.choice(20, degree, replace=False)] = 1
    llr = rng.normal(0.5, 1.5, (20, 3))
    graph = make_graph(sparse.csr_array(matrix))
    layers = [layer for table in graph.checks for layer in coloured(table, 20)]
    checks = [graph.order[members] for layer in layers for members in layer.T if members[0] < 20]
    assert sorted(map(sorted, checks)) == sorted(list(np.flatnonzero(r)) for r in matrix[:-1])

    total, sent = llr.copy(), [np.zeros((len(members), 3)) for members in checks]
    for _ in range(3):
        seen = total if schedule == "layered" else total.copy()
        for members, messages in zip(checks, sent, strict=True):
            incoming = seen[members] - messages
            fresh = [plain_rule(rule, np.delete(incoming, e, 0)) for e in range(len(members))]
            total[members] += fresh - messages
            messages[:] = fresh
    np.testing.assert_allclose(posterior(Decoder(3, rule, schedule), matrix, llr), total, atol=2e-3)


@pytest.mark.parametrize(("rule", "schedule"), VARIANTS)
def test_saturated_and_erased_inputs_decode_and_stop(rule, schedule):
    word = np.array([1, 0, 1, 0, 0, 1, 1, 0])
    llr = np.outer(1 - 2 * word, [np.inf, 1e30, 50.0]).astype(np.float32)
    llr[2] = 0
    graph = make_graph(sparse.csr_array(TREE), layered=True)
    found = jax.jit(Decoder(50, rule, schedule).decode)(graph, llr)
    assert (found.bits == word[:, None]).all() and found.converged.all()
    assert (found.iterations == 1).all()


@pytest.mark.parametrize(("rule", "update"), [("spa", sum_product), ("minsum", min_sum)])
def test_a_check_of_very_high_degree(rule, update):
    llr = np.random.default_rng(2).normal(7, 2, (101, 2)) * np.resize([1, -1, 1], (101, 1))
    expected = [plain_rule(rule, np.delete(llr, edge, 0)) for edge in range(101)]
    arguments = (llr.astype(np.float32),) + ((0.8,) if rule == "minsum" else ())
    np.testing.assert_allclose(update(*arguments), expected, atol=1e-3)


@given(st.integers(0, 2**31), st.sampled_from([1, 33, 64]))
def test_syndrome_matches_the_matrix_product(seed, batch):
    bits = np.random.default_rng(seed).random((8, batch)) < 0.2
    graph = make_graph(sparse.csr_array(TREE))
    assert (satisfied(graph, bits[graph.order]) == ~(TREE @ bits % 2).any(axis=0)).all()
