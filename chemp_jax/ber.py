"""python -m chemp_jax.ber: error rates by simulation."""

import sys

from chemp_jax.cli.ber_options import CLUSTER, EXPERIMENT_OPTIONS, experiment_from
from chemp_jax.cli.command import Command
from chemp_jax.cli.options import JSON, OUT, Option, Values, path
from chemp_jax.cli.result_tables import show_results
from chemp_jax.cli.terminal import progress, report
from chemp_jax.files.output import output_folder
from chemp_jax.simulation.campaign import Campaign
from chemp_jax.simulation.curves import plot_runs
from chemp_jax.simulation.results import Results
from chemp_jax.simulation.store import PLOT_STEM, REPORT_FILES

__all__: list[str] = []


def _run(values: Values) -> None:
    # Building a code can take a minute, so a given folder is checked first.
    folder = values["out"] and output_folder(values["out"], "ber")
    campaign = Campaign(experiment_from(values))
    folder = folder or output_folder(None, "ber")
    with_ebn0 = values["ebn0"] is not None

    def plot(stored: Results) -> None:
        plot_runs(folder / PLOT_STEM, [stored], axis="ebn0" if with_ebn0 else "snr")

    def show() -> None:
        results = campaign.results()
        written = [folder / name for name in REPORT_FILES if (folder / name).exists()]
        result = results.to_dict() | {"out": str(folder)}
        report(values["json"], result, show_results(results, with_ebn0), written)

    try:
        with progress() as show_progress:
            campaign.run(folder, values["cluster"], show_progress, plot)
    except KeyboardInterrupt:
        show()
        print(f"to carry on, repeat the command with --out {folder}", file=sys.stderr)
        raise
    show()


COMMAND = Command(
    "chemp_jax.ber",
    "Simulate the uplink, uncoded or with an LDPC code on the joint receiver. With no flags: "
    "128 x 128, MPD against MMSE. The same --out carries a run on, or extends it.",
    (
        "",
        "--antennas 64 --users 24 --snr -2:6:2 --detector mpd,ep,mmse --out results/mine",
        "--alpha 0.5 --code matched --length 4000 --snr -2:-1:0.25",
        "--alpha 0.5 --csi estimated --target_ber 1e-3",
    ),
    (
        *EXPERIMENT_OPTIONS,
        Option("config", "A TOML experiment, or a shipped one's name.", path, None, "FILE"),
        CLUSTER,
        OUT,
        JSON,
    ),
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
