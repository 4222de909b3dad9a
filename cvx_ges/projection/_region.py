"""``ges.Polyhedron``: a feasible set that is read once, and projected onto many times."""

import os
import time
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from .._batches import in_batches
from .._checks import EPS, Array, Mask, level, number, seconds
from .._errors import InputError, NotConvexError
from .._labels import Labelled, as_given, axes_of, is_mapping, matched
from .._weights import is_convex, weights
from ..backends import _model_files
from ..distortions._base import DistortionLike
from ..solvers.certify.judge._tolerances import FEASIBILITY
from . import _paths
from ._names import Names
from ._polyhedron import LinearSystem, by_variable, read_integers, read_system, require_room
from ._result import Account, Projection

_METHODS = ("auto", "lp", "milp", "milp-paper")


class Polyhedron:
    """The points with ``A @ x <= b``, ``A_eq @ x == b_eq`` and within ``bounds``.

    It keeps a copy of the data. Labelled tables give the variables and the rows their names, and
    are matched by them.

    Parameters
    ----------
    A, b, A_eq, b_eq
        Dense, sparse or labelled; a pair may be left out.
    bounds
        ``(lower, upper)``, or such a pair for each variable, by position or by name.
    nonneg
        Also require ``x >= 0``, as the paper does.
    integer
        Which variables are whole numbers: True for all, a boolean mask, or a list of names.

    Attributes
    ----------
    A, b, A_eq, b_eq, lower, upper, integer
        As arrays, or sparse matrices. ``lower`` includes ``nonneg``. Do not change them.
    names : pandas Index or None
        Of the variables, in the order of those arrays.
    cost, offset, maximize
        The objective of the file that it was read from, ``cost @ x + offset``, and whether it is
        maximised. ``cost`` is None without a linear objective.

    Examples
    --------
    >>> region = Polyhedron([[1.0, 1.0]], [1.0])
    >>> result = region.project([1.0, 1.0], 0.0, "power:2")
    >>> result.x.round(4), result.multipliers["A[0]"].round(4).item()
    (array([0.5, 0.5]), 0.5)
    """

    cost: Array | None = None
    offset = 0.0
    maximize = False
    _expects_many = False  # then even the first projection prepares for those that follow

    def __init__(
        self,
        A: Any = None,
        b: Any = None,
        *,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = None,
        nonneg: bool = True,
        integer: Any = None,
    ) -> None:
        system, names = read_system(A, b, nonneg, A_eq, b_eq, bounds)
        own = replace(system, **{name: part.copy() for name, part in vars(system).items()})
        self._set(own, names, read_integers(integer, own.lower.size, names))

    def _set(self, system: LinearSystem, names: Names, integer: Mask) -> None:
        self._system, self._names, self.integer, self.names = (
            system,
            names,
            integer,
            names.variables,
        )
        self.A, self.b, self.A_eq, self.b_eq = system.A, system.b, system.A_eq, system.b_eq
        self.lower, self.upper = system.lower, system.upper
        self._kept: list[_paths.Convex] = []  # a solve takes it out, so threads share nothing

    @classmethod
    def _of(cls, system: LinearSystem, names: Names, integer: Mask | None = None) -> Self:
        region = cls.__new__(cls)
        region._set(
            system, names, np.zeros(system.lower.size, bool) if integer is None else integer
        )
        return region

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """The feasible set of an MPS or LP file, which may be gzipped, and its objective.

        Raises
        ------
        InputError
            If it has a part that is not linear, such as a quadratic constraint, or if HiGHS and
            SCIP do not read all of it alike.
        """
        import pandas as pd

        program, rows, columns, maximize, has_linear_cost, offset = _model_files.read(path)
        low, high, matrix = program.row_lower, program.row_upper, program.matrix
        sides = (low != high) & (high < np.inf), (low != high) & (low > -np.inf), low == high
        above, below, equal = map(np.flatnonzero, sides)
        A = sparse.vstack([matrix[above], -matrix[below]], format="csr")
        b = np.append(high[above], -low[below])
        system = LinearSystem(A, b, matrix[equal], high[equal], program.lower, program.upper)
        signs = np.repeat([1.0, -1.0, 1.0], [above.size, below.size, equal.size])
        owners = np.concatenate([above, below, equal])
        names = Names(pd.Index(columns), (("row", rows, len(rows)),), owners, signs)
        require_room(system.lower, system.upper, names)
        region = cls._of(system, names, program.integer)
        region.cost = program.cost if has_linear_cost else None
        region.offset = offset
        region.maximize = maximize
        return region

    def __repr__(self) -> str:
        whole = f" ({self.integer.sum():,} integer)" * bool(self.integer.any())
        rows = f"{self.b.size:,} inequalities, {self.b_eq.size:,} equalities"
        return f"<Polyhedron: {self.lower.size:,} variables{whole}, {rows}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": []}

    def relaxed(self) -> Self:
        """The same rows, bounds and objective, without integers."""
        region = self._of(self._system, self._names)
        region.cost = self.cost
        region.offset = self.offset
        region.maximize = self.maximize
        return region

    def contains(self, x: Any, tol: float = FEASIBILITY) -> bool:
        """Whether ``x`` misses no row or bound by over ``tol`` of its terms, and no integer by it.

        A solver's zero is not exact, so an entry counts as 1 at the least, or as the largest entry
        or right side if all are smaller.
        """
        x, tol = by_variable(x, "x", self.lower.size, self._names)[0], number(tol, "tol", 0.0)
        is_whole = np.abs(x - np.round(x)) <= tol + EPS * np.abs(x)
        least = min(np.abs(np.concatenate([x, self.b, self.b_eq])).max(), 1.0)
        return self._system.contains(x, tol, least) and bool(is_whole[self.integer].all())

    def constraints(self, variable: cp.Expression) -> list[cp.Constraint]:
        """The CVXPY constraints that keep a vector in the set, in the order of ``names``."""
        if not isinstance(variable, cp.Expression) or variable.shape != self.lower.shape:
            got = getattr(variable, "shape", type(variable).__name__)
            raise InputError(
                f"variable must be a CVXPY vector of {self.lower.size} entries, got {got}"
            )
        rows, at = _paths.rows_for(self._system, variable), np.flatnonzero(self.integer)
        return rows + ([variable[at] == cp.Variable(at.size, integer=True)] if at.size else [])

    def project(
        self,
        point: Any,
        alpha: float,
        g: DistortionLike = None,
        *,
        scale: Any = None,
        dual: bool = False,
        scaled: bool = True,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        tol: float = 1e-6,
        verbose: bool = False,
    ) -> Projection:
        """The ``x`` of the set that minimises ``norm((x - point) / scale, alpha, g, scaled)``.

        A convex projection starts from the last one, so where several points are equally near,
        which one you get can depend on the calls before.

        Parameters
        ----------
        scale
            Each coordinate's unit: a positive number, or one for each. ``abs(point)`` gives
            relative changes.
        dual
            Measure in the dual norm, which needs convex weights.
        method
            "lp" is the convex path, on ``ges.solve``'s engines. "milp" and "milp-paper" take any
            ``g``, but no integers. "auto" takes anything.
        solver
            The MILP's back end, "highs" (the default) or "scip". The convex path chooses its own.

        Raises
        ------
        InfeasibleError
            If the set is empty, naming rows that conflict.
        NotConvexError
            If the weights decrease, with ``dual`` or ``method="lp"``.
        """
        began, n, system = time.perf_counter(), self.lower.size, self._system
        deadline, tol = began + seconds(time_limit), number(tol, "tol", 1e-12, 1.0)
        if method not in _METHODS:
            raise InputError(f"method must be one of {', '.join(_METHODS)}; got {method!r}")
        if solver is not None and str(solver).lower() not in ("highs", "scip"):
            raise InputError(f"solver must be 'highs' or 'scip', got {solver!r}")
        vector, names = by_variable(point, "point", n, self._names)
        units, w = _units(scale, n, names), weights(n, alpha, g)
        factor = 1.0 if scaled else n * (1 - level(alpha))
        if dual and not factor:
            raise InputError("at alpha = 1 the non-scaled norm is zero, and has no dual")
        request = _paths.Request(
            vector, w, 1 / factor if dual else factor, units, bool(dual), tol, deadline, verbose
        )
        needs_milp = method.startswith("milp") or (method == "auto" and not is_convex(w))
        if needs_milp and dual:
            kind = InputError if is_convex(w) else NotConvexError
            raise kind("dual=True needs convex weights, and the convex path rather than the MILP")
        if self.integer.any():
            if method != "auto":
                raise InputError(f"method={method!r} takes no integers; use 'auto', or relaxed()")
            found, prices = _paths.with_integers(
                system, self.integer, names, request, alpha, g, solver
            )
        elif needs_milp:
            own = {
                "alpha": alpha,
                "g": g,
                "scaled": scaled,
                "method": method.replace("auto", "milp"),
            }
            found, prices = _paths.by_milp(system, names, request, solver, **own)
        else:
            path = self._take_path(units)
            found, prices = path.project(request, names)
            self._kept[:] = [path]
        x = None if found.x is None else names.label(found.x + 0.0, "x")
        account = Account(vector.copy(), units, names, prices)
        return replace(found, x=x, time=time.perf_counter() - began, _account=account)

    def _take_path(self, units: Array) -> _paths.Convex:
        try:
            if np.array_equal((path := self._kept.pop()).scale, units):
                return path
        except IndexError:
            pass
        return _paths.Convex(self._system, units, self._expects_many)

    def project_many(
        self,
        points: Any,
        alpha: float,
        g: DistortionLike = None,
        *,
        n_jobs: int | None = 1,
        progress: bool = False,
        **options: Any,
    ) -> list[Projection]:
        """``project`` for each row of a table; ``time_limit`` is for each.

        The answers are the same for any ``n_jobs``, the number of joblib's workers, and do not
        depend on earlier calls. ``scale`` may also be a table with a row for each point.
        """
        from tqdm import tqdm

        values, _, columns = as_given(points, "points")
        values = values.toarray() if sparse.issparse(values) else values
        if values.ndim != 2:
            raise InputError(f"points must have a row for each point, got shape {values.shape}")
        scales = _by_point(options.pop("scale", None), points, len(values))
        rows = [
            (i, Labelled(row, columns), own)
            for i, (row, own) in enumerate(zip(values, scales, strict=True))
        ]
        found = in_batches(partial(self._in_turn, (alpha, g), options), rows, n_jobs)
        return list(tqdm(found, "project", len(rows), disable=not progress))

    def _in_turn(
        self, norm: tuple[Any, Any], options: dict[str, Any], rows: list[Any]
    ) -> Iterable[Projection]:
        fresh = copy(self)
        fresh._expects_many = True
        for i, point, scale in rows:
            try:
                yield fresh.project(point, *norm, scale=scale, **options)
            except InputError as error:
                raise type(error)(f"for point {i + 1}: {error}") from error


def _dimensions(scale: Any) -> int:
    if scale is None or is_mapping(scale):
        return int(scale is not None)
    return int(as_given(scale, "scale").values.ndim)


def _units(scale: Any, n: int, names: Names) -> Array:
    if _dimensions(scale) == 0:
        units = np.full(n, number(1 if scale is None else scale, "scale"))
    else:
        units = by_variable(scale, "scale", n, names)[0].copy()
    for j in np.flatnonzero(units <= 0)[:1]:
        raise InputError(f"scale must be positive, but is {units[j]:g} for {names.variable(j)}")
    return units


def _by_point(scale: Any, points: Any, count: int) -> list[Any]:
    if _dimensions(scale) < 2 or 1 in np.shape(scale):
        return [scale] * count
    table = as_given(scale, "scale")
    values = matched(table._replace(columns=None), "scale", "points", axes_of(points, "points")[0])
    if len(values) != count:
        raise InputError(f"scale has {len(values)} rows, for {count} points")
    return [Labelled(row, table.columns) for row in values]
