"""Node relaxations for linear models whose binaries only say which variables may be non-zero.

    minimise q @ x  subject to  A x <= b,  l z <= x <= u z,  sum(z) <= k,  z binary

is the usual case: a limit on the number of holdings. Such relaxations stay weak whatever cuts a
MILP solver adds, so what counts is the time for a node. It falls if the long rows of ``A`` that are
far from binding at the root are lazy constraints: left out, until a would-be incumbent violates
them. Leaving rows out is a relaxation, so every node's bound holds.
"""

from dataclasses import replace

import numpy as np

from ...._checks import Array, Indices
from ....backends._reply import INFEASIBLE, OPTIMAL, USER_LIMIT
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...subsolvers._linear import LinearMaster
from ...subsolvers._master import Answer

# A row with fewer entries adds too little to a pivot to be worth leaving out.
_LONG_ROW = 8
# With fewer entries in all the long rows, a MILP solver's nodes are quick too.
_FEWEST_ENTRIES = 5000
# The long rows that are kept, for each that binds at the root. More give the nodes better bounds,
# and fewer make them quicker.
_KEPT_PER_BINDING = 3.0
# So many more are kept, in case few or none bind at the root.
_KEPT_BESIDES = 8
# A slack this small is the simplex method's rounding, so its row binds.
_BINDING_SLACK = 1e-9
# In effect any violation brings a row back, since an incumbent must meet them all.
_VIOLATION = _BINDING_SLACK * TRIAL_FEASIBILITY


def integers_are_switches(model: Model) -> bool:
    """Whether the integers are binaries without a cost, each of which switches a variable on.

    Each must share a row with a continuous variable, and none a row with two. Rows that count
    binaries must be few, or else the model is a combinatorial one.
    """
    integer = model.integer
    if model.q[integer].any() or model.lower[integer].min() < 0 or model.upper[integer].max() > 1:
        return False
    entries = model.A.tocoo()
    is_binary = np.isin(entries.col, integer)
    binaries_in_row = np.bincount(entries.row, is_binary, model.b.size)
    continuous_in_row = np.bincount(entries.row, ~is_binary, model.b.size)
    if continuous_in_row[binaries_in_row > 0].max(initial=0) != 1:
        return False
    counting_rows = np.count_nonzero((binaries_in_row > 2) & (continuous_in_row == 0))
    if 2 * counting_rows > integer.size:
        return False
    is_link = is_binary & (continuous_in_row[entries.row] > 0)
    return bool(np.isin(integer, entries.col[is_link]).all())


def _long_rows(model: Model) -> Indices:
    """The inequalities that may be left out: those with many entries, and no integer."""
    is_integer = np.zeros(model.q.size)
    is_integer[model.integer] = 1
    is_long = np.diff(model.A.indptr) >= _LONG_ROW
    may_go = is_long & (model.absolute_rows @ is_integer == 0)
    return model.equalities + np.flatnonzero(may_go[model.equalities :])


def takes(model: Model) -> bool:
    """Whether the model is of this kind, with enough in its long rows to gain from it."""
    if model.terms or not model.is_linear or model.indicators is not None:
        return False
    if not integers_are_switches(model):
        return False
    row_lengths = np.diff(model.A.indptr)
    return bool(row_lengths[_long_rows(model)].sum() >= _FEWEST_ENTRIES)


class NearRows:
    """The engine for the nodes: the simplex method on a working set of rows.

    Its first solve is the root, which has every row and chooses the working set.
    """

    def __init__(self, model: Model) -> None:
        self._long = _long_rows(model)
        self._is_root = True
        self._load(model, np.arange(model.b.size))

    def _load(self, model: Model, rows: Indices) -> None:
        """Make these rows the working set."""
        self._rows = rows
        self._relaxation = replace(model, A=model.A[rows], b=model.b[rows])
        self._master = LinearMaster(self._relaxation)

    def _solve(self, model: Model, goal: Goal) -> Answer:
        """Solve the working set within the bounds of ``model``."""
        relaxation = replace(self._relaxation, lower=model.lower, upper=model.upper)
        return self._master.solve(relaxation, goal.budget, cutoff=goal.cutoff)

    def _drop_far_rows(self, model: Model, slack: Array) -> None:
        """Keep only the long rows with the least ``slack`` at the root."""
        binding = np.count_nonzero(slack <= _BINDING_SLACK)
        kept = int(_KEPT_PER_BINDING * binding) + _KEPT_BESIDES
        far = self._long[np.argsort(slack)[kept:]]
        self._load(model, np.delete(self._rows, far))

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """Bound a node. If its integers are fixed, add violated rows until a point meets all."""
        outcome = Outcome("exact")
        is_fixed = np.array_equal(model.lower[model.integer], model.upper[model.integer])
        while True:
            answer = self._solve(model, goal)
            if answer.multipliers is not None:
                duals = np.zeros(model.b.size)
                duals[self._rows] = answer.multipliers.rows
                outcome.multipliers = answer.multipliers._replace(rows=duals)
            if answer.status != OPTIMAL or answer.x is None:
                has_every_row = self._rows.size >= model.b.size
                if answer.status in (INFEASIBLE, USER_LIMIT) or has_every_row:
                    return outcome.finish(goal, answer.status)
                # The rows that were left out may be what bounds the objective.
                self._load(model, np.arange(model.b.size))
                continue

            outcome.latest, outcome.bound = answer.x, answer.bound
            needs_feasible_point = is_fixed or self._is_root
            if answer.bound >= goal.cutoff or not needs_feasible_point:
                return replace(outcome, status=OPTIMAL)

            slack = (model.b - model.A @ answer.x)[self._long]
            if self._is_root:
                self._drop_far_rows(model, slack)
                self._is_root = False
            violated = np.setdiff1d(self._long[slack < -_VIOLATION], self._rows)
            if not violated.size:
                outcome.offer(answer.x, model.objective(answer.x))
                return outcome.finish(goal)
            self._load(model, np.append(self._rows, violated))
            yield outcome
