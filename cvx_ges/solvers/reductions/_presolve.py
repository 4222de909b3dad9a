"""Cutting big-Ms down to what the other constraints allow (Savelsbergh, 1994).

Every integer point stays feasible, and the rows keep their places.
"""

from dataclasses import replace

import numpy as np

from ..model._model import Model
from ..model._outcome import Outcome, Start
from ..model._ranges import SAFETY, implied_bounds, row_sums
from ._reduction import Reduction

_WORTH_TIGHTENING = 4  # a big-M must shrink at least this much


class Presolve(Reduction):
    """It changes only a model with integers, whose bound rests on a tree and not on multipliers."""

    def apply(self, model: Model) -> Model:
        return _tightened(model)

    def invert(self, outcome: Outcome) -> Outcome:
        return outcome

    def carry(self, start: Start) -> Start:
        return start


def _tightened(model: Model) -> Model:
    """An integer's coefficient need be no more than the most by which its row can be missed."""
    if not model.integer.size:
        return model
    lower, upper = implied_bounds(model)
    if np.any(lower > upper):
        return model  # infeasible, which the rows as they stand must prove
    lower[model.integer], upper[model.integer] = (
        side[model.integer] for side in (model.lower, model.upper)
    )
    A, count = model.A.copy(), model.b.size
    rows = np.repeat(np.arange(count), np.diff(A.indptr))
    whole = np.isin(A.indices, model.integer)
    worst = np.where(A.data > 0, upper[A.indices], lower[A.indices])
    most, rest = A.data * worst, ~whole
    # The integers' part goes first, where a big-M cancels exactly against the limit.
    most_missed = row_sums(rows[whole], most[whole], count) - model.b
    noise = SAFETY * (row_sums(rows[rest], np.abs(most[rest]), count) + np.abs(most_missed))
    most_missed += row_sums(rows[rest], most[rest], count) + noise
    cut = whole & (rows >= model.equalities) & (rows < model.linear_rows)
    cut &= np.abs(A.data) > _WORTH_TIGHTENING * most_missed[rows]
    smaller = np.sign(A.data[cut]) * np.maximum(most_missed[rows[cut]], 0)
    b = model.b - row_sums(rows[cut], most[cut], count)
    b += row_sums(rows[cut], smaller * worst[cut], count)
    A.data[cut] = smaller
    never_missed = np.unique(rows[cut][smaller == 0])
    A.data[np.isin(rows, never_missed)], b[never_missed] = 0, 0
    A.eliminate_zeros()
    return replace(model, A=A, b=b)
