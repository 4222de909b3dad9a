"""A case in which terms stand for the shortfalls that the user has written out as rows."""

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
from ._case import MANY_TERMS, ROWS_PER_TERM, Case

_TALL = 5  # hinges for each variable, from which a plain sum of them is nearly smooth


def _defining(model: Model, found: list[Group]) -> Substitution | None:
    """For the variables that only give a name to a hinge's argument, or to its slack."""
    is_floor, wanted = np.zeros(model.b.size + 1, dtype=bool), np.zeros(model.q.size, dtype=bool)
    for group in found:
        is_floor[group.floors] = True
    is_floor = is_floor[:-1]
    wanted[model.A.indices[np.repeat(is_floor, np.diff(model.A.indptr))]] = True
    for group in found:
        wanted[group.columns] = False
    spared = np.concatenate([np.flatnonzero(is_floor), *(group.carriers for group in found)])
    chosen = pivots(model, wanted, spared)
    return Substitution(chosen) if chosen.rows.size > 1 else None


def _shortfalls(model: Model, found: list[Group]) -> list[Shortfall]:
    is_small = [2 * group.columns.size <= ROWS_PER_TERM for group in found]
    if sum(is_small) >= MANY_TERMS:
        found = [group for group, small in zip(found, is_small, strict=True) if not small]
    # An equality can be read as a limit in only one direction.
    turns: dict[int, float] = {}
    found = [g for g in found if turns.setdefault(g.carriers[0], g.turns[0]) == g.turns[0]]
    reader = Reader(model, found) if found else None
    return [own for group in found if reader for own in reader.shortfalls(group)]


def _is_worth_a_term(shortfall: Shortfall) -> bool:
    """Where each scenario has a variable of its own, the rows as written are the best form."""
    z = shortfall.argument
    return 0 < z.columns.size * (1 if shortfall.threshold else _TALL) < z.size


class Recognised(Case):
    """Engines solve its model, and the judge hears their evidence on the one that is written."""

    def __init__(
        self, written: Case, steps: list[Elimination], model: Model, last: "Recognised | None"
    ) -> None:
        """``model`` is the written one after the ``steps``, the last of which finds the terms."""
        self._written, self._chain, self._last_step = written, Chain(*steps), steps[-1]
        blocks = written.blocks
        for step in steps:
            blocks = blocks[step.recipe.kept]
        blocks = np.append(blocks, written.blocks[-1] + 1 + np.arange(len(self._sums)))
        if last is not None and len(last.model.terms) == len(model.terms):
            self._keep_terms(model, last)
        super().__init__(model, np.unique(blocks, return_inverse=True)[1], [])

    @property
    def _sums(self) -> list[Sum]:
        assert isinstance(self._last_step, Hinges)
        return self._last_step.sums

    def _keep_terms(self, model: Model, last: "Recognised") -> None:
        """A term that has not changed stays the same object, so that its cuts stay valid."""
        before, now = last.written.model.terms, self.written.model.terms
        if len(before) != len(now):
            return
        same = [a is b for a, b in zip(before, now, strict=True)]
        same += [a.has_term_of(b) for a, b in zip(last._sums, self._sums, strict=True)]
        for j, (old, new) in enumerate(zip(last.model.terms, model.terms, strict=True)):
            if same[j] and old.theta == new.theta and np.array_equal(old.columns, new.columns):
                model.terms[j] = old

    @property
    def written(self) -> Case:
        return self._written

    def as_written(self, outcome: Outcome) -> Outcome:
        return self._chain.invert(outcome)

    def value_at(self, x: Array) -> float | None:
        whole = self.as_written(Outcome("", x=x)).x
        assert whole is not None
        return self.written.value_at(whole)


class Finding:
    """What one case's rows hold."""

    def __init__(self, written: Case, last: "Finding | None" = None) -> None:
        self.written, model, steps = written, written.model, list[Elimination]()
        found = groups(model)
        if (substitution := _defining(model, found)) is not None:
            steps, found = [substitution], groups(model := substitution.apply(model))
        shortfalls = _shortfalls(model, found)
        chosen = list(filter(_is_worth_a_term, shortfalls))
        self.names = [str(own) for own in shortfalls if own.threshold or own in chosen]
        self.case: Recognised | None = None
        if chosen:
            hinges = Hinges(sums(chosen))
            self.case = Recognised(
                written, [*steps, hinges], hinges.apply(model), last.case if last else None
            )
