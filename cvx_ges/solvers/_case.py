"""One compiled form of the user's problem, and the reading of its points in the user's terms."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array
from .._errors import GESWarning
from ..atoms import _bridge
from .compile._lift import lift
from .compile._presolve import tightened
from .compile._reading import Compiled
from .compile._validation import check_data
from .judge._constraints import Constraints, Point
from .judge._rows import meets_rows
from .judge._tolerances import ROUNDING


class Case(Compiled):
    def __init__(self, problem: cp.Problem, exact: bool, target: Any = None) -> None:
        """``exact`` writes the atoms out as rows. ``target`` is a scalar variable to ``hold``."""
        # A large LP's warning only recommends this solver.
        with warnings.catch_warnings(action="ignore", category=GESWarning):
            program, terms = lift(problem, exact, target)
        check_data(problem, program, terms)
        super().__init__(program, terms)
        self._problem, self._constraints = problem, Constraints(problem)
        self.presolved, self.blocks = tightened(self.model), program.blocks
        self.target = program.probes[-1][0].indices if target is not None else np.zeros(0, np.intp)

    def hold(self, level: float) -> None:
        self.model.lower[self.target] = self.model.upper[self.target] = level

    def value_at(self, x: Array) -> float | None:
        model, problem, constraints = self.model, self._problem, self._constraints
        if not np.all((model.lower <= x) & (x <= model.upper)):
            return None
        _bridge.store_values(problem, self.solution(x))
        # Outside a domain NumPy warns and gives a NaN, which is turned down here.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            point = Point()
            if not (constraints.hold(point) and (constraints.complete or meets_rows(model, x))):
                return None
            if not _bridge.can_evaluate(problem.objective.expr):
                return model.objective(x)
            value = np.real(point.value(problem.objective.expr)).item()
        return float(sense(problem) * value) if np.isfinite(value) else None

    def vanishes_at(self, x: Array) -> bool:
        objective = self._problem.objective.expr
        _bridge.store_values(self._problem, self.solution(x))
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _bridge.can_evaluate(objective) and Point(ROUNDING).could_be_zero(objective)


def sense(problem: cp.Problem) -> float:
    """The factor that makes its objective one to minimise."""
    return -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
