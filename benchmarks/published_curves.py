"""python -m benchmarks.published_curves DIR: our FER on AWGN beside AFF3CT's published curves.

DIR holds matrices/ and curves/, each with a manifest.json.
"""

import csv
import json
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

from chemp_jax import Decoder, Receiver, System, configure_jax, load_code, simulate

_LEAST_FER = 1e-3
_LONGEST_DECODE = 100


class Row(NamedTuple):
    """One point. `deviations` is ours less theirs, in combined standard errors."""

    ebn0_db: float
    published: float
    measured: float
    deviations: float


def curves(folder: Path) -> dict[str, dict[str, Any]]:
    """The manifest's entries, by name."""
    entries = json.loads((folder / "curves" / "manifest.json").read_text())
    return {Path(entry["file"]).stem: entry for entry in entries}


def compare(folder: Path, entry: dict[str, Any], only_db: float | None = None) -> list[Row]:
    """Simulate the curve's points above an FER of 1e-3, to 100 frame errors as it did."""
    code, system = load_code(str(folder / "matrices" / entry["matrix"])), System.awgn()
    schedule = "flooding" if entry["schedule"] == "flooding" else "layered"
    receiver = Receiver(Decoder(entry["iterations"], schedule=schedule))
    rows = []
    for line in csv.DictReader((folder / "curves" / entry["file"]).read_text().splitlines()):
        ebn0_db, frames = float(line["ebn0_db"]), int(line["frames"])
        errors = int(line["frame_errors"])
        if errors / frames <= _LEAST_FER or only_db not in (None, ebn0_db):
            continue
        snr_db = ebn0_db - system.ebn0_offset_db(code.rate)
        (ours,) = simulate(
            system, "mpd", snr_db, code=code, receiver=receiver, max_bits=1e10
        ).points
        pooled = (errors + ours.frame_errors) / (frames + ours.frames)
        error = math.sqrt(pooled * (1 - pooled) * (1 / frames + 1 / ours.frames))
        deviations = (ours.fer - errors / frames) / error if error else 0.0
        rows.append(Row(ebn0_db, errors / frames, ours.fer, deviations))
    return rows


def main(folder: Path) -> None:
    """Print a Markdown row per curve."""
    configure_jax()
    print("| Curve | Points | Eb/N0, dB | Our FER at the last | Mean deviation | Largest |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, entry in curves(folder).items():
        if entry["iterations"] <= _LONGEST_DECODE:
            rows = compare(folder, entry)
            deviations = [row.deviations for row in rows]
            print(
                f"| {name} | {len(rows)} | {rows[0].ebn0_db:g} to {rows[-1].ebn0_db:g} "
                f"| {rows[-1].measured:.1e} | {sum(deviations) / len(rows):+.1f} "
                f"| {max(deviations, key=abs):+.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
