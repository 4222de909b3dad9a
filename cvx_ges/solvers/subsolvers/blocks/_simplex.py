"""The dual simplex method on many small blocks of one shape at once.

Each array has a row for each block, so one pivot of all of them is a few calls of NumPy. A basis
stays dual feasible when the sides change, and most blocks then need no pivot at all.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ...model import _work
from ._on_highs import OnHighs
from ._program import CANCELLED, FORGIVEN, Blocks, Solved, owners

_FAR = 2.0**20  # stands for an infinite bound on the side to which a cost pulls
_LEAST_PIVOT = 1e-9
_TIE = 1e-12  # added to each reduced cost, so that the larger pivot wins a tie
_ACCURATE = 1e-11  # of a residual's terms
_PIVOTS_PER_ROW = 10  # after so many, a block is taken to be cycling


class Bases(NamedTuple):
    """The columns are a block's variables, and then a slack for each row."""

    basic: Indices
    inverse: Array
    reduced: Array  # costs
    resting: Array  # the values of the others, and zero for basic ones
    moves: Array  # 1 for those at a lower bound, -1 at an upper one, and 0 if basic or fixed

    def some(self, blocks: Indices | Mask) -> "Bases":
        return Bases._make(array[blocks] for array in self)

    def put(self, blocks: Indices | Mask, other: "Bases") -> None:
        for array, values in zip(self, other, strict=True):
            array[blocks] = values


def _times(matrices: Array, vectors: Array) -> Array:
    """A single matrix serves for all the blocks."""
    if matrices.ndim == 2:
        return vectors @ matrices.T
    return np.einsum("sij,sj->si", matrices, vectors)


def _basic_values(matrices: Array, bases: Bases, sides: Array) -> Array:
    return _times(bases.inverse, sides - _times(matrices, bases.resting))


def _of(matrices: Array, blocks: Indices | Mask) -> Array:
    return matrices if matrices.ndim == 2 else matrices[blocks]


def _at(values: Array, places: Indices) -> Array:
    """``np.take_along_axis``, which is slower."""
    return values.ravel()[places + values.shape[1] * np.arange(len(values))[:, None]]


def _cleaned(values: Array) -> Array:
    """The judge measures each row by its own terms, so a zero must be exact."""
    sizes = np.abs(values)
    return np.where(sizes > CANCELLED * sizes.max(axis=1, keepdims=True), values, 0.0)


def pivot_work(rows: int, columns: int) -> float:
    """For one block."""
    return 20 * _work.DENSE_ENTRY * (rows + columns) + 5 * _work.DENSE_ENTRY * rows**2


class InStep:
    def __init__(self, blocks: Blocks) -> None:
        count, m, n = blocks.size, int(blocks.row_ends[1]), int(blocks.column_ends[1])
        own = blocks.matrix
        matrices = np.zeros((count, m, n + m))
        matrices.reshape(count * m, -1)[owners(own.indptr), own.indices % n] = own.data
        matrices[:, :, n:] = np.eye(m)
        is_shared = bool((matrices == matrices[0]).all())
        self._matrices, self._width = matrices[0].copy() if is_shared else matrices, n
        slacks = np.zeros((count, m))
        self._cost, self._lower, self._upper = (
            np.hstack([values.reshape(count, n), more])
            for values, more in (
                (blocks.cost, slacks),
                (blocks.lower, slacks),
                (blocks.upper, np.where(blocks.is_equal, 0.0, np.inf).reshape(count, m)),
            )
        )
        self._is_free = (self._lower == -np.inf) & (self._upper == np.inf)

    def _first_bases(self, blocks: Indices) -> Bases:
        """All slacks, with each variable at the bound to which its cost pulls it."""
        cost, lower, upper = (v[blocks] for v in (self._cost, self._lower, self._upper))
        n, m = self._width, cost.shape[1] - self._width
        is_up = (cost < 0) | ((cost == 0) & (lower == -np.inf))
        resting = np.where(is_up, upper, lower)
        is_idle = self._is_free[blocks] & (cost == 0)
        resting = np.where(is_idle, 0.0, np.nan_to_num(resting, posinf=_FAR, neginf=-_FAR))
        moves = np.where(is_up, -1.0, 1.0) * (lower < upper)
        moves[:, n:] = 0
        basic, inverse = n + np.arange(m), np.eye(m)
        count = blocks.size
        return Bases(
            np.tile(basic, (count, 1)), np.tile(inverse, (count, 1, 1)), cost, resting, moves
        )

    def solve(self, sides: Array, basis: Bases | None, deadline: float) -> Solved:
        count, n = len(self._cost), self._width
        sides, every = sides.reshape(count, -1), np.arange(count)
        bases = self._first_bases(every) if basis is None else basis.some(every)
        rays, work = self._pivot(bases, sides)
        if rays.any():
            return Solved(None, _cleaned(rays).ravel(), bases, work)
        y, duals, is_sound = self._read(bases, sides)
        if (left := np.flatnonzero(~is_sound)).size:
            bases.put(left, self._first_bases(left))
            rest = OnHighs(self._as_blocks(left)).solve(sides[left].ravel(), None, deadline)
            duals *= rest.y is not None
            duals[left], work = rest.duals.reshape(left.size, -1), work + rest.work
            if rest.y is None:
                return Solved(None, duals.ravel(), bases, work)
            y[left, :n] = rest.y.reshape(left.size, n)
        return Solved(y[:, :n].ravel(), duals.ravel(), bases, work)

    def _pivot(self, bases: Bases, sides: Array) -> tuple[Array, float]:
        """Until each block is optimal, infeasible or cycling. Returns the rays and the work."""
        (count, m), rays = sides.shape, np.zeros(sides.shape)
        values, active, own = _basic_values(self._matrices, bases, sides), np.arange(count), bases
        lower, upper = _at(self._lower, own.basic), _at(self._upper, own.basic)
        sizes, has_free = np.abs(sides).max(axis=1, initial=1.0), self._is_free.any()
        is_stuck, pivots = np.zeros(count, dtype=bool), 2 * count
        for steps in range(_PIVOTS_PER_ROW * (m + 1), -1, -1):
            misses = np.maximum(lower - values, values - upper)
            misses[misses <= CANCELLED * sizes[active, None]] = 0
            goes_on = misses.any(axis=1) & ~is_stuck & (steps > 0)
            if not goes_on.all():
                if own is not bases:
                    bases.put(active[~goes_on], own.some(~goes_on))
                active, own = active[goes_on], own.some(goes_on)
                values, lower, upper, misses = (v[goes_on] for v in (values, lower, upper, misses))
            if not active.size:
                break
            each, matrices = np.arange(active.size), _of(self._matrices, active)
            pivots += active.size + _work.STEP * 3 / pivot_work(m, self._width)
            # The steepest edge (Forrest and Goldfarb, 1992).
            row = (misses**2 / np.einsum("sij,sij->si", own.inverse, own.inverse)).argmax(axis=1)
            at = each, row
            sign = np.where(values[at] > upper[at], 1.0, -1.0)
            ray = own.inverse[at] * sign[:, None]
            rates = _times(matrices.swapaxes(-1, -2), ray)
            gains = rates * own.moves
            if has_free:
                gains = np.where(self._is_free[active] & (own.resting == 0), np.abs(gains), gains)
            ratios = (np.abs(own.reduced) + _TIE) / np.maximum(gains, _LEAST_PIVOT)
            ratios[gains <= _LEAST_PIVOT] = np.inf
            column = ratios.argmin(axis=1)
            if (is_stuck := ratios[each, column] == np.inf).any():
                # Updated values keep the rounding of far ones, so a proof needs them afresh.
                values[is_stuck] = _basic_values(matrices, own, sides[active])[is_stuck]
                miss = np.where(sign > 0, values[at] - upper[at], lower[at] - values[at])
                is_near = is_stuck & (miss <= FORGIVEN * np.abs(ray).max(axis=1))
                lower[each[is_near], row[is_near]], upper[each[is_near], row[is_near]] = (
                    -np.inf,
                    np.inf,
                )
                is_stuck &= ~is_near
                is_far = (np.abs(own.resting * rates) > _LEAST_PIVOT * _FAR) & self._is_far(
                    own, active
                )
                is_proved = is_stuck & ~is_far.any(axis=1)
                rays[active[is_proved]] = -ray[is_proved]
                continue
            entering = matrices[:, column].T if matrices.ndim == 2 else matrices[each, :, column]
            change, to, out = _times(own.inverse, entering), (each, column), (each, own.basic[at])
            bound = np.where(sign > 0, upper[at], lower[at])
            step = (values[at] - bound) / change[at]
            values -= step[:, None] * change
            values[at] = own.resting[to] + step
            own.reduced[:] -= (own.reduced[to] / rates[to])[:, None] * rates
            own.resting[out], own.moves[out] = bound, -sign * (lower[at] < upper[at])
            own.resting[to] = own.moves[to] = own.reduced[to] = 0
            own.basic[at] = column
            lower[at], upper[at] = self._lower[active, column], self._upper[active, column]
            new_row = own.inverse[at] / change[at][:, None]
            own.inverse[:] -= np.einsum("si,sj->sij", change, new_row)
            own.inverse[at] = new_row
        return rays, pivots * pivot_work(m, self._width)

    def _is_far(self, bases: Bases, blocks: Indices | slice) -> Mask:
        """The variables that rest on a bound that they do not have."""
        limits = np.where(bases.resting > 0, self._upper[blocks], self._lower[blocks])
        return (np.abs(bases.resting) == _FAR) & np.isinf(limits)

    def _read(self, bases: Bases, sides: Array) -> tuple[Array, Array, Mask]:
        """The solutions and duals, and whether each block's are optimal when checked afresh."""
        y, places = bases.resting.copy(), (np.arange(len(sides))[:, None], bases.basic)
        y[places] = _cleaned(_basic_values(self._matrices, bases, sides))
        y = np.clip(y, self._lower, self._upper)
        duals = -_cleaned(_times(bases.inverse.swapaxes(1, 2), _at(self._cost, bases.basic)))
        misses = np.abs(_times(self._matrices, y) - sides).max(axis=1)
        is_sound = misses <= 2 * FORGIVEN * np.abs(sides).max(axis=1, initial=1.0)
        slopes = self._cost + _times(self._matrices.swapaxes(-1, -2), duals)
        is_wrong = np.abs(slopes) > _ACCURATE * np.abs(duals).max(axis=1, initial=1.0)[:, None]
        is_wrong &= y != np.where(slopes > 0, self._lower, self._upper)
        if np.abs(bases.resting).max() >= _FAR:  # such a value has cost the others their digits
            is_wrong |= self._is_far(bases, slice(None))
        return y, duals, is_sound & ~is_wrong.any(axis=1)

    def _as_blocks(self, some: Indices) -> Blocks:
        n, m = self._width, self._matrices.shape[-2]
        dense = np.broadcast_to(_of(self._matrices, some), (some.size, m, n + m))[:, :, :n]
        block, row, column = np.nonzero(dense)
        entries = dense[block, row, column], (block * m + row, block * n + column)
        ends = np.arange(some.size + 1)
        matrix = sp.csr_array(entries, (some.size * m, some.size * n))
        cost, lower, upper = (v[some, :n].ravel() for v in (self._cost, self._lower, self._upper))
        return Blocks(
            matrix, self._upper[some, n:].ravel() == 0, cost, lower, upper, ends * m, ends * n
        )
