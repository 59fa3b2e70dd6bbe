"""`ber` with receiver presets, with PUSCH and with HARQ."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from chemp_jax import ber, load_results, plot
from chemp_jax.cli.link_options import pusch_from, with_preset
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.core.trials import follow_harq

FLAT = "--antennas 8 --users 2 --coherence 8 --snr 0 --max_bits 2000"
PUSCH = (
    "--channel tdla30 --antennas 2 --users 2 --pusch --prbs 1 --mcs 4,12 --receiver basic "
    "--min_errors 1e6 --max_bits 2e4"
)


def counts(point):
    return {key: value for key, value in point.items() if key not in ("seconds", "receiver")}


def test_a_preset_is_its_flags_and_others_can_join_its_run(run):
    (plain,) = run(ber.COMMAND, FLAT, "--csi ls --detector mmse --out a --json").json["points"]
    run(ber.COMMAND, FLAT, "--receiver basic --out a").assert_refused("without --receiver")
    (basic,) = run(ber.COMMAND, FLAT, "--receiver basic --out b --json").json["points"]
    assert counts(basic) == counts(plain) and (plain["receiver"], basic["receiver"]) == (
        None,
        "basic",
    )
    other = "--receiver irc --csi ls --out b --json"
    assert counts(run(ber.COMMAND, FLAT, other).json["points"][0]) == counts(plain)
    stored = load_results("b")
    assert [point.receiver for point in stored.points] == ["basic", "irc"]
    assert set(stored.config["receiver_settings"]) == {"basic", "irc"}
    run(ber.COMMAND, FLAT, "--receiver basic,irc --out b").assert_refused("csi ls, not lmmse")


def test_a_stored_run_with_interference_is_not_continued_without(run):
    assert not run(ber.COMMAND, FLAT, "--detector mmse --interferers 1 --inr 0 --out a").status
    run(ber.COMMAND, FLAT, "--detector mmse --out a").assert_refused("interferers 1")


@pytest.mark.parametrize(
    ("flags", "preset", "expected"),
    [
        ("--csi perfect", "turbo", {"csi": "perfect", "covariance": "joint"}),
        ("--nodetect_once", "irc", {"detect_once": False, "detector": "mmse"}),
        ("--decoder_steps 3", "irc", {"detect_once": False, "decoder_steps": 3}),
        ("--detect_once", "turbo", {"detect_once": True, "decoder_steps": None}),
    ],
)
def test_flags_override_a_preset_even_with_their_defaults(flags, preset, expected):
    values = with_preset(ber.COMMAND.parse(flags.split()), preset)
    assert {key: values[key] for key in expected} == expected


def harq_shares(succeeds, users, most):
    def slot(state, turn, earlier):
        return state, succeeds(turn, earlier), succeeds(turn, earlier)

    return follow_harq(slot, (), users, most)[1:]


def test_a_static_channel_gives_one_block_for_each_transmission_that_it_needs():
    shares, residual = harq_shares(lambda _, earlier: earlier >= jnp.arange(5), 5, 4)
    np.testing.assert_allclose(shares, [1, 1 / 2, 1 / 3, 1 / 4, 0], rtol=1e-6)
    assert residual.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("failures", [(0.1, 0.01, 0, 0), (0.5, 0.1, 0.02, 0), (0.9, 0.6, 0.4, 0.3)])
def test_fast_fading_gives_the_renewal_reward_throughput(failures):
    """`failures` are the chances that a block is still undecoded after each transmission."""
    given = jnp.array(failures) / jnp.maximum(jnp.array([1, *failures[:-1]]), 1e-9)
    chances = jax.random.uniform(jax.random.key(0), (7, 40_000))
    shares, residual = harq_shares(lambda turn, earlier: chances[turn] > given[earlier], 40_000, 4)
    assert shares.mean() == pytest.approx((1 - failures[-1]) / (1 + sum(failures[:-1])), abs=0.015)
    assert residual.mean() == pytest.approx(failures[-1], abs=0.01)


@pytest.mark.slow
def test_harq_adds_throughput_and_leaves_first_transmissions_alone(run):
    flags = PUSCH, "--snr 0:12:6 --json"
    once = run(ber.COMMAND, *flags).json["points"]
    four = run(ber.COMMAND, *flags, "--harq 4 --out a").json["points"]
    # TS 38.214 gives 93.8 and 264.5 bits, quantised to 88 and 264, and then the next in its table.
    sizes = np.array([88, 272])
    for alone, combined in zip(once, four, strict=True):
        assert alone["tbs"] == sizes.tolist() and alone["residual_bler"] == alone["fer"]
        delivered = sizes @ (1 - np.array(alone["user_fer"]))
        assert alone["throughput_mbps"] == pytest.approx(delivered / 500)
        assert combined["fer"] == pytest.approx(alone["fer"], abs=0.12)
        assert combined["residual_bler"] < combined["fer"]
        low, high = combined["throughput_low_mbps"], combined["throughput_high_mbps"]
        assert low < combined["throughput_mbps"] < high <= sizes.sum() / 500
    shares = [point["throughput_share"] for point in four]
    assert shares == sorted(shares) and shares[0] > once[0]["throughput_share"] + 0.05
    assert run(ber.COMMAND, *flags, "--harq 4 --out a").json["points"] == four
    run(ber.COMMAND, *flags, "--harq 3 --out a").assert_refused("harq 4, not 3")
    assert Path("a/throughput.png").exists()
    assert not run(plot.COMMAND, "a --metric throughput").status


def test_a_file_gives_the_middle_prbs_and_each_ue_its_first_antennas(tmp_path):
    # Sionna's axes, with each gain naming its UE, its antenna and its subcarrier.
    ue, antenna, subcarrier = np.ogrid[1:4, :4, :40]
    gains = (10 * ue + antenna + 1j * subcarrier)[None, None, None, :, :, None, :]
    np.save(file := tmp_path / "ues.npy", np.tile(gains, (2, 1, 8, 1, 1, 1, 1)))
    flags = f"--channel {file} --axes sionna --timing_advance off --pusch --users 2 --layers 2"
    system, _, pusch, _ = uplink_from(ber.COMMAND.parse(flags.split()))
    assert (pusch.prbs, pusch.streams, system.model.spare_users) == (3, 4, 2)
    drawn = np.asarray(system.model.draw(jax.random.key(0)))[0, :, 0]
    drawn = drawn / (drawn[1, 0] - drawn[0, 0]).imag
    np.testing.assert_allclose(drawn[:, 0].imag, np.arange(2, 38), atol=1e-3)
    ues, antennas = np.divmod(drawn[0].real.round(), 10)
    assert antennas.tolist() == [0, 1, 0, 1] and ues[0] == ues[1] != ues[2] == ues[3]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--pusch", "needs OFDM"),
        ("--channel tdl-a --harq 4", "needs --pusch"),
        ("--channel tdl-a --mcs 3,4", "needs --pusch"),
        ("--channel tdl-a --pusch --qam 16", "use --mcs"),
        ("--channel tdl-a --pusch --subcarriers 48", "use --prbs"),
        ("--channel tdl-a --pusch --users 3 --mcs 3,4", "one for each UE"),
        ("--channel tdl-a --pusch --users 8 --layers 4", "lower --users or --layers"),
        ("--channel tdl-a --pusch --users 5 --dmrs_type 1 --dmrs_length 1", "4 ports"),
        ("--channel tdl-a --pusch --harq_delay 4", "add --harq"),
        ("--channel awgn --code nr --receiver turbo", "decoder runs alone"),
        ("--receiver turb", "did you mean turbo"),
    ],
)
def test_refusals(run, flags, words):
    run(ber.COMMAND, flags).assert_refused(words)


@pytest.mark.parametrize(("config", "count"), [("conformance", 12), ("conformance_wide", 2)])
def test_the_shipped_requirements_are_the_standards(reference, config, count):
    known = json.loads((reference / "pusch" / "conformance.json").read_text())
    rows = {
        (row["channel"], row["doppler_hz"], row["layers"], row["antennas"], row["snr_db"], tbs)
        for row in known["requirements"]
        for tbs in [known["frc"][row["frc"]]["tbs"]]
    }
    runs = ber.COMMAND.parse(["--config", config]).pop("runs").values()
    for run in runs:
        pusch = pusch_from(run, run["users"])
        link = (run[key] for key in ("channel", "doppler", "layers", "antennas"))
        assert (*link, *run["snr"], *pusch.block_sizes) in rows
        assert pusch.grid.pilot_symbols == (2, 11)
    assert len(runs) == count
