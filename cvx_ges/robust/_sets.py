"""Sets of deviations ``z = d - nominal``, each with its support function.

    support(y) = max y @ z  over the set

A row ``a(x) + y(x) @ z <= 0`` holds for all of the set just if ``a(x) + support(y(x)) <= 0``.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices, Mask
from ..atoms import _api
from ..numeric._functions import SortedSum
from ._exposure import Exposure, solved_value
from ._protection import Protection, padded, rows_by_length, scatter

Constraints = list[cp.Constraint]


class UncertaintySet(Protocol):
    @property
    def moves(self) -> Mask:
        """Which entries can deviate at all."""

    @property
    def is_symmetric(self) -> bool: ...

    def support(self, y: Exposure) -> tuple[cp.Expression, Constraints]:
        """For each row, an affine bound on it, which the constraints let become tight."""

    def vanishing(self, y: Exposure) -> Constraints | None:
        """Equalities that say ``y @ z = 0`` on all the set. None if they are not known."""

    def worst(self, y: sp.csr_array) -> sp.csr_array:
        """For each row, a ``z`` that attains the support."""

    def holds(self, z: cp.Expression) -> Constraints:
        """The set itself, for the present values of its Parameters."""


def _epigraph(bound: cp.Expression) -> tuple[cp.Expression, Constraints]:
    """Many constraints can share a variable, where each would compile its own copy of an atom."""
    if bound.is_affine():
        return bound, []
    above = cp.Variable(bound.size)
    return above, [bound <= above]


def _padded(y: Exposure, rows: Indices, scales: Array) -> sp.csr_array:
    """Picks these rows' non-zeros, each times its scale, with zeros up to the longest's length."""
    cells = np.flatnonzero(np.isin(y.rows, rows))
    return padded(y.lengths[rows], cells, scales[cells], y.rows.size)


@dataclass
class Ball:
    """``z = basis @ v``, where ``v_j`` is ``up_j u_j`` for ``u_j > 0`` and else ``down_j u_j``.

    ``u`` is within the radius, in a norm that the ``protection`` gives.
    """

    basis: sp.csr_array
    up: Array
    down: Array
    protection: Protection
    radius: cp.Expression

    @property
    def moves(self) -> Mask:
        return abs(self.basis) @ (self.up + self.down) > 0

    @property
    def is_symmetric(self) -> bool:
        return np.array_equal(self.up, self.down)

    @property
    def _parameters(self) -> list[cp.Parameter]:
        """Those that the weights depend on."""
        levels = self.protection.alpha, self.protection.budget
        return [p for own in levels if isinstance(own, cp.Expression) for p in own.parameters()]

    def _weights(self, count: int) -> Array:
        return self.protection.largest_weights(self.up.size, count)

    def _present_weights(self, count: int) -> Array | None:
        is_known = all(parameter.value is not None for parameter in self._parameters)
        return self._weights(count) if is_known else None

    def _on_basis(self, y: Exposure) -> Exposure:
        return y.times(self.basis @ sp.diags_array(1.0 * (self.up + self.down > 0)))

    def _sizes(self, y: Exposure, rows: Indices, is_simple: bool) -> cp.Expression:
        """A padded column for each row: what each ``u_j`` of size 1 can add, up to its sign."""
        picks = _padded(y, rows, self.up[y.entries])
        if is_simple:
            sizes = y.picked_sizes(picks)
        elif self.is_symmetric:
            sizes = y.picked(picks)
        else:
            downward = y.picked(_padded(y, rows, -self.down[y.entries]))
            sizes = cp.maximum(y.picked(picks), downward, 0)
        return cp.reshape(sizes, (sizes.size // rows.size, rows.size), order="F")

    def _norms(self, sizes: cp.Expression) -> cp.Expression:
        atom = _api.owl_norm if self.protection.by_norm else _api.owl_dual_norm
        length = sizes.shape[0]
        if self._parameters:
            varying = cp.CallbackParam(partial(self._present_weights, length), length, nonneg=True)
            return atom(sizes, varying, axis=0)
        weights = self._weights(length)
        if (
            self.protection.by_norm and weights[0] == weights[-1]
        ):  # such short rows need no ordering
            return weights[0] * cp.sum(sizes if sizes.is_nonneg() else cp.abs(sizes), axis=0)
        return atom(sizes, weights, axis=0)

    def support(self, y: Exposure) -> tuple[cp.Expression, Constraints]:
        y = self._on_basis(y)
        count = y.shape[0]
        is_simple = y.simple() & self.is_symmetric
        top = np.ones(1) if self._parameters else self._weights(self.up.size)
        total = cp.Constant(np.zeros(count))
        constraints = []
        for group in rows_by_length(y.lengths, top):
            for kind in (True, False):
                rows = group[is_simple[group] == kind]
                if rows.size:
                    above, own = _epigraph(self._norms(self._sizes(y, rows, kind)))
                    total = total + scatter(rows, count) @ above
                    constraints += own
        return self.radius * total, constraints

    def _has_volume(self) -> float:
        return float(solved_value(self.radius)[0] > 0 and self._weights(1)[0] > 0)

    def vanishing(self, y: Exposure) -> Constraints:
        y = self._on_basis(y)
        if not y.rows.size:
            return []
        if self._parameters or self.radius.parameters():
            return [cp.CallbackParam(self._has_volume, nonneg=True) * y.picked() == 0]
        return [y.picked() == 0] if self._has_volume() else []

    def worst(self, y: sp.csr_array) -> sp.csr_array:
        v = sp.csr_array(y @ self.basis)
        reach = np.where(v.data > 0, self.up[v.indices], -self.down[v.indices])
        sizes = np.split(v.data * reach, v.indptr[1:-1])
        shares = np.abs(np.concatenate(self.protection.worst(sizes, self.up.size)))
        v.data = solved_value(self.radius) * shares * reach
        return sp.csr_array(v @ self.basis.T)

    def holds(self, z: cp.Expression) -> Constraints:
        weights = self._weights(self.up.size)
        if not weights.any():
            return [z == 0]
        rise = cp.Variable(weights.size, nonneg=True)
        fall = cp.Variable(weights.size, nonneg=True)
        gauge = _api.owl_dual_norm if self.protection.by_norm else _api.owl_norm
        return [
            z == self.basis @ (cp.multiply(self.up, rise) - cp.multiply(self.down, fall)),
            gauge(rise + fall, weights) <= solved_value(self.radius)[0],
        ]


@dataclass
class Mixtures:
    """Bertsimas and Brown's set: all ``z = q @ samples`` with ``q`` a mixture of the orderings of
    the ``weights``. Its support is the ordered risk of ``samples @ y``."""

    samples: Array  # a row for each, less their mean
    weights: Array
    is_symmetric = False

    @property
    def moves(self) -> Mask:
        return np.ptp(self.samples, axis=0) > 0

    def _losses(self, y: Exposure) -> cp.Expression:
        count = len(self.samples)
        losses = y.times(sp.csr_array(self.samples.T))
        picks = scatter(losses.rows * count + losses.entries, y.shape[0] * count)
        return cp.reshape(losses.picked(picks), (count, y.shape[0]), order="F")

    def support(self, y: Exposure) -> tuple[cp.Expression, Constraints]:
        return _epigraph(_api.owa(self._losses(y), self.weights, axis=0))

    def vanishing(self, y: Exposure) -> Constraints:
        if self.weights[0] == self.weights[-1]:  # then the set is the mean alone
            return []
        # The samples may span fewer dimensions than the data have.
        _, sizes, directions = np.linalg.svd(self.samples, full_matrices=False)
        span = directions[: np.linalg.matrix_rank(np.diag(sizes), rtol=1e-12)]
        y = y if len(span) == y.shape[1] else y.times(sp.csr_array(span.T))
        return [y.picked() == 0] if y.rows.size else []

    def worst(self, y: sp.csr_array) -> sp.csr_array:
        risk = SortedSum(self.weights, absolute=False)
        return sp.csr_array([risk.gradient(losses) @ self.samples for losses in y @ self.samples.T])

    def holds(self, z: cp.Expression) -> Constraints:
        q = cp.Variable(self.weights.size, nonneg=True)
        return [z == q @ self.samples, cp.sum(q) == 1, _api.owl_dual_norm(q, self.weights) <= 1]


@dataclass
class Everything:
    """No limit at all, for a set that other constraints alone describe."""

    size: int
    is_symmetric = True

    @property
    def moves(self) -> Mask:
        return np.ones(self.size, dtype=bool)

    def support(self, y: Exposure) -> tuple[cp.Expression, Constraints]:
        return cp.Constant(np.zeros(y.shape[0])), self.vanishing(y)

    def vanishing(self, y: Exposure) -> Constraints:
        return [y.picked() == 0] if y.rows.size else []

    def worst(self, y: sp.csr_array) -> sp.csr_array:
        raise NotImplementedError("only an intersection with it has a worst case")

    def holds(self, z: cp.Expression) -> Constraints:
        return []
