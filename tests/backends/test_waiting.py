"""Ctrl-C, deadlines, panics and silence, on each solver.

The models would each take minutes, so the generous limits here test stopping and not speed.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import wait

import clarabel
import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges.backends._waiting import _running

RNG = np.random.default_rng(0)


def market_split(curved):
    A, z = RNG.integers(0, 100, (6, 50)), cp.Variable(50, boolean=True)
    misses = A @ z - A.sum(axis=1) // 2
    return cp.Problem(cp.Minimize(cp.sum_squares(misses) if curved else cp.norm1(misses)))


def long_simplex():
    A, x = sp.random_array((3000, 4500), density=0.0015, rng=RNG), cp.Variable(4500, bounds=[0, 1])
    protected = ges.robust.counterpart(x, A, 0.3 * A.sum(axis=1), 0.01 * A, budget=3)
    return cp.Problem(cp.Maximize(RNG.uniform(1, 2, 4500) @ x), [protected])


def long_interior_point():
    x = cp.Variable(400)
    risk = ges.risk(RNG.normal(size=(600, 400)) @ x, 0, "power:2")
    return cp.Problem(cp.Minimize(risk + cp.log_sum_exp(x)), [cp.sum(x) == 1])


def paper_milp(solver):
    model = ges.milp.build_projection(*ges.paper_instance(14), 0.0, "power:2", method="milp-paper")
    return lambda limit: model.solve(solver, limit)


def through_solve(problem):
    return lambda limit: ges.solve(problem, time_limit=limit, engine="exact")


SOLVES = {
    "HiGHS tree": lambda: through_solve(market_split(False)),
    "SCIP tree": lambda: through_solve(market_split(True)),
    "simplex": lambda: through_solve(long_simplex()),
    "Clarabel": lambda: through_solve(long_interior_point()),
    "HiGHS paper": lambda: paper_milp("highs"),
    "SCIP paper": lambda: paper_milp("scip"),
}


def solvers_stop():
    assert not wait(_running.copy(), 20).not_done


@pytest.mark.parametrize("name", SOLVES)
def test_ctrl_c_ends_a_solve(name, capfd):
    solve, pressed = SOLVES[name](), []

    def press():
        for _ in range(200):  # until a solver is at work, or there has been ample time for that
            if _running:
                break
            time.sleep(0.01)
        if not ended.wait(0.5):
            pressed.append(time.perf_counter())
            os.kill(os.getpid(), signal.SIGINT)

    previous, ended = signal.signal(signal.SIGINT, signal.default_int_handler), threading.Event()
    try:
        threading.Thread(target=press).start()
        with pytest.raises(KeyboardInterrupt):
            solve(60)
    finally:
        ended.set()
        signal.signal(signal.SIGINT, previous)
    assert time.perf_counter() - pressed[0] < 5
    solvers_stop()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SOLVES)
def test_one_deadline_covers_the_whole_call(name):
    solve, began = SOLVES[name](), time.perf_counter()
    assert solve(1.0).status == "user_limit"
    assert time.perf_counter() - began < 5
    solvers_stop()


def test_the_deadline_covers_the_last_repair():
    x, began = cp.Variable(200), time.perf_counter()
    losses = cp.pos(RNG.normal(size=(3000, 200)) @ x)
    ges.solve(cp.Problem(cp.Minimize(ges.risk(losses, 0.8)), [cp.sum(x) == 1]), time_limit=0.5)
    assert time.perf_counter() - began < 4


def test_the_deadline_covers_the_search_for_a_conflict(monkeypatch):
    limits = []
    monkeypatch.setattr(
        "cvx_ges.portfolio._conflicts.solved",
        lambda problem, tol, left, **_: limits.append(left) or ges.solve(problem),
    )
    with pytest.raises(ges.InfeasibleError, match="min_return"):
        ges.portfolio.optimize(RNG.normal(0, 0.01, (50, 4)), min_return=1, time_limit=2)
    assert limits and limits == sorted(limits, reverse=True) and limits[0] < 2


def test_a_panic_goes_to_the_next_engine(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("assertion failed")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(ges.risk(x, 0.5) + cp.sum_squares(x)), [cp.sum(x) == 3])
    result = ges.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(4, rel=1e-6))


@pytest.mark.parametrize("seed", [9, 12])
def test_a_power_cone_of_many_heads_prints_nothing(seed, capfd):
    returns, w = np.random.default_rng(seed).normal(0.001, 0.02, (100, 5)), cp.Variable(5)
    rows = [cp.sum(w) == 1, cp.geo_mean(w, approx=False) >= 0.199]
    ges.solve(cp.Problem(cp.Minimize(ges.risk(-(returns @ w), 0.9)), rows))
    assert capfd.readouterr() == ("", "")


MANY_QUADRATIC_TREES = """
import cvxpy as cp, numpy as np, cvx_ges as ges
for seed in range(90):
    rng, n, x = np.random.default_rng(seed), cp.Variable(2, integer=True), cp.Variable(2)
    goal = rng.normal(size=2)
    distance = cp.sum_squares(n - goal) + cp.sum_squares(x - n) + 1
    value = ges.solve(cp.Problem(cp.Minimize(distance), [cp.abs(n) <= 9, cp.norm(x) <= 20])).value
    assert abs(value - 1 - np.sum((goal - goal.round()) ** 2)) < 1e-5
"""


def test_scip_outlives_more_solves_than_it_has_room_for_threads():
    assert subprocess.run([sys.executable, "-c", MANY_QUADRATIC_TREES], timeout=300).returncode == 0


def test_a_forked_child_does_not_wait_for_its_parents_threads():
    script = """
import os, time
from cvx_ges.backends._waiting import attended
seven = lambda: attended(lambda: 7, lambda: None, time.perf_counter() + 20)
seven()
if hasattr(os, "fork"):
    if os.fork() == 0:
        os._exit(seven() or 0)
    assert os.waitstatus_to_exitcode(os.wait()[1]) == 7
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 0
