"""The one interface of every channel model."""

from abc import ABC, abstractmethod
from dataclasses import fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemp_jax.core.grid import Grid
from chemp_jax.core.numerics.xla import in_float32

# The seed of `examples`. It is far from those that people type, so no run uses the same channels.
_EXAMPLE_SEED = 0x5EED_C4A7
_EXAMPLE_ENTRIES = 2**24
# Folded into a realisation's key, so that interferers leave the served users' gains as they are.
INTERFERER_STREAM = 0x1F7E
# Marks a field of a registered dataclass that is compiled in, and is no leaf.
STATIC = {"static": True}


class SlotTime(NamedTuple):
    """One of several slots in which the same users send, such as those of a HARQ process.

    Attributes:
        turn: this slot's index among them, from 0. It may be traced.
        starts: when each begins, in slots after the first.
    """

    turn: Any = 0
    starts: tuple[int, ...] = (0,)


FIRST_SLOT = SlotTime()


class ChannelModel(ABC):
    """A source of channel realisations, which declares its own properties.

    Write one as a frozen dataclass with `antennas`, `users` and `draw`. If it holds large arrays,
    register it as a pytree, and they are passed to compiled programs instead of built into them.

    Attributes:
        grid: the OFDM slot that a realisation covers, or None for one flat block.
        name: for tables and stored runs. Empty for stored drops.
        independent: the gains are independent and Gaussian, so large-system formulas hold.
        moving: the gains change from symbol to symbol.
        cycle: how many stored drops the frames cycle through, or 0.
        folds: into how many parts stored drops are split. As in cross-validation, the estimator's
            statistics for each fold come from the others.
        layers: how many consecutive users are the antennas of one UE.
        spare_users: how many stored users a frame leaves unserved, or None if there is no end.
    """

    if TYPE_CHECKING:  # Read-only, so that a subclass may make each a field or a property.

        @property
        def antennas(self) -> int: ...
        @property
        def users(self) -> int: ...
        @property
        def grid(self) -> Grid | None: ...
        @property
        def name(self) -> str: ...
        @property
        def independent(self) -> bool: ...
        @property
        def moving(self) -> bool: ...
        @property
        def cycle(self) -> int: ...
        @property
        def folds(self) -> int: ...
        @property
        def layers(self) -> int: ...
        @property
        def spare_users(self) -> int | None: ...

    else:
        grid, name, independent, moving, cycle, folds = None, "custom", False, False, 0, 1
        layers, spare_users = 1, None

    @abstractmethod
    def draw(self, key: Array, frame: Any = 0) -> Array:
        """Complex gains for the frame of this number, with a mean |h|^2 of 1.

        Flat: (antennas, users). OFDM: (symbols, or 1 if static, subcarriers, antennas, users).
        """

    def draw_at(self, key: Array, frame: Any, when: SlotTime) -> Array:
        """`draw` in a later slot. A model that cannot say how its gains move repeats them."""
        return self.draw(key, frame)

    def draw_interferers(
        self, key: Array, frame: Any, count: int, when: SlotTime = FIRST_SLOT
    ) -> Array:
        """The gains of `count` users that this key's `draw` does not serve, of mean power 1."""
        keys = jax.random.split(jax.random.fold_in(key, INTERFERER_STREAM), -(-count // self.users))
        others = [self.draw_at(own, frame + 1 + index, when) for index, own in enumerate(keys)]
        powers = jnp.resize(jnp.asarray(self.mean_powers(), jnp.float32), (count,))
        return jnp.concatenate(others, axis=-1)[..., :count] / jnp.sqrt(powers.mean())

    def mean_powers(self) -> Any:
        """Each user's mean |h|^2."""
        return np.ones(self.users, np.float32)

    def examples(self, count: int) -> np.ndarray:
        """Up to `count` realisations on axis 0, always the same: for limits and statistics."""

        @in_float32()
        def realisations() -> Array:
            keys = jax.random.split(jax.random.key(_EXAMPLE_SEED, impl="threefry2x32"), count)
            return jax.lax.map(lambda pair: self.draw(*pair), (keys, jnp.arange(count)))

        # Statistics may be asked for while a caller is being traced.
        with jax.core.eval_context():
            return np.asarray(jax.jit(realisations)())

    def example_matrices(self, count: int) -> np.ndarray:
        """Up to `count` (antennas, users) matrices of `examples`, spread over an OFDM grid."""
        if self.grid is None:
            return self.examples(count)
        size = self.grid.subcarriers * self.antennas * self.users * self.grid.symbols**self.moving
        matrices = self.examples(int(np.clip(_EXAMPLE_ENTRIES // size, 1, min(count, 64))))
        matrices = matrices.reshape(-1, self.antennas, self.users)
        return matrices[np.linspace(0, len(matrices) - 1, min(count, len(matrices))).astype(int)]

    def doubtful_matrices(self) -> np.ndarray:
        """Matrices to check for singularity. Random gains are singular with probability 0."""
        return self.example_matrices(256) if self.grid else np.zeros((0, 1, 1))

    def narrowed(self, subcarriers: int) -> "ChannelModel":
        """A model with the same statistics that may be cheaper, on at least so many subcarriers."""
        model: Any = self
        own = is_dataclass(self) and "grid" in {field.name for field in fields(self)}
        if not own or self.cycle or self.grid is None or self.grid.subcarriers <= subcarriers:
            return self
        return replace(model, grid=replace(self.grid, subcarriers=subcarriers))

    def fold(self, frame: Any) -> Any:
        """The fold that holds this frame's drop."""
        return 0

    def training(self, fold: int, count: int) -> np.ndarray:
        """Up to `count` realisations for an estimator's statistics.

        No frame of this fold uses them. There may be none.
        """
        return self.examples(count)

    def identity(self) -> dict[str, Any]:
        """The settings that a stored run must share to be carried on, as JSON."""
        own: list[str] = [field.name for field in fields(self)] if is_dataclass(self) else []
        settings = {key: getattr(self, key) for key in own}
        plain = {k: v for k, v in settings.items() if isinstance(v, int | float | str)}
        return {"channel_id": self.name, **plain, **(self.grid.identity() if self.grid else {})}
