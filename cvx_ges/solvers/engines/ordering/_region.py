"""Proved limits on linear functions over a convex model, from which every big-M is taken.

    maximise c @ x  over the model's continuous relaxation

Quick upper bounds come from the variables' box and one row, as a continuous knapsack problem. Where
those are infinite or worth improving, a solve gives one (optimisation-based bound tightening), and
the judge's code checks its multipliers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices
from ....backends._reply import OPTIMAL
from ...certify.judge._bounds import dual_bound
from ...model._affine import Affine
from ...model._model import Model
from ...model._nonconvex import NonconvexTerm, Range
from ...model._outcome import Goal
from ...model._ranges import implied_bounds
from ...subsolvers._linear import LinearMaster
from ._majorants import Solver

# This share of the size of a sum's terms is added to it, so that rounding leaves a bound true.
_ROUNDING = 1e-12
# The relative gap of a solve. Any proved bound will do, and a slightly larger big-M costs little.
_ROUGH_GAP = 1e-2
# Scaled variables are near 1, so a bound beyond this is likely loose, and worth a solve.
_LOOSE = 30
# Dense rows are made in chunks of so many entries (16 MB), to limit the memory.
_CHUNK_ENTRIES = 1 << 21
# With more limits than this, those that are finite already are not improved by solves.
_MOST_SOLVES = 2000


class _Knapsack(NamedTuple):
    """The row ``entries @ x <= limit``, or an equality."""

    entries: Array
    limit: float
    is_equality: bool


class BoundFinder:
    """Bounds over one model, in which integers count as continuous. ``box`` has the variables'."""

    def __init__(self, model: Model, solve: Solver, goal: Goal, wanted: Indices) -> None:
        """Solves tighten the loose bounds of the ``wanted`` variables."""
        lower, upper = implied_bounds(model)
        self._model = replace(model.without_objective(), integer=model.integer[:0], indicators=None)
        self._solve = solve
        self._goal = replace(goal, tol=_ROUGH_GAP, verbose=False)
        self._master: LinearMaster | None = None
        self.box = lower, upper  # tightened in place, so each solve gains from those before it
        if (lower <= upper).all():
            for j in wanted[lower[wanted] < -_LOOSE]:
                lower[j] = max(lower[j], -self.maximum(np.array([j]), np.array([-1.0])))
            for j in wanted[upper[wanted] > _LOOSE]:
                upper[j] = min(upper[j], self.maximum(np.array([j]), np.array([1.0])))
        self.box = lower, np.maximum(lower, upper)  # if the model is infeasible, any limit is true

    def maximum(self, columns: Indices, entries: Array) -> float:
        """An upper bound on ``entries @ x[columns]``, by a solve.

        That is over the linear rows if their bound is not loose, and else over the whole model.
        """
        if self._goal.is_over:
            return np.inf
        size = np.abs(entries).max() or 1.0
        q = np.zeros(self._model.q.size)
        q[columns] = -entries / size
        lower, upper = self.box
        model = replace(self._model, q=q, lower=lower, upper=upper)
        bound = self._bound_by_linear_rows(model)
        if bound < -_LOOSE and (model.cones or model.terms):
            bound = max(bound, self._solve(model, self._goal, None).bound)
        return -size * bound if bound < np.inf else 0.0  # if it is infeasible, any limit is true

    def _bound_by_linear_rows(self, model: Model) -> float:
        """A lower bound on the objective without the cones and terms. The LP stays warm."""
        count = model.linear_rows
        linear = replace(
            model, A=model.A[:count], b=model.b[:count], cones=model.cones.none(), terms=[]
        )
        if self._master is None:
            self._master = LinearMaster(linear)
        self._master.reprice(linear)
        answer = self._master.solve(linear, self._goal.budget)
        if answer.status != OPTIMAL or answer.multipliers is None:
            return -np.inf
        return dual_bound(linear, answer.multipliers).bound

    def _knapsack(self, columns: Indices) -> _Knapsack | None:
        """The longest row on these columns alone. Among rows of one length, an equality."""
        model = self._model
        count = model.linear_rows
        on_columns = model.A[:count][:, columns]
        lengths = np.diff(on_columns.indptr)
        has_no_other = lengths == np.diff(model.A.indptr)[:count]
        is_usable = has_no_other & (model.b[:count] < np.inf) & (lengths > 1)
        if not is_usable.any():
            return None
        is_equality = np.arange(count) < model.equalities
        scores = np.where(is_equality, lengths + 0.5, lengths)
        i = int(np.where(is_usable, scores, 0).argmax())
        return _Knapsack(on_columns[[i]].toarray()[0], float(model.b[i]), i < model.equalities)

    def _maxima_in_box(self, columns: Indices, rows: Array) -> Array:
        """An upper bound on each of ``rows @ x[columns]``, over the box alone."""
        lower, upper = self.box
        best_corners = np.where(rows > 0, upper[columns], lower[columns])
        with np.errstate(invalid="ignore"):  # zero times an infinite bound
            terms = np.where(rows == 0, 0.0, rows * best_corners)
        return terms.sum(axis=-1) + _ROUNDING * np.abs(terms).sum(axis=-1)

    def _quick_maxima(self, columns: Indices, rows: Array) -> Array:
        """An upper bound on each of ``rows @ x[columns]``, over the box and one row ``a x <= b``.

        By Lagrangian duality, ``price * b + max((row - price * a) @ x)`` over the box is a bound
        for any price. The best is the ratio ``row / a`` at which a greedy filling reaches ``b``.
        """
        in_box = self._maxima_in_box(columns, rows)
        lower, upper = self.box
        widths = (upper - lower)[columns]
        knapsack = self._knapsack(columns)
        if knapsack is None or not np.isfinite(widths).all():
            return in_box

        a, b = knapsack.entries, knapsack.limit
        items = np.flatnonzero(a)
        ratios = rows[:, items] / a[items]
        best_first = np.argsort(-ratios, axis=1)
        capacity = b + self._maxima_in_box(columns, -a)
        filled = np.cumsum(np.abs(a * widths)[items][best_first], axis=1)
        critical = np.minimum((filled < capacity).sum(axis=1), items.size - 1)
        each = np.arange(len(rows))
        prices = ratios[each, best_first[each, critical]]
        if not knapsack.is_equality:
            prices = np.maximum(prices, 0.0)

        of_reduced_costs = self._maxima_in_box(columns, rows - prices[:, None] * a)
        rounding = _ROUNDING * np.abs(prices) * (abs(b) + np.abs(a) @ widths)
        return np.minimum(in_box, prices * b + of_reduced_costs + rounding)

    def _range_of(self, affine: Affine, thorough: bool) -> Range:
        """Bounds on each entry. Solves improve the infinite ones, or if ``thorough``, all."""
        columns = affine.columns
        # With at most one row on these variables, the knapsack is exact.
        rows_on_columns = np.count_nonzero(np.diff(self._model.A[:, columns].indptr))
        solves_all = bool(thorough and rows_on_columns > 1 and 2 * affine.size <= _MOST_SOLVES)

        below = np.empty(affine.size)  # the maxima of -F x
        above = np.empty(affine.size)  # and of F x
        chunk_size = max(_CHUNK_ENTRIES // columns.size, 1)
        for first in range(0, affine.size, chunk_size):
            chunk = np.arange(first, min(first + chunk_size, affine.size))
            rows = affine.rows(chunk)
            for maxima, sign in ((below, -1.0), (above, 1.0)):
                maxima[chunk] = self._quick_maxima(columns, sign * rows)
                for i in chunk[solves_all | (maxima[chunk] == np.inf)]:
                    maxima[i] = min(maxima[i], self.maximum(columns, sign * rows[i - first]))
                    if maxima[i] == np.inf and affine.size > _MOST_SOLVES:
                        break  # the many others are likely to be unbounded too
        return affine.offset - below, affine.offset + above

    def key_range(self, term: NonconvexTerm, thorough: bool) -> Range:
        """Bounds on what the term's entries are ranked by: themselves, or their sizes."""
        if term.enclosure is None:
            low, high = self._range_of(term, thorough)
        else:
            low, high = term.enclosure([self._range_of(leaf, thorough) for leaf in term.leaves])
            low = low / term.unit
            high = high / term.unit
        if term.function.absolute:
            return np.abs(np.clip(0.0, low, high)), np.maximum(-low, high)
        return low, high

    def leads(self, term: NonconvexTerm) -> Array:
        """An upper bound on ``key[i] - key[k]``, for each pair of entries."""
        rows = term.rows(np.arange(term.size))
        chunk_size = max(_CHUNK_ENTRIES // rows.size, 1)

        def of_signs(sign_i: float, sign_k: float) -> Array:
            """Bounds on ``sign_i * z[i] - sign_k * z[k]``."""
            parts = []
            for first in range(0, term.size, chunk_size):
                pairs = sign_i * rows[first : first + chunk_size, None] - sign_k * rows
                parts.append(self._quick_maxima(term.columns, pairs.reshape(-1, rows.shape[1])))
            maxima = np.concatenate(parts).reshape(term.size, -1)
            return maxima + sign_i * term.offset[:, None] - sign_k * term.offset

        if not term.function.absolute:
            return of_signs(1.0, 1.0)
        # abs(z[i]) - abs(z[k]) is the most over the sign of i of the least over the sign of k.
        if_positive = np.minimum(of_signs(1.0, 1.0), of_signs(1.0, -1.0))
        if_negative = np.minimum(of_signs(-1.0, 1.0), of_signs(-1.0, -1.0))
        return np.maximum(if_positive, if_negative)
