"""JAX and XLA settings. Commands apply the process-wide ones; an import changes nothing."""

import ctypes
import os
import platform
from contextlib import suppress
from pathlib import Path

import jax
from threadpoolctl import threadpool_limits

from chemp_jax.core.errors import InputError
from chemp_jax.core.numerics.xla import backend
from chemp_jax.core.numerics.xla import chunk_compiler_options as chunk_compiler_options
from chemp_jax.files.cache import drop_damaged_programs, trim
from chemp_jax.files.output import cache_folder
from chemp_jax.files.text import read_text

# Both make our short loops slower, and slower to compile. XLA ignores a name that it lacks.
_BACKEND_OPTIONS = ("xla_cpu_disable_loop_unrolling", "xla_cpu_disable_tiled_emitter")
_LARGEST_POOL = 256
_POOL_THREADS_PER_CORE = 4
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_KEPT_BYTES = 2**26
_MALLOC_VARIABLES = ("MALLOC_TRIM_THRESHOLD_", "MALLOC_TOP_PAD_", "MALLOC_MMAP_THRESHOLD_")
# Dask sets this in every worker, so it is no choice of the user's.
_DASKS_MALLOC = {"MALLOC_TRIM_THRESHOLD_": "65536"}


def configure_jax() -> None:
    """Apply the commands' process-wide settings for speed. Call it before JAX computes anything.

    Simulations then use every core, compiled programs are kept on disk, and short loops are
    vectorised, not unrolled, which is several times faster with fewer than 64 users. With glibc,
    up to 128 MiB of freed memory is kept for the next chunk, unless MALLOC_ variables tune that.
    """
    flags = _xla_flags()
    if "xla_backend_extra_options" not in flags:
        extra = f"--xla_backend_extra_options={','.join(_BACKEND_OPTIONS)}"
        os.environ["XLA_FLAGS"] = f"{flags} {extra}".strip()
    # More devices is the way to ask for a larger thread pool; see `concurrent_chunks`.
    with suppress(RuntimeError):
        pool = min(_POOL_THREADS_PER_CORE * core_count() + 1, _LARGEST_POOL)
        jax.config.update("jax_num_cpu_devices", pool)
    # BLAS threads would fight the chunks for the cores. JAX uses SciPy's, which may load later.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1, user_api="blas")
    _keep_freed_memory()
    if jax.config.values["jax_compilation_cache_dir"] is None:
        _use_cache()


def _xla_flags() -> str:
    """XLA takes a value that does not start with a dash for the name of a file of flags."""
    flags = os.environ.get("XLA_FLAGS", "").strip()
    if not flags or flags.startswith("-"):
        return flags
    try:
        return read_text(Path(flags)).strip()
    except InputError as error:
        raise InputError(f"XLA_FLAGS is neither flags nor a file of them: {error}") from error


def _keep_freed_memory() -> None:
    """Or glibc gives a chunk's workspace back to the system, and the next faults it in again."""
    chosen = {name: os.environ[name] for name in _MALLOC_VARIABLES if name in os.environ}
    if platform.libc_ver()[0] != "glibc" or chosen not in ({}, _DASKS_MALLOC):
        return
    mallopt = ctypes.CDLL(None).mallopt
    # An older glibc refuses this one, and the other two would then do harm.
    if mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES):
        mallopt(_M_TOP_PAD, _KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)


def _use_cache() -> None:
    for kind in ("codes", "programs", "statistics", "xla"):
        if folder := cache_folder(kind):
            trim(folder)
    if folder := cache_folder("xla"):
        drop_damaged_programs(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.01)


def concurrent_chunks() -> int:
    """How many chunks may run at once: one per core, if XLA's pool then has a thread to spare.

    A batched LAPACK call holds a thread of that pool while it waits for others from the same
    pool, so as many such calls as threads would wait for ever. Our own programs make one at a
    time. `configure_jax` leaves room for a user's detector that makes several.
    """
    if backend() != "cpu":
        return core_count()
    pool = min(max(_default_pool(), jax.device_count()), _LARGEST_POOL)
    return max(1, min(core_count(), pool - 1))


def _default_pool() -> int:
    """XLA takes the size of its pool from either of two variables, before the core count."""
    for name in ("PJRT_NPROC", "NPROC"):
        with suppress(KeyError, ValueError):
            return int(os.environ[name])
    return core_count()


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
