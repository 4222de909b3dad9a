"""Cuts from just around the optimum, when only a bound is still wanted.

Cuts at a converged point ``best`` are almost parallel, so the master's optimum lies far from it.
Cuts that close the gap are taken towards the master's point, on the ellipsoid

    (x - best) @ H @ (x - best) / 2 = a share of the allowed gap

where ``H`` is the estimated Hessian. Free variables need about two such cuts each. For a term whose
evaluation is dear they come cheap: any rearrangement of a subgradient's weights gives a valid cut,
so all entries keep theirs, except a sample, which is sorted again.
"""

import numpy as np

from ...._checks import Array
from ....numeric._sorting import ascending
from ...model._cuts import Cut
from ...model._terms import View
from ...model._trials import Trial

# The least size of a sample, in all and for each variable. A larger one gives cuts that are nearer
# to true tangents, and costs more to sort.
_SAMPLE_ROWS = 10_000
_SAMPLE_ROWS_PER_COLUMN = 200
# With fewer entries than this for each one sampled, a true evaluation costs little more.
_LEAST_STRIDE = 4
# The ellipsoid's share of the allowed gap. Cuts from further out lie too far below the optimum to
# close the gap, and cuts from further in are too nearly parallel.
_RISE_SHARE = 0.3


def _stride(view: View) -> int:
    """The sample takes one in so many of the ranked entries; 1 if sampling does not pay."""
    sample_size = max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COLUMN * view.term.columns.size)
    stride = view.ranking.keys.size // sample_size
    return stride if stride >= _LEAST_STRIDE else 1


def sampled_share(trial: Trial) -> float:
    """The least share of a term's entries that cheap cuts sort again; 1 without cheap cuts."""
    shares = []
    for view in trial.views:
        if view is None:
            return 1.0
        shares.append(view.share / _stride(view))
    return min(shares, default=1.0)


class _Resorted:
    """Cheap cuts of one term: its ``cut``, with the weights of a sample assigned in a new order."""

    def __init__(self, view: View, cut: Cut) -> None:
        term, ranking = view.term, view.ranking
        sample = slice(None, None, _stride(view))
        positions = ranking.positions[sample]
        self._cut = cut
        self._weights = ranking.weights[sample]
        self._signs = np.ones(positions.size) if ranking.signs is None else ranking.signs[sample]
        self._masses = np.ones(positions.size) if ranking.masses is None else ranking.masses[sample]
        self._labels = term.labels_of(positions)
        self._rows = term.rows(positions)
        self._offsets = term.offset[positions]
        # The weight of the sample's largest entries, as a piecewise linear function of their mass.
        self._mass_knots = np.append(0, self._masses.cumsum())
        self._weight_knots = np.append(0, self._weights.cumsum())

    def cut_at(self, x: Array) -> Cut:
        """The cut that weights the sample by its order at ``x``."""
        cut = self._cut
        keys = self._signs * (self._rows @ x[cut.columns[:-1]] + self._offsets)
        order = ascending(keys)[::-1]
        cumulative = np.interp(self._masses[order].cumsum(), self._mass_knots, self._weight_knots)
        change = -self._weights
        change[order] += np.diff(cumulative, prepend=0.0)
        return cut.moved(self._labels, change * self._signs, self._rows, self._offsets)


class Around:
    """Where to take cuts near ``best``, at which the Lagrangian's Hessian is about ``H``."""

    def __init__(self, best: Trial, H: Array, allowed_gap: float) -> None:
        self._x = best.x
        self._H = H
        self._allowed_rise = _RISE_SHARE * allowed_gap
        self._share = sampled_share(best)
        self._resorted: list[_Resorted] = []
        if self._share < 1:
            pairs = zip(best.views, best.cuts, strict=True)
            self._resorted = [_Resorted(view, cut) for view, cut in pairs if view is not None]

    def point(self, towards: Array, share: float = 1.0) -> Array:
        """Where the way to ``towards`` leaves the ellipsoid of ``share * H``, or else its end."""
        step = towards - self._x
        rise = share * float(step @ self._H @ step) / 2
        length = (self._allowed_rise / max(rise, self._allowed_rise)) ** 0.5
        return self._x + step * length

    def cheap_cuts(self, towards: Array) -> list[Cut]:
        """One for each term, or none. A sample shows only its share of the curvature."""
        return [term.cut_at(self.point(towards, self._share)) for term in self._resorted]
