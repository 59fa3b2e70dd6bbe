"""From an experiment's tallies to its results, and why they may have an error floor."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from chemp_jax.core.analysis.pilot_density import sparser_axis
from chemp_jax.core.limits.capacity import awgn_bound
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.point import Point, PointKey, make_point, overhead
from chemp_jax.simulation.results import VERSION, Results
from chemp_jax.simulation.tally import Tally
from chemp_jax.simulation.target import crossing

_BOUND_SAMPLES = 41
# As shares of the noise. The noise on the pilots alone leaves an error of about its own power.
_NOTABLE_DRIFT, _NOTABLE_ERROR = 0.1, 3.0


def point_of(experiment: Experiment, key: PointKey, tally: Tally, stop: str | None = None) -> Point:
    """One point. Unless `stop` says why it ended, the experiment's rule does."""
    stop = stop or experiment.rule.reason(tally, experiment.link)
    detector = experiment.series.get(key[0], key[0])
    point = make_point(detector, key[1], tally, experiment.link, experiment.rate, stop)
    return replace(point, receiver=experiment.preset)


def results_of(
    experiment: Experiment,
    tallies: Mapping[PointKey, Tally],
    asked: Iterable[PointKey],
    searched: Sequence[str],
) -> Results:
    """The points asked for, as far as they have got, and the crossings of finished searches."""
    series = experiment.series
    keys = (key for key in dict.fromkeys(asked) if key in tallies and key[0] in series)
    points = _in_order(point_of(experiment, key, tallies[key]) for key in keys)
    target, limit = experiment.rule.target, experiment.limit
    detectors = [series[name] for name in searched if name in series]
    outage_fer = experiment.system.outage_fer(experiment.rule.target_fer)
    outage = {"target_fer": outage_fer} if outage_fer else {}
    return Results(
        experiment.config(),
        points,
        [crossing(name, points, target) for name in detectors] if target else [],
        None if limit is None else {"limit_db": limit.limit_db, **limit._asdict(), **outage},
        _bound(experiment, points),
        tallies=dict(tallies),
        overhead=overhead(experiment.link, experiment.rate)._asdict(),
        format_version=VERSION,
    )


def joined(experiment: Experiment, main: Results, runs: Sequence[Results]) -> Results:
    """`main`, with the points, targets, SNRs and receivers of all these runs on its link.

    Where two runs have the same point or target, that of the later one is kept.
    """
    points = _in_order({point.key: point for run in runs for point in run.points}.values())
    targets = {(t.receiver, t.detector, t.target): t for run in runs for t in run.targets}
    config = reduce(_joined_config, (run.config for run in runs if run is not main), main.config)
    bound = _bound(experiment, points)
    return replace(main, config=config, points=points, targets=[*targets.values()], bound=bound)


def with_earlier(experiment: Experiment, now: Results, earlier: Results | None) -> Results:
    """The results, joined with the folder's others. Version 1's intervals are recomputed."""
    if earlier is None:
        return now
    if earlier.format_version == 1:
        points = [point_of(experiment, p.key, now.tallies[p.key], p.stop) for p in earlier.points]
        every = joined(experiment, now, [replace(earlier, points=points), now]).points
        targets = [crossing(t.detector, every, t.target) for t in earlier.targets]
        earlier = replace(earlier, points=points, targets=targets)
    if not experiment.preset:
        now = replace(now, config=experiment.config(earlier.config["detector_settings"]))
    return joined(experiment, now, [earlier, now])


def _joined_config(config: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """The first, with the SNRs and the receivers of both."""
    config = config | {"snr": sorted({*config["snr"], *other.get("snr", ())})}
    if not config["receiver"]:
        return config
    receivers = dict(config["receiver_settings"])
    for name, theirs in other["receiver_settings"].items():
        own = receivers.get(name, theirs)
        detectors = theirs["detector_settings"] | own["detector_settings"]
        receivers[name] = own | {"detector_settings": detectors}
    detectors = other["detector_settings"] | config["detector_settings"]
    config |= {"detector": list(detectors), "detector_settings": detectors}
    return config | {"receiver": list(receivers), "receiver_settings": receivers}


def _bound(experiment: Experiment, points: list[Point]) -> dict[str, list[float]] | None:
    if experiment.coded or not points:
        return None
    measured = [point.snr_db for point in points]
    grid = np.linspace(min(measured) - 1, max(measured) + 1, _BOUND_SAMPLES)
    grid = np.union1d(grid.round(6), measured)
    return {"snr_db": grid.tolist(), "ber": awgn_bound(experiment.system, grid).tolist()}


def _in_order(points: Iterable[Point]) -> list[Point]:
    points = list(points)
    names = list(dict.fromkeys(point.key[0] for point in points))
    return sorted(points, key=lambda point: (names.index(point.key[0]), point.snr_db))


def floor_warning(experiment: Experiment, points: Iterable[Point]) -> str | None:
    """A warning if the channel estimate or the block size causes the errors at the highest SNR."""
    system = experiment.system
    point = max((p for p in points if p.bit_errors), key=lambda p: p.snr_db, default=None)
    if point is None or system.grid is None:
        return None
    noise = 10 ** (-point.snr_db / 10) * (1 + float(system.impairments.inr))
    drift = system.layout.mean_drift
    # The NMSE includes the drift.
    error = 0.0 if point.nmse_db is None else 10 ** (point.nmse_db / 10) - drift
    if error > max(_NOTABLE_ERROR * noise, drift):
        return (
            f"at {point.snr_db:g} dB the channel estimate's NMSE is {point.nmse_db:.1f} dB, so its "
            f"error outweighs the noise and more power will help little; {_cause(experiment)}"
        )
    if drift > _NOTABLE_DRIFT * noise:
        onset_db = point.snr_db + 10 * math.log10(_NOTABLE_DRIFT * noise / drift)
        return (
            f"above {onset_db:.0f} dB, errors come partly from taking one matrix for each block "
            f"of a moving channel; --max_drift {-15 - math.ceil(point.snr_db)} makes the blocks "
            "small enough"
        )
    return None


def _cause(experiment: Experiment) -> str:
    system, standard = experiment.system, experiment.pusch is not None
    if sparser_axis(system.model) == "time":
        remedy = "raise --dmrs_additional" if standard else "add --pilot_symbols"
        cause = f"too few pilots in time for this speed: {remedy}"
    else:
        remedy = "lower --users" if standard else "lower --users or add --pilot_symbols"
        cause = f"too few pilots in frequency for this delay spread: {remedy}"
        if system.model.cycle:
            cause += ". Measurement noise in the file has the same effect"
    offsets = "the UEs' timing or frequency offsets, or " * system.impairments.has_offsets
    return f"the likely cause is {offsets}{cause}"
