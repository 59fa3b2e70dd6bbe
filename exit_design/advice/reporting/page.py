"""report.html: no script, and nothing to fetch. It is built as a tree, so text stays text."""

import base64
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from chemp_jax.files.output import write_atomic
from chemp_jax.simulation.channel_figure import plot_channel
from exit_design.advice.deciding.cell_throughput import CellQuestion
from exit_design.advice.deciding.question import Question
from exit_design.advice.reporting import Record
from exit_design.advice.reporting.files import FIGURES, REPORT_FILE

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_FACTS = {
    "power_spread_db": ("strongest over weakest user", "dB"),
    "delay_spread_ns": ("RMS delay spread", "ns"),
    "condition_db": ("median condition number", "dB"),
    "rayleigh_condition_db": ("that of i.i.d. Rayleigh fading", "dB"),
    "nulling_loss_db": ("what nulling the others costs the median user", "dB"),
}


class Page:
    """A report that opens with the question, the answer and the warnings. Each call adds to it.

    Attributes:
        figures: the folder whose PNG files it takes in.
    """

    def __init__(self, folder: Path, record: Record, setting: str, answer: Iterable[str]) -> None:
        self.figures, self._file, self._record = folder / FIGURES, folder / REPORT_FILE, record
        self.figures.mkdir(exist_ok=True)
        headline, *rest = answer
        opening = _tag("p", text=setting, kind="note"), _tag("h1", text=headline)
        self._main = _tag("main", _tag("header", *opening, *(_tag("p", text=s) for s in rest)))
        if record["warnings"]:
            self.add("aside", _tag("h2", text="Warnings"), _list(record["warnings"]))

    def add(self, tag: str, *children: Element, text: str = "", kind: str = "") -> None:
        """Any element. `kind` is its class in report.css."""
        self._main.append(_tag(tag, *children, text=text, kind=kind))

    def heading(self, text: str) -> None:
        """Start a section."""
        self.add("h2", text=text)

    def note(self, text: str) -> None:
        """A paragraph in small print."""
        self.add("p", text=text, kind="note")

    def items(self, lines: Iterable[str]) -> None:
        """A list."""
        self._main.append(_list(lines))

    def table(self, header: list[str], rows: list[list[str]]) -> None:
        """Each cell has its column's name, which a narrow screen shows in place of the header."""
        lines = [_tag("tr", *(_tag("th", text=name) for name in header))]
        for row in rows:
            cells = (_tag("td", text=one, data_name=n) for n, one in zip(header, row, strict=True))
            lines.append(_tag("tr", *cells, kind=row[0]))
        self.add("div", _tag("table", *lines, kind="choices"), kind="scroll")

    def bar(self, title: str, share: float, note: str, kind: str) -> None:
        """One bar of a chart, over this share of the page's width."""
        bar = _tag("div", kind=f"bar {kind}", style=f"width: {share:.1%}")
        parts = _tag("div", text=title), bar, _tag("div", text=note, kind="note")
        self.add("div", *parts, kind="step")

    def show(self, captions: Mapping[str, str], kind: str = "figures") -> None:
        """The figures of these names, side by side where there is room."""
        shown = []
        for name, caption in captions.items():
            data = base64.b64encode((self.figures / f"{name}.png").read_bytes()).decode()
            source, alt = f"data:image/png;base64,{data}", caption.split(". ")[0]
            image = _tag("img", src=source, alt=alt, kind=name)
            shown.append(_tag("figure", image, _tag("figcaption", text=caption)))
        self.add("div", *shown, kind=kind)

    def write(self, question: Question | CellQuestion) -> Path:
        """Close it with the model's limits, the channel and the commands, and save it."""
        record, facts = self._record, self._record["channel"]
        self.heading("What the model leaves out")
        self.items(map(sentence, record["not_modelled"]))

        self.heading("The channel")
        if facts["read_as"]:
            self.add("p", text=f"{facts['name']}: {'; '.join(facts['read_as'])}.")
        rows = (
            _tag("tr", _tag("td", text=name), _tag("td", text=f"{facts[key]:.1f} {unit}"))
            for key, (name, unit) in _FACTS.items()
            if facts[key] is not None
        )
        self.add("table", *rows, kind="facts")
        plot_channel(self.figures / "channel", question.inspection, question.system.grid, "")
        self.show({"channel": "The channel's statistics."}, "scroll")

        self.heading("To repeat it")
        self.note("Run these in the folder that this report was written to.")
        for title, command in record["commands"].items():
            self.add("h3", text=title)
            self.add("pre", text=command)
        made = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
        self.add("footer", text=f"Made in {record['seconds']:.0f} s with {made}.")

        head = _tag(
            "head",
            _tag("meta", charset="utf-8"),
            _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            _tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
            _tag("title", text=f"Advice for {facts['name']}"),
            _tag("style", text=resources.files(__package__).joinpath("report.css").read_text()),
        )
        html = _tag("html", head, _tag("body", self._main), lang="en")
        page = f"<!DOCTYPE html>\n{tostring(html, 'unicode', method='html')}\n"
        return write_atomic(self._file, page.encode(errors="replace"))


def sentence(phrase: str) -> str:
    """The phrase with a capital and a full stop."""
    return f"{phrase[0].upper()}{phrase[1:]}."


def _list(lines: Iterable[str]) -> Element:
    return _tag("ul", *(_tag("li", text=line) for line in lines))


def _tag(tag: str, /, *children: Element, text: str = "", kind: str = "", **named: str) -> Element:
    element = Element(tag, {name.replace("_", "-"): value for name, value in named.items()})
    if kind:
        element.set("class", kind)
    element.text = text
    element.extend(children)
    return element
