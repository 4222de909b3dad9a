"""Minimise on the pool's lower costs, and solve all the blocks only at that optimum."""

from dataclasses import replace

from ....backends._reply import INFEASIBLE
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._trials import evaluate, offer
from .._reduction import Maker
from ._recourse import Estimate, Loaded, Recourse, RecourseTerm, Response

_FIRST_GAP = 1e-3
_SHARE = 0.05  # of the true gap, to which the next pass closes the pool's


def _estimated(model: Model, estimate: Estimate) -> Model:
    terms = [
        replace(term, curve=Loaded(estimate, term.curve.loads))
        if isinstance(term, RecourseTerm)
        else term
        for term in model.terms
    ]
    return replace(model, terms=terms)


def on_the_pool(
    exact: Recourse, make: Maker, model: Model, goal: Goal, start: Start | None
) -> Rounds:
    """The pool's cuts and bounds hold for the true costs too. Its points are only proposals."""
    estimate, outcome, least = Estimate(exact), Outcome("cuts"), goal.tol / 2
    link = next(term for term in model.terms if isinstance(term, RecourseTerm)).maps[1]
    tol = max(_FIRST_GAP, least)
    while not goal.is_over:
        part = _estimated(model, estimate)
        rounds = make(part).run(part, replace(goal, tol=tol, verbose=False), start)
        try:
            while True:
                found = next(rounds)
                outcome.rounds += 1
                outcome.raise_bound(found.bound, found.multipliers)
                outcome.error = max(min(found.error, found.gap), tol / _SHARE)
                yield outcome
        except StopIteration as end:
            found = end.value
        if found.status == INFEASIBLE:
            outcome.multipliers = found.multipliers
            return outcome.finish(goal, INFEASIBLE)
        outcome.raise_bound(found.bound, found.multipliers)
        if found.point is None or outcome.within(goal):
            break
        offer(model, trial := evaluate(model, found.point, goal.budget), outcome)
        outcome.log(goal)
        if DEBUG: print(f"pass: {found.rounds} rounds {estimate.passes} evals {found.status} {found.value} {trial.value} {trial.excess.max()} {outcome.bound} {outcome.gap:.1e} {goal.budget.spent/1e9:.2f}")
        if outcome.closed(goal):
            break
        response = exact.at(link.argument(trial.x))
        has_learnt = not isinstance(response, Response) or estimate.learn(response)
        if not has_learnt and (tol == least or not found.within(replace(goal, tol=tol))):
            break
        start = Start(trial.x, [*found.cuts, *trial.cuts], found.notes)
        tol = max(min(tol, _SHARE * (outcome.gap if has_learnt else tol)), least)
    return outcome.finish(goal)
DEBUG=False
