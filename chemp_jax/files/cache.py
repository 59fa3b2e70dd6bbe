"""Keeping the cache intact and bounded. All that it holds can be made again."""

import json
import os
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from chemp_jax.core.errors import InputError
from chemp_jax.files.output import write_atomic

MAX_FOLDER_BYTES = 2**28

_LEDGER = ".whole.json"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def trim(folder: Path, limit: int = MAX_FOLDER_BYTES) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `limit` bytes."""
    entries = _entries(folder)
    total = 0
    for name in sorted(entries, key=lambda n: -max(entries[n].st_atime, entries[n].st_mtime)):
        total += entries[name].st_size
        if total > limit:
            _delete(folder / name)


def drop_damaged_programs(folder: Path) -> None:
    """Delete JAX's compiled programs that were cut short, which it would never write again.

    A ledger of the sizes found whole means that each is unpacked once.
    """
    known = None
    with suppress(OSError, ValueError):
        known = json.loads((folder / _LEDGER).read_bytes())
    whole = {}
    for name, stat in _entries(folder).items():
        if not name.endswith("-cache"):
            continue
        mark = [stat.st_size, stat.st_mtime_ns]
        if (isinstance(known, dict) and known.get(name) == mark) or _unpacks(folder / name):
            whole[name] = mark
        else:
            _delete(folder / name)
    if whole != known:
        with suppress(InputError):
            write_atomic(folder / _LEDGER, json.dumps(whole))


def _unpacks(file: Path) -> bool:
    """JAX packs with Zstandard where it is installed, and else with zlib."""
    with suppress(Exception):  # Each library has an error class of its own.
        packed = file.read_bytes()
        if not packed.startswith(_ZSTD_MAGIC):
            return bool(zlib.decompress(packed))
        for library in ("compression.zstd", "zstandard"):
            with suppress(ImportError):
                return bool(import_module(library).decompress(packed))
    return False


def _entries(folder: Path) -> dict[str, os.stat_result]:
    found = {}
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            # Another run may be deleting them too.
            with suppress(OSError):
                if entry.is_file() and entry.name != _LEDGER:
                    found[entry.name] = entry.stat()
    return found


def _delete(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
