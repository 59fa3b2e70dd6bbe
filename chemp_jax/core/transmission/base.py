"""What a receiver holds of one channel realisation, and the interface of what sends it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
from jax import Array

from chemp_jax.core.numerics.hermitian import power
from chemp_jax.core.numerics.noise import complex_normal


class Disturbance(NamedTuple):
    """The true interference and offsets, which only a genie sees. What is absent is None.

    Attributes:
        interferers: their gains, shaped as the channel, for symbols of unit energy.
        activity: where each of them sends, as (symbols, subcarriers, interferers) of 0 and 1.
        timing_ns: each user's delay, which the channel includes.
        cfo_hz: each user's frequency offset, which the channel does not include.
    """

    interferers: Any = None
    activity: Any = None
    timing_ns: Any = None
    cfo_hz: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Samples:
    """Symbols have the levels +-1, +-3, ... on each axis. Under `jit`, unread fields cost nothing.

    Attributes:
        received: the data's samples: (uses, antennas), after an axis of blocks on OFDM.
        pilots_heard: the received pilots: (pilot uses, antennas), or on OFDM (pilot symbols,
            subcarriers, antennas).
        pilots_sent: likewise, with users for antennas.
        noise_variance: per real dimension.
        qam: the constellation's size.
        layout: the `Transmission` that placed the data and the pilots.
        truth: the channel itself, for an estimator that declares `knows_channel`; else None.
        disturbance: likewise the interference and offsets, if there are any.
    """

    received: Array
    pilots_heard: Array
    pilots_sent: Any
    noise_variance: Any
    qam: int = field(metadata={"static": True})
    layout: Any = field(metadata={"static": True})
    truth: Any = None
    disturbance: Disturbance | None = None


class Transmission(ABC):
    """How symbols and pilots share one channel realisation."""

    # The share of the channel's power that varies within a block.
    mean_drift: float = 0.0

    @property
    def is_slot(self) -> bool:
        """Whether one realisation holds many blocks."""
        return len(self.shape) > 1

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """A user's data symbols in one realisation: (uses,) or (blocks, uses)."""

    @abstractmethod
    def pilot_share(self, users: int) -> float:
        """The share of the channel uses, and of the energy, that pilots take."""

    @abstractmethod
    def extent(self, users: int) -> tuple[int, ...]:
        """The shape of all of a realisation's channel uses, those of the pilots included."""

    @abstractmethod
    def send(
        self, keys: Array, channel: Array, symbols: Array, noise_variance: Any, qam: int
    ) -> Samples:
        """Symbols (*shape, users) through a channel, with one key each for data and pilots."""

    @abstractmethod
    def with_pilots(self, sent: Array, pilots: Array) -> Array:
        """What is sent on (*extent, users), with these pilots in their places."""

    @abstractmethod
    def propagate(self, gains: Array, sent: Array) -> Array:
        """What the antennas receive of (*extent, users), without noise."""

    @abstractmethod
    def split(self, values: Any) -> tuple[Any, Any]:
        """(*extent, antennas) as the data's samples and the pilots'."""

    def add(self, samples: Samples, values: Array) -> Samples:
        """The samples with a further signal, shaped as `split` takes it."""
        data, pilots = self.split(values)
        return replace(
            samples, received=samples.received + data, pilots_heard=samples.pilots_heard + pilots
        )

    def on_data(self, values: Any) -> Any:
        """(blocks, ..., uses, any), with zeros at the uses that carry no data."""
        return values

    def estimate_error(self, truth: Array, estimate: Array) -> tuple[Array, Array]:
        """The energy of an estimate's error, and of the channel, as means over the data's gains."""
        return mean_power(truth - estimate), mean_power(truth)


def mean_power(values: Any) -> Any:
    """The mean of |.|^2."""
    return power(values).mean()


def antenna_noise(key: Array, shape: tuple[int, ...], noise_variance: Any) -> Array:
    """Noise on samples whose last axis is the antennas."""
    # A float32 normal ends at 5.4 sigma. Many antennas average that away; one needs a sum of two.
    terms = 2 if shape[-1] == 1 else 1
    return complex_normal(key, (terms, *shape), noise_variance / terms).sum(0)
