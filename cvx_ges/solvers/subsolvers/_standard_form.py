"""A model in the standard form of interior-point methods.

    minimise    v P v / 2 + q v
    subject to  A v + s = b,  s in a product of cones

``v`` holds the variables that are not fixed. Bounds become rows, and rotated cones become plain
second-order ones.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ...backends import _clarabel
from ..model._cones import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Cones
from ..model._model import Model
from ..model._settings import TRIAL_FEASIBILITY
from .interior._method import Interior


def _clarabel_cones(cones: Cones) -> list[Any]:
    def convert(kind: int, start: int, size: int) -> Any:
        if kind == EXPONENTIAL:
            return _clarabel.exponential()
        if kind == SEMIDEFINITE:
            order = int((2 * size) ** 0.5)  # its triangle has order * (order + 1) / 2 rows
            return _clarabel.semidefinite(order)
        if kind == POWER:
            return _clarabel.power(cones.exponents[start : start + size - 1].tolist())
        return _clarabel.second_order(size)

    return list(map(convert, cones.kinds.tolist(), cones.starts.tolist(), cones.sizes.tolist()))


def _needed_rows(model: Model, is_free: Mask, fixed_values: Array, b: Array) -> Indices:
    """All rows but the linear ones that have no limit, or hold and have only fixed variables.

    ``b`` is the right side less the fixed variables' part. A row of constants that holds with
    equality would leave the program no interior.
    """
    rows = np.arange(b.size)
    has_free_variable = model.absolute_rows @ is_free.astype(float) > 0
    noise = TRIAL_FEASIBILITY * (model.absolute_rows @ np.abs(fixed_values))
    slack = np.where(rows < model.equalities, -np.abs(b), b)
    holds = slack >= -noise
    can_fail = (b < np.inf) & (has_free_variable | ~holds)
    return np.flatnonzero(can_fail | (rows >= model.linear_rows))


def _upper_triangle(P: sp.csr_array) -> sp.csc_array:
    """Of a symmetric matrix, whose lower triangle by rows is its upper one by columns."""
    if not P.has_sorted_indices:
        P = P.sorted_indices()
    rows = np.repeat(np.arange(P.shape[0]), np.diff(P.indptr))
    is_kept = P.indices <= rows
    ends = np.cumsum(np.bincount(rows[is_kept], minlength=P.shape[0]))
    return sp.csc_array((P.data[is_kept], P.indices[is_kept], np.append(0, ends)), P.shape)


class StandardForm:
    """Its rows are the lower bounds, the upper bounds, and those of the model's that are needed."""

    free: Indices  # the model's variables that are in v
    rest: Array  # the model's point at v = 0: the fixed values, and zero elsewhere
    bounded: Indices  # for each row that is a bound, the model's variable
    kept: Indices  # for each other row, the model's row
    inward: Array  # a direction into the cones; zero on the bounds and equalities
    cones: list[Any]  # as Clarabel takes them
    P: sp.csc_array  # the upper triangle

    def __init__(self, model: Model) -> None:
        """Convert the model at its present bounds and right sides, and ignore its terms."""
        self._limits = (model.lower.copy(), model.upper.copy(), model.b)

        # The fixed variables move into the right side and the linear cost.
        is_free = model.lower < model.upper
        self.free = np.flatnonzero(is_free)
        self.rest = np.where(is_free, 0.0, model.lower)
        b = model.b - model.A @ self.rest
        has_fixed = self.free.size < is_free.size
        self.q = model.q[self.free]
        if model.P is None:
            self.P = sp.csc_array((self.free.size, self.free.size))
        else:
            self.P = _upper_triangle(model.P[self.free][:, self.free] if has_fixed else model.P)
            self.q += (model.P @ self.rest)[self.free]

        self.kept = _needed_rows(model, is_free, self.rest, b)
        rows = model.A[:, self.free] if has_fixed else model.A
        limits = np.where(b < np.inf, b, 0)
        self._row_count = b.size
        self._unrotation = None
        if model.cones.first_rows(ROTATED).size:
            unchanged = sp.eye_array(model.linear_rows)
            self._unrotation = sp.block_diag([unchanged, model.cones.unrotation], format="csr")
            rows = self._unrotation @ rows
            limits = self._unrotation @ limits
        if self.kept.size < b.size:
            rows = rows[self.kept]
            limits = limits[self.kept]

        # The bounds go on top.
        lower = model.lower[self.free]
        upper = model.upper[self.free]
        with_lower = np.flatnonzero(lower > -np.inf)
        with_upper = np.flatnonzero(upper < np.inf)
        columns = np.append(with_lower, with_upper)
        signs = np.repeat([-1.0, 1.0], [with_lower.size, with_upper.size])
        self.bounded = self.free[columns]
        entries = (
            np.append(signs, rows.data),
            np.append(columns, rows.indices),
            np.append(np.arange(columns.size), columns.size + rows.indptr),
        )
        self.A = sp.csr_array(entries, (columns.size + self.kept.size, self.free.size))
        self.b = np.concatenate([-lower[with_lower], upper[with_upper], limits])

        is_inequality = self.kept[self.kept < model.linear_rows] >= model.equalities
        inequalities = int(is_inequality.sum())
        equalities = is_inequality.size - inequalities
        bounds = self.bounded.size
        self.inward = np.concatenate([np.zeros(bounds), is_inequality, model.cones.inward])
        self.cones = [
            _clarabel.nonnegative(bounds),
            _clarabel.zero(equalities),
            _clarabel.nonnegative(inequalities),
            *_clarabel_cones(model.cones),
        ]
        self._equality_rows = bounds + np.arange(equalities)
        self._cone_rows = np.arange(self.b.size - model.cones.exponents.size, self.b.size)
        self._cone_sizes = model.cones.sizes

    def fits(self, model: Model) -> bool:
        """Whether the model still has the bounds and right sides that this form was made for."""
        return all(map(np.array_equal, self._limits, (model.lower, model.upper, model.b)))

    def point(self, v: Array) -> Array:
        """The model's point for the solver's."""
        x = self.rest.copy()
        x[self.free] = v[: self.free.size]
        return x

    def row_duals(self, z: Array) -> Array:
        """The duals of the model's rows for the solver's."""
        duals = np.zeros(self._row_count)
        duals[self.kept] = z[self.bounded.size : self.b.size]
        return duals if self._unrotation is None else duals @ self._unrotation

    def method(self, A: sp.csr_array, is_sparse: bool = False) -> Interior:
        """Our interior-point method for ``A``: this form's rows, and any inequalities below."""
        P = sp.csr_array(self.P + self.P.T - sp.diags_array(self.P.diagonal()))
        return Interior(P, A, self._equality_rows, self._cone_rows, self._cone_sizes, is_sparse)
