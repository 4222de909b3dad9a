"""Finding hinge variables: those that exactly two limits hold up, and all else presses down.

At an optimum such a variable is the larger of its two *floors*, which are rows or its bound. The
rows that give it a price, with the objective, are its *carriers*. A variable that is pressed up
against two ceilings is the same with the other sign.
"""

from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices, Mask
from ...model._model import Model
from .._elimination import in_linear_rows_only

OBJECTIVE = BOUND = -1  # where a row's number would stand


class Group(NamedTuple):
    """Hinge variables with the same carriers, each as ``u = sign * x``."""

    columns: Indices
    signs: Array
    floors: Indices  # two rows for each. The first is the shorter, or BOUND
    pivots: Array  # the sizes of its entries there
    carriers: Indices
    turns: Array  # -1 for a carrier that is an equality with negative prices, and else 1

    def some(self, members: Indices) -> "Group":
        return self._replace(
            **{name: getattr(self, name)[..., members] for name in self._fields[:4]}
        )


def _signs(model: Model) -> Array:
    """Zero for a variable that is no hinge."""
    A, n = model.A, model.q.size
    first, end = A.indptr[model.equalities], A.indptr[model.linear_rows]
    in_equalities = np.bincount(A.indices[:first], minlength=n)
    columns = A.indices[first:end]
    negative = np.bincount(columns, A.data[first:end] < 0, n)
    positive, signs = np.bincount(columns, minlength=n) - negative, np.zeros(n)
    for sign, floors, prices, near, far in (
        (-1, positive, negative, model.upper, model.lower),
        (1, negative, positive, model.lower, model.upper),
    ):
        prices = prices + (model.q != 0)
        # To meet an equality it may have to rise, and that must cost nothing elsewhere.
        is_pressed = (in_equalities == 0) | (in_equalities + prices == 1)
        is_pressed &= (sign * model.q >= 0) & np.isinf(far)
        signs[is_pressed & (floors + np.isfinite(near) == 2)] = sign
    return signs * in_linear_rows_only(model)


def _rivals(rows: Indices, columns: Indices, is_floor: Mask, sizes: Indices) -> Indices:
    """A floor can be eliminated only once, and is then no carrier. The larger group keeps it."""
    ranks = sizes * sizes.size + np.arange(sizes.size)
    owners = np.zeros(rows.max() + 1, dtype=np.int64)
    np.maximum.at(owners, rows[is_floor], ranks[columns[is_floor]])
    theirs, owner = np.divmod(owners[rows], sizes.size)
    clashes = (theirs > 0) & (owner != columns)
    return np.where(theirs >= sizes[columns], columns, owner)[clashes]


def groups(model: Model, fewest: int = 2) -> list[Group]:
    A, signs, n = model.A, _signs(model), model.q.size
    if np.count_nonzero(signs) < fewest:
        return []
    at = np.flatnonzero((signs != 0)[A.indices])
    at = at[np.argsort(A.indices[at], kind="stable")]
    rows, columns = np.searchsorted(A.indptr, at, "right") - 1, A.indices[at].astype(np.intp)
    entries = A.data[at] * signs[columns]
    is_floor = (rows >= model.equalities) & (entries < 0)
    # A random number for each row adds up to a name for each set of carriers.
    marks = 1 + np.random.default_rng(0).random(model.b.size + 1)
    names = np.bincount(columns, ~is_floor * marks[rows] * np.sign(entries), n)
    names = np.where(signs != 0, names + marks[OBJECTIVE] * (model.q != 0), np.inf)
    labels, counts = np.unique(names, return_inverse=True, return_counts=True)[1:]
    signs[_rivals(rows, columns, is_floor, counts[labels])] = 0

    floors, pivots = np.full((2, n), BOUND), np.ones((2, n))
    own = np.flatnonzero(is_floor)
    own = own[np.lexsort((np.diff(A.indptr)[rows[own]], columns[own]))]
    place = (np.diff(columns[own], append=-1) != 0).astype(np.intp), columns[own]
    floors[place], pivots[place] = rows[own], -entries[own]

    found, hinges = [], np.flatnonzero(signs)
    hinges = hinges[np.bincount(labels[hinges], minlength=counts.size)[labels[hinges]] >= fewest]
    hinges = hinges[np.argsort(labels[hinges], kind="stable")]
    for same in np.split(hinges, np.flatnonzero(np.diff(labels[hinges])) + 1) * bool(hinges.size):
        priced = np.arange(*np.searchsorted(columns, [same[0], same[0] + 1]))
        priced = priced[~is_floor[priced]]
        carriers, turns = rows[priced], np.sign(entries[priced])
        if model.q[same[0]]:
            carriers, turns = np.append(OBJECTIVE, carriers), np.append(1.0, turns)
        found.append(Group(same, signs[same], floors[:, same], pivots[:, same], carriers, turns))
    return sorted(found, key=lambda group: group.columns[0])
