"""Limits on the terms' entries, which every point better than a known one must meet.

This is optimisation-based bound tightening. The relaxation implies these rows already, but each is
a knapsack constraint, from which a MILP solver derives cuts that it cannot see in an ordered sum.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...certify.polish._candidates import checked_bound
from ...model._cuts import Cut
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Start, finished

_ROUGH = 1e-3  # the gap of each solve


def solves_needed(model: Model) -> float:
    """Infinite if no entry can be limited."""
    terms = [term for term in model.terms if term.ranked and not term.streamed]
    count = sum(term.size * (1 + term.function.absolute) for term in terms)
    return count if count and model.P is None else np.inf


def entry_limits(
    model: Model, best: Outcome, cuts: Sequence[Cut], make: Callable[[Model], Engine], goal: Goal
) -> Iterator[Cut]:
    """Each is a checked bound on one entry, over the relaxation below the best value."""
    assert best.x is not None
    cutoff = best.value + goal.allowed_gap(best.value) - model.constant
    below = model.with_rows([sp.csr_array(model.q[None])], np.array([cutoff]))
    rough = replace(goal, tol=_ROUGH)
    for j, given in enumerate(model.terms):
        if (term := given.ranked) is None or term.streamed:
            continue
        for row, offset in zip(term.rows(np.arange(term.size)), term.offset, strict=True):
            for sign in (1.0, -1.0) if term.function.absolute else (1.0,):
                if goal.is_over:
                    return
                cost = np.bincount(term.columns, -sign * row, model.q.size).astype(float)
                part = replace(below, q=cost, constant=-sign * offset)
                found = finished(make(part).run(part, rough, Start(best.x, cuts)))
                if row.any() and np.isfinite(least := checked_bound(part, found, rough)):
                    yield Cut(j, term.columns, sign * row, -least - sign * offset)
