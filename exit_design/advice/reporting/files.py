"""The files that an advice leaves: its report, its codes, and the config that runs it in `ber`."""

from pathlib import Path

from chemp_jax.cli.code_options import DECODER_OPTIONS, LENGTH
from chemp_jax.cli.options import Values
from chemp_jax.core.coding.nr_code import mapped, mapping_name
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.files.code_file import write_code
from chemp_jax.files.output import write_atomic
from chemp_jax.simulation.channel_figure import plot_channel
from chemp_jax.simulation.throughput.plots import plot_distribution, plot_throughput
from exit_design.advice import options
from exit_design.advice.deciding.cell_throughput import PAIR, RECEIVERS, CellThroughput
from exit_design.advice.deciding.choices import DESIGNED, Choice
from exit_design.advice.deciding.least_snr import LeastSnr
from exit_design.advice.deciding.plan import Plan
from exit_design.advice.deciding.question import Question
from exit_design.advice.reporting import plots
from exit_design.advice.reporting.cell import advised_settings
from exit_design.advice.reporting.page import cell_page, report_page
from exit_design.advice.reporting.record import Record
from exit_design.cli.figure import draw_chart
from exit_design.cli.options import command_line

# Filler bits and shortening keep nr from being a table of whole circulants, as .qc needs.
CONFIG_FILE, DESIGNED_FILE, STANDARD_FILE = "recommended.toml", "code.qc", "nr.npz"
REPORT_FILE, FIGURES = "report.html", "figures"
NAMES = (REPORT_FILE, CONFIG_FILE, DESIGNED_FILE, STANDARD_FILE, FIGURES)


def write_all(folder: Path, plan: Plan, record: Record) -> list[Path]:
    """The files that there are, the report last."""
    designed = plan.design.code if isinstance(plan, LeastSnr) else None
    written = write_config(folder, plan.question, record, designed)
    return [*written, write_report(folder, plan, record)]


def write_report(folder: Path, plan: Plan, record: Record) -> Path:
    """The figures, and the page that holds them."""
    (figures := folder / FIGURES).mkdir(exist_ok=True)
    names = ["channel"]
    plot_channel(figures / "channel", plan.question.inspection, plan.question.system.grid, "")
    if record["choices"]:
        plots.plot_curves(figures / "curves", record)
        names.append("curves")
    if record["recommended"]:
        plots.plot_costs(figures / "costs", record)
        names.append("costs")
    if plan.chart:
        draw_chart(figures, "", plan.chart.chart)
        names.append("chart")
    images = {name: (figures / f"{name}.png").read_bytes() for name in names}
    return write_atomic(folder / REPORT_FILE, report_page(record, images))


def write_config(
    folder: Path, question: Question, record: Record, designed: Code | None
) -> list[Path]:
    """With the codes. An earlier answer's config is removed if there is no answer now."""
    best, written = record["recommended"], []
    if designed is not None:
        origin = options.advise_command(question.values).encode("ascii", "replace").decode()
        written.append(write_code(folder / DESIGNED_FILE, designed, [f"Designed by {origin}"]))
    if best is None:
        (folder / CONFIG_FILE).unlink(missing_ok=True)
        return written
    coding: Values = {"code": DESIGNED_FILE}
    if "mcs" in best:
        coding = {"code": "nr", "mcs": best["mcs"]} | _length(question)
    elif best["code"] != DESIGNED:
        written.append(write_code(folder / STANDARD_FILE, _standard(question, best["mapping"])))
        coding = {"code": STANDARD_FILE}
    return [*written, _write_toml(folder, "ber", _link(question, best) | coding, " --snr DB")]


def write_cell_files(folder: Path, plan: CellThroughput, record: Record) -> list[Path]:
    """For --pusch: the config of the advised receiver and configuration, and the report."""
    (figures := folder / FIGURES).mkdir(exist_ok=True)
    plot_channel(figures / "channel", plan.question.inspection, plan.question.system.grid, "")
    names, written = ["channel"], []
    if plan.recommended:
        snr_db, run = plan.asked.snr_db, plan.asked.run
        # MMSE-IRC and turbo come first, and so have the same colours in both figures.
        order = list(dict.fromkeys([*PAIR, *RECEIVERS]))
        points = sorted(run.points(), key=lambda point: order.index(point.receiver))
        plot_distribution(figures / "ues", [p for p in points if p.snr_db == snr_db], ("png",))
        names.append("ues")
        if len({point.snr_db for point in points}) > 1:
            plot_throughput(figures / "throughput", points, ("png",))
            names.append("throughput")
        written.append(_write_toml(folder, "throughput", advised_settings(plan)))
    images = {name: (figures / f"{name}.png").read_bytes() for name in names}
    return [*written, write_atomic(folder / REPORT_FILE, cell_page(record, images))]


def commands(question: Question, record: Record) -> dict[str, str]:
    """By what each does. They are for the advice's folder."""
    found = {"The whole advice": options.advise_command(question.values)}
    snr_db = record["asked_snr_db"]
    goal = {"target_fer": record["target_fer"]} if snr_db is None else {"snr": snr_db}
    if record["recommended"]:
        found["The advised choice"] = command_line("chemp ber", {"config": CONFIG_FILE} | goal)
    for row in record["choices"]:
        linear = row["baseline"] or row["conventional"]
        if linear and row != record["recommended"] and row.get("mcs", 0) is not None:
            rate = {"mcs": row["mcs"]} if "mcs" in row else {"rate": question.asked_rate}
            settings = _link(question, row) | {"code": "nr"} | rate | _length(question) | goal
            title = "The baseline" if row["baseline"] else "The conventional receiver"
            found[title] = command_line("chemp ber", settings)
    return found


def _write_toml(folder: Path, command: str, settings: Values, more: str = "") -> Path:
    lines = [f"# Run it with: chemp {command} --config {CONFIG_FILE}{more}", "version = 1"]
    text = "\n".join([*lines, *options.config_lines(settings), ""])
    return write_atomic(folder / CONFIG_FILE, text.encode(errors="replace"))


def _standard(question: Question, mapping: str | None) -> Code:
    """A file's code gets no mapping from the link, so it must hold its own."""
    code, width = question.standard_code(mapping), bits_per_symbol(question.system.qam)
    name = mapping_name(code, width, question.system.grid is not None)
    return mapped(code, name, width) if name == "standard" else code


def _link(question: Question, row: Record) -> Values:
    """The settings of `ber` for a choice, but for its code."""
    settings = options.portable(question.values | {"mcs": None}, options.LINK_OPTIONS)
    settings |= {"qam": row.get("qam", question.system.qam), "csi": row["csi"]}
    settings |= {"detector": row["detector"], "iterations": question.iterations}
    settings |= options.portable(question.values, DECODER_OPTIONS)
    choice = Choice(row["detector"], row["csi"], code=row["code"])
    if (decoder := question.receiver(choice).decoder).schedule == "layered":
        settings["row_order"] = decoder.row_order
    return settings | ({"detect_once": True} if row["detect_once"] else {})


def _length(question: Question) -> Values:
    return options.portable(question.values, [LENGTH])
