"""Evaluating the terms at a point, and offering it as the incumbent."""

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
    """The terms' values and cuts at ``x``, moved inside its bounds.

    A term with a room also keeps its entries' order, down to so many entries below its tail.
    """
    x = np.minimum(np.maximum(x, model.lower), model.upper)
    budget.spend(model.work)
    levels = []
    cuts = []
    views = []
    for j, term in enumerate(model.terms):
        room = rooms[j] if rooms else None
        view = None
        if room is not None and term.ranked:
            level, cut, view = term.ranked.view(x, j, room)
        else:
            level, cut = term.linearise(x, j)
        levels.append(level)
        cuts.append(cut)
        views.append(view)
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
    outside_a_domain = np.isinf(x)
    x[outside_a_domain] = 0
    value = np.inf if outside_a_domain.any() else model.objective(x)
    return Trial(x, value, levels, excess, cuts, views)


def is_feasible(model: Model, trial: Trial) -> bool:
    """To the engines' tolerances, which leave the last digits to the polish."""
    allowed = TERM_FEASIBILITY * np.maximum(np.abs(trial.x[model.thetas]), 1)
    return bool((trial.excess <= allowed).all()) and model.violation(trial.x) <= TRIAL_FEASIBILITY


def offer(model: Model, trial: Trial, outcome: Outcome) -> None:
    """Make the trial the incumbent, if it is feasible and better."""
    if trial.value < outcome.value and is_feasible(model, trial):
        outcome.offer(trial.x, trial.value)
