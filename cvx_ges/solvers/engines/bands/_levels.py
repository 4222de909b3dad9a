"""An ordered sum from below, by a few sums of largest entries.

With ``H(m)`` the weight of the largest entries of mass ``m``, replace ``H`` by its chords between
some levels. That averages the weights within blocks, and leaves one term for each level:

    S(m) = min over t of  m t + masses @ pos(z - t)       (Rockafellar and Uryasev, 2000)

Only entries near a level keep their hinge there. It is linear for those above, and dropped below.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ...._checks import Array, Indices
from ...model._sparse import runs
from ...model._terms import AffineTerm
from ._hinges import Builder, Relaxation, Rows

_LEAST_REACH = 2  # blocks on each side of a level whose entries keep a hinge there
_ROOM_BELOW = 2  # entries for each variable, under the lowest level: that many may tie with it
_GROWTH = 6  # times the reach: how many blocks one may be split into at a time
_WORTH_GUESSING = 8  # fewer levels, placed blindly, only slow the first solve
_WORTH_SPLITTING = 0.2  # of the worst block's error


class Levels(Relaxation):
    def __init__(self, term: AffineTerm, affordable: float) -> None:
        self._ranks = ranks = term.ranks
        masses = np.ones(term.size) if ranks.masses is None else ranks.masses
        super().__init__(term, ranks.absolute, masses, affordable)
        self._total = float(term.size) if ranks.masses is None else 1.0
        self._kinks, self._is_stepped = np.array([ranks.tail_end]), ranks.levels is not None
        if ranks.levels is not None:
            self._kinks, drops, self._last_slope = ranks.levels
            self._edges = np.concatenate([[0], self._kinks, [self._total]])
            slopes = self._last_slope + np.append(np.cumsum(drops[::-1])[::-1], 0)
            self._heights = np.append(0, np.cumsum(slopes * np.diff(self._edges)))
        self._levels = self._kinks[-1:]
        # With no point to go by, the entries are taken to be normal, and all keep every hinge.
        self.keys = ndtri((np.arange(term.size, 0, -1) - 0.5) / term.size)
        most = affordable // term.size
        if most < min(self._kinks.size, _WORTH_GUESSING) or not self._is_stepped:
            most = 1 + (self._tail_mass > self._total / 2) if most < _WORTH_GUESSING else most
        self._split(0.0, most)

    @property
    def _tail_mass(self) -> float:
        return float(self._kinks[-1]) if self._kinks.size else self._total

    def _capacity(self, mass: Array) -> Array:
        if self._is_stepped:
            return np.interp(mass, self._edges, self._heights)
        return self._ranks.shares(mass)

    def _shortfall(self, mass: Array) -> Array:
        knots = np.concatenate([[0], self._levels, [self._total]])
        return np.maximum(self._capacity(mass) - np.interp(mass, knots, self._capacity(knots)), 0)

    def _errors(self) -> Array:
        """What the averaging loses at the present keys, in each block."""
        ends = np.cumsum(self.masses[self.order])[:-1]
        lost = self._shortfall(ends) * -np.diff(self.keys[self.order])
        return np.bincount(np.searchsorted(self._levels, ends), lost, self._levels.size + 1).astype(
            float
        )

    def _split(self, allowed: float, most: float) -> None:
        """Add levels to the worst blocks, where the chord is farthest from the curve."""
        places = self._kinks
        if not self._is_stepped:
            ends = np.cumsum(self.masses[self.order])
            places = np.append(ends[(ends > 0) & (ends < self._tail_mass)], places)
        places = np.setdiff1d(places[places < self._total], self._levels)
        if self._levels.size + places.size <= most and not allowed:
            self._levels = np.union1d(self._levels, places)
            return
        while (
            places.size and self._levels.size < most and (errors := self._errors()).sum() > allowed
        ):
            blocks, gaps = np.searchsorted(self._levels, places), self._shortfall(places)
            ranked = np.lexsort((gaps, blocks))
            best = ranked[np.diff(blocks[ranked], append=-1) != 0]
            best = best[errors[blocks[best]] >= _WORTH_SPLITTING * errors[blocks[best]].max()]
            best = best[np.argsort(-errors[blocks[best]])[: int(most) - self._levels.size]]
            self._levels, places = np.union1d(self._levels, places[best]), np.delete(places, best)

    @property
    def _reach(self) -> int:
        in_tail = self.term.size * self._tail_mass / self._total
        return int(max(self.affordable / (4 * in_tail + 1), _LEAST_REACH))

    def _bands(self) -> tuple[Indices, Indices]:
        """For each entry, the first level at which it has a hinge, and the first after those."""
        levels, reach = self._levels, self._reach
        if not self.located or not levels.size:
            return np.zeros(self.term.size, dtype=np.intp), np.full(self.term.size, levels.size)
        ties = _ROOM_BELOW * self.term.columns.size * self._total / self.term.size
        below = levels[-1] + max(ties, min(reach / levels.size, 1) * levels[-1])
        places = np.arange(levels.size)
        starts = np.append(0, levels)[np.maximum(places + 1 - reach, 0)]
        stops = np.append(levels, below)[np.minimum(places + reach, levels.size)]
        if self.keeps_all:
            stops[-1] = np.inf
        return np.searchsorted(stops, self.highest, "right"), np.searchsorted(starts, self.lowest)

    def rows(self) -> Rows:
        levels, masses, builder = self._levels, self.masses, Builder(self.term, self.absolute)
        knots = np.concatenate([[0], levels[levels < self._total], [self._total]])
        slopes = np.diff(self._capacity(knots)) / np.diff(knots)
        if self._is_stepped and self._tail_mass in levels:
            slopes[-1] = self._last_slope  # exactly, since zero must stay zero
        drops = np.append(np.maximum(-np.diff(slopes), 0), 0)[: levels.size]
        first, end = self._bands()
        entries, at = runs(first, np.where(masses > 0, end, 0))
        entries, at = entries[drops[at] > 0], at[drops[at] > 0]
        thresholds, excesses = (
            builder.variables(levels.size, 0.0 if self.absolute else -np.inf),
            builder.variables(at.size, 0.0),
        )
        hinges, total = builder.rows(np.zeros(at.size)), int(builder.rows(-np.ones(1))[0])
        builder.add_keys(hinges, entries, 1.0)
        builder.add_own(hinges, thresholds[at], -1.0)
        builder.add_own(hinges, excesses, -1.0)
        builder.add_own(total, excesses, drops[at] * masses[entries])
        above = np.cumsum(np.bincount(end, masses, levels.size + 1))[:-1]
        builder.add_own(total, thresholds, drops * (levels - above))
        linear = np.append(np.cumsum(drops[::-1])[::-1], 0)[end] + slopes[-1]
        builder.add_keys(total, np.arange(masses.size), masses * linear)
        return builder.finish(entries)

    def refine(self, z: Array, level: float, allowed: float) -> bool:
        before: tuple[Any, ...] = self._levels.size, *self._bands()
        self.observe(z)
        averaging, first = self._errors().sum(), not self.located
        missed = self.term.function.value(z) - level - averaging
        finer = averaging > allowed and (first or level == -np.inf or averaging > missed)
        if finer:  # the bands, being a number of blocks, narrow as fast as the points settle
            self._split(allowed, max(self._levels.size, 1) * _GROWTH * self._reach)
        self.note_places(forget=finer)
        after: tuple[Any, ...] = self._levels.size, *self._bands()
        return not all(np.array_equal(*pair) for pair in zip(before, after, strict=True))
