"""Proved limits on linear functions over a convex model, from which every big-M is taken.

Quick ones come from the variables' box and one row, as a continuous knapsack. Where those are
infinite or worth improving, a solve gives a bound, and the judge's code checks its multipliers.
"""

from dataclasses import replace

import numpy as np

from ...._checks import Array, Indices
from ....backends._reply import OPTIMAL
from ...certify.judge._bounds import dual_bound
from ...certify.polish._candidates import checked_bound
from ...model._affine import Affine
from ...model._model import Model
from ...model._nonconvex import NonconvexTerm, Range
from ...model._outcome import Goal
from ...model._ranges import implied_bounds
from ...model._settings import ENGINE_SHARE
from ...subsolvers._linear import LinearMaster
from ._majorants import Solver

_ROUNDING = 1e-12  # of the terms of a sum
_ROUGH = 1e-2  # the gap of a solve for a limit
_LOOSE = 30  # in scaled units: a wider box is worth a solve
_CHUNK_ENTRIES = 1 << 21
_MOST_SOLVES = 2000  # to improve limits that are finite already


class Region:
    def __init__(self, model: Model, solve: Solver, goal: Goal, wanted: Indices) -> None:
        """Integers count as continuous. Solves narrow the box of the ``wanted`` columns."""
        lower, upper = implied_bounds(model)
        self._model = replace(model.without_objective(), integer=model.integer[:0], indicators=None)
        self._solve, self._goal = solve, replace(goal, tol=_ROUGH, verbose=False)
        self._master: LinearMaster | None = None
        self.box = lower, upper
        if (lower <= upper).all():
            for sign, side in ((-1.0, lower), (1.0, upper)):
                for j in wanted[sign * side[wanted] > _LOOSE]:
                    side[j] = sign * min(sign * side[j], self.most(np.array([j]), np.array([sign])))
        self.box = lower, np.maximum(lower, upper)  # if it is empty, any limit is true

    def most(self, columns: Indices, entries: Array) -> float:
        """By a solve: of the linear rows if that will do, else of the whole model."""
        model, q = self._model, np.zeros(self._model.q.size)
        q[columns] = -entries / (size := np.abs(entries).max() or 1.0)
        if self._goal.is_over:
            return np.inf
        model, bound = replace(model, q=q, lower=self.box[0], upper=self.box[1]), -np.inf
        linear = replace(
            model,
            A=model.A[: model.linear_rows],
            b=model.b[: model.linear_rows],
            cones=model.cones.none(),
            terms=[],
        )
        self._master = self._master or LinearMaster(linear)
        self._master.reprice(linear)
        answer = self._master.solve(linear, self._goal.budget)
        if answer.status == OPTIMAL and answer.multipliers is not None:
            bound = dual_bound(linear, answer.multipliers).bound
        if bound < -_LOOSE and (model.cones or model.terms):
            found = self._solve(model, self._goal, None)
            bound = max(
                bound, checked_bound(model, found, replace(self._goal, tol=ENGINE_SHARE * _ROUGH))
            )
        return -size * bound if bound < np.inf else 0.0

    def _knapsack_row(self, columns: Indices) -> tuple[Array, float, bool] | None:
        """Of the rows on these columns alone, an equality or else the longest."""
        model = self._model
        own = model.A[: model.linear_rows][:, columns]
        lengths = np.diff(own.indptr)
        fits = (lengths == np.diff(model.A.indptr)[: lengths.size]) & (
            model.b[: lengths.size] < np.inf
        )
        scores = (
            fits * (lengths > 1) * (lengths + 0.5 * (np.arange(lengths.size) < model.equalities))
        )
        if not scores.any():
            return None
        i = int(scores.argmax())
        return own[[i]].toarray()[0], float(model.b[i]), i < model.equalities

    def _in_box(self, columns: Indices, rows: Array) -> Array:
        low, high = (side[columns] for side in self.box)
        with np.errstate(invalid="ignore"):
            terms = np.where(rows == 0, 0.0, rows * np.where(rows > 0, high, low))
        return terms.sum(axis=-1) + _ROUNDING * np.abs(terms).sum(axis=-1)

    def quickly(self, columns: Indices, rows: Array) -> Array:
        """At least the most of each of ``rows @ x[columns]``."""
        most, widths = self._in_box(columns, rows), (self.box[1] - self.box[0])[columns]
        if (found := self._knapsack_row(columns)) is None or not np.isfinite(widths).all():
            return most
        # Any price on the row gives a bound. The best is the ratio at which the row fills up.
        (a, b, is_equality), on = found, np.flatnonzero(found[0])
        ratios = rows[:, on] / a[on]
        order = np.argsort(-ratios, axis=1)
        room = b + self._in_box(columns, -a)
        full = (np.cumsum(np.abs(a * widths)[on][order], axis=1) < room).sum(axis=1)
        each = np.arange(len(rows))
        prices = ratios[each, order[each, np.minimum(full, on.size - 1)]]
        prices = prices if is_equality else np.maximum(prices, 0.0)
        rest = self._in_box(columns, rows - prices[:, None] * a)
        noise = _ROUNDING * np.abs(prices) * (abs(b) + np.abs(a) @ widths)
        return np.minimum(most, prices * b + rest + noise)

    def range_of(self, affine: Affine, thorough: bool) -> Range:
        columns, step = affine.columns, max(_CHUNK_ENTRIES // affine.columns.size, 1)
        sides, model = np.empty((2, affine.size)), self._model
        # With no other row on these variables, the knapsack is exact.
        touching = np.count_nonzero(np.diff(model.A[:, columns].indptr))
        thorough &= bool(touching > 1 and 2 * affine.size <= _MOST_SOLVES)
        for first in range(0, affine.size, step):
            at = np.arange(first, min(first + step, affine.size))
            rows = affine.rows(at)
            for side, sign in zip(sides, (-1.0, 1.0), strict=True):
                side[at] = self.quickly(columns, sign * rows)
                for i in at[thorough | (side[at] == np.inf)]:
                    side[i] = min(side[i], self.most(columns, sign * rows[i - first]))
                    if side[i] == np.inf and affine.size > _MOST_SOLVES:
                        break
        return affine.offset - sides[0], affine.offset + sides[1]

    def keys_of(self, term: NonconvexTerm, thorough: bool) -> Range:
        """The range of what the term's entries are ranked by."""
        if term.enclosure is None:
            low, high = self.range_of(term, thorough)
        else:
            ranges = [self.range_of(affine, thorough) for affine in term.leaves]
            low, high = (side / term.unit for side in term.enclosure(ranges))
        if term.function.absolute:
            return np.abs(np.clip(0.0, low, high)), np.maximum(-low, high)
        return low, high

    def leads(self, term: NonconvexTerm) -> Array:
        """The most by which each entry's key can exceed each other one's."""
        rows, offset = term.rows(np.arange(term.size)), term.offset
        step = max(_CHUNK_ENTRIES // rows.size, 1)

        def over(sign: float, other: float) -> Array:
            parts = [
                self.quickly(
                    term.columns,
                    (sign * rows[i : i + step, None] - other * rows).reshape(-1, rows.shape[1]),
                )
                for i in range(0, term.size, step)
            ]
            return (
                np.concatenate(parts).reshape(term.size, -1)
                + sign * offset[:, None]
                - other * offset
            )

        if not term.function.absolute:
            return over(1.0, 1.0)
        found = [np.minimum(over(sign, 1.0), over(sign, -1.0)) for sign in (1.0, -1.0)]
        return np.maximum(*found)
