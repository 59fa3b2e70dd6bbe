"""The flags that choose a code and its receiver, shared by the commands."""

from typing import TYPE_CHECKING

from chemp_jax.cli.options import Option, Values, choice, given, integer, number, refuse_given, text
from chemp_jax.core.errors import MAX_ITERATIONS, InputError
from chemp_jax.core.ldpc.choices import (
    CHECK_RULES,
    CODE_NAMES,
    DECODER_BITS,
    DEFAULT_LENGTH,
    MAPPINGS,
    MAX_LENGTH,
    MAX_OFFSET,
    MINSUM_OFFSET,
    MINSUM_SCALE,
    ROW_ORDERS,
    SCHEDULES,
    STRUCTURES,
)
from chemp_jax.core.nr.mcs import mcs_scheme

if TYPE_CHECKING:
    from chemp_jax.core.ldpc.code import Code
    from chemp_jax.core.ldpc.decoder import Decoder
    from chemp_jax.core.receiver.loop import Receiver
    from chemp_jax.core.system import System

_steps = integer(1, MAX_ITERATIONS)

CODE = Option(
    "code",
    f"A degree profile or matrix file, or one of {', '.join(CODE_NAMES)}. `matched` is designed "
    "for this link, and `paper` is the CHEMP paper's.",
    text,
    "NAME",
)
LENGTH = Option(
    "length",
    f"Bits sent per codeword. Default: {DEFAULT_LENGTH}, an OFDM slot, or a matrix file's own.",
    integer(8, MAX_LENGTH),
    "N",
)
RATE = Option(
    "rate",
    "Rate of `matched` or of a standard's code. Default: 1/2.",
    number(0, 1, above=True, below=True),
    "R",
)
STRUCTURE = Option(
    "structure",
    "The structure of `matched`: random (the default), or qc for a quasi-cyclic code.",
    choice(STRUCTURES),
    "KIND",
)
LIFTING = Option(
    "lifting",
    "Lifting size of a shift table that has no header, or of --structure qc.",
    integer(1, MAX_LENGTH),
    "Z",
)
MAPPING = Option(
    "mapping",
    "How `nr` puts bits on symbols: standard (the default on OFDM) or random (on flat links).",
    choice(MAPPINGS),
    "KIND",
)
CODE_OPTIONS = (LENGTH, RATE, STRUCTURE, LIFTING, MAPPING)

DECODER_OPTIONS = (
    Option("schedule", "flooding (the default) or layered.", choice(SCHEDULES), "NAME"),
    Option(
        "row_order",
        "The order of a quasi-cyclic code's layers: natural (the default), reversed or best.",
        choice(ROW_ORDERS),
        "NAME",
    ),
    Option(
        "check_rule",
        "spa (sum-product, the default), minsum (normalised) or offset (min-sum).",
        choice(CHECK_RULES),
        "NAME",
    ),
    Option(
        "minsum_scale",
        f"Normalisation of min-sum. Default: {MINSUM_SCALE}.",
        number(0, 1, above=True),
        "S",
    ),
    Option(
        "minsum_offset",
        f"What offset min-sum takes off each LLR. Default: {MINSUM_OFFSET}.",
        number(0, MAX_OFFSET),
        "LLR",
    ),
    Option(
        "decoder_bits",
        "5, 6, 8 or 16 for min-sum in fixed point. Default: 32, floating point.",
        choice(DECODER_BITS),
        "BITS",
    ),
)
ROUND_OPTIONS = (
    Option(
        "detector_steps",
        "Detector steps in each round of the iterative receiver. Default: 1.",
        _steps,
        "N",
    ),
    Option("decoder_steps", "Decoder iterations in each such round. Default: 1.", _steps, "N"),
    Option("detect_once", "A non-iterative receiver: detect once, then only decode."),
)
RECEIVER_OPTIONS = (*DECODER_OPTIONS, *ROUND_OPTIONS)


def iterations_option(meaning: str) -> Option:
    """--iterations, which each command explains in its own way."""
    return Option("iterations", meaning, _steps, "N")


def code_name(values: Values) -> str | None:
    """What --code names. --mcs alone means nr; with neither, the link is uncoded."""
    return values["code"] or (None if values.get("mcs") is None else "nr")


def rate_from(values: Values) -> float | None:
    """The rate that --rate or --mcs gives, if either does."""
    if values.get("mcs") is None:
        return values.get("rate")
    if values.get("rate") is not None:
        raise InputError("--mcs and --rate both set the rate; give one")
    return mcs_scheme(values["mcs"]).rate


def code_from(values: Values, system: "System", detector: str) -> "Code | None":
    """The code that CODE and CODE_OPTIONS describe. `matched` is for the named detector."""
    if (name := code_name(values)) is None:
        refuse_given(values, (*CODE_OPTIONS, *RECEIVER_OPTIONS), "needs --code")
        return None
    from chemp_jax.catalog import built_in_name, slot_code
    from chemp_jax.core.coding.nr_code import with_mapping

    if values.get("mcs") is not None and built_in_name(name) not in ("nr", "matched"):
        raise InputError(f"--mcs sets the rate of nr or matched, not of {name}; give --qam instead")
    if built_in_name(name) != "nr":
        refuse_given(values, [MAPPING], "needs --code nr")
    code = slot_code(
        name,
        values["length"],
        system,
        seed=values["seed"],
        rate=rate_from(values),
        detector=detector,
        structure=values["structure"] or "random",
        lifting=values["lifting"],
        iterations=values.get("iterations"),
    )
    if values["mapping"] is None:
        return code
    return with_mapping(code, values["mapping"], *system.bit_mapping)


def decoder_from(values: Values) -> "Decoder":
    """The decoder that DECODER_OPTIONS and --iterations describe."""
    from chemp_jax.core.ldpc.decoder import Decoder

    for rule, setting in ("minsum", "minsum_scale"), ("offset", "minsum_offset"):
        if values["check_rule"] != rule:
            unused = (option for option in DECODER_OPTIONS if option.name == setting)
            refuse_given(values, unused, f"needs --check_rule {rule}")
    return Decoder(**given(values, "iterations", *(option.name for option in DECODER_OPTIONS)))


def receiver_from(values: Values) -> "Receiver":
    """The receiver that RECEIVER_OPTIONS and --iterations describe."""
    from chemp_jax.core.receiver.loop import Receiver

    decoder = decoder_from(values)
    if values["detect_once"] and (values["detector_steps"] or values["decoder_steps"]):
        raise InputError("--detect_once has no rounds; drop --detector_steps and --decoder_steps")
    return Receiver(decoder, **given(values, *(option.name for option in ROUND_OPTIONS)))
