"""Inside Riskfolio-Lib, against its own default solver."""

import pytest

import cvx_ges as ges

riskfolio = pytest.importorskip("riskfolio")

CALLS = {
    "least": lambda p: p.optimization("Classic", "CVaR", "MinRisk"),
    "ratio": lambda p: p.optimization("Classic", "CVaR", "Sharpe"),
    "utility": lambda p: p.optimization("Classic", "CVaR", "Utility", l=0.1),
    "range": lambda p: p.optimization("Classic", "CVRG", "MinRisk"),
    "parity": lambda p: p.rp_optimization("Classic", "CVaR"),
    "frontier": lambda p: p.efficient_frontier("Classic", "CVaR", points=4),
}


def portfolio(returns, options=None, **limits):
    model = riskfolio.Portfolio(returns=returns, **limits)
    model.assets_stats(method_mu="hist", method_cov="hist")
    if options is not None:
        model.sol_params = dict.fromkeys(model.solvers, {"method": ges.METHOD} | options)
    return model


@pytest.mark.parametrize("options", [{}, {"tol_gap_rel": 1e-9, "tol_feas": 1e-9}])
@pytest.mark.parametrize("call", CALLS)
def test_the_same_portfolio(call, options, returns, results):
    ours, theirs = (CALLS[call](portfolio(returns, own)).to_numpy() for own in (options, None))
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert {result.status for result in results} == {"optimal"}
    assert "cuts" in {result.method for result in results}


def test_an_infeasible_model_gives_none_as_it_expects(returns, results):
    assert CALLS["least"](portfolio(returns, {}, upperCVaR=1e-4)) is None
    assert {result.status for result in results} == {"infeasible"}
