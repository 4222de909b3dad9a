"""Reading hinges as Expected Shortfalls (Rockafellar and Uryasev, 2000).

A hinge variable is ``base + pos(rise)``, where ``base`` is one floor and ``rise`` is the other less
that. If a *threshold* ``t`` stands in the rises of some hinges, and else only in their carriers,

    min over t of  tail * t + masses @ pos(z - t)  =  tail * (the mean of that mass of largest z)

A threshold's bounds are left out. That is a relaxation, and is exact unless they bind.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ...model._affine import Affine, Factor
from ...model._model import Model
from .._elimination import in_linear_rows_only, nearest_bound, picking
from ._columns import BOUND, OBJECTIVE, Group

SAME = 1e-12  # of a number: what compiling can leave between two that are equal
_DENSE_SHARE = 0.25  # of the rows: a column with so many entries is stored dense


def alike(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(np.all(np.abs(a - b) <= SAME * np.abs(b)))


class Threshold(NamedTuple):
    column: int
    sign: float  # ``t = sign * x``


@dataclass(eq=False)
class Shortfall:
    """Its carriers hold ``factors`` times the sum above. Without a threshold, ``t`` is zero."""

    hinges: Group
    bases: sp.csr_array  # as combinations of the rows ``A x - b``
    rises: sp.csr_array
    slopes: Array  # of the rises in ``-t``
    base_slopes: Array  # of the bases in the threshold's variable
    masses: Array
    tail: float
    factors: Array
    threshold: Threshold | None
    argument: Affine  # z

    @property
    def share(self) -> float:
        return self.tail / self.masses.sum()

    def __str__(self) -> str:
        if self.threshold is None:
            return f"a sum of {self.masses.size:,} hinges"
        return f"ES at {1 - self.share:.6g} of {self.masses.size:,} scenarios"

    def has_argument_of(self, other: "Shortfall") -> bool:
        """With the same probabilities."""
        mine, theirs = self.argument, other.argument
        if (self.threshold is None) != (other.threshold is None):
            return False
        if not (np.array_equal(mine.columns, theirs.columns) and alike(mine.offset, theirs.offset)):
            return False
        probabilities = (own.masses / own.masses.sum() for own in (self, other))
        parts = [list(_numbers(affine)) for affine in (mine, theirs)]
        return alike(*probabilities) and len(parts[0]) == len(parts[1]) and all(map(alike, *parts))

    def quantile(self, z: Array) -> float:
        """The least optimal ``t``, which is the value at risk."""
        order = np.argsort(-z)
        place = int(np.searchsorted(np.cumsum(self.masses[order]), self.tail * (1 + SAME)))
        return float(z[order[min(place, z.size - 1)]])


def _numbers(affine: Affine) -> Iterator[Array]:
    for factor in affine.factors:
        yield from (factor.inner.indices, factor.matrix)
    if (own := affine.sparse) is not None:
        yield from (own.indptr, own.indices, own.data)


def _as_affine(matrix: sp.csr_array, offset: Array, left_out: Indices) -> Affine:
    counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    counts[left_out] = 0
    columns = np.flatnonzero(counts)
    is_dense = counts[columns] >= _DENSE_SHARE * offset.size
    factors, sparse = [], None
    if is_dense.any():
        inner = picking(np.flatnonzero(is_dense), np.ones(is_dense.sum()), columns.size)
        factors.append(Factor(matrix[:, columns[is_dense]].toarray(), inner))
    if not is_dense.all():
        some = matrix[:, columns[~is_dense]]
        some.sort_indices()
        entries = some.data, np.flatnonzero(~is_dense)[some.indices], some.indptr
        sparse = sp.csr_array(entries, (offset.size, columns.size))
    return Affine(columns, factors, sparse, offset)


class Reader:
    def __init__(self, model: Model, groups: list[Group]) -> None:
        self._model, A = model, model.A
        is_other = np.ones(model.b.size + 1, dtype=bool)  # the last for BOUND and OBJECTIVE
        self._origin, is_free = np.zeros(model.q.size), in_linear_rows_only(model)
        for group in groups:
            is_other[group.floors] = is_other[group.carriers] = is_free[group.columns] = False
            self._origin[group.columns] = nearest_bound(model, group.columns)
        is_free[A[np.flatnonzero(is_other[:-1])].indices] = False
        self._candidates = np.flatnonzero(is_free)  # for thresholds
        self._entries = A[:, self._candidates]
        self._by_column = self._entries.tocsc()
        self._b = model.b - A @ self._origin

    def _prices(self, group: Group, columns: Indices) -> Array:
        """A row for each carrier."""
        rows = group.carriers[group.carriers != OBJECTIVE]
        prices = [self._model.q[None, columns]] * (rows.size < group.carriers.size)
        prices += [self._model.A[rows][:, columns].toarray()] if rows.size else []
        return np.vstack(prices) * group.turns[:, None]

    def _thresholds(
        self, group: Group, rises: sp.csr_array
    ) -> Iterator[tuple[int, Indices, Array]]:
        """Variables that stand only where one may, each with its hinges and its entries there.

        Any of them would give an exact form. The likeliest to be meant as one come first.
        """
        own = (rises @ self._entries).tocsc()
        counts = np.diff(own.indptr)
        owners = np.repeat(np.arange(counts.size), counts)
        agree = np.abs(np.bincount(owners, np.sign(own.data), counts.size)) == counts
        found = []
        for j in np.flatnonzero(agree & (counts > 1)):
            span, column = slice(*own.indptr[j : j + 2]), int(self._candidates[j])
            members, entries = own.indices[span], own.data[span]
            rows = self._by_column.indices[slice(*self._by_column.indptr[j : j + 2])]
            rows = np.append(rows, OBJECTIVE) if self._model.q[column] else rows
            floors = group.floors[:, members].ravel()
            if np.isin(rows, np.append(floors[floors != BOUND], group.carriers)).all():
                spread = np.abs(entries).max() / np.abs(entries).min()
                found.append(((members.size, spread, j), (column, members, entries)))
        return (candidate for _, candidate in sorted(found))

    def shortfalls(self, group: Group) -> Iterator[Shortfall]:
        count = self._model.b.size
        bases, others = (picking(group.floors[k], 1 / group.pivots[k], count) for k in (0, 1))
        rises, prices = others - bases, self._prices(group, group.columns) * group.signs
        is_left: Mask = np.ones(group.columns.size, dtype=bool)

        def read(members: Indices, slopes: Array, threshold: Threshold | None) -> Shortfall | None:
            own = prices[:, members]
            factors, masses = own[:, 0] / own[0, 0], own[0] * slopes
            if not alike(own, np.outer(factors, own[0])):
                return None
            tail, left_out, in_bases = float(masses.sum()), group.columns[members], 0 * masses
            if threshold is not None:
                column = np.array([threshold.column])
                entries = self._by_column[:, np.searchsorted(self._candidates, column)].toarray()
                in_bases = bases[members] @ entries[:, 0]
                tails = threshold.sign * (self._prices(group, column)[:, 0] + own @ in_bases)
                # Beyond these limits the threshold would run off, unless a bound stops it.
                if not (SAME < tails[0] / tail < 1 - SAME and alike(tails, tails[0] * factors)):
                    return None
                tail, left_out = float(tails[0]), np.append(left_out, column)
            scaled = sp.diags_array(1 / slopes) @ rises[members]
            argument = _as_affine(scaled @ self._model.A, -(scaled @ self._b), left_out)
            hinges = group.some(members)
            rows = bases[members], rises[members], slopes, in_bases
            return Shortfall(hinges, *rows, masses, tail, factors, threshold, argument)

        for column, members, entries in self._thresholds(group, rises):
            threshold = Threshold(column, -np.sign(entries[0]))
            if is_left[members].all() and (found := read(members, np.abs(entries), threshold)):
                is_left[members] = False
                yield found
        members = np.flatnonzero(is_left)
        if members.size and (found := read(members, np.ones(members.size), None)):
            yield found
