"""Solving on the scenarios near the tail only.

Leaving scenarios out can only lower a term, so the smaller problem's bound holds for the whole.
Its point is checked on all scenarios, and those that turn out to matter are added.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array, Indices
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED
from ...numeric._functions import DualNorm, OrderedFunction, SortedSum, WeightedRisk
from ...numeric._sorting import largest
from ..core._model import Model
from ..core._outcome import Engine, Goal, Outcome, Start
from ..core._terms import AnyTerm, Term
from ..core._trials import evaluate, offer

_FEWEST_ENTRIES = 500_000
_SAMPLE_PER_COLUMN = 15
_MOST_BOX_STEPS = 3
_MOST_COPIED_ENTRIES = 1 << 26
_SAMPLE_GAP, _LOCATING_GAP = 1e-2, 1e-3  # enough to see roughly where the tail is
_FARTHEST_GUESS = 1e6
_FIRST_REACH, _LEAST_REACH = 0.5, 1e-2  # of the box: a share of a typical entry, and in units
_OFF_THE_SIDE = 0.99


def _tail_size(term: Term) -> int:
    function = term.function
    if isinstance(function, SortedSum):
        return function.tail.size
    return function.subgradient(np.zeros(term.size))[0].size


def _kept(term: Term, tail: int) -> int:
    """The tail, and room for the scenarios that tie with its edge or move into it."""
    return 2 * tail + 2 * term.columns.size


def worth_screening(term: AnyTerm) -> bool:
    if not isinstance(term, Term) or term.streamed or isinstance(term.function, DualNorm):
        return False
    width = sum(factor.matrix.shape[1] for factor in term.factors)
    if term.size * width < _FEWEST_ENTRIES or term.size < 2 * _SAMPLE_PER_COLUMN * width:
        return False
    kept = _kept(term, _tail_size(term))
    return 3 * kept <= term.size and kept * width <= _MOST_COPIED_ENTRIES


def _on_rows(term: Term, rows: Indices, function: OrderedFunction) -> Term:
    return replace(term.on_rows(rows), function=function)


def _sampled(term: Any) -> Term:
    """A stand-in on a random sample. It is no bound, and serves only to find the tail."""
    function = term.function
    columns = term.columns.size
    enough_tail = (columns + 20) * term.size // _tail_size(term)
    size = min(max(term.size // 100, _SAMPLE_PER_COLUMN * columns, enough_tail), term.size // 2)
    rng = np.random.default_rng(0)
    if isinstance(function, WeightedRisk):
        rows = np.sort(rng.choice(term.size, size, p=function.probabilities))
        return _on_rows(term, rows, replace(function, probabilities=np.full(size, 1 / size)))
    assert isinstance(function, SortedSum)
    totals = np.append(0.0, np.cumsum(function.weights))
    coarse = np.interp(np.linspace(0, term.size, size + 1), np.arange(term.size + 1), totals)
    rows = np.sort(rng.choice(term.size, size, replace=False))
    return _on_rows(
        term, rows, SortedSum(np.maximum.accumulate(np.diff(coarse)), function.absolute)
    )


def _restricted(term: Any, rows: Indices) -> Term:
    function = term.function
    if isinstance(function, WeightedRisk):
        return _on_rows(term, rows, replace(function, probabilities=function.probabilities[rows]))
    assert isinstance(function, SortedSum)
    return _on_rows(term, rows, SortedSum(function.weights[-rows.size :], function.absolute))


def screened_model(model: Model) -> Model:
    """A model of the size that an engine would be given, for estimating its cost."""
    return replace(
        model, terms=[_of_kept_size(t) if worth_screening(t) else t for t in model.terms]
    )


def _of_kept_size(term: Any) -> Term:
    return replace(term, offset=term.offset[: _kept(term, _tail_size(term))])


def _near_tail(term: Any, x: Array) -> Indices:
    function, z = term.function, term.argument(x)
    if isinstance(function, SortedSum):
        keys, tail = function.keys(z), function.tail.size
    else:
        keys = np.where(function.probabilities > 0, z, -np.inf)
        tail = int(np.sum(keys >= z[function.subgradient(z)[0]].min()))
    return largest(keys, min(_kept(term, tail), term.size))


class Screened:
    def __init__(self, model: Model, make: Callable[[Model], Engine]) -> None:
        self._make = make
        self._engine = make(model)
        self._rows = {
            j: np.zeros(0, dtype=np.intp) for j, t in enumerate(model.terms) if worth_screening(t)
        }
        self._terms = list(model.terms)

    def _grow(self, model: Model, x: Array) -> bool:
        grown = False
        for j, rows in self._rows.items():
            new = np.setdiff1d(_near_tail(model.terms[j], x), rows)
            if new.size:
                self._rows[j], grown = np.concatenate([rows, new]), True
                self._terms[j] = _restricted(model.terms[j], self._rows[j])
        return grown

    def _first_point(self, model: Model, goal: Goal) -> Array | None:
        terms = [_sampled(t) if j in self._rows else t for j, t in enumerate(model.terms)]
        sample = replace(model, terms=terms)
        rough = self._make(sample).run(sample, replace(goal, tol=_SAMPLE_GAP, verbose=False))
        # Sampling error alone can put a cap out of reach; the last iterate is still a fair guess.
        point = rough.point
        return None if point is None or np.abs(point).max() > _FARTHEST_GUESS else point

    def _locate(self, model: Model, goal: Goal, x: Array | None) -> Array | None:
        """Find the tail at a rough optimum, which is nearly the final one.

        The kept scenarios say little far from where they were chosen, so each step stays in a box.
        """
        x = self._first_point(model, goal) if x is None else x
        if x is None:
            return None
        rough = replace(goal, tol=max(goal.tol, _LOCATING_GAP), verbose=False)
        boxed = np.setdiff1d(
            np.concatenate([model.terms[j].columns for j in self._rows]), model.thetas
        )
        boxed = boxed[model.lower[boxed] < 0]  # only a change of sign turns the tail over
        reach = np.full(x.size, np.inf)
        reach[boxed] = _FIRST_REACH * np.linalg.norm(x[boxed]) / max(boxed.size, 1) ** 0.5
        reach += _LEAST_REACH
        self._grow(model, x)
        for _ in range(_MOST_BOX_STEPS):
            lower, upper = np.maximum(model.lower, x - reach), np.minimum(model.upper, x + reach)
            near = replace(model, terms=self._terms, lower=lower, upper=upper)
            point = self._engine.run(near, rough, Start(x)).x
            if point is None:
                reach *= 2
                continue
            inside = np.all(np.abs(point - x) < _OFF_THE_SIDE * reach)
            x, reach = point, 2 * reach
            self._grow(model, x)
            if inside:
                break
        return x

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Outcome:
        x = None if start is None else start.x
        if self._rows and not all(rows.size for rows in self._rows.values()):
            x = self._locate(model, goal, x)
        if self._rows and all(rows.size for rows in self._rows.values()):
            outcome = self._screen(model, goal, x)
            # It may be unbounded only for want of scenarios.
            if outcome.status != UNBOUNDED and (
                outcome.status != STALLED or outcome.bound > -np.inf
            ):
                return outcome
        if self._rows:
            goal.say("going back to all scenarios")
            self._rows, self._engine = {}, self._make(model)
        return self._engine.run(model, goal)

    def _screen(self, model: Model, goal: Goal, start: Array | None) -> Outcome:
        outcome = Outcome("")
        while True:
            goal.say(f"working on {sum(r.size for r in self._rows.values()):,} scenarios")
            warm = None if start is None else Start(start)
            part = self._engine.run(replace(model, terms=self._terms), goal, warm)
            outcome.method, outcome.latest, outcome.cuts = part.method, part.latest, part.cuts
            outcome.rounds += part.rounds
            if part.status in (INFEASIBLE, UNBOUNDED):
                outcome.multipliers = part.multipliers
                return outcome.finish(goal, part.status)
            outcome.raise_bound(part.bound, part.multipliers)
            start = start if part.x is None else part.x
            if start is not None:
                offer(model, evaluate(model, start), outcome)
            if part.x is None or part.status != OPTIMAL or outcome.within(goal):
                return outcome.finish(goal, part.status)
            if not self._grow(model, part.x):
                return outcome.finish(goal, STALLED)
