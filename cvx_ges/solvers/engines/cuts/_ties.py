"""A term near one point, exactly: its cut there, plus a hinge for each near tie.

An ordered sum is a sum of *levels* ``drop * S(mass)``, where ``S`` adds up the largest entries of
that mass, and ``drop`` is the fall of the weights there. If the entries ``A`` make up that mass
now, then at any point

    S = masses[A] @ z[A] + min over t of (masses[A] @ pos(t - z[A]) + masses[B] @ pos(z[B] - t))

for the other entries ``B``. This is the formula of Rockafellar and Uryasev (2000), with the cut
taken out. Keeping only the hinges nearest to the threshold ``t`` gives a function below the term,
which equals it until some other entry crosses a level.
"""

import numpy as np

from ...._checks import Array, Indices
from ....numeric._functions import Ranking
from ....numeric._levels import Levels
from ...model._cuts import Cut
from ...model._sparse import Block, runs
from ...model._terms import View

# A mass below this share of the mean, or a drop below this share of the top weight, is mostly
# rounding, and makes no level.
_NEGLIGIBLE = 1e-6
# The fewest entries on each side of a level from which the density there is estimated, and the
# fewest that it may take as hinges. More give a steadier estimate, but a less local one.
_NEIGHBOURS = 10
# A level looks for ties as far as its drop to this power. At 0 all levels look equally far, and at
# 1 those with small drops get hardly any hinges.
_REACH_POWER = 0.35
# No level gets more than so many times its share of the hinges on one side, however many are tied.
_MOST_SHARES = 2
# An entry with less than this share of its mass above a level lies wholly below it.
_SPLIT_TOLERANCE = 1e-9
# A level that falls between two entries, but for this relative rounding, belongs to the lower one.
_MASS_ROUNDING = 1e-12
# Exact ties would have an infinite density. So they are taken to spread over this share of the
# range of the entries.
_LEAST_SPREAD = 1e-9


def _levels_from_ranking(ranking: Ranking, masses: Array, ends: Array) -> Levels:
    """For a function without fixed levels: one between any two entries whose weights differ."""
    densities = ranking.weights / masses
    drops = densities[:-1] - densities[1:]
    has_mass = masses > _NEGLIGIBLE * masses.mean()
    at = np.flatnonzero(has_mass[:-1] & has_mass[1:] & (drops > _NEGLIGIBLE * densities[0]))
    return Levels(ends[at], drops[at])


class Ties:
    """Where a term's levels lie among its ranked entries, and how dense the entries are there.

    Within ``r * reach`` of the levels there are about ``2 * r * density`` entries in all. Moving
    that far adds about ``r**2 * curvature`` to the cut.
    """

    def __init__(self, view: View) -> None:
        """Each array has one number for each level, except ``masses``, which are the entries'."""
        term, ranking = view.term, view.ranking
        keys = ranking.keys
        masses = np.ones(keys.size) if ranking.masses is None else ranking.masses
        ends = np.cumsum(masses)  # the mass down to and including each entry
        levels = term.ranks.levels or _levels_from_ranking(ranking, masses, ends)
        self.view = view
        self.masses = masses
        self.drops = levels.drops

        # The entry in which a level falls counts on both sides, with a part of its mass on each.
        ranks = np.searchsorted(ends, levels.masses * (1 + _MASS_ROUNDING))
        self.ranks = np.minimum(ranks, keys.size - 1)
        own_masses = masses[self.ranks]
        self.mass_below = np.minimum(np.maximum(ends[self.ranks] - levels.masses, 0), own_masses)
        is_split = self.mass_below < (1 - _SPLIT_TOLERANCE) * own_masses
        self.last_above = np.maximum(np.where(is_split, self.ranks, self.ranks - 1), 0)

        # At a vertex about one entry is tied for each variable, so the window must be wider.
        window = _NEIGHBOURS + 2 * term.columns.size
        first = np.maximum(self.ranks - window, 0)
        last = np.minimum(self.ranks + window, keys.size - 1)
        least_spread = _LEAST_SPREAD * (keys[0] - keys[-1]) + 1e-150
        spreads = np.maximum(keys[first] - keys[last], least_spread)
        self.reach = (self.drops / self.drops.max(initial=1e-300)) ** _REACH_POWER
        self.density = float(self.reach @ ((last - first) / spreads))
        mass_densities = (ends[last] - ends[first]) / spreads
        self.curvature = float((self.drops * self.reach**2) @ mass_densities)

    def nearest(self, count: float) -> tuple[Indices, Indices, Indices]:
        """About ``count`` entries nearest to the levels, as a range of ranks around each.

        Returns the levels that have any near ties, and the starts and stops of their ranges.
        """
        rising = -self.view.ranking.keys  # searchsorted needs them to ascend
        middles = (rising[self.last_above] + rising[self.ranks]) / 2
        radii = self.reach * count / (2 * self.density or 1)
        starts = np.searchsorted(rising, middles - radii)
        stops = np.searchsorted(rising, middles + radii, "right")

        # Where many are tied exactly, any of them will do.
        shares = _MOST_SHARES * count / (self.reach.sum() or 1) * self.reach
        most = shares.astype(np.intp) + _NEIGHBOURS
        starts = np.maximum(starts, self.ranks - most)
        stops = np.minimum(stops, self.ranks + most)

        # A threshold needs a hinge on each side to hold it.
        starts = np.minimum(starts, self.last_above)
        stops = np.maximum(stops, self.ranks + 1)
        is_near = rising[self.ranks] - middles <= radii
        levels = np.flatnonzero((stops - starts > 1) & is_near)
        return levels, starts[levels], stops[levels]


class Hinges:
    """About ``count`` of the nearest ties, as ``slopes @ pos(rows @ (x, t) - limits)``.

    Each row is ``side * (z - t)``, with a side of -1 for an entry above its level and 1 for one
    below.
    """

    def __init__(self, ties: Ties, count: float, cut: Cut, first_threshold: int) -> None:
        """The thresholds ``t`` are new variables, numbered from ``first_threshold`` on."""
        term, ranking = ties.view.term, ties.view.ranking
        levels, starts, stops = ties.nearest(count)
        self.cut = cut
        self.thresholds = levels.size

        # Each level has two runs of ranks: an even one above it, and then an odd one below.
        run_starts = np.stack([starts, ties.ranks[levels]], axis=1).ravel()
        run_stops = np.stack([ties.last_above[levels] + 1, stops], axis=1).ravel()
        self._runs, ranks = runs(run_starts, run_stops)
        level = levels[self._runs // 2]  # of each hinge
        sides = 2.0 * (self._runs % 2) - 1

        masses = ties.masses[ranks]
        mass_below = ties.mass_below[level]
        split_masses = np.where(sides > 0, mass_below, masses - mass_below)
        self.slopes = ties.drops[level] * np.where(ranks == ties.ranks[level], split_masses, masses)

        positions = ranking.positions[ranks]
        self._signs = sides if ranking.signs is None else sides * ranking.signs[ranks]
        self._labels = term.labels_of(positions)
        self._argument_rows = term.rows(positions)
        self._offsets = term.offset[positions]
        self.limits = -self._offsets * self._signs
        entries = np.column_stack([self._argument_rows * self._signs[:, None], -sides])
        columns = np.empty(entries.shape, dtype=np.int32)
        columns[:, :-1] = term.columns
        columns[:, -1] = first_threshold + self._runs // 2
        self.rows = Block.of(entries, columns)

    def aggregated(self, duals: Array, price: float) -> Cut:
        """One cut, from the hinges with their ``duals`` and the cut with its dual ``price``.

        A dual moves weight across its level. The cut is valid if none moves more than its slope,
        and as much weight leaves each level as enters it. The duals are shrunk until that holds.
        """
        moved = np.minimum(np.maximum(duals / (price or np.inf), 0), self.slopes)
        flows = np.bincount(self._runs, moved, 2 * self.thresholds).reshape(-1, 2)
        balancing = flows.min(axis=1, keepdims=True) / np.maximum(flows, 1e-300)
        moved *= balancing.ravel()[self._runs]
        return self.cut.moved(self._labels, moved * self._signs, self._argument_rows, self._offsets)
