"""A case in which terms stand for the shortfalls that the user has written out as rows."""

from itertools import chain
from typing import Any

import numpy as np

from ..._checks import Array
from ..model._model import Model
from ..model._outcome import Outcome
from ..reductions._elimination import Elimination
from ..reductions._reduction import Chain
from ..reductions._substitution import Substitution, pivots
from ..reductions.hinges._columns import Group, groups
from ..reductions.hinges._reduction import Hinges
from ..reductions.hinges._shortfalls import Reader, Shortfall
from ..reductions.hinges._sums import Sum, sums
from ..reductions.hinges._unpriced import Unpriced
from ..reductions.stages._partition import FEWEST_BLOCKS, partitions
from ._case import MANY_SHORTFALLS, ROWS_PER_TERM, Case

_LARGE = ROWS_PER_TERM // 2 + 1  # hinges, of two rows each
_TALL = 5  # hinges for each variable, from which a plain sum of them is nearly smooth


def _defining(model: Model, found: list[Group]) -> Substitution | None:
    """For the variables that only give a name to a hinge's argument, or to its slack."""
    is_floor = np.zeros(model.b.size + 1, dtype=bool)  # the last place stands for a bound
    wanted = np.zeros(model.q.size, dtype=bool)
    for group in found:
        is_floor[group.floors] = True
    is_floor = is_floor[:-1]
    wanted[model.A.indices[np.repeat(is_floor, np.diff(model.A.indptr))]] = True
    for group in found:
        wanted[group.columns] = False
    spared = np.concatenate([np.flatnonzero(is_floor), *(group.carriers for group in found)])
    chosen = pivots(model, wanted, spared)
    return Substitution(chosen) if chosen.rows.size > 1 else None


def _unpriced(model: Model, found: list[Group]) -> Unpriced | None:
    return next((Unpriced(group) for group in found if not group.carriers.size), None)


def _are_many(small: list[Any]) -> bool:
    """Then they are best left as rows."""
    return len(small) >= MANY_SHORTFALLS


def _size(shortfall: Shortfall) -> int:
    return shortfall.masses.size


def _shortfalls(model: Model, found: list[Group]) -> list[Shortfall]:
    found = [group for group in found if group.carriers.size]
    if _are_many([group for group in found if group.columns.size < _LARGE]):
        found = [group for group in found if group.columns.size >= _LARGE]
    # An equality can be read as a limit in only one direction.
    turns: dict[int, float] = {}
    found = [g for g in found if turns.setdefault(g.carriers[0], g.turns[0]) == g.turns[0]]
    if not found:
        return []
    reader = Reader(model, found)
    shortfalls = []
    for shortfall in chain.from_iterable(map(reader.shortfalls, found)):
        shortfalls.append(shortfall)
        if _are_many([own for own in shortfalls if _size(own) < _LARGE]):
            return [own for group in found for own in reader.shortfalls(group, _LARGE)]
    return shortfalls


def _is_worth_a_term(shortfall: Shortfall) -> bool:
    """Where each scenario has a variable of its own, the rows as written are the best form."""
    z = shortfall.argument
    return 0 < z.columns.size * (1 if shortfall.threshold else _TALL) < z.size


class Recognised(Case):
    """Engines solve its model, and their evidence is judged on the one that is written."""

    def __init__(
        self, written: Case, steps: list[Elimination], model: Model, found: list[Sum]
    ) -> None:
        """``model`` is the written one after the ``steps``. Its last terms are those ``found``."""
        self._written = written
        self._chain = Chain(*steps)
        self._sums = found
        blocks = written.blocks
        for step in steps:
            blocks = blocks[step.recipe.kept]
        blocks = np.append(blocks, written.blocks[-1] + 1 + np.arange(len(found)))
        super().__init__(model, np.unique(blocks, return_inverse=True)[1], [])

    def keep_terms(self, last: "Recognised") -> None:
        """A term that has not changed stays the same object, so that its cuts stay valid."""
        before, now, terms = last.written.model.terms, self.written.model.terms, self.model.terms
        if len(before) != len(now) or len(last._sums) != len(self._sums):
            return
        same = [a is b for a, b in zip(before, now, strict=True)]
        same += [a.has_term_of(b) for a, b in zip(last._sums, self._sums, strict=True)]
        for j, (old, new) in enumerate(zip(last.model.terms, terms, strict=True)):
            if same[j] and old.theta == new.theta and np.array_equal(old.columns, new.columns):
                terms[j] = old

    @property
    def written(self) -> Case:
        return self._written

    def as_written(self, outcome: Outcome) -> Outcome:
        return self._chain.invert(outcome)

    def value_at(self, x: Array) -> float | None:
        whole = self.as_written(Outcome("", x=x)).x
        return None if whole is None else self.written.value_at(whole)


class Finding:
    """What one case's rows hold, and the case with terms for it if that is much smaller."""

    def __init__(self, written: Case, last: "Finding | None" = None) -> None:
        """``last`` is the finding for the same case with other data."""
        self.written = written
        model = written.model
        steps: list[Elimination] = []
        found = groups(model)
        for prepare in (_defining, _unpriced):
            if (step := prepare(model, found)) is not None:
                steps.append(step)
                model = step.apply(model)
                found = groups(model)
        shortfalls = _shortfalls(model, found)
        chosen = list(filter(_is_worth_a_term, shortfalls))
        self.names = [str(own) for own in shortfalls if own.threshold or own in chosen]

        # A shortfall of each scenario's own variables is worth a term if those can be split off.
        wide = [own for own in shortfalls if own.threshold and own not in chosen]
        wide = [own for own in wide if _size(own) >= FEWEST_BLOCKS]
        self.is_for_stages = bool(wide) and next(partitions(model), None) is not None
        if self.is_for_stages:
            chosen += wide
        self.has_terms = bool(chosen)
        terms = sums(chosen)
        if terms:
            steps.append(Hinges(terms))
            model = steps[-1].apply(model)

        is_smaller = any(isinstance(step, Unpriced) for step in steps)
        is_smaller &= 2 * model.b.size < written.model.b.size and model.q.size > 0
        self.case = Recognised(written, steps, model, terms) if terms or is_smaller else None
        if self.case and last and last.case:
            self.case.keep_terms(last.case)
