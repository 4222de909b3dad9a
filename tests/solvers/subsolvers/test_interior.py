"""Our interior-point method against Clarabel, on the same matrices."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvx_ges.solvers.model._work import Budget
from cvx_ges.solvers.subsolvers.interior._method import Interior
from cvx_ges.solvers.subsolvers.interior._step import Iterate, Step, moved
from cvx_ges.solvers.subsolvers.interior._symmetric import Orthant

KINDS = {
    "linear": lambda w: (0, [w >= 0]),
    "free": lambda w: (0, []),
    "quadratic": lambda w: (
        cp.sum_squares(w - 0.1) + cp.quad_form(w, np.eye(w.size) + 1),
        [w <= 0.3],
    ),
    "large cone": lambda w: (0.5 * cp.norm(w), [cp.norm(np.tri(w.size) @ w - 0.5) <= 1.5]),
    "small cones": lambda w: (cp.sum(cp.abs(w - 0.02) ** 1.5), []),
    "gross limit": lambda w: (-w[0], [cp.norm1(w) <= 1.6]),
}


def solved(problem):
    data = problem.get_problem_data(cp.CLARABEL)[0]
    A, dims, n = sp.csr_array(data["A"]), data["dims"], data["c"].size
    P, cones = sp.csr_array(data.get("P", (n, n))), np.arange(dims.zero + dims.nonneg, A.shape[0])
    method = Interior(P, A, np.arange(dims.zero), cones, np.array(dims.soc, dtype=np.intp))
    return method, method.solve(data["c"], data["b"], 1e-8, Budget()), P, A, data["c"], data["b"]


@pytest.mark.parametrize("density", [1, 0.1])
@pytest.mark.parametrize("kind", KINDS)
def test_primal_and_dual_optima(kind, density):
    rng, w = np.random.default_rng(0), cp.Variable(25)
    losses = rng.normal(size=(300, 25)) * (rng.random((300, 25)) < density) @ w
    extra, rows = KINDS[kind](w)
    problem = cp.Problem(cp.Minimize(cp.cvar(losses, 0.8) + extra), [cp.sum(w) == 1, *rows])
    method, reply, P, A, q, b = solved(problem)
    x, z, value = reply.x, reply.duals, problem.solve(cp.CLARABEL)
    assert method.plan.core < 130
    assert q @ x + x @ P @ x / 2 == pytest.approx(value, rel=1e-6)
    assert -b @ z - x @ P @ x / 2 == pytest.approx(value, rel=1e-6)
    assert np.abs(P @ x + q + z @ A).max() < 1e-8


@pytest.mark.parametrize("limit", [-1, None])
def test_it_gives_up_where_there_is_no_optimum(limit):
    x = cp.Variable(200)
    rows = [x >= 0] if limit is None else [x >= 0, cp.sum(x) <= limit]
    assert solved(cp.Problem(cp.Maximize(cp.sum(x)), rows))[1].status == "stalled"


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_corrector_that_blocks_in_full_counts_in_part(is_linear):
    ones = np.ones(2)
    blocked = Iterate(ones, np.array([-4.0, 0]), -ones / 2)
    step = Step(blocked, [(np.arange(2), Orthant(ones, ones))], is_linear)
    assert step.lengths == pytest.approx([0.99 / 4, 1 if is_linear else 0.99 / 4])
    assert step.correct(Iterate(ones, np.array([4.0, -5]), ones / 4)) > 0
    assert step.direction.s.tolist() == [-2, -2.5] and step.lengths[0] == pytest.approx(0.99 / 2.5)
    after = moved(Iterate(ones, ones, ones), step.direction, step.lengths)
    assert after.s.min() > 0 and after.z.min() > 0
