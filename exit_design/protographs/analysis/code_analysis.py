"""A quasi-cyclic code on a study's link: what `threshold` and `chart` report of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chemp_jax.core.choices import SLOT_FER
from chemp_jax.core.ldpc.code import Code, blocks_of
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.numerics.xla import in_float32
from exit_design.choices import TARGET_BER
from exit_design.curves import densities
from exit_design.evolution.tunnel import Chart
from exit_design.protographs.analysis import min_sum
from exit_design.protographs.analysis.density_evolution import (
    Model,
    model_of,
    protograph_threshold,
    stability,
    stable_from_db,
    start,
    step,
)
from exit_design.protographs.analysis.protograph import Protograph
from exit_design.protographs.analysis.transfer import DetectorTransfer, flat_transfer, slot_transfer
from exit_design.study import Study

_GRID = np.linspace(0, 1, 201)
_MOST_TURNS = 2000
_NUDGE, _STUCK = 0.002, 1e-6


def transfer_of(study: Study, snr_db: Sequence[float] | None = None) -> DetectorTransfer:
    """A study's curves; on OFDM, those of the slots at the edge of failing."""
    if study.system.grid is None:
        return flat_transfer(study.curve(snr_db))
    return slot_transfer(
        study.codeword_curves(snr_db), study.system.users, study.target_fer or SLOT_FER
    )


class CodeAnalysis:
    """A code for which `has_protograph` holds, with its puncturing and its bit mapping."""

    def __init__(self, study: Study, code: Code, decoder: Decoder | None = None) -> None:
        self._study, self._code, self._decoder = study, code, decoder
        self._graph = Protograph.of(code, study.system.qam, study.system.grid is not None, decoder)

    def threshold(self, iterations: int | None = None, target_ber: float = TARGET_BER) -> float:
        """`protograph_threshold`, wherever it lies. The BER is that of the information bits."""

        def solve() -> float:
            graph, transfer = self._graph, transfer_of(self._study)
            return protograph_threshold(graph, transfer, iterations, target_ber, self._decoder)

        return self._study.cover(self._code.rate, solve)

    def fields(self, threshold_db: float) -> dict[str, Any]:
        """The result's fields that differ from those of the code's degree profile."""
        code, transfer, blocks = self._code, transfer_of(self._study), blocks_of(self._code)
        stable_db = stable_from_db(self._graph, transfer)
        return {
            "rate": round(code.rate, 9),
            "exit_threshold_db": None,
            "stability": round(stability(self._graph, transfer, threshold_db), 4),
            "stable_from_db": round(stable_db, 4) if math.isfinite(stable_db) else None,
            "protograph": {
                "rows": int(blocks.shape[0]),
                "columns": int(blocks.shape[1]),
                "lifting": int(blocks.size),
                "length": len(code.sent),
                "punctured_bits": len(code.punctured),
            },
        }

    def chart(self, snr_db: float, iterations: int | None = None) -> Chart:
        """The EXIT chart at one SNR."""
        transfer = transfer_of(self._study, (snr_db, snr_db + 1))
        return protograph_chart(self._graph, transfer, snr_db, iterations, self._decoder)


@in_float32()
def protograph_chart(
    graph: Protograph,
    transfer: DetectorTransfer,
    snr_db: float,
    iterations: int | None = None,
    decoder: Decoder | None = None,
) -> Chart:
    """The mean information over the edges along the decoder's own path, for the weakest users.

    Edges differ, so the curves hold only near that path. Where the decoder stalls, a few messages
    are revealed to it so that it goes on, to show how far the tunnel is shut. A check with a bit of
    degree 1 never becomes reliable, even after decoding, so its edges are left out of the mean.
    """
    model = model_of(graph, transfer, snr_db, decoder or Decoder())
    shown = graph.inner_edges | (not graph.inner_edges.any())
    path, converged = _followed(model, shown, iterations or _MOST_TURNS, TARGET_BER, 0.0)
    corners = np.vstack([[0, 0], np.stack([path[:, :2], path[:, :0:-1]], axis=1).reshape(-1, 2)])
    nudged_path, _ = _followed(model, shown, _MOST_TURNS, 0, _NUDGE)
    prior, sent, returned = np.maximum.accumulate(nudged_path).T
    combined = np.interp(_GRID, prior, sent)
    check = np.interp(_GRID, np.r_[0, sent], np.r_[0, returned])
    return Chart(_GRID, combined, check, corners, converged)


def _followed(
    model: Model, shown: np.ndarray, most: int, target_ber: float, nudge: float
) -> tuple[np.ndarray, bool]:
    """Each iteration's information from the checks, to them and back, and whether it decodes."""
    state, turns, prior = step(model, start(model))[0], [], 0.0
    kind = densities if model.reply is None else min_sum
    while True:
        sent, returned = (
            1 - np.mean(kind.entropy(np.asarray(side)[0, shown])) for side in state[:2]
        )
        turns.append((prior, sent, returned))
        wanted = min(max(returned, prior + nudge), 1)
        given = (wanted - returned) / max(1 - returned, _STUCK)
        nudged = (1 - given) * np.asarray(state.from_checks) + given * kind.CERTAIN
        state, progress = step(model, state._replace(from_checks=nudged.astype(np.float32)))
        converged = bool(progress.error_rate <= target_ber)
        if converged or len(turns) >= most or (len(turns) > 2 and wanted - prior < _STUCK):
            return np.array(turns), converged
        prior = wanted
