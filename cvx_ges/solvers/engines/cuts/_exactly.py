"""Solving a model in which each term is its cut at one point plus the hinges of its near ties."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....backends._reply import OPTIMAL, STALLED
from ...model._model import Model, Multipliers
from ...model._sparse import Block, stacked
from ...model._terms import Term
from ...model._trials import Trial
from ...model._work import Budget
from ...subsolvers._conic import ConicMaster
from ...subsolvers._dual import DualSolver
from ...subsolvers._linear import LinearMaster
from ...subsolvers._master import Answer, Master
from ._search import Search
from ._ties import Hinges, Ties

_SMOOTH_RANKS = 50_000  # in a longer tail, ties are too slight to matter
_FEWEST_HINGES, _MOST_HINGES = (20, 3), (80, 12)  # so many, and so many for each free variable
_PRIMAL_SHARE = 0.5  # of the most, where the hinges must be variables
_MORE_HINGES, _MOST_PROGRAMS = 1.4, 8  # after each program that leaves a gap
_INSIDE = (
    0.02  # of the ties' own curvature: with no more to gain, the optimum should lie among them
)
_IF_SLOW = 16  # times the most: a need so great is no bar once the steps have slowed down
_MOST_IN_ALL = 3  # times the most for one term, where the hinges must be variables
_OFF_BOUND = 1e-9


class Finisher:
    def __init__(self, search: Search, solver: DualSolver | None) -> None:
        self.solver = solver or DualSolver()
        self._search, model = search, search.model
        self.applies = all(
            t.ranked and not t.streamed and t.ranked.ranks.tail_size <= _SMOOTH_RANKS
            for t in model.terms
        )
        # Then the hinges have known prices in a linear program, which is the fastest kind.
        self._is_summed = model.is_linear and bool(model.summands.all())
        self._programs, self._free = 0, model.q.size
        self._ties: list[Ties] = []  # at the centre, or at one near it
        self._counts: list[float] = []

    def _hinges(self, term: Term, rule: tuple[int, int]) -> float:
        free = min(term.columns.size, self._free)
        return _MORE_HINGES**self._programs * (rule[0] + rule[1] * free)

    def room(self, term: Term) -> int:
        """How many entries below the tail may get a hinge."""
        return int(self._hinges(term, _MOST_HINGES)) // 2

    def plan(self, centre: Trial, x: Array, gain: float, is_slow: bool) -> bool:
        """Whether few enough hinges should hold an optimum near ``x`` that gains so much."""
        if not self.applies or gain == np.inf or self._programs >= _MOST_PROGRAMS:
            return False
        model, share = self._search.model, 1.0 if self._is_summed else _PRIMAL_SHARE
        self._free = int(np.sum(np.minimum(x - model.lower, model.upper - x) > _OFF_BOUND))
        self._ties, self._counts = self._ties or [Ties(v) for v in centre.views if v], []
        for ties, price in zip(self._ties, self._search.margins.prices, strict=True):
            term, curvature = ties.view.term, _INSIDE * price * ties.curvature
            needed = 2 * ties.crowd * (gain / curvature) ** 0.5 if curvature > 0 else 0
            needed = min(needed * _MORE_HINGES**self._programs, ties.drops.size * term.size)
            most = share * self._hinges(term, _MOST_HINGES)
            if needed > most * (_IF_SLOW if is_slow else 1):
                return False
            self._counts.append(min(needed, most) + self._hinges(term, _FEWEST_HINGES))
        # Many terms on the same variables share the optimum's few ties, and cuts find those faster.
        return (
            self._is_summed
            or sum(self._counts)
            <= _MOST_IN_ALL
            * (_MOST_HINGES[0] + _MOST_HINGES[1] * self._free)
            * _MORE_HINGES**self._programs
        )

    def solve(self, centre: Trial) -> Answer:
        """As planned. The multipliers make one more cut of each term, which the master gains."""
        search, model = self._search, self._search.model
        if self._ties[0].view is not centre.views[0]:
            self._ties = [Ties(view) for view in centre.views if view]
        parts, width, self._programs = [], model.q.size, self._programs + 1
        for own in zip(self._ties, self._counts, centre.cuts, strict=True):
            parts.append(Hinges(*own, width))
            width += parts[-1].levels
        solve = partial(_as_penalties, self.solver) if self._is_summed else _as_variables
        return _condensed(
            search, parts, solve(model, search.master, parts, width, search.goal.budget)
        )


def _condensed(search: Search, parts: list[Hinges], answer: Answer) -> Answer:
    if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
        return Answer(STALLED)
    model, master = search.model, search.master
    _, duals, old, weights = answer.multipliers
    ends = model.linear_rows + np.cumsum([0, *(part.slopes.size for part in parts), len(parts)])
    prices = np.maximum(duals[ends[-2] : ends[-1]], 0)
    new = [part.condensed(duals[ends[j] : ends[j + 1]], prices[j]) for j, part in enumerate(parts)]
    for cut in new:
        master.add(cut)
    rows, x = np.concatenate([duals[: ends[0]], duals[ends[-1] :]]), answer.x[: model.q.size]
    multipliers = Multipliers(x, rows, [*old, *new], np.concatenate([weights, prices]))
    return Answer(OPTIMAL, x, answer.bound, multipliers)


def _limits(parts: list[Hinges], margins: Array) -> Array:
    return np.concatenate([*(p.limits for p in parts), [p.cut.limit for p in parts] - margins])


def _as_penalties(
    solver: DualSolver,
    model: Model,
    master: Master,
    parts: list[Hinges],
    width: int,
    budget: Budget,
) -> Answer:
    rows = [
        *(part.rows for part in parts),
        *(Block.of(p.cut.entries[None], p.cut.columns) for p in parts),
    ]
    penalties = [model.q[theta] * p.slopes for theta, p in zip(model.thetas, parts, strict=True)]
    penalties.append(np.full(len(parts), np.inf))
    limits = _limits(parts, master.margins)
    return solver.solve(model, width, rows, limits, np.concatenate(penalties), budget)


def _as_variables(
    model: Model, master: Master, parts: list[Hinges], width: int, budget: Budget
) -> Answer:
    """Here the master's cuts can stay as well."""
    slopes = sp.block_diag([part.slopes[None] for part in parts], format="csr")
    count = slopes.shape[1]
    rows = [
        *(part.rows for part in parts),
        *(Block.of(p.cut.entries[None], p.cut.columns) for p in parts),
    ]
    own = stacked([-sp.eye_array(count, format="csr"), slopes], count)
    matrix = sp.hstack([stacked(rows, width), own], format="csr")
    lower = np.append(np.full(width - model.q.size, -np.inf), np.zeros(count))
    local = replace(model, terms=[]).with_rows([matrix], _limits(parts, master.margins), lower)
    solver = (LinearMaster if model.is_linear else ConicMaster)(local)
    for cut in master.cuts:
        solver.add(cut)
    solver.tighten(master.margins)
    return solver.solve(local, budget)
