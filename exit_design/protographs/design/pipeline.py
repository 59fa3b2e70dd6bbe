"""Designing a quasi-cyclic code for a link, from its curve to the code that simulates best."""

import logging
import math
from dataclasses import is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.files.output import output_folder
from chemp_jax.simulation.budget import Budget
from chemp_jax.simulation.comparison import Score
from chemp_jax.simulation.run_folder import RunFolder, RunFormat
from exit_design.choices import SAMPLES_RANGE
from exit_design.custom_stages import custom_digests
from exit_design.evolution.least_snr import OutsideCurveError
from exit_design.progress import Report, silent
from exit_design.protographs.analysis.code_analysis import transfer_of
from exit_design.protographs.analysis.transfer import DetectorTransfer
from exit_design.protographs.construction.floor import FLOOR_FER, length_loss_db
from exit_design.protographs.design.annealing import Annealing
from exit_design.protographs.design.comparison import Entry, Screening, without_unused
from exit_design.protographs.design.finalists import Finalist, Search
from exit_design.protographs.design.goal import DesignGoal, fer_for, layout_for
from exit_design.protographs.design.held_out import split_drops
from exit_design.protographs.design.search import Evolution
from exit_design.search.constraints import Constraints
from exit_design.study import Study

DESIGN_RUN = RunFormat(
    "search.json",
    "chemp-protograph-search",
    1,
    "a design",
    remedy="choose another --out, or add --overwrite to start afresh",
    ignored=("chemp-jax",),
)

# On a flat link the search also looks this far down the waterfall, whatever the target.
_DEEP_FER = 1e-3
# Where to look first for the waterfall on OFDM, past the threshold.
_SLOT_LAG_DB = 0.8

_log = logging.getLogger(__name__)

_STORED_EVERY = 4
_HEADROOM_DB = 0.4
# With less time than this the linear program is not worth its share, and any degrees will do.
_LEAST_PROGRAM_SECONDS = 60
_ANY_PROFILE = Profile({2: 0.45, 3: 0.35, 4: 0.05, 10: 0.15}, {7: 0.8, 8: 0.2})
# Bits per curve point for each second of the budget, so that measuring takes a quarter of the time.
# From _AMPLE_SECONDS on, the usual number is measured.
_SAMPLES_PER_SECOND = {"flat": 4096, "ofdm": 32768}
_AMPLE_SECONDS = 120


class QcDesign(NamedTuple):
    """The code chosen, and how it won.

    Attributes:
        code: to be saved. That of a family carries all its rates.
        finalists: the winner first, each with its score at `snr_db`; no frames if not simulated.
        snr_db: for each rate, near where the winner meets the target on the design's own drops.
        profile: the degree profile that the search started from.
        transfer: the link's curves.
        curve: where they came from.
    """

    code: Code
    finalists: list[tuple[Finalist, Score]]
    snr_db: list[float]
    profile: Profile
    transfer: DetectorTransfer
    curve: dict[str, Any]


def design_code(
    system: System,
    detector: Detector,
    receiver: Receiver | None = None,
    rate: float = 0.5,
    length: int | None = None,
    *,
    target_fer: float | None = None,
    seconds: float | None = None,
    folder: str | Path | None = None,
    unseen: float = 0.0,
    lifting: int | None = None,
    seed: int = 0,
    report: Report = silent,
) -> Code:
    """A quasi-cyclic code for this link, at the nearest rate and length that can be built.

    It is designed for the receiver's decoder, and its rows are in decoding order.

    Args:
        length: bits sent. By default a user's slot on OFDM, and otherwise 4000.
        target_fer: the share of codewords that may fail: by default 0.1 on OFDM, otherwise 0.01.
        seconds: roughly how long to take. Without it a design takes minutes and is repeatable.
        folder: where finished steps are kept, so that the same call carries on from them.
        unseen: the share of stored drops to keep out; `split_drops` gives them.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"seconds must be above 0, not {seconds}")
    receiver = for_own_order(receiver or Receiver())
    layout = layout_for(system, length, rate, lifting, receiver.decoder)
    budget = Budget(seconds or math.inf)
    goal = DesignGoal(layout, receiver, fer_for(system, target_fer), seed=seed, budget=budget)
    seen = split_drops(system, unseen)[0]
    samples, fer = _affordable_samples(seen, seconds), goal.target_fer
    study = Study(seen, detector, seed=seed, samples=samples, target_fer=fer, report=report)
    kept = None if folder is None else output_folder(Path(folder), "optimize")
    with RunFolder(DESIGN_RUN, kept, settings_of(study, goal) if kept else {}, True) as run:
        return designed(study, goal, run, Screening(study, goal, run)).code


def for_own_order(receiver: Receiver) -> Receiver:
    """A design chooses the order of its rows, and is saved and decoded in that order."""
    return replace(receiver, decoder=replace(receiver.decoder, row_order="natural"))


def settings_of(study: Study, goal: DesignGoal) -> dict[str, Any]:
    """What a stored design must share with this one to be carried on."""
    system, detector = study.system, study.detector
    detector_name = repr(detector) if is_dataclass(detector) else getattr(detector, "__name__", "")
    return {
        **{name: getattr(system, name) for name in ("antennas", "users", "qam", "coherence")},
        **system.channel_identity(),
        "csi": str(system.csi),
        "detector": detector_name,
        **custom_digests(system, detector),
        "samples": study.meter and study.meter.samples,
        "length": goal.layout.length,
        "rate": goal.layout.rate,
        "lifting": goal.layout.lifting,
        **without_unused(goal.receiver.settings()),
        **{name: getattr(goal, name) for name in ("target_fer", "max_degree", "method", "seed")},
        "rates": list(goal.family_rates) or None,
    }


def designed(study: Study, goal: DesignGoal, run: RunFolder, screening: Screening) -> QcDesign:
    """Measure the link, search the families, lift the best, and simulate them."""
    system, length = study.system, goal.layout.length
    # Slots differ far more than noise does. On AWGN bad luck only moves the SNR. Annealing makes
    # its own allowance for it.
    flat = system.grid is None
    coupled = flat and not system.is_awgn and not goal.anneals
    loss_db = length_loss_db(length, min(goal.target_fer, _DEEP_FER)) * coupled
    profile, transfer, curve = _starting_point(study, goal, run, loss_db)
    searched = transfer.with_unlucky_codeword(loss_db) if coupled else transfer
    search = Search(goal, profile, searched, flat, run, study.report)
    finalists = search.finalists()
    if finalists[0].floor.fer > FLOOR_FER:
        _log.warning(
            f"every candidate has low-weight codewords; this one's may cost an FER of "
            f"{finalists[0].floor.fer:.0e}, so try a longer code"
        )
    lag_db = length_loss_db(length, goal.target_fer) * (system.is_awgn and not goal.anneals)
    starts = finalists[0].snr_db + lag_db + _SLOT_LAG_DB * (not flat)
    entries = [[Entry(code, goal.receiver.decoder) for code in one.codes] for one in finalists]
    snr_db = list(map(screening.comparison_snr, entries[0], starts.tolist()))
    ranking = screening.ranked(entries, snr_db, "candidates")
    winner = finalists[ranking[0][0]]
    code = search.family_code(winner) if winner.nested else winner.codes[0]
    ranked = [(finalists[index], score) for index, score in ranking]
    return QcDesign(code, ranked, snr_db, profile, transfer, curve)


def _affordable_samples(system: System, seconds: float | None) -> int | None:
    """The bits per point of the curves; None is the usual number."""
    if seconds is None or seconds >= _AMPLE_SECONDS:
        return None
    samples = round(seconds * _SAMPLES_PER_SECOND["ofdm" if system.grid else "flat"])
    return max(samples, SAMPLES_RANGE[0])


def _starting_point(
    study: Study, goal: DesignGoal, run: RunFolder, loss_db: float
) -> tuple[Profile, DetectorTransfer, dict[str, Any]]:
    """The profile, curves that reach `loss_db` past its threshold, and where they came from."""

    def measured() -> dict[str, Any]:
        profile, snr_db = _matched(study, goal)
        transfer = transfer_of(study.planning())
        if not goal.anneals and transfer.snr_db[-1] < (top := snr_db + loss_db + _HEADROOM_DB):
            points = range(math.floor(snr_db) - 1, math.ceil(top) + 1)
            transfer = transfer_of(study.planning(), points)
        coarse = transfer.snr_db[::_STORED_EVERY], transfer.quality[::_STORED_EVERY]
        return {
            "profile": [dict(profile.variable), dict(profile.check)],
            "tables": [table.tolist() for table in (*coarse, transfer.weights)],
            "posterior": transfer.posterior,
            "curve": study.provenance(snr_db),
        }

    kept = run.step("curves", measured)
    sides = ({int(degree): share for degree, share in side.items()} for side in kept["profile"])
    grid, quality, weights = map(np.array, kept["tables"])
    transfer = DetectorTransfer(grid, quality, weights, study.system.qam, kept["posterior"])
    return Profile(*sides), transfer, kept["curve"]


def _matched(study: Study, goal: DesignGoal) -> tuple[Profile, float]:
    """The starting profile and its SNR at the highest rate. The curves are widened to reach it."""
    iterations = goal.receiver.decoder.iterations
    if not goal.anneals and goal.budget.seconds >= _LEAST_PROGRAM_SECONDS:
        return study.design(Constraints(goal.layout.rate, goal.max_degree), goal.method, iterations)

    def random_member_db(index: int) -> float:
        transfer, snr_db = transfer_of(study.planning()), math.inf
        if goal.anneals:
            for family in goal.families:
                search = Annealing.of(family, goal, transfer, not study.system.grid)
                if chains := search.first(_ANY_PROFILE, goal.rng()):
                    snr_db = search.needed_db(search.annealed(chains, 1, (0, 0), goal.rng()), index)
                    break
        elif found := Evolution(goal.families[0], transfer, iterations).first(
            _ANY_PROFILE, goal.rng()
        ):
            snr_db = found.snr_db
        if math.isinf(snr_db):
            raise OutsideCurveError(
                f"no code of rate {goal.rates[index]:.4g} decodes at any SNR up to "
                f"{transfer.snr_db[-1]:g} dB; lower the rate or the loading"
            )
        return snr_db

    needed = [study.cover(rate, partial(random_member_db, i)) for i, rate in enumerate(goal.rates)]
    return _ANY_PROFILE, needed[-1]
