import itertools
import json
import pickle

import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from chemp_jax.catalog import load_code
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.encoder import encode, make_encoder
from chemp_jax.files.code_file import read_code, write_code

matrices = arrays(bool, st.tuples(st.integers(1, 8), st.integers(2, 10)), fill=st.nothing())


@settings(max_examples=15)
@given(matrices.filter(np.any))
def test_the_encoder_gives_exactly_the_codewords(matrix):
    words = np.array(list(itertools.product((0, 1), repeat=matrix.shape[1])))
    codewords = words[~(words @ matrix.T % 2).any(axis=1)]
    code = Code(matrix)
    assert 2**code.k == len(codewords)
    encoder = pickle.loads(pickle.dumps(make_encoder(code)))
    encoded = jax.jit(encode)(encoder, codewords.T[encoder.information] == 1)
    np.testing.assert_array_equal(encoded, codewords.T)
    if len(np.unique(codewords[:, : code.k], axis=0)) == len(codewords):
        assert encoder.information.tolist() == list(range(code.k))


def test_published_matrices_read_encode_and_survive_saving(reference, tmp_path):
    for entry in json.loads((reference / "matrices/manifest.json").read_text()):
        code = load_code(reference / "matrices" / entry["file"])
        found = code.n, code.m, code.rank, code.edges, len(code.punctured)
        assert found == tuple(entry[key] for key in ("n", "m", "rank", "edges", "punctured"))
        encoder, data = make_encoder(code), np.random.default_rng(0).random((code.k, 35)) < 0.5
        words = np.asarray(jax.jit(encode)(encoder, data))
        assert not (code.matrix @ words.astype(int) % 2).any()
        np.testing.assert_array_equal(words[encoder.information], data)
        saved = write_code(tmp_path / f"saved.{entry['format']}", code)
        assert read_code(saved).fingerprint == code.fingerprint
