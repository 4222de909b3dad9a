"""The split of the risk among the assets, and warnings of slips in the options."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.portfolio import RiskCap, frontier, optimize, walk_forward


def market(seed, days=200, assets=5):
    noise = np.random.default_rng(seed).standard_t(4, (days, assets))
    values = noise * np.linspace(0.008, 0.014, assets) + np.linspace(1e-3, 3e-3, assets)
    return pd.DataFrame(values, pd.bdate_range("2023-01-02", periods=days)).add_prefix("x")


MEASURES = {
    "ES": {},
    "squared": {"g": "power:2"},
    "graded": {"alpha": 0.0, "g": "power:9"},
    "probabilities": {"probabilities": np.linspace(1, 3, 200) / 400},
    "box": {"probability_bounds": (0.002, 0.01)},
    "drawdown": {"losses": "drawdown"},
}


@pytest.mark.parametrize("assets", [5, 150])
@pytest.mark.parametrize("measure", MEASURES)
def test_at_the_least_risk_each_share_of_the_risk_is_the_weight(measure, assets):
    if assets > 5 and measure == "box":
        assets = 12
    best = optimize(market(assets, 200, assets) - 0.002, **MEASURES[measure])
    assert best.risk_contributions.sum() == pytest.approx(best.risk, rel=1e-12)
    assert best.risk_contributions.tolist() == pytest.approx(
        (best.weights * best.risk).tolist(), abs=1e-5 * abs(best.risk)
    )


MODELS = {
    "capped weights": {"bounds": (0.15, 0.25)},
    "a risk cap": {"objective": "max_return", "max_risk": 0.016},
    "utility": {"objective": "utility", "g": "power:2"},
    "ratio": {"objective": "max_ratio"},
    "costs": {"holdings": {"x4": 1.0}, "costs": 0.002},
    "a benchmark": {"benchmark": {"x0": 0.6, "x1": 0.4}, "bounds": (0, 0.4)},
    "integers": {"max_assets": 3},
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS)))
def test_the_order_of_rows_and_columns_does_not_matter(seed, name):
    returns, rng = market(seed), np.random.default_rng(seed)
    first = optimize(returns, **MODELS[name])
    second = optimize(returns.iloc[rng.permutation(200), rng.permutation(5)], **MODELS[name])
    assert second.risk_contributions[returns.columns].tolist() == pytest.approx(
        first.risk_contributions.tolist(), abs=1e-3 * first.risk
    )


def test_contributions_are_those_of_plain_cvxpys_multipliers():
    returns, (w, t) = market(0), (cp.Variable(5), cp.Variable())
    point = frontier(returns, points=5).portfolios[2]
    excess = cp.Variable(200, nonneg=True)
    hinges = excess >= -returns.to_numpy() @ w - t
    rows = [hinges, w >= 0, cp.sum(w) == 1, returns.mean().to_numpy() @ w >= point.expected_return]
    cp.Problem(cp.Minimize(t + cp.sum(excess) / 10), rows).solve("HIGHS")
    expected = -(hinges.dual_value @ returns) * w.value
    assert point.risk_contributions.tolist() == pytest.approx(expected.tolist(), abs=1e-6)


@pytest.mark.parametrize(("p", "first"), [(None, 0.5), ([0.3, 0.1, 0.3, 0.3], 0.75)])
def test_without_a_multiplier_tied_scenarios_share_their_weight(p, first):
    returns = np.array([[-0.02, 0], [0, -0.02], [0.01, 0], [0, 0.01]])
    fixed = optimize(returns, 0.75, bounds=(0.5, 0.5), probabilities=p)
    assert fixed.risk_contributions.tolist() == pytest.approx([0.01 * first, 0.01 * (1 - first)])


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_groups_loadings_count(kind):
    betas = kind({"x0": 0.5, "x1": 1.5, "x2": 2.0, "x3": 1.8, "x4": 1.9})
    best = optimize(market(0), groups={"beta": (betas, 0.9, 1.0)})
    assert best.weights @ pd.Series(betas) == pytest.approx(1)


@pytest.mark.parametrize(("bounds", "budget"), [((0, None), (0.9, 1)), ((None, 0.7), (1, None))])
def test_a_range_of_budgets_bounds_the_positions(bounds, budget):
    loose, given = (
        optimize(market(0, 60), 0.9, bounds=own, budget=budget, max_assets=2)
        for own in (bounds, (-5 if bounds[0] is None else 0, bounds[1] or 5))
    )
    assert loose.risk == pytest.approx(given.risk, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"alpha": 0.05}, "use alpha=0.95"),
        ({"max_risk": RiskCap(1.0, 0.01)}, "use alpha=0.99"),
        ({"holdings": 0.2, "costs": 0.1}, "basis points"),
        ({"holdings": 20.0, "costs": 0.001}, "holdings add up to 100"),
        ({"benchmark": {"x0": 60, "x1": 40}}, "benchmark add up to 100"),
    ],
)
def test_a_slip_of_unit_gets_one_warning(options, said):
    for call in (optimize, lambda *a, **k: walk_forward(*a, train=150, test=20, **k)):
        with pytest.warns(ges.GESWarning, match=said) as caught:
            call(market(0), **options)
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        (1, {"alpha": 0.0, "g": "power:3", "holdings": 0.2, "costs": 0.01}),
        (1, {"holdings": 200.0, "budget": 1000, "bounds": (0, None), "costs": 0.001}),
        (1e4, {"holdings": 0.2, "costs": 5.0}),
    ],
)
def test_other_units_that_fit_together_get_none(unit, options):
    with warnings.catch_warnings(action="error", category=ges.GESWarning):
        assert optimize(unit * market(0), **options).status == "optimal"


def test_a_fitted_estimator_has_the_contributions_too():
    returns = np.random.default_rng(0).normal(0, 0.01, (200, 4))
    fitted = ges.portfolio.Optimizer(0.9).fit(returns).portfolio_
    alone = ges.portfolio.optimize(returns, 0.9)
    np.testing.assert_array_equal(fitted.risk_contributions, alone.risk_contributions)
    assert fitted.risk_contributions.sum() == pytest.approx(fitted.risk)
