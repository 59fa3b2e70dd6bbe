"""The report on a receiver and a code: its sections, and their figures."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from chemp_jax.files.figures import Style, figure, series_style
from exit_design.advice.deciding.least_snr import LeastSnr
from exit_design.advice.deciding.plan import AdvicePlan
from exit_design.advice.reporting import Record, text
from exit_design.advice.reporting.files import write_config
from exit_design.advice.reporting.page import Page
from exit_design.cli.figure import draw_chart

_STEPS = {
    "won": "Gained from the baseline to the choice with the least SNR",
    "left": "Remaining gap to the limit",
}
_CURVES = (
    "Error rates with 95% intervals. A triangle is the upper bound of a point without errors, and "
    "the dotted level is the target."
)
_COSTS = "Performance against the cost of this simulator, on the machine that ran it."
# A figure's size in inches, and what each row of its legend adds.
_WIDTH, _HEIGHT, _LEGEND_ROW = 4.2, 2.7, 0.15
# Points this far from a choice's SNR were only steps of the search.
_SHOWN_DB = 4.0


def write_files(folder: Path, plan: AdvicePlan, record: Record) -> list[Path]:
    """Write the advice's files and return their paths, the report's last."""
    designed = plan.design.code if isinstance(plan, LeastSnr) else None
    written = write_config(folder, plan.question, record, designed)
    return [*written, write_report(folder, plan, record)]


def write_report(folder: Path, plan: AdvicePlan, record: Record) -> Path:
    """The figures, and the page that holds them."""
    page = Page(folder, record, text.setting(record), [*text.answer(record), *text.caveats(record)])
    page.heading("The choices")
    header, rows = text.choices_table(record)
    if rows:
        page.table(header, rows)
        page.note(
            f"{text.legend(record)} SNR is per receive antenna. The decoder takes at most "
            f"{record['iterations']} iterations. Linear MMSE runs once, before the decoder; "
            "the other detectors iterate with it."
        )
    page.items(text.left_out(record))

    if record["choices"]:
        page.heading("Error curves and cost")
        _plot_curves(page.figures / "curves", record)
        captions = {"curves": _CURVES}
        if record["recommended"]:
            _plot_costs(page.figures / "costs", record)
            captions["costs"] = _COSTS
        page.show(captions)

    if steps := record.get("breakdown"):
        _add_breakdown(page, steps)

    page.heading("The EXIT chart")
    if plan.chart is None:
        page.note("No chart was measured in this run; chemp chart draws one.")
    else:
        draw_chart(page.figures, "", plan.chart.chart)
        which = ", for the codewords that barely decode" * record["ofdm"]
        caption = (
            f"{plan.chart.choice} at {plan.chart.snr_db:g} dB{which}. Decoding succeeds while a "
            "tunnel stays open between the curves. This is a prediction from a small sample, for "
            "an infinite code: plan on the simulated figure. With parity bits of degree 1, as in "
            "5G's code, the tunnel ends short of the corner even when the codeword decodes."
        )
        page.show({"chart": caption})
    return page.write(plan.question)


def _add_breakdown(page: Page, steps: list[Record]) -> None:
    page.heading("Where the decibels go")
    longest = max(0.1, *(step["db"] for step in steps))
    for kind, heading in _STEPS.items():
        if own := [step for step in steps if step["kind"] == kind]:
            page.add("h3", text=heading)
        for step in own:
            caveat = "" if step["resolved"] else ", which is within the intervals"
            title = f"{step['cause'].capitalize()}: {step['db']:.1f} dB{caveat}"
            page.bar(title, max(step["db"], 0) / longest, step["change"], kind)
    page.note(
        "The shares depend on the order of the steps. The limit is a bound that may be loose."
    )


def _plot_curves(stem: Path, record: Record) -> None:
    """Each choice's FER with its interval, against SNR or against MCS."""
    by_mcs, target = record["asked_snr_db"] is not None, record["target_fer"]
    with _axes(stem, record, "axvline") as (axes, series):
        for row, style in series:
            near = None if by_mcs else row["snr_db"]
            points = [
                p for p in row["points"] if near is None or abs(p["snr_db"] - near) <= _SHOWN_DB
            ]
            names = ("mcs" if by_mcs else "snr_db", "fer", "fer_low", "fer_high")
            x, fer, low, high = (np.array([p[name] for p in points]) for name in names)
            colour, seen = style["color"], fer > 0
            axes.plot(x[seen], fer[seen], **style)
            axes.vlines(x[seen], low[seen], high[seen], color=colour, linewidth=0.7)
            axes.plot(x[~seen], high[~seen], "v", color=colour, markersize=3)
        axes.axhline(target, color="black", linewidth=0.6, linestyle=":")
        axes.set(yscale="log", ylim=(target / 30, 1.2), ylabel="frame error rate")
        if by_mcs:
            axes.set_xlabel(f"MCS, at {record['asked_snr_db']:g} dB")
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        else:
            axes.set_xlabel("SNR per antenna (dB)")


def _plot_costs(stem: Path, record: Record) -> None:
    """What each choice needs, or carries, against what it costs."""
    by_mcs = record["asked_snr_db"] is not None
    with _axes(stem, record, "axhline") as (axes, series):
        for row, style in series:
            value = row["spectral_efficiency" if by_mcs else "snr_db"]
            if (cost := row["seconds_per_frame"]) and value is not None:
                axes.plot(cost, value, **style | {"linestyle": ""})
                if None not in (ends := (row["snr_low_db"], row["snr_high_db"])):
                    axes.vlines(cost, *ends, color=style["color"], linewidth=0.7)
        axes.set_xlim(0, 1.1 * max(row["seconds_per_frame"] or 1e-3 for row, _ in series))
        axes.set_xlabel(f"core seconds a {'slot' if record['ofdm'] else 'frame'}")
        if by_mcs:
            axes.set(ylabel="bit/s/Hz over all users", ylim=(0, 1.05 * axes.get_ylim()[1]))
        else:
            axes.set_ylabel(f"SNR for FER {record['target_fer']:g} (dB)")


@contextmanager
def _axes(
    stem: Path, record: Record, limit_line: str
) -> Iterator[tuple[Any, list[tuple[Record, Style]]]]:
    """Axes, and each row with its style. That method of the axes then marks the limit's SNR."""
    series = []
    for index, row in enumerate(record["choices"]):
        role = text.role_of(row, record)
        style = series_style(index) | {"label": row["name"] + f" ({role})" * bool(role)}
        if role == "advised":
            style |= {"markerfacecolor": style["color"], "linewidth": 1.6}
        series.append((row, style))
    if row := record.get("reference"):
        label = f"{row['name']} (reference)"
        series.append((row, {"color": "0.55", "marker": ".", "linestyle": ":", "label": label}))
    with figure(stem, (_WIDTH, _HEIGHT + _LEGEND_ROW * (len(series) + 1)), ("png",)) as drawn:
        yield (axes := drawn.subplots()), series
        if record["asked_snr_db"] is None and record["limit_db"] is not None:
            label = f"limit ({record['limit_method']})"
            getattr(axes, limit_line)(record["limit_db"], color="black", linewidth=1.2, label=label)
        drawn.legend(loc="outside lower center")
