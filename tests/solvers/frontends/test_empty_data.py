"""Data that are all zero, wherever they stand, against the same model without them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges

N = 200
RNG = np.random.default_rng(0)
L, Y = RNG.normal(size=(N, 3)), RNG.normal(size=N)
ZEROS = {
    "sparse": lambda *shape: sp.csr_array(shape),
    "stored zeros": lambda *shape: sp.csr_array(np.ones(shape)) * 0.0,
    "dense": lambda *shape: np.zeros(shape),
    "Parameter": lambda *shape: cp.Parameter(shape, nonneg=True, value=np.zeros(shape)),
}
# Each is given the variables and a maker of zeros. It returns a cost and rows that change nothing.
IDLE = {
    "risk": lambda x, Z: (ges.risk(Z(N, 3) @ x, 0.5), []),
    "norm": lambda x, Z: (ges.norm(Z(20, 3) @ x, 0.5, "power:2"), []),
    "dual norm": lambda x, Z: (ges.dual_norm(Z(20, 3) @ x, 0.5, "power:2"), []),
    "offset": lambda x, Z: (cp.sum_largest(Z(N, 3) @ x + Y, 1) - Y.max(), []),
    "multiple": lambda x, Z: (ges.risk(L @ (Z(3, 3) @ x), 0.5), []),
    "curved": lambda x, Z: (ges.risk(cp.abs(Z(N, 3) @ x), 0.5), []),
    "mixed": lambda x, Z: (ges.risk(Z(N, N) @ cp.abs(L @ x), 0.5), []),
    "one input": lambda x, Z: (0, [ges.risk(cp.square(Z(N, 3) @ x) + cp.abs(L @ x), 0.5) <= 9]),
    "curved twice": lambda x, Z: (0, [ges.risk(cp.abs(L @ x) + Z(N, 3) @ cp.abs(x), 0.5) <= 9]),
    "curved tall rows": lambda x, Z: (0, [Z(20_000, 3) @ cp.abs(x) <= 1]),
    "axis": lambda x, Z: (cp.sum(ges.risk(Z(N, 3) @ cp.vstack([x, x]).T, 0.5, axis=0)), []),
    "limit": lambda x, Z: (0, [ges.risk(Z(N, 3) @ x, 0.5) <= 0]),
    "dominance": lambda x, Z: (0, [ges.dominates(Z(20, 3) @ x, -np.abs(Y[:20]))]),
    "value at risk": lambda x, Z: (ges.nonconvex.value_at_risk(Z(10, 3) @ x, 0.5), []),
    "rows": lambda x, Z: (0, [Z(4, 3) @ x <= 0, Z(2, 3) @ x == 0]),
    "no rows": lambda x, Z: (0, [np.zeros((0, 3)) @ x <= np.zeros(0)]),
    "tall rows": lambda x, Z: (0, [Z(20_000, 3) @ x <= 1]),
    "squares": lambda x, Z: (cp.sum_squares(Z(N, 3) @ x), []),
    "cone": lambda x, Z: (cp.norm(Z(5, 3) @ x), []),
}


@pytest.fixture(scope="module")
def least_es():
    x = cp.Variable(3, nonneg=True)
    return cp.Problem(cp.Minimize(cp.cvar(L @ x, 0.8)), [cp.sum(x) == 1]).solve("HIGHS")


@pytest.mark.parametrize(
    ("zeros", "engine"),
    [
        *((zeros, "auto") for zeros in ZEROS),
        ("sparse", "splitting"),
        ("sparse", "bands"),
        ("dense", "cuts"),
    ],
)
@pytest.mark.parametrize("name", IDLE)
def test_zeros_change_nothing(name, zeros, engine, least_es):
    x = cp.Variable(3, nonneg=True)
    cost, rows = IDLE[name](x, ZEROS[zeros])
    problem = cp.Problem(cp.Minimize(ges.risk(L @ x, 0.8) + cost), [cp.sum(x) == 1, *rows])
    result = ges.solve(problem, engine=engine)
    assert (result.status, result.value) == ("optimal", pytest.approx(least_es, rel=2e-6))
