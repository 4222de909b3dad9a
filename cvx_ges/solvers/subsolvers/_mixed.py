"""A mixed-integer master problem, on the branch and cut of HiGHS or SCIP.

    minimise    x P x / 2 + q x
    subject to  the model's bounds, rows and second-order cones,  the cuts,  x[integer] whole

HiGHS takes linear programs, with a tree for each round of cuts (outer approximation). SCIP also
takes cones and ``P``, and can ask for the terms' cuts as lazy constraints within a single tree.
Neither gives multipliers, so the bound of the solver's tree is trusted.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...backends._highs import BRANCH_ONLY, Highs
from ...backends._linear import LazyRows, LinearProgram, Row
from ...backends._reply import STALLED, Reply
from ..model import _work
from ..model._cones import ROTATED
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Goal
from ..model._work import Budget
from ._linear import TIGHTEST
from ._master import Answer, Master

# HiGHS's tolerance where its own, which is faster, has let a point violate a row.
_HIGHS_FEASIBILITY = 1e-9
# HiGHS also prunes by its feasibility tolerance. Costs are scaled up until that does not matter.
_HIGHS_COST_SCALE = 1024.0
# Any tighter, and SCIP's LP solver complains.
_SCIP_FEASIBILITY = 1e-7
# So SCIP's rows and objective are scaled up instead. A power of two adds no rounding error.
_SCIP_SCALE = 128.0
# For counting work: the pivots of one node, with its share of the cuts and heuristics.
_PIVOTS_PER_NODE = 100
# A solver might drop an entry below this share of its cut's largest, and so make the cut invalid.
_DROP_TOLERANCE = 1e-9
# An entry so many times the rest of its row pushes that below the solvers' tolerances.
_OUTLIER = 1e7


def takes(model: Model) -> bool:
    """Whether HiGHS or SCIP can be trusted with the model.

    Neither has cones but second-order ones, nor tolerances fine enough for an indicator's big-M.
    """
    return model.cones.are_second_order and model.indicators is None


def _has_outlier(matrix: sp.csr_array) -> bool:
    """Whether, in some row, at least half of the non-zeros are negligible beside the largest."""
    rows = matrix.tocoo().row
    sizes = np.abs(matrix.data)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, rows, sizes)
    is_negligible = (sizes > 0) & (_OUTLIER * sizes < largest[rows])
    negligible = np.bincount(rows, is_negligible)
    non_zeros = np.bincount(rows, sizes > 0)
    return bool(np.any((negligible > 0) & (2 * negligible >= non_zeros)))


def _without_tiny_entries(cut: Cut, model: Model) -> Cut:
    """Relax the cut by moving its tiny entries to the right side, at their variables' bounds."""
    loosest_at = np.where(cut.entries > 0, model.lower[cut.columns], model.upper[cut.columns])
    sizes = np.abs(cut.entries)
    tiny = (sizes < _DROP_TOLERANCE * sizes.max()) & np.isfinite(loosest_at)
    limit = cut.limit - float(cut.entries[tiny] @ loosest_at[tiny])
    return cut._replace(entries=np.where(tiny, 0.0, cut.entries), limit=limit)


def _lazy_cuts(model: Model, budget: Budget) -> LazyRows:
    """The callback by which SCIP gets the terms' cuts."""

    def separate(candidate: Array) -> tuple[list[Row], Array]:
        """The cuts at the candidate, and the candidate with each term's variable made feasible."""
        x = candidate.copy()
        rows = []
        budget.spend(model.work)
        for j, term in enumerate(model.terms):
            with np.errstate(all="ignore"):
                value, cut = term.linearise(x[: model.q.size], j)
            x[term.theta] = max(value, x[term.theta])
            # A cut that SCIP could not be trusted with is left out, which only weakens the bound.
            if np.abs(cut.entries).max() < _OUTLIER and np.isfinite(cut.limit):
                cut = _without_tiny_entries(cut, model).times(_SCIP_SCALE)
                rows.append(Row(cut.columns, cut.entries, cut.limit))
        return rows, x

    columns = np.concatenate([model.thetas, *(term.columns for term in model.terms)])
    return LazyRows(np.unique(columns), separate)


def _scip_program(model: Model, program: LinearProgram) -> LinearProgram:
    """The linear part of SCIP's program, scaled by ``_SCIP_SCALE``.

    Its variables are ``x``, a slack for each row of the cones, one above ``x P x / 2``, and the
    constant 1. The cones' rows become equalities that define their slacks.
    """
    slack_count = model.cones.exponents.size
    cone_limits = model.b[model.linear_rows :]
    rows = _SCIP_SCALE * sp.vstack([program.matrix, model.A[model.linear_rows :]], format="csr")
    slack_columns = sp.eye_array(rows.shape[0], slack_count, k=-program.row_upper.size)
    last_columns = sp.csr_array((rows.shape[0], 2))
    slack_lower = np.where(model.cones.exponents > 0, 0, -np.inf)  # a cone's head is not negative
    last_costs = [1, _SCIP_SCALE * model.constant]
    return replace(
        program,
        cost=np.concatenate([_SCIP_SCALE * model.q, np.zeros(slack_count), last_costs]),
        matrix=sp.hstack([rows, slack_columns, last_columns], format="csr"),
        row_lower=_SCIP_SCALE * np.append(program.row_lower, cone_limits),
        row_upper=_SCIP_SCALE * np.append(program.row_upper, cone_limits),
        lower=np.concatenate([model.lower, slack_lower, [0, 1]]),
        upper=np.concatenate([model.upper, np.full(slack_count + 1, np.inf), [1]]),
        integer=np.append(program.integer, np.zeros(slack_count + 2, dtype=bool)),
    )


def _scip_point(model: Model, x: Array) -> Array:
    """``x`` with the values of the other variables of ``_scip_program``."""
    slacks = (model.b - model.A @ x)[model.linear_rows :]
    quadratic = 0.0 if model.P is None else x @ (model.P @ x) / 2
    return np.concatenate([x, _SCIP_SCALE * np.append(slacks, quadratic), [1.0]])


class MixedMaster(Master):
    def __init__(
        self, model: Model, goal: Goal, tight: bool, start: Array | None, searched: bool
    ) -> None:
        """Unless ``tight``, HiGHS keeps its own tolerances: faster, but it may violate a row.

        ``start`` is an incumbent. One that has been ``searched`` for is nearly optimal, so the
        solver's own heuristics are switched off.
        """
        super().__init__(model)
        self._gap = goal.tol
        self._tight = tight
        self._start = start
        self._searched = searched
        # Only SCIP can ask for more cuts as it goes, which saves a tree for each round of them.
        self._is_lazy = bool(model.terms) and not searched and goal.solver != "HIGHS"
        self._uses_highs = model.is_linear and goal.solver != "SCIP" and not self._is_lazy

    def add(self, cut: Cut) -> None:
        super().add(_without_tiny_entries(cut, self.model))

    def solve(self, model: Model, budget: Budget, any_point: bool = False) -> Answer:
        if any_point:
            model = model.without_objective()
        program = self._linear_program(model, whole=True)
        if _has_outlier(sp.csr_array(program.matrix)):
            return Answer(STALLED)
        return self._solve(model, program, budget)

    def solve_on_trust(self, model: Model, budget: Budget) -> Answer:
        """Whatever its entries, for a caller that does not rely on the bound."""
        return self._solve(model, self._linear_program(model, whole=True), budget)

    def _solve(self, model: Model, program: LinearProgram, budget: Budget) -> Answer:
        node_work = _PIVOTS_PER_NODE * _work.pivot(program.row_upper.size, program.matrix.nnz)
        most_nodes = budget.allows(node_work)
        if self._uses_highs:
            reply = self._on_highs(model, program, budget, most_nodes)
        else:
            reply = self._on_scip(model, program, budget, most_nodes)
        budget.spend(_work.set_up(program.matrix.nnz) + node_work * max(reply.nodes, 1))
        x = None if reply.x is None else reply.x[: model.q.size]
        return Answer(reply.status, x, reply.bound)

    def _on_highs(
        self, model: Model, program: LinearProgram, budget: Budget, most_nodes: int
    ) -> Reply:
        options = {}
        if self._tight:
            options = TIGHTEST | {"mip_feasibility_tolerance": _HIGHS_FEASIBILITY}
        scaled = replace(program, cost=_HIGHS_COST_SCALE * program.cost)
        highs = Highs(scaled, _HIGHS_COST_SCALE * model.constant, mip_rel_gap=self._gap, **options)
        if self._start is not None:
            if self._searched:
                highs.set_options(**BRANCH_ONLY)
            highs.start_from(self._start)
        highs.set_options(mip_max_nodes=most_nodes)
        reply = highs.solve(budget.deadline)
        return replace(reply, bound=reply.bound / _HIGHS_COST_SCALE)

    def _on_scip(
        self, model: Model, program: LinearProgram, budget: Budget, most_nodes: int
    ) -> Reply:
        """Solve ``_scip_program``, with the cones and ``P`` as quadratic constraints."""
        from ...backends import _scip

        n = model.q.size
        cones = model.cones
        quadratics = []
        for kind, head, size in zip(cones.kinds, n + cones.starts, cones.sizes, strict=True):
            # |tail|^2 - head * other_head <= 0, where only a rotated cone has two distinct heads.
            other_head = head + 1 if kind == ROTATED else head
            tail = np.arange(other_head + 1, head + size)
            signs = np.append(-1.0, np.ones(tail.size))
            cone = _scip.Quadratic(np.append(head, tail), np.append(other_head, tail), signs)
            quadratics.append(cone)
        if model.P is not None:
            P = model.P.tocoo()
            epigraph = n + cones.exponents.size
            quadratics.append(_scip.Quadratic(P.row, P.col, _SCIP_SCALE / 2 * P.data, epigraph))

        start = None
        if self._is_lazy and self._start is not None:
            start = _scip_point(model, self._start)
        reply = _scip.solve(
            _scip_program(model, program),
            budget.deadline,
            self._gap,
            _SCIP_FEASIBILITY,
            quadratics=quadratics,
            start=start,
            lazy=_lazy_cuts(model, budget) if self._is_lazy else None,
            most_nodes=most_nodes,
        )
        return replace(reply, bound=reply.bound / _SCIP_SCALE)
