"""The work of `chemp decode`: read a recording slot by slot, decode it, and say what was found."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from chemp_jax.catalog.standards import nr_family
from chemp_jax.cli.code_options import receiver_from
from chemp_jax.cli.command import resolve
from chemp_jax.cli.link_options import LINK_OPTIONS, pusch_from, with_preset
from chemp_jax.cli.options import Values, refuse_given
from chemp_jax.cli.system_options import FILE_OPTIONS, GAIN_OPTIONS, MODEL_OPTIONS, detectors_from
from chemp_jax.cli.system_setup import pusch_grid, uplink_from
from chemp_jax.cli.terminal import progress, report, table
from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.choices import CARRIER_GHZ, LIGHT_KMH
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import PRB_SUBCARRIERS
from chemp_jax.core.nr.config import MAX_PRBS, PUSCH
from chemp_jax.core.nr.recorded import PuschReception, allocation_in, model_for, slot_receiver
from chemp_jax.core.nr.ulsch import cautions, first_grant, make_ulsch
from chemp_jax.core.numerics.xla import chunk_compiler_options
from chemp_jax.core.receiver.recorded_slot import recorded_system, soft_detector
from chemp_jax.files.arrays.numpy_files import write_slices
from chemp_jax.files.output import output_folder, to_csv, to_json, write_atomic
from chemp_jax.files.recording import Recording, open_recording

_FILES = ("payload.npy", "decode.json", "blocks.csv")
_MEASURED = ("snr_db", "timing_ns", "cfo_hz")
_MOTION = ("speed", "doppler", "carrier")

_log = logging.getLogger(__name__)


def decode_recording(values: Values) -> None:
    """Run the command with these values."""
    if len(values["operands"]) != 1:
        raise InputError("give one recording, like received.npy")
    path = Path(values["operands"][0]).expanduser()
    values = with_preset(resolve(LINK_OPTIONS, values) | {"pusch": True}, values["receiver"])
    blocks: list[dict[str, Any]] = []
    with open_recording(path, values["recording_axes"], values["recording_variable"]) as recording:
        pusch, model = _link(values, recording)
        recording.require_finite()
    decode = _slot_decoder(values, pusch, model)
    folder = output_folder(values["out"], "decode", _FILES, values["overwrite"])

    def payloads(show: Callable[[str, float], None]) -> Iterator[np.ndarray]:
        show("compiling the receiver", 0)
        for slot, grid in enumerate(_slots(path, values)):
            found = decode(slot, grid)
            blocks.extend(_block(slot, ue, pusch, found) for ue in range(pusch.users))
            show(f"slot {slot + 1} of {shape[0]}", (slot + 1) / shape[0])
            yield np.asarray(found.bits)

    shape = recording.shape[0], pusch.users, max(pusch.block_sizes)
    with progress() as show:
        write_slices(folder / _FILES[0], shape, payloads(show), np.dtype("u1"))
    _report(values, path, pusch, blocks, folder)


def _slots(path: Path, values: Values) -> Iterator[np.ndarray]:
    """Yield the recording's slots. In a generator, only the reader's errors name the file."""
    with open_recording(path, values["recording_axes"], values["recording_variable"]) as recording:
        yield from recording.slots()


def _link(values: Values, recording: Recording) -> tuple[PUSCH, ChannelModel]:
    """The configuration, and the source of statistics, once the recording's shape fits them."""
    _, symbols, subcarriers, antennas = recording.shape
    prbs = values["prbs"] or subcarriers // PRB_SUBCARRIERS
    if not values["prbs"] and (subcarriers % PRB_SUBCARRIERS or prbs > MAX_PRBS):
        raise InputError(
            f"{recording.label} reads as {symbols} symbols, {subcarriers} subcarriers and "
            f"{antennas} antennas, which is not 1 to {MAX_PRBS} whole PRBs; name its axes with "
            "--recording_axes, or cut off its guard bands"
        )
    if values["antennas"] not in (None, antennas):
        raise InputError(
            f"--antennas is {values['antennas']}, but {recording.label} reads as {antennas}; "
            "check --recording_axes"
        )
    listed = [values[name] for name in ("mcs", "rntis") if isinstance(values[name], tuple)]
    users = values["users"] or max(map(len, listed), default=1)
    speed_hz = (values["speed"] or 0) * (values["carrier"] or CARRIER_GHZ) * 1e9 / LIGHT_KMH
    # The transmitter chose the DMRS, so no default may depend on the statistics' Doppler shift.
    pusch = pusch_from(values, users, prbs, values["doppler"] or speed_hz)
    try:
        allocation_in(pusch, symbols, subcarriers)
    except InputError as error:
        raise InputError(f"{recording.label}: {error} (--recording_axes names the axes)") from error
    for caution in cautions(pusch, nr_family()):
        _log.warning(caution)
    if values["channel"] is None:
        others = [option for option in MODEL_OPTIONS if option.name not in _MOTION]
        refuse_given(values, (*FILE_OPTIONS, *GAIN_OPTIONS, *others), "needs --channel")
        motion = values["speed"] if values["doppler"] is None else values["doppler"]
        model: Any = model_for(pusch, antennas, None, None if motion is None else motion > 0)
        return pusch, replace(model, grid=pusch_grid(values, pusch))
    settled = {"antennas": antennas, "users": users, "prbs": prbs, "csi": None, "covariance": None}
    return pusch, model_for(pusch, antennas, uplink_from(values | settled).system.model, None)


def _slot_decoder(
    values: Values, pusch: PUSCH, model: ChannelModel
) -> Callable[[int, np.ndarray], PuschReception]:
    (detector,) = map(soft_detector, detectors_from(values, [values["detector"]]).values())
    receiver = receiver_from(values)
    system = recorded_system(model, pusch.qam, values["csi"], values["covariance"])
    ulsch = make_ulsch(pusch, nr_family(), receiver.decoder, retransmissions=values["rv"] > 0)
    run = slot_receiver(system, ulsch, detector, receiver)
    compiled = jax.jit(run.func, compiler_options=chunk_compiler_options())
    grant = first_grant(pusch)._replace(rv=np.full(pusch.users, values["rv"], np.int32))

    def decode(slot: int, grid: np.ndarray) -> PuschReception:
        number = (pusch.slot_number + slot * values["consecutive"]) % pusch.slots_per_frame
        dmrs = replace(pusch, slot_number=number).grid.pilots.values(pusch.grid, pusch.streams)
        received = grid[allocation_in(pusch, *grid.shape[:2])]
        found: PuschReception = compiled(*run.args, received, dmrs, grant, None)
        return PuschReception(*jax.device_get(found))

    return decode


def _block(slot: int, ue: int, pusch: PUSCH, found: PuschReception) -> dict[str, Any]:
    measured = {name: float(getattr(found, name)[ue]) for name in _MEASURED}
    return {
        "slot": slot,
        "user": ue,
        "crc_ok": bool(found.crc_ok[ue]),
        **{name: round(x, 2) if math.isfinite(x) else None for name, x in measured.items()},
        "dmrs_found": bool(found.dmrs_found[ue]),
        "tbs": pusch.tbs(pusch.mcs[ue]),
        "iterations": int(found.iterations[ue]),
    }


def _report(
    values: Values, path: Path, pusch: PUSCH, blocks: list[dict[str, Any]], folder: Path
) -> None:
    by_ue = [blocks[ue :: pusch.users] for ue in range(pusch.users)]
    decoded = sum(block["crc_ok"] for block in blocks)
    warnings = _diagnosis(by_ue, values["consecutive"])
    for warning in warnings:
        _log.warning(warning)
    receiver = ("receiver", "csi", "covariance", "detector", "iterations", "channel", "rv")
    result = {
        "format": "chemp-decode",
        "version": 1,
        "recording": path.name,
        "settings": pusch.identity() | {name: values[name] for name in (*receiver, "consecutive")},
        "bler": 1 - decoded / len(blocks),
        "warnings": warnings,
        "blocks": blocks,
    }
    write_atomic(folder / _FILES[1], to_json(result))
    write_atomic(folder / _FILES[2], to_csv(blocks))
    header = "UE", "RNTI", "MCS", "bits", "CRC ok", "DMRS found", "SNR dB", "timing ns", "CFO Hz"
    rows = [
        (
            *map(str, (ue, pusch.rntis[ue], pusch.mcs[ue], own[0]["tbs"])),
            *(f"{sum(b[key] for b in own)} of {len(own)}" for key in ("crc_ok", "dmrs_found")),
            *(_median(own, name) for name in _MEASURED),
        )
        for ue, own in enumerate(by_ue)
    ]
    summary = (
        f"{decoded} of {len(blocks)} transport blocks decoded (BLER {result['bler']:.3g}) by "
        f"{values['receiver']}, with DMRS type {pusch.dmrs_type} on symbols "
        f"{', '.join(str(s + pusch.first_symbol) for s in pusch.grid.pilot_symbols)}. "
        "SNRs and offsets are medians over the slots."
    )
    report(values["json"], result, [table(header, rows), summary], [folder / n for n in _FILES])


def _median(blocks: list[dict[str, Any]], name: str) -> str:
    known = [block[name] for block in blocks if block[name] is not None]
    return f"{np.median(known):.{1 if name == 'snr_db' else 0}f}" if known else "unknown"


def _diagnosis(by_ue: list[list[dict[str, Any]]], consecutive: bool) -> list[str]:
    """Why UEs did not decode: the DMRS tells a wrong identity or port from wrong data settings."""
    causes: dict[str, list[int]] = {}
    for ue, own in enumerate(by_ue):
        found, cause = [block["dmrs_found"] for block in own], ""
        if found[0] and 2 * sum(found) <= len(found):
            change = "drop" if consecutive else "add"
            cause = f"the DMRS was found in few slots after the first; {change} --consecutive?"
        elif any(block["crc_ok"] for block in own):
            continue
        elif 2 * sum(found) > len(found):
            cause = (
                "nothing decoded, but the DMRS was found; either the SNR is too low for this MCS, "
                "or check --mcs, --mcs_table, --rntis, --scrambling_id, --layers, --cdm_groups, "
                "--dmrs_additional and --rv"
            )
        else:
            cause = (
                "nothing decoded, and the DMRS was not found; either nothing was sent, or check "
                "--ports, --dmrs_id, --dmrs_scid, --slot_number, --first_prb, --dmrs_type and "
                "--dmrs_length"
            )
        causes.setdefault(cause, []).append(ue)
    return [
        f"UE{'s' * (len(ues) > 1)} {', '.join(map(str, ues))}: {cause}"
        for cause, ues in causes.items()
    ]
