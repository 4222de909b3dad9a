"""The driver: choose an engine, run it, judge its answer, and go on until one passes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from time import perf_counter

import numpy as np

from ..._errors import SolverError
from ...backends._reply import OPTIMAL, USER_LIMIT
from ..certify.judge._judge import Judge
from ..frontends._case import Case, Source
from ..frontends._lift import Form
from ..model._outcome import Goal, Outcome, Share, Start
from ..model._settings import ENGINE_SHARE
from ..reductions._rescaling import refitted
from ..reductions._scale_factors import guesses
from ..reductions._scaling import Scaled
from ._choice import Route, by_any_route, forms, routes
from ._evidence import submit

_GUESSES = 3
_MOST_REFITS = 4  # of each attempt; one can mend about eight digits
_MOST_EXTENSION = 3
_WORTH_HANDING_ON = 0.03  # a point with a wider gap would mislead the next engine


@dataclass(eq=False)
class Attempt:
    """An engine, on one form of the problem, in one set of units."""

    form: Form
    case: Case
    scaled: Scaled
    route: Route
    refits: int = 0
    start: Start | None = None
    any_point: bool = False  # a ray is known, so only a point to start it from is wanted

    def run(self, goal: Goal) -> Outcome:
        model = self.scaled.model
        model = model.without_objective() if self.any_point else model
        now, seconds = perf_counter(), self.route.seconds
        share = replace(goal, share=Share(now + seconds, now + _MOST_EXTENSION * seconds))
        start, self.start = self.start, None
        try:
            if model.has_idle_terms and not self.any_point:
                outcome = by_any_route(model, goal, None)
            else:
                outcome = self.route.make(model).run(model, share, start)
        except SolverError as error:  # such as numbers that a subsolver refuses
            goal.say(str(error))
            return Outcome(self.route.method)
        if self.any_point and outcome.bound < math.inf:  # it says nothing of the real objective
            outcome.bound, outcome.multipliers = -math.inf, None
        return outcome


class Session:
    """A problem compiled once. Each search starts from what is still valid of the last one."""

    def __init__(self, source: Source, engine: str = "auto") -> None:
        self.source, self.engine = source, engine
        self._cases: dict[Form, Case] = {}  # at the Parameters' present values
        self._older: dict[Form, Case] = {}
        self._last: tuple[Attempt, Start] | None = None
        self.rounds, self.method, self.out_of_time = 0, "exact", False

    def search(self, goal: Goal) -> Judge:
        self.source.check()
        self._older, self._cases = self._older | self._cases, {}
        judge, self.rounds = Judge(goal.tol, self.source.least), 0
        plan = self._plan(judge)
        attempt: Attempt | None = self._resumed() or next(plan)
        while attempt is not None:
            outcome = self._run(attempt, goal)
            if self._brings_in_rows(attempt, outcome, goal):
                plan = self._plan(judge)
                attempt = next(plan)
                continue
            feasible = submit(judge, attempt.case, attempt.scaled, outcome, goal)
            if judge.decided or self.out_of_time:
                is_usual = outcome.status == judge.status() == OPTIMAL
                if outcome.x is not None and is_usual and not attempt.scaled.model.has_idle_terms:
                    self._last = attempt, Start(outcome.x, outcome.cuts, outcome.notes)
                break
            if judge.has_ray and not attempt.any_point:
                attempt = replace(attempt, any_point=True)
            else:
                again = self._in_better_units(attempt, outcome, feasible, goal)
                attempt = again or _handed_on(attempt, outcome, next(plan, None))
        return judge

    def _case(self, form: Form) -> Case:
        if form not in self._cases:
            older = self._older.pop(form, None)
            self._cases[form] = self.source.case(form) if older is None else older.updated()
        return self._cases[form]

    def _resumed(self) -> Attempt | None:
        """The attempt that last succeeded, on the present data. A cut lives as long as its term."""
        if self._last is None:
            return None
        last, (x, cuts, notes) = self._last
        case, before = self._case(last.form), last.scaled
        layouts = [[t.columns.tobytes() for t in c.model.terms] for c in (case, last.case)]
        if not np.array_equal(case.blocks, last.case.blocks) or layouts[0] != layouts[1]:
            return None
        if case.model.integer.size:  # a tree is trusted only in units that fit the present data
            scaled = Scaled(case.presolved, next(guesses(case.presolved, case.blocks)))
            start = Start(before.point(x) / scaled.units.columns)
            return Attempt(
                last.form, case, scaled, routes(scaled.model, self.engine)[0], start=start
            )
        scaled = Scaled(case.presolved, before.units, before)
        valid = [
            cut for cut in cuts if scaled.model.terms[cut.owner] is before.model.terms[cut.owner]
        ]
        return Attempt(last.form, case, scaled, last.route, start=Start(x, valid, notes))

    def _run(self, attempt: Attempt, goal: Goal) -> Outcome:
        unit = self.source.sense * attempt.scaled.units.objective
        outcome = attempt.run(replace(goal, tol=ENGINE_SHARE * goal.tol, unit=unit))
        self.rounds, self.method = self.rounds + outcome.rounds, outcome.method
        # An engine may stop a little early, to leave time for its last repair.
        had_all_the_time = attempt.route.seconds >= goal.seconds
        self.out_of_time = goal.seconds == 0 or (outcome.status == USER_LIMIT and had_all_the_time)
        return outcome

    def _brings_in_rows(self, attempt: Attempt, outcome: Outcome, goal: Goal) -> bool:
        """Whether the answer misses rows of a tall constraint, which the model then gains."""
        x = outcome.point if outcome.ray is None else outcome.ray
        if x is None or self.out_of_time or not attempt.case.tall:
            return False
        case = attempt.case.extended(attempt.scaled.point(x), outcome.ray is not None)
        if case is not None:
            self._cases[attempt.form] = case
            goal.say(f"working on {sum(rows.held.size for rows in case.tall):,} of the rows")
        return case is not None

    def _in_better_units(
        self, last: Attempt, outcome: Outcome, feasible: bool, goal: Goal
    ) -> Attempt | None:
        units = None
        if last.refits < _MOST_REFITS and outcome.status != USER_LIMIT:
            units = refitted(last.scaled, last.case.blocks, outcome, feasible)
        if units is None:
            goal.say(f"{outcome.method} ended as {outcome.status}, and hands over")
            return None
        goal.say("solving again in the units of that answer")
        scaled = Scaled(last.case.presolved, units)
        return replace(last, scaled=scaled, refits=last.refits + 1)

    def _plan(self, judge: Judge) -> Iterator[Attempt]:
        """Each form with its engines. If all fail: with no limit on any, then in other units."""
        for patient, rank in [(False, 0), *((True, rank) for rank in range(_GUESSES))]:
            for form in forms(self.source, self.engine, self._cases, lambda: judge.point):
                case = self._case(form)
                units = next(islice(guesses(case.presolved, case.blocks), rank, None), None)
                if units is None:
                    continue
                scaled = Scaled(case.presolved, units)
                for route in routes(scaled.model, self.engine):
                    if not patient and route.seconds > 0:
                        yield Attempt(form, case, scaled, route)
                    elif patient and (route.seconds < math.inf or rank > 0):
                        yield Attempt(form, case, scaled, route._replace(seconds=math.inf))


def _handed_on(last: Attempt, outcome: Outcome, following: Attempt | None) -> Attempt | None:
    """The next attempt, with the last one's point and cuts if they are of the same model."""
    near = outcome.value - outcome.bound <= _WORTH_HANDING_ON * abs(outcome.value)
    if following is not None and following.scaled is last.scaled and outcome.x is not None and near:
        following.start = Start(outcome.x, outcome.cuts)
    return following
