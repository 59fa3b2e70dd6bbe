"""Transfer curves of any detector by Monte Carlo: one for a flat link, or one for each codeword."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.detectors.base import Detector, IterativeDetector
from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.numerics.noise import draw_bits
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.core.receiver.front_end import send_frame
from chemp_jax.core.system import System
from chemp_jax.runtime import chunk_compiler_options, concurrent_chunks
from exit_design.choices import SAMPLES_RANGE
from exit_design.curves import densities, information
from exit_design.curves.codeword_curves import CodewordCurves
from exit_design.curves.information import gaussian_prior, prior_snr
from exit_design.curves.readings import DetectorProbe, checked_snrs, require_finite, settle
from exit_design.curves.transfer_curve import UNCERTAINTY, TransferCurve, snr_grid
from exit_design.curves.user_groups import group_users
from exit_design.progress import Report, silent

EXIT_PRIORS = tuple(step / 10 for step in range(11))

_PRIORS = (0.0, 0.25, 0.5, 0.7, 0.87, 1.0)

_SLOT_PRIORS = (0.0, 0.2, 0.45, 0.7, 0.9, 1.0)
_TABULATED_PRIORS = np.linspace(0, 1, 21)
# Each prior starts from the state that the last one left, as in the receiver, so few steps do.
_ROUNDS, _STEPS = 2, 2
_USUAL_SLOTS, _MOST_SLOTS, _LEAST_SLOTS = 48, 4096, 2
_CODEWORDS_THAT_FAIL = 20
_LLR_LIMIT = 20.0
_LLR_SCALES = np.array([1, 1 / 2, 1 / 4, 1 / 8], np.float32)
_RESAMPLINGS = 200


class ExitPoints(NamedTuple):
    """A detector's EXIT curve at one SNR, in bits, for the weakest users if they differ.

    Attributes:
        prior: the information in the Gaussian priors.
        extrinsic: that of an independent channel which would add as much to the prior.
        plain: that of the detector's output taken alone. It is what the paper plots, and it
            overstates a detector that feeds its prior back, as MPD does.
    """

    prior: np.ndarray
    extrinsic: np.ndarray
    plain: np.ndarray


class CurveMeter:
    """Measures a detector's curve, keeping each SNR's readings so that the range can grow."""

    def __init__(
        self, system: System, detector: Detector, seed: int = 0, samples: int | None = None
    ) -> None:
        self._qam = system.qam
        self._groups = group_users(system)
        self._probe = DetectorProbe(system, detector, self._groups, seed, samples)
        self.samples = self._probe.samples
        self._stepwise = isinstance(detector, IterativeDetector) and not system.estimator.period
        self._rows: dict[float, np.ndarray] = {}
        self._errors: dict[float, float] = {}

    def error_db(self, snr_db: float) -> float:
        """The typical standard error of the weakest users' equivalent SNR, near this SNR."""
        return self._errors[min(self._errors, key=lambda measured: abs(measured - snr_db))]

    def curve(self, snr_db: Sequence[float], report: Report = silent) -> TransferCurve:
        """The curve through these SNRs."""
        points = checked_snrs(snr_db)
        for index, point in enumerate(points):
            if point not in self._rows:
                report(f"measuring the detector at {point:g} dB", index / len(points))
                self._rows[point] = self._row(point)
        grid = snr_grid(points[0], points[-1])
        smooth = PchipInterpolator(points, np.log([self._rows[point] for point in points]))
        weights = self._groups.weights
        return TransferCurve(grid, np.exp(smooth(grid)), weights, self._qam, self._stepwise)

    def exit_points(self, snr_db: float, priors: Sequence[float]) -> ExitPoints:
        """The EXIT curve at these prior informations."""
        if not all(0 <= prior <= 1 for prior in priors):
            raise InputError("prior information must be from 0 to 1")
        readings = [self._probe.read(snr_db, information.prior_snr(prior)) for prior in priors]
        equivalent_db = np.array([reading.equivalent_db[0] for reading in readings])
        extrinsic = 1 - densities.demapper_mean(self._qam, equivalent_db, densities.ENTROPY)
        plain = np.array([max(0.0, float(reading.plain[0])) for reading in readings])
        return ExitPoints(np.array(priors, dtype=float), extrinsic, plain)

    def _row(self, snr_db: float) -> np.ndarray:
        """Noise against uncertainty, (groups, len(UNCERTAINTY)).

        A stepwise detector ends at a fixed point, where one more step would turn its posterior
        into its output. Those points, with the very first step, trace the map of one step.
        """
        prior_snrs = [information.prior_snr(prior) for prior in _PRIORS]
        readings = [self._probe.read(snr_db, prior_snr) for prior_snr in prior_snrs]
        self._errors[snr_db] = float(np.median([r.error_db[0] for r in readings[:-1]]))
        outputs = [reading.equivalent_db for reading in readings]
        uncertainty = list(map(self._uncertainty, outputs, prior_snrs))
        if self._stepwise:
            outputs.append(self._probe.read(snr_db, 0.0, first_step=True).equivalent_db)
            uncertainty.append(1.0)
        order = np.argsort(uncertainty)
        noise = 10 ** (-np.array(outputs, dtype=float)[order] / 10)
        # The true curve is monotonic in the prior, so a dip is sampling error.
        rising = [isotonic_regression(group).x for group in noise.T]
        return np.array([np.interp(UNCERTAINTY, np.sort(uncertainty), group) for group in rising])

    def _uncertainty(self, output_db: np.ndarray, prior_snr: float) -> float:
        if not self._stepwise:
            output_db = np.full_like(output_db, densities.LOWEST_DB)
        left = [densities.posterior_mmse(self._qam, value, prior_snr) for value in output_db]
        return float(self._groups.weights @ left)


def measure_curve(
    system: System,
    detector: Detector,
    snr_db: Sequence[float],
    *,
    seed: int = 0,
    samples: int | None = None,
    target_fer: float = SLOT_FER,
) -> TransferCurve:
    """The curve of a detector, which may be any JAX function (observation, prior) -> LLRs.

    Give SNRs about 1 dB apart that span the thresholds of interest. `samples` is the number of
    bits per point; by default it suits the detector's cost. On OFDM the curve is that of the
    codewords that just decode when `target_fer` of all codewords fail.
    """
    if system.grid is not None:
        codewords = SlotMeter(system, detector, target_fer, seed, samples).codeword_curves(snr_db)
        return codewords.marginal(target_fer).transfer_curve()
    return CurveMeter(system, detector, seed, samples).curve(snr_db)


def measure_exit(
    system: System,
    detector: Detector,
    snr_db: float,
    priors: Sequence[float] = EXIT_PRIORS,
    *,
    seed: int = 0,
    samples: int | None = None,
) -> ExitPoints:
    """A detector's EXIT curve at one SNR, both the true one and the plain one."""
    if system.grid is not None:
        raise InputError("each codeword of an OFDM slot has its own EXIT curve; use measure_curve")
    return CurveMeter(system, detector, seed, samples).exit_points(snr_db, priors)


class SlotMeter:
    """Keeps each SNR's readings, so that the range can grow. All SNRs share their realisations."""

    def __init__(
        self, system: System, detector: Detector, share: float, seed: int, samples: int | None
    ) -> None:
        if not 0 < share < 1:
            raise InputError(f"target_fer must be above 0 and below 1, not {share}")
        slot_bits = int(np.prod(system.draw_shape))
        if samples is None:
            cycle = system.model.cycle
            slots = cycle if _USUAL_SLOTS / 2 <= cycle <= 2 * _USUAL_SLOTS else _USUAL_SLOTS
            slots = max(slots, round(_CODEWORDS_THAT_FAIL / share / system.users))
        else:
            require_count("samples", samples, *SAMPLES_RANGE)
            slots = max(samples // slot_bits, _LEAST_SLOTS)
        if slots > _MOST_SLOTS:
            raise InputError(
                f"the curves would take {slots} slots and the limit is {_MOST_SLOTS}; "
                "raise --target_fer, or give fewer --samples"
            )
        self.slots, self.samples = slots, slots * slot_bits
        self._qam, self._share, self._seed = system.qam, share, seed
        with in_float32():
            self._system = jax.device_put(system)
        read = jax.jit(partial(_read_slot, detector), compiler_options=chunk_compiler_options())
        self._read = in_float32()(read)
        self._rows: dict[float, np.ndarray] = {}

    def codeword_curves(self, snr_db: Sequence[float], report: Report = silent) -> CodewordCurves:
        """The curves through these SNRs. Codeword s K + j is user j's in slot s."""
        points = checked_snrs(snr_db)
        table = np.array([self._row(point, report) for point in points])
        smooth = PchipInterpolator(_SLOT_PRIORS, table, axis=-1)(_TABULATED_PRIORS)
        return CodewordCurves(np.array(points), _TABULATED_PRIORS, smooth, self._qam)

    def error_db(self, snr_db: float) -> float:
        """The standard error of the marginal codewords' SNR, by resampling the slots."""
        near = sorted(self._rows, key=lambda point: abs(point - snr_db))[:2]
        areas = [np.trapezoid(self._rows[point].mean(axis=1), _SLOT_PRIORS) for point in near]
        rise = np.quantile(areas[1], self._share) - np.quantile(areas[0], self._share)
        chosen = np.random.default_rng(0).integers(self.slots, size=(_RESAMPLINGS, self.slots))
        by_slot = areas[0].reshape(self.slots, -1)
        spread = np.std([np.quantile(by_slot[slots], self._share) for slots in chosen])
        return float(spread * abs(near[1] - near[0]) / max(abs(rise), 1e-6))

    def _row(self, snr_db: float, report: Report) -> np.ndarray:
        """(codewords, levels, priors)."""
        if snr_db in self._rows:
            return self._rows[snr_db]

        def read(frame: int) -> np.ndarray:
            numbers = np.uint32(self._seed), np.int32(frame), np.float32(snr_db)
            return np.asarray(self._read(self._system, *numbers))

        what = f"measuring {self.slots} slots at {snr_db:g} dB"
        report(what, 0.0)
        slots = [read(0)]  # The first slot runs alone, so that only one thread compiles.
        with ThreadPoolExecutor(concurrent_chunks()) as pool:
            for slot in pool.map(read, range(1, self.slots)):
                slots.append(slot)
                report(what, len(slots) / self.slots)
        row = require_finite(np.concatenate(slots, dtype=float), snr_db)
        return self._rows.setdefault(snr_db, np.clip(row, 1e-4, 1 - 1e-6))


def _read_slot(
    detector: Detector, system: System, seed: Array, frame: Array, snr_db: Array
) -> Array:
    """The extrinsic information of one slot: (users, levels, priors)."""
    key = jax.random.fold_in(jax.random.key(seed), frame)
    bits_key, channel_key, prior_key = jax.random.split(key, 3)
    bits = draw_bits(bits_key, system.draw_shape)
    noise = jax.random.normal(prior_key, bits.shape)
    front, _ = send_frame(channel_key, system, snr_db, bits, detector, frame)

    def read(state: Any, snr: Array) -> tuple[Any, Array]:
        state, llr = settle(front, state, gaussian_prior(bits, snr, noise), _ROUNDS, _STEPS)
        return state, _information((1 - 2 * bits) * jnp.clip(llr, -_LLR_LIMIT, _LLR_LIMIT), noise)

    # One more turn without priors, for the start from nothing.
    snrs = jnp.array([prior_snr(prior) for prior in (0.0, *_SLOT_PRIORS)])
    return jax.lax.scan(read, front.init(), snrs)[1][1:].T


def _information(agreement: Array, prior_noise: Array) -> Array:
    """1 less the cross-entropy of LLRs signed by their bits: (levels, users).

    The part that depends on a bit's own prior is not extrinsic, so it is regressed out first. LLRs
    that are far too confident are scaled down, as for the generalised mutual information: a few
    wrong ones at the limit would otherwise cost more than a decoder loses by them.
    """

    def mean(values: Array) -> Array:
        return values.mean(axis=(0, 2), keepdims=True)

    intrinsic = mean((agreement - mean(agreement)) * prior_noise) * prior_noise
    wrong = intrinsic - agreement
    lost = jax.lax.map(lambda scale: mean(jax.nn.softplus(scale * wrong)), _LLR_SCALES)
    return 1 - lost.reshape(len(lost), -1, 2, lost.shape[-1]).mean(axis=2).min(axis=0) / np.log(2)
