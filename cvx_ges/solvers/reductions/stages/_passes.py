"""The outer loop of Benders decomposition, for a first stage without integers.

Solving every block is the dear step, so it is done once in a *pass*, and not once for each cut.

1. Minimise the master problem with the pool's lower estimates in place of the recourse functions.
   That is a relaxation, so its bound holds for the true problem.
2. Solve all the blocks at its minimiser. This gives a candidate for the incumbent, or a feasibility
   cut, and new duals that make the estimates exact at that point.

The passes end when the incumbent meets the bound.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....backends._reply import INFEASIBLE
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start, until_a_claim
from ...model._terms import Term
from ...model._trials import evaluate, offer
from ...subsolvers.blocks._program import CANCELLED
from .._reduction import Maker
from ._costs import Estimate, Exact
from ._recourse import Loaded, RecourseTerm

# The relative gap to which the first relaxation is solved. Its estimates are rough, so more digits
# would be wasted.
_FIRST_GAP = 1e-2
# Each later one is solved to this share of the true gap. Less means more rounds of cuts in a pass,
# and more means more passes.
_SHARE = 0.1
# A relaxation is stopped after so many rounds, and one more for each variable. By then the true
# costs teach more than further cuts do.
_ROUNDS = 20


def _relaxation(master: Model, estimate: Estimate) -> Model:
    """The master problem with ``estimate`` in place of the exact costs."""
    terms: list[Term] = []
    for term in master.terms:
        if isinstance(term, RecourseTerm):
            terms.append(replace(term, curve=Loaded(estimate, term.curve.loads)))
        else:
            terms.append(term)
    return replace(master, terms=terms)


def _solve_relaxation(
    make: Maker,
    relaxation: Model,
    goal: Goal,
    start: Start | None,
    outcome: Outcome,
    most_rounds: float,
) -> Rounds:
    """Run an engine on the relaxation, and return what it has found.

    Meanwhile it yields the true problem's ``outcome``, which takes the bounds but not the points.
    """
    budget = goal.budget.part()
    rounds = make(relaxation).run(relaxation, replace(goal, budget=budget, verbose=False), start)
    rounds = until_a_claim(rounds)
    try:
        while True:
            found = next(rounds)
            if found.rounds > most_rounds:
                budget.limit = budget.spent  # the engine then ends by itself, with its best point
            outcome.rounds += 1
            outcome.raise_bound(found.bound, found.multipliers)
            # The relaxation's gap says nothing of the true one below where this pass began.
            outcome.error = max(min(found.error, found.gap), goal.tol / _SHARE)
            yield outcome
    except StopIteration as end:
        return end.value


def on_the_pool(
    exact: Exact, makers: Sequence[Maker], model: Model, goal: Goal, start: Start | None
) -> Rounds:
    """Solve the master problem ``model`` in passes.

    The first of ``makers`` solves the relaxations. After a pass that ends without a bound, the
    next one has a turn.
    """
    estimate = Estimate(exact)
    outcome = Outcome("cuts")
    recourse = next(term for term in model.terms if isinstance(term, RecourseTerm))
    final_tol = goal.tol / 2
    tol = max(_FIRST_GAP, final_tol)
    was_improved = True  # the estimate, by the last pass
    turn = 0
    while not goal.is_over:
        most_rounds: float = _ROUNDS + model.width
        if not was_improved:  # the estimate was exact, so only the engine's own gap is left
            tol = final_tol
            most_rounds = math.inf
        relaxation = _relaxation(model, estimate)
        found = yield from _solve_relaxation(
            makers[turn], relaxation, replace(goal, tol=tol), start, outcome, most_rounds
        )
        outcome.raise_bound(found.bound, found.multipliers)
        if found.status == INFEASIBLE:
            return outcome.finish(goal, INFEASIBLE)
        if found.point is None or outcome.within(goal):
            break

        # The blocks would round away what a master's rounding leaves of a zero, and miss a row.
        is_nonzero = np.abs(found.point) > CANCELLED
        x = np.clip(found.point * is_nonzero, model.lower, model.upper)
        is_improved = estimate.learn(recourse.linking(x))
        trial = evaluate(model, x, goal.budget)
        offer(model, trial, outcome)
        outcome.rounds += 1
        outcome.log(goal)
        is_stalled = not was_improved and not is_improved
        if outcome.closed(goal) or is_stalled:
            break
        yield outcome

        was_improved = is_improved
        tol = max(min(tol, _SHARE * outcome.gap), final_tol)
        turn = (turn + 1) % len(makers) if found.bound == -np.inf else 0
        notes = found.notes if turn == 0 else {}
        start = Start(trial.x, [*found.cuts, *trial.cuts], notes)
    return outcome.finish(goal)
