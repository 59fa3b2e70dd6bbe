"""The advice in sentences and as a table, for the terminal and the report alike."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from chemp_jax.cli.terminal import table
from exit_design.advice.deciding.question import DESIGNED, ESTIMATE_NAMES
from exit_design.advice.deciding.required_snr import WORTHWHILE_DB
from exit_design.advice.reporting import Record

Table = tuple[list[str], list[list[str]]]

# A narrow terminal gets two tables. Both have the columns that name a choice.
_NAME_COLUMNS, _FIRST_COLUMNS = 4, 6


def for_terminal(record: Record) -> list[Any]:
    """The question, the table, and then the answer."""
    header, rows = choices_table(record)
    parts: list[Sequence[int]] = [range(len(header))]
    width = sum(max(map(len, column)) + 2 for column in zip(header, *rows, strict=True))
    if sys.stdout.isatty() and shutil.get_terminal_size().columns < width + 2:
        rest = range(_FIRST_COLUMNS, len(header))
        parts = [range(1, _FIRST_COLUMNS), [*range(_NAME_COLUMNS - 1), *rest]]
    tables = [table([header[i] for i in p], ([row[i] for i in p] for row in rows)) for p in parts]
    choices = [*tables, legend(record)] if rows else []
    return [setting(record), *choices, *left_out(record), "", *answer(record), *caveats(record), ""]


def setting(record: Record) -> str:
    """The question."""
    channel = record["channel"]
    parts = [f"{channel['antennas']} antennas", f"{channel['users']} users"]
    parts += [f"{channel['subcarriers']} subcarriers"] * record["ofdm"]
    if record["asked_snr_db"] is None:
        parts += [f"{record['qam']}-QAM", f"rate {record['rate']:.3g}"]
    else:
        parts.append(f"SNR {record['asked_snr_db']:g} dB")
    return f"{channel['name']}: {', '.join(parts)}, target FER {record['target_fer']:g}"


def answer(record: Record) -> list[str]:
    """What to use, what it needs or carries, and how the linear receivers compare."""
    if (best := record["recommended"]) is None:
        return list(_no_answer(record))
    code = "the designed code" if best["code"] == DESIGNED else "5G's code"
    code += f" under the {best['mapping']} mapping" if best["mapping"] else ""
    use = f"Use {_receiver(best)}, and {code}"
    roles = ("conventional", "baseline")
    linear = {r["label"]: r for role in roles for r in record["choices"] if r[role] and r != best}
    if record["asked_snr_db"] is not None:
        carries = (
            f"That is {best['qam']}-QAM at rate {best['rate']:.3f}, and "
            f"{best['spectral_efficiency']:.1f} bit/s/Hz over all users, net of pilots."
        )
        return [f"{use} at MCS {best['mcs']}.", carries, *map(_carried_by, linear.values())]
    needs = f"It needs {best['snr_db']:.2f} dB ({_interval(best)})"
    needs += "" if best["gap_db"] is None else f", {best['gap_db']:.1f} dB above the limit"
    return [f"{use}.", f"{needs}.", *(_gain_over(row, record) for row in linear.values())]


def caveats(record: Record) -> Iterator[str]:
    """What the intervals cannot tell, what became of the design, and how rough it all is."""
    best, target = record["recommended"], record["target_fer"]
    if tied := [row for row in record["choices"] if row["label"] in record["tied"]]:
        names = listed([row["name"] for row in tied])
        if record["choices"].index(best) < record["choices"].index(tied[0]):
            yield f"It cannot be told apart from {names}, so the simpler is advised."
        else:
            yield f"The intervals do not yet tell it apart from {names}."
        lowest = min(tied, key=lambda row: row["snr_db"])
        if (gain_db := best["snr_db"] - lowest["snr_db"]) >= WORTHWHILE_DB:
            yield f"{lowest['name']} looks {gain_db:.1f} dB better; more --minutes may settle that."
    if best and record["asked_snr_db"] is not None:
        if best["fer_high"] > target:
            yield f"MCS {best['mcs']} is borderline: the target lies within its FER's interval."
        for point in best["points"]:
            if point["mcs"] == best["missed_mcs"] and point["fer_low"] <= target:
                yield f"With this receiver MCS {point['mcs']} missed the target, perhaps by chance."
    elif best:
        yield from _about_the_code(record["design"], best)
    yield from roughness(record)


def roughness(record: Record) -> Iterator[str]:
    """A sentence, if the work was cut short."""
    if record["rough"]:
        cause = "it was interrupted" if record["interrupted"] else "the time ran out"
        yield f"This is a rough answer: {cause}. More --minutes and the same --out carry it on."


def left_out(record: Record) -> Iterator[str]:
    """The receivers that are not in the table, and why."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in record["dropped"].items():
        if name not in ("zf", "ml"):  # These are never candidates.
            by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        yield f"Dropped {listed(names)}: {reason}."
    if record["untried"]:
        yield f"Not tried, for lack of time: {'; '.join(record['untried'])}."


def choices_table(record: Record) -> Table:
    """The table's header and rows. The first column has each row's role in the advice."""
    by_mcs = record["asked_snr_db"] is not None
    figures = ["SNR dB", "95% interval", "gain dB", "gap dB"]
    figures = ["MCS", "FER", "95% interval", "bit/s/Hz"] if by_mcs else figures
    rows = [
        [
            role_of(row, record),
            *row["name"].split(" / "),
            *(_mcs_cells if by_mcs else _snr_cells)(row),
            number(row["goodput"], ".1f"),
            number(row["seconds_per_frame"], ".2g"),
        ]
        for row in filter(None, (*record["choices"], record.get("reference")))
    ]
    return ["", "detector", "estimate", "code", *figures, "goodput", "cost s"], rows


def role_of(row: Record, record: Record) -> str:
    """The label of this row's role in the advice, if it has one."""
    roles = {"advised": row == record["recommended"], "reference": row == record.get("reference")}
    roles |= {role: row[role] for role in ("conventional", "baseline")}
    return next(filter(roles.get, roles), "")


def legend(record: Record) -> str:
    """What the columns mean."""
    unit, rows = "slot" if record["ofdm"] else "frame of all users", record["choices"]
    text = f"Goodput is in bit/s/Hz over all users, net of pilots. Cost is core seconds a {unit}."
    if record["asked_snr_db"] is not None:
        return text + " A + marks a search that was cut short." * record["rough"]
    limit = record["limit_db"]
    gap = "" if limit is None else f", and gap is to the limit of {limit:.2f} dB"
    notes = {
        "(": "The intervals do not support a gain in brackets.",
        "~": "A ~ marks a figure from a few frames.",
        "*": "A * marks a figure on the drops that the design never saw.",
    }
    cells = "".join(cell for row in rows for cell in _snr_cells(row))
    marks = (note for mark, note in notes.items() if mark in cells)
    perfect = any(row["conventional"] and row["csi"] == "perfect" for row in rows)
    estimate = "perfect CSI" if perfect else "the LMMSE estimate"
    return " ".join([f"Gain is over linear MMSE with {estimate}{gap}.", text, *marks])


def number(value: float | None, form: str) -> str:
    """The number as text, or a dash if it was not measured."""
    return "-" if value is None else format(value, form)


def listed(names: list[str]) -> str:
    """The names joined as in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _receiver(row: Record) -> str:
    detector, estimate = row["name"].split(" / ")[0], ESTIMATE_NAMES[row["csi"]]
    named = {"perfect": "perfect CSI", "paper": "the paper's estimate"}
    return f"{detector} with {named.get(row['csi'], f'the {estimate} estimate')}"


def _interval(row: Record) -> str:
    low, high = row["snr_low_db"], row["snr_high_db"]
    if low is not None:
        return f"over {low:.2f}" if high is None else f"{low:.2f} to {high:.2f}"
    return "no bounds yet" if high is None else f"under {high:.2f}"


def _snr_cells(row: Record) -> list[str]:
    if row["floor_fer"] is not None:
        return ["never", f"floor {row['floor_fer']:.0%}", "-", "-"]
    gain_db = row["conventional_gain_db"]
    shown = (
        gain_db is None or row["beats_conventional"] or (row["conventional_gain_high_db"] or 1) < 0
    )
    rough, gain = row["snr_db"] is not None and not row["fresh"], number(gain_db, ".1f")
    snr = "~" * rough + number(row["snr_db"], ".2f") + "*" * bool(row["unseen_drops"])
    return [snr, _interval(row), gain if shown else f"({gain})", number(row["gap_db"], ".1f")]


def _mcs_cells(row: Record) -> list[str]:
    if row["mcs"] is None:
        return [f"under {row['missed_mcs']}", "-", "-", "-"]
    return [
        f"{row['mcs']}{'' if row['settled'] else '+'}",
        f"{row['fer']:.3g}",
        f"{row['fer_low']:.2g} to {row['fer_high']:.2g}",
        f"{row['spectral_efficiency']:.1f}",
    ]


def _gain_over(row: Record, record: Record) -> str:
    best, other = record["recommended"], _receiver(row)
    role, key = (
        ("conventional", "conventional_gain") if row["conventional"] else ("baseline", "gain")
    )
    if row["floor_fer"] is not None:
        return f"Even at {record['highest_snr_db']:g} dB, {other} does not reach the target."
    if not best[f"beats_{role}"]:
        return f"A gain over {other} has not been shown."
    gain_db, least = best[f"{key}_db"], f"at least {best[f'{key}_low_db']:.1f}"
    gain = f"{least} dB" if gain_db is None else f"{gain_db:.1f} dB ({least})"
    return f"It gains {gain} over {other}."


def _carried_by(row: Record) -> str:
    receiver = f"L{_receiver(row)[1:]}"
    if row["mcs"] is not None:
        least = "" if row["settled"] else "at least "
        efficiency = f"{row['spectral_efficiency']:.1f} bit/s/Hz"
        return f"{receiver} carries {least}MCS {row['mcs']}, {efficiency}."
    if row["settled"]:
        return f"{receiver} misses the target even at MCS {row['missed_mcs']}."
    return f"{receiver} misses MCS {row['missed_mcs']}, and there was no time to try a lower one."


def _about_the_code(design: Record, best: Record) -> Iterator[str]:
    if design["obstacle"]:
        yield f"Keep 5G's code: {design['obstacle']}."
    elif best["code"] != DESIGNED:
        yield (
            "Keep 5G's code: the intervals do not show that the designed one gains "
            f"{WORTHWHILE_DB:g} dB or more on it."
        )
    if unseen := design["unseen"]:
        yield (
            f"The code was designed on half of the drops. On the {unseen['drops']} unseen ones its "
            f"FER at {unseen['snr_db']:.1f} dB was {unseen['designed_fer']:.1%}, against "
            f"{unseen['nr_fer']:.1%} for 5G's; the 95% interval of the difference is "
            f"{100 * unseen['fer_saved_low']:.1f} to {100 * unseen['fer_saved_high']:.1f} points."
        )


def _no_answer(record: Record) -> Iterator[str]:
    rows, snr_db = record["choices"], record["asked_snr_db"]
    if not record["unreachable"]:
        yield "There is no answer yet."
        return
    if snr_db is None:
        floor = min(row["floor_fer"] for row in rows if row["floor_fer"] is not None)
        yield "No receiver that was measured reaches the target."
        yield f"The best has an FER of {floor:.0%} at {record['highest_snr_db']:g} dB."
    else:
        lowest = min(row["missed_mcs"] for row in rows)
        yield f"No receiver that was measured carries even MCS {lowest} at {snr_db:g} dB."
        yield "Without --snr, this command finds the SNR that an --mcs needs."
    for one in record["remedies"]:
        name = f"{one['remedy'].capitalize()} ({one['flags']})"
        if one["reaches"]:
            yield f"{name} would reach it, at about {one['snr_db']:.1f} dB."
        elif one["reaches"] is None:
            yield f"{name} may help, but was not simulated."
        else:
            yield f"{name} is not enough alone."
