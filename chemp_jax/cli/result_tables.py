"""Simulation results, as the terminal shows them."""

from typing import TYPE_CHECKING, Any

from chemp_jax.cli.terminal import table
from chemp_jax.simulation.intervals import units_to_resolve
from chemp_jax.simulation.labels import curve_name, curves_of, describe
from chemp_jax.simulation.point import Point
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.target import Crossing

if TYPE_CHECKING:
    from rich.table import Table

_MOST_USERS_LISTED = 16


def show_results(results: Results, with_ebn0: bool = False) -> "list[Table | str]":
    """The system, a table of the points, what qualifies them, and last the targets."""
    shown: list[Table | str] = [describe(results.config), *_link_lines(results.config)]
    if rows := [_row(results, point, with_ebn0) for point in results.points]:
        header = list(dict.fromkeys(name for row in rows for name in row))
        shown.append(table(header, ([row.get(name, "") for name in header] for row in rows)))
    shown += _user_lines(results) + _offset_lines(results)
    if (cost := results.overhead) and cost["pilot_share"] and not results.is_pusch:
        shown.append(
            f"pilots take {cost['pilot_share']:.0%} of the link: the net Eb/N0 is "
            f"{cost['pilot_cost_db']:.2f} dB above Eb/N0, and the net spectral efficiency is "
            f"{cost['spectral_efficiency']:.4g} bit/s/Hz of {cost['gross_efficiency']:.4g}"
        )
    if drops := results.config.get("draws"):
        counted = f"{drops} drops" if drops > 1 else "channels"
        shown.append(f"intervals are for the file's {counted}, not for others like them")
    if results.limit:
        shown.append(_limit_line(results.limit, results.config["rate"], _fer_name(results)))
    for found in results.targets:
        target = str(found.target).replace("FER", _fer_name(results))
        name = curve_name(results, found.receiver, found.detector)
        shown.append(f"{name}, {target}: {crossing_text(found)}")
        if results.config["code"] and found.snr_db is not None and found.snr_high_db is None:
            shown.append(_unresolved_line(found))
    return shown


def _fer_name(results: Results) -> str:
    return "BLER" if results.is_pusch else "FER"


def _link_lines(config: dict[str, Any]) -> list[str]:
    """Lines that give the PUSCH configuration in use, and each receiver's settings."""
    lines = []
    if config.get("pusch"):
        symbols = [str(config["first_symbol"] + symbol) for symbol in config["pilot_symbols"]]
        lines.append(
            f"PUSCH with type {config['dmrs_type']} DMRS on symbol{'s' * (len(symbols) > 1)} "
            f"{', '.join(symbols)}; the peak is {config['peak_mbps']:.4g} Mbit/s"
        )
    if config.get("harq_delay"):
        motion = f"{config['harq_delay']} slots later, as the fading has moved on by then"
        lines.append(
            "BLER is of first transmissions; a retransmission meets the channel "
            + (motion if config.get("speed") else "unchanged, with new noise")
        )
    for name, own in (config.get("receiver_settings") or {}).items():
        parts = [f"{own['csi']} CSI", f"{own['covariance']} covariance", *own["detector_settings"]]
        if "iterations" in own:
            parts += ["non-iterative"] * own["detect_once"]
            parts += [f"up to {own['iterations']} {own['schedule']} decoder iterations"]
        lines.append(f"{name}: {', '.join(parts)}")
    return lines


def crossing_text(found: Crossing) -> str:
    """The SNR needed, and its interval."""
    low, high = found.snr_low_db, found.snr_high_db
    if found.snr_db is None and low is None and high is not None:
        return f"not found, but below SNR {high:.2f} dB"
    if found.snr_db is None:
        return "not found" if low is None else f"not found, but above SNR {low:.2f} dB"
    if low is not None and high is not None:
        return f"SNR {found.snr_db:.2f} dB (95%: {low:.2f} to {high:.2f})"
    known = "" if low is None else f"above {low:.2f}; "
    return f"SNR about {found.snr_db:.2f} dB ({known}too few independent frames for an interval)"


def _unresolved_line(found: Crossing) -> str:
    remedy = "or quote an FER with --target_fer" if found.target_ber else "or look for a floor"
    return (
        f"  a whole frame may fail too seldom to be seen: showing {found.target} takes at least "
        f"{units_to_resolve(found.target.rate):,} independent frames at one SNR; "
        f"raise --min_errors and --max_bits, {remedy}"
    )


def _limit_line(limit: dict[str, Any], rate: float, fer_name: str) -> str:
    qam = "" if limit["qam_db"] is None else f"{limit['qam_db']:.2f} dB with this QAM, "
    fer = f", {fer_name} {limit['target_fer']:g}" if "target_fer" in limit else ""
    return (
        f"limit at rate {rate:.4g}{fer} ({limit['method']}): "
        f"SNR {qam}{limit['gaussian_db']:.2f} dB with Gaussian input"
    )


def _users_differ(config: dict[str, Any]) -> bool:
    """Whether the users may differ. Only equal powers on Rayleigh fading make them alike."""
    return config["users"] > 1 and (config["channel"] != "rayleigh" or bool(config["powers"]))


def _user_lines(results: Results) -> list[str]:
    """Each user's FER, at each curve's point nearest the target."""
    goal, lines = results.config.get("target_fer") or 0.1, []
    what = "BLER by UE ({} blocks" if results.is_pusch else "FER by user ({} frames"
    for name, points in curves_of(results).items() if _users_differ(results.config) else ():
        if not (falling := [point for point in points if point.user_fer and 0 < point.fer < 1]):
            continue
        point = min(falling, key=lambda point: max(point.fer / goal, goal / point.fer))
        fers = point.user_fer or ()
        listed = " ".join(f"{fer:.2g}" for fer in fers)
        if len(fers) > _MOST_USERS_LISTED:
            listed = f"{min(fers):.2g} to {max(fers):.2g}"
        lines.append(
            f"{name} at SNR {point.snr_db:g} dB, {what.format(point.units)} each): {listed}"
        )
    return lines


def _offset_lines(results: Results) -> list[str]:
    """How well each receiver measured the offsets, at its highest SNR."""
    lines = []
    for name, (*_, point) in curves_of(results).items():
        kinds = [
            f"{kind} {error:.3g} {unit} RMS (slope {slope:.2f})"
            for kind, error, unit, slope in (
                ("timing", point.timing_error_ns, "ns", point.timing_slope),
                ("frequency", point.cfo_error_hz, "Hz", point.cfo_slope),
            )
            if error is not None
        ]
        if kinds:
            where = f"{name} at SNR {point.snr_db:g} dB"
            lines.append(f"{where}, estimated against true offsets: {', '.join(kinds)}")
    return lines


def _row(results: Results, point: Point, with_ebn0: bool) -> dict[str, str]:
    """A point's cells, by column. On a coded link the FER comes first, unless a BER is sought."""
    config = results.config
    name = curve_name(results, point.receiver, point.detector)
    row = {"receiver" if point.receiver else "detector": name}
    row["Eb/N0 dB" if with_ebn0 else "SNR dB"] = (
        f"{round(point.ebn0_db if with_ebn0 else point.snr_db, 3):g}"
    )
    if point.snr_per_ue_db is not None and config["users"] > 1 and not with_ebn0:
        row["per UE"] = f"{point.snr_per_ue_db:.1f}"
    pilots = results.overhead and results.overhead["pilot_share"] and not results.is_pusch
    if pilots and with_ebn0:
        row["net"] = f"{point.net_ebn0_db:.2f}"
    ber = point.ber, point.ber_low, point.ber_high
    fer = point.fer, point.fer_low, point.fer_high
    if config.get("target_fer") or (config["code"] and not config.get("target_ber")):
        row |= {_fer_name(results): _share(*fer), "95% interval": _interval(*fer, ".2g")}
        row |= {"failed": f"{point.frame_errors}/{point.frames}"}
        row |= {} if results.is_pusch else {"BER": _rate(*ber)}
    else:
        row |= {"BER": _rate(*ber), "95% interval": _interval(*ber)}
        row |= {"errors": str(point.bit_errors), "bits": f"{point.bits:.1e}"}
        row |= {_fer_name(results): _rate(*fer)} if config["code"] else {}
    if point.throughput_mbps is not None:
        row |= {
            "Mbit/s": f"{point.throughput_mbps:.4g}",
            "of peak": f"{point.throughput_share:.1%}",
        }
        if point.residual_bler is not None and config["harq"] > 1:
            row["residual"] = _share(point.residual_bler, None, point.residual_bler_high)
    elif point.bler is not None and point.blocks != point.frames:
        row["BLER"] = _share(point.bler, point.bler_low, point.bler_high)
    if results.bound:
        row["bound"] = f"{results.bound['ber'][results.bound['snr_db'].index(point.snr_db)]:.1e}"
    if point.nmse_db is not None:
        row["NMSE dB"] = f"{point.nmse_db:.1f}"
    if pilots and point.goodput is not None:
        row["bit/s/Hz"] = f"{point.goodput:.3g}"
    if point.mean_iterations is not None:
        row["iter."] = f"{point.mean_iterations:.1f}"
    return row | {"stop": point.stop}


def _rate(rate: float, low: float | None, high: float | None) -> str:
    return f"{rate:.2e}" if rate else f"<{high:.1e}"


def _share(rate: float, low: float | None, high: float | None) -> str:
    return f"{rate:.3g}" if rate else f"<{high:.2g}"


def _interval(rate: float, low: float, high: float, style: str = ".1e") -> str:
    return f"{low:{style}} {high:{style}}" if rate else "upper bound"
