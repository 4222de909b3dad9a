"""The projection problem's data as checked arrays, shared by the convex path and the MILP."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import EPS, Array, Mask, count, finite_vector, real_array, require_finite
from .._errors import InfeasibleError, InputError, ModelTooLargeError
from .._labels import (
    Anchor,
    Labelled,
    anchor,
    as_vector,
    bound_sides,
    is_mapping,
    matched,
    opened,
    order_of,
    some,
)
from ._names import Names

Matrix = Any  # a dense two-dimensional array, or a csr_array without duplicate entries

ROUNDING = 256 * EPS
_MOST_DIMENSIONS, _MOST_ENTRIES = 10_000_000, 500_000_000  # of a random instance: 4 GB
_BLOCK_ENTRIES = 1 << 18


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """The points with ``A @ x <= b``, ``A_eq @ x == b_eq`` and ``lower <= x <= upper``."""

    A: Matrix
    b: Array
    A_eq: Matrix
    b_eq: Array
    lower: Array
    upper: Array

    def contains(self, x: Array, tol: float = ROUNDING, least: float = 0.0) -> bool:
        """Whether no constraint is missed by more than ``tol`` times the size of its terms.

        In that size, each entry of ``x`` counts as ``least`` at the least.
        """
        size = np.maximum(np.abs(x), least)
        return bool(
            np.all(np.maximum(self.lower - x, x - self.upper) <= tol * size)
            and _within(self.A @ x - self.b, self.A, self.b, size, tol)
            and _within(np.abs(self.A_eq @ x - self.b_eq), self.A_eq, self.b_eq, size, tol)
        )


def _within(excess: Array, matrix: Matrix, side: Array, size: Array, tol: float) -> bool:
    missed, step = np.flatnonzero(~(excess <= 0)), max(_BLOCK_ENTRIES // size.size, 1)
    blocks = (missed[i : i + step] for i in range(0, missed.size, step))  # no copy of a tall matrix
    return all(
        np.all(excess[at] <= tol * (abs(matrix[at]) @ size + np.abs(side[at]))) for at in blocks
    )


def read_system(
    A: Any, b: Any, nonneg: bool, A_eq: Any, b_eq: Any, bounds: Any, point: Labelled | None = None
) -> tuple[LinearSystem, Names]:
    """Dense data of type float64 are not copied.

    The variables are in the order of the first of ``point``, ``A`` and ``A_eq`` that has labels.
    """
    A, A_eq = _as_rows(A, "A"), _as_rows(A_eq, "A_eq")
    order = anchor(point=point and point.rows, A=A.columns, A_eq=A_eq.columns)
    n = _width(A, A_eq, bounds) if point is None else point.values.size
    *rows, named = _read_rows(A, b, n, order, "A", "b")
    *equal, named_equal = _read_rows(A_eq, b_eq, n, order, "A_eq", "b_eq")
    lower, upper, order = _read_bounds(bounds, nonneg, n, order)
    written = ("A", named, rows[1].size), ("A_eq", named_equal, equal[1].size)
    require_room(lower, upper, names := Names(order.labels, written), nonneg)
    return LinearSystem(*rows, *equal, lower, upper), names  # type: ignore[call-arg]


def read_point(point: Any) -> Labelled:
    table = as_vector(point, "point")
    return table._replace(values=finite_vector(table.values, "point"))


def read_problem(
    point: Any, A: Any, b: Any, nonneg: bool, A_eq: Any, b_eq: Any, bounds: Any
) -> tuple[Array, LinearSystem]:
    point = read_point(point)
    return point.values, read_system(A, b, nonneg, A_eq, b_eq, bounds, point)[0]


def by_variable(values: Any, what: str, n: int, names: Names) -> tuple[Array, Names]:
    """A vector in the variables' order. If they have no names, they take its labels."""
    table = as_vector(values, what, names.variables)
    vector = real_array(matched(table, what, "the polyhedron", names.variables), what)
    names = replace(names, variables=table.rows) if names.variables is None else names
    if names.variables is not None and vector.shape == (n,):  # a position would be in our order
        for j in np.flatnonzero(~np.isfinite(vector))[:1].tolist():
            raise InputError(f"{what} has a NaN or an infinity for {names.variable(j)}")
    return finite_vector(vector, what, n), names


def read_integers(integer: Any, n: int, names: Names) -> Mask:
    if integer is None or isinstance(integer, bool | np.bool_):
        return np.full(n, bool(integer))
    is_list = isinstance(integer, list | tuple | set) or hasattr(integer, "get_indexer")
    if is_list and names.variables is not None and all(isinstance(v, str) for v in integer):
        if unknown := [name for name in integer if name not in names.variables]:
            raise InputError(f"integer names unknown variables: {some(unknown)}")
        return np.asarray(names.variables.isin(list(integer)))
    mask = by_variable(integer, "integer", n, names)[0]
    if not np.isin(mask, (0, 1)).all():
        raise InputError("integer must be True or False for each variable, or a list of names")
    return mask > 0


def _width(A: Labelled, A_eq: Labelled, bounds: Any) -> int:
    for name, (values, *_) in (("A", A), ("A_eq", A_eq)):
        if values is not None:
            return (
                (values if sparse.issparse(values) else real_array(values, name)).shape or (1,)
            )[-1]
    if is_mapping(bounds):
        return len(bounds)
    count = len(bounds) if isinstance(bounds, list | tuple | np.ndarray) else 0
    if count == 2 and all(np.size(part) == 2 for part in bounds):  # however they are read
        return 2
    sides = bound_sides(bounds, count, "variable")
    shapes = [np.shape(as_vector(side, "bounds").values) for side in sides]
    if not any(shapes):
        raise InputError(
            "a polyhedron needs A, A_eq or bounds for each variable, to know their number"
        )
    return max(shapes)[0]


def _as_rows(data: Any, name: str) -> Labelled:
    """A Series is one row."""
    table = opened(data, name)
    is_series = table.rows is not None and table.values.ndim == 1
    return Labelled(table.values[None], None, table.rows) if is_series else table


def _read_rows(
    table: Labelled, side: Any, n: int, names: Anchor, name: str, side_name: str
) -> tuple[Matrix, Array, Any]:
    """Also the rows' labels, if they have any."""
    if n > 1 and table.columns is not None and table.values.shape == (n, 1):
        table = _as_rows(as_vector(table, name), name)
    rows = matched(table, name, names.name, None, names.labels)
    given = as_vector(side, side_name, table.rows)
    side = matched(given, side_name, name, table.rows)
    if rows is None and side is None:
        return np.zeros((0, n)), np.zeros(0), None
    if rows is None or side is None:
        missing = name if rows is None else side_name
        raise InputError(f"{name} and {side_name} go together, but {missing} is None")
    matrix = rows if sparse.issparse(rows) else real_array(rows, name)
    if matrix.ndim == 1:
        matrix = matrix.reshape((1, matrix.shape[0]))
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise InputError(
            f"{name} must have one column for each of the point's {n} entries, "
            f"got shape {np.shape(rows)}"
        )
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)  # may share the user's arrays, so it is never changed
        matrix.data = real_array(matrix.data, name)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
    require_finite(matrix, name)
    vector = np.atleast_1d(real_array(side, side_name))
    if vector.shape != matrix.shape[:1]:
        raise InputError(
            f"{side_name} must have one entry for each of the {matrix.shape[0]} rows of {name}, "
            f"got shape {vector.shape}"
        )
    require_finite(vector, side_name)
    return matrix, vector, given.rows if table.rows is None else table.rows


def _read_bounds(bounds: Any, nonneg: bool, n: int, names: Anchor) -> tuple[Array, Array, Anchor]:
    if not isinstance(nonneg, bool | np.bool_):
        raise InputError(f"nonneg must be True or False, got {nonneg!r}")
    low, high = (
        side if is_mapping(side) else as_vector(side, "bounds", names.labels)
        for side in bound_sides(bounds, n, "variable")
    )
    if names.labels is None and is_mapping(bounds) and all(isinstance(key, str) for key in bounds):
        names = Anchor("bounds", opened(low, "bounds").rows) if len(bounds) == n else names
    for side in (low, high):
        if names.labels is None and isinstance(side, Labelled):
            names = Anchor("bounds", side.rows)
    lower = _read_bound(low, "the lower bound", n, names, -np.inf)
    lower = np.maximum(lower, 0.0 if nonneg else -np.inf)
    upper = _read_bound(high, "the upper bound", n, names, np.inf)
    return lower, upper, names


def require_room(lower: Array, upper: Array, names: Names, nonneg: bool = False) -> None:
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        i = int(crossed.argmax())
        hint = " (nonneg=True keeps x at or above 0)" if nonneg and upper[i] < 0 else ""
        raise InfeasibleError(
            f"the polyhedron is empty: the bounds {lower[i]:g} <= {names.variable(i)} <= "
            f"{upper[i]:g} are infeasible{hint}"
        )


def _read_bound(side: Any, name: str, n: int, names: Anchor, default: float) -> Array:
    """A mapping may leave variables out. Those without labels go by their numbers."""
    if is_mapping(side):
        import pandas as pd

        given, keys, _ = opened({k: default if v is None else v for k, v in side.items()}, name)
        known = pd.RangeIndex(n) if names.labels is None else names.labels
        bound = np.full(n, default)
        bound[order_of(known, keys, names.name or "point", name, spare=True)] = given
    else:
        bound = real_array(matched(side, name, names.name, names.labels), name)
    if bound.shape not in ((), (n,)):
        raise InputError(f"{name} must be one number or {n} of them, got shape {bound.shape}")
    require_finite(np.where(np.isinf(bound), 0.0, bound), name)
    return np.full(n, bound)


class Instance(NamedTuple):
    """A point, and the polyhedron ``A @ x <= b, x >= 0`` to project it onto."""

    point: Array
    A: Array
    b: Array


def require_instance_fits(n: int, m: int) -> None:
    if n > _MOST_DIMENSIONS or n * m > _MOST_ENTRIES:
        raise ModelTooLargeError(
            f"a random instance of {n:,} dimensions and {m:,} rows is past the limits of "
            f"{_MOST_DIMENSIONS:,} dimensions and {_MOST_ENTRIES:,} entries"
        )


def paper_instance(n: int, m: int = 5, seed: int = 0) -> Instance:
    """A random projection problem, drawn as in Gong, Hu and Zou (2025).

    ``A`` and a point ``x`` are uniform on [0, 1], ``b = A @ x + 0.1``, and the point to project
    is ``x`` plus a uniform step on [0, 1/2] in each entry.

    Returns
    -------
    named tuple
        ``point`` of shape (n,), ``A`` of shape (m, n) and ``b`` of shape (m,).

    Examples
    --------
    >>> point, A, b = paper_instance(10)
    >>> A.shape
    (5, 10)
    """
    n, m = count(n, "n"), count(m, "m")
    require_instance_fits(n, m)
    rng = np.random.default_rng(count(seed, "seed", 0))
    A = rng.random((m, n))
    x = rng.random(n)
    return Instance(x + rng.random(n) / 2, A, A @ x + 0.1)
