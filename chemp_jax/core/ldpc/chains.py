"""Placing the degree-2 variables. Each joins two checks, so they form a graph on the checks."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def place_chains(count: int, capacity: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """The two checks of each of `count` variables, or None if they do not fit.

    Fewer variables than checks form chains of equal length, and so no cycle. More form one ring
    with chords, each between checks as far apart as can be found.
    """
    checks = len(capacity)
    order = rng.permutation(checks)
    if count < checks:
        chains = np.array_split(order, checks - count)
        pairs = np.concatenate([np.column_stack([chain[:-1], chain[1:]]) for chain in chains])
    else:
        pairs = np.column_stack([order, np.roll(order, 1)])
    load = np.bincount(pairs.ravel(), minlength=checks)
    if (load > capacity).any() or count >= checks == 2:
        return None
    while len(pairs) < count:
        chord = _longest_chord(pairs, load, capacity, rng)
        if chord is None:
            return None
        pairs = np.vstack([pairs, chord])
        load[chord] += 1
    return pairs


def _longest_chord(
    pairs: np.ndarray, load: np.ndarray, capacity: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    unfilled = np.flatnonzero(load < capacity)
    if len(unfilled) < 2:
        return None
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(load),) * 2)
    # Starting far from every branch keeps the stretches between branches even.
    start = rng.choice(unfilled)
    if len(branches := np.flatnonzero(load > 2)):
        clearance = csgraph.dijkstra(graph, directed=False, indices=branches, min_only=True)
        start = unfilled[np.argmax(clearance[unfilled] + rng.random(len(unfilled)))]
    distance = csgraph.dijkstra(graph, directed=False, indices=start)[unfilled]
    if distance.max() < 2:
        return None
    return np.array([start, unfilled[np.argmax(distance + rng.random(len(unfilled)))]])
