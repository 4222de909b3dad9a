"""Models with about as many variables as entries, which suit the splitting engine."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges


def solved(problem, engines=("splitting",)):
    result = ges.solve(problem, engine="splitting")
    assert result.status == "optimal" and result.method in engines
    assert all(np.max(row.violation()) < 1e-9 for row in problem.constraints)
    return result


@pytest.mark.parametrize(("rows", "columns"), [(60, 200), (400, 80)])
def test_slope_matches_proximal_gradient(rows, columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    y, w = X[:, :5].sum(axis=1) + rng.normal(size=rows), np.linspace(5, 25, columns)
    beta = cp.Variable(columns)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ beta - y) / 2 + ges.owl_norm(beta, w)))
    result = solved(problem)
    step, b = np.linalg.norm(X, 2) ** -2, np.zeros(columns)
    for _ in range(5000):
        b = ges.numeric.prox(b - step * X.T @ (X @ b - y), w, step)
    beta.value = b
    assert result.bound <= problem.objective.value * (1 + 1e-12)
    assert result.value == pytest.approx(problem.objective.value, rel=1e-6)


def test_ordered_penalty_on_2000_weights():
    rng = np.random.default_rng(1)
    c, x, w = rng.normal(size=2000), cp.Variable(2000), ges.weights(2000, 0, "power:2") * 500
    budget = cp.sum(x) == 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - c) / 2 + ges.owl_norm(x, w)), [budget])
    result = solved(problem)
    # Weak duality at the returned multiplier, evaluated through the prox.
    best = ges.numeric.prox(c - budget.dual_value, w)
    dual = np.sum((best - c) ** 2) / 2 + ges.numeric.owl_norm(best, w)
    dual += budget.dual_value * (best.sum() - 1)
    assert result.value == pytest.approx(dual, rel=1e-6)


@pytest.mark.parametrize("name", ["norm", "dual_norm"])
def test_a_ball_constraint_gives_the_other_norm(name):
    c, x = np.random.default_rng(2).normal(size=800), cp.Variable(800)
    result = solved(cp.Problem(cp.Maximize(c @ x), [getattr(ges, name)(x, 0.2, "power:2") <= 2]))
    other = ges.numeric.dual_norm if name == "norm" else ges.numeric.norm
    assert result.value == pytest.approx(2 * other(c, 0.2, "power:2"), rel=1e-6)
    assert result.bound >= 2 * other(c, 0.2, "power:2") * (1 - 1e-12)


@pytest.mark.parametrize("kind", ["differences", "turnover", "dense", "maximum", "downside"])
def test_structures_match_the_exact_reformulation(kind):
    rng = np.random.default_rng(3)
    n = 400
    x, c = cp.Variable(n), rng.normal(size=n)
    R = rng.normal(size=(150, n))
    S = sp.random_array((n, n), density=0.01, rng=rng)
    Q = R.T @ R / 150
    objective, rest = {
        "differences": (cp.sum_squares(x - c) + 99 * ges.norm(cp.diff(x), 0.7), [S @ x <= 0.3]),
        "turnover": (ges.risk(R @ x, 0.8), [cp.norm1(x - 1 / n) <= 0.2, x >= 0, cp.sum(x) == 1]),
        "dense": (cp.quad_form(x, cp.psd_wrap(Q)) + ges.dual_norm(x, 0.9), [c @ x == 50]),
        "maximum": (cp.maximum(ges.norm(x - c, 0.5), ges.dual_norm(x, 0.5) / n), []),
        "downside": (ges.risk(cp.pos(R[:, :20] @ x[:20] + 1), 0.5), [x >= -1, x <= 1]),
    }[kind]
    problem = cp.Problem(cp.Minimize(objective), rest)
    tight = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
    value = problem.solve(**({"solver": "HIGHS"} if problem.is_lp() else tight))
    # No norm of a maximum has a fixed price, so none can absorb the residual for a proof.
    result = solved(problem, ("splitting", "bands") if kind == "maximum" else ("splitting",))
    assert result.value == pytest.approx(value, rel=1e-6)
    assert result.bound <= value + 1e-9 * abs(value)


@pytest.mark.parametrize("strength", [0.5, 30])
def test_signed_risk_plus_a_norm_has_no_false_bound(strength):
    R, x = np.random.default_rng(4).normal(size=(30, 150)), cp.Variable(150)
    objective = ges.risk(R @ x, 0.8) + strength * ges.norm(x, 0.5)
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1])
    value, status = problem.solve("HIGHS", presolve="off"), problem.status
    assert status == ("unbounded" if strength < 1 else "optimal")
    result = ges.solve(problem, engine="splitting")
    assert (result.status, result.method) == (status, "splitting")
    assert result.value == pytest.approx(value, rel=1e-6) and result.bound <= value + 1e-12


def test_many_sparse_rows():
    rng = np.random.default_rng(5)
    A, c, x = (
        sp.random_array((2500, 1200), density=0.004, rng=rng),
        rng.random(1200),
        cp.Variable(1200),
    )
    objective = cp.sum_squares(x - c) + 100 * ges.norm(x - c, 0.5)
    problem = cp.Problem(cp.Minimize(objective), [A @ x <= A @ rng.random(1200)])
    value = problem.solve("CLARABEL")
    assert solved(problem).value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("cap", [1, 0.03])
def test_most_weights_on_their_bounds(cap):
    rng = np.random.default_rng(6)
    R = rng.normal(size=(300, 400)) + rng.normal(size=(300, 1)) * rng.uniform(0.5, 1.5, 400)
    x = cp.Variable(400)
    rest = [x >= 0, x <= cap, cp.sum(x) == 1]
    problem = cp.Problem(cp.Minimize(ges.risk(R @ x, 0.9)), rest)
    value, duals = problem.solve("HIGHS"), rest[0].dual_value
    assert solved(problem).value == pytest.approx(value, rel=1e-6)
    assert rest[0].dual_value == pytest.approx(duals, abs=1e-2)


def test_a_stalled_engine_hands_over(monkeypatch):
    monkeypatch.setattr("cvx_ges.solvers.engines.splitting._engine._MOST_IDLE_UPDATES", 0)
    x = cp.Variable(70)
    result = ges.solve(
        cp.Problem(cp.Minimize(ges.norm(x, 0.5)), [cp.sum(x) == 70]), engine="splitting"
    )
    assert (result.status, result.value) == ("optimal", pytest.approx(1))
    assert result.method != "splitting"
