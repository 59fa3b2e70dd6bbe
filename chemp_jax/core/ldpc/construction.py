"""A parity-check matrix from a degree profile, by progressive edge growth.

Variables are placed in order of rising degree (Hu, Eleftheriou and Arnold, 2005). Each edge goes
where the cheapest cycle that it closes costs most. A cycle's cost is its number of variables plus
its ACE, the number of edges that leave it (Tian, Jones, Villasenor and Wesel, 2004).

Left alone, that rule gives light checks to the first variables and heavy checks to the last, and
the code then misses its profile's threshold. So the degree of each edge's check is chosen at
random, as in the ensemble that density evolution describes, and the rule picks among checks of that
degree.

Likewise, a long code misses its threshold by about 0.13 dB if every check has the same number of
degree-2 variables, so there they are spread unevenly.
"""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chemp_jax.core.errors import InputError, require_count
from chemp_jax.core.ldpc.code import MAX_LENGTH, Code, require_size
from chemp_jax.core.ldpc.profile import Profile

# Raise this whenever a profile, length and seed would give another matrix. Caches are keyed by it,
# and stored runs need the earlier versions to carry on. Version 1 ignores the checks' degrees, and
# version 2 treats long codes as short ones.
ALGORITHM_VERSION = 3

_LONGEST_SHORT_CODE = 16_000
_ATTEMPTS = 3
_MAX_TABLE_ENTRIES = 2**26
# Bounds on the work per variable, which keep the whole linear in the length.
_CANDIDATES = 1024
_SEARCH_CHECKS = 5000
_MAX_HORIZON = 32
_EXCHANGE_TRIALS = 4000
# More edges than this out of one variable make a cycle no safer.
_MAX_COST = 7


# A forest touches more checks than it has variables; with this many more, its trees stay small.
_CHECKS_PER_VARIABLE = 1.25


class _Way(NamedTuple):
    in_ensemble: bool = False
    uneven: bool = False
    heavy_first: bool = False


def build_code(
    profile: Profile, length: int, seed: int = 0, version: int = ALGORITHM_VERSION
) -> Code:
    """A code without 4-cycles, its highest degrees first. The seed fixes it."""
    require_count("length", length, 2, MAX_LENGTH)
    require_count("seed", seed, 0, 2**63 - 1)
    if min(profile.check) < 2:
        raise InputError("a check of degree 1 only fixes a bit at 0; use check degrees from 2")
    check_count = max(round(length * (1 - profile.rate)), 1)
    variables, checks = profile_degrees(profile, length, check_count)
    if length * variables.max() + check_count * checks.max() > _MAX_TABLE_ENTRIES:
        raise InputError("degrees this high are beyond the limit at this length; lower either")
    if check_count < length and _pairs_fit(variables, checks) and _pairs_fit(checks, variables):
        rng = np.random.default_rng(seed)
        # A short code may fit only outside the ensemble, or with its heavy variables placed first.
        ways = [_Way(), _Way(heavy_first=True)]
        if version > 1 and len(profile.check) > 1:
            ways.insert(0, _Way(in_ensemble=True))
        if version > 2 and length > _LONGEST_SHORT_CODE and 2 in variables:
            ways.insert(0, _Way(in_ensemble=True, uneven=True))
        for way, _ in product(ways, range(_ATTEMPTS)):
            growth = _Growth(variables, checks, rng, way)
            if growth.place_all():
                return Code(growth.matrix())
    raise InputError(
        f"length {length} is too short to build this profile (variable degrees up to "
        f"{max(profile.variable)}, check degrees up to {max(profile.check)}) without 4-cycles; "
        "raise --length or lower the degrees"
    )


def _pairs_fit(degrees: np.ndarray, others: np.ndarray) -> bool:
    """Whether the degrees allow no 4-cycles, so that no two nodes share two neighbours."""
    return bool(np.sum(degrees * (degrees - 1)) <= len(others) * (len(others) - 1))


class _Growth:
    """A Tanner graph under construction. Unused table entries point at one node past the last."""

    def __init__(
        self, variables: np.ndarray, checks: np.ndarray, rng: np.random.Generator, way: _Way
    ) -> None:
        self.degrees, self.capacity, self.rng = variables, checks, rng
        self.way = way
        self.n, self.m = len(variables), len(checks)
        self.checks_of = np.full((self.n + 1, max(variables.max(), 2)), self.m)
        self.variables_of = np.full((self.m + 1, checks.max()), self.n)
        self.load = np.zeros(self.m, int)
        self.cost = np.append(np.clip(variables - 1, 1, _MAX_COST), _MAX_HORIZON).astype(np.int16)
        self.horizon = _MAX_COST  # Paths that cost this much count as no path.
        self.widest = 0  # The highest degree placed so far.
        self.sockets = np.empty(0, int)  # A check for each edge still to come, shuffled.

    def place_all(self) -> bool:
        """Place every variable; False at a dead end."""
        twos = np.flatnonzero(self.degrees == 2)
        if self.way.in_ensemble:
            pairs = place_trees(len(twos), self.capacity, self.rng, self.way.uneven)
        else:
            pairs = place_chains(len(twos), self.capacity, self.rng)
        if pairs is None:
            return False
        for variable, pair in zip(twos.tolist(), pairs.tolist(), strict=True):
            self._connect(variable, pair)
        self.sockets = self.rng.permutation(np.repeat(np.arange(self.m), self.capacity - self.load))
        others = np.flatnonzero(self.degrees != 2).tolist()
        return all(map(self._place, reversed(others) if self.way.heavy_first else others))

    def matrix(self) -> Any:
        """The finished matrix, with the variables in falling order of degree."""
        table = self.checks_of[-2::-1]
        columns, slots = np.nonzero(table < self.m)
        entries = np.ones(len(columns), np.uint8), (table[columns, slots], columns)
        return sparse.coo_array(entries, shape=(self.m, self.n))

    def _connect(self, variable: int, checks: list[int]) -> None:
        self.checks_of[variable, : len(checks)] = checks
        self.variables_of[checks, self.load[checks]] = variable
        self.load[checks] += 1

    def _place(self, variable: int) -> bool:
        degree = int(self.degrees[variable])
        self.widest = max(self.widest, degree)
        distance = np.full(self.m + 1, self.horizon, np.int16)
        distance[self.m] = 0
        barred = np.zeros(self.m + 1, bool)
        chosen: list[int] = []
        while len(chosen) < degree:
            if chosen:
                self._search(chosen[-1], distance, self.widest)
                barred[self._neighbours(chosen[-1])] = barred[chosen[-1]] = True
            check = self._take_farthest(distance, barred)
            if check is None:
                check = self._take_by_exchange(chosen, barred)
            if check is None:
                return False
            chosen.append(check)
        self._connect(variable, chosen)
        # Look just far enough to tell the candidates apart, if that is affordable.
        unseen = distance[chosen[-1]] == self.horizon
        affordable = np.count_nonzero(distance < self.horizon) < _SEARCH_CHECKS
        self.horizon = min(
            max(self.horizon + (1 if unseen and affordable else -1), 3), _MAX_HORIZON
        )
        return True

    def _neighbours(self, check: int) -> np.ndarray:
        return self.checks_of[self.variables_of[check]]

    def _search(self, start: int, distance: np.ndarray, width: int) -> None:
        """Lower `distance` to the cost of the cheapest path from `start`, within the horizon."""
        distance[start] = 0
        frontier = np.array([start])
        while len(frontier):
            variables = self.variables_of.take(frontier, axis=0)
            costs = distance.take(frontier)[:, None] + self.cost.take(variables)
            within = costs < self.horizon
            checks = self.checks_of[variables[within], :width].ravel()
            costs = costs[within].repeat(width)
            better = costs < distance.take(checks)
            checks, costs = checks[better], costs[better]
            np.minimum.at(distance, checks, costs)
            checks.sort()
            frontier = np.concatenate([checks[:1], checks[1:][checks[1:] != checks[:-1]]])

    def _take_farthest(self, distance: np.ndarray, barred: np.ndarray) -> int | None:
        """The first socket is a random one: it sets the check's degree, and wins ties."""
        start = int(self.rng.integers(len(self.sockets)))
        places = np.arange(start, start + min(_CANDIDATES, len(self.sockets))) % len(self.sockets)
        checks = self.sockets[places]
        same_degree = self.way.in_ensemble & (self.capacity[checks] == self.capacity[checks[0]])
        merit = np.where(barred[checks], -1, distance[checks] + (_MAX_HORIZON + 1) * same_degree)
        best = merit.argmax()
        return None if merit[best] < 0 else self._take_socket(places[best])

    def _take_socket(self, place: int) -> int:
        check = int(self.sockets[place])
        self.sockets[place] = self.sockets[-1]
        self.sockets = self.sockets[:-1]
        return check

    def _take_by_exchange(self, chosen: list[int], barred: np.ndarray) -> int | None:
        """Free a socket of an allowed check, by moving one of its edges to a barred one."""
        allowed = np.flatnonzero(~barred[: self.m] & (self.load > 0))
        for _ in range(_EXCHANGE_TRIALS if len(allowed) else 0):
            check = int(allowed[self.rng.integers(len(allowed))])
            # Its latest variable has the highest degree, so a short cycle harms that one least.
            slot = self.load[check] - 1
            moved = self.variables_of[check, slot]
            place = int(self.rng.integers(len(self.sockets)))
            target = self.sockets[place]
            kept = self.checks_of[moved, : self.degrees[moved]]
            kept = kept[kept != check]
            near = {target, *self._neighbours(target).ravel().tolist()}
            joins_chosen = target in chosen and not set(chosen).isdisjoint(kept.tolist())
            if len(kept) == 1 or joins_chosen or not near.isdisjoint(kept.tolist()):
                continue
            self._take_socket(place)
            self.variables_of[check, slot] = self.n
            self.load[check] -= 1
            self.checks_of[moved, : len(kept) + 1] = [*kept, target]
            self.variables_of[target, self.load[target]] = moved
            self.load[target] += 1
            if target in chosen:
                barred[kept] = True
            return check
        return None


def profile_degrees(profile: Profile, length: int, checks: int) -> tuple[np.ndarray, np.ndarray]:
    """The degrees of `length` variables and of `checks` checks, ascending, with equal sums."""
    variables = node_degrees(profile.variable, length)
    edges = int(variables.sum())
    require_size(checks, length, edges)
    return variables, with_edge_count(node_degrees(profile.check, checks), edges)


def node_degrees(fractions: Mapping[int, float], count: int) -> np.ndarray:
    """The degrees of `count` nodes, ascending, by largest remainders."""
    degrees = sorted(fractions)
    exact = np.array([fractions[degree] for degree in degrees]) * count
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: count - counts.sum()]] += 1
    return np.repeat(degrees, counts)


def with_edge_count(degrees: np.ndarray, edges: int) -> np.ndarray:
    """Ascending `degrees`, changed to sum to `edges`.

    Nodes move between the degrees present while that helps; the rest is made up one edge a node.
    """
    degrees = degrees.copy()
    for low, high in reversed(list(pairwise(np.unique(degrees).tolist()))):
        missing = edges - int(degrees.sum())
        source, target = (low, high) if missing > 0 else (high, low)
        degrees[np.flatnonzero(degrees == source)[: abs(missing) // (high - low)]] = target
    while missing := edges - int(degrees.sum()):
        degrees.sort()
        if missing > 0:
            degrees[:missing] += 1
        else:
            degrees[missing:] -= 1
    return np.sort(degrees)


def place_trees(
    count: int, capacity: np.ndarray, rng: np.random.Generator, uneven: bool = False
) -> np.ndarray | None:
    """The two checks of each of `count` variables, or None if they do not fit.

    A check gets them in proportion to its degree, as in the random ensemble. Checks with several
    form a backbone as in `place_chains`, and checks with one hang from it. If `uneven`, checks of
    one degree differ in their number about as much as chance would make them.
    """
    shares = _shares(count, capacity)
    wanted = _rounded(shares, rng)
    if uneven:
        shares = wanted = _spread(wanted, capacity, rng)
    inner, leaves = np.flatnonzero(wanted > 1), rng.permutation(np.flatnonzero(wanted == 1))
    trees = len(inner) + len(leaves) - count
    room = np.minimum(np.ceil(shares[inner]), capacity[inner]).astype(int)
    backbone = place_chains(max(len(inner) - trees, 0), room, rng)
    if backbone is None or (trees < 1 <= count < len(capacity)) or (wanted > capacity).any():
        return None
    spare = wanted[inner] - np.bincount(backbone.ravel(), minlength=len(inner))
    stems = rng.permutation(np.repeat(inner, np.maximum(spare, 0)))[: len(leaves)]
    branches = np.column_stack([stems, leaves[: len(stems)]])
    return np.concatenate([inner[backbone], branches, leaves[len(stems) :].reshape(-1, 2)])


def _shares(count: int, capacity: np.ndarray) -> np.ndarray:
    """Each check's part of the 2 * count edges: by its degree, but not below a common floor."""
    floor = min(1.0, _CHECKS_PER_VARIABLE * count / len(capacity))
    at_floor = np.zeros(len(capacity), bool)
    while True:
        left = 2 * count - floor * at_floor.sum()
        shares = np.where(at_floor, floor, capacity * left / capacity[~at_floor].sum())
        if not (short := shares < floor).any():
            return shares
        at_floor |= short


def _rounded(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers that keep the sum among equal shares, and so the total."""
    order = np.lexsort((rng.random(len(shares)), shares))
    whole = np.empty(len(shares), int)
    whole[order] = np.diff(np.floor(np.cumsum(shares[order]) + 0.499), prepend=0)
    return whole


def _spread(wanted: np.ndarray, capacity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of every three checks of one degree, two hand an edge to the third. Each keeps one or more.

    That adds 2 to the variance, which in the random ensemble is about 1.4 at rate 1/2.
    """
    spread = wanted.copy()
    free = (wanted > 1) & (wanted + 2 < capacity)
    for degree in np.unique(capacity[free]):
        alike = rng.permutation(np.flatnonzero(free & (capacity == degree)))
        spread[alike[: len(alike) // 3 * 3].reshape(-1, 3)] += (2, -1, -1)
    return spread


def place_chains(count: int, capacity: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """As `place_trees`, but evenly over the checks, whatever their degrees.

    Fewer variables than checks form chains of equal length, and so no cycle. More form one ring
    with chords, each between checks as far apart as can be found.
    """
    checks = len(capacity)
    if not checks:
        return None if count else np.empty((0, 2), int)
    order = rng.permutation(checks)
    if count < checks:
        chains = np.array_split(order, checks - count)
        pairs = np.concatenate([np.column_stack([chain[:-1], chain[1:]]) for chain in chains])
    else:
        pairs = np.column_stack([order, np.roll(order, 1)])
    load = np.bincount(pairs.ravel(), minlength=checks)
    if (load > capacity).any() or checks <= min(count, 2):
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
    from scipy.sparse import csgraph  # It is slow to import.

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
