"""Which variable is the channel, and what is said about it."""

import errno

import h5py
import numpy as np
import pytest
import scipy.io

from chemp_jax import System
from chemp_jax.files.arrays.numpy_files import write_slices
from chemp_jax.files.channel_file import load_channel
from tests.files.savers import MATLAB_KINDS, append_object, gaussian, open_v73, refusal, save

STACK = gaussian(3, 16, 4)
POSITIONS = gaussian(16, 3).real


def assert_holds(model, stack):
    expected = System(*stack.shape[1:], matrices=stack).matrices
    np.testing.assert_array_equal(model.matrices, expected)


@pytest.mark.parametrize("kind", [*MATLAB_KINDS, "h5"])
def test_a_struct_beside_positions(path, kind, caplog):
    save(path, kind, xyz=POSITIONS, run={"c": {"coeff": STACK, "name": "urban"}})
    assert_holds(load_channel(path, antennas=16), STACK)
    assert "taking 'run.c.coeff' as the channel, not xyz" in caplog.text
    assert "name one of run.c.coeff" in refusal(load_channel, path, variable="run")


@pytest.mark.parametrize("kind", MATLAB_KINDS)
def test_a_cell_counts_draws(path, kind):
    assert_holds(load_channel(save(path, kind, H=list(STACK), xyz=POSITIONS)), STACK)
    save(path, kind, H=[STACK[0], STACK[1, :8]])
    assert "differ in size" in refusal(load_channel, path)
    assert_holds(load_channel(path, variable="H{2}"), STACK[1:2, :8])
    assert "H{1}" in refusal(load_channel, save(path, kind, H=[STACK[0], "urban"], xyz=POSITIONS))


def test_a_formats_usual_stack_axis_is_taken_with_a_warning(path, caplog):
    assert_holds(load_channel(save(path, "h5", H=STACK)), STACK)
    assert_holds(load_channel(save(path, "v7", c={"coeff": np.moveaxis(STACK, 0, -1)})), STACK)
    assert "taking the first" in caplog.text and "taking the last" in caplog.text
    assert "either end" in refusal(load_channel, save(path, "h5", H=STACK.swapaxes(1, 2)))


def test_struct_arrays(path):
    scipy.io.savemat(path, {"s": np.array([(h, 1) for h in STACK], [("H", "O"), ("id", "O")])})
    assert_holds(load_channel(path), STACK)
    save(path, "v73", s={"H": list(STACK), "id": [1, 2, 3]})
    with h5py.File(path, "r+") as file:
        del file["s/H"].attrs["MATLAB_class"], file["s/id"].attrs["MATLAB_class"]
    assert_holds(load_channel(path), STACK)
    assert_holds(load_channel(path, variable="s(3).H"), STACK[2:])


@pytest.mark.parametrize("kind", ["v5", "v7"])
def test_a_string_is_passed_over_but_an_object_may_be_the_channel(path, kind):
    assert_holds(
        load_channel(append_object(save(path, kind, H=STACK[0]), "s", "string")), STACK[:1]
    )
    append_object(save(path, kind, xyz=POSITIONS), "c", "qd_channel")
    assert "'qd_channel' object" in refusal(load_channel, path)


def test_positions_beside_a_real_array_of_parts_are_not_simulated(path):
    parts = np.stack([STACK.real, STACK.imag], -1)
    save(path, "h5", xyz=POSITIONS, run={"H": parts})
    assert "several arrays" in refusal(load_channel, path)
    save(path, "h5", H=parts, site="urban")
    assert_holds(load_channel(path, axes="draw,antenna,user,part"), STACK)


def test_positions_beside_one_users_vector_are_not_simulated(path):
    save(path, "npz", xyz=POSITIONS, h=STACK[0, :, 0])
    assert "may not be the channel" in refusal(load_channel, path)
    assert load_channel(path, variable="h", axes="antenna").users == 1


@pytest.mark.parametrize("names", ["H_re,H_im", "Hr,Hi", "realH,imagH", "H_Real,H_Imag", "I,Q"])
def test_halves_are_joined_by_name(path, names, caplog):
    real, imaginary = names.split(",")
    save(path, "v7", **{imaginary: STACK[0].imag, real: STACK[0].real})
    assert_holds(load_channel(path), STACK[:1])
    assert not caplog.text
    load_channel(path, variable=real)
    assert f"--channel_variable {names}" in caplog.text


def test_other_halves_are_joined_when_told(path):
    save(path, "npz", arr_0=STACK[0].real, arr_1=STACK[0].imag)
    assert "several arrays" in refusal(load_channel, path)
    assert_holds(load_channel(path, variable="arr_0,arr_1"), STACK[:1])


def test_parts_on_an_axis(path, caplog):
    save(path, "npy", H=np.stack([STACK[0].real, STACK[0].imag], -1))
    assert_holds(load_channel(path, axes="antenna,user,part"), STACK[:1])
    assert not caplog.text
    assert load_channel(path, antennas=16).count == 2
    assert "--axes antenna,user,part" in caplog.text


def test_singleton_axes(path):
    for stack in (STACK[:, None, None], STACK[..., None]):
        assert_holds(load_channel(save(path, "npy", H=stack), users=4), STACK)
        assert_holds(load_channel(path, axes="draw,antenna,user"), STACK)
    # One slot's three subcarriers are not three draws.
    for slot in (STACK[None, None], np.moveaxis(STACK, 0, -1)[None, None, :, :, None, None]):
        assert "--axes" in refusal(load_channel, save(path, "npy", H=slot), users=4)


def test_octave_hdf5(path):
    with h5py.File(path, "w") as file:
        file["H/value"] = STACK[0].T.copy().view([("real", "f8"), ("imag", "f8")])
        file["H/type"], file["H"].attrs["OCTAVE_NEW_FORMAT"] = np.bytes_("complex matrix"), 1
    assert_holds(load_channel(path), STACK[:1])


def test_links_that_loop(path):
    with open_v73(path) as file:
        group = file.create_group("a")
        group["again"], group["H"] = group, STACK[0].T
    assert_holds(load_channel(path), STACK[:1])


def test_an_axis_that_matches_users_is_the_user_axis(path):
    assert_holds(load_channel(save(path, "npy", H=STACK), users=4), STACK)
    assert load_channel(path, users=16).antennas == 3
    assert load_channel(path, antennas=16, users=2).gains.shape == (3, 16, 4)
    assert "either end" in refusal(load_channel, path, users=2)
    # Users by antennas must not become four of sixteen users on four antennas.
    assert "transpose" in refusal(load_channel, save(path, "npy", H=STACK[0].T), users=4)
    assert_holds(load_channel(path, users=4, direction="downlink"), STACK[:1])


def test_zeros_are_counted(path, caplog):
    stack = gaussian(20, 16, 4)
    stack[::4], stack[:, :, 1] = 0, 0
    model = load_channel(save(path, "npy", H=stack), users=4, power_control="full")
    assert "5 of 20 matrices are all zero" in caplog.text and "1 of 4 users" in caplog.text
    assert np.isfinite(model.matrices).all()


def test_power_control_evens_out_a_spread_that_is_otherwise_warned_of(path, caplog):
    load_channel(save(path, "npy", H=STACK * [1, 1, 1, 0.4]), users=4)
    save(path, "npy", H=np.exp(1j * STACK.real) * [1, 1, 1, 1e-3])
    even = load_channel(path, users=4, power_control="full")
    np.testing.assert_allclose(abs(even.matrices), 1, rtol=1e-5)
    assert not caplog.text
    load_channel(path, users=4)
    assert "over 60 dB" in caplog.text and "--power_control full" in caplog.text


@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-6, "F"), (1e-30, "F"), (1e30, "F"), (1e-200, "D")]
)
def test_the_files_scale_does_not_matter(path, scale, dtype):
    settings = {"axes": "subcarrier,antenna,user"}
    plain = load_channel(save(path, "npy", H=STACK), **settings)
    scaled = load_channel(save(path, "npy", H=(STACK * scale).astype(dtype)), **settings)
    np.testing.assert_allclose(scaled.gains, plain.gains, atol=1e-6)


def test_a_damaged_checksum_is_noticed(path):
    data = bytearray(save(path, "v7", H=STACK[0]).read_bytes())
    data[-1] ^= 1
    path.write_bytes(data)
    assert "damaged" in refusal(load_channel, path)


def test_a_full_disk_names_the_saved_array_and_keeps_the_old_one(path):
    def slices():
        yield np.ones(2)
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_text("old")
    message = refusal(write_slices, path, (2, 2), slices())
    assert path.name in message and "free some space" in message
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
