"""Inside PyPortfolioOpt, against Clarabel."""

import numpy as np
import pytest

import cvx_ges as ges

pypfopt = pytest.importorskip("pypfopt")

CALLS = {"min_cvar": (), "efficient_risk": (0.02,), "efficient_return": (0.0015,)}


def model(returns, kind=None, **options):
    return (kind or pypfopt.EfficientCVaR)(returns.mean(), returns, **options)


@pytest.mark.parametrize("options", [{}, {"tol_gap_rel": 1e-9, "max_iter": 100}])
@pytest.mark.parametrize("call", CALLS)
def test_the_same_portfolio(call, options, returns, results):
    ours = model(returns, solver_options={"method": ges.METHOD} | options)
    theirs = model(returns, solver="CLARABEL")
    for own in (ours, theirs):
        getattr(own, call)(*CALLS[call])
    assert ours.weights == pytest.approx(theirs.weights, abs=2e-3)
    # It reads the risk from the threshold and the excesses.
    assert ours.portfolio_performance() == pytest.approx(theirs.portfolio_performance(), rel=1e-5)
    assert [(r.status, r.method) for r in results] == [("optimal", "cuts")]


def test_a_frontier_solves_one_problem_again(returns, results):
    ours, theirs = model(returns, solver_options={"method": ges.METHOD}), model(returns)
    for target in np.linspace(0.001, 0.0018, 4):
        for own in (ours, theirs):
            own.efficient_return(target)
        assert ours.portfolio_performance()[1] == pytest.approx(
            theirs.portfolio_performance()[1], rel=1e-5
        )
    assert [result.method for result in results] == ["cuts"] * 4


def test_drawdowns(returns):
    ours, theirs = (
        model(returns[:300], pypfopt.EfficientCDaR, solver_options=options)
        for options in ({"method": ges.METHOD}, None)
    )
    ours.min_cdar(), theirs.min_cdar()
    assert ours.portfolio_performance()[1] == pytest.approx(
        theirs.portfolio_performance()[1], rel=1e-5
    )


def test_an_infeasible_model_raises_its_own_error(returns):
    with pytest.raises(pypfopt.exceptions.OptimizationError, match="infeasible"):
        model(returns, solver_options={"method": ges.METHOD}).efficient_risk(1e-4)
