"""The uplink under study, and its SNR conventions."""

import math
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.rayleigh import Rayleigh
from chemp_jax.core.channels.stored import Stored
from chemp_jax.core.choices import CSI_KINDS, MAX_ANTENNAS, MAX_COHERENCE, QAM_ORDERS, SLOT_FER
from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.estimators import make_estimator
from chemp_jax.core.estimators.base import Estimator
from chemp_jax.core.estimators.preparation import prepared
from chemp_jax.core.grid import Grid
from chemp_jax.core.impairments import NO_IMPAIRMENTS, Impairments
from chemp_jax.core.modulation import bits_per_symbol, symbol_energy
from chemp_jax.core.transmission.base import Transmission
from chemp_jax.core.transmission.block import Block
from chemp_jax.core.transmission.slot import Slot, slot_for
from chemp_jax.core.type_checks import require_field_types, require_type

MAX_BLOCK_SAMPLES = 2**24

_SETTINGS = ("antennas", "users", "qam", "csi", "coherence", "powers", "correlation", "covariance")


class _Stages(NamedTuple):
    """The stages built from the settings. `replace` passes them on, so none is built twice."""

    model: ChannelModel
    layout: Transmission
    estimator: Estimator
    qam: int
    statistics: Any


@dataclass(frozen=True)
class _ByIdentity:
    """Compares by identity, as a user's model may hold arrays."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class System:
    """K single-antenna users and N receive antennas: y = Hx + w.

    Attributes:
        antennas: N.
        users: K.
        qam: 4, 16, 64 or 256.
        csi: one of CSI_KINDS, or an `Estimator`.
        coherence: data channel uses per realisation of a flat channel.
        powers: each user's mean gain, linear. They are scaled to sum to K. None means equal.
        correlation: rho of the exponential receive correlation, R_ij = rho^|i - j|.
        matrices: channels (count, antennas, users) to draw from in place of Rayleigh fading.
            One factor scales them all to a mean |h|^2 of 1.
        channel: a `ChannelModel` in place of the last three. `System.on` takes the size from it.
        covariance: how the receiver learns the covariance of noise and interference, one of
            COVARIANCE_KINDS. With "white" it is told their total power and no more.
        impairments: other cells' interference, and the users' timing and frequency offsets.
    """

    antennas: int = 128
    users: int = 128
    qam: int = 4
    csi: str | Estimator = "perfect"
    coherence: int = 1
    powers: tuple[float, ...] | None = None
    correlation: float = 0.0
    matrices: Any = None
    channel: ChannelModel | None = None
    covariance: str = "white"
    impairments: Impairments = NO_IMPAIRMENTS
    _stages: InitVar[Any] = None

    def __post_init__(self, last: _Stages | None) -> None:
        if isinstance(plain := self.impairments, tuple | dict):  # From `astuple` or `asdict`.
            rebuilt = Impairments(**plain) if isinstance(plain, dict) else Impairments(*plain)
            object.__setattr__(self, "impairments", rebuilt)
        require_field_types(self)
        require_count("antennas", self.antennas, 1, MAX_ANTENNAS)
        require_count("users", self.users, 1, MAX_ANTENNAS)
        require_count("coherence", self.coherence, 1, MAX_COHERENCE)
        require_choice("qam", self.qam, QAM_ORDERS)
        if not isinstance(self.csi, Estimator):
            require_choice("csi", self.csi, CSI_KINDS)
        longest = MAX_BLOCK_SAMPLES // max(self.antennas, self.users)
        if self.coherence > longest:
            raise InputError(f"coherence is limited to {longest} at this size; shorten it")
        model = self._model(last and last.model)
        self.impairments.check(model)
        estimator = make_estimator(self.csi, model.grid is not None, self.covariance)
        if last and not (last.model is model and last.qam == self.qam):
            last = None
        layout: Transmission = Block(self.coherence)
        if model.grid is not None:
            if self.coherence != 1:
                raise InputError(
                    "coherence is for flat links; on OFDM the slot sets it, so drop it"
                )
            layout = last.layout if last else slot_for(model, model.grid, self.qam)
        if last and (last.estimator, last.layout) == (estimator, layout):
            statistics = last.statistics
        else:
            statistics = prepared(estimator, model, layout, self.qam)
        object.__setattr__(self, "_stages", _Stages(model, layout, estimator, self.qam, statistics))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_stages" not in state:  # Pickled by release 0.2.
            self.__post_init__(None)

    def _model(self, last: Any) -> ChannelModel:
        given = [part is not None for part in (self.matrices, self.channel)]
        if not any(given):
            fading = Rayleigh(self.antennas, self.users, self.powers, self.correlation)
            object.__setattr__(self, "powers", fading.powers)
            return last if isinstance(last, Rayleigh) and last == fading else fading
        if all(given):
            raise InputError("matrices and channel both say what the channel is; give one")
        if self.powers is not None or self.correlation:
            raise InputError(
                "supplied channels carry their own powers and correlation; drop those settings"
            )
        size, model = (self.antennas, self.users), self.channel
        if model is None:
            known = isinstance(last, Stored) and last.matrices is self.matrices
            model = last if known else Stored.of(self.matrices, size)
            object.__setattr__(self, "matrices", model.matrices)
        if not isinstance(model, ChannelModel):
            raise InputError(f"channel must be a ChannelModel, such as a CDL, not {model!r}")
        if (model.antennas, model.users) != size:
            raise InputError(
                f"the channel has {model.antennas} antennas and {model.users} users, "
                f"not {size[0]} and {size[1]}; use System.on(channel)"
            )
        return model

    @classmethod
    def awgn(cls, qam: int = 4) -> "System":
        """One user on the plain Gaussian channel. With 4-QAM its SNR is BPSK's 1 / sigma^2."""
        return cls(antennas=1, users=1, qam=qam, matrices=np.ones((1, 1, 1)))

    @classmethod
    def on(cls, channel: ChannelModel, **settings: Any) -> "System":
        """The system of this channel's size, with settings such as `qam` and `csi`."""
        require_type("channel", channel, ChannelModel)
        return cls(channel.antennas, channel.users, channel=channel, **settings)

    @property
    def _made(self) -> _Stages:
        return vars(self)["_stages"]

    @property
    def model(self) -> ChannelModel:
        """Where the channels come from."""
        return self._made.model

    @property
    def grid(self) -> Grid | None:
        """The OFDM slot, or None on a flat link."""
        return self.model.grid

    @property
    def layout(self) -> Transmission:
        """How data and pilots share a realisation."""
        return self._made.layout

    @property
    def slot(self) -> Slot:
        """The layout, for what works on OFDM only."""
        if not isinstance(self.layout, Slot):
            raise InputError("this needs OFDM: TDL, CDL or a file with subcarriers")
        return self.layout

    @property
    def estimator(self) -> Estimator:
        """What `csi` names."""
        return self._made.estimator

    def statistics(self, frame: Any = 0) -> Any:
        """What the estimator knows in advance of this frame."""
        fold = self.model.fold(frame)
        return jax.tree.map(lambda folds: jax.numpy.asarray(folds)[fold], self._made.statistics)

    @property
    def alpha(self) -> float:
        """The loading K / N."""
        return self.users / self.antennas

    @property
    def is_awgn(self) -> bool:
        """Whether this is one user and one antenna with a fixed, known gain."""
        return np.shape(self.matrices) == (1, 1, 1) and self.csi == "perfect"

    @property
    def block_shape(self) -> tuple[int, int, int]:
        """The shape of one block's bits or LLRs: (bits per symbol, uses, users)."""
        return bits_per_symbol(self.qam), self.layout.shape[-1], self.users

    @property
    def draw_shape(self) -> tuple[int, ...]:
        """The shape of the bits that one realisation carries: on OFDM, (blocks, *block_shape)."""
        return *self.layout.shape[:-1], *self.block_shape

    @property
    def is_clean(self) -> bool:
        """Whether white noise is all that impairs the link, and the receiver is told so."""
        return self.covariance == "white" and not self.impairments.identity()

    @property
    def is_iid(self) -> bool:
        """Whether the channel is flat with independent gains, as large-system analysis assumes."""
        return self.model.independent and not self.layout.is_slot

    @property
    def slot_bits(self) -> int | None:
        """The bits that a user sends in a slot; None on a flat link."""
        return self.grid.data_elements * bits_per_symbol(self.qam) if self.grid else None

    def outage_fer(self, target_fer: float | None = None) -> float | None:
        """The FER that limits and thresholds are for; None on a flat link, which is ergodic."""
        return (target_fer or SLOT_FER) if self.layout.is_slot else None

    @property
    def bit_mapping(self) -> tuple[int, bool]:
        """Bits per symbol and whether this is OFDM, which settle how a code's bits are mapped."""
        return bits_per_symbol(self.qam), self.layout.is_slot

    def channel_identity(self) -> dict[str, Any]:
        """The model's identity, with the impairments and the covariance where they are in use."""
        covariance = {} if self.covariance == "white" else {"covariance": self.covariance}
        return self.model.identity() | self.impairments.identity() | covariance

    def require_flat(self) -> None:
        """Refuse OFDM, for what describes single blocks."""
        if self.grid is not None:
            raise InputError("this analysis is for flat links; give a system without a grid")

    def noise_variance(self, snr_db: Any) -> Any:
        """sigma_n^2 per real dimension, from SNR = K Es / (2 sigma_n^2)."""
        return self.users * symbol_energy(self.qam) / 2 * 10.0 ** (-snr_db / 10)

    def ebn0_offset_db(self, rate: float = 1.0) -> float:
        """Eb/N0 less SNR, in dB: Eb/N0 = SNR N / (K R log2 M)."""
        return -10 * math.log10(self.alpha * rate * bits_per_symbol(self.qam))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """The arrays are the model's and the statistics. A model that is no pytree is static."""
        model, layout, estimator, _, statistics = self._made
        opaque = any(leaf is model for leaf in jax.tree.leaves(model))
        settings = tuple(getattr(self, name) for name in _SETTINGS)
        given = self.matrices is not None, self.channel is not None
        static = settings, given, _ByIdentity(model) if opaque else None, layout, estimator
        return (None if opaque else model, statistics, self.impairments), static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: tuple[Any, ...]) -> "System":
        """Rebuild the system without its checks, as the leaves may be tracers or placeholders."""
        settings, (has_matrices, has_channel), opaque, layout, estimator = static
        model = opaque.value if opaque else children[0]
        system = object.__new__(cls)
        vars(system).update(zip(_SETTINGS, settings, strict=True))
        vars(system).update(
            matrices=getattr(model, "matrices", None) if has_matrices else None,
            channel=model if has_channel else None,
            impairments=children[2],
            _stages=_Stages(model, layout, estimator, system.qam, children[1]),
        )
        return system
