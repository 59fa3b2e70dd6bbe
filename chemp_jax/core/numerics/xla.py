"""Steering JAX and XLA: the fusion of elementwise work, and the settings that results depend on."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import is_dataclass
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax
import numpy as np

from chemp_jax.core.errors import InputError

_Function = TypeVar("_Function", bound=Callable[..., Any])

# One chunk per core beats XLA's own splitting of such small operations, and the decoder's
# barriers against repeated work count only if they survive until fusion. A small loop that
# XLA makes into one kernel would abort the process if it held such a barrier.
_UNWANTED_PASSES = "cpu-parallel-task-assigner", "cse_barrier_expander", "small-while-loop-hoisting"
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
}
_QUICK_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": ",".join((*_UNWANTED_PASSES, "while-loop-invariant-code-motion")),
}

# The identity, which tells XLA to store a value rather than work it out again for each use.
computed_once = jax.lax.optimization_barrier


def by_rows(matrix: jax.Array) -> jax.Array:
    """`computed_once`, and stored row after row. XLA chooses the layout of all but a vector."""
    return cast(jax.Array, computed_once(matrix.ravel())).reshape(matrix.shape)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: jax.Array) -> jax.Array:
    """The flag, or under `vmap` whether any is set, so that a `cond` on it stays a branch."""
    return flag


@any_in_batch.def_vmap
def _any_in_batch(size: int, batched: Any, flags: jax.Array) -> tuple[jax.Array, bool]:
    return any_in_batch(flags.any()), False


def backend() -> str:
    """The platform that JAX computes on, which this starts."""
    try:
        return jax.default_backend()
    # JAX fails an assertion where it has no plugin for any platform that was asked for.
    except (RuntimeError, AssertionError) as error:
        if not (wanted := jax.config.values["jax_platforms"]):
            raise
        raise InputError(
            f"JAX cannot start on JAX_PLATFORMS={wanted}; "
            "unset it to use the CPU, or install JAX for that device"
        ) from error


@cache
def chunk_compiler_options(quick: bool = False) -> dict[str, Any]:
    """XLA options for a program that runs beside others, one per core, if this XLA has them.

    JAX takes options only at the outermost `jax.jit`. `quick` halves the compilation, for a program
    that spends its time in matrix products: it slows scatters, and updates in place.
    """
    if backend() != "cpu":
        return {}
    wanted = _CPU_OPTIONS | (_QUICK_OPTIONS if quick else {})
    if _accepted(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(computed_once).lower(1.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


class _Guard:
    def __enter__(self) -> None:
        precision = None if backend() == "cpu" else "highest"
        self._settings = ExitStack()
        for setting in (
            jax.default_matmul_precision(precision),
            jax.enable_x64(False),
            jax.numpy_dtype_promotion("standard"),
            jax.default_prng_impl("threefry2x32"),
            jax.threefry_partitionable(True),
        ):
            self._settings.enter_context(setting)

    def __exit__(self, *_: object) -> None:
        self._settings.close()

    def __call__(self, function: _Function) -> _Function:
        @wraps(function)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
                args = tuple(map(_narrowed, args))
                kwargs = {name: _narrowed(value) for name, value in kwargs.items()}
            with _Guard():
                return function(*args, **kwargs)

        return cast(_Function, guarded)


def in_float32() -> _Guard:
    """A context or decorator under which a seed gives one result, whatever the user's JAX settings.

    It pins 32-bit types, the random generator, and exact 32-bit matrix products, which a GPU would
    cut to ten bits of mantissa. As a decorator it also narrows 64-bit JAX arguments. Put it outside
    `jax.jit`, and make keys under it.
    """
    return _Guard()


def _narrowed(argument: Any) -> Any:
    """With its JAX arrays in 32 bits. One that has no wider array stays the same object."""
    leaves, tree = jax.tree.flatten(argument, is_leaf=_is_opaque)
    if not any(map(_is_wide, leaves)):
        return argument
    halved = (
        leaf.astype(f"{leaf.dtype.kind}{leaf.dtype.itemsize // 2}") if _is_wide(leaf) else leaf
        for leaf in leaves
    )
    return jax.tree.unflatten(tree, halved)


def _is_opaque(value: Any) -> bool:
    """JAX warns of an iterable that it does not know, such as a generator."""
    return isinstance(value, Iterable) and not isinstance(value, tuple | list | dict)


def _is_wide(leaf: Any) -> bool:
    wide = ("int64", "uint64", "float64", "complex128")
    return isinstance(leaf, jax.Array) and str(leaf.dtype) in wide


def is_fixed(stage: Any) -> bool:
    """Whether a stage is one of ours, with fixed settings, so that its trace may be reused."""
    try:
        hash(stage)
    except TypeError:
        return False
    return is_dataclass(stage) and type(stage).__module__.startswith("chemp_jax.core.")


def has_weights(stage: Any) -> bool:
    """Whether a user's stage is a pytree of arrays, which a program can take as an argument."""
    leaves = jax.tree.leaves(stage, is_leaf=_is_opaque)
    return bool(leaves) and all(isinstance(leaf, jax.Array | np.ndarray) for leaf in leaves)
