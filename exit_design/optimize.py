"""python -m exit_design.optimize: design a degree profile for a receiver."""

import logging
import shlex
import sys
from dataclasses import replace
from functools import partial

from chemp_jax.cli.code_options import DECODER_OPTIONS, LIFTING, STRUCTURE
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import (
    CLUSTER,
    COMMON_OPTIONS,
    OVERWRITE,
    SEED,
    Option,
    Values,
    integer,
    listing,
    number,
    refuse,
)
from chemp_jax.cli.system_options import SYSTEM_OPTIONS
from chemp_jax.core.choices import MAX_BITS
from chemp_jax.core.errors import InputError
from exit_design.choices import BER_RANGE, VERIFY_BER
from exit_design.cli import options

_log = logging.getLogger(__name__)

DESIGN_OPTIONS = (
    *SYSTEM_OPTIONS,
    *options.CURVE_OPTIONS,
    options.RATE,
    Option(
        "rates",
        "With --structure qc, the rates of one rate-compatible family, such as 1/2,2/3,5/6.",
        listing(number(0, 1, above=True, below=True)),
        "R,R",
        rivals=("rate", "mcs"),
    ),
    options.MAX_DEGREE,
    Option(
        "max_degree2",
        "Largest fraction of bits of degree 2. Default: 1 - rate. Less lowers the error floor.",
        number(0, 1),
        "F",
    ),
    Option(
        "max_stability",
        "Largest stability factor at the threshold. Less lowers the error floor.",
        number(0, 1, above=True),
        "S",
        default=1.0,
    ),
    options.METHOD,
    options.ITERATIONS,
    *DECODER_OPTIONS,
    options.TARGET,
    *options.CODEWORD_OPTIONS,
    options.SAMPLED_BITS,
    replace(
        STRUCTURE, help="random (the default) for a degree profile, or qc for a quasi-cyclic code."
    ),
    replace(LIFTING, help="Lifting size of --structure qc."),
)
VERIFY_OPTIONS = (
    Option(
        "verify_ber",
        f"The BER whose SNR --verify finds, without a target FER. Default: {VERIFY_BER:g}.",
        number(*BER_RANGE),
        "P",
        rivals=("target_fer",),
    ),
    Option(
        "max_bits",
        "The most information bits per simulated point. Default: 1000 / that BER, or with "
        "--structure qc what takes a minute or so.",
        integer(1, MAX_BITS),
        "N",
    ),
    CLUSTER,
)


def run(values: Values) -> None:
    """Refuse the flags that the chosen structure has no use for, and design."""
    settings = options.off_default(values, (*DESIGN_OPTIONS, SEED))
    command = options.command_line("python -m exit_design.optimize", settings)
    if not values["verify"]:
        unused = ("verify_ber", "cluster") + ("max_bits",) * (not options.is_qc(values))
        refuse(values, unused, "needs --verify")
    if not options.is_qc(values):
        refuse(values, ("lifting", "rates"), "needs --structure qc")
        from exit_design.cli import profile_design

        return profile_design.run(values, command, partial(_asks_the_same, values))
    unused = ("max_degree2", "max_stability", "target_ber", "sampled_bits")
    changed = {name: name in settings for name in unused} | {"verify": values["verify"]}
    refuse(changed, tuple(changed), "is for --structure random")
    if values["rates"] and settings.keys() & {"rate", "mcs"}:
        raise InputError("--rates gives every rate of the family; drop --rate and --mcs")
    if values["row_order"]:
        _log.info("a design chooses its own row order, and its rivals run at their best")
    from exit_design.cli import qc_design

    qc_design.run(values, command)


def _asks_the_same(values: Values, command: str) -> bool:
    """Whether a stored command has these settings of the search. Its link is compared elsewhere."""
    before = COMMAND.parse(shlex.split(command)[3:])
    names = {option.name for option in (*DESIGN_OPTIONS[len(SYSTEM_OPTIONS) :], SEED)} | {"mcs"}
    # The first three only set how a design is simulated.
    names -= {"length", "coherence", "sampled_bits", "detector"}
    return all(before[name] == values[name] for name in names)


COMMAND = Command(
    "exit_design.optimize",
    "Measure a detector's transfer curve and design the LDPC degree profile that matches it. "
    "Prints the profile, its threshold and the gap to the limit; writes profile.json and the "
    "EXIT chart. With --structure qc it designs a quasi-cyclic code for the given decoder.",
    (
        "--alpha 0.5",
        "--alpha 0.25 --verify",
        "--antennas 64 --users 24 --rate 2/3 --csi estimated --out my_design",
        "--detector amp --method gradient --iterations 20",
        "--channel cdl-c --qam 16 --csi joint --iterations 48 --target_fer 0.1",
        "--alpha 1 --detector amp --structure qc --length 4032 --out design",
        "--channel awgn --structure qc --length 1944 --schedule layered --check_rule offset "
        "--iterations 5",
        "--channel cdl-c --qam 16 --structure qc --rates 1/2,2/3,5/6 --schedule layered "
        "--iterations 12",
    ),
    (
        *DESIGN_OPTIONS,
        Option("verify", "Build the code and simulate it, beside the paper's code and WiMAX's."),
        *VERIFY_OPTIONS,
        *COMMON_OPTIONS,
        OVERWRITE,
    ),
    run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
