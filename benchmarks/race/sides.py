"""The three ways in which a seed's model is solved: ours, plain, and the arbiter's."""

import gc
import time
import traceback
import warnings
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from ..baseline import solve_plain, solver_for
from ..field import graded
from .generator import Model, generate
from .records import Answer, Facts, Run

RISKS = {"es": ges.risk, "graded": graded}
TIGHT = {
    cp.CLARABEL: {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-10, "tol_feas": 1e-11, "max_iter": 500},
    cp.HIGHS: {
        "mip_rel_gap": 1e-7,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-9,
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
    },
    cp.SCIP: {"numerics/feastol": 1e-9},
}
# With integers, plain is asked for the gap that we prove. HiGHS's own is 1e-4, and SCIP's is zero.
GAPS = {cp.HIGHS: {"mip_rel_gap": 1e-6}, cp.SCIP: {"limits/gap": 1e-6}}


def facts(seed: int, weights: str) -> Facts:
    model = generate(seed, RISKS[weights], weights == "es")
    has_integers = model.problem.is_mixed_integer()
    return Facts(model.description, has_integers, model.stake, model.planted)


def ours(seed: int, seconds: float, weights: str, verbose: bool = False) -> Run:
    def solve(problem: cp.Problem, time_limit: float) -> str:
        try:
            return ges.solve(problem, time_limit=time_limit, verbose=verbose).method
        except Exception:
            if verbose:
                traceback.print_exc()
            raise

    return _run(partial(generate, seed, RISKS[weights], weights == "es"), solve, seconds)


def plain(seed: int, seconds: float) -> Run:
    def solve(problem: cp.Problem, time_limit: float) -> str:
        solver = solver_for(problem)
        return _solve_by(solver, problem, time_limit, GAPS.get(solver, {}))

    return _run(partial(generate, seed, cp.cvar), solve, seconds)


def arbiter(seed: int, seconds: float) -> Run:
    """HiGHS if the model is linear, and else plain's solver; at tight tolerances."""

    def solve(problem: cp.Problem, time_limit: float) -> str:
        solver = cp.HIGHS if problem.is_lp() else solver_for(problem)
        return _solve_by(solver, problem, time_limit, TIGHT[solver])

    return _run(partial(generate, seed, cp.cvar), solve, seconds)


def warm_up() -> None:
    """Loads what either side imports on its first use of a kind of model."""
    losses = np.random.default_rng(0).normal(size=(300, 4))
    for is_whole, penalty in [(False, cp.norm), (True, cp.norm1), (True, cp.norm)]:
        for risk, solve in [(cp.cvar, solve_plain), (ges.risk, ges.solve), (graded, ges.solve)]:
            x = cp.Variable(4, integer=is_whole)
            objective = cp.Minimize(risk(losses @ x, 0.9) + penalty(x))
            solve(cp.Problem(objective, [cp.sum(x) == 3, x >= 0]))
    gc.freeze()  # so that no timed collection goes through the libraries' own objects


def _solve_by(solver: str, problem: cp.Problem, time_limit: float, options: dict) -> str:
    if solver == cp.SCIP:
        solve_plain(problem, solver, scip_params=options | {"limits/time": time_limit})
    else:
        solve_plain(problem, solver, time_limit=time_limit, **options)
    return solver


def _run(
    build: Callable[[], Model], solve: Callable[[cp.Problem, float], str], seconds: float
) -> Run:
    """Builds the model and solves it for each setting, within ``seconds`` for all of them."""
    gc.collect()
    answers = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = _clocks()
        model = build()
        spent = _clocks() - start
        for _ in model.settings():
            start = _clocks()
            try:
                method = solve(model.problem, max(seconds - spent[0], 0.1))
            except Exception as error:
                answers.append(Answer("error", remark=f"{type(error).__name__}: {error}"[:200]))
                spent += _clocks() - start
            else:
                spent += _clocks() - start
                answers.append(_answer(model.problem, method))
    own = {str(one.message) for one in caught if issubclass(one.category, ges.GESWarning)}
    return Run(answers, float(spent[0]), float(spent[1]), sorted(own))


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def _answer(problem: cp.Problem, method: str) -> Answer:
    status = problem.status
    if method == cp.SCIP:  # CVXPY calls a stop at either limit "optimal_inaccurate"
        at_limits = {"gaplimit": cp.OPTIMAL, "timelimit": cp.USER_LIMIT}
        status = at_limits.get(problem.solver_stats.extra_stats["scip_status"], status)
    if any(variable.value is None for variable in problem.variables()):
        return Answer(status, remark=method)
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    violation = max(map(_violation, problem.constraints), default=0.0)
    return Answer(status, sense * float(problem.value), violation, method)


def _violation(constraint: cp.Constraint) -> float:
    """Relative to the larger side of the constraint, or to its variables if they cancel."""
    parts = [*constraint.args, *constraint.variables()]
    size = max(np.abs(part.value).max() for part in parts)
    return float(np.max(constraint.violation()) / size) if size else 0.0
