"""The master with a quadratic pull towards a centre, whose optimum is a Newton-like trial point."""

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

_EXCESS_RIDGE = 0.01  # small, so that it hardly moves the point, but not so that it spoils digits


def _dense(cuts: list[Cut], n: int) -> Array:
    rows = np.zeros((len(cuts), n))
    for row, cut in zip(rows, cuts, strict=True):
        row[cut.columns] = cut.entries
    return rows


class Proximal:
    """Reads its cuts and margins from a plain ``master``. Its answers carry no bound."""

    def __init__(self, model: Model, master: Master) -> None:
        self._model, self._master = model, master
        self._rows, self._endless = model.A.toarray(), np.full(len(model.terms), np.inf)
        self._cuts = self._rows[:0]  # the master's, as far as they have been read
        self._P = None if model.P is None else model.P.toarray()

    def solve(self, H: Array, centre: Trial, gain: float, budget: Budget) -> Answer:
        """Minimise the objective plus ``step H step / 2``. ``gain`` is a guess at its fall."""
        budget.spend(_work.active_set(len(H), len(self._rows) + len(self._master.cuts)))
        answer = None if self._model.cones else self._on_daqp(H, centre, gain, budget)
        return answer or self._on_clarabel(H, centre.x, budget)

    def _on_daqp(self, H: Array, centre: Trial, gain: float, budget: Budget) -> Answer | None:
        """Near the optimum the cuts are almost parallel, and only their differences count.

        So each is written less the centre's cut, below one more variable for each term.
        """
        model, master, x = self._model, self._master, centre.x
        n, count, terms = x.size, model.b.size, len(model.terms)
        new = _dense(master.cuts[len(self._cuts) :], n)
        self._cuts, own = np.concatenate([self._cuts, new]), _dense(centre.cuts, n)
        owners, limits = np.array([(cut.owner, cut.limit) for cut in master.cuts]).T
        owners, own_limits = owners.astype(np.intp), np.array([cut.limit for cut in centre.cuts])
        unit, extra = gain**0.5, np.arange(terms)
        A = np.zeros((count + terms + owners.size, n + terms))
        A[:, :n] = np.concatenate([self._rows, own, (self._cuts - own[owners]) / unit])
        A[count + extra, n + extra], A[count + terms + np.arange(owners.size), n + owners] = (
            unit,
            -1,
        )
        b = np.concatenate(
            [model.b, own_limits - master.margins, (limits - own_limits[owners]) / unit]
        )
        whole, slopes = np.zeros((n + terms, n + terms)), np.zeros(n + terms)
        whole[:n, :n], whole[n + extra, n + extra], slopes[:n] = H, _EXCESS_RIDGE, model.q
        if self._P is not None:
            whole[:n, :n] += self._P
            slopes[:n] += self._P @ x
        lower, upper = (
            np.concatenate([side - x, sign * self._endless])
            for side, sign in ((model.lower, -1), (model.upper, 1))
        )
        reply = _daqp.solve(whole, slopes, A, b - A[:, :n] @ x, model.equalities, lower, upper)
        budget.spend(reply.iterations * _work.DENSE_ENTRY * A.size)
        if reply.x is None or reply.duals is None:
            return None
        x, duals = x + reply.x[:n], reply.duals
        multipliers = Multipliers(x, duals[:count], centre.cuts, duals[count : count + terms])
        return Answer(OPTIMAL, x, multipliers=multipliers)

    def _on_clarabel(self, H: Array, centre: Array, budget: Budget) -> Answer:
        P = sp.csr_array(H if self._P is None else H + self._P)
        pulled = replace(self._model, P=P, q=self._model.q - H @ centre)
        master = ConicMaster(pulled)
        for cut in self._master.cuts:
            master.add(cut)
        master.tighten(self._master.margins)
        return replace(master.solve(pulled, budget), bound=-np.inf)
