"""The public encode and decode, and the search for light codewords."""

import itertools
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import Code, Decoder, InputError, load_code
from chemp_jax.core.ldpc.codec import decode, encode
from chemp_jax.core.ldpc.error_floor import light_codewords, sent_weight
from chemp_jax.core.nr.mcs import MAX_MCS, mcs_scheme

# Hamming's code with a redundant check, its last bit not sent, and its first sent three times.
CHECKS = np.array(
    [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1], [0, 1, 1, 0, 1, 1, 0]]
)
CODE = Code(CHECKS, mapping=[5, 0, 3, 0, 1, 4, 2, 0])


@pytest.mark.slow
def test_the_manuals_example():
    page = (Path(__file__).parents[2] / "docs" / "codes.md").read_text()
    exec(page.split("```python")[1].split("```")[0], {})


def all_codewords(matrix):
    words = np.array(list(itertools.product([0, 1], repeat=matrix.shape[1])))
    return words[~(words @ matrix.T % 2).any(axis=1)]


def test_words_go_out_in_the_mappings_order_and_come_back_under_jit():
    words = all_codewords(CHECKS)[np.arange(70) % 16].reshape(2, 35, 7)
    data = words[..., CODE.elimination.information]
    sent = jax.jit(partial(encode, CODE))(data)
    assert (sent == words[..., CODE.sent]).all()
    # Two weak copies of bit 0 are right and one is wrong, so only their sum decodes.
    llr = (1 - 2 * words[..., CODE.sent]) * np.array([9, 40, 9, 40, 9, 9, 9, -60.0])
    found = jax.jit(decode, static_argnums=0)(CODE, llr)
    assert (found.bits == data).all() and found.converged.shape == (2, 35) and found.converged.all()


def test_one_word_or_none():
    assert encode(CODE, [1, 0, 0, 0]).shape == (8,)
    assert decode(CODE, np.zeros((0, 8))).bits.shape == (0, 4)
    assert encode(CODE, np.zeros((0, 4))).shape == (0, 8)


def test_known_values_decode_inside_a_trace():
    llr = np.ones((0, 8))
    assert jax.eval_shape(lambda: decode(CODE, llr)).bits.shape == (0, 4)


@pytest.mark.parametrize(
    ("function", "values", "words"),
    [
        (encode, np.zeros((4, 5)), r"\(\.\.\., 4\)"),
        (encode, [1, -1, 1, 1], "0 and 1"),
        (decode, np.zeros(7), r"\(\.\.\., 8\)"),
        (decode, np.full(8, np.nan), "NaN"),
        (decode, np.zeros(8, complex), "real"),
        (decode, np.zeros(8, bool), "real"),
    ],
)
def test_bad_arrays_are_refused(function, values, words):
    with pytest.raises(InputError, match=words):
        function(CODE, values)


@pytest.mark.parametrize("index", [0, pytest.param(MAX_MCS, marks=pytest.mark.slow)])
def test_the_extreme_schemes_decode_without_noise(index):
    code = load_code("nr", 600, rate=mcs_scheme(index).rate)
    data = np.random.default_rng(index).random((3, code.k)) < 0.5
    llr = np.where(encode(code, data), -np.inf, np.inf)
    found = decode(code, llr, Decoder(20, "offset", "layered", decoder_bits=8))
    assert (found.bits == data).all() and found.converged.all()


@given(st.integers(0, 2**31))
def test_the_search_finds_a_small_codes_distance(seed):
    matrix = np.random.default_rng(seed).random((6, 11)) < 0.4
    code = Code(matrix, punctured=(0,))
    found = light_codewords(code, trials=22)
    assert all(len(word) and not (matrix[:, word].sum(axis=1) % 2).any() for word in found)
    assert sent_weight(code, found[0]) == all_codewords(matrix)[1:, 1:].sum(axis=1).min()


def test_a_code_with_one_word_has_no_lightest():
    assert light_codewords(Code(np.eye(3))) == []


SHORT = load_code("nr", 70, rate=31 / 70)
DATA = np.random.default_rng(0).random(SHORT.k) < 0.5


@pytest.mark.parametrize(
    ("decoder", "wrong_llr"),
    [
        (Decoder(9, "minsum", "layered", decoder_bits=8), 8.0),
        (Decoder(9, "offset", decoder_bits=5), 30.0),
        (Decoder(9, "spa", "layered"), 20.0),
    ],
)
def test_converged_means_decoded(decoder, wrong_llr):
    sent = np.asarray(encode(SHORT, DATA))
    llr = np.array([np.where(sent, -20.0, 20.0), np.zeros(len(sent)), sent])
    last = np.flatnonzero(sent)[-1]
    assert SHORT.matrix[:, [SHORT.sent[last]]].nnz == 1
    llr[0, last] = wrong_llr
    with pytest.warns(UserWarning, match="like bits"):
        bits, converged, iterations = found = decode(SHORT, llr, decoder)
    assert (bits[0] == DATA).all() and iterations[0] <= 3
    assert converged.tolist() == [True, False, False]
    assert ((found.llr < 0) == bits).all() and not found.llr[1].any()


def test_the_soft_output_is_the_posterior_on_a_tree():
    tree = np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]])
    code, llr, codewords = Code(tree), np.array([0.5, -1.0, 2.0, 0.3, -0.7]), all_codewords(tree)
    weights = np.exp(-codewords @ llr)
    exact = np.log(weights @ (1 - codewords) / (weights @ codewords))
    found = decode(code, llr, Decoder(3, early_stop=False))
    assert found.llr == pytest.approx(exact[code.elimination.information], abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "schedule"),
    [
        ("spa", "flooding"),
        ("offset", "layered"),
        pytest.param("spa", "layered", marks=pytest.mark.slow),
        pytest.param("minsum", "flooding", marks=pytest.mark.slow),
    ],
)
def test_gradients_equal_finite_differences_and_stay_finite(rule, schedule):
    code, rng = Code(CHECKS, punctured=(0,)), np.random.default_rng(1)
    decoder, weights = Decoder(5, rule, schedule, early_stop=False), rng.normal(size=code.k)
    value = jax.jit(jax.value_and_grad(lambda llr: decode(code, llr, decoder).llr @ weights))
    llr = rng.normal(1, 1.5, 6)
    slopes = [(value(llr + step)[0] - value(llr - step)[0]) / 4e-3 for step in 2e-3 * np.eye(6)]
    assert np.abs(slopes).max() > 0.3 and value(llr)[1] == pytest.approx(np.array(slopes), abs=0.01)
    for scale in 0, 10, 30, 1e3, 1e30:
        for inputs in llr, np.abs(llr):
            assert np.isfinite(value(scale * inputs)[1]).all()


def test_a_gradient_does_not_keep_every_iteration():
    def kept(iterations):
        decoder = Decoder(iterations, early_stop=False)
        forward = partial(jax.vjp, lambda llr: decode(CODE, llr, decoder).llr)
        return sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(forward, np.ones((64, 8)))))

    assert kept(400) < 0.1 * 400 * CODE.edges * 64


@pytest.mark.parametrize(
    ("decoder", "remedy"),
    [
        (Decoder(3), "early_stop=False"),
        (Decoder(3, "offset", early_stop=False, decoder_bits=6), "decoder_bits=32"),
    ],
)
def test_a_missing_gradient_names_the_remedy(decoder, remedy):
    with pytest.raises(InputError, match=remedy):
        jax.eval_shape(jax.grad(lambda llr: decode(CODE, llr, decoder).llr.sum()), np.ones(8))
