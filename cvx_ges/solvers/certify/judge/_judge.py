"""The record of what has been proved about one problem, whichever engine found it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from ...model._model import Model, Multipliers
from ._bounds import Proof, dual_bound, proves_infeasible
from ._rows import is_ray
from ._size import optimum_size
from ._tolerances import CANCELLED, relative_gap, status_of


class Case(Protocol):
    """One form of the user's problem, as a minimisation in the user's own units."""

    model: Model

    def value_at(self, x: Array) -> float | None:
        """The user's objective, or None unless the user's constraints all hold."""

    def allows(self, direction: Array) -> bool:
        """Whether the rows that the model leaves out hold along a ray."""

    def vanishes_at(self, x: Array) -> bool:
        """Whether the objective's terms cancel there to no more than their rounding."""


class Accepted(NamedTuple):
    case: Any
    x: Array
    value: float
    method: str


class Judge:
    def __init__(self, tol: float, least: float = -math.inf) -> None:
        """``least`` is a bound that is known beforehand, such as zero for a norm."""
        self.tol = tol
        self._proofs: list[tuple[Any, Proof]] = []  # each with the case that it is about
        self._points: list[Accepted] = []
        self._least, self._trees = least, list[float]()
        self._size = 0.0
        self._zero = -math.inf  # a value that has been found to be only rounding
        self._infeasible = self.has_ray = False

    def hear_point(self, case: Case, x: Array, method: str) -> bool:
        x = x.copy()
        x[case.model.integer] = np.round(x[case.model.integer])
        value = case.value_at(x) if np.isfinite(x).all() else None
        if value is not None:
            self._points.append(Accepted(case, x, value, method))
        return value is not None

    def hear_zero(self) -> bool:
        """The claim that the best point attains the bound of zero, as an exact fit does."""
        point = self.point
        if point is not None and self._least == 0 and point.case.vanishes_at(point.x):
            self._zero = max(self._zero, point.value)
        return self._zero > -math.inf

    def hear_bound(self, case: Case, multipliers: Multipliers) -> float:
        proof = dual_bound(case.model, multipliers)
        if proof.bound > -math.inf:
            self._proofs.append((case, proof))
        return proof.bound

    def hear_tree(self, bound: float, size: float) -> None:
        """A bound from branching, infinite if no integer point exists. It cannot be rechecked."""
        self._trees.append(bound)
        self._size = size

    def hear_infeasible(self, case: Case, multipliers: Multipliers | None) -> bool:
        self._infeasible |= proves_infeasible(case.model, multipliers)
        return self._infeasible

    def hear_ray(self, case: Case, direction: Array) -> None:
        self.has_ray |= is_ray(case.model, direction) and case.allows(direction)

    @property
    def proof(self) -> tuple[Any, Proof] | None:
        return max(self._proofs, key=lambda pair: pair[1].bound, default=None)

    @property
    def bound(self) -> float:
        # A tree that a feasible point contradicts is wrong.
        trees = [
            bound
            for bound in self._trees
            if all(bound <= p.value or self._gap(p, bound) <= self.tol for p in self._points)
        ]
        return max(self._least, -math.inf if self.proof is None else self.proof[1].bound, *trees)

    def _gap(self, point: Accepted, bound: float) -> float:
        if bound <= point.value <= self._zero:
            return 0.0
        if (gap := relative_gap(point.value, bound)) <= self.tol:
            return gap
        return relative_gap(point.value, bound, self.tol, max([self._size, *self._sizes(point)]))

    def _sizes(self, point: Accepted) -> Iterator[float]:
        """Only multipliers that are themselves optimal show what the optimum is the sum of."""
        for case, proof in self._proofs:
            x = point.x if point.case is case else proof.multipliers.x
            most = proof.terms @ np.abs(x) + proof.constants  # spares the work for a wide gap
            if point.value - proof.bound <= CANCELLED * most or proof.bound == 0:
                size = optimum_size(case.model, proof, x) + abs(case.model.constant)
                if relative_gap(point.value, proof.bound, self.tol, size) <= self.tol:
                    yield size

    @property
    def point(self) -> Accepted | None:
        """The nearest to the bound. One far below it owes its value to the tolerances."""
        bound = self.bound
        known = math.isfinite(bound)
        return min(
            self._points, key=lambda p: abs(p.value - bound) if known else p.value, default=None
        )

    @property
    def gap(self) -> float:
        return math.inf if (point := self.point) is None else self._gap(point, self.bound)

    def status(self, out_of_time: bool = False) -> str | None:
        """None if there is nothing to report."""
        if self._points:
            return UNBOUNDED if self.has_ray else status_of(self.gap, self.tol, out_of_time)
        if self._infeasible or self.bound == math.inf:
            return INFEASIBLE
        return USER_LIMIT if out_of_time else None

    @property
    def decided(self) -> bool:
        return self.status() in (OPTIMAL, INFEASIBLE, UNBOUNDED)
