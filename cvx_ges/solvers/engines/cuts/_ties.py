"""A term near one point, exactly: its cut there, plus a hinge for each near tie.

An ordered sum is a sum of levels ``drop * S(mass)``, where ``S`` adds up the largest entries of
that mass. If the entries ``A`` make up that mass now, then at any point

    S = masses[A] @ z[A] + min over t of (masses[A] @ pos(t - z[A]) + masses[B] @ pos(z[B] - t))

for the other entries ``B``. Keeping only the hinges nearest to ``t`` gives a function below the
term, which equals it until some other entry crosses a level.
"""

import numpy as np

from ...._checks import Array
from ....numeric._functions import Ranking
from ....numeric._levels import Levels
from ...model._cuts import Cut
from ...model._sparse import Block, runs
from ...model._terms import View

_SLIVER = 1e-6  # of the mean mass: rounding swamps the density of a smaller one
_NEIGHBOURS = 10  # on each side of a level, from which the density there is estimated
_REACH_POWER = 0.35  # of its drop: how far a level looks for ties
_CROWDED = 2  # times its share of the hinges: the most that one level gets
_WHOLE = 1e-9  # of an entry


def _ranked_levels(ranking: Ranking, masses: Array, ends: Array) -> Levels:
    densities = ranking.weights / masses
    drops, sound = densities[:-1] - densities[1:], masses > _SLIVER * masses.mean()
    at = np.flatnonzero(sound[:-1] & sound[1:] & (drops > _SLIVER * densities[0]))
    return Levels(ends[at], drops[at])


class Ties:
    """Where a term's levels lie among its ranked entries, and how crowded it is there."""

    def __init__(self, view: View) -> None:
        term, ranking, _ = self.view = view
        keys = ranking.keys
        self.masses = masses = np.ones(keys.size) if ranking.masses is None else ranking.masses
        ends = np.cumsum(masses)
        at, self.drops, _ = term.ranks.levels or _ranked_levels(ranking, masses, ends)
        # The entry in which a level falls counts on both sides, with a part of its mass on each.
        self.split = split = np.minimum(np.searchsorted(ends, at * (1 + 1e-12)), keys.size - 1)
        self.below = np.minimum(np.maximum(ends[split] - at, 0), masses[split])
        self.is_split = self.below < (1 - _WHOLE) * masses[split]
        wide = (
            _NEIGHBOURS + 2 * term.columns.size
        )  # at a vertex, about one for each variable is tied
        first, last = np.maximum(split - wide, 0), np.minimum(split + wide, keys.size - 1)
        spans = np.maximum(keys[first] - keys[last], 1e-9 * (keys[0] - keys[-1]) + 1e-150)
        # Within r times each level's reach there are 2 r crowd hinges, which add r^2 curvature.
        self.reach = (self.drops / self.drops.max(initial=1e-300)) ** _REACH_POWER
        self.crowd = float(self.reach @ ((last - first) / spans))
        self.curvature = float((self.drops * self.reach**2) @ ((ends[last] - ends[first]) / spans))


class Hinges:
    """About ``count`` of the nearest ties, as rows ``side * (z - t) <= 0`` that have ``slopes``.

    The thresholds ``t`` are new variables, from ``first`` on.
    """

    def __init__(self, ties: Ties, count: float, cut: Cut, first: int) -> None:
        (term, ranking, _), split = ties.view, ties.split
        rising, last = -ranking.keys, np.maximum(split - ~ties.is_split, 0)
        middles, radius = (
            (rising[last] + rising[split]) / 2,
            ties.reach * count / (2 * ties.crowd or 1),
        )
        # Where many are tied exactly, any of them will do.
        most = (_CROWDED * count / (ties.reach.sum() or 1) * ties.reach).astype(
            np.intp
        ) + _NEIGHBOURS
        top = np.maximum(np.searchsorted(rising, middles - radius), split - most)
        end = np.minimum(np.searchsorted(rising, middles + radius, "right"), split + most)
        top, end = np.minimum(top, last), np.maximum(end, split + 1)
        near = np.flatnonzero((end - top > 1) & (rising[split] - middles <= radius))
        self.levels = near.size
        # For each level, the run of ranks above it and then the run below.
        starts = np.stack([top, split], axis=1)[near].ravel()
        self._runs, ranks = runs(starts, np.stack([last + 1, end], axis=1)[near].ravel())
        own, sides = near[self._runs // 2], 2.0 * (self._runs % 2) - 1
        masses = ties.masses[ranks]
        parts = np.where(sides > 0, ties.below[own], masses - ties.below[own])
        self.slopes = ties.drops[own] * np.where(ranks == split[own], parts, masses)

        positions = ranking.positions[ranks]
        turns = sides if ranking.signs is None else sides * ranking.signs[ranks]
        self.cut, self._turns = cut, turns
        self._entries = term.labels_of(positions), term.rows(positions), term.offset[positions]
        self.limits = -self._entries[2] * turns
        entries = np.column_stack([self._entries[1] * turns[:, None], -sides])
        columns = np.empty(entries.shape, dtype=np.int32)
        columns[:, :-1], columns[:, -1] = term.columns, first + self._runs // 2
        self.rows = Block.of(entries, columns)

    def condensed(self, duals: Array, price: float) -> Cut:
        """The one cut that these multipliers make of the hinges and the cut at their point."""
        # It is valid if no entry moves more than its mass, and as much leaves a level as enters.
        moved = np.minimum(np.maximum(duals / (price or np.inf), 0), self.slopes)
        flows = np.bincount(self._runs, moved, 2 * self.levels).reshape(-1, 2)
        moved *= (flows.min(axis=1, keepdims=True) / np.maximum(flows, 1e-300)).ravel()[self._runs]
        labels, rows, offsets = self._entries
        return self.cut.moved(labels, moved * self._turns, rows, offsets)
