"""The flags of `advise`, and how their values are written back as flags."""

import os
from collections.abc import Iterable
from dataclasses import replace

from chemp_jax.cli.ber_options import CODED_COHERENCE, COHERENCE
from chemp_jax.cli.code_options import DECODER_OPTIONS, LENGTH, RATE, iterations_option
from chemp_jax.cli.link_options import (
    ALLOCATION_OPTIONS,
    HARQ_OPTIONS,
    LINK_BUDGET_OPTIONS,
    PUSCH_SWITCH,
)
from chemp_jax.cli.options import CLUSTER, COMMON_OPTIONS, SEED, Option, Values, number
from chemp_jax.cli.system_options import SYSTEM_OPTIONS, decibels
from exit_design.choices import FER_RANGE
from exit_design.cli.options import command_line, off_default

ITERATIONS = 50

_GOAL = "The question"
_CSI_HELP = "Try only this estimator, beside the linear baselines'. Default: any but perfect."
_ITERATIONS_HELP = (
    f"The most decoder iterations. Default: {ITERATIONS}; with --pusch, each receiver's own."
)

LINK_OPTIONS = (
    *(
        replace(one, help=_CSI_HELP, default=None) if one.name == "csi" else one
        for one in SYSTEM_OPTIONS
    ),
    replace(
        COHERENCE,
        help=f"Data channel uses per realisation of a flat channel. Default: {CODED_COHERENCE}.",
    ),
)
CELL_OPTIONS = (
    replace(PUSCH_SWITCH, help="Answer in Mbit/s, on standard PUSCH with link adaptation."),
    *ALLOCATION_OPTIONS,
    *HARQ_OPTIONS,
    *LINK_BUDGET_OPTIONS,
)
DECODING_OPTIONS = (
    replace(iterations_option(_ITERATIONS_HELP), group="The decoder"),
    *DECODER_OPTIONS,
)
TARGET_FER = Option(
    "target_fer",
    "The frame error rate to reach; with --pusch, the BLER of first transmissions.",
    number(*FER_RANGE),
    "FER",
    default=0.1,
    group=_GOAL,
)
QUESTION_OPTIONS = (
    *LINK_OPTIONS,
    replace(RATE, help="The code rate. Default: 1/2."),
    replace(LENGTH, help="Bits sent per codeword. Default: a user's OFDM slot, or 4000."),
    *CELL_OPTIONS,
    *DECODING_OPTIONS,
    TARGET_FER,
    Option(
        "snr",
        "Find the highest MCS that this SNR supports, not the SNR that a rate needs. With "
        "--pusch, the SNR at which receivers are compared; by default the middle of the MCS "
        "table's range.",
        decibels,
        "DB",
        rivals=tuple(one.name for one in LINK_BUDGET_OPTIONS),
    ),
)
MINUTES = Option(
    "minutes", "Answer within this time.", number(0.1, 10_000), "M", default=10, group=_GOAL
)
OPTIONS = (*QUESTION_OPTIONS, MINUTES, CLUSTER, *COMMON_OPTIONS)


def portable(values: Values, options: Iterable[Option]) -> Values:
    """The settings that were given, with absolute paths so that they work in any folder."""
    found = off_default(values, options)
    for name in found.keys() & {"channel", "delays"}:
        if os.path.isfile(file := os.path.expanduser(found[name])):
            found[name] = os.path.abspath(file)
    return found


def advise_command(values: Values) -> str:
    """The command line that repeats this advice."""
    return command_line("chemp advise", portable(values, (*QUESTION_OPTIONS, MINUTES, SEED)))
