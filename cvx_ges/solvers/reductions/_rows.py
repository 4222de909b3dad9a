"""Constraints with far more rows than variables, of which a model holds only those that matter.

Leaving rows out is a relaxation, so its bound holds for the whole. At most about as many rows as
variables bind, and adding the worst offenders finds them in a few rounds (Clarkson, 1995).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...numeric._sorting import largest
from ..model._affine import Affine
from ..model._model import Model
from ..model._outcome import Goal, Outcome, Start
from ..model._work import DENSE_ENTRY
from ._reduction import WorkingSet

_ROWS_PER_VARIABLE = 10
_FEWEST_ENTRIES = 50_000
_FEWEST_ADDED = 30
_CANDIDATES = 8  # times the rows to add: only these have their lengths computed
_MOST_INHERITED = 12  # times the first sample
_MISSED = 1e-12  # of a row's terms


def is_tall(rows: int, variables: int, entries: int) -> bool:
    return rows >= _ROWS_PER_VARIABLE * variables + 4 * _FEWEST_ADDED and entries >= _FEWEST_ENTRIES


@dataclass(frozen=True, eq=False)
class TallRows:
    """``affine(x) <= 0``, and the rows of it that are held."""

    affine: Affine
    key: int  # the id of the user's constraint
    held: Indices

    def matrix(self, rows: Indices, n: int) -> tuple[sp.csr_array, Array]:
        """Those rows as ``A x <= b``."""
        A, offset = self.affine.on_rows(rows).as_rows(sp.eye_array(rows.size, format="csr"), n)
        return A, -offset

    def first(self, origin: Array) -> "TallRows":
        """The worst at the origin, and an even sample, which tends to keep the model bounded."""
        count, size = self.affine.columns.size + _FEWEST_ADDED, self.affine.size
        if 0 < self.held.size <= _MOST_INHERITED * count:  # from a solve with other data
            return replace(self, held=self.held[self.affine.offset[self.held] > -np.inf])
        fresh = replace(self, held=self.held[:0])
        sample = np.linspace(0, size - 1, count).astype(np.intp)
        sample = sample[self.affine.offset[sample] > -np.inf]  # a row without a limit is none
        return replace(self, held=np.union1d((fresh.after(origin) or fresh).held, sample))

    def after(self, x: Array, is_ray: bool = False) -> "TallRows | None":
        """With the rows that ``x`` misses most, or nearly misses. None if it misses none."""
        affine = self.affine
        if is_ray:
            affine = replace(affine, offset=np.where(affine.offset > -np.inf, 0.0, -np.inf))
        excess = affine.argument(x)
        excess[self.held] = -np.inf
        if not excess.max() > 0:
            return None
        count = max(affine.columns.size + _FEWEST_ADDED, self.held.size // 2)
        rows = largest(excess, min(_CANDIDATES * count, affine.size - self.held.size))
        rows = rows[excess[rows] > -np.inf]
        A, b = self.matrix(rows, x.size)
        terms = abs(A) @ np.abs(x) + (0 if is_ray else np.abs(b))
        missed = excess[rows] > _MISSED * terms
        if not missed.any() and np.count_nonzero(excess > 0) <= rows.size:
            return None
        # Distances, so that a row's own scale does not count.
        distances = excess[rows] / np.maximum(np.sqrt(A.power(2).sum(axis=1)), 1e-300)
        return replace(self, held=np.append(self.held, rows[np.argsort(-distances)[:count]]))


class Rows(WorkingSet):
    """The held rows of all tall constraints. The judge too gets the model with only those."""

    def __init__(self, tall: list[TallRows]) -> None:
        self.tall = tall

    def apply(self, model: Model) -> Model:
        if not self.tall:
            return model
        A, b = zip(*(rows.matrix(rows.held, model.q.size) for rows in self.tall), strict=True)
        return model.with_rows(A, np.concatenate(b))

    def invert(self, outcome: Outcome) -> Outcome:
        return outcome

    def carry(self, start: Start) -> Start:
        return start

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        x = outcome.point if outcome.ray is None else outcome.ray
        if x is None:
            return False
        goal.budget.spend(DENSE_ENTRY * sum(rows.affine.entries for rows in self.tall))
        more = [rows.after(x, outcome.ray is not None) for rows in self.tall]
        self.tall = [new or old for new, old in zip(more, self.tall, strict=True)]
        if any(more):
            goal.say(f"working on {sum(rows.held.size for rows in self.tall):,} of the rows")
        return any(more)
