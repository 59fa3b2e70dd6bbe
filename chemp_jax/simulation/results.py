"""results.json: a run's report, and the checkpoint that it resumes from."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from chemp_jax.core.errors import InputError
from chemp_jax.files.output import to_json, versions
from chemp_jax.files.text import decode, read_bytes
from chemp_jax.simulation.point import Point, PointKey
from chemp_jax.simulation.run_folder import DamagedRunError
from chemp_jax.simulation.tally import Errors, Tally
from chemp_jax.simulation.target import Crossing

FORMAT = "chemp-results"
VERSION = 3
FILE_NAME = "results.json"

_MAX_BYTES = 2**26
_REQUIRED_KEYS = {"antennas", "users", "qam", "csi", "seed", "code", "rate", "detector_settings"}


@dataclass(frozen=True)
class Results:
    """A run's settings and points.

    Attributes:
        config: every setting.
        points: by receiver and detector, then by SNR.
        targets: the SNRs found for a target BER or FER.
        limit: `limit_db`, `qam_db`, `gaussian_db` and `method` for a coded run, else None. On OFDM
            it is the outage limit, at its `target_fer`.
        bound: `snr_db` and `ber` of one user on AWGN for an uncoded run, else None.
        overhead: `pilot_share`, `pilot_cost_db`, `spectral_efficiency` and `gross_efficiency`.
        format_version: that of the file which these came from. A new run has `VERSION`.
    """

    config: dict[str, Any]
    points: list[Point]
    targets: list[Crossing]
    limit: dict[str, Any] | None
    bound: dict[str, list[float]] | None
    versions: dict[str, str] = field(default_factory=versions)
    tallies: dict[PointKey, Tally] = field(default_factory=dict, repr=False)
    overhead: dict[str, float] | None = None
    format_version: int = field(default=2, repr=False, compare=False)

    @property
    def is_pusch(self) -> bool:
        """Whether the link is the standard's, so that its points have a throughput."""
        return bool(self.config.get("pusch"))

    def to_dict(self) -> dict[str, Any]:
        """The report, as `--json` prints it."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "config": self.config,
            "seed": self.config["seed"],
            "versions": self.versions,
            "points": [asdict(point) for point in self.points],
            "targets": [asdict(target) for target in self.targets],
            "limit": self.limit,
            "bound": self.bound,
            "overhead": self.overhead,
        }


def results_json(results: Results) -> str:
    """The report, and the tallies of its points in the same order."""
    tallies = [results.tallies[point.key].to_json() for point in results.points]
    return to_json(results.to_dict() | {"tallies": tallies})


def load_results(path: str | Path) -> Results:
    """A saved run, from its folder or its results.json."""
    file = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
    data = read_bytes(file, _MAX_BYTES)
    try:
        stored = json.loads(decode(data, file), parse_constant=_finite, parse_float=_finite)
        if stored["format"] != FORMAT:
            raise KeyError("format")
        if 1 <= int(stored["version"]) <= VERSION:
            for migrate in (_from_version_1, _from_version_2)[int(stored["version"]) - 1 :]:
                stored = migrate(stored)
            return _from_dict(stored)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise DamagedRunError(
            f"{file} is damaged or is not from chemp_jax.ber ({type(error).__name__}: {error}); "
            "use another folder"
        ) from error
    raise InputError(f"{file} has format version {stored['version']}; upgrade chemp-jax to read it")


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a number")
    return value


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Migrate version 1.

    It had flat links only, with one codeword a frame, and kept no errors by user and no estimation
    errors.
    """
    unknown = {"users": [], "estimate_error": 0.0, "channel_energy": 0.0}
    tallies = [unknown | {"block": tally["frame"]} | tally for tally in stored["tallies"]]
    return stored | {"tallies": tallies, "overhead": None}


def _from_version_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Migrate version 2, which had no offsets and no HARQ."""
    absent = {"offsets": [], "lost": Errors()._asdict(), "residual": Errors()._asdict()}
    return stored | {"tallies": [absent | tally for tally in stored["tallies"]]}


def _point(stored: dict[str, Any]) -> Point:
    point = Point(**stored)
    if isinstance(point.tbs, list):
        point = replace(point, tbs=tuple(point.tbs))
    return replace(point, user_fer=point.user_fer and tuple(map(float, point.user_fer)))


def _from_dict(stored: dict[str, Any]) -> Results:
    points = [_point(point) for point in stored["points"]]
    for point in points:
        numbers = point.snr_db, point.ebn0_db, point.ber, point.ber_low, point.ber_high, point.fer
        if not isinstance(point.detector, str) or not all(map(math.isfinite, numbers)):
            raise TypeError("a point has a field of the wrong type")
    tallies = {
        point.key: Tally.from_json(tally)
        for point, tally in zip(points, stored["tallies"], strict=True)
    }
    for key in _REQUIRED_KEYS - set(stored["config"]):
        raise KeyError(key)
    for name in stored["config"].get("receiver") or ():
        dict(stored["config"]["receiver_settings"][name]["detector_settings"])
    targets = [Crossing(**target) for target in stored["targets"]]
    for found in targets:
        values = found.target.rate, found.snr_db, found.snr_low_db, found.snr_high_db
        if not 0 < values[0] < 1 or not all(math.isfinite(value or 0) for value in values):
            raise ValueError("a target is out of range")
    limit, bound, found_versions = stored["limit"], stored["bound"], dict(stored["versions"])
    return Results(
        dict(stored["config"]),
        points,
        targets,
        limit,
        bound,
        found_versions,
        tallies,
        stored["overhead"],
        int(stored["version"]),
    )
