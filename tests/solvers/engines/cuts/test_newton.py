"""Newton steps, exact ties and cheap cuts: few evaluations, and every cut below its term."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges.numeric._functions import SortedSum, WeightedRisk
from cvx_ges.solvers.engines.cuts._around import _Resorted
from cvx_ges.solvers.engines.cuts._ties import Hinges, Ties
from cvx_ges.solvers.model._terms import AffineTerm


def market(rows, assets, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.standard_t(5, (rows, 1)) * rng.uniform(0.2, 1, assets)
    return (common + rng.standard_t(5, (rows, assets)) + rng.uniform(0, 0.2, assets)) / 100


def limits(kind, w):
    return {
        "long": [w >= 0],
        "free": [],
        "cone": [cp.norm(w) <= 1.2 / w.size**0.5],
        "gross": [cp.norm1(w) <= 1.2],
    }[kind] + [cp.sum(w) == 1]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("kind", ["long", "free", "cone", "gross"])
def test_a_short_tail_takes_few_evaluations(kind, capped, weighted):
    R, w = market(3000, 12), cp.Variable(12)
    p = np.random.default_rng(1).dirichlet(np.ones(len(R))) if weighted else np.full(3000, 1 / 3000)

    def problem(risk):
        cap = ges.numeric.risk(-R.mean(axis=1), 0.9, None, p)
        cost, rows = (-R.mean(axis=0) @ w, [risk <= cap]) if capped else (risk, [])
        return cp.Problem(cp.Minimize(100 * cost), rows + limits(kind, w))

    t = cp.Variable()
    value = problem(t + p @ cp.pos(-R @ w - t) / 0.1).solve("CLARABEL", tol_gap_abs=1e-10)
    result = ges.solve(problem(ges.risk(-R @ w, 0.9, None, p)), engine="cuts")
    assert (result.status, result.method) == ("optimal", "cuts")
    assert result.value == pytest.approx(value, rel=2e-6) and result.rounds <= 30


@pytest.mark.parametrize("g", ["power:2", "wang:0.7"])
@pytest.mark.parametrize("kind", ["long", "free"])
def test_a_long_tail_takes_few_passes(kind, g, monkeypatch):
    R, w, passes, rank = market(150_000, 15), cp.Variable(15), [], SortedSum.rank
    monkeypatch.setattr(SortedSum, "rank", lambda f, z, k: passes.append(z.size) or rank(f, z, k))
    problem = cp.Problem(cp.Minimize(ges.risk(-(R @ w), 0, g)), limits(kind, w))
    result = ges.solve(problem, engine="cuts")
    assert (result.status, result.method) == ("optimal", "cuts")
    assert 0 < passes.count(len(R)) <= 8
    weights = ges.weights(len(R), 0, g)
    assert result.value == pytest.approx(weights @ np.sort(-R @ w.value), rel=1e-12)
    for step in np.random.default_rng(0).normal(0, 1e-4, (5, 15)):
        other = np.maximum(w.value + step, 0) if kind == "long" else w.value + step
        assert weights @ np.sort(-R @ other / other.sum()) >= result.bound


def test_a_smooth_curved_loss_takes_few_evaluations():
    X, beta = 100 * market(1500, 15), cp.Variable(15)
    labels = np.sign(X[:, 0] + np.random.default_rng(2).normal(size=1500))
    losses = cp.logistic(-cp.multiply(labels, X @ beta))
    value = cp.Problem(cp.Minimize(cp.cvar(losses, 0.2) + cp.sum_squares(beta) / 50)).solve()
    problem = cp.Problem(cp.Minimize(ges.risk(losses, 0.2) + cp.sum_squares(beta) / 50))
    result = ges.solve(problem, engine="cuts")
    assert result.value == pytest.approx(value, rel=2e-6) and result.rounds <= 40


@pytest.mark.parametrize("seed", [0, 1, 6])
@pytest.mark.parametrize("kind", ["correlated", "overshooting"])
def test_badly_conditioned_smooth_losses_take_few_evaluations(kind, seed):
    rng, beta = np.random.default_rng(seed), cp.Variable(25)
    X = rng.normal(size=(3000, 25))
    if kind == "correlated":
        X = X.cumsum(axis=1) / 5 + 1
        losses = cp.huber(X @ (beta - 1) + rng.standard_t(4, 3000))
    else:  # the first step is to where the exponential is enormous
        X = np.column_stack([X[:, 1:] / 5, np.ones(3000)])
        counts = rng.poisson(np.exp(X @ rng.normal(size=25) + 2))
        losses = cp.exp(X @ beta) - cp.multiply(counts, X @ beta - np.log(counts + 0.5) + 1)
    problem = cp.Problem(cp.Minimize(cp.cvar(losses, 0.5)))
    value, result = problem.solve("CLARABEL"), ges.solve(problem, engine="cuts")
    assert (result.status, result.method) == ("optimal", "cuts")
    assert result.value == pytest.approx(value, rel=2e-6) and result.rounds <= 120


def test_a_warm_start_where_all_losses_tie_is_left():
    rng, beta, price = np.random.default_rng(3), cp.Variable(20), cp.Parameter(20)
    X = rng.normal(size=(10_000, 20))
    labels = np.sign(X @ rng.normal(size=20) / 20**0.5 + 0.5 * rng.standard_t(3, 10_000))
    risk = ges.risk(cp.pos(1 - cp.multiply(labels, X @ beta)), 0.2, "power:2")
    problem = cp.Problem(
        cp.Minimize(risk + cp.sum_squares(beta) / 100), [beta <= price, beta >= -price]
    )
    price.value = np.zeros(20)
    assert ges.solve(problem, engine="cuts").value == pytest.approx(1)
    price.value = np.full(20, np.inf)
    result = ges.solve(problem, engine="cuts")
    assert (result.status, result.method) == ("optimal", "cuts")
    assert result.value < 0.999 and result.rounds <= 400


@pytest.mark.parametrize("seed", range(60))
def test_cuts_from_hinges_and_from_resorting_lie_below_the_term(seed):
    rng, size = np.random.default_rng(seed), 90
    F, offset = (
        rng.integers(-3, 4, (size, 4)) + rng.normal(size=(size, 4)) * (seed % 2),
        rng.normal(size=size),
    )
    alpha, g = rng.choice([0, 0.33, 0.9]), ["identity", "power:2", "wang:1"][seed // 2 % 3]
    p = rng.dirichlet(np.full(size, 0.3))
    function, truth = [
        (SortedSum(ges.weights(size, alpha, g), False), lambda z: ges.numeric.risk(z, alpha, g)),
        (SortedSum(ges.weights(size, alpha, g), True), lambda z: ges.numeric.norm(z, alpha, g)),
        (
            WeightedRisk(p, alpha, ges.distortions.resolve(g)),
            lambda z: ges.numeric.risk(z, alpha, g, p),
        ),
    ][seed // 6 % 3]
    term = AffineTerm(np.arange(4), [], sp.csr_array(F), offset * (seed % 2), function, 4)
    centre = np.append(rng.integers(-2, 3, 4), 0.0)
    _, cut, view = term.view(centre, 0, 20)
    hinges = Hinges(Ties(view), 60, cut, 5)
    points = centre + rng.normal(size=(40, 5)) * np.logspace(-3, 1, 40)[:, None]
    cuts = [
        hinges.aggregated(2 * rng.random(hinges.slopes.size) * hinges.slopes, 1.0) for _ in range(5)
    ]
    cuts += [_Resorted(view, cut).cut_at(x) for x in points[::4]]
    for x in points:
        most = max(own.entries[:-1] @ x[:-1] - own.limit for own in cuts)
        assert most <= truth(term.argument(x)) + 1e-11
