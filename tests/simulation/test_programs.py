"""Stored traces and compiled programs: reused only when right, replaced when damaged, bounded."""

import os
import zlib
from dataclasses import dataclass, replace

import jax
import numpy as np
import pytest

from chemp_jax import MPD, Decoder, Receiver, System
from chemp_jax.files.cache import drop_damaged_programs, trim
from chemp_jax.simulation import programs, trace_keys
from chemp_jax.simulation.trace_keys import stored_traces, trace_file


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEMP_CACHE", str(tmp_path))
    return tmp_path / "programs"


def test_a_trace_is_reused_and_a_damaged_one_replaced(cache):
    traced = []

    def scale(factor, values):
        traced.append(factor)
        return factor * values["x"], None

    scale.__module__, scale.__qualname__ = "chemp_jax.test", "scale"

    def in_a_new_command(factor, ours=True):
        programs._compiled(False).clear_cache()
        with stored_traces():
            result, nothing = programs.run_program(scale, factor, {"x": np.arange(3)}, ours=ours)
        assert result.tolist() == [0, factor, 2 * factor] and nothing is None

    for factor in (2, 2, 3, 2):
        in_a_new_command(factor)
    assert traced == [2, 3]
    for file in cache.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    in_a_new_command(2)
    in_a_new_command(2)
    in_a_new_command(2, ours=False)
    assert traced == [2, 3, 2, 2]


def test_whatever_a_trace_depends_on_changes_its_name(cache):
    long = np.zeros(5000)
    systems = System(8, 4), System(8, 4, 16), System(8, 4, csi="estimated")
    values = [
        *(1, 1.0, True, "1", (1,), [1], None),
        *(long, np.where(np.arange(5000) == 2500, 1.0, long), long.astype(np.float32)),
        *(MPD(), MPD(damping=0.3), Receiver(), Receiver(Decoder(early_stop=False))),
        *map(jax.tree.structure, systems),
        *(jax.ShapeDtypeStruct((), np.float32, weak_type=weak) for weak in (False, True)),
    ]
    with stored_traces():
        files = [trace_file(value) for value in values]
        assert None not in files and len(set(files)) == len(files)
        assert trace_file(replace(MPD())) in files
        with jax.default_matmul_precision("bfloat16"):
            assert trace_file(MPD()) not in files


def test_nothing_is_stored_for_a_users_code_or_outside_a_command(cache):
    @dataclass(frozen=True)
    class Mine(MPD):
        pass

    assert trace_file(MPD()) is None
    with stored_traces():
        for foreign in (Mine(), lambda: 0, np.sum, object(), MPD(damping=jax.numpy.ones(()) / 2)):
            assert trace_file((1, {"detector": foreign})) is None


def test_an_edit_of_the_source_retires_every_trace(cache, tmp_path, monkeypatch):
    (package := tmp_path / "package").mkdir()
    monkeypatch.setattr(trace_keys, "_PACKAGE", package)
    (package / "a.py").write_text("x = 1")
    with stored_traces():
        before = trace_file(1)
        (package / "a.py").write_text("x = 2")
        assert trace_file(1) is None
    with stored_traces():
        assert trace_file(1) not in (None, before)


def test_a_compiled_program_cut_short_is_deleted_whenever_that_happens(tmp_path):
    packed = zlib.compress(bytes(range(256)))
    for name, content in {"a": packed, "b": packed, "cut": packed[:-1], "empty": b""}.items():
        (tmp_path / f"{name}-cache").write_bytes(content)
    drop_damaged_programs(tmp_path)
    assert {file.name for file in tmp_path.glob("*-cache")} == {"a-cache", "b-cache"}
    (tmp_path / "b-cache").write_bytes(packed[:100])
    drop_damaged_programs(tmp_path)
    assert {file.name for file in tmp_path.glob("*-cache")} == {"a-cache"}


def test_jaxs_own_entries_count_as_whole(tmp_path):
    from jax._src.compilation_cache import compress_executable

    (entry := tmp_path / "jit_f-0-cache").write_bytes(compress_executable(b"program"))
    drop_damaged_programs(tmp_path)
    assert entry.exists()


def test_the_cache_keeps_what_was_used_last(tmp_path):
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3), "d": (4, 4)}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (read, written))
    trim(tmp_path, limit=250)
    assert {file.name for file in tmp_path.iterdir()} == {"a", "d"}
