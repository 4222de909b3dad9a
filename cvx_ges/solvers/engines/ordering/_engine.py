"""The engine for a model with non-convex terms.

    minimise f(x)  subject to  x in C,  weights @ sort(z(x)) <= x[theta]  for each such term

where the weights do not ascend, as with value at risk. A local search gives an incumbent, and a
relaxation with convex minorants of the terms gives a bound. If a gap is left and the model is small
enough, the ordering MILP of Gong, Hu and Zou (2025) closes it. Its big-Ms hold for every point that
is no worse than the incumbent.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._errors import InputError
from ....backends._reply import INFEASIBLE, STALLED, UNBOUNDED, USER_LIMIT
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._trials import evaluate, offer
from ._majorants import Solver, minorants, nonconvex_terms, replaced
from ._milp import TermLimits, TermProgram, size_of, with_orderings
from ._region import BoundFinder
from ._search import MajorantSearch

# A larger MILP would take much memory and time to build, with little hope of a proof.
MOST_BINARIES = 30_000
MOST_ENTRIES = 5_000_000
# The search's share of a time limit, if the MILP is to follow. More gives it a better incumbent,
# and so smaller big-Ms, but less time.
_SEARCH_SHARE_BEFORE_MILP = 0.5
# Its share without a MILP, and the share of its first descents in any case. The rest is for the
# convex bound and the final checks.
_SEARCH_SHARE = 0.85
# A convex bound's share of the time that is left, so that a slow one cannot starve the search.
_BOUND_SHARE = 0.3
# The restarts in a row that may gain nothing. The larger the MILP, the more a good incumbent saves.
_RESTARTS_PER_BINARY = 0.04
_FEWEST_RESTARTS = 1
_MOST_RESTARTS = 60
# The share of the tolerance for each convex solve, so that a point and a bound can close the gap.
_SUBPROBLEM_SHARE = 0.25
# The objective's cutoff lies this share above the incumbent, so that rounding cannot cut that off.
_CUTOFF_ROOM = 1e-4


def takes(model: Model) -> bool:
    return bool(nonconvex_terms(model))


def _milp_size(model: Model) -> tuple[int, int]:
    """About how many binaries and how many entries the MILP has."""
    binaries, entries = np.sum([size_of(term) for term in nonconvex_terms(model)], axis=0)
    return binaries, entries


def fits(model: Model) -> bool:
    """Whether the MILP is small enough to build."""
    binaries, entries = _milp_size(model)
    return bool(binaries <= MOST_BINARIES and entries <= MOST_ENTRIES)


def _argument_columns(model: Model) -> Indices:
    """The variables from whose bounds the ranges of the non-convex terms' arguments follow."""
    columns = []
    for term in nonconvex_terms(model):
        columns += [affine.columns for affine in term.leaves or [term]]
    return np.unique(np.concatenate(columns))


class Run:
    """One model's stages, which share an ``outcome``. ``solve`` takes convex models."""

    def __init__(self, model: Model, solve: Solver, goal: Goal) -> None:
        self.model = model
        self.outcome = Outcome("search", by_tree=True)
        self._solve = solve
        self._terms = nonconvex_terms(model)
        self._goal = replace(goal, tol=_SUBPROBLEM_SHARE * goal.tol)
        without_terms = replaced(model, [[] for _ in self._terms])
        self._finder = BoundFinder(without_terms, solve, goal, _argument_columns(model))
        self._least_keys = [self._finder.key_range(term, thorough=False)[0] for term in self._terms]

    def _relaxation(self, with_secants: bool) -> Model:
        """The continuous model with minorants. Secants make it tighter, and dearer to solve."""
        box = self._finder.box if with_secants else None
        pairs = zip(self._terms, self._least_keys, strict=True)
        below = [minorants(term, least, box) for term, least in pairs]
        continuous = replace(self.model, integer=self.model.integer[:0], indicators=None)
        return replaced(continuous, below, keep=True)

    def _goal_within(self, share_of_time: float) -> Goal:
        return replace(self._goal, budget=self._goal.budget.part(share_of_time=share_of_time))

    def _bound(self, with_secants: bool) -> Array | None:
        """Raise the bound by the convex relaxation, and return its point."""
        relaxation = self._relaxation(with_secants)
        goal = replace(self._goal_within(_BOUND_SHARE), verbose=False)
        found = self._solve(relaxation, goal, None)
        self.outcome.bound = max(self.outcome.bound, found.bound)
        return None if found.point is None else found.point[: self.model.q.size]

    def search(self, start: Start | None, share: float) -> None:
        """Find an incumbent and a convex bound. Restarts end with this ``share`` of the time."""
        model, outcome = self.model, self.outcome
        x = self._bound(with_secants=False)
        if outcome.bound == np.inf:
            return
        search = MajorantSearch(model, self._solve, self._goal_within(_SEARCH_SHARE), outcome)
        restart_budget = self._goal_within(share).budget
        if start is not None:
            x = start.x
            search.descend(x)
        if x is None:
            x = np.clip(0.0, model.lower, model.upper)
        search.begin(x)

        if not self._goal.is_over and not outcome.within(self._goal):
            # Where the weights mostly fall, the optimum is at a corner, and secants point to it.
            x = self._bound(with_secants=True)
            if x is not None:
                search.descend(x)

        if outcome.bound < np.inf:
            binaries, _ = _milp_size(model)
            patience = np.clip(_RESTARTS_PER_BINARY * binaries, _FEWEST_RESTARTS, _MOST_RESTARTS)
            search.budget = restart_budget
            search.restart(search.perturbed_starts(), int(patience))

    def limits(self, thorough: bool) -> tuple[BoundFinder, list[TermLimits]]:
        """The terms' limits at every point that is no worse than the incumbent.

        Raises an ``InputError`` if an argument has no bound.
        """
        relaxation = self._relaxation(with_secants=False)
        value = self.outcome.value
        if value < np.inf:
            # The row leaves out a quadratic part, which could only add to the objective.
            cutoff = value + _CUTOFF_ROOM * max(abs(value), 1.0) - relaxation.constant
            costs = sp.csr_array(relaxation.q[None])
            relaxation = relaxation.with_rows([costs], np.array([cutoff]))
        finder = BoundFinder(relaxation, self._solve, self._goal, _argument_columns(self.model))
        return finder, [TermLimits(self.model, term, finder, thorough) for term in self._terms]

    def written(self) -> list[TermProgram]:
        """Each non-convex term's part of the MILP."""
        finder, all_limits = self.limits(thorough=True)
        return [
            TermProgram(term, limits, finder, self.outcome.x)
            for term, limits in zip(self._terms, all_limits, strict=True)
        ]

    def prove(self, on_milp: Solver, goal: Goal) -> str:
        """Solve the MILP, with the incumbent as its warm start. Returns the status."""
        outcome = self.outcome
        programs = self.written()
        start = None
        if outcome.x is not None:
            added = [program.values(outcome.x) for program in programs]
            start = Start(np.concatenate([outcome.x, *added]))
        found = on_milp(with_orderings(self.model, programs), goal, start)
        outcome.method = "ordering"
        outcome.rounds += found.rounds
        outcome.size = found.size

        # The incumbent is a point of the MILP. So a bound above it, or a claim of infeasibility,
        # shows numerical trouble.
        if outcome.x is None or found.bound <= outcome.value + goal.allowed_gap(outcome.value):
            outcome.bound = max(outcome.bound, found.bound)
        n = self.model.q.size
        if found.point is not None:
            outcome.latest = found.point[:n]
            offer(self.model, evaluate(self.model, outcome.latest, goal.budget), outcome)
        if found.ray is not None:
            outcome.ray = found.ray[:n]
        if found.status == INFEASIBLE and outcome.x is not None:
            return STALLED
        return found.status


class Ordered:
    """The engine. ``solve`` takes convex models. Without ``on_milp``, it stops after the search."""

    def __init__(self, model: Model, solve: Solver, on_milp: Solver | None) -> None:
        self._solve = solve
        self._on_milp = on_milp

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """Search, yield what that has found, and then try for a proof."""
        on_milp = self._on_milp if fits(model) else None
        run = Run(model, self._solve, goal)
        outcome = run.outcome
        run.search(start, _SEARCH_SHARE if on_milp is None else _SEARCH_SHARE_BEFORE_MILP)
        if outcome.bound == np.inf:
            return outcome.finish(goal, INFEASIBLE)
        if outcome.within(goal) or goal.is_over:
            return outcome.finish(goal)
        yield outcome

        status = USER_LIMIT
        try:
            if on_milp is not None and outcome.ray is None:
                status = run.prove(on_milp, goal)
            elif outcome.ray is not None or outcome.bound == -np.inf:
                # A ray counts only if the arguments stay bounded along it. If not, this raises.
                run.limits(thorough=False)
        except InputError:
            if not goal.is_over:
                raise
            outcome.ray = None  # there was no time to find the bounds
        return outcome.finish(goal, status if outcome.ray is None else UNBOUNDED)
