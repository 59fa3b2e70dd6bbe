"""A lower bound on the share of users that any receiver loses in a slot, with perfect CSI.

Let f(S) be the information that the users S can send when a genie removes all the others. Whatever
the codes, the decoded users D satisfy |S| R <= f(S) for every S within D. Take any set T, and let
mu_k = f(T) - f(T - k). As f is submodular, leaving out users costs it at least their mu. So T loses
at least m users, where m is the least count whose largest R - mu_k add up to |T| R - f(T).

On each resource element, f is bounded by the lesser of log det(I + snr G) and the sum of the users'
QAM informations without interference. Any choice of sets gives a true bound. Those tried here are
what is left as the strongest user is removed, again and again; disjoint sets add up.
"""

import math
from contextlib import suppress
from functools import cache
from itertools import chain, islice

import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.errors import InputError
from chemp_jax.core.impairments import NO_IMPAIRMENTS, Impairments
from chemp_jax.core.limits.interference import whitened_matrices
from chemp_jax.core.limits.qam_information import Information, gaussian_information, pam_information

MAX_USERS = 256

_SEARCH_DB = 100.0
_TOLERANCE_DB = 0.01
_FIRST_STEP_DB = 0.25
_ROUGH_SLOTS = 16
# Slots x elements x users^3 in one pass, and slots x elements x antennas x users in all.
_WORK = 2**24
_ENTRIES = 2**27
_ELEMENTS = (24, 48, 96, 192)
_ELEMENT_ERROR_DB = 0.05
_MAX_SLOTS = 4096
_CODEWORD_ERRORS = 400
_LEAST_CODEWORD_ERRORS = 10
_DISJOINT_SETS = 4
_CACHE_ENTRIES = 2**17


def outage_limits(
    model: ChannelModel,
    qam: int,
    nats: float,
    target_fer: float,
    impairments: Impairments = NO_IMPAIRMENTS,
) -> tuple[float, float]:
    """The SNRs in dB below which more than this share is lost: with the QAM, and with any input."""
    grams = sampled_grams(model, target_fer, impairments)
    if len(grams) != model.cycle:
        # The sample cannot resolve a lower target. The bound for a higher one holds for it too.
        resolved = _LEAST_CODEWORD_ERRORS / (len(grams) * model.users)
        target_fer = max(target_fer, min(resolved, 0.5))
    start_db = 10 * math.log10(math.expm1(2 * nats) * model.users / model.antennas)
    if len(grams) > 2 * _ROUGH_SLOTS:
        # A few slots locate the SNR cheaply, unless they happen to hold the users of no gain.
        with suppress(InputError):
            rough = grams[:_ROUGH_SLOTS]
            start_db = outage_snr_db(rough, nats, gaussian_information, target_fer, start_db)
    gaussian_db = outage_snr_db(grams, nats, gaussian_information, target_fer, start_db)
    qam_db = outage_snr_db(grams, nats, pam_information(qam), target_fer, gaussian_db - 0.02)
    return max(qam_db, gaussian_db), gaussian_db


def sampled_grams(model: ChannelModel, target_fer: float, impairments: Impairments) -> np.ndarray:
    """H^H R^-1 H as (slots, elements, users, users): the same at every call, and bounded."""
    users = model.users
    if users > MAX_USERS:
        raise InputError(f"the outage limit takes up to {MAX_USERS} users; lower --users")
    matrices = whitened_matrices(model, impairments, _MAX_SLOTS, _ELEMENTS[-1])
    first = list(islice(matrices, 2 if users > 16 else 4))
    places = _places_needed(first)
    affordable = min(_WORK // (users**3 * len(places)), _ENTRIES // first[0].size)
    wanted = math.ceil(_CODEWORD_ERRORS / target_fer / min(users, 16))
    count = max(2, min(wanted, affordable, _MAX_SLOTS))
    if model.cycle:
        count = model.cycle * (count // model.cycle) or count
    slots = (slot[places].astype(complex) for slot in islice(chain(first, matrices), count))
    grams = np.stack([slot.conj().swapaxes(1, 2) @ slot for slot in slots])
    # If a second pass through a file repeats the first, it adds nothing.
    repeats = model.cycle and np.array_equal(grams[model.cycle :], grams[: -model.cycle])
    return grams[: model.cycle] if repeats else grams


def _places_needed(slots: list[np.ndarray]) -> np.ndarray:
    """The fewest evenly spread elements that give each user's gain over these slots."""
    gains = np.concatenate([np.sum(np.abs(slot) ** 2, axis=1) for slot in slots], axis=1)
    whole = gains.mean(axis=0)
    for elements in np.minimum(_ELEMENTS, len(gains)):
        places = ((np.arange(elements) + 0.5) * len(gains) / elements).astype(int)
        errors = gains[places].mean(axis=0)[whole > 0] / whole[whole > 0] - 1
        if 10 / math.log(10) * np.linalg.norm(errors) <= _ELEMENT_ERROR_DB * len(errors) ** 0.5:
            break
    return places


def outage_snr_db(
    grams: np.ndarray, nats: float, information: Information, target_fer: float, start_db: float
) -> float:
    """The SNR up to which more than this share of users is lost, at `nats` per real dimension."""
    from scipy.optimize import brentq

    slots, _, users, _ = grams.shape
    allowed = math.floor(target_fer * slots * users + 1e-9)
    clear_from_db = np.full(slots, np.inf)

    @cache
    def excess(snr_db: float) -> float:
        # A slot that loses nobody at a lower SNR loses nobody here.
        uncertain = clear_from_db > snr_db
        losses = lost_users(grams[uncertain] * (10 ** (snr_db / 10) / users), nats, information)
        clear_from_db[np.flatnonzero(uncertain)[losses == 0]] = snr_db
        return math.log((losses.sum() + 0.5) / (allowed + 1))

    step = math.copysign(_FIRST_STEP_DB, excess(start_db))
    while (excess(start_db + step) > 0) == (step > 0):
        start_db, step = start_db + step, 2 * step
        if abs(start_db) > _SEARCH_DB:
            raise InputError(
                f"no SNR within {_SEARCH_DB:g} dB of 0 gives an FER of {target_fer:g} on this "
                "channel; remove its users of no gain, or raise --target_fer"
            )
    return float(brentq(excess, start_db, start_db + step, xtol=_TOLERANCE_DB))


def lost_users(grams: np.ndarray, nats: float, information: Information) -> np.ndarray:
    """The fewest users lost in each slot, from snr H^H H as (slots, elements, users, users)."""
    batch = max(1, _CACHE_ENTRIES // math.prod(grams.shape[1:]))
    parts = [grams[start : start + batch] for start in range(0, len(grams), batch)]
    return np.concatenate([_lost(part, nats, information) for part in parts] or [np.zeros(0, int)])


def _lost(grams: np.ndarray, nats: float, information: Information) -> np.ndarray:
    slots, _, users, _ = grams.shape
    alone = information(np.maximum(np.diagonal(grams, axis1=2, axis2=3).real, 1e-30))
    lifted = grams + np.eye(users)
    inverse, joint = np.linalg.inv(lifted), np.linalg.slogdet(lifted)[1] / 2
    taken = np.zeros((slots, users), bool)
    best, so_far, open_slots = np.zeros(slots, int), np.zeros(slots, int), np.arange(slots)
    for _ in range(_DISJOINT_SETS if users <= 32 else 1):
        order, lost = _peel(nats, *(part[open_slots] for part in (inverse, joint, alone, taken)))
        best[open_slots] = np.maximum(best[open_slots], so_far[open_slots] + lost.max(axis=1))
        # Set aside the smallest set that loses anyone, and look for another among the rest.
        size = 1 + np.argmax(lost[:, ::-1] > 0, axis=1)
        so_far[open_slots] += lost[np.arange(len(lost)), users - size]
        taken[open_slots[:, None], order] |= np.arange(users)[None, :] >= users - size[:, None]
        open_slots = open_slots[lost.any(axis=1)]
        if not len(open_slots):
            break
    return best


def _peel(
    nats: float, inverse: np.ndarray, joint: np.ndarray, alone: np.ndarray, taken: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The order of removal, `taken` first, and the least loss of the set left before each."""
    slots, users = taken.shape
    rows, order = np.arange(slots), np.tile(np.arange(users), (slots, 1))
    lost = np.zeros((slots, users), int)
    for step in range(users):
        last_in = -np.log(np.diagonal(inverse, axis1=2, axis2=3).real) / 2
        by_qam = alone.sum(axis=2) < joint
        deficit = (users - step) * nats - np.where(by_qam, alone.sum(axis=2), joint).mean(axis=1)
        margins = np.where(by_qam[..., None], alone, last_in).mean(axis=1)
        relief = np.cumsum(np.maximum(nats - np.sort(margins), 0), axis=1)
        least = np.minimum(1 + np.sum(relief < deficit[:, None] - 1e-9, axis=1), users - step)
        waiting = np.take_along_axis(taken, order[:, step:], axis=1)
        lost[:, step] = np.where((deficit > 0) & ~waiting.any(axis=1), least, 0)

        first = np.argmax(np.where(waiting, np.inf, last_in.mean(axis=1)), axis=1)
        joint = joint - last_in[rows, :, first]
        column = inverse[rows, :, :, first]
        column /= np.sqrt(column[rows, :, first].real)[..., None]
        # The user at the front takes the place of the one that leaves.
        order[rows, step], order[rows, step + first] = order[rows, step + first], order[rows, step]
        for values in (alone, column, inverse):
            values[rows, :, first] = values[:, :, 0]
        inverse[rows, :, :, first] = inverse[:, :, :, 0]
        alone, column = alone[:, :, 1:], column[:, :, 1:]
        inverse = inverse[:, :, 1:, 1:] - column[..., :, None] * column[..., None, :].conj()
    return order, lost
