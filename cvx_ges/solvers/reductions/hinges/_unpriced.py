"""Hinges that nothing pays for, as at a risk aversion of zero. Their rows can always be met."""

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
        (columns, _, floors, *_), count = self._hinges, model.b.size
        none, origin = np.zeros(0, dtype=np.intp), np.zeros(model.q.size)
        origin[columns] = nearest_bound(model, columns)
        unchanged = sp.csr_array((count, count))
        rows, equalities, _ = recombined(
            model, unchanged, floors[floors != BOUND], none, np.ones(0)
        )
        kept = np.delete(np.arange(origin.size), columns)
        return self._rewritten(model, Recipe(kept, origin, rows, equalities, np.zeros(count)))

    def _complete(self, x: Array, model: Model) -> None:
        columns, signs, floors, pivots, *_ = self._hinges
        misses = np.append(model.A @ x - model.b, 0.0)  # the last for BOUND
        x[columns] += signs * (misses[floors] / pivots).max(axis=0)
