"""CVXPY's own ordered atoms go to our engines."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges

RNG = np.random.default_rng(0)
R, W = RNG.normal(size=(60, 5)), RNG.normal(size=17)
ATOMS = {
    "cvar": lambda z: cp.cvar(z, 0.9),
    "a fractional tail": lambda z: cp.cvar(z, 0.925),
    "the mean": lambda z: cp.cvar(z + cp.abs(z), 0.0),
    "sum_largest": lambda z: cp.sum_largest(cp.abs(z), 7.5),
    "sum_smallest": lambda z: -cp.sum_smallest(z, 4),
    "along an axis": lambda z: cp.max(cp.sum_largest(cp.vstack([z, -z]), 3, axis=1, keepdims=True)),
    "signed and padded": lambda z: cp.dotsort(z, W),
    "of a matrix": lambda z: cp.dotsort(
        cp.square(cp.vstack([z, z - 1])), np.abs(W[:6]).reshape(2, 3)
    ),
    "a Parameter": lambda z: cp.dotsort(cp.pos(z), cp.Parameter(17, nonneg=True, value=np.abs(W))),
}


@pytest.mark.parametrize("engine", ["cuts", "bands"])
@pytest.mark.parametrize("name", ATOMS)
def test_the_same_optimum_and_duals_as_plain_solve(name, engine):
    w = cp.Variable(5)
    budget = cp.sum(w) == 1
    problem = cp.Problem(cp.Minimize(ATOMS[name](R @ w)), [budget])
    value, dual = problem.solve("CLARABEL"), budget.dual_value
    result = ges.solve(problem, tol=1e-8, engine=engine)
    assert (result.status, result.method) == ("optimal", engine)
    assert (result.value, budget.dual_value) == (
        pytest.approx(value, 1e-6),
        pytest.approx(dual, 1e-3),
    )
