"""Good points without a proof, by majorisation-minimisation.

    x[k + 1] = a minimiser of the model with each term's convex majorant for the order at x[k]

With tangents for majorants this is the convex-concave procedure. Alone it stops at the first ties.
So each descent begins with the weights smoothed, and reduces the smoothing by steps (continuation),
as Larsen, Mausser and Uryasev (2002) do for value at risk. Later descents start from the incumbent
with its order perturbed.
"""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, UNBOUNDED
from ....milp._descent import Iterate, LocalSearch
from ...model._model import Model
from ...model._nonconvex import NonconvexTerm
from ...model._outcome import Goal, Outcome, Start
from ...model._trials import evaluate, offer
from ._majorants import Smoothing, Solver, has_few_runs, majorant, nonconvex_terms, replaced

# The relative gap of a smoothed step, which only has to show an order. A point is repaired only if
# it gains more than this, and violates the rows by less.
_ROUGH = 1e-3
# A term that exceeds its variable by this much does so only by a subsolver's tolerance.
_EXCESS_NOISE = _ROUGH**3
# Each step of a continuation keeps this share of the smoothing. More follows the path of optima
# more closely, and takes more solves.
_SHRINK = 0.6
# In ranks. A smaller smoothing would round to none.
_LEAST_SMOOTHING = 0.5
_NO_SMOOTHING = Smoothing()
# With many runs of weights the steps are short, so the order is read this share of a step ahead.
_MOMENTUM = 0.9
# The largest perturbation of a restart, as a share of the entries' standard deviation. Larger
# leaves a local optimum more surely, and keeps less of the incumbent.
_MOST_NOISE = 0.6
# Each corner that is compared costs an evaluation, and each of the best costs a descent.
_MOST_CORNERS_COMPARED = 1000
_CORNERS_TRIED = 3


class MajorantSearch(LocalSearch):
    """``solve`` takes the convex models. Each point is offered to ``outcome``."""

    def __init__(self, model: Model, solve: Solver, goal: Goal, outcome: Outcome) -> None:
        self._model = model
        self._solve = solve
        self._goal = goal
        self._outcome = outcome
        self._terms = nonconvex_terms(model)
        self._rng = np.random.default_rng(0)
        self._has_few_runs = any(has_few_runs(term.function) for term in self._terms)
        self._fixes_integers = False  # the user's, which are fixed during the restarts
        momentum = 0.0 if self._has_few_runs else _MOMENTUM
        super().__init__(goal.budget, goal.allowed_gap, momentum)

    def best_value(self) -> float:
        return self._outcome.value

    def begin(self, x: Array) -> None:
        """Descend from the fully smoothed model, which is the same for any order."""
        self.descend(self._continuation(x, Smoothing(up=1.0), noise=0.0))

    def perturbed_starts(self) -> Iterator[Array]:
        """Starts near the incumbent and with its integers, for as long as a gap is left."""
        outcome = self._outcome
        self._fixes_integers = True
        corners = iter(()) if self._has_few_runs else self._corners()
        while outcome.ray is None and outcome.point is not None and not outcome.within(self._goal):
            up, down, noise = self._rng.random(3) ** 2  # squared, to favour slight smoothing
            smoothing = Smoothing(up, 2 * down) if self._has_few_runs else _NO_SMOOTHING
            x = next(corners, None)
            if x is None:
                x = self._continuation(outcome.point, smoothing, _MOST_NOISE * noise**0.5)
            yield x

    def _corners(self) -> Iterator[Array]:
        """The best few points that put everything into one of the first term's variables.

        Weights that mostly fall favour such points, and each is a local optimum.
        """
        term = self._terms[0]
        x = self._outcome.point
        assert x is not None
        total = np.abs(x[term.columns]).sum()
        found = []
        for j in np.setdiff1d(term.columns, self._model.integer)[:_MOST_CORNERS_COMPARED]:
            corner = x.copy()
            corner[term.columns] = 0.0
            corner[j] = total
            found.append((term.function.value(term.true_argument(corner)), corner))
            if self.budget.is_over:
                return
        found.sort(key=lambda pair: pair[0])
        for _, corner in found[:_CORNERS_TRIED]:
            yield corner

    def _continuation(self, x: Array, smoothing: Smoothing, noise: float) -> Array:
        """Take steps with less and less smoothing, and return the last point.

        Only the first step's order gets the ``noise``. With many runs, that is the only step.
        """
        functions = [term.function for term in self._terms]
        ranks_left_out = max(own.mass_above(own.used[-1:]).sum() for own in functions)
        while True:
            began = perf_counter()
            found = self.step(x, x, smoothing, noise)
            if found is not None:
                x = found.x
            noise = 0.0

            # Under a time limit, slow steps must be long ones, to leave half of it for the descent.
            steps_left = self.budget.seconds / (2 * (perf_counter() - began) + 1e-9)
            times_the_least = max(smoothing) * ranks_left_out / _LEAST_SMOOTHING
            if not self._has_few_runs or _SHRINK * times_the_least < 1 or steps_left < 1:
                return x
            factor = min(_SHRINK, times_the_least ** (-1 / steps_left))
            smoothing = Smoothing(factor * smoothing.up, factor * smoothing.down)

    def _perturbed_argument(self, term: NonconvexTerm, x: Array, noise: float) -> Array:
        """The argument at ``x``, moved by ``noise`` times its standard deviation.

        By the toss of a coin, it moves as it would on the way to another point, or entry by entry.
        """
        z = term.true_argument(x)
        if not noise:
            return z
        move = term.true_argument(x + self._rng.normal(size=x.size)) - z
        if self._rng.random() >= 0.5:
            move = self._rng.normal(size=z.size)
        return z + noise * z.std() / (move.std() or 1.0) * move

    def step(
        self, x: Array, at: Array, smoothing: Smoothing = _NO_SMOOTHING, noise: float = 0.0
    ) -> Iterate | None:
        """From ``x``, find the best point for the order ``at`` a point, or the least infeasible."""
        model, outcome = self._model, self._outcome
        if self.budget.is_over or outcome.ray is not None:
            return None
        if model.integer.size and self._fixes_integers:
            integers = np.round(x[model.integer])
            fixed = model.with_integers_between(integers, integers)
            model = replace(fixed, integer=model.integer[:0], indicators=None)

        majorants = []
        for term in self._terms:
            z = self._perturbed_argument(term, at, noise)
            majorants.append([majorant(term, z, smoothing)])
        is_smoothed = any(smoothing)
        goal = replace(self._goal, budget=self.budget, verbose=False)
        if is_smoothed or noise:
            goal = replace(goal, tol=max(goal.tol, _ROUGH), needs_bound=False)

        for elastic in (False, True):
            convex = replaced(model, majorants, elastic)
            start = Start(np.append(x, np.zeros(convex.q.size - x.size)))
            found = self._solve(convex, goal, start)
            outcome.rounds += 1
            # A smoothed model need not lie above the true one, so its ray would prove nothing.
            if found.status == UNBOUNDED and found.ray is not None and not is_smoothed:
                outcome.ray = found.ray[: x.size]
            if found.status != INFEASIBLE and found.point is not None:
                return self._offer(found.point[: x.size])
        return None

    def _offer(self, x: Array) -> Iterate:
        """Offer the point as the incumbent."""
        model, outcome = self._model, self._outcome
        trial = evaluate(model, x, self.budget)
        offer(model, trial, outcome)
        outcome.latest = trial.x
        outcome.log(self._goal)
        excess = float(np.maximum(trial.excess - _EXCESS_NOISE, 0).sum())
        return Iterate(trial.x, trial.value, excess)
