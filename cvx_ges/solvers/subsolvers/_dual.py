"""A linear program with many soft rows, solved through its dual.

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

_PIVOTS_PER_ROW = 15  # several times the usual: beyond it, the simplex method is lost in rounding
_ROUNDING = 64 * EPS  # in scaled units


def _refined(dual: LinearProgram, z: Array) -> Array:
    """One step of iterative refinement on the basis, which many pivots leave a little off."""
    equal = dual.row_lower == dual.row_upper
    residual = (dual.row_lower - dual.matrix @ z)[equal]
    if np.all(np.abs(residual) <= _ROUNDING):
        return z
    basic = np.flatnonzero((dual.lower < z) & (z < dual.upper))
    z = z.copy()
    z[basic] += np.linalg.lstsq(dual.matrix[:, basic].toarray()[equal], residual)[0]
    return z


class DualSolver:
    """For one program after another."""

    def __init__(self) -> None:
        self._highs: Highs | None = None

    def _solve(self, dual: LinearProgram, budget: Budget) -> Reply:
        highs, self._highs = self._highs, None
        if highs is None:
            highs = Highs(dual, **TIGHTEST, **AS_IT_IS)
        else:
            highs.load(dual)
        budget.spend(3 * _work.STEP + _work.BUILT_ENTRY * dual.matrix.nnz)
        reply = pivoted(highs, budget, _PIVOTS_PER_ROW * dual.row_lower.size + 100)
        self._highs = highs if reply.status == OPTIMAL else None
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
        """Minimise the objective plus ``penalties @ pos(rows x - limits)``, within the model's own.

        An infinite penalty makes a limit. The variables that ``width`` adds are free.
        """
        q, lower, upper = (
            np.append(v, np.full(width - v.size, rest))
            for v, rest in ((model.q, 0.0), (model.lower, -np.inf), (model.upper, np.inf))
        )
        lower[model.thetas] = -np.inf  # a term's own bound does not hold for its cut alone
        origin = np.where(lower > -np.inf, lower, 0.0)
        capped = np.flatnonzero((lower < upper) & (upper < np.inf))  # these bounds become rows
        whole = joined([model.A, *rows, Block.of(np.ones((capped.size, 1)), capped)])
        room = np.concatenate([model.b, limits, upper[capped]])
        matrix = sp.csc_array(tuple(whole), (origin.size, room.size))
        if origin.any():
            room -= origin @ matrix
        least, most = np.zeros(room.size), np.full(room.size, np.inf)
        least[: model.equalities], count = -np.inf, model.b.size + limits.size
        most[model.b.size : count] = penalties
        dual = LinearProgram(
            cost=room,
            matrix=matrix,
            row_lower=np.where(lower < upper, -q, -np.inf),
            row_upper=np.where(lower > -np.inf, np.inf, -q),
            lower=least,
            upper=most,
            integer=np.zeros(room.size, dtype=bool),
        )
        reply = self._solve(dual, budget)
        if reply.status != OPTIMAL or reply.x is None or reply.duals is None:
            return Answer(STALLED)
        x, z = origin - reply.duals, _refined(dual, reply.x)
        bound = float(q @ origin + model.constant - room @ z)
        return Answer(OPTIMAL, x, bound, Multipliers(x, z[:count], [], np.zeros(0)))
