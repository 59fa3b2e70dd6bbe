"""The work of `chemp channels`: inspect, save, and say what was found."""

from pathlib import Path
from typing import Any

from chemp_jax.cli.options import Values
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.cli.terminal import report, table
from chemp_jax.core.analysis.channel_summary import inspect_channel
from chemp_jax.core.channels.sampling import (
    default_count,
    picks_users,
    realisation_shape,
    realisations,
    stored_drops,
)
from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.errors import InputError
from chemp_jax.core.limits.capacity import Limits, limits
from chemp_jax.core.nr.mcs import mcs_scheme
from chemp_jax.core.system import System
from chemp_jax.files.arrays.numpy_files import require_room, write_slices
from chemp_jax.files.output import output_folder, to_json, write_atomic
from chemp_jax.simulation.channel_figure import plot_channel

_FILES = ("channels.json", "channels.png", "channels.pdf")


def describe_channel(values: Values) -> None:
    """Run the command with these values."""
    system, file, *_ = uplink_from(values)
    model, save = system.model, values["save"]
    rate = values["rate"] if values["mcs"] is None else mcs_scheme(values["mcs"]).rate
    if values["target_fer"] and not (rate and system.grid):
        raise InputError("--target_fer needs an OFDM channel, and --rate or --mcs; drop it")
    count = values["draws"] or default_count(model)
    if 0 < (most := stored_drops(model)) < count and not picks_users(model):
        raise InputError(f"--draws is {count}, but the file has {most}; lower it, or drop it")
    shape = (count, *realisation_shape(model))
    if save:
        if file and save.exists() and save.samefile(Path(values["channel"]).expanduser()):
            raise InputError(f"--save: {save} is the file being read; choose another name")
        require_room(save, shape, values["overwrite"])
    limit = _limit(system, rate, values["target_fer"] or SLOT_FER) if rate else None
    folder = output_folder(values["out"], "channels", _FILES, values["overwrite"])

    found = inspect_channel(system, count, values["seed"])
    name = Path(values["channel"]).name if file else model.name or "awgn"
    result = {
        "format": "chemp-channel-description",
        "version": 1,
        "channel": name,
        **found.facts,
        "settings": system.channel_identity()
        | {"qam": system.qam, "csi": system.csi, "seed": values["seed"]},
        "file": file.facts if file else None,
        "limit": limit,
        "detectors": [verdict._asdict() for verdict in found.verdicts],
    }
    plot_channel(folder / "channels", found, system.grid, name)
    write_atomic(folder / "channels.json", to_json(result))
    shown: list[Any] = [
        table(("channel", name), _rows(result)),
        table(("detector", "with a code", "why"), found.verdicts),
    ]
    written = [folder / name for name in _FILES]
    if save:
        written.append(write_slices(save, shape, realisations(model, count, values["seed"])))
        shown.append(f"the saved array has the shape {shape}; read it with --axes chemp")
    report(values["json"], result, shown, written)


def _limit(system: System, rate: float, target_fer: float) -> dict[str, Any]:
    """An unreachable limit is reported with its reason, so that the description is not lost."""
    asked = {"rate": rate, "target_fer": system.outage_fer(target_fer)}
    try:
        found = limits(system, rate, target_fer)
    except InputError as error:
        return {"limit_db": None, **dict.fromkeys(Limits._fields), **asked, "reason": str(error)}
    return {"limit_db": found.limit_db, **found._asdict(), **asked}


def _rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    def decibels(key: str) -> str:
        return "infinite" if result[key] is None else f"{result[key]:.1f} dB"

    settings, limit = result["settings"], result["limit"]
    rows = {"size": f"{result['antennas']} antennas, {result['users']} users"}
    if "array" in settings:
        rows["size"] += f", on a {settings['array']} panel"
    if "spacing" in settings:
        pilots = ", ".join(map(str, settings["pilot_symbols"]))
        rows["slot"] = (
            f"{settings['subcarriers']} subcarriers of {settings['spacing']:g} kHz, "
            f"{settings['symbols']} symbols, pilots in {pilots}"
        )
    rows["realisations"] = str(result["draws"])
    if result["draws_measured"] != result["draws"]:
        rows["realisations"] += f"; the figures are of {result['draws_measured']}"
    rows["mean |h|^2"] = f"{result['mean_power']:.3f}"
    rows["strongest over weakest user"] = (
        f"{decibels('faded_power_spread_db')} in the median realisation"
    )
    if not result["file"]:
        rows["strongest over weakest user"] += f", {decibels('power_spread_db')} before fading"
    if result["silent_share"]:
        rows["users without coverage"] = f"{result['silent_share']:.1%}"
    if result["delay_spread_ns"] is not None:
        rows["delay spread"] = (
            f"{result['delay_spread_ns']:.0f} ns RMS, "
            f"{result['median_delay_spread_ns']:.0f} ns for the median user"
        )
        if "array" in settings:
            rows["delay spread"] += f"; {settings['delay_spread']:g} ns before the element pattern"
    if result["slot_correlation"] is not None:
        rows["first to last symbol"] = f"correlation {result['slot_correlation']:.3f}"
    rows["median condition number"] = (
        f"{decibels('condition_db')} at equal powers; "
        f"i.i.d. Rayleigh has {decibels('rayleigh_condition_db')}"
    )
    if losses := result["interference"]:
        rows["interferers"] = f"{settings['interferers']}, at an INR of {settings['inr']:g} dB"
        rows["they cost the median user"] = (
            f"{losses['white_loss_db']:.1f} dB if taken as white noise, "
            f"{losses['rejected_loss_db']:.1f} dB if rejected with their gains known"
        )
    for flag, name, unit in ("timing_offset", "timing", "ns"), ("cfo", "frequency", "Hz"):
        if flag in settings:
            rows[f"{name} offsets"] = f"up to {settings[flag]:g} {unit}; not in the figures above"
    if limit and limit["limit_db"] is None:
        rows["limit"] = f"unreachable: {limit['reason']}"
    elif limit:
        share = f" at FER {limit['target_fer']:g}" if limit["target_fer"] else ""
        rows["limit"] = (
            f"{limit['limit_db']:.2f} dB for {settings['qam']}-QAM, rate {limit['rate']:.3f}"
            f"{share} ({limit['method']})"
        )
    return list(rows.items())
