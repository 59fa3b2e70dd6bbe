"""Decode a recording of standard PUSCH slots."""

import sys
from dataclasses import replace

from chemp_jax.cli.code_options import RECEIVER_OPTIONS, iterations_option
from chemp_jax.cli.command import Command
from chemp_jax.cli.link_options import ALLOCATION_OPTIONS, LINK_OPTIONS, MCS, PUSCH_SWITCH, RECEIVER
from chemp_jax.cli.options import JSON, OUT, OVERWRITE, Option, Values, choice, integer, text
from chemp_jax.cli.system_options import DETECTOR, DETECTOR_OPTIONS, FILE_OPTIONS, MODEL_OPTIONS
from chemp_jax.core.receiver.presets import PRESETS

_LINK = {option.name: option for option in LINK_OPTIONS}
_OPTIONS = (
    Option(
        "recording_axes",
        "A name for each axis: slot, symbol, subcarrier, antenna or part (real and imaginary); "
        "or sionna or matlab-5g. Default: slot,symbol,subcarrier,antenna.",
        text,
        "NAMES",
        group="The uplink",
    ),
    Option("recording_variable", "Which array, if the file holds several.", text, "NAME"),
    replace(_LINK["users"], help="The UEs that share the allocation. Default: 1.", rivals=()),
    replace(_LINK["antennas"], help="Refuse a recording that has another number of antennas."),
    _LINK["spacing"],
    replace(_LINK["symbols"], help="The allocation's length. Default: to the end of the slot."),
    replace(MCS, help="The MCS index, for all UEs or for each. Default: 13.", group="5G PUSCH"),
    Option("rv", "The redundancy version.", integer(0, 3), "N", default=0),
    Option("consecutive", "The slot number counts up from --slot_number; by default it stays."),
    replace(PUSCH_SWITCH, help="Changes nothing, as a recording is always PUSCH."),
    *ALLOCATION_OPTIONS,
    replace(RECEIVER, parse=choice(PRESETS), default="turbo", metavar="NAME"),
    Option(
        "csi",
        "The channel estimator: ls, lmmse, estimated or joint. Default: the --receiver's.",
        choice(("ls", "lmmse", "estimated", "joint")),
        "KIND",
    ),
    Option(
        "covariance",
        "The covariance of noise and interference: white, pilots or joint. Default: the "
        "--receiver's.",
        choice(("white", "pilots", "joint")),
        "KIND",
    ),
    replace(DETECTOR, help=DETECTOR.help.split(" Default")[0] + " Default: the --receiver's."),
    *DETECTOR_OPTIONS,
    *RECEIVER_OPTIONS,
    iterations_option("The most decoder iterations. Default: the --receiver's."),
    Option(
        "channel",
        "A TDL or CDL model, or a file of other drops, that supplies long-term statistics.",
        text,
        "NAME",
    ),
    *FILE_OPTIONS,
    *MODEL_OPTIONS,
    _LINK["correlation"],
    _LINK["max_drift"],
    OUT,
    OVERWRITE,
    JSON,
)


def _run(values: Values) -> None:
    from chemp_jax.cli.decode_run import decode_recording

    decode_recording(values)


COMMAND = Command(
    "chemp_jax.decode",
    "Decode a recording of 5G PUSCH slots on the frequency-domain grid. Report each transport "
    "block's CRC with its UE's SNR, timing and frequency offset, and write the payloads.",
    (
        "received.npy --users 12 --mcs 13 --dmrs_type 2 --dmrs_length 2 --dmrs_additional 0",
        "received.npy --users 12 --mcs 13 --channel other_drops.npy --axes sionna",
        "grid.mat --recording_axes matlab-5g --mcs 4 --rntis 17921 --dmrs_additional 1 --json",
    ),
    _OPTIONS,
    _run,
    "FILE",
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
