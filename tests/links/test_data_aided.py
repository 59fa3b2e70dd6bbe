"""Estimating from the data helps, and no more than the true data would."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chemp_jax as cj
from chemp_jax.core.detectors import make_detector
from chemp_jax.core.estimators.least_squares import LeastSquares
from chemp_jax.core.modulation import Belief, to_axes
from chemp_jax.core.receiver.front_end import FrontState, send_frame
from tests.links.helpers import link


def errors(system, detector, snr_db, blocks):
    """The estimate's MSE from the pilots, then with the detector's symbols, and the true ones."""

    def one(key):
        bits = cj.draw_bits(jax.random.fold_in(key, 1), (blocks, *system.block_shape))
        front, truth = send_frame(key, system, snr_db, bits, detector)
        start, silence = front.init(), jnp.zeros(bits.shape)

        def turn(_, state):
            state, llr = front.step(state, silence, 4)
            return front.refine(state, silence, llr)

        sent = jax.vmap(lambda own: to_axes(cj.modulate(own)))(bits)
        genie = start._replace(estimate=front._refined(front.first, Belief(sent, 0 * sent)))
        states = start, jax.lax.fori_loop(0, 3, turn, start), genie
        return [system.layout.estimate_error(truth, front.channel(state))[0] for state in states]

    run = jax.jit(one)
    return np.mean([run(jax.random.key(seed)) for seed in range(12)], axis=0)


@pytest.mark.parametrize(
    "name", ["mpd", *(pytest.param(n, marks=pytest.mark.slow) for n in ("amp", "ep", "fggai"))]
)
def test_flat_blocks(name):
    system = cj.System(16, 4, csi="joint", coherence=20)
    pilots, aided, genie = errors(system, make_detector(name), 3.0, 4)
    noise = 4 * 10**-0.3
    # The MMSE from an energy of K, and from K and T uses that are nearly orthogonal.
    assert pilots == pytest.approx(1 / (1 + 4 / noise), rel=0.05)
    assert genie == pytest.approx(1 / (1 + (4 + 20 - 3) / noise), rel=0.1)
    assert genie < aided < 0.6 * pilots


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cdl", "moving"])
def test_slots(model):
    system = link(model, "joint")
    pilots, aided, genie = errors(system, cj.VAMP(), 3.0, system.draw_shape[0])
    assert genie < aided < 0.7 * pilots


@pytest.mark.slow
def test_sure_but_wrong_symbols_do_not_spoil_the_estimate():
    system = link("cdl", "joint")

    @jax.jit
    def error(wrong_share):
        bits = cj.draw_bits(jax.random.key(0), system.draw_shape)
        front, truth = send_frame(jax.random.key(1), system, 30.0, bits, None)
        sent = jax.vmap(lambda own: to_axes(cj.modulate(own)))(bits)
        wrong = jax.random.uniform(jax.random.key(2), sent[:, :1, :, :1].shape) < wrong_share
        estimate = front._refined(front.first, Belief(jnp.where(wrong, -sent, sent), 0 * sent))
        return system.layout.estimate_error(truth, front.channel(FrontState(None, estimate)))[0]

    # Taken at their word, 5% of inverted uses would leave an error of -20 dB.
    assert error(0.05) < 1.5 * error(0.0) < 1e-3


def test_a_stalled_receiver_stops_after_half_its_iterations():
    @dataclass(frozen=True)
    class Stalled(LeastSquares):
        period: int = 2

        def has_stalled(self, estimate):
            return True

    settings = {"code": cj.load_code("wimax", 576), "receiver": cj.Receiver(cj.Decoder(12))}
    system = cj.System(4, 2, csi=Stalled(), coherence=144)
    (point,) = cj.simulate(system, cj.MMSE(), -15.0, max_bits=1, **settings).points
    assert point.fer == 1 and point.mean_iterations == 6


@pytest.mark.slow
def test_the_coded_receiver_gains_from_its_decoder():
    system, code = cj.System(16, 8, csi="joint", coherence=48), cj.load_code("wimax", 384)
    settings = {"code": code, "max_bits": 1e5, "min_errors": 10**6}
    joint, pilots, perfect = (
        cj.simulate(replace(system, csi=csi), "vamp", 2.5, **settings).points[0].fer
        for csi in ("joint", "estimated", "perfect")
    )
    assert perfect <= joint < 0.5 * pilots


def test_a_key_gives_one_realisation_whatever_the_csi():
    system, key = cj.System(4, 2, csi="joint", coherence=3), jax.random.key(0)
    bits = np.zeros(system.block_shape, bool)
    received = jax.jit(lambda: send_frame(key, system, 0.0, bits, None)[0].samples.received[0])()
    plain = jax.jit(cj.observe)(key, replace(system, csi="perfect"), 0.0, bits)
    np.testing.assert_allclose(received, plain.received, atol=1e-5)


def test_the_printed_receiver_refuses_other_estimators():
    with pytest.raises(cj.InputError, match="--as_printed"):
        cj.simulate(cj.System(4, 2, csi="joint"), cj.MPD(as_printed=True), 0)
