"""A cone program as a ``Model`` in the user's own units, and the way back to CVXPY."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ...atoms._cone_program import ConeProgram
from ..model._cones import EXPONENTIAL, POWER, ROTATED, SECOND_ORDER, SEMIDEFINITE, Cones
from ..model._model import Model
from ..model._terms import Term

_SAME_BOUND = 1e-14  # bounds that cross by this share are equal, as in 3 x <= 0.3 with x >= 0.1
_CANCELLED = 1e-13  # of its column's largest entry: the rounding of a sum of some hundred terms
_WHOLE_BOUND = 1e-12  # an integer's bound this near a whole number is that number


def _cancelled(program: ConeProgram) -> Mask:
    """The equalities whose entries are all that rounding has left of zeros.

    CVXPY demands the symmetry of a matrix such as ``M + M.T`` by rows that should cancel. A solver
    takes what is left for zero, but a proof could rest on it. To leave a row out only relaxes the
    model, and points are still checked against the user's own constraints.
    """
    A, count = program.A, program.equalities
    is_cancelled = np.zeros(A.shape[0], dtype=bool)
    sizes = np.abs(A.data)
    own = slice(A.indptr[count])
    if sizes[own].min(initial=np.inf) <= _CANCELLED * sizes.max(initial=0):
        largest = np.zeros(A.shape[1])
        np.maximum.at(largest, A.indices, sizes)
        is_real = sizes[own] > _CANCELLED * largest[A.indices[own]]
        lengths = np.diff(A.indptr[: count + 1])
        real_entries = np.bincount(np.repeat(np.arange(count), lengths), is_real, count)
        is_cancelled[:count] = (lengths > 0) & (real_entries == 0)
    return is_cancelled


def _cancelled_constants(program: ConeProgram) -> Mask:
    """The same for equalities without variables, beside the constants of equalities and cones."""
    count = program.equalities
    sizes = np.abs(program.b)
    largest = max(
        sizes[:count].max(initial=0), sizes[count + program.inequalities :].max(initial=0)
    )
    is_cancelled = np.zeros(sizes.size, dtype=bool)
    is_empty = np.diff(program.A.indptr[: count + 1]) == 0
    is_cancelled[:count] = is_empty & (sizes[:count] <= _CANCELLED * largest)
    return is_cancelled


class _Singles:
    """The rows with a single entry."""

    def __init__(self, program: ConeProgram) -> None:
        A = program.A
        self.linear = np.arange(A.shape[0]) < program.equalities + program.inequalities
        self.cancelled = _cancelled(program)
        self.mask = self.linear & (np.diff(A.indptr) == 1) & ~self.cancelled
        rows = np.flatnonzero(self.mask)
        columns = A.indices[A.indptr[rows]]
        entries = A.data[A.indptr[rows]]
        self.sides = []  # the rows that bound from below, and those that do from above
        for sign in (-1.0, 1.0):
            at = (sign * entries > 0) | (rows < program.equalities)
            self.sides.append((sign, rows[at], columns[at], entries[at]))
        self.integer = np.union1d(program.integer, program.boolean)


class _Bounds:
    """Those rows, read as bounds."""

    def __init__(self, program: ConeProgram, singles: _Singles) -> None:
        self.singles, self._b = singles, program.b
        is_void = singles.linear & (program.b == np.inf)
        is_void |= singles.cancelled | _cancelled_constants(program)
        self.others = np.flatnonzero(~singles.mask & ~is_void)
        self._tightest = np.full((2, program.q.size), np.inf)
        for own, (sign, rows, columns, entries) in zip(self._tightest, singles.sides, strict=True):
            np.minimum.at(own, columns, sign * program.b[rows] / entries)
        self.lower = lower = -self._tightest[0]
        self.upper = upper = self._tightest[1].copy()
        self.integer = at = singles.integer
        if at.size:
            lower[program.boolean] = np.maximum(lower[program.boolean], 0)
            upper[program.boolean] = np.minimum(upper[program.boolean], 1)
            lower[at] = np.ceil(lower[at] * (1 - _WHOLE_BOUND * np.sign(lower[at])))
            upper[at] = np.floor(upper[at] * (1 + _WHOLE_BOUND * np.sign(upper[at])))
        crossed = np.flatnonzero(lower > upper)
        touching = crossed[lower[crossed] - upper[crossed] <= _SAME_BOUND * np.abs(upper[crossed])]
        upper[touching] = lower[touching]

    def add_duals(self, z: Array, multipliers: Array) -> None:
        """Give each bound's multiplier to its row. Two bounds that cross refute each other."""
        crossed = self.lower > self.upper
        for own, (sign, rows, columns, entries) in zip(
            self._tightest, self.singles.sides, strict=True
        ):
            at = np.flatnonzero(sign * self._b[rows] / entries == own[columns])[::-1]
            # Of equal bounds the last gets the dual: the user's own come after attributes'.
            at = at[np.unique(columns[at], return_index=True)[1]]
            sizes = np.maximum(sign * multipliers[columns[at]], 0) + crossed[columns[at]]
            z[rows[at]] += sign * sizes / entries[at]


def _cones(program: ConeProgram) -> Cones:
    """CVXPY writes ``w @ w <= u v`` as a second-order cone that starts with ``u + v, u - v``.

    In that form the smaller of the two is lost beside the larger, so such cones are turned back.
    """
    orders, powers = program.semidefinite_orders, program.power_exponents
    plain = np.array(program.second_order_sizes, dtype=np.intp)
    rotated = np.zeros(plain.size, dtype=bool)
    if (plain > 1).any():
        first = (program.equalities + program.inequalities + np.cumsum(plain) - plain)[plain > 1]
        top = abs(program.A[first])
        below = abs(program.A[first + 1])
        rotated[plain > 1] = (np.diff((top != below).indptr) == 0) & (np.diff(top.indptr) > 0)
    counts = [len(orders), program.exponential_count, len(powers)]
    others = [k * (k + 1) // 2 for k in orders] + [3] * counts[1] + [len(p) + 1 for p in powers]
    sizes = np.append(plain, others).astype(np.intp)
    kinds = np.repeat([SEMIDEFINITE, EXPONENTIAL, POWER], counts)
    kinds = np.append(np.where(rotated, ROTATED, SECOND_ORDER), kinds)
    starts = np.cumsum(sizes) - sizes
    exponents = np.zeros(sizes.sum())
    exponents[starts[kinds == SECOND_ORDER]] = 1.0
    exponents[starts[kinds == ROTATED]] = exponents[starts[kinds == ROTATED] + 1] = 0.5
    if powers:
        exponents[starts[-len(powers)] :] = [e for own in powers for e in (*own, 0.0)]
    return Cones(kinds, sizes, exponents)


class _Rows:
    """What depends on the matrices alone, and on which rows are in use."""

    def __init__(self, program: ConeProgram, others: Indices) -> None:
        self._source = program.A, program.P
        self._others = others
        self.cones = _cones(program)
        self.A = program.A[others]
        self.rotation = None
        if self.cones.first_rows(ROTATED).size:
            unchanged = sp.eye_array(others.size - self.cones.exponents.size)
            self.rotation = sp.block_diag([unchanged, self.cones.rotation], format="csr")
            self.A = self.rotation @ self.A
            self.A.eliminate_zeros()
        self.P = None if program.P is None or not program.P.count_nonzero() else program.P
        if self.P is not None:
            self.P.eliminate_zeros()

    def serve(self, program: ConeProgram, others: Indices) -> bool:
        same = self._source[0] is program.A and self._source[1] is program.P
        return same and np.array_equal(self._others, others)


class Compiled:
    def __init__(self, program: ConeProgram, terms: list[Term], last: "Compiled | None") -> None:
        """``last`` is the same program with other data, if there was one."""
        same = last is not None and last.program.A is program.A
        singles = last._bounds.singles if last and same else _Singles(program)
        self.program: ConeProgram = program
        self._bounds: _Bounds = _Bounds(program, singles)
        others = self._bounds.others
        rows = last._rows if last and last._rows.serve(program, others) else _Rows(program, others)
        self._rows: _Rows = rows
        self._rotation = rows.rotation
        b = program.b[others]
        self.model = Model(
            P=rows.P,
            q=program.q,
            constant=program.constant,
            A=rows.A,
            b=b if rows.rotation is None else rows.rotation @ b,
            equalities=int(np.sum(others < program.equalities)),
            cones=rows.cones,
            lower=self._bounds.lower,
            upper=self._bounds.upper,
            integer=self._bounds.integer,
            terms=terms,
        )

    def row_multipliers(self, z: Array) -> Array:
        """Those of the model's rows, from a solver's duals for the program's."""
        rows = z[self._bounds.others]
        if self._rotation is not None:
            linear = self.model.linear_rows
            rows[linear:] = rows[linear:] @ self.model.cones.unrotation
        return rows

    def solution(self, x: Array, rows: Array | None = None, slopes: Array | None = None) -> Any:
        """A CVXPY solution, with duals if the rows' multipliers and their slopes are given."""
        z = None
        if rows is not None and slopes is not None:
            z = np.zeros(self.program.b.size)
            z[self._bounds.others] = rows if self._rotation is None else rows @ self._rotation
            self._bounds.add_duals(z, -slopes)
        return self.program.recover(x + 0.0, z)
