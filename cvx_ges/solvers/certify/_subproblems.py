"""Polishing and judging the evidence about a subproblem, such as a node of a tree.

A tree's bound rests on thousands of them, and cannot be checked afterwards. So each is checked as
it is solved, by the same code as a whole problem, but against its own model.
"""

from collections.abc import Generator
from dataclasses import replace
from itertools import chain

import numpy as np

from ...backends._reply import INFEASIBLE, STALLED
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Start, finished
from ..model._work import Budget
from .judge._bounds import Proof, dual_bound, farkas_proof
from .polish._multipliers import for_outcome
from .polish._points import checked_ray

# Polishing stops once the bound has lost at most this share of the allowed gap.
_AFFORDABLE_LOSS = 0.25


def subproblem_rounds(
    engine: Engine, model: Model, goal: Goal, start: Start | None = None
) -> Generator[Outcome, object, Outcome]:
    """Run the engine to its first claim. A ray counts only if it passes its check."""
    rounds = engine.run(model, goal, start)
    try:
        while True:
            outcome = next(rounds)
            if outcome.is_provisional and outcome.ray is None:
                return outcome
            if outcome.is_provisional and outcome.ray is not None:
                ray = checked_ray(model, outcome.ray, goal.budget)
                if ray is not None:
                    return replace(outcome, ray=ray)
            yield Outcome("", next_round=outcome.next_round)  # its claims are on another model
    except StopIteration as end:
        return end.value


def solve_subproblem(
    engine: Engine, model: Model, goal: Goal, start: Start | None = None
) -> Outcome:
    """The same, without a pause."""
    return finished(subproblem_rounds(engine, model, goal, start))


def is_proved_infeasible(model: Model, outcome: Outcome, budget: Budget) -> bool:
    candidates = chain([outcome.multipliers], for_outcome(model, outcome, budget, as_ray=True))
    return any(farkas_proof(model, given) is not None for given in candidates)


def best_proof(model: Model, outcome: Outcome, enough: float, budget: Budget) -> Proof:
    """The judge's reading of the multipliers, polished until their bound is ``enough``."""
    assert outcome.multipliers is not None
    best = dual_bound(model, outcome.multipliers)
    polished = for_outcome(model, outcome, budget)
    while best.bound < enough and (candidate := next(polished, None)) is not None:
        best = max(best, dual_bound(model, candidate), key=lambda proof: proof.bound)
    return best


def proved_bound(model: Model, outcome: Outcome, goal: Goal) -> float:
    """The most of an outcome's bound that the judge confirms; infinite if there is no point."""
    claimed = outcome.bound
    # With neither a point nor all the bound that was wanted, its duals may be diverging to a ray.
    is_doubtful = outcome.status == STALLED and outcome.x is None and not claimed >= goal.cutoff
    may_be_empty = outcome.status == INFEASIBLE or is_doubtful
    if may_be_empty and is_proved_infeasible(model, outcome, goal.budget):
        return np.inf
    if outcome.multipliers is None or not np.isfinite(claimed):
        return -np.inf
    allowed = goal.allowed_gap(claimed)
    # At zero, no loss is small.
    enough = 0.0 if abs(claimed) <= allowed else claimed - _AFFORDABLE_LOSS * allowed
    return best_proof(model, outcome, enough, goal.budget).bound
