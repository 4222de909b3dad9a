"""``ges.solve``: the judge's verdict, stored in the problem and returned as a ``Result``."""

import math
import sys
import time
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from .. import _errors
from .._checks import jobs, number, seconds
from .._errors import InputError
from ..atoms import _bridge
from ._options import DRIVEN, asked_by, solver_name
from .driver._session import Search, Session
from .frontends._lift import Form
from .frontends._problem import Problem, Tangent, has_ordered_atoms
from .model._outcome import Goal
from .model._work import Budget

_NO_ANSWER = (
    "no engine found a feasible point or proved that there is none; the problem may be on the edge "
    "of infeasible or unbounded, or very badly scaled"
)
_TOL = 1e-6
_ENGINES = ("auto", "cuts", "splitting", "bands", "exact", "search")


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
        The engine that gave the answer: "cuts", "splitting", "bands" or "exact"; for non-convex
        atoms "ordering", or "search" if the MILP was not run. If the model was passed on to a
        ``solver`` that we do not drive, that solver's name: the status is then its own, unchecked,
        and the bound and the gap are infinite.
    time : float
        Wall-clock seconds, compilation included.
    rounds : int
        Master problems, Newton steps or relaxations.
    recognised : tuple of str
        The structure that was found, such as "ES at 0.95 of 5,000 scenarios" written by hand, or
        two stages. If ``method`` is "exact", the model was solved as written all the same.
    """

    status: str
    value: float | None
    bound: float
    gap: float
    method: str
    time: float
    rounds: int
    recognised: tuple[str, ...] = ()


class SolverError(_errors.SolverError, cp.SolverError):
    """A failed solve, which a handler for CVXPY's own failures catches too."""

    def __init__(self, message: str = _NO_ANSWER) -> None:
        super().__init__(message)


def _session(problem: cp.Problem, engine: str, warm_start: bool) -> Session:
    """One that is interrupted is not put back."""
    session = _bridge.take_kept(problem)
    if session is None or session.engine != engine or not warm_start:
        return Session(Problem(problem), engine)
    return session


def _spells_out_terms(problem: cp.Problem, engine: str, warm_start: bool) -> bool:
    """If so, the compiled form is kept for the solve."""
    if engine == "exact" or not (problem.variables() and problem.is_dcp()):
        return False
    session = _session(problem, engine, warm_start)
    session.refresh()
    try:
        if found := session.finding(Form.IN_PLACE).has_terms:
            _bridge.keep(problem, session)
    except cp.SolverError:  # it has a cone that only the other solver knows
        return False
    return found


def solved(
    problem: cp.Problem,
    tol: float,
    time_limit: float | None,
    verbose: bool = False,
    engine: str = "auto",
    warm_start: bool = True,
    duals: bool = True,
    work_limit: float = math.inf,
    solver: str | None = None,
    n_jobs: int | None = 1,
) -> Result:
    began = time.perf_counter()
    budget = Budget(began + seconds(time_limit), work_limit)
    goal = Goal(number(tol, "tol", 1e-12, 1.0), budget, verbose, solver=solver, n_jobs=jobs(n_jobs))
    session = _session(problem, engine, warm_start)
    if not problem.variables():
        value = problem.solve()
        return Result(problem.status, value, value, 0.0, "exact", 0.0, 0)
    try:
        search = session.search(goal)
        if (status := search.status) is None:
            raise SolverError
    except BaseException:  # the variables must not be left at a point that was only being judged
        _bridge.store_no_point(problem, cp.SOLVER_ERROR)
        raise
    bound, gap, method = _store(problem, session, search, status, duals)
    _bridge.keep(problem, session)
    took = time.perf_counter() - began
    bound *= session.source.sense
    result = Result(
        status, problem.value, bound, gap, method, took, search.rounds, search.recognised
    )
    _bridge.store_status(problem, status, took, search.rounds, result)
    goal.say(f"{status} by {method} in {took:.3g} s")
    return result


def optimal_tangent(problem: cp.Problem, atom: Any, variables: list[cp.Variable]) -> Tangent | None:
    """The plane below an atom that proved the problem's last bound, if one did."""
    if (session := _bridge.take_kept(problem)) is None:
        return None
    _bridge.keep(problem, session)
    case, proof = session.proof or (None, None)
    return None if case is None else case.tangent(proof, atom, variables)


def _store(
    problem: cp.Problem, session: Session, search: Search, status: str, duals: bool
) -> tuple[float, float, str]:
    """Fill in the variables and duals. Returns the bound, the gap and the point's engine."""
    judge = search.judge
    point, bound = judge.point, judge.bound
    if point is None or status == cp.UNBOUNDED:
        _bridge.store_no_point(problem, status)
        bound = {cp.INFEASIBLE: math.inf, cp.UNBOUNDED: -math.inf}.get(status, bound)
        return bound, math.inf, search.method
    case, proof = (duals and judge.proof) or (point.case, None)
    solution = point.case.solution(point.x, proof if case is point.case else None)
    if proof is not None and case is not point.case:
        solution.dual_vars = case.solution(proof.multipliers.x, proof).dual_vars
    _bridge.store_point(problem, solution, session.source.sense * point.value + 0.0)
    return min(bound, point.value), judge.gap, point.method


def solve(
    problem: cp.Problem,
    tol: float = _TOL,
    time_limit: float | None = None,
    *,
    verbose: bool = False,
    engine: str = "auto",
    warm_start: bool = True,
    solver: Any = None,
    n_jobs: int | None = 1,
    **solver_options: Any,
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
        "auto", or the engine to try first: "cuts", "splitting", "bands" or "exact". For
        non-convex atoms, "search" stops after the local search and the convex bound.
    warm_start
        Reuse the compiled form of this problem's last solve, and whatever it found that is still
        valid for the Parameters' present values.
    solver
        "CLARABEL", "HIGHS" or "SCIP" is preferred for the subproblems that it can take. Any other
        of CVXPY's solvers gets the whole model if that has no ordered atom and no tail written by
        hand, and is else not used.
    n_jobs
        joblib's workers, over which the scenarios of a two-stage model are spread. The answer does
        not depend on them.
    **solver_options
        That solver's own. Its relative gap stands for ``tol``, and its time limit for
        ``time_limit``. The rest matter only where it gets the whole model.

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
    if not isinstance(problem, cp.Problem):
        raise InputError(f"ges.solve takes a cvxpy.Problem, got {type(problem).__name__}")
    name = solver_name(solver)
    if name is None and solver_options:
        raise TypeError(f"solve() got an unexpected keyword argument {min(solver_options)!r}")
    asked = asked_by(solver_options, problem.is_mixed_integer())
    is_foreign = name is not None and name not in DRIVEN and not has_ordered_atoms(problem)
    if is_foreign and _spells_out_terms(problem, engine, warm_start):
        warm_start = True
    elif is_foreign:
        word = "time_limit_secs" if name == cp.SCS else "time_limit"
        own = {} if time_limit is None else {word: time_limit}
        keywords = {"verbose": verbose, "warm_start": warm_start, **own, **solver_options}
        return _passed_on(problem, solver, keywords)
    if verbose and asked.unused:
        print(f"ges: these options have no effect: {', '.join(asked.unused)}", file=sys.stderr)
    if tol is _TOL and asked.tol is not None:  # the default itself, so not given
        tol = asked.tol
    limit = min(seconds(time_limit), seconds(asked.time_limit))
    return solved(problem, tol, limit, verbose, engine, warm_start, solver=name, n_jobs=n_jobs)


def _passed_on(problem: cp.Problem, solver: Any, keywords: dict[str, Any]) -> Result:
    """Nobody checks this answer, so it has no bound."""
    began = time.perf_counter()
    value, stats = problem.solve(solver=solver, **keywords), problem.solver_stats
    bound = math.inf if isinstance(problem.objective, cp.Maximize) else -math.inf
    took, rounds = time.perf_counter() - began, int(stats.num_iters or 0)
    return Result(problem.status, value, bound, math.inf, stats.solver_name, took, rounds)


# What CVXPY's other keywords ask for is either so already, or cannot be had.
_NO_EFFECT = ("ignore_dpp", "canon_backend", "solver_verbose", "bibtex")
_ONLY_FALSE = ("gp", "qcp", "nlp", "requires_grad")


def solve_method(problem: cp.Problem, *args: Any, **options: Any) -> float | None:
    """``problem.solve(method="ges")``, which takes CVXPY's keywords as well as ours."""
    if options.pop("enforce_dpp", False) and not problem.is_dpp():
        raise cp.error.DPPError("the problem does not follow the DPP rules")
    for name in _ONLY_FALSE:
        if options.pop(name, None):
            raise InputError(f"method='ges' cannot take {name}; plain problem.solve() can")
    if args and isinstance(args[0], str):  # where CVXPY has the solver
        options["solver"], args = args[0], args[1:]
    if options.get("solver", "") is None:  # a library leaves the choice open, but may give options
        options["solver"] = cp.HIGHS if problem.is_mixed_integer() else cp.CLARABEL
    ours = {name: value for name, value in options.items() if name not in _NO_EFFECT}
    return solve(problem, *args, **ours).value
