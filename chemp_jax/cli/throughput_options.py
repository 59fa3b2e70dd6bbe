"""The flags of `chemp_jax.throughput`."""

from dataclasses import replace

from chemp_jax.cli.ber_options import EXPERIMENT_OPTIONS
from chemp_jax.cli.options import SEED, Option, choice, integer, listing, number
from chemp_jax.cli.system_options import decibels
from chemp_jax.core.detectors import DETECTORS
from chemp_jax.core.nr.link_budget import LinkBudget

DEFAULT_RECEIVERS = ("irc", "turbo")
TARGET_BLER = 0.1
GROUP_SLOTS = 8

_BUDGET = LinkBudget()


def _budget_option(name: str, meaning: str, low: float, high: float, unit: str) -> Option:
    group = "A link budget, in place of --snr, for a file with path gains"
    return Option(name, meaning, number(low, high), unit, rivals=("snr",), group=group)


LINK_BUDGET_OPTIONS = (
    _budget_option("tx_power", f"A UE's most. Default: {_BUDGET.tx_power:g}.", -60, 60, "DBM"),
    _budget_option(
        "noise_figure", f"The base station's. Default: {_BUDGET.noise_figure:g}.", 0, 60, "DB"
    ),
    _budget_option(
        "p0", "Power control's P0, for each 180 kHz. Default: full power.", -202, 24, "DBM"
    ),
    _budget_option(
        "p0_alpha",
        f"The share of the path loss that power control makes up. Default: {_BUDGET.p0_alpha:g}.",
        0,
        1,
        "ALPHA",
    ),
)
ADAPTATION_OPTIONS = (
    Option(
        "group_slots",
        f"The counted slots of each group of UEs. Default: {GROUP_SLOTS}.",
        integer(2, 200),
        "N",
        group="Precision",
    ),
)

# Flags of `ber` that the standard or link adaptation settles, or that are defined anew below.
_NOT_OURS = {
    *("coherence", "alpha", "qam", "subcarriers", "pilot_symbols", "uncovered_users", "as_printed"),
    *("length", "rate", "structure", "lifting", "mapping", "detector", "seed"),
    *("snr", "ebn0", "target_ber", "target_fer", "min_errors", "min_bursts", "max_bits"),
}
_DEFAULTS = {"channel": "cdl-c"}
_REWORDED = {
    "channel": "A file of OFDM channels, awgn, tdl-a to tdl-e, cdl-a to cdl-e, tdla30, tdlb100 or "
    "tdlc300.",
    "users": "The UEs that are served together. Default: the file's; N/4 up to 16 on a model.",
    "code": "nr (the default), or the file of a rate-compatible family from optimize --rates.",
    "pusch": "The link is always the standard's PUSCH, so this changes nothing.",
    "mcs": "A fixed MCS, for all UEs or for each, in place of link adaptation.",
    "harq_delay": "Slots from one of a group's to the next, and so the age of the estimates that "
    "the MCS rests on. Default: 8.",
    "iterations": "Of the decoder. Default: the --receiver's.",
}

THROUGHPUT_OPTIONS = (
    *(
        replace(
            option,
            help=_REWORDED.get(option.name, option.help),
            default=_DEFAULTS.get(option.name, option.default),
        )
        for option in EXPERIMENT_OPTIONS
        if option.name not in _NOT_OURS
    ),
    Option("detector", "Default: the --receiver's.", choice(DETECTORS), "NAME"),
    Option(
        "snr",
        "SNRs per receive antenna in dB: 0,5 or start:stop:step. Default: a sweep of 20 dB.",
        listing(decibels),
        "LIST",
        rivals=tuple(option.name for option in LINK_BUDGET_OPTIONS),
    ),
    Option(
        "target_fer",
        f"The BLER of first transmissions that link adaptation aims at. Default: {TARGET_BLER}.",
        number(0.01, 0.5),
        "BLER",
    ),
    *LINK_BUDGET_OPTIONS,
    Option(
        "precision",
        "End a point when its 95% interval is within this share of the throughput.",
        number(0.001, 1),
        "SHARE",
        default=0.05,
        group="Precision",
    ),
    Option("max_groups", "End it at this many groups of UEs.", integer(2, 5000), "N", default=400),
    *ADAPTATION_OPTIONS,
    SEED,
)
