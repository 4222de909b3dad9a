"""A mixed-integer master, on HiGHS or SCIP. Its tree is trusted."""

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

_HIGHS_FEASIBILITY = 1e-9
_LARGER_COSTS = 1024.0  # HiGHS prunes by its feasibility tolerance, which must not matter
_SCIP_FEASIBILITY = 1e-7  # any tighter, and its LP solver complains
_MAGNIFIED = 128.0  # so the rows grow instead
_PIVOTS_PER_NODE = 100  # with its share of the cuts and heuristics
_DROP_TOLERANCE = 1e-9  # of a cut's largest entry
_OUTLIER = 1e7  # times most of its row, which then falls below the solvers' tolerances


def takes(model: Model) -> bool:
    """Neither solver has cones but second-order ones, nor tolerances that a switch survives."""
    return model.cones.are_second_order and model.indicators is None


def _has_outlier(matrix: sp.csr_array) -> bool:
    rows, sizes = matrix.tocoo().row, np.abs(matrix.data)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, rows, sizes)
    lost = np.bincount(rows, (sizes > 0) & (_OUTLIER * sizes < largest[rows]))
    return bool(np.any((lost > 0) & (2 * lost >= np.bincount(rows, sizes > 0))))


def _without_tiny_entries(cut: Cut, model: Model) -> Cut:
    """Those that a solver would drop are taken out first, at their bounds."""
    lower, upper = model.lower[cut.columns], model.upper[cut.columns]
    least_at, sizes = np.where(cut.entries > 0, lower, upper), np.abs(cut.entries)
    tiny = (sizes < _DROP_TOLERANCE * sizes.max()) & np.isfinite(least_at)
    limit = cut.limit - float(cut.entries[tiny] @ least_at[tiny])
    return cut._replace(entries=np.where(tiny, 0.0, cut.entries), limit=limit)


def _lazy_cuts(model: Model, budget: Budget) -> LazyRows:
    """A cut that SCIP could not be trusted with is left out, which only weakens the bound."""

    def at(v: Array) -> tuple[list[Row], Array]:
        x, rows = v.copy(), []
        budget.spend(model.work)
        for j, term in enumerate(model.terms):
            with np.errstate(all="ignore"):
                value, cut = term.linearise(x[: model.q.size], j)
            x[term.theta] = max(value, x[term.theta])
            if np.abs(cut.entries).max() < _OUTLIER and np.isfinite(cut.limit):
                cut = _without_tiny_entries(cut, model).times(_MAGNIFIED)
                rows.append(Row(cut.columns, cut.entries, cut.limit))
        return rows, x

    columns = np.concatenate([model.thetas, *(term.columns for term in model.terms)])
    return LazyRows(np.unique(columns), at)


class MixedMaster(Master):
    def __init__(
        self, model: Model, goal: Goal, tight: bool, start: Array | None, searched: bool
    ) -> None:
        """HiGHS is faster at its own tolerances, but its points may then leak through a row.

        A ``start`` that has been ``searched`` for is nearly optimal, so it looks for no others.
        """
        super().__init__(model)
        self._gap, self._tight, self._start = goal.tol, tight, start
        self._searched = searched
        # Only SCIP can ask for more cuts as it goes, which saves a tree for each round of them.
        self._is_lazy = bool(model.terms) and not searched and goal.solver != "HIGHS"
        self._on_highs = model.is_linear and goal.solver != "SCIP" and not self._is_lazy

    def add(self, cut: Cut) -> None:
        super().add(_without_tiny_entries(cut, self.model))

    def solve(self, model: Model, budget: Budget, any_point: bool = False) -> Answer:
        model = model.without_objective() if any_point else model
        program = self._linear_program(model, whole=True)
        if _has_outlier(sp.csr_array(program.matrix)):
            return Answer(STALLED)
        node = _PIVOTS_PER_NODE * _work.pivot(program.row_upper.size, program.matrix.nnz)
        most_nodes = budget.allows(node)
        if self._on_highs:
            options = (
                TIGHTEST | {"mip_feasibility_tolerance": _HIGHS_FEASIBILITY} if self._tight else {}
            )
            program = replace(program, cost=_LARGER_COSTS * program.cost)
            highs = Highs(program, _LARGER_COSTS * model.constant, mip_rel_gap=self._gap, **options)
            if self._start is not None:
                highs.set_options(**BRANCH_ONLY if self._searched else {})
                highs.start_from(self._start)
            highs.set_options(mip_max_nodes=most_nodes)
            reply = highs.solve(budget.deadline)
            reply.bound /= _LARGER_COSTS
        else:
            reply = self._on_scip(model, program, budget, most_nodes)
        budget.spend(_work.set_up(program.matrix.nnz) + node * max(reply.nodes, 1))
        return Answer(
            reply.status, None if reply.x is None else reply.x[: model.q.size], reply.bound
        )

    def _on_scip(
        self, model: Model, program: LinearProgram, budget: Budget, most_nodes: int
    ) -> Reply:
        """The variables are x, the cones' slacks, one for the quadratic, and the constant 1."""
        from ...backends import _scip

        n, cones, linear = model.q.size, model.cones, model.linear_rows
        count = cones.exponents.size
        quadratics = []
        for kind, head, size in zip(cones.kinds, n + cones.starts, cones.sizes, strict=True):
            second = np.arange(head + (kind == ROTATED), head + size)
            signs = np.append(-1.0, np.ones(second.size - 1))
            quadratics.append(_scip.Quadratic(np.append(head, second[1:]), second, signs))
        if model.P is not None:
            P = model.P.tocoo()
            quadratics.append(_scip.Quadratic(P.row, P.col, _MAGNIFIED / 2 * P.data, n + count))
        rows = _MAGNIFIED * sp.vstack([program.matrix, model.A[linear:]], format="csr")
        slacks = sp.eye_array(rows.shape[0], count, k=-program.row_upper.size)
        program = replace(
            program,
            cost=np.concatenate(
                [_MAGNIFIED * model.q, np.zeros(count), [1, _MAGNIFIED * model.constant]]
            ),
            matrix=sp.hstack([rows, slacks, sp.csr_array((rows.shape[0], 2))], format="csr"),
            row_lower=_MAGNIFIED * np.append(program.row_lower, model.b[linear:]),
            row_upper=_MAGNIFIED * np.append(program.row_upper, model.b[linear:]),
            lower=np.concatenate([model.lower, np.where(cones.exponents > 0, 0, -np.inf), [0, 1]]),
            upper=np.concatenate([model.upper, np.full(count + 1, np.inf), [1]]),
            integer=np.append(program.integer, np.zeros(count + 2, dtype=bool)),
        )
        start = None
        if self._is_lazy and (x := self._start) is not None:
            squares = 0.0 if model.P is None else x @ (model.P @ x) / 2
            extra = np.append((model.b - model.A @ x)[linear:], squares)
            start = np.concatenate([x, _MAGNIFIED * extra, [1.0]])
        reply = _scip.solve(
            program,
            budget.deadline,
            self._gap,
            _SCIP_FEASIBILITY,
            quadratics=quadratics,
            start=start,
            lazy=_lazy_cuts(model, budget) if self._is_lazy else None,
            most_nodes=most_nodes,
        )
        return replace(reply, bound=reply.bound / _MAGNIFIED)
