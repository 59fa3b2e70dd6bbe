"""python -m benchmarks.slot_profile FLAGS: each stage's share of a PUSCH slot's time.

FLAGS are those of `ber`, with one --receiver and one --snr. A kernel counts with its shortest time
in 16 slots, so that other work on the machine matters little. Its time at the machine's limit is
that of its matrix products at the rate of a large one, and of writing and reading its result once.
"""

import math
import os
import re
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import jax

from benchmarks.machine_share import machine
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


def least_seconds(program: str, peak: dict[str, float]) -> dict[str, float]:
    """Each kernel's time at the machine's limit, from the text of a compiled program."""
    shapes, flops, seconds, computation = {}, Counter(), {}, ""
    for line in program.splitlines():
        if found := re.match(r"(?:ENTRY )?%([\w.\-]+) \(", line):
            computation = found[1]
        if not (found := re.search(r"%([\w.\-]+) = \(?[a-z]+(\d*)\[([\d,]*)\](.*)", line)):
            continue
        name, bits, text = found[1], int(found[2] or 8), found[4]
        shapes[name] = shape = [int(size) for size in found[3].split(",") if size]
        called = re.search(r"calls=%([\w.\-]+)", text)
        work = flops[called[1]] if called else 0
        if dot := re.search(r" dot\(%([\w.\-]+).*lhs_contracting_dims=\{(\d+)", text):
            work = (8 if bits == 64 else 2) * math.prod(shape) * shapes[dot[1]][int(dot[2])]
            flops[computation] += work
        # An update in place writes only a small part of its result.
        moved = 0 if "update-slice" in name else math.prod(shape) * bits / 4
        seconds[name] = max(work / peak["flops"], moved / peak["bytes"])
    return seconds


def main() -> None:
    """Print a Markdown table."""
    # On one thread, no kernel's time includes another's.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    configure_jax()
    jax.config.update("jax_num_cpu_devices", 1)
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

    titles, spent, needed = [*stages, "Sending, and the rest"], Counter(), Counter()
    least = least_seconds(program.as_text(), machine())
    for name, text in re.findall(r"%([\w.\-]+) = (.*)", program.as_text()):
        if name in times and not re.search(r" (while|conditional|call)\(", text):
            stage = re.search(r"stage_(\d)", text)
            number, calls = int(stage[1]) if stage else len(stages), len(times[name])
            spent[number] += min(times[name]) * 1e-9 * calls
            needed[number] += least.get(name, 0) * calls
    print(
        "| Stage | ms a slot | Share of the time | Of the machine's limit |\n" + "| --- " * 4 + "|"
    )
    for number, title in enumerate(titles):
        if seconds := spent[number]:
            shares = f"{seconds / spent.total():.0%} | {needed[number] / seconds:.0%}"
            print(f"| {title} | {seconds / _SLOTS * 1e3:.0f} | {shares} |")


if __name__ == "__main__":
    main()
