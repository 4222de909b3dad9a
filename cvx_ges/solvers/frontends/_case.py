"""One form of the user's problem as a model, and what the driver needs of any problem."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._checks import Array, Indices
from ..model._model import Model
from ..model._outcome import Goal, Outcome
from ..reductions._rows import Rows, TallRows
from ._lift import Form

# So many terms that average at most so many rows are best left as rows: compiling and evaluating
# one costs about as much as those do.
MANY_TERMS = 50
ROWS_PER_TERM = 500
# The same for ES, whose rows are no more than an engine would write itself.
MANY_SHORTFALLS = 10
# The same for terms of up to so many entries, with a variable for every few, as under decision
# rules. Their entries tie in droves, so a relaxation around the ranks never settles. Longer terms
# would pay more for their sorting networks.
_SHORT_TERM = 100
_ENTRIES_PER_VARIABLE = 4


class Case(ABC):
    """``model`` is in the user's units. Of the tall constraints it has the rows that are held."""

    def __init__(self, base: Model, blocks: Indices, tall: list[TallRows]) -> None:
        """``blocks`` says which of the user's variables each column belongs to."""
        self.base, self.blocks = base, blocks
        self._hold(Rows([rows.first(np.clip(0.0, base.lower, base.upper)) for rows in tall]))

    def _hold(self, rows: Rows) -> None:
        self.tall = rows.tall
        self.model = rows.apply(self.base)

    @property
    def written(self) -> "Case":
        """The case on which evidence is judged."""
        return self

    def as_written(self, outcome: Outcome) -> Outcome:
        """The evidence, as that of the ``written`` case."""
        return outcome

    def extended(self, outcome: Outcome, goal: Goal) -> Self | None:
        """With more of the tall constraints' rows, if the outcome's point or ray misses any."""
        rows = Rows(self.tall)
        if not rows.bring_in(outcome, goal):
            return None
        other = copy(self)
        other._hold(rows)
        return other

    def allows(self, direction: Array) -> bool:
        return not any(rows.after(direction, is_ray=True) for rows in self.tall)

    def updated(self) -> "Case":
        """For the Parameters' present values; itself if none has changed."""
        return self

    @abstractmethod
    def value_at(self, x: Array) -> float | None:
        """The user's objective, as a minimisation, or None unless their constraints all hold."""

    def vanishes_at(self, x: Array) -> bool:
        return False

    def is_faithful_at(self, x: Array) -> bool:
        """Whether our rewriting agrees with the user's own expressions, at ``x`` and near it."""
        return True


class ExactSize(NamedTuple):
    """Of the exact form, without building it. Its rows are infinite if there is none."""

    rows: float
    terms: int
    is_last_resort: bool = False  # as for dominance, which a few cuts settle far sooner
    variables: int = 0  # the user's own
    entries: int = 0  # of the ordered atoms' arguments

    @property
    def has_levels(self) -> bool:
        """More than ES has, which needs two rows for each entry."""
        return self.rows > 2 * self.entries

    @property
    def has_many_terms(self) -> bool:
        """And such short ones that they are best left as rows."""
        are_short = self.entries <= _SHORT_TERM * self.terms
        are_wide = self.entries <= _ENTRIES_PER_VARIABLE * self.variables
        if are_short and are_wide and self.rows < np.inf:
            return self.terms >= MANY_SHORTFALLS
        many = MANY_TERMS if self.has_levels else MANY_SHORTFALLS
        return self.terms >= many and self.rows <= ROWS_PER_TERM * self.terms


class Source(Protocol):
    """A problem, which can be written as a ``Case`` in each form."""

    sense: float  # the factor that makes the objective one to minimise
    least: float  # a bound that is plain without solving
    has_integers: bool
    is_convex: bool  # but for its integers

    @property
    def exact_size(self) -> ExactSize: ...

    @property
    def has_baseline(self) -> bool:
        """Whether plain CVXPY could solve it without our engines."""

    def check(self) -> None:
        """Before each search."""

    def case(self, form: Form) -> Case: ...
