"""Terms of binary variables, replaced by their convex envelope.

An ordered sum is submodular: raising one entry adds less, the higher the others are. So if each
entry follows one binary variable, as in a robust knapsack, the term is a submodular function of
the set of variables that are on. Its Lovász extension has the same values at whole points, and is
the largest convex function that has (Lovász, 1983). Its cuts are the polymatroid inequalities:

    f({}) + sum_k (f(S_k) - f(S_(k-1))) x[j_k]  <=  theta,    S_k = {j_1, ..., j_k}

for any order j of the variables. The order of falling x gives the one that is tight at x.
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
    low: Array  # each entry's key while its variable is off
    high: Array  # and while it is on
    off: Array  # each variable's value while it is off; "on" is the one that raises its entries
    on: Array

    def __post_init__(self) -> None:
        plain = self.plain
        self.function: OrderedFunction = plain.function
        self.theta = plain.theta
        self.columns = plain.columns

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
        order = np.lexsort((-self._heights, -shares))
        turns = np.argsort(order)
        # Row k has the entries once the first k variables are on.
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
    lower = np.ceil(model.lower[columns])
    upper = lower + 1
    has_two_values = np.floor(model.upper[columns]) <= upper
    if not (np.isin(columns, model.integer).all() and has_two_values.all()):
        return term
    matrix = plain.rows(np.arange(plain.size))
    if (np.count_nonzero(matrix, axis=1) > 1).any():
        return term

    owners = np.abs(matrix).argmax(axis=1)
    keys = np.array([matrix @ lower, matrix @ upper]) + plain.offset
    if plain.function.absolute:
        keys = np.abs(keys)
    at_lower, at_upper = keys
    rises = np.bincount(owners, at_upper > at_lower, columns.size) > 0
    falls = np.bincount(owners, at_upper < at_lower, columns.size) > 0
    if (rises & falls).any():
        return term
    off = np.where(falls, upper, lower)
    on = np.where(falls, lower, upper)
    return EnvelopeTerm(plain, owners, keys.min(axis=0), keys.max(axis=0), off, on)


def enveloped(model: Model) -> Model:
    """Its whole points and their values are the same, so there is nothing to map back."""
    return replace(model, terms=[_envelope(term, model) for term in model.terms])


class Enveloped:
    """An engine behind that. It halves the time of a robust knapsack with graded weights."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        tight = enveloped(model)
        return self._make(tight).run(tight, goal, start)
