"""One call of a general solver, at its own tolerances, on the program that CVXPY compiled.

    minimise  x P x / 2 + q x   subject to  b - A x in the cones,  some x_i whole

The solver is Clarabel or, with integers, HiGHS; or SCIP, if there are cones as well. None of our
rewriting, scaling or stopping rules is applied, so no fault of theirs can reach this answer.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....atoms._cone_program import ConeProgram
from ....backends import _clarabel
from ....backends._highs import Highs
from ....backends._linear import LinearProgram
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, Reply
from ...model import _work
from ...model._model import Model, Multipliers
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...subsolvers._mixed import MixedMaster

METHOD = "plain"


def _cones(program: ConeProgram) -> list[object]:
    return [
        _clarabel.zero(program.equalities),
        _clarabel.nonnegative(program.inequalities),
        *map(_clarabel.second_order, program.second_order_sizes),
        *map(_clarabel.semidefinite, program.semidefinite_orders),
        *(_clarabel.exponential() for _ in range(program.exponential_count)),
        *map(_clarabel.power, program.power_exponents),
    ]


def _on_clarabel(program: ConeProgram, goal: Goal) -> Reply:
    n = program.q.size
    P = sp.csc_array((n, n)) if program.P is None else sp.triu(program.P, format="csc")
    A = program.A.tocsc()
    reply = _clarabel.solve(P, program.q, A, program.b, _cones(program), goal.budget.deadline, {})
    entries = A.nnz + P.nnz + program.b.size
    step = _work.interior_step(entries, reply.factor_entries)
    goal.budget.spend(_work.set_up(entries) + reply.iterations * step)
    if reply.status == STALLED and reply.cause == "AlmostSolved":  # CVXPY reports that answer too
        reply.status = OPTIMAL
    return reply


def _on_highs(program: ConeProgram, goal: Goal) -> Reply:
    n = program.q.size
    is_binary = np.isin(np.arange(n), program.boolean)
    is_equality = np.arange(program.b.size) < program.equalities
    linear = LinearProgram(
        cost=program.q,
        matrix=program.A,
        row_lower=np.where(is_equality, program.b, -np.inf),
        row_upper=program.b,
        lower=np.where(is_binary, 0.0, -np.inf),
        upper=np.where(is_binary, 1.0, np.inf),
        integer=is_binary | np.isin(np.arange(n), program.integer),
    )
    # Its default gap of 1e-4 would pass for an answer to less than the user has asked.
    reply = Highs(linear, program.constant, mip_rel_gap=goal.tol).solve(goal.budget.deadline)
    pivots = reply.iterations * _work.pivot(program.b.size, program.A.nnz)
    goal.budget.spend(_work.set_up(program.A.nnz) + pivots)
    return reply


def _on_scip(model: Model, goal: Goal) -> Reply:
    if not model.cones.are_second_order:  # nor has CVXPY an open solver for these
        return Reply(STALLED)
    master = MixedMaster(model, goal, tight=False, start=None, searched=False)
    answer = master.solve_on_trust(model, goal.budget)
    return Reply(answer.status, answer.x)


class Plain:
    """The engine. Its model is the ``program`` as read, and ``to_rows`` takes duals there."""

    def __init__(
        self, model: Model, program: ConeProgram, to_rows: Callable[[Array], Array]
    ) -> None:
        self._program, self._to_rows = program, to_rows

    def _reply(self, model: Model, goal: Goal) -> Reply:
        if model.is_linear and (model.integer.size or goal.solver == "HIGHS"):
            return _on_highs(self._program, goal)
        if model.integer.size:
            return _on_scip(model, goal)
        return _on_clarabel(self._program, goal)

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """The status is the solver's own. A tree in the user's units gives no bound to trust."""
        yield from ()  # it cannot be paused
        reply = self._reply(model, goal)
        outcome = Outcome(METHOD, reply.status, ray=reply.ray, latest=reply.x, rounds=1)
        if reply.duals is not None:
            x = np.zeros(model.q.size) if reply.x is None else reply.x
            outcome.multipliers = Multipliers(x, self._to_rows(reply.duals), [], np.zeros(0))
        if reply.status == INFEASIBLE:
            return replace(outcome, bound=np.inf)
        if reply.status == OPTIMAL and reply.x is not None:
            outcome.offer(reply.x, model.objective(reply.x))
            outcome.bound = outcome.value
        return outcome
