"""Any chain of affine atoms must depend on the data as CVXPY's own evaluation says."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvx_ges.robust import Problem, Uncertain, rule

RNG = np.random.default_rng(0)
M = RNG.normal(size=(3, 3))
V = RNG.normal(size=3)

# Each takes a matrix of order 3 to another.
LINEAR = [
    lambda e: e.T - 2 * e,
    lambda e: M @ e + e @ sp.csr_array(M.T),
    lambda e: e + V @ e + (e @ V)[:, None],
    lambda e: cp.multiply(V, e) / (1 + M**2),
    lambda e: cp.cumsum(e, axis=0) + cp.cumsum(e, axis=1),
    lambda e: e[::-1, [2, 0, 0]] + e[M.mean() < M][0],
    lambda e: cp.reshape(cp.vec(e, order="C"), (3, 3), order="F"),
    lambda e: cp.vstack([e[0], V, cp.sum(e, axis=0)]) + cp.sum(e, axis=1, keepdims=True),
    lambda e: cp.hstack([e[:, :1], e[:, :1], cp.diff(e, axis=1)[:, 1:]]),
    lambda e: cp.diag(cp.diag(e)) + cp.trace(e) + cp.mean(e) + cp.vec(cp.upper_tri(e), order="F"),
    lambda e: cp.kron(M[:1], e[:, :1]) + cp.kron(e[:1], M[:, :1]) + cp.outer(V, e[1]),
    lambda e: cp.bmat([[e[:2, :2], M[:2, 2:]], [e[2:, 1:], e[:1, :1]]]) + cp.convolve(V, e[0])[1:4],
    lambda e: cp.sum(cp.reshape(cp.concatenate([e, e], axis=0), (3, 2, 3), order="C"), axis=1),
]
# With a matrix of variables or of Parameters.
PRODUCTS = [
    lambda e, x: e @ x,
    lambda e, x: x @ e,
    lambda e, x: cp.multiply(e, x) + x[0, 1] * e,
    lambda e, x: cp.multiply(x[0], e) + cp.multiply(e[:, :1], x),
    lambda e, x: e[0] @ x + (x @ e[1])[:, None] + x[2] @ e[2],
    lambda e, x: (x + M)[:, :1] @ e[:1] + x[1] @ e,
]


@pytest.mark.parametrize("seed", range(40))
def test_a_random_expression(seed):
    rng = np.random.default_rng(seed)
    d = Uncertain(rng.normal(size=(3, 3)), 1)
    x = cp.Variable((3, 3))
    has_rule = seed % 4 == 0
    e = d + rule((3, 3), d, sees=rng.random((3, 3, 3, 3)) < 0.5) if has_rule else d
    for other in (cp.Parameter((3, 3), value=rng.normal(size=(3, 3))), None if has_rule else x):
        e = LINEAR[rng.integers(len(LINEAR))](e)
        e = e if other is None else PRODUCTS[rng.integers(len(PRODUCTS))](e, other)
    total = cp.sum(cp.multiply(M, LINEAR[seed % len(LINEAR)](e)))
    problem = Problem(cp.Minimize(total))
    for variable in total.variables():
        variable.value = rng.normal(size=variable.shape)

    draws = rng.normal(size=(3, 3, 3))
    for draw, found in zip(draws, problem.simulate({d: draws}).objective, strict=True):
        d.value = draw
        assert found == pytest.approx(total.value, rel=1e-9)
