"""Models of control, planning, hedging and repair, each against plain CVXPY."""

import warnings
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .baseline import solve_plain
from .field import graded, uncertain
from .harness import Row, certified, check, side_by_side, timed, verdict, within
from .planning_models import MODELS, OPTIMA, PUSHES, SPRINGS, Build, Risk, controller, option_hedge

STATES = 100


def _cell(case: str, build: Callable[[], cp.Problem], *target: float | None) -> Row:
    """A solve that raises is a missed target, and not the end of the table."""
    try:
        return uncertain(case, build, *target).row
    except (ges.SolverError, ValueError, MemoryError) as error:
        missed = verdict("an answer", False)
        return {"speed-up": "fails", "cvx_ges": type(error).__name__, "target": missed}


def _model_row(name: str, build: Build) -> Row:
    theirs, value = timed(lambda: solve_plain(build(cp.cvar)), repeats=2)
    rows = {
        "ES": _cell(name, partial(build, ges.risk), theirs, 1.5, 0.05, OPTIMA.get(name, value)),
        "graded": _cell(name, partial(build, graded), theirs, 8, 1),
    }
    return side_by_side(name, build, rows)


def _es_row(name: str, about: str, row: Row) -> Row:
    return side_by_side(name, MODELS[name], {"ES": row, "graded": None}) | {"about": about}


def _closed_loop() -> list[np.ndarray]:
    """The states that the plant goes through, under the controller's first pushes and noise."""
    rng = np.random.default_rng(0)
    problem = controller(cp.cvar)
    state = problem.param_dict["state"]
    states = []
    for _ in range(STATES):
        states.append(state.value)
        solve_plain(problem)
        push = problem.var_dict["push"].value[0]
        state.value = SPRINGS @ state.value + PUSHES @ push + 0.02 * rng.standard_t(5, 4)
    return states


def _solved_again(
    risk: Risk, solve: Callable[[cp.Problem], float], states: list[np.ndarray]
) -> tuple[float, list[float]]:
    """The time and the values of a solve for each state, once the problem has been compiled."""
    problem = controller(risk)
    solve(problem)

    def value_at(state: np.ndarray) -> float:
        problem.param_dict["state"].value = state
        return solve(problem)

    return timed(lambda: [value_at(state) for state in states])


def _controller_row() -> Row:
    states = _closed_loop()
    theirs, optima = _solved_again(cp.cvar, lambda problem: problem.solve(cp.CLARABEL), states)
    ours, values = _solved_again(ges.risk, lambda one: certified(ges.solve(one)).value, states)
    check(np.allclose(values, optima, rtol=1e-5, atol=0), "controller: the same optima")
    about = f"Solved again for {STATES} states along its path"
    return _es_row("controller", about, within(about, ours, "plain", theirs, 1, 0))


def _hedge_row(scenarios: int) -> Row:
    def value_by(engine: str) -> float:
        return certified(ges.solve(option_hedge(ges.risk, scenarios), engine=engine)).value

    theirs, optimum = timed(partial(value_by, "cuts"), repeats=2)
    ours, value = timed(partial(value_by, "auto"), repeats=2)
    check(abs(value / optimum - 1) <= 2e-6, "option_hedge: the same optimum")
    about = f'{scenarios:,} scenarios, against `engine="cuts"`'
    return _es_row("option_hedge", about, within(about, ours, "cuts", theirs, 1.5, 0))


def run() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        rows = [_model_row(name, build) for name, build in MODELS.items()]
        return [*rows, _controller_row(), _hedge_row(10_000), _hedge_row(20_000)]
