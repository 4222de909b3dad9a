"""The exact LP of ordered norms with known weights, written only for their non-zero entries.

    norm(z) = base * sum(abs(z)) + sum over the levels of  drop * S(mass)
    S(m)    = min over t >= 0 of  m t + sum(pos(abs(z) - t))       (Bertsimas and Sim, 2004)

``S(m)`` is the sum of the ``m`` largest sizes, and a *hinge* is a variable for one ``pos``. An
entry that is always zero needs none. Nor does a level whose mass covers all the other entries,
since ``S(m)`` is then their sum. In a robust counterpart that leaves out most of the hinges.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices
from ..numeric._levels import levels_of
from ._atoms import OrderedNorm
from ._pattern import summands

# Entries that average more summands are written once, in an equality. Shorter ones are written in
# two inequalities, which takes a variable less.
_SHORT_ENTRY = 2


def _picks(columns: Indices, width: int) -> sp.csr_array:
    """The matrix that selects these entries of a vector."""
    count = columns.size
    return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width))


def _counting_within(counts: Indices) -> tuple[Indices, Indices]:
    """Each pair ``(i, k)`` with ``k < counts[i]``, as two arrays."""
    owners = np.repeat(np.arange(counts.size), counts)
    starts = np.cumsum(counts) - counts
    return owners, np.arange(owners.size) - starts[owners]


class Hinges:
    """Of all the norms of one atom: one norm for each entry of its result."""

    def __init__(self, atom: OrderedNorm, weights: Array) -> None:
        self._atom = atom
        self._levels = levels_of(weights)
        fibres = atom.fibres().T
        counts = summands(atom.args[0])[fibres]
        is_kept = counts > 0
        is_kept[0, 0] |= not is_kept.any()  # CVXPY has no variables of size zero
        self._are_long = counts[is_kept].mean() > _SHORT_ENTRY
        # For each entry that is kept, its position in the argument, and its norm.
        self._positions = fibres[is_kept]
        self._norms = np.nonzero(is_kept)[0]
        # For each norm, the levels that need a threshold are the first so many.
        self._depths = np.searchsorted(self._levels.masses, is_kept.sum(axis=1))

    @property
    def rows(self) -> int:
        """About: two for each hinge, or for an entry that has none."""
        return 2 * int(np.maximum(self._depths[self._norms], 1).sum())

    def _totals(self, norms: Indices, coefficients: Array, vector: Any) -> Any:
        """For each norm, the sum of its items of ``coefficients * vector``."""
        shape = self._atom.size, norms.size
        matrix = sp.csr_array((coefficients, (norms, np.arange(norms.size))), shape)
        matrix.eliminate_zeros()
        return matrix @ vector

    def _sizes(self, argument: Any) -> tuple[Any, list[Any]]:
        """Bounds on ``abs(z)``, for the entries that are kept.

        Each further copy of a long entry would add fill to a factorisation, so it stands only once.
        """
        count = self._positions.size
        z = _picks(self._positions, argument.size) @ cp.vec(argument, order="F")
        is_nonneg = self._atom.args[0].is_nonneg()
        if is_nonneg and (self._depths.max() <= 1 or not self._are_long):
            return z, []
        if is_nonneg:
            sizes = cp.Variable(count)
            return sizes, [sizes == z]
        if not self._are_long:
            sizes = cp.Variable(count)
            return sizes, [sizes >= z, sizes >= -z]
        positive_part = cp.Variable(count, nonneg=True)
        negative_part = cp.Variable(count, nonneg=True)
        return positive_part + negative_part, [positive_part - negative_part == z]

    def lowered(self, argument: Any) -> tuple[Any, list[Any]]:
        """A vector of affine bounds on the norms, and the constraints on its new variables."""
        masses, drops, base = self._levels
        norms = self._norms
        sizes, constraints = self._sizes(argument)

        # The levels without a threshold add their drops to the weight of every entry.
        drops_from = np.append(np.cumsum(drops[::-1])[::-1], 0)
        value = self._totals(norms, base + drops_from[self._depths[norms]], sizes)
        if not self._depths.any():
            return value, constraints

        threshold_norms, threshold_levels = _counting_within(self._depths)
        thresholds = cp.Variable(threshold_norms.size, nonneg=True)
        value += self._totals(threshold_norms, (masses * drops)[threshold_levels], thresholds)

        # Each hinge's entry and level, and so its threshold.
        entries, levels = _counting_within(self._depths[norms])
        first_thresholds = np.cumsum(self._depths) - self._depths
        own_thresholds = first_thresholds[norms[entries]] + levels
        hinges = cp.Variable(entries.size, nonneg=True)
        value += self._totals(norms[entries], drops[levels], hinges)
        excess = _picks(entries, norms.size) @ sizes
        excess -= _picks(own_thresholds, thresholds.size) @ thresholds
        return value, [*constraints, hinges >= excess]
