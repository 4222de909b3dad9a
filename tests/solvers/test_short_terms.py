"""Many short norms over sparse arguments, as in a robust counterpart, against plain CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from benchmarks import robust_lp
from benchmarks.robust_models import budget_set, by_hand, graded_set, inventory, slopes
from cvx_ges.atoms._pattern import summands
from cvx_ges.backends._highs import Highs
from cvx_ges.solvers.subsolvers import _conic, _linear, _whole


def rows_of(problem):
    return problem.get_problem_data(cp.CLARABEL)[0]["A"].shape[0]


def sparse_arguments(seed):
    """Matrices of 6 x 9 with entries that are always zero, from one set of variables."""
    rng = np.random.default_rng(seed)
    mask = rng.random((6, 9)) < 0.5
    mask[0] = False
    Y = slopes(mask)
    x = cp.Variable(9, nonneg=True)
    mixing = np.tri(6) * rng.normal(size=(6, 6))
    return [
        Y,
        mixing @ Y - mask,
        -cp.cumsum(Y, axis=1) / 3,
        sp.csr_array(mixing) @ cp.hstack([Y[:, 4:], Y.T[:4].T]),
        cp.multiply(mask * rng.random((6, 9)), x[None, :]),
        np.abs(mixing) @ cp.multiply(mask, x[None, :]) @ np.tri(9),
        mask @ cp.diag(x),
        cp.abs(Y) + 1,
        0 * Y,
    ]


@pytest.mark.parametrize("axis", [0, 1, None])
@pytest.mark.parametrize("seed", range(2))
def test_the_exact_form_has_the_value_of_the_norm(seed, axis):
    rng = np.random.default_rng(seed)
    for argument in sparse_arguments(seed):
        length = argument.size if axis is None else argument.shape[axis]
        weights = np.sort(rng.choice([seed, 1.5, 2, 4], length))
        norms = ges.owl_norm(argument, weights, axis=axis)
        fixed = []
        for variable in argument.variables():
            variable.value = variable.project(rng.normal(size=variable.shape))
            fixed.append(variable == variable.value)
        assert not np.ravel(argument.value, order="F")[summands(argument) == 0].any()

        expected = np.sum(norms.value)
        problem = cp.Problem(cp.Minimize(cp.sum(norms)), fixed)
        problem.solve(cp.CLARABEL)
        assert problem.solution.opt_val == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_parameter_that_is_zero_for_now_keeps_its_entries():
    factors = cp.Parameter(4, value=[0, 0, 1, 1])
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(ges.owl_norm(cp.multiply(factors, x), [0, 0, 1, 2])), [x == 1])
    assert problem.solve(cp.CLARABEL) == pytest.approx(3)
    factors.value = [5, 4, 0, 0]
    problem.solve(cp.CLARABEL)
    assert problem.solution.opt_val == pytest.approx(14)


def test_zero_entries_and_a_second_use_add_no_hinges():
    def rows_with(mask, uses):
        norms = budget_set(2)(slopes(mask))
        return rows_of(cp.Problem(cp.Minimize(0), [norms <= limit for limit in range(uses)]))

    alone = rows_with(np.ones((5, 4)), uses=1)
    assert rows_with(np.hstack([np.ones((5, 4)), np.zeros((5, 20))]), uses=1) == alone
    assert rows_with(np.ones((5, 4)), uses=2) == alone + 5


def by_dotsort(Y):
    weights = np.diff(np.minimum(k := np.arange(Y.shape[1] + 1.0), 1.5 * np.sqrt(k)))
    return cp.hstack([cp.dotsort(cp.abs(row), weights) for row in Y])


@pytest.mark.parametrize(
    ("ours", "plain"), [(budget_set(2.5), by_hand(2.5)), (graded_set(1.5), by_dotsort)]
)
def test_decision_rules(ours, plain):
    result = ges.solve(inventory(ours, periods=6), time_limit=20)
    assert result.status == "optimal"
    assert result.value == pytest.approx(inventory(plain, periods=6).solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("least_total", [0, 58, 200])
@pytest.mark.parametrize("route", ["heavy factor", "short try", "too short a try"])
def test_each_opening_of_highs_gives_a_proof(monkeypatch, route, least_total):
    """The small program is sent the way of large ones. The last two totals cannot be reached."""
    monkeypatch.setattr(_whole, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(_whole, "_FEW_ROWS", 0)
    monkeypatch.setattr(_whole, "_has_light_factor", lambda *_: False)
    monkeypatch.setattr(_whole, "_has_heavy_factor", lambda *_: True)
    monkeypatch.setattr(_conic.ConicMaster, "is_unbalanced", lambda *_: route != "heavy factor")
    if route == "too short a try":
        monkeypatch.setattr(_linear, "_SHORT_TRY", 0)
    name = "solve_presolved" if route == "short try" else "solve_by_interior"
    opening = getattr(Highs, name)
    calls = []
    monkeypatch.setattr(Highs, name, lambda *args: calls.append(name) or opening(*args))

    program = robust_lp.generated(60, 90, 0.08)
    total = sp.csr_array(-np.ones((1, 90)))
    program = program._replace(
        A=sp.vstack([program.A, total]), b=np.append(program.b, -least_total)
    )
    result = robust_lp.ours(program, time_limit=20)
    assert calls
    assert result.status == ("infeasible" if least_total else "optimal")
    assert result.value == pytest.approx(robust_lp.by_hand(program), rel=1e-6)


def schedule(tasks, factors):
    """The start times of a project's tasks, as affine rules in some risk factors."""
    rng = np.random.default_rng(5)
    later = np.repeat(np.arange(1, tasks), 3)
    earlier = np.maximum(later - rng.integers(1, 12, later.size), 0)
    delays = rng.uniform(0, 1, (tasks, factors)) * (rng.random((tasks, factors)) < 0.15)
    durations = rng.uniform(3, 9, tasks)
    starts = cp.Variable(tasks)
    S = cp.Variable((tasks, factors))
    protect = graded_set(2)
    waits = starts[later] - starts[earlier] - durations[earlier]
    rows = [waits >= protect(S[earlier] + delays[earlier] - S[later]), starts[0] == 0, S[0] == 0]
    return cp.Problem(cp.Minimize(starts[-1] + cp.sum(protect(S[-1:]))), rows)


def test_a_few_dozen_terms_under_rules_are_left_as_rows():
    result = ges.solve(schedule(5, 30), time_limit=20)
    assert (result.status, result.method) == ("optimal", "exact")


def test_the_path_goes_on_when_a_summand_is_folded():
    """Its variable is then fixed, and so loses the row of its bound between two rounds."""
    model = schedule(12, 60)
    with warnings.catch_warnings(action="error", category=ges.GESWarning):
        ges.solve(model, engine="bands", time_limit=1)
