"""Channel files as ray tracers, sounders and channel models really write them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import CDL, TDL, Grid, channels, load_channel
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import OUT, OVERWRITE
from chemp_jax.cli.system_options import SYSTEM_OPTIONS
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.files.channels.corrections import holds_time_of_flight
from tests.files.data.make_quadriga_lib import link
from tests.files.savers import MATLAB_KINDS, gaussian, refusal, save

AXES = "draw,subcarrier,antenna,user"
HERTZ = 30e3 * np.arange(-24, 24)
# drop, path, antenna, user
PATHS = gaussian(4, 3, 8, 2) * np.array([1, 0.5, 0.3])[:, None, None]
DELAYS = np.array([0, 1e-7, 3e-7])
FLIGHT = np.random.default_rng(2).uniform(4e-7, 2e-6, (4, 2))


def response(paths=PATHS, delays=DELAYS, hertz=HERTZ):
    return np.einsum("fp,dpnk->dfnk", np.exp(-2j * np.pi * np.outer(hertz, delays)), paths)


def delayed(seconds):
    return response() * np.exp(-2j * np.pi * HERTZ[:, None, None] * seconds[:, None, None])


def assert_holds(model, slots, atol=1e-4):
    np.testing.assert_allclose(
        model.gains[:, 0], slots / np.mean(abs(slots) ** 2) ** 0.5, atol=atol
    )


def read(flags, path):
    values = Command("", "", (), (*SYSTEM_OPTIONS, OUT, OVERWRITE), print).parse(
        ["--channel", str(path), *flags.split()]
    )
    return uplink_from(values).file


@pytest.mark.parametrize(("extra", "noise"), [(0, 0), (0, 0.1), (2e-5, 0)])
def test_time_of_flight_is_removed_from_a_response(path, extra, noise):
    slots = delayed(FLIGHT + extra)
    file = read(
        f"--axes {AXES}", save(path, "npy", H=slots + noise * gaussian(*slots.shape, seed=5))
    )
    turns = np.einsum("dfnk,dfnk->dfk", response().conj(), file.model.gains[:, 0])
    left = np.angle(np.sum(turns[:, 1:] * turns[:, :-1].conj(), 1)) / (2 * np.pi * 30e3)
    # The band resolves 700 ns, and the paths' own mean delay is about 40 ns.
    assert np.abs(left).max() < 1e-7
    assert "timing advance" in str(file.description) and file.facts["timing_advance"]


def test_timing_advance_can_be_turned_off(path):
    save(path, "npy", H=delayed(FLIGHT))
    assert_holds(load_channel(path, axes=AXES, timing_advance="off"), delayed(FLIGHT))


def test_time_of_flight_is_removed_exactly_from_paths(path, caplog):
    save(path, "npz", a=PATHS, tau=DELAYS[:, None, None] + 3 * FLIGHT[:, None, None])
    flags = {"axes": "draw,path,antenna,user", "grid": Grid(48)}
    assert_holds(load_channel(path, **flags), response())
    assert "cyclic prefix" not in caplog.text
    load_channel(path, **flags, timing_advance="off")
    assert "cyclic prefix" in caplog.text


@pytest.mark.parametrize("spread", [30, 1000])
def test_the_standards_profiles_hold_no_time_of_flight(spread):
    for model in (
        TDL("c", antennas=4, users=2, grid=Grid(48), delay_spread_ns=spread),
        CDL("a", antennas=4, users=2, grid=Grid(48), delay_spread_ns=spread),
    ):
        assert not holds_time_of_flight(model.examples(4), 30e3)


def test_a_folder_keeps_the_timing_that_it_began_with(path, tmp_path):
    save(path, "npy", H=delayed(FLIGHT))
    for choice in ("on", "off"):
        model = read(f"--axes {AXES} --timing_advance {choice}", path).model
        stored = model.subset([0, 1]).identity()["channel_id"]
        (tmp_path / "search.json").write_text(f'{{"channel_id": "{stored}"}}')
        assert read(f"--axes {AXES} --out {tmp_path}", path).model.digest == model.digest
    assert read(f"--axes {AXES} --out {tmp_path} --overwrite", path).facts["timing_advance"]


@pytest.mark.parametrize("order", ["ascending", "fft"])
def test_null_subcarriers_are_counted_and_left_out(path, caplog, order):
    slots = delayed(FLIGHT)
    slots[:, [0, 1, 2, 3, 24, 45, 46, 47]] = 0
    save(path, "npy", H=np.fft.ifftshift(slots, 1) if order == "fft" else slots)
    load_channel(path, axes=AXES)
    assert "8 of 48 subcarriers" in caplog.text and "--null_subcarriers drop" in caplog.text
    assert ("--subcarrier_order fft" in caplog.text) == (order == "fft")
    flags = {"axes": AXES, "null_subcarriers": "drop", "timing_advance": "off"}
    if order == "fft":
        assert "--subcarrier_order fft" in refusal(load_channel, path, **flags)
    caplog.clear()
    model = load_channel(path, **flags, subcarrier_order=order)
    assert_holds(model, delayed(FLIGHT)[:, 4:45], atol=2e-3)
    assert not caplog.text


@given(st.integers(12, 80))
def test_fft_order_is_noticed_and_undone(tmp_path_factory, count):
    slots = response(hertz=30e3 * (np.arange(count) - count // 2))
    path = save(tmp_path_factory.mktemp("fft") / "h", "npy", H=np.fft.ifftshift(slots, 1))
    assert_holds(load_channel(path, axes=AXES, subcarrier_order="fft"), slots)


def test_a_jump_gets_the_remedy_of_its_kind(path, caplog):
    load_channel(save(path, "npy", H=response() + 0.1 * gaussian(4, 48, 8, 2)), axes=AXES)
    assert not caplog.text
    load_channel(save(path, "npy", H=np.fft.ifftshift(response(), 1)), axes=AXES)
    assert "subcarriers 23 and 24" in caplog.text and "--subcarrier_order fft" in caplog.text
    caplog.clear()
    two_bands = response(hertz=np.r_[HERTZ[:10], HERTZ[10:] + 2e6])
    load_channel(save(path, "npy", H=two_bands), axes=AXES)
    assert "subcarriers 9 and 10" in caplog.text and "fft" not in caplog.text


@pytest.mark.parametrize("axes", [AXES, "draw,0,antenna,user"])
def test_users_without_coverage_are_dropped_and_the_rest_keep_their_gains(path, axes):
    slots = 1e-5 * response(gaussian(4, 3, 8, 6))
    slots[..., 1] = slots[2] = slots[0, ..., 4] = 0
    save(path, "npy", H=slots)
    file = read(f"--axes {axes} --uncovered_users drop --power_control full", path)
    assert (list(file.drop_indices), list(file.user_indices)) == ([0, 1, 3], [0, 2, 3, 5])
    kept = slots[[0, 1, 3]][..., [0, 2, 3, 5]][:, : 48 if axes == AXES else 1]
    np.testing.assert_allclose(file.path_gains_db, 10 * np.log10(np.mean(abs(kept) ** 2, (1, 2))))
    assert file.model.users == 4
    assert "lower --users" in refusal(
        load_channel, path, axes=axes, uncovered_users="drop", users=5
    )


def test_an_unreachable_limit_leaves_the_rest_of_the_table(path, run):
    save(path, "npy", H=gaussian(4, 8, 2) * [1, 0])
    outcome = run(channels.COMMAND, "--axes draw,antenna,user --mcs 13 --channel", path)
    assert outcome.status == 0 and "unreachable" in outcome.out and "vamp" in outcome.out
    assert "--uncovered_users drop" in outcome.err


def test_a_change_of_gain_over_the_slot_is_no_loss_of_correlation(path, run):
    save(path, "npy", H=response()[:1, None, :12] * np.linspace(1, 1.5, 14)[:, None, None, None])
    found = run(channels.COMMAND, "--axes chemp --json --channel", path).json
    assert found["slot_correlation"] == pytest.approx(1, abs=1e-5)


def test_a_matrix_of_users_by_antennas_gets_a_hint(path, caplog):
    load_channel(save(path, "v7", H=gaussian(4, 64)), antennas=4)
    assert not caplog.text
    load_channel(path)
    assert "--axes user,antenna" in caplog.text


@pytest.mark.parametrize("shape", [(5, 1, 8, 1, 3), (5, 1, 8, 3, 1, 1, 1), (8, 3, 1, 1, 1, 5)])
def test_both_sizes_settle_a_stack_among_axes_of_length_1(path, shape):
    stack = gaussian(*shape)
    found = load_channel(save(path, "npy", H=stack), antennas=8, users=3).matrices
    wanted = np.moveaxis(stack.squeeze(), -1 if shape[0] == 8 else 0, 0)
    np.testing.assert_allclose(found, wanted / np.mean(abs(stack) ** 2) ** 0.5, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1, 48, 8, 3), (1, 1, 8, 3, 1, 1, 48)])
def test_subcarriers_are_not_taken_for_a_stack(path, shape):
    assert "--axes" in refusal(
        load_channel, save(path, "npy", H=gaussian(*shape)), antennas=8, users=3
    )


@pytest.mark.parametrize("dims", [(1, 2, 1, 1), (2, 1, 1, 1)])
def test_a_row_or_column_of_quadriga_links_counts_users(path, dims):
    variables = {"ChannelDims": np.array(dims)}
    for user in range(2):
        variables[f"channel_{user + 1:05}_Coeffs"] = PATHS[..., user].T[None]
        variables[f"channel_{user + 1:05}_Delays"] = np.tile(DELAYS[:, None], 4)
    assert_holds(
        load_channel(save(path, "v7", **variables), axes="quadriga", grid=Grid(48)), response()
    )


def test_the_remedy_for_several_quadriga_stations_reads_the_first(path):
    variables = {"ChannelDims": np.array([2, 2, 1, 1])}
    for number in range(4):
        variables[f"channel_{number + 1:05}_Coeffs"] = PATHS[..., number % 2].T[None] + number // 2
        variables[f"channel_{number + 1:05}_Delays"] = np.tile(DELAYS[:, None], 4)
    message = refusal(load_channel, save(path, "v7", **variables), axes="quadriga")
    assert "--direction" not in message
    assert_holds(load_channel(path, axes=message.split("--axes ")[1], grid=Grid(48)), response())


def test_a_file_that_quadriga_lib_wrote():
    model = load_channel(
        Path(__file__).with_name("data") / "quadriga_lib.h5", axes="quadriga", grid=Grid(48)
    )
    users = [response(gains.transpose(0, 3, 1, 2), delays) for gains, delays in map(link, range(3))]
    assert_holds(model, np.concatenate(users, axis=-1))


@pytest.mark.parametrize("kind", MATLAB_KINDS)
def test_path_gains_of_the_5g_toolbox(path, kind, caplog):
    save(path, kind, pathGains=PATHS.swapaxes(2, 3), PathDelays=DELAYS[None])
    assert "--delays PathDelays" in refusal(load_channel, path, axes="matlab-5g")
    assert_holds(
        load_channel(path, axes="matlab-5g", delays="PathDelays", grid=Grid(48)), response()
    )
    load_channel(path, axes="draw,subcarrier,user,antenna")
    assert "--delays PathDelays" in caplog.text


def test_deepmimos_links_between_stations_are_passed_over(path):
    slots = response()[:1]
    users = [
        {"channel": slots[0, ..., user].T[None], "path_params": {"ToA": np.ones((1, 50))}}
        for user in range(2)
    ]
    dataset = [{"user": users, "basestation": [{"channel": gaussian(8, 8, 48)}]}]
    assert_holds(load_channel(save(path, "v7", DeepMIMO_dataset=dataset), axes="deepmimo"), slots)


def test_a_mat_v4_file_is_named(tmp_path):
    scipy.io.savemat(path := tmp_path / "old.mat", {"H": gaussian(8, 2)}, format="4")
    assert "MAT v4" in refusal(load_channel, path)


@pytest.mark.parametrize("others", [(1, 0), (1, 1), None])
def test_nearly_dependent_users_make_cancellation_doubtful(path, run, others):
    stack = gaussian(16, 8, 4)
    if others:
        stack[..., 3] = stack[..., :2] @ others + 0.01 * stack[..., 3]
    found = run(
        channels.COMMAND, "--axes draw,antenna,user --json --channel", save(path, "npy", H=stack)
    ).json
    verdicts = {row["detector"]: row["verdict"] for row in found["detectors"]}
    assert {verdicts[name] for name in ("mpd", "amp", "fggai")} == {
        "doubtful" if others else "suits"
    }
    assert verdicts["vamp"] == "suits"
