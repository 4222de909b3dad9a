"""The second stage as a term of the master problem, which makes the cuts of the L-shaped method.

    function(F x + f + loads @ Q(x)) <= x[theta]

``Q(x)`` holds the blocks' optimal costs. A block's duals ``z_s`` give ``Q_s`` the subgradient
``z_s T_s``. Neither the loads nor the function's subgradient ``y`` is negative, so the term is
convex, and the chain rule gives one *optimality cut* for any weights, with the slopes

    y F + sum((y @ loads)[s] * z_s T_s for each block s)

A first stage that leaves a block infeasible is outside the term's domain. The term then answers
with a *feasibility cut* (Van Slyke and Wets, 1969).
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
    """The curve ``direct + loads @ Q(x)``.

    Its inputs are ``direct``, which is ``F x + f``, and the linking variables ``x``.
    """

    costs: Costs
    loads: sp.csr_array  # a row for each entry of the argument, and a column for each block

    def pulled(self, response: Response, y: Array) -> tuple[Array, Array]:
        """The multipliers of the blocks' rows for the subgradient ``y``, and their slopes in x."""
        split = self.costs.split
        self.costs.budget.spend(3 * _work.SPARSE_ENTRY * (split.rows.size + split.technology.nnz))
        block_weights = y @ self.loads
        multipliers = block_weights[split.of_rows] * response.duals
        return multipliers, split.linked @ multipliers

    def __call__(self, inputs: list[Array]) -> Tangent:
        direct, x = inputs
        answer = self.costs.at(x)
        if isinstance(answer, FeasibilityCut):
            return Tangent(direct, lambda y: [y, answer.slopes], inside=False)

        def pull(y: Array) -> list[Array]:
            _, slopes = self.pulled(answer, y)
            return [y, slopes]

        return Tangent(direct + self.loads @ answer.costs, pull, inside=True)


@dataclass(eq=False)
class RecourseTerm(CurvedTerm):
    """A term of a ``Loaded`` curve.

    Each cut's ``trace`` holds two sparse vectors: the subgradient ``y``, and the multipliers of the
    blocks' rows. From them ``_reduction`` builds the duals of the whole model.
    """

    curve: Loaded

    def linking(self, x: Array) -> Array:
        """The linking variables of a point of the master problem."""
        _, link = self.maps
        return link.argument(x)

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        answer = self.curve.costs.at(self.linking(x))
        if isinstance(answer, FeasibilityCut):
            return np.inf, self._feasibility_cut(answer, owner)
        return self._optimality_cut(answer, x, owner)

    def _in_own_columns(self, slopes: Array) -> Array:
        """Slopes in the linking variables, as slopes in the term's ``columns``."""
        _, link = self.maps
        return link.combine_rows(np.arange(link.size), slopes)

    def _feasibility_cut(self, cut: FeasibilityCut, owner: int) -> Cut:
        columns = np.append(self.columns, self.theta)
        entries = np.append(self._in_own_columns(cut.slopes), 0.0)
        no_subgradient = (np.zeros(0, dtype=np.intp), np.zeros(0))
        return Cut(owner, columns, entries, cut.limit, trace=(no_subgradient, (cut.rows, cut.ray)))

    def _optimality_cut(self, response: Response, x: Array, owner: int) -> tuple[float, Cut]:
        """The term's value at ``x``, and its cut there."""
        direct, _ = self.maps
        z = direct.argument(x) + self.curve.loads @ response.costs
        positions, weights = self.function.subgradient(z)
        value = float(weights @ z[positions])
        y = np.zeros(z.size)
        y[positions] = weights

        multipliers, linking_slopes = self.curve.pulled(response, y)
        slopes = direct.combine_rows(positions, weights) + self._in_own_columns(linking_slopes)
        limit = float(slopes @ x[self.columns]) - value
        rows = np.flatnonzero(multipliers != 0)
        trace = ((positions, weights), (rows, multipliers[rows]))
        columns = np.append(self.columns, self.theta)
        return value, Cut(owner, columns, np.append(slopes, -1.0), limit, trace=trace)
