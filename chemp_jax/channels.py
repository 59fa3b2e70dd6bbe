"""Describe a channel model or a file of channels, and save its realisations."""

import sys

from chemp_jax.cli.command import Command
from chemp_jax.cli.options import JSON, OUT, OVERWRITE, SEED, Option, Values, integer, number, path
from chemp_jax.cli.system_options import SYSTEM_OPTIONS

_share = number(0, 1, above=True, below=True)
_OPTIONS = (
    *SYSTEM_OPTIONS,
    Option(
        "draws",
        "Realisations to describe and save. Default: all of a file's; up to 64 slots or 256 "
        "matrices.",
        integer(1, 10**7),
        "N",
    ),
    Option(
        "save",
        "Write the realisations as .npy, with the axes draw, symbol, subcarrier, antenna, user.",
        path,
        "FILE",
    ),
    Option(
        "rate",
        "Also give the capacity limit, the least SNR for this code rate.",
        _share,
        "R",
        rivals=("mcs",),
    ),
    Option(
        "target_fer", "The outage probability of the limit on OFDM. Default: 0.1.", _share, "FER"
    ),
    SEED,
    OUT,
    OVERWRITE,
    JSON,
)


def _run(values: Values) -> None:
    from chemp_jax.cli.channel_report import describe_channel

    describe_channel(values)


COMMAND = Command(
    "chemp_jax.channels",
    "Describe a channel model or file: what was read, its powers, delay spread and conditioning, "
    "and the detectors that suit it. Plot them, and save realisations for use elsewhere.",
    (
        "--channel cdl-c --speed 30 --draws 20 --save cdl.npy",
        "--channel slots.npy --axes sionna --mcs 13",
        "--antennas 64 --users 32 --correlation 0.7 --json",
    ),
    _OPTIONS,
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
