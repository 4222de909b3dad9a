"""How finely the strengthened model describes the sorted residual, and how to refine that.

Every choice gives valid rows. Without ``U`` they price a residual exactly when no layer holds
the ends of two entries and no top sum is missing; so a relaxed solution that is priced too low
shows what to add.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array, Indices

FLAT = 1e-12  # a smaller step between weights that sum to 1 earns no rows
FIRST_LEVELS = 6
CLOSEST = 1e-7  # a thinner layer, relative to its level, is lost in the solvers' tolerances


def falls(weights: Array) -> bool:
    return bool(np.any(np.diff(weights) < -FLAT))


def rises(weights: Array) -> Indices:
    """The ranks whose weight exceeds the one before."""
    return np.flatnonzero(np.diff(weights) > FLAT) + 1


class Detail(NamedTuple):
    """The ``levels`` that cut residuals into layers, and the ranks where ``top_sums`` start."""

    levels: Array
    top_sums: Indices

    @classmethod
    def around(cls, residual: Array, weights: Array) -> "Detail":
        """A little detail, in the places where this good residual needs it."""
        ordered = np.sort(residual)
        moved = ordered > CLOSEST * ordered[-1]
        levels = np.unique(ordered[moved])
        if levels.size > FIRST_LEVELS:
            levels = levels[np.linspace(0, levels.size - 1, FIRST_LEVELS).round().astype(int)]
        ranks = rises(weights)
        # The sum at the end of a rise implies those below it while their entries stay at zero.
        ends_rise = ~np.isin(ranks + 1, ranks)
        return cls(levels, ranks[moved[ranks] | ends_rise])

    def edges(self, big_m: float) -> Array:
        """Distinct ascending levels, from 0 to ``big_m``."""
        levels = np.sort(self.levels)
        inner = levels[(levels > CLOSEST**2 * big_m) & (levels < (1 - CLOSEST) * big_m)]
        return np.r_[0.0, inner[np.diff(inner, prepend=0.0) > CLOSEST * inner], big_m]

    def refined(self, y: Array, s: Array, weights: Array) -> "Detail | None":
        """With what this relaxed solution shows to be missing; None if it shows nothing."""
        noise = CLOSEST * y.max()
        edges = np.r_[0.0, np.sort(self.levels)]
        ends = y[np.abs(y[:, None] - edges).min(axis=1) > noise]
        layer = np.searchsorted(edges, ends)
        crowded = np.unique(ends[np.bincount(layer)[layer] > 1])
        shortfall = np.cumsum((np.sort(y) - s)[::-1])[::-1]
        missing = np.setdiff1d(rises(weights), self.top_sums)
        missing = missing[shortfall[missing] > noise]
        if crowded.size + missing.size == 0:
            return None
        return Detail(np.r_[self.levels, crowded], np.union1d(self.top_sums, missing))

    def complete(self, weights: Array) -> "Detail":
        """With every top sum."""
        return self._replace(top_sums=rises(weights))
