"""The advice on a receiver and a code, as JSON."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import pairwise

from chemp_jax.core.nr.mcs import mcs_scheme
from chemp_jax.simulation.point import Point
from exit_design.advice.deciding.candidate import Candidate
from exit_design.advice.deciding.cell_throughput import CellQuestion
from exit_design.advice.deciding.code_design import NO_TIME
from exit_design.advice.deciding.highest_mcs import HighestMcs
from exit_design.advice.deciding.least_snr import LeastSnr
from exit_design.advice.deciding.plan import AdvicePlan
from exit_design.advice.deciding.question import Choice, Question
from exit_design.advice.deciding.required_snr import NOT_FOUND, RequiredSnr
from exit_design.advice.deciding.verdict import ties
from exit_design.advice.reporting import Record
from exit_design.advice.reporting.files import commands
from exit_design.cli.results import less, rounded

# An answer whose interval is wider than this is called rough.
_ROUGH_DB = 1.0
# What differs between two choices, by its place in their `names`.
_CAUSES = {"estimation": 1, "detection": 0, "the code": 2}

_rounded, _less = partial(rounded, digits=3), partial(less, digits=3)


def record_of(plan: LeastSnr | HighestMcs) -> Record:
    """The advice so far, as JSON.

    The choices run from the baseline and the simplest to the hardest.
    """
    question, best, chart = plan.question, plan.recommended, plan.chart
    order = sorted(plan.findings, key=lambda one: (one != question.baseline, one.complexity))
    if isinstance(plan, LeastSnr):
        rows = {choice: _snr_row(plan, plan.candidates[choice]) for choice in order}
        own = _about_snrs(plan)
    else:
        rows = {choice: _mcs_row(plan, choice) for choice in order}
        own = {"mcs": best and rows[best]["mcs"], "rough": bool(plan.unfinished)}
    untried = [choice for choice in plan.unfinished if choice not in rows]
    record = {
        "channel": channel_facts(question),
        "ofdm": question.system.grid is not None,
        "target_fer": question.target.rate,
        "iterations": question.iterations,
        "asked_snr_db": question.values["snr"],
        "limit_db": plan.limit and _rounded(plan.limit.limit_db),
        "limit_method": plan.limit and plan.limit.method,
        "recommended": best and rows[best],
        "choices": list(rows.values()),
        "tied": [choice.label for choice in ties(best, plan.findings)] if best else [],
        "dropped": dict(plan.dropped),
        "untried": list(map(str, (*untried, *plan.alternatives))),
        "unreachable": plan.unreachable,
        "remedies": list(_remedies(plan)) if plan.unreachable else [],
        "exit_chart": chart and {"label": str(chart.choice), "snr_db": chart.snr_db},
        "not_modelled": [
            "link adaptation, HARQ and scheduling: all users have one MCS and one transmission",
            *not_modelled(question),
        ],
        **own,
    }
    return record | {"commands": commands(question, record)}


def channel_facts(question: Question | CellQuestion) -> Record:
    """The channel's name, how its file was read, and its statistics."""
    described = list(question.file.description) if question.file else []
    return {"name": question.name, "read_as": described, **question.inspection.facts}


def not_modelled(question: Question | CellQuestion) -> Iterator[str]:
    """What a real uplink has, and this simulation has not."""
    system, values = question.system, question.values
    if not system.impairments.interferers:
        yield "interference from other cells (--interferers adds it)"
    if system.grid is None:
        yield "frequency selectivity: the channel is flat, and constant over each block"
    else:
        if not (values["timing_offset"] or values["cfo"]):
            yield "timing and frequency offsets (--timing_offset and --cfo add them)"
        if not system.model.moving:
            yield "movement: the channel is constant over a slot"
        yield "interference between subcarriers, and between OFDM symbols"
    yield "phase noise, amplifier distortion, and the quantisation of the samples"
    if question.file:
        yield "other drops than this file's, which may need a decibel more or less"


def _about_snrs(plan: LeastSnr) -> Record:
    question, best, design = plan.question, plan.recommended, plan.design
    found = plan.findings[best] if best else None
    vague = found is not None and not (found.final and found.width_db <= _ROUGH_DB)
    reference = plan.reference
    return {
        "qam": question.system.qam,
        "rate": round(question.rate, 6),
        "reference": _snr_row(plan, reference) if reference and reference.found.points else None,
        "breakdown": list(_breakdown(plan)),
        "highest_snr_db": question.ceiling_db,
        "design": {"obstacle": design.obstacle, "unseen": design.unseen},
        "rough": bool(plan.unfinished) or vague or design.obstacle == NO_TIME,
    }


def _named(plan: AdvicePlan, choice: Choice) -> Record:
    roles = {"baseline": plan.question.baseline, "conventional": plan.question.conventional}
    names = {"label": choice.label, "name": str(choice)}
    return names | asdict(choice) | {role: choice == one for role, one in roles.items()}


def _snr_row(plan: LeastSnr, candidate: Candidate) -> Record:
    question, choice, found = plan.question, candidate.choice, candidate.found
    row = _named(plan, choice) | {
        "snr_db": _rounded(found.snr_db),
        "snr_low_db": _rounded(found.low_db),
        "snr_high_db": _rounded(found.high_db),
    }
    for prefix, role in (("gain", "baseline"), ("conventional_gain", "conventional")):
        other = None if row[role] else plan.findings.get(getattr(question, role))
        row[f"{prefix}_db"] = other and _less(other.snr_db, found.snr_db)
        row[f"{prefix}_low_db"] = other and _less(other.low_db, found.high_db)
        row[f"{prefix}_high_db"] = other and _less(other.high_db, found.low_db)
        row[f"beats_{role}"] = bool(other and found.beats(other))
    goodput = round(candidate.efficiency * (1 - question.target.rate), 4)
    unseen = plan.design.unseen if candidate is plan.design.candidate else None
    return row | {
        "gap_db": plan.limit and _less(found.snr_db, plan.limit.limit_db),
        "goodput": goodput if found.reached else None,
        "seconds_per_frame": _cost(found.seconds),
        "fresh": found.final,
        "floor_fer": found.floor_fer,
        "unseen_drops": unseen and unseen["drops"],
        "points": list(map(_point, found.points)),
    }


def _mcs_row(plan: HighestMcs, choice: Choice) -> Record:
    found = plan.findings[choice]
    mcs, point = found.mcs, found.points[min(found.points) if found.mcs is None else found.mcs]
    scheme = None if mcs is None else mcs_scheme(mcs)
    efficiency = None if mcs is None else found.candidates[mcs].efficiency
    return _named(plan, choice) | {
        "mcs": mcs,
        "qam": scheme and scheme.qam,
        "rate": scheme and scheme.rate,
        "missed_mcs": found.missed,
        "settled": plan.finished(choice),
        "spectral_efficiency": efficiency,
        "goodput": efficiency and round(efficiency * (1 - point.fer), 4),
        **{name: getattr(point, name) for name in ("snr_db", "fer", "fer_low", "fer_high")},
        "snr_low_db": None,
        "snr_high_db": None,
        "seconds_per_frame": _cost(point.seconds / point.units),
        "points": [{"mcs": m} | _point(one) for m, one in sorted(found.points.items())],
    }


def _breakdown(plan: LeastSnr) -> Iterator[Record]:
    """The decibels "won" from the baseline to the least SNR, and those "left" to the limit."""

    def step(kind: str, cause: str, change: str, worse: RequiredSnr, better: RequiredSnr) -> Record:
        named = {"kind": kind, "cause": cause, "change": change}
        return named | {"db": _less(worse.snr_db, better.snr_db), "resolved": better.beats(worse)}

    found = {choice: snr for choice, snr in plan.findings.items() if snr.reached}
    if not found:
        return
    best = min(found, key=lambda choice: found[choice].snr_db or 0.0)
    main = [choice for choice in plan.question.main_receivers if choice in found]
    standard = replace(best, code="nr", mapping=None)
    path = [choice for choice in dict.fromkeys([*main, standard, best]) if choice in found]
    for before, after in pairwise(path[: path.index(best) + 1]):
        causes = (name for name, part in _CAUSES.items() if before.names[part] != after.names[part])
        yield step(
            "won", " and ".join(causes), f"from {before} to {after}", found[before], found[after]
        )
    known, left_db = best.csi == "perfect", found[best].snr_db
    if plan.reference and plan.reference.found.reached and main and not main[-1].detect_once:
        change = f"from {main[-1]} to perfect CSI"
        yield (last := step("left", "estimation", change, found[main[-1]], plan.reference.found))
        known, left_db = True, _less(left_db, last["db"])
    if plan.limit:
        cause = "detection and the code" if known else "estimation, detection and the code"
        named = {"kind": "left", "cause": cause, "change": "the rest of the way to the limit"}
        yield named | {"db": _less(left_db, plan.limit.limit_db), "resolved": True}


def _remedies(plan: AdvicePlan) -> Iterator[Record]:
    """`reaches` is None where there was no time to find out."""
    for name, flags, _ in plan.question.remedies():
        found = plan.remedies[name].found if name in plan.remedies else NOT_FOUND
        reaches = found.reached if found.reached or found.floor_fer is not None else None
        yield {"remedy": name, "flags": flags, "reaches": reaches, "snr_db": _rounded(found.snr_db)}


def _point(point: Point) -> Record:
    names = ("snr_db", "fer", "fer_low", "fer_high", "frames", "units")
    return {name: getattr(point, name) for name in names}


def _cost(seconds: float | None) -> float | None:
    return None if seconds is None else float(f"{seconds:.3g}")
