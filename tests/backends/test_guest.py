"""The solvers in a host's process: many threads, and a standard error that is not ours."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import cvx_ges as ges
from cvx_ges.backends import _clarabel, _scip
from cvx_ges.backends._linear import LinearProgram
from cvx_ges.backends._waiting import Crew

MANY_AT_ONCE = """
import gc, threading, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np, scipy.sparse as sp
from cvx_ges.backends import _scip
from cvx_ges.backends._linear import LinearProgram

COUNT, run = 100, _scip._run
barrier = threading.Barrier(COUNT)
_scip._run = lambda *args: time.sleep(0.2) or run(*args)  # so that the solves overlap

def nearest(seed):  # the least of |v|^2 - 2 goal v, with two of the four entries whole
    goal, at = np.random.default_rng(seed).normal(size=4), np.arange(4)
    program = LinearProgram(
        np.append(-2 * goal, 1), sp.csr_array(np.ones((1, 5))), np.array([-np.inf]),
        np.array([99.0]), np.full(5, -9.0), np.full(5, 99.0), np.arange(5) < 2,
    )
    barrier.wait()
    reply = _scip.solve(program, np.inf, 1e-7, 1e-7, quadratics=[_scip.Quadratic(at, at, at**0, 4)])
    gc.collect(0)
    return reply.bound + goal @ goal - np.sum((goal - goal.round())[:2] ** 2)

with ThreadPoolExecutor(COUNT) as pool:
    assert np.abs(list(pool.map(nearest, range(COUNT)))).max() < 1e-5
"""


def test_more_solves_at_once_than_scip_has_room_for():
    assert subprocess.run([sys.executable, "-c", MANY_AT_ONCE], timeout=300).returncode == 0


def test_a_call_that_waits_its_turn_keeps_its_deadline_and_hears_ctrl_c(monkeypatch):
    crew, began, release, ran = Crew(1), threading.Event(), threading.Event(), []

    def press(*_):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(crew.attended, lambda: began.set() or release.wait(60), int, np.inf)
        began.wait(60)
        assert crew.attended(lambda: ran.append(1), int, time.perf_counter() + 0.1) is None
        main = threading.current_thread()
        monkeypatch.setattr(
            "cvx_ges.backends._waiting.perf_counter",
            lambda: press() if threading.current_thread() is main else 0.0,
        )
        with pytest.raises(KeyboardInterrupt):
            crew.attended(lambda: ran.append(2), int, np.inf)
        monkeypatch.undo()
        release.set()
    assert first.result() is True
    assert crew.attended(lambda: 7, int, np.inf) == 7
    assert ran == []


def badly_scaled(seed):
    rng = np.random.default_rng(seed)
    A = (
        rng.normal(size=(25, 20))
        * 10 ** rng.uniform(-4, 5, (25, 20))
        * (rng.random((25, 20)) < 0.5)
    )
    rows = A @ (rng.integers(0, 3, 20) + np.append(np.zeros(10), rng.random(10)))
    upper = rows + rng.random(25) * (rng.random(25) < 0.7)
    lower = np.where(rng.random(25) < 0.2, rows, -np.inf)
    bounds = np.zeros(20), np.full(20, 1e3)
    return LinearProgram(
        rng.normal(size=20), sp.csr_array(A), lower, upper, *bounds, np.arange(20) < 10
    )


def test_scip_prints_nothing_when_its_lps_fail(capfd):
    programs = [badly_scaled(seed) for seed in range(25)]
    replies = [_scip.solve(program, np.inf, 1e-7, 1e-9) for program in programs]
    assert capfd.readouterr() == ("", "")
    assert all(reply.bound == -np.inf for reply in replies if reply.status == "stalled")
    own = programs[0]
    rows = LinearConstraint(own.matrix, own.row_lower, own.row_upper)
    best = milp(own.cost, integrality=own.integer, bounds=Bounds(0, 1e3), constraints=rows)
    assert replies[0].bound == pytest.approx(best.fun, rel=1e-4)


def test_scip_prints_nothing_of_a_coefficient_that_it_takes_for_infinite(capfd):
    program = badly_scaled(0)
    program.matrix.data[0] = 1e21
    assert _scip.solve(program, np.inf, 1e-7, 1e-7).status == "stalled"
    assert capfd.readouterr() == ("", "")


def test_a_power_cone_of_many_heads_has_the_known_point_and_duals():
    """The largest weighted geometric mean of shares that add up to 1 is at the weights."""
    weights = np.array([0.1, 0.15, 0.2, 0.25, 0.3])
    A = sp.csc_array(np.vstack([[1, 1, 1, 1, 1, 0], -np.eye(6), -np.eye(6)[5]]))
    cones = [_clarabel.zero(1), _clarabel.power(weights.tolist()), _clarabel.nonnegative(1)]
    reply = _clarabel.solve(sp.csc_array((6, 6)), -np.eye(6)[5], A, np.eye(8)[0], cones, np.inf, {})
    mean = np.prod(weights**weights)
    assert reply.x == pytest.approx([*weights, mean], abs=1e-4)
    assert reply.duals == pytest.approx([*[mean] * 6, -1, 0], abs=1e-4)


def test_standard_error_stays_where_it_is(monkeypatch):
    seen, solver = [], _clarabel.clarabel.DefaultSolver
    monkeypatch.setattr(
        "clarabel.DefaultSolver", lambda *args: seen.append(os.fstat(2).st_ino) or solver(*args)
    )
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(ges.risk(x, 0.5) - cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    assert ges.solve(problem).value == pytest.approx(0.25 - np.log(4), rel=1e-6)
    assert set(seen) == {os.fstat(2).st_ino}
