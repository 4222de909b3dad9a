"""The driver: choose an engine, run it, judge its answer, and go on until one passes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp

from .._errors import SolverError
from ..atoms import _lowering
from ..backends._reply import USER_LIMIT
from ._case import Case, sense
from ._choice import Maker, engines, exact_rows
from ._evidence import submit
from .compile._refit import refitted
from .compile._scaled import Scaled
from .compile._units import guesses
from .compile._validation import check_problem
from .core._outcome import Engine, Goal, Outcome
from .core._settings import ENGINE_SHARE
from .judge._judge import Judge

_MOST_REFITS = 4  # of each attempt; one can mend about eight digits
_EXACT_ROWS_FOR_A_BETTER_GAP = 4 * _lowering.SENSIBLE_ROWS


@dataclass(eq=False)
class Attempt:
    """An engine, on one form of the problem, in one set of units."""

    case: Case
    scaled: Scaled
    make: Maker
    refits: int = 0
    _engine: Engine | None = field(default=None, repr=False)

    def run(self, goal: Goal, level: float) -> Outcome:
        self.case.hold(level)
        model, at = self.scaled.model, self.case.target
        model.lower[at] = model.upper[at] = level / self.scaled.units.columns[at]
        try:
            self._engine = self._engine or self.make(model)
            return self._engine.run(model, goal)
        except SolverError as error:  # such as numbers that a subsolver refuses
            goal.say(str(error))
            return Outcome("cuts" if model.terms else "exact")

    def find_any_point(self, goal: Goal) -> Outcome:
        model = self.scaled.model.without_objective()
        outcome = self.make(model).run(model, goal)
        if outcome.bound < math.inf:  # it says nothing about the real objective
            outcome.bound, outcome.multipliers = -math.inf, None
        return outcome


class Session:
    """A problem compiled once, whose engine stays warm from one ``search`` to the next."""

    def __init__(self, problem: cp.Problem, method: str = "auto", target: Any = None) -> None:
        """``target`` is a scalar variable that each search holds at a given level."""
        check_problem(problem)
        self.problem, self._method, self._target = problem, method, target
        self._cases: dict[bool, Case] = {}
        self._warm: Attempt | None = None
        self.rounds, self.method, self.out_of_time = 0, "exact", False

    def search(self, goal: Goal, level: float = 0.0) -> Judge:
        objective = self.problem.objective.expr
        signed = objective.is_nonneg() if sense(self.problem) > 0 else objective.is_nonpos()
        judge = Judge(goal.tol, 0.0 if signed else -math.inf)
        plan, self.rounds = self._plan(judge), 0
        attempt: Attempt | None = self._warm or next(plan)
        self._warm = None
        while attempt is not None:
            outcome, feasible = self._try(attempt, judge, goal, level)
            if judge.decided:
                self._warm = attempt
            self.out_of_time = goal.seconds == 0 or outcome.status == USER_LIMIT
            if judge.decided or self.out_of_time:
                break
            attempt = self._refit(attempt, outcome, feasible, goal) or next(plan, None)
        return judge

    def _try(
        self, attempt: Attempt, judge: Judge, goal: Goal, level: float
    ) -> tuple[Outcome, bool]:
        unit = sense(self.problem) * attempt.scaled.units.objective
        goal = replace(goal, tol=ENGINE_SHARE * goal.tol, unit=unit)
        outcome = attempt.run(goal, level)
        self.rounds, self.method = self.rounds + outcome.rounds, outcome.method
        feasible = submit(judge, attempt.case, attempt.scaled, outcome, goal)
        if judge.has_ray and not judge.decided:  # a ray proves nothing without a point to start at
            outcome = attempt.find_any_point(goal)
            feasible = submit(judge, attempt.case, attempt.scaled, outcome, goal)
        return outcome, feasible

    def _refit(self, last: Attempt, outcome: Outcome, feasible: bool, goal: Goal) -> Attempt | None:
        units = None
        if last.refits < _MOST_REFITS:
            units = refitted(last.scaled, last.case.blocks, outcome, feasible)
        if units is None:
            goal.say(f"{outcome.method} ended as {outcome.status}, which the judge cannot confirm")
            return None
        goal.say("solving again in the units of that answer")
        return Attempt(last.case, Scaled(last.case.presolved, units), last.make, last.refits + 1)

    def _case(self, exact: bool) -> Case:
        if exact not in self._cases:
            self._cases[exact] = Case(self.problem, exact, self._target)
        return self._cases[exact]

    def _plan(self, judge: Judge) -> Iterator[Attempt]:
        """Every engine on every form, first in the likeliest units and then in others."""
        for guess in guesses:
            for exact in (True,) if self._method == "exact" else (False, True):
                if exact and self._method != "exact" and not self._exact_is_worthwhile(judge):
                    continue
                case = self._case(exact)
                if (units := guess(case.presolved, case.blocks)) is not None:
                    scaled = Scaled(case.presolved, units)
                    for make in engines(self.problem, scaled.model, self._method):
                        yield Attempt(case, scaled, make)

    def _exact_is_worthwhile(self, judge: Judge) -> bool:
        most = math.inf if judge.point is None else _EXACT_ROWS_FOR_A_BETTER_GAP
        return bool(self._case(False).model.terms) and exact_rows(self.problem) < most
