"""Volatility, exposures, one-sided costs and market values, against models in plain CVXPY."""

import itertools

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from sklearn.model_selection import cross_val_score
from support import definition

import cvx_ges as ges
from cvx_ges.portfolio import (
    Optimizer,
    RiskCap,
    _ratio,
    evaluate,
    frontier,
    optimize,
    resample,
    risk_parity,
)

RNG, NAMES, ROWS = np.random.default_rng(0), list("abcde"), 120
NOISE = RNG.standard_t(4, (ROWS, 5)) * [0.006, 0.008, 0.01, 0.014, 0.02] + RNG.normal(
    0, 0.004, (ROWS, 1)
)
R = NOISE - NOISE.mean(axis=0) + [2e-4, 5e-4, 6e-4, 1e-3, 1.2e-3]
RETURNS = pd.DataFrame(R, pd.bdate_range("2022-01-03", periods=ROWS), NAMES)
UNEQUAL, EQUAL = RNG.dirichlet(np.full(ROWS, 9)), np.full(ROWS, 1 / ROWS)
BOOK = pd.Series([0.1, 0.2, 0.3, 0.2, 0.2], NAMES)
INDEX = RETURNS @ BOOK + RNG.normal(-1e-4, 0.002, ROWS)
LOADINGS = pd.DataFrame({"beta": [0.3, 0.6, 1, 1.2, 1.7], "size": [1, -1, 0.5, 0, -0.4]}, NAMES)


def tail(losses, g=None):
    """At 0.9, from the paper's definition of the weights."""
    if g is None:
        return cp.cvar(losses, 0.9)
    return cp.dotsort(losses, np.diff(np.maximum(np.linspace(0, 1, ROWS + 1) ** 2 - 0.9, 0)) / 0.1)


def spread(series, p=EQUAL):
    return cp.norm2(cp.multiply(np.sqrt(p), series - p @ series))


def least(cost, rows=lambda w: [], budget=cp.sum, low=0):
    w = cp.Variable(5)
    problem = cp.Problem(cp.Minimize(1e3 * cost(w)), [budget(w) == 1, w >= low, w <= 1, *rows(w)])
    return problem.solve("CLARABEL", tol_feas=1e-11, tol_gap_abs=1e-10, tol_gap_rel=1e-10) / 1e3


def assert_optimum(result, value):
    assert result.status == "optimal" and result.value == pytest.approx(value, rel=3e-6)


@pytest.mark.parametrize("g", [None, "power:2"])
def test_a_cap_on_volatility(g):
    most = (optimize(R, 0.9, g).volatility + optimize(R, measure="volatility").risk) / 2
    result = optimize(RETURNS, 0.9, g, max_volatility=most)
    assert_optimum(result, least(lambda w: tail(-R @ w, g), lambda w: [spread(R @ w) <= most]))
    assert np.std(R @ result.weights) == pytest.approx(most) == result.volatility


@pytest.mark.parametrize("p", [EQUAL, UNEQUAL])
@pytest.mark.parametrize("benchmark", [BOOK[::-1], INDEX[::-1]])
@pytest.mark.parametrize("kind", [pd.DataFrame, sp.csr_array, da.from_array])
def test_a_cap_on_tracking_error(kind, benchmark, p):
    is_book, cap = len(benchmark) == 5, 0.003
    series = (RETURNS @ BOOK if is_book else INDEX).to_numpy()
    data = RETURNS if kind is pd.DataFrame else kind(R)
    given = benchmark if kind is pd.DataFrame else dict(enumerate(BOOK)) if is_book else series
    limit = RiskCap(cap, measure="volatility", benchmark=given)
    result = optimize(data, 0.9, objective="max_return", probabilities=p, max_risk=limit)
    assert_optimum(
        result, -least(lambda w: -p @ R @ w, lambda w: [spread(R @ w - series, p) <= cap])
    )


def test_each_cap_has_its_own_benchmark():
    caps = [RiskCap(0.004, measure="volatility"), RiskCap(0.016, 0.9, benchmark={})]
    caps.append(RiskCap(0.006, 0.9, benchmark=INDEX))
    result = optimize(
        RETURNS, 0.9, None, "max_return", benchmark=BOOK, max_risk=caps, max_volatility=0.0088
    )

    def rows(w):
        own = [spread(R @ (w - BOOK.to_numpy())) <= 0.004, tail(-R @ w) <= 0.016]
        return [*own, tail(INDEX.to_numpy() - R @ w) <= 0.006, spread(R @ w) <= 0.0088]

    assert_optimum(result, -least(lambda w: -EQUAL @ R @ w, rows))


def test_volatility_as_the_measure_with_fewer_rows_than_assets_and_in_parity():
    assert_optimum(optimize(R, measure="volatility"), least(lambda w: spread(R @ w)))
    few = optimize(R[:3], measure="volatility", bounds=(0.15, 1))
    assert_optimum(few, least(lambda w: spread(R[:3] @ w, np.full(3, 1 / 3)), low=0.15))
    w = risk_parity(R, measure="volatility").weights
    shares = w * (np.cov(R.T) @ w)
    assert shares / shares.sum() == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("measure", ["volatility", "ges"])
@pytest.mark.parametrize("benchmark", [BOOK, INDEX])
def test_the_information_ratio(benchmark, measure):
    """By Charnes and Cooper's change of variables."""
    series = (RETURNS @ BOOK if len(benchmark) == 5 else INDEX).to_numpy()
    y, t = cp.Variable(5, nonneg=True), cp.Variable(nonneg=True)
    active = 100 * (R @ y - t * series)
    risk = spread(active) if measure == "volatility" else tail(-active)
    best = 1 / cp.Problem(cp.Minimize(risk), [cp.mean(active) == 1, cp.sum(y) == t]).solve(
        "CLARABEL"
    )
    result = optimize(RETURNS, 0.9, None, "information_ratio", benchmark=benchmark, measure=measure)
    assert_optimum(result, best)
    assert (R @ result.weights - series).mean() / result.risk == pytest.approx(best, rel=3e-6)


def best_ratio_of_pairs(series):
    """Charnes and Cooper's LP, for each pair of assets that can beat the series."""
    ratios = []
    for pair in itertools.combinations(range(5), 2):
        y = cp.Variable(2, nonneg=True)
        active = 100 * (R[:, pair] - series[:, None]) @ y
        ratios.append(
            1 / cp.Problem(cp.Minimize(tail(-active)), [cp.mean(active) == 1]).solve("HIGHS")
        )
    return max(ratios)


@pytest.mark.parametrize("is_active", [False, True])
def test_a_ratio_of_few_assets_is_found_before_its_bound(is_active, monkeypatch):
    best = best_ratio_of_pairs(INDEX.to_numpy() * is_active)
    options = {"max_assets": 2, "time_limit": 1e6, "objective": "max_ratio"}
    if is_active:
        options |= {"objective": "information_ratio", "benchmark": INDEX}
    assert_optimum(optimize(RETURNS, 0.9, **options), best)

    def out_of_time(model, problem):
        model.began = -np.inf
        return model.attempt(problem)

    monkeypatch.setattr(_ratio, "_least_risk", out_of_time)
    result = optimize(RETURNS, 0.9, **options)
    assert (result.status, result.gap) == ("user_limit", np.inf)
    assert result.value == pytest.approx(best, rel=3e-6) and (result.weights > 1e-9).sum() <= 2


def test_a_cap_holds_along_a_frontier_in_a_resample_and_in_each_fold():
    most = 0.009
    curve = frontier(RETURNS, 0.9, points=4, max_volatility=most)
    assert (R @ curve.weights.T).std(axis=0, ddof=0).max() == pytest.approx(most, rel=1e-5)
    average = resample(RETURNS, 0.9, draws=3, objective="max_return", max_volatility=most)
    assert (R @ average.draws.T).std(axis=0).max() <= most * (1 + 1e-8)
    cap = RiskCap(0.003, measure="volatility", benchmark=INDEX)
    model = Optimizer(0.9, options={"max_risk": cap})
    assert np.isfinite(cross_val_score(model, RETURNS, cv=2, error_score="raise")).all()
    fitted = model.fit(RETURNS[:60]).weights_
    assert np.std(R[:60] @ fitted - INDEX[:60]) == pytest.approx(0.003)
    own = Optimizer(options={"measure": "volatility"}).fit(R)
    assert own.score(R) == pytest.approx(-np.std(R @ own.weights_))


TABLES = {
    "rows": LOADINGS[::-1],
    "columns": LOADINGS.T,
    "polars": pl.from_pandas(LOADINGS[::-1].reset_index()),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("against", [None, BOOK, True])
def test_exposures_from_a_table(table, against):
    limits = TABLES[table], {"beta": 0.02 if against is not None else 0.9}, [None, -0.1]
    benchmark = {"benchmark": BOOK} if against is True else {}
    result = optimize(RETURNS, 0.9, exposures={"style": (*limits, against)}, **benchmark)
    b, (beta, size) = BOOK.to_numpy() * (against is not None), LOADINGS.to_numpy().T

    def rows(w):
        return [beta @ (w - b) >= limits[1]["beta"], size @ (w - b) <= -0.1]

    assert_optimum(result, least(lambda w: tail(-R @ (w - b * (against is True))), rows))


@pytest.mark.parametrize(
    "beta", [LOADINGS["beta"][::-1], dict(LOADINGS["beta"]), list(LOADINGS["beta"])]
)
def test_one_exposure(beta):
    result = optimize(RETURNS, 0.9, "power:2", exposures={"beta": (beta, 1, 1)})
    rows = lambda w: [LOADINGS["beta"].to_numpy() @ w == 1]  # noqa: E731
    assert_optimum(result, least(lambda w: tail(-R @ w, "power:2"), rows))


def test_a_conflict_names_them():
    with pytest.raises(ges.InfeasibleError, match=r"exposure to 'size' of at least 1.5; .* is 1$"):
        optimize(RETURNS, exposures={"style": (LOADINGS, {"size": 1.5}, None)})
    with pytest.raises(ges.InfeasibleError, match=r"'beta' exposure.*max_volatility"):
        optimize(RETURNS, exposures={"beta": (LOADINGS["beta"], 1.5, None)}, max_volatility=0.008)


BUY, SELL = np.array([1, 5, 0, 2, 3]) * 1e-4, np.array([4, 0, 6, 1, 1]) * 1e-4


def fees(w):
    return BUY @ cp.pos(w - BOOK.to_numpy()) + SELL @ cp.neg(w - BOOK.to_numpy())


def test_costs_that_differ_by_side():
    costs = {"holdings": BOOK, "buy_costs": BUY, "sell_costs": SELL}
    result = optimize(RETURNS, 0.9, "power:2", "utility", risk_aversion=0.1, **costs)
    assert_optimum(
        result, -least(lambda w: 0.1 * tail(-R @ w, "power:2") + 1.1 * fees(w) - EQUAL @ R @ w)
    )
    paid = fees(cp.Constant(result.weights.to_numpy())).value
    assert (
        result.expected_return == pytest.approx(EQUAL @ R @ result.weights - paid) and paid > 1e-5
    )

    def drawdowns(w):
        peak = cp.Variable(ROWS, nonneg=True)
        wealth = cp.cumsum(R @ w) - np.arange(1, ROWS + 1) * cost
        rows.extend([peak >= wealth, cp.diff(peak) >= 0, cost >= fees(w)])
        return tail(peak - wealth)

    cost, rows = cp.Variable(), []
    assert_optimum(
        optimize(RETURNS, 0.9, losses="drawdown", **costs), least(drawdowns, lambda w: rows)
    )


VALUES = np.array([1, 1, 0.5, 0, 0])


def test_futures_take_nothing_from_the_budget():
    options = {"market_values": {"c": 0.5, "d": 0, "e": 0}, "bounds": (-0.5, 1)}
    result = optimize(RETURNS, 0.9, **options)
    assert_optimum(result, least(lambda w: tail(-R @ w), budget=lambda w: VALUES @ w, low=-0.5))
    w = risk_parity(RETURNS, 0.9, market_values=VALUES).weights
    assert VALUES @ w == pytest.approx(1)
    assert w.to_numpy() / w.sum() == pytest.approx(risk_parity(R, 0.9).weights, abs=1e-5)


def test_a_limit_on_the_assets_leaves_a_future_its_whole_range():
    result = optimize(R, 0.9, None, "max_return", (0, 3), market_values=VALUES, max_assets=2)
    assert result.weights == pytest.approx([0, 0, 2, 0, 3], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exposures": {"beta": (LOADINGS["beta"][:4], 0, 1)}}, r"lacks the assets \['e'\]"),
        ({"exposures": {"beta": (LOADINGS["beta"], 0)}}, "loadings, lower, upper"),
        ({"exposures": {"x": (LOADINGS, {"value": 0}, 1)}}, "lacks.*value"),
        ({"exposures": {"x": (LOADINGS, [0, 0, 0], 1)}}, "for 2 factors"),
        ({"exposures": {"x": (LOADINGS, 0, 1, True)}, "benchmark": INDEX}, "by its weights"),
        ({"costs": 0.001, "buy_costs": 0.001, "holdings": 0}, "add them to each"),
        ({"sell_costs": -0.001, "holdings": 0}, "sell_costs must not be negative"),
        ({"buy_costs": 0.001}, "need holdings"),
        ({"objective": "information_ratio"}, "none was given"),
        ({"measure": "volatility", "losses": "drawdown"}, "not of drawdowns"),
        ({"measure": "volatility", "wasserstein": 0.01}, "not for measure='volatility'"),
        ({"measure": "volatility", "g": "power:2"}, "takes no g"),
        ({"objective": "risk_parity", "market_values": 0}, "positive market_values"),
        ({"target_volatility": 0.01}, "unknown option .target_volatility"),
    ],
)
def test_refusals_give_the_reason(options, words):
    with pytest.raises(ges.InputError, match=words):
        optimize(RETURNS, **options)


def test_a_volatility_by_the_year_gets_a_warning():
    with pytest.warns(ges.GESWarning, match="not for a year"):
        optimize(RETURNS, max_volatility=0.15)


@pytest.mark.parametrize("g", [lambda u: u, lambda u: u**2, lambda u: u**0.5])
def test_evaluate_against_the_definition(g):
    result = evaluate(
        RETURNS.sample(frac=1, random_state=0), {"e": 0.7, "a": 0.5, "c": -0.2}, 0.8, g
    )
    own = R @ [0.5, 0, -0.2, 0, 0.7]
    wealth = np.cumprod(np.append(1, 1 + own))
    assert result.status == "evaluated" and result.risk == pytest.approx(definition(-own, 0.8, g))
    assert result.risk_contributions.sum() == pytest.approx(result.risk)
    assert result.risk_contributions["b"] == 0 and result.expected_return == pytest.approx(
        own.mean()
    )
    assert result.max_drawdown == pytest.approx((1 - wealth / np.maximum.accumulate(wealth)).max())


@pytest.mark.parametrize(
    "options",
    [
        {"benchmark": INDEX, "probabilities": UNEQUAL},
        {"losses": "drawdown", "holdings": BOOK, "buy_costs": BUY},
        {"wasserstein": 0.001},
        {"probability_bounds": (0.5 / ROWS, 2 / ROWS)},
        {"ordered_weights": ges.portfolio.gini},
        {"measure": "volatility", "benchmark": INDEX},
    ],
)
def test_evaluate_agrees_with_optimize_at_its_weights(options):
    best = optimize(RETURNS, 0.9, **options)
    again = evaluate(RETURNS, best.weights, 0.9, **options)
    for name in ("risk", "expected_return", "worst_return", "volatility", "max_drawdown"):
        own = getattr(best, name)
        assert getattr(again, name) == (None if own is None else pytest.approx(own, rel=1e-7))
    assert again.risk == pytest.approx(best.value, rel=1e-7)


def test_evaluate_takes_no_limits_and_doubts_percent():
    with pytest.raises(ges.InputError, match="max_risk has no effect"):
        evaluate(RETURNS, BOOK, max_risk=0.01)
    with pytest.warns(ges.GESWarning, match="add up to 100"):
        evaluate(RETURNS, 100 * BOOK)


def test_a_model_of_one_cone_and_no_inequality():
    """With free weights, the best information ratio has a closed form."""
    returns = np.random.default_rng(1).normal(5e-4, 0.01, (600, 160))
    book = dict.fromkeys(range(160), 1 / 160)
    options = {"benchmark": book, "measure": "volatility", "bounds": (None, None)}
    pairs = returns[:, 1:] - returns[:, :1]
    best = np.sqrt(pairs.mean(0) @ np.linalg.solve(np.cov(pairs.T, bias=True), pairs.mean(0)))
    assert_optimum(optimize(returns, objective="information_ratio", **options), best)
