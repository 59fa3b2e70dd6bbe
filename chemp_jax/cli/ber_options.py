"""The flags of a simulation, and the experiment that they describe."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from chemp_jax.cli.code_options import (
    CODE,
    CODE_OPTIONS,
    RECEIVER_OPTIONS,
    ROUND_OPTIONS,
    code_from,
    code_name,
    iterations_option,
    rate_from,
    receiver_from,
)
from chemp_jax.cli.link_options import LINK_OPTIONS, estimation_from, with_preset
from chemp_jax.cli.options import (
    SEED,
    Option,
    Values,
    choice,
    given,
    integer,
    listing,
    number,
    refuse,
)
from chemp_jax.cli.system_options import (
    DETECTOR_OPTIONS,
    decibels,
    default_detector,
    detectors_from,
)
from chemp_jax.core.choices import MAX_BITS, MAX_COHERENCE
from chemp_jax.core.detectors import DETECTORS
from chemp_jax.core.errors import InputError

if TYPE_CHECKING:
    from chemp_jax.core.ldpc.code import Code
    from chemp_jax.core.nr.config import PUSCH
    from chemp_jax.simulation.experiment import Experiment
    from chemp_jax.simulation.stopping import StopRule

CODED_COHERENCE = 40
_MOST_TRANSPORT_BLOCKS = 4000

_DETECTION_FLAGS = tuple(option.name for option in (*DETECTOR_OPTIONS, *ROUND_OPTIONS))
_log = logging.getLogger(__name__)
_count = integer(1, MAX_BITS)

COHERENCE = Option(
    "coherence",
    f"Data channel uses per realisation of a flat channel. Default: 1 uncoded, {CODED_COHERENCE} "
    "coded.",
    integer(1, MAX_COHERENCE),
    "T",
)
TARGET_FER = Option(
    "target_fer",
    "Find the SNR that gives this FER, or on OFDM this BLER. A single --snr starts the search.",
    number(1e-9, 0.9),
    "FER",
    rivals=("target_ber",),
)

EXPERIMENT_OPTIONS = (
    COHERENCE,
    *LINK_OPTIONS,
    Option(
        "snr",
        "SNRs per receive antenna in dB: 8,10,12 or start:stop:step. Default: a sweep over the "
        "expected waterfall.",
        listing(decibels),
        "LIST",
        rivals=("ebn0",),
    ),
    Option("ebn0", "Eb/N0 in dB, in place of --snr.", listing(decibels), "LIST", rivals=("snr",)),
    Option(
        "target_ber",
        "Find the SNR that gives this BER. A single --snr starts the search.",
        number(1e-12, 0.4),
        "BER",
        rivals=("target_fer",),
    ),
    TARGET_FER,
    Option(
        "detector",
        f"Any of {', '.join(DETECTORS)}. Default: mpd, or on OFDM vamp; beside mmse if no SNR, "
        "target or code is given.",
        listing(choice(DETECTORS)),
        "LIST",
    ),
    iterations_option(
        "Iterations of the detector when uncoded (mpd: 20), or of the decoder when coded (100)."
    ),
    *DETECTOR_OPTIONS,
    CODE,
    *CODE_OPTIONS,
    # Unset rather than off, so that --nodetect_once overrides a preset.
    *(replace(option, unset=None) for option in RECEIVER_OPTIONS),
    Option(
        "min_errors",
        "End a point at this many bit errors (1000), or frame errors when coded (100).",
        _count,
        "N",
    ),
    Option(
        "min_bursts",
        "Those errors must come from this many channel realisations (50) or coded frames (10; 8 "
        "with --target_fer).",
        _count,
        "N",
    ),
    Option(
        "max_bits",
        "End a point at this many information bits (1e7; 2e7 coded, or with --pusch at most "
        f"{_MOST_TRANSPORT_BLOCKS} transport blocks; more for a target).",
        _count,
        "N",
    ),
    SEED,
)


def experiment_from(values: Values) -> "Experiment":
    """The experiment that the values of EXPERIMENT_OPTIONS describe, for their first receiver."""
    return experiments_from(values)[0]


def experiments_from(values: Values) -> "list[Experiment]":
    """One experiment for each --receiver, all on one link. This builds its code."""
    from chemp_jax.cli.system_setup import uplink_from
    from chemp_jax.core.receiver.loop import Receiver
    from chemp_jax.core.trials import HarqTiming
    from chemp_jax.simulation.experiment import Experiment, pusch_rate

    coded = bool(values["pusch"]) or code_name(values) is not None
    grid = values["snr"] or values["ebn0"] or ()
    target = given(values, "target_ber", "target_fer")
    if target and len(grid) > 1:
        _log.info("a target chooses the SNRs itself, starting from the middle one given")
        grid = (sorted(grid)[len(grid) // 2],)

    harq = HarqTiming(values["harq"] or 1, values["harq_delay"] or HarqTiming().delay)
    if values["harq_delay"] and harq.transmissions == 1:
        raise InputError("--harq_delay needs retransmissions; add --harq 4, or drop it")
    if values["receiver"] and not values["pusch"] and values["channel"].strip().lower() == "awgn":
        raise InputError("on awgn the decoder runs alone; drop --receiver, or add --pusch")
    flat_coherence = CODED_COHERENCE if coded else 1
    system, _, pusch, family = uplink_from(values, values["coherence"], flat_coherence)
    if system.grid is None and values["receiver"] and not values["covariance"]:
        # A flat link has no pilots to spare for a covariance.
        values = values | {"covariance": "white"}
        if values["interferers"]:
            _log.warning("on a flat link no preset rejects interference; --covariance perfect does")
    presets = {name: with_preset(values, name, coded) for name in values["receiver"] or [None]}
    first = next(iter(presets.values()))
    system = replace(system, **estimation_from(first))
    headline = not (grid or coded or target or system.is_awgn)
    default = (default_detector(system), *["mmse"] * headline)
    names = {
        preset: values["detector"] or ([own["detector"]] if preset else default)
        for preset, own in presets.items()
    }
    every = list(dict.fromkeys(name for own in names.values() for name in own))
    if coded and system.is_awgn:
        refuse(values, _DETECTION_FLAGS, "needs a channel other than awgn")
        if values["detector"] or values["coherence"]:
            _log.warning("on awgn the decoder runs alone, so --detector and --coherence do nothing")
        names = {None: every[:1]}
    detectors = detectors_from(values, every, None if coded else values["iterations"])
    if coded and len(every) > 1 and str(values["code"]).strip().lower() == "matched":
        _log.info(f"all detectors get the code that is matched to {every[0]}")

    # A bad decoder flag is refused before a code takes a minute to build.
    receivers = {name: receiver_from(own) if coded else Receiver() for name, own in presets.items()}
    code = None if pusch else code_from(first, system, every[0])
    rate = pusch_rate(pusch) if pusch else code.rate if code else 1.0
    shift = system.ebn0_offset_db(rate) if values["ebn0"] else 0.0
    experiments: list[Experiment] = []
    for preset, own in presets.items():
        experiment = Experiment(
            replace(system, **estimation_from(own)),
            {name: detectors[name] for name in names[preset]},
            _stop_rule(values, coded, pusch),
            tuple(value - shift for value in grid),
            code,
            receivers[preset],
            values["seed"],
            Path(values["channel"]).name,
            None if code is None else _code_request(values, code),
            preset,
            experiments[0].limit if experiments else None,
            pusch,
            harq,
            family,
        )
        experiments.append(experiment)
    return experiments


def _stop_rule(values: Values, coded: bool, pusch: "PUSCH | None") -> "StopRule":
    from chemp_jax.simulation.stopping import stop_rule

    names = "min_errors", "max_bits", "min_bursts", "target_ber", "target_fer"
    rule = stop_rule(coded, **given(values, *names))
    if pusch is None or rule.target or values["max_bits"]:
        return rule
    return replace(
        rule, max_bits=min(rule.max_bits, _MOST_TRANSPORT_BLOCKS * min(pusch.block_sizes))
    )


def _code_request(values: Values, code: "Code") -> str:
    """A digest of the flags that chose the code, and of its file if it has one."""
    from chemp_jax.catalog import DEFAULT_RATE, built_in_name

    name = code_name(values) or ""
    file = Path(name).expanduser()
    source = built_in_name(name) or code.fingerprint
    if not built_in_name(name) and file.is_file():
        with file.open("rb") as stream:
            source = hashlib.file_digest(stream, "sha256").hexdigest()
    shape = len(code.sent), rate_from(values) or DEFAULT_RATE, values["structure"] or "random"
    request = source, *shape, values["lifting"], values["mapping"]
    return hashlib.sha256(repr(request).encode()).hexdigest()[:16]
