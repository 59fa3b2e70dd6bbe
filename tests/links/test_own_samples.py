"""`receive_slot` has only the samples, and is the simulator's receiver."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

import chemp_jax as cj
from chemp_jax.core.coding.frame import slot_coding
from chemp_jax.core.receiver.front_end import send_frame
from chemp_jax.core.receiver.loop import receive
from tests.links.helpers import GRID, link

CODE = cj.load_code("nr", 576)


@pytest.mark.slow
def test_it_gives_the_simulators_decisions_under_jit():
    system, code = link("cdl", "joint"), cj.load_code("wimax", 240)
    receiver, slot = cj.Receiver(cj.Decoder(iterations=9)), system.layout
    coding = jax.device_put(slot_coding(code, receiver.decoder, slot, 2, 4))

    @jax.jit
    def simulated(key):
        data, bits = coding.random_frame(key)
        front, _ = send_frame(jax.random.fold_in(key, 1), system, -1.5, bits, cj.VAMP())
        found = receive(receiver, front, coding.graph, coding.interleaver).record
        return data, bits, front.samples, found.bits[coding.encoder.information], found.converged

    @jax.jit
    def public(received, pilots, noise):
        return cj.receive_slot(
            received, pilots, code, noise, statistics=system.model, receiver=receiver
        )

    held = []
    for seed in range(6):
        data, bits, samples, decided, converged = simulated(jax.random.key(seed))
        received = np.zeros((14, 24, 16), "c8")
        received[list(GRID.data_symbols)] = slot.to_grid(samples.received)
        received[list(GRID.pilot_symbols)] = samples.pilots_heard
        found = public(
            1e-6 * received / 2**0.5, cj.comb_pilots(GRID, 4), 1e-12 * samples.noise_variance
        )
        np.testing.assert_array_equal(found.converged.T.ravel(), converged)
        assert np.mean(found.bits.T.reshape(decided.shape) != decided) < 1e-3
        held += list(converged)
    assert 0 < np.mean(held) < 1

    words = np.asarray(cj.encode(code, data.reshape(code.k, 2, 4).T)).reshape(4, -1)
    order = cj.slot_order(code, GRID, 4)
    placed = np.take_along_axis(words, order.reshape(4, -1), 1).reshape(order.shape) & (order >= 0)
    assert (placed == slot.to_grid(np.transpose(bits, (0, 2, 3, 1))).transpose(2, 0, 1, 3)).all()


def test_the_example_decodes_what_numpy_sent(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_samples.py"))
    assert "checks hold for 4 of 4 users, with 0 bit errors" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("shape", "noise", "words"),
    [((14, 24), 1.0, "antennas"), ((14, 12, 8), 1.0, "need"), ((14, 24, 8), 0.0, "above 0")],
)
def test_bad_samples_are_refused(shape, noise, words):
    with pytest.raises(cj.InputError, match=words):
        cj.receive_slot(np.ones(shape), cj.comb_pilots(GRID, 2), cj.load_code("wimax", 96), noise)


@pytest.mark.parametrize("scale", [1.0, 1e20, 1e-22, 0.0])
def test_any_scale_decodes_and_what_was_not_sent_does_not_converge(scale):
    """User 1 is never received, and at a scale of 0 nobody is."""
    rng, code = np.random.default_rng(0), CODE
    bits = rng.integers(0, 2, (2, 1, code.k))
    words = np.asarray(cj.encode(code, bits)).reshape(2, -1)
    sent = np.zeros((14, 24), complex)
    labels = np.moveaxis(words[0][cj.slot_order(code, GRID, 2)[0]], -1, 0)
    sent[list(GRID.data_symbols)] = cj.modulate(labels) / 2**0.5
    sent[list(GRID.pilot_symbols)] = cj.comb_pilots(GRID, 2)[..., 0]
    received = sent[..., None] + rng.normal(0, 0.05**0.5, (14, 24, 8)).view(complex)
    noise_power = 0.1 * (scale or 1) ** 2
    found = cj.receive_slot(
        scale * received, cj.comb_pilots(GRID, 2), code, noise_power, csi="lmmse"
    )
    assert found.converged.tolist() == [[scale > 0], [False]]
    if scale:
        assert (found.bits[0] == bits[0]).all() and ((found.llr[0] < 0) == bits[0]).all()
        assert np.mean(np.asarray(found.channel[..., 0], complex)) / scale == pytest.approx(1, 0.1)
