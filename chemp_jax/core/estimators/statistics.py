"""Long-term statistics over frequency, time and space, from drops other than the one tested."""

from typing import Any, NamedTuple

import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.estimators.modes import modes_of, short_modes
from chemp_jax.core.numerics.hermitian import adjoint, power
from chemp_jax.core.transmission.slot import Slot

_TRAINING_USERS = 768
_TRAINING_GAINS = 2**25
_WIDEST_BAND = 168
# Users times modes: what one linear system should hold at most, and at the very most.
_USUAL_UNKNOWNS, _MOST_UNKNOWNS = 512, 1024
_MOST_EXAMPLES, _EXAMPLE_ENTRIES, _LEAST_EXAMPLES = 512, 2**21, 32
# The overlap of two users' gains has a kurtosis of 2 if all users share one covariance.
_OWN_BEAMS_KURTOSIS = 3.0
# The short channel's share of the power.
_SHORT_SHARE = 0.6
# What is assumed of a file's measurement noise if there are no other drops to show it.
_GENERIC_NOISE = 1e-2
# Over the weight of the generic channel: the other drops have hardly seen a weaker mode.
_UNSEEN_POWER = 5e-3


class Statistics(NamedTuple):
    """The shape of a user's channel, at unit power, over one sub-band.

    The channel is a sum of L modes in frequency and time, each with a coefficient per antenna.

    Attributes:
        block_modes: their values at the sub-band's blocks, (blocks, L).
        pilot_modes: and at its pilots.
        beams: the eigenvectors of the covariance over the antennas, as columns.
        power: the mean power of each mode in each beam, (L, antennas).
        missed: the power that the modes leave out.
        drift: the power of what differs within a block.
        examples: single users' covariances over the antennas, packed and flat. None are kept if all
            users share one covariance.
        gains: each user's mean power where that is fixed, or empty where the pilots must tell.
        mode_weight: the prior weight, in samples, that holds a user's power in each mode at the
            mean: (L, 1).
        broad: where a short channel's modes have been added, 1 for each of the others: (L, 1).
        unseen: 1 for each mode of which the other drops have too little to tell its power: (L, 1).
    """

    block_modes: Any
    pilot_modes: Any
    beams: Any
    power: Any
    missed: Any
    drift: Any
    examples: Any
    gains: Any
    mode_weight: Any
    broad: Any
    unseen: Any


def block_statistics(model: ChannelModel) -> Statistics:
    """Of a flat channel, with an axis of folds: one mode, and the covariance over the antennas."""
    antennas, users = model.antennas, model.users
    count = min(
        -(-max(_TRAINING_USERS, 256 * antennas) // users), _TRAINING_GAINS // (4 * antennas * users)
    )
    found = []
    for fold in range(model.folds):
        rows = np.zeros((0, 1, antennas))
        if not model.independent:
            rows = model.training(fold, max(count, 1)).swapaxes(1, 2).reshape(-1, 1, antennas)
        rows = rows / np.sqrt(power(rows).mean()) if len(rows) else rows
        beams, strength = _beams(rows, np.ones(1), antennas / (antennas + 16 * len(rows)))
        one, none = np.ones((1, 1), complex), np.zeros((0, antennas**2))
        gains, weight, zero = model.mean_powers(), one.real, 0 * one.real
        found.append(
            Statistics(one, one, beams, strength, 0.0, 0.0, none, gains, weight, zero, zero)
        )
    return _stacked(found)


def slot_statistics(model: ChannelModel, slot: Slot, qam: int, adaptive: bool) -> Statistics:
    """Of an OFDM channel, with an axis of folds.

    The `adaptive` estimator gets single users' covariances, and no modes that hold only a file's
    measurement noise.
    """
    width = _even_width(slot, _WIDEST_BAND)
    model = model.narrowed(width)
    first = _responses(model, slot, 0, width)
    while True:
        modes = modes_of(first[:, :, :width], slot, _generic_weight(model, len(first)), adaptive)
        count = modes.wanted(model.users, qam)
        half = _even_width(slot, width // 2)
        if count * model.users <= _USUAL_UNKNOWNS or not 2 * model.users <= half < width:
            break
        width = half
    count = max(1, min(count, _MOST_UNKNOWNS // model.users))
    found = [
        _fit(
            _responses(model, slot, fold, width) if fold else first[:, :, :width],
            model,
            slot,
            count,
            adaptive,
        )
        for fold in range(model.folds)
    ]
    kept = min(len(own.examples) for own in found)
    return _stacked([own._replace(examples=own.examples[:kept]) for own in found])


def training_drops(model: ChannelModel, slot: Slot, fold: int) -> np.ndarray:
    """As many as are useful and affordable."""
    grid = model.grid or slot.grid
    gains = grid.symbols**slot.moving * grid.subcarriers * model.antennas * model.users
    return model.training(
        fold, int(np.clip(_TRAINING_GAINS // gains, 2, -(-_TRAINING_USERS // model.users)))
    )


def _even_width(slot: Slot, widest: int) -> int:
    """That of equal sub-bands of whole tiles."""
    tiles = slot.grid.subcarriers // slot.tile_subcarriers
    bands = -(-tiles // max(1, widest // slot.tile_subcarriers))
    return -(-tiles // bands) * slot.tile_subcarriers


def _responses(model: ChannelModel, slot: Slot, fold: int, width: int) -> np.ndarray:
    """Single users' channels (count, symbols or 1, width, antennas), each of unit power."""
    drops = training_drops(model, slot, fold)
    symbols = slot.grid.symbols**slot.moving
    if not len(drops):
        return np.zeros((0, symbols, width, model.antennas), np.complex64)
    wanted = -(-_TRAINING_USERS // (len(drops) * model.users))
    starts = np.linspace(0, drops.shape[2] - width, min(wanted, drops.shape[2] // width)).astype(
        int
    )
    pieces = [np.moveaxis(drops[:, :, s : s + width], -1, 1) for s in starts]
    bands = np.array(pieces, np.complex64, order="C").reshape(-1, symbols, width, model.antennas)
    parts = bands.reshape(len(bands), -1).view(np.float32)
    energy = 2 * np.einsum("ij,ij->i", parts, parts) / parts.shape[1]
    bands *= np.where(energy > 0, energy, 1)[:, None, None, None] ** np.float32(-0.5)
    return bands if energy.all() else bands[energy > 0]


def _generic_weight(model: ChannelModel, count: int) -> float:
    """The weight of the generic channel: about the chance that a file's next user is unlike all."""
    return 1.0 if not count else 1 / (1 + count) if model.cycle else 0.0


def _fit(
    responses: np.ndarray, model: ChannelModel, slot: Slot, count: int, adaptive: bool
) -> Statistics:
    users, symbols, width, antennas = responses.shape
    generic = _generic_weight(model, users)
    modes, powers, _ = modes_of(responses, slot, generic, adaptive)
    modes, flat = modes[..., :count], responses.reshape(users, symbols * width, antennas)
    rows = (adjoint(modes.reshape(-1, count)) / (symbols * width)).astype(np.complex64) @ flat
    beams, strength = _beams(rows, powers[:count], generic)
    kept = _example_covariances(rows) if adaptive else np.zeros((0, antennas**2))
    missed = powers[count:].sum()
    # A file's users differ in power from drop to drop, and an unknown channel's may be anything.
    gains = np.zeros(0) if generic else model.mean_powers()
    weight = _mode_weight(rows, generic)
    broad, unseen = np.zeros_like(weight), 1.0 * (powers[:count, None] < _UNSEEN_POWER * generic)
    if adaptive and users < _LEAST_EXAMPLES:
        short, shares = short_modes(slot, width)
        modes, added = np.concatenate([modes, short], axis=-1), ((0, len(shares)), (0, 0))
        shares = _SHORT_SHARE * shares[:, None] * strength.sum(axis=0)
        strength = np.concatenate([(1 - _SHORT_SHARE) * strength, shares])
        weight, broad = np.pad(weight, added, "edge"), np.pad(1 - unseen, added)
        unseen = np.pad(unseen, added)
        missed += _GENERIC_NOISE * generic**2
    at_data, at_pilots = slot.at_blocks(modes), slot.at_pilots(modes).reshape(-1, len(weight))
    drift = slot.drift(modes).mean(axis=0) @ strength.mean(axis=1)
    return Statistics(
        at_data, at_pilots, beams, strength, missed, drift, kept, gains, weight, broad, unseen
    )


def _mode_weight(rows: np.ndarray, generic: float) -> np.ndarray:
    """Large for a mode whose power differs little between users.

    The two halves of the array agree on such a difference, and not on fading.
    """
    spread = np.zeros(rows.shape[1])
    if len(rows) and rows.shape[2] > 1:
        halves = [power(half).mean(axis=-1) for half in np.array_split(rows, 2, axis=-1)]
        first, second = (half / (half.mean(axis=0) + 1e-20) for half in halves)
        spread = np.mean(first * second, axis=0) - 1
    return 0.5 / np.clip(spread + 10 * generic, 1e-3, 10)[:, None]


def _beams(rows: np.ndarray, powers: np.ndarray, generic: float) -> tuple[np.ndarray, np.ndarray]:
    """From coefficients (users, L, antennas), with this weight on equal power in all beams."""
    antennas = rows.shape[-1]
    even = powers[:, None] * np.ones(antennas) + 1e-12
    if not len(rows):
        return np.eye(antennas, dtype=complex), even
    stacked = rows.reshape(-1, antennas)
    beams = np.linalg.eigh((adjoint(stacked) @ stacked).astype(complex))[1]
    turned = (stacked @ beams.astype(stacked.dtype)).reshape(rows.shape)
    return beams, (1 - generic) * power(turned).mean(axis=0) + (generic + 1e-4) * even


def _example_covariances(rows: np.ndarray) -> np.ndarray:
    antennas = rows.shape[-1]
    rows = rows[: min(_MOST_EXAMPLES, _EXAMPLE_ENTRIES // antennas**2)]
    if len(rows) >= _LEAST_EXAMPLES:
        first = rows[:, 0] / np.maximum(np.linalg.norm(rows[:, 0], axis=1, keepdims=True), 1e-9)
        overlaps = power(first @ adjoint(first))[np.triu_indices(len(rows), 1)]
        if np.mean(overlaps**2) > _OWN_BEAMS_KURTOSIS * np.mean(overlaps) ** 2:
            covariances = adjoint(rows) @ rows
            return (covariances.real + covariances.imag).reshape(len(rows), -1)
    return np.zeros((0, antennas**2))


def _stacked(folds: list[Statistics]) -> Statistics:
    columns = map(np.stack, zip(*folds, strict=True))
    return Statistics(*(c.astype("c8" if np.iscomplexobj(c) else "f4") for c in columns))
