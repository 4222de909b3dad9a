"""An engine on the first stage, which claims points and bounds for the whole model."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from ...._errors import SolverError
from ....backends._reply import INFEASIBLE, OPTIMAL
from ...certify.polish._candidates import best_proof, farkas_ray
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._work import Budget
from ...subsolvers.blocks._solver import BlockSolver
from .._reduction import Maker
from ._costs import Exact
from ._passes import on_the_pool
from ._reduction import Stages
from ._split import Split, split


def _polished(first: Model, found: Outcome, goal: Goal) -> Outcome:
    """A repair of the multipliers costs far less here than on the whole model."""
    if (given := found.multipliers) is None or found.by_tree:
        return found
    if found.status == INFEASIBLE:
        given = farkas_ray(first, given, goal.budget) or given
    elif found.status == OPTIMAL:
        enough = found.value - goal.allowed_gap(found.value)
        given = best_proof(first, given, enough, goal.budget).multipliers
    return replace(found, multipliers=given)


class Decomposed:
    def __init__(self, model: Model, makers: Sequence[Maker], known: Split) -> None:
        """``known`` may be of a model with other data."""
        self._split = known if known.model is model else split(model, known.units)
        self._makers = makers

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        if self._split is None:
            return Outcome("cuts").finish(goal)
        with closing(BlockSolver(self._split.blocks, goal.n_jobs)) as solver:
            return (yield from self._run(Exact(self._split, solver, goal.budget), goal, start))

    def _run(self, exact: Exact, goal: Goal, start: Start | None) -> Rounds:
        first = (stages := Stages(exact)).apply(exact.split.model)
        start, news = start and stages.carry(start), None
        if first.integer.size:  # a tree would have to begin anew whenever the pool has learnt
            rounds = self._makers[0](first).run(first, goal, start)
        else:
            rounds = on_the_pool(exact, self._makers, first, goal, start)
        inner, seen = Outcome("cuts"), Outcome("cuts")
        try:
            while True:
                inner = rounds.send(news and stages.carry(news))
                # Whoever hears it during a pause needs the whole point, and a bound that is fresh.
                if inner.value < seen.value or inner.gap < seen.gap / 2:
                    seen = stages.invert(inner)
                news = yield replace(seen, rounds=inner.rounds, error=min(inner.error, inner.gap))
        except StopIteration as end:
            inner = end.value
        except SolverError as error:
            goal.say(f"the decomposition gives up: {error}")
            inner.finish(goal)
        exact.budget = Budget()  # a tree's best point may need its blocks solved once more
        return stages.invert(_polished(first, inner, goal))
