"""Users of like strength, whom the analysis follows as one."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.rayleigh import Rayleigh
from chemp_jax.core.errors import InputError
from chemp_jax.core.system import System

_BOUNDARIES = (0, 1 / 8, 3 / 8, 2 / 3, 1)
_ALIKE = 1.005
_MATRIX_ENTRIES, _MOST_MATRICES = 256 * 128**2, 4096
_STANDARD_ERRORS = 4


class UserGroups(NamedTuple):
    """Groups from weakest to strongest.

    Attributes:
        members: (groups, users), 1 where the user belongs.
        relative: each user's strength over that of the user who stands for its group. The
            weakest user of all stands for the first group, since it sets the threshold.
        weights: each group's share of the received power.
    """

    members: np.ndarray
    relative: np.ndarray
    weights: np.ndarray


def group_users(system: System) -> UserGroups:
    """One group if the users are alike, and otherwise up to four."""
    powers = np.asarray(system.model.mean_powers(), dtype=float)
    if powers.min() == 0:
        raise InputError("a user has no gain, so no SNR carries its code; remove that user")
    strength = _strengths(system.model, powers)
    order = np.argsort(strength)
    boundaries = _BOUNDARIES if strength.max() > _ALIKE * strength.min() else (0, 1)
    edges = np.unique(np.ceil(np.array(boundaries) * system.users).astype(int))
    members = np.zeros((len(edges) - 1, system.users))
    for group, (start, stop) in enumerate(pairwise(edges)):
        members[group, order[start:stop]] = 1
    typical = np.exp(members @ np.log(strength) / members.sum(axis=1))
    typical[0] = strength.min()
    return UserGroups(members, strength / (typical @ members), members @ powers / powers.sum())


def _strengths(model: ChannelModel, powers: np.ndarray) -> np.ndarray:
    """The powers, unless users differ in more: then their SINRs after an MMSE filter at 0 dB."""
    if model.independent or isinstance(model, Rayleigh):
        return powers
    count = np.clip(_MATRIX_ENTRIES // (model.users * model.antennas), 1, _MOST_MATRICES)
    capacity = mmse_rates(model.example_matrices(int(count)), 1.0)
    mean = capacity.mean(axis=0)
    # Stored realisations are the channel, but a model's are a sample, in which equal users differ.
    chance = _STANDARD_ERRORS * capacity.std(axis=0) / np.sqrt(len(capacity))
    if model.name and (np.abs(mean - mean.mean()) <= chance).all():
        return powers
    return np.maximum(np.expm1(mean), 1e-12)


def mmse_rates(matrices: np.ndarray, snr: float) -> np.ndarray:
    """Each user's ln(1 + SINR) behind a linear MMSE filter, for (count, antennas, users)."""
    stack, (antennas, users) = matrices.astype(complex), matrices.shape[1:]
    error = np.linalg.inv(np.eye(users) + stack.conj().swapaxes(1, 2) @ stack * snr / antennas)
    return -np.log(np.diagonal(error, axis1=1, axis2=2).real)
