"""An ordered sum from below, by a few sums of largest entries.

With ``H(m)`` the weight of the largest entries of mass ``m``, replace ``H`` by its chords between
some masses, the *levels*. That averages the weights within the *blocks* between levels, and leaves
one term for each level, times the drop of the mean weight there:

    S(m) = min over t of  m t + masses @ pos(z - t)       (Rockafellar and Uryasev, 2000)

Only entries near a level keep their hinge there. It is linear for those above, and dropped below.
Both changes can only lower the function, so the rows are a relaxation.
"""

import numpy as np
from scipy.special import ndtri

from ...._checks import EPS, Array, Indices, Mask
from ...model._sparse import runs
from ...model._terms import AffineTerm
from ._centring import centred
from ._hinges import Relaxation, RowBuilder, Rows, Seen, uses_epigraph_variables

# The fewest blocks on each side of a level whose entries keep a hinge there. More make larger
# programs, from whose bands fewer entries escape.
_LEAST_REACH = 3
# The lowest band reaches at least so many entries below its level for each variable, since at a
# vertex about one for each may tie with it.
_ROOM_BELOW = 2
# Entries that together carry this share of the weight can be dropped without moving the point far.
_SLIGHT_WEIGHT = 1e-3
# An error above so many times that of the averaging means that entries have left their bands.
_ESCAPE_FACTOR = 3
# Levels that add less than this share of the value, for normal entries, only hamper a solver.
_NEGLIGIBLE = 1e-10


def _sums_from_each(values: Array) -> Array:
    """``values[k:].sum()`` for each ``k``, up to the empty sum."""
    return np.append(np.cumsum(values[::-1])[::-1], 0)


class Levels(Relaxation):
    """The relaxation of a ranked term."""

    def __init__(self, term: AffineTerm, affordable: float) -> None:
        """Begin with as many levels as are ``affordable`` with a hinge for every entry at each."""
        ranks = term.ranks
        masses = np.ones(term.size) if ranks.masses is None else ranks.masses
        super().__init__(term, ranks.absolute, masses, affordable)
        self._ranks = ranks
        self._total = float(term.size) if ranks.masses is None else 1.0  # of the masses

        # If the weights fall in steps, H is piecewise linear, and only its kinks can be levels.
        self._is_stepped = ranks.levels is not None
        if ranks.levels is None:
            self._kinks = np.array([ranks.tail_end])
        else:
            self._kinks, drops, self._last_slope = ranks.levels
            self._exact_knots = np.concatenate([[0], self._kinks, [self._total]])
            slopes = self._last_slope + _sums_from_each(drops)
            self._exact_heights = np.append(0, np.cumsum(slopes * np.diff(self._exact_knots)))

        self._levels = np.zeros(0)
        self._mu = 0.0  # for which the new variables are centred; zero off the central path
        self._has_escapes = False  # whether entries have left their bands, which then only widen
        self._is_held = np.zeros(term.size, dtype=bool)  # in the lowest band, whatever its rank
        # With no point to go by, the entries are taken to be the quantiles of a normal sample.
        self.keys = ndtri((np.arange(term.size, 0, -1) - 0.5) / term.size)
        self._z = self.keys  # the entries at the latest point
        self._epigraph = self.keys  # where their epigraph variables would be there

        most_levels = max(affordable // term.size, 1)
        self.is_exact = self._is_stepped and self._kinks.size <= most_levels
        if self.is_exact and self._kinks.size <= _LEAST_REACH:
            self._levels = self._kinks[self._kinks < self._total]
        else:
            if ranks.tail_end > self._total / 2:  # one level would average most of the entries
                most_levels = max(most_levels, 2)
            self._add_levels(_NEGLIGIBLE * ranks.gain(term.size), most_levels)

    @property
    def _knots(self) -> Array:
        """The ends of the blocks."""
        return np.concatenate([[0], self._levels, [self._total]])

    def _height(self, mass: Array) -> Array:
        """``H(mass)``."""
        if self._is_stepped:
            return np.interp(mass, self._exact_knots, self._exact_heights)
        return self._ranks.shares(mass)

    def _above_chords(self, mass: Array, height: Array) -> Array:
        """By how much ``height``, which is ``H(mass)``, lies above the chords."""
        knots = self._knots
        return np.maximum(height - np.interp(mass, knots, self._height(knots)), 0)

    def _slopes(self) -> Array:
        """The mean weight in each block."""
        knots = self._knots
        slopes = np.diff(self._height(knots)) / np.diff(knots)
        if self._is_stepped and np.array_equal(self._levels[-1:], self._kinks[-1:]):
            slopes[-1] = self._last_slope  # exactly, since zero must stay zero
        return slopes

    def _errors(self, ends: Array, heights: Array) -> Array:
        """What the averaging loses at the present keys, in each block.

        ``ends`` is the mass down to each rank, and ``heights`` is ``H`` there. By summation by
        parts, the loss is the sum of ``H`` less its chords, times the fall to the next key.
        """
        falls = -np.diff(self.keys[self.order])
        losses = self._above_chords(ends, heights)[:-1] * falls
        blocks = np.searchsorted(self._levels, ends[:-1])
        return np.bincount(blocks, losses, self._levels.size + 1).astype(float)

    def _candidate_levels(self, ends: Array) -> Array:
        """The masses at which a level could be added."""
        if self._is_stepped:
            masses = self._kinks
        else:
            masses = np.append(ends[ends < self._kinks], self._kinks)
        return np.setdiff1d(masses[(masses > 0) & (masses < self._total)], self._levels)

    def _add_levels(self, allowed: float, most_levels: float = np.inf) -> None:
        """Split each block that loses more than its share of ``allowed``, until none does.

        A block is split where that raises the relaxation most at the present keys.
        """
        ends = np.cumsum(self.masses[self.order])
        end_heights = self._height(ends)
        candidates = self._candidate_levels(ends)
        heights = self._height(candidates)
        # S(m) is linear between these masses and sums.
        top_masses = np.append(0, ends)
        top_sums = np.append(0, np.cumsum((self.masses * self.keys)[self.order]))
        while candidates.size and self._levels.size < most_levels:
            knots = self._knots
            errors = self._errors(ends, end_heights)
            loses_too_much = errors * self._total > allowed * np.diff(knots)
            blocks = np.searchsorted(self._levels, candidates)
            is_open = loses_too_much[blocks]
            candidates = candidates[is_open]
            heights = heights[is_open]
            blocks = blocks[is_open]

            # A split moves weight from the lower part of its block to the upper part.
            sums = np.interp(candidates, top_masses, top_sums)
            knot_sums = np.interp(knots, top_masses, top_sums)
            upper_mean = (sums - knot_sums[blocks]) / (candidates - knots[blocks])
            lower_mean = (knot_sums[blocks + 1] - sums) / (knots[blocks + 1] - candidates)
            gains = self._above_chords(candidates, heights) * (upper_mean - lower_mean)

            by_block_and_gain = np.lexsort((gains, blocks))
            is_last_of_block = np.diff(blocks[by_block_and_gain], append=-1) != 0
            best = by_block_and_gain[is_last_of_block]
            if self._levels.size + best.size > most_levels:
                room = int(most_levels) - self._levels.size
                worst_blocks_first = np.argsort(-errors[blocks[best]])
                best = best[worst_blocks_first[:room]]
            self._levels = np.union1d(self._levels, candidates[best])
            candidates = np.delete(candidates, best)
            heights = np.delete(heights, best)

    @property
    def _reach(self) -> int:
        """The blocks that a band spans on each side of its level.

        Each entry of the tail then has about twice so many hinges: half of what is affordable.
        """
        tail_mass = max(self._levels[-1:].sum(), 1e-300)
        entries_in_tail = self.term.size * tail_mass / self._total
        return int(max(self.affordable / (4 * entries_in_tail + 1), _LEAST_REACH))

    def _bands(self) -> tuple[Indices, Indices]:
        """For each entry, the range ``first <= k < end`` of the levels where it has a hinge.

        It lies below the bands of the earlier levels, and above those of the later ones.
        """
        levels, size = self._levels, self.term.size
        if not self.located or not levels.size:
            return np.zeros(size, dtype=np.intp), np.full(size, levels.size)
        reach = self._reach
        room_for_ties = _ROOM_BELOW * self.term.columns.size * self._total / size
        room_for_reach = min(reach / levels.size, 1) * levels[-1]
        bottom = levels[-1] + max(room_for_ties, room_for_reach)

        # Each level's band, as a range of places.
        k = np.arange(levels.size)
        starts = np.append(0, levels)[np.maximum(k + 1 - reach, 0)]
        stops = np.append(levels, bottom)[np.minimum(k + reach, levels.size)]
        if self.keeps_all:
            stops[-1] = np.inf

        first = np.searchsorted(stops, self.least_place, "right")
        first[self._is_held] = np.minimum(first[self._is_held], levels.size - 1)
        end = np.searchsorted(starts, self.most_place)
        return first, end

    def rows(self) -> Rows:
        """A row ``key - threshold <= hinge`` for each hinge, and one for the total:

        prices @ thresholds + costs @ hinges + (masses * linear_weights) @ keys <= x[theta]
        """
        levels, masses = self._levels, self.masses
        slopes = self._slopes()
        drops = np.maximum(-np.diff(slopes), 0)
        first, end = self._bands()

        # Each hinge's entry and level. One without mass, or without a drop, would cost nothing.
        entries, hinge_levels = runs(first, np.where(masses > 0, end, 0))
        has_drop = drops[hinge_levels] > 0
        entries = entries[has_drop]
        hinge_levels = hinge_levels[has_drop]
        costs = drops[hinge_levels] * masses[entries]

        # Above a band, pos(key - threshold) is key - threshold.
        mass_above_band = np.cumsum(np.bincount(end, masses, levels.size + 1))[:-1]
        prices = drops * (levels - mass_above_band)
        linear_weights = _sums_from_each(drops)[end] + slopes[-1]

        has_several_hinges = np.bincount(entries, minlength=masses.size) > 1
        repeated = has_several_hinges & uses_epigraph_variables(self.term)
        keys = np.where(repeated | self.absolute, self._epigraph, self._z)
        threshold_values: Array | float = 0.0
        hinge_values: Array | float = 0.0
        if self._mu:
            threshold_values, hinge_values = centred(
                self._keys_at_levels(),
                prices,
                keys=keys[entries],
                costs=costs,
                levels=hinge_levels,
                mu=self._mu,
                absolute=self.absolute,
            )

        builder = RowBuilder(self.term, self.absolute)
        least_threshold = 0.0 if self.absolute else -np.inf
        thresholds = builder.variables(levels.size, least_threshold, threshold_values)
        hinges = builder.variables(entries.size, 0.0, hinge_values)
        hinge_rows = builder.rows(np.zeros(entries.size))
        builder.add_keys(hinge_rows, entries, 1.0)
        builder.add_variables(hinge_rows, thresholds[hinge_levels], -1.0)
        builder.add_variables(hinge_rows, hinges, -1.0)
        total_row = int(builder.rows(-np.ones(1))[0])
        builder.add_variables(total_row, hinges, costs)
        builder.add_variables(total_row, thresholds, prices)
        builder.add_keys(total_row, np.arange(masses.size), masses * linear_weights)
        return builder.finish(keys, repeated)

    def _keys_at_levels(self) -> Array:
        """The quantiles of the present keys, which are the best thresholds without a barrier."""
        masses = self.masses[self.order]
        middles = np.cumsum(masses) - masses / 2
        return np.interp(self._levels, middles, self.keys[self.order])

    @property
    def layout(self) -> object:
        first, end = self._bands()
        return self._levels.size, first.tobytes(), end.tobytes()

    def refine(self, seen: Seen, allowed: float, keeps_bands: bool) -> float:
        """Add levels, and move the bands to the ranks. Returns the error of the averaging."""
        weights = seen.weights
        self._mu = seen.mu
        self._z = self._epigraph = seen.z
        if self._mu and weights is not None and uses_epigraph_variables(self.term):
            # The hinges then see the epigraph variables, which the barrier holds above the keys.
            self._epigraph = self._centred_epigraph(seen.z, weights, seen.has_epigraph)
            self.observe(np.where(seen.has_epigraph | self.absolute, self._epigraph, seen.z))
        else:
            self.observe(seen.z)

        ends = np.cumsum(self.masses[self.order])
        averaging_error = float(self._errors(ends, self._height(ends)).sum())
        whole_error = 0.0
        if self.located and seen.level > -np.inf:
            whole_error = self.term.function.value(seen.z) - seen.level
        # Off the central path a point can jump in any round, so there an escape is never forgotten.
        if self._mu:
            self._has_escapes = False
        if whole_error > _ESCAPE_FACTOR * max(averaging_error, allowed):
            self._has_escapes = True

        self._add_levels(allowed)
        self.record_places(forget=not (keeps_bands or self._has_escapes), ties=weights is None)
        self._is_held[:] = False
        if weights is not None:
            self._follow_weights(weights)
        return averaging_error

    def _centred_epigraph(self, z: Array, weights: Array, had_variable: Mask | bool) -> Array:
        """The epigraph variables on the central path, where a slack is ``mu`` over its dual."""
        # A negative mean weight falls on the entries themselves, and not on these variables.
        duals = weights - min(self._slopes()[-1], 0) * self.masses
        duals[duals <= EPS * duals.size * duals.max()] = 0.0  # rounding, where there is no weight
        slacks = self._mu / np.where(duals > 0, duals, np.inf)

        # An entry that had no such variable has no dual to go by.
        usual_slack = min(np.abs(z).mean() or 1.0, self._mu * z.size)
        is_too_far = np.logical_not(had_variable) & (slacks > usual_slack)
        slacks[(duals <= 0) | is_too_far] = usual_slack
        if self.absolute:  # the variable is held off both z and -z
            return slacks + np.hypot(z, slacks)
        return slacks + z

    def _follow_weights(self, weights: Array) -> None:
        """Widen the bands by the multipliers' weights, which say more than ranks do in a tie."""
        slopes = self._slopes()
        if self._mu and not slopes[-1]:
            # Early on the path, entries far below the tail still carry weight, and hold the point.
            lightest_first = np.argsort(weights)
            slight = _SLIGHT_WEIGHT * weights.sum()
            self._is_held[lightest_first] = np.cumsum(weights[lightest_first]) > slight

        # Each entry's range of places must touch the block whose mean weight is nearest its own.
        knots = self._knots
        densities = weights / np.maximum(self.masses, 1e-300)
        between_blocks = (slopes[1:] + slopes[:-1]) / 2
        blocks = np.searchsorted(-between_blocks, -densities)
        self.least_place = np.minimum(self.least_place, knots[blocks + 1])
        self.most_place = np.maximum(self.most_place, knots[blocks])
