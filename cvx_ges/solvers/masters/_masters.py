"""Master problems: the model without its terms, plus the cuts found so far."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...backends import _highs
from ...backends._highs import Status
from ..compile._units import indicator
from ..core._model import FEASIBILITY, Duals, Model
from ..core._outcome import STALLED
from ..core._terms import Cut

_DUAL_RESIDUAL = 1e-8


@dataclass
class Answer:
    status: str
    x: Array | None = None
    bound: float = -np.inf
    duals: Duals | None = None
    cut_duals: Array = field(default_factory=lambda: np.zeros(0))


class Master(ABC):
    """Each term's cuts can be tightened by a margin, which steers towards feasible points."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.cuts: list[Cut] = []
        self.margins = np.zeros(len(model.terms))

    @abstractmethod
    def solve(self, lower: Array, upper: Array, seconds: float, any_point: bool = False) -> Answer:
        """Minimise within these bounds, or with ``any_point`` ignore the objective."""

    def add(self, cut: Cut) -> None:
        self.cuts.append(cut)

    def drop(self, positions: Indices) -> None:
        gone = set(positions.tolist())
        self.cuts = [cut for i, cut in enumerate(self.cuts) if i not in gone]

    def tighten(self, margins: Array) -> None:
        self.margins = margins

    def cut_limits(self) -> Array:
        return np.array([cut.limit - self.margins[cut.owner] for cut in self.cuts])

    def cut_rows(self) -> sp.csr_array:
        shape = (len(self.cuts), self.model.q.size)
        if not self.cuts:
            return sp.csr_array(shape)
        ends = np.cumsum([0] + [cut.columns.size for cut in self.cuts])
        entries = np.concatenate([cut.entries for cut in self.cuts])
        return sp.csr_array((entries, np.concatenate([c.columns for c in self.cuts]), ends), shape)


class HighsMaster(Master):
    """One warm simplex model; or, given a ``gap``, a mixed-integer one."""

    def __init__(self, model: Model, gap: float | None = None) -> None:
        super().__init__(model)
        self._mixed = gap is not None
        self._highs = _highs.new_highs(
            primal_feasibility_tolerance=1e-10,
            dual_feasibility_tolerance=1e-10,
            small_matrix_value=1e-12,
        )
        integer = np.zeros(model.q.size, dtype=bool)
        if gap is not None:
            integer[model.integer] = True
            _highs.set_options(
                self._highs, mip_rel_gap=gap, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-9
            )
        elif model.terms:
            # The model is scaled already, and rescaling it every round costs more than the pivots.
            _highs.set_options(self._highs, presolve="off", simplex_scale_strategy=0)
        row_lower = np.where(np.arange(model.b.size) < model.equalities, model.b, -np.inf)
        self._bounds = model.lower.copy(), model.upper.copy()
        _highs.load(self._highs, model.q, model.A, row_lower, model.b, *self._bounds, integer)
        self._highs.changeObjectiveOffset(model.constant)
        self._columns = np.arange(model.q.size, dtype=np.int32)

    def add(self, cut: Cut) -> None:
        super().add(cut)
        limit, columns = cut.limit - self.margins[cut.owner], cut.columns.astype(np.int32)
        code = self._highs.addRow(-np.inf, limit, columns.size, columns, cut.entries)
        _highs.require_ok(code, "a cut")

    def drop(self, positions: Indices) -> None:
        super().drop(positions)
        self._highs.deleteRows(positions.size, (positions + self.model.b.size).astype(np.int32))

    def tighten(self, margins: Array) -> None:
        super().tighten(margins)
        count = len(self.cuts)
        rows = np.arange(count, dtype=np.int32) + self.model.b.size
        self._highs.changeRowsBounds(count, rows, np.full(count, -np.inf), self.cut_limits())

    def solve(self, lower: Array, upper: Array, seconds: float, any_point: bool = False) -> Answer:
        highs, n = self._highs, self._columns.size
        if (lower != self._bounds[0]).any() or (upper != self._bounds[1]).any():
            self._bounds = lower.copy(), upper.copy()
            highs.changeColsBounds(n, self._columns, lower, upper)
        if any_point:
            highs.changeColsCost(n, self._columns, np.zeros(n))
        answer = self._read(_highs.run(highs, seconds))
        if answer.status in (STALLED, cp.INFEASIBLE) and not self._mixed:
            highs.clearSolver()  # a worn basis can mislead; confirm from scratch
            answer = self._read(_highs.run(highs, seconds))
        if any_point:
            highs.changeColsCost(n, self._columns, self.model.q)
        return answer

    def _read(self, status: highspy.HighsModelStatus) -> Answer:
        if status == Status.kInfeasible:
            return Answer(cp.INFEASIBLE)
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            return Answer(cp.UNBOUNDED)  # callers go on to ask for any point
        if status not in (Status.kOptimal, Status.kTimeLimit):
            return Answer(STALLED)
        info, solution = self._highs.getInfo(), self._highs.getSolution()
        answer = Answer(cp.OPTIMAL if status == Status.kOptimal else cp.USER_LIMIT)
        if status == Status.kOptimal or info.primal_solution_status == 2:
            answer.x = np.array(solution.col_value)
        if self._mixed:
            answer.bound = info.mip_dual_bound
        elif status == Status.kOptimal and answer.x is not None:
            rows, count = -np.array(solution.row_dual), self.model.b.size
            doubt = info.max_dual_infeasibility * (1 + np.abs(answer.x).sum())
            answer.bound = info.objective_function_value - doubt
            answer.duals = Duals(rows[:count], -np.array(solution.col_dual))
            answer.cut_duals = rows[count:]
        return answer


class ClarabelMaster(Master):
    """For quadratic and conic models. An interior-point method starts afresh each time."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        n = model.q.size
        self._flat = sp.csc_array((n, n))
        self._P = self._flat if model.P is None else sp.triu(model.P, format="csc")

    def solve(self, lower: Array, upper: Array, seconds: float, any_point: bool = False) -> Answer:
        model, n = self.model, self.model.q.size
        fixed = np.flatnonzero(lower == upper)
        low, high = (np.flatnonzero(np.isfinite(v) & (lower != upper)) for v in (lower, upper))
        sides = sp.vstack([indicator(fixed, n), -indicator(low, n), indicator(high, n)], "csr")
        A = sp.vstack([model.A, self.cut_rows(), sides], format="csr")
        b = np.concatenate([model.b, self.cut_limits(), upper[fixed], -lower[low], upper[high]])
        cones = [
            clarabel.ZeroConeT(model.equalities),
            clarabel.NonnegativeConeT(model.linear_rows - model.equalities),
            *model.cones,
            clarabel.NonnegativeConeT(len(self.cuts)),
            clarabel.ZeroConeT(fixed.size),
            clarabel.NonnegativeConeT(low.size + high.size),
        ]
        P, q = (self._flat, np.zeros(n)) if any_point else (self._P, model.q)
        for attempt in _ATTEMPTS:
            solver = clarabel.DefaultSolver(P, q, A.tocsc(), b, cones, _settings(seconds, attempt))
            result = solver.solve()
            status = _CLARABEL_STATUS.get(str(result.status))
            if status is not None:
                return Answer(status)
            x, z = np.array(result.x), np.array(result.z)
            curvature = np.zeros(n) if model.P is None or any_point else model.P @ x
            residual = np.abs(curvature + q + A.T @ z)
            violation = model.violation(np.clip(x, lower, upper))
            if model.second_order < len(model.cones):
                violation = max(violation, result.r_prim)
            # Judged by residuals, since it often stops just short of tolerances this tight.
            size = max(np.abs(q).max(), np.abs(curvature).max(), np.abs(z).max(initial=0), 1e-3)
            if violation <= FEASIBILITY and residual.max() <= _DUAL_RESIDUAL * size:
                bound = model.constant - x @ curvature / 2 - b @ z - residual @ np.abs(x)
                rows, cuts, rest = np.split(z, [model.b.size, model.b.size + len(self.cuts)])
                return Answer(cp.OPTIMAL, x, float(bound), Duals(rows, sides.T @ rest), cuts)
        return Answer(STALLED)


_CLARABEL_STATUS = {
    "PrimalInfeasible": cp.INFEASIBLE,
    "DualInfeasible": cp.UNBOUNDED,
    "MaxTime": cp.USER_LIMIT,
}


_ATTEMPTS: list[dict[str, float]] = [
    {},
    {"max_step_fraction": 0.9, "equilibrate_enable": False, "tol_gap_abs": 1e-11},
    {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
    {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-9, "max_step_fraction": 0.8},
]


def _settings(seconds: float, attempt: dict[str, float]) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    tight = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
    for name, value in {"verbose": False, "time_limit": seconds, **tight, **attempt}.items():
        setattr(settings, name, value)
    return settings
