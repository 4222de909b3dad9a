"""Benders decomposition as an ``Engine``: it takes the whole model, and answers for the whole.

Inside, it builds the master problem, runs another engine on that, and maps the points and the
multipliers back. The package's docstring states the method.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from ...._errors import SolverError
from ...model._model import Model
from ...model._outcome import Goal, Origin, Outcome, Rounds, Start
from ...model._work import Budget
from ...subsolvers.blocks._solver import BlockSolver
from .._reduction import Maker
from ._costs import Exact
from ._passes import on_the_pool
from ._reduction import Stages
from ._split import Split, split


class Decomposed:
    """The engine for a model with two stages."""

    def __init__(self, model: Model, makers: Sequence[Maker], known: Split) -> None:
        """``makers`` build engines for the master problem, the preferred one first.

        ``known`` may be the split of a model with other data. It is then found anew.
        """
        self._split = known if known.model is model else split(model, known.units)
        self._makers = makers

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        if self._split is None:
            return Outcome("cuts").finish(goal)
        with closing(BlockSolver(self._split.blocks, goal.n_jobs)) as solver:
            exact = Exact(self._split, solver, goal.budget)
            return (yield from self._run(exact, goal, start))

    def _master_rounds(
        self, exact: Exact, master: Model, goal: Goal, start: Start | None
    ) -> Rounds:
        if master.integer.size:
            # A tree works on the exact costs: it would have to restart whenever an estimate rose.
            engine = self._makers[0](master)
            return engine.run(master, goal, start)
        return on_the_pool(exact, self._makers, master, goal, start)

    def _run(self, exact: Exact, goal: Goal, start: Start | None) -> Rounds:
        """Solve the master problem, and translate what passes between it and the caller."""
        stages = Stages(exact)
        master = stages.apply(exact.split.model)
        if start is not None:
            start = stages.carry(start)
        rounds = self._master_rounds(exact, master, goal, start)
        inner = Outcome("cuts")  # the latest outcome of the master problem
        whole = Outcome("cuts")  # the latest that was mapped back
        warm_start = None  # what the caller has found elsewhere during a pause
        try:
            while True:
                inner = rounds.send(warm_start)
                # Mapping back is dear, so it waits for a better incumbent or for half the gap.
                if inner.value < whole.value or inner.gap < whole.gap / 2:
                    whole = stages.invert(inner)
                error = min(inner.error, inner.gap)
                sent = yield replace(whole, rounds=inner.rounds, error=error)
                warm_start = None if sent is None else stages.carry(sent)
        except StopIteration as end:
            inner = end.value
        except SolverError as failure:
            goal.say(f"the decomposition gives up: {failure}")
            inner.finish(goal)
        exact.budget = Budget()  # a tree's incumbent may need its blocks solved once more
        whole = stages.invert(inner)
        if inner.multipliers is not None:  # a polish costs far less on the master than on the whole
            whole.origin = Origin(master, inner.multipliers, stages.multipliers)
        return whole
