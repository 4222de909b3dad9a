"""Minimise on the pool's lower costs, and solve all the blocks only at that optimum."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....backends._reply import INFEASIBLE
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._trials import evaluate, offer
from ...subsolvers.blocks._program import CANCELLED
from .._reduction import Maker
from ._costs import Estimate, Exact
from ._recourse import Loaded, RecourseTerm

_FIRST_GAP = 1e-2
_SHARE = 0.1  # of the true gap, to which the next pass closes the pool's
_ROUNDS = 20  # and one for each variable: after so many, true costs teach more than further cuts


def _estimated(model: Model, estimate: Estimate) -> Model:
    terms = [
        replace(term, curve=Loaded(estimate, term.curve.loads))
        if isinstance(term, RecourseTerm)
        else term
        for term in model.terms
    ]
    return replace(model, terms=terms)


def _on_estimates(
    make: Maker, part: Model, goal: Goal, start: Start | None, outcome: Outcome, most: float
) -> Rounds:
    """For at most so many rounds. Its bounds hold for the true costs too."""
    budget = goal.budget.part()
    rounds = make(part).run(part, replace(goal, budget=budget, verbose=False), start)
    try:
        while True:
            if (found := next(rounds)).rounds > most:
                budget.limit = budget.spent
            outcome.rounds += 1
            outcome.raise_bound(found.bound, found.multipliers)
            outcome.error = max(min(found.error, found.gap), goal.tol / _SHARE)
            yield outcome
    except StopIteration as end:
        return end.value


def on_the_pool(
    exact: Exact, makers: Sequence[Maker], model: Model, goal: Goal, start: Start | None
) -> Rounds:
    """The first maker serves as a rule. After a pass without a bound, the next has a turn."""
    estimate, outcome, least = Estimate(exact), Outcome("cuts"), goal.tol / 2
    term = next(term for term in model.terms if isinstance(term, RecourseTerm))
    tol, has_learnt = max(_FIRST_GAP, least), True
    turn = 0
    while not goal.is_over:
        # Once the pool has proved exact, only the engine's own gap is left.
        tol, most = (tol, _ROUNDS + model.width) if has_learnt else (least, math.inf)
        part, make = _estimated(model, estimate), makers[turn]
        found = yield from _on_estimates(make, part, replace(goal, tol=tol), start, outcome, most)
        outcome.raise_bound(found.bound, found.multipliers)
        if found.status == INFEASIBLE:
            return outcome.finish(goal, INFEASIBLE)
        if found.point is None or outcome.within(goal):
            break
        # The blocks would round away what a master's rounding leaves of a zero, and miss a row.
        x = np.clip(found.point * (np.abs(found.point) > CANCELLED), model.lower, model.upper)
        had_learnt, has_learnt = has_learnt, estimate.learn(term.linking(x))
        offer(model, trial := evaluate(model, x, goal.budget), outcome)
        outcome.rounds += 1
        outcome.log(goal)
        if outcome.closed(goal) or not (had_learnt or has_learnt):
            break
        yield outcome
        tol = max(min(tol, _SHARE * outcome.gap), least)
        turn = (turn + 1) % len(makers) if found.bound == -np.inf else 0
        start = Start(trial.x, [*found.cuts, *trial.cuts], {} if turn else found.notes)
    return outcome.finish(goal)
