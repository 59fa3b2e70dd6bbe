"""The detectors, by name."""

from dataclasses import fields
from typing import Any

from chemp_jax.core.detectors.amp import AMP
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.detectors.ep import EP
from chemp_jax.core.detectors.fggai import FGGAI
from chemp_jax.core.detectors.ml import ML
from chemp_jax.core.detectors.mmse import MMSE
from chemp_jax.core.detectors.mpd import MPD
from chemp_jax.core.detectors.sumis import SUMIS
from chemp_jax.core.detectors.zf import ZF
from chemp_jax.core.errors import InputError, suggest

DETECTORS: dict[str, Any] = {
    "mpd": MPD,
    "amp": AMP,
    "ep": EP,
    "mmse": MMSE,
    "zf": ZF,
    "fggai": FGGAI,
    "sumis": SUMIS,
    "ml": ML,
}


def make_detector(name: str, **settings: Any) -> Detector:
    """The named detector, with those of the settings that it has and that are not None."""
    if name not in DETECTORS:
        raise InputError(f"unknown detector {name!r}; {suggest(name, DETECTORS)}")
    known = {field.name for field in fields(DETECTORS[name])}
    return DETECTORS[name](**{k: v for k, v in settings.items() if k in known and v is not None})
