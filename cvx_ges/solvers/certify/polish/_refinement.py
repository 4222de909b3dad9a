"""Meeting linear constraints by iterative refinement (Gleixner, Steffy and Wolter, 2016).

The misses are magnified to unit size, and the simplex method finds the least total change that
removes them. Unlike a least-squares step, it chooses which inequalities and bounds are to bind,
so it also works at a degenerate vertex, where more of them are tight than can be kept so.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....backends._highs import AS_IT_IS, Highs
from ....backends._linear import LinearProgram
from ...model import _work
from ...model._model import Linearised
from ...model._work import Budget
from ._least_change import CANCELLED, MET

_MOST_PASSES = 4
_LONGEST_STEP = 1e9  # times the worst miss: limits beyond that would only cost digits


def refined(
    v: Array,
    lower: Array,
    upper: Array,
    linearise: Callable[[Array], Linearised],
    budget: Budget,
    enough: float,
) -> Array:
    """It stops once no row misses by ``enough`` of its terms."""
    v = np.clip(v, lower, upper)
    for _ in range(_MOST_PASSES):
        rows = linearise(v)
        excess, terms = rows.shortfall(v)
        missed = np.where(rows.equal, np.abs(excess), excess) > enough * terms
        if not missed.any() or budget.is_over or not np.isfinite(terms).all():
            break
        # A row that passes may stay where it is.
        room = np.where(missed, MET * terms, np.maximum(MET * terms, np.abs(excess)))
        high, low = room - excess, np.where(rows.equal, -room - excess, -np.inf)
        high[~rows.equal & (excess < 0)] = -excess[~rows.equal & (excess < 0)]
        step = _least_total(rows.matrix, low, high, lower - v, upper - v, budget)
        if step is None:
            break
        moved = v + step
        v = np.clip(np.where(np.abs(moved) <= CANCELLED * np.abs(v), 0.0, moved), lower, upper)
    return v


def _least_total(
    matrix: sp.csr_array, low: Array, high: Array, down: Array, up: Array, budget: Budget
) -> Array | None:
    """The step of least 1-norm from ``down`` to ``up``, with ``low <= matrix @ step <= high``."""
    largest = np.zeros(low.size)
    np.maximum.at(largest, matrix.tocoo().row, np.abs(matrix.data))
    shrink = 1 / np.where(largest > 0, largest, 1.0)
    matrix, low, high = sp.diags_array(shrink) @ matrix, shrink * low, shrink * high
    unit, n = max(low.max(), -high.min()), up.size

    def magnified(limit: Array) -> Array:
        return np.where(
            np.abs(limit) < _LONGEST_STEP * unit, limit / unit, np.copysign(np.inf, limit)
        )

    if not unit > 0:
        return None
    rises_and_falls = LinearProgram(
        cost=np.ones(2 * n),
        matrix=sp.hstack([matrix, -matrix], format="csr"),
        row_lower=magnified(low),
        row_upper=magnified(high),
        lower=np.zeros(2 * n),
        upper=magnified(np.append(up, -down)),
        integer=np.zeros(2 * n, dtype=bool),
    )
    pivot = _work.pivot(low.size, 2 * matrix.nnz)
    # Its own scaling would lift the tiniest entries, and then it gets lost in rounding.
    highs = Highs(rises_and_falls, **AS_IT_IS, simplex_iteration_limit=budget.allows(pivot))
    reply = highs.solve(budget.deadline)
    budget.spend(10 * _work.STEP + _work.BUILT_ENTRY * matrix.nnz + reply.iterations * pivot)
    return None if reply.x is None else unit * (reply.x[:n] - reply.x[n:])
