"""Simulating designs: to choose among them, and then beside the standards' codes at their best."""

import hashlib
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from chemp_jax.catalog import slot_code
from chemp_jax.catalog.standards import WIFI_LENGTHS
from chemp_jax.core.coding.nr_code import MAPPINGS, with_mapping
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.system import System
from chemp_jax.files.output import output_folder, to_json
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.comparison import Score, ranked, simulate_units
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.link import Link, make_link
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.run_folder import RunFolder
from chemp_jax.simulation.search import comparison_snr
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.workers import Job, local_workers
from exit_design.protographs.construction.floor import noise_spread_db
from exit_design.protographs.design.goal import DesignGoal
from exit_design.study import Study

# The failures that tell a candidate's FER to about a tenth, and the most bits that it may send.
_SCREENING_FAILURES, _SCREENING_BITS = 80, 2**26
# A candidate is simulated in this many rounds, and may drop out after any.
_ROUNDS = 4
# A first guess at how much the SNR that a codeword needs differs from slot to slot.
_SLOT_SPREAD_DB = 0.6
# A final point ends at this many failures at the target, or fewer if those take so many bits.
_FAILURES, _LEAST_FAILURES, _MOST_BITS = 200, 20, 2**28
# A gain rests on the lower end of a rival's interval, which takes far fewer frames than the upper.
_MOST_RIVAL_BITS = 2**26
# Bits times iterations, where each iteration has a detector step too: some seconds of one core.
_MOST_JOINT_WORK = 2**31
# Frames of all users, times the target: enough to bound the FER from above.
_BURSTS = 5
# A rival of a min-sum design may take either min-sum rule, since they cost the same.
_RIVAL_RULES = {"spa": ("spa",), "minsum": ("minsum", "offset"), "offset": ("offset", "minsum")}

_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A code and the decoder that it runs on."""

    code: Code
    decoder: Decoder


class Screening:
    """Paired comparisons on a study's link, under a seed that no later run meets."""

    def __init__(self, study: Study, goal: DesignGoal, run: RunFolder) -> None:
        self._study, self._goal, self._run = study, goal, run
        self._seed = int(goal.rng(100).integers(2**32))
        self._links: dict[tuple[str, Decoder], Link] = {}
        most = max(_SCREENING_BITS // goal.layout.length, 4 * _SCREENING_FAILURES)
        self._frames = min(math.ceil(_SCREENING_FAILURES / goal.target_fer), most)

    def comparison_snr(self, entry: Entry, start_db: float) -> float:
        """An SNR at which it fails about as often as the target, or as can be resolved."""

        def measure(snr_db: float) -> Score | None:
            doing = f"finding the waterfall: {snr_db:.2f} dB"
            return self._round(entry, snr_db, 0, doing) if self._has_time(3) else None

        grid, length = self._study.system.grid, len(entry.code.sent)
        spread_db = _SLOT_SPREAD_DB if grid else noise_spread_db(length)
        return comparison_snr(measure, _SCREENING_FAILURES / self._frames, start_db, spread_db)

    def ranked(
        self, candidates: Sequence[Sequence[Entry]], snr_db: Sequence[float], what: str
    ) -> list[tuple[int, Score]]:
        """Each candidate's index and score, the winner first. It has an entry for each SNR."""

        def simulate(index: int, turn: int) -> Score:
            scores = [
                self._round(entry, one_db, turn, f"comparing {what} at {one_db:.2f} dB")
                for entry, one_db in zip(candidates[index], snr_db, strict=True)
            ]
            return Score(sum((score.errors for score in scores), ()), scores[0].unit_frames)

        return ranked(len(candidates), simulate, _ROUNDS, self._has_time)

    def rivals(self, rate: float, snr_db: float) -> list[Entry]:
        """The standards' codes of this rate, each at its best mapping, row order and check rule."""
        system, goal = self._study.system, self._goal
        decoder = goal.receiver.decoder
        if decoder.schedule == "layered":
            decoder = replace(decoder, row_order="best")
        decoders = [replace(decoder, check_rule=rule) for rule in _RIVAL_RULES[decoder.check_rule]]
        found = []
        for code in _standard_codes(system, goal, rate):
            codes = [code]
            if code.name == "nr" and system.qam > 4:  # One level leaves a mapping no choice.
                codes = [with_mapping(code, name, *system.bit_mapping) for name in MAPPINGS]
            entries, best = [Entry(*pair) for pair in product(codes, decoders)], 0
            if len(entries) > 1:
                at = [self.comparison_snr(entries[0], snr_db)]
                best = self.ranked([[one] for one in entries], at, f"settings of {code.name}")[0][0]
            found.append(entries[best])
        return found

    def _has_time(self, rounds: int) -> bool:
        return self._goal.budget.left() > rounds * self._goal.budget.compilation

    def _round(self, entry: Entry, snr_db: float, turn: int, doing: str) -> Score:
        study, receiver, (code, decoder) = self._study, self._goal.receiver, entry

        def compute() -> Score:
            if (key := (code.fingerprint, decoder)) not in self._links:
                parts = study.system, code, replace(receiver, decoder=decoder), [study.detector]
                self._links[key] = make_link(*parts)
            link = self._links[key]
            # Codes' chunks may differ in size, but each must send the same number of codewords.
            count = math.ceil(self._frames / (_ROUNDS * link.unit_frames))
            units = range(turn * count, (turn + 1) * count)
            job = Job(link, {"": study.detector}, self._seed)
            show = partial(study.report, doing, turn / _ROUNDS)
            with self._goal.budget.compiling(), local_workers(job) as workers:
                return simulate_units(workers, link, "", snr_db, units, show)

        # Stored searches use this key, in which a "heat" is a round of the comparison.
        name = f"heat {turn} of {code.fingerprint} at {snr_db}"
        if decoder != receiver.decoder:
            name += f" with {decoder.check_rule}, {decoder.row_order}"
        errors, frames = self._run.step(name, compute)
        return Score(tuple(errors), frames)


def _standard_codes(system: System, goal: DesignGoal, rate: float) -> list[Code]:
    """`nr`; and `wifi`, which suits few iterations, if it has this very length and rate."""
    codes, length = [], goal.layout.length
    try:
        codes.append(slot_code("nr", length, system, rate=rate))
    except InputError as error:
        _log.warning(f"nr is left out: {error}")
    if goal.anneals and length in WIFI_LENGTHS:
        with suppress(InputError):
            codes.append(slot_code("wifi", length, system, rate=rate))
    return codes


class _FromTheWaterfall(Experiment):
    """A search in small steps: it starts near the target, and an overshoot can take minutes."""

    @property
    def search_step_db(self) -> float:
        if self.system.grid or self.code is None:
            return super().search_step_db
        return round(noise_spread_db(len(self.code.sent)) / 2, 2)


def final_run(
    study: Study,
    detector: str,
    entry: Entry,
    goal: DesignGoal,
    snr_db: float,
    folder: Path,
    max_bits: int | None = None,
) -> Results:
    """Search for the target's SNR from this one, with the study's detector so named. It resumes."""
    system, (code, decoder), fer = study.system, entry, goal.target_fer
    most_bits = _MOST_BITS if code.name == "design" else _MOST_RIVAL_BITS
    if not (system.is_awgn or system.grid):
        most_bits = min(most_bits, _MOST_JOINT_WORK // decoder.iterations)
    frames = max(_FAILURES, _BURSTS * system.users) / fer
    frames = max(min(frames, most_bits / goal.layout.length), _LEAST_FAILURES / fer)
    failures = max(_FAILURES, round((max_bits or 0) / code.k * fer))
    rule = stop_rule(True, failures, max_bits or math.ceil(frames) * code.k, _BURSTS, None, fer)
    start, receiver = (round(snr_db, 2),), replace(goal.receiver, decoder=decoder)
    experiment = _FromTheWaterfall(
        system, {detector: study.detector}, rule, start, code, receiver, goal.seed
    )

    def show(what: str, done: float) -> None:
        study.report(f"final figure of {code.name} at rate {code.rate:.3g}: {what}", done)

    identity = without_unused(experiment.identity())
    settings = to_json([identity, experiment.config()["detector_settings"]])
    own = f"{code.name}-{hashlib.sha256(settings.encode()).hexdigest()[:8]}"
    return Campaign(experiment).run(output_folder(folder / "runs" / own, "optimize"), None, show)


def without_unused(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, less the receiver's that version 0.3 lacked, unless those are in use."""
    unused = ("row_order", "natural"), ("weights", None)
    return {key: value for key, value in settings.items() if (key, value) not in unused}
