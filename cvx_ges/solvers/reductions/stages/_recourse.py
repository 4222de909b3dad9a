"""Recourse as a term: an ordered function of the blocks' optimal costs.

A block's duals give a plane below its cost. A term's subgradient is not negative, so it adds those
planes up to one cut, for any weights. A first stage that leaves a block infeasible is outside the
terms' domain, and the block's ray gives a cut that removes it (Van Slyke and Wets, 1969).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model import _work
from ...model._cuts import Cut
from ...model._terms import CurvedTerm, Tangent
from ._costs import Costs, Response
from ._feasibility import FeasibilityCut


@dataclass(eq=False)
class Loaded:
    """The curve ``own + loads @ costs(x)``, of the inputs ``own`` and ``x``."""

    costs: Costs
    loads: sp.csr_array

    def pulled(self, found: Response, y: Array) -> tuple[Array, Array]:
        """For a subgradient, the multipliers of the blocks' rows, and their slopes in ``x``."""
        split = self.costs.split
        self.costs.budget.spend(3 * _work.SPARSE_ENTRY * (split.rows.size + split.technology.nnz))
        rows = (y @ self.loads)[split.of_rows] * found.duals
        return rows, split.linked @ rows

    def __call__(self, inputs: list[Array]) -> Tangent:
        own, x = inputs
        if isinstance(found := self.costs.at(x), FeasibilityCut):
            return Tangent(own, lambda y: [y, found.slopes], inside=False)
        value = own + self.loads @ found.costs
        return Tangent(value, lambda y: [y, self.pulled(found, y)[1]], inside=True)


@dataclass(eq=False)
class RecourseTerm(CurvedTerm):
    """Its cuts keep as their trace the subgradient, and the multipliers of the blocks' rows."""

    curve: Loaded

    def linking(self, x: Array) -> Array:
        return self.maps[1].argument(x)

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        own, link = self.maps
        columns, every = np.append(self.columns, self.theta), np.arange(link.size)
        if isinstance(found := self.curve.costs.at(self.linking(x)), FeasibilityCut):
            entries = np.append(link.combine_rows(every, found.slopes), 0.0)
            ray = (every[:0], np.zeros(0)), (found.rows, found.ray)
            return np.inf, Cut(owner, columns, entries, found.limit, trace=ray)
        z = own.argument(x) + self.curve.loads @ found.costs
        positions, weights = self.function.subgradient(z)
        value, y = float(weights @ z[positions]), np.zeros(z.size)
        y[positions] = weights
        rows, slopes = self.curve.pulled(found, y)
        slopes = own.combine_rows(positions, weights) + link.combine_rows(every, slopes)
        limit, used = float(slopes @ x[self.columns]) - value, np.flatnonzero(rows != 0)
        trace = (positions, weights), (used, rows[used])
        return value, Cut(owner, columns, np.append(slopes, -1.0), limit, trace=trace)
