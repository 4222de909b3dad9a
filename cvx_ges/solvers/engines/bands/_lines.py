"""A dual norm from below, by some of the lines that bound the running sums of its weights.

The norm is at most ``theta`` when ``sum(pos(abs(z) - slope * theta)) <= height * theta`` for every
line. Only lines that a point has missed are kept, each with hinges for the entries near its kink.
"""

import numpy as np

from ...._checks import Array
from ....atoms._pieces import step_lines
from ....numeric._levels import without_noise
from ...model._sparse import runs
from ...model._terms import AffineTerm
from ._hinges import Builder, Relaxation, Rows, Seen

_FEWEST_LINES = 4
_LINES_A_ROUND = 6
_LEAST_REACH = 0.05  # of the entries, on each side of a kink


class Lines(Relaxation):
    def __init__(self, term: AffineTerm, affordable: float) -> None:
        super().__init__(term, True, np.ones(term.size), affordable)
        assert term.function.proximal is not None
        slopes, heights = step_lines(without_noise(term.function.proximal.weights))
        self._slopes, self._heights = slopes[::-1], heights[::-1]  # the steepest first
        count = int(min(max(affordable // term.size, _FEWEST_LINES), slopes.size))
        self._kept = np.unique(np.linspace(0, slopes.size - 1, count).round().astype(np.intp))
        self.is_exact = count == slopes.size
        self._kinks: Array = np.zeros(slopes.size)
        self._reach = max(affordable / (2 * count), _LEAST_REACH * term.size, 1)

    def rows(self) -> Rows:
        builder, everything = Builder(self.term, True), np.arange(self.term.size)
        # The first line has no height: it is a limit on each entry.
        builder.add_keys(builder.rows(np.full(everything.size, -self._slopes[0])), everything, 1.0)
        kept = self._kept[1:]
        slopes, count = self._slopes[kept], kept.size
        first, end = np.zeros(everything.size, dtype=np.intp), np.full(everything.size, count)
        if self.located:
            first = np.searchsorted(self._kinks[kept] + self._reach, self.highest, "right")
            end = np.searchsorted(self._kinks[kept] - self._reach, self.lowest)
        end = np.minimum(end, np.count_nonzero(slopes))  # with no slope, every hinge is linear
        entries, at = runs(first, end)
        linear, below = runs(end, np.full(end.size, count))
        excesses, hinges = builder.variables(at.size, 0.0), builder.rows(-slopes[at])
        builder.add_keys(hinges, entries, 1.0)
        builder.add_own(hinges, excesses, -1.0)
        totals = builder.rows(-self._heights[kept] - slopes * np.bincount(below, minlength=count))
        builder.add_own(totals[at], excesses, 1.0)
        builder.add_keys(totals[below], linear, 1.0)
        return builder.finish(self.keys)

    @property
    def layout(self) -> object:
        return self._kept.size, min(self._reach, 4 * self.term.size)

    def refine(self, seen: Seen, allowed: float, keeps_bands: bool) -> float:
        self.observe(seen.z)
        value, ordered = self.term.function.value(seen.z), self.keys[self.order]
        if value - seen.level <= allowed:
            return 0.0
        theta = value if seen.level == -np.inf else seen.level
        counts = np.searchsorted(-ordered, -self._slopes * theta)
        needed = np.append(0, np.cumsum(ordered))[counts] / np.maximum(
            self._heights + self._slopes * counts, 1e-300
        )
        missed = np.flatnonzero(needed > theta + allowed)
        worst = int(needed.argmax())
        if worst in self._kept and self.located:  # then its band is at fault
            self._reach *= 2
        spread = missed[
            np.linspace(0, missed.size - 1, min(_LINES_A_ROUND, missed.size)).astype(np.intp)
        ]
        near = np.clip(worst + np.arange(-1, 2), 0, needed.size - 1)
        self._kept, self._kinks = (
            np.union1d(self._kept, np.append(spread, near)),
            counts.astype(float),
        )
        self.note_places(forget=not keeps_bands)
        return value - theta
