"""Your own detector, in the simulator and in the EXIT measurement."""

import jax.numpy as jnp
from jax import Array

from chemp_jax import MPD, Likelihood, Observation, System, bit_llrs, simulate
from exit_design import measure_exit


def matched_filter_only(seen: Observation, prior: Array | None) -> Array:
    """Each user by itself, with the others as noise. LLRs are (bits per symbol, uses, users)."""
    others = jnp.sum(jnp.abs(seen.gram) ** 2, axis=1) - seen.gains**2
    variance = others * (seen.qam - 1) / 3 + seen.matched_noise * seen.gains
    weight = (seen.gains / variance)[None, None, :]
    linear = weight * jnp.stack([seen.matched.real, seen.matched.imag])
    precision = jnp.broadcast_to(weight * seen.gains[None, None, :], linear.shape)
    return bit_llrs(Likelihood(linear, precision), prior, seen.qam)


system = System(antennas=64, users=8)
results = simulate(system, {"mine": matched_filter_only, "mpd": MPD()}, [-4, -2], min_errors=300)
for point in results.points:
    print(f"{point.detector:5} {point.snr_db:3g} dB  BER {point.ber:.2e}")
curve = measure_exit(system, matched_filter_only, -4, priors=(0, 0.5, 0.9), samples=2**16)
print("extrinsic information:", curve.extrinsic.round(3))
