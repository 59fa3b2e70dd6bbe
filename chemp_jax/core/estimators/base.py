"""The one interface of every channel estimator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from jax import Array

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.modulation import Belief
from chemp_jax.core.observation import Observation
from chemp_jax.core.transmission.base import Samples, Transmission


class Estimate(NamedTuple):
    """What the detector is given of one realisation, and whatever `refine` wants kept.

    On OFDM, every field of the observation has an axis of blocks first.
    """

    observation: Observation
    memory: Any = ()


class Measurement(NamedTuple):
    """What a receiver measured of each user, (users,). NaN marks what it could not measure.

    Attributes:
        snr_db: the user's own power over the noise, per antenna and resource element.
        timing_ns: its delay, against the long-term statistics.
        cfo_hz: its frequency offset.
        found: whether its pilots stand out from the noise.
    """

    snr_db: Array
    timing_ns: Array
    cfo_hz: Array
    found: Array


class Estimator(ABC):
    """From the samples of one realisation to an `Observation` per block. A frozen dataclass.

    Attributes:
        name: for tables and stored runs.
        knows_channel: it is a genie, and gets `samples.truth`.
        knows_disturbance: it is a genie for the interference, and gets `samples.disturbance`.
        period: decoder iterations between calls of `refine`, or 0 for none.
    """

    name: ClassVar[str] = "custom"
    knows_channel: ClassVar[bool] = False
    knows_disturbance: ClassVar[bool] = False
    period: int = 0

    def prepare(self, model: ChannelModel, layout: Transmission, qam: int) -> Any:
        """The long-term statistics that it wants: arrays with an axis of the model's folds first.

        This runs once, outside any trace.
        """
        return ()

    @abstractmethod
    def estimate(self, samples: Samples, statistics: Any) -> Estimate:
        """From the pilots and one fold's statistics. Its error belongs in the noise variance."""

    def refine(self, last: Estimate, samples: Samples, statistics: Any, belief: Belief) -> Estimate:
        """Again, under the posterior of each real symbol: (2, uses, users) for each block."""
        return last

    def has_stalled(self, estimate: Estimate) -> Array | bool:
        """Whether the last call of `refine` found the beliefs as they had been before."""
        return False

    def channel(self, estimate: Estimate, samples: Samples, statistics: Any) -> Array:
        """The estimate of each block's gains, (antennas, users)."""
        return estimate.observation.channel

    def measure(self, estimate: Estimate, samples: Samples, statistics: Any) -> Measurement | None:
        """Each user's SNR and offsets, if this estimator measures them."""
        return None


@dataclass(frozen=True)
class Wrapping(Estimator):
    """An estimator that leaves the channel itself to `inner`, and goes by its name."""

    period: int = field(default=0, kw_only=True)
    inner: Estimator

    @property
    def name(self) -> str:  # type: ignore[override]
        """The inner estimator's."""
        return self.inner.name

    @property
    def knows_channel(self) -> bool:  # type: ignore[override]
        """Whether the inner estimator does."""
        return self.inner.knows_channel
