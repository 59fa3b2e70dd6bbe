"""python -m chemp_jax.throughput: a cell's Mbit/s under link adaptation."""

import sys
from dataclasses import replace

from chemp_jax.cli.ber_options import EXPERIMENT_OPTIONS
from chemp_jax.cli.command import Command
from chemp_jax.cli.link_options import LINK_BUDGET_OPTIONS
from chemp_jax.cli.options import (
    CLUSTER,
    CONFIG,
    JSON,
    OUT,
    SEED,
    Option,
    Values,
    choice,
    integer,
    listing,
    number,
)
from chemp_jax.cli.system_options import decibels
from chemp_jax.core.choices import GROUP_SLOTS, TARGET_BLER
from chemp_jax.core.detectors import DETECTORS

__all__: list[str] = []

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
    "harq_delay": "Slots between a UE's transmissions, and so the age of the channel estimates "
    "that link adaptation uses. Default: 8.",
    "iterations": "The most decoder iterations. Default: the --receiver's.",
}
_OPTIONS = (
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
    Option(
        "max_groups",
        "End a point after this many groups of co-scheduled UEs.",
        integer(2, 5000),
        "N",
        default=400,
    ),
    Option(
        "group_slots",
        f"The slots in which each group's throughput is measured. Default: {GROUP_SLOTS}.",
        integer(2, 200),
        "N",
        group="Precision",
    ),
    SEED,
    CONFIG,
    CLUSTER,
    OUT,
    JSON,
)


def _run(values: Values) -> None:
    from chemp_jax.cli.throughput_run import run_throughput

    run_throughput(values)


COMMAND = Command(
    "chemp_jax.throughput",
    "Simulate a 5G cell's uplink with an MCS adapted to each UE, and compare receivers in Mbit/s: "
    "by default irc and turbo. The same --out carries a run on, or extends it.",
    (
        "--channel cdl-c --antennas 16 --users 4 --snr 5",
        "--channel slots.npy --axes sionna --users 12 --interferers 4 --inr 5 --harq 4 --snr 5",
        "--channel city.npy --axes sionna-rt --direction downlink --users 8 --p0 -80 --harq 4",
    ),
    _OPTIONS,
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
