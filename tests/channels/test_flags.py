"""Every flag of the system acts or is refused."""

import logging

import pytest

from chemp_jax import InputError
from chemp_jax.cli.command import Command
from chemp_jax.cli.system_options import SYSTEM_OPTIONS, default_detector
from chemp_jax.cli.system_setup import grid_from, uplink_from
from chemp_jax.core.channels.cdl import CDL
from chemp_jax.core.channels.panel import Panel
from chemp_jax.core.channels.tdl import TDL
from chemp_jax.core.grid import Grid


def parse(flags):
    return Command("test", "", (), SYSTEM_OPTIONS, print).parse(flags.split())


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--channel cdl-c", CDL("c", 64, 16, Grid(144, 30, 14, (2, 11)), 100, 0, 3.5)),
        ("--channel CDL_A --array 2X4x1", CDL("a", 8, 2, array=Panel(2, 4, 1))),
        ("--channel tdl-a --delay_spread 0 --alpha 1/2", TDL("a", 64, 32, delay_spread_ns=0)),
        (
            "--channel tdlb --powers 3,1 --correlation .5",
            TDL("b", 64, 2, powers=(3, 1), correlation=0.5),
        ),
        (
            "--channel tdl-d --subcarriers 24 --spacing 120 --symbols 7 --pilot_symbols 5,0 "
            "--speed 30 --carrier 28",
            TDL("d", grid=Grid(24, 120, 7, (0, 5)), speed_kmh=30, carrier_ghz=28),
        ),
    ],
)
def test_flags_reach_the_model(flags, model):
    system = uplink_from(parse(flags), flat_coherence=40).system
    assert system.model == model and system.coherence == 1 and default_detector(system) == "vamp"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--speed 0", "--speed needs a TDL or CDL"),
        ("--subcarriers 12", "--subcarriers needs OFDM"),
        ("--channel awgn --spacing 15", "--spacing needs OFDM"),
        ("--channel cdl-f", "did you mean cdl-"),
        ("--channel tdl-a --array 4x8x2", "--array needs a CDL"),
        ("--channel cdl-a --array 4x8", "like 4x8x2"),
        ("--channel cdl-a --array 4x8x2 --antennas 32", "64 antennas, not 32"),
        ("--channel cdl-a --correlation 0.5", "drop --correlation"),
        ("--channel cdl-a --carrier 28", "add --speed"),
        ("--channel cdl-a --delay_spread 3e-7", "nanoseconds"),
        ("--channel cdl-a --spacing 30e3", "out of range"),
        ("--channel cdl-a --pilot_symbols 14", "--pilot_symbols"),
        ("--channel cdl-a --channel_variable h", "--channel FILE"),
        ("--mcs 10 --qam 4", "16-QAM"),
    ],
)
def test_refusals(flags, words):
    with pytest.raises(InputError, match=words):
        uplink_from(parse(flags))


def test_coherence_belongs_to_flat_links():
    flat = uplink_from(parse(""), flat_coherence=40).system
    assert (flat.coherence, flat.qam, default_detector(flat)) == (40, 4, "mpd")
    with pytest.raises(InputError, match="--coherence"):
        uplink_from(parse("--channel tdl-a"), 40)


def test_mcs_sets_the_qam():
    flags = ("--mcs 0", "--mcs 10 --qam 16", "--mcs 17")
    assert [uplink_from(parse(each)).system.qam for each in flags] == [4, 16, 64]


def test_a_file_settles_the_grid():
    assert grid_from(parse("--spacing 15"), 48, 7) == Grid(48, 15, 7, (2,))
    with pytest.raises(InputError, match="the file has 48"):
        grid_from(parse("--subcarriers 24"), 48)


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--delay_spread 1000", "prefix of 2.38"), ("--speed 120 --carrier 28", "3113 Hz"), ("", "")],
)
def test_what_the_model_leaves_out_is_said_where_it_matters(flags, words, caplog):
    with caplog.at_level(logging.WARNING):
        uplink_from(parse(f"--channel tdl-c {flags}"))
    assert words in caplog.text and bool(words) == bool(caplog.text)
