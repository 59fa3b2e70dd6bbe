"""The flags of a whole link: the uplink, PUSCH, a link budget and the receivers' presets."""

from dataclasses import replace

from chemp_jax.cli.options import Option, Values, choice, given, integer, listing, number
from chemp_jax.cli.system_options import SYSTEM_OPTIONS
from chemp_jax.core.errors import InputError
from chemp_jax.core.nr.config import MAX_LAYERS, MAX_PORTS, MAX_PRBS, MAX_RNTI, PUSCH
from chemp_jax.core.nr.link_budget import LinkBudget
from chemp_jax.core.receiver.presets import PRESETS

_FRONT_END = ("csi", "covariance", "detector")
_ROUNDS = ("detector_steps", "decoder_steps")
MAX_TRANSMISSIONS = 16

_GROUP = "5G PUSCH"
_BUDGET = LinkBudget()


def _mcs(text: str) -> int | tuple[int, ...]:
    indices = listing(integer(0, 31), distinct=False)(text)
    return indices[0] if len(indices) == 1 else indices


def _mapping_type(text: str) -> str:
    return choice("ab")(text).upper()


PUSCH_SWITCH = Option(
    "pusch", "Make the OFDM link the standard's PUSCH, with DMRS, CRCs and HARQ.", group=_GROUP
)
MCS = Option(
    "mcs",
    "5G's modulation and coding scheme, which sets the QAM and the code rate. With --pusch, one "
    f"for all UEs or one for each; there the default is {PUSCH.mcs}.",
    _mcs,
    "INDEX",
)
# Each is the field of `PUSCH` of that name.
ALLOCATION_OPTIONS = (
    Option(
        "prbs",
        f"Resource blocks of 12 subcarriers. Default: {PUSCH.prbs}, or all of the file's.",
        integer(1, MAX_PRBS),
        "N",
        group=_GROUP,
    ),
    Option(
        "mcs_table",
        "1 (to 64-QAM, the default), 2 (to 256-QAM) or 3 (low spectral efficiency).",
        choice((1, 2, 3)),
        "N",
    ),
    Option("layers", "The layers of each UE. Default: 1.", integer(1, MAX_LAYERS), "N"),
    Option("mapping_type", "The PUSCH mapping type: A (the default) or B.", _mapping_type, "TYPE"),
    Option("first_prb", "The allocation's first PRB. Default: 0.", integer(0, 9999), "N"),
    Option(
        "first_symbol",
        "The allocation's first symbol under mapping type B; --symbols is its length. Default: 0.",
        integer(0, 13),
        "N",
    ),
    Option(
        "dmrs_type",
        "The DMRS configuration type, 1 or 2. Default: the least overhead with enough ports.",
        choice((1, 2)),
        "N",
        group="DMRS and identities, with --pusch",
    ),
    Option(
        "dmrs_length",
        "1 or 2 symbols at each DMRS position. Default: the least overhead with enough ports.",
        choice((1, 2)),
        "N",
    ),
    Option(
        "dmrs_additional",
        "Additional DMRS positions, 0 to 3. Default: the least that suits the speed.",
        integer(0, 3),
        "N",
    ),
    Option("dmrs_position", "The first DMRS symbol, 2 (default) or 3.", choice((2, 3)), "N"),
    Option("cdm_groups", "CDM groups without data. Default: all.", integer(1, 3), "N"),
    Option("dmrs_enhanced", "Release 18's 16 or 24 ports. Default: only if needed.", unset=None),
    Option(
        "ports",
        "The DMRS port of each layer. Default: from 0 up.",
        listing(integer(0, MAX_PORTS - 1), distinct=False),
        "LIST",
    ),
    Option(
        "rntis",
        "The RNTI of each UE. Default: from 1 up.",
        listing(integer(1, MAX_RNTI), distinct=False),
        "LIST",
    ),
    Option("scrambling_id", "n_ID of the data. Default: 1.", integer(0, 1023), "N"),
    Option("dmrs_id", "N_ID of the DMRS sequence. Default: 1.", integer(0, 65_535), "N"),
    Option("dmrs_scid", "n_SCID of the DMRS sequence. Default: 0.", choice((0, 1)), "N"),
    Option(
        "slot_number", "The slot's number in the radio frame. Default: 0.", integer(0, 639), "N"
    ),
)
PUSCH_OPTIONS = (PUSCH_SWITCH, *ALLOCATION_OPTIONS)
HARQ_OPTIONS = (
    Option(
        "harq",
        "The most transmissions of a transport block, which are soft-combined. Default: 1.",
        integer(1, MAX_TRANSMISSIONS),
        "N",
        group=_GROUP,
    ),
    Option(
        "harq_delay",
        "Slots between HARQ transmissions. A model's fading evolves over that time. Default: 8.",
        integer(1, 1000),
        "SLOTS",
    ),
)

# What the standard settles, and the flag to use in its place.
_SETTLED = {
    "qam": "--mcs",
    "rate": "--mcs",
    "length": "--prbs",
    "subcarriers": "--prbs",
    "pilot_symbols": "--dmrs_additional",
    "alpha": "--users",
    "structure": "",
    "lifting": "",
    "mapping": "",
}


def _budget_option(name: str, meaning: str, low: float, high: float, unit: str) -> Option:
    group = "A link budget, in place of --snr, for a file with path gains"
    return Option(name, meaning, number(low, high), unit, rivals=("snr",), group=group)


LINK_BUDGET_OPTIONS = (
    _budget_option(
        "tx_power", f"A UE's maximum transmit power. Default: {_BUDGET.tx_power:g}.", -60, 60, "DBM"
    ),
    _budget_option(
        "noise_figure",
        f"The base station's noise figure. Default: {_BUDGET.noise_figure:g}.",
        0,
        60,
        "DB",
    ),
    _budget_option(
        "p0", "Power control's P0, for each 180 kHz. Default: full power.", -202, 24, "DBM"
    ),
    _budget_option(
        "p0_alpha",
        "The share of the path loss that power control compensates. Default: "
        f"{_BUDGET.p0_alpha:g}.",
        0,
        1,
        "ALPHA",
    ),
)


def _open_to_presets(option: Option) -> Option:
    """Remove the default of a flag that presets set, so that any value can override them."""
    if option.name not in _FRONT_END:
        return MCS if option.name == "mcs" else option
    told = f"{option.help} Default: {option.default}, or the --receiver's."
    return replace(option, help=told, default=None)


RECEIVER = Option(
    "receiver",
    "Whole receivers, whose settings other flags override: "
    + "; ".join(f"{name} ({preset.summary})" for name, preset in PRESETS.items())
    + ".",
    listing(choice(PRESETS)),
    "LIST",
    group="The receiver",
)
LINK_OPTIONS = (*map(_open_to_presets, SYSTEM_OPTIONS), *PUSCH_OPTIONS, *HARQ_OPTIONS, RECEIVER)


def with_preset(values: Values, name: str | None, coded: bool = True) -> Values:
    """The values, with this preset's settings wherever no flag gave one.

    An uncoded link takes nothing of its decoder.
    """
    if name is None:
        return values
    preset = {key: value for key, value in PRESETS[name]._asdict().items() if key != "summary"}
    if any(values.get(key) for key in _ROUNDS):
        preset["detect_once"] = False
    if not coded:
        preset = {key: preset[key] for key in _FRONT_END}
    own = values | {key: value for key, value in preset.items() if values.get(key) is None}
    return own | {key: values.get(key) for key in _ROUNDS if own.get("detect_once")}


def estimation_from(values: Values) -> Values:
    """The `csi` and `covariance` of a System, with their defaults if nothing gave them."""
    return {"csi": values["csi"] or "perfect", "covariance": values.get("covariance") or "white"}


def check_pusch_flags(values: Values) -> None:
    """Refuse PUSCH's flags without --pusch, and with it the flags that the standard settles."""
    if values.get("pusch"):
        for name, instead in _SETTLED.items():
            if values.get(name) is not None:
                remedy = f"use {instead}" if instead else "drop it"
                raise InputError(f"with --pusch the standard settles --{name}; {remedy}")
        return
    for option in (*ALLOCATION_OPTIONS, *HARQ_OPTIONS):
        if values.get(option.name) is not None:
            raise InputError(f"--{option.name} needs --pusch; add that, or drop it")
    if isinstance(values.get("mcs"), tuple):
        raise InputError("an MCS for each UE needs --pusch; add that, or give one --mcs")


def pusch_from(values: Values, users: int, prbs: int | None = None, doppler_hz: float = 0) -> PUSCH:
    """What ALLOCATION_OPTIONS, --mcs, --spacing and --symbols describe, for this many UEs.

    `prbs` is the default that a file sets, and `doppler_hz` steers the default DMRS.
    """
    names = (*(option.name for option in ALLOCATION_OPTIONS), "mcs", "symbols", "spacing_khz")
    values = values | {"prbs": values.get("prbs") or prbs, "spacing_khz": values.get("spacing")}
    return PUSCH(users, doppler_hz=doppler_hz, **given(values, *names))
