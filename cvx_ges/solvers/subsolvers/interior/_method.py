"""Mehrotra's predictor-corrector (1992), with Nesterov-Todd scaling and Gondzio's correctors.

    minimise    x P x / 2 + q x
    subject to  A x + s = b,  s zero, non-negative or in second-order cones

With duals ``z``, and ``o`` and ``e`` the cones' Jordan product and its unit, the central path is

    P x + q + A' z = 0,    A x + s = b,    s o z = mu e

Each iteration factorises the Newton system of these equations once, and solves it several times.
The predictor aims at ``mu = 0``, and shows how far ``mu`` can fall. The corrector aims there, with
the predictor's second-order term. Centrality correctors then lengthen the step.

The iterates need not be feasible. There is no homogeneous embedding, so a program without an
optimum gets no certificate: the method just stalls soon.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ....backends._reply import OPTIMAL, STALLED, USER_LIMIT, Reply
from ...model import _work
from ...model._settings import LEAST_OBJECTIVE
from ...model._work import Budget
from ._newton import Newton, Solver
from ._step import Iterate, Scalings, Step, moved
from ._symmetric import Orthant, SecondOrder

# Termination. An *error* is the largest of the gap and the residuals, each over its tolerance.
_MOST_STEPS = 200  # the same limit as Clarabel gets
_RESIDUAL = 1e-11  # the residuals' relative tolerance; a looser one leaves more to the polish
_PROGRESS = 0.9  # a step makes progress if it brings an error below this share of its least
_PATIENCE = 15  # steps without progress. More would delay the hand-over of a hopeless program.
_NEAR_THE_END = 1e4  # an error below which, with the gap closed, rounding is what stops progress
_PATIENCE_AT_THE_END = 3  # so that further steps are unlikely to help
_DIVERGED = 1e6  # times the size of the start: in scaled units, the program has no optimum

# A cold start is at least this far inside the cones.
_LEAST_START = 1e-6
# It is shifted inwards by so many times its distance from them, as in Mehrotra's paper.
_START_SHIFT = 1.5

# Steps aim no lower than this share of the allowed gap, to stay centred while the residuals fall.
_LOWEST_AIM = 0.3
# A residual that is worth less than this share of the gap need fall no faster than the gap does.
_MINOR_RESIDUAL = 0.3
# After a short predictor its second-order term misleads. It is weighted by this times the length.
_SECOND_ORDER_TRUST = 3
# A slack that nothing holds back settles at so many times the largest right side. Less would bend
# the central path, and more would cost the rows digits.
_FARTHEST_SLACK = 100

# Gondzio's correctors. Each costs one more solve with the same factor.
_MOST_CORRECTORS = 6
_EXTRA_LENGTH = 0.1  # each aims for twice the step's length, plus this
_CENTRED = 10  # a product s_i z_i within this factor of mu is left alone


class _State(NamedTuple):
    """How far an iterate is from optimal."""

    primal: Array  # the residual A x + s - b
    dual: Array  # the residual P x + q + A' z
    infeasibility: float  # the larger of them, over its tolerance
    primal_worth: float  # how much the primal residual can change the objective
    dual_worth: float  # and the dual one
    allowed_gap: float  # in the objective's units

    def error(self, gap: float, is_rough: bool) -> float:
        """At most 1 at termination. If ``is_rough``, residuals that are worth little will do."""
        infeasibility = self.infeasibility
        if is_rough:
            worth = self.primal_worth + self.dual_worth
            infeasibility = min(infeasibility, worth / self.allowed_gap)
        return max(infeasibility, gap / self.allowed_gap)


class _Progress:
    """Counts the steps since the error or the infeasibility last fell.

    Early on the objective moves, and the error with it. Then only the infeasibility tells.
    """

    def __init__(self) -> None:
        self.idle_steps = 0
        self._error = np.inf
        self._infeasibility = np.inf

    def record(self, error: float, infeasibility: float) -> None:
        if error < _PROGRESS * self._error or infeasibility < _PROGRESS * self._infeasibility:
            self.idle_steps = 0
            self._error = min(error, self._error)
            self._infeasibility = min(infeasibility, self._infeasibility)
        else:
            self.idle_steps += 1


class Interior:
    """The method for fixed matrices, which are analysed once, and any ``q`` and ``b``."""

    def __init__(
        self,
        P: sp.csr_array,
        A: sp.csr_array,
        equal: Indices,
        cones: Indices,
        sizes: Indices,
        is_sparse: bool = False,
    ) -> None:
        """``equal`` and ``cones`` list the rows of equalities and of second-order cones.

        The cones have these ``sizes``. If ``is_sparse``, the factor has no dense core.
        """
        self._P = P
        self._cones = cones
        self._sizes = sizes
        self._heads = np.cumsum(sizes) - sizes  # their places in ``cones``
        self._inequalities = np.delete(np.arange(A.shape[0]), np.append(equal, cones))
        self._inequality_sum = np.bincount(self._inequalities, minlength=A.shape[0]) @ A
        self._is_linear = not (P.nnz or cones.size)
        self._newton = Newton(P, A, equal, cones, sizes, is_sparse)
        self.plan = self._newton.elimination
        self.degree = self._inequalities.size + sizes.size  # the gap is this times mu
        self.iterates: list[Iterate] = []  # of the last solve: one for each halving, and the best

    def step_work(self) -> float:
        """The work of one factorisation. A sparse one has to be made to find that out."""
        if not self.plan.work:
            m, n = self._newton.shape
            inside = np.ones(m)
            inside[self._cones] = 0.0
            inside[self._cones[self._heads]] = 1.0
            self._factor(self._scalings(inside, inside), np.ones(n), inside)
        return self.plan.work

    def solve(
        self,
        q: Array,
        b: Array,
        gap: float,
        budget: Budget,
        start: Iterate | None = None,
        offset: float = 0.0,
        is_rough: bool = False,
    ) -> Reply:
        """Solve to a ``gap`` that is relative to the objective plus ``offset``.

        If it ``is_rough``, the residuals need be no smaller than is worth the same as the gap.
        A reply that has stalled holds the best iterate.
        """
        if not (self.plan.work or budget.has_time_for(self.plan.ordering_work)):
            return Reply(USER_LIMIT)
        best = Reply(STALLED, error=np.inf)
        self.iterates = []
        progress = _Progress()
        farthest_slack = _FARTHEST_SLACK * np.abs(b).max(initial=1.0)
        # Rounding may put an iterate on the boundary of a cone, and then the best one stands.
        with (
            suppress(FloatingPointError, np.linalg.LinAlgError),
            np.errstate(divide="raise", over="raise", invalid="raise"),
        ):
            at = start or self._cold_start(q, b, is_rough)
            largest_size = _DIVERGED * max(at.size, 1)
            for _ in range(_MOST_STEPS):
                state = self._state(at, q, b, gap, offset)
                error = state.error(at.gap, is_rough)
                progress.record(error, state.infeasibility)
                if error < best.error:
                    best = Reply(OPTIMAL if error <= 1 else STALLED, at.x, at.z, error=error)
                    self._keep(at)

                is_closed = at.gap <= state.allowed_gap
                is_near = is_closed and best.error < _NEAR_THE_END and not is_rough
                patience = _PATIENCE_AT_THE_END if is_near else _PATIENCE
                if error <= 1 or progress.idle_steps > patience or at.size > largest_size:
                    break
                if budget.is_over:
                    return Reply(USER_LIMIT, best.x, best.duals)
                # A run that takes or gives a warm start must stay near the central path.
                stays_central = (is_rough or start is not None) and not is_closed
                at = self._step(at, state, stays_central, farthest_slack, budget)
        return best

    def _keep(self, at: Iterate) -> None:
        """Add the new best iterate. The last stays only if it had halved the gap."""
        kept = self.iterates
        if len(kept) > 1 and kept[-1].gap > kept[-2].gap / 2:
            kept.pop()
        kept.append(at)

    def _state(self, at: Iterate, q: Array, b: Array, gap: float, offset: float) -> _State:
        x, s, z = at
        Px = self._P @ x
        primal = self._newton.times(x) + s - b
        dual = Px + q + self._newton.transposed_times(z)
        primal_error = np.abs(primal).max() / (_RESIDUAL * max(np.abs(x).max(), 1))
        dual_error = np.abs(dual).max() / (_RESIDUAL * max(np.abs(z).max(), 1))
        value = float(x @ (q + Px / 2)) + offset
        return _State(
            primal,
            dual,
            infeasibility=max(primal_error, dual_error),
            primal_worth=float(np.abs(primal) @ np.abs(z)),
            dual_worth=float(np.abs(dual) @ np.abs(x)),
            allowed_gap=gap * max(abs(value), LEAST_OBJECTIVE),
        )

    def _scalings(self, s: Array, z: Array) -> Scalings:
        """That of the inequalities, and then that of the second-order cones, if there are any."""
        inequalities, cones = self._inequalities, self._cones
        scalings: Scalings = [(inequalities, Orthant(s[inequalities], z[inequalities]))]
        if cones.size:
            scalings.append((cones, SecondOrder(s[cones], z[cones], self._sizes)))
        return scalings

    def _factor(self, scalings: list[Any], x: Array, z: Array) -> Solver:
        orthant = scalings[0][1]
        cone = scalings[1][1] if self._cones.size else None
        squares = np.zeros(z.size)
        squares[self._inequalities] = orthant.square
        return self._newton.factor(squares, cone, x, z)

    def _cold_start(self, q: Array, b: Array, is_rough: bool) -> Iterate:
        """Mehrotra's start: least-squares slacks and duals, shifted into the cones and balanced."""
        identity = np.zeros(b.size)
        identity[self._inequalities] = 1.0
        identity[self._cones[self._heads]] = 1.0
        solve = self._factor(self._scalings(identity, identity), np.ones(q.size), identity)
        x, excess = solve(0 * q, b)  # the excess is A x - b
        _, z = solve(-q, 0 * b)
        with_slack = np.append(self._inequalities, self._cones)
        s = np.zeros(b.size)
        s[with_slack] = -excess[with_slack]

        # Duals that start far too small jam the steps; too large ones cost only a few.
        least_dual = max(np.abs(q).sum(), _LEAST_START) if is_rough else _LEAST_START
        s += identity * max(_START_SHIFT * self._distance_outside(s), _LEAST_START)
        z += identity * max(_START_SHIFT * self._distance_outside(z), least_dual)
        half_gap = s @ z / 2
        return Iterate(
            x=x,
            s=s + identity * half_gap / (identity @ z),
            z=z + identity * half_gap / (identity @ s),
        )

    def _distance_outside(self, v: Array) -> float:
        """The least ``t`` for which ``v + t e`` is in the cones."""
        distance = -v[self._inequalities].min(initial=np.inf)
        if self._heads.size:
            squares = v[self._cones] ** 2
            squares[self._heads] = 0.0
            tail_norms = np.sqrt(np.add.reduceat(squares, self._heads))
            distance = max(distance, (tail_norms - v[self._cones[self._heads]]).max())
        return distance

    def _step(
        self, at: Iterate, state: _State, stays_central: bool, farthest_slack: float, budget: Budget
    ) -> Iterate:
        """One iteration: the predictor, the corrector, and any centrality correctors."""
        scalings = self._scalings(at.s, at.z)
        solve = self._factor(scalings, at.x, at.z)
        budget.spend(self.plan.work)
        solve_work = _work.interior_vectors(at.x.size + at.s.size) / 2

        def direction(
            excesses: list[Array], primal_share: float, dual_share: float, slack_price: float = 0.0
        ) -> Iterate:
            """The Newton direction that takes the ``excesses`` off the scaled ``s o z``.

            It removes these shares of the residuals, as if each inequality's slack had this price.
            """
            budget.spend(solve_work)
            shift = np.zeros(at.s.size)
            for (rows, W), excess in zip(scalings, excesses, strict=True):
                shift[rows] = W.times(W.divided_by_point(excess))
            first = slack_price * self._inequality_sum - dual_share * state.dual
            second = shift - primal_share * state.primal
            dx, dz = solve(first, second)
            ds = np.zeros(at.s.size)
            for rows, W in scalings:
                ds[rows] = -shift[rows] - W.times(W.times(dz[rows]))
            return Iterate(dx, ds, dz)

        # The predictor, and from it the next mu by Mehrotra's rule.
        products = [W.product(W.point, W.point) for _, W in scalings]
        predictor = Step(direction(products, 1.0, 1.0), scalings, self._is_linear)
        predicted_gap = moved(at, predictor.direction, predictor.lengths).gap
        sigma = min(predicted_gap / at.gap, 1.0) ** 3
        mu = max(sigma * at.gap, _LOWEST_AIM * state.allowed_gap) / self.degree

        primal_share = 1.0
        dual_share = 1.0
        slack_price = 0.0
        if stays_central:
            # Where there is no interior, residuals that fall faster than mu blow the iterates up.
            gap_share = max(1 - mu * self.degree / at.gap, 0.0)
            if state.primal_worth < _MINOR_RESIDUAL * at.gap:
                primal_share = gap_share
            if state.dual_worth < _MINOR_RESIDUAL * at.gap:
                dual_share = gap_share
            # A barrier pushes outwards without end along a ray of no cost, such as buying and
            # selling the same thing. So each slack pays a little of mu (Wächter and Biegler, 2006).
            slack_price = dual_share * mu / farthest_slack

        # The corrector.
        trust = min(_SECOND_ORDER_TRUST * predictor.lengths.min(), 1.0)
        excesses = [
            product + trust * W.product(ds, dz) - mu * W.identity
            for (_, W), product, ds, dz in zip(scalings, products, *predictor.scaled, strict=True)
        ]
        corrected = direction(excesses, primal_share, dual_share, slack_price)
        step = Step(corrected, scalings, self._is_linear)

        cost = solve_work / (self.plan.work + 2 * solve_work)
        self._correct_centrality(at, step, mu, direction, cost)
        return moved(at, step.direction, step.lengths)

    def _correct_centrality(
        self, at: Iterate, step: Step, mu: float, direction: Callable[..., Iterate], cost: float
    ) -> None:
        """Lengthen the step by Gondzio's multiple centrality correctors (1996).

        Each pulls back the inequalities' products ``s_i z_i`` that would stray from ``mu`` on a
        longer step. That frees a warm start that has jammed. One is worth while if it gains more
        than its ``cost``, as a share of the iteration's work, so a dear factor gets more of them.
        """
        for _ in range(_MOST_CORRECTORS):
            if 1 - step.lengths.min() <= 2 * cost:  # one seldom gains half of what is left
                break
            trial = moved(at, step.direction, np.minimum(2 * step.lengths + _EXTRA_LENGTH, 1))
            products = (trial.s * trial.z)[self._inequalities]
            change = np.clip(products, mu / _CENTRED, mu * _CENTRED) - products
            change = np.maximum(change, -mu * _CENTRED)  # or one huge product would decide all
            excesses = [-change]
            if self._cones.size:
                excesses.append(np.zeros(self._cones.size))
            gain = step.correct(direction(excesses, 0.0, 0.0))
            if gain <= cost:
                break
