"""Optimisation-based bound tightening, of the entries ``z = F x + f`` of the terms' arguments.

    maximise z[i]  over the continuous relaxation, with  objective(x) <= the incumbent's value

gives a limit on ``z[i]`` that every better point must meet. The relaxation implies these rows
already, but each is a knapsack constraint, from which a MILP solver derives cuts that it cannot see
in an ordered sum.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...certify._subproblems import proved_bound, solve_subproblem
from ...model._cuts import Cut
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Start

# The relative gap of each solve. Any proved bound is a valid limit; a smaller gap costs more cuts.
_ROUGH_GAP = 1e-3


def solves_needed(model: Model) -> float:
    """How many relaxations tightening would solve. Infinite if no entry can be limited."""
    count = 0
    for term in model.terms:
        if term.ranked and not term.streamed:
            sides = 2 if term.function.absolute else 1
            count += sides * term.size
    if not count or model.P is not None:  # a quadratic objective makes no linear cutoff row
        return np.inf
    return count


def entry_limits(
    model: Model, best: Outcome, cuts: Sequence[Cut], make: Callable[[Model], Engine], goal: Goal
) -> Iterator[Cut]:
    """The rows ``z[i] <= limit``, and ``-z[i] <= limit`` too for a term of absolute values.

    ``best`` holds the incumbent. It and ``cuts`` are the warm start of each solve.
    """
    assert best.x is not None
    cutoff = best.value + goal.allowed_gap(best.value) - model.constant
    below_cutoff = model.with_rows([sp.csr_array(model.q[None])], np.array([cutoff]))
    rough_goal = replace(goal, tol=_ROUGH_GAP)
    for j, given in enumerate(model.terms):
        term = given.ranked
        if term is None or term.streamed:
            continue
        signs = (1.0, -1.0) if term.function.absolute else (1.0,)
        for row, offset in zip(term.rows(np.arange(term.size)), term.offset, strict=True):
            for sign in signs:
                if goal.is_over:
                    return
                # Minimise -sign * z[i].
                cost = np.bincount(term.columns, -sign * row, model.q.size).astype(float)
                subproblem = replace(below_cutoff, q=cost, constant=-sign * offset)
                engine = make(subproblem)
                result = solve_subproblem(engine, subproblem, rough_goal, Start(best.x, cuts))
                if not row.any():
                    continue
                bound = proved_bound(subproblem, result, rough_goal)
                if np.isfinite(bound):
                    yield Cut(j, term.columns, sign * row, -bound - sign * offset)
