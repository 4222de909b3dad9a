"""Solving a model without terms once, on the solver that suits it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...backends._reply import STALLED, USER_LIMIT
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Goal
from ..model._work import Budget
from ._conic import ConicMaster
from ._linear import LinearMaster
from ._master import Answer, Master

# The simplex method ends on an exact vertex, and is the faster on small or sparse programs whose
# Newton system has no small core. Its time is hard to foresee, so on a large one it gets a share.
_FEW_ENTRIES, _FEW_ROWS, _SHORT_ROW = 2500, 600, 10
_LARGE_CORE = 600
_ALIKE = 1.5  # times the last one's entries: up to here, experience beats an estimate
_SIMPLEX_STEPS = 12  # its share, in steps of the interior-point method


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

    def _order(self, model: Model, conic: ConicMaster) -> Iterator[tuple[bool, float]]:
        """Whether to use the simplex method, and for how much work."""
        rows, sparse = model.b.size, model.A.nnz <= _SHORT_ROW * model.b.size
        is_small = model.A.nnz <= _FEW_ENTRIES or (sparse and rows <= _FEW_ROWS)
        is_open = model.is_linear and self._solver != "CLARABEL"
        if is_open and (is_small or self._solver == "HIGHS"):
            yield from [(True, np.inf), (False, np.inf)]
            return
        worth_a_try = is_open and sparse and not self._interior_answered
        if worth_a_try and (plan := conic.plan(model)).core >= _LARGE_CORE:
            filling = _work.SPARSE_FLOP * plan.flops  # without that, a step is as cheap as can be
            if filling > plan.clarabel_work / 2:
                yield True, _SIMPLEX_STEPS * filling
        yield False, np.inf
        if model.is_linear:
            yield True, np.inf

    def solve(
        self, model: Model, cuts: Sequence[Cut], gap: float, is_last: bool, budget: Budget
    ) -> Answer:
        """Unless it ``is_last``, a point that is nearly feasible will do."""

        def loaded(master: Master) -> Master:
            master.gap, master.margins = gap, np.zeros(max((c.owner for c in cuts), default=0) + 1)
            for cut in cuts:
                master.add(cut)
            return master

        loaded(conic := ConicMaster(model))
        conic.is_rough, conic.will_polish = (
            self._is_rough or not is_last,
            self._will_polish,
        )
        if model.A.nnz <= _ALIKE * self._last[0]:
            conic.precedent = self._last[1]
        for simplex, work in list(self._order(model, conic))[self.second and model.is_linear :]:
            master = loaded(LinearMaster(model, once=True)) if simplex else conic
            answer = master.solve(model, budget.part(work))
            if answer.status != STALLED and (answer.status != USER_LIMIT or work == np.inf):
                break
        self._needs_polish = conic.needs_polish
        self._interior_answered, self._last = not simplex, (model.A.nnz, conic.by_interior)
        return answer
