"""One look for every figure: column width, and readable in greyscale."""

import io
import re
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chemp_jax.files.output import write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Style = dict[str, Any]

# Matplotlib's settings belong to the process, so one figure is drawn at a time.
_DRAWING = threading.RLock()
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1.0,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "axes.grid": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#7B3294", "#B8860B", "#444444", "#CC79A7")
_LABEL_CHARACTERS = 48
_DPI = 220
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MARKERS = "os^DPX<>p*h"
_DASHES = ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 1)))


def series_style(index: int) -> Style:
    """Colour, marker and dashes that tell series `index` apart without colour too."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "white",
    }


def key_of_series(
    groups: Sequence[tuple[str, Sequence[str]]],
) -> tuple[list[dict[str, Style]], list[tuple[str, Style]]]:
    """For labelled groups of named series: each group's styles by name, and a legend.

    With several of both, the marker tells the group and the line the name, so the legend is short.
    """
    names = list(dict.fromkeys(name for _, own in groups for name in own))
    if len(groups) == 1:
        styles = {name: series_style(index) for index, name in enumerate(names)}
        return [styles], [(", ".join(filter(None, (n, groups[0][0]))), styles[n]) for n in names]
    if len(names) == 1:
        legend = [(label, series_style(index)) for index, (label, _) in enumerate(groups)]
        return [{names[0]: style} for _, style in legend], legend
    lines = {name: {"linestyle": series_style(i)["linestyle"]} for i, name in enumerate(names)}
    legend = [(label, series_style(i) | {"linestyle": ""}) for i, (label, _) in enumerate(groups)]
    by_group = [
        {name: style | lines[name] for name in own}
        for (_, own), (_, style) in zip(groups, legend, strict=True)
    ]
    legend += [(name, line | {"color": "black"}) for name, line in lines.items()]
    return by_group, [entry for entry in legend if entry[0]]


def wrapped(label: str) -> str:
    """A user's label, `plain`, on as many lines as a figure of column width needs."""
    # Of a list of settings, each stays on one line.
    joined = re.sub(r"(?<!,) ", "\u00a0", label) if ", " in label else label
    return plain(
        textwrap.fill(joined, _LABEL_CHARACTERS, break_on_hyphens=False).replace("\u00a0", " ")
    )


def plain(text: str) -> str:
    """A user's text, made safe from Matplotlib's maths parser and its hidden-label rule."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@contextmanager
def figure(
    stem: Path, size: tuple[float, float] = (3.5, 3.2), formats: tuple[str, ...] = ("png", "pdf")
) -> Iterator["Figure"]:
    """A figure to draw on, saved on leaving as `stem` with each format's suffix."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with _DRAWING, matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        drawn = Figure(figsize=size, dpi=_DPI, layout="constrained")
        FigureCanvasAgg(drawn)
        yield drawn
        _label_powers_in_text(drawn)
        _widen_for_legends(drawn)
        # One layout serves all formats, and saving would draw the figure once more to find it.
        if layout := drawn.get_layout_engine():
            layout.execute(drawn)
        drawn.set_layout_engine(None)
        for suffix in formats:
            buffer = io.BytesIO()
            drawn.savefig(buffer, format=suffix, dpi=_DPI)
            write_atomic(stem.with_name(f"{stem.name}.{suffix}"), buffer.getvalue())


def _label_powers_in_text(drawn: "Figure") -> None:
    """Matplotlib writes 10^-2 as mathematics, whose parser and font cost a third of a figure."""
    from matplotlib.ticker import LogFormatterSciNotation

    class PlainPowers(LogFormatterSciNotation):
        def __call__(self, x: float, pos: int | None = None) -> str:
            mantissa, exponent = f"{x:e}".split("e")
            factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}\u00d7"
            label = f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
            return super().__call__(x, pos) and label

    for axes in drawn.axes:
        if type(axes.yaxis.get_major_formatter()) is LogFormatterSciNotation:
            axes.yaxis.set_major_formatter(PlainPowers())
            axes.yaxis.set_minor_formatter(PlainPowers(labelOnlyBase=False))


def _widen_for_legends(drawn: "Figure") -> None:
    """Constrained layout makes room above and below for a legend, but cuts off a wide one."""
    widths = [legend.get_window_extent().width / drawn.dpi for legend in drawn.legends]
    drawn.set_figwidth(max([drawn.get_figwidth(), *(width + 0.1 for width in widths)]))
