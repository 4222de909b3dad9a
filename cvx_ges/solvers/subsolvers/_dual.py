"""A linear program with many soft rows, solved by the simplex method on its dual.

    minimise    q x + sum_i penalty_i * max(M_i x - limit_i, 0)
    subject to  lower <= x

A hard row has an infinite penalty, and an upper bound is such a row. With ``x`` measured from its
lower bounds, the dual is

    minimise    limit @ z
    subject to  M' z >= -q (with equality for a free variable),  0 <= z <= penalty

There a soft row is a column with two bounds, so the basis has only a row for each variable, and
one pivot can pass many kinks (Barrodale and Roberts, 1973).
"""

import numpy as np
import scipy.sparse as sp

from ..._checks import EPS, Array
from ...backends._highs import AS_IT_IS, Highs
from ...backends._linear import LinearProgram
from ...backends._reply import OPTIMAL, STALLED, Reply
from ..model import _work
from ..model._model import Model, Multipliers
from ..model._sparse import Block, joined
from ..model._work import Budget
from ._linear import TIGHTEST, pivoted
from ._master import Answer

# Several times the usual number: beyond it, the simplex method is lost in rounding.
_PIVOTS_PER_ROW = 15
# On top of those, so that a tiny program is not cut short.
_SPARE_PIVOTS = 100
# A residual this small, in scaled units, is rounding error that refinement would not remove.
_ROUNDING = 64 * EPS


def _padded(values: Array, size: int, filler: float) -> Array:
    return np.append(values, np.full(size - values.size, filler))


def _refined(dual: LinearProgram, z: Array) -> Array:
    """One step of iterative refinement on the basic variables, which many pivots leave inexact."""
    is_equality = dual.row_lower == dual.row_upper
    residual = (dual.row_lower - dual.matrix @ z)[is_equality]
    if np.all(np.abs(residual) <= _ROUNDING):
        return z
    basic = np.flatnonzero((dual.lower < z) & (z < dual.upper))
    basis = dual.matrix[:, basic].toarray()[is_equality]
    z = z.copy()
    z[basic] += np.linalg.lstsq(basis, residual)[0]
    return z


class DualSolver:
    """Solves one program after another, and reuses its instance of HiGHS while that succeeds."""

    def __init__(self) -> None:
        self._highs: Highs | None = None

    def _solve(self, dual: LinearProgram, budget: Budget) -> Reply:
        highs = self._highs
        self._highs = None
        if highs is None:
            highs = Highs(dual, **TIGHTEST, **AS_IT_IS)
        else:
            highs.load(dual)
        budget.spend(3 * _work.STEP + _work.BUILT_ENTRY * dual.matrix.nnz)
        most_pivots = _PIVOTS_PER_ROW * dual.row_lower.size + _SPARE_PIVOTS
        reply = pivoted(highs, budget, most_pivots)
        if reply.status == OPTIMAL:
            self._highs = highs
        return reply

    def solve(
        self,
        model: Model,
        width: int,
        rows: list[Block],
        limits: Array,
        penalties: Array,
        budget: Budget,
    ) -> Answer:
        """Minimise the objective plus ``penalties @ pos(rows x - limits)``, in the model's rows.

        An infinite penalty makes a hard row. There are ``width`` variables, of which those after
        the model's are free and have no cost.
        """
        q = _padded(model.q, width, 0.0)
        lower = _padded(model.lower, width, -np.inf)
        upper = _padded(model.upper, width, np.inf)
        lower[model.thetas] = -np.inf  # a term's own bound does not hold for its cut alone

        # The primal's rows are the model's, the soft ones, and the upper bounds.
        capped = np.flatnonzero((lower < upper) & (upper < np.inf))
        bound_rows = Block.of(np.ones((capped.size, 1)), capped)
        primal_rows = joined([model.A, *rows, bound_rows])
        right_sides = np.concatenate([model.b, limits, upper[capped]])
        transposed = sp.csc_array(tuple(primal_rows), (width, right_sides.size))
        origin = np.where(lower > -np.inf, lower, 0.0)
        if origin.any():
            right_sides -= origin @ transposed

        soft_end = model.b.size + limits.size
        z_lower = np.zeros(right_sides.size)
        z_lower[: model.equalities] = -np.inf
        z_upper = np.full(right_sides.size, np.inf)
        z_upper[model.b.size : soft_end] = penalties
        dual = LinearProgram(
            cost=right_sides,
            matrix=transposed,
            row_lower=np.where(lower < upper, -q, -np.inf),  # a fixed variable's row is free
            row_upper=np.where(lower > -np.inf, np.inf, -q),  # a free variable's is an equality
            lower=z_lower,
            upper=z_upper,
            integer=np.zeros(right_sides.size, dtype=bool),
        )
        reply = self._solve(dual, budget)
        if reply.status != OPTIMAL or reply.x is None or reply.duals is None:
            return Answer(STALLED)

        x = origin - reply.duals
        z = _refined(dual, reply.x)
        bound = float(q @ origin + model.constant - right_sides @ z)
        return Answer(OPTIMAL, x, bound, Multipliers(x, z[:soft_end], [], np.zeros(0)))
