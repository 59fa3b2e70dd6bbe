"""5G NR's rate matching against the standard's own loops, and the faults that others shipped."""

from importlib import resources

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import Code, InputError, decode, load_code
from chemp_jax.core.coding import nr_code
from chemp_jax.core.coding.nr_code import bit_order, mapping_name, with_mapping
from chemp_jax.core.nr.mcs import MAX_MCS, mcs_scheme


@pytest.mark.parametrize(
    ("index", "qam", "rate"),
    [(0, 4, 120), (9, 4, 679), (16, 16, 658), (17, 64, 438), (28, 64, 948)],
)
def test_the_table_of_schemes(index, qam, rate):
    assert mcs_scheme(index) == (qam, rate / 1024)


def test_a_reserved_scheme_is_refused():
    with pytest.raises(InputError, match="0 to 28"):
        mcs_scheme(29)


def test_568_bits_take_lifting_64_and_72_fillers():
    blocks = load_code("nr", 1136).circulants
    assert (blocks.size, len(blocks.fillers)) == (64, 72)


def test_segmentation_starts_one_bit_past_the_largest_block():
    assert [nr_code.block_count(bits, 1 / 2) for bits in (8448, 8449, 16896, 16897)] == [1, 2, 2, 3]
    assert [nr_code.block_count(bits, 1 / 5) for bits in (3840, 3841)] == [1, 2]


def whole_matrix(graph, size):
    """The base graph lifted block by block, with nothing left out."""
    file = resources.files("chemp_jax") / "data" / "standards" / f"nr_bg{graph}.csv"
    table = np.loadtxt(file.read_text().splitlines(), int, delimiter=",", skiprows=1)
    odd = size // (size & -size)
    matrix = np.zeros((table[:, 0].max() + 1, size, table[:, 1].max() + 1, size), int)
    for row, column, *shifts in table:
        matrix[row, :, column] = np.roll(np.eye(size, dtype=int), shifts[odd // 2], axis=1)
    return matrix.reshape(len(matrix) * size, -1)


@pytest.mark.parametrize("index", range(MAX_MCS + 1))
def test_every_scheme_sends_what_a_literal_circular_buffer_does(index):
    qam, rate = mcs_scheme(index)
    width, length = qam.bit_length() - 1, 420
    code = load_code("nr", length, rate=rate)
    k, size = round(length * rate), code.circulants.size
    whole = whole_matrix(nr_code.base_graph(k, rate), size)
    systematic = whole.shape[1] - len(whole)
    assert (code.k, code.rate) == (k, k / length)

    # Sections 5.3.2, 5.4.2.1 and 5.4.2.2, on the numbers of the columns; None is a filler.
    buffer = [None if k <= c < systematic else c for c in range(2 * size, whole.shape[1])]
    selected, j = [], 0
    while len(selected) < length:
        if buffer[j % len(buffer)] is not None:
            selected.append(buffer[j % len(buffer)])
        j += 1
    sent = [None] * length
    for j in range(length // width):
        for i in range(width):
            sent[i + j * width] = selected[i * length // width + j]

    columns = code.circulants.kept_columns
    assert columns[code.sent].tolist() == selected
    assert columns[bit_order(code, width, ofdm=True)].tolist() == sent
    assert (whole[: code.m, columns] == code.matrix.toarray()).all()
    assert not np.delete(whole[: code.m, systematic:], columns[k:] - systematic, axis=1).any()

    # Without noise, belief propagation fills in each check's last unknown bit.
    unknown, matrix = np.isin(np.arange(code.n), code.punctured), code.matrix.astype(int)
    while (ready := matrix @ unknown == 1).any():
        unknown[matrix.T @ ready > 0] = False
    assert not unknown.any()


@pytest.mark.parametrize("ofdm", [False, True])
def test_the_other_mapping_is_another_run_and_the_usual_one_is_not(ofdm):
    code = load_code("nr", 402, rate=0.12)
    usual, other = ("standard", "random") if ofdm else ("random", "standard")
    assert mapping_name(code, 4, ofdm) == usual and with_mapping(code, usual, 4, ofdm) is code
    changed = with_mapping(code, other, 4, ofdm)
    assert mapping_name(changed, 4, ofdm) == other and changed.fingerprint != code.fingerprint
    assert sorted(bit_order(changed, 4, ofdm)) == sorted(code.sent) and changed.rate == code.rate


@given(st.lists(st.integers(0, 3), min_size=1, max_size=9))
def test_a_mapping_settles_what_is_sent(mapping):
    code = Code([[1, 1, 0, 1], [0, 1, 1, 1]], mapping=mapping)
    assert code.sent.tolist() == bit_order(code, 2, ofdm=False).tolist() == mapping
    assert set(code.punctured) == {0, 1, 2, 3} - set(mapping) and code.rate == 2 / len(mapping)
    assert code.fingerprint != Code(code.matrix, code.punctured).fingerprint


@pytest.mark.parametrize(
    "settings",
    [{"mapping": [0, 3]}, {"mapping": [0.5]}, {"mapping": []}, {"mapping": [0], "punctured": (0,)}],
)
def test_a_bad_mapping_is_refused(settings):
    with pytest.raises(InputError, match="mapping"):
        Code([[1, 1, 1]], **settings)


def test_a_code_that_cannot_recover_its_punctured_bits_is_warned_of(caplog):
    assert not load_code("nr", 144, rate=948 / 1024).unrecoverable and not caplog.text
    code = load_code("nr", 72, rate=948 / 1024)
    assert "fails at any SNR" in caplog.text
    found = decode(code, np.full((1, len(code.sent)), 20.0))
    assert (np.asarray(found.llr)[0, : code.k] == 0).sum() == code.unrecoverable > 0
