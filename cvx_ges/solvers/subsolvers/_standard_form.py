"""A model as interior-point methods take it: no bounds, fixed variables or rotated cones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...backends import _clarabel
from ..model._cones import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Cones
from ..model._model import Model
from ..model._settings import TRIAL_FEASIBILITY
from .interior._method import Interior


def _solver_cones(cones: Cones) -> list[Any]:
    def one(kind: int, start: int, size: int) -> Any:
        if kind == EXPONENTIAL:
            return _clarabel.exponential()
        if kind == SEMIDEFINITE:
            return _clarabel.semidefinite(int((2 * size) ** 0.5))
        if kind == POWER:
            return _clarabel.power(cones.exponents[start : start + size - 1].tolist())
        return _clarabel.second_order(size)

    return list(map(one, cones.kinds.tolist(), cones.starts.tolist(), cones.sizes.tolist()))


class StandardForm:
    """Its rows are the lower bounds, the upper bounds, and those of the model's that matter."""

    def __init__(self, model: Model) -> None:
        self.source = model.lower.copy(), model.upper.copy(), model.b
        self.free = np.flatnonzero(model.lower < model.upper)
        self.rest = np.where(model.lower < model.upper, 0.0, model.lower)
        linear, b = model.linear_rows, model.b - model.A @ self.rest
        moving = model.absolute_rows @ (1.0 * (model.lower < model.upper)) > 0
        # A row of constants that holds would leave the other rows no interior.
        noise = TRIAL_FEASIBILITY * (model.absolute_rows @ np.abs(self.rest))
        held = np.where(np.arange(b.size) < model.equalities, -np.abs(b), b) >= -noise
        kept = np.flatnonzero(((b < np.inf) & (moving | ~held)) | (np.arange(b.size) >= linear))
        self.rows = sp.eye_array(b.size, format="csr")[kept]
        if model.cones.first_rows(ROTATED).size:
            self.rows = self.rows @ sp.block_diag([sp.eye_array(linear), model.cones.unrotation])
        lower, upper = model.lower[self.free], model.upper[self.free]
        low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        identity = sp.eye_array(self.free.size, format="csr")
        A = self.rows @ model.A[:, self.free]
        self.A = sp.vstack([-identity[low], identity[high], A], format="csr")
        self.b = np.concatenate([-lower[low], upper[high], self.rows @ np.where(b < np.inf, b, 0)])
        equalities = int(np.sum(kept < model.equalities))
        inward = np.append(kept[kept < linear] >= model.equalities, model.cones.inward)
        self.inward = np.append(np.zeros(low.size + high.size), inward)
        self.equal = low.size + high.size + np.arange(equalities)
        self.bounded, self.kept = self.free[np.append(low, high)], kept
        self._sizes = model.cones.sizes
        self.conic = np.arange(self.b.size - model.cones.exponents.size, self.b.size)
        self.cones = [
            _clarabel.nonnegative(low.size + high.size),
            _clarabel.zero(equalities),
            _clarabel.nonnegative(int(np.sum(kept < linear)) - equalities),
            *_solver_cones(model.cones),
        ]
        P = sp.csr_array((model.q.size,) * 2) if model.P is None else model.P
        self.P = sp.triu(P[self.free][:, self.free], format="csc")
        self.q = (model.q + P @ self.rest)[self.free]

    def fits(self, model: Model) -> bool:
        return all(map(np.array_equal, self.source, (model.lower, model.upper, model.b)))

    def point(self, v: Array) -> Array:
        x = self.rest.copy()
        x[self.free] = v[: self.free.size]
        return x

    def row_duals(self, z: Array) -> Array:
        return z[self.bounded.size : self.b.size] @ self.rows

    def method(self, A: sp.csr_array, is_sparse: bool = False) -> Interior:
        """Our own, for its rows and any more inequalities below them."""
        P = sp.csr_array(self.P + self.P.T - sp.diags_array(self.P.diagonal()))
        return Interior(P, A, self.equal, self.conic, self._sizes, is_sparse)
