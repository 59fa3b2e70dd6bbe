"""Describe an LDPC code, and save it."""

import sys
from pathlib import Path
from typing import Any

from chemp_jax.catalog import CODE_NAMES, DEFAULT_LENGTH, load_code
from chemp_jax.cli.ber_options import RATE
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import JSON, OVERWRITE, SEED, Option, Values, integer, path, text
from chemp_jax.cli.system_options import DETECTOR, SYSTEM_OPTIONS, system_from
from chemp_jax.cli.terminal import report, table
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import MAX_LENGTH, Code
from chemp_jax.core.ldpc.cycles import girth
from chemp_jax.files.code_file import write_code, writer_for
from chemp_jax.files.output import output_folder, to_json, write_atomic

_OPTIONS = (
    Option("code", f"A profile or matrix file, or {', '.join(CODE_NAMES)}.", text, "paper", "NAME"),
    Option(
        "length",
        f"Code bits sent per word. Default: {DEFAULT_LENGTH}, or a matrix file's own.",
        integer(2, MAX_LENGTH),
        None,
        "N",
    ),
    RATE,
    Option("save", "Write the matrix as .alist, .qc or .npz.", path, None, "FILE"),
    Option("out", "Write code.json and the matrix in this folder.", path, None, "DIR"),
    OVERWRITE,
    SEED,
    JSON,
    *SYSTEM_OPTIONS,
    DETECTOR,
)


def describe(code: Code) -> dict[str, Any]:
    """The code's sizes, girth (None without cycles) and node fractions."""
    variable, check = code.degree_fractions
    return {
        "name": code.name,
        "n": code.n,
        "m": code.m,
        "rank": code.rank,
        "k": code.k,
        "punctured": len(code.punctured),
        "sent": len(code.sent),
        "rate": code.rate,
        "edges": code.edges,
        "girth": girth(code.matrix),
        "fingerprint": code.fingerprint,
        "variable": variable,
        "check": check,
    }


def _run(values: Values) -> None:
    save, folder = values["save"], values["out"]
    if folder:
        output_folder(folder, "codes", ("code.json", "code.alist", "code.npz"), values["overwrite"])
    if save:
        _require_writable(save, values["overwrite"])
    code = load_code(
        values["code"],
        values["length"],
        system_from(values),
        seed=values["seed"],
        rate=values["rate"],
        detector=values["detector"],
    )
    facts = describe(code)
    written = [write_code(save, code)] if save else []
    if folder:
        written.append(write_code(folder / "code.npz", code))
        if not code.punctured and code.m <= code.n:
            written.append(write_code(folder / "code.alist", code))
        # The format key keeps the description from being taken for a profile and built afresh.
        description = {"format": "chemp-code-description", "version": 1} | facts
        written.append(write_atomic(folder / "code.json", to_json(description)))
    report(values["json"], facts, _tables(facts), written)


def _require_writable(file: Path, overwrite: bool) -> None:
    writer_for(file)
    if not file.parent.is_dir():
        raise InputError(f"--save: there is no folder {file.parent}; create it or choose another")
    if file.exists() and not overwrite:
        raise InputError(f"--save: {file} exists; choose another name, or add --overwrite")


def _tables(facts: dict[str, Any]) -> list[Any]:
    shown: dict[str, Any] = facts | {
        "rate": f"{facts['rate']:.4f}",
        "girth": facts["girth"] or "no cycles",
    }
    name, sides = shown.pop("name"), (shown.pop("variable"), shown.pop("check"))
    degrees = [
        [str(degree), *(f"{side[degree]:.4f}" if degree in side else "" for side in sides)]
        for degree in sorted(sides[0] | sides[1])
    ]
    return [
        table(("code", name), [(key, str(value)) for key, value in shown.items()]),
        table(("degree", "fraction of variable nodes", "fraction of check nodes"), degrees),
    ]


COMMAND = Command(
    "chemp_jax.codes",
    "Describe an LDPC code, and save it. The system flags matter only to `paper` and `matched`.",
    (
        "--code paper --alpha 0.125 --length 4000 --save paper.alist",
        "--code wimax --length 2304 --save wimax.qc",
        "--code nr --length 3000 --rate 2/3 --json",
    ),
    _OPTIONS,
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
