"""Numbers read off simulated curves."""

from chemp_jax.simulation.point import Point
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.target import crossing
from chemp_paper.claims import Estimate, ratio


def needed_snr(run: Results, detector: str = "mpd", target: float | None = None) -> Estimate | None:
    """The SNR for the run's target BER, or else the bracket that holds it."""
    target = target or run.config["target_ber"]
    found = crossing(detector, run.points, target)
    if found.snr_db is None:
        return None
    curve = [point for point in run.points if point.detector == detector]
    past = min(p.snr_db for p in curve if p.ber <= target and p.snr_db >= found.snr_db)
    clean = any(p.snr_db == past and p.ber == 0 for p in curve)
    if not clean and found.snr_low_db is not None and found.snr_high_db is not None:
        return Estimate(found.snr_db, found.snr_low_db, found.snr_high_db)
    # A short run can miss errors well before the curve falls, so its bracket means nothing.
    if min(p.bits for p in curve if p.snr_db == past) * target < 100:
        return None
    before = max(p.snr_db for p in curve if p.ber > target and p.snr_db < past)
    return Estimate((before + past) / 2, before, past)


def ber(point: Point) -> Estimate:
    """A point's BER and interval."""
    return Estimate(point.ber, point.ber_low, point.ber_high)


def ber_ratio(ours: Results, theirs: Results, rival: str) -> Estimate | None:
    """MPD's BER over a rival's, at the SNR where the rival's is nearest 1e-3."""
    rivals = [point for point in theirs.points if point.detector == rival and point.ber > 0]
    if not rivals:
        return None
    nearest = min(rivals, key=lambda point: max(point.ber / 1e-3, 1e-3 / point.ber))
    (mpd,) = (p for p in ours.points if (p.detector, p.snr_db) == ("mpd", nearest.snr_db))
    return ratio(ber(mpd), ber(nearest))
