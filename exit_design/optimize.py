"""python -m exit_design.optimize: design a degree profile for a receiver."""

import json
import logging
import shlex
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from chemp_jax.cli.terminal import progress, report
from chemp_jax.core.choices import MAX_BITS
from chemp_jax.core.errors import InputError
from chemp_jax.files.output import output_folder, to_json, write_atomic
from exit_design.choices import BER_RANGE, VERIFY_BER
from exit_design.cli import options

if TYPE_CHECKING:
    from chemp_jax.core.ldpc.profile import Profile
    from exit_design.search.constraints import Constraints
    from exit_design.study import Study

PROFILE_FILE = "profile.json"

# A finite code with a degree-2 bit for every check must close a cycle of them.
_DEGREE2_PER_CHECK = 0.96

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
    replace(LIFTING, help="Circulant size of --structure qc."),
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
# These set how a design is simulated. It stays the same design without them.
_OF_THE_TRIAL = ("length", "coherence", "sampled_bits")


def run(values: Values) -> None:
    """Design, then write the profile and its chart."""
    from chemp_jax.files.profile_file import profile_record
    from exit_design.cli import results, verification
    from exit_design.cli.candidates import chosen_profile
    from exit_design.cli.expected import Goal
    from exit_design.cli.figure import CHART_FILES, draw_design
    from exit_design.cli.subject import Subject
    from exit_design.cli.summary import summary

    if not values["verify"]:
        unused = ("verify_ber", "cluster") + ("max_bits",) * (not options.is_qc(values))
        refuse(values, unused, "needs --verify")
    if options.is_qc(values):
        return _run_qc(values)
    refuse(values, ("lifting", "rates"), "needs --structure qc")
    if values["iterations"] and values["method"] == "lp":
        _log.info("the linear program cannot aim at a budget; --method gradient does")
    with progress() as show:
        study = options.study_from(values, show)
        if study.target_fer:
            refuse(values, ("verify_ber",), "has no use with a target FER")
        elif not values["verify"]:
            refuse(values, ("length",), "needs --target_fer, --verify or --structure qc")
        options.require_textbook_decoder(values, "add --structure qc")
        constraints, goal = _constraints(values, study), Goal.of(values, study)
        names = (PROFILE_FILE, *CHART_FILES, *verification.FILES)
        folder = output_folder(values["out"], "optimize", names, values["overwrite"])
        run_fields = results.run_fields(study, values)
        resumes = values["verify"] and (folder / verification.RUNS).is_dir()
        profile = _stored_profile(folder / PROFILE_FILE, values, run_fields) if resumes else None
        profile = profile or chosen_profile(study, constraints, values["method"], goal)
        origin = {"method": values["method"], **run_fields, "command": command_line(values)}
        # An earlier design's code must not outlive its profile.
        for name in verification.FILES:
            (folder / name).unlink(missing_ok=True)
        record = profile_record(profile)
        written = [write_atomic(folder / PROFILE_FILE, to_json(record | origin))]
        result = record | results.assessment(study, Subject(profile), goal) | origin
    write_atomic(written[0], to_json(result))
    written += draw_design(folder, study, profile, result)
    shown: list[Any] = summary(result)
    if values["verify"]:
        _log.info(
            f"the design is in {written[0]}; simulating it takes some minutes, "
            f"and if stopped carries on with --out {folder} --overwrite"
        )
        with progress() as study.report:
            result["verification"], files = verification.verify(study, profile, folder, values)
        shown += verification.verification_table(result["verification"])
        written += files
    result["files"] = list(map(str, written))
    report(values["json"], result, shown, written)


def _run_qc(values: Values) -> None:
    from exit_design.cli import qc_design

    unused = ("max_degree2", "max_stability", "target_ber", "sampled_bits")
    changed = {option.name: values[option.name] != option.default for option in DESIGN_OPTIONS}
    refuse(changed | {"verify": values["verify"]}, (*unused, "verify"), "is for --structure random")
    if values["rates"] and (changed["rate"] or values["mcs"] is not None):
        raise InputError("--rates gives every rate of the family; drop --rate and --mcs")
    if values["row_order"]:
        _log.info("a design chooses its own row order, and its rivals run at their best")
    with progress() as show:
        study = options.study_from(values, show)
    qc_design.run(values | {"rate": options.design_rate(values)}, study, command_line(values))


def _constraints(values: Values, study: "Study") -> "Constraints":
    from exit_design.search.constraints import Constraints

    rate, degree2 = options.design_rate(values), values["max_degree2"]
    if degree2 is None and study.target_fer:
        degree2 = _DEGREE2_PER_CHECK * (1 - rate)
    if (degree2 or 0) > 1 - rate + 1e-9:
        _log.warning("with --max_degree2 above 1 - rate, degree-2 cycles make an error floor")
    return Constraints(rate, values["max_degree"], degree2, values["max_stability"])


def _stored_profile(file: Path, values: Values, run_fields: dict[str, Any]) -> "Profile | None":
    """The profile that the same request gave before: only that one's simulations can carry on."""
    from chemp_jax.files.profile_file import read_profile

    names = [option.name for option in (*DESIGN_OPTIONS[len(SYSTEM_OPTIONS) :], SEED)]
    with suppress(InputError, KeyError, TypeError, AttributeError, ValueError):
        profile, stored = read_profile(file), json.loads(file.read_bytes())
        before = COMMAND.parse(shlex.split(stored["command"])[3:])
        asked = all(before[n] == values[n] for n in names if n not in (*_OF_THE_TRIAL, "detector"))
        alike = stored["system"].items() <= run_fields["system"].items()
        if (
            asked
            and alike
            and before["mcs"] == values["mcs"]
            and stored["detector"] == run_fields["detector"]
        ):
            _log.info(f"carrying on with the design in {file}")
            return profile
    return None


def command_line(values: Values) -> str:
    """The command that repeats a design."""
    words = ["python", "-m", "exit_design.optimize"]
    for option in (*DESIGN_OPTIONS, SEED):
        value = values[option.name]
        if option.parse is None:
            words += [f"--{option.name}"] * bool(value)
        elif value != option.default:
            items = value if isinstance(value, tuple) else (value,)
            words += [f"--{option.name}", ",".join(map(str, items))]
    return shlex.join(words)


COMMAND = Command(
    "exit_design.optimize",
    "Measure a detector's transfer curve and design the LDPC degree profile that matches it. "
    f"Prints the profile, its threshold and the gap to the limit; writes {PROFILE_FILE} and the "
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
