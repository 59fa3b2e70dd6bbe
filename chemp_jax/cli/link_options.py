"""The flags of a whole link: the uplink, PUSCH, and the receivers that `--receiver` names."""

from dataclasses import replace
from typing import TYPE_CHECKING

from chemp_jax.cli.options import Option, Values, choice, listing
from chemp_jax.cli.pusch_options import HARQ_OPTIONS, MCS, PUSCH_OPTIONS
from chemp_jax.cli.system_options import SYSTEM_OPTIONS
from chemp_jax.core.receiver.presets import PRESETS

if TYPE_CHECKING:
    from chemp_jax.core.system import System

_FRONT_END = ("csi", "covariance", "detector")
_ROUNDS = ("detector_steps", "decoder_steps")


def _open_to_presets(option: Option) -> Option:
    """Without a default, so that a flag that repeats the default still overrides a preset."""
    if option.name not in _FRONT_END:
        return MCS if option.name == "mcs" else option
    told = f"{option.help} Default: {option.default}, or the --receiver's."
    return replace(option, help=told, default=None)


RECEIVER = Option(
    "receiver",
    "Whole receivers, whose settings other flags override: "
    + "; ".join(f"{name} ({preset.summary})" for name, preset in PRESETS.items())
    + ".",
    listing(choice(PRESETS)),
    "LIST",
    group="The receiver",
)
LINK_OPTIONS = (*map(_open_to_presets, SYSTEM_OPTIONS), *PUSCH_OPTIONS, *HARQ_OPTIONS, RECEIVER)


def with_preset(values: Values, name: str | None, coded: bool = True, flat: bool = False) -> Values:
    """The values, with this preset's settings wherever no flag gave one.

    The preset's detector comes as a list of one. An uncoded link takes nothing of its decoder.
    A flat link has no pilots to spare for a covariance, so there the noise is taken as white.
    """
    if name is None:
        return values
    preset = {key: value for key, value in PRESETS[name]._asdict().items() if key != "summary"}
    preset["detector"] = (preset["detector"],)
    if any(values.get(key) for key in _ROUNDS):
        preset["detect_once"] = False
    if flat:
        preset["covariance"] = "white"
    if not coded:
        preset = {key: preset[key] for key in _FRONT_END}
    own = values | {key: value for key, value in preset.items() if values.get(key) is None}
    return own | {key: values.get(key) for key in _ROUNDS if own.get("detect_once")}


def with_receiver(system: "System", values: Values) -> "System":
    """The same link, as received under these values of --csi and --covariance."""
    return replace(
        system, csi=values["csi"] or "perfect", covariance=values["covariance"] or "white"
    )
