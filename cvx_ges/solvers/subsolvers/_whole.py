"""Solving a model without terms, such as a relaxation, once and on the solver that suits it.

    minimise    x P x / 2 + q x
    subject to  the model's bounds, rows and cones, and some cuts

If one method stalls, another is next. The simplex method ends on an exact vertex, and is the
fastest on small linear programs. Clarabel and our own interior-point method factorise the Newton
system. HiGHS's, IPX, solves it by conjugate gradients (Schork and Gondzio, 2020), which is faster
on a sparse LP whose factor would fill in. Its crossover ends on a vertex too.
"""

from collections.abc import Sequence
from typing import Final, TypeVar

import numpy as np

from ...backends._reply import STALLED
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Goal
from ..model._work import Budget
from ._conic import QUICKLY_ORDERED, ConicMaster
from ._linear import LinearMaster, Opening
from ._master import Answer, Master

# A program is sparse if its rows average at most this many non-zeros, so that pivots are cheap.
_SHORT_ROW = 10
# Up to this many non-zeros, the pivots cost less than an interior-point method's overhead.
_FEW_ENTRIES = 2500
# The same holds for a sparse program of up to this many rows.
_FEW_ROWS = 600
# From this order, the core of the Newton system is dear enough to give IPX a try.
_LARGE_CORE = 600
# A factor of up to so many times the matrix's entries is light: nothing could be much faster.
_LIGHT_FILL = 3
# A solver that fails twice as a rule fails again, so its other settings are a plan of their own.
_FIRST_ATTEMPTS = 2
# Up to so many times the last program's non-zeros, what worked then beats a forecast.
_SIMILAR_SIZE = 1.5


# An attempt is on HiGHS, by its opening, or else on a method that factorises the Newton system.
_Attempt = Opening | None
_FACTORISING: Final = None

_AnyMaster = TypeVar("_AnyMaster", bound=Master)


def _has_light_factor(model: Model, conic: ConicMaster) -> bool:
    return conic.factor_entries(model) <= _LIGHT_FILL * conic.entries(model)


def _has_heavy_factor(model: Model, conic: ConicMaster) -> bool:
    """Whether the Newton system fills in so much that an iteration of IPX is the cheaper."""
    step_work = _work.ipx_step(model.A.nnz)
    plan = conic.plan(model)
    if plan.core < _LARGE_CORE or min(plan.work, _work.sparse_factor(0, plan.flops)) < step_work:
        return False
    # Our estimate of the flops can be far too high, unlike Clarabel's count of the entries.
    return _work.FACTOR_ENTRY * conic.factor_entries(model) > step_work


def _prepared(master: _AnyMaster, cuts: Sequence[Cut], gap: float) -> _AnyMaster:
    master.gap = gap
    master.margins = np.zeros(max((cut.owner for cut in cuts), default=0) + 1)
    for cut in cuts:
        master.add(cut)
    return master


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
        conic = _prepared(ConicMaster(model), cuts, gap)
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
            master: Master = conic
            if attempt is not _FACTORISING:
                master = _prepared(LinearMaster(model, once=True), cuts, gap)
                master.opening = attempt
            answer = master.solve(model, budget)
            if answer.status != STALLED:
                break

        self._needs_polish = conic.needs_polish
        self._interior_answered = attempt is _FACTORISING
        self._last_entries = model.A.nnz
        self._last_by_interior = conic.by_interior
        return answer

    def _attempts(self, model: Model, conic: ConicMaster) -> list[_Attempt]:
        """The methods to try, in order."""
        is_sparse = model.A.nnz <= _SHORT_ROW * model.b.size
        is_small = model.A.nnz <= _FEW_ENTRIES or (is_sparse and model.b.size <= _FEW_ROWS)
        may_pivot = model.is_linear and self._solver != "CLARABEL"
        if may_pivot and (is_small or self._solver == "HIGHS"):
            return [Opening.SIMPLEX, _FACTORISING]

        is_cheap_to_order = is_sparse and _FEW_ENTRIES < model.A.nnz <= QUICKLY_ORDERED
        # On an unbalanced LP, as on Netlib's, a factorising method takes over a hundred
        # iterations, and its duals may fail their check. Those of a basis are exact.
        may_use_ipx = may_pivot and is_sparse and not self._interior_answered
        if may_use_ipx and is_cheap_to_order and conic.is_unbalanced(model):
            return [Opening.SHORT_TRY, Opening.IPX, _FACTORISING, Opening.SIMPLEX]

        attempts: list[_Attempt] = [_FACTORISING]
        if model.is_linear:
            attempts.append(Opening.SIMPLEX)
        if is_cheap_to_order and conic.precedent is None and _has_light_factor(model, conic):
            conic.precedent = False  # which spares the analysis for our own method
            return attempts
        if may_use_ipx and _has_heavy_factor(model, conic):
            return [Opening.IPX, *attempts]
        return attempts
