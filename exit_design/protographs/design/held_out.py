"""Keeping some of a file's drops out of a design, so that its final figure is a fair one."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from chemp_jax.core.channels.stored_slots import NearCopies, find_near_copies
from chemp_jax.core.errors import InputError
from chemp_jax.core.system import System
from exit_design.curves.user_groups import mmse_rates

# Fewer would leave each part too few for the estimator's statistics, or for any figure.
_LEAST_DROPS = 4
# More than this many make two random parts alike.
_MOST_RANKED = 256
# The search for near-copies compares every pair only up to this many drops.
_MOST_COMPARED = 1024
_SUBCARRIERS, _NOMINAL_SNR, _WEAKEST_SHARE = 8, 10.0, 0.125


def split_drops(system: System, unseen: float) -> tuple[System, System]:
    """The link to design on, and that of the share `unseen` of its stored drops.

    Hard and easy slots are divided evenly between the two, or near-copies kept on one side. Both
    are the link itself if its drops are random, or too few to split.
    """
    if not 0 <= unseen < 1:
        raise InputError(f"the share of drops left unseen must be from 0 to below 1, not {unseen}")
    model: Any = system.model
    if not unseen or (count := stored_drops(system)) < 2 * _LEAST_DROPS:
        return system, system
    if (copies := _near_copies(model)) is not None:
        sides = _apart_from_copies(copies, unseen)
    else:
        hidden = np.diff(np.floor(unseen * np.arange(count + 1) + 0.5)) > 0
        places = np.random.default_rng(0).permutation(count)
        if system.grid and hidden.sum() >= _LEAST_DROPS and count <= _MOST_RANKED:
            places = np.argsort([_ease(model.subset([one]).examples(1)[0]) for one in range(count)])
        sides = np.sort(places[~hidden]), np.sort(places[hidden])
    if min(map(len, sides)) < _LEAST_DROPS:
        return system, system
    seen, rest = (replace(system, matrices=None, channel=model.subset(side)) for side in sides)
    return seen, rest


def _near_copies(model: Any) -> NearCopies | None:
    """The near-copies, in the model's order of drops. An OFDM model has found them already."""
    if model.grid is None and model.count <= _MOST_COMPARED:
        drops = np.asarray(model.gains)[:, None, None]
        return find_near_copies(drops, np.arange(model.count))
    copies = getattr(model, "near_copies", None)
    return copies and NearCopies(*(np.asarray(field)[model.order] for field in copies))


def _apart_from_copies(copies: NearCopies, unseen: float) -> tuple[np.ndarray, np.ndarray]:
    """Hold out the folds that best give both sides their shares. Their near-copies go unused."""

    def sides(hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        like_hidden = copies.barred[:, hidden].any(axis=1)
        return np.flatnonzero(~like_hidden), np.flatnonzero(hidden[copies.folds])

    choices = map(sides, np.array(list(product((False, True), repeat=copies.barred.shape[1]))))
    return max(choices, key=lambda pair: min(len(pair[0]) / (1 - unseen), len(pair[1]) / unseen))


def stored_drops(system: System) -> int:
    """How many drops the channel holds; 0 if it makes them at random."""
    return int(getattr(system.model, "count", 0))


def _ease(slot: np.ndarray) -> float:
    """The weakest users' rate behind a linear MMSE filter, which does not depend on the code."""
    rates = mmse_rates(slot[0, :: max(slot.shape[1] // _SUBCARRIERS, 1)], _NOMINAL_SNR)
    return float(np.quantile(rates.mean(axis=0), _WEAKEST_SHARE))
