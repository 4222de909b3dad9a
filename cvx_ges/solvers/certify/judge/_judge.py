"""The record of what has been proved about one problem, whichever engine found it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from ...model._model import Model, Multipliers
from ._bounds import Proof, dual_bound, farkas_proof
from ._rows import is_ray
from ._size import optimum_size
from ._tolerances import CANCELLED, relative_gap, status_of


class Judged(Protocol):
    """One form of the user's problem, as a minimisation in the user's own units."""

    model: Model

    def value_at(self, x: Array) -> float | None:
        """The user's objective, or None unless the user's constraints all hold."""

    def allows(self, direction: Array) -> bool:
        """Whether the rows that the model leaves out hold along a ray."""

    def vanishes_at(self, x: Array) -> bool:
        """Whether the objective's terms cancel there to no more than their rounding."""


class Accepted(NamedTuple):
    """A feasible point, in the variables of its case."""

    case: Any
    x: Array
    value: float
    method: str


class Judge:
    """Each ``check_`` method takes one piece of evidence, and keeps it if it passes."""

    def __init__(self, tol: float, least: float = -math.inf) -> None:
        """``least`` is a bound that is known beforehand, such as zero for a norm."""
        self.tol = tol
        self.farkas: tuple[Any, Proof] | None = None  # the proof of infeasibility, with its case
        self.ray: tuple[Any, Array] | None = None
        self._least = least
        self._proofs: list[tuple[Any, Proof]] = []
        self._points: list[Accepted] = []
        self._tree_bounds: list[float] = []
        self._tree_size = 0.0
        self._known_sizes: dict[tuple[int, int], float] = {}  # by the ids of a proof and a point
        self._zero = -math.inf  # a value that has been found to be only rounding

    def check_point(self, case: Judged, x: Array, method: str) -> bool:
        if not np.isfinite(x).all():
            return False
        x = x.copy()
        x[case.model.integer] = np.round(x[case.model.integer])
        value = case.value_at(x)
        if value is not None:
            self._points.append(Accepted(case, x, value, method))
        return value is not None

    def check_zero(self) -> bool:
        """Whether the best point attains the bound of zero, as an exact fit does."""
        point = self.point
        may_be_zero = point is not None and self._least == 0 and 2 * self.bound <= point.value
        if point is not None and may_be_zero and point.case.vanishes_at(point.x):
            self._zero = max(self._zero, point.value)
        return self._zero > -math.inf

    def check_bound(self, case: Judged, multipliers: Multipliers) -> None:
        proof = dual_bound(case.model, multipliers)
        if proof.bound > -math.inf:
            self._proofs.append((case, proof))

    def check_infeasibility(self, case: Judged, multipliers: Multipliers | None) -> bool:
        if (proof := farkas_proof(case.model, multipliers)) is not None:
            self.farkas = case, proof
        return self.farkas is not None

    def check_ray(self, case: Judged, direction: Array) -> bool:
        if is_ray(case.model, direction) and case.allows(direction):
            self.ray = case, direction
        return self.ray is not None

    def trust_tree(self, bound: float, size: float) -> None:
        """Take a bound from branching, infinite if no integer point exists. It has no proof."""
        self._tree_bounds.append(bound)
        self._tree_size = size

    @property
    def proof(self) -> tuple[Any, Proof] | None:
        """That of the best bound from multipliers, with its case."""
        return max(self._proofs, key=lambda pair: pair[1].bound, default=None)

    @property
    def bound(self) -> float:
        proved = [proof.bound for _, proof in self._proofs]
        trusted = [bound for bound in self._tree_bounds if not self._is_refuted(bound)]
        return max([self._least, *proved, *trusted])

    def _is_refuted(self, bound: float) -> bool:
        """Whether a feasible point lies clearly below it."""
        below = (point for point in self._points if point.value < bound)
        return any(self._gap(point, bound) > self.tol for point in below)

    def _gap(self, point: Accepted, bound: float) -> float:
        if bound <= point.value <= self._zero:
            return 0.0
        gap = relative_gap(point.value, bound)
        if gap <= self.tol:
            return gap
        size = max([self._tree_size, *self._sizes(point)])
        return relative_gap(point.value, bound, self.tol, size)

    def _sizes(self, point: Accepted) -> Iterator[float]:
        """The size of what the optimum is the sum of, by each proof that is itself optimal."""
        for case, proof in self._proofs:
            x = point.x if point.case is case else proof.multipliers.x
            most = proof.terms @ np.abs(x) + proof.constants  # spares the work for a wide gap
            if point.value - proof.bound <= CANCELLED * most or proof.bound == 0:
                key = id(proof), id(point)
                if key not in self._known_sizes:
                    self._known_sizes[key] = optimum_size(case.model, proof, x)
                size = self._known_sizes[key] + abs(case.model.constant)
                if relative_gap(point.value, proof.bound, self.tol, size) <= self.tol:
                    yield size

    @property
    def point(self) -> Accepted | None:
        """The nearest to the bound. One far below it owes its value to the tolerances."""
        bound = self.bound
        if math.isfinite(bound):
            return min(self._points, key=lambda point: abs(point.value - bound), default=None)
        return min(self._points, key=lambda point: point.value, default=None)

    @property
    def gap(self) -> float:
        point = self.point
        return math.inf if point is None else self._gap(point, self.bound)

    def status(self, out_of_time: bool = False) -> str | None:
        """None if there is nothing to report."""
        if self._points and self.ray is not None:
            return UNBOUNDED
        if self._points:
            return status_of(self.gap, self.tol, out_of_time)
        if self.farkas is not None or self.bound == math.inf:
            return INFEASIBLE
        return USER_LIMIT if out_of_time else None

    @property
    def is_decided(self) -> bool:
        return self.status() in (OPTIMAL, INFEASIBLE, UNBOUNDED)
