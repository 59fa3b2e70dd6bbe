"""What lets a user run the advised choice: its config, its code, and the commands."""

import json
from pathlib import Path

from chemp_jax.cli.code_options import DECODER_OPTIONS, LENGTH
from chemp_jax.cli.options import Values
from chemp_jax.core.coding.nr_code import mapped, mapping_name
from chemp_jax.core.ldpc.code import Code
from chemp_jax.files.code_file import write_code
from chemp_jax.files.output import write_atomic
from exit_design.advice import options
from exit_design.advice.deciding.question import DESIGNED, Choice, Question
from exit_design.advice.reporting import Record
from exit_design.cli.options import command_line, off_default, plain_number

# Filler bits and shortening keep nr from being a table of whole circulants, as .qc needs.
CONFIG_FILE, DESIGNED_FILE, STANDARD_FILE = "recommended.toml", "code.qc", "nr.npz"
REPORT_FILE, FIGURES = "report.html", "figures"
NAMES = (REPORT_FILE, CONFIG_FILE, DESIGNED_FILE, STANDARD_FILE, FIGURES)


def write_config(
    folder: Path, question: Question, record: Record, designed: Code | None
) -> list[Path]:
    """Write the config and the codes. If there is no answer now, an earlier config is removed."""
    best, written = record["recommended"], []
    if designed is not None:
        origin = options.advise_command(question.values).encode("ascii", "replace").decode()
        written.append(write_code(folder / DESIGNED_FILE, designed, [f"Designed by {origin}"]))
    if best is None:
        (folder / CONFIG_FILE).unlink(missing_ok=True)
        return written
    coding: Values = {"code": DESIGNED_FILE}
    if "mcs" in best:
        coding = {"code": "nr", "mcs": best["mcs"]} | off_default(question.values, [LENGTH])
    elif best["code"] != DESIGNED:
        written.append(write_code(folder / STANDARD_FILE, _standard(question, best["mapping"])))
        coding = {"code": STANDARD_FILE}
    return [*written, write_toml(folder, "ber", _link(question, best) | coding, " --snr DB")]


def commands(question: Question, record: Record) -> dict[str, str]:
    """The commands to run in the advice's folder, keyed by what each does."""
    found = {"The whole advice": options.advise_command(question.values)}
    length = off_default(question.values, [LENGTH])
    snr_db = record["asked_snr_db"]
    goal = {"target_fer": record["target_fer"]} if snr_db is None else {"snr": snr_db}
    if record["recommended"]:
        found["The advised choice"] = command_line("chemp ber", {"config": CONFIG_FILE} | goal)
    for row in record["choices"]:
        linear = row["baseline"] or row["conventional"]
        if linear and row != record["recommended"] and row.get("mcs", 0) is not None:
            rate = {"mcs": row["mcs"]} if "mcs" in row else {"rate": question.asked_rate}
            settings = _link(question, row) | {"code": "nr"} | rate | length | goal
            title = "The baseline" if row["baseline"] else "The conventional receiver"
            found[title] = command_line("chemp ber", settings)
    return found


def write_toml(folder: Path, command: str, settings: Values, more: str = "") -> Path:
    """The config of that command. `more` are the flags that it still needs."""
    lines = [f"# Run it with: chemp {command} --config {CONFIG_FILE}{more}", "version = 1"]
    text = "\n".join([*lines, *config_lines(settings), ""])
    return write_atomic(folder / CONFIG_FILE, text.encode(errors="replace"))


def config_lines(settings: Values) -> list[str]:
    """TOML, which writes these kinds of value as JSON does."""
    lines = (
        f"{k} = {json.dumps(plain_number(v), ensure_ascii=False)}" for k, v in settings.items()
    )
    return [line.replace("\x7f", r"\u007f") for line in lines]


def _standard(question: Question, mapping: str | None) -> Code:
    """5G's code with its bit mapping built in, since a link gives none to a code from a file."""
    code, (width, ofdm) = question.standard_code(mapping), question.system.bit_mapping
    name = mapping_name(code, width, ofdm)
    return mapped(code, name, width) if name == "standard" else code


def _link(question: Question, row: Record) -> Values:
    """The settings of `ber` for a choice, but for its code."""
    settings = options.portable(question.values | {"mcs": None}, options.LINK_OPTIONS)
    settings |= {"qam": row.get("qam", question.system.qam), "csi": row["csi"]}
    settings |= {"detector": row["detector"], "iterations": question.iterations}
    settings |= off_default(question.values, DECODER_OPTIONS)
    choice = Choice(row["detector"], row["csi"], code=row["code"])
    if (decoder := question.receiver(choice).decoder).schedule == "layered":
        settings["row_order"] = decoder.row_order
    return settings | ({"detect_once": True} if row["detect_once"] else {})
