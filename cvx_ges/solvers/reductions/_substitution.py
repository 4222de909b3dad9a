"""Eliminating variables that one row defines, as in ``losses == -returns @ w``.

A bound on such a variable keeps its row as an inequality. That turns ``u - v == z`` with
``v >= 0`` into ``u >= z``.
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
    rows: Indices
    columns: Indices
    entries: Array


def pivots(model: Model, wanted: Mask, spared: Indices) -> Pivots:
    """Those that add no entries, and those of ``wanted`` variables that have fewer than their row.

    No ``spared`` row is used.
    """
    A, n, lengths = model.A, model.q.size, np.diff(model.A.indptr)
    uses = np.bincount(A.indices, minlength=n)
    in_equalities = np.bincount(A.indices[: A.indptr[model.equalities]], minlength=n)
    bounds = np.isfinite(model.lower).astype(int) + np.isfinite(model.upper)
    is_defined = np.where(in_equalities > 0, (in_equalities == 1) & (bounds < 2), bounds == 0)
    is_defined &= in_linear_rows_only(model) & (wanted | (uses <= 2 * in_equalities))
    is_defined &= uses <= lengths.max(initial=0)
    at = np.flatnonzero(is_defined[A.indices])
    rows, columns, entries = np.searchsorted(A.indptr, at, "right") - 1, A.indices[at], A.data[at]
    # An inequality defines a variable that everything else presses against it.
    rises = np.bincount(columns, entries > 0, n) + (model.q > 0)
    falls = np.bincount(columns, entries < 0, n) + (model.q < 0)
    is_alone = np.where(entries > 0, rises[columns], falls[columns]) == 1
    defines = np.where(in_equalities[columns] > 0, rows < model.equalities, is_alone)
    defines &= (uses[columns] <= lengths[rows]) & ~np.isin(rows, spared)
    # One for each row and each variable: a free one if there is one, and the least used.
    order = np.lexsort((-lengths[rows], (uses + (model.q != 0))[columns], bounds[columns]))
    order = order[defines[order]]
    for labels in (columns, rows):
        order = order[np.sort(np.unique(labels[order], return_index=True)[1])]
    is_pivot = np.zeros(n, dtype=bool)
    is_pivot[columns[order]] = True
    order = order[np.bincount(rows, is_pivot[columns], lengths.size)[rows[order]] == 1]
    return Pivots(rows[order], columns[order], entries[order])


class Substitution(Elimination):
    def __init__(self, chosen: Pivots) -> None:
        self._pivots = chosen

    def apply(self, model: Model) -> Model:
        (rows, columns, entries), count = self._pivots, model.b.size
        definitions = picking(rows, -1 / entries, count)
        elsewhere = np.ones(count)
        elsewhere[rows] = 0
        changes = sp.diags_array(elsewhere) @ model.A[:, columns] @ definitions
        sides = np.isfinite(model.lower[columns]) - 1.0 * np.isfinite(model.upper[columns])
        free = sides == 0
        combined, equalities, _ = recombined(
            model, changes, rows[free], rows[~free], (sides * np.sign(entries))[~free]
        )
        origin = np.zeros(model.q.size)
        origin[columns] = nearest_bound(model, columns)
        kept, costs = np.delete(np.arange(origin.size), columns), model.q[columns] @ definitions
        return self._rewritten(model, Recipe(kept, origin, combined, equalities, costs))

    def _complete(self, x: Array, model: Model) -> None:
        rows, columns, entries = self._pivots
        values = x[columns] + (model.b - model.A @ x)[rows] / entries
        x[columns] = np.clip(values, model.lower[columns], model.upper[columns])
