"""Solving for the variables that are off their bounds, with the rest held on them.

The smaller problem's multipliers price every variable, as in column generation. Those that would
gain by moving are set free, and when there are none its bound holds for the whole.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Mask
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED
from ..certify.judge._bounds import dual_bound
from ..model._affine import Factor
from ..model._model import Model, Multipliers
from ..model._outcome import Goal, Outcome, Rounds, Start
from ..model._terms import AffineTerm
from ..model._trials import evaluate
from ._reduction import Maker, WorkingSet, in_passes

_FEWEST_BOUNDED = 120
_FIRST, _FEWEST_FREED = 4, 20  # the first working set is so many times the root of the whole
_MOST_FREE = 400
_ROUGH = 1e-3  # a gap at which the prices already show which variables to free
_GAINS = 1e-9  # of a slope's terms
_OFF_BOUND = 1e-9
_PASSES_THAT_DROP = 6  # later ones only add, which rules out cycling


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
    dense = all(t.ranked and t.ranked.factors for t in model.terms)
    if not dense or (holdable := _holdable(model)).sum() < _FEWEST_BOUNDED:
        return None
    width = np.count_nonzero(~holdable) + 2 * _first_count(holdable)
    return int(width) if width <= _MOST_FREE else None


class Variables(WorkingSet):
    """The model in its free variables, with the others as they are at the last point."""

    def __init__(self, model: Model, goal: Goal, start: Start | None) -> None:
        self._whole, self._goal, self._holdable = model, goal, _holdable(model)
        self._x = np.clip(0.0 if start is None else start.x, model.lower, model.upper)
        chosen = start and start.notes.get(Variables)
        chosen = _first_choice(model, self._holdable, goal) if chosen is None else chosen
        self._free = ~self._holdable | _is_inside(model, self._x) | chosen
        self._tol = max(goal.tol, _ROUGH) if start is None else goal.tol
        self._passes = 0

    def goal_for(self, goal: Goal) -> Goal:
        goal.say(f"working on {np.count_nonzero(self._free):,} variables")
        return replace(goal, tol=self._tol, verbose=False, needs_bound=True)

    def apply(self, model: Model) -> Model:
        free, self._passes = self._free, self._passes + 1
        self._at, self._rest = at, rest = np.flatnonzero(free), np.where(free, 0.0, self._x)
        places = np.cumsum(free) - 1
        self._goal.budget.spend(3 * model.work)
        terms = []
        for term in model.affine_terms:
            own = np.flatnonzero(free[term.columns])
            factor = Factor(term.some_columns(own), sp.eye_array(own.size, format="csr"))
            offset = term.argument(rest) if rest[term.columns].any() else term.offset
            columns, theta = places[term.columns[own]], int(places[term.theta])
            affine, labels = (columns, [factor], None, offset), np.arange(term.size)
            terms.append(AffineTerm(*affine, term.function, theta, labels=labels))
        P = None if model.P is None else model.P[at]
        return Model(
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

    def carry(self, start: Start) -> Start:
        return Start(start.x[self._at])

    def _point(self, x: Array) -> Array:
        whole = self._rest.copy()
        whole[self._at] = x
        return whole

    def invert(self, outcome: Outcome) -> Outcome:
        """The multipliers price every variable, and their bound is what those prices leave."""
        model, is_empty = self._whole, outcome.status == INFEASIBLE
        whole = Outcome(outcome.method, outcome.status, rounds=outcome.rounds)
        whole.latest = None if outcome.point is None or is_empty else self._point(outcome.point)
        if outcome.x is not None:
            self._x = self._point(outcome.x)
            whole.offer(self._x, outcome.value)
        if outcome.multipliers is not None and outcome.status in (OPTIMAL, INFEASIBLE):
            x, whole.multipliers = self._x, self._multipliers(outcome.multipliers)
            proof = dual_bound(model.without_objective() if is_empty else model, whole.multipliers)
            slopes = proof.slopes
            if model.P is not None and not is_empty:  # the judge may have chosen another tangent
                slopes = slopes + model.P @ np.where(self._free, 0.0, x - proof.multipliers.x)
            gains = np.where(x - model.lower < model.upper - x, -slopes, slopes)
            gains[~self._holdable | _is_inside(model, x)] = np.inf
            self._gains, self._noise = gains, _GAINS * proof.terms
            self._wanted = int(np.count_nonzero(~self._free & (gains > self._noise)))
            if not is_empty:
                whole.bound = proof.bound if self._wanted else outcome.bound
            whole.notes[Variables] = _best(gains, _FEWEST_FREED)
        return whole

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        if outcome.multipliers is None:
            outcome.status = STALLED  # whatever it claims is of the smaller model only
            return False
        gains, free, is_empty = self._gains, self._free, outcome.status == INFEASIBLE
        if not self._wanted and (is_empty or self._tol == goal.tol):
            return False
        if not goal.needs_bound and not is_empty and self._wanted <= _FEWEST_FREED:
            return False
        count = max(int(np.count_nonzero(gains == np.inf)) // 2, _FEWEST_FREED)
        if is_empty or self._passes > _PASSES_THAT_DROP:
            gains[free], count = np.inf, max(count, int(np.count_nonzero(free)) // 4)
        self._free = _best(gains, count + int(np.sum(free & (np.abs(gains) <= self._noise))))
        self._tol = goal.tol if self._wanted <= count and not is_empty else self._tol
        outcome.status = STALLED
        return bool(np.count_nonzero(self._free) <= 2 * _MOST_FREE)

    def _multipliers(self, given: Multipliers) -> Multipliers:
        """With one cut for each term, in all the variables."""
        (x, rows, cuts, weights), terms = given.in_use(), self._whole.affine_terms
        sums, prices = [np.zeros(term.size) for term in terms], np.zeros(len(terms))
        for cut, weight in zip(cuts, weights, strict=True):
            prices[cut.owner] += weight
            for positions, y in cut.trace:
                np.add.at(sums[cut.owner], positions, weight * y)
        priced = np.flatnonzero(prices).tolist()
        wide = [terms[j].cut_from(sums[j] / prices[j], j) for j in priced]
        return Multipliers(self._point(x), rows, wide, prices[priced])


class Narrowed:
    """An engine on the free variables."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        return in_passes(Variables(model, goal, start), self._make, model, goal, start)


def _is_inside(model: Model, x: Array) -> Mask:
    return np.minimum(x - model.lower, model.upper - x) > _OFF_BOUND


def _best(gains: Array, count: int) -> Mask:
    """Those with an infinite gain, and so many of the next."""
    chosen = np.zeros(gains.size, dtype=bool)
    chosen[np.argsort(-gains)[: np.count_nonzero(gains == np.inf) + count]] = True
    return chosen


def _first_choice(model: Model, holdable: Mask, goal: Goal) -> Mask:
    """Those that cost least, or add least to a term, where all are held."""
    inward = np.where(model.lower >= 0, 1.0, -1.0)
    costs = [model.q] if model.q[holdable].any() else []
    for cut in evaluate(model, inward, goal.budget).cuts:
        costs.append(np.bincount(cut.columns, cut.entries, model.q.size).astype(float))
    count = _first_count(holdable) // len(costs)
    return np.any(
        [_best(np.where(holdable, -inward * own, -np.inf), count) for own in costs], axis=0
    )
