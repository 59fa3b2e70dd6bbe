"""The flags of other cells' interference, and of the UEs' timing and frequency offsets."""

from typing import TYPE_CHECKING

from chemp_jax.cli.options import Option, Values, integer, number
from chemp_jax.core import choices
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import MAX_SUBCARRIERS, MAX_SYMBOLS

if TYPE_CHECKING:
    from chemp_jax.core.impairments import Impairments

IMPAIRMENT_OPTIONS = (
    Option(
        "interferers",
        "UEs of other cells, from the same model or from the file's users that are not served.",
        integer(0, choices.MAX_INTERFERERS),
        "N",
        group="Interference and offsets",
    ),
    Option(
        "inr",
        "The power of all interferers over the noise, per antenna, as a mean over the slot.",
        number(*choices.INRS_DB),
        "DB",
    ),
    Option(
        "interferer_prbs",
        "Each interferer takes only this many adjacent PRBs, at a random place.",
        integer(1, MAX_SUBCARRIERS),
        "N",
    ),
    Option(
        "interferer_symbols",
        "Each interferer takes only this many consecutive symbols, at a random place.",
        integer(1, MAX_SYMBOLS),
        "N",
    ),
    Option("interferer_dmrs", "Interferers send their own cell's pilots where ours are, not data."),
    Option(
        "timing_offset",
        "Each UE is early or late by up to this, in ns.",
        number(0, choices.MAX_TIMING_OFFSET_NS),
        "NS",
    ),
    Option(
        "cfo",
        "Each UE's carrier is off by up to this, in Hz. Leakage between subcarriers is left out.",
        number(0, choices.MAX_CFO_HZ),
        "HZ",
    ),
)


def impairments_from(values: Values) -> "Impairments":
    """What the values of IMPAIRMENT_OPTIONS describe."""
    from chemp_jax.core.impairments import Impairments

    if 0 < (values.get("timing_offset") or 0) < 1e-3:
        raise InputError("--timing_offset is in nanoseconds, not seconds; write it like 300")
    return Impairments(
        values.get("interferers") or 0,
        values.get("inr"),
        values.get("timing_offset"),
        values.get("cfo"),
        values.get("interferer_prbs"),
        values.get("interferer_symbols"),
        bool(values.get("interferer_dmrs")),
    )
