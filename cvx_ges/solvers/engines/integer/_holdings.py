"""Linear models whose binaries only say which variables may be non-zero, as holdings do.

Their relaxations stay weak whatever cuts a MILP solver adds, so what counts is the time for a node.
The tree of ``_branching`` gets it down by leaving out the long rows that are far from binding.
"""

from dataclasses import replace

import numpy as np

from ...._checks import Indices
from ....backends._reply import INFEASIBLE, OPTIMAL, USER_LIMIT
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...subsolvers._linear import LinearMaster
from ...subsolvers._master import Answer

_LONG = 8  # entries: a shorter row costs too little to leave out
_FEWEST_ENTRIES = 5000  # in long rows; with fewer, a MILP solver's nodes are quick too
_KEPT = 3.0  # times the long rows that bind at the root
_BINDS = 1e-9


def only_switch(model: Model) -> bool:
    """Whether the integers are binaries without a cost, and in no row with two other variables."""
    at, entries = model.integer, model.A.tocoo()
    if model.q[at].any() or model.lower[at].min() < 0 or model.upper[at].max() > 1:
        return False
    whole = np.isin(entries.col, at)
    own, others = (np.bincount(entries.row, part, model.b.size) for part in (whole, ~whole))
    counting = np.count_nonzero((own > 2) & (others == 0))
    used = np.isin(at, entries.col[whole & (others[entries.row] > 0)])
    return bool(others[own > 0].max(initial=0) == 1 and 2 * counting <= at.size and used.all())


def _long_rows(model: Model) -> Indices:
    whole = np.zeros(model.q.size)
    whole[model.integer] = 1
    long = (np.diff(model.A.indptr) >= _LONG) & (model.absolute_rows @ whole == 0)
    return model.equalities + np.flatnonzero(long[model.equalities :])


def takes(model: Model) -> bool:
    if model.terms or not model.is_linear or model.indicators is not None or not only_switch(model):
        return False
    return bool(np.diff(model.A.indptr)[_long_rows(model)].sum() >= _FEWEST_ENTRIES)


class NearRows:
    """An engine for the nodes. Only a point with fixed integers must meet the rows left out."""

    def __init__(self, model: Model) -> None:
        self._rows, self._long = np.arange(model.b.size), _long_rows(model)
        self._hold(model, self._rows)
        self._is_root = True

    def _hold(self, model: Model, rows: Indices) -> None:
        self._rows, self._held = rows, replace(model, A=model.A[rows], b=model.b[rows])
        self._master = LinearMaster(self._held)

    def _solve(self, model: Model, goal: Goal) -> Answer:
        held = replace(self._held, lower=model.lower, upper=model.upper)
        return self._master.solve(held, goal.budget, cutoff=goal.cutoff)

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome, at = Outcome("exact"), model.integer
        is_fixed = np.array_equal(model.lower[at], model.upper[at])
        while True:
            answer = self._solve(model, goal)
            if answer.multipliers is not None:
                duals = np.zeros(model.b.size)
                duals[self._rows] = answer.multipliers.rows
                outcome.multipliers = answer.multipliers._replace(rows=duals)
            if answer.status != OPTIMAL or answer.x is None:
                if answer.status not in (INFEASIBLE, USER_LIMIT) and self._rows.size < model.b.size:
                    self._hold(model, np.arange(model.b.size))  # they may be what bounds it
                    continue
                return outcome.finish(goal, answer.status)
            outcome.latest, outcome.bound = answer.x, answer.bound
            if answer.bound >= goal.cutoff or not (is_fixed or self._is_root):
                return replace(outcome, status=OPTIMAL)
            slack = (model.b - model.A @ answer.x)[self._long]
            if self._is_root:
                far = np.argsort(slack)[int(_KEPT * np.count_nonzero(slack <= _BINDS)) + _LONG :]
                self._hold(model, np.delete(self._rows, self._long[far]))
                self._is_root = False
            missed = np.setdiff1d(self._long[slack < -_BINDS * TRIAL_FEASIBILITY], self._rows)
            if not missed.size:
                outcome.offer(answer.x, model.objective(answer.x))
                return outcome.finish(goal)
            self._hold(model, np.append(self._rows, missed))
            yield outcome
