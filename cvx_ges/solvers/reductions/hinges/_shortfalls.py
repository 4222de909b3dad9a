"""Reading hinges as Expected Shortfalls (Rockafellar and Uryasev, 2000).

A hinge variable is ``base + pos(rise)``, where ``base`` is its first floor, and ``rise`` is the
second less the first. Suppose that a *threshold* ``t`` stands in some rises, as
``rise = slope * (z - t)``, and otherwise only in those hinges' carriers. Then the carriers hold

    min over t of  tail * t + masses @ pos(z - t)  =  tail * ES(z)

where ``masses`` are the hinges' prices times their slopes, and ``tail`` is the price of ``t``. The
ES has the probabilities ``masses / sum(masses)``, and the level ``1 - tail / sum(masses)``.

A threshold's bounds are left out. That is a relaxation, and is exact unless they bind.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...model._affine import Affine, Factor
from ...model._model import Model
from .._elimination import in_linear_rows_only, nearest_bound, picking
from ._columns import BOUND, OBJECTIVE, Group

# The relative difference that the rounding in CVXPY's compiler can leave between equal numbers.
_ROUNDING = 1e-12
# A column with entries in this share of the rows is stored dense: more memory, but faster products.
_DENSE_SHARE = 0.25


def alike(a: Array, b: Array) -> bool:
    """Whether two arrays are equal but for rounding."""
    return a.shape == b.shape and bool(np.all(np.abs(a - b) <= _ROUNDING * np.abs(b)))


class Threshold(NamedTuple):
    column: int
    sign: float  # ``t = sign * x``


@dataclass(eq=False)
class Shortfall:
    """Its carriers hold ``factors`` times the sum above. Without a threshold, ``t`` is zero."""

    hinges: Group
    bases: sp.csr_array  # as combinations of the rows ``A x - b``
    rises: sp.csr_array  # likewise
    slopes: Array  # of the rises in ``-t``
    base_slopes: Array  # of the bases in the threshold's variable
    masses: Array
    tail: float
    factors: Array  # one for each carrier; the first is 1
    threshold: Threshold | None
    argument: Affine  # z

    @property
    def share(self) -> float:
        """The probability of the tail, ``1 - alpha``."""
        return self.tail / self.masses.sum()

    @property
    def probabilities(self) -> Array:
        return self.masses / self.masses.sum()

    @property
    def prices(self) -> Array:
        """Of the hinge variables in the first carrier."""
        return self.masses / self.slopes

    def __str__(self) -> str:
        if self.threshold is None:
            return f"a sum of {self.masses.size:,} hinges"
        return f"ES at {1 - self.share:.6g} of {self.masses.size:,} scenarios"

    def has_argument_of(self, other: "Shortfall") -> bool:
        """Whether both are of one kind, and have the same losses with the same probabilities."""
        if (self.threshold is None) != (other.threshold is None):
            return False
        has_same_losses = _are_alike(self.argument, other.argument)
        return has_same_losses and alike(self.probabilities, other.probabilities)

    def quantile(self, z: Array) -> float:
        """The least optimal ``t``, which is the value at risk."""
        order = np.argsort(-z)
        mass_above = np.cumsum(self.masses[order])
        place = int(np.searchsorted(mass_above, self.tail * (1 + _ROUNDING)))
        return float(z[order[min(place, z.size - 1)]])


def _are_alike(first: Affine, second: Affine) -> bool:
    """Whether two maps from ``_as_affine`` are equal but for rounding."""
    if not np.array_equal(first.columns, second.columns) or not alike(first.offset, second.offset):
        return False
    mine = _matrix_arrays(first)
    theirs = _matrix_arrays(second)
    return len(mine) == len(theirs) and all(map(alike, mine, theirs))


def _matrix_arrays(affine: Affine) -> list[Array]:
    arrays = []
    for factor in affine.factors:
        arrays += [factor.inner.indices, factor.matrix]
    if affine.sparse is not None:
        arrays += [affine.sparse.indptr, affine.sparse.indices, affine.sparse.data]
    return arrays


def _as_affine(matrix: sp.csr_array, offset: Array, left_out: Indices) -> Affine:
    """``matrix @ x + offset`` without some columns, split into a dense and a sparse part."""
    counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    counts[left_out] = 0
    columns = np.flatnonzero(counts)
    is_dense = counts[columns] >= _DENSE_SHARE * offset.size
    factors = []
    if is_dense.any():
        inner = picking(np.flatnonzero(is_dense), np.ones(is_dense.sum()), columns.size)
        factors.append(Factor(matrix[:, columns[is_dense]].toarray(), inner))
    sparse = None
    if not is_dense.all():
        rest = matrix[:, columns[~is_dense]]
        rest.sort_indices()
        places = np.flatnonzero(~is_dense)[rest.indices]
        sparse = sp.csr_array((rest.data, places, rest.indptr), (offset.size, columns.size))
    return Affine(columns, factors, sparse, offset)


def _column(matrix: sp.csc_array, j: int) -> tuple[Indices, Array]:
    """The rows and the values of one column's non-zeros."""
    span = slice(matrix.indptr[j], matrix.indptr[j + 1])
    return matrix.indices[span], matrix.data[span]


class _Hinges(NamedTuple):
    """A group, with what all its shortfalls are read from."""

    group: Group
    bases: sp.csr_array  # as in a Shortfall
    rises: sp.csr_array
    prices: Array  # carriers x hinges


class _Candidate(NamedTuple):
    """A possible threshold, with the hinges whose rises it stands in."""

    threshold: Threshold
    members: Indices  # their places in the group
    slopes: Array


class Reader:
    """Reads the shortfalls of a model's groups of hinges."""

    def __init__(self, model: Model, groups: list[Group]) -> None:
        self._model = model
        origin = np.zeros(model.q.size)
        may_be_threshold = in_linear_rows_only(model)
        is_other_row = np.ones(model.b.size + 1, dtype=bool)  # the last for BOUND and OBJECTIVE
        for group in groups:
            origin[group.columns] = nearest_bound(model, group.columns)
            may_be_threshold[group.columns] = False
            is_other_row[group.floors] = False
            is_other_row[group.carriers] = False
        other_rows = model.A[np.flatnonzero(is_other_row[:-1])]
        may_be_threshold[other_rows.indices] = False

        self._b = model.b - model.A @ origin
        self._columns = np.flatnonzero(may_be_threshold)
        self._by_row = model.A[:, self._columns]
        self._by_column = self._by_row.tocsc()

    def shortfalls(self, group: Group, fewest: int = 0) -> Iterator[Shortfall]:
        """One for each threshold, and then a plain sum of the hinges that are left.

        Those of fewer hinges than ``fewest`` are passed over, unread.
        """
        count = self._model.b.size
        bases = picking(group.floors[0], 1 / group.pivots[0], count)
        second_floors = picking(group.floors[1], 1 / group.pivots[1], count)
        prices = self._prices(group, group.columns) * group.signs
        hinges = _Hinges(group, bases, second_floors - bases, prices)

        is_left = np.ones(group.columns.size, dtype=bool)
        for threshold, members, slopes in self._candidates(hinges):
            if not is_left[members].all():
                continue
            if members.size < fewest:
                is_left[members] = False
                continue
            found = self._read(hinges, members, slopes, threshold)
            if found is not None:
                is_left[members] = False
                yield found

        members = np.flatnonzero(is_left)
        if members.size >= max(fewest, 1):
            found = self._read(hinges, members, np.ones(members.size), None)
            if found is not None:
                yield found

    def _prices(self, group: Group, columns: Indices) -> Array:
        """The coefficients of these variables, with a row for each of the group's carriers."""
        rows = group.carriers[group.carriers != OBJECTIVE]
        parts = []
        if rows.size < group.carriers.size:
            parts.append(self._model.q[None, columns])
        if rows.size:
            parts.append(self._model.A[rows][:, columns].toarray())
        return np.vstack(parts) * group.turns[:, None]

    def _candidates(self, hinges: _Hinges) -> list[_Candidate]:
        """The variables that stand in several rises with one sign, and else only in carriers.

        Any of them would give an exact form. The likeliest to be meant as a threshold come first:
        those in the fewest rises, and then those with the most even slopes.
        """
        group = hinges.group
        in_rises = (hinges.rises @ self._by_row).tocsc()
        counts = np.diff(in_rises.indptr)
        owners = np.repeat(np.arange(counts.size), counts)
        has_one_sign = np.abs(np.bincount(owners, np.sign(in_rises.data), counts.size)) == counts

        found = []
        for j in np.flatnonzero(has_one_sign & (counts > 1)).tolist():
            column = int(self._columns[j])
            members, entries = _column(in_rises, j)
            rows, _ = _column(self._by_column, j)
            if self._model.q[column]:
                rows = np.append(rows, OBJECTIVE)
            floors = group.floors[:, members].ravel()
            allowed = np.append(floors[floors != BOUND], group.carriers)
            if np.isin(rows, allowed).all():
                threshold = Threshold(column, -np.sign(entries[0]))
                found.append(_Candidate(threshold, members, np.abs(entries)))
        return sorted(found, key=lambda c: (c.members.size, c.slopes.max() / c.slopes.min()))

    def _read(
        self, hinges: _Hinges, members: Indices, slopes: Array, threshold: Threshold | None
    ) -> Shortfall | None:
        """The shortfall of these hinges. None unless every carrier holds a multiple of one sum."""
        group = hinges.group
        prices = hinges.prices[:, members]
        factors = prices[:, 0] / prices[0, 0]
        if not alike(prices, np.outer(factors, prices[0])):
            return None
        bases = hinges.bases[members]
        rises = hinges.rises[members]
        masses = prices[0] * slopes
        tail = float(masses.sum())
        base_slopes = np.zeros(masses.size)
        eliminated = group.columns[members]

        if threshold is not None:
            column = np.array([threshold.column])
            in_rows = self._by_column[:, np.searchsorted(self._columns, column)].toarray()
            base_slopes = bases @ in_rows[:, 0]
            # The threshold is paid for directly, and through the hinges' bases.
            tails = threshold.sign * (self._prices(group, column)[:, 0] + prices @ base_slopes)
            # At a level outside (0, 1) the threshold would run off, unless a bound stops it.
            has_a_level = _ROUNDING < tails[0] / tail < 1 - _ROUNDING
            if not has_a_level or not alike(tails, tails[0] * factors):
                return None
            tail = float(tails[0])
            eliminated = np.append(eliminated, column)

        losses = sp.diags_array(1 / slopes) @ rises
        return Shortfall(
            hinges=group.some(members),
            bases=bases,
            rises=rises,
            slopes=slopes,
            base_slopes=base_slopes,
            masses=masses,
            tail=tail,
            factors=factors,
            threshold=threshold,
            argument=_as_affine(losses @ self._model.A, -(losses @ self._b), eliminated),
        )
