"""From the values of SYSTEM_OPTIONS to a system. A flag that would have no effect is refused."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chemp_jax.catalog import load_family
from chemp_jax.cli.link_options import check_pusch_flags, estimation_from, pusch_from
from chemp_jax.cli.options import Values, given, refuse_given
from chemp_jax.cli.system_options import (
    ARRAY,
    CARRIER,
    FILE_OPTIONS,
    GAIN_OPTIONS,
    GRID_OPTIONS,
    IMPAIRMENT_OPTIONS,
    KMH_PER_HZ,
    MODEL_OPTIONS,
)
from chemp_jax.core.channels.awgn import UnitGains
from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.cdl import CDL
from chemp_jax.core.channels.choices import (
    CONFORMANCE_SPREADS_NS,
    DEFAULT_ANTENNAS,
    MODEL_NAMES,
    OFDM_ANTENNAS,
    OFDM_USERS,
)
from chemp_jax.core.channels.multipath import Multipath
from chemp_jax.core.channels.panel import Panel
from chemp_jax.core.channels.rayleigh import normalised_powers, spread_powers
from chemp_jax.core.channels.stored import Stored
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.channels.tdl import TDL
from chemp_jax.core.choices import MAX_ANTENNAS
from chemp_jax.core.coding.designed_family import DesignedFamily
from chemp_jax.core.errors import InputError, suggest
from chemp_jax.core.grid import PRB_SUBCARRIERS, Grid
from chemp_jax.core.impairments import IMPAIRMENT_FLAGS, Impairments
from chemp_jax.core.nr.config import MAX_PRBS, PUSCH
from chemp_jax.core.nr.dmrs import SLOT_SYMBOLS
from chemp_jax.core.nr.mcs import mcs_scheme
from chemp_jax.core.nr.ulsch import cautions
from chemp_jax.core.system import System
from chemp_jax.files.channel_file import ChannelFile, read_channel_file
from chemp_jax.files.channels.choices import FILE_CHOICES
from chemp_jax.files.channels.corrections import holds_time_of_flight, stored_choice
from chemp_jax.files.channels.request import FileRequest

_DOPPLER_DROPS = 8

_log = logging.getLogger(__name__)


class Uplink(NamedTuple):
    """The link that the flags describe.

    Attributes:
        system: under --pusch, its users are the layers of all UEs.
        file: how its channel file was read, if it has one.
        pusch: the standard's configuration, under --pusch.
        family: the codes of its transport blocks, if they are not the standard's.
    """

    system: System
    file: ChannelFile | None = None
    pusch: PUSCH | None = None
    family: DesignedFamily | None = None


def uplink_from(
    values: Values, coherence: int | None = None, flat_coherence: int = 1, qam: int | None = None
) -> Uplink:
    """The link that SYSTEM_OPTIONS or LINK_OPTIONS describe. `qam` replaces that of --mcs.

    `coherence` is the user's, which OFDM refuses. A flat link without one takes `flat_coherence`.
    """
    check_pusch_flags(values)
    kind, pusch = _channel_kind(values["channel"]), None
    qam = qam or (None if values.get("pusch") else _qam(values))
    if kind != "file":
        refuse_given(values, FILE_OPTIONS, "needs --channel FILE")
    if kind in ("file", "awgn"):
        refuse_given(values, GAIN_OPTIONS, "needs --channel rayleigh, or a TDL or CDL model")
    if kind not in MODEL_NAMES:
        # Some files of paths need the carrier. Their reader refuses it for the others.
        unused = [option for option in MODEL_OPTIONS if kind != "file" or option is not CARRIER]
        refuse_given(values, unused, "needs a TDL or CDL model, like --channel cdl-c")
    model: ChannelModel | None
    if values.get("pusch"):
        pusch, model, file = _pusch_channel(values, kind)
    else:
        file = _channel_file(values, partial(grid_from, values)) if kind == "file" else None
        model = file.model if file else _model(values, kind) if kind in MODEL_NAMES else None
    qam = qam or (pusch.qam if pusch else 4)
    if model is None or model.grid is None:
        refuse_given(values, GRID_OPTIONS, "needs OFDM: TDL, CDL or a file with subcarriers")
        coherence = coherence or flat_coherence
    elif coherence not in (None, 1):
        raise InputError(
            "on OFDM a channel realisation lasts one slot; drop --coherence, or use --symbols"
        )
    if kind == "awgn" and pusch is None:
        return Uplink(_awgn(values, qam))
    impairments = _impairments(values)
    link = {"qam": qam, "coherence": coherence or 1, "impairments": impairments}
    system = _system(values, model, **link, **estimation_from(values))
    found = impairments.cautions(system.slot.grid, qam) if impairments.has_offsets else []
    found += model.cautions() if isinstance(model, Multipath) else []
    family = load_family(values.get("code")) if pusch else None
    found += cautions(pusch, family) if pusch and family else []
    for caution in found:
        _log.warning(caution)
    return Uplink(system, file, pusch, family if isinstance(family, DesignedFamily) else None)


def _pusch_channel(values: Values, kind: str) -> tuple[PUSCH, ChannelModel, ChannelFile | None]:
    if kind == "file":
        pusch, file = _pusch_file(values)
        return pusch, file.model, file
    if kind == "rayleigh":
        raise InputError("--pusch needs OFDM; add --channel with a model such as cdl-c, or a file")
    if kind in MODEL_NAMES:
        model = _model(values, kind)
        pusch = pusch_from(values, model.users // model.layers, None, model.doppler_hz)
        return pusch, replace(model, grid=pusch_grid(values, pusch)), None
    if (values["users"] or 1) * (values["layers"] or 1) > 1 or values.get("interferers"):
        raise InputError("--channel awgn is one UE with one layer; use a model such as tdl-a")
    pusch = pusch_from(values, 1)
    return pusch, UnitGains(values["antennas"] or 1, pusch.grid), None


def _users(values: Values, antennas: int) -> int | None:
    if values["alpha"] is None:
        return values["users"]
    exact = values["alpha"] * antennas
    users = round(exact)
    if not 1 <= users <= MAX_ANTENNAS:
        raise InputError(
            f"--alpha {values['alpha']:g} on {antennas} antennas is {exact:g} users; "
            f"choose it to give 1 to {MAX_ANTENNAS}"
        )
    if abs(users - exact) > 1e-6:
        _log.info(f"using {users} users, a loading of {users / antennas:.4g}")
    return users


def _awgn(values: Values, qam: int) -> System:
    if values["csi"] not in (None, "perfect") or any(
        values[name] not in (None, 1) for name in ("antennas", "users", "alpha")
    ):
        raise InputError(
            "--channel awgn is one user with a known gain; "
            "drop --antennas, --users, --alpha and --csi"
        )
    refuse_given(values, IMPAIRMENT_OPTIONS, "needs a channel other than awgn")
    if values.get("covariance") not in (None, "white"):
        raise InputError("--channel awgn has white noise of known power; drop --covariance")
    return System.awgn(qam)


def _system(values: Values, model: ChannelModel | None, **link: Any) -> System:
    if isinstance(model, Stored):
        return System(model.antennas, model.users, matrices=model.matrices, **link)
    if model is not None:
        return System.on(model, **link)
    antennas = values["antennas"] or DEFAULT_ANTENNAS
    users = _users(values, antennas) or antennas
    powers = _powers(values, users)
    return System(antennas, users, powers=powers, correlation=values["correlation"], **link)


def _channel_kind(channel: str) -> str:
    """A model's name, however it is spelt, or else "file"."""
    names = ("rayleigh", "awgn", *MODEL_NAMES)
    spelt = {name.replace("-", ""): name for name in names}
    word = channel.strip().lower()
    if (bare := re.sub(r"(?<=^[tc]dl)[-_ ]", "", word)) in spelt:
        return spelt[bare]
    if re.fullmatch(r"[\w -]{1,64}", word) and not Path(channel).exists():
        raise InputError(
            f"--channel: there is no model or file {channel!r}; {suggest(word, names)}"
        )
    return "file"


def _qam(values: Values) -> int:
    if values["mcs"] is None:
        return values["qam"] or 4
    qam = mcs_scheme(values["mcs"]).qam
    if values["qam"] not in (None, qam):
        raise InputError(f"--mcs {values['mcs']} is {qam}-QAM, not {values['qam']}; drop --qam")
    return qam


def _powers(values: Values, users: int) -> tuple[float, ...] | None:
    spread = values["power_spread"]
    return spread_powers(users, spread) if spread else values["powers"]


def _model(values: Values, name: str) -> Multipath:
    """The TDL or CDL model of this name, with a user for each layer of each UE."""
    antennas = values["antennas"] or math.prod(values["array"] or [OFDM_ANTENNAS])
    layers, mcs = values.get("layers") or 1, values["mcs"]
    listed = len(values["powers"] or (mcs if isinstance(mcs, tuple) else ()))
    ues = _users(values, antennas) or listed or max(1, min(antennas // 4, OFDM_USERS) // layers)
    powers = _powers(values, ues)
    if powers and layers > 1:
        powers = tuple(power for power in normalised_powers(powers, ues) for _ in range(layers))
    if values["carrier"] is not None and values.get("doppler") is not None:
        raise InputError("--doppler is the shift itself, whatever the carrier; drop --carrier")
    if values["carrier"] is not None and values["speed"] is None:
        raise InputError("--carrier only sets the Doppler shift; add --speed, or drop it")
    if 0 < (values["delay_spread"] or 0) < 1e-3:
        raise InputError("--delay_spread is in nanoseconds, not seconds; write it like 100")
    kind, profile = name[:3], name[3:].lstrip("-")
    if profile in CONFORMANCE_SPREADS_NS and values["delay_spread"] is not None:
        raise InputError(f"{name} has fixed delays; drop --delay_spread, or use tdl-{profile[0]}")
    fields = {"delay_spread": "delay_spread_ns", "speed": "speed_kmh", "carrier": "carrier_ghz"}
    settings = {fields[flag]: value for flag, value in given(values, *fields).items()}
    settings |= {"grid": grid_from(values), "powers": powers, "layers": layers}
    if values.get("doppler") is not None:
        settings["speed_kmh"] = values["doppler"] * KMH_PER_HZ
    if kind == "tdl":
        refuse_given(values, [ARRAY], "needs a CDL model, as TDL has no panel")
        return TDL(profile, antennas, ues * layers, correlation=values["correlation"], **settings)
    if values["correlation"]:
        raise InputError("a CDL model's correlation comes from its --array; drop --correlation")
    panel = values["array"] and Panel(*values["array"])
    return CDL(profile, antennas, ues * layers, array=panel, **settings)


def _impairments(values: Values) -> Impairments:
    if 0 < (values.get("timing_offset") or 0) < 1e-3:
        raise InputError("--timing_offset is in nanoseconds, not seconds; write it like 300")
    settings = given(values, *IMPAIRMENT_FLAGS)
    return Impairments(**{IMPAIRMENT_FLAGS[flag]: value for flag, value in settings.items()})


def grid_from(values: Values, subcarriers: int | None = None, symbols: int | None = None) -> Grid:
    """The slot that GRID_OPTIONS describe, where a file may have settled its size."""
    for name, size in (("subcarriers", subcarriers), ("symbols", symbols)):
        if size is not None and values[name] not in (None, size):
            raise InputError(f"--{name} is {values[name]}, but the file has {size}; drop it")
    symbols = symbols or values["symbols"] or Grid.symbols
    pilots = values["pilot_symbols"] or tuple(s for s in Grid.pilot_symbols if s < symbols) or (0,)
    if not (values["pilot_symbols"] or values.get("pusch")) and pilots != Grid.pilot_symbols:
        _log.info(f"a slot of {symbols} symbols has its pilots in symbol {pilots[0]}")
    return Grid(
        subcarriers or values["subcarriers"] or Grid.subcarriers,
        values["spacing"] or Grid.spacing_khz,
        symbols,
        pilots,
        values["max_drift"],
    )


def _channel_file(values: Values, grid_for: Callable[[int | None], Grid]) -> ChannelFile:
    """The file that --channel names, under FILE_OPTIONS, the size flags and --carrier."""
    shared = ("axes", "delays", "antennas", "users", "alpha", *FILE_CHOICES)
    settings = {name: values[name] for name in shared}
    settings["adapts_mcs"] = values.get("adapts_mcs", False)
    began = None
    if values["timing_advance"] == "auto" and values.get("out") and not values.get("overwrite"):
        began = stored_choice(values["out"] / values.get("run_name", ""))
        settings["timing_advance"] = began or "auto"
    request = FileRequest(
        variable=values["channel_variable"], carrier_ghz=values["carrier"], **settings
    )
    found = read_channel_file(Path(values["channel"]).expanduser(), request, grid_for)
    grid = found.model.grid if began == "off" else None
    if grid and holds_time_of_flight(found.model.examples(8), grid.spacing_khz * 1e3):
        # The commands and configs that this run writes must repeat it as it is.
        values["timing_advance"] = "off"
        _log.warning(
            f"{values['out']} carries on as it began, without timing advance, although the "
            "file holds times of flight; a new folder has them removed"
        )
    return found


def _pusch_file(values: Values) -> tuple[PUSCH, ChannelFile]:
    """The configuration for the file that --channel names, and the file with its model on that."""
    layers = values["layers"] or 1
    if values["users"]:
        pusch_from(values, values["users"])  # A bad setting is refused before a long read.
    streams = values["users"] and values["users"] * layers
    file = _channel_file(values | {"users": streams}, partial(_grid_to_read, values))
    if not isinstance(model := file.model, StoredSlots):
        raise InputError("--pusch needs OFDM, and this file's channels are flat; check --axes")
    held = model.grid.subcarriers // PRB_SUBCARRIERS
    if not held or (values["prbs"] or 1) > held:
        raise InputError(
            f"the file's {model.grid.subcarriers} subcarriers are {held} whole PRBs; "
            + ("lower --prbs, or drop it" if held else "--pusch needs at least 12 subcarriers")
        )
    antennas = _ue_antennas(file.facts, layers)
    ues = model.gains.shape[4] // antennas
    if (users := values["users"] or ues) > ues or not ues:
        raise InputError(
            f"the file has {ues} UEs of {antennas} antennas; lower --users or --layers"
        )
    pusch = pusch_from(values, users, min(held, MAX_PRBS), _doppler_hz(model))
    if pusch.grid.subcarriers < model.grid.subcarriers:
        _log.info(f"using the middle {pusch.grid.subcarriers} of the file's subcarriers")
    model = model.on_grid(pusch_grid(values, pusch)).with_layers(layers, users, antennas)
    return pusch, file._replace(model=model)


def pusch_grid(values: Values, pusch: PUSCH) -> Grid:
    """The allocation's grid, under --max_drift."""
    return replace(pusch.grid, max_drift_db=values["max_drift"])


def _grid_to_read(values: Values, subcarriers: int | None) -> Grid:
    """The size that the file must have or, if it holds paths, is given."""
    symbols = values["symbols"] or SLOT_SYMBOLS - (values["first_symbol"] or 0)
    subcarriers = subcarriers or PRB_SUBCARRIERS * (values["prbs"] or PUSCH.prbs)
    return Grid(subcarriers, values["spacing"] or PUSCH.spacing_khz, symbols, (0,))


def _ue_antennas(facts: dict[str, Any], layers: int) -> int:
    """How many consecutive users of the file are one UE: its last axis of users, if it has two."""
    pairs = zip(facts["shape"], facts["axes"], strict=True)
    lengths = [length for length, name in pairs if name == "user"]
    # A single device with many antennas is a common way to save single-antenna users.
    antennas = lengths[-1] if len(lengths) > 1 and math.prod(lengths[:-1]) * layers > 1 else 1
    if 1 < antennas < layers:
        raise InputError(f"the file's UEs have {antennas} antennas; lower --layers to that")
    if antennas < layers:
        _log.warning(
            f"the file does not give its UEs several antennas, so each {layers} consecutive users "
            "are taken as one UE's; if they stand apart, the layers separate better than real ones"
        )
    return max(antennas, layers)


def _doppler_hz(model: StoredSlots) -> float:
    """The Doppler shift f. Under Jakes' spectrum, a symbol's change has the power 2 (pi f T)^2."""
    if not model.moving:
        return 0.0
    gains = np.asarray(model.gains)[:_DOPPLER_DROPS, :, :: -(-model.grid.subcarriers // 8)]
    change = np.mean(abs(np.diff(gains, axis=1)) ** 2) / (np.mean(abs(gains) ** 2) + 1e-30)
    return math.sqrt(change / 2) / (math.pi * model.grid.symbol_seconds)
