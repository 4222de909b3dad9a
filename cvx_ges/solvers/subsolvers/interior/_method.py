"""Mehrotra's predictor-corrector method (1992), for linear, quadratic and second-order programs.

    minimise x P x / 2 + q x   with   A x + s = b,  s in the cones

Each step solves the Newton system for ``s o z = sigma * mu``, where a first solve with
``sigma = 0`` shows how far ``mu`` can fall. Where there is no optimum, it just gives up soon.
"""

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

_MOST_STEPS = 200
_RESIDUAL = 1e-11
_PROGRESS, _PATIENCE, _PATIENCE_AT_THE_END = 0.9, 15, 3
_NEAR_THE_END = 1e4  # times the tolerances
_RUNAWAY = 1e9
_LEAST_START = 1e-6
_MOST_CORRECTORS, _FARTHER = 6, 0.1  # each aims for twice the step and this
_SPREAD = 10  # a product within this factor of mu is centred
_HELD = 0.3  # of the gap: steps aim no lower, so that they stay centred while the residuals go
_FARTHEST_SLACK = 100  # times the largest constant: where one settles if nothing holds it back
_TRUST = 3  # after a predictor shorter than its inverse, the second-order term is scaled down


class _State(NamedTuple):
    primal: Array  # the residuals
    dual: Array
    missed: float  # by them, in tolerances
    worth: tuple[float, float]  # of each, in the objective's units
    allowed: float  # the gap


class Interior:
    def __init__(
        self,
        P: sp.csr_array,
        A: sp.csr_array,
        equal: Indices,
        cones: Indices,
        sizes: Indices,
        is_sparse: bool = False,
    ) -> None:
        """``equal`` and ``cones`` list the rows of equalities and of second-order cones."""
        self._P, self._cones, self._sizes = P, cones, sizes
        self._signed = np.delete(np.arange(A.shape[0]), np.append(equal, cones))
        self._is_linear = not (P.nnz or cones.size)
        self._newton = Newton(P, A, equal, cones, sizes, is_sparse)
        self.plan = self._newton.elimination
        self._row_sum = np.bincount(self._signed, minlength=A.shape[0]) @ A
        self.degree = self._signed.size + sizes.size  # the gap is this times mu
        self.iterates: list[Iterate] = []  # of the last solve: one for each halving, and the best

    def step_work(self) -> float:
        """A sparse factor's is known only once one has been made."""
        if not self.plan.work:
            ones = np.ones(self._newton.shape[0])
            ones[self._cones], ones[self._cones[np.cumsum(self._sizes) - self._sizes]] = 0.0, 1.0
            self._factor(self._scalings(ones, ones), ones, np.ones(self._newton.shape[1]))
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
        """To a ``gap`` relative to the objective plus ``offset``. A stalled reply is the best one.

        If it ``is_rough``, the residuals need be no smaller than is worth the same as the gap.
        """
        best, self.iterates = Reply(STALLED, error=np.inf), []
        marks, improved = (np.inf, np.inf), 0
        reach = _FARTHEST_SLACK * np.abs(b).max(initial=1.0)
        # Rounding may reach the rim of a cone, and then the best iterate stands.
        with (
            suppress(FloatingPointError, np.linalg.LinAlgError),
            np.errstate(divide="raise", over="raise", invalid="raise"),
        ):
            at = start or self._start(q, b, is_rough)
            farthest = _RUNAWAY * max(at.size, 1)
            for steps in range(_MOST_STEPS):
                state = self._state(at, q, b, gap, offset)
                missed = (
                    min(state.missed, sum(state.worth) / state.allowed)
                    if is_rough
                    else state.missed
                )
                error = max(missed, at.gap / state.allowed)
                # Early on the objective moves, and the error with it; then the residuals tell.
                if error < _PROGRESS * marks[0] or state.missed < _PROGRESS * marks[1]:
                    improved, marks = steps, (min(error, marks[0]), min(state.missed, marks[1]))
                if error < best.error:
                    best = Reply(OPTIMAL if error <= 1 else STALLED, at.x, at.z, error=error)
                    self._keep(at)
                is_near = best.error < _NEAR_THE_END and not is_rough and at.gap <= state.allowed
                patience = _PATIENCE_AT_THE_END if is_near else _PATIENCE
                if error <= 1 or steps > improved + patience or at.size > farthest:
                    break
                if budget.is_over:
                    return Reply(USER_LIMIT, best.x, best.duals)
                in_step = (is_rough or start is not None) and at.gap > state.allowed
                at = self._step(at, state, in_step, reach, budget)
        return best

    def _keep(self, at: Iterate) -> None:
        if len(kept := self.iterates) > 1 and kept[-1].gap > kept[-2].gap / 2:
            kept.pop()
        kept.append(at)

    def _state(self, at: Iterate, q: Array, b: Array, gap: float, offset: float) -> _State:
        (x, s, z), newton = at, self._newton
        curvature = self._P @ x
        primal, dual = newton.times(x) + s - b, curvature + q + newton.transposed_times(z)
        missed = max(
            np.abs(primal).max() / (_RESIDUAL * max(np.abs(x).max(), 1)),
            np.abs(dual).max() / (_RESIDUAL * max(np.abs(z).max(), 1)),
        )
        worth = float(np.abs(primal) @ np.abs(z)), float(np.abs(dual) @ np.abs(x))
        value = float(x @ (q + curvature / 2)) + offset
        return _State(primal, dual, missed, worth, gap * max(abs(value), LEAST_OBJECTIVE))

    def _scalings(self, s: Array, z: Array) -> Scalings:
        signed, cones = self._signed, self._cones
        curved = [(cones, SecondOrder(s[cones], z[cones], self._sizes))] if cones.size else []
        return [(signed, Orthant(s[signed], z[signed])), *curved]

    def _factor(self, scalings: list[Any], z: Array, x: Array) -> Solver:
        squares = np.zeros(z.size)
        squares[self._signed] = scalings[0][1].square
        return self._newton.factor(squares, scalings[1][1] if self._cones.size else None, x, z)

    def _start(self, q: Array, b: Array, is_wide: bool) -> Iterate:
        """The least slacks and multipliers, moved inside the cones and balanced."""
        heads, identity = np.cumsum(self._sizes) - self._sizes, np.zeros(b.size)
        identity[self._signed] = identity[self._cones[heads]] = 1.0
        solve = self._factor(self._scalings(identity, identity), identity, np.ones(q.size))
        x, slack = solve(0 * q, b)
        conic = np.append(self._signed, self._cones)
        s, z = np.zeros(b.size), solve(-q, 0 * b)[1]
        s[conic] = -slack[conic]
        # Multipliers that start far too small jam the steps; too large ones cost only a few.
        for v, least in ((s, _LEAST_START), (z, max(is_wide * np.abs(q).sum(), _LEAST_START))):
            outside = -v[self._signed].min(initial=np.inf)
            if heads.size:
                squares = np.add.reduceat(v[self._cones] ** 2 * (1 - identity[self._cones]), heads)
                outside = max(outside, (np.sqrt(squares) - v[self._cones[heads]]).max())
            v += identity * max(1.5 * outside, least)
        half = s @ z / 2
        return Iterate(
            x, s + identity * half / (identity @ z), z + identity * half / (identity @ s)
        )

    def _step(
        self, at: Iterate, state: _State, in_step: bool, reach: float, budget: Budget
    ) -> Iterate:
        x, s, z = at
        scalings = self._scalings(s, z)
        solve, each = self._factor(scalings, z, x), _work.interior_vectors(x.size + s.size) / 2
        budget.spend(self.plan.work)

        def direction(targets: list[Array], shares: list[float], damped: float = 0.0) -> Iterate:
            """Towards ``s o z`` less the targets, and these shares of the way to feasibility."""
            budget.spend(each)
            shift, ds = np.zeros(s.size), np.zeros(s.size)
            for (rows, W), target in zip(scalings, targets, strict=True):
                shift[rows] = W.times(W.over_middle(target))
            dual = damped * self._row_sum - shares[1] * state.dual
            dx, dz = solve(dual, shift - shares[0] * state.primal)
            for rows, W in scalings:
                ds[rows] = -shift[rows] - W.times(W.times(dz[rows]))
            return Iterate(dx, ds, dz)

        squares = [W.product(W.middle, W.middle) for _, W in scalings]
        step = Step(direction(squares, [1.0, 1.0]), scalings, self._is_linear)
        sigma = min(moved(at, step.direction, step.lengths).gap / at.gap, 1.0) ** 3
        centre = max(sigma * at.gap, _HELD * state.allowed) / self.degree
        # Where there is no interior, residuals that fall faster than mu blow the iterates up.
        fall = max(1 - centre * self.degree / at.gap, 0.0)
        shares = [fall if in_step and worth < _HELD * at.gap else 1.0 for worth in state.worth]
        trust = min(_TRUST * step.lengths.min(), 1.0)
        targets = [
            square + trust * W.product(ds, dz) - centre * W.identity
            for (_, W), square, ds, dz in zip(scalings, squares, *step.scaled, strict=True)
        ]
        # A barrier pushes outwards without end along a ray of no cost, such as buying and selling
        # the same thing. So on the way, each slack pays a little of mu (Wächter and Biegler, 2006).
        damped = in_step * shares[1] * centre / reach
        step = Step(direction(targets, shares, damped), scalings, self._is_linear)
        # Gondzio (1996): products that would stray from the centre on a longer step are pulled
        # back, for the price of one more solve. That frees a warm start that has jammed. The
        # dearer the factorisation, the more of them pay.
        price = each / (self.plan.work + 2 * each)  # as a share of the step's work
        for _ in range(_MOST_CORRECTORS):
            if 1 - step.lengths.min() <= 2 * price:  # one seldom gains half of what is left
                break
            farther = moved(at, step.direction, np.minimum(2 * step.lengths + _FARTHER, 1))
            products = (farther.s * farther.z)[self._signed]
            pull = np.clip(products, centre / _SPREAD, centre * _SPREAD) - products
            targets = [-np.maximum(pull, -centre * _SPREAD), *(0 * own for own in targets[1:])]
            if step.correct(direction(targets, [0.0, 0.0])) <= price:
                break
        return moved(at, step.direction, step.lengths)
