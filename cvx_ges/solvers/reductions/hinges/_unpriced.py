"""Presolve for hinges that nothing pays for, as at a risk aversion of zero.

A variable that stands only in ``u >= f1(x)`` and ``u >= f2(x)`` can always meet both. So it is
dropped with its rows, and postsolve sets ``u = max(f1(x), f2(x))``.
"""

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model._model import Model
from .._elimination import Elimination, Recipe, nearest_bound, recombined
from ._columns import BOUND, Group


class Unpriced(Elimination):
    def __init__(self, hinges: Group) -> None:
        self._hinges = hinges

    def apply(self, model: Model) -> Model:
        columns, floors = self._hinges.columns, self._hinges.floors
        count = model.b.size
        rows, equalities, _ = recombined(
            model,
            changes=sp.csr_array((count, count)),
            dropped=floors[floors != BOUND],
            turned=np.zeros(0, dtype=np.intp),
            signs=np.ones(0),
        )
        origin = np.zeros(model.q.size)
        origin[columns] = nearest_bound(model, columns)
        kept = np.delete(np.arange(origin.size), columns)
        return self._rewritten(model, Recipe(kept, origin, rows, equalities, np.zeros(count)))

    def _complete(self, x: Array, model: Model) -> None:
        hinges = self._hinges
        residuals = np.append(model.A @ x - model.b, 0.0)  # the last for BOUND
        heights = residuals[hinges.floors] / hinges.pivots
        x[hinges.columns] += hinges.signs * heights.max(axis=0)
