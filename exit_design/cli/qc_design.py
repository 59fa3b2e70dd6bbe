"""`optimize --structure qc`: design a code, measure it beside the standards', and save both."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from statistics import fmean
from typing import Any

from chemp_jax.cli.code_options import decoder_from
from chemp_jax.cli.code_report import cost_text, decoder_text
from chemp_jax.cli.options import Values
from chemp_jax.cli.result_tables import crossing_text
from chemp_jax.cli.terminal import progress, report, table
from chemp_jax.core.coding.nr_code import mapping_name
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.decoder import decoding_cost
from chemp_jax.core.limits.capacity import limits
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.core.system import System
from chemp_jax.files.code_file import write_code
from chemp_jax.files.output import output_folder, to_json, write_atomic
from chemp_jax.simulation.comparison import Score
from chemp_jax.simulation.curves import plot_runs
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.run_folder import RunFolder
from chemp_jax.simulation.target import Crossing
from exit_design.cli import options
from exit_design.cli.results import detector_name, heading, less, pairs, profile_fields, run_fields
from exit_design.protographs.analysis.density_evolution import protograph_threshold
from exit_design.protographs.analysis.protograph import Protograph
from exit_design.protographs.design.comparison import Entry, Screening, final_run
from exit_design.protographs.design.finalists import Finalist
from exit_design.protographs.design.goal import DesignGoal, fer_for, layout_for, nested_rates
from exit_design.protographs.design.held_out import split_drops, stored_drops
from exit_design.protographs.design.pipeline import (
    DESIGN_RUN,
    QcDesign,
    designed,
    for_own_order,
    settings_of,
)

FILES = CODE_FILE, RECORD_FILE, *_ = ("code.qc", "design.json", "fer.png", "fer.pdf")

# The share of a file's drops that is kept for the final simulation.
_UNSEEN = 0.5
_LEAST_MAX_DEGREE = 4

_FORMAT, _VERSION = "chemp-qc-design", 1
# Roughly the smallest difference that the two simulations can resolve.
_WORTHWHILE_DB = 0.1
_NOTED_KEYS = (
    *("code_id", "system", "iterations", "decoder", "target_fer", "coherence", "draws"),
    *("base_matrix", "levels", "versions", "expected_threshold_db"),
)
_RIVALS = {"nr": "gain_db", "wifi": "wifi_gain_db"}

_log = logging.getLogger(__name__)


def run(values: Values, command: str) -> None:
    """`command` repeats the design."""
    with progress() as show:
        study = options.study_from(values, show)
    system = study.system
    goal = _goal(values, system)
    seen, unseen = split_drops(system, _UNSEEN)
    if seen is unseen and stored_drops(system) and not system.is_awgn:
        _log.warning("too few drops to leave any unseen; the figures hold for these channels only")
    record = run_fields(study, values) | {"command": command}
    study, folder = study.on(seen), output_folder(values["out"], "optimize")
    stored = RunFolder(DESIGN_RUN, folder, settings_of(study, goal), values["overwrite"])
    with stored, progress() as study.report:
        if stored.resumed:
            _log.info(f"carrying on with the design in {folder}")
        else:
            # An earlier design's figures must not be taken for this one's.
            output_folder(folder, "optimize", FILES, values["overwrite"])
            for name in FILES:
                (folder / name).unlink(missing_ok=True)
            _log.info(f"this takes some minutes; if stopped, it carries on with --out {folder}")
        screening = Screening(study, goal, stored)
        design = designed(study, goal, stored, screening)
        record |= _design_fields(design, goal, system)
        drops = {"design": stored_drops(seen), "final": stored_drops(unseen)}
        record["draws"] = None if seen is unseen else drops
        write_code(folder / CODE_FILE, design.code, _notes(record))
        _log.info(f"the code is in {folder / CODE_FILE}; it is now simulated beside the standards'")

        final, rates, plotted = study if seen is unseen else study.on(unseen), [], {}
        codes = design.finalists[0][0].codes
        for rate, code, snr_db in zip(goal.rates, codes, design.snr_db, strict=True):
            entries = Entry(code, goal.receiver.decoder), *screening.rivals(rate, snr_db)
            settings = goal, snr_db, folder, values["max_bits"]
            runs = {one: final_run(final, detector_name(study), one, *settings) for one in entries}
            rates.append(_rate_fields(design, goal, system, runs))
            for one, found in runs.items():
                # The limit lies far to the left, and would squeeze the points into a corner.
                label = f"{one.code.name}, rate {rate:.3g}" if goal.family_rates else one.code.name
                plotted[label] = replace(found, limit=None)
        record |= rates[0] | {"rates": rates if goal.family_rates else None, "mean_gain_db": None}
        if goal.family_rates and None not in (gains := [rate["gain_db"] for rate in rates]):
            record["mean_gain_db"] = round(fmean(gains), 4)
        write_code(folder / CODE_FILE, design.code, _notes(record))
        write_atomic(folder / RECORD_FILE, to_json(record))
        plot_runs(folder / "fer", list(plotted.values()), list(plotted), metric="fer")
    written = [folder / name for name in FILES]
    result: dict[str, Any] = record | {"files": list(map(str, written))}
    report(values["json"], result, _summary(result), written)


def _goal(values: Values, system: System) -> DesignGoal:
    if values["max_degree"] < _LEAST_MAX_DEGREE:
        raise InputError(f"--structure qc needs a --max_degree of {_LEAST_MAX_DEGREE} or more")
    receiver = for_own_order(Receiver(decoder_from(values)))
    rates = nested_rates(values["rates"] or ())
    size = values["length"], rates[0] if rates else options.design_rate(values), values["lifting"]
    # The standard's rates are in 1024ths, which no user could correct.
    layout = layout_for(system, *size, receiver.decoder, rates, strict=values.get("mcs") is None)
    search = values["max_degree"], values["method"], values["seed"]
    fer = fer_for(system, values["target_fer"])
    return DesignGoal(layout, receiver, fer, *search, family_rates=rates)


def _design_fields(design: QcDesign, goal: DesignGoal, system: System) -> dict[str, Any]:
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


def _rate_fields(
    design: QcDesign, goal: DesignGoal, system: System, runs: Mapping[Entry, Results]
) -> dict[str, Any]:
    """At one rate, the simulations of the design, which comes first, and of its rivals."""
    code, decoder = next(iter(runs))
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
            "mapping": mapping_name(one.code, *system.bit_mapping),
            "decoder": asdict(one.decoder),
            "cost": decoding_cost(*one)._asdict(),
            "points": run.to_dict()["points"],
        }
        for one, run in runs.items()
    }
    own_db = found["design"]["snr_db"]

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


def _notes(record: Mapping[str, Any]) -> list[str]:
    """The comments of code.qc: how to make it again, and what it should give."""
    lines = [
        f"Designed by chemp-jax {record['versions']['chemp-jax']} for {heading(record)}",
        f"made by: {record['command']}",
    ]
    known = [name for name in _NOTED_KEYS if record.get(name) is not None]
    return lines + [f"design {name} = {json.dumps(record[name])}" for name in known]


def _summary(result: Mapping[str, Any]) -> list[Any]:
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
    split = drops and f"designed on {drops['design']}, simulated on another {drops['final']}"
    rows = [
        ("receiver", heading(result)),
        ("decoder", decoder_text(result["decoder"])),
        ("base graph", f"{columns} block columns, {punctured} of them punctured"),
        ("(d_v, p_v)", pairs(result["variable"])),
        ("drops", split),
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
    """The gain over the better rival, and how to narrow the intervals if they overlap."""
    gains = [(rate[key], name) for name, key in _RIVALS.items() if rate[key] is not None]
    refine = "repeat the command with a larger --max_bits"
    if not gains:
        unseen = "no gain is given, since not both codes were seen to reach the target"
        return rate["nr"] and f"{unseen}; {refine} to simulate more frames"
    gain_db, name = min(gains)
    better, worse = ("simulated", name) if gain_db > 0 else (name, "simulated")
    high_db, low_db = rate[better]["snr_high_db"], rate[worse]["snr_low_db"]
    apart = high_db is not None and low_db is not None and high_db < low_db
    caveat = "" if apart else f", but the intervals overlap; {refine} to narrow them"
    if gain_db >= _WORTHWHILE_DB:
        return f"the design needs {gain_db:.2f} dB less than {name}{caveat}"
    direction = "less" if gain_db > 0 else "more"
    return f"keep {name}: the design needs {abs(gain_db):.2f} dB {direction}{caveat}"
