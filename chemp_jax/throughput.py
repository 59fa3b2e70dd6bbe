"""python -m chemp_jax.throughput: a cell's Mbit/s under link adaptation."""

import sys

from chemp_jax.cli.ber_options import CLUSTER
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import JSON, OUT, Option, Values, path
from chemp_jax.cli.throughput_options import THROUGHPUT_OPTIONS

__all__: list[str] = []


def _run(values: Values) -> None:
    from chemp_jax.cli.throughput_run import run_throughput

    run_throughput(values)


COMMAND = Command(
    "chemp_jax.throughput",
    "Simulate a 5G cell's uplink with an MCS adapted to each UE, and compare receivers in Mbit/s: "
    "by default irc and turbo. The same --out carries a run on, or extends it.",
    (
        "--channel cdl-c --antennas 16 --users 4 --snr 5",
        "--channel slots.npy --axes sionna --users 12 --interferers 4 --inr 5 --harq 4 --snr 5",
        "--channel city.npy --axes sionna-rt --direction downlink --users 8 --p0 -80 --harq 4",
    ),
    (
        *THROUGHPUT_OPTIONS,
        Option("config", "A TOML experiment, or a shipped one's name.", path, "FILE"),
        CLUSTER,
        OUT,
        JSON,
    ),
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
