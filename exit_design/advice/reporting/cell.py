"""The advice under --pusch: its JSON, and the text and the report that are made from that."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chemp_jax.cli.options import SEED, Values
from chemp_jax.cli.terminal import table
from chemp_jax.simulation.throughput.plots import plot_distribution, plot_throughput
from chemp_jax.simulation.throughput.points import paired_gain
from exit_design.advice import options
from exit_design.advice.deciding.cell_throughput import (
    BASELINE,
    PAIR,
    RECEIVERS,
    CellThroughput,
    Configuration,
)
from exit_design.advice.deciding.verdict import ties
from exit_design.advice.reporting import Record
from exit_design.advice.reporting.files import write_toml
from exit_design.advice.reporting.page import Page, sentence
from exit_design.advice.reporting.record import channel_facts, not_modelled
from exit_design.advice.reporting.text import Table, listed, number, roughness
from exit_design.cli.options import command_line

_LEGEND = (
    "Gain is over irc, on the same UEs and channels. Edge is the 5th percentile of the UEs' "
    "Mbit/s, and BLER that of first transmissions. Gop is billions of real operations a slot "
    "if every iteration is used. A dash marks what was not measured."
)
_CONFIGURATIONS_LEGEND = (
    "Each UE keeps its power as their number changes. DMRS is the share of the slot without data."
)

_FIGURES = ("cell_mbps", "cell_low_mbps", "cell_high_mbps", "edge_mbps", "first_bler", "groups")
# An answer is rough while its interval is wider than this share, either way.
_ROUGH_SHARE = 0.1
# With this many UEs, ten lie under the 5th percentile.
_ENOUGH_UES = 200


def record_of(plan: CellThroughput) -> Record:
    """The advice so far, as JSON.

    `choices` are the receivers on the configuration that was asked for.
    """
    question, cell, best = plan.question, plan.question.cell, plan.recommended
    operations = plan.operations()
    rows = {
        name: _figures(plan.asked, name)
        | {"summary": step.summary, "baseline": name == BASELINE}
        | _cost(operations.get(name), operations.get(BASELINE))
        for name, step in RECEIVERS.items()
    }
    chosen = plan.best_configuration(best) if best else None
    shown = list(dict.fromkeys([BASELINE, best or PAIR[1]]))
    configurations = [
        _configuration(one)
        | {"asked": one is plan.asked, "advised": one is chosen}
        | {"receivers": [_figures(one, name) for name in shown]}
        for one in plan.configurations.values()
    ]
    precise = best and all(plan.findings[n].point.precision <= _ROUGH_SHARE for n in shown)
    commands = {"The whole advice": options.advise_command(question.values)}
    compared = _settings(plan, plan.asked) | {"receiver": PAIR}
    commands["MMSE-IRC against turbo"] = command_line("chemp throughput", compared)
    if best:
        commands["The advised choice"] = "chemp throughput --config recommended.toml"
    silent = bool(plan.findings) and not any(found.reached for found in plan.findings.values())
    return {
        "pusch": True,
        "channel": channel_facts(question),
        "prbs": cell.pusch.prbs,
        "bandwidth_mhz": cell.pusch.prbs * 12 * cell.pusch.spacing_khz / 1000,
        "snr_db": question.snr_db,
        "target_fer": cell.target_fer,
        "recommended": best and rows[best],
        "choices": list(rows.values()),
        "tied": ties(best, plan.findings) if best else [],
        "configurations": configurations,
        "points": [point.summary() for point in plan.asked.run.points()],
        "limit_db": None,
        "unreachable": silent,
        "untried": plan.untried,
        "rough": not silent and (bool(plan.untried) or not precise),
        "assumptions": [*_levels(plan), *cell.assumptions()],
        "not_modelled": ["control channels, and TDD's downlink slots", *not_modelled(question)],
        "commands": commands,
    }


def write_files(folder: Path, plan: CellThroughput, record: Record) -> list[Path]:
    """The config of the advised receiver and configuration, and the report."""
    page, written = Page(folder, record, _setting(record), _answer(record)), []
    if best := plan.recommended:
        settings = _settings(plan, plan.best_configuration(best)) | RECEIVERS[best].flags
        written.append(write_toml(folder, "throughput", settings))
        _add_figures(page, plan.asked)

    page.heading("What the gain costs")
    rows = [row for row in record["choices"] if row["operations_ratio"]]
    most = max((row["operations_ratio"] for row in rows), default=1.0)
    for row in rows:
        title = f"{row['receiver']}: {_mbps(row)} Mbit/s"
        title += "" if row["gain_percent"] is None else f" ({row['gain_percent']:+.0f}%)"
        if not row["baseline"]:
            title += f", for {row['operations_ratio']:.1f} times the operations of irc"
        page.bar(title, row["operations_ratio"] / most, sentence(row["summary"]), "left")
    page.table(*_receivers_table(record))
    page.note(_LEGEND)

    page.heading("How many UEs to pair, and which DMRS")
    page.table(*_configurations_table(record))
    page.note(_CONFIGURATIONS_LEGEND)
    page.heading("Assumptions")
    page.items(record["assumptions"])
    return [*written, page.write(plan.question)]


def _add_figures(page: Page, asked: Configuration) -> None:
    # MMSE-IRC and turbo come first, and so have the same colours in both figures.
    order, captions = list(dict.fromkeys([*PAIR, *RECEIVERS])), {}
    points = sorted(asked.run.points(), key=lambda point: order.index(point.receiver))
    if len({point.snr_db for point in points}) > 1:
        plot_throughput(page.figures / "throughput", points, ("png",))
        captions["throughput"] = (
            "The cell's throughput against the SNR, with 95% intervals, and below it the cell "
            "edge. Capacity is what no receiver can exceed on the same slots."
        )
    at_snr = [point for point in points if point.snr_db == asked.snr_db]
    plot_distribution(page.figures / "ues", at_snr, ("png",))
    captions["ues"] = (
        "How the throughput is spread over the UEs: further right is better. The dotted line "
        "marks the cell edge, the weakest 5%."
    )
    page.heading("What the cell and its UEs carry")
    page.show(captions)


def for_terminal(record: Record) -> list[Any]:
    """The question, the tables, and then the answer."""
    shown: list[Any] = [_setting(record), table(*_receivers_table(record)), _LEGEND]
    if len(record["configurations"]) > 1:
        shown += [table(*_configurations_table(record)), _CONFIGURATIONS_LEGEND]
    return [*shown, *record["assumptions"], "", *_answer(record), ""]


def _setting(record: Record) -> str:
    channel, users = record["channel"], record["configurations"][0]["users"]
    band = f"{record['prbs']} PRBs ({record['bandwidth_mhz']:.3g} MHz)"
    size = f"{channel['antennas']} antennas, {users} UEs, {band}"
    return f"{channel['name']}: 5G uplink with {size}, SNR {record['snr_db']:.3g} dB"


def _answer(record: Record) -> Iterator[str]:
    """One sentence in Mbit/s and per cent, and then what it costs and what to use."""
    rows, best = record["choices"], record["recommended"]
    if record["unreachable"]:
        yield "No receiver delivers any data in this cell."
        yield "Raise --snr or the UEs' power, or lower --users or --inr."
    elif best is None:
        yield "There is no answer yet."
    else:
        baseline = rows[0]
        top = max((row for row in rows[1:] if row["groups"]), key=lambda row: row["cell_mbps"])
        yield from _against_irc(top if best["baseline"] else best, baseline)
        yield f"Use {best['receiver']}: {best['summary']}."
        if record["tied"]:
            yield f"It cannot be told apart from {listed(record['tied'])}."
        yield from _about_configurations(record)
        yield from _about_adaptation(record)
    if record["untried"]:
        yield f"There was no time to finish: {'; '.join(record['untried'])}."
    yield from roughness(record)


def _receivers_table(record: Record) -> Table:
    header = ["", "receiver", "Mbit/s", "95% interval", "gain %", "its interval", "edge", "BLER"]
    rows = [
        [
            "advised" if row == record["recommended"] else "baseline" * row["baseline"],
            row["receiver"],
            _mbps(row),
            f"{_mbps(row, 'cell_low')} to {_mbps(row, 'cell_high')}" if row["groups"] else "-",
            number(row["gain_percent"], "+.0f"),
            "-" if row["gain_percent"] is None else _gain_interval(row),
            _mbps(row, "edge"),
            number(row["first_bler"], ".2f"),
            number(row["operations"] and row["operations"]["total"] / 1e9, ".2g"),
        ]
        for row in record["choices"]
    ]
    return [*header, "Gop"], rows


def _configurations_table(record: Record) -> Table:
    names = [row["receiver"] for row in record["configurations"][0]["receivers"]]
    figures = [f"{name} {figure}" for name in names for figure in ("Mbit/s", "edge")]
    rows = [
        [
            "advised" if one["advised"] else "asked" * one["asked"],
            str(one["users"]),
            one["dmrs"],
            f"{one['dmrs_share']:.0%}",
            *(cell for row in one["receivers"] for cell in (_with_margin(row), _mbps(row, "edge"))),
        ]
        for one in record["configurations"]
    ]
    return ["", "UEs", "pattern", "DMRS", *figures], rows


def _mbps(row: Record, kind: str = "cell") -> str:
    """To about three digits."""
    value = row[f"{kind}_mbps"]
    return number(value, ".2f" if (value or 0) < 10 else ".1f" if value < 100 else ".0f")


def _figures(where: Configuration, receiver: str) -> Record:
    own, baseline = where.throughput(receiver), where.throughput(BASELINE)
    gain = receiver != BASELINE and own and baseline and paired_gain(own.point, baseline.point)
    percents = [round(100 * share, 2) for share in gain] if gain else [None] * 3
    gains = zip(("gain_percent", "gain_low_percent", "gain_high_percent"), percents, strict=True)
    figures = {name: own and getattr(own.point, name) for name in _FIGURES}
    return {"receiver": receiver, "ues": own and len(own.point.ues)} | figures | dict(gains)


def _cost(own: Record | None, baseline: Record | None) -> Record:
    ratio = own["total"] / baseline["total"] if own and baseline else None
    return {"operations": own, "operations_ratio": ratio}


def _configuration(one: Configuration) -> Record:
    pusch, grid = one.run.cell.pusch, one.run.cell.pusch.grid
    names = ("users", "dmrs_type", "dmrs_length", "dmrs_additional", "dmrs_enhanced", "cdm_groups")
    positions = len(grid.pilot_symbols) // pusch.dmrs_length
    length = ("single", "double")[pusch.dmrs_length - 1]
    kind = f"{'enhanced ' * pusch.dmrs_enhanced}type {pusch.dmrs_type}"
    return {name: getattr(pusch, name) for name in names} | {
        "dmrs": f"{kind}, {positions} {length} symbol{'s' * (positions > 1)}",
        "dmrs_share": 1 - grid.data_elements / (grid.subcarriers * grid.symbols),
        "flags": command_line("", one.changes),
        "snr_db": one.snr_db,
    }


def _settings(plan: CellThroughput, where: Configuration) -> Values:
    link = *options.LINK_OPTIONS, *options.CELL_OPTIONS, *options.DECODING_OPTIONS
    settings = options.portable(plan.question.values, (*link, options.TARGET_FER, SEED))
    return settings | where.changes | ({} if where.run.cell.link_budget else {"snr": where.snr_db})


def _levels(plan: CellThroughput) -> Iterator[str]:
    values, cell = plan.question.values, plan.question.cell
    snr = f"The SNR of {plan.question.snr_db:.3g} dB is that of all UEs together at one antenna"
    assumed = values["snr"] is None and not cell.link_budget
    yield f"{snr}{'; it is assumed, and --snr sets your own' * assumed}."
    if count := cell.system.impairments.interferers:
        yield f"{count} UE(s) of other cells interfere, {values['inr']:g} dB over the noise."


def _against_irc(row: Record, baseline: Record) -> Iterator[str]:
    carries = f"With the {row['receiver']} receiver this cell carries {_mbps(row)} Mbit/s"
    if (gain := row["gain_percent"]) is None:
        yield f"{carries}, where MMSE-IRC carries nothing."
    else:
        change = f"{abs(gain):.0f}% {'more' if gain >= 0 else 'less'}"
        yield f"{carries}, {change} than the {_mbps(baseline)} of the usual MMSE-IRC."
        shown = "" if row["gain_low_percent"] > 0 else ", so no gain has been shown"
        yield f"The 95% interval of that gain is {_gain_interval(row)}%{shown}."
    edges = f"{_mbps(row, 'edge')} Mbit/s, against {_mbps(baseline, 'edge')}"
    few = f"; that is rough, from only {row['ues']} UEs" * (row["ues"] < _ENOUGH_UES)
    yield f"A UE at the cell edge gets {edges}{few}."
    yield f"The receiver takes about {row['operations_ratio']:.1f} times MMSE-IRC's operations."


def _about_configurations(record: Record) -> Iterator[str]:
    measured = [one for one in record["configurations"] if one["receivers"][-1]["groups"]]
    (best,) = (one for one in measured if one["advised"])
    pattern = f"{best['users']} UEs on DMRS {best['dmrs']}"
    if not best["asked"]:
        baselines = (one["receivers"][0] for one in measured if one["receivers"][0]["groups"])
        irc = _mbps(max(baselines, key=lambda row: row["cell_mbps"]))
        yield (
            f"Pair {pattern} ({best['flags']}): the cell then carries "
            f"{_mbps(best['receivers'][-1])} Mbit/s. MMSE-IRC's best of those tried is {irc}."
        )
    elif len(measured) > 1:
        yield f"Keep {pattern}: no other choice that was tried is shown to carry more."


def _about_adaptation(record: Record) -> Iterator[str]:
    """What limits a receiver's figure, other than the receiver."""
    target = record["target_fer"]
    points = [p for p in record["points"] if abs(p["snr_db"] - record["snr_db"]) < 1e-6]
    if capped := [p["receiver"] for p in points if p["highest_mcs_share"] > 0.5]:
        yield f"The table's highest MCS limits {listed(capped)}; lower --snr, or try --mcs_table 2."
    blers = {p["receiver"]: p["first_bler_inside"] for p in points if p["receiver"] not in capped}
    if off := [n for n, bler in blers.items() if bler is not None and not 0.5 < bler / target < 2]:
        yield (
            f"The BLER of {listed(off)} is far from its target of {target:g}, so link adaptation "
            "has not settled, and the throughput may be understated."
        )


def _gain_interval(row: Record) -> str:
    return f"{row['gain_low_percent']:+.0f} to {row['gain_high_percent']:+.0f}"


def _with_margin(row: Record) -> str:
    if not row["groups"]:
        return "-"
    return f"{_mbps(row)} ± {row['cell_high_mbps'] - row['cell_mbps']:.2g}"
