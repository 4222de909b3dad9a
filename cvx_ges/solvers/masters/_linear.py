"""A linear master: one simplex model that stays warm from round to round."""

import numpy as np

from ..._checks import Array, Indices
from ...backends._highs import Highs
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED
from ..core._model import Model
from ..core._terms import Cut
from ._master import Answer, Master

TIGHTEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class LinearMaster(Master):
    def __init__(self, model: Model, once: bool = False) -> None:
        """A program that is solved only ``once`` starts faster at HiGHS's own tolerances."""
        super().__init__(model)
        self._highs = Highs(self._linear_program(model, whole=False), model.constant)
        self._is_tight = False
        if not once:
            self._tighten()
        if model.terms:
            # The model is scaled already, and rescaling it every round costs more than the pivots.
            self._highs.set_options(presolve="off", simplex_scale_strategy=0)
        self._loaded = model.lower.copy(), model.upper.copy(), model.b

    def _tighten(self) -> None:
        self._highs.set_options(**TIGHTEST)
        self._is_tight = True

    def add(self, cut: Cut) -> None:
        super().add(cut)
        shrink, limit = self.shrinks[-1], cut.limit - self.margins[cut.owner]
        self._highs.add_row(cut.columns, cut.entries * shrink, limit * shrink)

    def drop(self, positions: Indices) -> None:
        super().drop(positions)
        self._highs.delete_rows(positions + self.model.b.size)

    def tighten(self, margins: Array) -> None:
        super().tighten(margins)
        rows = np.arange(len(self.cuts)) + self.model.b.size
        self._highs.set_upper_limits(rows, self._cut_limits())

    def _follow(self, model: Model) -> None:
        lower, upper, b = self._loaded
        if model.b is not b and (rows := np.flatnonzero(model.b != b)).size:
            self._highs.set_upper_limits(rows, model.b[rows])
        if (model.lower != lower).any() or (model.upper != upper).any():
            lower, upper = model.lower.copy(), model.upper.copy()
            self._highs.set_bounds(lower, upper)
        self._loaded = lower, upper, model.b

    def solve(self, model: Model, deadline: float, any_point: bool = False) -> Answer:
        highs = self._highs
        self._follow(model)
        if any_point:
            highs.set_cost(np.zeros(model.q.size))
        reply = highs.solve(deadline)
        if not self._is_tight and reply.status == OPTIMAL and reply.error > min(TIGHTEST.values()):
            self._tighten()
            rough, reply = reply, highs.solve(deadline)
            reply = rough if reply.status == STALLED else reply
        if reply.status == STALLED or (reply.status == INFEASIBLE and reply.duals is None):
            highs.forget_basis()  # a worn basis can mislead; try from scratch
            reply = highs.solve(deadline)
        if any_point and reply.status in (OPTIMAL, INFEASIBLE, STALLED):
            highs.set_cost(model.q)
        multipliers = None if reply.duals is None else self._multipliers(reply.x, reply.duals)
        return Answer(reply.status, reply.x, reply.bound, multipliers)
