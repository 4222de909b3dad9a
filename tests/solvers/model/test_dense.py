"""The dense factorisations: their results, and that a solve leaves SciPy's BLAS threads asleep."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

from cvx_ges.solvers.model._dense import cholesky_solver, least_squares, lu_solver

ORDERS = [1, 7, 99, 100, 333]  # one panel, and each depth of the recursions


def backward_error(matrix, x, rhs):
    return np.abs(matrix @ x - rhs).max() / (np.abs(matrix) @ np.abs(x)).max()


@pytest.mark.parametrize("layout", "CF")
@pytest.mark.parametrize("n", ORDERS)
def test_lu_agrees_with_numpy(n, layout):
    rng = np.random.default_rng(n)
    matrix = rng.normal(size=(n, n))
    solve = lu_solver(matrix.copy(layout))
    for rhs in rng.normal(size=(2, n)):
        assert solve(rhs) == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-9)


def test_lu_is_stable_on_an_ill_conditioned_saddle_point_system():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(150, 250))
    curvature = np.diag(10.0 ** rng.uniform(-14, 8, 250))
    matrix = np.block([[np.zeros((150, 150)), A], [A.T, curvature]])
    rhs = rng.normal(size=400)
    assert backward_error(matrix, lu_solver(matrix.copy())(rhs), rhs) < 1e-13


@pytest.mark.parametrize("n", ORDERS)
def test_cholesky_agrees_with_numpy(n):
    rng = np.random.default_rng(n)
    root = rng.normal(size=(2 * n, n))
    matrix = root.T @ root
    rhs = rng.normal(size=n)
    assert cholesky_solver(matrix)(rhs) == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-12)


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize("solver", [lu_solver, cholesky_solver])
def test_a_singular_matrix_is_refused(solver, n):
    matrix = np.eye(n)
    matrix[-1, -1] = 0
    with pytest.raises(np.linalg.LinAlgError):
        solver(matrix)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8), (30, 400), (400, 30)])
def test_least_squares_of_deficient_rank_is_the_pseudoinverse(shape):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(shape[0], 5)) @ rng.normal(size=(5, shape[1]))
    rhs = rng.normal(size=shape[0])
    expected = np.linalg.pinv(matrix, 1e-10) @ rhs
    assert least_squares(matrix, rhs, 1e-13) == pytest.approx(expected, abs=1e-12)


def test_no_other_module_imports_scipy_linalg():
    pattern = re.compile(r"^\s*(import|from) scipy(\.linalg| import .*\blinalg)", re.M)
    sources = (ROOT / "cvx_ges").rglob("*.py")
    users = [path.name for path in sources if pattern.search(path.read_text("utf-8"))]
    assert users == ["_dense.py"]


# The threads that appear when scipy.linalg is imported are its pool. One that has been woken has
# gone to sleep once more, and Linux counts that.
WAKING = """
import os, re, time
from pathlib import Path
import numpy as np

others = set(os.listdir("/proc/self/task"))
import scipy.linalg
pool = set(os.listdir("/proc/self/task")) - others

def sleeps():
    while True:
        time.sleep(0.05)
        states = [Path(f"/proc/self/task/{thread}/status").read_text() for thread in pool]
        if all("(sleeping)" in state for state in states):
            return [re.findall(r"\\nvoluntary_ctxt_switches:.*", state) for state in states]

import cvxpy as cp
import cvx_ges as ges

rng = np.random.default_rng(0)
returns = rng.normal(size=(500, 200))
x = cp.Variable(200)
dense = cp.Problem(cp.Minimize(ges.risk(returns @ x, 0.5)), [cp.sum(x) == 1, cp.abs(x) <= 1])
before = sleeps()
for engine in ("bands", "splitting"):
    assert ges.solve(dense, engine=engine).status == "optimal"
after = sleeps()
scipy.linalg.lu_factor(rng.normal(size=(500, 500)))
print("unseen" if sleeps() == after else "asleep" if after == before else "woken")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_solve_leaves_the_threads_of_scipy_asleep():
    two_threads = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    verdict = subprocess.check_output([sys.executable, "-c", WAKING], env=two_threads, text=True)
    if verdict.strip() == "unseen":
        pytest.skip("SciPy has no pool of threads of its own here")
    assert verdict.strip() == "asleep"
