"""Good points without a proof: fix the order, minimise the terms' majorants, and repeat.

That alone stops at the first ties. So each descent begins with the weights smoothed, and reduces
the smoothing by steps, as Larsen, Mausser and Uryasev (2002) do for value at risk. Later descents
start from the best point with its order disturbed.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from time import perf_counter

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, UNBOUNDED
from ....milp._descent import Iterate, LocalSearch
from ...certify.polish import _candidates as repair
from ...model._model import Model
from ...model._nonconvex import NonconvexTerm
from ...model._outcome import Goal, Outcome, Start
from ...model._trials import evaluate, offer
from ._majorants import Smoothing, Solver, has_few_runs, majorant, nonconvex_terms, replaced

_ROUGH = 1e-3  # the gap of a smoothed step, which only has to show an order
_SHRINK, _LEAST_SMOOTHING = 0.6, 0.5  # the second in ranks
_EXACT = Smoothing()
_MOMENTUM = 0.9  # for weights with many runs, whose steps are short
_MOST_NOISE = 0.6  # of the entries' spread
_CORNERS, _MOST_CORNERS_SEEN = 3, 1000


class Search(LocalSearch):
    def __init__(self, model: Model, solve: Solver, goal: Goal, outcome: Outcome) -> None:
        self._model, self._solve, self._goal, self._outcome = model, solve, goal, outcome
        self._terms, self._rng = nonconvex_terms(model), np.random.default_rng(0)
        self._has_few_runs = any(has_few_runs(term.function) for term in self._terms)
        self._frees_integers = True  # the user's, until the restarts
        super().__init__(goal.budget, goal.allowed_gap, 0.0 if self._has_few_runs else _MOMENTUM)

    def best_value(self) -> float:
        return self._outcome.value

    def begin(self, x: Array) -> None:
        """From the convex model that is above the terms in any order."""
        self.descend(self._continuation(x, Smoothing(1.0, 0.0), 0.0))

    def disturbed(self) -> Iterator[Array]:
        """Starts near the best point and with its integers, for as long as a gap is left."""
        outcome, self._frees_integers = self._outcome, False
        corners = iter(()) if self._has_few_runs else self._corners()
        while outcome.ray is None and outcome.point is not None and not outcome.within(self._goal):
            up, down, noise = self._rng.random(3) ** 2
            smoothing = Smoothing(up, 2 * down) if self._has_few_runs else _EXACT
            if (x := next(corners, None)) is None:
                x = self._continuation(outcome.point, smoothing, _MOST_NOISE * noise**0.5)
            yield x

    def _corners(self) -> Iterator[Array]:
        """Weights that mostly fall favour points with all in one variable, each a local optimum."""
        term, x, found = self._terms[0], self._outcome.point, []
        assert x is not None
        for j in np.setdiff1d(term.columns, self._model.integer)[:_MOST_CORNERS_SEEN]:
            corner = x.copy()
            corner[term.columns], corner[j] = 0.0, np.abs(x[term.columns]).sum()
            found += [(term.function.value(term.true_argument(corner)), corner)]
            if self.budget.is_over:
                return
        yield from (corner for _, corner in sorted(found, key=lambda pair: pair[0])[:_CORNERS])

    def _continuation(self, x: Array, smoothing: Smoothing, noise: float) -> Array:
        ranks = max(term.function.mass_above(term.function.used[-1:]).sum() for term in self._terms)
        while True:
            began, found = perf_counter(), self.step(x, x, smoothing, noise)
            x, noise = x if found is None else found.x, 0.0
            width = max(smoothing) * ranks / _LEAST_SMOOTHING
            # Slow steps must be long ones, so that half of a time limit is left for the descent.
            steps = self.budget.seconds / (2 * (perf_counter() - began) + 1e-9)
            if not self._has_few_runs or _SHRINK * width < 1 or steps < 1:
                return x
            factor = min(_SHRINK, width ** (-1 / steps))
            smoothing = Smoothing(factor * smoothing.up, factor * smoothing.down)

    def _order(self, term: NonconvexTerm, x: Array, noise: float) -> Array:
        z = term.true_argument(x)
        if noise:  # as another point would give it
            move = term.true_argument(x + self._rng.normal(size=x.size)) - z
            move = move if self._rng.random() < 0.5 else self._rng.normal(size=z.size)
            z = z + noise * z.std() / (move.std() or 1.0) * move
        return z

    def step(
        self, x: Array, at: Array, smoothing: Smoothing = _EXACT, noise: float = 0.0
    ) -> Iterate | None:
        """The best point for the order ``at`` a point; failing that, the least infeasible."""
        model, outcome = self._model, self._outcome
        if self.budget.is_over or outcome.ray is not None:
            return None
        if model.integer.size and not self._frees_integers:
            whole = np.round(x[model.integer])
            model = replace(
                model.with_integers_between(whole, whole),
                integer=model.integer[:0],
                indicators=None,
            )
        majorants = [
            [majorant(term, self._order(term, at, noise), smoothing)] for term in self._terms
        ]
        goal = replace(self._goal, budget=self.budget, verbose=False)
        if any(smoothing) or noise:
            goal = replace(goal, tol=max(goal.tol, _ROUGH), needs_bound=False)
        for elastic in (False, True):
            convex = replaced(model, majorants, elastic)
            found = self._solve(convex, goal, Start(np.append(x, np.zeros(convex.q.size - x.size))))
            outcome.rounds += 1
            if found.status == UNBOUNDED and found.ray is not None and not any(smoothing):
                outcome.ray = found.ray[: x.size]
            if found.status != INFEASIBLE and found.point is not None:
                return self._kept(found.point[: x.size])
        return None

    def _kept(self, x: Array) -> Iterate:
        """Offer the point. An interior-point solver's may first need a slight repair."""
        model, outcome = self._model, self._outcome
        offer(model, trial := evaluate(model, x, self.budget), outcome)
        is_better = trial.value + _ROUGH * abs(trial.value) < outcome.value
        if is_better and model.cones and trial.excess.max() <= 0 and model.violation(x) <= _ROUGH:
            for mended in islice(repair.points(model, trial.x, self.budget), 1):
                offer(model, evaluate(model, mended, self.budget), outcome)
        outcome.latest = trial.x
        outcome.log(self._goal)
        return Iterate(trial.x, trial.value, float(np.maximum(trial.excess - _ROUGH**3, 0).sum()))
