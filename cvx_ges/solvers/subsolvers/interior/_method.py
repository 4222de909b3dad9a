"""Mehrotra's predictor-corrector method (1992), for linear, quadratic and second-order programs.

    minimise x P x / 2 + q x   with   A x + s = b,  s in the cones

Each step solves the Newton system for ``s o z = sigma * mu``, where a first solve with
``sigma = 0`` shows how far ``mu`` can fall. Where there is no optimum, it just gives up soon.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ....backends._reply import OPTIMAL, STALLED, USER_LIMIT, Reply
from ...model import _work
from ...model._work import Budget
from ._newton import Newton, Solver
from ._symmetric import Orthant, SecondOrder

_MOST_STEPS = 200
_TO_THE_BOUNDARY = 0.99
_RESIDUAL = 1e-11
_LEAST_OBJECTIVE = 1e-4  # in scaled units: the gap is relative to at least this
_PROGRESS, _PATIENCE, _PATIENCE_AT_THE_END = 0.9, 15, 3
_NEAR_THE_END = 1e4  # times the tolerances
_RUNAWAY = 1e9
_LEAST_START = 1e-6
_HELD = 0.3  # of the gap: steps aim no lower, so that they stay centred while the residuals go
_TRUST = 3  # after a predictor shorter than its inverse, the second-order term is scaled down


class _Direction(NamedTuple):
    x: Array
    s: Array
    z: Array
    forward: float  # the primal step's length
    backward: float


class Iterate(NamedTuple):
    x: Array
    s: Array
    z: Array

    @property
    def gap(self) -> float:
        return float(self.s @ self.z)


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
        self._newton = Newton(P, A, equal, cones, sizes, is_sparse)
        self.plan = self._newton.elimination
        self.degree = self._signed.size + sizes.size  # the gap is this times mu
        self.iterates: list[Iterate] = []  # of the last solve: one for each halving, and the best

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
        newton, best, least, improved = self._newton, Reply(STALLED), np.inf, 0
        marks, self.iterates = (np.inf, np.inf), []
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise"):
                x, s, z = start or self._start(q, b)
                for steps in range(_MOST_STEPS):
                    curvature = self._P @ x
                    dual = curvature + q + newton.transposed_times(z)
                    primal = newton.times(x) + s - b
                    value = float(x @ (q + curvature / 2)) + offset
                    allowed = gap * max(abs(value), _LEAST_OBJECTIVE)
                    error = max(
                        np.abs(primal).max() / (_RESIDUAL * max(np.abs(x).max(), 1)),
                        np.abs(dual).max() / (_RESIDUAL * max(np.abs(z).max(), 1)),
                    )
                    if is_rough:
                        worth = np.abs(primal) @ np.abs(z) + np.abs(dual) @ np.abs(x)
                        error = min(error, worth / allowed)
                    error = max(error, float(s @ z) / allowed)
                    # Early on the objective moves, and the error with it; then the residuals tell.
                    missed = float(np.abs(primal).max() * np.abs(dual).max())
                    if error < _PROGRESS * marks[0] or missed < _PROGRESS * marks[1]:
                        improved, marks = steps, (min(error, marks[0]), min(missed, marks[1]))
                    if error < least:
                        best, least = Reply(OPTIMAL if error <= 1 else STALLED, x, z), error
                        best.iterations, best.error = steps, error
                        if len(kept := self.iterates) > 1 and kept[-1].gap > kept[-2].gap / 2:
                            kept.pop()
                        kept.append(Iterate(x, s, z))
                    is_near = least < _NEAR_THE_END and not is_rough and float(s @ z) <= allowed
                    patience = _PATIENCE_AT_THE_END if is_near else _PATIENCE
                    has_run_away = max(abs(x).max(), abs(z).max()) > _RUNAWAY
                    if error <= 1 or steps > improved + patience or has_run_away:
                        break
                    if budget.is_over:
                        return Reply(USER_LIMIT, best.x, best.duals)
                    x, s, z = self._step(x, s, z, dual, primal, _HELD * allowed / self.degree)
                    budget.spend(self.plan.work + _work.interior_vectors(x.size + s.size))
        except (FloatingPointError, np.linalg.LinAlgError):
            pass  # rounding has reached the rim of a cone; the best iterate stands
        return best

    def _scalings(self, s: Array, z: Array) -> list[tuple[Indices, Orthant | SecondOrder]]:
        signed, cones = self._signed, self._cones
        curved = [(cones, SecondOrder(s[cones], z[cones], self._sizes))] if cones.size else []
        return [(signed, Orthant(s[signed], z[signed])), *curved]

    def _factor(self, scalings: list[Any], z: Array) -> Solver:
        squares, price = np.zeros(z.size), float(np.sqrt(z @ z / z.size))
        squares[self._signed] = scalings[0][1].square
        return self._newton.factor(squares, scalings[1][1] if self._cones.size else None, price)

    def _start(self, q: Array, b: Array) -> tuple[Array, Array, Array]:
        """The least slacks and multipliers, moved inside the cones and balanced."""
        heads, identity = np.cumsum(self._sizes) - self._sizes, np.zeros(b.size)
        identity[self._signed] = identity[self._cones[heads]] = 1.0
        solve = self._factor(self._scalings(identity, identity), identity)
        x, slack = solve(0 * q, b)
        conic = np.append(self._signed, self._cones)
        s, z = np.zeros(b.size), solve(-q, 0 * b)[1]
        s[conic] = -slack[conic]
        for v in (s, z):
            outside = -v[self._signed].min()
            if heads.size:
                squares = np.add.reduceat(v[self._cones] ** 2 * (1 - identity[self._cones]), heads)
                outside = max(outside, (np.sqrt(squares) - v[self._cones[heads]]).max())
            v += identity * max(1.5 * outside, _LEAST_START)
        half = s @ z / 2
        return x, s + identity * half / (identity @ z), z + identity * half / (identity @ s)

    def _step(
        self, x: Array, s: Array, z: Array, dual: Array, primal: Array, least_mu: float
    ) -> tuple[Array, Array, Array]:
        scalings = self._scalings(s, z)
        solve = self._factor(scalings, z)

        def direction(targets: list[Array]) -> _Direction:
            """Towards ``s o z`` less the targets, and towards feasibility."""
            shift, ds = np.zeros(s.size), np.zeros(s.size)
            for (rows, W), target in zip(scalings, targets, strict=True):
                shift[rows] = W.times(W.over_middle(target))
            dx, dz = solve(-dual, shift - primal)
            for rows, W in scalings:
                ds[rows] = -shift[rows] - W.times(W.times(dz[rows]))
            forward = min(W.longest_step(W.under(ds[rows])) for rows, W in scalings)
            backward = min(W.longest_step(W.times(dz[rows])) for rows, W in scalings)
            if self._P.nnz or self._cones.size:  # only a linear program's sides are independent
                forward = backward = min(forward, backward)
            return _Direction(
                dx, ds, dz, *(min(_TO_THE_BOUNDARY * v, 1) for v in (forward, backward))
            )

        squares = [W.product(W.middle, W.middle) for _, W in scalings]
        d = direction(squares)
        sigma = min(float((s + d.forward * d.s) @ (z + d.backward * d.z) / (s @ z)), 1.0) ** 3
        centre = max(sigma * (s @ z) / self.degree, least_mu)
        trust = min(_TRUST * d.forward, _TRUST * d.backward, 1.0)
        d = direction(
            [
                square
                + trust * W.product(W.under(d.s[rows]), W.times(d.z[rows]))
                - centre * W.identity
                for (rows, W), square in zip(scalings, squares, strict=True)
            ]
        )
        return x + d.forward * d.x, s + d.forward * d.s, z + d.backward * d.z
