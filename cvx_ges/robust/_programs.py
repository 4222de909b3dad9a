"""The programs that a study of a model file solves, all within one time limit."""

import math
import time
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from .._checks import Array, Indices
from .._errors import SolverError
from ..backends._reply import USER_LIMIT
from ..projection._region import Polyhedron
from ..solvers._solve import solved
from ._doubtful import DoubtfulRows
from ._protection import scatter

_TOL = 1e-7  # a cost is a difference of two optima, so each needs more digits than usual
_SHORTFALL_TOL = 1e-4
_LEAST_PATIENCE = 2.0  # seconds


@dataclass(frozen=True)
class Plan:
    """A solve's status, and its best point if it has one."""

    status: str
    x: Array | None = None
    objective: float = math.nan
    gap: float = math.nan
    prices: Array | None = None  # the multipliers of the protected rows, without integers


class Programs:
    def __init__(self, region: Polyhedron, rows: DoubtfulRows, time_limit: float) -> None:
        self._region = region
        self._rows = rows
        self._every_row = np.arange(rows.b.size)
        self._began = time.perf_counter()
        self._deadline = self._began + time_limit
        self._x, self._sizes = _variables(region.lower)

    def nominal(self, time_limit: float) -> Plan:
        constraints = self._region.constraints(self._x)
        return self._solve(self._objective(), constraints, time_limit=time_limit)

    def protected(self, rows: Indices | None = None) -> Plan:
        """The best plan with these doubtful rows protected, or with all of them."""
        rows = self._every_row if rows is None else rows
        protected = self._worst_excess(self._rows.relative, rows) <= 0
        plan = self._solve(self._objective(), [protected, *self._all_but(rows)])
        if plan.x is None or self._region.integer.any() or protected.dual_value is None:
            return plan
        return replace(plan, prices=np.maximum(protected.dual_value, 0.0))

    def any_protected(self, relative: float) -> Plan:
        """Some plan that is protected against errors of another size."""
        protected = self._worst_excess(relative, self._every_row) <= 0
        return self._solve(cp.Minimize(0), [protected, *self._all_but(self._every_row)])

    def shortfalls(self) -> Array | None:
        """The rows' excesses in the set, at a plan of the model for which their sum is least."""
        shortfall = cp.Variable(self._every_row.size, nonneg=True)
        excess = self._worst_excess(self._rows.relative, self._every_row)
        constraints = [excess <= cp.multiply(self._rows.units, shortfall)]
        constraints += self._region.constraints(self._x)
        # With integers the proof can take far longer than all else, and any good plan will serve.
        patience = max(time.perf_counter() - self._began, _LEAST_PATIENCE)
        time_limit = patience if self._region.integer.any() else math.inf
        plan = self._solve(cp.Minimize(cp.sum(shortfall)), constraints, _SHORTFALL_TOL, time_limit)
        return None if plan.x is None else self._rows.excess_in_set(plan.x)

    def _objective(self) -> cp.Minimize | cp.Maximize:
        sense = cp.Maximize if self._region.maximize else cp.Minimize
        return sense(self._region.cost @ self._x)

    def _worst_excess(self, relative: float, rows: Indices) -> cp.Expression:
        margins = self._rows.margins(self._sizes, relative, rows)
        return self._rows.A[rows] @ self._x + margins - self._rows.b[rows]

    def _all_but(self, rows: Indices) -> list[cp.Constraint]:
        """The model's constraints, without the doubtful rows that protected ones imply."""
        region = self._region
        kept = np.setdiff1d(np.arange(region.b.size), self._rows.positions[rows])
        system = replace(region._system, A=region.A[kept], b=region.b[kept])
        return Polyhedron._of(system, region._names, region.integer).constraints(self._x)

    def _solve(
        self,
        objective: cp.Minimize | cp.Maximize,
        constraints: list[cp.Constraint],
        tol: float = _TOL,
        time_limit: float = math.inf,
    ) -> Plan:
        time_left = self._deadline - time.perf_counter()
        if time_left <= 0:
            return Plan(USER_LIMIT)
        try:
            result = solved(cp.Problem(objective, constraints), tol, min(time_limit, time_left))
        except SolverError:  # what the other solves have shown is still worth a report
            return Plan(cp.SOLVER_ERROR)
        if result.value is None or not math.isfinite(result.value):
            return Plan(result.status)
        region = self._region
        x = np.clip(self._x.value, region.lower, region.upper)
        x = np.where(region.integer, np.round(x), x) + 0.0  # which turns -0.0 into 0.0
        return Plan(result.status, x, float(region.cost @ x) + region.offset, result.gap)


def _variables(lower: Array) -> tuple[cp.Expression, cp.Expression]:
    """The plan and its absolute value, which adds nothing to a program where the sign is known."""
    is_signed = lower < 0
    parts = []
    sizes = []
    for may_be_negative in (False, True):
        at = np.flatnonzero(is_signed == may_be_negative)
        if at.size:
            variable = cp.Variable(at.size, nonneg=not may_be_negative)
            placed = scatter(at, lower.size)
            parts.append(placed @ variable)
            sizes.append(placed @ (cp.abs(variable) if may_be_negative else variable))
    return sum(parts[1:], parts[0]), sum(sizes[1:], sizes[0])
