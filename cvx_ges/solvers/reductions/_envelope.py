"""Terms of binary variables, replaced by their convex envelope.

An ordered sum is submodular: raising one entry adds less, the higher the others are. So if each
entry follows one binary variable, as in a robust knapsack, the term is a submodular function of
the set of variables that are on. Its Lovász extension has the same values at whole points, and is
the largest convex function that has (Lovász, 1983). Its cuts are the polymatroid inequalities.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from ...numeric._functions import OrderedFunction
from ..model import _work
from ..model._affine import Affine
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Goal, Rounds, Start
from ..model._terms import AffineTerm, Term
from ._reduction import Maker

_MOST_PRODUCT = 1e6  # of entries and variables, which is the work of one cut


@dataclass(eq=False)
class EnvelopeTerm(Term):
    plain: AffineTerm
    owners: Indices  # for each entry, its variable's place among the columns
    low: Array  # each entry's key while its variable is off, and while it is on
    high: Array
    off: Array  # each variable's value while it is off; "on" is the one that raises its entries
    on: Array

    def __post_init__(self) -> None:
        plain = self.plain
        self.function: OrderedFunction = plain.function
        self.theta, self.columns = plain.theta, plain.columns

    @property
    def inputs(self) -> list[Affine]:
        return [self.plain]

    @property
    def size(self) -> int:
        return self.plain.size

    @property
    def sizes(self) -> tuple[Array, float]:
        return self.plain.sizes

    @property
    def work(self) -> float:
        return _work.STEP + _work.SORTED_ENTRY * self.size * self.columns.size

    @cached_property
    def _heights(self) -> Array:
        """Each variable's highest entry. Ties go by this, so a cut is never below the plain one."""
        heights = np.full(self.columns.size, -np.inf)
        np.maximum.at(heights, self.owners, self.high)
        return heights

    def argument(self, x: Array) -> Array:
        return self.plain.argument(x)

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """Switch the variables on one by one, the fullest first. Each is charged what it adds."""
        shares = (x[self.columns] - self.off) / (self.on - self.off)
        turns = np.argsort(np.lexsort((-self._heights, -shares)))
        is_on = turns[self.owners] < np.arange(turns.size + 1)[:, None]
        values = self.plain.ranks.values(np.where(is_on, self.high, self.low))
        slopes = np.diff(values)[turns] / (self.on - self.off)
        limit = float(slopes @ self.off - values[0])
        cut = Cut(owner, np.append(self.columns, self.theta), np.append(slopes, -1.0), limit)
        return float(slopes @ x[self.columns]) - limit, cut

    def cut_terms(self, x: Array) -> Array:
        return np.abs(self.linearise(x, 0)[1].entries[:-1])

    def scaled(self, scale: Array) -> Term:
        return self.plain.scaled(scale)

    def renumbered(self, places: Indices) -> Term:
        return self.plain.renumbered(places)


def _envelope(term: Term, model: Model) -> Term:
    """The term itself, unless each entry follows one binary and each binary pushes one way."""
    plain, columns = term.ranked, term.columns
    if plain is None or plain.streamed or not 0 < term.size * columns.size <= _MOST_PRODUCT:
        return term
    lower, upper = np.ceil(model.lower[columns]), np.floor(model.upper[columns])
    if not np.isin(columns, model.integer).all() or (upper > lower + 1).any():
        return term
    matrix = plain.rows(np.arange(plain.size))
    if (np.count_nonzero(matrix, axis=1) > 1).any():
        return term
    owners, upper = np.abs(matrix).argmax(axis=1), lower + 1
    low, high = (matrix @ ends + plain.offset for ends in (lower, upper))
    low, high = (np.abs(low), np.abs(high)) if plain.function.absolute else (low, high)
    rises, falls = (np.bincount(owners, way, columns.size) > 0 for way in (high > low, high < low))
    if (rises & falls).any():
        return term
    off, on = np.where(falls, upper, lower), np.where(falls, lower, upper)
    return EnvelopeTerm(plain, owners, np.minimum(low, high), np.maximum(low, high), off, on)


def enveloped(model: Model) -> Model:
    """Its whole points and their values are the same, so there is nothing to map back."""
    return replace(model, terms=[_envelope(term, model) for term in model.terms])


class Enveloped:
    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        tight = enveloped(model)
        return self._make(tight).run(tight, goal, start)
