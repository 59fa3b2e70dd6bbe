"""Compiling a chunk's program, and keeping its trace on disk so that a later command skips it.

JAX's own cache spares the compilation but not the tracing, which is most of a short run. A trace
is stored as StableHLO by `jax.export`, under a digest of all that it can depend on.
"""

import threading
import zlib
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

from chemp_jax.core.errors import InputError
from chemp_jax.core.numerics.xla import chunk_compiler_options, in_float32
from chemp_jax.files.output import write_atomic
from chemp_jax.runtime import concurrent_chunks
from chemp_jax.simulation.trace_keys import trace_file

_FIRST_USE = threading.Lock()


@in_float32()
def run_program(
    function: Callable[..., Sequence[Any]],
    settings: Hashable,
    *arguments: Any,
    ours: bool,
    quick: bool = False,
) -> tuple[Any, ...]:
    """`function(settings, *arguments)`, compiled, as a tuple of NumPy arrays and Nones.

    `ours` says that no code of a user's is involved, so that the trace may be stored. `quick` is as
    for `chunk_compiler_options`.
    """
    with _FIRST_USE:
        run, turns = _compiled(quick), _turns()
    with turns:
        return jax.device_get(run(function, settings, ours, arguments))


@in_float32()
def compile_program(
    function: Callable[..., Sequence[Any]],
    settings: Hashable,
    *arguments: Any,
    ours: bool,
    quick: bool = False,
) -> None:
    """Compile what `run_program` runs for arguments of these shapes."""
    with _FIRST_USE:
        run = _compiled(quick)
    run.lower(function, settings, ours, arguments).compile()


@cache
def _turns() -> threading.Semaphore:
    """Holds for callers whose threads are not ours, such as a cluster's workers."""
    return threading.Semaphore(concurrent_chunks())


@cache
def _compiled(quick: bool) -> jax.stages.Wrapped:
    options = chunk_compiler_options(quick)
    return jax.jit(_program, static_argnums=(0, 1, 2), compiler_options=options)


def _program(
    function: Callable[..., Sequence[Any]], settings: Hashable, ours: bool, arguments: Any
) -> tuple[Any, ...]:
    leaves, tree = jax.tree.flatten(arguments)

    def chunk(*leaves: Any) -> tuple[Any, ...]:
        return tuple(function(settings, *jax.tree.unflatten(tree, leaves)))

    shapes = jax.eval_shape(lambda: leaves)
    file = trace_file(function, settings, tree, shapes) if ours else None
    if file is None:
        return chunk(*leaves)
    trace = _read(file)
    if trace is None:
        try:
            trace = jax.export.export(jax.jit(chunk))(*shapes)
        except NotImplementedError:
            return chunk(*leaves)
        with suppress(InputError, ImportError):  # A full disk costs only the time to trace again.
            write_atomic(file, zlib.compress(trace.serialize()))
    return trace.call(*leaves)


def _read(file: Path) -> jax.export.Exported | None:
    # zlib's checksum catches damage.
    with suppress(OSError, zlib.error, ImportError):
        return jax.export.deserialize(bytearray(zlib.decompress(file.read_bytes())))
    return None
