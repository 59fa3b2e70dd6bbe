"""One receiver under analysis: its curve, measured over whatever SNRs a question needs."""

import copy
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, is_dataclass, replace
from functools import partial
from typing import Any

from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.detectors.mpd import MPD
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.limits.capacity import LARGE_SYSTEM_ANTENNAS, Limits, limits
from chemp_jax.core.receiver.suitability import check_detector
from chemp_jax.core.system import System
from exit_design.choices import TARGET_BER
from exit_design.curves.codeword_curves import CodewordCurves
from exit_design.curves.large_system import state_evolution
from exit_design.curves.meter import CurveMeter, SlotMeter
from exit_design.curves.transfer_curve import SELF_FEEDBACK, TransferCurve, with_self_feedback
from exit_design.evolution.least_snr import BelowCurveError, OutsideCurveError, find_threshold
from exit_design.evolution.tunnel import level_curves, needed_information
from exit_design.progress import Report, silent
from exit_design.search.best_profile import Design, design_profile
from exit_design.search.constraints import Constraints

# dB above the limit. Most thresholds lie in the first window; the others are tried in turn.
_WINDOWS = ((0, 1, 2), (3, 4), (6, 8), (11, 15, 20, 26, 33, 40))
# A slot's curves cost more, and its limit is a looser bound.
_SLOT_WINDOWS = ((1, 3, 5), (7,), (10, 13), (17, 22, 28, 34, 40))
_BELOW_LIMIT_DB = 0.3

_log = logging.getLogger(__name__)


@dataclass(eq=False, repr=False)
class Study:
    """A system and a detector. With `large_system`, state evolution replaces the measurement.

    On OFDM, every answer is for the codewords that just decode when `target_fer` of all fail.
    """

    system: System
    detector: Detector
    _: KW_ONLY
    seed: int = 0
    samples: int | None = None
    large_system: bool = False
    target_fer: float | None = None
    report: Report = silent

    def __post_init__(self) -> None:
        system, detector = self.system, self.detector
        self.target_fer = self.target_fer or system.outage_fer()
        self.meter: CurveMeter | SlotMeter | None = None
        self._self_feedback = 0.0
        # The SNRs that questions have needed so far. The views of `planning` share this set.
        self._points: set[int] = set()
        self._limits: dict[float, Limits] = {}
        if self.large_system or (system.is_awgn and system.qam == 4):
            self.curve((0, 1))
        else:
            for warning in check_detector(detector, system, soft=True):
                _log.warning(warning)
            slots = partial(SlotMeter, share=self._share)
            meter = slots if system.grid else CurveMeter
            self.meter = meter(system, detector, seed=self.seed, samples=self.samples)
        if system.antennas < LARGE_SYSTEM_ANTENNAS and not (system.is_awgn or system.grid):
            _log.warning(
                f"below {LARGE_SYSTEM_ANTENNAS} antennas the LLRs are far from Gaussian and a "
                "codeword must span many channel realisations; confirm thresholds by simulation"
            )

    def on(self, system: System) -> "Study":
        """The same study of another system."""
        return replace(self, system=system)

    @property
    def has_self_feedback(self) -> bool:
        """Whether the receiver falls short of its measured curve, by self-feedback."""
        flat = isinstance(self.meter, CurveMeter)
        return flat and isinstance(self.detector, MPD) and self.system.users > 1

    def planning(self, self_feedback: float = SELF_FEEDBACK) -> "Study":
        """A view of this study with so much self-feedback in its curve, if the detector has any."""
        view = copy.copy(self)
        view._self_feedback = self_feedback * self.has_self_feedback
        return view

    @property
    def _share(self) -> float:
        return self.target_fer or SLOT_FER

    def limit(self, rate: float) -> Limits:
        """The least SNR of any code of this rate."""
        rate = round(rate, 6)
        if rate not in self._limits:
            self._limits[rate] = limits(self.system, rate, self._share)
        return self._limits[rate]

    def curve(
        self, snr_db: Sequence[float] | None = None, profile: Profile | None = None
    ) -> TransferCurve:
        """The curve through these SNRs; by default through all that earlier questions needed.

        On OFDM, which codewords are marginal depends a little on the `profile`.
        """
        points = sorted(self._points if snr_db is None else snr_db)
        if self.meter is None:
            return state_evolution(self.system, points[0], points[-1])
        if isinstance(self.meter, CurveMeter):
            return with_self_feedback(self.meter.curve(points, self.report), self._self_feedback)
        curves = self.codeword_curves(points)
        needed = None if profile is None else needed_information(profile, curves.prior)
        return curves.marginal(self._share, needed).transfer_curve()

    def codeword_curves(self, snr_db: Sequence[float] | None = None) -> CodewordCurves:
        """As `curve`, but for each codeword and bit level."""
        if isinstance(self.meter, SlotMeter):
            points = sorted(self._points if snr_db is None else snr_db)
            return self.meter.codeword_curves(points, self.report)
        return level_curves(self.curve(snr_db))

    def threshold(
        self,
        profile: Profile,
        iterations: int | None = None,
        target_ber: float = TARGET_BER,
        *,
        counted: Mapping[int, float] | None = None,
    ) -> float:
        """`find_threshold`, wherever it lies."""

        def solve() -> float:
            curve = self.curve(profile=profile)
            return find_threshold(profile, curve, iterations, target_ber, counted=counted)

        return self.cover(profile.rate, solve)

    def design(
        self,
        constraints: Constraints,
        method: str = "lp",
        iterations: int | None = None,
        target_ber: float = TARGET_BER,
        self_feedback: float = SELF_FEEDBACK,
    ) -> Design:
        """`design_profile` with this much self-feedback, wherever its threshold lies."""
        design = partial(
            design_profile, iterations=iterations, target_ber=target_ber, report=self.report
        )
        view, matched = self.planning(self_feedback), []

        def solve() -> float:
            matched.append(design(view.curve(), constraints))
            return matched[-1].threshold_db

        # The linear program is quick, so it finds the SNRs that the curve must cover.
        self.cover(constraints.rate, solve)
        return matched[-1] if method == "lp" else design(view.curve(), constraints, method=method)

    def provenance(self, snr_db: float) -> dict[str, Any]:
        """Where the curve came from, and its standard error near this SNR."""
        if self.meter is None:
            return {"source": "exact" if self.system.is_awgn else "state evolution"}
        detector: Any = self.detector
        return {
            "source": "measured",
            "bits_per_point": self.meter.samples,
            "slots": self.meter.slots if isinstance(self.meter, SlotMeter) else None,
            "standard_error_db": round(self.meter.error_db(snr_db), 4),
            "detector_settings": asdict(detector) if is_dataclass(type(detector)) else {},
        }

    def cover(self, rate: float, solve: Callable[[], float]) -> float:
        """Widen the curve until it holds the SNR that `solve` finds on it, then fill in around."""
        base = math.floor(self.limit(rate).limit_db - _BELOW_LIMIT_DB)
        windows = _SLOT_WINDOWS if self.system.grid else _WINDOWS
        for window in windows:
            self._points |= {base + offset for offset in window}
            try:
                found = self._not_below(solve)
                break
            except OutsideCurveError:
                if window is windows[-1]:
                    raise
        if self.system.grid:
            near = any(abs(point - found) <= 1 for point in self._points)
            missing = set() if near else {round(found)}
        else:
            nearby = {round(found) + offset for offset in (-1, 0, 1)}
            missing = {point for point in nearby if point > base} - self._points
        self._points |= missing
        return solve() if missing else found

    def _not_below(self, solve: Callable[[], float]) -> float:
        """Solve, and retry with lower SNRs if the answer lies below the curve.

        That happens when a few slots are all good, or a loose BER target is met under the limit.
        """
        try:
            return solve()
        except BelowCurveError:
            self._points |= {min(self._points) - offset for offset in (2, 5)}
            return solve()
