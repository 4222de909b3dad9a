"""The three ways to a nearest point: the engines, a model with integers, and the paper's MILP."""

import time
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from .. import nonconvex
from .._checks import Array, Mask
from .._errors import InfeasibleError
from .._weights import convex_weights, is_convex
from ..atoms import _api
from ..backends._reply import INFEASIBLE, OPTIMAL
from ..distortions._base import DistortionLike
from ..numeric._functions import DualNorm, OrderedFunction, SortedSum
from ..solvers._solve import SolverError, solved, warn_of_faults
from ..solvers.driver._search import ProblemSearch
from ..solvers.driver._session import Session
from ..solvers.frontends._nearest import Nearest, Projections
from ..solvers.model._outcome import Goal
from ..solvers.model._work import Budget
from ._conflict import EMPTY, conflict
from ._names import Names
from ._polyhedron import LinearSystem
from ._result import Prices, Projection

Found = tuple[Projection, Prices | str]


@dataclass(frozen=True, eq=False)
class Request:
    """The distance is ``factor`` times the norm with these weights, or its dual."""

    point: Array
    weights: Array
    factor: float
    scale: Array
    dual: bool
    tol: float
    deadline: float
    verbose: bool

    @property
    def seconds(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)


def empty(
    system: LinearSystem, names: Names, request: Request, among: Any = None
) -> InfeasibleError:
    return conflict(system, names, request.deadline, among) or InfeasibleError(EMPTY)


def _prices(system: LinearSystem, rows: Array, slopes: Array, scale: Array) -> Prices:
    """A slope towards a side without a bound is rounding, and would let the plane tilt."""
    has_bound = np.isfinite(np.where(slopes > 0, system.lower, system.upper))
    bounds, count = np.where(has_bound, -slopes, 0.0), system.b.size
    normal, pull = bounds.copy(), np.zeros(rows.size)
    for matrix, first, z in ((system.A, 0, rows[:count]), (system.A_eq, count, rows[count:])):
        if (at := np.flatnonzero(z)).size:
            used = matrix[at]
            normal += z[at] @ used
            pull[first + at] = z[at] * (abs(used) @ scale)
    return Prices(rows, bounds, normal, np.isfinite(system.lower) | np.isfinite(system.upper), pull)


class Convex:
    """Projections in one scale. From the second on, each starts from the one before."""

    def __init__(self, system: LinearSystem, scale: Array, expects_many: bool) -> None:
        self._system, self.scale, self._expects_many = system, scale, expects_many
        self._session: Session | None = None
        self._source = Projections(system, scale)
        self._last: tuple[Request, OrderedFunction] | None = None

    def _norm(self, request: Request) -> OrderedFunction:
        """The same object for the same weights, so that what is known of it is kept."""
        if self._last is not None:
            before, norm = self._last
            if before.dual == request.dual and np.array_equal(before.weights, request.weights):
                return norm
        weights = convex_weights(request.weights)
        self._last = (
            request,
            DualNorm(weights) if request.dual else SortedSum(weights, absolute=True),
        )
        return self._last[1]

    def project(self, request: Request, names: Names) -> Found:
        system, factor, norm = self._system, request.factor, self._norm(request)
        if system.contains(request.point):
            inside = Projection(request.point.copy(), 0.0, 0.0, 0.0, OPTIMAL, "lp", "none", 0.0)
            none = np.zeros(system.b.size + system.b_eq.size)
            return inside, _prices(system, none, 0 * request.point, self.scale)
        self._source.move(request.point, norm)
        if self._session is None:
            self._session = Session(self._source)
        self._session.expects_more, self._expects_many = self._expects_many, True
        goal = Goal(request.tol, Budget(request.deadline), request.verbose)
        search = ProblemSearch(self._session, goal)
        search.solve()
        judge, status, best = search.judge, search.status, search.judge.point
        if status is None:
            raise search.faults[0][1] if search.faults else SolverError()
        warn_of_faults(search)
        if status == INFEASIBLE:
            held: Any = next(iter(self._session.cases.values()))
            raise empty(system, names, request, np.sort(held.rows_held))
        if best is None:
            found = Projection(
                None, None, factor * judge.bound, np.inf, status, "lp", search.method, 0.0
            )
            return found, "no point was found"
        case: Nearest = best.case
        distance, bound = factor * best.value, factor * min(judge.bound, best.value)
        found = Projection(
            case.point_at(best.x), distance, bound, judge.gap, status, "lp", best.method, 0.0
        )
        if judge.proof is None:
            return found, "no bound was proved"
        rows, slopes = judge.proof[0].prices(judge.proof[1])
        return found, _prices(system, factor * rows, factor * slopes, self.scale)


def rows_for(system: LinearSystem, x: cp.Expression) -> list[cp.Constraint]:
    rows = [system.A @ x <= system.b] if system.b.size else []
    rows += [system.A_eq @ x == system.b_eq] if system.b_eq.size else []
    for sign, side in ((-1, system.lower), (1, system.upper)):
        if (at := np.flatnonzero(np.isfinite(side))).size:
            rows.append(sign * (x if at.size == side.size else x[at]) <= sign * side[at])
    return rows


def whole_variable(integer: Mask) -> cp.Variable:
    return cp.Variable(integer.size, integer=bool(integer.all()) or (np.flatnonzero(integer),))


def with_integers(
    system: LinearSystem,
    integer: Mask,
    names: Names,
    request: Request,
    alpha: float,
    g: DistortionLike,
    solver: str | None,
) -> Found:
    x, point = whole_variable(integer), request.point
    # Where an integer has only two values, its distance is a line, which tightens the relaxation.
    low, high = np.ceil(system.lower), np.floor(system.upper)
    at = np.flatnonzero(integer & (high == low + 1))
    slopes, offsets = np.ones(point.size), -point
    slopes[at] = np.abs(high[at] - point[at]) - np.abs(low[at] - point[at])
    offsets[at] = np.abs(low[at] - point[at]) - slopes[at] * low[at]
    steps = cp.multiply(slopes / request.scale, x) + offsets / request.scale
    if request.dual:
        size = _api.owl_dual_norm(steps, request.weights)
    elif not is_convex(request.weights):
        size = nonconvex.norm(steps, alpha, g)
    else:  # those lines are sizes already
        size = (_api.owa if at.size == point.size else _api.owl_norm)(steps, request.weights)
    problem, named = cp.Problem(cp.Minimize(size), rows_for(system, x)), solver and solver.upper()
    result = solved(
        problem, request.tol, request.seconds, request.verbose, duals=False, solver=named
    )
    if result.status == INFEASIBLE:
        raise conflict(system, names, request.deadline) or InfeasibleError(
            f"{EMPTY}. Its rows can be met, but not with whole numbers; relaxed() allows fractions"
        )
    distance = None if result.value is None else request.factor * max(result.value, 0.0)
    bound = request.factor * max(result.bound, 0.0)
    found = Projection(
        x.value, distance, bound, result.gap, result.status, "integer", result.method, 0.0
    )
    return found, "with integers the set is not convex"


def by_milp(
    system: LinearSystem, names: Names, request: Request, solver: str | None, **options: Any
) -> Found:
    """In the variables ``x / scale``."""
    from ..milp import build_projection

    scale, is_plain = request.scale, bool(np.all(request.scale == 1))
    A, A_eq = (M if is_plain else M @ sparse.diags_array(scale) for M in (system.A, system.A_eq))
    limits = {
        "A_eq": A_eq,
        "b_eq": system.b_eq,
        "bounds": (system.lower / scale, system.upper / scale),
    }
    try:
        model = build_projection(
            request.point / scale, A, system.b, nonneg=False, **limits, **options
        )
    except InfeasibleError:
        raise empty(system, names, request) from None
    found = model.solve(solver, request.seconds, tol=request.tol, verbose=request.verbose)
    if found.x is not None and not is_plain:
        found = replace(found, x=np.clip(found.x * scale, system.lower, system.upper))
    if is_convex(request.weights):
        return found, "the MILP gives none, but method='lp' does"
    return found, "with weights that fall, the distance is not convex"
