"""The master problem of Benders decomposition, and the way back to the whole model.

The master problem keeps the first stage's variables and rows. With ``Q(x)`` the blocks' costs,

- a term that reads the second stage becomes a ``RecourseTerm`` of ``loads @ Q(x)``;
- the objective, and each row that adds up many blocks, gets a new variable ``t`` in place of its
  second stage, and the term ``loads @ Q(x) <= t``.

On the way back, the blocks' solutions complete the point. Their duals, weighted by the multipliers
of the cuts that they went into, complete the dual solution. The judge checks both on the whole
model, so it trusts nothing that is done here.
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
    """From a model with two stages to its master problem."""

    def __init__(self, costs: Exact) -> None:
        split = costs.split
        self._costs = costs
        self._split = split
        # Each variable's place in the master problem, or -1 for one of the second stage.
        self._places = np.full(split.model.q.size, -1)
        self._places[split.first] = np.arange(split.first.size)
        # The linking variables of the last incumbent, and the blocks' solutions there.
        self._incumbent_x = np.full(split.linking.size, np.nan)
        self._incumbent_y = np.zeros(split.columns.size)
        # The loads of the sums that get a variable: 0 is the objective, and k is carrier k - 1.
        self._sums = {k: loads for k, loads in enumerate(split.sum_loads) if loads.nnz}
        if not any(loads.nnz for loads in split.loads):
            # Nothing reads the blocks, but a term is still needed for their feasibility cuts.
            self._sums = {0: split.sum_loads[0]}

    def _recourse_term(
        self, affine: Affine, loads: sp.csr_array, function: OrderedFunction, theta: int
    ) -> Term:
        """``function(affine(x) + loads @ Q(x)) <= x[theta]``, in the master problem's variables.

        The second stage's variables are dropped from ``affine``, since the loads stand for them.
        """
        assert affine.sparse is not None
        places = self._places[affine.columns]
        linking = self._places[self._split.linking]
        columns = np.union1d(places[places >= 0], linking)

        new_places = np.where(places >= 0, np.searchsorted(columns, places), -1)
        renumbering = picking(new_places, np.ones(new_places.size), columns.size)
        factors = [Factor(factor.matrix, factor.inner @ renumbering) for factor in affine.factors]
        direct = Affine(columns, factors, affine.sparse @ renumbering, affine.offset)

        selection = picking(np.searchsorted(columns, linking), np.ones(linking.size), columns.size)
        link = Affine(columns, [], selection, np.zeros(linking.size))

        curve = Loaded(self._costs, loads)
        return RecourseTerm(
            function, theta, [direct, link], curve, affine.size, loads.nnz, is_smooth=False
        )

    def _terms(self, model: Model, sums: list[sp.csr_array]) -> Iterator[Term]:
        """The model's own terms, in their order, and then one for each of the ``sums``."""
        for term, loads in zip(model.terms, self._split.term_loads, strict=True):
            if loads.nnz and term.affine:
                theta = int(self._places[term.theta])
                yield self._recourse_term(term.affine, loads, term.function, theta)
            else:
                yield term.renumbered(self._places)
        zero = Affine(np.zeros(0, dtype=np.intp), [], sp.csr_array((1, 0)), np.zeros(1))
        for theta, loads in enumerate(sums, start=self._split.first.size):
            identity = SortedSum(np.ones(1), absolute=False)
            yield self._recourse_term(zero, loads, identity, theta)

    def apply(self, model: Model) -> Model:
        """The master problem. The variables for the sums come after those of the first stage."""
        split = self._split
        first, rows = split.first, split.first_rows

        # Each sum's variable is a weighted mean of the costs, so that its size is near 1.
        totals = np.array([loads.sum() or 1.0 for loads in self._sums.values()])
        means = [loads / total for loads, total in zip(self._sums.values(), totals, strict=True)]
        # The columns of those variables, with the objective as one more row at the end.
        reader_rows = np.append(rows.size, np.searchsorted(rows, split.carriers))
        new_columns = picking(reader_rows[list(self._sums)], totals, rows.size + 1).T.tocsr()

        first_stage = replace(
            model,
            P=None if model.P is None else model.P[first][:, first],
            q=model.q[first],
            A=model.A[rows][:, first],
            b=model.b[rows],
            equalities=int(np.count_nonzero(rows < model.equalities)),
            lower=model.lower[first],
            upper=model.upper[first],
            integer=self._places[model.integer],
            terms=list(self._terms(model, means)),
        )
        widened = first_stage.with_rows([], np.zeros(0), lower=np.full(len(means), -np.inf))
        return replace(
            widened,
            q=np.append(first_stage.q, new_columns[[-1]].toarray()),
            A=sp.hstack([first_stage.A, new_columns[:-1]], format="csr"),
        )

    def _point(self, x: Array) -> Array | None:
        """The whole model's point for an incumbent ``x``, or None if a block is infeasible."""
        linking = x[self._places[self._split.linking]]
        if not np.array_equal(self._incumbent_x, linking):
            answer = self._costs.at(linking)
            if not isinstance(answer, Response) or answer.y is None:
                return None
            self._incumbent_x = linking
            self._incumbent_y = answer.y * self._split.alike.columns
        return self._with_incumbent_blocks(x)

    def _with_incumbent_blocks(self, x: Array) -> Array:
        """The first stage of ``x``, and the second stage of the last incumbent."""
        split = self._split
        whole = np.zeros(self._places.size)
        whole[split.first] = x[: split.first.size]
        whole[split.columns] = self._incumbent_y
        return whole

    def multipliers(self, master: Multipliers) -> Multipliers:
        """The whole model's multipliers, from those of the master problem."""
        split = self._split
        terms = split.model.terms
        term_loads = split.term_loads
        cuts: list[Cut] = []
        weights: list[float] = []
        block_duals = np.zeros(split.rows.size)
        # For each term that reads the blocks: the weighted sum of its subgradients, and its weight.
        subgradients: dict[int, Array] = {}
        term_weights = np.zeros(len(terms))

        used = master.in_use()
        for cut, weight in zip(used.cuts, used.weights, strict=True):
            owner = cut.owner
            is_of_model = owner < len(terms)  # and not of one of the sums
            if is_of_model and not term_loads[owner].nnz:
                cuts.append(cut._replace(columns=split.first[cut.columns]))
                weights.append(weight)
                continue
            (positions, y), (rows, duals) = cut.trace
            block_duals[rows] += weight * duals
            if is_of_model and positions.size:  # a feasibility cut has no subgradient
                if owner not in subgradients:
                    subgradients[owner] = np.zeros(terms[owner].size)
                subgradients[owner][positions] += weight * y
                term_weights[owner] += weight

        # In the whole model, such a term gets the one cut of its mean subgradient.
        for owner, total in subgradients.items():
            term = terms[owner].affine
            assert term is not None
            cuts.append(term.cut_from(total / term_weights[owner], owner))
            weights.append(term_weights[owner])

        row_duals = np.zeros(split.model.b.size)
        row_duals[split.first_rows] = master.rows
        row_duals[split.rows] = block_duals / split.alike.rows
        x = self._with_incumbent_blocks(master.x)
        return Multipliers(x, row_duals, cuts, np.array(weights))

    def invert(self, outcome: Outcome) -> Outcome:
        """The outcome for the whole model. An unbounded ray is left for a solve of the whole."""
        x = None if outcome.x is None else self._point(outcome.x)
        multipliers = outcome.multipliers
        if multipliers is not None:
            multipliers = self.multipliers(multipliers)
        return replace(
            outcome,
            x=x,
            value=np.inf if x is None else outcome.value,
            latest=None,
            ray=None,
            multipliers=multipliers,
            cuts=[],
            notes={},
        )

    def carry(self, start: Start) -> Start:
        """Only the first stage of a warm start is of use: its cuts read the second."""
        return Start(np.append(start.x[self._split.first], np.zeros(len(self._sums))))
