"""The master problem with a proximal term, as in a variable-metric bundle method.

    minimise    objective(x) + (x - centre) H (x - centre) / 2
    subject to  the model's bounds, rows and cones, and the cuts

Where ``H`` estimates the terms' Hessian, the optimum is a Newton-like trial point. The program is
small and dense, so it goes to DAQP's dual active-set method; to Clarabel if it has cones, or if
DAQP fails.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...backends import _daqp
from ...backends._reply import OPTIMAL
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model, Multipliers
from ..model._trials import Trial
from ..model._work import Budget
from ._conic import ConicMaster
from ._master import Answer, Master

# DAQP needs a definite Hessian, so the excess variables get this curvature. More would move the
# point, and less would spoil the conditioning.
_EXCESS_RIDGE = 0.01


def _dense_rows(cuts: list[Cut], n: int) -> Array:
    rows = np.zeros((len(cuts), n))
    for row, cut in zip(rows, cuts, strict=True):
        row[cut.columns] = cut.entries
    return rows


class Proximal:
    """Reads its cuts and margins from a plain ``master``. Its answers carry no bound."""

    def __init__(self, model: Model, master: Master) -> None:
        self._model = model
        self._master = master
        self._rows = model.A.toarray()
        self._cut_rows = self._rows[:0]  # the master's, as far as they have been read
        self._P = None if model.P is None else model.P.toarray()

    def solve(self, H: Array, centre: Trial, gain: float, budget: Budget) -> Answer:
        """Find the trial point. ``gain`` is a guess at how far the objective will fall."""
        budget.spend(_work.active_set(len(H), len(self._rows) + len(self._master.cuts)))
        if not self._model.cones:
            answer = self._on_daqp(H, centre, gain, budget)
            if answer is not None:
                return answer
        return self._on_clarabel(H, centre.x, budget)

    def _on_daqp(self, H: Array, centre: Trial, gain: float, budget: Budget) -> Answer | None:
        """Solve for the step from the centre, and an excess for each term. None if DAQP fails."""
        model = self._model
        x = centre.x
        n = x.size
        row_count = model.b.size
        term_count = len(model.terms)
        A, b = self._constraints(centre, unit=gain**0.5)
        hessian, gradient = self._objective(H, x)
        no_bounds = np.full(term_count, np.inf)
        lower = np.concatenate([model.lower - x, -no_bounds])
        upper = np.concatenate([model.upper - x, no_bounds])
        slacks = b - A[:, :n] @ x
        reply = _daqp.solve(hessian, gradient, A, slacks, model.equalities, lower, upper)
        budget.spend(reply.iterations * _work.DENSE_ENTRY * A.size)
        if reply.x is None or reply.duals is None:
            return None

        point = x + reply.x[:n]
        row_duals = reply.duals[:row_count]
        term_prices = reply.duals[row_count : row_count + term_count]
        multipliers = Multipliers(point, row_duals, centre.cuts, term_prices)
        return Answer(OPTIMAL, point, multipliers=multipliers)

    def _constraints(self, centre: Trial, unit: float) -> tuple[Array, Array]:
        """``A`` and ``b`` of the model's rows and the cuts, over ``x`` and the excesses ``e``.

        Near the optimum the cuts are almost parallel, and only their differences count. So with
        ``c_j x <= l_j`` the centre's cut of term j, and ``c_k x <= l_k`` any of its cuts:

            c_j x + unit * e_j <= l_j - margin_j
            (c_k - c_j) x / unit - e_j <= (l_k - l_j) / unit
        """
        model = self._model
        master = self._master
        n = centre.x.size
        term_count = len(model.terms)
        unread = master.cuts[len(self._cut_rows) :]
        self._cut_rows = np.concatenate([self._cut_rows, _dense_rows(unread, n)])
        owners = np.array([cut.owner for cut in master.cuts], dtype=np.intp)
        limits = np.array([cut.limit for cut in master.cuts])
        centre_rows = _dense_rows(centre.cuts, n)
        centre_limits = np.array([cut.limit for cut in centre.cuts])
        differences = (self._cut_rows - centre_rows[owners]) / unit
        difference_limits = (limits - centre_limits[owners]) / unit

        terms = np.arange(term_count)
        first_difference = model.b.size + term_count
        A = np.zeros((first_difference + owners.size, n + term_count))
        A[:, :n] = np.concatenate([self._rows, centre_rows, differences])
        A[model.b.size + terms, n + terms] = unit
        A[first_difference + np.arange(owners.size), n + owners] = -1
        b = np.concatenate([model.b, centre_limits - master.margins, difference_limits])
        return A, b

    def _objective(self, H: Array, centre: Array) -> tuple[Array, Array]:
        """The Hessian, and the gradient at the centre, over ``x`` and the excesses."""
        n = centre.size
        size = n + len(self._model.terms)
        excesses = np.arange(n, size)
        hessian = np.zeros((size, size))
        hessian[:n, :n] = H
        hessian[excesses, excesses] = _EXCESS_RIDGE
        gradient = np.zeros(size)
        gradient[:n] = self._model.q
        if self._P is not None:
            hessian[:n, :n] += self._P
            gradient[:n] += self._P @ centre
        return hessian, gradient

    def _on_clarabel(self, H: Array, centre: Array, budget: Budget) -> Answer:
        P = sp.csr_array(H if self._P is None else H + self._P)
        proximal_model = replace(self._model, P=P, q=self._model.q - H @ centre)
        master = ConicMaster(proximal_model)
        for cut in self._master.cuts:
            master.add(cut)
        master.tighten(self._master.margins)
        answer = master.solve(proximal_model, budget)
        return replace(answer, bound=-np.inf)
