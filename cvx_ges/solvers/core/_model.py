"""The scaled problem that every engine works on, and the way back to the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...atoms._bridge import ConeProgram
from ..compile._units import column_scale, indicator, typical
from ._terms import Term

FEASIBILITY = 1e-8  # relative to the size of a constraint's terms


class Duals(NamedTuple):
    """Multipliers for the rows, and for the bounds (positive on an upper one)."""

    rows: Array
    bounds: Array


@dataclass(eq=False)
class Model:
    """A ``ConeProgram`` with bounds apart from its rows, and terms to respect as well."""

    P: sp.csr_array | None
    q: Array
    constant: float
    A: sp.csr_array
    b: Array
    equalities: int
    linear_rows: int
    cones: list[Any]
    cone_sizes: list[int]
    second_order: int
    lower: Array
    upper: Array
    integer: Indices
    terms: list[Term]
    least_unit: float  # the size of the objective's smallest part

    @property
    def is_linear(self) -> bool:
        return self.P is None and not self.cones

    @property
    def width(self) -> int:
        """The most variables that one term depends on."""
        return max((term.columns.size for term in self.terms), default=0)

    @cached_property
    def thetas(self) -> Indices:
        return np.array([term.theta for term in self.terms], dtype=np.intp)

    @cached_property
    def _absolute_rows(self) -> sp.csr_array:
        return abs(self.A)

    @cached_property
    def isolated(self) -> Any:
        """Whether each term's variable stays out of the rows, ``P`` and the other terms."""
        used = np.zeros(self.q.size, dtype=bool)
        used[self.A.indices] = True
        if self.P is not None:
            used[self.P.indices] = True
        for term in self.terms:
            used[term.columns] = True
        return ~used[self.thetas]

    @cached_property
    def priced(self) -> Any:
        """Whether each term is just a summand of the objective."""
        at = self.thetas
        return self.isolated & (self.upper[at] == np.inf) & (self.q[at] >= 0)

    def objective(self, x: Array) -> float:
        value = self.q @ x + self.constant
        return float(value if self.P is None else value + x @ (self.P @ x) / 2)

    def violation(self, x: Array) -> float:
        """How far the linear rows and second-order cones are missed, relative to their terms."""
        excess = self.A @ x - self.b
        excess[: self.equalities] = np.abs(excess[: self.equalities])
        terms = self._absolute_rows @ np.abs(x) + np.abs(self.b) + 0.1
        worst = float((excess / terms)[: self.linear_rows].max(initial=0.0))
        if self.second_order:
            ends = self.linear_rows + np.cumsum([0, *self.cone_sizes[: self.second_order]])
            heads, squares = ends[:-1], excess[: ends[-1]] ** 2
            squares[heads] = 0
            outside = np.sqrt(np.add.reduceat(squares, heads)) + excess[heads]
            worst = max(worst, (outside / np.maximum.reduceat(terms[: ends[-1]], heads)).max())
        return worst

    def floor(self, x: Array) -> float:
        """Below this an optimum counts as near zero: far under the terms that add up to it."""
        size = np.abs(x)
        total = np.abs(self.q) @ size + abs(self.constant)
        if self.P is not None:
            total += x @ (self.P @ x)
        for term in self.terms:
            if self.q[term.theta]:
                slopes, offset = term.sizes
                total += abs(self.q[term.theta]) * (slopes @ size[term.columns] + offset)
        return float(1e-4 * (total + self.least_unit))

    def recession(self) -> "Model":
        """The directions, within a unit box, in which the model can be followed for ever."""
        flat = sp.csr_array((0, self.q.size)) if self.P is None else self.P / abs(self.P).max()
        reach = np.ones(self.q.size)
        reach[self.thetas] = np.inf
        return replace(
            self,
            P=None,
            constant=0.0,
            A=sp.vstack([flat, self.A], format="csr"),
            b=np.zeros(flat.shape[0] + self.b.size),
            equalities=flat.shape[0] + self.equalities,
            linear_rows=flat.shape[0] + self.linear_rows,
            lower=np.where(np.isfinite(self.lower), 0.0, -reach),
            upper=np.where(np.isfinite(self.upper), 0.0, reach),
            terms=[replace(term, offset=np.zeros(term.size)) for term in self.terms],
        )

    def with_integers_between(self, least: Array, most: Array) -> "Model":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.integer], upper[self.integer] = least, most
        return replace(self, lower=lower, upper=upper)


class _Bounds:
    """The rows with a single entry, read as bounds."""

    def __init__(self, program: ConeProgram) -> None:
        A, n = program.A, program.q.size
        linear = np.arange(A.shape[0]) < program.equalities + program.inequalities
        single = linear & (np.diff(A.indptr) == 1)
        self.others = np.flatnonzero(~single & ~(linear & (program.b == np.inf)))
        rows = np.flatnonzero(single)
        columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        limits = program.b[rows] / entries
        self._sources, sides = [], []
        for sign in (-1.0, 1.0):
            tightest = np.full(n, np.inf)
            applies = (sign * entries > 0) | (rows < program.equalities)
            np.minimum.at(tightest, columns[applies], sign * limits[applies])
            binding = np.flatnonzero(applies & (sign * limits == tightest[columns]))[::-1]
            # Of equal bounds the last gets the dual: the user's own come after attributes'.
            binding = binding[np.unique(columns[binding], return_index=True)[1]]
            self._sources.append((sign, rows[binding], columns[binding], entries[binding]))
            sides.append(sign * tightest)
        self.lower, self.upper = sides
        self.lower[program.boolean] = np.maximum(self.lower[program.boolean], 0)
        self.upper[program.boolean] = np.minimum(self.upper[program.boolean], 1)
        # Bounds that cross by rounding alone, as in 3 x <= 0.3 with x >= 0.1, meet.
        touching = (self.lower > self.upper) & np.isclose(self.lower, self.upper, 1e-14, 0)
        self.upper[touching] = self.lower[touching]

    def add_duals(self, z: Array, multipliers: Array) -> None:
        for sign, rows, columns, entries in self._sources:
            z[rows] += sign * np.maximum(sign * multipliers[columns], 0) / entries


class Scaled:
    """A ``Model`` in natural units, made from a compiled problem."""

    def __init__(self, program: ConeProgram, terms: list[Term], guess: Array | None = None) -> None:
        self.program, self._terms = program, terms
        self._bounds = bounds = _Bounds(program)
        A, b = program.A[bounds.others], program.b[bounds.others]
        equalities = int(np.sum(bounds.others < program.equalities))
        linear_rows = b.size - sum(program.cone_sizes)
        integer = np.union1d(program.integer, program.boolean)
        # The rows of a cone can only be scaled together.
        together = np.repeat(
            np.arange(b.size)[: linear_rows + len(program.cones)],
            [1] * linear_rows + program.cone_sizes,
        )
        sizes = abs(A)
        self.columns, self._groups = self._column_scale(
            sizes, b, equalities, linear_rows, together, integer, guess
        )
        reach = np.zeros(b.size)
        np.maximum.at(reach, together, sizes @ self.columns)
        self.rows: Array = (
            1 / np.where(reach > 0, reach, np.where(b != 0, np.abs(b), 1.0))[together]
        )

        D = sp.diags_array(self.columns)
        P = None if program.P is None or not program.P.count_nonzero() else D @ program.P @ D
        q = program.q * self.columns
        parts = np.bincount(program.blocks, np.abs(q)).astype(float)
        parts = parts if P is None else np.append(parts, abs(P).sum() / 2)
        parts = parts[parts > 0] if parts.any() else np.ones(1)
        self.unit = float(max(np.sqrt(parts.min() * parts.max()), parts.max() / 1e3))

        lower, upper = bounds.lower / self.columns, bounds.upper / self.columns
        lower[integer] = np.ceil(lower[integer] - FEASIBILITY)
        upper[integer] = np.floor(upper[integer] + FEASIBILITY)
        A.data = A.data * np.repeat(self.rows, np.diff(A.indptr)) * self.columns[A.indices]
        self.model = model = Model(
            None if P is None else sp.csr_array(P / self.unit),
            q / self.unit,
            program.constant / self.unit,
            A,
            b * self.rows,
            equalities,
            linear_rows,
            program.cones,
            program.cone_sizes,
            program.second_order,
            lower,
            upper,
            integer,
            [term.scaled(self.columns) for term in terms],
            float(parts.min() / self.unit),
        )
        # A term that is only capped may as well sit at its cap.
        at = model.thetas
        capped = at[model.isolated & (q[at] == 0) & (upper[at] < np.inf) & (lower <= upper)[at]]
        lower[capped] = upper[capped]

    def _column_scale(
        self,
        sizes: sp.csr_array,
        b: Array,
        equalities: int,
        linear_rows: int,
        together: Indices,
        integer: Indices,
        guess: Array | None,
    ) -> tuple[Array, Indices]:
        program, n = self.program, self.program.q.size
        row = np.arange(b.size)
        forced = (row < equalities) | (b < 0) | (row >= linear_rows)
        needed, allowed = np.abs(b) * forced, np.abs(b) * ~forced
        if program.cones:
            merge = indicator(together).T
            sizes, needed, allowed = merge @ sizes, merge @ needed, merge @ allowed

        low, high = self._bounds.lower, self._bounds.upper
        room = np.stack([np.abs(low), np.abs(high), np.full(n, np.inf)])
        curvature = np.zeros(n) if program.P is None else program.P.diagonal()
        curved = curvature > 0
        if program.q[curved].any():  # where a quadratic alone would settle
            room[2, curved] = np.abs(program.q[curved]).sum() / curvature.sum()
        room = np.where(room > 0, room, np.inf).min(axis=0)
        away = np.maximum(np.maximum(low, -high), 0)
        limited = np.flatnonzero(np.isfinite(room))

        tables = [sizes, indicator(limited, n)]
        offsets = []
        for term in self._terms:
            slopes, offset = term.sizes
            where = np.append(term.columns, term.theta)
            tables.append(sp.csr_array((np.append(slopes, 1.0), where, [0, where.size]), (1, n)))
            offsets.append(offset)
        is_integer = np.zeros(n)
        is_integer[integer] = 1.0
        return column_scale(
            sp.vstack(tables, format="csr"),
            np.concatenate([needed, away[limited], offsets]),
            np.concatenate([allowed, room[limited], np.zeros(len(offsets))]),
            np.abs(program.q) + np.sqrt(curvature),
            program.blocks,
            is_integer,
            guess,
        )

    def refitted(self, x: Array) -> "Scaled | None":
        """The model in the units of ``x``, if the first guess at them was far off."""
        seen = typical(x, self._groups)
        if not np.any((seen > 1e4) | ((seen < 1e-3) & (seen > 1e-8))):
            return None
        other = Scaled(self.program, self._terms, x * self.columns)
        return None if np.array_equal(other.columns, self.columns) else other

    def solution(self, x: Array, duals: Duals | None) -> Any:
        """A point and its multipliers as a CVXPY solution."""
        z = None
        if duals is not None:
            z = np.zeros(self.program.b.size)
            z[self._bounds.others] = duals.rows * self.rows * self.unit
            self._bounds.add_duals(z, duals.bounds * self.unit / self.columns)
        return self.program.recover(x * self.columns + 0.0, z)
