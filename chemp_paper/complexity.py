"""Tables I and II: operation counts, ours beside the paper's."""

from typing import Any

from chemp_jax.analysis import operation_count
from chemp_jax.files.output import to_markdown
from chemp_paper.claims import Claim, Measured
from chemp_paper.context import Context, Outcome

_DETECTORS = ("mmse", "mpd", "sumis")
# Millions of real operations by (N, K), in the order of _DETECTORS.
_TABLE_I = {
    (128, 16): (0.177, 0.179, 0.483),
    (128, 32): (0.748, 0.749, 1.737),
    (128, 64): (3.593, 3.200, 7.538),
    (128, 96): (9.584, 7.208, 19.368),
    (128, 128): (19.770, 12.814, 39.194),
    (256, 16): (0.333, 0.296, 0.917),
    (256, 32): (1.321, 1.190, 3.130),
    (256, 64): (5.789, 4.773, 12.420),
    (256, 96): (14.450, 10.748, 29.837),
    (256, 128): (28.355, 19.116, 57.347),
    (256, 256): (157.373, 76.505, 307.633),
}
_TABLE_II = {
    (128, 16): (0.177, 0.240, 0.483),
    (128, 32): (0.748, 0.964, 1.737),
    (128, 64): (3.593, 3.861, 7.538),
    (128, 96): (9.584, 8.692, 19.368),
    (128, 128): (19.770, 15.456, 39.194),
}
_MMSE_CHECK = (
    "Beyond the Gram matrix, 20 iterations of MPD take about 240 K^2 operations and MMSE's "
    "factorisation about 8 K^3 / 3, so they cross near K = 90 whatever N is."
)
_MMSE_REASON = (
    "Our MMSE uses the symmetry and complex structure of its matrix; the paper's costs more."
)


def _millions(detector: str, size: tuple[int, int], qam: int) -> float:
    return operation_count(detector, *size, qam)["total"] / 1e6


def _worst_ratio(
    name: str, where: str, rival: str, sizes: list[tuple[int, int]], qam: int
) -> Claim:
    worst = max(_millions("mpd", size, qam) / _millions(rival, size, qam) for size in sizes)
    return Claim(
        name,
        f"Operations of MPD over {rival.upper()}'s, the largest for {where}",
        None,
        Measured.exact(worst),
        check=_MMSE_CHECK if rival == "mmse" else "",
        reason=_MMSE_REASON if rival == "mmse" else "",
    )


def _table(paper: dict[tuple[int, int], Any], qam: int, claims: list[Claim]) -> Outcome:
    rows = []
    for size, printed in paper.items():
        row: dict[str, float] = {"N": size[0], "K": size[1]}
        for detector, theirs in zip(_DETECTORS, printed, strict=True):
            row[detector] = round(_millions(detector, size, qam), 3)
            row[f"{detector}, paper"] = theirs
        rows.append(row)
    return Outcome(rows, claims, to_markdown(list(rows[0]), [row.values() for row in rows]))


def _alike(name: str, size: tuple[int, int], qam: int, paper: dict[Any, Any]) -> Claim:
    """Where the paper calls the two costs about the same, its own table says how near."""
    return Claim(
        name,
        f"Operations of MPD over MMSE's, {size[0]} x {size[1]}, {qam}-QAM",
        round(paper[size][1] / paper[size][0], 2),
        Measured.exact(_millions("mpd", size, qam) / _millions("mmse", size, qam)),
        favourable=-1,
        check=_MMSE_CHECK,
        reason=_MMSE_REASON,
        least_tolerance=0,
    )


def table_1(_: Context) -> Outcome:
    """Table I: millions of real operations, 4-QAM."""
    large = [size for size in _TABLE_I if size[0] == 256]
    loaded = [(128, users) for users in (64, 96, 128)]
    claims = [
        _worst_ratio("cheaper_than_mmse_n256", "N = 256", "mmse", large, 4),
        _worst_ratio("cheaper_than_mmse_n128", "N = 128, K = 64 to 128", "mmse", loaded, 4),
        _worst_ratio("cheaper_than_sumis", "4-QAM", "sumis", list(_TABLE_I), 4),
        *(_alike(f"cost_like_mmse_k{users}", (128, users), 4, _TABLE_I) for users in (16, 32)),
    ]
    return _table(_TABLE_I, 4, claims)


def table_2(_: Context) -> Outcome:
    """Table II: millions of real operations, 16-QAM."""
    loaded = [(128, 96), (128, 128)]
    claims = [
        _worst_ratio("cheaper_than_sumis_16qam", "16-QAM", "sumis", list(_TABLE_II), 16),
        _worst_ratio("cheaper_than_mmse_16qam", "16-QAM, K = 96 and 128", "mmse", loaded, 16),
        _alike("cost_like_mmse_16qam", (128, 64), 16, _TABLE_II),
    ]
    return _table(_TABLE_II, 16, claims)
