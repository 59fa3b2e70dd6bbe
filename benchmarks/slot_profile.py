"""python -m benchmarks.slot_profile FLAGS: each stage's share of a PUSCH slot's time.

FLAGS are those of `ber`, with one --receiver and one --snr. A kernel counts with its shortest time
in 16 slots, so that other work on the machine matters little.
"""

import re
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import jax

from chemp_jax import ber, configure_jax
from chemp_jax.cli.ber_options import experiment_from
from chemp_jax.core.nr.decoding import _UlSchSide
from chemp_jax.core.receiver.front_end import FrontEnd
from chemp_jax.runtime import chunk_compiler_options
from chemp_jax.simulation.link import count_chunk

_SLOTS = 16
_STAGES = {
    "Estimating from the data": (FrontEnd, "refine"),
    "Detecting": (FrontEnd, "step", "detect"),
    "Decoding and rate recovery": (_UlSchSide, "step", "priors", "recover"),
}


def main() -> None:
    """Print a Markdown table."""
    configure_jax()
    # A cached program has lost the names of the stages.
    jax.config.update("jax_enable_compilation_cache", False)
    experiment = experiment_from(ber.COMMAND.parse(sys.argv[1:]))
    link, (detector,) = experiment.link, experiment.detectors.values()
    stages = {"Estimating from the pilots": (type(link.system.estimator), "estimate"), **_STAGES}
    for number, (owner, *methods) in enumerate(stages.values()):
        for name in methods:
            setattr(owner, name, jax.named_scope(f"stage_{number}")(getattr(owner, name)))
    calls = [link._call(detector, 0, *experiment.snr_db, slot) for slot in range(_SLOTS)]
    jitted = jax.jit(count_chunk, static_argnums=0, compiler_options=chunk_compiler_options())
    program = jitted.lower(calls[0][0], *calls[0][1]).compile()

    times = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            for _, arguments in calls:
                jax.block_until_ready(program(*arguments))
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        for line in (line for plane in trace.planes for line in plane.lines):
            for event in line.events:
                times[event.name].append(event.duration_ns)

    titles, spent = [*stages, "Sending, and the rest"], Counter()
    for name, text in re.findall(r"%([\w.\-]+) = (.*)", program.as_text()):
        if name in times and not re.search(r" (while|conditional|call)\(", text):
            stage = re.search(r"stage_(\d)", text)
            spent[int(stage[1]) if stage else len(stages)] += min(times[name]) * len(times[name])
    print("| Stage | ms a slot | Share |\n| --- | --- | --- |")
    for number, title in enumerate(titles):
        share = spent[number] / spent.total()
        print(f"| {title} | {spent[number] / _SLOTS / 1e6:.0f} | {share:.0%} |")


if __name__ == "__main__":
    main()
