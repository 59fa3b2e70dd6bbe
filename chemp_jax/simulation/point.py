"""One receiver at one SNR, as reported."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from chemp_jax.core.nr.config import PUSCH
from chemp_jax.simulation.intervals import coded_interval, rate_interval
from chemp_jax.simulation.link import Link
from chemp_jax.simulation.tally import Tally

PointKey = tuple[str, float]
"""A `series_name` and an SNR."""

# An uncoded receiver that has lost a whole unit is guessing.
_WORST_BER = 0.5


@dataclass(frozen=True)
class Point:
    """Counts, rates and 95% intervals. Without errors, only the upper bounds say anything.

    A frame is one user's codeword, or on OFDM its slot, when coded, and one channel use when not.
    `units` are the independent ones. `stop` is "min_errors", "max_bits", "above_target",
    "below_target" or "unfinished". `seconds` is compute time, summed over workers.

    The rest are None where they do not apply, or were not kept. `net_ebn0_db` and `goodput`, in
    bit/s/Hz over all users, count the pilots. `nmse_db` is that of the last channel estimate.
    `blocks` are codewords, of which a slot may hold several per user, and `bler` their error rate.
    `receiver` is the preset's name, if there was one.

    With offsets that the receiver measures, `timing_error_ns` and `cfo_error_hz` are the RMS errors
    of its estimates. Their slopes against the true offsets are 1 if they are unbiased.

    On PUSCH a frame is a transport block of `tbs` bits, listed by UE if they differ. All of the
    above is then of first transmissions, but `goodput`. The throughput counts retransmissions too,
    and `throughput_share` is its share of the peak. `residual_bler` is what HARQ never delivers.
    """

    detector: str
    snr_db: float
    ebn0_db: float
    bits: int
    bit_errors: int
    ber: float
    ber_low: float
    ber_high: float
    frames: int
    frame_errors: int
    fer: float
    fer_low: float
    fer_high: float
    units: int
    mean_iterations: float | None
    stop: str
    seconds: float
    net_ebn0_db: float | None = None
    nmse_db: float | None = None
    goodput: float | None = None
    blocks: int | None = None
    block_errors: int | None = None
    bler: float | None = None
    bler_low: float | None = None
    bler_high: float | None = None
    user_fer: tuple[float, ...] | None = None
    receiver: str | None = None
    timing_error_ns: float | None = None
    timing_slope: float | None = None
    cfo_error_hz: float | None = None
    cfo_slope: float | None = None
    snr_per_ue_db: float | None = None
    tbs: int | tuple[int, ...] | None = None
    throughput_mbps: float | None = None
    throughput_low_mbps: float | None = None
    throughput_high_mbps: float | None = None
    throughput_share: float | None = None
    residual_bler: float | None = None
    residual_bler_low: float | None = None
    residual_bler_high: float | None = None

    @property
    def key(self) -> PointKey:
        """What tells it from a run's other points."""
        return series_name(self.receiver, self.detector), self.snr_db


class Overhead(NamedTuple):
    """A link's rate with its pilots counted.

    Attributes:
        pilot_share: of the channel uses, and so of the energy.
        pilot_cost_db: the net Eb/N0 less the Eb/N0. On OFDM it includes any elements that the
            codewords leave empty.
        spectral_efficiency: all users' information bits per channel use or resource element,
            pilots included. The cyclic prefix is not.
        gross_efficiency: the same without the pilots.
    """

    pilot_share: float
    pilot_cost_db: float
    spectral_efficiency: float
    gross_efficiency: float


def overhead(link: Link, rate: float) -> Overhead:
    """A flat link with perfect CSI sends no pilots. A slot has its pilot symbols regardless."""
    system, grid = link.system, link.system.grid
    gross = system.users * math.log2(system.qam) * rate
    share = system.layout.pilot_share(system.users)
    if grid is None:
        share = 0.0 if system.estimator.knows_channel else share
        net = gross * (1 - share)
    else:
        net = link.unit_bits / (grid.subcarriers * grid.symbols)
    return Overhead(*(round(x, 6) + 0.0 for x in (share, 10 * math.log10(gross / net), net, gross)))


def series_name(receiver: str | None, detector: str) -> str:
    """The name of a curve: its detector's, after its preset's if it has one."""
    return detector if receiver is None else f"{receiver}/{detector}"


def make_point(
    detector: str, snr_db: float, tally: Tally, link: Link, rate: float, stop: str | None
) -> Point:
    """The report of a tally that has at least one unit."""
    bits, frames = tally.units * link.unit_bits, tally.units * link.unit_frames
    cost = overhead(link, rate)
    ebn0_db = snr_db + link.system.ebn0_offset_db(rate)
    point = Point(
        detector,
        snr_db,
        round(ebn0_db, 5) + 0.0,
        bits,
        tally.bit.total,
        tally.bit.total / bits,
        *_ber_interval(tally, link),
        frames,
        tally.frame.total,
        tally.frame.total / frames,
        *fer_interval(tally, link),
        tally.units,
        None if link.coding is None else tally.iterations / frames,
        stop or "unfinished",
        round(tally.seconds, 3),
        round(ebn0_db + cost.pilot_cost_db, 5) + 0.0,
        _nmse_db(tally),
    )
    if link.coding is None:
        return point
    blocks = tally.units * link.unit_blocks
    low, high = coded_interval(tally.block, tally.units, link.unit_blocks)
    point = replace(
        point,
        goodput=cost.spectral_efficiency * (1 - point.fer),
        blocks=blocks,
        block_errors=tally.block.total,
        bler=tally.block.total / blocks,
        bler_low=low,
        bler_high=high,
        user_fer=tuple(errors / tally.units for errors in tally.users) or None,
        **_offset_errors(tally),
    )
    return point if link.pusch is None else _with_throughput(point, tally, link.pusch, cost)


def _with_throughput(point: Point, tally: Tally, pusch: PUSCH, cost: Overhead) -> Point:
    sizes, peak = pusch.block_sizes, pusch.peak_mbps
    share = 1 - tally.lost.total / (tally.units * sum(sizes))
    least_lost, most_lost = coded_interval(tally.lost, tally.units, sum(sizes))
    low, high = coded_interval(tally.residual, tally.units, pusch.users)
    return replace(
        point,
        goodput=cost.spectral_efficiency * share,
        snr_per_ue_db=round(point.snr_db - 10 * math.log10(pusch.users), 5) + 0.0,
        tbs=sizes[0] if len(set(sizes)) == 1 else sizes,
        throughput_mbps=peak * share,
        throughput_low_mbps=peak * (1 - most_lost),
        throughput_high_mbps=peak * (1 - least_lost),
        throughput_share=share,
        residual_bler=tally.residual.total / point.frames,
        residual_bler_low=low,
        residual_bler_high=high,
    )


def _offset_errors(tally: Tally) -> dict[str, Any]:
    names = ("timing_error_ns", "timing_slope"), ("cfo_error_hz", "cfo_slope")
    found = {}
    for (error, slope), sums in zip(names, (tally.offsets[:4], tally.offsets[4:]), strict=True):
        if sums and sums[0] and sums[3]:
            count, squared_errors, products, squares = sums
            found[error] = round(math.sqrt(squared_errors / count), 3)
            found[slope] = round(products / squares, 4)
    return found


def _ber_interval(tally: Tally, link: Link) -> tuple[float, float]:
    """The 95% interval of the BER."""
    if link.coding is None:
        return rate_interval(tally.bit, tally.units, link.unit_bits, _WORST_BER)
    return coded_interval(tally.bit, tally.units, link.unit_bits)


def fer_interval(tally: Tally, link: Link) -> tuple[float, float]:
    """The 95% interval of the FER."""
    interval = rate_interval if link.coding is None else coded_interval
    return interval(tally.frame, tally.units, link.unit_frames)


def _nmse_db(tally: Tally) -> float | None:
    if not (tally.estimate_error > 0 and tally.channel_energy > 0):
        return None
    return round(10 * math.log10(tally.estimate_error / tally.channel_energy), 3) + 0.0
