"""A setting that a flag or a config key can give, and the parsers of its text."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from chemp_jax.core.errors import InputError, suggest

MAX_LIST_LENGTH = 4096

Parser = Callable[[str], Any]
Values = dict[str, Any]


@dataclass(frozen=True)
class Option:
    """One setting. Without a parser it is a switch. `rivals` set the same thing.

    `group` is its heading in `--help`, where the one that `help.py` gives its name will not do.
    `unset` is the value of a switch that is not given; None tells that from `--noswitch`.
    """

    name: str
    help: str
    parse: Parser | None = None
    metavar: str = ""
    _: KW_ONLY
    default: Any = None
    rivals: tuple[str, ...] = ()
    group: str = ""
    unset: bool | None = False


def _number(text: str) -> float:
    text = text.strip().replace("\u2212", "-")
    try:
        value = float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a number; write it like 8, -2.5, 1e6 or 1/2")
    return value


def number(low: float, high: float, *, above: bool = False, below: bool = False) -> Parser:
    """A number or fraction from `low` to `high`; `above` and `below` exclude those ends."""

    def parse(text: str) -> float:
        value = _number(text)
        if not low <= value <= high or (above and value == low) or (below and value == high):
            raise InputError(
                f"{text.strip()} is out of range; use a value {'above' if above else 'at least'} "
                f"{low:g} and {'below' if below else 'at most'} {high:g}"
            )
        return value

    return parse


def integer(low: int, high: int) -> Parser:
    """A whole number from `low` to `high`; 1e6 is one."""

    def parse(text: str) -> int:
        value = _number(text)
        if value != int(value) or not low <= value <= high:
            raise InputError(f"{text.strip()} is not allowed; use a whole number, {low} to {high}")
        return int(value)

    return parse


def choice(choices: Collection[Any]) -> Parser:
    """One of `choices`, in any letter case."""

    def parse(text: str) -> Any:
        by_name = {str(item): item for item in choices}
        if text.strip().lower() not in by_name:
            raise InputError(f"unknown value {text!r}; {suggest(text, by_name)}")
        return by_name[text.strip().lower()]

    return parse


def listing(item: Parser, *, distinct: bool = True) -> Parser:
    """`a,b,c`, where an item may be `start:stop:step` with the stop included."""

    def parse(text: str) -> tuple[Any, ...]:
        values: list[Any] = []
        for part in filter(str.strip, text.split(",")):
            values += map(item, _expand(part) if ":" in part else [part])
            if len(values) > MAX_LIST_LENGTH:
                raise InputError(f"more than {MAX_LIST_LENGTH} values; give fewer")
        if not values:
            raise InputError("the list is empty; give at least one value")
        return tuple(dict.fromkeys(values) if distinct else values)

    return parse


def _expand(text: str) -> list[str]:
    if text.count(":") != 2:
        raise InputError(f"{text!r} is not a range; write start:stop:step, like 0:12:2")
    start, stop, step = map(_number, text.split(":"))
    steps = (stop - start) / step if step else -1.0
    if steps < 0 or (start != stop and steps < 1 - 1e-9):
        raise InputError(f"the step of {text!r} does not lead to its stop; write start:stop:step")
    if steps >= MAX_LIST_LENGTH:
        raise InputError(f"{text!r} has more than {MAX_LIST_LENGTH} values; use a larger step")
    return [repr(round(start + index * step, 9)) for index in range(int(steps + 1e-9) + 1)]


def text(value: str) -> str:
    """Any text that is not empty."""
    if not value.strip():
        raise InputError("the value is empty; give one")
    return value


def path(value: str) -> Path:
    """A file or folder name."""
    return Path(text(value)).expanduser()


def refuse(values: Values, names: tuple[str, ...], reason: str) -> None:
    """Refuse settings that are switched on or above zero, and would otherwise be ignored."""
    for name in names:
        if values[name]:
            raise InputError(f"--{name} {reason}; drop it, or change that")


def refuse_given(values: Values, options: Iterable[Option], reason: str) -> None:
    """Refuse any of these options that is off its default, even at zero."""
    for option in options:
        value = values.get(option.name)
        if value is not None and value is not False and value != option.default:
            raise InputError(f"--{option.name} {reason}; drop it, or change that")


def given(values: Values, *names: str) -> Values:
    """Those of these settings that have a value."""
    return {name: values[name] for name in names if values.get(name) is not None}


SEED = Option("seed", "The seed of all random numbers.", integer(0, 2**32 - 1), "N", default=0)
OUT = Option("out", "Folder for the files. Default: a new one under results/.", path, "DIR")
JSON = Option("json", "Print one JSON object, and nothing else, on stdout.")
OVERWRITE = Option("overwrite", "Replace the files of an earlier run.")
CLUSTER = Option("cluster", "Run on the Dask scheduler at this address.", text, "ADDRESS")
CONFIG = Option("config", "A TOML file of settings, or a shipped one's name.", path, "FILE")
COMMON_OPTIONS = (SEED, OUT, JSON)
