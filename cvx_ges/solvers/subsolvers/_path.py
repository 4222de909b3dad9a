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
from .interior._method import Interior, Iterate

_TINY = 1e-100
_DOUBT = 10  # the forecast of a sparse factor's fill can be so many times too high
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


class CentralPath:
    def __init__(self, shared: Model) -> None:
        self._shared = shared
        self._is_sparse: bool | None = None

    def _method(self, form: StandardForm) -> Interior:
        """The way of factorising that is cheaper for the first program serves for all."""
        method = form.method(form.A, bool(self._is_sparse))
        if self._is_sparse is None and isinstance(plan := method.plan, Elimination):
            self._is_sparse = False
            if _work.sparse_factor(form.A.nnz, plan.flops) < _DOUBT * plan.work:
                other = form.method(form.A, is_sparse=True)
                with suppress(np.linalg.LinAlgError):
                    self._is_sparse = other.step_work() < plan.work
                return other if self._is_sparse else method
        return method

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
