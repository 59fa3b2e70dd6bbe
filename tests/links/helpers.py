"""Small OFDM links, shared so that their statistics are worked out once."""

from functools import cache

import jax
import numpy as np

from chemp_jax import CDL, TDL, Grid, Panel, System, draw_bits, modulate
from chemp_jax.core.receiver.front_end import FrontState, send_frame

GRID = Grid(24)
MODELS = {
    "cdl": lambda: CDL("c", 16, 4, GRID, delay_spread_ns=300, array=Panel(2, 4, 2)),
    "tdl": lambda: TDL("a", 16, 4, GRID, delay_spread_ns=300),
    "moving": lambda: TDL("a", 16, 4, GRID, delay_spread_ns=300, speed_kmh=120),
    "wide": lambda: TDL("a", 4, 2, Grid(337), delay_spread_ns=100),
}


@cache
def link(model, csi, qam=4):
    return System.on(MODELS[model](), qam=qam, csi=csi)


@cache
def _errors(system):
    def one(key, frame, snr_db):
        bits = draw_bits(jax.random.fold_in(key, 1), system.draw_shape)
        front, truth = send_frame(key, system, snr_db, bits, None, frame)
        seen = front.first.observation
        error, _ = system.layout.estimate_error(truth, front.channel(FrontState(None, None)))
        symbols = jax.vmap(modulate)(bits)
        residual = seen.received - symbols @ seen.channel.mT
        excess = (abs(residual) ** 2).mean(axis=(1, 2)) / (2 * seen.noise_variance)
        return error, excess.mean()

    return jax.jit(one)


def estimate_errors(system, snr_db, slots=24):
    """The estimate's MSE, and the detector's true noise over what it is told, from pilots."""
    run = _errors(system)
    return np.mean([run(jax.random.key(n), n, float(snr_db)) for n in range(slots)], axis=0)
