import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from support import definition, stock_returns

import cvx_ges as ges
from cvx_ges.portfolio import Penalty, RiskCap, Uncertainty, gini, optimize, tail_gini

NAMES = list("ABCDEF")


def table(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(5, (rows, 6)) * np.linspace(0.005, 0.02, 6)
    values = noise - noise.mean(axis=0) + np.linspace(0.0002, 0.003, 6)
    return pd.DataFrame(values, pd.date_range("2020-01-01", periods=rows), NAMES)


FRAME = table()
R, MEANS = FRAME.to_numpy(), FRAME.mean().to_numpy()
W = ges.weights(60, 0.5, "power:2")


def best(objective, constraints):
    return cp.Problem(objective, constraints).solve(
        "HIGHS", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
    )


def checked(**options):
    result = optimize(FRAME, 0.5, "power:2", **options)
    assert result.status == "optimal" and result.gap <= 1e-6
    assert list(result.weights.index) == NAMES
    assert result.risk_contributions.sum() == pytest.approx(result.risk, rel=1e-10)
    return result


def test_reference_values():
    returns = stock_returns()
    assert optimize(returns).risk == pytest.approx(0.0225343258, rel=2e-6)
    assert optimize(returns[-1000:], 0.95, "power:2").risk == pytest.approx(0.0309396841, rel=2e-6)
    assert optimize(returns[-250:], ordered_weights=gini).risk == pytest.approx(
        0.010400757, rel=2e-6
    )


def test_reported_risk_is_the_formula_on_the_weights():
    returns = table(37).to_numpy()
    result = optimize(returns, 0.95)
    assert isinstance(result.weights, np.ndarray)
    assert result.risk == pytest.approx(definition(-returns @ result.weights, 0.95), rel=1e-12)


def test_caps_and_budget_hold_together():
    weights = optimize(FRAME[NAMES[:4]], bounds=(0, 0.3)).weights
    assert weights.max() <= 0.3 and weights.sum() == pytest.approx(1, abs=1e-12)
    with pytest.raises(ges.InfeasibleError, match=r"infeasible.*upper ones to 0\.6.*budget"):
        optimize(FRAME[NAMES[:3]], bounds=(0, 0.2))


@pytest.mark.parametrize("factor", [1e-8, 1e6])
@pytest.mark.parametrize("objective", ["min_risk", "utility", "max_ratio"])
def test_scaled_returns_give_the_same_weights(factor, objective):
    base, scaled = (optimize(FRAME * f, 0.5, "power:2", objective) for f in (1, factor))
    assert scaled.weights.to_numpy() == pytest.approx(base.weights.to_numpy(), abs=1e-5)
    assert scaled.risk == pytest.approx(base.risk * factor, rel=1e-6)


def test_objectives_against_dotsort():
    w = cp.Variable(6, nonneg=True)
    risk, budget = cp.dotsort(-R @ w, W), [cp.sum(w) == 1]
    assert checked().risk == pytest.approx(best(cp.Minimize(risk), budget), rel=1e-6)
    capped = checked(objective="max_return", max_risk=0.008)
    expected = best(cp.Maximize(MEANS @ w), [*budget, risk <= 0.008])
    assert capped.expected_return == pytest.approx(expected, rel=1e-6) and capped.risk <= 0.008
    utility = checked(objective="utility", risk_aversion=0.1)
    expected = best(cp.Maximize(MEANS @ w - 0.1 * risk), budget)
    assert utility.expected_return - 0.1 * utility.risk == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("bounds", [(0, 1), (0, 0.25), (None, None)])
def test_ratio_against_a_change_of_variables(bounds):
    y = cp.Variable(6)
    rest = [(MEANS - 1e-4) @ y == 1e-2, cp.sum(y) >= 0]
    rest += [] if bounds[0] is None else [y >= 0, y <= bounds[1] * cp.sum(y)]
    expected = 1e-2 / best(cp.Minimize(cp.dotsort(-R @ y, W)), rest)
    result = checked(objective="max_ratio", risk_free=1e-4, bounds=bounds)
    assert (result.expected_return - 1e-4) / result.risk == pytest.approx(expected, rel=1e-6)
    assert result.value == pytest.approx(expected, rel=1e-6) and result.bound >= expected * (
        1 - 1e-9
    )


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        (FRAME, {"risk_free": 0.01}, "exceeds risk_free"),
        (FRAME.assign(cash=1e-4), {}, "zero or negative risk"),
        (FRAME.assign(cash=0.0), {}, "zero or negative risk"),
        (FRAME, {"risk_free": 0.002, "bounds": None}, "leverage"),
    ],
)
def test_a_ratio_without_meaning_is_named(returns, options, message):
    with pytest.raises(ges.UndefinedRatioError, match=message):
        optimize(returns, objective="max_ratio", **options)


def test_many_constraints_at_once_against_dotsort():
    held = np.full(6, 1 / 6)
    result = checked(
        bounds=({"A": -0.2, "B": -0.2}, {"C": 0.1}),
        budget=(0.9, 1.1),
        max_leverage=1.2,
        max_short=0.05,
        groups={"late": (["E", "F"], 0.45, None), "early": (["A", "D"], None, 0.3)},
        min_return=0.0017,
        holdings=pd.Series(held, NAMES[::-1]),
        max_turnover=0.5,
        costs={"F": 2e-4, "A": 1e-4},
        max_risk=[RiskCap(0.014, 0.9), RiskCap(0.0088, ordered_weights=gini)],
        penalty=Penalty(0.002, 0.0, "power:2"),
        constraints=lambda w: w[4] >= w[5],
    )
    w = cp.Variable(6)
    cost = np.array([1e-4, 0, 0, 0, 0, 2e-4]) @ cp.abs(w - held)
    rest = [w >= [-0.2, -0.2, 0, 0, 0, 0], w <= [1, 1, 0.1, 1, 1, 1], cp.abs(cp.sum(w) - 1) <= 0.1]
    rest += [cp.norm1(w) <= 1.2, cp.sum(cp.neg(w)) <= 0.05, w[4] + w[5] >= 0.45, w[0] + w[3] <= 0.3]
    rest += [MEANS @ w - cost >= 0.0017, cp.norm1(w - held) <= 0.5, w[4] >= w[5]]
    rest += [cp.cvar(-R @ w, 0.9) + cost <= 0.014, cp.dotsort(-R @ w, gini(60)) <= 0.0088]
    penalty = 0.002 * cp.dotsort(cp.abs(w), ges.weights(6, 0, "power:2"))
    expected = best(cp.Minimize(cp.dotsort(-R @ w, W) + cost + penalty), rest)
    assert result.value == pytest.approx(expected, rel=1e-6)
    w.value = result.weights.to_numpy()
    assert all(np.max(row.violation()) < 1e-9 for row in rest)
    assert result.risk == pytest.approx(ges.numeric.owa(cost.value - R @ w.value, W))
    assert result.expected_return == pytest.approx(MEANS @ w.value - cost.value)


def test_bounds_by_name():
    weights = checked(bounds={"F": (0.4, 0.5), "A": (0, 0)}).weights
    assert (weights["F"], weights["A"]) == (pytest.approx(0.4), 0)


def test_cardinality_against_every_subset():
    subsets = itertools.combinations(NAMES, 2)
    expected = min(optimize(FRAME[list(s)], 0.5, "power:2", tol=1e-9).risk for s in subsets)
    result = checked(max_assets=2)
    assert result.risk == pytest.approx(expected, rel=1e-6)
    assert np.count_nonzero(result.weights) == 2


def test_probabilities_act_as_repetition():
    counts = np.random.default_rng(1).integers(0, 4, 60)
    options = {"objective": "utility", "risk_aversion": 0.2}
    repeated = optimize(R.repeat(counts, axis=0), 0.5, "power:2", **options)
    weighted = checked(probabilities=counts / counts.sum(), **options)
    assert weighted.value == pytest.approx(repeated.value, rel=2e-6)


def test_benchmark_as_returns_or_weights():
    mix = {"A": 0.5, "F": 0.5}
    series = FRAME[["A", "F"]].mean(axis=1)
    expected = optimize(FRAME.sub(series, axis=0), 0.5, "power:2", bounds=(0, 0.3)).risk
    for benchmark in (mix, pd.Series(mix), series, series.to_numpy()):
        assert checked(benchmark=benchmark, bounds=(0, 0.3)).risk == pytest.approx(
            expected, rel=2e-6
        )


def test_robust_returns_against_a_budget_of_two():
    spread = FRAME.std() / 10
    result = checked(
        objective="max_return", uncertainty=Uncertainty(spread, 1 - 2 / 6, scaled=False)
    )
    w = cp.Variable(6, nonneg=True)
    worst = MEANS @ w - cp.sum_largest(cp.multiply(spread.to_numpy(), w), 2)
    assert result.worst_return == pytest.approx(
        best(cp.Maximize(worst), [cp.sum(w) == 1]), rel=1e-6
    )
    assert result.worst_return < result.expected_return


def test_contributions_are_weights_times_marginal_risks():
    w = np.array([0.1, 0.2, 0.3, 0.15, 0.05, 0.2])
    slopes = [(W @ np.sort(-R @ (w + 1e-8 * e)) - W @ np.sort(-R @ w)) / 1e-8 for e in np.eye(6)]
    assert checked(bounds=(w, w)).risk_contributions.to_numpy() == pytest.approx(
        w * slopes, rel=1e-5
    )


def test_ready_weights_against_their_definitions():
    x = np.sort(R[:, 0])
    assert gini(60) @ x == pytest.approx(np.abs(x[:, None] - x).sum() / (60 * 59))
    assert tail_gini(60, 0.8) @ x == pytest.approx(np.maximum.outer(x[-12:], x[-12:]).mean())
    assert tail_gini(60, 0.79) @ x == pytest.approx(tail_gini(600, 0.79) @ x.repeat(10))


def test_no_time_gives_no_weights():
    for objective in ("min_risk", "max_ratio"):
        result = optimize(FRAME, objective=objective, time_limit=0)
        assert (result.status, result.weights, result.risk) == ("user_limit", None, None)


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        (FRAME.mask(R[3, 2] == FRAME), {}, "NaN or an infinity in column 'C', at row 2020-01-04"),
        (FRAME.assign(note="x"), {}, "'note' of returns is not numeric"),
        (FRAME.rename(columns={"B": "A"}), {}, r"duplicate asset names: \['A'\]"),
        (100 * (1 + FRAME).cumprod(), {}, "looks like prices"),
        (R[:, 0], {}, "table"),
        (FRAME, {"bounds": {"Z": (0, 1)}}, r"unknown assets: \['Z'\]"),
        (FRAME, {"bounds": (0.5, 0.1)}, "lower bound exceeds"),
        (FRAME, {"groups": {"g": (["A", "A"], 0, 1)}}, "duplicate"),
        (FRAME, {"probabilities": np.full(60, 0.02)}, "sum to 1.2"),
        (FRAME, {"benchmark": FRAME["A"].shift(1, freq="D")}, "different indexes"),
        (FRAME, {"expected_returns": {"A": 0.1}}, "lacks"),
        (FRAME, {"min_return": 0.1}, "min_return of 0.1; the nearest that can be had is 0.003"),
        (FRAME, {"max_risk": 1e-4}, "max_risk of 0.0001; the nearest"),
        (FRAME, {"max_assets": 2, "bounds": (0, 0.4)}, "max_assets"),
        (FRAME, {"costs": 0.01}, "holdings"),
        (FRAME, {"objective": "sharpe"}, "objective"),
        (FRAME, {"objective": "max_return", "bounds": None}, "unbounded"),
        (FRAME, {"risk_aversion": 2}, "utility"),
        (FRAME, {"max_turnove": 1}, "try 'max_turnover'"),
        (FRAME, {"g": "power:0.5"}, "not convex"),
        (FRAME, {"constraints": [1]}, "function"),
    ],
)
def test_bad_input_names_its_cause(returns, options, message):
    with pytest.raises(ges.InputError, match=message):
        optimize(returns, **options)


@pytest.mark.parametrize("width", [6, 80])
def test_frontier_points_equal_single_solves(width):
    rng = np.random.default_rng(2)
    returns = rng.normal(size=(200, width)) * 0.01 + rng.normal(size=(200, 1)) * 0.01
    frontier = ges.portfolio.frontier(returns, 0.8, "power:2", points=6, bounds=(0, 0.5))
    assert set(frontier.table["status"]) == {"optimal"}
    assert frontier.table["risk"].is_monotonic_increasing
    assert frontier.table["expected_return"].iloc[-1] == pytest.approx(
        np.sort(returns.mean(axis=0))[-2:].mean()
    )
    for target, risk in frontier.table[["target", "risk"]].to_numpy():
        single = optimize(returns, 0.8, "power:2", bounds=(0, 0.5), min_return=target)
        assert risk == pytest.approx(single.risk, rel=2e-6)


def test_frontier_names_a_target_out_of_reach():
    with pytest.raises(ges.InfeasibleError, match="target return of 1"):
        ges.portfolio.frontier(FRAME, targets=[0.001, 1])


@pytest.mark.parametrize("options", [{}, {"expanding": True}, {"costs": 1e-3}, {"benchmark": True}])
def test_walk_forward_never_looks_ahead(options):
    def walk(frame):
        given = {"benchmark": frame["A"] * frame["B"] * 50} if "benchmark" in options else options
        return ges.portfolio.walk_forward(frame, 0.8, train=25, test=10, **given)

    base = walk(FRAME)
    assert list(base.weights.index) == list(FRAME.index[[25, 35, 45, 55]])
    changed = walk(pd.concat([FRAME[:45], table(seed=9)[45:]]))
    pd.testing.assert_frame_equal(changed.weights[:3], base.weights[:3])
    assert not np.allclose(changed.weights[3:], base.weights[3:])
    gross = (base.weights.reindex(FRAME.index[25:], method="ffill") * FRAME[25:]).sum(axis=1)
    paid = options.get("costs", 0) * base.table["turnover"].reindex(gross.index, fill_value=0)
    assert base.returns.to_numpy() == pytest.approx((gross - paid).to_numpy())


def test_walk_forward_in_parallel_and_with_turnover(capsys):
    result = ges.portfolio.walk_forward(FRAME, train=30, test=10, n_jobs=2, progress=True)
    assert result.weights.iloc[1].to_numpy() == pytest.approx(optimize(R[10:40]).weights)
    assert "3/3" in capsys.readouterr().err
    slow = ges.portfolio.walk_forward(FRAME, train=30, test=10, holdings=1 / 6, max_turnover=0.1)
    assert slow.table["turnover"].max() == pytest.approx(0.1, rel=1e-4)
    with pytest.raises(ges.InputError, match="rise strictly"):
        ges.portfolio.walk_forward(FRAME.reset_index(drop=True)[::-1], train=30, test=10)


def test_estimator():
    from sklearn.base import clone
    from sklearn.exceptions import NotFittedError
    from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

    model = clone(ges.portfolio.Optimizer(0.5, "power:2", options={"min_return": 0.001}))
    with pytest.raises(NotFittedError):
        model.predict(FRAME)
    assert model.fit(FRAME).weights_ == pytest.approx(checked(min_return=0.001).weights.to_numpy())
    assert model.predict(FRAME[NAMES[::-1]]) == pytest.approx(R @ model.weights_)
    assert model.score(FRAME) == pytest.approx(-model.portfolio_.risk)
    search = GridSearchCV(ges.portfolio.Optimizer(), {"g": [None, "wang:1"]}, cv=TimeSeriesSplit(2))
    assert search.fit(FRAME).best_estimator_.weights_.sum() == pytest.approx(1)
