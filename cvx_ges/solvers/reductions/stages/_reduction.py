"""The first stage alone, with terms for the second, and the way back to the whole model.

There the blocks' solutions complete the point, and their duals, weighted as in the cuts that bind,
complete the multipliers. So the judge trusts nothing that is done here.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._errors import SolverError
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, USER_LIMIT
from ....numeric._functions import OrderedFunction, SortedSum
from ...certify.polish._candidates import best_proof, farkas_ray
from ...model._affine import Affine, Factor
from ...model._cuts import Cut
from ...model._model import Model, Multipliers
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._terms import Term
from ...model._work import Budget
from .._elimination import picking
from .._reduction import Maker, Reduction
from ._feasibility import FeasibilityCut
from ._passes import on_the_pool
from ._recourse import Loaded, Recourse, RecourseTerm, Response
from ._split import Split, split


class Stages(Reduction):
    def __init__(self, found: Split, goal: Goal) -> None:
        self._split, self.recourse = found, Recourse(found, goal)
        self._places = np.full(found.model.q.size, -1)
        self._places[found.first] = np.arange(found.first.size)
        self._best: Response | None = None

    def _term(self, own: Affine, loads: sp.csr_array, function: OrderedFunction, theta: int) -> Term:
        """``own`` may hold the second stage's variables, which are left out."""
        places, linking = self._places[own.columns], self._places[self._split.linking]
        columns = np.union1d(places[places >= 0], linking)
        spots = np.where(places >= 0, np.searchsorted(columns, places), -1)
        moved = picking(spots, np.ones(spots.size), columns.size)
        factors = [Factor(factor.matrix, factor.inner @ moved) for factor in own.factors]
        assert own.sparse is not None
        link = picking(np.searchsorted(columns, linking), np.ones(linking.size), columns.size)
        maps = [
            Affine(columns, factors, own.sparse @ moved, own.offset),
            Affine(columns, [], link, np.zeros(linking.size)),
        ]
        curve = Loaded(self.recourse, loads)
        return RecourseTerm(function, theta, maps, curve, own.size, loads.nnz, is_smooth=False)

    def _terms(self, model: Model, sums: list[sp.csr_array]) -> Iterator[Term]:
        loads = self._split.loads[1 + self._split.carriers.size :]
        for term, own in zip(model.terms, loads, strict=True):
            if own.nnz and term.affine:
                yield self._term(term.affine, own, term.function, int(self._places[term.theta]))
            else:
                yield term.renumbered(self._places)
        nothing = Affine(np.zeros(0, dtype=np.intp), [], sp.csr_array((1, 0)), np.zeros(1))
        for theta, own in enumerate(sums, self._split.first.size):
            yield self._term(nothing, own, SortedSum(np.ones(1), absolute=False), theta)

    def apply(self, model: Model) -> Model:
        """The objective and each carrier get a variable for their sum of the blocks' costs."""
        found = self._split
        first, rows = found.first, found.first_rows
        sums = found.loads[: 1 + found.carriers.size]
        # Without a reader, the blocks must still be feasible.
        used = [k for k, own in enumerate(sums) if own.nnz] or [0] * (not any(own.nnz for own in found.loads))
        units = np.array([sums[k].sum() or 1.0 for k in used])
        readers = np.append(rows.size, np.searchsorted(rows, found.carriers))[used]
        prices = picking(readers, units, rows.size + 1).T.tocsr()
        rest = replace(
            model,
            P=None if model.P is None else model.P[first][:, first],
            q=model.q[first],
            A=model.A[rows][:, first],
            b=model.b[rows],
            equalities=int(np.count_nonzero(rows < model.equalities)),
            lower=model.lower[first],
            upper=model.upper[first],
            integer=self._places[model.integer],
            terms=list(self._terms(model, [sums[k] / unit for k, unit in zip(used, units, strict=True)])),
        )
        return replace(
            rest.with_rows([], np.zeros(0), np.full(len(used), -np.inf)),
            q=np.append(rest.q, prices[[-1]].toarray()),
            A=sp.hstack([rest.A, prices[:-1]], format="csr"),
        )

    def _point(self, x: Array) -> Array | None:
        linking = x[self._places[self._split.linking]]
        if self._best is None or not np.array_equal(self._best.x, linking):
            if isinstance(found := self.recourse.at(linking), FeasibilityCut):
                return None
            self._best = found
        return self._with_best_blocks(x)

    def _with_best_blocks(self, x: Array) -> Array:
        found = self._split
        whole = np.zeros(self._places.size)
        whole[found.first] = x[: found.first.size]
        whole[found.columns] = 0 if self._best is None else self._best.y
        return whole

    def _multipliers(self, given: Multipliers) -> Multipliers:
        found, terms = self._split, self._split.model.terms
        rows, cuts, weights = np.zeros(found.model.b.size), list[Cut](), list[float]()
        later, totals = np.zeros(found.rows.size), dict[int, Array]()
        prices = np.zeros(len(terms))
        for cut, weight in zip(*given.in_use()[2:], strict=True):
            if cut.owner < len(terms) and not found.loads[1 + found.carriers.size + cut.owner].nnz:
                cuts.append(cut._replace(columns=found.first[cut.columns]))
                weights.append(weight)
                continue
            (positions, y), (used, duals) = cut.trace
            later[used] += weight * duals
            if cut.owner < len(terms) and positions.size:
                totals.setdefault(cut.owner, np.zeros(terms[cut.owner].size))[positions] += weight * y
                prices[cut.owner] += weight
        for j, total in totals.items():
            assert (term := terms[j].affine) is not None
            cuts.append(term.cut_from(total / prices[j], j))
            weights.append(prices[j])
        rows[found.first_rows], rows[found.rows] = given.rows, later
        return Multipliers(self._with_best_blocks(given.x), rows, cuts, np.array(weights))

    def invert(self, outcome: Outcome) -> Outcome:
        """A ray of the first stage is left for the whole model to find."""
        x = None if outcome.x is None else self._point(outcome.x)
        given = outcome.multipliers
        return replace(
            outcome,
            x=x,
            value=np.inf if x is None else outcome.value,
            latest=None,
            ray=None,
            multipliers=given and self._multipliers(given),
            cuts=[],
            notes={},
        )

    def carry(self, start: Start) -> Start:
        return Start(start.x[self._split.first])


class Decomposed:
    """An engine on the first stage."""

    def __init__(self, model: Model, make: Maker, known: Split) -> None:
        """``known`` may be of a model with other data."""
        self._split, self._make = known if known.model is model else split(model), make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        if self._split is None:
            return Outcome("cuts").finish(goal)
        stages = Stages(self._split, goal)
        try:
            return (yield from self._run(stages, stages.apply(model), goal, start))
        finally:
            stages.recourse.solver.workers.close()

    def _run(self, stages: Stages, first: Model, goal: Goal, start: Start | None) -> Rounds:
        def carried(news: Start | None) -> Start | None:
            if news is None:
                return None
            x = stages.carry(news).x
            return Start(np.append(x, np.zeros(first.q.size - x.size)))

        if stages.recourse.split.is_pooled:
            rounds = on_the_pool(stages.recourse, self._make, first, goal, carried(start))
        else:
            rounds = self._make(first).run(first, goal, carried(start))
        news = None
        inner, seen = Outcome("cuts"), Outcome("cuts")
        try:
            while True:
                inner = rounds.send(carried(news))
                # Whoever hears it during a pause needs the whole point, and a bound that is fresh.
                if inner.value < seen.value or inner.gap < seen.gap / 2:
                    seen = stages.invert(inner)
                news = yield replace(seen, rounds=inner.rounds, error=min(inner.error, inner.gap))
        except StopIteration as end:
            inner = end.value
        except SolverError as error:
            goal.say(f"the decomposition gives up: {error}")
            inner.finish(goal)
        stages.recourse.budget = Budget()  # the best point may need its blocks solved once more
        if (given := inner.multipliers) is not None and not inner.by_tree:
            # A repair costs far less here than on the whole model.
            if inner.status == INFEASIBLE:
                inner.multipliers = farkas_ray(first, given, goal.budget) or given
            elif inner.status == OPTIMAL:
                enough = inner.value - goal.allowed_gap(inner.value)
                inner.multipliers = best_proof(first, given, enough, goal.budget).multipliers
        goal.say(f"{stages.recourse.passes} passes")
        return stages.invert(inner)
