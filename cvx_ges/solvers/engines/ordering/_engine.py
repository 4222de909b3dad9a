"""The engine for a model with non-convex terms.

A local search gives a point, and convex minorants of the terms give a bound. If a gap is left
and the model is small enough, the ordering MILP of Gong, Hu and Zou (2025) closes it. Its big-Ms
hold for every point that is no worse than the best one known.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._errors import InputError
from ....backends._reply import INFEASIBLE, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish._candidates import checked_bound
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._trials import evaluate, offer
from ._majorants import Solver, minorants, nonconvex_terms, replaced
from ._milp import Formulation, Limits, size_of, with_orderings
from ._region import Region
from ._search import Search

MOST_BINARIES, MOST_ENTRIES = 30_000, 5_000_000
_SEARCH_SHARE = 0.5, 0.85  # of the time: before a MILP, and without one
_RESTARTS_PER_BINARY, _RESTARTS = 0.04, (1, 60)  # that may gain nothing; their least and most
_BOUND_SHARE = 0.3  # of the time that is left
_STEP_SHARE = 0.25  # of the tolerance
_CUTOFF_ROOM = 1e-4  # of the best value


def takes(model: Model) -> bool:
    return bool(nonconvex_terms(model))


def _size(model: Model) -> Array:
    return np.sum([size_of(term) for term in nonconvex_terms(model)], axis=0)


def fits(model: Model) -> bool:
    """Whether the MILP is small enough to build."""
    return bool(np.all(_size(model) <= (MOST_BINARIES, MOST_ENTRIES)))


def _columns(model: Model) -> Indices:
    maps = [own for term in nonconvex_terms(model) for own in term.leaves or [term]]
    return np.unique(np.concatenate([own.columns for own in maps]))


class Run:
    """One model's stages, which share an ``outcome``."""

    def __init__(self, model: Model, solve: Solver, goal: Goal) -> None:
        self.model, self._solve, self._terms = model, solve, nonconvex_terms(model)
        self._goal = replace(goal, tol=_STEP_SHARE * goal.tol)
        self.outcome = Outcome("search", by_tree=True)
        self._region = Region(
            replaced(model, [[] for _ in self._terms]), solve, goal, _columns(model)
        )
        self._lows = [self._region.keys_of(term, thorough=False)[0] for term in self._terms]

    def _relaxed(self, closely: bool) -> Model:
        pairs = zip(self._terms, self._lows, strict=True)
        box = self._region.box if closely else None
        model = replace(self.model, integer=self.model.integer[:0], indicators=None)
        return replaced(model, [minorants(t, low, box) for t, low in pairs], keep=True)

    def _within(self, share: float) -> Goal:
        return replace(self._goal, budget=self._goal.budget.part(share_of_time=share))

    def _bound(self, closely: bool) -> Array | None:
        """Raise the bound by the convex relaxation, and return its point."""
        relaxed, goal = self._relaxed(closely), replace(self._within(_BOUND_SHARE), verbose=False)
        found = self._solve(relaxed, goal, None)
        self.outcome.bound = max(self.outcome.bound, checked_bound(relaxed, found, self._goal))
        return None if found.point is None else found.point[: self.model.q.size]

    def search(self, start: Start | None, share: float) -> None:
        """For a point and a convex bound, in this share of the time."""
        model, outcome, x = self.model, self.outcome, self._bound(closely=False)
        if outcome.bound == np.inf:
            return
        search = Search(model, self._solve, self._within(_SEARCH_SHARE[1]), outcome)
        budget = self._within(share).budget
        if start is not None:
            search.descend(x := start.x)
        search.begin(np.clip(0.0, model.lower, model.upper) if x is None else x)
        # Where the weights mostly fall, the optimum is at a corner, and the secants point to it.
        is_open = not self._goal.is_over and not outcome.within(self._goal)
        if is_open and (x := self._bound(closely=True)) is not None:
            search.descend(x)
        if outcome.bound < np.inf:
            search.budget = budget
            patience = int(np.clip(_RESTARTS_PER_BINARY * _size(model)[0], *_RESTARTS))
            search.restart(search.disturbed(), patience)

    def limits(self, thorough: bool) -> tuple[Region, list[Limits]]:
        """For the points that are no worse than the best. Raises if an argument has no bound."""
        relaxed, value = self._relaxed(closely=False), self.outcome.value
        if value < np.inf:  # a quadratic part could only add to the objective
            room = value + _CUTOFF_ROOM * max(abs(value), 1.0) - relaxed.constant
            relaxed = relaxed.with_rows([sp.csr_array(relaxed.q[None])], np.array([room]))
        region = Region(relaxed, self._solve, self._goal, _columns(self.model))
        return region, [Limits(self.model, term, region, thorough) for term in self._terms]

    def written(self) -> list[Formulation]:
        region, limits = self.limits(thorough=True)
        return [
            Formulation(t, own, region, self.outcome.x)
            for t, own in zip(self._terms, limits, strict=True)
        ]

    def prove(self, on_milp: Solver, goal: Goal) -> str:
        outcome, written = self.outcome, self.written()
        start = None
        if outcome.x is not None:
            start = Start(np.concatenate([outcome.x, *(own.values(outcome.x) for own in written)]))
        found = on_milp(with_orderings(self.model, written), goal, start)
        outcome.method, outcome.rounds = "ordering", outcome.rounds + found.rounds
        outcome.size, n = found.size, self.model.q.size
        # The best point is one of the MILP's, so a bound above it shows numerical trouble.
        if outcome.x is None or found.bound <= outcome.value + goal.allowed_gap(outcome.value):
            outcome.bound = max(outcome.bound, found.bound)
        if found.point is not None:
            outcome.latest = found.point[:n]
            offer(self.model, evaluate(self.model, outcome.latest, goal.budget), outcome)
        if found.ray is not None:
            outcome.ray = found.ray[:n]
        return STALLED if found.status == INFEASIBLE and outcome.x is not None else found.status


class Ordered:
    def __init__(self, model: Model, solve: Solver, on_milp: Solver | None) -> None:
        """``solve`` takes convex models. Without ``on_milp``, it stops after the search."""
        self._solve, self._on_milp = solve, on_milp

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        on_milp = self._on_milp if fits(model) else None
        outcome = (run := Run(model, self._solve, goal)).outcome
        run.search(start, _SEARCH_SHARE[on_milp is None])
        if outcome.bound == np.inf:
            return outcome.finish(goal, INFEASIBLE)
        if outcome.within(goal) or goal.is_over:
            return outcome.finish(goal)
        yield outcome
        try:
            if on_milp is not None and outcome.ray is None:
                status = run.prove(on_milp, goal)
            else:
                status = USER_LIMIT
                if outcome.ray is not None or outcome.bound == -np.inf:
                    run.limits(thorough=False)  # a ray counts only if it leaves the arguments alone
        except InputError:
            if not goal.is_over:
                raise
            status, outcome.ray = USER_LIMIT, None  # there was no time to find the bounds
        return outcome.finish(goal, status if outcome.ray is None else UNBOUNDED)
