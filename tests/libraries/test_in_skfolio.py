"""Inside skfolio, against its own default solver."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges

skfolio = pytest.importorskip("skfolio")
from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting  # noqa: E402

OURS = {"method": ges.METHOD}
Measure, CVAR = skfolio.RiskMeasure, {"risk_measure": skfolio.RiskMeasure.CVAR}
MODELS = {
    "least": (MeanRisk, CVAR),
    "cap": (MeanRisk, {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN, "max_cvar": 0.02}),
    "ratio": (MeanRisk, CVAR | {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO}),
    "parity": (RiskBudgeting, CVAR),
    "costs": (MeanRisk, CVAR | {"transaction_costs": 1e-3, "previous_weights": 0.125}),
    "frontier": (MeanRisk, CVAR | {"efficient_frontier_size": 4}),
    "deviation": (MeanRisk, {"risk_measure": Measure.MEAN_ABSOLUTE_DEVIATION}),
}


@pytest.mark.parametrize("options", [{}, {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9}])
@pytest.mark.parametrize("name", MODELS)
def test_the_same_portfolio(name, options, returns, results):
    kind, settings = MODELS[name]
    ours = kind(**settings, solver_params=OURS | options).fit(returns)
    assert ours.weights_ == pytest.approx(kind(**settings).fit(returns).weights_, abs=2e-3)
    assert all(r.status == "optimal" and r.gap <= options.get("tol_gap_rel", 1e-6) for r in results)
    assert results[-1].recognised


@pytest.mark.parametrize("measure", [Measure.CDAR, Measure.VARIANCE])
def test_measures_that_are_solved_as_written(measure, returns, results):
    ours, theirs = (
        MeanRisk(risk_measure=measure, solver_params=params).fit(returns[:300])
        for params in (OURS, None)
    )
    assert ours.problem_values_["risk"] == pytest.approx(theirs.problem_values_["risk"], rel=1e-5)
    assert [result.method for result in results] == ["exact"]


def test_our_atoms_through_its_hooks(returns, results):
    def cap(w):
        return ges.risk(-(returns.to_numpy() @ w), 0.5, "power:2") <= 0.00853

    def penalty(w):
        return 0.01 * ges.norm(w, 0.5)

    model = MeanRisk(**CVAR, min_return=0.0012, add_constraints=cap, add_objective=penalty)
    weights = model.set_params(solver_params=OURS).fit(returns).weights_
    w, losses = cp.Variable(8, nonneg=True), -returns.to_numpy()
    rows = [cp.sum(w) == 1, cap(w), losses.mean(axis=0) @ w <= -0.0012]
    best = ges.solve(cp.Problem(cp.Minimize(cp.cvar(losses @ w, 0.95) + penalty(w)), rows))
    value = np.sort(losses @ weights)[-60:].mean() + 0.01 * np.sort(weights)[-4:].mean()
    assert value == pytest.approx(best.value, rel=2e-6)
    assert results[0].recognised == ("ES at 0.95 of 1,200 scenarios",)


def test_an_infeasible_model_raises_its_own_error(returns):
    with pytest.raises(Exception, match="Solver 'CLARABEL' failed") as theirs:
        MeanRisk(max_cvar=1e-4).fit(returns)
    with pytest.raises(theirs.type, match="Solver 'CLARABEL' failed"):
        MeanRisk(max_cvar=1e-4, solver_params=OURS).fit(returns)


def test_a_search_in_workers_that_import_nothing_of_ours(returns):
    from sklearn.model_selection import GridSearchCV

    ours, theirs = (
        GridSearchCV(
            MeanRisk(**CVAR, solver_params=params),
            {"cvar_beta": [0.8, 0.95]},
            cv=2,
            n_jobs=jobs,
            error_score="raise",
        )
        .fit(returns)
        .cv_results_["mean_test_score"]
        for params, jobs in ((OURS, 2), (None, 1))
    )
    assert ours == pytest.approx(theirs, rel=1e-3)
