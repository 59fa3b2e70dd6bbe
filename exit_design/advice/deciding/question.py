"""What was asked, and the receivers and codes that are worth simulating.

Bad input is refused here.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from chemp_jax.catalog import slot_code
from chemp_jax.cli.ber_options import CODED_COHERENCE
from chemp_jax.cli.code_options import DECODER_OPTIONS, decoder_from, rate_from
from chemp_jax.cli.link_options import LINK_BUDGET_OPTIONS
from chemp_jax.cli.options import Values, refuse, refuse_given
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.core.analysis.channel_summary import Inspection, inspect_channel
from chemp_jax.core.coding.nr_code import with_mapping
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.choices import DEFAULT_RATE
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.limits.capacity import LARGE_SYSTEM_ANTENNAS, Limits, limits
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.simulation.target import Target
from exit_design.advice.options import ITERATIONS
from exit_design.cli.options import off_default

DESIGNED = "designed"

# Each from the simplest to build to the hardest.
DETECTOR_ORDER = ("amp", "mpd", "vamp", "mmse", "fggai", "ep", "sumis", "kbest")
ESTIMATE_NAMES = {
    "perfect": "perfect",
    "paper": "the paper's",
    "ls": "least squares",
    "lmmse": "LMMSE",
    "estimated": "adaptive LMMSE",
    "joint": "data-aided",
}

# A receiver that still fails this far above the limit is held to have an error floor.
_REACH_DB = 40.0
# Users whose powers spread over more than this may be helped by power control.
_UNEQUAL_DB = 3.0
_NEED_ORTHOGONALITY = ("amp", "mpd", "fggai")
# Optimistic estimates: of a core's operations a second, and of the detector's steps in a
# measurement.
_SPEED, _STEPS = 5e9, 4000

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choice:
    """Settings of `ber`, under their flags' names.

    Attributes:
        code: "nr", or DESIGNED.
        mapping: of `nr`, if not the link's usual one.
    """

    detector: str
    csi: str
    detect_once: bool = False
    code: str = "nr"
    mapping: str | None = None

    @property
    def names(self) -> tuple[str, str, str]:
        """The detector, the channel estimate and the code, for people."""
        detector = "iterative MMSE" if self.detector == "mmse" else self.detector
        code = self.code + (f", {self.mapping} mapping" if self.mapping else "")
        return "linear MMSE" if self.detect_once else detector, ESTIMATE_NAMES[self.csi], code

    def __str__(self) -> str:
        return " / ".join(self.names)

    @property
    def label(self) -> str:
        """What identifies it in the JSON."""
        return f"{self.detector}{', once' * self.detect_once} / {self.csi} / {self.names[2]}"

    @property
    def folder_name(self) -> str:
        """Where its runs are stored."""
        parts = self.detector, "once" * self.detect_once, self.csi, self.code, self.mapping
        return "-".join(filter(None, parts))

    @property
    def complexity(self) -> tuple[int, ...]:
        """Lower is simpler. A fixed order, as measured times differ from run to run."""
        return (
            self.code == DESIGNED,
            self.csi == "joint",
            -1 if self.detect_once else DETECTOR_ORDER.index(self.detector),
            list(ESTIMATE_NAMES).index(self.csi),
            self.mapping is not None,
        )


@dataclass(frozen=True)
class Alternative:
    """One setting to try in place of the best receiver's: its "detector", "csi" or "mapping"."""

    setting: str
    value: str

    def __str__(self) -> str:
        if self.setting == "detector":
            return Choice(self.value, "perfect").names[0]
        if self.setting == "csi":
            return f"the {ESTIMATE_NAMES[self.value]} estimate"
        return f"nr's {self.value} mapping"

    def applied_to(self, best: Choice) -> Choice:
        """That receiver, with this setting."""
        own = {"detector": best.detector, "csi": best.csi} | {self.setting: self.value}
        linear = best.detect_once and self.setting != "detector"
        return Choice(own["detector"], own["csi"], linear, mapping=own.get("mapping", best.mapping))


class UnfitError(InputError):
    """A receiver cannot run on this link."""


class Remedy(NamedTuple):
    """A change to a question whose target nothing reaches: its flags, and their values."""

    name: str
    flags: str
    settings: Values


class Question:
    """The values of the flags, checked, and what follows from them.

    Attributes:
        system: with perfect CSI; `system_with` gives the others.
        rate: that of `nr` when it is built for `asked_rate`.
        target: the FER to reach.
    """

    def __init__(self, values: Values) -> None:
        if values["snr"] is not None:
            for name in ("mcs", "rate"):
                refuse({name: values[name] is not None}, (name,), "is what --snr finds out")
            if values["qam"] == 256:
                raise InputError("--snr chooses an --mcs, and none is 256-QAM; drop --qam")
        refuse_given(values, LINK_BUDGET_OPTIONS, "needs --pusch")
        self.values, self.iterations = values, values["iterations"] or ITERATIONS
        self._decoder = decoder_from(values | {"iterations": self.iterations})
        self.rate = self.asked_rate = rate_from(values) or DEFAULT_RATE
        self.target = Target("fer", values["target_fer"])
        self.system, self.file, *_ = uplink_from(
            values | {"csi": "perfect"}, values["coherence"], CODED_COHERENCE
        )
        if self.system.is_awgn:
            raise InputError("awgn has no receiver to choose; use chemp optimize --structure qc")
        self.name = Path(values["channel"]).name if self.file else self.system.model.name
        self._systems = {("perfect", self.system.qam): self.system}
        for csi in filter(None, (self.baseline.csi, values["csi"])):
            self.system_with(csi)
        if values["snr"] is None:
            self.rate = self.standard_code().rate

    @property
    def settings(self) -> Values:
        """What a stored advice must share with this one."""
        system, asked = self.system, ("csi", "length", "target_fer", "snr", "seed")
        return {
            **{name: getattr(system, name) for name in ("antennas", "users", "qam", "coherence")},
            **system.channel_identity(),
            "rate": self.asked_rate,
            "iterations": self.iterations,
            **{name: self.values[name] for name in asked},
            **off_default(self.values, DECODER_OPTIONS),
        }

    @property
    def baseline(self) -> Choice:
        """The textbook's receiver: pilots alone, one linear MMSE filter, and 5G's code."""
        csi = self.values["csi"]
        flat = "estimated" if csi in (None, "joint") else csi
        return Choice("mmse", "ls" if self.system.grid else flat, detect_once=True)

    @property
    def conventional(self) -> Choice:
        """What products use, and gains are stated over: linear MMSE with the LMMSE estimate."""
        if self.baseline.csi == "perfect":
            return self.baseline
        # On i.i.d. flat fading, `estimated` is the LMMSE estimate.
        return Choice("mmse", "estimated" if self.system.is_iid else "lmmse", detect_once=True)

    @property
    def expected_best(self) -> Choice:
        """The receiver that is likely to be best among those that estimate from pilots alone."""
        large = self.system.grid is None and self.system.antennas >= LARGE_SYSTEM_ANTENNAS
        suits = large and "amp" not in self.unfit_detectors
        return Choice("amp" if suits else "vamp", self.values["csi"] or "estimated")

    @property
    def main_receivers(self) -> list[Choice]:
        """The receivers from the baseline up. Each step changes the estimator or the detector."""
        best = self.expected_best
        linear = [] if best.csi == "joint" else [replace(self.baseline, csi=best.csi)]
        data_aided = [] if self.values["csi"] else [replace(best, csi="joint")]
        return list(dict.fromkeys([self.baseline, self.conventional, *linear, best, *data_aided]))

    @property
    def alternatives(self) -> list[Alternative]:
        """Changes to try on the best of those, the cheapest first."""
        system, changes = self.system, []
        if system.qam > 4:  # One bit level leaves a mapping nothing to choose.
            changes.append(Alternative("mapping", "random" if system.grid else "standard"))
        if self.values["csi"] is None and system.grid:
            changes.append(Alternative("csi", "lmmse"))
        left_out = {self.expected_best.detector, *self.unfit_detectors}
        return changes + [Alternative("detector", d) for d in DETECTOR_ORDER if d not in left_out]

    @property
    def unfit_detectors(self) -> dict[str, str]:
        """The detectors that cannot work on this channel, and why."""
        unfit = {"zf": "linear MMSE is never worse, at the same cost"}
        for name, verdict, reason in self.inspection.verdicts:
            if verdict == "unfit" or (verdict == "doubtful" and name in _NEED_ORTHOGONALITY):
                # What follows a semicolon is a remedy for the user of `ber`.
                unfit[name] = reason.split("; ")[0].removeprefix(f"{name} ")
        return unfit

    def remedies(self) -> Iterator[Remedy]:
        """The changes that could make the target reachable, the likeliest first."""
        system, values, rate = self.system, self.values, round(self.rate, 3)
        if self.inspection.facts["power_spread_db"] > _UNEQUAL_DB:
            if self.file:
                yield Remedy("power control", "--power_control full", {"power_control": "full"})
            else:
                equal = {"powers": None, "power_spread": None, "users": system.users, "alpha": None}
                yield Remedy("power control", "no --powers or --power_spread", equal)
        if system.users > 1:
            users, powers = min(system.users // 2, system.antennas), values["powers"]
            fewer = {"users": users, "alpha": None, "powers": powers and powers[:users]}
            yield Remedy("fewer users", f"--users {users}", fewer)
        if values["snr"] is None and system.qam > 4:
            lower = {"qam": system.qam // 4, "mcs": None, "rate": rate}
            yield Remedy("a lower QAM", f"--qam {system.qam // 4} --rate {rate:g}", lower)
        elif values["snr"] is None and rate > 0.2:
            lower = {"qam": 4, "mcs": None, "rate": rate / 2}
            yield Remedy("a lower rate", f"--rate {rate / 2:g}", lower)

    def least_seconds(self, detector: str) -> float:
        """Estimate a measurement's core seconds in advance, since a frame cannot be interrupted."""
        system, (width, block, users) = self.system, self.system.block_shape
        per_use = {
            "amp": 8 * users**2,
            "mpd": 16 * users**2,
            "vamp": 8 * users**2 + 8 * users**3 / block,
            "fggai": 40 * width * system.antennas * users,
        }.get(detector, 8 * users**3)
        uses = system.grid.data_elements if system.grid else len(self.standard_code().sent) / width
        return _STEPS * uses * per_use / _SPEED

    def system_with(self, csi: str, qam: int | None = None) -> System:
        """The system with this CSI. It is cached, since an estimator's statistics take seconds."""
        key = csi, qam or self.system.qam
        if key not in self._systems:
            self._systems[key] = replace(self.system, csi=csi, qam=key[1])
        return self._systems[key]

    def link_of(
        self, choice: Choice, qam: int | None = None, rate: float | None = None
    ) -> tuple[System, Code]:
        """A choice's system and `nr` code, by default at the QAM and rate asked for."""
        try:
            return self.system_with(choice.csi, qam), self.standard_code(choice.mapping, qam, rate)
        except InputError as error:
            raise UnfitError(str(error)) from error

    def receiver(self, choice: Choice) -> Receiver:
        """A choice's `Receiver`. Designed codes have their best row order, so `nr` gets its too."""
        decoder = self._decoder
        if decoder.schedule == "layered":
            order = (self.values["row_order"] or "best") if choice.code == "nr" else "natural"
            decoder = replace(decoder, row_order=order)
        return Receiver(decoder, detect_once=choice.detect_once)

    def standard_code(
        self, mapping: str | None = None, qam: int | None = None, rate: float | None = None
    ) -> Code:
        """`nr`, by default at the QAM and rate asked for."""
        system = self.system_with("perfect", qam)
        code = slot_code("nr", self.values["length"], system, rate=rate or self.asked_rate)
        return with_mapping(code, mapping, *system.bit_mapping) if mapping else code

    @cached_property
    def inspection(self) -> Inspection:
        """The channel's figures, and a verdict on each detector."""
        return inspect_channel(self.system, seed=self.values["seed"])

    @cached_property
    def limit(self) -> Limits | None:
        """The capacity limit at the QAM and rate asked for."""
        return self.limit_at(self.system.qam, self.rate)

    def limit_at(self, qam: int, rate: float) -> Limits | None:
        """The least SNR of any receiver and code, if there is one."""
        try:
            return limits(self.system_with("perfect", qam), rate, self.target.rate)
        except InputError as error:
            _log.warning(f"there is no limit to compare with: {error}")
            return None

    @property
    def floor_db(self) -> float:
        """The limit, or else what one user alone would need."""
        bits = self.rate * bits_per_symbol(self.system.qam)
        alone_db = 10 * math.log10((2**bits - 1) * self.system.alpha)
        return self.limit.limit_db if self.limit else alone_db

    def start_db(self, choice: Choice) -> float:
        """Where to look first for its waterfall."""
        return self.floor_db + (4.0 if choice.detect_once else 2.0)

    @property
    def ceiling_db(self) -> float:
        """The highest SNR that is tried."""
        return float(math.ceil(self.floor_db + _REACH_DB))
