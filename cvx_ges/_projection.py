"""``ges.project``: the nearest point of a polyhedron, by the convex path or the MILP."""

import time
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import numeric
from ._checks import Array, level, number, seconds
from ._errors import InfeasibleError, InputError
from ._polyhedron import Polyhedron, Projection, read_problem
from ._weights import convex_weights, is_convex, weights
from .atoms._api import owl_norm
from .distortions._base import DistortionLike
from .solvers._solve import SolverError, solve
from .solvers.core._model import Model
from .solvers.judge._rows import meets_rows
from .solvers.judge._tolerances import FEASIBILITY, relative_gap, status_of
from .solvers.repair import _candidates as repair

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
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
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
        "lp" is the convex path, on ``ges.solve``. "milp" and "milp-paper" take any ``g``.
        "auto" is "lp" if the weights are convex and "milp" if not.
    solver
        The MILP's back end, "highs" (the default) or "scip". The convex path chooses its own.
    A_eq, b_eq, bounds
        Equalities, and ``(lower, upper)`` limits on ``x``.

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
        from .milp import build_projection

        model = build_projection(
            vector,
            A,
            b,
            alpha,
            g,
            nonneg,
            method="milp" if method == "auto" else method,
            scaled=scaled,
            A_eq=A_eq,
            b_eq=b_eq,
            bounds=bounds,
        )
        result = model.solve(solver, _left(deadline), tol=tol, verbose=verbose)
    return replace(result, time=time.perf_counter() - began)


def _left(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.0)


def _constraints(point: Array, region: Polyhedron, residual: cp.Variable) -> list[Any]:
    """In terms of ``point - x``, so that tolerances are relative to the distance."""
    rows = []
    if region.b.size:
        rows.append(region.A @ residual >= region.A @ point - region.b)
    if region.b_eq.size:
        rows.append(region.A_eq @ residual == region.A_eq @ point - region.b_eq)
    for sign, limit in ((1, region.lower), (-1, region.upper)):
        if (finite := np.isfinite(limit)).any():
            limited = residual if finite.all() else residual[finite]
            rows.append(sign * limited <= sign * (point - limit)[finite])
    return rows


def _convex(
    point: Array,
    region: Polyhedron,
    w: Array,
    factor: float,
    tol: float,
    deadline: float,
    verbose: bool,
) -> Projection:
    if region.contains(point):
        return Projection(point.copy(), 0.0, 0.0, 0.0, cp.OPTIMAL, "lp", "none", 0.0)
    residual = cp.Variable(point.size)
    problem = cp.Problem(cp.Minimize(owl_norm(residual, w)), _constraints(point, region, residual))
    result = solve(problem, tol, _left(deadline), verbose=verbose)
    if result.status == cp.INFEASIBLE:
        raise InfeasibleError("the polyhedron is empty: its constraints are infeasible")
    x = None if residual.value is None else _inside(region, point - residual.value, deadline)
    if x is None and result.status != cp.USER_LIMIT:
        raise SolverError("the nearest point is lost to rounding beside so distant a point")
    distance = None if x is None else factor * numeric.owl_norm(point - x, w)
    bound = factor * max(result.bound, 0.0)
    gap = relative_gap(distance, bound)
    status = status_of(gap, tol, result.status == cp.USER_LIMIT)
    bound = bound if distance is None else min(bound, distance)
    return Projection(x, distance, bound, gap, status, "lp", result.method, 0.0)


def _inside(region: Polyhedron, x: Array, deadline: float) -> Array | None:
    """``x``, mended if taking it from the point has left it outside by the user's own terms."""
    x = np.clip(x, region.lower, region.upper)
    if region.contains(x, FEASIBILITY):
        return x
    model = Model(
        q=np.zeros(x.size),
        A=sp.vstack([sp.csr_array(region.A_eq), sp.csr_array(region.A)], format="csr"),
        b=np.append(region.b_eq, region.b),
        equalities=region.b_eq.size,
        lower=region.lower,
        upper=region.upper,
    )
    mended = repair.points(model, x, deadline, unit=np.abs(x).max())
    return next((point for point in mended if meets_rows(model, point)), None)
