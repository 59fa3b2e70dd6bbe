"""Where each user's code bits sit among the symbols of a joint frame."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array


class Interleaver(NamedTuple):
    """Flat indices between words (n, users) and slots (blocks, bits per symbol, uses, users).

    An index past the end marks a punctured bit or an empty slot, which reads as zero.
    """

    slot_sources: Any
    word_sources: Any

    def to_slots(self, words: Array) -> Array:
        """Bits or LLRs in the order in which they are sent."""
        return _take(words, self.slot_sources)

    def to_words(self, slots: Array) -> Array:
        """The inverse of `to_slots`."""
        return _take(slots, self.word_sources)


def make_interleaver(
    sent: np.ndarray, length: int, block_shape: tuple[int, int, int], stagger: bool = True
) -> Interleaver:
    """One fixed random order of the `sent` rows, which user j starts j symbols into.

    Without that stagger all users would send the same code bit at once, so the weakest bits would
    only ever interfere with each other. The design assumes a mixture of degrees in every use.
    """
    width, uses, users = block_shape
    symbols = -(-len(sent) // width)
    uses = min(uses, symbols)
    blocks = -(-symbols // uses)
    stream = np.full(symbols * width, length, dtype=np.int32)
    stream[: len(sent)] = np.random.RandomState(0).permutation(sent)

    user = np.arange(users, dtype=np.int32)
    symbol = np.arange(blocks * uses, dtype=np.int32).reshape(blocks, 1, uses, 1)
    plane = np.arange(width, dtype=np.int32).reshape(1, width, 1, 1)
    row = stream[(symbol + user * stagger) % symbols * width + plane]
    slot_sources = np.where(symbol < symbols, row, length) * users + user

    word_sources = np.full((length + 1) * users, slot_sources.size, dtype=np.int32)
    word_sources[slot_sources.ravel()] = np.arange(slot_sources.size, dtype=np.int32)
    return Interleaver(slot_sources, word_sources.reshape(-1, users)[:length])


def _take(values: Array, sources: Any) -> Array:
    return values.ravel().at[sources].get(mode="fill", fill_value=0, wrap_negative_indices=False)
