import numpy as np
import pytest

from chemp_jax.catalog import load_code, load_profile, slot_code
from chemp_jax.catalog.built import earlier_versions
from chemp_jax.codes import COMMAND
from chemp_jax.core.channels.tdl import TDL
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import Grid
from chemp_jax.core.ldpc.error_floor import girth
from chemp_jax.core.system import System

# The standards' own tables have these.
WITH_4_CYCLES = {
    ("wifi", 648, 3 / 4),
    ("wifi", 1296, 2 / 3),
    ("wifi", 1944, 2 / 3),
    ("wimax", 2304, 3 / 4),
}


def test_standards_equal_the_published_matrices(reference):
    wifi = load_code(reference / "matrices/N648_R12.qc")
    assert load_code("wifi", 648).fingerprint == wifi.fingerprint
    # The published WiMAX file rotates its blocks the other way.
    mirror = np.arange(576) // 24 * 24 + -np.arange(576) % 24
    wimax = load_code(reference / "matrices/WIMAX_288_576.alist").matrix
    assert (wimax[mirror[:288]][:, mirror] != load_code("wimax", 576).matrix).nnz == 0


@pytest.mark.parametrize(
    ("length", "rate", "size"),
    [(4000, 1 / 2, 208), (11520, 1 / 2, 288), (500, 1 / 5, 18), (1000, 0.9, 44)],
)
def test_nr_lifts_and_punctures_as_the_standard_does(length, rate, size):
    code = load_code("nr", length, rate=rate)
    assert (len(code.sent), code.rate, code.sent[0]) == (length, rate, 2 * size)
    assert code.elimination.information.tolist() == list(range(code.k))


def test_other_rates_equal_the_published_matrices(reference):
    for file, code in [
        ("WIFI_540_648.alist", load_code("wifi", 648, rate=5 / 6)),
        ("960.720.a.txt", load_code("wimax", 960, rate=3 / 4)),
    ]:
        assert load_code(reference / "matrices" / file).fingerprint == code.fingerprint


@pytest.mark.parametrize(
    ("name", "length", "rate", "circulants"),
    [
        *(("wifi", 648, rate, 88) for rate in (2 / 3, 3 / 4, 5 / 6)),
        *zip(["wifi"] * 4, [1296] * 4, (1 / 2, 2 / 3, 3 / 4, 5 / 6), (86, 88, 88, 85), strict=True),
        *zip(["wifi"] * 3, [1944] * 3, (2 / 3, 3 / 4, 5 / 6), (88, 85, 79), strict=True),
        *zip(["wimax"] * 3, [2304] * 3, (2 / 3, 3 / 4, 5 / 6), (80, 85, 80), strict=True),
        *zip(["wimax-b"] * 2, [2304] * 2, (2 / 3, 3 / 4), (81, 88), strict=True),
    ],
)
def test_each_table_has_the_standards_structure(name, length, rate, circulants):
    code = load_code(name, length, rate=rate)
    assert (code.n, code.rate, len(code.circulants.shifts)) == (length, rate, circulants)
    assert code.elimination.information.tolist() == list(range(code.k))
    assert girth(code.matrix) == (4 if (name, length, rate) in WITH_4_CYCLES else 6)


def test_wimax_2_3_a_alone_scales_its_shifts_by_remainder():
    for name, shift in ("wimax", 36 % 24), ("wimax-b", 69 * 24 // 96):
        blocks = load_code(name, 576, rate=2 / 3).circulants
        assert (
            blocks.shifts[(blocks.rows == 1) & (blocks.columns == (4 if name == "wimax" else 1))]
            == shift
        )


@pytest.mark.parametrize(("asked", "before"), [(1000, 648), (1296, 1944)])
def test_wifi_remembers_the_length_that_it_gave_before_it_had_1296(asked, before):
    code = load_code("wifi", asked)
    assert code.n == 1296
    assert [c.fingerprint for c in earlier_versions(code)] == [
        load_code("wifi", before).fingerprint
    ]


def slot(subcarriers, qam=16):
    return System.on(TDL("a", antennas=4, users=2, grid=Grid(subcarriers)), qam=qam)


@pytest.mark.parametrize(
    ("name", "subcarriers", "length", "sent"),
    [
        ("nr", 144, None, 6912),
        ("nr", 352, None, 16896),
        ("nr", 353, None, 8472),
        ("nr", 3276, None, 15724),
        ("nr", 144, 1001, 1001),
        ("nr", 3276, 20000, 10000),
        ("wimax", 13, None, 624),
        ("wifi", 36, None, 1296),
        ("regular", 4, None, 192),
    ],
)
def test_a_code_fills_the_slot(name, subcarriers, length, sent):
    assert len(slot_code(name, length, slot(subcarriers)).sent) == sent


@pytest.mark.parametrize(("name", "length"), [("wifi", None), ("nr", 600), ("nr", 20000)])
def test_a_word_longer_than_the_slot_is_refused(name, length):
    with pytest.raises(InputError, match="slot holds 576"):
        slot_code(name, length, slot(12))


def test_a_saved_code_keeps_the_order_and_repeats_of_its_link(run):
    flags = "--channel tdl-a --antennas 4 --users 2 --subcarriers 12"
    saved = run(COMMAND, flags, "--mcs 0 --save nr.qc --json").json
    assert (saved["sent"], saved["k"]) == (288, 34) and saved["repeated"] > 0
    assert list(load_code("nr.qc").sent) == saved["mapping"]
    assert (
        load_code("nr", 288, rate=120 / 1024, mapping="standard").fingerprint
        == saved["fingerprint"]
    )


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--mcs 3 --rate 1/2", "--mcs"),
        ("--mcs 3 --code wimax", "--mcs"),
        ("--code wimax --mapping random", "--mapping"),
        ("--code wimax --lifting 24", "--lifting"),
        ("--code regular --structure qc", "--structure"),
        ("--code wimax-b", "2/3, 3/4"),
    ],
)
def test_a_flag_that_would_not_act_is_refused(run, flags, word):
    run(COMMAND, flags).assert_refused(word)


def test_a_punctured_code_has_no_profile():
    with pytest.raises(InputError, match="punctured"):
        load_profile("nr", System())


def test_the_command_describes_and_saves(run):
    saved = run(COMMAND, "--code wimax --length 580 --save w.qc --json")
    assert [saved.json[key] for key in ("n", "rank", "edges", "girth")] == [576, 288, 1824, 6]
    assert "nearest" in saved.err
    assert run(COMMAND, "--code w.qc --json").json == saved.json | {"name": "w.qc"}
    assert saved.json["information"] == list(range(288))
    # This code's known minimum distance.
    assert saved.json["lightest_weight"] == len(saved.json["lightest_codeword"]) == 13
    run(COMMAND, "--code wifi --save w.qc").assert_refused("--overwrite")
    run(COMMAND, "--code w.qc --length 600").assert_refused("--length")
    run(COMMAND, "--code wifi --rate 0.6").assert_refused("--rate")
    run(COMMAND, "--code wimx").assert_refused("wimax")
    assert "punctured" in run(COMMAND, "--code nr --length 200 --save nr.alist").err
