"""A description of a system's channel, and of the detectors that suit it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.channels.rayleigh import Rayleigh
from chemp_jax.core.channels.sampling import (
    default_count,
    picks_users,
    quick_count,
    realisation_shape,
    realisations,
    stored_drops,
)
from chemp_jax.core.channels.stored_gains import subcarrier_correlation
from chemp_jax.core.detectors import DETECTORS, make_detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import Grid
from chemp_jax.core.limits.interference import interference_losses
from chemp_jax.core.receiver.suitability import check_detector
from chemp_jax.core.system import System

_MOST_MEASURED = 1024
_WORK = 2**31
_LINEAR_LOSS_DB = 3.0
_HARDENING = "relies on columns that are nearly orthogonal"
_REASONS = {
    "mpd": f"{_HARDENING}, as these are",
    "amp": f"{_HARDENING}, as these are",
    "fggai": f"{_HARDENING}, as these are",
    "ep": "allows for correlation, at one factorisation per channel use",
    "vamp": "allows for correlation, at one factorisation per block",
    "sumis": "allows for correlation, at one factorisation per channel use",
    "kbest": "allows for correlation, at one tree search per channel use",
}

_MATRICES_PER_DROP = 8
# float32 gains cannot tell a smaller eigenvalue from zero.
LEAST_EIGENVALUE = 1e-12


class ChannelMeasurements(NamedTuple):
    """Measurements of some drops. The last three are None where a drop lacks their axis.

    Attributes:
        powers: each user's mean |h|^2 in each drop, (drops, users).
        eigenvalues: of H^H H with columns of unit length, largest first, (matrices, min(N, K)).
        nulling_losses: each user's SNR alone over its SNR after zero forcing, (matrices, users).
        delay_spreads: RMS, in seconds, of each user that has any gain in a drop.
        delay_profile: the mean share of power at the delays k / bandwidth, with 0 in the middle.
        time_correlation: the size of each symbol's correlation with the first.
    """

    powers: np.ndarray
    eigenvalues: np.ndarray
    nulling_losses: np.ndarray
    delay_spreads: np.ndarray | None
    delay_profile: np.ndarray | None
    time_correlation: np.ndarray | None


class Verdict(NamedTuple):
    """Whether a detector "suits", is "doubtful" or is "unfit" for a coded link, and why."""

    detector: str
    verdict: str
    reason: str


@dataclass(frozen=True)
class Inspection:
    """What `inspect_channel` found.

    Attributes:
        facts: the figures, ready for JSON. None marks one that does not apply or is infinite.
        rayleigh_eigenvalues: `statistics.eigenvalues` of i.i.d. fading at the same size.
    """

    facts: dict[str, Any]
    verdicts: tuple[Verdict, ...]
    statistics: ChannelMeasurements
    rayleigh_eigenvalues: np.ndarray


def inspect_channel(system: System, wanted: int | None = None, seed: int = 0) -> Inspection:
    """Measure some realisations (by default all of a file's), and judge every detector."""
    model, grid, impaired = system.model, system.grid, system.impairments
    wanted = wanted or default_count(model)
    symbols, subcarriers, antennas, users = realisation_shape(model)
    affordable = _WORK // (users**2 * max(antennas, users) * (_MATRICES_PER_DROP if grid else 1))
    sampled = max(wanted, quick_count(model)) if picks_users(model) else wanted
    step = -(-sampled // int(np.clip(affordable, 1, _MOST_MEASURED)))
    found = measure(realisations(model, sampled, seed, step), grid)
    count = int(np.clip(affordable, 1, 256))
    rayleigh = conditioning(Rayleigh(antennas, users).examples(count))[0]
    spreads = None if found.delay_spreads is None else found.delay_spreads * 1e9
    faded_db, ageing = _spread_db(found.powers), found.time_correlation
    facts: dict[str, Any] = {
        "antennas": antennas,
        "users": users,
        "subcarriers": subcarriers,
        "symbols": symbols,
        "draws": wanted,
        "draws_measured": len(found.powers),
        "mean_power": float(found.powers.mean()),
        # A file cannot tell its users' mean powers from their fading.
        "power_spread_db": faded_db if stored_drops(model) else _spread_db([model.mean_powers()]),
        "faded_power_spread_db": faded_db,
        "silent_share": float(np.mean(found.powers == 0)),
        "delay_spread_ns": None if spreads is None else float(np.sqrt(np.mean(spreads**2))),
        "median_delay_spread_ns": None if spreads is None else float(np.median(spreads)),
        "slot_correlation": None if ageing is None else float(ageing[-1]),
        "condition_db": _median_db(found.eigenvalues[:, 0] / found.eigenvalues[:, -1]),
        "rayleigh_condition_db": _median_db(rayleigh[:, 0] / rayleigh[:, -1]),
        "nulling_loss_db": _median_db(found.nulling_losses),
        "interference": interference_losses(model, impaired) if impaired.interferers else None,
    }
    return Inspection(facts, _verdicts(system, facts["nulling_loss_db"]), found, rayleigh)


def _spread_db(powers: Any) -> float:
    """The median over rows of the strongest over the weakest, without the users of no gain."""
    rows = [row[row > 0] for row in np.asarray(powers, float) if row.any()]
    return float(np.median([10 * np.log10(row.max() / row.min()) for row in rows] or [0]))


def _median_db(ratios: np.ndarray) -> float | None:
    median = float(np.median(ratios))
    return max(0.0, 10 * float(np.log10(median))) if median < 1e-3 / LEAST_EIGENVALUE else None


def _verdicts(system: System, nulling_loss_db: float | None) -> tuple[Verdict, ...]:
    found: dict[str, Verdict] = {}
    for name in DETECTORS:
        try:
            warnings = check_detector(make_detector(name), system, soft=True)
        except InputError as error:
            found[name] = Verdict(name, "unfit", str(error))
            continue
        reason = _REASONS.get(name, "nothing speaks against it")
        if name in ("mmse", "zf"):
            cost = "everything" if nulling_loss_db is None else f"{nulling_loss_db:.1f} dB"
            reason = f"linear, and nulling the others costs the median user {cost}"
            if nulling_loss_db is None or nulling_loss_db > _LINEAR_LOSS_DB:
                warnings.append(reason)
        elif name == "fggai" and found["amp"].verdict != "suits" and not warnings:
            warnings.append(f"like amp, it {_HARDENING}")
        verdict = "doubtful" if warnings else "suits"
        found[name] = Verdict(name, verdict, "; ".join(warnings) or reason)
    return tuple(found.values())


def measure(drops: Iterable[np.ndarray], grid: Grid | None) -> ChannelMeasurements:
    """Measure drops (symbols or 1, subcarriers or 1, antennas, users), one at a time."""
    powers, conditionings, spreads, profiles, lags = [], [], [], [], []
    for drop in drops:
        power = np.mean([np.mean(np.abs(h) ** 2, axis=(0, 1), dtype=float) for h in drop], axis=0)
        powers.append(power)
        places = np.linspace(0, drop.shape[1] - 1, min(drop.shape[1], _MATRICES_PER_DROP))
        conditionings.append(conditioning(drop[0, places.astype(int)]))
        live = np.any(drop[0], axis=(0, 1))
        if grid is None or not live.any():
            continue
        first = drop[0][..., live] / np.sqrt(power[live])
        if len(first) > 2:
            spreads.append(delay_spreads(first, grid.spacing_khz * 1e3))
            profiles.append(_delay_profile(first))
        if len(drop) > 1:
            symbols = (h[..., live] / np.sqrt(power[live]) for h in drop)
            lags.append([(np.vdot(first, h), np.vdot(h, h)) for h in symbols])
    eigenvalues, losses = map(np.concatenate, zip(*conditionings, strict=True))
    coherence = None
    if lags:  # Normalised by both symbols' energies, so that a change of gain alone leaves it at 1.
        products, energies = np.abs(np.sum(lags, axis=0)).T
        coherence = np.minimum(products / np.maximum(np.sqrt(energies[0] * energies), 1e-30), 1)
    return ChannelMeasurements(
        np.array(powers),
        eigenvalues,
        losses,
        np.concatenate(spreads) if spreads else None,
        np.mean(profiles, axis=0) if profiles else None,
        coherence,
    )


def conditioning(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and nulling losses of `ChannelMeasurements`, for (count, antennas, users)."""
    matrices = matrices.astype(complex)
    lengths = np.linalg.norm(matrices, axis=1, keepdims=True)
    unit = matrices / np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh(unit.conj().swapaxes(1, 2) @ unit)
    values = np.maximum(values, LEAST_EIGENVALUE)
    losses = np.sum(np.abs(vectors) ** 2 / values[:, None, :], axis=2)
    return values[:, ::-1][:, : min(matrices.shape[1:])], losses


def delay_spreads(response: np.ndarray, spacing_hz: float) -> np.ndarray:
    """Each user's RMS delay spread, from (subcarriers, antennas, users).

    Neighbouring subcarriers have the correlation exp(-(2 pi spacing spread)^2 / 2), to second order
    in the delays. Unlike a transform to delays, this resolves spreads under 1 / bandwidth.
    """
    correlation = np.abs(subcarrier_correlation(response[None, None], 1)[0]).clip(1e-12, 1)
    return np.sqrt(2 * np.log(1 / correlation)) / (2 * math.pi * spacing_hz)


def _delay_profile(response: np.ndarray) -> np.ndarray:
    window = np.hanning(len(response) + 2)[1:-1, None, None]
    power = np.sum(np.abs(np.fft.ifft(response * window, axis=0)) ** 2, axis=(1, 2))
    return np.fft.fftshift(power / power.sum())
