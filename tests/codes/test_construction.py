import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from chemp_jax.catalog import load_code
from chemp_jax.catalog.built import earlier_versions
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.construction import build_code, place_trees
from chemp_jax.core.ldpc.error_floor import girth
from chemp_jax.core.ldpc.profile import REGULAR, RSU, TABLE_III, Profile
from chemp_jax.core.system import System

IRREGULAR = Profile({2: 0.45, 3: 0.35, 7: 0.2}, {6: 0.3, 7: 0.7})


def girth_by_cutting_each_edge(matrix):
    graph = sparse.block_array([[None, matrix], [matrix.T, None]]).toarray()
    lengths = [np.inf]
    for a, b in np.argwhere(np.triu(graph)):
        cut = graph.copy()
        cut[a, b] = cut[b, a] = 0
        lengths.append(csgraph.shortest_path(cut, indices=a)[b] + 1)
    return None if min(lengths) == np.inf else min(lengths)


@given(st.integers(0, 1000))
def test_girth_agrees_with_brute_force(seed):
    matrix = sparse.csr_array((np.random.default_rng(seed).random((12, 16)) < 0.13) * 1.0)
    assert girth(matrix) == girth_by_cutting_each_edge(matrix)


@settings(max_examples=12)
@given(st.sampled_from([(REGULAR, 60), (IRREGULAR, 200)]), st.integers(0, 60), st.integers(0, 99))
def test_built_codes_keep_the_profile_and_avoid_bad_cycles(case, extra, seed):
    profile, length = case[0], case[1] + extra
    code = build_code(profile, length, seed)
    matrix = code.matrix.toarray().astype(int)
    assert np.triu(matrix @ matrix.T, 1).max() == 1
    assert girth(matrix[:, matrix.sum(axis=0) == 2]) is None
    assert (np.diff(matrix.sum(axis=0)) <= 0).all()
    for degree, share in profile.variable.items():
        assert abs(np.sum(matrix.sum(axis=0) == degree) - share * length) < 1
    for degree, share in profile.check.items():
        assert abs(np.sum(matrix.sum(axis=1) == degree) - share * code.m) < 12


def test_heavy_and_light_checks_meet_the_same_mix_of_variables():
    # In the ensemble, an edge's two ends are independent.
    profile = Profile({2: 0.383, 3: 0.541, 16: 0.076}, {6: 0.749, 7: 0.164, 18: 0.087})
    matrix = build_code(profile, 3000).matrix.toarray().astype(int)
    variables, checks = matrix.sum(axis=0), matrix.sum(axis=1)
    for degree in profile.variable:
        joined = matrix[:, variables == degree]
        for check in (6, 18):
            share = joined[checks == check].sum() / matrix[checks == check].sum()
            assert share == pytest.approx(joined.sum() / matrix.sum(), abs=0.03)


@settings(max_examples=200)
@given(
    st.lists(st.integers(2, 20), min_size=1, max_size=40),
    st.floats(0, 1.3),
    st.integers(0, 9),
    st.booleans(),
)
def test_degree_two_variables_fit_their_checks_and_close_no_needless_cycle(
    degrees, share, seed, uneven
):
    capacity, count = np.sort(degrees), int(share * len(degrees))
    pairs = place_trees(count, capacity, np.random.default_rng(seed), uneven)
    if pairs is None:
        assert len(degrees) < 8 or count >= len(degrees) or 2 * count > 0.8 * capacity.sum()
        return
    assert pairs.shape == (count, 2) and len({frozenset(p) for p in pairs.tolist()}) == count
    assert (pairs[:, 0] != pairs[:, 1]).all()
    assert (np.bincount(pairs.ravel(), minlength=len(degrees)) <= capacity).all()
    graph = sparse.coo_array((np.ones(count), tuple(pairs.T)), shape=(len(degrees),) * 2)
    if count < len(degrees):
        assert csgraph.connected_components(graph, directed=False)[0] == len(degrees) - count


@pytest.mark.parametrize(
    ("profile", "length", "fingerprint"),
    [(TABLE_III[0.5], 400, "046a7f92cf857dbfaf35a5ce"), (RSU, 300, "aadb5ee32c163d78b94abae2")],
)
def test_the_matrices_of_release_0_1_can_be_built_again(profile, length, fingerprint):
    assert build_code(profile, length, version=1).fingerprint == fingerprint


@pytest.mark.slow
def test_a_long_code_spreads_its_degree_two_bits_as_chance_would_and_recalls_release_0_2():
    code = load_code("paper", 16200)
    twos, degrees = code.matrix[:, code.matrix.sum(axis=0) == 2], code.matrix.sum(axis=1)
    chance = twos.sum() / degrees.sum()
    # The light checks have about one each, and none may go without.
    for degree in (12, 18):
        binomial = degree * chance * (1 - chance)
        assert 0.5 < twos.sum(axis=1)[degrees == degree].var() / binomial < 2
    assert girth(twos) is None
    assert next(earlier_versions(code)).fingerprint == "d35adb2bc123aab899ba8eb5"


def test_the_seed_fixes_the_code():
    first, again, other = (build_code(REGULAR, 96, seed).fingerprint for seed in (1, 1, 2))
    assert first == again != other


def test_a_length_too_short_is_refused():
    with pytest.raises(InputError, match="too short"):
        build_code(RSU, 24)


def test_unavoidable_degree_two_cycles_are_long_and_reported(caplog):
    matrix = load_code("paper", 600, System(128, 64)).matrix
    assert girth(matrix[:, matrix.sum(axis=0) == 2]) >= 20
    assert "cannot be avoided" in caplog.text


def test_a_damaged_cache_entry_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEMP_CACHE", str(tmp_path))
    first = load_code("regular", 96)
    (entry,) = tmp_path.glob("codes/*")
    entry.write_bytes(damaged := entry.read_bytes()[:200])
    assert load_code("REGULAR", 96).fingerprint == first.fingerprint
    assert entry.read_bytes() != damaged


def test_a_short_code_with_heavy_nodes_on_both_sides():
    profile = Profile({2: 0.383, 3: 0.541, 16: 0.076}, {6: 0.749, 7: 0.164, 18: 0.087})
    matrix = build_code(profile, 1000).matrix.astype(int)
    overlaps = (matrix @ matrix.T).toarray()
    assert (overlaps - np.diag(overlaps.diagonal())).max() == 1
    assert np.count_nonzero(matrix.sum(axis=0) == 16) == 76
