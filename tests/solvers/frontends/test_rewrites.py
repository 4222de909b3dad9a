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


@pytest.mark.parametrize("engine", ["auto", "cuts", "bands", "exact"])
@pytest.mark.parametrize(
    "kind", ["box", "rows", "tall", "table", "tall table", "scalar", "norm", "moving"]
)
def test_a_limit_on_absolute_values_keeps_its_optimum_and_its_dual(kind, engine):
    rng, x = np.random.default_rng(0), cp.Variable(12)
    R, A = rng.normal(size=(200, 12)), rng.normal(size=(6000 if "tall" in kind else 30, 12))
    limit = {
        "box": cp.abs(x) <= rng.uniform(0.01, 0.05, 12),
        "rows": cp.abs(A @ x - 0.01) <= 0.1,
        "tall": cp.abs(A @ x) <= 0.3,
        "table": cp.abs(cp.reshape(A[:30] @ x, (5, 6), order="F"))
        <= rng.uniform(0.05, 0.1, (1, 6)),
        "tall table": cp.abs(A @ cp.vstack([x, x[::-1]]).T) <= 0.3,
        "scalar": cp.abs(cp.sum(x) - 5) <= 0.1,
        "norm": cp.norm(A @ x, "inf") <= 0.1,
        "moving": cp.abs(x) <= 0.05 - cp.sum(x) / 100,
    }[kind]
    problem = cp.Problem(cp.Minimize(cp.cvar(R @ (x - 1), 0.5)), [limit])
    value = problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    dual = limit.dual_value
    result = ges.solve(problem, tol=1e-9, engine=engine)
    assert result.status == "optimal" and result.value == pytest.approx(value, rel=1e-8)
    assert np.shape(limit.dual_value) == np.shape(dual) and np.max(dual) > 0.01
    assert limit.dual_value == pytest.approx(dual, abs=1e-4)


def test_a_limit_on_absolute_values_follows_its_parameter():
    x, most = cp.Variable(3), cp.Parameter()
    problem = cp.Problem(cp.Minimize(ges.norm(x - 5, 0, "power:2")), [cp.abs(x) <= most])
    for most.value, value in (1, 4), (0, 5), (-1, np.inf), (np.inf, 0), (2, 3):
        assert ges.solve(problem).value == pytest.approx(value)
