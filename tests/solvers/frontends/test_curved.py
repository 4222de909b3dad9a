"""Curved arguments in place, against CVXPY's own values and its own cones."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem

RNG = np.random.default_rng(0)
N = 24
X, Z, Y = RNG.normal(size=(N, 3)), RNG.normal(size=(N, 3)), RNG.normal(size=N)
MIX = RNG.random((N, N)) * (RNG.random((N, N)) < 0.3)


def columns(x):
    return cp.vstack([X @ x - Y, Z @ x, x[0] + Y]).T


LOSSES = {
    "square": lambda x: cp.square(X @ x - Y),
    "abs": lambda x: cp.abs(X @ x - Y) / (2 + Y**2),
    "hinge": lambda x: cp.pos(1 - cp.multiply(np.sign(Y), X @ x)),
    "squared hinge": lambda x: cp.square(cp.neg(X @ x - Y)) + Z @ x,
    "logistic": lambda x: cp.logistic(X @ x + Y),
    "huber": lambda x: cp.huber(X @ x - Y, 0.7),
    "exp": lambda x: cp.exp(X @ x / 2),
    "log": lambda x: -cp.log(1 + X @ x / 3),
    "log1p": lambda x: -cp.log1p(X @ x / 3),
    "entropy": lambda x: -cp.entr(1 + X @ x / 3),
    "root": lambda x: -cp.sqrt(1 + X @ x / 3),
    "inverse": lambda x: cp.inv_pos(1 + X @ x / 3),
    "power with a domain": lambda x: cp.power(1 + X @ x / 3, 1.5),
    "power of a size": lambda x: cp.abs(X @ x - Y) ** 1.5,
    "maximum": lambda x: cp.maximum(X @ x, Z @ x + Y, 0.2),
    "minimum": lambda x: -cp.minimum(Z, x[None, :]) @ np.array([1.0, 2, 3]) + cp.sum(x),
    "cummax": lambda x: cp.cummax(X @ x + Y) - X @ x,
    "cumsum": lambda x: cp.cumsum(cp.abs(X @ x - Y)),
    "drawdown of running sums": lambda x: cp.cummax(c := cp.cumsum(2 * (X @ x) + Y)) - c,
    "2-norm": lambda x: cp.norm(Z - x[None, :], axis=1),
    "1-norm": lambda x: cp.norm1(columns(x), axis=1),
    "infinity norm": lambda x: cp.norm_inf(columns(x).T, axis=0),
    "max": lambda x: cp.max(columns(x), axis=1),
    "min": lambda x: -cp.min(columns(x), axis=1, keepdims=True)[:, 0],
    "log_sum_exp": lambda x: cp.log_sum_exp(columns(x), axis=1),
    "sum of squares": lambda x: cp.sum_squares(columns(x), axis=1),
    "sum": lambda x: cp.sum(cp.square(columns(x)), axis=1),
    "matrix of losses": lambda x: cp.vec(cp.abs(columns(x)), order="C"),
    "dense mixture": lambda x: MIX @ cp.abs(X @ x - Y),
    "sparse mixture": lambda x: cp.abs(X @ x - Y) @ sp.csr_array(MIX),
    "stacks": lambda x: cp.hstack([cp.abs(X @ x)[::2], Y[:3], cp.square(Z @ x - Y)[[1, 1, 5]]]),
    "a shared scalar": lambda x: X @ x + cp.norm(x - 1, 3),
    "an atom inside": lambda x: cp.pos(X @ x + Y + ges.risk(Z @ x, 0.5)),
    "an atom with no rule": lambda x: cp.square(cp.abs(X @ x) + cp.kl_div(x[0] + 2, 1.0)),
}


def problem_of(name, risk):
    x = cp.Variable(3)
    return x, cp.Problem(cp.Minimize(risk(LOSSES[name](x)) + 0.3 * cp.sum(x)), [cp.abs(x) <= 2])


@pytest.mark.parametrize("name", LOSSES)
def test_the_optimum_is_that_of_the_cones(name):
    size = LOSSES[name](cp.Variable(3)).size
    weights = np.diff(np.maximum(np.linspace(0, 1, size + 1) ** 2 - 0.3, 0)) / 0.7
    expected = problem_of(name, lambda z: cp.dotsort(z, weights))[1].solve("CLARABEL")
    problem = problem_of(name, lambda z: ges.risk(z, 0.3, "power:2"))[1]
    assert Problem(problem).case(Form.IN_PLACE).model.q.size < 20
    result = ges.solve(problem, engine="cuts")
    assert (result.status, result.method) == ("optimal", "cuts")
    assert result.value == pytest.approx(expected, rel=2e-6)
    assert result.bound <= expected + 1e-7 * abs(expected)


@pytest.mark.parametrize("name", [name for name in LOSSES if not name.startswith("an atom")])
def test_a_cut_from_anywhere_is_below_the_loss_everywhere(name):
    x, problem = problem_of(name, lambda z: ges.risk(z, 0.3, "power:2"))
    model, rng = Problem(problem).case(Form.IN_PLACE).model, np.random.default_rng(1)
    term, point = model.terms[0], np.zeros(model.q.size)
    truth = ges.risk(LOSSES[name](x), 0.3, "power:2")
    cuts = []
    for reach in (0, 0.2, 0.2, 5, 5):  # the wide ones leave the domains
        point[term.columns] = reach * rng.uniform(-1, 1, 3)
        cuts.append(term.linearise(point, 0)[1])
    for _ in range(20):
        x.value = point[term.columns] = rng.uniform(-0.3, 0.3, 3)
        value, own = term.linearise(point, 0)
        assert value == pytest.approx(truth.value, rel=1e-12)
        assert own.entries[:-1] @ x.value - own.limit == pytest.approx(value, rel=1e-12)
        assert all(cut.entries[:-1] @ x.value - cut.limit <= value + 1e-12 for cut in cuts)


def test_a_domain_binds_even_for_a_loss_without_weight():
    x = cp.Variable()
    losses = cp.power(np.linspace(-1, 5, 30) + x, 1.5)
    result = ges.solve(cp.Problem(cp.Minimize(ges.risk(losses, 1))), engine="cuts")
    assert (result.status, result.value) == ("optimal", pytest.approx(6**1.5, rel=1e-6))


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_no_optimum(status):
    x = cp.Variable(3)
    risk = ges.risk(cp.abs(X @ x - Y), 0.5)
    problem = cp.Problem(cp.Minimize(risk - 50 * x[0]), [risk <= 0.1] * (status == "infeasible"))
    assert ges.solve(problem).status == status
