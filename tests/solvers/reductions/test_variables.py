"""Wide models, solved for the variables that are off their bounds."""

import re

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges

N = 200


def model(kind, es, seed):
    rng, w = np.random.default_rng(seed), cp.Variable(N)
    R = rng.standard_t(5, (300, N)) + rng.normal(size=(300, 1)) * rng.uniform(0, 2, N)
    means, risk, long = rng.normal(size=N), es(-R @ w, 0.9), [w >= 0, cp.sum(w) == 1]
    cost, rows = {
        "least risk": (risk, long),
        "upper bounds": (risk - means @ w, [*long, w <= 0.03]),
        "a floor": (risk, [w >= 0.001, cp.sum(w) == 1]),
        "short only": (risk, [w <= 0, cp.sum(w) == -1]),
        "a tight cap": (-means @ w, [*long, risk <= 0.8]),
        "an impossible cap": (-means @ w, [*long, risk <= -1]),
        "a quadratic": (cp.sum_squares(w) * 3 - means @ w, [*long, risk <= 1.5]),
        "a cone": (risk, [*long, cp.norm(w) <= 0.15]),
        "rows that the first choice misses": (risk, [*long, w[150:170] + w[170:190] >= 0.01]),
        "no optimum": (risk - 9 * cp.sum(w), [w >= 0]),
    }[kind]
    return cp.Problem(cp.Minimize(cost), rows)


KINDS = [
    "least risk", "upper bounds", "a floor", "short only", "a tight cap", "an impossible cap",
    "a quadratic", "a cone", "rows that the first choice misses", "no optimum",
]  # fmt: skip


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_all_variables(kind, seed, capsys):
    plain, problem = model(kind, cp.cvar, seed), model(kind, ges.risk, seed)
    plain.solve("CLARABEL")
    result = ges.solve(problem, engine="cuts", verbose=True)
    assert result.status == plain.status
    assert result.value == pytest.approx(plain.value, rel=2e-6)
    counts = re.findall(r"working on (\d+) variables", capsys.readouterr().err)
    assert int(counts[0]) < N / 2
    assert result.method == "cuts" or kind == "no optimum"


@pytest.mark.parametrize("is_limit", [True, False])
def test_many_terms_that_each_have_a_few_of_the_variables(is_limit, capsys):
    """A small working set would leave most of them without a variable."""
    rng, x = np.random.default_rng(0), cp.Variable(N, nonneg=True)
    needs, yields = rng.lognormal(0, 0.3, (40, 100)), rng.uniform(0.5, 1.5, (40, 100, 5))
    cost = rng.uniform(1, 2, N) @ x

    def problem(es):
        risks = [es(needs[k] - yields[k] @ x[5 * k : 5 * k + 5], 0.7) for k in range(40)]
        if is_limit:
            return cp.Problem(cp.Minimize(cost), [risk <= 0 for risk in risks])
        return cp.Problem(cp.Minimize(cost + 2 * sum(risks)), [cp.sum(x) <= 10])

    result = ges.solve(problem(ges.risk), engine="cuts", verbose=True)
    assert re.search(r"working on \d+ variables", capsys.readouterr().err)
    assert result.status == "optimal"
    assert result.value == pytest.approx(problem(cp.cvar).solve("HIGHS"), rel=2e-6)


def trading_model(kind, es, seed):
    rng, x = np.random.default_rng(seed), cp.Variable(N)
    R = rng.standard_t(5, (400, N)) + rng.normal(size=(400, 1)) * rng.uniform(0, 2, N)
    book, costs = 5 * rng.normal(size=400), rng.uniform(0.2, 0.5, N)
    held = rng.normal(size=N) * (kind == "from holdings")
    risk, trades = es(book - R @ (x - held), 0.9), cp.abs(x - held)
    fees = costs @ trades
    cost, rows = {
        "a hedge": (risk + fees, []),
        "from holdings": (risk + fees, [cp.sum(x) == held.sum() + 1]),
        "bounds": (risk + fees, [x >= -0.05, x <= 0.1]),
        "a limit on turnover": (risk + fees, [cp.sum(trades) <= 0.5]),
        "dearer to sell": (risk + costs @ cp.maximum(x, -3 * x), []),
        "a quadratic": (risk + fees + cp.sum_squares(x) - cp.sum(x) / 50, []),
        "a cap": (fees, [risk <= 8]),
        "trades that the first choice misses": (risk + fees, [x[150:160] - x[170:180] == 0.1]),
        "an impossible cap": (fees, [risk <= 2, cp.sum(trades) <= 0.1]),
    }[kind]
    return cp.Problem(cp.Minimize(cost), rows), trades


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "kind",
    [
        "a hedge", "from holdings", "bounds", "a limit on turnover", "dearer to sell",
        "a quadratic", "a cap", "trades that the first choice misses", "an impossible cap",
    ],
)  # fmt: skip
def test_variables_rest_at_the_kinks_of_their_costs(kind, seed, capsys):
    plain, _ = trading_model(kind, cp.cvar, seed)
    problem, trades = trading_model(kind, ges.risk, seed)
    plain.solve("CLARABEL")
    result = ges.solve(problem, engine="cuts", verbose=True)
    assert (result.status, result.method) == (plain.status, "cuts")
    assert result.value == pytest.approx(plain.value, rel=2e-6)
    counts = re.findall(r"working on (\d+) variables", capsys.readouterr().err)
    assert int(counts[0]) < N
    assert result.status == "infeasible" or np.mean(trades.value == 0) > 0.5
