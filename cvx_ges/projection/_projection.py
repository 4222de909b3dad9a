"""``ges.project``: one projection, onto a polyhedron that is given by its arrays."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..distortions._base import DistortionLike
from ._polyhedron import read_point, read_system
from ._region import Polyhedron
from ._result import Projection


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

    ``Polyhedron`` does this for many points, and adds scales, the dual norm and integers.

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
    began, given = time.perf_counter(), read_point(point)
    region = Polyhedron._of(*read_system(A, b, nonneg, A_eq, b_eq, bounds, given))
    how: dict[str, Any] = {"method": method, "solver": solver, "time_limit": time_limit}
    result = region.project(given.values, alpha, g, scaled=scaled, tol=tol, verbose=verbose, **how)
    x = None if result.x is None else np.array(result.x)
    return replace(result, x=x, time=time.perf_counter() - began)
