"""The figures of uncoded BER, and of the SNR that an uncoded receiver needs."""

from chemp_jax import System, awgn_bound
from chemp_paper.checks import gain_over_mmse_db, needed_snr_db, plain_ber, single_user_snr_db
from chemp_paper.claims import Claim, Measured, ber, ber_ratio, difference, needed_snr
from chemp_paper.context import Context, Outcome, Runs, point_rows
from chemp_paper.plots import plot_ber, plot_curves, printed_note

_SUMIS_REASON = (
    "SUMIS cancels with an exact MMSE filter, where MPD treats the interference as independent."
)

_ANTENNAS = 128


def damping(context: Context) -> Outcome:
    """Uncoded BER against the damping factor."""
    runs = context.simulate()
    curve = {run.config["damping"]: ber(run.points[0]) for run in runs.values()}
    labels = ("damping factor", "BER, with 95% interval", "N = K = 64, 4-QAM, 12 dB")
    bound = dict.fromkeys(curve, float(awgn_bound(System(64, 64), 12)))
    references = {"single-user AWGN bound": bound}
    plot_curves(context.figure_stem, {"mpd": curve}, labels, references, log_y=True)
    best = min(curve, key=lambda factor: curve[factor].value)
    tied = [factor for factor in curve if curve[factor].low <= curve[best].high]
    bits = 1e4 if context.quick else 3e6
    plain = {factor: plain_ber(64, 12, factor, bits, context.seed) for factor in (0.33, best)}
    found = " and ".join(f"{rate:.1e} at {factor:g}" for factor, rate in plain.items())
    claim = Claim(
        "best_damping",
        "Best damping factor, 64 x 64, 12 dB (interval: the factors tied with it)",
        0.33,
        Measured(best, min(tied), max(tied)),
        favourable=0,
        least_tolerance=0.1,
        check=f"A separate NumPy transcription of the algorithm as printed gives a BER of {found}.",
        reason="At 0.33 a few vectors still oscillate, which a shorter run would seldom meet.",
    )
    return Outcome(point_rows(runs), [claim])


def ber_by_n(context: Context) -> Outcome:
    """MPD and MMSE at full load, by size."""
    runs = context.simulate()
    plot_ber(context.figure_stem, runs, lambda config: f"N = K = {config['antennas']}")
    return Outcome(point_rows(runs))


def _by_users(context: Context) -> Runs:
    runs = context.simulate()
    drawn = {name: run for name, run in runs.items() if run.config["csi"] != "paper"}
    plot_ber(context.figure_stem, drawn, lambda config: f"K = {config['users']}")
    return runs


def ber_by_k(context: Context) -> Outcome:
    """MPD and MMSE on 128 antennas, by number of users."""
    return Outcome(point_rows(_by_users(context)))


def chemp_by_k(context: Context) -> Outcome:
    """CHEMP and MMSE on estimated channels, by number of users."""
    return Outcome(point_rows(_by_users(context)))


def chemp_rivals(context: Context) -> Outcome:
    """CHEMP against MMSE and FG-GAI."""
    runs = context.simulate()
    plot_ber(context.figure_stem, runs, lambda config: config["csi"].replace("paper", "rivals"))
    alike = ber_ratio(runs["perfect"], runs["perfect"], "fggai")
    claim = Claim(
        "mpd_like_fggai",
        'BER of MPD over FG-GAI\'s near 1e-3, perfect CSI ("almost the same": within a half)',
        1.0,
        alike,
        favourable=-1,
        least_tolerance=0.5,
        reason="FG-GAI's messages are extrinsic and MPD's are not.",
    )
    return Outcome(point_rows(runs), [claim])


def _against(context: Context, rivals: tuple[str, ...], users: int) -> Outcome:
    """The paper says that MPD wins at every load: claims at the highest, and at the closest."""
    runs = _by_users(context)
    ours, printed = runs[f"k{users}"], runs[f"k{users}_printed"]
    as_printed = runs.get(f"k{users}_paper", ours)
    system = f"{ours.config['qam']}-QAM, K = {users}, {ours.config['csi']} CSI"
    claims = [
        Claim(
            f"{context.name}_beats_{rival}",
            f"BER of MPD over {rival.upper()}'s near 1e-3, {system}",
            None,
            ber_ratio(ours, ours, rival),
            printed=ber_ratio(printed, as_printed, rival),
            reason=_SUMIS_REASON if rival == "sumis" else "",
        )
        for rival in rivals
    ]
    return Outcome(point_rows(runs), claims + [_closest(context, runs, rival) for rival in rivals])


def _closest(context: Context, runs: Runs, rival: str) -> Claim:
    ratios = {
        run.config["users"]: ber_ratio(run, run, rival)
        for run in runs.values()
        if {"mpd", rival} <= {*run.config["detector"]}
    }
    known = {users: found for users, found in ratios.items() if found}
    config = next(iter(runs.values())).config
    return Claim(
        f"{context.name}_always_beats_{rival}",
        f"BER of MPD over {rival.upper()}'s near 1e-3, {config['qam']}-QAM, {config['csi']} CSI, "
        "the largest over K",
        None,
        max(known.values()) if len(known) == len(ratios) else None,
        check="By K: " + "; ".join(f"{k}: {found}" for k, found in known.items()) + ".",
        reason=_SUMIS_REASON if rival == "sumis" else "",
    )


def sumis_perfect(context: Context) -> Outcome:
    """MPD against SUMIS, perfect CSI."""
    return _against(context, ("sumis",), 128)


def sumis_estimated(context: Context) -> Outcome:
    """CHEMP against SUMIS, estimated CSI."""
    return _against(context, ("sumis",), 128)


def qam16_perfect(context: Context) -> Outcome:
    """16-QAM, perfect CSI."""
    return _against(context, ("mmse", "sumis"), 64)


def qam16_estimated(context: Context) -> Outcome:
    """16-QAM, estimated CSI."""
    return _against(context, ("mmse", "sumis"), 64)


def _plot(context: Context, runs: Runs, x_key: str, labels: tuple[str, str]) -> None:
    curves: dict[str, dict[float, Measured | None]] = {}
    bound = {}
    for run in runs.values():
        config = run.config
        bound[config[x_key]] = single_user_snr_db(config["alpha"], config["target_ber"])
        for name in config["detector"]:
            label = name + printed_note(config)
            curves.setdefault(label, {})[config[x_key]] = needed_snr(run, name)
    plot_curves(
        context.figure_stem,
        curves,
        (labels[0], f"SNR for BER {config['target_ber']:g} (dB)", labels[1]),
        {"single-user AWGN bound": bound},
        log_x_ticks=sorted(bound) if x_key == "antennas" else (),
    )


def _gain(runs: Runs, users: int, rival: str, paper: float) -> Claim:
    run = runs[f"k{users}"]
    alpha, target = users / _ANTENNAS, run.config["target_ber"]
    estimated = run.config["csi"] == "estimated"
    theirs, ours = needed_snr(run, rival), "CHEMP" if estimated else "MPD"
    as_printed = needed_snr(runs[f"k{users}_paper"], rival) if estimated else theirs
    if rival == "mmse":
        optimal = gain_over_mmse_db(alpha, target, estimated)
        check = f"In the large-system limit the optimal detector gains {optimal:.2f} dB."
        reason = "At this size MPD falls short of the large-system optimum."
        if theirs and paper > (most := theirs.high - single_user_snr_db(alpha, target)):
            check += f" With no interference at all, the gain would be {most:.2f} dB at most."
            reason = "No detector gains that much on this MMSE, so the paper's was probably weaker."
    else:
        check = (
            "On the MMSE channel estimate, the optimal detector needs "
            f"{needed_snr_db(alpha, target, False, estimated):.2f} dB in the large-system limit; "
            f"FG-GAI needs {theirs or 'an SNR that was not found'}."
        )
        check += f" On the paper's estimate it needs {as_printed or 'an SNR that was not found'}."
        reason = (
            "The corrected Gram estimate is the Gram matrix of the MMSE channel estimate, so both "
            "receivers know the same."
        )
    return Claim(
        f"{ours.lower()}_over_{rival}_k{users}",
        f"Gain of {ours} over {rival.upper()} at BER {target:g}, loading {alpha:g}, dB",
        paper,
        difference(theirs, needed_snr(run)),
        printed=difference(as_printed, needed_snr(runs[f"k{users}_printed"])),
        check=check,
        reason=reason,
    )


def snr_by_loading(context: Context) -> Outcome:
    """The SNR for BER 1e-4, by loading."""
    runs = context.simulate()
    _plot(context, runs, "alpha", ("loading K / N", "N = 128, 4-QAM, perfect CSI"))
    claims = [_gain(runs, k, "mmse", gain) for k, gain in ((16, 1.2), (96, 6.5), (128, 12.5))]
    return Outcome(point_rows(runs), claims)


def chemp_by_loading(context: Context) -> Outcome:
    """The SNR for BER 1e-3 on estimated channels, by loading."""
    runs = context.simulate()
    _plot(context, runs, "alpha", ("loading K / N", "N = 128, 4-QAM, estimated CSI"))
    gains = ((16, "mmse", 0.6), (128, "mmse", 11.0), (16, "fggai", 0.6), (128, "fggai", 4.0))
    return Outcome(point_rows(runs), [_gain(runs, *gain) for gain in gains])


def _gap(runs: Runs, size: int, detector: str, paper: float) -> Claim:
    run = runs[f"n{size}"]
    target, check = run.config["target_ber"], ""
    bound = single_user_snr_db(1, target)
    reference: Measured | None = Measured.exact(bound)
    name, reason = "the AWGN bound", ""
    if "ml" in run.config["detector"]:
        reference, name = needed_snr(run, "ml"), "ML"
        if detector == "mpd":
            least = min(point.ber for point in run.points if point.detector == "mpd")
            plain = plain_ber(size, 40, 0.33, min(run.config["max_bits"], 1e6), run.config["seed"])
            check = (
                f"The least BER seen was {least:.1e}. A separate NumPy transcription of the "
                f"algorithm as printed gives {plain:.1e} at 40 dB."
            )
            reason = (
                "With so few users the interference is far from Gaussian, and MPD settles on wrong "
                "vectors at any SNR."
            )
    else:
        gap = needed_snr_db(1, target, detector == "mmse") - bound
        kind = "MMSE" if detector == "mmse" else "the optimal detector"
        check = f"In the large-system limit {kind} is {gap:.2f} dB from the bound."
    printed = needed_snr(runs[f"n{size}_printed"]) if detector == "mpd" else None
    return Claim(
        f"{detector}_gap_n{size}",
        f"Gap from {detector.upper()} to {name} at BER {target:g}, {size} x {size}, dB",
        paper,
        difference(needed_snr(run, detector), reference),
        favourable=-1 if detector == "mpd" else 0,
        printed=difference(printed, reference),
        check=check,
        reason=reason,
    )


def _beats_mmse(runs: Runs, name: str, sizes: tuple[int, ...]) -> Claim:
    gaps = [difference(*(needed_snr(runs[f"n{n}"], d) for d in ("mpd", "mmse"))) for n in sizes]
    worst = max(filter(None, gaps)) if all(gaps) else None
    return Claim(
        name,
        "Ratio of MPD's SNR to MMSE's at BER 0.001 (linear, not dB), the largest for "
        f"N = K = {sizes[0]} to {sizes[-1]}",
        None,
        worst and Measured(*(10 ** (end / 10) for end in worst)),
        check="MPD's floor in small systems is checked under its gap to ML.",
        reason="MMSE has no floor, and MPD's is above the target.",
    )


def snr_by_size(context: Context) -> Outcome:
    """The SNR for BER 1e-3 by size, against ML."""
    runs = context.simulate()
    _plot(context, runs, "antennas", ("N = K", "4-QAM, perfect CSI"))
    gaps = [(size, "mpd", 10.0) for size in (4, 8)] + [(size, "mmse", 14.5) for size in (4, 8)]
    gaps += [(128, "mpd", 0.25), (128, "mmse", 10.0)]
    claims = [_gap(runs, *gap) for gap in gaps] + [
        _beats_mmse(runs, "mpd_beats_mmse_small", (2, 4, 8)),
        _beats_mmse(runs, "mpd_beats_mmse_large", (16, 32, 64, 128, 256)),
    ]
    return Outcome(point_rows(runs), claims)
