"""Describe an LDPC code, and save it."""

import sys
from dataclasses import replace

from chemp_jax.cli.code_options import (
    CODE,
    CODE_OPTIONS,
    DECODER_OPTIONS,
    LENGTH,
    iterations_option,
)
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import JSON, OVERWRITE, SEED, Option, Values, integer, path
from chemp_jax.cli.system_options import DETECTOR, SYSTEM_OPTIONS
from chemp_jax.core.ldpc.choices import MAX_LENGTH

_OPTIONS = (
    replace(CODE, default="paper"),
    replace(LENGTH, parse=integer(2, MAX_LENGTH)),
    *(option for option in CODE_OPTIONS if option is not LENGTH),
    Option("save", "Write the matrix as .alist, .qc, .npz, .mtx or .mat.", path, "FILE"),
    Option("out", "Write code.json and the matrix in this folder.", path, "DIR"),
    Option(
        "vectors", "Write the tables and test vectors of a fixed-point decoder here.", path, "DIR"
    ),
    OVERWRITE,
    SEED,
    JSON,
    *SYSTEM_OPTIONS,
    DETECTOR,
    iterations_option(
        "The most decoder iterations, for the cost, the test vectors and `matched`. Default: 100."
    ),
    *DECODER_OPTIONS,
)


def _run(values: Values) -> None:
    from chemp_jax.cli.code_report import run

    run(values)


COMMAND = Command(
    "chemp_jax.codes",
    "Describe an LDPC code, and save it. The system flags matter to `paper` and `matched`, to "
    "nr's mapping, and on OFDM to the length.",
    (
        "--code paper --alpha 0.125 --length 4000 --save paper.alist",
        "--code wimax --length 2304 --save wimax.qc",
        "--code nr --length 3000 --rate 2/3 --json",
        "--code wifi --length 648 --schedule layered --check_rule offset --decoder_bits 6 "
        "--iterations 5 --vectors vectors",
    ),
    _OPTIONS,
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
