"""``ges.solve``: the judge's verdict, stored in the problem and returned as a ``Result``."""

import math
import sys
import time
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _errors
from .._checks import jobs, number, seconds
from .._errors import GESWarning, InputError
from ..atoms import _storing
from ._options import DRIVEN, asked_by, solver_name, with_time_limit
from .certify.judge._bounds import Proof, dual_bound
from .certify.judge._judge import Accepted
from .driver._search import ProblemSearch
from .driver._session import Session
from .frontends._lift import Form
from .frontends._problem import Problem, Tangent, has_ordered_atoms
from .model._model import Multipliers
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
        "optimal": the point is feasible and ``gap <= tol``. "infeasible" and "unbounded" are proved
        too. "user_limit": time ran out. "optimal_inaccurate": the point is feasible, but no engine
        closed the gap. Where only plain CVXPY's solver has an answer, and that fails its check, it
        is returned as "optimal_inaccurate" with an infinite gap, "infeasible_inaccurate" or
        "unbounded_inaccurate".
    value : float or None
        The objective, recomputed from the point. None if time ran out before there was one;
        infinite, as in CVXPY, for an infeasible or unbounded problem.
    bound : float
        The optimum is no better than this.
    gap : float
        ``abs(value - bound) / abs(value)``, with a floor on the divisor for optima near zero.
    method : str
        The engine that gave the answer: "cuts", "splitting", "bands", "exact" or "plain"; for
        non-convex atoms "ordering", or "search" if the MILP was not run. If the model was passed
        on to a ``solver`` that we do not drive, that solver's name: the status is then its own,
        unchecked, and the bound and the gap are infinite.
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


class FaultWarning(GESWarning):
    """A part of cvx_ges has failed, and another has answered in its place."""


def _session(problem: cp.Problem, engine: str, warm_start: bool) -> Session:
    """It is taken out of the problem, so that one whose solve is interrupted is not used again."""
    session = _storing.take_kept(problem)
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
            _storing.keep(problem, session)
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
    may_be_unproved: bool = False,
) -> Result:
    """``solve`` for the package's own use. It returns no unchecked answer unless asked to."""
    began = time.perf_counter()
    budget = Budget(began + seconds(time_limit), work_limit)
    goal = Goal(number(tol, "tol", 1e-12, 1.0), budget, verbose, solver=solver, n_jobs=jobs(n_jobs))
    session = _session(problem, engine, warm_start)
    if not problem.variables():
        value = problem.solve()
        return Result(problem.status, value, value, 0.0, "exact", 0.0, 0)
    search = ProblemSearch(session, goal)
    try:
        search.solve()
        if may_be_unproved and search.unproved is not None:
            status, bound, gap, method = _store_unproved(problem, search)
        elif search.status is not None:
            status = search.status
            bound, gap, method = _store(problem, search, status, duals)
        else:
            raise search.faults[0][1] if search.faults else SolverError()
    except BaseException:  # the variables must not be left at a point that was only being judged
        _storing.store_no_point(problem, cp.SOLVER_ERROR)
        raise
    _storing.keep(problem, session)
    took = time.perf_counter() - began
    bound *= session.source.sense
    facts = bound, gap, method, took, search.rounds, search.recognised
    result = Result(status, problem.value, *facts)
    _storing.store_status(problem, status, took, search.rounds, result)
    goal.say(f"{status} by {method} in {took:.3g} s")
    warn_of_faults(search)
    return result


def warn_of_faults(search: ProblemSearch) -> None:
    for name, error in search.faults[:1]:
        message = (
            f"{name} failed with {error!r}, which is a fault in cvx_ges. The answer comes from "
            f"{search.method}, and its status holds all the same"
        )
        warnings.warn(message, FaultWarning, stacklevel=4)


def optimal_tangent(problem: cp.Problem, atom: Any, variables: list[cp.Variable]) -> Tangent | None:
    """The plane below an atom that proved the problem's last bound, if one did."""
    if (session := _storing.take_kept(problem)) is None:
        return None
    _storing.keep(problem, session)
    if session.proof is None:
        return None
    case, proof = session.proof
    return case.tangent(proof, atom, variables)


def _sense(problem: cp.Problem) -> float:
    return -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0


def _zero_duals(point: Accepted) -> Proof:
    none = Multipliers(point.x, np.zeros(point.case.model.b.size), [], np.zeros(0))
    return Proof(0.0, none, slopes=0 * point.x, terms=0 * point.x, constants=0.0)


def _store(
    problem: cp.Problem, search: ProblemSearch, status: str, duals: bool
) -> tuple[float, float, str]:
    """Fill in the variables and duals. Returns the bound, the gap and the point's engine."""
    judge = search.judge
    point = judge.point
    if status == cp.INFEASIBLE:
        certificate = None
        if duals and judge.farkas is not None:
            case, ray = judge.farkas
            certificate = case.solution(ray.multipliers.x, ray).dual_vars
        _storing.store_no_point(problem, status, certificate)
        return math.inf, math.inf, search.method
    if point is None:
        _storing.store_no_point(problem, status)
        return judge.bound, math.inf, search.method
    has_duals = duals and not point.case.model.integer.size
    if status == cp.UNBOUNDED:  # the limit of an interior-point method's duals, as CVXPY stores it
        zeros = point.case.solution(point.x, _zero_duals(point)).dual_vars if has_duals else None
        _storing.store_no_point(problem, status, zeros)
        return -math.inf, math.inf, search.method

    case, proof = judge.proof if duals and judge.proof else (point.case, None)
    if has_duals and judge.bound > (-math.inf if proof is None else proof.bound):
        case = point.case
        proof = _zero_duals(point)  # the bound is the objective's own sign
    solution = point.case.solution(point.x, proof if case is point.case else None)
    if proof is not None and case is not point.case:
        solution.dual_vars = case.solution(proof.multipliers.x, proof).dual_vars
    _storing.store_point(problem, solution, _sense(problem) * point.value + 0.0)
    return min(judge.bound, point.value), judge.gap, point.method


def _store_unproved(problem: cp.Problem, search: ProblemSearch) -> tuple[str, float, float, str]:
    """The baseline's answer as plain CVXPY would store it, under a status that has no proof."""
    assert search.unproved is not None
    answer = search.unproved.outcome
    case: Any = search.unproved.scaled.case
    status = f"{answer.status}_inaccurate"
    if answer.x is None:
        _storing.store_no_point(problem, status)
    else:
        proof = None if answer.multipliers is None else dual_bound(case.model, answer.multipliers)
        x = answer.x.copy()
        x[case.model.integer] = np.round(x[case.model.integer])
        _storing.store_point(problem, case.solution(x, proof), _sense(problem) * answer.value + 0.0)
    return status, min(search.judge.bound, answer.value), math.inf, answer.method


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
        ``time_limit``. Where it does not get the whole model, those that only steer its search have
        no effect, and any other is refused.

    Raises
    ------
    InputError
        If the data hold a NaN or an infinity, or a Parameter has no value.
    SolverError
        If no engine has an answer, nor has plain CVXPY's solver.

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
    is_foreign = name is not None and name not in DRIVEN and not has_ordered_atoms(problem)
    if is_foreign and _spells_out_terms(problem, engine, warm_start):
        warm_start = True
    elif is_foreign and name is not None:
        keywords = with_time_limit(name, solver_options, seconds(time_limit))
        return _passed_on(
            problem, solver, {"verbose": verbose, "warm_start": warm_start} | keywords
        )

    asked = asked_by(solver_options, problem.is_mixed_integer())
    if verbose and asked.unused:
        print(f"ges: these options have no effect: {', '.join(asked.unused)}", file=sys.stderr)
    if tol is _TOL and asked.tol is not None:  # the default itself, so not given
        tol = asked.tol
    limit = min(seconds(time_limit), asked.time_limit)
    how: dict[str, Any] = {"solver": name, "n_jobs": n_jobs, "may_be_unproved": True}
    return solved(problem, tol, limit, verbose, engine, warm_start, **how)


def _passed_on(problem: cp.Problem, solver: Any, keywords: dict[str, Any]) -> Result:
    """Nobody checks this answer, so it has no bound."""
    began = time.perf_counter()
    value = problem.solve(solver=solver, **keywords)
    took = time.perf_counter() - began
    stats = problem.solver_stats
    bound = -_sense(problem) * math.inf
    rounds = int(stats.num_iters or 0)
    return Result(problem.status, value, bound, math.inf, stats.solver_name, took, rounds)


# What CVXPY's other keywords ask for is either so already, or cannot be had.
_NO_EFFECT = ("ignore_dpp", "canon_backend", "solver_verbose", "bibtex")
_ONLY_FALSE = ("gp", "qcp", "nlp", "requires_grad")
_POSITIONAL = ("solver", "warm_start", "verbose", "bibtex", "gp", "qcp", "requires_grad")


def solve_method(problem: cp.Problem, *args: Any, **options: Any) -> float | None:
    """``problem.solve(method="ges")``, which takes CVXPY's keywords as well as ours."""
    if len(args) > len(_POSITIONAL):
        raise TypeError(f"solve() takes at most {len(_POSITIONAL)} positional arguments")
    for name, value in zip(_POSITIONAL, args, strict=False):
        if name in options:
            raise TypeError(f"solve() got multiple values for argument {name!r}")
        options[name] = value
    if options.pop("enforce_dpp", False):
        if options.get("ignore_dpp"):
            raise cp.error.DPPError("enforce_dpp and ignore_dpp contradict each other")
        if not problem.is_dpp():
            problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)  # raises CVXPY's own error
    for name in _ONLY_FALSE:
        if options.pop(name, None):
            raise InputError(f"method='ges' cannot take {name}; plain problem.solve() can")
    if options.get("solver", "") is None:  # a library leaves the choice open, but may give options
        options["solver"] = cp.HIGHS if problem.is_mixed_integer() else cp.CLARABEL
    ours = {name: value for name, value in options.items() if name not in _NO_EFFECT}
    return solve(problem, **ours).value
