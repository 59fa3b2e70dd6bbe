"""The configuration, the DMRS and the block size, against the standard's text and tables."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import InputError
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.mcs import Scheme, mcs_count, transport_block_size
from chemp_jax.core.nr.sequences import gold_sequence


def shift_registers(seed, length):
    """TS 38.211 section 5.2.1, a bit at a time."""
    x1, x2 = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1600 + length):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return (np.array(x1) ^ np.array(x2))[1600 : 1600 + length]


def pilots_of(pusch):
    return pusch.grid.pilots.values(pusch.grid, pusch.streams)


@given(st.integers(0, 2**31 - 1), st.integers(1, 9000))
def test_the_gold_sequence(seed, length):
    np.testing.assert_array_equal(gold_sequence(seed, length), shift_registers(seed, length))


@pytest.mark.parametrize("mapping_type", "AB")
@pytest.mark.parametrize("symbols", range(4, 15))
def test_additional_position_0_is_one_position_at_any_length(mapping_type, symbols):
    pusch = PUSCH(mapping_type=mapping_type, symbols=symbols, dmrs_additional=0)
    assert pusch.grid.pilot_symbols == ((2,) if mapping_type == "A" else (0,))


@pytest.mark.parametrize(
    ("settings", "symbols"),
    [
        ({"dmrs_additional": 3}, (2, 5, 8, 11)),
        ({"dmrs_additional": 3, "symbols": 7}, (2,)),
        ({"dmrs_additional": 3, "symbols": 11}, (2, 6, 9)),
        ({"dmrs_additional": 2, "dmrs_position": 3}, (3, 7, 11)),
        ({"dmrs_additional": 1, "dmrs_length": 2, "symbols": 12}, (2, 3, 8, 9)),
        ({"dmrs_additional": 3, "mapping_type": "B"}, (0, 3, 6, 9)),
        ({"dmrs_additional": 1, "mapping_type": "B", "first_symbol": 7}, (0, 4)),
    ],
)
def test_dmrs_positions(settings, symbols):
    assert PUSCH(**settings).grid.pilot_symbols == symbols


def test_cdm_groups_follow_the_ports_and_not_their_number():
    def used(ports):
        return pilots_of(PUSCH(2, 1, dmrs_type=1, ports=ports))[0].T != 0

    assert (used((0, 1)) == (np.arange(12) % 2 == 0)[None]).all()
    assert (used((0, 2)).sum(axis=0) == 1).all()
    assert PUSCH(4, dmrs_type=1, cdm_groups=1).ports == (0, 1, 4, 5)


@pytest.mark.parametrize(("kind", "taken"), [(1, 6), (2, 4)])
def test_each_group_without_data_takes_its_elements(kind, taken):
    for groups in range(1, kind + 2):
        pusch = PUSCH(prbs=10, mcs=4, dmrs_type=kind, dmrs_additional=2, cdm_groups=groups)
        elements = 168 - 3 * groups * taken
        assert pusch.coded_bits(4) == 2 * 10 * elements
        assert pusch.tbs(4) == transport_block_size(Scheme(4, 308 / 1024), elements, 10, 1)
        assert np.abs(pilots_of(pusch)).max() ** 2 == pytest.approx(groups)


@pytest.mark.parametrize("enhanced", [False, True])
@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("kind", [1, 2])
def test_all_ports_are_orthogonal_over_each_span_of_their_cover(kind, length, enhanced):
    ports = (2 * kind + 2) * length * (1 + enhanced)
    settings = {"dmrs_type": kind, "dmrs_length": length, "dmrs_enhanced": enhanced}
    pusch = PUSCH(ports, 2, first_prb=4, **settings)
    assert pusch.grid.pilots.cover == (length, 4 if enhanced else 2)
    width = (2 * kind + 2) * (1 + enhanced)
    for span in pilots_of(pusch).reshape(length, -1, width, ports).swapaxes(0, 1):
        gram = span.reshape(-1, ports).conj().T @ span.reshape(-1, ports)
        np.testing.assert_allclose(gram, length * width * np.eye(ports), atol=1e-4)
    with pytest.raises(InputError, match="ports"):
        PUSCH(ports + 1, **settings)


def test_the_dmrs_by_the_standards_formula():
    settings = {"first_prb": 3, "first_symbol": 5, "slot_number": 7, "dmrs_id": 40_000}
    pusch = PUSCH(1, 2, mapping_type="B", dmrs_type=2, ports=(9,), dmrs_scid=1, **settings)
    wanted = np.zeros((2, 24), complex)
    for later, w_t in enumerate((1, -1)):
        seed = (2**17 * (14 * 7 + 5 + later + 1) * 80_001 + 80_000 + 1) % 2**31
        r = (1 - 2 * shift_registers(seed, 40)).astype(float).view(complex) / 2**0.5
        for n in range(6, 10):
            for k, w_f in enumerate((1, -1)):
                wanted[later, 6 * n + k + 2 - 36] = 3**0.5 * w_f * w_t * r[2 * n + k]
    np.testing.assert_allclose(pilots_of(pusch)[..., 0], wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "port", "delta", "w_f", "w_t"),
    [
        (1, 8, 0, (1, 1j, -1, -1j), (1, 1)),
        (1, 11, 1, (1, -1j, -1, 1j), (1, 1)),
        (1, 13, 0, (1, -1j, -1, 1j), (1, -1)),
        (2, 16, 4, (1, 1j, -1, -1j), (1, 1)),
        (2, 21, 2, (1, -1j, -1, 1j), (1, -1)),
    ],
)
def test_release_18_ports_count_their_cover_from_the_common_resource_block(
    kind, port, delta, w_f, w_t
):
    """The rows are those that MATLAB's nrPUSCHDMRSConfig gives; the formula is the standard's."""
    settings = {"dmrs_type": kind, "dmrs_length": 2, "dmrs_enhanced": True, "first_prb": 1}
    wanted = np.zeros((2, 72), complex)
    for later, n, k in np.ndindex(2, 6, 4):
        r = 1 - 2.0 * gold_sequence(2**17 * (2 + later + 1) * 3 + 2, 48)
        place = 8 * n + 2 * k if kind == 1 else 12 * n + k + 4 * (k > 1)
        wanted[later, place + delta] = w_f[k] * w_t[later] * r.view(complex)[4 * n + k]
    found = pilots_of(PUSCH(1, 3, ports=(port,), **settings))[..., 0]
    np.testing.assert_allclose(found, wanted[:, 12:48] * ((kind + 1) / 2) ** 0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("streams", "dmrs"),
    [
        (4, (1, 1, 0)),
        (6, (2, 1, 0)),
        (8, (1, 2, 0)),
        (12, (2, 2, 0)),
        (16, (1, 2, 1)),
        (24, (2, 2, 1)),
    ],
)
def test_the_default_dmrs_has_the_least_overhead(streams, dmrs):
    pusch = PUSCH(streams // 2, layers=2)
    assert (pusch.dmrs_type, pusch.dmrs_length, pusch.dmrs_enhanced) == dmrs
    assert replace(pusch) == PUSCH(**json.loads(json.dumps(pusch.identity()))) == pusch


def test_faster_ues_get_more_dmrs():
    assert [PUSCH(doppler_hz=hz).dmrs_additional for hz in (10, 400, 800, 2000)] == [0, 1, 2, 3]


def test_the_conformance_tests_block_sizes(reference):
    channels = json.loads((reference / "pusch" / "conformance.json").read_text())["frc"]
    for frc in channels.values():
        scheme = Scheme(frc["qam"], frc["rate_x1024"] / 1024)
        assert transport_block_size(scheme, 144, frc["prbs"], frc["layers"]) == frc["tbs"]


@given(st.integers(1, 3), st.integers(1, 275), st.integers(1, 4))
def test_block_sizes_stay_near_the_rate(table, prbs, layers):
    pusch = PUSCH(1, prbs, mcs_table=table, layers=layers)
    for mcs in range(mcs_count(table)):
        nominal = pusch.scheme(mcs).rate * pusch.coded_bits(mcs)
        assert pusch.tbs(mcs) % 8 == 0 and abs(pusch.tbs(mcs) - nominal) <= 24 + nominal / 16


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"users": 13, "dmrs_type": 2, "dmrs_length": 2}, "12 ports.*--dmrs_enhanced"),
        ({"users": 7, "layers": 4}, "24.*--layers"),
        ({"users": 2, "ports": (1, 1)}, "twice"),
        ({"users": 2, "ports": (0, 2), "cdm_groups": 1}, "--cdm_groups"),
        ({"dmrs_type": 1, "cdm_groups": 3}, "2 CDM groups"),
        ({"dmrs_length": 2, "dmrs_additional": 2}, "0 to 1"),
        ({"dmrs_position": 3, "dmrs_additional": 3}, "0 to 2"),
        ({"dmrs_position": 3, "dmrs_length": 2, "symbols": 4}, "5 symbols"),
        ({"symbols": 3}, "4 symbols"),
        ({"first_symbol": 2}, "--mapping_type B"),
        ({"mapping_type": "B", "first_symbol": 10, "symbols": 5}, "--symbols"),
        ({"mcs": 28, "mcs_table": 2}, "0 to 27"),
        ({"users": 3, "mcs": (1, 2)}, "each UE"),
        ({"mcs": "13"}, "--mcs"),
        ({"slot_number": 20}, "0 to 19"),
        ({"spacing_khz": 20}, "--spacing"),
        ({"prbs": 276}, "--prbs"),
    ],
)
def test_what_the_standard_forbids_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        PUSCH(**settings)
