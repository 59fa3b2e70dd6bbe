"""Every tool's layout must give the same slots as a sum over paths written out by hand."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax.core.grid import Grid
from chemp_jax.files.arrays.tree import boxes
from chemp_jax.files.channel_file import load_channel
from tests.files.savers import KINDS, MATLAB_KINDS, gaussian, refusal, save

GRID = Grid(12)
# draw, antenna, handset, its antenna, path
PATHS = gaussian(5, 8, 3, 2, 4)
DELAYS = np.random.default_rng(1).uniform(0, 1e-6, (5, 3, 4))
TURNS = np.exp(-2j * np.pi * DELAYS[..., None] * 30e3 * np.arange(-6, 6))
RESPONSE = np.einsum("dnhap,dhpf->dnhaf", PATHS, TURNS)
SLOTS = RESPONSE.reshape(5, 1, 8, 6, 12).transpose(0, 1, 4, 2, 3)


def assert_holds(model, slots):
    assert model.gains.shape == slots.shape
    np.testing.assert_allclose(model.gains, slots / np.mean(abs(slots) ** 2) ** 0.5, atol=2e-5)


def uplink(array):
    return array[:, None]


def downlink(array):
    return array.transpose(0, 2, 3, 1, 4)[:, :, :, None]


@pytest.mark.parametrize("kind", KINDS)
def test_sionna(path, kind):
    save(path, kind, h=uplink(RESPONSE)[..., None, :])
    assert_holds(load_channel(path, axes="sionna"), SLOTS)


def test_sionna_downlink_is_transposed_not_conjugated(path):
    save(path, "npy", h=downlink(RESPONSE)[..., None, :])
    assert_holds(load_channel(path, axes="Sionna", direction="downlink"), SLOTS)
    assert "--direction downlink" in refusal(load_channel, path, axes="sionna")


@pytest.mark.parametrize("per_antenna", [False, True])
def test_sionna_paths(path, per_antenna):
    tau = DELAYS[:, None]
    if per_antenna:
        tau = np.broadcast_to(DELAYS[:, None, None, :, None], (5, 1, 8, 3, 2, 4))
    save(path, "npz", a=uplink(PATHS)[..., None], tau=tau)
    assert_holds(load_channel(path, axes="sionna", delays="tau", grid=GRID), SLOTS)
    assert "--delays tau" in refusal(load_channel, path, axes="sionna")


@pytest.mark.parametrize("steps", [1, 14])
def test_paths_are_never_taken_for_subcarriers(path, steps):
    save(path, "npy", a=np.repeat(uplink(PATHS)[..., None], steps, -1))
    assert "--delays" in refusal(load_channel, path, axes="sionna")


def test_a_jagged_response_is_doubted(path, caplog):
    load_channel(save(path, "npy", h=downlink(RESPONSE)[0, :, :, 0]), axes="deepmimo")
    assert not caplog.text
    load_channel(save(path, "npy", h=downlink(PATHS)[0, :, :, 0]), axes="deepmimo")
    assert "--delays" in caplog.text


def test_several_base_stations_are_refused_with_the_axes_that_pick_one(path):
    save(path, "npy", h=np.stack([RESPONSE[::-1], RESPONSE], 1)[..., None, :])
    picking = "draw,0,antenna,user,user,symbol,subcarrier"
    assert picking in refusal(load_channel, path, axes="sionna")
    assert_holds(load_channel(path, axes=picking.replace("0", "1")), SLOTS)


def test_sionna_rt_pairs(path):
    h = downlink(RESPONSE)[0][..., None, :]
    for arrays in ({"h": h}, {"h": (h.real, h.imag)}, {"h_real": h.real, "h_imag": h.imag}):
        save(path, "npz", **arrays)
        assert_holds(load_channel(path, axes="sionna-rt", direction="downlink"), SLOTS[:1])


def test_one_handset_with_the_larger_array_needs_a_direction(path):
    save(path, "npy", h=downlink(RESPONSE)[0, :1, ..., None, :])
    assert "fewer antennas" in refusal(load_channel, path, axes="sionna-rt")
    assert load_channel(path, axes="sionna-rt", direction="uplink").antennas == 2


def test_sionna_rt_raw_paths_get_the_carrier_and_lose_their_padding(path, tmp_path, caplog):
    raw = PATHS[0] * np.exp(2j * np.pi * 28e9 * DELAYS[0, None, :, None])
    padded = np.concatenate([raw, np.ones((8, 3, 2, 1))], -1)[None]
    save(path, "npy", a=(padded.real, padded.imag))
    tau = save(tmp_path / "tau.npy", "npy", tau=np.c_[DELAYS[0], -np.ones(3)][None])
    settings = {"axes": "sionna-rt", "delays": tau, "grid": GRID}
    assert_holds(load_channel(path, carrier_ghz=28, **settings), SLOTS[:1])
    assert not caplog.text
    load_channel(path, **settings)
    assert "--carrier" in caplog.text


def test_deepmimo(path):
    save(path, "npy", channels=downlink(RESPONSE)[0, :, :, 0])
    assert_holds(load_channel(path, axes="deepmimo"), SLOTS[:1])
    toa = np.c_[DELAYS[0], np.full((3, 6), np.nan)]
    save(path, "npz", channels=downlink(PATHS)[0, :, :, 0], toa=toa)
    assert_holds(load_channel(path, axes="deepmimo", delays="toa", grid=GRID), SLOTS[:1])


def test_deepmimo_with_its_one_default_subcarrier_is_flat(path):
    model = load_channel(save(path, "npy", h=gaussian(50, 1, 8, 1)), axes="deepmimo", users=4)
    assert (model.grid, model.antennas, model.users) == (None, 8, 4)


@pytest.mark.parametrize("kind", MATLAB_KINDS)
def test_deepmimo_from_matlab(path, kind):
    def station(draw):
        users = [{"channel": h[:, 0], "loc": np.ones(3)} for h in downlink(RESPONSE)[draw]]
        return {"user": users, "loc": np.ones(3)}

    assert_holds(load_channel(save(path, kind, data=[station(0)]), axes="deepmimo"), SLOTS[:1])
    save(path, kind, data=[station(0), station(1)])
    assert "2 base stations" in refusal(load_channel, path, axes="deepmimo")
    assert_holds(load_channel(path, axes="deepmimo", variable="data{2}.user.channel"), SLOTS[1:2])


def test_deepmimo_without_a_handset_axis_is_not_read_as_many_handset_antennas(path):
    save(path, "v7", data=[{"user": [{"channel": h} for h in RESPONSE[0, :, :, 0].swapaxes(0, 1)]}])
    assert "--axes user,antenna,subcarrier" in refusal(load_channel, path, axes="deepmimo")
    assert_holds(load_channel(path, axes="user,antenna,subcarrier"), SLOTS[:1, ..., ::2])


@pytest.mark.parametrize("kind", MATLAB_KINDS)
def test_quadriga_responses(path, kind):
    links = list(RESPONSE.transpose(2, 3, 1, 4, 0))
    assert_holds(load_channel(save(path, kind, H=links), axes="quadriga"), SLOTS)
    one_snapshot = save(path, kind, H=links[0][..., 0])
    assert_holds(load_channel(one_snapshot, axes="quadriga"), SLOTS[:1, ..., :2])


@pytest.mark.parametrize("kind", MATLAB_KINDS)
@pytest.mark.parametrize("individual", [False, True])
def test_quadriga_mat_save_with_unequal_paths(path, kind, individual):
    variables = {"ChannelDims": np.array([3, 1, 1, 1]), "Order": np.arange(9)}
    for link, count in enumerate((4, 2, 3)):
        coeff = PATHS[:, :, link, :, :count].transpose(2, 1, 3, 0)
        delay = DELAYS[:, link, :count].T
        variables |= {
            f"channel_{link + 1:05}_Name": "Tx01_Rx01",
            f"channel_{link + 1:05}_Coeffs": coeff,
            f"channel_{link + 1:05}_Delays": delay + np.zeros(coeff.shape if individual else 1),
            f"channel_{link + 1:05}_rx_position": np.ones((3, 5)),
        }
    kept = np.arange(4) < np.array([[4], [2], [3]])
    response = np.einsum("dnhap,hp,dhpf->dfnha", PATHS, kept, TURNS)
    model = load_channel(save(path, kind, **variables), axes="quadriga", grid=GRID)
    assert_holds(model, response.reshape(SLOTS.shape))


def test_quadriga_coeff_is_refused_without_delays(path):
    save(path, "v7", coeff=PATHS[:, :, 0].transpose(2, 1, 3, 0))
    assert "holds paths" in refusal(load_channel, path, axes="quadriga")


@pytest.mark.parametrize("users", [1, 3])
def test_matlab_5g(path, users):
    moving = gaussian(12, 14, 8, users)
    model = load_channel(save(path, "v7", H=moving), axes="matlab-5g")
    assert_holds(model, moving.swapaxes(0, 1)[None])
    assert model.moving


def test_matlab(path):
    stack = gaussian(4, 4, 4)
    model = load_channel(save(path, "v73", H=stack), axes="matlab")
    np.testing.assert_allclose(
        model.matrices[1] / stack[..., 1], np.mean(abs(stack) ** 2) ** -0.5, 1e-5
    )


@given(order=st.permutations(range(6)), kind=st.sampled_from(KINDS), pieces=st.integers(40, 900))
def test_any_order_of_axes_in_pieces_of_any_size(tmp_path_factory, order, kind, pieces):
    names = np.array(["draw", "1", "subcarrier", "antenna", "user", "part"])[order]
    slots = SLOTS[:2] * np.array([1e-22, 1e-3]).reshape(2, 1, 1, 1, 1)
    both = np.concatenate([np.full_like(slots, np.nan), slots], 1)
    array = np.stack([both.real, both.imag], -1).transpose(order)
    path = save(tmp_path_factory.getbasetemp() / "any.dat", kind, H=array)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(boxes, "__defaults__", (pieces, None))
        model = load_channel(path, axes=names, power_control="full")
    assert_holds(model, slots / np.mean(abs(slots) ** 2, (1, 2, 3), keepdims=True) ** 0.5)


def test_a_microsecond_turns_minus_10_8_degrees_per_subcarrier(path, tmp_path):
    (delays := tmp_path / "delays.txt").write_text("# seconds\n1e-6\n")
    save(path, "npy", a=np.ones((2, 1, 1), complex))
    gains = load_channel(path, axes="antenna,user,path", delays=delays).gains[0, 0, :, 0, 0]
    np.testing.assert_allclose(np.angle(gains[1:] / gains[:-1], deg=True), -10.8, atol=1e-3)
    assert gains[72] == pytest.approx(1)


def test_doubtful_delays(path, caplog):
    def load(tau, shape=(4, 4, 3)):
        save(path, "npz", a=gaussian(*shape), tau=tau)
        return load_channel(path, axes="antenna,user,path", delays="tau")

    assert "in seconds" in refusal(load, np.array([0, 30, 70]))
    assert "does not fit" in refusal(load, np.zeros(5))
    assert "several ways" in refusal(load, np.zeros((4, 3)))
    assert "NaN" in refusal(load, np.array([0, 0, np.nan]))
    load(np.array([0, 1e-6, 5e-6]))
    assert "after the cyclic prefix of 2.38 us" in caplog.text


def test_netcdf_packing_and_missing_values(path):
    parts = np.round(1000 * SLOTS.copy().view(float)).reshape(*SLOTS.shape, 2).astype("i2")
    with h5py.File(path, "w") as file:
        file["run/H"], file["frequency"] = parts - 7, np.arange(12.0)
        file["frequency"].make_scale("frequency")
        file["run/H"].dims[2].attach_scale(file["frequency"])
        file["run/H"].attrs.update(scale_factor=[0.5], add_offset=[3.5], _FillValue=[-32767])
    assert_holds(load_channel(path, axes="chemp", variable="/run/H"), parts @ [1, 1j])
    with h5py.File(path, "r+") as file:
        file["run/H"][1, 0, 2, 3, 4, 0] = -32767
    assert "missing gains, one at index (1, 0, 2, 3, 4)" in refusal(
        load_channel, path, axes="chemp"
    )


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({}, "give --axes"),
        ({"axes": "sionna"}, "another layout"),
        ({"axes": "siona"}, "did you mean sionna"),
        ({"axes": "draw,antenna,user"}, "one name or index for each"),
        ({"axes": "5,subcarrier,antenna,user"}, "use 0 to 4"),
        ({"axes": "draw,part,antenna,user"}, "length 2"),
        ({"axes": "draw,path,antenna,user"}, "give --delays"),
        ({"axes": "draw,subcarrier,user,user"}, "no antenna"),
        ({"axes": "symbol,subcarrier,antenna,user"}, "--symbols 5"),
        ({"axes": "chemp", "users": 7}, "8 antennas x 6 users"),
        ({"axes": "chemp", "antennas": 6}, "8 antennas x 6 users"),
        ({"axes": "chemp", "grid": Grid(24)}, "12 subcarriers"),
        ({"axes": "chemp", "delays": "tau"}, "a name per axis"),
        ({"axes": "chemp", "carrier_ghz": 3.5}, "drop --carrier"),
        ({"axes": "draw,subcarrier,antenna,user", "direction": "uplink"}, "drop --direction"),
    ],
)
def test_wrong_settings_get_their_remedy(path, settings, remedy):
    assert remedy in refusal(load_channel, save(path, "npy", H=SLOTS), **settings)


def test_the_size_after_summing_paths_is_checked_first(path):
    save(path, "npz", a=np.ones((4096, 64, 1), "F"), tau=np.zeros(1))
    settings = {"axes": "user,antenna,path", "delays": "tau", "grid": Grid(16_384)}
    assert "limit of 16 GiB; lower --subcarriers" in refusal(load_channel, path, **settings)
