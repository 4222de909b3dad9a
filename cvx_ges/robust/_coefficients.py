"""Linear expressions and constraints at their worst over a set of coefficients."""

from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._checks import Array, Indices, as_dense, finite_array, finite_vector, require_finite
from .._errors import InputError
from .._labels import Labelled, anchor, as_vector, in_one_order, matched, opened
from ..atoms import _api
from ..distortions._base import DistortionLike
from ._protection import Protection, scatter


def _is_vector(part: Any) -> bool:
    return isinstance(part, list | tuple) or bool(getattr(part, "shape", ()))


def _may_mean_down_and_up(deviation: Any) -> bool:
    """Whether it is written as bounds are: a pair of sides, or a pair for each variable."""
    if not isinstance(deviation, list | tuple) or not deviation:
        return False
    if all(isinstance(part, tuple) and len(part) == 2 for part in deviation):
        return True
    if len(deviation) != 2:
        return False
    if isinstance(deviation, list):  # of numbers it is a vector, and of lists a matrix
        return any(_is_vector(part) and not isinstance(part, list) for part in deviation)
    down, up = deviation
    is_one_number = isinstance(down, Real) and isinstance(up, Real) and down == up
    return not is_one_number


def refuse_pair(deviation: Any) -> None:
    """With two variables, rows or factors, it would have the shape of something else."""
    if _may_mean_down_and_up(deviation):
        raise InputError(
            "deviation is given as a pair, but it is one size for both directions. For another "
            "size downward, use Uncertain(nominal, deviation, below=...); to mean a vector or a "
            "matrix, pass np.array(deviation)"
        )


def deviation_of_one_row(deviation: Any) -> Labelled:
    """With its labels. One that can be read in two ways is refused."""
    refuse_pair(deviation)
    spread = opened(deviation, "deviation")
    if spread.columns is not None and len(spread.columns) == 1 < len(spread.values):
        raise InputError(
            "deviation is a frame of one column, which may mean a deviation for each coefficient "
            "or one factor that moves them all. Pass the column as a Series for the first, or an "
            f"array of shape {spread.values.shape} for the second"
        )
    return spread


def require_unit_radius(radius: Any, violation: Any) -> None:
    """A smaller set would lose the guarantee, and a Parameter could make it smaller later."""
    if violation is None:
        return
    if isinstance(radius, cp.Expression) or np.any(finite_array(radius, "radius") != 1):
        raise InputError(
            "violation sets the size of the set, so radius must stay 1. For larger or smaller "
            "errors, multiply deviation"
        )


def _for_one_row(x: Any, nominal: Any, deviation: Any) -> tuple[Any, Any, Any]:
    """In the order of the first that has labels: ``nominal``, ``x`` or ``deviation``."""
    x, nominal = as_vector(x, "x"), as_vector(nominal, "nominal")
    spread = deviation_of_one_row(deviation)
    nominal, x, deviation = in_one_order(nominal=nominal, x=x, deviation=spread)
    return x, nominal, deviation


def _for_a_system(x: Any, A: Any, deviation: Any, name: str, **by_row: Any) -> list[Any]:
    """``x``, the matrix, ``deviation`` and what is given by row, in the order of its labels."""
    refuse_pair(deviation)
    table, spread = opened(A, name), opened(deviation, "deviation")
    x = as_vector(x, "x", table.columns)
    if spread.columns is not None and spread.values.shape != np.shape(table.values):
        spread = as_vector(spread, "deviation")
    is_shared = spread.rows is not None and spread.values.ndim == 1  # by all rows
    across, down = (spread.rows, None) if is_shared else (spread.columns, spread.rows)
    vectors = {key: as_vector(value, key, table.rows) for key, value in by_row.items()}
    columns = anchor(**{name: table.columns}, x=x.rows, deviation=across)
    rows = anchor(**{name: table.rows}, **{k: v.rows for k, v in vectors.items()}, deviation=down)
    if not is_shared:
        ordered = matched(spread, "deviation", *rows)
        spread = Labelled(ordered, None, across)
    return [
        matched(x, "x", *columns),
        table.values,
        matched(spread, "deviation", *columns, columns.labels),
        *(matched(value, key, *rows) for key, value in vectors.items()),
    ]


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
    alpha: Any = None,
    g: DistortionLike = None,
    radius: Any = 1.0,
    scaled: bool = True,
    *,
    bounded_by: str = "dual_norm",
    budget: Any = None,
    violation: float | None = None,
) -> cp.Expression:
    """The largest ``a @ x`` over the uncertainty set, as a convex expression.

    Parameters
    ----------
    x, nominal : vectors of shape (n,)
    deviation : number, vector of shape (n,), or matrix of shape (n, k) for k factors
    violation : float, in place of ``alpha`` or ``budget``
        Chooses a set for which ``a @ x`` exceeds the result with at most this probability. That
        assumes that the errors (or the factors) are independent, symmetric about 0 and within
        their deviations, and that ``x`` does not depend on them.

    Examples
    --------
    >>> float(worst_case([1, 1, 1], [0, 0, 0], [4, 2, 1], budget=1.5).value)
    5.0
    """
    x, nominal, deviation = _for_one_row(x, nominal, deviation)
    x, centre = _vector(x), _api.expression(nominal, "nominal")
    if centre.size != x.size or centre.ndim > 1:
        raise InputError(f"nominal must have shape {x.shape}, like x; got {centre.shape}")
    require_unit_radius(radius, violation)
    protection = Protection(alpha, g, scaled, bounded_by, budget, violation)
    return _vector(centre) @ x + _radius(radius, ()) * protection.of(_exposure(x, deviation))


def _row_deviations(deviation: Any, shape: tuple[int, ...]) -> Any:
    """Sparse if there is one for each coefficient."""
    if sp.issparse(deviation) and deviation.shape == shape:
        require_finite(deviation, "deviation")
        return sp.csr_array(deviation, dtype=float)
    spread = finite_array(deviation.toarray() if sp.issparse(deviation) else deviation, "deviation")
    if spread.ndim > 3 or (spread.shape[:2] not in ((), shape[1:], shape)):
        raise InputError(
            f"deviation must be a number, or have shape {shape[1:]} (for every row), {shape}, "
            f"or ({shape[0]}, {shape[1]}, k); got {spread.shape}"
        )
    return sp.csr_array(spread) if spread.ndim == 2 else spread


def counterpart(
    x: Any,
    A: Any,
    b: Any,
    deviation: Any,
    alpha: Any = None,
    g: DistortionLike = None,
    radius: Any = 1.0,
    scaled: bool = True,
    *,
    bounded_by: str = "dual_norm",
    budget: Any = None,
    violation: float | None = None,
) -> cp.Constraint:
    """The constraint that ``A @ x <= b`` holds however each row deviates within its own set.

    Parameters
    ----------
    A, b : matrix of shape (m, n), and vector of shape (m,)
    deviation : number, or array of shape (n,) shared by the rows, (m, n), or (m, n, k)
        A sparse one stays sparse: the model grows with its non-zeros.
    radius, budget : number, or vector of shape (m,)
    violation : float, in place of ``alpha`` or ``budget``
        Each row by itself fails with at most this probability, under ``worst_case``'s
        assumptions. For all rows at once, divide it by their number.
    """
    x, A, deviation, b, radius, budget = _for_a_system(
        x, A, deviation, "A", b=b, radius=radius, budget=budget
    )
    x, rows, limits = _vector(x), _api.expression(A, "A"), _api.expression(b, "b")
    if rows.shape[1:] != x.shape or limits.shape not in ((), rows.shape[:1]):
        raise InputError(f"shapes do not fit: A is {rows.shape}, x {x.shape} and b {limits.shape}")
    spread, count = _row_deviations(deviation, rows.shape), rows.shape[0]
    require_unit_radius(radius, violation)
    protection: Any = 0
    for at, own in Protection(alpha, g, scaled, bounded_by, budget, violation).by_rows(count):
        if spread.ndim < 2:
            part = own.of(_exposure(x, spread)) * np.ones(at.size)
        elif spread.ndim == 2:
            part = own.of_sparse_rows(spread[at], x)
        else:
            stacked = spread[at].transpose(0, 2, 1).reshape(-1, x.size)
            part = own.of(cp.reshape(stacked @ x, (at.size, spread.shape[2]), order="C"), axis=1)
        protection = part if at.size == count else protection + scatter(at, count) @ part
    return rows @ x + cp.multiply(_radius(radius, rows.shape[:1]), protection) <= limits


def worst_coefficients(
    x: Any,
    nominal: ArrayLike,
    deviation: Any,
    alpha: Any = None,
    g: DistortionLike = None,
    radius: Any = 1.0,
    scaled: bool = True,
    *,
    bounded_by: str = "dual_norm",
    budget: Any = None,
    violation: float | None = None,
    sparse: bool = False,
) -> Any:
    """The coefficients that attain ``worst_case`` at ``x``: an array, or a solved expression.

    With a matrix as ``nominal``, each row's, and the arguments are those of ``counterpart``.
    They come as an array, or with ``sparse=True`` as a sparse one.
    """
    if isinstance(x, cp.Expression) and (x := x.value) is None:
        raise InputError("x has no value yet; solve the problem first")
    x, table = as_vector(x, "x"), opened(nominal, "nominal")
    shape = np.shape(table.values)
    # A frame of one column is a Series, unless x has just one entry for it to be a system.
    if len(shape) < 2 or (table.columns is not None and shape[1] == 1 and np.size(x.values) > 1):
        x, nominal, deviation = _for_one_row(x, table, deviation)
    else:
        x, nominal, deviation, radius, budget = _for_a_system(
            x, table, deviation, "nominal", radius=radius, budget=budget
        )
    point = finite_vector(x, "x")
    require_unit_radius(radius, violation)
    protection = Protection(alpha, g, scaled, bounded_by, budget, violation)
    if np.ndim(nominal) < 2:
        at = cp.Variable(point.size, value=point)
        options = {"bounded_by": bounded_by, "budget": budget, "violation": violation}
        # A maximum of linear functions has the maximiser as its gradient.
        gradient = worst_case(at, nominal, deviation, alpha, g, radius, scaled, **options).grad[at]
        worst = np.ravel(as_dense(gradient))
        return sp.csr_array(worst) if sparse else worst
    centre = sp.csr_array(nominal if sp.issparse(nominal) else finite_array(nominal, "nominal"))
    require_finite(centre, "nominal")
    if centre.shape[1] != point.size:
        raise InputError(f"nominal must have {point.size} columns, like x; got {centre.shape}")
    spread, count = _row_deviations(deviation, centre.shape), centre.shape[0]
    moves = sum(
        scatter(at, count) @ _moves(own, spread, at, point) for at, own in protection.by_rows(count)
    )
    radii = np.broadcast_to(_radius(radius, (count,)).value, count)
    worst = centre + sp.diags_array(radii) @ moves
    return sp.csr_array(worst) if sparse else worst.toarray()


def _moves(protection: Protection, spread: Any, rows: Indices, x: Array) -> sp.csr_array:
    """How the coefficients of these rows move at worst, for a radius of 1."""
    if spread.ndim == 2:
        moves = spread[rows]
        exposures = np.split(moves.data * x[moves.indices], moves.indptr[1:-1])
        moves.data *= np.concatenate(protection.worst(exposures, x.size))
        return moves
    if spread.ndim == 3:
        worst = protection.worst(list(x @ spread[rows]), spread.shape[2])
        return sp.csr_array(np.einsum("ijk,ik->ij", spread[rows], worst))
    return sp.csr_array(np.tile(spread * protection.worst([spread * x], x.size)[0], (rows.size, 1)))
