"""python -m benchmarks.estimator_sweep [--cases 24] [--first 0]: no estimator loses to a simpler.

Each case is a random file of clustered multipath channels, fixed by its number. On it `joint` must
be no worse than `estimated`, and that no worse than `lmmse` or `ls`, and their NMSE must not rise
with the SNR, all within 0.5 dB. The link is uncoded, which is `joint`'s worst case, and all
estimators see the same slots. A case takes about 20 core-seconds, mostly to compile.
"""

import argparse
import sys
from typing import NamedTuple

import jax
import numpy as np

from chemp_jax import VAMP, System, configure_jax, draw_bits
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.receiver.front_end import FrontState, send_frame

SNRS_DB = (-5.0, 5.0, 15.0, 24.0, 32.0, 40.0)
TOLERANCE_DB = 0.5

_CLUSTERS, _SPACING_HZ, _SYMBOL_SECONDS = 10, 30e3, 1e-3 / 28
_MOST_GAINS = 2**24


class Case(NamedTuple):
    """A file's size and physics. `noise_db` is its measurement noise, or None."""

    seed: int
    subcarriers: int
    users: int
    antennas: int
    drops: int
    delay_spread_ns: int
    noise_db: int | None = None
    doppler_hz: int = 0
    power_spread_db: int = 0


def random_case(seed: int) -> Case:
    """Narrow bands are the hard ones, so they come up most."""
    random = np.random.default_rng(seed)

    def pick(*values: int | None) -> int:
        return values[random.integers(len(values))]  # type: ignore[return-value]

    subcarriers = pick(12, 12, 24, 24, 48, 48, 96, 144, 300, 612)
    users, antennas = min(pick(1, 2, 4, 8, 12, 16, 32), subcarriers), pick(4, 8, 16, 32, 64)
    drops = min(pick(1, 2, 4, 12, 48), _MOST_GAINS // (subcarriers * users * antennas))
    doppler_hz = pick(0, 0, 0, 300) if subcarriers * users * antennas <= 2**14 else 0
    physics = pick(30, 100, 300, 1000), pick(None, None, -30, -20, -10), doppler_hz
    return Case(seed, subcarriers, users, antennas, drops, *physics, pick(0, 0, 0, 20))


def gains_of(case: Case) -> np.ndarray:
    """On a linear array. Users differ in direction, and in delay spread by a factor of 2."""
    random, users = np.random.default_rng([case.seed, 1]), (case.drops, case.users, 1)
    shape = (case.drops, case.users, _CLUSTERS)

    def normal(shape: tuple[int, ...]) -> np.ndarray:
        return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5

    def phasors(turns: np.ndarray, count: int) -> np.ndarray:
        return np.exp(2j * np.pi * turns[..., None] * np.arange(count)).astype(np.complex64)

    spreads = case.delay_spread_ns * 1e-9 * 2 ** random.uniform(-1, 0, users)
    in_band = phasors(-_SPACING_HZ * spreads * random.exponential(size=shape), case.subcarriers)
    angles = random.uniform(-1, 1, users) + 0.15 * random.standard_normal(shape)
    shifts = case.doppler_hz * np.cos(random.uniform(0, 2 * np.pi, shape))
    in_time = phasors(shifts * _SYMBOL_SECONDS, 14 if case.doppler_hz else 1)
    paths = normal(shape) * 10 ** (-random.uniform(0, case.power_spread_db, users) / 20)
    in_space = phasors(np.sin(angles) / 2, case.antennas) * paths[..., None].astype(np.complex64)
    gains = np.einsum("dkcs,dkcf,dkcn->dsfnk", in_time, in_band, in_space, optimize=True)
    if case.noise_db is None:
        return gains
    return gains + normal(gains.shape) * np.sqrt(
        np.mean(abs(gains) ** 2) * 10 ** (case.noise_db / 10)
    )


def slots_of(case: Case) -> int:
    """Enough for some hundreds of users' antennas."""
    return int(np.clip(1024 // (case.users * case.antennas), 2, 16))


@jax.jit
def _errors(system: System, frame: int, snr_db: float) -> list[tuple[jax.Array, jax.Array]]:
    """The energies of error and channel: from the pilots, and after the data if they are used."""
    bit_key, key = jax.random.split(jax.random.key(frame))
    front, truth = send_frame(
        key, system, snr_db, draw_bits(bit_key, system.draw_shape), VAMP(), frame
    )
    states = [FrontState(None, None), *([front.detect()[0]] if front.period else [])]
    return [system.layout.estimate_error(truth, front.channel(state)) for state in states]


def nmse_db(case: Case, adaptive: str = "joint") -> dict[str, np.ndarray]:
    """Each estimator's at `SNRS_DB`. `joint` starts as `estimated`, so one run gives both."""
    model, found = StoredSlots.of(gains_of(case)), {}
    for csi in ("ls", "lmmse", adaptive):
        system = jax.device_put(System.on(model, qam=16, csi=csi))
        sums = np.sum(
            [[_errors(system, slot, snr) for snr in SNRS_DB] for slot in range(slots_of(case))], 0
        )
        names = ("estimated", "joint") if csi == "joint" else (csi,)
        found |= dict(zip(names, 10 * np.log10(sums[..., 0] / sums[..., 1]).T, strict=True))
    return found


def faults(nmse: dict[str, np.ndarray]) -> list[str]:
    """What these results break of the rules above."""
    pairs = ("estimated", "ls"), ("estimated", "lmmse"), ("joint", "estimated")
    excess = {f"{a} loses to {b}": nmse[a] - nmse[b] for a, b in pairs if a in nmse}
    for name in nmse.keys() & {"estimated", "joint"}:
        excess[f"{name} rises with the SNR"] = nmse[name] - np.minimum.accumulate(nmse[name])
    worst = {text: values.max() for text, values in excess.items()}
    return [f"{text} by {by:.1f} dB" for text, by in worst.items() if not by <= TOLERANCE_DB]


def main() -> int:
    """Print each case's NMSE. The exit status is 1 if any case has a fault."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=24)
    parser.add_argument("--first", type=int, default=0)
    flags, failed = parser.parse_args(), 0
    configure_jax()
    print("NMSE in dB at SNRs of", *SNRS_DB, "dB")
    for case in map(random_case, range(flags.first, flags.first + flags.cases)):
        nmse = nmse_db(case)
        rows = (f"  {name:10}" + "".join(f"{v:7.1f}" for v in row) for name, row in nmse.items())
        print(case, *rows, *faults(nmse), sep="\n", flush=True)
        failed += bool(faults(nmse))
        jax.clear_caches()
    print(f"{failed} of {flags.cases} cases have a fault")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
