"""The figures of coded performance."""

from functools import cache
from typing import Any

from chemp_jax import AMP, Results, System, load_profile
from chemp_paper.claims import Claim, Estimate, difference
from chemp_paper.context import Context, Outcome, point_rows
from chemp_paper.plots import plot_ber, plot_curves
from chemp_paper.readings import needed_snr
from exit_design.study import Study

_NOT_OPTIMAL = "Table III's profile is not the optimum, and the rival here is not the paper's own."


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


def _gap(name: str, paper: float, run: Results, printed: Results | None = None) -> Claim:
    assert run.limit is not None
    capacity = Estimate.exact(run.limit["gaussian_db"])
    return Claim(
        name,
        f"Gap from the paper's code to Gaussian-input capacity at {_setting(run)}",
        paper,
        difference(needed_snr(run), capacity),
        favourable=-1,
        printed=difference(needed_snr(printed), capacity) if printed else None,
        check="With the optimal detector and unbounded length, density evolution puts the gap at "
        f"{_predicted(run) - capacity.value:.2f} dB.",
        reason="The paper's construction, frame length and iterations are not known.",
    )


def _gain(name: str, paper: float, ours: Results, rival: Results) -> Claim:
    code = rival.config["code"]
    stand_in = " (a stand-in)" if code == "rsu" else ""
    return Claim(
        name,
        f"Gain of the paper's code over `{code}`{stand_in} at {_setting(ours)}",
        paper,
        difference(needed_snr(rival), needed_snr(ours)),
        check="With the optimal detector and unbounded length, density evolution gives "
        f"{_predicted(rival) - _predicted(ours):.2f} dB.",
        reason=_NOT_OPTIMAL if code == "rsu" else "Table III's profile is not the optimum.",
    )


def coded_4000(context: Context) -> Outcome:
    """Coded BER at full load, n = 4000."""
    runs = context.simulate()
    plot_ber(context.figure_stem, runs, _label)
    claims = [
        _gap("capacity_gap_n4000", 3.0, runs["paper"], runs["paper_printed"]),
        _gain("code_gain_n4000", 1.2, runs["paper"], runs["rsu"]),
        _gain("code_gain_n4000_estimated", 0.8, runs["paper_estimated"], runs["rsu_estimated"]),
    ]
    return Outcome(point_rows(runs), claims)


def coded_by_loading(context: Context) -> Outcome:
    """The SNR for coded BER 1e-4, by loading."""
    runs = context.simulate()
    curves: dict[str, dict[float, Estimate | None]] = {}
    for run in runs.values():
        curves.setdefault(_label(run.config), {})[run.config["alpha"]] = needed_snr(
            run, least_errors=1
        )
    limit = {run.config["alpha"]: run.limit["limit_db"] for run in runs.values() if run.limit}
    labels = ("loading K / N", "SNR for coded BER 1e-4 (dB)", "N = 128, 4-QAM, n = 4000")
    plot_curves(context.figure_stem, curves, labels, {"limit, 4-QAM input": limit})
    gains = {"perfect_k128": 1.2, "perfect_k16": 0.3, "estimated_k128": 0.7, "estimated_k16": 0.5}
    claims = [
        _gain(f"code_gain_{case}", gain, runs[f"paper_{case}"], runs[f"rsu_{case}"])
        for case, gain in gains.items()
    ]
    return Outcome(point_rows(runs), claims)


def coded_11520(context: Context) -> Outcome:
    """Coded BER at full load, n = 11520."""
    runs = context.simulate()
    plot_ber(context.figure_stem, runs, _label)
    claims = [
        _gap("capacity_gap_n11520", 2.2, runs["paper"]),
        _gain("code_gain_n11520", 2.0, runs["paper"], runs["rsu"]),
        _gain("code_gain_over_wimax", 2.5, runs["paper"], runs["wimax"]),
    ]
    return Outcome(point_rows(runs), claims)
