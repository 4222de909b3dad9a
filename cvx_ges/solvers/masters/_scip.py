"""A mixed-integer master with a quadratic objective or second-order cones, on SCIP."""

from typing import Any

import cvxpy as cp
import numpy as np
import pyscipopt
import scipy.sparse as sp

from ..._checks import Array
from ..core._model import Model
from ..core._outcome import STALLED
from ._masters import Answer, Master

_STATUS = {
    "optimal": cp.OPTIMAL,
    "gaplimit": cp.OPTIMAL,
    "timelimit": cp.USER_LIMIT,
    "infeasible": cp.INFEASIBLE,
    "unbounded": cp.UNBOUNDED,
    "inforunbd": cp.UNBOUNDED,  # callers go on to ask for any point
}


def _rows(matrix: sp.csr_array, x: list[Any]) -> list[Any]:
    return [
        pyscipopt.quicksum(
            a * x[j] for j, a in zip(matrix.indices[i:k], matrix.data[i:k].tolist(), strict=True)
        )
        for i, k in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]


class ScipMaster(Master):
    def __init__(self, model: Model, gap: float) -> None:
        super().__init__(model)
        self._gap = gap

    def solve(self, lower: Array, upper: Array, seconds: float, any_point: bool = False) -> Answer:
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams({"limits/gap": self._gap, "numerics/feastol": 1e-7})
        scip.setParam("limits/time", min(seconds, 1e19))
        whole = set(self.model.integer.tolist())
        x = [
            scip.addVar(
                lb=None if low == -np.inf else low,
                ub=None if high == np.inf else high,
                vtype="I" if i in whole else "C",
            )
            for i, (low, high) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True))
        ]
        self._add_constraints(scip, x)
        if not any_point:
            self._set_objective(scip, x)
        scip.optimize()
        answer = Answer(_STATUS.get(scip.getStatus(), STALLED))
        if answer.status in (cp.OPTIMAL, cp.USER_LIMIT):
            bound = scip.getDualbound()
            answer.bound = -np.inf if scip.isInfinity(-bound) else bound / _MAGNIFIED
            if scip.getNSols():
                answer.x = np.array([scip.getVal(variable) for variable in x])
        return answer

    def _add_constraints(self, scip: Any, x: list[Any]) -> None:
        model = self.model
        rows, limits = _rows(_MAGNIFIED * model.A, x), (_MAGNIFIED * model.b).tolist()
        for i in range(model.linear_rows):
            scip.addCons(rows[i] == limits[i] if i < model.equalities else rows[i] <= limits[i])
        cuts = _rows(_MAGNIFIED * self.cut_rows(), x)
        for row, limit in zip(cuts, (_MAGNIFIED * self.cut_limits()).tolist(), strict=True):
            scip.addCons(row <= limit)
        start = model.linear_rows
        for size in model.cone_sizes:
            slack = [scip.addVar(lb=None if i else 0.0) for i in range(size)]
            for i, variable in enumerate(slack, start):
                scip.addCons(rows[i] + variable == limits[i])
            scip.addCons(pyscipopt.quicksum(s * s for s in slack[1:]) <= slack[0] * slack[0])
            start += size

    def _set_objective(self, scip: Any, x: list[Any]) -> None:
        model = self.model
        objective = _rows(sp.csr_array(_MAGNIFIED * model.q[None]), x)[0]
        if model.P is not None:
            square, slopes = scip.addVar(lb=0.0), _rows(_MAGNIFIED / 2 * model.P, x)
            form = pyscipopt.quicksum(v * slope for v, slope in zip(x, slopes, strict=True))
            scip.addCons(form <= square)
            objective += square
        scip.setObjective(objective + _MAGNIFIED * model.constant)


# SCIP's tolerances are absolute below 1 and cannot be set much tighter, so the rows grow instead.
_MAGNIFIED = 128.0
