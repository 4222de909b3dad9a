"""A linear master: one simplex model that stays warm from round to round."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array, Indices
from ...backends._highs import AS_IT_IS, Highs
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, Reply
from ..model import _work
from ..model._cuts import Cut
from ..model._model import Model
from ..model._work import Budget
from ._master import Answer, Master

TIGHTEST: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
_MAGNIFIED = 2.0**13  # HiGHS takes no tighter tolerances, so the objective grows instead


def pivoted(highs: Highs, budget: Budget, most: int = 2**31 - 1) -> Reply:
    """The simplex method, for as many pivots as the budget allows."""
    size = highs.size
    highs.set_options(simplex_iteration_limit=budget.allows(_work.pivot(*size), most))
    reply = highs.solve(budget.deadline)
    budget.spend(_work.STEP + reply.iterations * _work.pivot(*size))
    return reply


class LinearMaster(Master):
    def __init__(
        self, model: Model, once: bool = False, like: "LinearMaster | None" = None
    ) -> None:
        """A program that is solved only ``once`` starts faster at HiGHS's own tolerances.

        It starts from the basis of a ``like`` master, if that has the same shape.
        """
        super().__init__(model)
        self._like: Highs | None = like._highs if like else None
        self._highs: Highs | None = None  # loaded by the first solve, which may never come
        self._is_tight = self._is_scaled = not once
        self._cost_scale = 1.0  # of the objective

    def _load(self, model: Model) -> Highs:
        # The model is scaled already, and rescaling it every round costs more than the pivots.
        options = (TIGHTEST if self._is_tight else {}) | (AS_IT_IS if self._is_scaled else {})
        self._loaded = model.lower.copy(), model.upper.copy(), model.b
        self._cutoff = np.inf
        program = self._linear_program(model, whole=False)
        highs = Highs(replace(program, cost=self._cost_scale * model.q), **options)
        if self._like is not None:
            highs.take_basis(self._like)
            self._like = None
        return highs

    def reprice(self, model: Model) -> None:
        """For a model that has another objective."""
        if self._highs is not None:
            self._highs.set_cost(self._cost_scale * model.q)

    def sharpen(self) -> None:
        self._cost_scale, self.noise, self._highs = _MAGNIFIED, self.noise / _MAGNIFIED, None

    def add(self, cut: Cut) -> None:
        super().add(cut)
        if self._highs is not None:
            shrink, limit = self.shrinks[-1], cut.limit - self.margins[cut.owner]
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

    def _follow(self, highs: Highs, model: Model) -> None:
        lower, upper, b = self._loaded
        if model.b is not b and (rows := np.flatnonzero(model.b != b)).size:
            highs.set_upper_limits(rows, model.b[rows], rows < model.equalities)
        if (model.lower != lower).any() or (model.upper != upper).any():
            lower, upper = model.lower.copy(), model.upper.copy()
            highs.set_bounds(lower, upper)
        self._loaded = lower, upper, model.b

    def solve(
        self, model: Model, budget: Budget, any_point: bool = False, cutoff: float = np.inf
    ) -> Answer:
        """Once the bound passes ``cutoff``, the answer need be no more than that bound."""
        highs = self._highs = self._highs or self._load(model)
        self._follow(highs, model)
        if cutoff != self._cutoff:
            highs.set_options(objective_bound=self._cost_scale * (cutoff - model.constant))
            self._cutoff = cutoff
        if any_point:
            highs.set_cost(np.zeros(model.q.size))
        reply = pivoted(highs, budget)
        if not self._is_tight and reply.status == OPTIMAL and reply.error > min(TIGHTEST.values()):
            highs.set_options(**TIGHTEST)
            self._is_tight = True
            rough, reply = reply, pivoted(highs, budget)
            reply = rough if reply.status == STALLED else reply
        if reply.status == STALLED or (reply.status == INFEASIBLE and reply.duals is None):
            highs.forget_basis()  # a worn basis can mislead; try from scratch
            reply = pivoted(highs, budget)
        if any_point and reply.status in (OPTIMAL, INFEASIBLE, STALLED):
            highs.set_cost(self._cost_scale * model.q)
        duals = None if reply.duals is None else reply.duals / self._cost_scale
        if duals is None and reply.status == INFEASIBLE:  # HiGHS gives no ray for an empty row
            is_void = [cut.limit < 0 and not cut.entries.any() for cut in self.cuts]
            duals = np.append(np.zeros(model.b.size), is_void) if any(is_void) else None
        multipliers = None if duals is None else self._multipliers(reply.x, duals)
        return Answer(
            reply.status, reply.x, reply.bound / self._cost_scale + model.constant, multipliers
        )
