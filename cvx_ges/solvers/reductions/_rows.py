"""Constraint generation, after Clarkson (1995), for constraints with far more rows than variables.

Of ``F x + f <= 0``, the model holds only a working set W of rows:

    F[W] x + f[W] <= 0

That is a relaxation, so its bound holds for the whole. About as many rows as variables are enough
to determine the optimum, and adding the most violated ones after each solve finds them in a few
passes.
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

# A constraint is tall from this many rows for each variable, and this many entries. Below either,
# the extra passes would cost more than the smaller model saves.
_ROWS_PER_VARIABLE = 10
_FEWEST_ENTRIES = 50_000
# A pass adds a row for each variable and this many more, which trades rows against passes.
_EXTRA_ROWS = 30
# Rows are ranked by distance, which needs their norms. To save work, those are computed only for
# this many times the rows to add, chosen by their violation.
_CANDIDATES = 8
# An earlier solve's working set is a warm start until it has grown to this many times one pass's
# rows. Beyond that, it would slow each solve by more than it saves in passes.
_MOST_INHERITED = 12
# A violation below this share of the row's terms is rounding.
_VIOLATION = 1e-12
_LEAST_NORM = 1e-300  # keeps a row of zeros from dividing by zero


def is_tall(rows: int, variables: int, entries: int) -> bool:
    """Whether constraint generation pays for a constraint of this size."""
    has_many_rows = rows >= _ROWS_PER_VARIABLE * variables + 4 * _EXTRA_ROWS
    return has_many_rows and entries >= _FEWEST_ENTRIES


@dataclass(frozen=True, eq=False)
class TallRows:
    """``affine(x) <= 0``, with its working set. A row whose offset is -inf has no limit."""

    affine: Affine
    key: int  # the id of the user's constraint
    held: Indices  # the working set

    def matrix(self, rows: Indices, n: int) -> tuple[sp.csr_array, Array]:
        """Those rows as ``A x <= b``, in all ``n`` variables."""
        identity = sp.eye_array(rows.size, format="csr")
        A, offset = self.affine.on_rows(rows).as_rows(identity, n)
        return A, -offset

    def first(self, origin: Array) -> "TallRows":
        """With the first working set of a solve.

        That is the last solve's, if it is small. Otherwise it is the most violated rows at the
        origin, and an evenly spaced sample, which tends to keep the model bounded.
        """
        count = self.affine.columns.size + _EXTRA_ROWS
        if 0 < self.held.size <= _MOST_INHERITED * count:
            return replace(self, held=self._with_a_limit(self.held))
        empty = replace(self, held=self.held[:0])
        violated = empty.after(origin) or empty
        sample = np.linspace(0, self.affine.size - 1, count).astype(np.intp)
        return replace(self, held=np.union1d(violated.held, self._with_a_limit(sample)))

    def _with_a_limit(self, rows: Indices) -> Indices:
        return rows[self.affine.offset[rows] > -np.inf]

    def after(self, x: Array, is_ray: bool = False) -> "TallRows | None":
        """With the rows added that ``x`` violates most, or nearly does. None if it is feasible."""
        affine = self.affine
        if is_ray:
            affine = replace(affine, offset=np.where(affine.offset > -np.inf, 0.0, -np.inf))
        excess = affine.argument(x)
        excess[self.held] = -np.inf
        if not excess.max() > 0:
            return None

        # Growing by at least half keeps the number of passes logarithmic.
        count = max(affine.columns.size + _EXTRA_ROWS, self.held.size // 2)
        candidates = largest(excess, min(_CANDIDATES * count, affine.size - self.held.size))
        candidates = candidates[excess[candidates] > -np.inf]
        A, b = self.matrix(candidates, x.size)
        terms = abs(A) @ np.abs(x)
        if not is_ray:
            terms = terms + np.abs(b)
        is_violated = excess[candidates] > _VIOLATION * terms
        has_seen_all = np.count_nonzero(excess > 0) <= candidates.size
        if has_seen_all and not is_violated.any():
            return None

        # By distance, so that a row's own scale does not count.
        norms = np.sqrt(A.power(2).sum(axis=1))
        distances = excess[candidates] / np.maximum(norms, _LEAST_NORM)
        farthest = candidates[np.argsort(-distances)[:count]]
        return replace(self, held=np.append(self.held, farthest))


class Rows(WorkingSet):
    """The working sets of all tall constraints. The judge's model, too, has only these rows."""

    def __init__(self, tall: list[TallRows]) -> None:
        self.tall = tall

    def apply(self, model: Model) -> Model:
        if not self.tall:
            return model
        parts = [rows.matrix(rows.held, model.q.size) for rows in self.tall]
        matrices, sides = zip(*parts, strict=True)
        return model.with_rows(matrices, np.concatenate(sides))

    def invert(self, outcome: Outcome) -> Outcome:
        return outcome

    def carry(self, start: Start) -> Start:
        return start

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        is_ray = outcome.ray is not None
        x = outcome.ray if is_ray else outcome.point
        if x is None:
            return False
        goal.budget.spend(DENSE_ENTRY * sum(rows.affine.entries for rows in self.tall))
        enlarged = [rows.after(x, is_ray) for rows in self.tall]
        self.tall = [new or old for new, old in zip(enlarged, self.tall, strict=True)]
        has_grown = any(enlarged)
        if has_grown:
            goal.say(f"working on {sum(rows.held.size for rows in self.tall):,} of the rows")
        return has_grown
