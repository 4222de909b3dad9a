"""One run of the interior-point method through a sequence of programs, by warm starts.

The programs all begin with the variables and rows of one shared model, and add their own. Each is
stopped early, near its central path ``s o z = mu``. The next starts from there: the shared rows
keep their slacks ``s`` and duals ``z``, and its own rows get a pair whose product is ``mu``. So
together they take few more steps than one would alone.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Array, Mask
from ...backends._reply import OPTIMAL, STALLED
from ..model import _work
from ..model._model import Model, Multipliers
from ..model._work import Budget
from ._standard_form import StandardForm
from .interior._elimination import Elimination
from .interior._method import Interior
from .interior._step import Iterate

# Stands in for zero in a divisor.
_TINY = 1e-100
# The forecast of a sparse factor's fill can be so many times too high.
_FILL_OVERESTIMATE = 10
# Planning a dense core is dear. It is done again once a sparse step takes so many times the work
# that the last such plan had.
_WORTH_REPLANNING = 2
# A last program that stalls within so many times the tolerances can still be mended by polishing.
_POLISHABLE_ERROR = 1e3


def takes(model: Model) -> bool:
    """Whether our interior-point method has the model's cones."""
    return model.cones.are_second_order


class Checkpoint(NamedTuple):
    """An iterate of one of the programs, from which another can start."""

    multipliers: Multipliers  # with its point
    gap: float  # s @ z
    mu: float  # the barrier parameter: the gap for each cone
    slacks: Array  # of the shared rows
    duals: Array  # likewise


class WarmStart(NamedTuple):
    checkpoint: Checkpoint
    x: Array  # its point, and the new program's own variables, centred for its ``mu``
    duals: Array  # of those of the new rows that have a known one, and else zero


def _step_work(method: Interior, budget: Budget) -> float:
    """The work of one iteration; infinite if the Newton system cannot be factorised in time."""
    if not budget.has_time_for(method.plan.ordering_work):
        return np.inf
    try:
        return method.step_work()
    except np.linalg.LinAlgError:
        return np.inf


def _first_iterate(form: StandardForm, warm: WarmStart, is_shared: Mask) -> Iterate:
    """The warm start in the standard form.

    A new row with a known dual gets the slack ``mu / z``, and any other the dual ``mu / s``.
    """
    mu = warm.checkpoint.mu
    x = warm.x[form.free]
    known_duals = np.append(np.zeros(form.bounded.size), warm.duals[form.kept])
    s = np.where(known_duals > 0, mu / np.maximum(known_duals, _TINY), form.b - form.A @ x)
    s = np.maximum(s, _TINY)
    z = mu / s
    s[is_shared] = warm.checkpoint.slacks
    z[is_shared] = warm.checkpoint.duals
    return Iterate(x, s, z)


class CentralPath:
    """Solves the programs of one sequence, and remembers how best to factorise them."""

    def __init__(self, shared: Model) -> None:
        self._shared = shared
        self._is_sparse: bool | None = None  # the last choice of factorisation, if there was one
        self._elimination_work = 0.0  # of a step with a dense core, when that was last planned

    def solve(
        self, model: Model, warm: WarmStart | None, gap: float, is_last: bool, budget: Budget
    ) -> list[Checkpoint]:
        """Solve to this relative ``gap``. Returns iterates on the way; none if the method fails."""
        form = StandardForm(model)
        method = self._method(form, budget)
        if budget.is_over:
            return []
        is_shared = self._shared_rows(model, form)
        budget.spend(_work.set_up(form.A.nnz))
        start = None if warm is None else _first_iterate(form, warm, is_shared)
        offset = model.objective(form.rest)
        reply = method.solve(form.q, form.b, gap, budget, start, offset, is_rough=not is_last)
        is_polishable = reply.status == STALLED and is_last and reply.error <= _POLISHABLE_ERROR
        if reply.status != OPTIMAL and not is_polishable:
            return []

        def checkpoint(at: Iterate) -> Checkpoint:
            multipliers = Multipliers(form.point(at.x), form.row_duals(at.z), [], np.zeros(0))
            mu = at.gap / method.degree
            return Checkpoint(multipliers, at.gap, mu, at.s[is_shared], at.z[is_shared])

        iterates = method.iterates
        if warm is not None and len(iterates) > 1:
            iterates = iterates[1:]  # the caller has the start already
        return [checkpoint(at) for at in iterates]

    def _method(self, form: StandardForm, budget: Budget) -> Interior:
        """The method with the cheaper factorisation: sparse, or elimination to a dense core.

        A sparse factor fills in as the programs grow, so once a dense core wins, it stays.
        """
        sparse = None
        sparse_work = np.inf
        if self._is_sparse:
            sparse = form.method(form.A, is_sparse=True)
            sparse_work = _step_work(sparse, budget) / _WORTH_REPLANNING
            if sparse_work < self._elimination_work or budget.is_over:
                return sparse

        dense = form.method(form.A)
        plan = dense.plan
        assert isinstance(plan, Elimination)
        if self._is_sparse is None:
            # Only a factorisation tells the true fill, so one is made if it could win.
            hoped_flops = plan.least_flops + (plan.flops - plan.least_flops) / _FILL_OVERESTIMATE
            if _work.sparse_factor(form.A.nnz, hoped_flops) < plan.work:
                sparse = form.method(form.A, is_sparse=True)
                sparse_work = _step_work(sparse, budget)
        self._elimination_work = plan.work
        self._is_sparse = sparse_work < plan.work
        return sparse if sparse is not None and self._is_sparse else dense

    def _shared_rows(self, model: Model, form: StandardForm) -> Mask:
        """For each row of the standard form, whether it comes from the shared model."""
        shared = self._shared
        # A summand's variable may be fixed in one program and not the next, and lose its bound.
        is_of_summand = np.isin(form.bounded, shared.thetas[shared.summands])
        is_shared_bound = (form.bounded < shared.q.size) & ~is_of_summand
        is_own_row = (form.kept >= shared.linear_rows) & (form.kept < model.linear_rows)
        return np.append(is_shared_bound, ~is_own_row)
