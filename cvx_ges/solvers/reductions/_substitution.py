"""Presolve by substitution: eliminating variables that one row defines.

A row ``a x_j + r @ x = b``, such as one of ``losses == -returns @ w``, gives

    x_j = (b - r @ x) / a

which takes the variable's place in the other rows and in the objective: a step of Gaussian
elimination with the pivot ``a``. If the variable is free, the row goes. If it has a bound, the row
stays as an inequality, which turns ``u - v == z`` with ``v >= 0`` into ``u >= z``.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ..model._model import Model
from ._elimination import (
    Elimination,
    Recipe,
    in_linear_rows_only,
    nearest_bound,
    picking,
    recombined,
)


class Pivots(NamedTuple):
    """Entries of ``A``. Each one's row defines its column's variable."""

    rows: Indices
    columns: Indices
    entries: Array


def pivots(model: Model, wanted: Mask, spared: Indices) -> Pivots:
    """Pivots that can all be eliminated at once, in rows other than the ``spared`` ones.

    A variable is taken if that adds no non-zeros. A ``wanted`` one is also taken if it has no
    more entries than its row.
    """
    A = model.A
    n = model.q.size
    row_lengths = np.diff(A.indptr)
    uses = np.bincount(A.indices, minlength=n)
    in_equalities = np.bincount(A.indices[: A.indptr[model.equalities]], minlength=n)
    bounds = np.isfinite(model.lower).astype(int) + np.isfinite(model.upper)

    # An equality can stand in for one bound of its variable, and an inequality for none.
    by_equality = (in_equalities == 1) & (bounds < 2)
    by_inequality = (in_equalities == 0) & (bounds == 0)
    adds_no_entries = uses <= 2 * in_equalities
    is_candidate = (by_equality | by_inequality) & in_linear_rows_only(model)
    is_candidate &= wanted | adds_no_entries
    is_candidate &= uses <= row_lengths.max(initial=0)

    # From here on, arrays have an item for each non-zero in a candidate's column.
    at = np.flatnonzero(is_candidate[A.indices])
    rows = np.searchsorted(A.indptr, at, "right") - 1
    columns = A.indices[at]
    entries = A.data[at]

    # An inequality is tight at an optimum if everything else pushes the variable against it.
    positives = np.bincount(columns, entries > 0, n) + (model.q > 0)
    negatives = np.bincount(columns, entries < 0, n) + (model.q < 0)
    is_alone_in_sign = np.where(entries > 0, positives[columns], negatives[columns]) == 1
    defines = np.where(in_equalities[columns] > 0, rows < model.equalities, is_alone_in_sign)
    defines &= uses[columns] <= row_lengths[rows]
    defines &= ~np.isin(rows, spared)

    # Free variables are preferred, then the least used, and then the longest rows.
    uses_with_objective = uses + (model.q != 0)
    chosen = np.lexsort((-row_lengths[rows], uses_with_objective[columns], bounds[columns]))
    chosen = chosen[defines[chosen]]
    chosen = _first_of_each(chosen, columns)
    chosen = _first_of_each(chosen, rows)

    # A definition must not refer to another variable that is eliminated.
    is_pivot = np.zeros(n, dtype=bool)
    is_pivot[columns[chosen]] = True
    pivots_in_row = np.bincount(rows, is_pivot[columns], row_lengths.size)
    chosen = chosen[pivots_in_row[rows[chosen]] == 1]
    return Pivots(rows[chosen], columns[chosen], entries[chosen])


def _first_of_each(order: Indices, labels: Indices) -> Indices:
    """``order``, without the items whose label has come before."""
    _, firsts = np.unique(labels[order], return_index=True)
    return order[np.sort(firsts)]


class Substitution(Elimination):
    def __init__(self, chosen: Pivots) -> None:
        self._pivots = chosen

    def apply(self, model: Model) -> Model:
        rows, columns, entries = self._pivots
        count = model.b.size
        definitions = picking(rows, -1 / entries, count)
        other_rows = np.ones(count)
        other_rows[rows] = 0
        changes = sp.diags_array(other_rows) @ model.A[:, columns] @ definitions

        # 1 for a variable with a lower bound, -1 for one with an upper bound, and 0 if it is free.
        sides = np.isfinite(model.lower[columns]) - 1.0 * np.isfinite(model.upper[columns])
        is_free = sides == 0
        signs = sides * np.sign(entries)
        combined, equalities, _ = recombined(
            model, changes, dropped=rows[is_free], turned=rows[~is_free], signs=signs[~is_free]
        )

        origin = np.zeros(model.q.size)
        origin[columns] = nearest_bound(model, columns)
        kept = np.delete(np.arange(origin.size), columns)
        costs = model.q[columns] @ definitions
        return self._rewritten(model, Recipe(kept, origin, combined, equalities, costs))

    def _complete(self, x: Array, model: Model) -> None:
        rows, columns, entries = self._pivots
        slacks = model.b - model.A @ x
        values = x[columns] + slacks[rows] / entries
        x[columns] = np.clip(values, model.lower[columns], model.upper[columns])
