"""A quadratic or conic master problem, on an interior-point method.

    minimise    x P x / 2 + q x
    subject to  A x + s = b,  s in a product of cones

The rows are those of the model's ``StandardForm``, and then the cuts. There is no warm start. The
solver is Clarabel, or the method of ``interior/`` where that is forecast to be faster. An inexact
result is retried with more careful settings, and a failure leads to a phase-one problem, which
tells whether the program is infeasible.
"""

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
from ..model._settings import TRIAL_FEASIBILITY
from ..model._work import Budget
from ._clarabel_run import (
    LOOSE,
    LOOSEST,
    MOST_WEIGHT,
    QUICK,
    SHORT_STEPS,
    SIMPLICIAL,
    TIGHT,
    UNCHANGED,
    Program,
    Settings,
    Termination,
    on_clarabel,
    primal_weight,
)
from ._master import Answer, Master
from ._standard_form import StandardForm
from .interior._elimination import Elimination
from .interior._method import Interior

# Up to this many non-zeros a solve is mostly overhead, and full accuracy comes free.
_SMALL_ENTRIES = 5000
# The solver aims at this share of the allowed gap, which leaves the rest to the residuals.
_GAP_SHARE = 0.2
# A gap this small never causes a retry, whatever was asked: the loosest settings promise no less.
_SMALL_GAP = 1e-8

# The largest errors that are accepted without a retry. Larger ones save solves, and risk an answer
# that cannot be certified.
_ROUGH_ERROR = 1e-3  # where the caller needs only a rough point
_POLISHABLE_ERROR = 1e-5  # where it will polish the answer
# The largest error that is accepted once the retries have run out: the final repair can mend it.
_USABLE_ERROR = 1e-6
# The dual residual is relative to at least this, so that vanishing multipliers do not inflate it.
_LEAST_DUAL_SIZE = 1e-3

# Our method is chosen if its iteration is so many times cheaper: Clarabel tends to take fewer.
_SPEED_UP = 2.2
# The same, where our elimination may lose too many digits and the solve be wasted.
_RISKY_SPEED_UP = 6

# Up to this many non-zeros, Clarabel orders a matrix much sooner than we can analyse it.
QUICKLY_ORDERED = 200_000
# From so many flops, a factorisation is most of an iteration, and repays a supernodal method.
_HEAVY_FLOPS = 1.5e7

# Large limits within this ratio of each other are a matter of units, which costs Clarabel nothing.
# A lower ratio sends more programs to the simplex method, which is slow on degenerate ones.
_WIDE_SPREAD = 4096

# Phase one moves at most this far inside the constraints, which keeps it bounded.
_MOST_DEPTH = 1e-2
# A least violation above this is taken for infeasibility, and one below for the solver's error.
_NO_VIOLATION = 1e-9


class ConicMaster(Master):
    # Set by the caller.
    is_rough = False  # whether a point that is nearly feasible will do
    will_polish = False  # whether an answer that needs a polish will do
    attempts = slice(0, None)  # which of the solves to try
    explains_a_stall = True  # by phase one
    precedent: bool | None = None  # ``by_interior`` of a like program that another master solved

    # Set by a solve.
    needs_polish = False  # whether its answer does
    by_interior: bool | None = None  # whether our method was the first choice; None if small

    _form: StandardForm | None = None
    _termination: Termination | None = None  # of the last solve
    _interior: tuple[Any, Interior] | None = None  # with the matrix that it was made for
    _counted: tuple[Any, float] | None = None  # the factor's entries, with the matrix's shape

    def plan(self, model: Model) -> Elimination:
        """How our interior-point method would solve the Newton system, and at what cost."""
        plan = self._interior_method(self._program(model).A).plan
        assert isinstance(plan, Elimination)
        return plan

    @property
    def _flops(self) -> float:
        """Of a sparse factorisation; zero for a program that was not worth analysing."""
        plan = None if self._interior is None else self._interior[1].plan
        return plan.flops if isinstance(plan, Elimination) else 0.0

    def factor_entries(self, model: Model) -> float:
        """The size of Clarabel's factor, in its own ordering."""
        P, _, A, _, cones = self._program(model)
        if self._counted is None or self._counted[0] != A.shape:
            count = _clarabel.factor_entries(P, A.tocsc(), cones) if A.shape[1] else np.inf
            self._counted = (A.shape, count)
        return self._counted[1]

    def is_unbalanced(self, model: Model) -> bool:
        """Whether some limit is far above its costs, or above both 1 and some other limit."""
        program = self._program(model)
        largest = program.b.max(initial=0)
        smallest = np.abs(program.b[program.b != 0]).min(initial=np.inf)
        has_large_limit = largest >= max(MOST_WEIGHT, _WIDE_SPREAD * smallest)
        return bool(has_large_limit or primal_weight(program) >= MOST_WEIGHT)

    def entries(self, model: Model) -> int:
        """Those of the Newton system, before any fill."""
        P, _, A, b, _ = self._program(model)
        return int(A.nnz + P.nnz + b.size)

    def solve(self, model: Model, budget: Budget, any_point: bool = False) -> Answer:
        program = self._program(model)
        if any_point:
            return self._least_violation(program, budget)
        answer = self._minimise(model, program, budget)
        if answer.status == STALLED and self.explains_a_stall:
            phase_one = self._least_violation(program, budget)
            if phase_one.status == INFEASIBLE:
                return phase_one
        return answer

    def _program(self, model: Model) -> Program:
        """The model's standard form, with the cuts below it."""
        if self._form is None or not self._form.fits(model):
            self._form = StandardForm(model)
        form = self._form
        if not self.cuts:
            return Program(form.P, form.q, form.A, form.b, form.cones)
        cuts = self._cut_rows()
        limits = self._cut_limits() - cuts @ form.rest
        if form.free.size != model.q.size:
            cuts = cuts[:, form.free]
        A = sp.vstack([form.A, cuts], format="csr")
        cones = [*form.cones, _clarabel.nonnegative(len(self.cuts))]
        return Program(form.P, form.q, A, np.append(form.b, limits), cones)

    def _interior_method(self, A: sp.csr_array) -> Interior:
        """Our method for this matrix. The last one is kept, since its analysis is dear."""
        assert self._form is not None
        if self._interior is None or self._interior[0] is not A:
            self._interior = (A, self._form.method(A))
        return self._interior[1]

    def _least_violation(self, program: Program, budget: Budget) -> Answer:
        """Phase one: minimise ``t`` with ``b - A x + t e`` in the cones, for an ``e`` inside them.

        This always has an interior, so it is solved well however nearly empty the model is. If
        the least ``t`` is positive, the duals are a Farkas ray.
        """
        form = self._form
        assert form is not None
        # The last row is t >= -_MOST_DEPTH, and the last column is t.
        inward = np.concatenate([form.inward, np.ones(len(self.cuts)), [1.0]])
        rows = sp.vstack([program.A, sp.csr_array((1, program.A.shape[1]))])
        A = sp.hstack([rows, -inward[:, None]], format="csc")
        n = A.shape[1]
        q = np.zeros(n)
        q[-1] = 1.0
        b = np.append(program.b, _MOST_DEPTH)
        cones = [*program.cones, _clarabel.nonnegative(1)]
        reply = on_clarabel(Program(sp.csc_array((n, n)), q, A, b, cones), budget, TIGHT)

        if reply.status == USER_LIMIT:
            return Answer(USER_LIMIT)
        if reply.duals is None:
            return Answer(STALLED)
        if reply.x is None or reply.x[-1] > _NO_VIOLATION:
            return self._infeasible(reply.duals[:-1])
        return Answer(OPTIMAL, form.point(reply.x[:-1]))

    def _minimise(self, model: Model, program: Program, budget: Budget) -> Answer:
        """Make one attempt after another until one is accurate enough; else return the best."""
        if not program.q.size:  # Clarabel needs a variable
            no_entries = sp.csc_array((program.b.size, 1))
            program = program._replace(P=sp.csc_array((1, 1)), q=np.zeros(1), A=no_entries)
        best = Answer(STALLED)
        least_error = np.inf
        reply = Reply(STALLED)
        attempts = self._attempts(program, budget)
        for attempt in islice(attempts, self.attempts.start, self.attempts.stop):
            reply = attempt()
            if reply.x is None or reply.duals is None:
                if reply.status == INFEASIBLE and reply.duals is not None:
                    return self._infeasible(reply.duals)
                if reply.status == STALLED:
                    continue
                if least_error <= _USABLE_ERROR:
                    return best
                return Answer(reply.status, ray=self._direction(reply.ray))

            answer, error = self._assess(model, program, reply.x, reply.duals)
            was_early = self._termination is not None and self._termination.was_early
            is_inexact = error > TRIAL_FEASIBILITY or was_early
            self.needs_polish = self.will_polish and is_inexact and error <= _POLISHABLE_ERROR
            if self.needs_polish or (self.is_rough and error <= _ROUGH_ERROR):
                return answer
            if error < least_error:
                best = answer
                least_error = error
            if error <= TRIAL_FEASIBILITY or reply.status == USER_LIMIT:
                break
        if least_error > _USABLE_ERROR:
            best.status = USER_LIMIT if reply.status == USER_LIMIT else STALLED
            best.bound = -np.inf
        return best

    def _attempts(self, program: Program, budget: Budget) -> Iterator[Callable[[], Reply]]:
        """The solves to try: the fastest first, and then ever more careful ones."""
        form = self._form
        assert form is not None
        gap = _GAP_SHARE * self.gap
        offset = self.model.objective(form.rest)
        is_large = program.A.nnz > _SMALL_ENTRIES
        may_try_ours = is_large and self.model.cones.are_second_order and form.free.size > 0

        residual = TIGHT["tol_feas"]
        if self.is_rough and is_large:
            residual = max(_ROUGH_ERROR * gap, residual)
        if is_large or self.will_polish:
            self._termination = Termination(gap, offset, residual, self.will_polish)
            self._termination.needs_gap = bool(program.q.any() or program.P.nnz)
        if is_large:
            assert self._termination is not None
            weight = primal_weight(program)
            # With cones, a smaller objective leaves residuals that no polish mends.
            self._termination.cost_scale = max(weight, 1.0) if self.model.cones else weight
            if may_try_ours and self._ours_is_faster(program.A):
                self.by_interior = True
                may_try_ours = False
                method = self._interior_method(program.A)
                yield partial(method.solve, program.q, program.b, gap, budget, offset=offset)
            self.by_interior = False

        by_columns = program._replace(A=program.A.tocsc())
        for place, changes in enumerate(self._clarabel_settings(is_large)):
            termination = None if place else self._termination
            yield partial(on_clarabel, by_columns, budget, TIGHT | changes, termination)
            # Another method is a better retry than other settings. Ours is surest on an LP.
            if may_try_ours and (self.model.is_linear or QUICK.keys().isdisjoint(changes)):
                method = form.method(program.A, is_sparse=True)
                if method.degree:
                    may_try_ours = False
                    yield partial(method.solve, program.q, program.b, gap, budget, offset=offset)

    def _clarabel_settings(self, is_large: bool) -> list[Settings]:
        """The changes to ``TIGHT``, in the order in which they are tried."""
        careful = [UNCHANGED, SHORT_STEPS, LOOSE, LOOSEST]
        # Without iterative refinement, cones lose digits that no polish restores.
        may_hurry = is_large and not self.model.cones
        ways = [QUICK, *careful] if may_hurry else careful
        return [way | SIMPLICIAL for way in ways] if self._flops < _HEAVY_FLOPS else ways

    def _ours_is_faster(self, A: sp.csr_array) -> bool:
        """Whether our interior-point method is forecast to beat Clarabel by a safe factor."""
        if self.precedent is False:
            return False
        method = self._interior_method(A)
        plan = method.plan
        assert isinstance(plan, Elimination)
        if self.precedent:
            speed_up = 1.0
        elif plan.is_irregular:
            speed_up = _RISKY_SPEED_UP
        else:
            speed_up = _SPEED_UP
        work = plan.work + _work.interior_vectors(sum(A.shape))
        if not (method.degree > 0 and speed_up * work <= plan.clarabel_work):
            return False
        is_mostly_fill = plan.flops > 2 * plan.least_flops
        if self.precedent or not is_mostly_fill or A.nnz > QUICKLY_ORDERED:
            return True
        # Our estimate of the fill can be far too high, unlike Clarabel's own count.
        return work <= _work.interior_step(A.nnz, self.factor_entries(self.model))

    def _model_duals(self, z: Array) -> Array:
        """The solver's duals as those of the model's rows and then the cuts."""
        assert self._form is not None
        return np.append(self._form.row_duals(z), z[self._form.b.size :])

    def _direction(self, v: Array | None) -> Array | None:
        assert self._form is not None
        return None if v is None else self._form.point(v) - self._form.rest

    def _infeasible(self, ray: Array) -> Answer:
        return Answer(INFEASIBLE, multipliers=self._multipliers(None, self._model_duals(ray)))

    def _assess(self, model: Model, program: Program, v: Array, z: Array) -> tuple[Answer, float]:
        """The answer for the solver's point ``v`` and duals ``z``, and its error.

        The error is the largest of the relative primal residual, dual residual and gap. The gap
        is scaled so that the allowed one counts as ``TRIAL_FEASIBILITY``.
        """
        form = self._form
        assert form is not None
        P, q, A, b, _ = program
        x = form.point(v)
        curvature = P @ v + v @ P - P.diagonal() * v  # the whole symmetric matrix times v
        dual_residual = np.abs(curvature + q + z @ A)
        dual_size = np.abs(np.concatenate([q, curvature, z])).max(initial=_LEAST_DUAL_SIZE)
        with np.errstate(all="ignore"):  # a failed iterate can be of any size
            violation = model.violation(np.clip(x, model.lower, model.upper))
            error = max(violation, dual_residual.max() / dual_size)
            dual_value = model.objective(form.rest) - v @ curvature / 2 - b @ z
            bound = float(dual_value - dual_residual @ np.abs(v))
        if not (q.any() or P.nnz):  # then duals of zero prove the bound
            value = model.objective(x)
            return Answer(
                OPTIMAL, x, value, self._multipliers(x, self._model_duals(0 * z))
            ), violation
        answer = Answer(OPTIMAL, x, bound, self._multipliers(x, self._model_duals(z)))

        # An iterate can be feasible long before it is optimal.
        value = model.objective(x)
        relative_gap = (value - bound) / max(abs(value), 1)
        gap_error = relative_gap / max(self.gap, _SMALL_GAP) * TRIAL_FEASIBILITY
        return answer, max(error, gap_error)
