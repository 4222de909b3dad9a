"""Solving a model without terms once, on the solver that suits it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends._reply import STALLED, USER_LIMIT
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Goal
from ..model._work import Budget
from ._conic import ConicMaster
from ._linear import LinearMaster
from ._master import Answer

# The simplex method ends on an exact vertex, and is the faster on small or sparse programs whose
# Newton system has no small core. Its time is hard to foresee, so on a large one it gets the
# work that is forecast for the interior-point method.
_FEW_ENTRIES, _FEW_ROWS, _SHORT_ROW = 2500, 600, 10
_LARGE_CORE = 600
_ALIKE = 1.5  # times the last one's entries: up to here, experience beats an estimate


class _Turn(NamedTuple):
    by_simplex: bool
    work: float = np.inf


class WholeSolver:
    """For one relaxation after another. With ``second``, the first choice is passed over."""

    def __init__(self, second: bool, goal: Goal) -> None:
        self.second, self._is_rough, self._solver = second, not goal.needs_bound, goal.solver
        self._will_polish, self._needs_polish = True, False
        self._interior_answered = False  # then the next, larger one is no case for the simplex
        self._last: tuple[int, bool | None] = 0, None  # its entries, and whose method solved it

    def take_care(self) -> bool:
        """From now on, ask for answers that need no polish. False if that changes nothing."""
        self._will_polish = False
        return self._needs_polish

    def _order(self, model: Model, conic: ConicMaster) -> list[_Turn]:
        rows, sparse = model.b.size, model.A.nnz <= _SHORT_ROW * model.b.size
        is_small = model.A.nnz <= _FEW_ENTRIES or (sparse and rows <= _FEW_ROWS)
        is_open = model.is_linear and self._solver != "CLARABEL"
        simplex, interior = _Turn(True), _Turn(False)
        if is_open and (is_small or self._solver == "HIGHS"):
            return [simplex, interior]
        worth_a_try = is_open and sparse and not self._interior_answered
        if worth_a_try and (plan := conic.plan(model)).core >= _LARGE_CORE:
            filling = _work.SPARSE_FLOP * plan.flops  # without that, a step is as cheap as can be
            if filling > plan.clarabel_work / 2:
                return [_Turn(True, _work.USUAL_ITERATIONS * filling), interior, simplex]
        return [interior, simplex] if model.is_linear else [interior]

    def solve(
        self, model: Model, cuts: Sequence[Cut], gap: float, is_last: bool, budget: Budget
    ) -> Answer:
        """Unless it ``is_last``, a point that is nearly feasible will do."""
        conic, linear = ConicMaster(model), LinearMaster(model, once=True)
        for master in (conic, linear):
            master.gap, master.margins = gap, np.zeros(max((c.owner for c in cuts), default=0) + 1)
            for cut in cuts:
                master.add(cut)
        conic.is_rough, conic.will_polish = self._is_rough or not is_last, self._will_polish
        conic.first_way = int(self._needs_polish and not self._will_polish)
        if model.A.nnz <= _ALIKE * self._last[0]:
            conic.precedent = self._last[1]
        for by_simplex, work in self._order(model, conic)[self.second and model.is_linear :]:
            answer = (linear if by_simplex else conic).solve(model, budget.part(work))
            if answer.status != STALLED and (answer.status != USER_LIMIT or budget.is_over):
                break
        self._needs_polish = conic.needs_polish
        self._interior_answered, self._last = not by_simplex, (model.A.nnz, conic.by_interior)
        return answer
