"""A linear master problem, on the simplex method of HiGHS.

    minimise    q x
    subject to  A x <= b (the first rows with equality),  lower <= x <= upper,  the cuts

One HiGHS model lives from round to round. New cuts, bounds and right sides leave its basis dual
feasible, so the dual simplex method restarts from there and needs few pivots.
"""

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from ..._checks import Array, Indices
from ...backends._highs import AS_IT_IS, Highs
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, USER_LIMIT, Reply
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model
from ..model._work import Budget
from ._master import Answer, Master

# The least tolerances that HiGHS accepts.
TIGHTEST: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
# For still more dual accuracy the objective is scaled up. A power of two adds no rounding error.
_SHARP_COST_SCALE = 2.0**13
# The simplex method seldom needs ten pivots for each row and column. Far beyond that, it cycles.
_PIVOTS_PER_VARIABLE = 50
# A short try has so many pivots for each row. That is enough for most sparse programs; more would
# waste more on a degenerate one, which can need several times as many.
_SHORT_TRY = 1
# IPX seldom needs a hundred iterations, even on Netlib's programs.
_MOST_IPX_STEPS = 300


class Opening(Enum):
    """How a master finds its first basis. Only the simplex method begins again if it fails."""

    SIMPLEX = "the simplex method"
    SHORT_TRY = "a limited number of its pivots"
    IPX = "HiGHS's interior-point method, and a crossover"


def pivoted(highs: Highs, budget: Budget, most: int = 2**31 - 1) -> Reply:
    """Run the simplex method for as many pivots as the budget allows, and at ``most`` so many."""
    pivot_work = _work.pivot(*highs.size)
    cycling = _PIVOTS_PER_VARIABLE * highs.variables
    highs.set_options(simplex_iteration_limit=budget.allows(pivot_work, min(most, cycling)))
    reply = highs.solve(budget.deadline)
    if reply.status == USER_LIMIT and reply.iterations >= cycling:
        reply.status = STALLED
    budget.spend(_work.STEP + reply.iterations * pivot_work)
    return reply


def _short_try(highs: Highs, budget: Budget) -> Reply:
    """Run the simplex method only for as long as it goes well."""
    rows, entries = highs.size
    pivot_work = _work.pivot(rows, entries)
    highs.set_options(simplex_iteration_limit=budget.allows(pivot_work, _SHORT_TRY * rows))
    reply = highs.solve_presolved(budget.deadline)
    budget.spend(_work.STEP + reply.iterations * pivot_work)
    return reply


def _by_ipx(highs: Highs, budget: Budget) -> Reply:
    """Run HiGHS's interior-point method for as many iterations as the budget allows."""
    step_work = _work.ipx_step(highs.size[1])
    reply = highs.solve_by_interior(budget.deadline, budget.allows(step_work, _MOST_IPX_STEPS))
    budget.spend(_work.STEP + reply.iterations * step_work)
    return reply


_OPENINGS = {Opening.SIMPLEX: pivoted, Opening.SHORT_TRY: _short_try, Opening.IPX: _by_ipx}


class LinearMaster(Master):
    """Changes to the cuts are passed on to HiGHS one by one, which keeps its basis."""

    opening = Opening.SIMPLEX  # set by the caller, for a master that is solved once

    def __init__(
        self, model: Model, once: bool = False, like: "LinearMaster | None" = None
    ) -> None:
        """A program that is solved only ``once`` starts faster at HiGHS's own tolerances.

        It is warm-started from the basis of a ``like`` master, if that has the same shape.
        """
        super().__init__(model)
        self._like: Highs | None = like._highs if like else None
        self._highs: Highs | None = None  # loaded by the first solve, which may never come
        self._is_tight = not once
        self._is_scaled = not once
        self._cost_scale = 1.0

    def _load(self, model: Model) -> Highs:
        options: dict[str, Any] = {}
        if self._is_tight:
            options |= TIGHTEST
        if self._is_scaled:
            # The model is scaled already, and rescaling it every round costs more than the pivots.
            options |= AS_IT_IS
        self._loaded_lower = model.lower.copy()
        self._loaded_upper = model.upper.copy()
        self._loaded_b = model.b
        self._cutoff = np.inf
        program = self._linear_program(model, whole=False)
        highs = Highs(replace(program, cost=self._cost_scale * model.q), **options)
        if self._like is not None:
            highs.take_basis(self._like)
            self._like = None
        return highs

    def reprice(self, model: Model) -> None:
        """Take this model's objective, and keep the basis."""
        if self._highs is not None:
            self._highs.set_cost(self._cost_scale * model.q)

    def sharpen(self) -> None:
        self._cost_scale = _SHARP_COST_SCALE
        self.noise = self.noise / _SHARP_COST_SCALE
        self._highs = None

    def add(self, cut: Cut) -> None:
        super().add(cut)
        if self._highs is not None:
            shrink = self.shrinks[-1]
            limit = cut.limit - self.margins[cut.owner]
            self._highs.add_row(cut.columns, cut.entries * shrink, limit * shrink)

    def drop(self, positions: Indices) -> None:
        super().drop(positions)
        if self._highs is not None:
            self._highs.delete_rows(positions + self.model.b.size)

    def tighten(self, margins: Array) -> None:
        super().tighten(margins)
        if self._highs is not None:
            rows = np.arange(len(self.cuts)) + self.model.b.size
            self._highs.set_upper_limits(rows, self._cut_limits())

    def solve(
        self, model: Model, budget: Budget, any_point: bool = False, cutoff: float = np.inf
    ) -> Answer:
        """Once the bound passes ``cutoff``, the answer need be no more than that bound."""
        highs = self._highs or self._load(model)
        self._highs = highs
        self._update_limits(highs, model)
        if cutoff != self._cutoff:
            highs.set_options(objective_bound=self._cost_scale * (cutoff - model.constant))
            self._cutoff = cutoff
        if any_point:
            highs.set_cost(np.zeros(model.q.size))
        reply = self._run_simplex(highs, budget)
        if any_point and reply.status in (OPTIMAL, INFEASIBLE, STALLED):
            highs.set_cost(self._cost_scale * model.q)

        duals = self._duals(model, reply)
        multipliers = None if duals is None else self._multipliers(reply.x, duals)
        bound = reply.bound / self._cost_scale + model.constant
        return Answer(reply.status, reply.x, bound, multipliers)

    def _update_limits(self, highs: Highs, model: Model) -> None:
        """Pass on the right sides and bounds that have changed since the last solve."""
        if model.b is not self._loaded_b:
            rows = np.flatnonzero(model.b != self._loaded_b)
            if rows.size:
                highs.set_upper_limits(rows, model.b[rows], rows < model.equalities)
            self._loaded_b = model.b
        if (model.lower != self._loaded_lower).any() or (model.upper != self._loaded_upper).any():
            self._loaded_lower = model.lower.copy()
            self._loaded_upper = model.upper.copy()
            highs.set_bounds(self._loaded_lower, self._loaded_upper)

    def _run_simplex(self, highs: Highs, budget: Budget) -> Reply:
        """Solve; go on at tight tolerances if the result is inexact, or restart if it failed."""
        reply = _OPENINGS[self.opening](highs, budget)
        if self.opening is not Opening.SIMPLEX and reply.status != OPTIMAL:
            met_its_own_limit = reply.status == USER_LIMIT and not budget.is_over
            return Reply(STALLED) if met_its_own_limit else reply
        is_inexact = reply.status == OPTIMAL and reply.error > min(TIGHTEST.values())
        if is_inexact and not self._is_tight:
            highs.set_options(**TIGHTEST)
            self._is_tight = True
            tighter = pivoted(highs, budget)
            if tighter.status != STALLED:
                reply = tighter
        lacks_ray = reply.status == INFEASIBLE and reply.duals is None
        if reply.status == STALLED or lacks_ray:
            highs.forget_basis()  # after many updates it may be ill-conditioned
            reply = pivoted(highs, budget)
        return reply

    def _duals(self, model: Model, reply: Reply) -> Array | None:
        """The duals or the Farkas ray, for the model's rows and then the cuts."""
        if reply.duals is not None:
            return reply.duals / self._cost_scale
        if reply.status == INFEASIBLE:
            # HiGHS gives no ray for a row such as 0 <= -1, but that row is a ray by itself.
            is_void = [cut.limit < 0 and not cut.entries.any() for cut in self.cuts]
            if any(is_void):
                return np.append(np.zeros(model.b.size), is_void)
        return None
