"""What a quasi-cyclic design reports: as JSON, as text, and in its file's comments."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from chemp_jax.cli.code_report import cost_text, decoder_text
from chemp_jax.cli.result_tables import crossing_text
from chemp_jax.cli.terminal import table
from chemp_jax.core.coding.nr_code import mapping_name
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.decoder import decoding_cost
from chemp_jax.core.limits.capacity import limits
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.core.system import System
from chemp_jax.simulation.comparison import Score
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.target import Crossing
from exit_design.cli.results import profile_fields
from exit_design.cli.summary import heading, pairs
from exit_design.protographs.analysis.density_evolution import protograph_threshold
from exit_design.protographs.analysis.protograph import Protograph
from exit_design.protographs.design.comparison import Entry
from exit_design.protographs.design.finalists import Finalist
from exit_design.protographs.design.goal import DesignGoal
from exit_design.protographs.design.pipeline import QcDesign

_FORMAT, _VERSION = "chemp-qc-design", 1
# About what the two simulations can tell apart.
_WORTHWHILE_DB = 0.1
_RIVALS = {"nr": "gain_db", "wifi": "wifi_gain_db"}


def design_fields(design: QcDesign, goal: DesignGoal, system: System) -> dict[str, Any]:
    """The code, and the candidates that it was chosen from. A family's are of its lowest rate."""
    winner, family = design.finalists[0][0], design.finalists[0][0].family
    columns, candidates = family.rows + goal.layout.information, winner.candidate[None]
    levels = family.levels(candidates, goal.layout.sent, design.transfer.levels)[0]
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "structure": "qc",
        "code_id": winner.codes[0].fingerprint,
        **profile_fields(design.code.profile),
        "copies": goal.layout.copies,
        "base_matrix": winner.candidate[: family.rows, :columns].tolist(),
        "levels": levels[:columns].astype(int).tolist(),
        "lightest_codeword": winner.floor.weight,
        "iterations": goal.receiver.decoder.iterations,
        "decoder": asdict(goal.receiver.decoder),
        "target_fer": goal.target_fer,
        "coherence": None if system.grid else system.coherence,
        "method": goal.method,
        "start_profile": profile_fields(design.profile),
        "curve": design.curve,
        "contest_snr_db": design.snr_db[0],
        "candidates": [_candidate(*one) for one in design.finalists],
    }


def _candidate(finalist: Finalist, score: Score) -> dict[str, Any]:
    return {
        "punctured_columns": finalist.family.punctured,
        "extension_columns": finalist.family.extension,
        "edges": finalist.codes[0].edges,
        "lightest_codeword": finalist.floor.weight,
        "frame_errors": score.frame_errors,
        "frames": score.frames,
    }


def rate_fields(
    design: QcDesign, goal: DesignGoal, system: System, runs: Mapping[Entry, Results]
) -> dict[str, Any]:
    """At one rate, the simulations of the design, which comes first, and of its rivals."""
    (code, decoder), link = next(iter(runs)), (bits_per_symbol(system.qam), system.grid is not None)
    threshold_db = limit_db = None
    with suppress(InputError):
        graph = Protograph.of(code, system.qam, decoder=decoder)
        found_db = protograph_threshold(graph, design.transfer, decoder.iterations, decoder=decoder)
        threshold_db = round(found_db, 3)
    with suppress(InputError):
        limit_db = round(limits(system, code.rate, goal.target_fer).limit_db, 4)
    found: dict[str, dict[str, Any]] = {
        one.code.name: asdict(run.targets[0])
        | {
            "length": run.config["length"],
            "mapping": mapping_name(one.code, *link),
            "decoder": asdict(one.decoder),
            "cost": decoding_cost(*one)._asdict(),
            "points": run.to_dict()["points"],
        }
        for one, run in runs.items()
    }
    own_db = found["design"]["snr_db"]

    def less(first: float | None, second: float | None) -> float | None:
        return None if first is None or second is None else round(first - second, 4)

    return {
        "rate": round(code.rate, 9),
        "length": len(code.sent),
        "k": code.k,
        "lifting": code.circulants and code.circulants.size,
        "cost": found["design"]["cost"],
        "threshold_db": threshold_db,
        "limit_db": limit_db,
        "expected_threshold_db": own_db,
        "gap_db": less(own_db, limit_db),
        "gain_db": less(found.get("nr", {}).get("snr_db"), own_db),
        "wifi_gain_db": less(found.get("wifi", {}).get("snr_db"), own_db),
        "simulated": found["design"],
        "nr": found.get("nr"),
        "wifi": found.get("wifi"),
    }


def family_fields(goal: DesignGoal, rates: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """A family's `rate_fields`, and its mean gain over nr."""
    if not goal.family_rates:
        return {"rates": None, "mean_gain_db": None}
    gains = [rate["gain_db"] for rate in rates]
    mean = None if None in gains else round(sum(gains) / len(gains), 4)
    return {"rates": list(rates), "mean_gain_db": mean}


def notes(record: Mapping[str, Any]) -> list[str]:
    """The comments of code.qc: how to make it again, and what it should give."""
    lines = [
        f"Designed by chemp-jax {record['versions']['chemp-jax']} for {heading(record)}",
        f"made by: {record['command']}",
    ]
    kept = (
        "code_id system iterations decoder target_fer coherence draws base_matrix levels versions"
    )
    for name in (*kept.split(), "expected_threshold_db"):
        if record.get(name) is not None:
            lines.append(f"design {name} = {json.dumps(record[name])}")
    return lines


def summary(result: Mapping[str, Any]) -> list[Any]:
    """The candidates' table, then the design, and then each rate beside its rivals."""
    header = ("candidate", "punctured", "extension", "edges", "least weight", "frame errors")
    cells = [
        [
            "chosen" if place == 0 else str(place + 1),
            *map(str, list(one.values())[:4]),
            f"{one['frame_errors']} of {one['frames']}" if one["frames"] else "not run",
        ]
        for place, one in enumerate(result["candidates"])
    ]
    drops, columns = result["draws"], len(result["levels"]) * result["copies"]
    punctured = result["levels"].count(-1) * result["copies"]
    rows = [
        ("receiver", heading(result)),
        ("decoder", decoder_text(result["decoder"])),
        ("base graph", f"{columns} block columns, {punctured} of them punctured"),
        ("(d_v, p_v)", pairs(result["variable"])),
        (
            "drops",
            drops and f"designed on {drops['design']}, simulated on another {drops['final']}",
        ),
    ]
    for rate in result["rates"] or [result]:
        rows += [("", " "), *_rate_rows(rate, result["target_fer"])]
    if (mean_db := result["mean_gain_db"]) is not None:
        rows += [("", " "), ("mean gain", f"{mean_db:.2f} dB over nr")]
    compared = "" if result["rates"] else f" at {result['contest_snr_db']:.2f} dB"
    lines = (f"{name:<12}{value}".rstrip() for name, value in rows if value)
    return [f"Candidates{compared}:", table(header, cells), *lines]


def _rate_rows(rate: Mapping[str, Any], target_fer: float) -> list[tuple[str, str | None]]:
    rows = [
        ("code", f"{rate['length']} bits at rate {rate['rate']:.4g}, lifting {rate['lifting']}"),
        ("limit", _decibels(rate["limit_db"], "")),
        ("threshold", _decibels(rate["threshold_db"], ": density evolution, at infinite length")),
        ("expected", f"{_reached(rate['simulated'])} for FER {target_fer:g}, simulated"),
        ("", cost_text(rate["cost"])),
        ("gap", _decibels(rate["gap_db"], "")),
    ]
    for name in filter(rate.get, _RIVALS):
        settings = f"{decoder_text(rate[name]['decoder'])}, {rate[name]['mapping']} mapping"
        rows += [(name, _reached(rate[name])), ("", settings), ("", cost_text(rate[name]["cost"]))]
    return [*rows, ("verdict", _verdict(rate))]


def _decibels(value: float | None, remark: str) -> str | None:
    return None if value is None else f"{value:.2f} dB{remark}"


def _reached(found: Mapping[str, Any]) -> str:
    return crossing_text(Crossing(**{name: found[name] for name in Crossing.__annotations__}))


def _verdict(rate: Mapping[str, Any]) -> str | None:
    """Against the better rival."""
    gains = [(rate[key], name) for name, key in _RIVALS.items() if rate[key] is not None]
    refine = "repeat the command with a larger --max_bits to narrow"
    if not gains:
        return rate["nr"] and "no gain is given, since not both codes were seen to reach the target"
    gain_db, name = min(gains)
    if gain_db >= _WORTHWHILE_DB:
        own, theirs = rate["simulated"]["snr_high_db"], rate[name]["snr_low_db"]
        shown = own is not None and theirs is not None and own < theirs
        caveat = "" if shown else f", but the intervals overlap; {refine} them"
        return f"the design needs {gain_db:.2f} dB less than {name}{caveat}"
    return (
        f"keep {name}: the design needs {abs(gain_db):.2f} dB {'less' if gain_db > 0 else 'more'}"
    )
