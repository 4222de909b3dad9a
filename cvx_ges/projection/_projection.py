"""``ges.project``: the nearest point of a polyhedron, by the convex path or the MILP."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, level, number, seconds
from .._errors import InfeasibleError, InputError
from .._weights import convex_weights, is_convex, weights
from ..backends._reply import INFEASIBLE, OPTIMAL
from ..distortions._base import DistortionLike
from ..solvers._solve import SolverError
from ..solvers.driver._session import Session
from ..solvers.frontends._nearest import Nearest
from ..solvers.model._outcome import Goal
from ..solvers.model._work import Budget
from ._polyhedron import LinearSystem, Projection, read_problem

_METHODS = ("auto", "lp", "milp", "milp-paper")


def project(
    point: ArrayLike,
    A: Any,
    b: ArrayLike | None,
    alpha: float,
    g: DistortionLike = None,
    nonneg: bool = True,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    scaled: bool = True,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = None,
    tol: float = 1e-6,
    verbose: bool = False,
) -> Projection:
    """The ``x`` with ``A @ x <= b`` that minimises ``norm(point - x, alpha, g, scaled)``.

    Parameters
    ----------
    point : array of shape (n,)
    A, b : dense or sparse matrix of shape (m, n), and array of shape (m,); or both None
    nonneg
        Also require ``x >= 0``, as the paper does.
    method
        "lp" is the convex path, on ``ges.solve``'s engines. "milp" and "milp-paper" take any ``g``.
        "auto" is "lp" if the weights are convex and "milp" if not.
    solver
        The MILP's back end, "highs" (the default) or "scip". The convex path chooses its own.
    A_eq, b_eq, bounds
        Equalities, and limits on ``x``: ``(lower, upper)``, or such a pair for each entry.

    Raises
    ------
    InfeasibleError
        If the polyhedron is empty.
    NotConvexError
        If ``method="lp"`` and the weights decrease.

    Examples
    --------
    >>> result = project([1.0, 1.0], [[1.0, 1.0]], [1.0], 0.0, "power:2")
    >>> result.x.round(4), result.status
    (array([0.5, 0.5]), 'optimal')
    """
    began = time.perf_counter()
    deadline, tol = began + seconds(time_limit), number(tol, "tol", 1e-12, 1.0)
    if method not in _METHODS:
        raise InputError(f"method must be one of {', '.join(_METHODS)}; got {method!r}")
    if solver is not None and str(solver).lower() not in ("highs", "scip"):
        raise InputError(f"solver must be 'highs' or 'scip', got {solver!r}")
    vector, region = read_problem(point, A, b, nonneg, A_eq, b_eq, bounds)
    w = weights(vector.size, alpha, g)
    if method == "lp" or (method == "auto" and is_convex(w)):
        factor = 1.0 if scaled else vector.size * (1 - level(alpha))
        result = _convex(vector, region, convex_weights(w), factor, tol, deadline, verbose)
    else:
        from ..milp import build_projection

        model = build_projection(
            vector,
            region.A,
            region.b,
            alpha,
            g,
            nonneg,
            method="milp" if method == "auto" else method,
            scaled=scaled,
            A_eq=region.A_eq,
            b_eq=region.b_eq,
            bounds=(region.lower, region.upper),
        )
        result = model.solve(solver, _left(deadline), tol=tol, verbose=verbose)
    return replace(result, time=time.perf_counter() - began)


def _left(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.0)


def _convex(
    point: Array,
    region: LinearSystem,
    w: Array,
    factor: float,
    tol: float,
    deadline: float,
    verbose: bool,
) -> Projection:
    if region.contains(point):
        return Projection(point.copy(), 0.0, 0.0, 0.0, OPTIMAL, "lp", "none", 0.0)
    nearest = Nearest(point, region, w)
    search = Session(nearest).search(Goal(tol, Budget(deadline), verbose))
    judge, status, best = search.judge, search.status, search.judge.point
    if status is None:
        raise SolverError
    if status == INFEASIBLE:
        raise InfeasibleError("the polyhedron is empty: its constraints are infeasible")
    if best is None:
        return Projection(
            None, None, factor * judge.bound, np.inf, status, "lp", search.method, 0.0
        )
    distance, bound = factor * best.value, factor * min(judge.bound, best.value)
    return Projection(
        nearest.point_at(best.x), distance, bound, judge.gap, status, "lp", best.method, 0.0
    )
