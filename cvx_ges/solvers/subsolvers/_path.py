"""One run of the interior-point method through a sequence of programs.

They all begin with the variables and rows of one model, and add their own. Each starts where the
last one stopped, on the central path, so together they take few more steps than one would alone.
"""

from contextlib import suppress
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

_TINY = 1e-100
_DOUBT = 10  # the forecast of a sparse factor's fill can be so many times too high
_WORTH_A_CHANGE = 2  # times less work, for a way of factorising that has not yet been tried
_CLOSE = 1e3  # times the tolerances: what polishing can still mend


def takes(model: Model) -> bool:
    return model.cones.are_second_order


class Checkpoint(NamedTuple):
    """An iterate of one of the programs."""

    multipliers: Multipliers  # with its point
    gap: float
    mu: float
    slacks: Array  # of the shared rows
    duals: Array


class WarmStart(NamedTuple):
    checkpoint: Checkpoint
    x: Array  # its point, and the new program's own variables, centred for its ``mu``
    duals: Array  # of those of the new rows that have a known one, and else zero


def _step_work(method: Interior) -> float:
    with suppress(np.linalg.LinAlgError):
        return method.step_work()
    return np.inf


class CentralPath:
    def __init__(self, shared: Model) -> None:
        self._shared = shared
        self._is_sparse: bool | None = None
        self._by_stages = 0.0  # the work of a step that way, when it was last planned

    def _method(self, form: StandardForm) -> Interior:
        """A sparse factor fills in as levels are added, and once a dense core wins, it stays."""
        sparse = None
        if self._is_sparse:
            sparse = form.method(form.A, is_sparse=True)
            if (work := _step_work(sparse) / _WORTH_A_CHANGE) < self._by_stages:
                return sparse
        method = form.method(form.A)
        plan = method.plan
        assert isinstance(plan, Elimination)
        hoped = plan.least_flops + (plan.flops - plan.least_flops) / _DOUBT
        if self._is_sparse is None and _work.sparse_factor(form.A.nnz, hoped) < plan.work:
            work = _step_work(sparse := form.method(form.A, is_sparse=True))
        self._is_sparse, self._by_stages = sparse is not None and work < plan.work, plan.work
        return sparse if sparse is not None and self._is_sparse else method

    def _is_shared(self, model: Model, form: StandardForm) -> Mask:
        is_own = (form.kept >= self._shared.linear_rows) & (form.kept < model.linear_rows)
        return np.append(form.bounded < self._shared.q.size, ~is_own)

    def solve(
        self, model: Model, warm: WarmStart | None, gap: float, is_last: bool, budget: Budget
    ) -> list[Checkpoint]:
        """The way from the start to this relative ``gap``; empty if the method fails."""
        form = StandardForm(model)
        method, shared, start = self._method(form), self._is_shared(model, form), None
        budget.spend(_work.set_up(form.A.nnz))
        if warm is not None:
            mu, x = warm.checkpoint.mu, warm.x[form.free]
            known = np.append(np.zeros(form.bounded.size), warm.duals[form.kept])
            s = np.where(known > 0, mu / np.maximum(known, _TINY), form.b - form.A @ x)
            z = mu / (s := np.maximum(s, _TINY))
            s[shared], z[shared] = warm.checkpoint.slacks, warm.checkpoint.duals
            start = Iterate(x, s, z)
        offset = model.objective(form.rest)
        reply = method.solve(form.q, form.b, gap, budget, start, offset, is_rough=not is_last)
        is_close = reply.status == STALLED and is_last and reply.error <= _CLOSE
        if not (reply.status == OPTIMAL or is_close):
            return []

        def checkpoint(at: Iterate) -> Checkpoint:
            multipliers = Multipliers(form.point(at.x), form.row_duals(at.z), [], np.zeros(0))
            return Checkpoint(
                multipliers, at.gap, at.gap / method.degree, at.s[shared], at.z[shared]
            )

        return list(map(checkpoint, method.iterates[warm is not None :] or method.iterates))
