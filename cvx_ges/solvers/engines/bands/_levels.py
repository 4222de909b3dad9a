"""An ordered sum from below, by a few sums of largest entries.

With ``H(m)`` the weight of the largest entries of mass ``m``, replace ``H`` by its chords between
some levels. That averages the weights within blocks, and leaves one term for each level:

    S(m) = min over t of  m t + masses @ pos(z - t)       (Rockafellar and Uryasev, 2000)

Only entries near a level keep their hinge there. It is linear for those above, and dropped below.
"""

import numpy as np
from scipy.special import ndtri

from ...._checks import EPS, Array, Indices
from ...model._sparse import runs
from ...model._terms import AffineTerm
from ._hinges import Builder, Relaxation, Rows, Seen, names_entries

_LEAST_REACH = 3  # blocks on each side of a level whose entries keep a hinge there
_ROOM_BELOW = 2  # entries for each variable, under the lowest level: that many may tie with it
_SLIGHT_WEIGHT = 1e-3  # of the whole: so much can be left out without moving the point far
_SLIP = 3  # times what the averaging loses
_NEGLIGIBLE = 1e-10  # of the value, for normal entries: levels worth less only hamper a solver
_MOST_CENTRING_STEPS, _CENTRED = 40, 0.1  # the second is Newton's decrement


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
        self._levels, self._mu, self._has_slipped = np.zeros(0), 0.0, False
        self._is_held = np.zeros(term.size, dtype=bool)  # at the lowest level, whatever its rank
        # With no point to go by, the entries are taken to be normal, and all keep every hinge.
        self.keys = ndtri((np.arange(term.size, 0, -1) - 0.5) / term.size)
        self._z = self._above = self.keys  # the entries, and where variables above them would be
        most = max(affordable // term.size, 1)
        self.is_exact = self._is_stepped and self._kinks.size <= most
        if self.is_exact and self._kinks.size <= _LEAST_REACH:
            self._levels = self._kinks[self._kinks < self._total]
        else:
            most = max(most, 1 + (ranks.tail_end > self._total / 2))
            self._split(_NEGLIGIBLE * ranks.gain(term.size), most)

    def _capacity(self, mass: Array) -> Array:
        if self._is_stepped:
            return np.interp(mass, self._edges, self._heights)
        return self._ranks.shares(mass)

    def _shortfall(self, mass: Array, capacity: Array) -> Array:
        """How much weight the averaging takes from the largest entries of this mass."""
        knots = np.concatenate([[0], self._levels, [self._total]])
        return np.maximum(capacity - np.interp(mass, knots, self._capacity(knots)), 0)

    def _errors(self, ends: Array, capacity: Array) -> Array:
        """What the averaging loses at the present keys, in each block."""
        lost = self._shortfall(ends, capacity)[:-1] * -np.diff(self.keys[self.order])
        blocks = np.searchsorted(self._levels, ends[:-1])
        return np.bincount(blocks, lost, self._levels.size + 1).astype(float)

    def _split(self, allowed: float, most: float = np.inf) -> None:
        """Add a level to each block that loses more than its share, where that gains the most."""
        ends = np.cumsum(self.masses[self.order])
        places = (
            self._kinks if self._is_stepped else np.append(ends[ends < self._kinks], self._kinks)
        )
        places = np.setdiff1d(places[(places > 0) & (places < self._total)], self._levels)
        sums = np.append(0, ends), np.append(0, np.cumsum((self.masses * self.keys)[self.order]))
        at_ends, at_places = self._capacity(ends), self._capacity(places)
        while places.size and self._levels.size < most:
            knots = np.concatenate([[0], self._levels, [self._total]])
            errors = self._errors(ends, at_ends)
            blocks = np.searchsorted(self._levels, places)
            is_open = (errors * self._total > allowed * np.diff(knots))[blocks]
            places, at_places, blocks = places[is_open], at_places[is_open], blocks[is_open]
            here, around = np.interp(places, *sums), np.interp(knots, *sums)
            above = (here - around[blocks]) / (places - knots[blocks])
            below = (around[blocks + 1] - here) / (knots[blocks + 1] - places)
            ranked = np.lexsort((self._shortfall(places, at_places) * (above - below), blocks))
            best = ranked[np.diff(blocks[ranked], append=-1) != 0]
            if self._levels.size + best.size > most:
                best = best[np.argsort(-errors[blocks[best]])[: int(most) - self._levels.size]]
            self._levels = np.union1d(self._levels, places[best])
            places, at_places = np.delete(places, best), np.delete(at_places, best)

    @property
    def _reach(self) -> int:
        in_tail = self.term.size * max(self._levels[-1:].sum(), 1e-300) / self._total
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
        first = np.searchsorted(stops, self.highest, "right")
        return np.minimum(first, levels.size - self._is_held), np.searchsorted(starts, self.lowest)

    def _slopes(self) -> Array:
        """The mean weight in each block."""
        knots = np.concatenate([[0], self._levels, [self._total]])
        slopes = np.diff(self._capacity(knots)) / np.diff(knots)
        if self._is_stepped and np.array_equal(self._levels[-1:], self._kinks[-1:]):
            slopes[-1] = self._last_slope  # exactly, since zero must stay zero
        return slopes

    def rows(self) -> Rows:
        levels, masses, builder = self._levels, self.masses, Builder(self.term, self.absolute)
        slopes = self._slopes()
        drops = np.append(np.maximum(-np.diff(slopes), 0), 0)[: levels.size]
        first, end = self._bands()
        entries, at = runs(first, np.where(masses > 0, end, 0))
        entries, at = entries[drops[at] > 0], at[drops[at] > 0]
        above = np.cumsum(np.bincount(end, masses, levels.size + 1))[:-1]
        costs, prices = drops[at] * masses[entries], drops * (levels - above)
        repeated = names_entries(self.term) & (np.bincount(entries, minlength=masses.size) > 1)
        keys = np.where(repeated | self.absolute, self._above, self._z)
        centre = self._centre(keys[entries], at, costs, prices) if self._mu else (0.0, 0.0)
        thresholds = builder.variables(levels.size, 0.0 if self.absolute else -np.inf, centre[0])
        excesses = builder.variables(at.size, 0.0, centre[1])
        hinges, total = builder.rows(np.zeros(at.size)), int(builder.rows(-np.ones(1))[0])
        builder.add_keys(hinges, entries, 1.0)
        builder.add_own(hinges, thresholds[at], -1.0)
        builder.add_own(hinges, excesses, -1.0)
        builder.add_own(total, excesses, costs)
        builder.add_own(total, thresholds, prices)
        linear = np.append(np.cumsum(drops[::-1])[::-1], 0)[end] + slopes[-1]
        builder.add_keys(total, np.arange(masses.size), masses * linear)
        return builder.finish(keys, repeated)

    def _centre(self, keys: Array, at: Indices, costs: Array, prices: Array) -> tuple[Array, Array]:
        """The thresholds and excesses of least cost plus ``mu`` times the log barrier."""
        mu, count = self._mu, self._levels.size
        stride, before = np.ones(count), np.zeros(count)
        ends = np.cumsum(self.masses[self.order]) - self.masses[self.order] / 2
        thresholds = np.interp(self._levels, ends, self.keys[self.order])
        for left in range(_MOST_CENTRING_STEPS, -1, -1):
            # In units of mu / cost, an excess u and its slack v = u - a have 1 / u + 1 / v = 1.
            a = (keys - thresholds[at]) * costs / mu
            smaller = 1 + 2 / (np.hypot(a, 2) + np.abs(a))
            excess, slack = smaller + np.maximum(a, 0), smaller + np.maximum(-a, 0)
            own = 1 / thresholds if self.absolute else 0.0
            slope = (prices - np.bincount(at, costs / slack, count)) / mu - own
            curvature = np.bincount(at, (costs / mu) ** 2 / (excess**2 + slack**2), count) + own**2
            root = np.sqrt(np.maximum(curvature, 1e-300))
            if not left or np.all(np.abs(slope) <= _CENTRED * root):
                break
            # A damped Newton step is short, but keeps the threshold of sizes positive. For the
            # others, it doubles while it keeps its direction.
            may_double = (slope * before > 0) & (not self.absolute)
            stride, before = np.where(may_double, 2 * stride, 1.0), slope
            thresholds = thresholds - slope / (root * (root + np.abs(slope) / stride))
        return thresholds, excess * mu / costs

    @property
    def layout(self) -> object:
        return self._levels.size, *(side.tobytes() for side in self._bands())

    def refine(self, seen: Seen, allowed: float, keeps_bands: bool) -> float:
        z, level, weights, self._mu, is_named = seen
        self._z = self._above = z
        if self._mu and weights is not None and names_entries(self.term):
            # The keys are then the variables above the entries, where the barrier holds them.
            own = weights - min(self._slopes()[-1], 0) * self.masses
            own[own <= EPS * own.size * own.max()] = 0.0  # rounding, where there is no weight
            lift = self._mu / np.where(own > 0, own, np.inf)
            usual = min(np.abs(z).mean() or 1.0, self._mu * z.size)
            lift[(own <= 0) | (~is_named & (lift > usual))] = usual  # these had no such variable
            self._above = lift + (np.hypot(z, lift) if self.absolute else z)
            z = np.where(is_named | self.absolute, self._above, z)
        self.observe(z)
        ends = np.cumsum(self.masses[self.order])
        averaging = float(self._errors(ends, self._capacity(ends)).sum())
        # What else it lost is from entries that have left their bands, which then only widen.
        lost = self.term.function.value(seen.z) - level if self.located and level > -np.inf else 0
        # Off the path a point can jump in any round, so that then holds for good.
        self._has_slipped &= not self._mu
        self._has_slipped |= lost > _SLIP * max(averaging, allowed)
        self._split(allowed)
        self.note_places(forget=not (keeps_bands or self._has_slipped), ties=weights is None)
        self._is_held[:] = False
        if self._mu and weights is not None and not self._slopes()[-1]:
            # Early on the path, entries far below the tail still carry weight, and hold the point.
            least = np.argsort(weights)
            self._is_held[least] = np.cumsum(weights[least]) > _SLIGHT_WEIGHT * weights.sum()
        if weights is not None:  # in a tie the ranks say little, but the weights do
            slopes, knots = self._slopes(), np.concatenate([[0], self._levels, [self._total]])
            densities = weights / np.maximum(self.masses, 1e-300)
            blocks = np.searchsorted(-(slopes[1:] + slopes[:-1]) / 2, -densities)
            self.highest = np.minimum(self.highest, knots[blocks + 1])
            self.lowest = np.maximum(self.lowest, knots[blocks])
        return averaging
