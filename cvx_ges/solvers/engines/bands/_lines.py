"""A dual norm from below, by constraint generation.

The sum of the ``k`` largest weights is a concave function of ``k``, and so the least of some lines
``height + slope * k``. The dual norm of ``z`` is at most ``theta`` when, for every line,

    sum(pos(abs(z) - slope * theta)) <= height * theta

Only a few lines are kept at first, and then those that a point has violated. Each has hinges only
for the entries ranked near its kink, where ``abs(z) = slope * theta``. The hinge is linear for
those above, and dropped below.
"""

import numpy as np

from ...._checks import Array, Indices
from ....atoms._pieces import step_lines
from ....numeric._levels import without_noise
from ...model._sparse import runs
from ...model._terms import AffineTerm
from ._hinges import Relaxation, RowBuilder, Rows, Seen

# The lines to begin with, however few hinges are affordable, and the violated lines that a round
# adds beside the worst. More of either mean fewer rounds, and larger ones.
_FEWEST_LINES = 4
_LINES_PER_ROUND = 6
# The least share of the entries that have a hinge on each side of a kink. More make larger
# programs, from whose bands fewer entries escape.
_LEAST_REACH = 0.05
# Bands of so many times the number of entries surely hold them all, so doubling changes nothing.
_FULL_REACH = 4


class Lines(Relaxation):
    """The relaxation of a dual norm."""

    def __init__(self, term: AffineTerm, affordable: float) -> None:
        super().__init__(term, True, np.ones(term.size), affordable)
        assert term.function.proximal is not None
        slopes, heights = step_lines(without_noise(term.function.proximal.weights))
        self._slopes = slopes[::-1]  # the steepest first
        self._heights = heights[::-1]
        count = int(min(max(affordable // term.size, _FEWEST_LINES), slopes.size))
        self._kept = np.unique(np.linspace(0, slopes.size - 1, count).round().astype(np.intp))
        self.is_exact = count == slopes.size
        self._kinks: Array = np.zeros(slopes.size)  # how many entries lay above each line's
        self._reach = max(affordable / (2 * count), _LEAST_REACH * term.size, 1)  # in ranks

    def _bands(self, lines: Indices) -> tuple[Indices, Indices]:
        """For each entry, the range ``first <= k < end`` of these lines where it has a hinge."""
        if self.located:
            first = np.searchsorted(self._kinks[lines] + self._reach, self.least_place, "right")
            end = np.searchsorted(self._kinks[lines] - self._reach, self.most_place)
        else:
            first = np.zeros(self.term.size, dtype=np.intp)
            end = np.full(self.term.size, lines.size)
        # On a line without slope, every hinge is linear.
        return first, np.minimum(end, np.count_nonzero(self._slopes[lines]))

    def rows(self) -> Rows:
        """For each line, rows ``abs(z) - slope * theta <= hinge``, and one for their sum."""
        size = self.term.size
        builder = RowBuilder(self.term, True)
        # The first line has no height, so it is a limit on each entry.
        limit_rows = builder.rows(np.full(size, -self._slopes[0]))
        builder.add_keys(limit_rows, np.arange(size), 1.0)

        lines = self._kept[1:]
        slopes = self._slopes[lines]
        first, end = self._bands(lines)
        hinge_entries, hinge_lines = runs(first, end)
        hinges = builder.variables(hinge_lines.size, 0.0)
        hinge_rows = builder.rows(-slopes[hinge_lines])
        builder.add_keys(hinge_rows, hinge_entries, 1.0)
        builder.add_variables(hinge_rows, hinges, -1.0)

        linear_entries, linear_lines = runs(end, np.full(size, lines.size))
        linear_counts = np.bincount(linear_lines, minlength=lines.size)
        sum_rows = builder.rows(-self._heights[lines] - slopes * linear_counts)
        builder.add_variables(sum_rows[hinge_lines], hinges, 1.0)
        builder.add_keys(sum_rows[linear_lines], linear_entries, 1.0)
        return builder.finish(self.keys)

    @property
    def layout(self) -> object:
        return self._kept.size, min(self._reach, _FULL_REACH * self.term.size)

    def refine(self, seen: Seen, allowed: float, keeps_bands: bool) -> float:
        """Add violated lines, and move the bands to the ranks. An allowed error counts as none."""
        self.observe(seen.z)
        value = self.term.function.value(seen.z)
        if value - seen.level <= allowed:
            return 0.0

        # The least theta that each line allows, if the same entries stay above its kink.
        theta = value if seen.level == -np.inf else seen.level
        sorted_keys = self.keys[self.order]
        counts = np.searchsorted(-sorted_keys, -self._slopes * theta)
        top_sums = np.append(0, np.cumsum(sorted_keys))[counts]
        needed = top_sums / np.maximum(self._heights + self._slopes * counts, 1e-300)

        worst = int(needed.argmax())
        if worst in self._kept and self.located:  # then its band is at fault
            self._reach *= 2
        around_worst = np.clip(worst + np.arange(-1, 2), 0, needed.size - 1)
        violated = np.flatnonzero(needed > theta + allowed)
        evenly = np.linspace(0, violated.size - 1, min(_LINES_PER_ROUND, violated.size))
        added = np.append(violated[evenly.astype(np.intp)], around_worst)
        self._kept = np.union1d(self._kept, added)
        self._kinks = counts.astype(float)
        self.record_places(forget=not keeps_bands)
        return value - theta
