"""The projection onto a polyhedron as a model, built without CVXPY."""

import math

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...numeric._functions import SortedSum
from ...projection._polyhedron import LinearSystem
from ..certify.judge._tolerances import FEASIBILITY
from ..certify.polish import _candidates as repair
from ..model._affine import Affine, Factor
from ..model._model import Model
from ..model._terms import AffineTerm
from ..model._work import Budget
from ..reductions._rows import TallRows, is_tall
from ._case import Case, ExactSize
from ._lift import Form

_ROWS_IN_A_REPAIR = 10  # for each variable: those with the least room


class Nearest(Case):
    """The variables are ``x - point`` and its norm, so that tolerances follow the distance."""

    sense, least, has_integers, is_convex = 1.0, 0.0, False, True
    exact_size = ExactSize(math.inf, 0)

    def __init__(self, point: Array, region: LinearSystem, weights: Array) -> None:
        n, A, self._point, self._region = point.size, region.A, point, region
        steps, identity = np.arange(n), sp.eye_array(n, format="csr")
        self._norm, room, tall = SortedSum(weights, absolute=True), region.b - A @ point, []
        if is_tall(A.shape[0], n, A.size):
            factors, sparse = ([], A) if sp.issparse(A) else ([Factor(A, identity)], None)
            tall, A, room = (
                [TallRows(Affine(steps, factors, sparse, -room), 0, steps[:0])],
                A[:0],
                room[:0],
            )
        rows = (
            sp.csr_array(A)
            if not region.b_eq.size
            else sp.vstack([sp.csr_array(region.A_eq), sp.csr_array(A)], format="csr")
        )
        model = Model(
            q=np.append(np.zeros(n), 1.0),
            A=sp.csr_array(
                (rows.data, rows.indices, rows.indptr), (rows.shape[0], n + 1), copy=True
            ),
            b=np.append(region.b_eq - region.A_eq @ point, room),
            equalities=region.b_eq.size,
            lower=np.append(region.lower - point, 0.0),
            upper=np.append(region.upper - point, np.inf),
            terms=[AffineTerm(steps, [], identity, np.zeros(n), self._norm, n)],
        )
        model.A.eliminate_zeros()
        super().__init__(model, np.append(np.zeros(n, dtype=np.intp), 1), tall)

    def check(self) -> None:
        pass

    def case(self, form: Form) -> Case:
        return self

    def point_at(self, v: Array) -> Array | None:
        """The point of the polyhedron that a solution stands for, if it is in it."""
        region = self._region
        x = np.clip(self._point + v[:-1], region.lower, region.upper)
        if region.contains(x, FEASIBILITY):
            return x
        # Beside a distant point, the sum has lost digits that a nearby row needs.
        missed = np.sort(np.argsort(region.b - region.A @ x)[: _ROWS_IN_A_REPAIR * x.size])
        near = Model(
            q=0 * x,
            A=sp.vstack([sp.csr_array(region.A_eq), sp.csr_array(region.A[missed])], format="csr"),
            b=np.append(region.b_eq, region.b[missed]),
            equalities=region.b_eq.size,
            lower=region.lower,
            upper=region.upper,
        )
        units = np.abs(self._point).max() * FEASIBILITY, np.abs(v[:-1]).mean()  # of x's errors
        mended = (found for unit in units for found in repair.points(near, x, Budget(), unit))
        return next((x for x in mended if region.contains(x, FEASIBILITY)), None)

    def value_at(self, x: Array) -> float | None:
        inside = self.point_at(x)
        return None if inside is None else self._norm.value(self._point - inside)
