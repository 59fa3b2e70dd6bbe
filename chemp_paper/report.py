"""One Markdown report of all that a folder holds."""

import math
from collections import Counter
from typing import Any

from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.files.output import to_markdown
from chemp_paper.claims import RULE, Measured
from chemp_paper.context import QUICK_ITERATIONS

CLAIM_HEADER = ("Claim", "Paper", "Measured", "Verdict", "As printed")
LOW_PRECISION = "This is a low-precision run (--quick). Do not quote its numbers."

_INTRODUCTION = """\
The result figures, tables and quantitative claims of T. L. Narasimhan and A. Chockalingam, "Channel
hardening-exploiting message passing (CHEMP) receiver in large-scale MIMO systems", IEEE J. Sel.
Topics Signal Process. 8(5), 847-860, 2014, measured again by `python -m chemp_paper`.

CHEMP is `mpd` with estimated CSI. "Measured" uses the corrected noise variance and Gram
estimate, and gives the rival detectors the MMSE channel estimate with its error counted as
noise. "As printed" uses the paper's forms for MPD and, with estimated CSI, gives the rivals the
estimate of its section IV-B (`--csi paper`), whose error is not counted. The paper does not name
two of its rival codes, so `rsu`, a published profile for the Gaussian channel, stands in for
both. Nor does it give its frame length or joint iterations: these runs use 40 channel uses per
channel realisation and up to {} iterations."""

RULE_VERSION = 2
# The items whose claims the first version of the rule measured in another way.
_REJUDGED = ("coded_", "chemp_by_loading", "sumis_estimated", "qam16_estimated", "llr_msd")


def claim_cells(claim: dict[str, Any], label: str) -> list[str]:
    """One row under CLAIM_HEADER."""
    printed = claim["as_printed"]
    return [
        label,
        "below 1" if claim["kind"] == "comparison" else f"{claim['paper']:g}",
        _text(claim["measured"], claim["low"], claim["high"]),
        claim["verdict"],
        f"{_text(*map(printed.get, Measured._fields))}, {printed['verdict']}" if printed else "",
    ]


def _text(value: float | None, low: float | None, high: float | None) -> str:
    if value is None and low is None:
        return "not measured"
    value, high = (math.inf if end is None else end for end in (value, high))
    return str(Measured(value, -math.inf if low is None else low, high))


def verdict_counts(claims: list[dict[str, Any]]) -> str:
    """How the claims fared, in a line."""
    counts = Counter(claim["verdict"] for claim in claims)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    return f"Of {len(claims)} claims: {tally}."


def write_up(settings: dict[str, Any], items: list[dict[str, Any]]) -> str:
    """The claims, what is known about those that fail, then every figure and table."""
    claims = [claim for item in items for claim in item["claims"]]
    seconds = sum(item["seconds"] for item in items)
    versions = ", ".join(f"{name} {version}" for name, version in items[0]["versions"].items())
    iterations = sorted({count for item in items for count in item.get("iterations", ())})
    usual = QUICK_ITERATIONS if settings["quick"] else Decoder.iterations
    parts = ["# The paper, measured again"]
    parts += [f"**{LOW_PRECISION}**"] if settings["quick"] else []
    parts += [
        _INTRODUCTION.format(" or ".join(map(str, iterations or [usual]))),
        f"Seed {settings['seed']}; {seconds / 60:.0f} core-minutes of simulation; {versions}.",
    ]
    if older := [f"{i['name']}/{run}" for i in items for run in i.get("earlier_matrices", ())]:
        parts.append(
            f"**These runs keep the matrices of an earlier release, and are not comparable with "
            f"the others: {', '.join(older)}. Use a new folder for a report to quote.**"
        )
    if stale := [i["name"] for i in items if i["name"].startswith(_REJUDGED) and "rule" not in i]:
        parts.append(
            f"**An earlier release judged some claims by another rule than the one below. To judge "
            f"them again, run with `--only {','.join(stale)}`.**"
        )
    if claims:
        rows = [claim_cells(claim, claim["statement"]) for claim in claims]
        parts += ["## Claims", verdict_counts(claims), to_markdown(CLAIM_HEADER, rows)]
        parts += ["### The rule", RULE, "### Independent checks and likely reasons"]
        notes = [
            f"- **{c['statement']}** ({c['verdict']}). {c['check']} {c['reason']}".rstrip()
            for c in claims
            if c["verdict"] != "reproduced" and (c["check"] or c["reason"])
        ]
        parts.append("\n".join(notes) or "None is needed.")
    parts.append("## Figures and tables")
    for item in items:
        name, title = item["name"], item["title"].rstrip(".")
        parts.append(f"### {title}")
        if item.get("figure", not item["markdown"]):
            parts.append(f'<img src="figures/{name}.png" width="420" alt="{title}">')
        parts += filter(None, [item["markdown"], f"`--only {name}`; [data](data/{name}.csv)"])
    return "\n\n".join(parts) + "\n"
