"""The figures of coded performance."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from chemp_jax import AMP, Results, System, load_profile
from chemp_jax.files.output import to_markdown
from chemp_paper.claims import Claim, Measured, difference, needed_snr
from chemp_paper.context import Context, Outcome, Runs, point_rows
from chemp_paper.plots import plot_ber, plot_curves
from exit_design.evolution.density_evolution import information_bits
from exit_design.study import Study

_PRINTED = "_printed"
_PREDICTION = (
    "With the optimal detector and unbounded length, density evolution to an information-bit BER "
    "of 1e-5"
)
_NOT_OPTIMAL = "Table III's profile is not the optimum, and the rival here is not the paper's own."
_OVERCONFIDENT = (
    " As printed, the receiver leaves the estimate's error out of its noise. Its overconfident "
    "LLRs give `rsu` a higher error floor than the paper's code, which may be the paper's gain."
)


class _Reading(NamedTuple):
    """A figure's runs, the FER that they resolve, and the BER at which the paper reads them."""

    runs: Runs
    fer: float
    paper_ber: str

    def snr(self, name: str) -> Measured | None:
        """What this run needs, if it was made."""
        return needed_snr(self.runs[name], fer=self.fer) if name in self.runs else None

    def setting(self, name: str) -> str:
        """A run's settings, as a claim's statement gives them."""
        system = "n = {length}, loading {alpha:g}, {csi} CSI".format(**self.runs[name].config)
        return f"FER {self.fer:g} (paper: BER {self.paper_ber}), {system}, dB"


@cache
def _threshold(code: str, users: int, csi: str) -> float:
    """The density-evolution threshold with the large-system optimal detector."""
    system = System(128, users, csi=csi)
    study, profile = Study(system, AMP(), large_system=True), load_profile(code, system)
    return study.threshold(profile, 100, 1e-5, counted=information_bits(profile))


def _predicted(run: Results) -> float:
    return _threshold(*(run.config[key] for key in ("code", "users", "csi")))


def _label(config: dict[str, Any]) -> str:
    name = "rsu (stand-in)" if config["code"] == "rsu" else config["code"]
    return name + (", est. CSI" if config["csi"] == "estimated" else "")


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


def _outcome(reading: _Reading, claims: list[Claim]) -> Outcome:
    """The outcome, with a table of the SNR that each run needs, corrected and as printed."""
    rows = [
        [
            f"{run.config['alpha']:g}",
            _label(run.config),
            str(reading.snr(name) or "not measured"),
            str(sum(point.units for point in run.points)),
            str(reading.snr(name + _PRINTED) or ""),
        ]
        for name, run in _corrected(reading.runs).items()
    ]
    needed = f"SNR for FER {reading.fer:g}, dB"
    header = "Loading", "Code", needed, "Independent frames", "As printed"
    return Outcome(point_rows(reading.runs), claims, to_markdown(header, rows))


def _gap(name: str, paper: float, reading: _Reading) -> Claim:
    run = reading.runs["paper"]
    assert run.limit is not None
    capacity = Measured.exact(run.limit["gaussian_db"])
    return Claim(
        name,
        f"Gap from the paper's code to Gaussian-input capacity at {reading.setting('paper')}",
        paper,
        difference(reading.snr("paper"), capacity),
        favourable=-1,
        printed=difference(reading.snr("paper" + _PRINTED), capacity),
        check=f"{_PREDICTION} puts the gap at {_predicted(run) - capacity.value:.2f} dB.",
        reason="The paper's construction, frame length and iterations are not known.",
        at_least=True,
    )


def _gain(name: str, paper: float, reading: _Reading, code: str, case: str = "") -> Claim:
    ours, rival = "paper" + case, code + case
    stand_in = " (a stand-in)" if code == "rsu" else ""
    predicted = _predicted(reading.runs[rival]) - _predicted(reading.runs[ours])
    return Claim(
        name,
        f"Gain of the paper's code over `{code}`{stand_in} at {reading.setting(ours)}",
        paper,
        difference(reading.snr(rival), reading.snr(ours)),
        printed=difference(reading.snr(rival + _PRINTED), reading.snr(ours + _PRINTED)),
        check=f"{_PREDICTION} gives {predicted:.2f} dB.",
        reason=(_NOT_OPTIMAL if code == "rsu" else "Table III's profile is not the optimum.")
        + _OVERCONFIDENT * (reading.runs[ours].config["csi"] == "estimated"),
    )


def coded_4000(context: Context) -> Outcome:
    """Coded BER at full load, n = 4000."""
    reading = _Reading(context.simulate(), 0.1, "1e-5")
    _plot_waterfalls(context, reading.runs)
    claims = [
        _gap("capacity_gap_n4000", 3.0, reading),
        _gain("code_gain_n4000", 1.2, reading, "rsu"),
        _gain("code_gain_n4000_estimated", 0.8, reading, "rsu", "_estimated"),
    ]
    return _outcome(reading, claims)


def coded_by_loading(context: Context) -> Outcome:
    """The SNR for coded FER 0.1, by loading."""
    reading = _Reading(context.simulate(), 0.1, "1e-4")
    curves: dict[str, dict[float, Measured | None]] = {}
    limit = {}
    for name, run in _corrected(reading.runs).items():
        curves.setdefault(_label(run.config), {})[run.config["alpha"]] = reading.snr(name)
        if run.limit and run.config["csi"] == "perfect":
            limit[run.config["alpha"]] = run.limit["limit_db"]
    labels = ("loading K / N", f"SNR for FER {reading.fer:g} (dB)", "N = 128, 4-QAM, n = 4000")
    plot_curves(context.figure_stem, curves, labels, {"limit, 4-QAM input": limit})
    gains = {"perfect_k128": 1.2, "perfect_k16": 0.3, "estimated_k128": 0.7, "estimated_k16": 0.5}
    claims = [
        _gain(f"code_gain_{case}", gain, reading, "rsu", f"_{case}") for case, gain in gains.items()
    ]
    return _outcome(reading, claims)


def coded_11520(context: Context) -> Outcome:
    """Coded BER at full load, n = 11520."""
    # A frame this long takes seconds, and 13 clean ones resolve this FER.
    reading = _Reading(context.simulate(), 0.25, "1e-5")
    _plot_waterfalls(context, reading.runs)
    claims = [
        _gap("capacity_gap_n11520", 2.2, reading),
        _gain("code_gain_n11520", 2.0, reading, "rsu"),
        _gain("code_gain_over_wimax", 2.5, reading, "wimax"),
    ]
    return _outcome(reading, claims)
