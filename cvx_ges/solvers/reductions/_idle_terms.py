"""Leaving out terms that have no price, as at a risk aversion of zero.

    minimise f(x) + 0 * theta  subject to  term(x) <= theta      is      minimise f(x)

The terms' variables only take the terms' values at the end.
"""

from dataclasses import replace

from ..model._model import Model
from ..model._outcome import Goal, Rounds, Start, unseen
from ..model._trials import evaluate
from ._reduction import Maker


class WithoutTerms:
    """An engine on the model without its terms."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        bare = replace(model, terms=[])
        found = yield from unseen(self._make(bare).run(bare, goal))
        if found.x is None:
            return found
        return replace(found, x=evaluate(model, found.x, goal.budget).x)
