"""A model file's rows with relative errors in their coefficients, and how a plan fares in them."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices, Mask
from ..projection._region import Polyhedron
from ..solvers.certify.judge._tolerances import FEASIBILITY
from ._protection import Protection

_ERRORS_AT_ONCE = 1_000_000  # that a simulation draws: 8 MB


@dataclass(frozen=True)
class Trial:
    """A plan under errors. The arrays have an entry for each doubtful row.

    An excess is by how much a row passes its limit, over ``max(1, abs(limit))``, or else 0.
    """

    worst_excess: Array  # with every error against the plan
    excess_in_set: Array  # with the worst errors of the uncertainty set
    failure_rate: Array  # the share of the draws in which the row fails
    any_failure_rate: float  # the share in which some row does


class DoubtfulRows:
    """The inequalities ``A @ x <= b`` of a file that have an uncertain coefficient.

    Each such coefficient is ``a + relative * abs(a) * u``, for its own ``u`` in [-1, 1]. A ">="
    row stands here negated, and a ranged row once for each limit.
    """

    def __init__(
        self, region: Polyhedron, relative: float, whole_numbers: bool, protection: Protection
    ) -> None:
        sizes = abs(sp.csr_array(region.A))
        if not whole_numbers:
            sizes.data[sizes.data == np.round(sizes.data)] = 0
        sizes.eliminate_zeros()
        self.positions: Indices = np.flatnonzero(np.diff(sizes.indptr))  # among the region's rows
        self.A = sp.csr_array(region.A[self.positions])
        self.b = region.b[self.positions]
        self.units = np.maximum(np.abs(self.b), 1.0)
        self.relative = relative
        self.sizes = sizes[self.positions]
        self.protection = protection

        written = region._names
        assert written.owners is not None and written.signs is not None, "it comes from a file"
        owners = written.owners[self.positions]
        file_names = written.rows()
        self.names = [str(file_names[owner]) for owner in owners]
        self.signs = written.signs[self.positions]
        # The two limits of a ranged row share its coefficients, and so its errors.
        _, self._first_sides, self._owners = np.unique(
            owners, return_index=True, return_inverse=True
        )

    @property
    def coefficient_count(self) -> int:
        return int(self.sizes[self._first_sides].nnz)

    @property
    def has_ranges(self) -> bool:
        return self._first_sides.size < self.positions.size

    def margins(self, x: cp.Expression, relative: float, rows: Indices) -> cp.Expression:
        """The most that errors of this size, within the set, add to these rows."""
        return self.protection.of_sparse_rows(relative * self.sizes[rows], x)

    def excess_in_set(self, x: Array) -> Array:
        every_row = np.arange(self.b.size)
        if not every_row.size:
            return np.zeros(0)
        margins = self.margins(cp.Constant(np.abs(x)), self.relative, every_row)
        return self._excess(x, np.asarray(margins.value))

    def trial(self, x: Array, draws: int, seed: int) -> Trial:
        """The errors are drawn independently and uniformly. A seed gives each plan the same."""
        exposures = sp.csr_array(self.relative * self.sizes.multiply(np.abs(x)))
        by_row, overall = self._failures(x, draws, seed)
        return Trial(
            worst_excess=self._excess(x, exposures.sum(axis=1)),
            excess_in_set=self.excess_in_set(x),
            failure_rate=by_row / draws,
            any_failure_rate=overall / draws,
        )

    def _slack(self, x: Array) -> Array:
        return np.maximum(self.b - self.A @ x, 0.0)

    def _room(self, x: Array) -> Array:
        """How far each row may move before it fails by more than a solver's rounding."""
        terms = abs(self.A) @ np.maximum(np.abs(x), 1.0) + np.abs(self.b)
        return self._slack(x) + FEASIBILITY * terms

    def _excess(self, x: Array, shift: Array) -> Array:
        fails: Mask = shift > self._room(x)
        return np.where(fails, (shift - self._slack(x)) / self.units, 0.0)

    def _failures(self, x: Array, draws: int, seed: int) -> tuple[Array, int]:
        """In how many draws each row fails, and in how many any does."""
        once = self.sizes[self._first_sides]
        moves = self.relative * once.data * x[once.indices]
        # This takes a column of errors, one for each coefficient, to the shift of each row.
        to_shifts = sp.csr_array(
            (moves, np.arange(once.nnz), once.indptr), (once.shape[0], once.nnz)
        )
        room = self._room(x)
        generator = np.random.default_rng(seed)
        by_row = np.zeros(self.b.size)
        overall = 0
        batch = max(_ERRORS_AT_ONCE // max(once.nnz, 1), 1)
        for done in range(0, draws, batch):
            errors = generator.uniform(-1, 1, (once.nnz, min(batch, draws - done)))
            shifts = self.signs[:, None] * (to_shifts @ errors)[self._owners]
            fails = shifts > room[:, None]
            by_row += fails.sum(axis=1)
            overall += int(fails.any(axis=0).sum())
        return by_row, overall
