"""The UL-SCH against MATLAB's encodings and the standard's pseudocode, and its decoder."""

import hashlib
import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from chemp_jax import Decoder, InputError, nr
from chemp_jax.catalog.standards import nr_family
from chemp_jax.core.coding.crc import CRCS, crc_powers
from chemp_jax.core.coding.lifted import encode_block, lifted_codes
from chemp_jax.core.coding.lifted_decoder import iterate_block, make_plan, make_schedule
from chemp_jax.core.coding.mother import MotherCode
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import code_graph
from chemp_jax.core.nr.transport import segmented

EXPONENTS = {
    "16": (16, 12, 5, 0),
    "24A": (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    "24B": (24, 23, 6, 5, 1, 0),
}


def long_division(bits, exponents):
    degree, rest = exponents[0], 0
    for bit in [*bits, *[0] * degree]:
        rest = rest << 1 | int(bit)
        rest ^= sum(1 << e for e in exponents) * (rest >> degree)
    return [rest >> i & 1 for i in reversed(range(degree))]


@pytest.mark.parametrize(("crc", "exponents"), list(zip(CRCS, EXPONENTS.values(), strict=True)))
def test_the_crc_table_divides_by_the_standards_polynomial(crc, exponents):
    bits = np.random.default_rng(0).integers(0, 2, 1000)
    block = np.r_[bits, long_division(bits, exponents)] == 1
    powers = crc_powers(crc, len(block))[::-1]
    assert np.bitwise_xor.reduce(powers[block]) == 0 and powers.all()


def matlab_cases(reference, large):
    cases = json.loads((reference / "pusch" / "ulsch.json").read_text())
    assert len(cases) == 101
    return [case for case in cases if (case["coded_bits"] > 2**15) == large]


@pytest.mark.parametrize("large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_matlabs_encodings(reference, large):
    for case in matlab_cases(reference, large):
        qam, rate = 2 ** case["bits_per_symbol"], case["rate_x1024"] / 1024
        if (mcs := case["mcs"]) is not None:
            names = "prbs", "mcs", "mcs_table", "layers", "symbols", "dmrs_additional", "cdm_groups"
            pusch = nr.PUSCH(dmrs_type=1, dmrs_length=1, **{name: case[name] for name in names})
            assert pusch.scheme(mcs) == (qam, rate)
            assert (pusch.tbs(mcs), pusch.coded_bits(mcs)) == (case["tbs"], case["coded_bits"])
        bits = np.resize([1, 0, 0, 1], case["tbs"])
        settings = {"coded_bits": case["coded_bits"], "layers": case["layers"]}
        for rv, digest in case["sha256"].items():
            sent = nr.encode_transport_block(bits, qam=qam, rate=rate, rv=int(rv), **settings)
            assert hashlib.sha256(np.asarray(sent, np.uint8)).hexdigest()[:16] == digest, case


def test_the_largest_single_block():
    assert segmented(8424, 0.5, nr_family())[0][1:4] == (1, 8448, 8448)
    assert segmented(8432, 0.5, nr_family())[0][1:4] == (2, 4228, 4252)
    assert segmented(3824, 0.2, nr_family())[0][1:4] == (1, 3840, 3840)


@pytest.mark.parametrize(
    ("tbs", "rate", "size", "starts"),
    [
        (8424, 0.5, 384, (0, 17, 33, 56)),
        (3824, 0.5, 384, (0, 13, 25, 43)),
        (24, 0.2, 7, (0, 13, 25, 43)),
    ],
)
def test_where_the_redundancy_versions_start(tbs, rate, size, starts):
    _, mother = segmented(tbs, rate, nr_family())
    assert [mother.selected(1, rv)[0] for rv in range(4)] == [(s + 2) * size for s in starts]


encoder = jax.jit(encode_block)


def encoded(mother, bits):
    """On tables padded for a larger code, as in a size class."""
    tables = lifted_codes([mother, nr_family().mother(8424, 0.5, 8448)])
    code = jax.tree.map(lambda table: table[0], tables)
    codeword = encoder(code, np.r_[bits, 0][code.index] == 1)
    return np.asarray(codeword)[: mother.blocks.shape[1], : mother.blocks.size].ravel()


@given(
    st.integers(3, 1200), st.sampled_from([0.2, 0.5, 0.9]), st.integers(1, 4), st.integers(1, 4),
    st.integers(0, 3), st.sampled_from([5, 7, 101, 1000]),
)  # fmt: skip
def test_rate_matching_by_the_standards_pseudocode(octets, rate, half, layers, rv, elements):
    """It covers outputs that end before the fillers, and ones that wrap many times."""
    tbs, width = 8 * octets, 2 * half
    bits = np.random.default_rng(octets).integers(0, 2, tbs)
    whole = np.r_[bits, long_division(bits, EXPONENTS["24A" if tbs > 3824 else "16"])]
    most = nr_family().most_information(tbs, rate)
    count = 1 if len(whole) <= most else -(-len(whole) // (most - 24))
    assume(len(whole) % count == 0)
    wanted = []
    for r, block in enumerate(whole.reshape(count, -1)):
        block = np.r_[block, long_division(block, EXPONENTS["24B"])] if count > 1 else block
        mother = nr_family().mother(tbs, rate, len(block))
        codeword, size = encoded(mother, block), mother.blocks.size
        assert not (mother.blocks.expand() @ codeword.astype(int) % 2).any()
        assert (codeword[: len(block)] == block).all() and not codeword[mother.fillers].any()
        d = [None if i in mother.fillers else codeword[i] for i in range(2 * size, len(codeword))]
        length = layers * width * (elements // count + (r > count - elements % count - 1))
        e, j = [], mother.starts[rv] * size
        while len(e) < length:
            e += [] if d[j % len(d)] is None else [d[j % len(d)]]
            j += 1
        wanted += [e[i * length // width + j] for j in range(length // width) for i in range(width)]
    settings = {"qam": 2**width, "rate": rate, "layers": layers, "rv": rv}
    sent = nr.encode_transport_block(bits, coded_bits=len(wanted), **settings)
    np.testing.assert_array_equal(sent, wanted)


def test_any_invertible_core_is_encoded_and_a_singular_one_refused():
    rng, refused = np.random.default_rng(1), []
    pattern = np.array(
        [[1, 1, 1, 1, 0, 0], [1, 1, 0, 1, 1, 0], [1, 1, 1, 1, 1, 0], [1, 0, 1, 0, 1, 1]]
    )
    for size in (21, 21, 21, 21, 21, 21, 16):
        table = np.where(pattern, rng.integers(0, size, pattern.shape), -1)
        mother = MotherCode(Circulants.from_table(table, size), (0,), 2 * size - 3)
        matrix = mother.blocks.expand()
        refused.append(Code(matrix[:, 2 * size :]).k > 0)
        if refused[-1]:
            with pytest.raises(InputError, match="cannot be encoded"):
                lifted_codes([mother])
            continue
        code, bits = (
            jax.tree.map(lambda t: t[0], lifted_codes([mother])),
            rng.random((6, size)) < 0.5,
        )
        code = code._replace(
            inverse=np.pad(code.inverse, ((0, 0), (0, 64 - code.inverse.shape[1]), (0, 0)))
        )
        codeword = np.asarray(encoder(code, bits)).ravel()
        assert mother.core_rows == 3 and not (matrix @ codeword.astype(int) % 2).any()
        assert (codeword[: 2 * size - 3] == bits.ravel()[: 2 * size - 3]).all()
    assert any(refused) and not all(refused)


@pytest.mark.parametrize(
    "decoder",
    [
        Decoder(schedule="layered"),
        Decoder(check_rule="minsum"),
        pytest.param(Decoder(), marks=pytest.mark.slow),
        pytest.param(
            Decoder(1, "offset", "layered", decoder_bits=8, row_order="reversed", early_stop=False),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_decoder_with_its_graph_as_data_matches_that_of_a_fixed_code(decoder):
    """The tables are padded for another graph and lifting, and most rows are never reached."""
    size, columns = 11, 17
    without_fillers = replace(nr_family().mother(64, 0.5, 64), information=110)
    mothers = [without_fillers, nr_family().mother(400, 0.9, 400)]
    code, llr = mothers[0].rate_matched((columns - 2) * size), np.zeros((68, 20), "f4")
    llr[2:columns, :size] = np.random.default_rng(0).normal(2, 2, (columns - 2, size))
    graph, flat = code_graph(code, decoder), llr[:columns, :size].reshape(-1, 1)
    orders = [mother.decoding_order(decoder.row_order, 1) for mother in mothers]
    schedule, arithmetic = make_schedule(mothers, orders), decoder.arithmetic

    @jax.jit
    def both(llr, flat):
        rows = jax.tree.map(lambda table: jnp.asarray(table[0]), schedule.rows)
        plan, channel = (
            make_plan(rows, jnp.int32(size), llr.any(axis=1), 20),
            arithmetic.channel(llr),
        )

        def step(_, last):
            ours = iterate_block(decoder, schedule, plan, channel, *last[0], 3)
            return ours, decoder.step(last[1], graph, flat[graph.order])

        messages = jnp.full((schedule.edges + 3) * 20, arithmetic.silent, arithmetic.dtype)
        start = (jnp.zeros(llr.shape, arithmetic.sum_dtype), messages), decoder.init(graph, 1)
        ours, theirs = jax.lax.fori_loop(0, 3, step, start)
        return ours[0][:columns, :size].ravel(), theirs.sums[graph.place, 0], plan.group

    ours, theirs, groups = both(llr, flat)
    assert np.count_nonzero(groups) == columns - 10 and np.abs(theirs).max() > 1
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coded_bits": 101}, "multiple of 2"),
        ({"rate": 490}, "between 0 and 1"),
        ({"qam": 2}, "qam"),
        ({"rv": 4}, "rv"),
        ({"bits": [0, 2]}, "0 and 1"),
        ({"bits": np.zeros(8433)}, "equal code blocks"),
    ],
)
def test_bad_transport_blocks_are_refused(changes, words):
    settings = {"bits": [0, 1] * 12, "coded_bits": 100, "qam": 4, "rate": 0.5} | changes
    with pytest.raises(InputError, match=words):
        nr.encode_transport_block(**settings)
