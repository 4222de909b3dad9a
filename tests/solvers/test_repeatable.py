"""Without a time limit, the clock changes no bit of an answer."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges

# The clock is replaced before any module can take its own reference to it.
CALLS = """
import sys, time
for name in ("perf_counter", "monotonic"):
    setattr(time, name, lambda true=getattr(time, name): float(sys.argv[1]) * true())
import cvxpy as cp, numpy as np, cvx_ges as ges

def show(status, *values):
    print(status, np.hstack(values).tobytes().hex())

def solve(objective, x, *rows):
    result = ges.solve(cp.Problem(cp.Minimize(objective), list(rows)))
    show(f"{result.status} {result.method} {result.rounds}", result.bound, x.value)

rng, b, w = np.random.default_rng(0), cp.Variable(10), cp.Variable(10, nonneg=True)
X, held = rng.normal(size=(2000, 10)), cp.Variable(10, boolean=True)
y = X @ rng.normal(size=10) + rng.standard_t(3, 2000)
solve(ges.risk(cp.abs(X @ b - y), 0.9), b)
solve(ges.risk(X[:300] @ w, 0, "power:9") + cp.norm(w), w, cp.sum(w) == 1)
solve(ges.risk(X[:200] @ w, 0.9), w, cp.sum(w) == 1, w <= held, cp.sum(held) <= 3)
solve(ges.nonconvex.value_at_risk(X[:25] @ w, 0.9), w, cp.sum(w) == 1)
sold = cp.Variable((2000, 10), nonneg=True)
solve(cp.sum(w) + ges.risk(-2 * cp.sum(sold, axis=1), 0.9), w, sold <= w[None], sold <= 3 + X**2)
nearest = ges.project(*ges.paper_instance(200), 0, "power:2")
show(nearest.status, nearest.x)
R = X[:500] / 100
curve = ges.portfolio.frontier(R, points=4)
show(curve.portfolios[-1].status, curve.weights.to_numpy().ravel())
try:
    ges.portfolio.optimize(R, bounds=(0, 0.2), min_return=1.0, max_assets=6)
except ges.InfeasibleError as error:
    print("conflict", repr(str(error)))
"""


def test_a_machine_that_seems_slower_or_faster_gives_the_same_bits():
    runs = [
        subprocess.Popen([sys.executable, "-c", CALLS, speed], stdout=subprocess.PIPE, text=True)
        for speed in ("0.001", "1000")
    ]
    fast, slow = (run.communicate()[0].splitlines() for run in runs)
    assert [line.split()[0] for line in fast] == ["optimal"] * 7 + ["conflict"]
    assert slow == fast


@pytest.mark.parametrize("engine", ["auto", "cuts", "bands"])
def test_a_time_limit_that_is_not_reached_changes_nothing(engine):
    X, w, points = np.random.default_rng(0).normal(size=(300, 30)), cp.Variable(30), []
    for limit in (None, 1000):
        problem = cp.Problem(cp.Minimize(ges.risk(X @ w, 0, "power:9")), [cp.sum(w) == 1, w >= 0])
        assert ges.solve(problem, time_limit=limit, engine=engine).status == "optimal"
        points.append(w.value.tobytes())
    assert points[0] == points[1]
