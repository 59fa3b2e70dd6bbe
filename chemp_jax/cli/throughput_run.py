"""The work of `chemp_jax.throughput`, kept separate so that its --help need not load JAX."""

import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chemp_jax.cli.ber_options import EXPERIMENT_OPTIONS
from chemp_jax.cli.code_options import receiver_from
from chemp_jax.cli.command import resolve
from chemp_jax.cli.link_options import estimation_from, with_preset
from chemp_jax.cli.options import Values, given
from chemp_jax.cli.system_options import detectors_from
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.cli.terminal import progress, report, table
from chemp_jax.core.choices import DEFAULT_RECEIVERS, GROUP_SLOTS, TARGET_BLER
from chemp_jax.core.detectors.base import require_mixed_qam
from chemp_jax.core.errors import InputError
from chemp_jax.core.nr.link_budget import LinkBudget
from chemp_jax.core.nr.mcs import mcs_count, mcs_scheme
from chemp_jax.core.trials import HarqTiming
from chemp_jax.files.output import output_folder, to_csv, to_json, versions, write_atomic
from chemp_jax.simulation.store import unless_held
from chemp_jax.simulation.throughput.cell import Cell, CellReceiver
from chemp_jax.simulation.throughput.plots import plot_distribution, plot_throughput
from chemp_jax.simulation.throughput.points import EDGE_PERCENTILE, CellPoint, Gain, paired_gain
from chemp_jax.simulation.throughput.run import FIGURES, OUTPUTS, ThroughputRun

_HEADER = ("SNR dB", "receiver", "cell Mbit/s", "95% interval", "edge", "capacity", "BLER", "MCS")
# A note is given if this share of the first transmissions is at an end of the MCS table.
_NOTABLE_SHARE = 0.1

_log = logging.getLogger(__name__)


def run_throughput(values: Values) -> None:
    """Simulate each run of the command line, and print, save and draw what there is."""
    runs = values["runs"] or {"": values}
    cells = {name: cell_from(own) for name, own in runs.items()}
    folder = output_folder(values["out"], "throughput")
    results: dict[str, Any] = {}
    shown: list[Any] = []
    written: list[Path] = []

    def show() -> None:
        result = results.get("", {"runs": results}) | {"out": str(folder)}
        report(values["json"], result, shown, written)

    try:
        for name, cell in cells.items():
            own, place = runs[name], output_folder(folder / name, "throughput")
            snrs, failure = own["snr"] or cell.default_snrs(), None
            with progress() as bar, ThroughputRun(cell, place, values["cluster"], None, bar) as run:
                try:
                    run.measure_to(snrs, own["precision"], own["max_groups"])
                except KeyboardInterrupt as interruption:
                    failure = interruption
                results[name] = _result(cell, points := run.points(snrs))
                shown += [f"[{name}]"] * bool(name) + _shown(cell, points)
                written += _write(place, cell, run.points())
            if failure:
                raise failure
            _warn(cell, points, own["precision"])
    except KeyboardInterrupt:
        show()
        print(f"to carry on, repeat the command with --out {folder}", file=sys.stderr)
        raise
    show()


def cell_from(values: Values, receivers: Mapping[str, Values] | None = None) -> Cell:
    """The cell, with the presets of --receiver or else these named receivers' own values."""
    values, budget = _completed(values), _link_budget(values)
    if receivers is None:
        names = values["receiver"] or DEFAULT_RECEIVERS
        receivers = {name: with_preset(values, name) for name in names}
    stages = {name: _receiver(_completed(own)) for name, own in receivers.items()}
    table = values["mcs_table"] or 1
    link = values | {"pusch": True, "csi": None, "covariance": None}
    link["adapts_mcs"] = values["mcs"] is None
    if Path(values["channel"]).expanduser().is_file():
        link["uncovered_users"] = "drop"
    system, file, pusch, family = uplink_from(link, qam=mcs_scheme(mcs_count(table) - 1, table).qam)
    assert pusch is not None
    cell = Cell(
        system,
        pusch,
        HarqTiming(values["harq"] or 1, values["harq_delay"] or HarqTiming().delay),
        stages,
        values["target_fer"] or TARGET_BLER,
        values.get("group_slots") or GROUP_SLOTS,
        values["seed"],
        values["mcs"] is not None,
        Path(values["channel"]).name,
        file,
        family,
    )
    return cell if budget is None else cell.under(budget)


def _completed(values: Values) -> Values:
    """The values, with defaults added for the link's flags that this command lacks."""
    return resolve(EXPERIMENT_OPTIONS) | values


def _receiver(values: Values) -> CellReceiver:
    name = values["detector"] or "vamp"
    detector = detectors_from(values, [name])[name]
    try:
        require_mixed_qam(detector)
    except InputError as error:
        raise InputError(
            f"link adaptation mixes QAM orders, which {name} cannot; use --detector mmse or vamp"
        ) from error
    csi, covariance = estimation_from(values).values()
    return CellReceiver(csi, covariance, name, detector, receiver_from(values))


def _link_budget(values: Values) -> LinkBudget | None:
    settings = given(values, *LinkBudget._fields)
    if "p0_alpha" in settings and "p0" not in settings:
        raise InputError("--p0_alpha needs --p0; add that, such as --p0 -80, or drop it")
    if settings and values.get("power_control") == "full":
        raise InputError(
            "--power_control full removes the path gains that a link budget needs; "
            "drop it, and use --p0 with --p0_alpha 1"
        )
    return LinkBudget(**settings) if settings else None


def _gains(cell: Cell, points: list[CellPoint]) -> list[tuple[CellPoint, CellPoint, Gain]]:
    """Each receiver's gain over the first."""
    baselines = {p.snr_db: p for p in points if p.receiver == next(iter(cell.receivers))}
    pairs = ((point, baselines.get(point.snr_db, point)) for point in points)
    return [
        (*pair, gain) for pair in pairs if pair[0] is not pair[1] and (gain := paired_gain(*pair))
    ]


def _result(cell: Cell, points: list[CellPoint]) -> dict[str, Any]:
    gains = [
        {"receiver": point.receiver, "baseline": base.receiver, "snr_db": point.snr_db}
        | {"gain": gain.share, "gain_low": gain.low, "gain_high": gain.high}
        for point, base, gain in _gains(cell, points)
    ]
    receivers = {name: cell.receiver_settings(name) for name in cell.receivers}
    return {
        "format": "chemp-throughput",
        "version": 1,
        "config": cell.identity() | {"channel": cell.channel_name, "receiver_settings": receivers},
        "versions": versions(),
        "assumptions": cell.assumptions(),
        "covered_ues": cell.ues,
        "uncovered_ues": cell.uncovered_ues,
        "gains": gains,
        "points": [p.summary() | {"ues": [ue._asdict() for ue in p.ues]} for p in points],
    }


def _shown(cell: Cell, points: list[CellPoint]) -> list[Any]:
    if not points:
        return []
    pusch = cell.pusch
    title = (
        f"{cell.channel_name}: {_counted(pusch.users, 'UE')} on "
        f"{_counted(cell.system.antennas, 'antenna')}, {_counted(pusch.prbs, 'PRB')} at "
        f"{pusch.spacing_khz:g} kHz, MCS table {pusch.mcs_table}"
    )
    rows = [
        (
            f"{point.snr_db:.4g}",
            point.receiver,
            _mbps(point.cell_mbps),
            f"{_mbps(point.cell_low_mbps)} to {_mbps(point.cell_high_mbps)}",
            *map(_mbps, (point.edge_mbps, point.capacity_mbps)),
            f"{point.first_bler:.3f}",
            f"{point.mean_mcs:.1f}",
        )
        for point in points
    ]
    gains = [
        f"At {point.snr_db:.4g} dB, {point.receiver} carries {abs(gain.share):.0%} "
        f"{'less' if gain.share < 0 else 'more'} than {base.receiver} "
        f"({gain.low:+.0%} to {gain.high:+.0%} on the same groups of UEs)."
        for point, base, gain in _gains(cell, points)
    ]
    key = (
        f"Edge is the {EDGE_PERCENTILE}th percentile of the UEs' Mbit/s, BLER that of first "
        "transmissions, and MCS the mean."
    )
    return [title, table(_HEADER, rows), *gains, key, *cell.assumptions()]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def _mbps(value: float) -> str:
    return f"{value:.1f}" if value >= 10 else f"{value:.3g}"


def _warn(cell: Cell, points: list[CellPoint], precision: float) -> None:
    for point in points:
        where = f"{point.receiver} at {point.snr_db:.4g} dB"
        if point.precision > precision:
            _log.warning(f"{where} is known only to {point.precision:.1%}; raise --max_groups")
        for end in () if cell.fixed_mcs else ("lowest", "highest"):
            if (share := getattr(point, f"{end}_mcs_share")) > _NOTABLE_SHARE:
                _log.info(
                    f"{where} sends {share:.0%} of its blocks at the table's {end} MCS, "
                    "where the BLER cannot follow its target"
                    + "; --mcs_table 2 goes on to 256-QAM"
                    * (end == "highest" and cell.pusch.mcs_table != 2)
                )


def _write(folder: Path, cell: Cell, points: list[CellPoint]) -> list[Path]:
    if not points:
        return []
    ues = [
        {"receiver": point.receiver, "snr_db": point.snr_db} | ue._asdict()
        for point in points
        for ue in point.ues
    ]
    texts = to_json(_result(cell, points)), to_csv([p.summary() for p in points]), to_csv(ues)
    written = []
    for name, text in zip(OUTPUTS, texts, strict=True):
        with unless_held(folder / name):
            written.append(write_atomic(folder / name, text))
    for stem, plot in zip(FIGURES, (plot_throughput, plot_distribution), strict=True):
        with unless_held(folder / f"{stem}.*"):
            written += plot(folder / stem, points)
    return written
