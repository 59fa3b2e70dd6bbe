"""The tunnel between a profile's two EXIT curves, under the Gaussian approximation.

Every message is taken to be Gaussian, and is known by its information alone. I_A is the information
from the checks, and I_E that towards them. The variable side includes the detector: the paper's
CMVLD.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.numerics.bisection import bisect
from exit_design.choices import TARGET_BER
from exit_design.curves import densities
from exit_design.curves.codeword_curves import CodewordCurves
from exit_design.curves.information import (
    entropy,
    information,
    mmse,
    snr_for_entropy,
    snr_for_information,
)
from exit_design.curves.transfer_curve import UNCERTAINTY, TransferCurve

_UNLIMITED_ITERATIONS = 1500
_MAX_SETTLING_STEPS = 200

_GRID = np.linspace(0, 1, 201)
_MOST_ITERATIONS = 2000


class GaussianDetector:
    """A transfer curve at one SNR, with its LLRs replaced by Gaussian ones as informative."""

    def __init__(self, curve: TransferCurve, snr_db: float) -> None:
        self.curve = curve
        position = np.interp(snr_db, curve.snr_db, np.arange(len(curve.snr_db)))
        row = min(int(position), len(curve.snr_db) - 2)
        below, above = np.asarray(curve.noise[row : row + 2])
        self.output_db = -10 * np.log10(below * (above / below) ** (position - row))
        lost = densities.demapper_mean(curve.qam, self.output_db, densities.ENTROPY)
        self._noise = 1 / snr_for_entropy(lost)

    @property
    def clean_bhattacharyya(self) -> float:
        """The weakest users' Bhattacharyya parameter once all interference is gone."""
        clean_db = self.output_db[:, 0].min()
        return float(densities.demapper_mean(self.curve.qam, clean_db, densities.BHATTACHARYYA))

    def output(self, uncertainty: np.ndarray | float) -> np.ndarray:
        """The SNR of each group's LLRs: (groups, *uncertainty.shape)."""
        return 1 / np.array([np.interp(uncertainty, UNCERTAINTY, row) for row in self._noise])

    def left(self, output: np.ndarray, priors: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Each group's uncertainty, when fractions `nodes` of the bits have these prior SNRs."""
        return mmse(output[..., None] * self.curve.posterior + priors) @ nodes

    def settled(
        self, from_checks: np.ndarray, variable: Mapping[int, float], lead: float = 0.0
    ) -> np.ndarray:
        """The weakest users' LLR SNR at the detector's fixed point, for each check-message SNR.

        The prior is a mixture over the variable degrees. Stronger users are taken to have made the
        same progress in decoding, except for the share `lead` of their interference that is gone.
        """
        degrees, nodes = _arrays(variable)
        priors = np.outer(from_checks, degrees)[None]
        weights = np.array(self.curve.weights, dtype=float)
        weights[1:] *= 1 - lead
        uncertainty = np.ones(len(from_checks))
        for _ in range(_MAX_SETTLING_STEPS):
            before = uncertainty
            uncertainty = weights @ self.left(self.output(before), priors, nodes)
            if np.abs(uncertainty - before).max() < 1e-5:
                break
        return self.output(uncertainty)[0]


def variable_entropy(
    detector_snr: np.ndarray, from_checks: np.ndarray, degrees: np.ndarray
) -> np.ndarray:
    """1 - I_E of variable nodes of each degree (the last axis), from the SNRs of their inputs."""
    return entropy(detector_snr[..., None] + from_checks[..., None] * (degrees - 1))


def check_entropy(incoming: np.ndarray, edges: Mapping[int, float]) -> np.ndarray:
    """1 - I of the checks' messages from 1 - I of their inputs, by duality with repetition."""
    degrees, shares = _arrays(edges)
    return information(snr_for_information(incoming)[..., None] * (degrees - 1)) @ shares


def combined_curve(profile: Profile, detector: GaussianDetector, prior: np.ndarray) -> np.ndarray:
    """I_E of the detector and the variable nodes together, at each I_A."""
    from_checks = snr_for_information(prior)
    degrees, shares = _arrays(profile.variable_edges)
    settled = detector.settled(from_checks, profile.variable)
    return 1 - variable_entropy(settled, from_checks, degrees) @ shares


def needed_information(profile: Profile, prior: np.ndarray) -> np.ndarray:
    """What the detector must give for the decoder to go on past these extrinsic informations."""
    degrees, nodes = _arrays(profile.variable)
    sent = np.linspace(0.995, 0.001, 100)
    from_checks = snr_for_entropy(check_entropy(sent, profile.check_edges))
    trial = np.geomspace(1e-3, 30, 200)
    edges = _arrays(profile.variable_edges)[1]
    left = variable_entropy(trial[None, :], from_checks[:, None], degrees) @ edges
    needed = [np.interp(-goal, -row, trial) for goal, row in zip(sent, left, strict=True)]
    reached = information(np.outer(from_checks, degrees)) @ nodes
    return np.interp(prior, reached, information(np.array(needed)))


class Iteration(NamedTuple):
    """One iteration: the weakest users' I_E and I_A, and the worst BER after it."""

    to_checks: float
    from_checks: float
    error_rate: float


def trajectory(profile: Profile, detector: GaussianDetector) -> Iterator[Iteration]:
    """The iterations of the joint receiver, until they stop gaining."""
    degrees, nodes = _arrays(profile.variable)
    edges, check_edges = _arrays(profile.variable_edges)[1], profile.check_edges
    weights = np.asarray(detector.curve.weights)
    from_checks, uncertainty, entropy_before = np.zeros(len(weights)), 1.0, math.inf
    while True:
        output = detector.output(uncertainty)
        sent = variable_entropy(output, from_checks, degrees) @ edges
        returned = check_entropy(sent, check_edges)
        from_checks = snr_for_entropy(returned)
        priors = np.outer(from_checks, degrees)
        uncertainty = weights @ detector.left(output, priors, nodes)
        errors = ndtr(-np.sqrt(output[:, None] + priors)) @ nodes
        yield Iteration(1 - sent[0], 1 - returned[0], errors.max())
        if sent.sum() >= entropy_before * (1 - 1e-5):
            return
        entropy_before = sent.sum()


def exit_threshold(
    profile: Profile, curve: TransferCurve, iterations: int | None, target_ber: float
) -> float | None:
    """The Gaussian approximation's threshold in dB; None if it is outside the curve's SNRs."""

    def converges(snr_db: float) -> bool:
        steps = trajectory(profile, GaussianDetector(curve, snr_db))
        budget = iterations or _UNLIMITED_ITERATIONS
        return any(step.error_rate <= target_ber for step in islice(steps, budget))

    low, high = float(curve.snr_db[0]), float(curve.snr_db[-1])
    if converges(low) or not converges(high):
        return None
    return bisect(converges, low, high, 4e-3).middle


def _arrays(side: Mapping[int, float]) -> tuple[np.ndarray, np.ndarray]:
    return np.array(list(side)), np.array(list(side.values()))


class Chart(NamedTuple):
    """Informations in bits. I_A comes from the checks, and I_E goes to them.

    Attributes:
        grid: from 0 to 1.
        combined: I_E of the detector and variable nodes (CMVLD) at I_A = grid.
        check: I_A of the check nodes at I_E = grid.
        trajectory: (I_A, I_E) corners of the decoder's staircase, one detector step per iteration.
        converged: whether the staircase reaches the target BER.
    """

    grid: np.ndarray
    combined: np.ndarray
    check: np.ndarray
    trajectory: np.ndarray
    converged: bool

    @property
    def iterations(self) -> int:
        """The staircase's steps."""
        return len(self.trajectory) // 2


def exit_chart(
    profile: Profile,
    curve: TransferCurve,
    snr_db: float,
    iterations: int | None = None,
    target_ber: float = TARGET_BER,
) -> Chart:
    """The chart at one SNR, under the Gaussian approximation; of the weakest users if unequal."""
    detector = GaussianDetector(curve, snr_db)
    corners, converged = [(0.0, 0.0)], False
    for step in islice(trajectory(profile, detector), iterations or _MOST_ITERATIONS):
        corners += [(corners[-1][0], step.to_checks), (step.from_checks, step.to_checks)]
        if converged := bool(step.error_rate <= target_ber):
            break
    check = 1 - check_entropy(1 - _GRID, profile.check_edges)
    combined = combined_curve(profile, detector, _GRID)
    return Chart(_GRID, combined, check, np.array(corners), converged)


def detector_curve(curve: TransferCurve, snr_db: float, prior: np.ndarray = _GRID) -> np.ndarray:
    """The detector's extrinsic information under Gaussian priors of these informations."""
    return information(GaussianDetector(curve, snr_db).settled(snr_for_information(prior), {1: 1}))


def level_curves(curve: TransferCurve) -> CodewordCurves:
    """A flat link's curve by bit level. All of its codewords are like the weakest users'."""
    snr_db, prior = np.asarray(curve.snr_db)[::16], _GRID[::10]
    mean = np.array([detector_curve(curve, point, prior) for point in snr_db])
    levels = densities.level_information(curve.qam, densities.demapper_snr_db(curve.qam, 1 - mean))
    return CodewordCurves(snr_db, prior, np.moveaxis(levels, 0, 1)[:, None], curve.qam)
