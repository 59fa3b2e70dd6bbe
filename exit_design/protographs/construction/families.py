"""The base matrices that a design may choose from, and random steps among them.

Columns are the information (the punctured first), a ring, and an extension; rows are the core and
the extension. Ring column i is in core rows i and i + 1: an accumulator. Each extension column is
in its own row only. So the parity bits follow one from another, as in the standards' codes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemp_jax.core.ldpc.profile import Profile
from exit_design.protographs.construction.layout import LEAST_CORE_ROWS, CodeSize

MOST_PUNCTURED = 2

_MOST_PARALLEL = 4
_LEAST_CHECK_DEGREE = 3
# Two core edges and the ring close a cycle, which is a codeword. Extension bits make it heavy.
_LEAST_DEGREE_ON_TWO = 6
_EXTENSION_SHARES = {0: (0, 0.15, 0.3, 0.5), 1: (0.15, 0.3, 0.45, 0.6), 2: (0.3, 0.45, 0.6)}


@dataclass(frozen=True)
class Family:
    """Base matrices with the same numbers of punctured and of extension columns.

    All families of a layout are padded to one `shape`, so that they share a compiled analysis.
    A candidate is a base matrix with one more row: each column's bit level, or -1 if not sent.
    Only a `nested` family is a rate-compatible one: its higher rates send fewer of the extension's
    columns.
    """

    layout: CodeSize
    punctured: int
    extension: int
    max_degree: int
    nested: bool = False

    @property
    def rows(self) -> int:
        """Checks."""
        return self.layout.sent + self.punctured - self.layout.information

    @property
    def core(self) -> int:
        """The ring's rows, and its columns."""
        return self.rows - self.extension

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a padded base matrix."""
        columns = self.layout.sent + MOST_PUNCTURED
        return columns - self.layout.information, columns

    @cached_property
    def parity(self) -> np.ndarray:
        """The edges that every member has."""
        base, first = np.zeros(self.shape, np.int8), self.layout.information
        rows, ring = np.arange(self.rows), np.arange(self.core)
        base[rows, first + rows] = 1
        base[(ring + 1) % self.core, first + ring] += 1
        return base

    @cached_property
    def free(self) -> np.ndarray:
        """The entries that the search may set."""
        free, first = np.zeros(self.shape, bool), self.layout.information
        free[: self.rows, :first] = free[self.core : self.rows, : first + self.core] = True
        return free

    def blocks(self, candidates: np.ndarray) -> np.ndarray:
        """With one copy, the block matrices. Lifting adds an edge that makes the ring solvable."""
        blocks = candidates[:, :-1].copy()
        blocks[:, self.core // 2, self.layout.information + self.core - 1] = 1
        return blocks

    def row_shares(self, sent: float) -> np.ndarray:
        """How much of each row takes part when so many columns are sent, padded as `shape` is."""
        checks = sent - self.layout.information
        rows = np.arange(math.ceil(checks) + MOST_PUNCTURED)
        return np.clip(checks + self.punctured - rows, 0, 1).astype(np.float32)

    def levels(self, candidates: np.ndarray, sent: float, levels: int) -> np.ndarray:
        """Each column's bit level. If nested, 5G's interleaver puts the first on the strongest."""
        if not self.nested:
            return candidates[:, -1]
        place = np.arange(self.shape[1]) - self.punctured
        level = np.minimum((place + 0.5) * levels // sent, levels - 1)
        return np.tile(np.where((place >= 0) & (place < sent), level, -1), (len(candidates), 1))

    def allows(self, candidates: np.ndarray) -> np.ndarray:
        """Which candidates can be lifted, and have no structure that makes low-weight codewords."""
        bases, first = candidates[:, :-1], self.layout.information
        chosen = bases - self.parity[None]
        in_range = (chosen >= 0) & (chosen <= self.free * min(self.layout.copies, _MOST_PARALLEL))
        degrees, in_core = bases.sum(axis=1), bases[:, : self.core, :first].sum(axis=1)
        extended = (degrees[:, :first] >= _LEAST_DEGREE_ON_TWO) & (not self.nested)
        guarded = (in_core >= 3) | (in_core == 2) & extended
        return np.asarray(
            in_range.all(axis=(1, 2))
            & guarded.all(axis=1)
            & (degrees <= self.max_degree).all(axis=1)
            & (bases[:, : self.rows].sum(axis=2) >= _LEAST_CHECK_DEGREE).all(axis=1)
        )

    def random_members(
        self, count: int, profile: Profile, levels: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Those of so many random candidates that are allowed."""
        candidates = np.array([self._random_member(profile, levels, rng) for _ in range(count)])
        return candidates[self.allows(candidates)]

    def _random_member(self, profile: Profile, levels: int, rng: np.random.Generator) -> np.ndarray:
        """A random candidate, perhaps not allowed, with information degrees from the profile."""
        first, most = self.layout.information, min(self.layout.copies, _MOST_PARALLEL)
        degrees, shares = np.array(list(profile.variable.items())).T
        shares = np.where(degrees > 2, shares, 1e-9)
        wanted = np.sort(rng.choice(degrees, first, p=shares / shares.sum()))[::-1].astype(int)
        wanted[: self.punctured] = rng.integers(self.max_degree // 2, self.max_degree + 1)
        base = self.parity.copy()
        for column, degree in enumerate(np.clip(wanted, 3, self.max_degree)):
            for edge in range(degree):
                rows = self.core if edge < 3 else self.rows
                load = base[:rows].sum(axis=1) + 2 * rng.random(rows)
                # A punctured bit learns nothing from a check that has another.
                load += (column < self.punctured) * np.where(np.arange(rows) == column, -9, 0)
                load += 99 * (base[:rows, column] >= most)
                base[load.argmin(), column] += load.min() < 90
        for row in range(self.core, self.rows):
            lacking = max(_LEAST_CHECK_DEGREE - base[row].sum(), 0)
            np.add.at(base[row], rng.integers(first + self.core, size=lacking), 1)
        mapping = np.full(self.shape[1], -1, np.int8)
        mapping[self.punctured :][: self.layout.sent] = rng.permutation(self.layout.sent) % levels
        return np.vstack([base, mapping])

    def mutated(self, candidates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each with an edge added, removed or moved, two edges crossed, or two levels swapped."""
        moved, each = candidates.copy(), np.arange(len(candidates))
        rows, columns = np.nonzero(self.free)
        held = candidates[:, rows, columns] > 0
        # Two edges that exist, and an entry that may be empty.
        one, other = ((rng.random(held.shape) * held).argmax(axis=1) for _ in range(2))
        anywhere = rng.integers(len(rows), size=len(each))
        kind = rng.integers(6 if candidates[0, -1].max() and not self.nested else 5, size=len(each))
        add, remove, down, along, cross, swap = (kind == move for move in range(6))
        for chosen, row, column, change in (
            (remove | down | along | cross, one, one, -1),
            (add, anywhere, anywhere, 1),
            (down, anywhere, one, 1),
            (along, one, anywhere, 1),
            (cross, other, other, -1),
            (cross, one, other, 1),
            (cross, other, one, 1),
        ):
            moved[each, rows[row], columns[column]] += change * chosen
        first, second = self.punctured + rng.integers(self.layout.sent, size=(2, len(each)))
        second = np.where(swap, second, first)
        moved[each, -1, first] = candidates[each, -1, second]
        moved[each, -1, second] = candidates[each, -1, first]
        return moved


def families_of(layout: CodeSize, max_degree: int, top_rate: float | None = None) -> list[Family]:
    """From no puncturing and no extension, as Wi-Fi's codes, to much of both, as 5G's.

    With a `top_rate` they are nested, and their core is sent whole even at that rate.
    """
    # A heavy column in a short code cannot avoid short cycles.
    max_degree = min(max_degree, max(6, round(math.sqrt(layout.length) / 3)))
    found = []
    for punctured, shares in _EXTENSION_SHARES.items():
        rows = layout.sent + punctured - layout.information
        extensions = {round(share * rows) for share in shares}
        if top_rate is not None:
            least = math.ceil(layout.sent - layout.information / top_rate - 1e-9)
            extensions = {least, *(more for more in extensions if more > least)}
        for extension in sorted(extensions):
            family = Family(layout, punctured, extension, max_degree, top_rate is not None)
            roomy = family.core * min(layout.copies, _MOST_PARALLEL) >= LEAST_CORE_ROWS
            if roomy and punctured < layout.information:
                found.append(family)
    return found
