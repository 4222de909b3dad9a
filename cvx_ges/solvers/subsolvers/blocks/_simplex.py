"""The dual simplex method with bounded variables, on many small blocks of one shape at once.

With a slack for each of its ``m`` rows, a block of ``n`` variables is

    minimise  c y   subject to  [W  I] y = r,  lower <= y <= upper

Each array here has a row for each block, so one pivot of all the blocks is a few calls of NumPy.
The inverse of each basis is stored as a dense matrix. A basis stays dual feasible when ``r``
changes, so it is a warm start, from which most blocks need no pivot at all.

An iteration has the textbook's three steps:

1. The leaving variable is a basic one that violates a bound, chosen by the dual steepest edge
   (Forrest and Goldfarb, 1992). If there is none, the block is optimal.
2. The ratio test finds the entering variable. If there is none, the leaving variable's row of the
   inverse is a Farkas ray.
3. The values, the reduced costs and the inverse are updated.

The first basis is made dual feasible by artificial bounds. There is no refactorisation and no rule
against cycling: each answer is checked afresh, and a block that fails goes to HiGHS.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ...model import _work
from ._on_highs import OnHighs
from ._program import CANCELLED, FORGIVEN, Blocks, Solved, owners

# The artificial bound, for a variable that has none on the side to which its cost pulls it. It must
# lie beyond the solution of a scaled block, but each further digit is lost by the basic values.
_FAR = 2.0**20
# The pivot tolerance. A smaller element may be a rounded zero, and would ruin the inverse.
_LEAST_PIVOT = 1e-9
# Added to each reduced cost in the ratio test, so that the larger pivot wins a tie at zero.
_TIE = 1e-12
# The dual feasibility tolerance of the final check, as a share of the largest dual. Tighter sends
# more blocks to HiGHS, and looser leaves more error in the cuts.
_ACCURATE = 1e-11
# After so many pivots for each row, a block is taken to be cycling, and goes to HiGHS.
_PIVOTS_PER_ROW = 10
# The interpreter's overhead for one iteration, however few blocks are still active.
ITERATION_WORK = 3 * _work.STEP


class Bases(NamedTuple):
    """A basis for each block. The columns are its variables, and then a slack for each row."""

    basic: Indices  # the column that is basic in each row
    inverse: Array
    reduced: Array  # the reduced costs
    resting: Array  # the values of the nonbasic columns, and zero for basic ones
    moves: Array  # 1 for a column at its lower bound, -1 at its upper one, and 0 if basic or fixed

    def some(self, blocks: Indices | Mask) -> "Bases":
        """A copy of those of some blocks."""
        return Bases._make(array[blocks] for array in self)

    def put(self, blocks: Indices | Mask, other: "Bases") -> None:
        """Overwrite those of some blocks."""
        for array, values in zip(self, other, strict=True):
            array[blocks] = values


@dataclass
class _Active:
    """The blocks that are still pivoting."""

    blocks: Indices
    bases: Bases
    values: Array  # of the basic variables
    lower: Array  # their bounds
    upper: Array

    def some(self, kept: Mask) -> "_Active":
        bases = self.bases.some(kept)
        return _Active(
            self.blocks[kept], bases, self.values[kept], self.lower[kept], self.upper[kept]
        )


class _Leaving(NamedTuple):
    """The variable that leaves the basis, in each active block."""

    at: tuple[Indices, Indices]  # indexes its row in an array with a row for each block
    sign: Array  # 1 if it is above its upper bound, and -1 if it is below its lower one
    ray: Array  # its row of the inverse, times that sign
    rates: Array  # the pivot row, ``ray @ [W  I]``


def _times(matrices: Array, vectors: Array) -> Array:
    """Each block's matrix times its vector. A single matrix serves for all the blocks."""
    if matrices.ndim == 2:
        return vectors @ matrices.T
    return np.einsum("sij,sj->si", matrices, vectors)


def _basic_values(matrices: Array, bases: Bases, sides: Array) -> Array:
    """``inverse @ (r - [W  I] @ resting)`` for each block."""
    return _times(bases.inverse, sides - _times(matrices, bases.resting))


def _of(matrices: Array, blocks: Indices | Mask) -> Array:
    """The matrices of some blocks, or the single one that they share."""
    return matrices if matrices.ndim == 2 else matrices[blocks]


def _at(values: Array, places: Indices) -> Array:
    """A faster ``np.take_along_axis(values, places, axis=1)``."""
    row_starts = values.shape[1] * np.arange(len(values))
    return values.ravel()[places + row_starts[:, None]]


def _cleaned(values: Array) -> Array:
    """With exact zeros in place of rounding errors: the judge measures a row by its own terms."""
    sizes = np.abs(values)
    return np.where(sizes > CANCELLED * sizes.max(axis=1, keepdims=True), values, 0.0)


def pivot_work(rows: int, columns: int) -> float:
    """The work of one pivot in one block: some passes over its vectors, and over its inverse."""
    return 20 * _work.DENSE_ENTRY * (rows + columns) + 5 * _work.DENSE_ENTRY * rows**2


def _leaving(matrices: Array, active: _Active, violations: Array) -> _Leaving:
    """Dual steepest edge: the largest violation, relative to the norm of its row of the inverse."""
    inverse = active.bases.inverse
    squared_norms = np.einsum("sij,sij->si", inverse, inverse)
    rows = (violations**2 / squared_norms).argmax(axis=1)
    at = (np.arange(rows.size), rows)
    sign = np.where(active.values[at] > active.upper[at], 1.0, -1.0)
    ray = inverse[at] * sign[:, None]
    rates = _times(matrices.swapaxes(-1, -2), ray)
    return _Leaving(at, sign, ray, rates)


class InStep:
    """A ``Piece`` for blocks of one shape, which all pivot in step."""

    def __init__(self, blocks: Blocks) -> None:
        count = blocks.size
        m = int(blocks.row_ends[1])
        n = int(blocks.column_ends[1])
        self._width = n

        sparse = blocks.matrix
        matrices = np.zeros((count, m, n + m))
        matrices.reshape(count * m, -1)[owners(sparse.indptr), sparse.indices % n] = sparse.data
        matrices[:, :, n:] = np.eye(m)
        # With fixed recourse one matrix is enough, and its products go to BLAS.
        is_shared = bool((matrices == matrices[0]).all())
        self._matrices = matrices[0].copy() if is_shared else matrices

        zeros = np.zeros((count, m))
        slack_upper = np.where(blocks.is_equal, 0.0, np.inf).reshape(count, m)
        self._cost = np.hstack([blocks.cost.reshape(count, n), zeros])
        self._lower = np.hstack([blocks.lower.reshape(count, n), zeros])
        self._upper = np.hstack([blocks.upper.reshape(count, n), slack_upper])
        self._is_free = (self._lower == -np.inf) & (self._upper == np.inf)
        self._has_free = bool(self._is_free.any())

    def solve(self, sides: Array, basis: Bases | None, deadline: float) -> Solved:
        """Pivot, check the answers, and give the blocks that fail the check to HiGHS."""
        count = len(self._cost)
        n = self._width
        sides = sides.reshape(count, -1)
        every = np.arange(count)
        # The caller's basis is copied, since a task may be run again.
        bases = self._slack_bases(every) if basis is None else basis.some(every)
        rays, work = self._iterate(bases, sides)
        if rays.any():
            return Solved(None, _cleaned(rays).ravel(), bases, work)

        y, duals, is_optimal = self._checked_solutions(bases, sides)
        failed = np.flatnonzero(~is_optimal)
        if failed.size:
            bases.put(failed, self._slack_bases(failed))
            rest = OnHighs(self._as_blocks(failed)).solve(sides[failed].ravel(), None, deadline)
            work += rest.work
            if rest.y is None:
                rays[failed] = rest.duals.reshape(failed.size, -1)
                return Solved(None, rays.ravel(), bases, work)
            y[failed, :n] = rest.y.reshape(failed.size, n)
            duals[failed] = rest.duals.reshape(failed.size, -1)
        return Solved(y[:, :n].ravel(), duals.ravel(), bases, work)

    def _slack_bases(self, blocks: Indices) -> Bases:
        """A dual feasible start: the slacks are basic, and each variable is at its cheaper end."""
        cost = self._cost[blocks]
        lower = self._lower[blocks]
        upper = self._upper[blocks]
        n = self._width
        m = cost.shape[1] - n

        is_at_upper = (cost < 0) | ((cost == 0) & (lower == -np.inf))
        resting = np.nan_to_num(np.where(is_at_upper, upper, lower), posinf=_FAR, neginf=-_FAR)
        resting[self._is_free[blocks] & (cost == 0)] = 0.0  # these need no artificial bound
        moves = np.where(is_at_upper, -1.0, 1.0) * (lower < upper)
        moves[:, n:] = 0
        return Bases(
            basic=np.tile(n + np.arange(m), (blocks.size, 1)),
            inverse=np.tile(np.eye(m), (blocks.size, 1, 1)),
            reduced=cost,
            resting=resting,
            moves=moves,
        )

    def _iterate(self, bases: Bases, sides: Array) -> tuple[Array, float]:
        """Pivot ``bases`` in place, until each block is optimal, infeasible or out of pivots.

        Returns the Farkas rays, with zeros for the other blocks, and the work.
        """
        count, m = sides.shape
        rays = np.zeros(sides.shape)
        noise = CANCELLED * np.abs(sides).max(axis=1, initial=1.0)
        active = _Active(
            blocks=np.arange(count),
            bases=bases,
            values=_basic_values(self._matrices, bases, sides),
            lower=_at(self._lower, bases.basic),
            upper=_at(self._upper, bases.basic),
        )
        is_stuck = np.zeros(count, dtype=bool)
        each_pivot = pivot_work(m, self._width)
        pivots: float = 2 * count  # starting and checking a block count as one each

        for iterations_left in range(_PIVOTS_PER_ROW * (m + 1), -1, -1):
            violations = np.maximum(active.lower - active.values, active.values - active.upper)
            violations[violations <= noise[active.blocks, None]] = 0
            goes_on = violations.any(axis=1) & ~is_stuck & (iterations_left > 0)
            if not goes_on.all():
                if active.bases is not bases:  # it is a copy, once some block has ended
                    bases.put(active.blocks[~goes_on], active.bases.some(~goes_on))
                active = active.some(goes_on)
                violations = violations[goes_on]
            if not active.blocks.size:
                break
            pivots += active.blocks.size + ITERATION_WORK / each_pivot

            matrices = _of(self._matrices, active.blocks)
            leaving = _leaving(matrices, active, violations)
            entering, is_stuck = self._ratio_test(active, leaving)
            if is_stuck.any():
                # No block pivots in this iteration, so that the next has no stuck ones to mask.
                is_stuck &= ~_forgive_near_misses(matrices, active, leaving, is_stuck, sides)
                is_proved = is_stuck & ~self._needs_artificial_bound(active, leaving)
                rays[active.blocks[is_proved]] = -leaving.ray[is_proved]
            else:
                self._exchange(matrices, active, leaving, entering)
        return rays, pivots * each_pivot

    def _ratio_test(self, active: _Active, leaving: _Leaving) -> tuple[Indices, Mask]:
        """The column whose reduced cost first falls to zero, and the blocks that have none."""
        bases = active.bases
        # How fast each column reduces the violation, as it moves off its bound.
        gains = leaving.rates * bases.moves
        if self._has_free:
            moves_both_ways = self._is_free[active.blocks] & (bases.resting == 0)
            gains = np.where(moves_both_ways, np.abs(gains), gains)
        ratios = (np.abs(bases.reduced) + _TIE) / np.maximum(gains, _LEAST_PIVOT)
        ratios[gains <= _LEAST_PIVOT] = np.inf
        entering = ratios.argmin(axis=1)
        is_stuck = ratios[np.arange(entering.size), entering] == np.inf
        return entering, is_stuck

    def _needs_artificial_bound(self, active: _Active, leaving: _Leaving) -> Mask:
        """The blocks whose ray proves nothing, as it counts on a bound that the block has not."""
        matters = np.abs(active.bases.resting * leaving.rates) > _LEAST_PIVOT * _FAR
        is_artificial = self._is_at_artificial_bound(active.bases, active.blocks)
        return np.asarray((matters & is_artificial).any(axis=1))

    def _exchange(
        self, matrices: Array, active: _Active, leaving: _Leaving, entering: Indices
    ) -> None:
        """Pivot each active block, in place."""
        bases, values, lower, upper = active.bases, active.values, active.lower, active.upper
        at = leaving.at
        each = np.arange(entering.size)
        incoming = (each, entering)
        outgoing = (each, bases.basic[at])
        column = matrices[:, entering].T if matrices.ndim == 2 else matrices[each, :, entering]
        pivot_column = _times(bases.inverse, column)
        pivot = pivot_column[at]

        # The primal step takes the leaving variable to the bound that it violates.
        bound = np.where(leaving.sign > 0, upper[at], lower[at])
        primal_step = (values[at] - bound) / pivot
        values -= primal_step[:, None] * pivot_column
        values[at] = bases.resting[incoming] + primal_step

        # The dual step takes the entering variable's reduced cost to zero.
        dual_step = bases.reduced[incoming] / leaving.rates[incoming]
        bases.reduced[:] -= dual_step[:, None] * leaving.rates

        bases.resting[outgoing] = bound
        bases.moves[outgoing] = -leaving.sign * (lower[at] < upper[at])
        bases.resting[incoming] = 0
        bases.moves[incoming] = 0
        bases.reduced[incoming] = 0
        bases.basic[at] = entering
        lower[at] = self._lower[active.blocks, entering]
        upper[at] = self._upper[active.blocks, entering]

        # Gauss-Jordan elimination on the inverse.
        new_row = bases.inverse[at] / pivot[:, None]
        bases.inverse[:] -= np.einsum("si,sj->sij", pivot_column, new_row)
        bases.inverse[at] = new_row

    def _is_at_artificial_bound(self, bases: Bases, blocks: Indices | slice) -> Mask:
        true_bounds = np.where(bases.resting > 0, self._upper[blocks], self._lower[blocks])
        return (np.abs(bases.resting) == _FAR) & np.isinf(true_bounds)

    def _checked_solutions(self, bases: Bases, sides: Array) -> tuple[Array, Array, Mask]:
        """The solutions, the duals, and whether each block's meet the conditions of optimality."""
        y = bases.resting.copy()
        each = np.arange(len(sides))
        y[each[:, None], bases.basic] = _cleaned(_basic_values(self._matrices, bases, sides))
        y = np.clip(y, self._lower, self._upper)
        basic_costs = _at(self._cost, bases.basic)
        duals = -_cleaned(_times(bases.inverse.swapaxes(1, 2), basic_costs))

        residuals = np.abs(_times(self._matrices, y) - sides).max(axis=1)
        is_feasible = residuals <= 2 * FORGIVEN * np.abs(sides).max(axis=1, initial=1.0)

        # Complementary slackness: a column with a reduced cost is at the bound that it favours.
        reduced = self._cost + _times(self._matrices.swapaxes(-1, -2), duals)
        tolerances = _ACCURATE * np.abs(duals).max(axis=1, initial=1.0)
        favoured = np.where(reduced > 0, self._lower, self._upper)
        is_wrong = (np.abs(reduced) > tolerances[:, None]) & (y != favoured)
        if np.abs(bases.resting).max() >= _FAR:  # such a value has cost the others their digits
            is_wrong |= self._is_at_artificial_bound(bases, slice(None))
        return y, duals, is_feasible & ~is_wrong.any(axis=1)

    def _as_blocks(self, some: Indices) -> Blocks:
        """Some of the blocks in sparse form, without their slacks."""
        count = some.size
        n = self._width
        m = self._matrices.shape[-2]
        dense = np.broadcast_to(_of(self._matrices, some), (count, m, n + m))[:, :, :n]
        block, row, column = np.nonzero(dense)
        places = (block * m + row, block * n + column)
        return Blocks(
            matrix=sp.csr_array((dense[block, row, column], places), (count * m, count * n)),
            is_equal=self._upper[some, n:].ravel() == 0,
            cost=self._cost[some, :n].ravel(),
            lower=self._lower[some, :n].ravel(),
            upper=self._upper[some, :n].ravel(),
            row_ends=np.arange(count + 1) * m,
            column_ends=np.arange(count + 1) * n,
        )


def _forgive_near_misses(
    matrices: Array, active: _Active, leaving: _Leaving, is_stuck: Mask, sides: Array
) -> Mask:
    """Of the stuck blocks, those whose violation is within the tolerance. They can go on.

    Their leaving variable loses its bounds, so that it is not chosen again.
    """
    # Updated values keep the rounding of the artificial bounds, so a proof needs them afresh.
    fresh = _basic_values(matrices, active.bases, sides[active.blocks])
    active.values[is_stuck] = fresh[is_stuck]
    at = leaving.at
    above = active.values[at] - active.upper[at]
    below = active.lower[at] - active.values[at]
    violation = np.where(leaving.sign > 0, above, below)
    is_near = is_stuck & (violation <= FORGIVEN * np.abs(leaving.ray).max(axis=1))
    blocks, rows = at
    active.lower[blocks[is_near], rows[is_near]] = -np.inf
    active.upper[blocks[is_near], rows[is_near]] = np.inf
    return is_near
