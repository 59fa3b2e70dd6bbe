"""What `codes` says of a code, and the files that it writes."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from chemp_jax.cli.code_options import code_from, decoder_from
from chemp_jax.cli.options import Values
from chemp_jax.cli.system_options import default_detector
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.cli.terminal import report, table
from chemp_jax.core.coding.nr_code import bit_order
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.code import Code, find_circulants
from chemp_jax.core.ldpc.decoder import Decoder, code_graph, decoding_cost
from chemp_jax.core.ldpc.error_floor import girth, light_codewords, sent_weight
from chemp_jax.core.ldpc.graph import layer_size
from chemp_jax.core.ldpc.row_order import code_row_order
from chemp_jax.files.code_file import write_code, writer_for
from chemp_jax.files.matrices.vectors import VECTOR_FILES, require_exportable, write_vectors
from chemp_jax.files.output import output_folder, to_json, write_atomic

_RANGES_SHOWN = 4


def describe(code: Code) -> dict[str, Any]:
    """The code's sizes, structure and lightest codeword found. What it lacks is None."""
    variable, check = code.degree_fractions
    blocks = code.circulants or find_circulants(code)
    lightest = next(iter(light_codewords(code)), None)
    return {
        "name": code.name,
        "n": code.n,
        "m": code.m,
        "rank": code.rank,
        "k": code.k,
        "punctured": len(code.punctured),
        "repeated": code.repeated,
        "sent": len(code.sent),
        "rate": code.rate,
        "edges": code.edges,
        "lifting": blocks.size if blocks.size > 1 else None,
        "fillers": len(blocks.fillers),
        "girth": girth(code.matrix),
        "lightest_weight": None if lightest is None else sent_weight(code, lightest),
        "lightest_codeword": None if lightest is None else lightest.tolist(),
        "information": code.elimination.information.tolist(),
        "mapping": None if code.mapping is None else list(code.mapping),
        "fingerprint": code.fingerprint,
        "variable": variable,
        "check": check,
    }


def decoder_text(decoder: Mapping[str, Any]) -> str:
    """A Decoder's fields, in a line."""
    rules = {
        "spa": "sum-product",
        "minsum": f"min-sum scaled by {decoder['minsum_scale']:g}",
        "offset": f"min-sum with offset {decoder['minsum_offset']:g}",
    }
    parts = [
        f"{decoder['schedule']} {rules[decoder['check_rule']]}",
        f"{decoder['decoder_bits']} bits" * (decoder["decoder_bits"] < 32),
        f"{decoder['row_order']} row order" * (decoder["row_order"] != "natural"),
        f"{decoder['iterations']} iterations" * bool(decoder["iterations"]),
    ]
    return ", ".join(filter(None, parts))


def cost_text(cost: Mapping[str, Any]) -> str:
    """A DecodingCost's fields, in a line."""
    updates = cost["edge_updates_per_bit"]
    work = f"{updates:.1f} edge updates" if updates else f"{cost['edges_per_bit']:.2f} edges"
    layers = f"{cost['layers']} layers, " * bool(cost["layers"])
    return f"{work} per information bit, {layers}{cost['message_memory_bits']:,} bits of messages"


def run(values: Values) -> None:
    """Describe and save the code that the flags name."""
    save, folder = values["save"], values["out"]
    if folder:
        output_folder(folder, "codes", ("code.json", "code.alist", "code.npz"), values["overwrite"])
    if save:
        _require_writable(save, values["overwrite"])
    decoder, vectors = decoder_from(values), values["vectors"]
    code = _code(values)
    if vectors:
        require_exportable(code, decoder)
        output_folder(vectors, "codes", VECTOR_FILES, values["overwrite"])
    facts = describe(code) | _decoding(code, decoder)
    written = [write_code(save, code)] if save else []
    if folder:
        written.append(write_code(folder / "code.npz", code))
        if np.array_equal(code.sent, np.arange(code.n)) and code.m <= code.n:
            written.append(write_code(folder / "code.alist", code))
        # The format key keeps the description from being taken for a profile and built afresh.
        description = {"format": "chemp-code-description", "version": 1} | facts
        written.append(write_atomic(folder / "code.json", to_json(description)))
    if vectors:
        written += write_vectors(vectors, code, decoder, values["seed"])
    report(values["json"], facts, _tables(facts), written)


def _decoding(code: Code, decoder: Decoder) -> dict[str, Any]:
    """The decoder, its cost on this code, and the order of the block rows if it takes them so."""
    if decoder.row_order != "natural":
        # Building the graph refuses a row order for a code without layers.
        code_graph(code, decoder)
    size = layer_size(code) if decoder.schedule == "layered" else None
    return {
        "decoder": asdict(decoder),
        "cost": decoding_cost(code, decoder)._asdict() if code.k else None,
        "row_order": size and code_row_order(decoder.row_order, code, size).tolist(),
    }


def _code(values: Values) -> Code:
    """The code with the bit mapping of its link, so that a saved file gives the same results."""
    if values["mcs"] is not None and values["code"] == "paper":  # The default yields to --mcs.
        values = values | {"code": None}
    system = uplink_from(values).system
    code = code_from(values, system, values["detector"] or default_detector(system))
    assert code is not None
    order = bit_order(code, *system.bit_mapping)
    return code if order is None else replace(code, mapping=order)


def _require_writable(file: Path, overwrite: bool) -> None:
    writer_for(file)
    if not file.parent.is_dir():
        raise InputError(f"--save: there is no folder {file.parent}; create it or choose another")
    if file.exists() and not overwrite:
        raise InputError(f"--save: {file} exists; choose another name, or add --overwrite")


def _tables(facts: dict[str, Any]) -> list[Any]:
    weight = facts["lightest_weight"]
    shown: dict[str, Any] = facts | {
        "rate": f"{facts['rate']:.4f}",
        "lifting": facts["lifting"] or "no circulants",
        "girth": facts["girth"] or "no cycles",
        "lightest_weight": "no codeword"
        if weight is None
        else f"{weight} (lighter codewords may exist)",
        "information": _ranges(facts["information"]),
        "mapping": "left to the link" if facts["mapping"] is None else "its own",
        "decoder": decoder_text(facts["decoder"]),
        "cost": facts["cost"] and cost_text(facts["cost"]),
        "row_order": facts["row_order"] and " ".join(map(str, facts["row_order"])),
    }
    del shown["lightest_codeword"]
    name, sides = shown.pop("name"), (shown.pop("variable"), shown.pop("check"))
    degrees = [
        [str(degree), *(f"{side[degree]:.4f}" if degree in side else "" for side in sides)]
        for degree in sorted(sides[0] | sides[1])
    ]
    rows = [
        (key.replace("_", " "), str(value)) for key, value in shown.items() if value is not None
    ]
    return [
        table(("code", name), rows),
        table(("degree", "fraction of variable nodes", "fraction of check nodes"), degrees),
    ]


def _ranges(positions: list[int]) -> str:
    """Ascending positions as 0-9, 12, 14-20."""
    if not positions:
        return "none"
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_RANGES_SHOWN]]
    return ", ".join(texts) + (", ... (all in --json)" if len(runs) > _RANGES_SHOWN else "")
