"""The uplink under study, and its SNR conventions."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from chemp_jax.core.errors import InputError, require_choice, require_count
from chemp_jax.core.modulation import QAM_ORDERS, bits_per_symbol, symbol_energy

MAX_ANTENNAS = 4096
MAX_COHERENCE = 100_000
MAX_BLOCK_SAMPLES = 2**24
CSI_KINDS = ("perfect", "estimated")

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class System:
    """K single-antenna users and N receive antennas: y = Hx + w.

    Attributes:
        antennas: N.
        users: K.
        qam: 4, 16, 64 or 256.
        csi: "perfect", or "estimated" from K pilot uses per channel draw.
        coherence: data channel uses per channel draw.
        powers: each user's mean gain, linear. They are scaled to sum to K. None means equal.
        correlation: rho of the exponential receive correlation, R_ij = rho^|i - j|.
        matrices: channels (count, antennas, users) to draw from in place of Rayleigh fading.
            One factor scales them all to a mean |h|^2 of 1.
    """

    antennas: int = field(default=128, metadata=_STATIC)
    users: int = field(default=128, metadata=_STATIC)
    qam: int = field(default=4, metadata=_STATIC)
    csi: str = field(default="perfect", metadata=_STATIC)
    coherence: int = field(default=1, metadata=_STATIC)
    powers: tuple[float, ...] | None = field(default=None, metadata=_STATIC)
    correlation: float = field(default=0.0, metadata=_STATIC)
    matrices: Any = None

    def __post_init__(self) -> None:
        require_count("antennas", self.antennas, 1, MAX_ANTENNAS)
        require_count("users", self.users, 1, MAX_ANTENNAS)
        require_count("coherence", self.coherence, 1, MAX_COHERENCE)
        require_choice("qam", self.qam, QAM_ORDERS)
        require_choice("csi", self.csi, CSI_KINDS)
        longest = MAX_BLOCK_SAMPLES // max(self.antennas, self.users)
        if self.coherence > longest:
            raise InputError(f"coherence is limited to {longest} at this size; shorten it")
        if not 0 <= self.correlation < 1:
            raise InputError(f"correlation must be from 0 to below 1, not {self.correlation}")
        if self.powers is not None:
            object.__setattr__(self, "powers", _normalised_powers(self.powers, self.users))
        # JAX rebuilds a System around tracers and placeholders, which were checked before.
        concrete = isinstance(self.matrices, np.ndarray | Array | list)
        if concrete and not isinstance(self.matrices, jax.core.Tracer):
            if self.powers is not None or self.correlation:
                raise InputError(
                    "supplied channels carry their own powers and correlation; drop those settings"
                )
            shape = (self.antennas, self.users)
            object.__setattr__(self, "matrices", _normalised_matrices(self.matrices, shape))

    @classmethod
    def awgn(cls, qam: int = 4) -> "System":
        """One user on the plain Gaussian channel. With 4-QAM its SNR is BPSK's 1 / sigma^2."""
        return cls(antennas=1, users=1, qam=qam, matrices=np.ones((1, 1, 1)))

    @property
    def alpha(self) -> float:
        """The loading K / N."""
        return self.users / self.antennas

    @property
    def is_awgn(self) -> bool:
        """Whether this is one user and one antenna with a fixed, known gain."""
        fixed = self.matrices is not None and self.matrices.shape == (1, 1, 1)
        return fixed and self.csi == "perfect"

    @property
    def block_shape(self) -> tuple[int, int, int]:
        """The shape of one coherence block's bits or LLRs."""
        return bits_per_symbol(self.qam), self.coherence, self.users

    def noise_variance(self, snr_db: Any) -> Any:
        """sigma_n^2 per real dimension, from SNR = K Es / (2 sigma_n^2)."""
        return self.users * symbol_energy(self.qam) / 2 * 10.0 ** (-snr_db / 10)

    def ebn0_offset_db(self, rate: float = 1.0) -> float:
        """Eb/N0 less SNR, in dB: Eb/N0 = SNR N / (K R log2 M)."""
        return -10 * math.log10(self.alpha * rate * bits_per_symbol(self.qam))


def _normalised_powers(powers: tuple[float, ...], users: int) -> tuple[float, ...]:
    values = np.asarray(powers, dtype=float)
    if values.shape != (users,):
        raise InputError(f"powers has {values.size} values for {users} users; give one per user")
    if not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
        raise InputError("powers are linear gains: finite, not negative, and not all zero")
    # Scaling twice must change nothing, or JAX would see two different systems.
    if abs(values.mean() - 1) > 1e-9:
        values = values / values.max()
        values = values / values.mean()
    return tuple(values.tolist())


def _normalised_matrices(matrices: Any, shape: tuple[int, int]) -> np.ndarray:
    stack = np.asarray(matrices)
    stack = stack[None] if stack.ndim == 2 else stack
    if stack.shape[1:] != shape or not stack.size:
        raise InputError(
            f"matrices has shape {stack.shape}; it must be (count, {shape[0]}, {shape[1]})"
        )
    stack = stack.astype(np.result_type(stack.dtype, np.complex64), copy=False)
    magnitudes = np.abs(stack)
    peak = magnitudes.max()
    if not np.isfinite(peak) or peak == 0:
        raise InputError("matrices must be finite and not all zero")
    rms = float(peak) * math.sqrt(np.mean((magnitudes / peak) ** 2, dtype=float))
    return (stack if abs(rms - 1) < 1e-6 else stack / rms).astype(np.complex64, copy=False)
