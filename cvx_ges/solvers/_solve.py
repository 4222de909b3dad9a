"""``ges.solve``: run engines in turn until one certifies an answer."""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp

from .._checks import number, seconds
from .._errors import GESWarning, InputError, SolverError
from ..atoms import _bridge, _lowering
from ..atoms._atoms import OrderedAtom
from ..atoms._product import Product, Streamed
from ._choice import Maker, exact_engines, fast_engines
from .compile._lift import lift
from .compile._validation import check_data, check_problem
from .core._model import Scaled
from .core._outcome import STALLED, Engine, Goal, Outcome, relative_gap

_ENGINES = ("auto", "cuts", "splitting", "exact")


@dataclass(frozen=True)
class Result:
    """What ``ges.solve`` proved.

    Attributes
    ----------
    status : str
        "optimal": the point is feasible and ``gap <= tol``. "optimal_inaccurate": it is feasible,
        but no engine closed the gap. Otherwise "user_limit", "infeasible" or "unbounded".
    value : float or None
        The objective, recomputed from the point. None if time ran out before there was one;
        infinite, as in CVXPY, for an infeasible or unbounded problem.
    bound : float
        The optimum is no better than this.
    gap : float
        ``abs(value - bound) / abs(value)``, with a floor on the divisor for optima near zero.
    method : str
        "cuts", "splitting" or "exact": the engine that gave the answer.
    time : float
        Wall-clock seconds, compilation included.
    rounds : int
        Master problems or Newton steps.
    """

    status: str
    value: float | None
    bound: float
    gap: float
    method: str
    time: float
    rounds: int


def _nodes(problem: cp.Problem) -> Iterator[Any]:
    pending, seen = [problem.objective, *problem.constraints], set()
    while pending:
        node = pending.pop()
        if id(node) not in seen and not isinstance(node, list):
            seen.add(id(node))
            pending += node.args
            yield node


def _exact_rows(problem: cp.Problem) -> float:
    """About how large the exact reformulation is; infinite if there is none."""
    total = 0
    for node in _nodes(problem):
        if isinstance(node, Product) and isinstance(node.matrix, Streamed):
            return math.inf
        if isinstance(node, OrderedAtom) and not node.is_constant():
            fixed = node.copy([node.args[0], *(cp.Constant(a.value) for a in node.args[1:])])
            plan = _lowering.plan(fixed)
            if plan is None or plan.rows > plan.limit:
                return math.inf
            total += plan.rows
    return total


class Session:
    """A problem compiled once, and engines that stay warm from one ``solve`` to the next."""

    def __init__(self, problem: cp.Problem, method: str = "auto", knob: Any = None) -> None:
        """``knob`` is a scalar variable that each ``solve`` holds at a given value."""
        check_problem(problem)
        self._problem, self._method, self._knob = problem, method, knob
        self._sense = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self._scaled: dict[bool, Scaled] = {}
        self._engines: dict[tuple[bool, int], Engine] = {}
        self._setting = 0.0

    def solve(
        self, tol: float, time_limit: float | None, verbose: bool = False, setting: float = 0.0
    ) -> Result:
        began = time.perf_counter()
        goal = Goal(number(tol, "tol", 1e-12, 1.0), began + seconds(time_limit), verbose)
        self._setting = setting
        result = self._best(goal) if self._problem.variables() else self._constant()
        result = replace(result, time=time.perf_counter() - began)
        _bridge.store_status(self._problem, result.status, result.time, result.rounds)
        goal.say(f"{result.status} by {result.method} in {result.time:.3g} s")
        return result

    def _constant(self) -> Result:
        value = self._problem.solve()
        return Result(self._problem.status, value, value, 0.0, "exact", 0.0, 0)

    def _best(self, goal: Goal) -> Result:
        attempts: list[tuple[Scaled, Outcome]] = []
        for scaled, outcome in self._all_attempts(goal, attempts):
            attempts.append((scaled, outcome))
            if outcome.status == cp.USER_LIMIT:
                break
            if outcome.status != STALLED:
                result = self._store(scaled, outcome, goal)
                if result.status != cp.OPTIMAL_INACCURATE:
                    return result
            goal.say(f"{outcome.method} stalled")
        status = attempts[-1][1].status
        scaled, outcome = min(attempts[::-1], key=lambda a: (a[1].x is None, a[1].gap(a[0].model)))
        if outcome.x is None and status != cp.USER_LIMIT:
            _bridge.store_no_point(self._problem, cp.SOLVER_ERROR)
            raise SolverError(
                "no engine found a feasible point or proved that there is none; the problem may "
                "be on the edge of infeasible or unbounded, or very badly scaled"
            )
        return self._store(scaled, replace(outcome, status=status), goal)

    def _all_attempts(
        self, goal: Goal, so_far: list[tuple[Scaled, Outcome]]
    ) -> Iterator[tuple[Scaled, Outcome]]:
        if self._method != "exact":
            yield from self._attempts(False, goal)
        if not so_far or self._exact_is_worthwhile(so_far):
            yield from self._attempts(True, goal)

    def _exact_is_worthwhile(self, attempts: list[tuple[Scaled, Outcome]]) -> bool:
        if not attempts[0][0].model.terms:
            return False  # it has run already
        has_point = any(outcome.x is not None for _, outcome in attempts)
        return _exact_rows(self._problem) < (4 * _lowering.SENSIBLE_ROWS if has_point else math.inf)

    def _compiled(self, exact: bool) -> Scaled:
        if exact not in self._scaled:
            # A large LP's warning only recommends this solver.
            with warnings.catch_warnings(action="ignore", category=GESWarning):
                program, terms = lift(self._problem, exact, self._knob)
            check_data(self._problem, program, terms)
            self._scaled[exact] = Scaled(program, terms)
        return self._scaled[exact]

    def _makers(self, scaled: Scaled) -> list[Maker]:
        model = scaled.model
        if not model.terms:
            return exact_engines(model)
        small = sum(term.size for term in model.terms) < _lowering.SENSIBLE_ROWS
        small = small and _exact_rows(self._problem) < _lowering.SENSIBLE_ROWS
        return fast_engines(model, self._method, small)

    def _attempts(self, exact: bool, goal: Goal) -> Iterator[tuple[Scaled, Outcome]]:
        earlier: tuple[Scaled, Outcome] | None = None
        for rank, make in enumerate(self._makers(self._compiled(exact))):
            scaled, outcome = self._run(exact, rank, make, goal)
            if outcome.latest is not None and math.isfinite(outcome.bound):
                refitted = scaled.refitted(outcome.latest if outcome.x is None else outcome.x)
                if refitted is not None and goal.seconds > 0:
                    goal.say("solving again in the units of that point")
                    self._scaled[exact], self._engines = refitted, {}
                    again = self._run(exact, rank, make, goal)
                    if again[1].status == cp.OPTIMAL or outcome.status == STALLED:
                        scaled, outcome = again
            if earlier and earlier[0] is scaled and outcome.status in (STALLED, cp.USER_LIMIT):
                outcome.absorb(earlier[1])
                outcome.finish(scaled.model, replace(goal, verbose=False), outcome.status)
            earlier = scaled, outcome
            yield earlier

    def _run(self, exact: bool, rank: int, make: Maker, goal: Goal) -> tuple[Scaled, Outcome]:
        scaled = self._scaled[exact]
        model = scaled.model
        if self._knob is not None:
            at = scaled.program.probes[-1][0].indices
            model.lower[at] = model.upper[at] = self._setting / scaled.columns[at]
        if (exact, rank) not in self._engines:
            self._engines[exact, rank] = make(model)
        # A little is held back for rounding when the value is recomputed in the user's terms.
        goal = replace(goal, tol=0.98 * goal.tol, unit=self._sense * scaled.unit)
        return scaled, self._engines[exact, rank].run(model, goal)

    def _store(self, scaled: Scaled, outcome: Outcome, goal: Goal) -> Result:
        problem, status = self._problem, outcome.status
        bound = self._sense * scaled.unit * float(outcome.bound)
        if outcome.x is None:
            _bridge.store_no_point(problem, status)
            return Result(status, problem.value, bound, math.inf, outcome.method, 0, outcome.rounds)
        _bridge.store_point(problem, scaled.solution(outcome.x, outcome.duals))
        value = float(problem.value)
        gap = relative_gap(value, bound, scaled.unit * scaled.model.floor(outcome.x))
        if gap <= goal.tol:
            status = cp.OPTIMAL
            bound = min(bound, value) if self._sense > 0 else max(bound, value)
        elif status != cp.USER_LIMIT:
            status = cp.OPTIMAL_INACCURATE
        return Result(status, value, bound, gap, outcome.method, 0.0, outcome.rounds)


def solve(
    problem: cp.Problem,
    tol: float = 1e-6,
    time_limit: float | None = None,
    *,
    verbose: bool = False,
    engine: str = "auto",
) -> Result:
    """Solve a DCP problem that holds ordered atoms, with a certificate.

    Fills in ``problem.value``, ``problem.status``, the variables and the constraints' duals.

    Parameters
    ----------
    tol
        The relative gap at which the result counts as optimal.
    time_limit
        Seconds, after which the best point so far is returned with its bound.
    verbose
        Log progress to standard error.
    engine
        "auto", or the engine to try first: "cuts", "splitting" or "exact".

    Raises
    ------
    InputError
        If the data hold a NaN or an infinity, or a Parameter has no value.
    SolverError
        If no engine finds a point or proves that there is none.

    Examples
    --------
    >>> import cvx_ges as ges
    >>> x = cp.Variable(3)
    >>> result = solve(cp.Problem(cp.Minimize(ges.norm(x, 0.5, "power:2")), [cp.sum(x) == 3]))
    >>> result.status, round(result.value, 5)
    ('optimal', 1.0)
    """
    if engine not in _ENGINES:
        raise InputError(f"engine must be one of {', '.join(_ENGINES)}; got {engine!r}")
    return Session(problem, engine).solve(tol, time_limit, verbose)


def solve_method(problem: cp.Problem, *args: Any, **options: Any) -> float | None:
    """``problem.solve(method="ges")``."""
    return solve(problem, *args, **options).value
