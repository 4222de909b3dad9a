"""Cuts from just around the optimum, when only a bound is still wanted.

Free variables need about two such cuts each. For a term whose evaluation is dear they come cheap:
any rearrangement of a subgradient's weights gives a valid cut, so all entries keep theirs, except
a sample, which trade them among themselves.
"""

import numpy as np

from ...._checks import Array
from ....numeric._sorting import ascending
from ...model._cuts import Cut
from ...model._terms import View
from ...model._trials import Trial

_SAMPLE_ROWS, _SAMPLE_PER_COLUMN = 10_000, 200
_WORTH_IT = 4  # times the sample
_WORSE = 0.3  # of the allowed gap: how much worse than the best the points around it are


def _stride(view: View) -> int:
    every = view.ranking.keys.size // max(_SAMPLE_ROWS, _SAMPLE_PER_COLUMN * view.term.columns.size)
    return every if every >= _WORTH_IT else 1


def sampled_share(trial: Trial) -> float:
    """Of the entries that cheap cuts would sort again; 1 if there are no such cuts."""
    shares = [1.0 if view is None else view.share / _stride(view) for view in trial.views]
    return 1.0 if None in trial.views else min(shares, default=1.0)


class _Resorted:
    def __init__(self, view: View, cut: Cut) -> None:
        (term, ranking, _), some = view, slice(None, None, _stride(view))
        positions, self._weights = ranking.positions[some], ranking.weights[some]
        signs = np.ones(positions.size) if ranking.signs is None else ranking.signs[some]
        self._masses = np.ones(positions.size) if ranking.masses is None else ranking.masses[some]
        self._labels, self._signs = term.labels_of(positions), signs
        self._rows, self._offsets = term.rows(positions), term.offset[positions]
        self._curve = np.append(0, self._masses.cumsum()), np.append(0, self._weights.cumsum())
        self._cut = cut

    def cut_at(self, x: Array) -> Cut:
        cut = self._cut
        order = ascending(self._signs * (self._rows @ x[cut.columns[:-1]] + self._offsets))[::-1]
        change = -self._weights
        change[order] += np.diff(np.interp(self._masses[order].cumsum(), *self._curve), prepend=0.0)
        return cut.moved(self._labels, change * self._signs, self._rows, self._offsets)


class Around:
    def __init__(self, best: Trial, H: Array, allowed_gap: float) -> None:
        self._x, self._H, self._room = best.x, H, _WORSE * allowed_gap
        self._share, pairs = sampled_share(best), zip(best.views, best.cuts, strict=True)
        self._cheap = [_Resorted(view, cut) for view, cut in pairs if view and self._share < 1]

    def point(self, towards: Array, share: float = 1.0) -> Array:
        """For a function with this share of the curvature."""
        step = towards - self._x
        rise = share * float(step @ self._H @ step) / 2
        return self._x + step * (self._room / max(rise, self._room)) ** 0.5

    def cheap_cuts(self, towards: Array) -> list[Cut]:
        return [term.cut_at(self.point(towards, self._share)) for term in self._cheap]
