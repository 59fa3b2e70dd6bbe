"""python -m benchmarks.conformance FLAGS: the margins to the PUSCH requirements of TS 38.104.

FLAGS are those of `ber`, after `--config conformance` or `--config conformance_wide`, and names of
runs to keep to. From each requirement's SNR it steps down until the throughput is under 70%, and
interpolates. `--max_bits` here counts HARQ processes for each point.

    python -m benchmarks.conformance --config conformance --covariance white --max_bits 200
    python -m benchmarks.conformance --config conformance --receiver turbo --max_bits 200
"""

import sys
import time
from dataclasses import replace

from chemp_jax import Point, ber, configure_jax
from chemp_jax.cli.ber_options import experiments_from
from chemp_jax.core.choices import MAX_BITS
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.stopping import stop_rule
from chemp_jax.simulation.target import Target, crossing

_SHORTFALL = Target("fer", 0.3)
_FIRST_STEP_DB, _STEP_DB, _MOST_POINTS = 2.5, 1.5, 6
_PROCESSES = 200


def shortfall(experiment: Experiment, snr_db: float) -> Point:
    """The point, with the share of the peak that it lacks in the place of its FER."""
    results = Campaign(replace(experiment, snr_db=(snr_db,))).run()
    (point,), peak = results.points, results.config["peak_mbps"]
    low, high = (
        1 - mbps / peak for mbps in (point.throughput_high_mbps, point.throughput_low_mbps)
    )
    return replace(point, fer=1 - point.throughput_share, fer_low=low, fer_high=high)


def margin(experiment: Experiment, processes: int) -> str:
    """The throughput at the requirement's SNR, and how far under that SNR it is 70%."""
    rule = stop_rule(True, MAX_BITS, processes * experiment.link.unit_bits)
    experiment = replace(experiment, rule=rule, known_limit=experiment.limit)
    (required_db,) = experiment.snr_db
    points = [shortfall(experiment, required_db)]
    way = -1 if points[0].fer <= _SHORTFALL.rate else 1
    while (points[-1].fer <= _SHORTFALL.rate) == (way < 0) and len(points) < _MOST_POINTS:
        distance = _FIRST_STEP_DB + _STEP_DB * (len(points) - 1)
        points.append(shortfall(experiment, required_db + way * distance))
    found = crossing(points[0].detector, points, _SHORTFALL)
    if found.snr_db is None:
        return f"{1 - points[0].fer:.1%} at {required_db:g} dB; 70% was not bracketed"
    near, far = points[-2:]
    slope = abs((far.fer - near.fer) / (far.snr_db - near.snr_db))
    error_db = max(point.fer_high - point.fer_low for point in (near, far)) / 2 / slope
    return (
        f"{1 - points[0].fer:.1%} (at least {1 - points[0].fer_high:.1%}) at {required_db:g} dB; "
        f"margin {required_db - found.snr_db:.2f} +- {error_db:.2f} dB"
    )


def main() -> None:
    """Print a line for each run and receiver."""
    configure_jax()
    values = replace(ber.COMMAND, operands="RUN...").parse(sys.argv[1:])
    for name in values["operands"] or values["runs"]:
        for experiment in experiments_from(values["runs"][name]):
            start = time.process_time()
            found = margin(experiment, values["max_bits"] or _PROCESSES)
            seconds = time.process_time() - start
            print(f"{name} {experiment.preset}: {found} ({seconds:.0f} core-s)", flush=True)


if __name__ == "__main__":
    main()
