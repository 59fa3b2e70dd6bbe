"""python -m chemp_jax.ber: error rates by simulation."""

import sys

from chemp_jax.cli.ber_options import EXPERIMENT_OPTIONS
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import CLUSTER, CONFIG, JSON, OUT, Values

__all__: list[str] = []


def _run(values: Values) -> None:
    from chemp_jax.cli.ber_run import run_experiments

    run_experiments(values)


COMMAND = Command(
    "chemp_jax.ber",
    "Simulate the uplink, uncoded, with an LDPC code, or as 5G PUSCH. With no flags: "
    "128 x 128, MPD against MMSE. The same --out carries a run on, or extends it.",
    (
        "",
        "--antennas 64 --users 24 --snr -2:6:2 --detector mpd,ep,mmse --out results/mine",
        "--alpha 0.5 --code matched --length 4000 --snr -2:-1:0.25",
        "--alpha 0.5 --csi estimated --target_ber 1e-3",
        "--antennas 64 --users 32 --code nr --target_fer 0.1",
        "--channel cdl-c --antennas 64 --users 16 --code nr --csi lmmse --target_fer 0.1",
        "--channel cdl-c --pusch --users 12 --interferers 4 --inr 5 --receiver irc,turbo",
        "--channel tdlb100 --doppler 400 --antennas 2 --pusch --mcs 2 --harq 4 --receiver irc",
    ),
    (*EXPERIMENT_OPTIONS, CONFIG, CLUSTER, OUT, JSON),
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
