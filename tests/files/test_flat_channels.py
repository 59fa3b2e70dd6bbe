import logging
import pickle

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import InputError
from chemp_jax.files.channel_file import load_channel, read_contents
from chemp_jax.files.channels.request import FileRequest
from tests.files.savers import KINDS, open_v73, save

STACK = np.random.default_rng(0).normal(size=(5, 4, 6)).view(complex)


every_kind = pytest.mark.parametrize("kind", KINDS)


def read_channels(path, **flags):
    """A flat file's matrices, at its own scale."""
    contents, _ = read_contents(path, FileRequest(**flags), None)
    return contents.gains[:, 0, 0] / contents.scale


def refused(path, words, **flags):
    with pytest.raises(InputError, match=words) as refusal:
        read_channels(path, **flags)
    assert path.name in str(refusal.value) and "\n" not in str(refusal.value)


@every_kind
@pytest.mark.parametrize("dtype", ["complex128", "complex64", "float64", "float32"])
def test_round_trip(path, kind, dtype):
    stack = (STACK if "complex" in dtype else STACK.real).astype(dtype)
    np.testing.assert_array_equal(read_channels(save(path, kind, H=stack[0])), stack[:1])
    for axis, array in (("first", stack), ("last", np.moveaxis(stack, 0, -1))):
        save(path, kind, H=array)
        for flags in ({"antennas": 4}, {"users": 3}, {"stack_axis": axis}):
            np.testing.assert_array_equal(read_channels(path, **flags), stack)


@pytest.mark.parametrize(("scale", "dtype"), [(1e-6, "F"), (1e-30, "F"), (1e-200, "D")])
def test_tiny_gains_are_normalised_and_reported(path, caplog, scale, dtype):
    with caplog.at_level(logging.INFO, "chemp_jax.files.channel_file"):
        found = load_channel(save(path, "npy", H=(STACK * scale).astype(dtype)), antennas=4)
    rms = np.sqrt(np.mean(np.abs(STACK) ** 2))
    np.testing.assert_allclose(found.matrices, STACK / rms, rtol=1e-5)
    assert f"5 channels of 4 antennas x 3 users, scaled by {1 / rms / scale:.4g}" in caplog.text


def test_gains_are_scaled_exactly_as_stored_digests_assume(path):
    stack = STACK * 1e-150
    stack[0] = stack[0].real.astype(complex).conj()  # Negative zeros.
    peak = np.abs(stack).max()
    expected = stack / (peak * np.sqrt(np.mean((np.abs(stack) / peak) ** 2)))
    found = load_channel(save(path, "v7", H=stack), antennas=4).matrices
    assert found.tobytes() == expected.astype(np.complex64).tobytes()


@every_kind
def test_bad_contents(path, kind):
    refused(save(path, kind, H=STACK.swapaxes(1, 2)), "--stack_axis")
    refused(path, "agree", antennas=7)
    refused(save(path, kind, H=np.ones((3, 3, 3))), "--stack_axis", antennas=3, users=3)
    refused(save(path, kind, H=STACK[0]), "transpose", antennas=3, users=4)
    refused(save(path, kind, H=np.ones((2, 2, 2, 2))), "shape")
    refused(save(path, kind, H=np.zeros((2, 2))), "zeros")
    refused(save(path, kind, H=np.array([[1, np.nan], [1, 1]])), "NaN")
    path.write_bytes(save(path, kind, H=STACK).read_bytes()[:-40])
    refused(path, "cut off", antennas=4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_choosing_an_array(path, kind):
    save(path, kind, H=STACK[0], carrier=np.array([[3.5e9]]))
    np.testing.assert_array_equal(read_channels(path), STACK[:1])
    refused(save(path, kind, up=STACK[0], down=STACK[1]), "--channel_variable")
    refused(path, "did you mean down", variable="dwn")
    np.testing.assert_array_equal(read_channels(path, variable="down"), STACK[1:2])


def test_what_is_not_a_numeric_array(path):
    refused(path, "no file")
    for kind in ("npy", "npz"):
        refused(save(path, kind, H=np.array([[{}, 1], [2, 3]], dtype=object)), "pickled")
    refused(save(path, "v5", H={"name": "urban"}), "text")
    for content, words in ((pickle.dumps(STACK), "pickle"), (b"", "empty"), (b"1,2", "not a")):
        path.write_bytes(content)
        refused(path, words)


def test_size_is_checked_before_loading(path):
    with path.open("wb") as stream:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 128, 128)}
        np.lib.format.write_array_header_1_0(stream, header)
    refused(path, "limit")
    with open_v73(path) as file:
        file.create_dataset("H", (10**6, 128, 128), "f8", chunks=(1, 128, 128))
    refused(path, "limit")


def test_other_files_are_never_followed(path, tmp_path):
    other = save(tmp_path / "other.mat", "v73", H=STACK[0])
    with open_v73(path) as file:
        file["link"] = h5py.ExternalLink(str(other), "H")
        file.create_dataset("raw", (2, 2), "f8", external=[(str(other), 0, 32)])
    for name in ("link", "raw"):
        refused(path, "elsewhere", variable=name)


@every_kind
@given(fraction=st.floats(0, 0.98))
def test_a_cut_anywhere_is_refused(tmp_path_factory, kind, fraction):
    path = tmp_path_factory.getbasetemp() / "cut.dat"
    whole = save(path, kind, H=STACK).read_bytes()
    path.write_bytes(whole[: int(fraction * len(whole))])
    refused(path, "cut off|empty|not a", antennas=4)
