"""What to simulate, and its description for the record."""

import hashlib
import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, is_dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from chemp_jax.catalog.standards import nr_family
from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.coding.designed_family import DesignedFamily
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.estimators.adaptive import AdaptiveLmmse
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.limits.capacity import Limits, awgn_bound
from chemp_jax.core.modulation import bits_per_symbol, symbol_energy
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.numerics.xla import has_weights
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.receiver.suitability import check_detector
from chemp_jax.core.system import System
from chemp_jax.core.trials import ONE_TRANSMISSION, HarqTiming
from chemp_jax.simulation.link import SNR_DECIMALS, Link, make_link, pusch_link
from chemp_jax.simulation.point import series_name
from chemp_jax.simulation.statistics_cache import cached_limits
from chemp_jax.simulation.stopping import StopRule
from chemp_jax.simulation.target import LEAST_EXPECTED_ERRORS

MAX_SNR_DB = 200.0

# On OFDM, the waterfall is some of these steps above the outage limit, which has perfect CSI.
_SLOT_STEP_DB = {"perfect": 1.0, "ls": 3.0}
_ESTIMATED_SLOT_STEP_DB = 2.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    """Detectors on one link. With a target in `rule`, the first SNR is where the search starts.

    `code_request` is a digest of what was asked for to get `code`. A stored run with the same one
    carries on with its own matrix, even if that request now gives another.

    `preset` names the receiver among others on the same link, and `known_limit` is theirs, which
    need not be found again. With `pusch`, the standard's transport blocks take the place of `code`,
    and a `family` may take that of its base graphs.
    """

    system: System
    detectors: Mapping[str, Detector]
    rule: StopRule
    snr_db: tuple[float, ...] = ()
    code: Code | None = None
    receiver: Receiver = field(default_factory=Receiver)
    seed: int = 0
    channel_name: str = "supplied"
    code_request: str | None = None
    preset: str | None = None
    known_limit: Limits | None = None
    pusch: PUSCH | None = None
    harq: HarqTiming = ONE_TRANSMISSION
    family: DesignedFamily | None = None

    def __post_init__(self) -> None:
        require_count("seed", self.seed, 0, 2**32 - 1)
        for snr_db in self.snr_db:
            if not abs(snr_db) <= MAX_SNR_DB:
                raise InputError(f"an SNR must be within {MAX_SNR_DB:g} dB of 0, not {snr_db}")
        grid = map(rounded_snr, self.snr_db or self._default_snrs())
        object.__setattr__(self, "snr_db", tuple(dict.fromkeys(grid)))
        target = self.rule.target_ber
        if target and self.rule.max_bits * target < LEAST_EXPECTED_ERRORS:
            _log.warning("--max_bits is too low to measure the target BER; raise it")
        if not (self.coded and self.system.is_awgn):
            for detector in self.detectors.values():
                for warning in check_detector(detector, self.system, self.coded, min(self.snr_db)):
                    _log.warning(warning)

    @property
    def coded(self) -> bool:
        """Whether there is a code."""
        return self.code is not None or self.pusch is not None

    @property
    def rate(self) -> float:
        """Information bits per bit sent."""
        if self.pusch is not None:
            return pusch_rate(self.pusch)
        return 1.0 if self.code is None else self.code.rate

    @property
    def series(self) -> dict[str, str]:
        """Each detector's name, by the name of its curve."""
        return {series_name(self.preset, name): name for name in self.detectors}

    @property
    def search_step_db(self) -> float:
        """A search's first step. A codeword averages flat fading, but a slot does not."""
        if not self.coded:
            return 2.0
        return 1.6 if self.system.grid else 0.4

    @cached_property
    def link(self) -> Link:
        """The tables and chunk sizes."""
        parts = self.receiver, self.detectors.values()
        if self.pusch is None:
            link = make_link(self.system, self.code, *parts)
        else:
            family = self.family or nr_family()
            link = pusch_link(self.system, self.pusch, family, self.harq, *parts)
        if not (self.coded and self.system.is_awgn):
            for name, detector in self.detectors.items():
                link.check_output(name, detector)
        return link

    @cached_property
    def limit(self) -> Limits | None:
        """The least SNR for the code's rate, where there is one: on OFDM, the outage limit."""
        # That bound is for users of one rate, each with a codeword of its own.
        unlike = self.pusch and (self.pusch.layers > 1 or len(set(self.pusch.mcs)) > 1)
        return None if unlike else self._limit_at_mean_rate

    @cached_property
    def _limit_at_mean_rate(self) -> Limits | None:
        if self.known_limit is not None:
            return self.known_limit
        if not self.coded:
            return None
        try:
            return cached_limits(self.system, self.rate, self.rule.target_fer or SLOT_FER)
        except InputError as error:
            _log.warning(f"no limit is marked: {error}")
            return None

    def _default_snrs(self) -> list[float]:
        """Where the curve is likely to be: on the waterfall, or where the bound falls."""
        target, limit = self.rule.target, self._limit_at_mean_rate
        if limit is not None and self.system.grid:
            step = _SLOT_STEP_DB.get(self.system.estimator.name, _ESTIMATED_SLOT_STEP_DB)
            first = math.ceil(limit.limit_db) + step
            # A throughput curve starts under the waterfall, and further under it with HARQ.
            lowest = -min(self.harq.transmissions, 3) if self.pusch else 0
            return [first] if target else [first + step * index for index in range(lowest, 5)]
        if limit is not None:
            first = math.ceil(2 * limit.limit_db + 0.5) / 2
            return [first + 0.5] if target else [first + step / 2 for step in range(5)]
        if target:
            grid = np.arange(-60.0, 100.0)
            return [grid[np.argmin(np.abs(awgn_bound(self.system, grid) - target.rate))]]
        shift = round(10 * math.log10(self.system.alpha * symbol_energy(self.system.qam) / 2))
        return [shift + 2.0 * step for step in range(7)]

    def system_identity(self) -> dict[str, Any]:
        """The system's settings, and the seed."""
        system = self.system
        settings: dict[str, Any] = {
            "antennas": system.antennas,
            "users": system.users,
            "qam": system.qam,
            "csi": self._csi,
            "coherence": system.coherence,
            "correlation": 0.0,
            "powers": None,
        }
        settings |= {"channel_id": "awgn"} if system.is_awgn else system.channel_identity()
        if self._estimator_version:
            settings["estimator_version"] = self._estimator_version
        if self.pusch is not None:
            settings |= self.pusch.identity() | {"pusch": True, "harq": self.harq.transmissions}
            settings |= {"harq_delay": self.harq.delay if self.harq.transmissions > 1 else None}
            del settings["spacing_khz"]  # The grid's `spacing` already records this.
        return settings | {"seed": self.seed}

    @property
    def _csi(self) -> str:
        return self.system.csi if isinstance(self.system.csi, str) else self.system.csi.name

    @property
    def _estimator_version(self) -> int | None:
        """The version of the adaptive estimator and of near-copies' statistics, for stored runs."""
        adaptive = self.system.grid is not None and self._csi in ("estimated", "joint")
        copies = getattr(self.system.model, "near_copies", None) and self._csi != "perfect"
        return AdaptiveLmmse.version if adaptive or copies else None

    @property
    def _loop_settings(self) -> dict[str, Any]:
        return self.receiver.settings() if self.coded else {}

    def identity(self) -> dict[str, Any]:
        """The settings that a stored run must share with this one, its detectors' apart."""
        settings = self.system_identity()
        code = self.code or self.family
        settings["code_id"] = code and code.fingerprint
        return settings | self._loop_settings

    def config(self, earlier_detectors: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Every setting, under its flag's name. Where detectors differ, that is the first's.

        A preset's own settings are under `receiver_settings` too, where others can join them.
        """
        system, detectors = self.system, dict(earlier_detectors or {})
        detectors |= {name: _settings(detector) for name, detector in self.detectors.items()}
        code = self.code or self.family
        first = {k: v for own in reversed(detectors.values()) for k, v in own.items()}
        rule = {k: v for k, v in asdict(self.rule).items() if k != "coded"}
        front_end: dict[str, Any] = {"csi": self._csi, "covariance": system.covariance}
        front_end |= {"estimator_version": self._estimator_version}
        own = front_end | self._loop_settings | {"detector_settings": detectors}
        return {
            **dict.fromkeys(("iterations", "damping")),
            **first,
            **self.identity(),
            **front_end,
            **rule,
            "alpha": system.alpha,
            "channel": "awgn" if system.is_awgn else system.model.name or self.channel_name,
            "draws": self.link.cycle_units or None,
            "code": code.name if code else "nr" if self.pusch else None,
            "length": None if self.code is None else len(self.code.sent),
            "rate": self.rate,
            "peak_mbps": self.pusch and self.pusch.peak_mbps,
            "code_request": self.code_request,
            "snr": list(self.snr_db),
            "detector": list(detectors),
            "detector_settings": detectors,
            "receiver": self.preset and [self.preset],
            "receiver_settings": self.preset and {self.preset: own},
            "chunk_units": self.link.chunk_units,
        }


def pusch_rate(pusch: PUSCH) -> float:
    """Information bits per bit that the slot would hold if all UEs used the largest QAM."""
    symbols = pusch.streams * pusch.grid.data_elements
    return sum(pusch.block_sizes) / (symbols * bits_per_symbol(pusch.qam))


def rounded_snr(snr_db: float) -> float:
    """An SNR at the resolution of the random keys, so that 0.1 + 0.2 names the point 0.3."""
    return round(float(snr_db), SNR_DECIMALS) + 0.0


def _settings(detector: Any) -> dict[str, Any]:
    if has_weights(detector):
        weights = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(detector))
        return {"detector_weights": hashlib.sha256(weights).hexdigest()[:16]}
    return asdict(detector) if is_dataclass(detector) and not isinstance(detector, type) else {}
