"""How a detector converges (the paper's sections III-B and IV-A)."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from chemp_jax.core.analysis.sampling import Estimate, average, sample
from chemp_jax.core.detectors.base import IterativeDetector
from chemp_jax.core.detectors.mpd import MPD, MpdState
from chemp_jax.core.modulation import symbol_belief
from chemp_jax.core.system import System
from chemp_jax.core.trials import draw_block


def ber_by_iteration(
    key: Array, system: System, snr_db: float, detector: IterativeDetector, draws: int
) -> Estimate:
    """The BER after each of the detector's iterations, as arrays of that length.

    One key gives every detector the same draws, so `MPD()` and `MPD(aitken=True)` are paired.
    """

    def one_draw(key: Array) -> Array:
        bits, observation = draw_block(key, system, snr_db, detector)

        def advance(state: Any, _: None) -> tuple[Any, Array]:
            state, llr = detector.step(state, observation)
            return state, jnp.where(jnp.isnan(llr), jnp.nan, (llr < 0) != bits).mean()

        return jax.lax.scan(advance, detector.init(observation), length=detector.iterations)[1]

    return average(sample(one_draw, key, draws))


def fixed_point_residual(
    key: Array, system: System, snr_db: float, detector: MPD, draws: int
) -> Estimate:
    """The root mean square of f(p) - p over a block's symbols, after each iteration.

    f is the undamped map of the paper's Lemma 3, and p the damped message. Above 4-QAM, p stands
    for half the symbol's mean.
    """
    held = replace(detector, damping=jnp.ones(()), aitken=False)

    def one_draw(key: Array) -> Array:
        _, observation = draw_block(key, system, snr_db, detector)

        def advance(state: MpdState, _: None) -> tuple[MpdState, Array]:
            state, _llr = detector.step(state, observation)
            # Aitken's likelihood comes from the extrapolated message, so f(p) is worked out anew.
            mapped = held.step(state._replace(last_change=None), observation)[0].likelihood
            change = symbol_belief(mapped, None, system.qam).mean - state.belief.mean
            return state, jnp.sqrt(jnp.mean(change**2)) / 2

        # A step first takes in the previous step's likelihood, so the first one leaves p at 1/2.
        start, _ = detector.step(detector.init(observation), observation)
        return jax.lax.scan(advance, start, length=detector.iterations)[1]

    return average(sample(one_draw, key, draws))
