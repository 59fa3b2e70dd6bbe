"""TOML experiment files, whose keys are the flags' names."""

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from chemp_jax.cli.options import Option, Values
from chemp_jax.core.errors import InputError, suggest
from chemp_jax.files.text import read_text

CONFIG_VERSION = 1
_WHOLE_COMMAND_KEYS = ("out", "json", "cluster")
_FILE_KEYS = ("code", "channel", "delays")
_PATH_KEYS = (*_FILE_KEYS, "out")
_BACKSLASHES = "write a path with / or in 'single quotes'"


def shipped_configs() -> Path:
    """The folder of shipped experiments: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def find_config(name: Path) -> Path:
    """The file itself, or else the shipped experiment of that name."""
    shipped = shipped_configs()
    for candidate in (name, shipped / name, shipped / f"{name}.toml", shipped.parent / name):
        if candidate.is_file():
            return candidate
    known = sorted(file.stem for file in shipped.glob("*.toml"))
    raise InputError(f"--config: no file or shipped experiment {name}; {suggest(name.stem, known)}")


def _read_toml(file: Path) -> dict[str, Any]:
    """A config's table, with its format version checked and taken out."""
    text = read_text(file)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}; {_remedy(text, error)}") from error
    for key in ("version", "runs"):
        if key not in table and (written := [k for k in table if k.lower() == key]):
            table[key] = table.pop(written[0])
    version = str(table.pop("version", CONFIG_VERSION)).strip().removesuffix(".0")
    if version.isdecimal() and float(version) > CONFIG_VERSION:
        raise InputError(f"{file} has format version {version}; upgrade chemp-jax to read it")
    if version != str(CONFIG_VERSION):
        raise InputError(f"{file}: there is no version {version!r}; write {CONFIG_VERSION}")
    if table in ({}, {"runs": {}}):
        raise InputError(f"{file} is empty of settings; write some, or drop --config")
    return table


def _remedy(text: str, error: Exception) -> str:
    """The remedy for the usual mistakes, on the line that the parser names."""
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    line = lines[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "use straight quotes"
    if "\\" in line:
        return _BACKSLASHES
    if re.fullmatch(r"[^=]+=\s*[^\s\"'\[{].*", line) and "overwrite a value" not in str(error):
        return 'put a name, range or fraction in quotes, like snr = "0:8:2"'
    return "correct it there"


def read_config(file: Path, options: Sequence[Option]) -> tuple[Values, dict[str, Values]]:
    """A config's shared settings, and those of each of its [runs.NAME] tables."""
    table = _read_toml(file)
    runs = table.pop("runs", {})
    if not isinstance(runs, dict) or not all(isinstance(run, dict) for run in runs.values()):
        raise InputError(f"{file}: write each run as a table, [runs.NAME]")
    for name in runs:
        # The name becomes a folder's.
        if not re.fullmatch(r"\w[\w-]{0,63}", name):
            raise InputError(f"{file}: rename the run {name!r} with letters, digits, _ and - only")
    if len({name.casefold() for name in runs}) < len(runs):
        raise InputError(f"{file}: two runs' names differ only in letter case; rename one")
    per_run = [option for option in options if option.name not in _WHOLE_COMMAND_KEYS]
    own = {name: _parse_table(run, per_run, file) for name, run in runs.items()}
    return _parse_table(table, options, file), own


def _parse_table(table: dict[str, Any], options: Sequence[Option], file: Path) -> Values:
    """The settings in a table from `file`. Files that it names are looked for beside it first."""
    known = {option.name: option for option in options if option.name != "config"}
    values: Values = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        if key not in known:
            raise InputError(f"{file}: unknown key {written!r}; {suggest(key, known)}")
        for clash in {key, *known[key].rivals} & values.keys():
            raise InputError(f"{file}: {clash} and {written} set the same thing; keep one")
        if isinstance(value, str) and key in _PATH_KEYS and re.search(r"[\x00-\x1f]", value):
            raise InputError(f"{file}: {written} holds a control character; {_BACKSLASHES}")
        if key in _FILE_KEYS and isinstance(value, str) and _is_beside(file, value):
            value = str((file.parent / value).absolute())
        try:
            values[key] = _parse_value(known[key], value)
        except InputError as error:
            raise InputError(f"{file}: {written}: {error}") from error
    return values


def _is_beside(file: Path, name: str) -> bool:
    """Whether the named file is beside the config. The name may be FILE:NAME."""
    return any(os.path.isfile(file.parent / own) for own in (name, name.partition(":")[0]))


def _parse_value(option: Option, value: Any) -> Any:
    if isinstance(value, dict):
        raise InputError("this is a setting, not a table; write it as key = value")
    if option.parse is not None:
        return option.parse(",".join(map(str, value)) if isinstance(value, list) else str(value))
    if (word := str(value).strip().lower()) not in ("true", "false"):
        raise InputError(f"{value!r} is not allowed; write true or false")
    return word == "true"
