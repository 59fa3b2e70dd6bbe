"""An experiment in a run folder: its results, its code, and carrying it on as it began."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from chemp_jax.core.errors import FolderError, InputError
from chemp_jax.core.impairments import IMPAIRMENT_FLAGS
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.files.output import to_csv, versions, write_atomic
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.point import Point
from chemp_jax.simulation.results import FILE_NAME, Results, load_results, results_json
from chemp_jax.simulation.run_folder import OtherRunError, claimed, require_absent, require_same

CSV_NAME = "results.csv"

_FER_PLOTS = ("fer.png", "fer.pdf")
_OUTPUTS = (CSV_NAME, "ber.png", "ber.pdf", *_FER_PLOTS)
_THROUGHPUT_PLOTS = ("throughput.png", "throughput.pdf")
_FIRST_ESTIMATOR = "estimator_version_1"
# Settings that an experiment's identity names only where they are in use.
_OPTIONAL = ("pusch", "layers", "max_drift", "azimuths", *IMPAIRMENT_FLAGS)

_log = logging.getLogger(__name__)


@contextmanager
def open_store(folder: Path, pusch: bool = False) -> Iterator[Results | None]:
    """Lock the folder, and give the results that it holds."""
    with claimed(folder, FILE_NAME, _OUTPUTS + _THROUGHPUT_PLOTS * pusch) as exists:
        for draft in folder.glob(".code-*.npz.*.part"):
            draft.unlink()
        if not exists:
            yield None
            return
        earlier = load_results(folder)
        if earlier.format_version == 1:
            require_absent(folder, _FER_PLOTS, "rename it, and this run carries on")
        yield earlier


def save(folder: Path, results: Results, code: Code | None) -> None:
    """Write the code once, then the checkpoint, then the CSV."""
    if code is not None and not (file := matrix_file(folder, code.fingerprint)).exists():
        from chemp_jax.files.code_file import write_code

        write_code(file, code)
    write_atomic(folder / FILE_NAME, results_json(results))
    with unless_held(folder / CSV_NAME):
        write_atomic(folder / CSV_NAME, to_csv([point_row(point) for point in results.points]))


def point_row(point: Point) -> dict[str, object]:
    """A point as a row of a table: the users' FERs share one cell, as do their block sizes."""
    users = point.user_fer and " ".join(f"{fer:.4g}" for fer in point.user_fer)
    sizes = " ".join(map(str, point.tbs)) if isinstance(point.tbs, tuple) else point.tbs
    return asdict(point) | {"user_fer": users, "tbs": sizes}


@contextmanager
def unless_held(file: Path) -> Iterator[None]:
    """Only warn if a file that can be made again is held open, as by a viewer on Windows."""
    try:
        yield
    except InputError as error:
        if not isinstance(error.__cause__, PermissionError):
            raise
        _log.warning(
            f"{file} cannot be replaced, so it may be out of date; close the program that has it "
            f"open and repeat the command ({FILE_NAME} has every count)"
        )


def matrix_file(folder: Path, code_id: str) -> Path:
    """Where a coded run keeps its code. The name is its own, so it replaces no file of a user's."""
    return folder / f"code-{code_id[:12]}.npz"


def resumed(folder: Path, experiment: Experiment, earlier: Results) -> Experiment:
    """The experiment on the stored run's code and order of checks. Other changes are refused."""
    stored = _stored_settings(folder, experiment, earlier.config)
    if stored["schedule"] == "layered" and "check_order" not in earlier.config:
        stored["check_order"] = "coloured"
    wanted = dict.fromkeys(_OPTIONAL) | experiment.system_identity()
    wanted["covariance"] = experiment.system.covariance
    require_same(folder, stored, wanted, described=experiment.config())
    if (code := experiment.code) is not None and stored["code_id"] is not None:
        if stored["code_id"] != code.fingerprint:
            experiment = replace(experiment, code=_stored_code(folder, stored, experiment, code))
        if stored.get("check_order") == "coloured":
            decoder = replace(experiment.receiver.decoder, check_order="coloured")
            experiment = replace(experiment, receiver=replace(experiment.receiver, decoder=decoder))

    config = experiment.config()
    require_same(folder, stored, experiment.identity(), described=config)
    for name, detector in experiment.detectors.items():
        if name in stored["detector_settings"]:
            before = _defaults(type(detector)) | stored["detector_settings"][name]
            require_same(folder, before, config["detector_settings"][name])
    require_same(folder, stored, {"chunk_units": config["chunk_units"]})
    return experiment


def set_aside(folder: Path, experiment: Experiment, earlier: Results) -> bool:
    """Move a run of an earlier estimator version into a subfolder, and say whether it was one."""
    version = experiment.system_identity().get("estimator_version")
    if version is None or experiment.preset or earlier.config.get("estimator_version"):
        return False
    as_today = replace(earlier, config=earlier.config | {"estimator_version": version})
    resumed(folder, experiment, as_today)
    kept = folder / _FIRST_ESTIMATOR
    # results.json goes last, so that a folder which is left half moved is still this run's.
    names = [name for name in (*_OUTPUTS, FILE_NAME) if (folder / name).exists()]
    require_absent(kept, names, "move it, or choose another folder")
    try:
        kept.mkdir(exist_ok=True)
        for matrix in folder.glob("code-*.npz"):
            shutil.copy(matrix, kept)
        for name in names:
            (folder / name).rename(kept / name)
    except OSError as error:
        raise FolderError(f"--out: cannot move the earlier run to {kept}: {error}") from error
    _log.warning(
        f"--csi {earlier.config['csi']} has been corrected since {folder} was made, so its counts "
        f"cannot be pooled with new ones; they are now in {kept}, and the run starts afresh"
    )
    return True


def announce(folder: Path, earlier: Results) -> None:
    """Say that a stored run carries on, and whether other versions made it."""
    for package in ("chemp-jax", "jaxlib"):
        if earlier.versions.get(package) != versions()[package]:
            _log.warning(
                f"{folder} was made with {package} {earlier.versions.get(package)}; its counts "
                "are pooled with this version's, so use a new folder to keep them apart"
            )
    if earlier.points:
        _log.info(f"carrying on from the {len(earlier.points)} points in {folder}")


def _stored_settings(
    folder: Path, experiment: Experiment, config: dict[str, Any]
) -> dict[str, Any]:
    """The stored settings for this experiment's receiver.

    A preset that is new to the run may join it.
    """
    stored = _defaults(Receiver) | _defaults(Decoder) | {"covariance": "white"} | config
    name, earlier = experiment.preset, config.get("receiver_settings")
    if bool(name) != bool(earlier):
        had = f"with --receiver {','.join(earlier)}" if earlier else "without --receiver"
        raise OtherRunError(
            f"--out: {folder} holds a run {had}; repeat that, or choose another folder"
        )
    return stored | (experiment.config()["receiver_settings"] | earlier)[name] if name else stored


def _stored_code(folder: Path, stored: dict[str, Any], experiment: Experiment, code: Code) -> Code:
    """The run's own code, if the same request gave it; or else `code`, which is then refused."""
    from chemp_jax.catalog.built import earlier_versions
    from chemp_jax.files.code_file import read_code

    code_id = str(stored["code_id"])
    if experiment.code_request and experiment.code_request == stored.get("code_request"):
        file = matrix_file(folder, code_id)
        if code_id.isalnum() and file.exists() and (kept := read_code(file)).fingerprint == code_id:
            _log.warning(
                f"{folder} carries on with its own matrix, {file.name}; "
                f"a new folder gets another for {code.name}"
            )
            return replace(kept, name=code.name)
    for version in earlier_versions(code):
        if version.fingerprint == code_id:
            _log.warning(
                f"{folder} carries on with the code that an earlier release gave for "
                f"{code.name}; a new folder gets today's"
            )
            return version
    return code


def _defaults(settings: type) -> dict[str, Any]:
    """A setting that a stored run lacks came later, and its default is what that run did."""
    own = fields(settings) if is_dataclass(settings) else ()
    return {field.name: field.default for field in own if field.default is not MISSING}
