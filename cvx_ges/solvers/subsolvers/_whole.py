"""Solving a model without terms, such as a relaxation, once and on the solver that suits it.

    minimise    x P x / 2 + q x
    subject to  the model's bounds, rows and cones, and some cuts

The choice is between the simplex method and an interior-point method. If one stalls, the other
is next. The simplex method ends on an exact vertex, and is the faster on linear programs that are
small, or sparse with a Newton system that fills in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backends._reply import STALLED, USER_LIMIT
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Goal
from ..model._work import Budget
from ._conic import QUICKLY_ORDERED, ConicMaster
from ._linear import LinearMaster
from ._master import Answer

# A program is sparse if its rows average at most this many non-zeros, so that pivots are cheap.
_SHORT_ROW = 10
# Up to this many non-zeros, the pivots cost less than an interior-point method's overhead.
_FEW_ENTRIES = 2500
# The same holds for a sparse program of up to this many rows.
_FEW_ROWS = 600
# From this order, the core of the Newton system is dear enough to give the simplex method a try.
_LARGE_CORE = 600
# A factor of up to so many times the matrix's entries is light: nothing could be much faster.
_LIGHT_FILL = 3
# A solver that fails twice as a rule fails again, so its other settings are a plan of their own.
_FIRST_ATTEMPTS = 2
# Up to so many times the last program's non-zeros, what worked then beats a forecast.
_SIMILAR_SIZE = 1.5


class _Attempt(NamedTuple):
    by_simplex: bool
    work: float = np.inf  # the most that it may take


_SIMPLEX = _Attempt(by_simplex=True)
_INTERIOR = _Attempt(by_simplex=False)


@dataclass
class _Factor:
    """What an interior-point method's factorisation would cost. Each analysis is made once."""

    model: Model
    conic: ConicMaster
    is_telling: bool  # whether its size is a guide to the work of the whole solve

    @cached_property
    def entries(self) -> float:
        return self.conic.factor_entries(self.model) if self.is_telling else np.inf

    @property
    def is_light(self) -> bool:
        return self.entries <= _LIGHT_FILL * self.conic.entries(self.model)

    @property
    def dominates(self) -> bool:
        """Unless it does, an interior-point step is as cheap as can be."""
        plan = self.conic.plan(self.model)
        return plan.core >= _LARGE_CORE and _work.SPARSE_FLOP * plan.flops > plan.clarabel_work / 2

    @property
    def work(self) -> float:
        """Our estimate of the flops can be far too high, unlike the count of the entries."""
        flops = self.conic.plan(self.model).flops
        return min(_work.SPARSE_FLOP * flops, _work.FACTOR_ENTRY * self.entries)


class WholeSolver:
    """Solves one relaxation after another, and remembers which method worked."""

    def __init__(self, second: bool, goal: Goal) -> None:
        """With ``second``, the first choice of method or of settings is passed over."""
        self.second = second
        self._is_rough = not goal.needs_bound
        self._solver = goal.solver
        self._will_polish = True
        # Of the last solve.
        self._needs_polish = False
        self._interior_answered = False  # then the next, larger one is no case for the simplex
        self._last_entries = 0
        self._last_by_interior: bool | None = None

    def take_care(self) -> bool:
        """From now on, ask for answers that need no polish. False if that changes nothing."""
        self._will_polish = False
        return self._needs_polish

    def solve(
        self, model: Model, cuts: Sequence[Cut], gap: float, is_last: bool, budget: Budget
    ) -> Answer:
        """Solve to a relative ``gap``. Unless it ``is_last``, a nearly feasible point will do."""
        conic = ConicMaster(model)
        linear = LinearMaster(model, once=True)
        term_count = max((cut.owner for cut in cuts), default=0) + 1
        for master in (conic, linear):
            master.gap = gap
            master.margins = np.zeros(term_count)
            for cut in cuts:
                master.add(cut)
        conic.is_rough = self._is_rough or not is_last
        conic.will_polish = self._will_polish
        conic.explains_a_stall = False  # the driver does that, if no other plan succeeds
        # The fastest attempt is skipped once it has proved too inexact.
        first = int(self._needs_polish and not self._will_polish)
        conic.attempts = slice(first, _FIRST_ATTEMPTS)
        if self.second and not model.is_linear:
            conic.attempts = slice(_FIRST_ATTEMPTS + first, None)
        if model.A.nnz <= _SIMILAR_SIZE * self._last_entries:
            conic.precedent = self._last_by_interior

        attempts = self._attempts(model, conic)
        if self.second and model.is_linear:
            attempts = attempts[1:]
        for attempt in attempts:
            master = linear if attempt.by_simplex else conic
            answer = master.solve(model, budget.part(attempt.work))
            used_up_its_share = answer.status == USER_LIMIT and not budget.is_over
            if answer.status != STALLED and not used_up_its_share:
                break

        self._needs_polish = conic.needs_polish
        self._interior_answered = not attempt.by_simplex
        self._last_entries = model.A.nnz
        self._last_by_interior = conic.by_interior
        return answer

    def _attempts(self, model: Model, conic: ConicMaster) -> list[_Attempt]:
        """The methods to try, in order."""
        is_sparse = model.A.nnz <= _SHORT_ROW * model.b.size
        is_small = model.A.nnz <= _FEW_ENTRIES or (is_sparse and model.b.size <= _FEW_ROWS)
        may_pivot = model.is_linear and self._solver != "CLARABEL"
        if may_pivot and (is_small or self._solver == "HIGHS"):
            return [_SIMPLEX, _INTERIOR]

        is_cheap_to_order = is_sparse and _FEW_ENTRIES < model.A.nnz <= QUICKLY_ORDERED
        # On an unbalanced LP, as on Netlib's, an interior-point method takes over a hundred
        # iterations, and its duals may fail their check. So the size of its factor says little.
        is_unbalanced = is_cheap_to_order and may_pivot and conic.is_unbalanced(model)
        factor = _Factor(model, conic, is_telling=not is_unbalanced)
        if is_cheap_to_order and conic.precedent is None and factor.is_light:
            conic.precedent = False  # which spares the analysis for our own method
            return [_INTERIOR, _SIMPLEX] if model.is_linear else [_INTERIOR]
        if not model.is_linear:
            return [_INTERIOR]
        if may_pivot and is_sparse and not self._interior_answered and factor.dominates:
            # The simplex method's time is hard to foresee, so it gets its rival's forecast.
            limited = _Attempt(by_simplex=True, work=_work.USUAL_ITERATIONS * factor.work)
            return [limited, _INTERIOR, _SIMPLEX]
        return [_INTERIOR, _SIMPLEX]
