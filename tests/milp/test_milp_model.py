"""The model as an object: its arrays, its files, its statuses and its refusals."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from milp.helpers import methods, solve_arrays, solve_file, solvers, with_solver

import cvx_ges as ges
from cvx_ges.backends._reply import Reply
from cvx_ges.milp import build_projection
from cvx_ges.projection._polyhedron import paper_instance


def test_the_papers_model_has_its_variables_and_no_others():
    point, A, b = paper_instance(4, 3)
    model = build_projection(point, A, b, 0.2, "power:0.5", method="milp-paper")
    assert list(model.blocks) == ["x", "y", "s", "z", "t", "U"]
    assert model.size == (4 * 4 + 1 + 16, 16, 3 + 8 + 4 + 3 + 8 + 32, model.matrix.nnz)
    v = solve_arrays(model).x
    y, s, U = (v[model.blocks[name]] for name in "ysU")
    assert s == pytest.approx(U @ y, abs=1e-5)
    assert s == pytest.approx(np.sort(y), abs=1e-5)
    assert "'milp-paper': 33 variables, 16 binaries" in repr(model)


def test_only_the_strengthened_relaxation_is_exact_for_convex_weights():
    strong, paper = (
        solve_arrays(build_projection(*paper_instance(10), 0, "power:2", method=method), False).fun
        for method in ("milp", "milp-paper")
    )
    assert strong == pytest.approx(0.21416697, rel=1e-7)
    assert paper < 0.5 * strong


@solvers
@methods
@pytest.mark.parametrize("suffix", [".mps", ".LP"])
@pytest.mark.parametrize("g", ["power:2", "power:0.5"])
def test_a_written_file_has_the_distance_as_its_optimum(g, suffix, method, solver, tmp_path):
    point, A, b = paper_instance(4, 3)
    point, A, b = 1e3 * point, np.vstack([A, np.zeros(4)]), 1e3 * np.r_[b, 1.0]
    extra = {"A_eq": [1.0, -1.0, 0.0, 0.0], "b_eq": 20.0, "scaled": False, "method": method}
    model = build_projection(point, A, b, 0.1, g, nonneg=False, **extra)
    model.write(tmp_path / f"model{suffix}")
    (path,) = tmp_path.iterdir()
    value, values = solve_file(path.rename(path.with_suffix(suffix.lower())), solver)
    x = np.array([values[f"x_{k}"] for k in range(4)])
    assert len(values) == model.size.variables
    assert value == pytest.approx(model.solve().distance, rel=1e-6)
    assert ges.numeric.norm(point - x, 0.1, g, scaled=False) == pytest.approx(value, rel=1e-6)
    assert np.all(A @ x <= b + 1e-6)
    assert x[0] - x[1] == pytest.approx(20.0)


@pytest.mark.parametrize(("name", "cause"), [("a.txt", ".mps or .lp"), ("no/a.lp", "No such")])
def test_a_failed_write_leaves_nothing(name, cause, tmp_path):
    with pytest.raises(ges.InputError, match=cause):
        build_projection(*paper_instance(3), 0.0).write(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_model_is_apart_from_its_inputs_and_its_results():
    point, A, b = paper_instance(6, 3)
    model = build_projection(point, A, b, 0.0, "power:0.5")
    point[:], A[:], b[:] = 0.0, 0.0, 0.0
    model.solve().x[:] = 0.0
    assert model.solve().distance == pytest.approx(0.139404933, rel=1e-6)
    with pytest.raises(ValueError, match="read-only"):
        model.cost[0] = 1.0


@solvers
def test_the_result_describes_the_run(solver, capfd):
    model = build_projection(*paper_instance(4), 0.0, "power:2", method="milp-paper")
    result = model.solve(solver.upper(), time_limit=np.inf)
    assert (result.method, result.solver, result.size) == ("milp-paper", solver, model.size)
    assert result.nodes >= 1
    assert np.abs(paper_instance(4).point - result.x).max() <= model.big_m
    assert capfd.readouterr() == ("", "")
    model.solve(solver, verbose=True)
    assert "presolv" in capfd.readouterr().out.lower()


@methods
def test_a_point_inside_is_its_own_projection(method):
    point, A, b = paper_instance(8)
    model = build_projection(point / 9, A, b, 0.2, lambda u: 1.0 * (u > 0.5), method=method)
    result = model.solve(time_limit=0)
    assert (result.status, result.distance, result.bound, result.gap) == ("optimal", 0, 0, 0)
    assert np.array_equal(result.x, point / 9)
    assert solve_arrays(model).fun == 0


@solvers
def test_no_time_gives_no_point(solver):
    result = build_projection(*paper_instance(10), 0.0, "power:2").solve(solver, time_limit=0)
    assert (result.status, result.bound, result.gap) == ("user_limit", 0, np.inf)
    assert result.x is result.distance is result.permutation is None


@solvers
def test_a_time_limit_gives_the_incumbent_and_a_true_bound(solver):
    point, A, b = paper_instance(30)
    result = build_projection(point, A, b, 0.1, "power:2", method="milp-paper").solve(solver, 0.5)
    assert result.status == "user_limit"
    assert 0 <= result.bound < 0.27125873 <= result.distance + 1e-8
    assert result.distance == pytest.approx(ges.numeric.norm(point - result.x, 0.1, "power:2"))
    assert result.gap == pytest.approx(1 - result.bound / result.distance)
    assert np.all(A @ result.x <= b + 1e-12)


@methods
def test_convex_weights_get_no_start(method, monkeypatch):
    starts = with_solver(monkeypatch, lambda outcome, _: outcome)
    build_projection(*paper_instance(4), 0.0, "power:2", method=method).solve()
    assert starts[0] is None


@pytest.mark.parametrize(("leaks_above", "status"), [(1e-8, "optimal"), (0, "optimal_inaccurate")])
def test_a_leak_is_mended_or_reported(leaks_above, status, monkeypatch):
    def leak(outcome, settings):
        share = 1 - 1e-4 * (settings.feasibility > leaks_above)
        return replace(outcome, x=outcome.x * share, bound=outcome.bound * share)

    with_solver(monkeypatch, leak)
    point, A, b = paper_instance(10)
    result = build_projection(point, A, b, 0.0, "power:2").solve()
    assert result.status == status
    assert result.distance == pytest.approx(0.21416697, rel=1e-7)
    assert np.all(A @ result.x <= b + 1e-12)


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [
        (Reply("infeasible"), "infeasible"),
        (Reply("optimal", bound=1e9), "above"),
    ],
)
def test_a_solver_that_fails_or_overclaims_is_not_believed(outcome, cause, monkeypatch):
    with_solver(monkeypatch, lambda *_: outcome)
    with pytest.raises(ges.SolverError, match=cause):
        build_projection(*paper_instance(4), 0.0, "power:2").solve()


def test_the_full_model_takes_over_when_refinement_stalls(monkeypatch):
    stalled = Reply("optimal", bound=0.0)
    with_solver(monkeypatch, lambda outcome, settings: stalled if settings.relaxation else outcome)
    result = build_projection(*paper_instance(6, 3), 0.3, "power:0.5").solve()
    assert result.status == "optimal"
    assert result.distance == pytest.approx(0.199149905, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("margin", [1.0, 1e-10])
def test_an_empty_polyhedron(margin, scale):
    A, b = [[1.0, 1.0], [-1.0, -1.0]], scale * np.array([1.0, -1.0 - margin])
    with pytest.raises(ges.InfeasibleError, match="empty"):
        build_projection([3 * scale, 2 * scale], A, b, 0.5)


def test_no_big_m_is_refused_with_the_cause():
    A_eq = [[1.0, 2.0, -1.0, -3.0], [2.0, -1.0, 1.0, -1.0]]
    with pytest.raises(ges.InputError, match=r"no valid big-M.*finite bounds"):
        build_projection(
            np.ones(4), None, None, 0.0, lambda u: 1.0 * (u > 0.6), False, A_eq=A_eq, b_eq=[3, 5]
        )


def test_a_model_that_cannot_fit_is_refused():
    with pytest.raises(ges.ModelTooLargeError, match="10,000,000,000 binaries"):
        build_projection(*paper_instance(100_000), 0.2, "power:2")


def test_bad_options_are_named():
    with pytest.raises(ges.InputError, match="method"):
        build_projection(*paper_instance(3), 0.0, method="lp")
    model = build_projection(*paper_instance(3), 0.0)
    for name, value in [("solver", "gurobi"), ("time_limit", -1), ("tol", 0)]:
        with pytest.raises(ges.InputError, match=name):
            model.solve(**{name: value})


def test_cvxpy_is_not_imported():
    code = (
        "import sys, cvx_ges; cvx_ges.milp.build_projection([2], [1], [1], 0).solve();"
        "print('cvxpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
