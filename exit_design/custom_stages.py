"""Detecting that a user's own detector, estimator or channel has changed since a stored design.

Its name stays the same when its weights or arrays change. Its traced program does not, since it
holds every constant that the stage reads, wherever that is kept.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.system import System
from chemp_jax.core.uplink import observe


def custom_digests(system: System, detector: Detector) -> dict[str, str]:
    """Settings for a stored design: none if every stage is ours, and so known by its fields."""
    digests = {}
    if not _is_ours(system.model):
        digests["channel_digest"] = _digest(
            system.model.examples(max(system.model.cycle, 4)).tobytes()
        )
    if not (_is_ours(detector) and _is_ours(system.estimator)):
        digests["receiver_digest"] = _digest(_receiver_program(system, detector))
    return digests


@in_float32()
def _receiver_program(system: System, detector: Detector) -> bytes:
    def detect(system: System, key: jax.Array, bits: jax.Array, prior: jax.Array) -> jax.Array:
        observation = observe(key, system, 10.0, bits)
        if system.grid:
            observation = jax.tree.map(lambda leaf: leaf[0], observation)
        return detector(observation, prior)

    bits, prior = jnp.zeros(system.draw_shape, jnp.int32), jnp.zeros(system.block_shape)
    traced = jax.jit(detect).trace(system, jax.random.key(0), bits, prior)
    return traced.lower().as_text().encode() + b"".join(_constants(traced.jaxpr))


def _constants(node: Any) -> Iterator[bytes]:
    """The constants of a jaxpr and those within it. Newer JAX omits large ones when lowering."""
    if isinstance(node, tuple | list):
        for item in node:
            yield from _constants(item)
    elif hasattr(node, "eqns"):
        literals = [v.val for eqn in node.eqns for v in eqn.invars if hasattr(v, "val")]
        for value in (*getattr(node, "consts", ()), *literals):
            is_key = jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key)
            yield np.asarray(jax.random.key_data(value) if is_key else value).tobytes()
        yield from _constants([list(eqn.params.values()) for eqn in node.eqns])


def _is_ours(stage: object) -> bool:
    return type(stage).__module__.startswith("chemp_jax.")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
