"""python -m exit_design.table: the paper's Table III, beside our own designs."""

import sys
from typing import TYPE_CHECKING, Any

from chemp_jax.cli import terminal
from chemp_jax.cli.command import Command, resolve
from chemp_jax.cli.options import COMMON_OPTIONS, OVERWRITE, Option, Values, integer
from chemp_jax.cli.system_options import DEFAULT_ANTENNAS, SYSTEM_OPTIONS
from chemp_jax.files.output import output_folder, to_json, to_markdown, write_atomic
from exit_design.choices import MAX_MEASURED_SIZE, TARGET_BER
from exit_design.cli import options

if TYPE_CHECKING:
    from exit_design.cli.assessment import Goal
    from exit_design.study import Study

_FILES = ("table.json", "table.md", "table.tex")
HEADER = ("alpha", "design", "(d_v, p_v)", "(d_c, p_c)", "threshold, dB", "limit, dB")
_LATEX_HEADER = (r"$\alpha$", "Design", "$(d_v, p_v)$", "$(d_c, p_c)$", "Threshold", "Limit")


def run(values: Values) -> None:
    """Design and assess three profiles at each of the paper's loadings."""
    from chemp_jax.core.ldpc.profile import TABLE_III
    from exit_design.cli import results
    from exit_design.cli.assessment import Goal

    folder = output_folder(values["out"], "table", _FILES, values["overwrite"])
    rows: list[dict[str, Any]] = []
    with terminal.progress() as show:
        for index, alpha in enumerate(TABLE_III):

            def report(what: str, _: float, index: int = index, alpha: float = alpha) -> None:
                show(f"alpha = {alpha:g}: {what}", index / len(TABLE_III))

            loaded = resolve(SYSTEM_OPTIONS) | values | {"alpha": alpha}
            study = options.study_from(loaded, report)
            goal = Goal.of(loaded, study)
            rows += loading_rows(study, alpha, values["method"], values["max_degree"], goal)
    shared = results.run_fields(study, loaded)
    system = shared.pop("system")
    caption = (
        f"Rate 1/2, N = {system['antennas']}, 4-QAM, {system['csi']} CSI, "
        f"{shared['detector'] or 'state evolution'}. Fractions are of nodes. "
        f"{thresholds_text(rows)} "
        f"The limit is that of {rows[0]['limit_input']} input ({rows[0]['limit_method']})."
    )
    result = {"rows": rows, "antennas": system["antennas"], "csi": system["csi"], **shared}
    cells = [row_cells(row) for row in rows]
    contents = (
        to_json(result),
        f"{to_markdown(HEADER, cells)}\n\n{caption}\n",
        _latex(cells, caption),
    )
    written = [write_atomic(folder / n, text) for n, text in zip(_FILES, contents, strict=True)]
    result["files"] = list(map(str, written))
    terminal.report(values["json"], result, [terminal.table(HEADER, cells), caption], written)


def loading_rows(
    study: "Study", alpha: float, method: str, max_degree: int, goal: "Goal"
) -> list[dict[str, Any]]:
    """The paper's profile and our two, assessed."""
    from chemp_jax.core.ldpc.profile import TABLE_III
    from exit_design.cli.assessment import assessment
    from exit_design.cli.subject import Subject
    from exit_design.search.constraints import Constraints

    paper = TABLE_III[alpha]
    held = Constraints(variable_degrees=tuple(paper.variable), check_degrees=tuple(paper.check))
    free = Constraints(max_degree=max_degree)
    profiles = {
        "paper": paper,
        "ours, paper's degrees": study.design(held, method).profile,
        "ours, free": study.design(free, method).profile,
    }
    return [
        {"alpha": alpha, "users": study.system.users, "design": name}
        | assessment(Subject(study, profile), goal)
        for name, profile in profiles.items()
    ]


def thresholds_text(rows: list[dict[str, Any]]) -> str:
    """Which threshold these rows show."""
    text = "Thresholds are the expected SNRs in dB, for the information bits: "
    evolved = f"density evolution's for a BER of {TARGET_BER:g}"
    if runs := [row["sampled"] for row in rows if row["sampled"]]:
        return (
            f"{text}the larger of {evolved} and the receiver's own on a long random code "
            f"(BER {runs[0]['target_ber']:g} in {runs[0]['iterations']} iterations)."
        )
    modelled = any(row["expected_method"] == "echo model" for row in rows)
    return text + evolved + (", with a model of mpd's self-feedback." if modelled else ".")


def row_cells(row: dict[str, Any]) -> list[str]:
    """One row under HEADER."""
    from exit_design.cli.results import pairs

    sides = [pairs(row[side]) for side in ("variable", "check")]
    known = row["expected_threshold_db"], row["limit_db"]
    figures = ["none" if figure is None else f"{figure:.2f}" for figure in known]
    return [f"{row['alpha']:g}", row["design"], *sides, *figures]


def _latex(cells: list[list[str]], caption: str) -> str:
    lines = [r"\begin{table*}", r"\centering", r"\begin{tabular}{llp{4.6cm}p{3.2cm}rr}", r"\hline"]
    lines.append(" & ".join(_LATEX_HEADER) + r" \\")
    for index, row in enumerate(cells):
        if index == 0 or row[0] != cells[index - 1][0]:
            lines.append(r"\hline")
        unbroken = [side.replace(", 0.", ",~0.").replace(", 1.", ",~1.") for side in row[2:4]]
        lines.append(" & ".join([*row[:2], *unbroken, *(f"${x}$" for x in row[4:])]) + r" \\")
    closing = [r"\hline", r"\end{tabular}", rf"\caption{{{caption}}}", r"\end{table*}", ""]
    return "\n".join([*lines, *closing])


COMMAND = Command(
    "exit_design.table",
    "Regenerate the paper's Table III. For each loading it shows the paper's profile, our optimum "
    "on the paper's own degrees, and our free optimum, each with its threshold from the same "
    "analysis. Writes the table as JSON, Markdown and LaTeX.",
    ("", "--antennas 64 --detector amp --out table64"),
    (
        Option(
            "antennas",
            "Receive antennas.",
            integer(8, MAX_MEASURED_SIZE),
            "N",
            default=DEFAULT_ANTENNAS,
        ),
        *(option for option in SYSTEM_OPTIONS if option.name == "csi"),
        *options.CURVE_OPTIONS,
        options.MAX_DEGREE,
        options.METHOD,
        options.SAMPLED_BITS,
        *COMMON_OPTIONS,
        OVERWRITE,
    ),
    run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
