"""One form of the user's problem as a model, and what the driver needs of any problem."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._checks import Array, Indices
from ..model._model import Model
from ..reductions._presolve import tightened
from ..reductions._rows import TallRows
from ._lift import Form


class Case(ABC):
    """``model`` is in the user's units. Of the tall constraints it has the rows that are held."""

    def __init__(self, base: Model, blocks: Indices, tall: list[TallRows]) -> None:
        """``blocks`` says which of the user's variables each column belongs to."""
        self.base, self.blocks = base, blocks
        self._hold_rows([rows.first(np.clip(0.0, base.lower, base.upper)) for rows in tall])

    def _hold_rows(self, tall: list[TallRows]) -> None:
        self.tall, self.model = tall, self.base
        if tall:
            A, b = zip(*(rows.matrix(rows.held, self.base.q.size) for rows in tall), strict=True)
            self.model = self.base.with_rows(A, np.concatenate(b))
        self.presolved = tightened(self.model)

    def extended(self, x: Array, is_ray: bool) -> Self | None:
        """With more of the tall constraints' rows, if ``x`` misses any."""
        more = [rows.after(x, is_ray) for rows in self.tall]
        if not any(more):
            return None
        other = copy(self)
        other._hold_rows([new or old for new, old in zip(more, self.tall, strict=True)])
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


class ExactSize(NamedTuple):
    """Of the exact form, without building it. Its rows are infinite if there is none."""

    rows: float
    terms: int
    is_last_resort: bool = False  # as for dominance, which a few cuts settle far sooner


class Source(Protocol):
    sense: float  # the factor that makes the objective one to minimise
    least: float  # a bound that is plain without solving
    has_integers: bool
    is_convex: bool  # but for its integers

    @property
    def exact_size(self) -> ExactSize: ...

    def check(self) -> None:
        """Before each search."""

    def case(self, form: Form) -> Case: ...
