"""Learn one damping factor per iteration, by differentiating through MPD.

Run it with `python examples/learn_damping.py`.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import optax

from chemp_jax import MPD, System, draw_bits, observe

SYSTEM = System(antennas=32, users=24, coherence=8)
SNR_DB = 10.0
ITERATIONS = 6
DETECTOR = MPD()


def score(dampings, key):
    """The cross-entropy and the BER of one coherence block."""
    bit_key, channel_key = jax.random.split(key)
    bits = draw_bits(bit_key, SYSTEM.block_shape)
    observation = observe(channel_key, SYSTEM, SNR_DB, bits)

    def iterate(state, damping):
        return replace(DETECTOR, damping=damping).step(state, observation)

    # The first step has no earlier message to damp.
    state, _ = DETECTOR.step(DETECTOR.init(observation), observation)
    llr = jax.lax.scan(iterate, state, dampings)[1][-1]
    return optax.sigmoid_binary_cross_entropy(-llr, bits).mean(), ((llr < 0) != bits).mean()


def mean_score(logits, keys):
    # The sigmoid keeps every factor between 0 and 1.
    losses, rates = jax.vmap(score, (None, 0))(jax.nn.sigmoid(logits), keys)
    return losses.mean(), rates.mean()


def main(steps=150, test_blocks=1000):
    optimiser = optax.chain(optax.clip_by_global_norm(0.02), optax.adam(0.05))

    @jax.jit
    def train(logits, state, key):
        gradient, _ = jax.grad(mean_score, has_aux=True)(logits, jax.random.split(key, 16))
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(logits, updates), state

    train_key, test_key = jax.random.split(jax.random.key(0))
    fixed = learned = jax.scipy.special.logit(jnp.full(ITERATIONS - 1, DETECTOR.damping, "float32"))
    state = optimiser.init(learned)
    for key in jax.random.split(train_key, steps):
        learned, state = train(learned, state, key)

    results = {}
    for name, logits in (("fixed", fixed), ("learned", learned)):
        loss, ber = results[name] = jax.jit(mean_score)(
            logits, jax.random.split(test_key, test_blocks)
        )
        factors = " ".join(f"{factor:.2f}" for factor in jax.nn.sigmoid(logits))
        print(f"{name:8} damping {factors}  cross-entropy {loss:.4f}  BER {ber:.2e}")
    return results


if __name__ == "__main__":
    main()
