"""Evaluating the terms at a point, and offering it as the best one so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ._cuts import Cut
from ._model import Model
from ._outcome import Outcome
from ._settings import TERM_FEASIBILITY, TRIAL_FEASIBILITY
from ._terms import View
from ._work import Budget


@dataclass
class Trial:
    """A point, with the terms' true values put into its objective."""

    x: Array
    value: float
    levels: Array  # the terms' values
    excess: Array  # by how much each term in a constraint exceeds its variable
    cuts: list[Cut]
    views: list[View | None]  # of those terms for which they were asked


def evaluate(model: Model, x: Array, budget: Budget, rooms: Sequence[int | None] = ()) -> Trial:
    """A term with a room is ranked, down to so many entries below its tail."""
    x = np.minimum(np.maximum(x, model.lower), model.upper)
    budget.spend(model.work)
    found: list[tuple[float, Cut, View | None]] = []
    for j, term in enumerate(model.terms):
        if rooms and (room := rooms[j]) is not None and term.ranked:
            found.append(term.ranked.view(x, j, room))
        else:
            found.append((*term.linearise(x, j), None))
    levels, cuts, views = ([own[k] for own in found] for k in range(3))
    return _trial(model, x, np.array(levels), cuts, views)


def moved_to(model: Model, trial: Trial, x: Array) -> Trial | None:
    """A trial of the same terms in another model, if their arguments are the same at ``x``."""
    if all(np.array_equal(x[term.columns], trial.x[term.columns]) for term in model.terms):
        return _trial(model, x.copy(), trial.levels, trial.cuts, trial.views)
    return None


def _trial(model: Model, x: Array, levels: Array, cuts: list[Any], views: list[Any]) -> Trial:
    thetas, summands = model.thetas, model.summands
    excess = np.where(summands, -np.inf, levels - np.where(summands, 0, x[thetas]))
    x[thetas[summands]] = levels[summands]
    outside = np.isinf(x)  # of a domain
    x[outside] = 0
    return Trial(x, np.inf if outside.any() else model.objective(x), levels, excess, cuts, views)


def offer(model: Model, trial: Trial, outcome: Outcome) -> None:
    if (
        trial.value < outcome.value
        and (trial.excess <= TERM_FEASIBILITY * np.maximum(np.abs(trial.x[model.thetas]), 1)).all()
        and model.violation(trial.x) <= TRIAL_FEASIBILITY
    ):
        outcome.offer(trial.x, trial.value)
