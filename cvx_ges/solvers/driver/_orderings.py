"""The ordering programs of a problem's non-convex atoms, for a solver other than ours."""

from typing import NamedTuple

import cvxpy as cp

from ..._errors import ModelTooLargeError
from ...milp._program import Program
from ...numeric._nonconvex import AnyWeights
from ..engines.ordering import _engine as ordering
from ..frontends._lift import Form
from ..frontends._problem import Problem
from ..model._outcome import Goal
from ..model._work import Budget
from ..reductions._presolve import Presolve
from ..reductions._scale_factors import guesses
from ..reductions._scaling import Scaling
from ._engines import convex_solver
from ._search import solve_derived

_TOLERANCE = 1e-6  # of the local search, whose point only tightens the big-Ms


class Found(NamedTuple):
    function: AnyWeights
    program: Program  # its first variables are the argument less the shift, and the value
    unit: float  # of those
    shift: float


def orderings(problem: cp.Problem) -> list[Found]:
    case = Problem(problem).case(Form.IN_PLACE, live=False)
    model = Presolve().apply(case.model)
    model = Scaling(next(guesses(model, case.blocks))).apply(model)
    if not ordering.fits(model):
        raise ModelTooLargeError(
            f"the ordering MILP would pass its limit of {ordering.MOST_BINARIES:,} binaries or "
            f"{ordering.MOST_ENTRIES:,} entries; ges.solve gives a good point and a bound instead"
        )
    run = ordering.Run(model, convex_solver(solve_derived), Goal(_TOLERANCE, Budget()))
    run.search(None, 1.0)
    return [
        Found(own.term.function, own.program, own.term.unit, own.shift) for own in run.written()
    ]
