"""A quadratic or conic master, on Clarabel. An interior-point method starts afresh each time."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...backends import _clarabel
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, USER_LIMIT, Reply
from ..model import _work
from ..model._model import Model
from ..model._settings import LEAST_OBJECTIVE, TRIAL_FEASIBILITY
from ..model._work import Budget
from ._master import Answer, Master
from ._standard_form import StandardForm
from .interior._elimination import Elimination
from .interior._method import Interior

# Clarabel often stops just short of tolerances this tight, so its residuals are read instead.
_TIGHT = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_QUICK: dict[str, float] = {"iterative_refinement_enable": False}
_CRAWLING, _NEARLY_MET = 0.5, 1e-8  # of the last residual; and from where a polish can go on
_RETRIES: list[dict[str, float]] = [
    {},
    {"max_step_fraction": 0.9, "equilibrate_enable": False, "tol_gap_abs": 1e-11},
    {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
    {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-9, "max_step_fraction": 0.8},
]
_SMALL_ENTRIES = 5000  # then a solve is mostly overhead, and accuracy comes free
_SMALL_GAP, _GAP_WEIGHT = 1e-8, 0.2
_ROUGH, _POLISHABLE = 1e-3, 1e-5
_LEAD, _LEAD_WORTH_A_RISK = 2.2, 6  # that our method needs in a step; Clarabel tends to take fewer
_MOST_ITERATIONS = 200
_USABLE = 1e-6  # an error that the final repair can still mend
_MOST_ROOM, _NO_ROOM = 1e-2, 1e-9
_LEAST_DUAL_SIZE = 1e-3


class _Enough:
    """Our own rule for stopping. Clarabel's gap is absolute for an objective below 1, and it goes
    on crawling where a polish would take the last digits off the residuals."""

    def __init__(self, gap: float, offset: float, residual: float, will_polish: bool) -> None:
        self._gap, self._offset, self._residual = gap, offset, residual
        self._will_polish, self._last, self.was_early = will_polish, np.inf, False

    def __call__(self, value: float, gap: float, residual: float) -> bool:
        is_slow, self._last = _CRAWLING * self._last < residual <= _NEARLY_MET, residual
        is_closed = gap <= self._gap * max(abs(value + self._offset), LEAST_OBJECTIVE)
        self.was_early = is_closed and is_slow and self._will_polish and residual > self._residual
        return self.was_early or (is_closed and residual <= self._residual)


def _on_clarabel(
    P: Any,
    q: Array,
    A: Any,
    b: Array,
    cones: list[Any],
    budget: Budget,
    options: dict[str, Any],
    is_enough: _Enough | None = None,
) -> Reply:
    entries = A.nnz + P.nnz + b.size
    if budget.left == 0:
        return Reply(USER_LIMIT)
    most = budget.allows(_work.interior_step(entries, entries), _MOST_ITERATIONS)
    options = options | {"max_iter": most}
    reply = _clarabel.solve(P, q, A, b, cones, budget.deadline, options, is_enough)
    step = _work.interior_step(entries, reply.factor_entries)
    budget.spend(_work.set_up(entries) + reply.iterations * step)
    return reply


class ConicMaster(Master):
    is_rough = False  # whether a point that is nearly feasible will do
    will_polish = False  # whether an answer that needs a polish will do
    needs_polish = False  # whether the last one does
    first_way = 0  # those before it have been tried
    by_interior: bool | None = None  # whether our method gave the last answer; None if it was small
    precedent: bool | None = None  # the same, for a like program that another master solved
    _form: StandardForm | None = None
    _enough: _Enough | None = None  # of the last solve
    _interior: tuple[Any, Interior] | None = None  # with the matrix that it was made for

    def _program(self, model: Model) -> tuple[sp.csr_array, Array, list[Any]]:
        if self._form is None or not self._form.fits(model):
            self._form = StandardForm(model)
        form, cuts = self._form, self._cut_rows()
        limits = self._cut_limits() - cuts @ form.rest
        cuts = cuts if form.free.size == model.q.size else cuts[:, form.free]
        A = sp.vstack([form.A, cuts], format="csr") if self.cuts else form.A
        return A, np.append(form.b, limits), [*form.cones, _clarabel.nonnegative(len(self.cuts))]

    def _method_for(self, A: sp.csr_array) -> Interior:
        form = self._form
        assert form is not None
        if self._interior is None or self._interior[0] is not A:
            self._interior = A, form.method(A)
        return self._interior[1]

    def plan(self, model: Model) -> Elimination:
        """How its Newton system would be solved, and at what cost."""
        plan = self._method_for(self._program(model)[0]).plan
        assert isinstance(plan, Elimination)
        return plan

    def solve(self, model: Model, budget: Budget, any_point: bool = False) -> Answer:
        A, b, cones = self._program(model)
        answer = Answer(STALLED) if any_point else self._minimise(model, A, b, cones, budget)
        if answer.status == STALLED:
            found = self._least_violation(A, b, cones, budget)
            return found if any_point or found.status == INFEASIBLE else answer
        return answer

    def _least_violation(self, A: Any, b: Array, cones: list[Any], budget: Budget) -> Answer:
        """Widen every inequality and cone by as little as will do, or narrow them if they can be.

        This always has an interior, so it is solved well however nearly empty the model is.
        """
        assert self._form is not None
        inward = np.concatenate([self._form.inward, np.ones(len(self.cuts)), [1.0]])
        A = sp.hstack(
            [sp.vstack([A, sp.csr_array((1, A.shape[1]))]), -inward[:, None]], format="csc"
        )
        n, cones = A.shape[1], [*cones, _clarabel.nonnegative(1)]
        q, b = 1.0 * (np.arange(n) == n - 1), np.append(b, _MOST_ROOM)
        reply = _on_clarabel(sp.csc_array((n, n)), q, A, b, cones, budget, _TIGHT)
        if reply.duals is None or reply.status == USER_LIMIT:
            return Answer(USER_LIMIT if reply.status == USER_LIMIT else STALLED)
        reply.duals, x = reply.duals[:-1], self._form.rest.copy()
        if reply.x is None or reply.x[-1] > _NO_ROOM:
            return Answer(INFEASIBLE, multipliers=self._multipliers(None, self._duals(reply)))
        x[self._form.free] = reply.x[:-1]
        return Answer(OPTIMAL, x)

    def _minimise(self, model: Model, A: Any, b: Array, cones: list[Any], budget: Budget) -> Answer:
        assert self._form is not None
        P, q = self._form.P, self._form.q
        if not q.size:  # Clarabel needs a variable
            P, q, A = sp.csc_array((1, 1)), np.zeros(1), sp.csc_array((b.size, 1))
        best, least_error = Answer(STALLED), np.inf
        for way in islice(self._ways(P, q, A, b, cones, budget), self.first_way, None):
            reply = way()
            if reply.x is None or reply.duals is None:
                if reply.status == INFEASIBLE and reply.duals is not None:
                    return Answer(
                        INFEASIBLE, multipliers=self._multipliers(None, self._duals(reply))
                    )
                if reply.status == STALLED:
                    continue
                return best if least_error <= _USABLE else Answer(reply.status)
            answer, error = self._read(model, reply, P, q, A, b)
            assert answer.x is not None
            # An iterate can be feasible long before it is optimal.
            value = model.objective(answer.x)
            gap = (value - answer.bound) / max(abs(value), 1) / max(self.gap, _SMALL_GAP)
            error = max(error, gap * TRIAL_FEASIBILITY)
            is_short = error > TRIAL_FEASIBILITY or bool(self._enough and self._enough.was_early)
            self.needs_polish = self.will_polish and is_short and error <= _POLISHABLE
            if self.needs_polish or (self.is_rough and error <= _ROUGH):
                return answer
            if error < least_error:
                best, least_error = answer, error
            if error <= TRIAL_FEASIBILITY or reply.status == USER_LIMIT:
                break
        if least_error > _USABLE:
            best.status, best.bound = USER_LIMIT if reply.status == USER_LIMIT else STALLED, -np.inf
        return best

    def _ways(
        self, P: Any, q: Array, A: Any, b: Array, cones: list[Any], budget: Budget
    ) -> Iterator[Callable[[], Reply]]:
        """The fastest way first, and then ever more careful ones."""
        form, retries, gap = self._form, _RETRIES, _GAP_WEIGHT * self.gap
        assert form is not None
        ours_is_left, offset = False, self.model.objective(form.rest)
        if A.nnz > _SMALL_ENTRIES:
            residual = max(self.is_rough * _ROUGH * gap, _TIGHT["tol_feas"])
            self._enough = _Enough(gap, offset, residual, self.will_polish)
            if not self.model.cones.are_second_order:  # there a stall is cured by shorter steps
                retries = [retries[1], retries[0], *retries[2:]]
            retries = [_QUICK, *retries]
            ours_is_left = bool(self.model.cones.are_second_order and form.free.size)
            if ours_is_left and self.precedent is not False:
                method = self._method_for(A)
                plan = method.plan
                assert isinstance(plan, Elimination)
                lead = 1 if self.precedent else _LEAD_WORTH_A_RISK if plan.is_irregular else _LEAD
                if method.degree and lead * plan.work <= plan.clarabel_work:
                    self.by_interior, ours_is_left = True, False
                    yield partial(method.solve, q, b, gap, budget, offset=offset)
            self.by_interior = False
        columns = A.tocsc()
        for options in retries:
            enough = self._enough if options is _QUICK else None
            yield partial(_on_clarabel, P, q, columns, b, cones, budget, _TIGHT | options, enough)
            # Another method is a better retry than other settings. Ours is surest on an LP.
            is_due = ours_is_left and (self.model.is_linear or not options)
            if is_due and (method := form.method(A, is_sparse=True)).degree:
                ours_is_left = False
                yield partial(method.solve, q, b, gap, budget, offset=offset)

    def _duals(self, reply: Reply) -> Array:
        assert self._form is not None and reply.duals is not None
        return np.append(self._form.row_duals(reply.duals), reply.duals[self._form.b.size :])

    def _read(
        self, model: Model, reply: Reply, P: Any, q: Array, A: Any, b: Array
    ) -> tuple[Answer, float]:
        """The answer, and the larger of its primal and dual residuals."""
        form, v, z = self._form, reply.x, reply.duals
        assert form is not None and v is not None and z is not None
        x = form.point(v)
        curvature = P @ v + v @ P - P.diagonal() * v
        residual = np.abs(curvature + q + z @ A)
        size = np.abs(np.concatenate([q, curvature, z])).max(initial=_LEAST_DUAL_SIZE)
        with np.errstate(all="ignore"):  # a failed iterate can be of any size
            primal = model.violation(np.clip(x, model.lower, model.upper))
            error = max(primal, residual.max() / size)
            bound = model.objective(form.rest) - v @ curvature / 2 - b @ z - residual @ np.abs(v)
        return Answer(OPTIMAL, x, float(bound), self._multipliers(x, self._duals(reply))), error
