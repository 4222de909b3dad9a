"""Finding hinge variables: the epigraph variables of a maximum of two affine functions.

A variable ``u`` is a hinge if it has exactly two *floors*, which are rows or its bound,

    u >= f1(x),    u >= f2(x)

and wherever else it stands, a smaller value is better. Then ``u = max(f1, f2)`` at an optimum. The
other rows that it stands in, and the objective, are its *carriers*, and its coefficients there are
its *prices*. A variable that is pushed up against two ceilings is the same with the other sign.
"""

from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices, Mask
from ...model._model import Model
from .._elimination import in_linear_rows_only

# These stand in place of a row's number. As an index, either picks an item appended to the rows'.
OBJECTIVE = -1  # among carriers
BOUND = -1  # among floors


class Group(NamedTuple):
    """Hinge variables with the same carriers, each as ``u = sign * x``."""

    columns: Indices
    signs: Array
    floors: Indices  # 2 x hinges: the rows. The first is the shorter, or BOUND
    pivots: Array  # 2 x hinges: the absolute value of the hinge's entry in each floor
    carriers: Indices  # OBJECTIVE comes first, if it is one
    turns: Array  # -1 for a carrier that is an equality with negative prices, and else 1

    def some(self, members: Indices) -> "Group":
        """The group of only these hinges."""
        return self._replace(
            columns=self.columns[members],
            signs=self.signs[members],
            floors=self.floors[:, members],
            pivots=self.pivots[:, members],
        )


class _Entries(NamedTuple):
    """The non-zeros of ``A`` in the hinges' columns, sorted by column."""

    rows: Indices
    columns: Indices
    values: Array  # as coefficients of ``u``
    is_floor: Mask  # else the row is a carrier


def _signs(model: Model) -> Array:
    """For each variable, the sign for which ``sign * x`` is a hinge; zero if there is none."""
    A = model.A
    n = model.q.size
    first = A.indptr[model.equalities]
    end = A.indptr[model.linear_rows]
    in_equalities = np.bincount(A.indices[:first], minlength=n)
    columns = A.indices[first:end]  # of the inequalities' entries
    negative = np.bincount(columns, A.data[first:end] < 0, n)
    positive = np.bincount(columns, minlength=n) - negative

    signs = np.zeros(n)
    for sign, floor_rows, carrier_rows, floor_bound, other_bound in (
        (-1, positive, negative, model.upper, model.lower),
        (1, negative, positive, model.lower, model.upper),
    ):
        has_two_floors = floor_rows + np.isfinite(floor_bound) == 2
        is_pushed_down = (sign * model.q >= 0) & np.isinf(other_bound)
        # To meet an equality a hinge may have to rise, and that must cost nothing elsewhere.
        carriers = in_equalities + carrier_rows + (model.q != 0)
        can_meet_equalities = (in_equalities == 0) | (carriers == 1)
        signs[has_two_floors & is_pushed_down & can_meet_equalities] = sign
    return signs * in_linear_rows_only(model)


def _entries(model: Model, signs: Array) -> _Entries:
    A = model.A
    at = np.flatnonzero((signs != 0)[A.indices])
    at = at[np.argsort(A.indices[at], kind="stable")]
    rows = np.searchsorted(A.indptr, at, "right") - 1
    columns = A.indices[at].astype(np.intp)
    values = A.data[at] * signs[columns]
    is_floor = (rows >= model.equalities) & (values < 0)
    return _Entries(rows, columns, values, is_floor)


def _labels(model: Model, entries: _Entries, signs: Array) -> Indices:
    """A label for each variable, which hinges with the same carriers and turns have in common.

    The set of carriers is hashed: each row gets a random number, and those are added up.
    """
    keys = 1 + np.random.default_rng(0).random(model.b.size + 1)
    signed_keys = np.where(entries.is_floor, 0.0, keys[entries.rows] * np.sign(entries.values))
    hashes = np.bincount(entries.columns, signed_keys, signs.size)
    hashes = hashes + np.where(model.q != 0, keys[OBJECTIVE], 0.0)
    _, labels = np.unique(np.where(signs != 0, hashes, np.inf), return_inverse=True)
    return labels


def _outranked(entries: _Entries, group_sizes: Indices) -> Indices:
    """The hinges that must be given up, since they share a row with another one's floor.

    A floor is eliminated with its hinge, so it can be no other's floor or carrier. The hinge of
    the larger group wins. ``group_sizes`` has an item for each variable.
    """
    rows, columns, _, is_floor = entries
    n = group_sizes.size
    ranks = group_sizes * n + np.arange(n)  # by the group's size, and then by column
    best_ranks = np.zeros(rows.max() + 1, dtype=np.int64)
    np.maximum.at(best_ranks, rows[is_floor], ranks[columns[is_floor]])
    owner_sizes, owners = np.divmod(best_ranks[rows], n)
    is_shared = (owner_sizes > 0) & (owners != columns)
    losers = np.where(owner_sizes >= group_sizes[columns], columns, owners)
    return losers[is_shared]


def _floors(model: Model, entries: _Entries) -> tuple[Indices, Array]:
    """``Group.floors`` and ``Group.pivots``, for all variables."""
    floors = np.full((2, model.q.size), BOUND)
    pivots = np.ones((2, model.q.size))
    at = np.flatnonzero(entries.is_floor)
    row_lengths = np.diff(model.A.indptr)[entries.rows[at]]
    at = at[np.lexsort((row_lengths, entries.columns[at]))]
    columns = entries.columns[at]
    is_longest = np.diff(columns, append=-1) != 0  # the last of its column
    which = is_longest.astype(np.intp)
    floors[which, columns] = entries.rows[at]
    pivots[which, columns] = -entries.values[at]
    return floors, pivots


def _carriers(model: Model, entries: _Entries, column: int) -> tuple[Indices, Array]:
    """``Group.carriers`` and ``Group.turns``, for one hinge."""
    first, end = np.searchsorted(entries.columns, [column, column + 1])
    at = np.arange(first, end)
    at = at[~entries.is_floor[at]]
    carriers = entries.rows[at]
    turns = np.sign(entries.values[at])
    if model.q[column]:
        return np.append(OBJECTIVE, carriers), np.append(1.0, turns)
    return carriers, turns


def groups(model: Model, fewest: int = 2) -> list[Group]:
    """The groups of at least ``fewest`` hinges, in the order of their first columns."""
    signs = _signs(model)
    if np.count_nonzero(signs) < fewest:
        return []
    entries = _entries(model, signs)
    labels = _labels(model, entries, signs)
    signs[_outranked(entries, np.bincount(labels)[labels])] = 0

    hinges = np.flatnonzero(signs)
    group_sizes = np.bincount(labels[hinges])[labels[hinges]]
    hinges = hinges[group_sizes >= fewest]
    if not hinges.size:
        return []
    hinges = hinges[np.argsort(labels[hinges], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[hinges])) + 1

    floors, pivots = _floors(model, entries)
    found = []
    for same in np.split(hinges, starts):
        carriers, turns = _carriers(model, entries, same[0])
        found.append(Group(same, signs[same], floors[:, same], pivots[:, same], carriers, turns))
    return sorted(found, key=lambda group: group.columns[0])
