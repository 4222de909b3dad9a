"""``solver=`` and a solver's own options."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.backends import _clarabel, _highs, _scip

LOSSES = np.random.default_rng(0).normal(size=(50, 4))


def least_es(risk=ges.risk):
    w = cp.Variable(4, nonneg=True)
    return cp.Problem(cp.Minimize(risk(LOSSES @ w, 0.8)), [cp.sum(w) == 1])


def linear(integer=False):
    rng, x = np.random.default_rng(1), cp.Variable(30, integer=integer)
    rows = [rng.integers(5, 60, (6, 30)) @ x <= 400, x >= 0, x <= 2]
    return cp.Problem(cp.Maximize(rng.integers(10, 90, 30) @ x), rows)


@pytest.mark.parametrize("solver", ["CLARABEL", "highs", "SCIP", "SCS", "MOSEK"])
@pytest.mark.parametrize("risk", [ges.risk, cp.cvar])
def test_a_model_with_ordered_atoms_is_certified_whoever_is_named(solver, risk):
    expected, result = least_es(cp.cvar).solve("HIGHS"), ges.solve(least_es(risk), solver=solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, 1e-6))
    assert result.bound <= expected + 1e-12 and result.gap <= 1e-6
    assert least_es(risk).solve(method="ges", solver=solver) == result.value
    assert least_es(risk).solve(solver, method="ges") == result.value


@pytest.mark.parametrize(
    ("solver", "integer"), [("CLARABEL", False), ("HIGHS", False), ("SCIP", True)]
)
def test_the_named_subsolver_is_used(solver, integer, monkeypatch):
    called = set()
    for name, owner in {"CLARABEL": _clarabel, "HIGHS": _highs.Highs, "SCIP": _scip}.items():

        def spy(*args, name=name, true=owner.solve, **keywords):
            called.add(name)
            return true(*args, **keywords)

        monkeypatch.setattr(owner, "solve", spy)
    # No tree of ours goes first.
    monkeypatch.setattr("cvx_ges.solvers.engines.integer._outer._OWN_TREE_ROOTS", -1e9)
    result = ges.solve(linear(integer), solver=solver)
    assert result.value == pytest.approx(linear(integer).solve("SCIPY"), 1e-6)
    assert solver in called and (integer or called == {solver})


def test_another_solver_gets_a_model_without_ordered_atoms_and_its_options():
    problem, result = linear(), ges.solve(linear(), solver="SCS", eps=1e-7)
    assert result.value == problem.solve("SCS", eps=1e-7)
    assert (result.method, result.bound, result.gap) == ("SCS", np.inf, np.inf)
    with pytest.warns(UserWarning, match="inaccurate"):
        assert ges.solve(linear(), solver="SCS", max_iters=3).status != "optimal"


@pytest.mark.parametrize(
    "options", [{"mip_rel_gap": 0.2}, {"scip_params": {"limits/gap": 0.2}}, {"MIPGap": 0.2}]
)
def test_a_solvers_gap_stands_for_tol_unless_that_is_given(options):
    assert 1e-6 < ges.solve(linear(True), solver="HIGHS", **options).gap <= 0.2
    assert ges.solve(linear(True), 1e-6, solver="HIGHS", **options).gap <= 1e-6
    assert ges.solve(least_es(), solver="HIGHS", **options).gap <= 1e-6


def test_a_solvers_time_limit_is_honoured():
    assert ges.solve(least_es(), solver="HIGHS", time_limit=0).status == "user_limit"
    assert ges.solve(least_es(), solver="SCS", time_limit_secs=1e-9).status == "user_limit"
    assert ges.solve(least_es(), solver="SCS", time_limit_secs=0).status == "optimal"  # no limit


@pytest.mark.parametrize("limit", [10, np.inf])
@pytest.mark.parametrize("solver", ["SCIPY", "SCS", "OSQP"])
def test_a_time_limit_reaches_a_solver_that_gets_the_whole_model(solver, limit):
    assert ges.solve(linear(), time_limit=limit, solver=solver).status == "optimal"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_no_time_stops_a_solver_that_reads_zero_as_no_limit():
    assert ges.solve(linear(), time_limit=0, solver="OSQP").status != "optimal"


@pytest.mark.parametrize("given", [("CLARABEL", True, False), ("CLARABEL", False), (None,)])
def test_positional_arguments_are_those_of_cvxpy(given, capsys):
    (problem := least_es()).solve(*given, method="ges")
    assert problem.value == pytest.approx(least_es(cp.cvar).solve("HIGHS"), rel=1e-6)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("HIGHS", {"write_model_file": "model.mps"}),
        ("HIGHS", {"highs_options": {"log_file": "highs.log"}}),
        ("HIGHS", {"solve_relaxation": True}),
        ("HIGHS", {"objective_bound": -1.0}),
        ("SCIP", {"scip_params": {"limits/solutions": 1}}),
        ("GUROBI", {"Cutoff": 0.0}),
        ("SCS", {"write_data_filename": "data"}),
        ("MOSEK", {"save_file": "task.ptf"}),
        ("CLARABEL", {"never_heard_of": 1}),
    ],
)
def test_an_option_that_writes_a_file_or_changes_the_answer_is_refused(solver, options):
    with pytest.raises(ges.InputError, match="cannot honour the solver's option"):
        ges.solve(least_es(), solver=solver, **options)


def test_the_log_names_the_options_without_effect(capsys):
    ges.solve(least_es(), solver="CLARABEL", max_iter=2, tol_gap_rel=1e-8, verbose=True)
    assert "no effect: max_iter\n" in capsys.readouterr().err


def test_mistakes_are_named():
    with pytest.raises(ges.InputError, match="'CLARABELL'"):
        ges.solve(least_es(), solver="CLARABELL")
    with pytest.raises(ges.InputError, match="tol_gap_rel"):
        ges.solve(least_es(), solver="CLARABEL", tol_gap_rel=-1)
    with pytest.raises(TypeError, match="timelimit"):
        ges.solve(least_es(), timelimit=5)
