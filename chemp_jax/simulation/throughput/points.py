"""From the groups' counts to Mbit/s: the cell's, each UE's, and one receiver's gain."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.simulation.intervals import mean_margin
from chemp_jax.simulation.throughput.cell import Cell
from chemp_jax.simulation.throughput.group import Record

EDGE_PERCENTILE = 5


class UeResult(NamedTuple):
    """A UE by its indices in the file, over the slots in which it was served.

    On a model, `drop` counts the groups. `first_bler` is None if the UE only retransmitted.
    """

    drop: int
    user: int
    slots: int
    mbps: float
    mcs: float
    first_bler: float | None


class CellPoint(NamedTuple):
    """One receiver at one SNR. docs/throughput.md defines the fields."""

    receiver: str
    snr_db: float
    groups: int
    cell_mbps: float
    cell_low_mbps: float
    cell_high_mbps: float
    edge_mbps: float
    median_mbps: float
    capacity_mbps: float
    first_bler: float
    first_bler_inside: float | None
    lowest_mcs_share: float
    highest_mcs_share: float
    residual_bler: float
    mean_mcs: float
    mean_iterations: float
    ues: tuple[UeResult, ...]
    group_mbps: tuple[float, ...]

    @property
    def precision(self) -> float:
        """The interval's half-width as a share of the throughput."""
        return self.cell_high_mbps / self.cell_mbps - 1 if self.cell_mbps else 0.0

    def summary(self) -> dict[str, Any]:
        """The fields that are single numbers."""
        return {k: v for k, v in self._asdict().items() if not isinstance(v, tuple)}


class Gain(NamedTuple):
    """How much more a receiver carries, as a share of the baseline, and its 95% interval."""

    share: float
    low: float
    high: float


def cell_point(cell: Cell, receiver: str, snr_db: float, records: Sequence[Record]) -> CellPoint:
    """A point's figures, from the counts of two groups or more."""

    def total(name: str) -> float:
        return float(np.sum([record[name] for record in records]))

    to_mbps = 1e-6 / (cell.pusch.slot_seconds * cell.group_slots)
    by_group = np.array([sum(record["bits"]) for record in records]) * to_mbps
    mean, margin = float(by_group.mean()), mean_margin(by_group)
    ues = _by_ue(cell, records, to_mbps)
    edge, median = np.percentile([ue.mbps for ue in ues], (EDGE_PERCENTILE, 50)).tolist()
    first, inside = max(total("first"), 1), total("first") - total("lowest") - total("highest")
    ue_slots = len(records) * cell.group_slots * cell.pusch.users
    return CellPoint(
        receiver,
        snr_db,
        groups=len(records),
        cell_mbps=mean,
        cell_low_mbps=max(mean - margin, 0.0),
        cell_high_mbps=mean + margin,
        edge_mbps=edge,
        median_mbps=median,
        capacity_mbps=total("capacity") * to_mbps / len(records),
        first_bler=total("failed") / first,
        first_bler_inside=total("failed_inside") / inside if inside else None,
        lowest_mcs_share=total("lowest") / first,
        highest_mcs_share=total("highest") / first,
        residual_bler=total("lost") / max(total("ended"), 1),
        mean_mcs=total("mcs") / ue_slots,
        mean_iterations=total("iterations") / ue_slots,
        ues=ues,
        group_mbps=tuple(by_group.tolist()),
    )


def paired_gain(point: CellPoint, baseline: CellPoint) -> Gain | None:
    """The gain on the groups that both served, with its interval by the delta method.

    None if the baseline carried nothing.
    """
    count = min(point.groups, baseline.groups)
    own, base = (np.array(each.group_mbps[:count]) for each in (point, baseline))
    if not base.any():
        return None
    ratio = own.sum() / base.sum()
    margin = mean_margin(own - ratio * base) / base.mean()
    return Gain(*(float(end - 1) for end in (ratio, max(ratio - margin, 0), ratio + margin)))


def _by_ue(cell: Cell, records: Sequence[Record], to_mbps: float) -> tuple[UeResult, ...]:
    served = defaultdict(list)
    for group, record in enumerate(records):
        columns = (record[name] for name in ("bits", "mcs", "first", "failed"))
        for ue, counts in enumerate(zip(*columns, strict=True)):
            is_stored = record["user"] is not None
            place = cell.in_file(record["drop"], record["user"][ue]) if is_stored else (group, ue)
            served[place].append(counts)
    results = []
    for place, groups in sorted(served.items()):
        (bits, mcs, first, failed), slots = np.mean(groups, axis=0).tolist(), cell.group_slots
        bler = failed / first if first else None
        results.append(UeResult(*place, slots * len(groups), bits * to_mbps, mcs / slots, bler))
    return tuple(results)
