"""Robust linear expressions and constraints, over generalized-ES uncertainty sets.

Coefficients range over ``nominal + deviation * u`` (``deviation @ u`` for a matrix), where
``dual_norm(u, alpha, g, scaled) <= radius``, or the norm itself with ``bounded_by="norm"``.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._checks import Array, finite_array, finite_vector
from ._errors import InputError
from .atoms import _api
from .distortions._base import DistortionLike

__all__ = ["counterpart", "worst_case", "worst_coefficients"]


def _support(bounded_by: str) -> Any:
    """The largest ``u @ v`` over one norm's ball is the other norm of ``v``."""
    if bounded_by not in ("dual_norm", "norm"):
        raise InputError(f"bounded_by must be 'dual_norm' or 'norm', got {bounded_by!r}")
    return _api.norm if bounded_by == "dual_norm" else _api.dual_norm


def _vector(x: Any) -> cp.Expression:
    vector = _api.expression(x, "x")
    if vector.ndim > 1:
        raise InputError(f"x must be a vector, got shape {vector.shape}")
    return vector if vector.ndim else cp.vec(vector, order="F")


def _radius(radius: Any, rows: tuple[int, ...]) -> cp.Expression:
    value = _api.expression(radius, "radius")
    if value.shape not in ((), rows) or not (value.is_nonneg() and value.is_constant()):
        raise InputError(
            "radius must be a non-negative number (or one for each row of a system), "
            "or a cp.Parameter with nonneg=True"
        )
    return value


def _exposure(x: cp.Expression, deviation: Any) -> cp.Expression:
    """The coefficient of ``u`` in ``a @ x``."""
    spread = _api.expression(deviation, "deviation")
    if spread.ndim > 2 or spread.shape[:1] not in ((), x.shape):
        raise InputError(
            f"deviation must be a number, or have one entry or row for each of the {x.size} "
            f"entries of x; got shape {spread.shape}"
        )
    return x @ spread if spread.ndim == 2 else cp.multiply(spread, x)


def worst_case(
    x: Any,
    nominal: Any,
    deviation: Any,
    alpha: Any,
    g: DistortionLike = None,
    radius: Any = 1.0,
    scaled: bool = True,
    *,
    bounded_by: str = "dual_norm",
) -> cp.Expression:
    """The largest ``a @ x`` over the uncertainty set, as a convex expression.

    Parameters
    ----------
    x, nominal : vectors of shape (n,)
    deviation : number, vector of shape (n,), or matrix of shape (n, k) for k factors

    Examples
    --------
    Bertsimas and Sim's budget of 1.5 deviations among 3 is ``alpha = 1 - 1.5 / 3``, not scaled:

    >>> float(worst_case([1, 1, 1], [0, 0, 0], [4, 2, 1], 0.5, scaled=False).value)
    5.0
    """
    x, centre = _vector(x), _api.expression(nominal, "nominal")
    if centre.size != x.size or centre.ndim > 1:
        raise InputError(f"nominal must have shape {x.shape}, like x; got {centre.shape}")
    protection = _support(bounded_by)(_exposure(x, deviation), alpha, g, scaled)
    return _vector(centre) @ x + _radius(radius, ()) * protection


def _row_deviations(deviation: Any, shape: tuple[int, ...]) -> Array:
    spread = finite_array(deviation.toarray() if sp.issparse(deviation) else deviation, "deviation")
    if spread.ndim > 3 or (spread.shape[:2] not in ((), shape[1:], shape)):
        raise InputError(
            f"deviation must be a number, or have shape {shape[1:]} (for every row), {shape}, "
            f"or ({shape[0]}, {shape[1]}, k); got {spread.shape}"
        )
    return spread


def counterpart(
    x: Any,
    A: Any,
    b: Any,
    deviation: Any,
    alpha: Any,
    g: DistortionLike = None,
    radius: Any = 1.0,
    scaled: bool = True,
    *,
    bounded_by: str = "dual_norm",
) -> cp.Constraint:
    """The constraint that ``A @ x <= b`` holds however each row deviates within its own set.

    Parameters
    ----------
    A, b : matrix of shape (m, n), and vector of shape (m,)
    deviation : number, or array of shape (n,) shared by the rows, (m, n), or (m, n, k)
    radius : number, or vector of shape (m,)
    """
    x, rows, limits = _vector(x), _api.expression(A, "A"), _api.expression(b, "b")
    if rows.shape[1:] != x.shape or limits.shape not in ((), rows.shape[:1]):
        raise InputError(f"shapes do not fit: A is {rows.shape}, x {x.shape} and b {limits.shape}")
    spread, support = _row_deviations(deviation, rows.shape), _support(bounded_by)
    if spread.ndim < 2:
        protection = support(_exposure(x, spread), alpha, g, scaled)
    else:
        if spread.ndim == 2:
            exposures = cp.multiply(spread, cp.outer(np.ones(len(spread)), x))
        else:
            stacked = spread.transpose(0, 2, 1).reshape(-1, x.size)
            exposures = cp.reshape(stacked @ x, (len(spread), spread.shape[2]), order="C")
        protection = support(exposures, alpha, g, scaled, axis=1)
    return rows @ x + cp.multiply(_radius(radius, rows.shape[:1]), protection) <= limits


def worst_coefficients(
    x: Any,
    nominal: ArrayLike,
    deviation: Any,
    alpha: Any,
    g: DistortionLike = None,
    radius: Any = 1.0,
    scaled: bool = True,
    *,
    bounded_by: str = "dual_norm",
) -> Array:
    """The coefficients that attain ``worst_case`` at ``x``: an array, or a solved expression.

    With a matrix as ``nominal``, each row's, and the arguments are those of ``counterpart``.
    """
    if isinstance(x, cp.Expression) and x.value is None:
        raise InputError("x has no value yet; solve the problem first")
    point = finite_vector(x.value if isinstance(x, cp.Expression) else x, "x")
    centre = finite_array(nominal.toarray() if sp.issparse(nominal) else nominal, "nominal")  # type: ignore[union-attr]
    if centre.ndim == 2:
        spread = _row_deviations(deviation, centre.shape)
        radii = np.broadcast_to(_radius(radius, centre.shape[:1]).value, len(centre))
        spreads = spread if spread.ndim > 1 else [spread] * len(centre)
        return np.array(
            [
                worst_coefficients(point, row, own, alpha, g, size, scaled, bounded_by=bounded_by)
                for row, own, size in zip(centre, spreads, radii, strict=True)
            ]
        )
    at = cp.Variable(point.size, value=point)
    worst = worst_case(at, centre, deviation, alpha, g, radius, scaled, bounded_by=bounded_by)
    # A maximum of linear functions has the maximiser as its gradient.
    gradient = worst.grad[at]
    return np.ravel(gradient.toarray() if sp.issparse(gradient) else gradient)
