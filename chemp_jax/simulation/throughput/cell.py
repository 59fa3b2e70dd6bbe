"""What a throughput run simulates: a cell, its UEs' powers, and the receivers to compare."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.catalog.standards import nr_family
from chemp_jax.core.channels.stored_gains import aligned_zeros
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.coding.designed_family import DesignedFamily
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.nr.adaptation import mcs_table
from chemp_jax.core.nr.config import PUSCH
from chemp_jax.core.nr.link_budget import LinkBudget
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.core.trials import HarqTiming
from chemp_jax.files.channel_file import ChannelFile
from chemp_jax.simulation.experiment import Experiment, rounded_snr
from chemp_jax.simulation.link import pusch_link
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.throughput.group import GroupJob

# No radio link has a smaller path loss, so a file with such gains has been normalised.
_LEAST_PATH_LOSS_DB = 30.0
_SWEEP_STEP_DB, _SWEEP_POINTS, _SWEEP_START_DB = 5, 5, 2.0


class CellReceiver(NamedTuple):
    """A whole receiver. `csi` and `covariance` are those of `System`."""

    csi: str
    covariance: str
    detector_name: str
    detector: Detector
    receiver: Receiver


@dataclass(frozen=True)
class Cell:
    """`system` has perfect CSI and the table's largest QAM; `system_of` gives each receiver's.

    Attributes:
        target_fer: the BLER of first transmissions that link adaptation aims at.
        group_slots: the counted slots of each group of UEs.
        fixed_mcs: whether the UEs keep the MCS of `pusch`, without link adaptation.
        family: the codes, if not the standard's.
        budget_snr_db: the SNR that `link_budget` comes to.
    """

    system: System
    pusch: PUSCH
    harq: HarqTiming
    receivers: Mapping[str, CellReceiver]
    target_fer: float
    group_slots: int
    seed: int = 0
    fixed_mcs: bool = False
    channel_name: str = "supplied"
    file: ChannelFile | None = None
    family: DesignedFamily | None = None
    link_budget: LinkBudget | None = None
    budget_snr_db: float | None = None
    _experiments: dict[str, Experiment] = field(default_factory=dict, init=False, repr=False)

    def under(self, budget: LinkBudget) -> "Cell":
        """The cell with each UE's gains scaled to the SNR that its path loss and power give it.

        A UE that could not carry the lowest MCS even alone, in any drop, is left out.
        """
        model, layers = self.system.model, self.pusch.layers
        gains_db = self.file.path_gains_db if self.file else np.zeros(1)
        if not isinstance(model, StoredSlots) or np.median(gains_db) > -_LEAST_PATH_LOSS_DB:
            raise InputError(
                f"a link budget needs path gains, and {self.channel_name} has none; give --snr in "
                "its place, or a file that was saved with path loss and without normalising"
            )
        streams = model.pool[:, None] + np.arange(layers)
        gains = 10 ** (gains_db / 10)
        ue_gains = gains[:, streams].mean(axis=2)
        snr = 10 ** (budget.snr_db(self.pusch, -10 * np.log10(ue_gains)) / 10)
        alone_db = 10 * np.log10(
            snr.max(axis=0) * model.antennas * self.harq.transmissions / layers
        )
        reached = alone_db >= mcs_table(self.pusch).needed_db[0]
        if reached.sum() < self.pusch.users + -(-self.system.impairments.interferers // layers):
            raise InputError(
                f"under this link budget {reached.sum()} of the file's UEs have coverage; "
                + "lower --users, " * bool(reached.any())
                + "raise --tx_power or --p0, lower --prbs, or give --snr in place of the budget"
            )
        mean = snr[:, reached].mean()
        factors = np.zeros(gains.shape, np.float32)
        # The stored gains are the file's over their mean.
        factors[:, streams] = np.sqrt(snr / mean * gains.mean() / ue_gains)[..., None]
        scaled = aligned_zeros(model.gains.shape)
        np.multiply(model.gains, factors[:, None, None, None, :], out=scaled)
        powers = np.ones(model.users, np.float32)
        if model.users == gains.shape[1]:
            powers = (np.mean(factors**2 * gains, axis=0) / gains.mean()).astype(np.float32)
        # Caches know gains by their digest.
        digest = model.digest + repr(budget)
        model = replace(model, gains=scaled, pool=model.pool[reached], powers=powers, digest=digest)
        snr_db = rounded_snr(round(10 * math.log10(self.pusch.users * mean), 3))
        system = replace(self.system, channel=model)
        return replace(self, system=system, link_budget=budget, budget_snr_db=snr_db)

    @property
    def ues(self) -> int:
        """The UEs of all drops that groups are drawn from; on a model, those of one group."""
        model = self.system.model
        return model.count * len(model.pool) if isinstance(model, StoredSlots) else self.pusch.users

    @property
    def uncovered_ues(self) -> int:
        """The file's other UEs, which are left out."""
        if self.file is None:
            return 0
        facts: dict[str, Any] = self.file.facts
        sizes = zip(facts["shape"], facts["axes"], strict=True)
        links = math.prod(size for size, axis in sizes if axis in ("draw", "user"))
        return links // self._ue_antennas - self.ues

    @property
    def _ue_antennas(self) -> int:
        model: Any = self.file and self.file.model
        return model.gains.shape[4] // len(model.pool)

    def in_file(self, drop: int, user: int) -> tuple[int, int]:
        """The indices in the file of a stored drop, and of the UE whose first stream is `user`."""
        if self.file is None:
            return drop, user // self.pusch.layers
        first = int(self.file.user_indices[user])
        return int(self.file.drop_indices[drop]), first // self._ue_antennas

    def default_snrs(self) -> list[float]:
        """The link budget's SNR, or a sweep from where a UE alone would use a low MCS."""
        if self.budget_snr_db is not None:
            return [self.budget_snr_db]
        first = round((_SWEEP_START_DB + 10 * math.log10(self.system.alpha)) / _SWEEP_STEP_DB)
        return [float(_SWEEP_STEP_DB * (first + step)) for step in range(_SWEEP_POINTS)]

    def system_of(self, name: str) -> System:
        """The link as this receiver estimates it. The first call prepares its statistics."""
        return self._experiment(name).system

    def job(self, name: str) -> GroupJob:
        """All that a worker needs to serve groups with this receiver."""
        own, table = self.receivers[name], mcs_table(self.pusch)
        stages = self.family or nr_family(), self.harq, own.receiver, [own.detector]
        link = pusch_link(self.system_of(name), self.pusch, *stages, range(len(table.tbs)))
        fixed = self.pusch.mcs if self.fixed_mcs else None
        # A file's slot repeats, even if it moves within itself.
        doppler_hz = getattr(self.system.model, "doppler_hz", 0.0)
        drift = doppler_hz * self.harq.delay * self.pusch.slot_seconds
        return GroupJob(
            link, own.detector, self.seed, table, self.target_fer, self.group_slots, fixed, drift
        )

    def identity(self) -> dict[str, Any]:
        """The settings that a stored run must share with this one, its receivers' apart."""
        settings = self._on(self.system, {}).system_identity()
        budget = self.link_budget._asdict() if self.link_budget else {}
        return (
            {name: value for name, value in settings.items() if name not in ("csi", "qam")}
            | {name: budget.get(name) for name in LinkBudget._fields}
            | {"mcs": settings["mcs"] if self.fixed_mcs else None, "harq_delay": self.harq.delay}
            | {"target_fer": self.target_fer, "group_slots": self.group_slots}
            | {"code_id": self.family and self.family.fingerprint}
        )

    def receiver_settings(self, name: str) -> dict[str, Any]:
        """The settings that a stored run must share with this one, for one receiver."""
        return self._experiment(name).config()["receiver_settings"][name]

    def assumptions(self) -> list[str]:
        """What the figures rest on, in sentences."""
        adapted = f"Each UE's MCS is adapted for a first-transmission BLER of {self.target_fer:g}"
        most = self.harq.transmissions
        said = [
            f"There is no scheduler: UEs are drawn at random, {self.pusch.users} at a time, and "
            "fill the allocation in every slot.",
            ("The MCS is fixed" if self.fixed_mcs else adapted)
            + (f", with up to {most} HARQ transmissions." if most > 1 else ", without HARQ."),
        ]
        if budget := self.link_budget:
            power = f"send at {budget.tx_power:g} dBm"
            if budget.p0 is not None:
                control = f"P0 {budget.p0:g} dBm and alpha {budget.p0_alpha:g}"
                power = f"have power control with {control}, up to {budget.tx_power:g} dBm"
            said.append(f"The UEs {power}, and the noise figure is {budget.noise_figure:g} dB.")
        if lost := self.uncovered_ues:
            said.append(
                f"{lost} of the file's {lost + self.ues} UEs lack coverage, and are left out of "
                "the groups and the figures."
            )
        return said

    def _experiment(self, name: str) -> Experiment:
        if name not in self._experiments:
            own = self.receivers[name]
            system = replace(self.system, csi=own.csi, covariance=own.covariance)
            detectors = {own.detector_name: own.detector}
            self._experiments[name] = self._on(
                system, detectors, receiver=own.receiver, preset=name
            )
        return self._experiments[name]

    def _on(self, system: System, detectors: dict[str, Detector], **more: Any) -> Experiment:
        """The same link as `ber` would run it, which checks it and names its settings."""
        link: dict[str, Any] = {"seed": self.seed, "pusch": self.pusch, "harq": self.harq}
        return Experiment(
            system, detectors, stop_rule(True), (0.0,), family=self.family, **link, **more
        )
