"""Polishing a point or a ray: onto the bounds and kinks that it is near, and then onto its rows.

    minimise  sum_j ((x'_j - x_j) / x_j)^2   subject to  the active rows, cone faces and cuts at x'

This does part of the work of a crossover. The results are only candidates for the judge.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...._checks import EPS, Array, Mask
from ...model._model import Model
from ...model._settings import TERM_FEASIBILITY
from ...model._trials import evaluate
from ...model._work import Budget
from ..judge._rows import is_ray
from ._anchors import nearest_anchors
from ._least_change import mended, polishing_budget
from ._zeros import DROP_TOLERANCES, negligible

# Newton steps on a curved term. Beside a pole, each gains only a constant factor.
_STEPS_FROM_A_POLE = 6


def _onto_rows(
    model: Model, start: Array, is_fixed: Mask, budget: Budget, most: Array | float
) -> Array:
    lower = np.where(is_fixed, start, model.lower)
    upper = np.where(is_fixed, start, model.upper)
    linearise = partial(model.linearised, noise=EPS)
    point = mended(start, lower, upper, linearise, budget, lambda v: np.minimum(np.abs(v), most))
    if model.is_curved:
        # Beside a pole a cut is so steep that a miss of its term passes for rounding.
        for _ in range(_STEPS_FROM_A_POLE):
            if budget.is_over or evaluate(model, point, budget).excess.max() <= TERM_FEASIBILITY:
                break
            point = mended(point, lower, upper, linearise, budget)
    return point


def _misses_a_cone(model: Model, x: Array) -> bool:
    """Beside a pole, a miss that the judge allows a cone can be a large one of its function."""
    return bool(model.cones) and model.violation(x) > DROP_TOLERANCES[1]


def points(
    model: Model,
    x: Array,
    budget: Budget,
    unit: float = 1.0,
    most: Array | float = np.inf,
    is_answer: bool = False,
) -> Iterator[Array]:
    """Polished points, the likeliest first. The integers stay as they are.

    ``unit`` is the usual size of an entry. One moves in proportion to its size, up to ``most``.
    If ``x`` ``is_answer`` for the user, it is put on its resting values even if it passes as it is,
    and comes as it is only after that.
    """
    budget = polishing_budget(model, budget)
    if model.integer.size:
        model = model.with_integers_between(x[model.integer], x[model.integer])
    anchors, distances = nearest_anchors(model, x)
    for is_resting in negligible(distances / (unit or 1.0), budget, is_bold=is_answer):
        start = np.where(is_resting, anchors, x)
        largest_move = np.abs(start - x).max(initial=0)
        if is_answer and largest_move <= DROP_TOLERANCES[1] and not _misses_a_cone(model, start):
            yield start  # so slight a move leaves the rows as they were
        if not largest_move:  # then one that is exactly on a kink may be needed to mend a row
            is_resting[:] = False
        yield _onto_rows(model, start, is_resting, budget, most)


def checked_ray(model: Model, guess: Array, budget: Budget) -> Array | None:
    """A ray near ``guess`` that the judge accepts for this model, if there is one."""
    if model.is_curved or not model.q @ guess < 0:
        return None
    if is_ray(model, guess):
        return guess
    directions = replace(model.recession(), integer=model.integer[:0])
    guess = guess / np.abs(guess).max()
    # A relative step cannot move a zero. So those that would mend a row get a start.
    is_missed = directions.A @ guess > 0
    help_wanted = -np.sign(is_missed.astype(float) @ directions.A)
    nudged = np.where(guess == 0, DROP_TOLERANCES[1] * help_wanted, guess)
    nudged = np.clip(nudged, directions.lower, directions.upper)
    starts = [guess] if np.array_equal(nudged, guess) else [guess, nudged]
    candidates = (ray for start in starts for ray in points(directions, start, budget))
    return next((ray for ray in candidates if is_ray(model, ray)), None)
