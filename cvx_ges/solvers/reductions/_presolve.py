"""Big-M tightening: the coefficient reduction of Savelsbergh (1994).

Take an inequality ``a @ x <= b``, and let ``v = max(a @ x) - b`` be its largest violation within
the variables' ranges. If an integer variable has ``|a_j| > v``, the row can be violated only while
that variable is at the bound ``w_j`` where ``a_j x_j`` is largest. So

    a_j  becomes  sign(a_j) v,    and    b  becomes  b - (a_j - sign(a_j) v) w_j

without changing the integer points, while the relaxation gets tighter and better scaled.
Rows and variables keep their places, so there is nothing to postsolve.
"""

from dataclasses import replace

import numpy as np

from ..model._model import Model
from ..model._outcome import Outcome, Start
from ..model._ranges import SAFETY, implied_bounds, row_sums
from ._reduction import Reduction

# A coefficient must shrink by this factor. For less, the user's round numbers are kept.
_WORTH_TIGHTENING = 4


class Presolve(Reduction):
    """Changes only models with integers, whose bound comes from a tree and needs no multipliers."""

    def apply(self, model: Model) -> Model:
        return _tightened(model)

    def invert(self, outcome: Outcome) -> Outcome:
        return outcome

    def carry(self, start: Start) -> Start:
        return start


def _tightened(model: Model) -> Model:
    """The model with each big-M cut down to its row's largest violation."""
    if not model.integer.size:
        return model
    lower, upper = implied_bounds(model)
    if np.any(lower > upper):
        return model  # infeasible, which the rows as they stand must prove
    # Integers keep their stated bounds: an implied one may rest on the row that is changed.
    lower[model.integer] = model.lower[model.integer]
    upper[model.integer] = model.upper[model.integer]

    # These arrays have an item for each non-zero of A.
    A = model.A.copy()
    count = model.b.size
    rows = np.repeat(np.arange(count), np.diff(A.indptr))
    is_integer = np.isin(A.indices, model.integer)
    is_continuous = ~is_integer
    worst = np.where(A.data > 0, upper[A.indices], lower[A.indices])
    largest = A.data * worst

    # The integers' part goes first, where a big-M cancels exactly against the right side.
    violation = row_sums(rows[is_integer], largest[is_integer], count) - model.b
    continuous_part = row_sums(rows[is_continuous], largest[is_continuous], count)
    continuous_size = row_sums(rows[is_continuous], np.abs(largest[is_continuous]), count)
    rounding = SAFETY * (continuous_size + np.abs(violation))
    violation += continuous_part + rounding

    in_inequality = (rows >= model.equalities) & (rows < model.linear_rows)
    is_big = np.abs(A.data) > _WORTH_TIGHTENING * violation[rows]
    reduced = is_integer & in_inequality & is_big
    smaller = np.sign(A.data[reduced]) * np.maximum(violation[rows[reduced]], 0)
    b = model.b - row_sums(rows[reduced], largest[reduced], count)
    b += row_sums(rows[reduced], smaller * worst[reduced], count)
    A.data[reduced] = smaller

    redundant = np.unique(rows[reduced][smaller == 0])
    A.data[np.isin(rows, redundant)] = 0
    b[redundant] = 0
    A.eliminate_zeros()
    return replace(model, A=A, b=b)
