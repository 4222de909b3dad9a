"""The first stage alone, with terms for the second, and the way back to the whole model.

There the blocks' solutions complete the point, and their duals, weighted as in the cuts that bind,
complete the multipliers. So the judge trusts nothing that is done here.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....numeric._functions import OrderedFunction, SortedSum
from ...model._affine import Affine, Factor
from ...model._cuts import Cut
from ...model._model import Model, Multipliers
from ...model._outcome import Outcome, Start
from ...model._terms import Term
from .._elimination import picking
from .._reduction import Reduction
from ._costs import Exact, Response
from ._recourse import Loaded, RecourseTerm


class Stages(Reduction):
    def __init__(self, costs: Exact) -> None:
        self._costs, self._split = costs, (found := costs.split)
        self._places = np.full(found.model.q.size, -1)
        self._places[found.first] = np.arange(found.first.size)
        self._best = np.full(found.linking.size, np.nan), np.zeros(found.columns.size)
        sums = found.loads[: 1 + found.carriers.size]
        # Even without a reader, the blocks must be feasible.
        is_unread = not any(own.nnz for own in found.loads)
        self._sums = {k: own for k, own in enumerate(sums) if own.nnz or (is_unread and not k)}

    def _term(
        self, own: Affine, loads: sp.csr_array, function: OrderedFunction, theta: int
    ) -> Term:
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
        curve = Loaded(self._costs, loads)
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
        units = np.array([own.sum() or 1.0 for own in self._sums.values()])
        sums = [own / unit for own, unit in zip(self._sums.values(), units, strict=True)]
        readers = np.append(rows.size, np.searchsorted(rows, found.carriers))[list(self._sums)]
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
            terms=list(self._terms(model, sums)),
        )
        return replace(
            rest.with_rows([], np.zeros(0), np.full(len(sums), -np.inf)),
            q=np.append(rest.q, prices[[-1]].toarray()),
            A=sp.hstack([rest.A, prices[:-1]], format="csr"),
        )

    def _point(self, x: Array) -> Array | None:
        linking = x[self._places[self._split.linking]]
        if not np.array_equal(self._best[0], linking):
            if not isinstance(found := self._costs.at(linking), Response) or found.y is None:
                return None
            self._best = linking, found.y * self._split.alike.columns
        return self._with_best_blocks(x)

    def _with_best_blocks(self, x: Array) -> Array:
        found = self._split
        whole = np.zeros(self._places.size)
        whole[found.first] = x[: found.first.size]
        whole[found.columns] = self._best[1]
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
                totals.setdefault(cut.owner, np.zeros(terms[cut.owner].size))[positions] += (
                    weight * y
                )
                prices[cut.owner] += weight
        for j, total in totals.items():
            term = terms[j].affine
            assert term is not None
            cuts.append(term.cut_from(total / prices[j], j))
            weights.append(prices[j])
        rows[found.first_rows], rows[found.rows] = given.rows, later / found.alike.rows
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
        return Start(np.append(start.x[self._split.first], np.zeros(len(self._sums))))
