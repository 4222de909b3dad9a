"""Small models in awkward units. Each stands for a whole kind."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def agrees(problem, plain, solver="CLARABEL"):
    expected = plain.solve(solver)
    result = ges.solve(problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, rel=3e-6)


def least_es(losses, rows, rest=0):
    return cp.Problem(cp.Minimize(ges.risk(losses, 0.8) + rest), rows)


def plain_es(losses, rows, rest=0):
    return cp.Problem(cp.Minimize(cp.cvar(losses, 0.8) + rest), rows)


# The point meets every constraint


@pytest.mark.parametrize("cap", [1e9, 1e20])
def test_an_idle_cap_leaves_the_budget_alone(cap):
    returns = 0.001 + 0.02 * normal(0, 500, 5)
    best = ges.portfolio.optimize(returns, 0.9, objective="max_return", max_risk=cap)
    assert best.weights.sum() == pytest.approx(1)


def test_a_large_big_m_does_not_leak():
    L, x, z = normal(0, 20, 6), cp.Variable(6, nonneg=True), cp.Variable(6, boolean=True)
    rows = [cp.sum(x) == 1, cp.sum(z) <= 2]
    agrees(least_es(L @ x, [*rows, x <= 1e9 * z]), plain_es(L @ x, [*rows, x <= z]), "HIGHS")


def test_a_cap_holds_when_columns_have_their_own_units():
    rng, units, x = np.random.default_rng(2), np.logspace(-5, 5, 6), cp.Variable(6)
    L, gain = rng.normal(size=(20, 6)) * units, rng.normal(size=6) * units
    rows = [x >= -2 / units, x <= 3 / units, ges.risk(L @ x, 0.8) <= 1]
    assert ges.solve(cp.Problem(cp.Maximize(gain @ x), rows)).status == "optimal"
    assert np.sort(L @ x.value)[-4:].mean() <= 1 + 1e-8


def test_the_point_is_inside_the_atoms_domains():
    returns = np.random.default_rng(0).normal(0.01, 0.1, (40, 4)) + np.array([-0.5, 0, 0, -0.5])
    w = cp.Variable(4)
    losses, entropy = -(returns @ w), -0.001 * cp.sum(cp.entr(w))
    expected = ges.solve(least_es(losses, [cp.sum(w) == 1, w >= 0], entropy)).value
    assert ges.solve(least_es(losses, [cp.sum(w) == 1], entropy)).value == pytest.approx(
        expected, 3e-6
    )


# The gap and the bound are true


def test_an_idle_row_in_dollars_does_not_widen_the_gap():
    rng, w, dollars = np.random.default_rng(0), cp.Variable(6, nonneg=True), cp.Variable()
    L, budget = rng.normal(size=(100, 6)), [cp.sum(w) == 1]
    idle = [dollars >= 1e9, rng.random(6) @ w <= dollars]
    agrees(least_es(L @ w, budget + idle), plain_es(L @ w, budget), "HIGHS")


def test_a_windfall_outside_the_tail_does_not_widen_the_gap():
    huge, mild, w = normal(2, 100, 6), normal(2, 100, 6), cp.Variable(6, nonneg=True)
    huge[0], mild[0] = -1e9, -100
    agrees(least_es(huge @ w, [cp.sum(w) == 1]), plain_es(mild @ w, [cp.sum(w) == 1]), "HIGHS")


def test_integers_with_columns_in_their_own_units():
    L, x, z = normal(3, 20, 4), cp.Variable(4, nonneg=True), cp.Variable(4, boolean=True)

    def rows(held, risk):
        return [cp.sum(held) == 1, held <= z, cp.sum(z) <= 2, risk(L[::-1] @ held, 0.8) <= 1]

    held = cp.multiply(np.logspace(-5, 5, 4), x)
    agrees(least_es(L @ held, rows(held, ges.risk)), plain_es(L @ x, rows(x, cp.cvar)), "HIGHS")


# "Infeasible" and "unbounded" need a proof


def test_uneven_curvature_is_not_unbounded():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    L = rng.normal(size=(20, 6))
    rest = np.r_[1e9, np.ones(5)] @ cp.square(x) - 3 * rng.random(6) @ x
    agrees(least_es(L @ x, [], rest), plain_es(L @ x, [], rest))


def test_a_steep_objective_is_not_infeasible():
    x = cp.Variable(3)
    result = ges.solve(least_es(x, [x >= 40], cp.sum(cp.exp(x))))
    assert (result.status, result.value) == ("optimal", pytest.approx(3 * np.exp(40), rel=1e-6))


def test_a_ray_that_meets_a_distant_limit_is_no_ray():
    x = cp.Variable(3, nonneg=True)
    result = ges.solve(least_es(x[:2], [x[0] + x[1] == 1, x[2] <= 1e20], -x[2]))
    assert (result.status, result.value) == ("optimal", pytest.approx(-1e20))


def test_a_faint_slope_is_charged_over_its_whole_range():
    L, w, far = normal(0, 20, 4), cp.Variable(4, nonneg=True), cp.Variable(bounds=[0, 1e13])
    rows = [cp.sum(w) == 1]
    agrees(least_es(L @ w, rows, -1e-13 * far), plain_es(L @ w, rows, -1), "HIGHS")


# Big-Ms


@pytest.mark.parametrize("big", [1e4, 1e9, 1e12])
@pytest.mark.parametrize("form", ["1 - z", "z", "M - M z"])
@pytest.mark.parametrize("limit", ["norm", "none", "box"])
def test_a_disjunction_is_exact_for_any_big_m(big, form, limit):
    L, A, x, z = normal(4, 20, 3), normal(5, 4, 3), cp.Variable(3), cp.Variable(4, boolean=True)
    b = -0.3 - np.arange(4) / 7 if form != "M - M z" else -0.25 - np.arange(4) / 8

    def rows(big):
        room = {"1 - z": big * (1 - z), "z": big * z, "M - M z": big - big * z}[form]
        more = {"norm": [cp.norm1(x) <= 4], "none": [], "box": [x >= -3, x <= 3]}[limit]
        return [A @ x <= b + room, cp.sum(z) == 2, *more]

    agrees(least_es(L @ x, rows(big)), plain_es(L @ x, rows(50)), "HIGHS")
    ges.solve(least_es(L @ x, rows(big)))
    on = z.value == (form != "z")
    assert on.sum() == 2 and np.all((A @ x.value - b)[on] <= 1e-9)


# Cones whose constant side does not follow the data's unit


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("cone", ["squares", "log", "power", "inverse"])
def test_cones_in_dollars(unit, cone):
    L, x = normal(6, 30, 4), cp.Variable(4)

    def rows(unit):
        curved = {
            "squares": cp.sum_squares(x) <= 0.27 * unit**2,
            "log": cp.sum(cp.log(x)) >= 4 * np.log(0.245 * unit),
            "power": cp.sum(cp.power(x, 1.5)) <= 0.51 * unit**1.5,
            "inverse": cp.sum(cp.inv_pos(x)) <= 16.5 / unit,
        }
        return [cp.sum(x) == unit, curved[cone]]

    agrees(least_es(L @ x / unit, rows(unit)), plain_es(L @ x, rows(1)))


# An optimum of zero


@pytest.mark.parametrize("engine", ["cuts", "splitting", "exact"])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_an_exact_fit_is_optimal_and_a_near_one_is_not_rounded_to_it(engine, unit):
    F, x = unit * normal(7, 30, 4), cp.Variable(4)
    errors = normal(8, 30)
    least = cp.Problem(cp.Minimize(cp.cvar(cp.abs(F / unit @ x - errors), 0.8))).solve("HIGHS")
    for noise in (0, 1e-5):
        fit = ges.norm(F @ x - F.sum(axis=1) - unit * noise * errors, 0.8)
        result = ges.solve(cp.Problem(cp.Minimize(fit)), engine=engine)
        assert result.status == "optimal"
        assert result.value / unit == pytest.approx(
            noise * least, rel=2e-6, abs=1e-11 * (not noise)
        )


# A valid model gets an answer


def test_an_exponential_cone_with_columns_in_their_own_units():
    rng, units, x = np.random.default_rng(1), np.logspace(-3, 3, 6), cp.Variable(6)
    L, C = rng.normal(size=(20, 6)) * units, rng.normal(size=(4, 6)) * units
    parts = L @ x, [x >= -2 / units, x <= 3 / units], cp.log_sum_exp(C @ x)
    agrees(least_es(*parts), plain_es(*parts))


def test_an_unbounded_integer_model_with_probabilities():
    rng = np.random.default_rng(0)
    L, gain, p = rng.normal(size=(7, 9)), rng.normal(size=9), rng.dirichlet(np.ones(7))
    x = cp.hstack([cp.Variable(2, integer=True, bounds=[-5, 5]), cp.Variable(7)])
    rows = [cp.sum(x) == 1, ges.risk(L @ x, 0.5, "power:2", p) <= 1]
    assert ges.solve(cp.Problem(cp.Maximize(gain @ x), rows)).status == "unbounded"


@pytest.mark.parametrize("seed", [9, 12])
def test_a_panic_in_clarabel_goes_to_the_next_engine(seed):
    returns, w = np.random.default_rng(seed).normal(0.001, 0.02, (100, 5)), cp.Variable(5)
    rows = [cp.sum(w) == 1, cp.geo_mean(w, approx=False) >= 0.199]
    assert (
        ges.solve(cp.Problem(cp.Minimize(ges.risk(-(returns @ w), 0.9)), rows)).status == "optimal"
    )


@pytest.mark.parametrize(
    "rest",
    [
        lambda w, s: cp.perspective(cp.sum_squares(w), s) + s,
        lambda w, s: cp.quad_over_lin(0.1, w[0]),
        lambda w, s: cp.Parameter(nonneg=True, value=0.3 - 0.1 - 0.2) * cp.norm1(w),
    ],
    ids=["perspective", "constant numerator", "a Parameter's attribute"],
)
def test_whatever_cvxpy_takes(rest):
    w, s = cp.Variable(3), cp.Variable(nonneg=True)
    parts = normal(0, 10, 3) @ w, [cp.sum(w) == 1], rest(w, s)
    agrees(least_es(*parts), least_es(*parts))


def test_cvxpys_keywords():
    x = cp.Variable(3)
    value = least_es(x, [cp.sum(x) == 3]).solve(method="ges", warm_start=True, ignore_dpp=True)
    assert value == pytest.approx(1)


def test_keywords_that_cannot_be_honoured_are_refused():
    x = cp.Variable(3)
    for keyword in ({"gp": True}, {"qcp": True}, {"requires_grad": True}):
        with pytest.raises(ges.InputError, match=next(iter(keyword))):
            least_es(x, [cp.sum(x) == 3]).solve(method="ges", **keyword)


def test_a_failed_solve_is_cvxpys_error_too(monkeypatch):
    monkeypatch.setattr("cvx_ges.solvers.certify.judge._judge.Judge.check_point", lambda *_: False)
    monkeypatch.setattr("cvx_ges.solvers.frontends._problem.Problem.has_baseline", False)
    x = cp.Variable(3, value=np.ones(3))
    with pytest.raises(cp.SolverError) as caught:
        least_es(x, [cp.sum(x) == 3]).solve(method="ges")
    assert isinstance(caught.value, ges.SolverError) and x.value is None
