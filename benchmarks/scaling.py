"""python -m benchmarks.scaling: time and peak memory at the usual size and at ten times it."""

import os
import subprocess
import sys
import tempfile

from chemp_jax import load_results

_FIXED = "--detector mpd --min_errors 1e12"
# Four frames, all of which fail and so take every iteration.
_CODED = "--code matched --snr -3 --iterations 20"
_CASES = {
    "N = K = 128, 2e6 bits": "--snr 8 --coherence 40 --max_bits 2e6",
    "N = K = 128, 2e7 bits": "--snr 8 --coherence 40 --max_bits 2e7",
    "N = K = 1280, 2e6 bits": "--snr 8 --coherence 40 --max_bits 2e6 --antennas 1280",
    "coded, K = 64, n = 6480": f"{_CODED} --alpha 0.5 --length 6480 --max_bits 8.2e5",
    "coded, K = 64, n = 64800": f"{_CODED} --alpha 0.5 --length 64800 --max_bits 8.2e6",
    "coded, K = 128, n = 11520": f"{_CODED} --length 11520 --max_bits 2.9e6",
}


def measure(flags: str) -> tuple[float, float]:
    """Compute seconds, summed over the cores, and the peak resident GB of one command."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "chemp_jax.ber", *f"{flags} {_FIXED}".split()]
        process = subprocess.Popen([*command, "--out", out], stdout=subprocess.DEVNULL)
        usage = os.wait4(process.pid, 0)[2]
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return load_results(out).points[0].seconds, peak_bytes / 1e9


def main() -> None:
    """Print a Markdown table. Each case runs once before, to fill the caches."""
    print("| Job | Core-seconds | Peak memory, GB |\n| --- | --- | --- |")
    for name, flags in _CASES.items():
        measure(f"{flags} --max_bits 1")
        seconds, peak = measure(flags)
        print(f"| {name} | {seconds:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
