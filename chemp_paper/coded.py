"""The figures of coded performance."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

from chemp_jax import AMP, Results, System, load_profile
from chemp_jax.files.output import to_markdown
from chemp_paper.claims import Claim, Estimate, difference
from chemp_paper.context import Context, Outcome, Runs, point_rows
from chemp_paper.plots import plot_ber, plot_curves
from chemp_paper.readings import needed_snr
from exit_design.study import Study

_PRINTED = "_printed"
_NOT_OPTIMAL = "Table III's profile is not the optimum, and the rival here is not the paper's own."
_OVERCONFIDENT = (
    " As printed, the receiver leaves the estimate's error out of its noise. Its overconfident "
    "LLRs give `rsu` a higher error floor than the paper's code, which may be the paper's gain."
)


@cache
def _threshold(code: str, users: int, csi: str) -> float:
    """By density evolution with the large-system optimal detector: no simulation enters it."""
    system = System(128, users, csi=csi)
    return Study(system, AMP(), large_system=True).threshold(load_profile(code, system), 100, 1e-5)


def _predicted(run: Results) -> float:
    return _threshold(*(run.config[key] for key in ("code", "users", "csi")))


def _label(config: dict[str, Any]) -> str:
    name = "rsu (stand-in)" if config["code"] == "rsu" else config["code"]
    return name + (", est. CSI" if config["csi"] == "estimated" else "")


def _setting(run: Results) -> str:
    return "BER {target_ber:g}, n = {length}, loading {alpha:g}, {csi} CSI, dB".format(**run.config)


def _corrected(runs: Runs) -> Runs:
    """The runs to draw; the others would crowd the figure, and are in the claims and the data."""
    return {name: run for name, run in runs.items() if not name.endswith(_PRINTED)}


def _plot_waterfalls(context: Context, runs: Runs) -> None:
    """Each curve up to its first point with no errors; the later ones would only repeat it."""
    shown = {}
    for name, run in _corrected(runs).items():
        end = min((p.snr_db for p in run.points if not p.bit_errors), default=math.inf)
        shown[name] = replace(run, points=[p for p in run.points if p.ber or p.snr_db == end])
    plot_ber(context.figure_stem, shown, _label)


def _snr_table(runs: Runs) -> str:
    """The SNR that each run needs, with its as-printed twin's beside it."""
    rows = [
        [
            f"{run.config['alpha']:g}",
            _label(run.config),
            str(needed_snr(run) or "not measured"),
            str(_as_printed(runs, name) or ""),
        ]
        for name, run in _corrected(runs).items()
    ]
    target = next(iter(runs.values())).config["target_ber"]
    return to_markdown(("Loading", "Code", f"SNR for BER {target:g}, dB", "As printed"), rows)


def _as_printed(runs: Runs, name: str) -> Estimate | None:
    twin = runs.get(name + _PRINTED)
    return needed_snr(twin) if twin else None


def _gap(name: str, paper: float, runs: Runs) -> Claim:
    run = runs["paper"]
    assert run.limit is not None
    capacity = Estimate.exact(run.limit["gaussian_db"])
    return Claim(
        name,
        f"Gap from the paper's code to Gaussian-input capacity at {_setting(run)}",
        paper,
        difference(needed_snr(run), capacity),
        favourable=-1,
        printed=difference(_as_printed(runs, "paper"), capacity),
        check="With the optimal detector and unbounded length, density evolution puts the gap at "
        f"{_predicted(run) - capacity.value:.2f} dB.",
        reason="The paper's construction, frame length and iterations are not known.",
    )


def _gain(name: str, paper: float, runs: Runs, code: str, case: str = "") -> Claim:
    ours, rival = runs["paper" + case], runs[code + case]
    stand_in = " (a stand-in)" if code == "rsu" else ""
    return Claim(
        name,
        f"Gain of the paper's code over `{code}`{stand_in} at {_setting(ours)}",
        paper,
        difference(needed_snr(rival), needed_snr(ours)),
        printed=difference(_as_printed(runs, code + case), _as_printed(runs, "paper" + case)),
        check="With the optimal detector and unbounded length, density evolution gives "
        f"{_predicted(rival) - _predicted(ours):.2f} dB.",
        reason=(_NOT_OPTIMAL if code == "rsu" else "Table III's profile is not the optimum.")
        + _OVERCONFIDENT * (ours.config["csi"] == "estimated"),
    )


def coded_4000(context: Context) -> Outcome:
    """Coded BER at full load, n = 4000."""
    runs = context.simulate()
    _plot_waterfalls(context, runs)
    claims = [
        _gap("capacity_gap_n4000", 3.0, runs),
        _gain("code_gain_n4000", 1.2, runs, "rsu"),
        _gain("code_gain_n4000_estimated", 0.8, runs, "rsu", "_estimated"),
    ]
    return Outcome(point_rows(runs), claims, _snr_table(runs))


def coded_by_loading(context: Context) -> Outcome:
    """The SNR for coded BER 1e-4, by loading."""
    runs = context.simulate()
    curves: dict[str, dict[float, Estimate | None]] = {}
    for run in _corrected(runs).values():
        curves.setdefault(_label(run.config), {})[run.config["alpha"]] = needed_snr(
            run, least_errors=1
        )
    limit = {run.config["alpha"]: run.limit["limit_db"] for run in runs.values() if run.limit}
    labels = ("loading K / N", "SNR for coded BER 1e-4 (dB)", "N = 128, 4-QAM, n = 4000")
    plot_curves(context.figure_stem, curves, labels, {"limit, 4-QAM input": limit})
    gains = {"perfect_k128": 1.2, "perfect_k16": 0.3, "estimated_k128": 0.7, "estimated_k16": 0.5}
    claims = [
        _gain(f"code_gain_{case}", gain, runs, "rsu", f"_{case}") for case, gain in gains.items()
    ]
    return Outcome(point_rows(runs), claims, _snr_table(runs))


def coded_11520(context: Context) -> Outcome:
    """Coded BER at full load, n = 11520."""
    runs = context.simulate()
    _plot_waterfalls(context, runs)
    claims = [
        _gap("capacity_gap_n11520", 2.2, runs),
        _gain("code_gain_n11520", 2.0, runs, "rsu"),
        _gain("code_gain_over_wimax", 2.5, runs, "wimax"),
    ]
    return Outcome(point_rows(runs), claims, _snr_table(runs))
