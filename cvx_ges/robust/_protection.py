"""What an uncertainty set adds to a linear function at worst: the set's support function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .. import _weights
from .._checks import Array, Indices, finite_array, level
from .._errors import InputError
from ..atoms import _api
from ..distortions._base import DistortionLike
from ..numeric._functions import DualNorm, SortedSum
from ._guarantee import chance, graded_weights

# Rows of about one length share an atom and are padded to the longest. A larger ratio pads more,
# and a smaller one makes more atoms.
_LENGTH_RATIO = 1.4


def scatter(rows: Indices, count: int) -> sp.csr_array:
    """The matrix that puts a vector's entries in these rows."""
    return sp.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))), (count, rows.size))


@dataclass(frozen=True)
class Protection:
    alpha: Any
    g: DistortionLike
    scaled: bool
    bounded_by: str
    budget: Any
    violation: Any = None

    def __post_init__(self) -> None:
        if self.bounded_by not in ("dual_norm", "norm"):
            raise InputError(f"bounded_by must be 'dual_norm' or 'norm', got {self.bounded_by!r}")
        if sum(size is not None for size in (self.alpha, self.budget, self.violation)) != 1:
            raise InputError("give either alpha or budget or violation, and only one of them")
        if self.violation is not None:
            self._check_violation()
        numeric = not (self.budget is None or isinstance(self.budget, cp.Expression))
        if numeric and finite_array(self.budget, "budget").min() < 0:
            raise InputError("budget must not be negative")

    def _check_violation(self) -> None:
        if isinstance(self.violation, cp.Expression):
            raise InputError("violation must be a number; to vary a set, use a budget or a radius")
        chance(self.violation)
        if self.g is not None:
            raise InputError("violation chooses the set's weights itself, so it takes no g")
        if not self.by_norm:
            raise InputError("violation has no guarantee with bounded_by='norm'; leave that out")

    @property
    def by_norm(self) -> bool:
        """The largest ``u @ v`` over one norm's ball is the other norm of ``v``."""
        return self.bounded_by == "dual_norm"

    def by_rows(self, count: int) -> Iterator[tuple[Indices, "Protection"]]:
        """The rows that share a budget, with their set."""
        if isinstance(self.budget, cp.Expression) or np.ndim(self.budget) == 0:
            yield np.arange(count), self
            return
        budgets = finite_array(self.budget, "budget")
        if budgets.shape != (count,):
            raise InputError(f"budget must be one number, or one for each of the {count} rows")
        for budget in np.unique(budgets):
            yield np.flatnonzero(budgets == budget), replace(self, budget=budget)

    def _level(self, n: int) -> tuple[Any, bool]:
        if self.budget is None:
            return self.alpha, self.scaled
        if isinstance(self.budget, cp.Expression):
            return 1 - cp.minimum(self.budget, n) / n, False
        if np.ndim(self.budget):
            raise InputError("budget must be one number, except for a system of rows")
        return 1 - min(float(self.budget), n) / n, False

    def largest_weights(self, n: int, count: int) -> Array:
        """Zeros take the lowest ranks, so ``count`` non-zeros meet only these of the ``n``."""
        if self.violation is not None:
            return graded_weights(chance(self.violation), count)
        alpha, scaled = self._level(n)
        if self.g is None and self.budget is not None:  # exactly, which 1 - budget / n is not
            budget = self.budget.value if isinstance(self.budget, cp.Expression) else self.budget
            if budget is not None and budget >= 0:
                return np.clip(budget - np.arange(count - 1.0, -1, -1), 0, 1)
        alpha = level(alpha.value if isinstance(alpha, cp.Expression) else alpha)
        return _weights.convex_weights(_weights.weights(n, alpha, self.g, scaled))[n - count :]

    def of(self, exposures: cp.Expression, axis: int | None = None) -> cp.Expression:
        n = exposures.size if axis is None else exposures.shape[axis]
        if self.violation is not None:
            return _api.owl_norm(exposures, self.largest_weights(n, n), axis)
        alpha, scaled = self._level(n)
        return (_api.norm if self.by_norm else _api.dual_norm)(
            exposures, alpha, self.g, scaled, axis
        )

    def of_sparse_rows(self, deviations: sp.csr_array, x: cp.Expression) -> cp.Expression:
        """For each row, of its entries times ``x``'s."""
        deviations = abs(deviations)
        deviations.eliminate_zeros()
        count, n = deviations.shape
        sizes = x if x.is_nonneg() else cp.abs(x)  # once for each variable, not for each entry
        alpha = self._level(n)[0]
        varies = isinstance(alpha, cp.Expression) and bool(alpha.parameters())
        weights = np.zeros(1) if varies else self.largest_weights(n, n)
        total = cp.Constant(np.zeros(count))
        for rows in rows_by_length(np.diff(deviations.indptr), weights):
            own = deviations[rows]
            picks = padded(np.diff(own.indptr), own.indices, own.data, n)
            total = total + scatter(rows, count) @ self._of_padded(picks, sizes, rows.size, varies)
        return total

    def _of_padded(self, picks: sp.csr_array, sizes: cp.Expression, rows: int, varies: bool) -> Any:
        n, length = sizes.size, picks.shape[0] // rows
        exposures = cp.reshape(picks @ sizes, (length, rows), order="F")
        if length == n:
            return self.of(exposures, axis=0)
        current = partial(self.largest_weights, n, length)
        weights = cp.CallbackParam(current, length, nonneg=True) if varies else current()
        return (_api.owl_norm if self.by_norm else _api.owl_dual_norm)(exposures, weights, axis=0)

    def worst(self, exposures: list[Array], n: int) -> list[Array]:
        """The ``u`` that attains it, for the non-zeros of several exposures of ``n`` entries."""
        weights = self.largest_weights(n, n)
        if not self.by_norm:
            _weights.require_nonzero(weights)
        kind = partial(SortedSum, absolute=True) if self.by_norm else DualNorm
        return [kind(weights[n - v.size :]).gradient(v) if v.size else v for v in exposures]


def rows_by_length(lengths: Indices, weights: Array) -> Iterator[Indices]:
    """Groups of rows that share an atom.

    The first are those within the equal ``weights`` at the top, which need no ordering at all.
    """
    longest = int(np.sum(weights == weights[-1]))
    left = np.flatnonzero(lengths)
    while left.size:
        is_next = lengths[left] <= longest
        if is_next.any():
            yield left[is_next]
        left = left[~is_next]
        longest = max(int(_LENGTH_RATIO * longest), longest + 1)


def padded(lengths: Indices, columns: Indices, values: Array, width: int) -> sp.csr_array:
    """One row for each entry, and empty ones to bring each of the ``lengths`` up to the longest."""
    filled = np.arange(lengths.max()) < lengths[:, None]
    ends = np.append(0, np.cumsum(filled.ravel()))
    return sp.csr_array((values, columns, ends), (filled.size, width))
