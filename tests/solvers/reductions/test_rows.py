"""Tall constraints, of which only some rows are ever held."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(12_000, 6)), 1 + RNG.random(12_000)
POINT = 2 * RNG.normal(size=6)


@pytest.mark.parametrize("kind", ["dense", "sparse", "row units", "integers", "no limit", "cone"])
def test_the_optimum_and_duals_of_all_the_rows(kind, capsys):
    x = cp.Variable(6, integer=kind == "integers")
    units = 10 ** RNG.uniform(-6, 6, B.size) if kind == "row units" else np.ones(B.size)
    limits = B * (8 if kind == "integers" else 1)
    rest = [cp.SOC(cp.Constant(0.3), x)] * (kind == "cone")
    rows = A[kind == "no limit" :] @ x <= limits[kind == "no limit" :]
    plain = cp.Problem(cp.Minimize(cp.cvar(cp.abs(x - POINT), 0.5)), [rows, *rest])
    value = plain.solve("CLARABEL" if rest else "SCIPY")
    if kind == "no limit":
        limits[0] = np.inf
    matrix = sp.csr_array(A) if kind == "sparse" else A * units[:, None]
    tall = matrix @ x <= limits * units
    result = ges.solve(
        cp.Problem(cp.Minimize(ges.norm(x - POINT, 0.5)), [tall, *rest]), verbose=True
    )
    assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-6))
    assert np.all(A @ x.value <= limits + 1e-8)
    if kind in ("dense", "sparse", "row units"):
        assert "of the rows" in capsys.readouterr().err
        assert tall.dual_value * units == pytest.approx(rows.dual_value, abs=1e-5)


def test_one_row_among_many_decides_whether_there_is_an_optimum():
    x, upward = cp.Variable(6), -np.abs(A)
    objective = cp.Minimize(ges.risk(-x, 0.5))
    assert ges.solve(cp.Problem(objective, [upward @ x <= B])).status == "unbounded"
    upward[7777] = 1
    result = ges.solve(cp.Problem(objective, [upward @ x <= B]))
    assert (result.status, result.value) == ("optimal", pytest.approx(-B[7777] / 6, rel=1e-6))
    assert ges.solve(cp.Problem(objective, [upward @ x <= B, x >= 1])).status == "infeasible"


def test_a_nan_in_a_row_that_is_never_held_is_refused():
    x, spoilt = cp.Variable(6), A.copy()
    spoilt[5001, 2] = np.nan
    with pytest.raises(ges.InputError, match=r"NaN at index \(5001, 2\)"):
        ges.solve(cp.Problem(cp.Minimize(ges.norm(x - POINT, 0.5)), [spoilt @ x <= B]))


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_projection_does_not_copy_its_matrix(order):
    point, rows, limits = ges.paper_instance(40, 60_000)
    rows = np.asarray(rows, order=order)
    ges.project(point, rows[:5], limits[:5], 0.2, "power:2")  # imports are not counted
    tracemalloc.start()
    result = ges.project(point, rows, limits, 0.2, "power:2")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal" and peak < rows.nbytes / 2
    assert np.all(rows @ result.x <= limits * (1 + 1e-9))
    near = np.argsort(limits - rows @ result.x)[:300]  # the bound of any rows holds for all
    x = cp.Variable(40, nonneg=True)
    size = cp.dotsort(cp.abs(point - x), ges.weights(40, 0.2, "power:2"))
    value = cp.Problem(cp.Minimize(size), [rows[near] @ x <= limits[near]]).solve("CLARABEL")
    assert result.distance == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize("limited", [0, 1])
def test_rows_without_a_limit_stop_no_ray(limited):
    x, limits = cp.Variable(6), np.full(B.size, np.inf)
    limits[7 : 7 + limited] = 2.0
    result = ges.solve(cp.Problem(cp.Maximize(A[7] @ x), [A @ x <= limits]))
    expected = ("optimal", pytest.approx(2.0)) if limited else ("unbounded", np.inf)
    assert (result.status, result.value) == expected


@pytest.mark.parametrize("rows", [50, 200_000])
def test_a_sparse_matrix_is_neither_changed_nor_copied_when_tall(rows):
    rng = np.random.default_rng(0)
    A = sp.random_array((rows, 60), density=0.5, format="csr", rng=rng)
    A.data[::7] = 0
    before, b = A.copy(), A @ np.ones(60) * rng.uniform(1, 2, rows)
    tracemalloc.start()
    result = ges.project(np.full(60, 2.0), A, b, 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal" and np.all(A @ result.x <= b * (1 + 1e-9))
    assert np.array_equal(A.data, before.data) and np.array_equal(A.indices, before.indices)
    assert rows == 50 or peak < A.data.nbytes / 2
