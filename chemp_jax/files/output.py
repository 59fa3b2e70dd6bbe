"""Writing files whole or not at all, and never over an earlier run's."""

import csv
import io
import json
import os
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from platform import python_version
from typing import IO, Any

import platformdirs

from chemp_jax.core.errors import FolderError

_RETRY_SECONDS = (0.02, 0.05, 0.15)


def write_atomic(path: Path, content: str | bytes) -> Path:
    """Write a file whole or not at all."""
    with replacing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
    return path


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A draft that replaces `path` in one step, so a crash or a full disk leaves the old file."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(draft, path)
    except OSError as error:
        held = isinstance(error, PermissionError) and draft.exists()
        remedy = "close the program that has it open," if held else "free some space"
        raise FolderError(
            f"cannot write {path}: {error.strerror}; {remedy} or choose another folder"
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def _replace(draft: Path, path: Path) -> None:
    """Replace a file, with retries: on Windows an indexer or virus scanner blocks that briefly."""
    for pause in _RETRY_SECONDS:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity are faults, not results."""
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def to_csv(rows: Sequence[dict[str, Any]]) -> str:
    """Rows with the same keys. Text that a spreadsheet would run as a formula stays text."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(rows[:1])
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell
            for cell in row.values()
        )
    return stream.getvalue()


def to_markdown(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table of our own text and numbers."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system frees even if this process is killed."""
    import filelock

    try:
        held = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout as error:
        raise FolderError(
            f"--out: another run is writing in {folder}; wait for it, or choose another folder"
        ) from error
    with held:
        yield


def output_folder(
    out: Path | None, command: str, names: Iterable[str] = (), overwrite: bool = False
) -> Path:
    """A writable folder in which none of `names` exists. Call it before the work starts.

    Without `out` it is a new folder under results/.
    """
    try:
        folder = _new_folder(command) if out is None else out
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise FolderError(
            f"--out: cannot write in {out or 'results'}: {reason}; choose another folder"
        ) from error
    for name in names:
        if (folder / name).exists() and not overwrite:
            raise FolderError(f"{folder / name} exists; choose another --out, or add --overwrite")
    return folder


def _new_folder(command: str) -> Path:
    stem = f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    Path("results").mkdir(exist_ok=True)
    folder, attempt = Path("results", stem), 1
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        attempt += 1
        folder = Path("results", f"{stem}-{attempt}")


def cache_folder(kind: str) -> Path | None:
    """Where to keep what can be rebuilt (under $CHEMP_CACHE if set); None if it is unwritable."""
    folder = Path(os.environ.get("CHEMP_CACHE") or platformdirs.user_cache_dir("chemp-jax"), kind)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    packages = ("chemp-jax", "jax", "jaxlib", "numpy", "scipy")
    return {"python": python_version()} | {package: _version(package) for package in packages}


@cache
def _version(package: str) -> str:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
