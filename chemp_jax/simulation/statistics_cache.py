"""Keeping an OFDM channel's statistics and limits on disk, so that a later command need not wait.

Each is kept under a digest of its arguments and our source, as a trace is.
"""

import io
import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.errors import InputError
from chemp_jax.core.estimators.base import Estimator
from chemp_jax.core.estimators.pilot_residual import PilotStatistics
from chemp_jax.core.estimators.statistics import Statistics
from chemp_jax.core.limits.capacity import Limits, limits
from chemp_jax.core.system import System
from chemp_jax.core.transmission.base import Transmission
from chemp_jax.files.output import write_atomic
from chemp_jax.simulation.trace_keys import trace_file

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Statistics, PilotStatistics, Limits)}
_DAMAGE = OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile


def cached_statistics(
    estimator: Estimator, model: ChannelModel, layout: Transmission, qam: int
) -> Any:
    """`estimator.prepare`."""
    prepare = partial(estimator.prepare, model, layout, qam)
    return _cached(prepare, model, estimator, layout, qam)


def cached_limits(system: System, rate: float, target_fer: float) -> Limits:
    """`limits`."""
    settings = system.qam, system.csi, system.impairments, rate, target_fer
    return _cached(partial(limits, system, rate, target_fer), system.model, "limits", *settings)


def _cached(compute: Callable[[], Any], model: ChannelModel, *settings: Any) -> Any:
    # A file's digest stands for its gains, which would take long to read again.
    named = replace(model, gains=model.gains.shape) if isinstance(model, StoredSlots) else model
    file = model.grid and trace_file(named, *settings, kind="statistics")
    if not file:
        return compute()
    # The archive's checksums catch damage.
    with suppress(*_DAMAGE), file.open("rb") as stream, np.load(stream) as stored:
        return _rebuilt(json.loads(stored["outline"].item()), stored)
    found = compute()
    arrays: dict[str, Any] = {}
    with suppress(KeyError, InputError):  # Another kind of statistics, or a full disk.
        outline, archive = json.dumps(_outline(found, arrays)), io.BytesIO()
        np.savez(archive, outline=outline, **arrays)
        write_atomic(file, archive.getvalue())
    return found


def _outline(value: Any, arrays: dict[str, Any]) -> Any:
    """The nesting of named tuples as JSON. Each array goes into `arrays`, and leaves its name."""
    if isinstance(value, float | str | None):
        return value
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    return [_KINDS[type(value).__name__].__name__, *(_outline(part, arrays) for part in value)]


def _rebuilt(outline: Any, arrays: Any) -> Any:
    if isinstance(outline, list):
        return _KINDS[outline[0]](*(_rebuilt(part, arrays) for part in outline[1:]))
    return arrays[outline["array"]] if isinstance(outline, dict) else outline
