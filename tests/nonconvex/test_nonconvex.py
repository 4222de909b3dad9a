"""The non-convex atoms, against enumeration."""

import pickle
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from support import definition, reference, stock_returns

import cvx_ges as ges
from cvx_ges.nonconvex import norm, owa, risk, value_at_risk
from cvx_ges.portfolio import RiskCap, optimize
from nonconvex.orders import DISGUISES, Model

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(9), RNG.normal(size=(9, 2))])
Y = X @ [1, -2, 0.5] + RNG.normal(0, 0.2, 9) + 6 * (np.arange(9) < 2)
LOSSES = RNG.standard_t(4, (10, 4))


@pytest.mark.parametrize("seed", range(28))
def test_every_order_and_every_disguise(seed):
    best = (model := Model(seed)).optimum()
    for disguise in DISGUISES:
        problem, factor = model.problem(disguise)
        result = ges.solve(problem)
        assert result.status == ("optimal" if best < np.inf else "infeasible"), disguise
        assert result.value / factor == pytest.approx(best, rel=2e-6, abs=1e-9), disguise
    solver = cp.SCIP if seed % 2 else cp.HIGHS
    assert model.problem()[0].solve(solver) == pytest.approx(best, rel=1e-4, abs=1e-6)


def least_without(count, size, problem_of):
    """Over every choice of the entries to leave out."""
    kept = (np.setdiff1d(np.arange(size), out) for out in combinations(range(size), count))
    return min(problem_of(at).solve(cp.CLARABEL) for at in kept)


def check(problem, expected):
    result = ges.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("loss", [cp.square, cp.abs, cp.huber, lambda r: cp.exp(r / 9) - r / 9])
def test_trimmed_regression_of_curved_losses(loss):
    b = cp.Variable(3, bounds=[-4, 4])
    expected = least_without(
        2, 9, lambda at: cp.Problem(cp.Minimize(cp.sum(loss(X[at] @ b - Y[at]))))
    )
    check(cp.Problem(cp.Minimize(owa(loss(X @ b - Y), [1] * 7 + [0, 0]))), expected)


@pytest.mark.parametrize("kind", ["ball", "quadratic", "convex atom", "entropy"])
def test_beside_other_convex_parts(kind):
    x = cp.Variable(4)
    simplex = [x >= 0, cp.sum(x) == 1]
    rows = [cp.norm(x - 0.5) <= 0.7] if kind == "ball" else simplex
    more = {
        "ball": 0,
        "quadratic": cp.sum_squares(x),
        "convex atom": ges.risk(LOSSES @ x, 0.5, "power:2") / 3,
        "entropy": -cp.sum(cp.entr(x)) / 5,
    }[kind]
    expected = least_without(
        2, 10, lambda at: cp.Problem(cp.Minimize(cp.max(LOSSES[at] @ x) + more), rows)
    )
    check(cp.Problem(cp.Minimize(value_at_risk(LOSSES @ x, 0.8) + more), rows), expected)


def test_joint_and_separate_chance_constraints():
    demands, x = RNG.uniform(1, 2, (10, 3)), cp.Variable(3, bounds=[0, 5])
    short, cost = demands - x[None], np.array([1.0, 2.0, 3.0])
    each = cp.Problem(cp.Minimize(cost @ x), [value_at_risk(short, 0.8, axis=0) <= 0])
    check(each, cost @ np.sort(demands, axis=0)[7])
    assert each.solve(cp.HIGHS) == pytest.approx(cost @ np.sort(demands, axis=0)[7])
    joint = cp.Problem(cp.Minimize(cost @ x), [value_at_risk(cp.max(short, axis=1), 0.8) <= 0])
    check(joint, min(cost @ demands[list(at)].max(axis=0) for at in combinations(range(10), 8)))


def test_an_ordered_atom_inside_the_argument():
    demands, x = RNG.uniform(1, 2, (8, 3)), cp.Variable(3, bounds=[0, 5])
    misses = ges.norm(demands - x[None], 0.4, "power:2", axis=1)
    expected = least_without(2, 8, lambda at: cp.Problem(cp.Minimize(cp.max(misses[at]))))
    check(cp.Problem(cp.Minimize(value_at_risk(misses, 0.75))), expected)


def test_with_integers_of_the_users_own():
    x = cp.Variable(4, integer=True, bounds=[0, 5])
    points = np.array([p for p in np.ndindex(6, 6, 6, 6) if sum(p) == 5])
    expected = np.sort(points @ LOSSES.T)[:, 7].min()
    check(cp.Problem(cp.Minimize(value_at_risk(LOSSES @ x, 0.8)), [cp.sum(x) == 5]), expected)


def test_a_norm_needs_no_bounds_and_agrees_with_the_projection():
    point, A, b = ges.paper_instance(6, m=3)
    x = cp.Variable(6, nonneg=True)
    problem = cp.Problem(cp.Minimize(norm(x - point, 0.3, "power:0.5")), [A @ x <= b])
    expected = ges.project(point, A, b, 0.3, "power:0.5", method="milp-paper").distance
    check(problem, expected)
    assert problem.solve(cp.HIGHS) == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_big_ms_follow_the_parameters():
    x, reach, alpha = cp.Variable(4), cp.Parameter(nonneg=True), cp.Parameter()
    rows = [cp.sum(x) == 1, x <= reach, x >= -reach]
    problem = cp.Problem(cp.Minimize(value_at_risk(LOSSES @ x, alpha)), rows)
    for reach.value, alpha.value, out in ((0.3, 0.9, 1), (5.0, 0.8, 2), (1.0, 1.0, 0)):
        expected = least_without(
            out, 10, lambda at: cp.Problem(cp.Minimize(cp.max(LOSSES[at] @ x)), rows)
        )
        check(problem, expected)
        assert problem.solve(cp.HIGHS) == pytest.approx(expected, rel=1e-4)
    check(pickle.loads(pickle.dumps(cp.Problem(problem.objective, rows))), expected)


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_weights_as_a_parameter_of_any_shape():
    x, weights = cp.Variable(4, integer=True, bounds=[0, 3]), cp.Parameter(10)
    problem = cp.Problem(cp.Minimize(owa(LOSSES @ x, weights) + x[0] + 1), [cp.sum(x) == 3])
    points = np.array([p for p in np.ndindex(4, 4, 4, 4) if sum(p) == 3])
    for weights.value in (np.zeros(10), -np.ones(10), np.arange(10.0), np.cos(np.arange(10))):
        expected = (np.sort(points @ LOSSES.T) @ weights.value + points[:, 0] + 1).min()
        check(problem, expected)
        assert problem.solve(cp.HIGHS) == pytest.approx(expected, rel=1e-4)


def test_an_optimum_of_zero_in_cash():
    returns = np.column_stack([np.random.default_rng(4).normal(0, 0.01, (60, 3)), np.zeros(60)])
    for options in (
        {"measure": "value_at_risk"},
        {"g": "quantile_range:0.5,0.97", "nonconvex": True},
    ):
        result = optimize(returns, 0.9, **options)
        assert result.status == "optimal" and result.weights == pytest.approx([0, 0, 0, 1])


def test_an_argument_without_a_bound_is_an_error_that_asks_for_one():
    b, free = cp.Variable(3), cp.Variable()
    for f in (value_at_risk(cp.abs(X @ b - Y), 0.7), value_at_risk(X @ b - Y, 0.7)):
        for solve in (ges.solve, lambda problem: problem.solve(cp.SCIP)):
            with pytest.raises(ges.InputError, match="Give the variables bounds"):
                solve(cp.Problem(cp.Minimize(f)))
    rows = [cp.abs(X @ b - Y) <= 10]
    assert ges.solve(cp.Problem(cp.Minimize(f), rows)).status == "optimal"
    assert ges.solve(cp.Problem(cp.Minimize(f + free), rows)).status == "unbounded"


def test_values_and_what_costs_binaries():
    x = cp.Variable(10, value=LOSSES[:, 0])
    for g in ("tversky_kahneman:0.61", "prelec:0.65,0.9", "quantile_range:0.25,0.85"):
        expected = definition(x.value, 0.2, ges.distortions.resolve(g))
        assert risk(x, 0.2, g).value == pytest.approx(expected)
        with pytest.raises(ges.NotConvexError, match=r"ges\.nonconvex"):
            ges.risk(x, 0.2, g)
    p = np.random.default_rng(1).dirichlet(np.ones(10))
    for alpha in (0.001, 0.3, 0.7, 0.95):
        for q in (None, p):
            expected = np.quantile(x.value, alpha, method="inverted_cdf", weights=q)
            assert value_at_risk(x, alpha, q).value == expected

    def binaries(f):
        data = cp.Problem(cp.Minimize(f), [x >= 0, x <= 1, cp.sum(x) == 4]).get_problem_data(
            cp.HIGHS
        )
        return len(data[0]["bool_vars_idx"])

    assert binaries(risk(x, 0.5, "power:2")) == 0
    assert binaries(risk(x, 0, "quantile_range:0.2,0.8")) == binaries(value_at_risk(x, 0.8)) == 11
    with pytest.raises(cp.DCPError):
        ges.solve(cp.Problem(cp.Maximize(value_at_risk(x, 0.8))))
    with pytest.raises(ges.InputError, match="Repeat the likelier"):
        risk(x, 0, "prelec:0.5", p)


def test_the_behavioural_families_by_their_formulas():
    v = np.linspace(0.01, 0.99, 9)
    assert ges.distortions.prelec(0.65, 0.9).h(v) == pytest.approx(
        np.exp(-0.9 * (-np.log(v)) ** 0.65)
    )
    g = ges.distortions.tversky_kahneman(0.61)
    assert g.h(v) == pytest.approx(v**0.61 / (v**0.61 + (1 - v) ** 0.61) ** (1 / 0.61))
    for own in (g, ges.distortions.prelec(0.65), ges.distortions.prelec(1.5, 2)):
        steps = np.diff(1 - own.h(np.linspace(1, 0, 20_001)))
        assert ges.weights(20_000, 0, own) == pytest.approx(steps, rel=1e-6, abs=1e-15)
    with pytest.raises(ges.DistortionError, match="decreases"):
        ges.distortions.tversky_kahneman(0.2)


@pytest.mark.parametrize(
    ("rows", "g", "limit"), [(1500, "quantile_range:0.9,0.97", 2), (600, "prelec:0.65", None)]
)
def test_out_of_time_or_of_room_there_is_a_point_and_a_true_bound(rows, g, limit):
    losses, w = np.random.default_rng(2).standard_t(4, (rows, 8)), cp.Variable(8, nonneg=True)
    problem = cp.Problem(cp.Minimize(risk(losses @ w, 0, g)), [cp.sum(w) == 1])
    result = ges.solve(problem, time_limit=limit)
    others = np.vstack([np.eye(8), np.random.default_rng(3).dirichlet(np.ones(8), 200)])
    rivals = np.sort(others @ losses.T) @ ges.weights(rows, 0, g)
    assert result.status == "user_limit"
    assert -np.inf < result.bound < result.value <= rivals.min() + 1e-9
    assert result.value == pytest.approx(np.sort(losses @ w.value) @ ges.weights(rows, 0, g))
    if limit is None:
        with pytest.raises(ges.ModelTooLargeError, match="good point"):
            problem.solve(cp.HIGHS)


def test_portfolios_take_these_measures_only_on_request():
    returns, w = -LOSSES / 100 + 0.002, cp.Variable(4, nonneg=True)
    with pytest.raises(ges.NotConvexError, match="nonconvex=True"):
        optimize(returns, 0, "prelec:0.65")
    least = optimize(returns, 0.8, measure="value_at_risk")
    same = optimize(returns, 0, "quantile_range:0.7,0.8", nonconvex=True)
    assert least.risk == pytest.approx(same.risk) == least.risk_contributions.sum()
    cap = RiskCap(least.risk + 0.001, 0.8, measure="value_at_risk")
    expected = -least_without(
        2,
        10,
        lambda at: cp.Problem(
            cp.Minimize(-100 * returns.mean(0) @ w), [cp.sum(w) == 1, -returns[at] @ w <= cap.limit]
        ),
    )
    assert optimize(returns, objective="max_return", max_risk=cap).value == pytest.approx(
        expected / 100, rel=1e-5
    )
    with pytest.raises(ges.InputError, match="convex measures only"):
        optimize(returns, 0.8, measure="value_at_risk", wasserstein=0.01)


def test_reference_value_at_risk():
    result = optimize(stock_returns().iloc[-100:], measure="value_at_risk")
    assert result.status == "optimal"
    assert result.risk == pytest.approx(reference("more_portfolios")[4]["value"], rel=2e-6)
