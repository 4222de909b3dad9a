"""The projection onto a polyhedron as a model, built without CVXPY."""

import math
from itertools import product

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...numeric._functions import OrderedFunction
from ...projection._polyhedron import LinearSystem
from ..certify.judge._bounds import Proof
from ..certify.judge._tolerances import FEASIBILITY
from ..certify.polish._points import points
from ..model._affine import Affine, Factor, scaled_columns
from ..model._model import Model
from ..model._sparse import stacked
from ..model._terms import AffineTerm
from ..model._work import Budget
from ..reductions._rows import TallRows, is_tall
from ._case import Case, ExactSize
from ._lift import Form

_ROWS_IN_A_REPAIR = 10  # for each variable: those with the least room


class Projections:
    """A source whose point and norm can move. The variables are ``(x - point) / scale`` and its
    norm, so that tolerances follow the distance, and only right sides and bounds ever change."""

    sense = 1.0
    least = 0.0
    has_integers = False
    has_baseline = False
    is_convex = True
    exact_size = ExactSize(math.inf, 0)
    point: Array

    def __init__(self, region: LinearSystem, scale: Array) -> None:
        self.region, self.scale = region, scale
        self.is_tall = is_tall(region.b.size, scale.size, region.A.size)
        parts = region.A_eq, region.A[:0] if self.is_tall else region.A
        rows = stacked(list(map(sp.csr_array, parts)), scale.size + 1)
        self.A = scaled_columns(rows, np.append(scale, 1.0))
        self.A.eliminate_zeros()
        self.term: AffineTerm | None = None

    def move(self, point: Array, norm: OrderedFunction) -> None:
        self.point = point
        n = point.size
        if self.term is None or self.term.function is not norm:
            identity = sp.eye_array(n, format="csr")
            self.term = AffineTerm(np.arange(n), [], identity, np.zeros(n), norm, n)

    def check(self) -> None:
        pass

    def case(self, form: Form) -> Case:
        return Nearest(self, np.zeros(0, dtype=np.intp))


def _excess(A: Array | sp.csr_array, scale: Array, room: Array) -> Affine:
    """``A @ (scale * v) - room``, without a copy of a dense or an unscaled matrix."""
    columns = np.arange(scale.size)
    if not sp.issparse(A):
        return Affine(columns, [Factor(A, sp.diags_array(scale, format="csr"))], None, -room)
    return Affine(columns, [], A if np.all(scale == 1) else scaled_columns(A, scale), -room)


class Nearest(Case):
    """For the source's present point, starting with these of a tall system's rows."""

    def __init__(self, source: Projections, held: Indices) -> None:
        region, point, scale = source.region, source.point, source.scale
        n = scale.size
        assert source.term is not None
        self._source, self._point, self._region = source, point, region
        self._norm = source.term.function
        room = region.b - region.A @ point
        tall = []
        if source.is_tall:
            tall = [TallRows(_excess(region.A, scale, room), 0, held)]
            room = room[:0]
        model = Model(
            q=np.append(np.zeros(n), 1.0),
            A=source.A,
            b=np.append(region.b_eq - region.A_eq @ point, room),
            equalities=region.b_eq.size,
            lower=np.append((region.lower - point) / scale, 0.0),
            upper=np.append((region.upper - point) / scale, np.inf),
            terms=[source.term],
        )
        super().__init__(model, np.append(np.zeros(n, dtype=np.intp), 1), tall)

    def updated(self) -> Case:
        return Nearest(self._source, self.tall[0].held if self.tall else np.zeros(0, dtype=np.intp))

    @property
    def rows_held(self) -> Indices:
        """For each of the model's rows, its place in the system, which has equalities last."""
        count = self._region.b.size
        equalities = count + np.arange(self._region.b_eq.size)
        return np.append(equalities, self.tall[0].held if self.tall else np.arange(count))

    def prices(self, proof: Proof) -> tuple[Array, Array]:
        """The multipliers of all the system's rows, and the Lagrangian's slopes in ``x``."""
        rows = np.zeros(self._region.b.size + self._region.b_eq.size)
        rows[self.rows_held] = proof.multipliers.rows
        return rows, proof.slopes[:-1] / self._source.scale

    def point_at(self, v: Array) -> Array | None:
        """The point of the polyhedron that a solution stands for, if it is in it."""
        region = self._region
        step = v[:-1] * self._source.scale
        x = np.clip(self._point + step, region.lower, region.upper)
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
        units = np.abs(self._point).max() * FEASIBILITY, np.abs(step).mean()  # of x's errors
        # A slight share of a huge entry can be much of the distance, so at first those are held.
        tries = [(units[0], np.abs(v[:-1]).mean() * self._source.scale), *product(units, [np.inf])]
        mended = (found for own in tries for found in points(near, x, Budget(), *own))
        return next((x for x in mended if region.contains(x, FEASIBILITY)), None)

    def value_at(self, x: Array) -> float | None:
        inside = self.point_at(x)
        if inside is None:
            return None
        return self._norm.value((inside - self._point) / self._source.scale)
