"""Evaluating the terms at a point, and offering it as the best one so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ._model import Model
from ._outcome import Outcome
from ._settings import TERM_FEASIBILITY, TRIAL_FEASIBILITY
from ._terms import Cut, Term, View


@dataclass
class Trial:
    """A point, with the terms' true values put into its objective."""

    x: Array
    value: float
    excess: Array  # by how much each term in a constraint exceeds its variable
    cuts: list[Cut]
    views: list[View | None]  # of those terms for which they were asked


def evaluate(model: Model, x: Array, rooms: Sequence[int | None] = ()) -> Trial:
    """A term with a room is ranked, down to so many entries below its tail."""
    x = np.minimum(np.maximum(x, model.lower), model.upper)
    excess, cuts = np.full(len(model.terms), -np.inf), []
    views: list[View | None] = [None] * len(model.terms)
    for j, term in enumerate(model.terms):
        if rooms and (room := rooms[j]) is not None and isinstance(term, Term):
            value, cut, views[j] = term.ranked(x, j, room)
        else:
            value, cut = term.linearise(x, j)
        cuts.append(cut)
        if model.summands[j]:
            x[term.theta] = value
        else:
            excess[j] = value - x[term.theta]
    outside = np.isinf(x)  # of a domain
    x[outside] = 0
    return Trial(x, np.inf if outside.any() else model.objective(x), excess, cuts, views)


def offer(model: Model, trial: Trial, outcome: Outcome) -> None:
    if (
        trial.value < outcome.value
        and (trial.excess <= TERM_FEASIBILITY * np.maximum(np.abs(trial.x[model.thetas]), 1)).all()
        and model.violation(trial.x) <= TRIAL_FEASIBILITY
    ):
        outcome.offer(trial.x, trial.value)
