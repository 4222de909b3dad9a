"""Solving for the variables that are off their bounds, with the rest held on them.

The smaller problem's multipliers price every variable, as in column generation. Those that would
gain by moving are set free, and when there are none its bound holds for the whole.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Mask
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED
from ..certify.judge._bounds import dual_bound
from ..model._affine import Factor
from ..model._model import Model, Multipliers
from ..model._outcome import Engine, Goal, Outcome, Start
from ..model._terms import Term
from ..model._trials import evaluate

_FEWEST_BOUNDED = 120
_FIRST, _FEWEST_FREED = 4, 20  # the first working set is so many times the root of the whole
_MOST_FREE = 400
_ROUGH = 1e-3  # a gap at which the prices already show which variables to free
_GAINS = 1e-9  # of a slope's terms
_OFF_BOUND = 1e-9
_ROUNDS_THAT_DROP = 6  # later ones only add, which rules out cycling


def _holdable(model: Model) -> Mask:
    """The terms' variables that have a bound near the origin to rest on."""
    used = np.zeros(model.q.size, dtype=bool)
    for term in model.terms:
        used[term.columns] = True
    used[model.thetas] = False
    return used & ((model.lower >= 0) | (model.upper <= 0))


def _first_count(holdable: Mask) -> int:
    return int(_FIRST * np.count_nonzero(holdable) ** 0.5)


def likely_width(model: Model) -> int | None:
    """How many variables would be worked on. None if that would not pay."""
    dense = all(isinstance(t, Term) and t.is_ranked and t.factors for t in model.terms)
    if not dense or (holdable := _holdable(model)).sum() < _FEWEST_BOUNDED:
        return None
    width = np.count_nonzero(~holdable) + 2 * _first_count(holdable)
    return int(width) if width <= _MOST_FREE else None


class _Part:
    """The model in its ``free`` variables, with the others as they are in ``x``."""

    def __init__(self, model: Model, free: Mask, x: Array) -> None:
        self._whole, self._at, self._rest = model, np.flatnonzero(free), np.where(free, 0.0, x)
        at, rest, places = self._at, self._rest, np.cumsum(free) - 1
        terms = []
        for term in model.affine_terms:
            own = np.flatnonzero(free[term.columns])
            factor = Factor(term.some_columns(own), sp.eye_array(own.size, format="csr"))
            offset = term.argument(rest) if rest[term.columns].any() else term.offset
            columns, theta = places[term.columns[own]], int(places[term.theta])
            terms.append(
                Term(columns, [factor], None, offset, term.function, theta, is_traced=True)
            )
        P = None if model.P is None else model.P[at]
        self.model = Model(
            P=None if P is None else P[:, at],
            q=model.q[at] + (0 if P is None else P @ rest),
            constant=model.objective(rest) if rest.any() else model.constant,
            A=model.A[:, at],
            b=model.b - model.A @ rest,
            equalities=model.equalities,
            cones=model.cones,
            lower=model.lower[at],
            upper=model.upper[at],
            terms=list(terms),
        )

    def point(self, x: Array) -> Array:
        whole = self._rest.copy()
        whole[self._at] = x
        return whole

    def multipliers(self, given: Multipliers) -> Multipliers:
        """With one cut for each term, in all the variables."""
        (x, rows, cuts, weights), terms = given.in_use(), self._whole.affine_terms
        sums, prices = [np.zeros(term.size) for term in terms], np.zeros(len(terms))
        for cut, weight in zip(cuts, weights, strict=True):
            prices[cut.owner] += weight
            for positions, y in cut.trace:
                np.add.at(sums[cut.owner], positions, weight * y)
        priced = np.flatnonzero(prices).tolist()
        wide = [terms[j].cut_from(sums[j] / prices[j], j) for j in priced]
        return Multipliers(self.point(x), rows, wide, prices[priced])


class Narrowed:
    def __init__(self, model: Model, make: Callable[[Model], Engine]) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Outcome:
        outcome, holdable = Outcome("cuts"), _holdable(model)
        x = np.clip(0.0 if start is None else start.x, model.lower, model.upper)
        free = ~holdable | _is_inside(model, x) | _first_choice(model, holdable, start)
        tol, rounds = max(goal.tol, _ROUGH) if start is None else goal.tol, 0
        while goal.seconds > 0 and np.count_nonzero(free) <= 2 * _MOST_FREE:
            goal.say(f"working on {np.count_nonzero(free):,} variables")
            part, rounds = _Part(model, free, x), rounds + 1
            begin = None if start is None and outcome.x is None else Start(x[free])
            found = self._make(part.model).run(
                part.model, replace(goal, tol=tol, verbose=False, needs_bound=True), begin
            )
            outcome.rounds += found.rounds
            if found.x is not None:
                outcome.offer(x := part.point(found.x), found.value)
            outcome.latest = x
            if found.multipliers is None or found.status not in (OPTIMAL, INFEASIBLE):
                break
            given, is_empty = part.multipliers(found.multipliers), found.status == INFEASIBLE
            proof = dual_bound(model.without_objective() if is_empty else model, given)
            gains = np.where(x - model.lower < model.upper - x, -proof.slopes, proof.slopes)
            gains[~holdable | _is_inside(model, x)] = np.inf
            wanted = np.count_nonzero(~free & (gains > _GAINS * proof.terms))
            if not wanted and (is_empty or tol == goal.tol):
                outcome.bound, outcome.multipliers = found.bound, given
                outcome.notes[Narrowed] = _best(gains, _FEWEST_FREED)
                return outcome.finish(goal, found.status)
            if not is_empty:
                outcome.raise_bound(proof.bound, given)
            outcome.log(goal)
            if not goal.needs_bound and not is_empty and wanted <= _FEWEST_FREED:
                break
            count = max(int(np.count_nonzero(gains == np.inf)) // 2, _FEWEST_FREED)
            if is_empty or rounds > _ROUNDS_THAT_DROP:
                gains[free], count = np.inf, max(count, int(np.count_nonzero(free)) // 4)
            free = _best(gains, count + int(np.sum(free & (np.abs(gains) <= _GAINS * proof.terms))))
            tol = goal.tol if wanted <= count and not is_empty else tol
        return outcome.finish(goal, STALLED)


def _is_inside(model: Model, x: Array) -> Mask:
    return np.minimum(x - model.lower, model.upper - x) > _OFF_BOUND


def _best(gains: Array, count: int) -> Mask:
    """Those with an infinite gain, and so many of the next."""
    chosen = np.zeros(gains.size, dtype=bool)
    chosen[np.argsort(-gains)[: np.count_nonzero(gains == np.inf) + count]] = True
    return chosen


def _first_choice(model: Model, holdable: Mask, start: Start | None) -> Mask:
    """The last run's; else those that cost least, or add least to a term, where all are held."""
    if start is not None and Narrowed in start.notes:
        return start.notes[Narrowed]
    inward = np.where(model.lower >= 0, 1.0, -1.0)
    costs = [model.q] if model.q[holdable].any() else []
    for cut in evaluate(model, inward).cuts:
        costs.append(np.bincount(cut.columns, cut.entries, model.q.size).astype(float))
    count = _first_count(holdable) // len(costs)
    return np.any(
        [_best(np.where(holdable, -inward * own, -np.inf), count) for own in costs], axis=0
    )
