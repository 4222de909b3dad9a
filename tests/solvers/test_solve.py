import itertools
import time

import cvxpy as cp
import numpy as np
import pytest
from solvers.random_models import random_problem
from support import stock_returns

import cvx_ges as ges
from cvx_ges.solvers.driver._plan import Plan
from cvx_ges.solvers.engines.cuts._engine import CuttingPlanes
from cvx_ges.solvers.subsolvers._linear import LinearMaster
from cvx_ges.solvers.subsolvers._master import Answer

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
ENGINES = ["cuts", "splitting", "bands", "exact"]
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def plain(problem):
    problem.solve(**({"solver": "HIGHS", "presolve": "off"} if problem.is_lp() else TIGHT))
    return problem.status.removesuffix("_inaccurate"), problem.value


def assert_certified(problem, result, status, value):
    assert (result.status, problem.status) == (status, status)
    assert result.value == problem.value == pytest.approx(value, rel=2e-6, abs=2e-8)
    if status == "optimal":
        sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
        assert sense * (result.bound - value) <= 1e-8 * (1 + abs(value))
        assert result.gap <= 1e-6
        assert result.value == problem.objective.value
        assert all(np.max(c.violation()) < 1e-7 for c in problem.constraints)


@pytest.mark.parametrize("seed", range(300))
def test_cuts_match_the_exact_reformulation(seed):
    problem = random_problem(seed)
    status, value = plain(problem)
    result = ges.solve(problem, engine="cuts")
    assert_certified(problem, result, status, value)
    assert result.method == "cuts"


@pytest.mark.parametrize("engine", ["splitting", "bands", "exact"])
@pytest.mark.parametrize("seed", range(100))
def test_other_engines_match_the_exact_reformulation(engine, seed):
    problem = random_problem(seed, conic=engine != "splitting", width=12)
    status, value = plain(problem)
    assert_certified(problem, ges.solve(problem, engine=engine), status, value)


@pytest.mark.parametrize("seed", range(40))
def test_integer_models_match_enumeration(seed, monkeypatch):
    if 16 <= seed < 32:  # hand over to outer approximation
        monkeypatch.setattr("cvx_ges.solvers.engines.integer._branching._MOST_NODES", 0)
    rng = np.random.default_rng(seed)
    F, c, level = rng.normal(size=(20, 4)), 2 * rng.normal(size=4), cp.Parameter(2)

    def model(whole):
        x = cp.hstack([whole, cp.Variable(2)])
        atom = ges.norm(F @ (x - c), 0.3, "power:2")
        objective = [atom, atom + cp.sum_squares(x), c @ x, atom][seed % 4]
        extra = [[], [], [atom <= 2], [cp.norm(x) <= 1.5]][seed % 4]
        return cp.Problem(cp.Minimize(objective), [cp.abs(whole) <= 1, *extra])

    fixed, values = model(level), []
    for point in itertools.product([-1, 0, 1], repeat=2):
        level.value = np.array(point)
        values.append(fixed.solve(**TIGHT))
    whole = cp.Variable(2, integer=True)
    problem = model(whole)
    result = ges.solve(problem, engine="exact" if seed >= 32 else "cuts")
    assert_certified(
        problem, result, "optimal" if min(values) < np.inf else "infeasible", min(values)
    )
    assert whole.value is None or np.array_equal(whole.value, whole.value.round())


def test_integers_with_an_exponential_cone():
    x, c = cp.Variable(2, integer=True), np.array([2.6, -0.7])
    objective = ges.norm(x - c, 0.2, "power:2") + cp.log_sum_exp(x)
    values = []
    for x.value in np.array(list(itertools.product(range(-3, 4), repeat=2))):
        values.append(objective.value)
    problem = cp.Problem(cp.Minimize(objective), [cp.abs(x) <= 3])
    assert_certified(problem, ges.solve(problem), "optimal", min(values))


def minimum_risk(R, atom):
    w = cp.Variable(R.shape[1])
    return w, cp.Problem(cp.Minimize(atom(-(R @ w))), [w >= 0, cp.sum(w) == 1])


@pytest.mark.parametrize(
    ("days", "atom", "value"),
    [
        (150, lambda z: ges.risk(z, 0, "power:2"), 0.0044306133),
        (1000, lambda z: ges.risk(z, 0.95, "power:2"), 0.0309396841),
        (8312, lambda z: ges.risk(z, 0.95), 0.0225343258),
        (250, lambda z: ges.owa(z, ges.portfolio.gini(250)), 0.010400757),
        (1000, lambda z: ges.owa(z, ges.portfolio.gini(1000)), 0.010507309),
        (2000, lambda z: ges.owa(z, ges.portfolio.gini(2000)), 0.009273205),
    ],
)
@pytest.mark.parametrize("engine", ["cuts", "splitting", "bands"])
def test_reference_portfolios(days, atom, value, engine):
    _, problem = minimum_risk(stock_returns().to_numpy()[-days:], atom)
    result = ges.solve(problem, engine=engine)
    assert (result.status, result.method) == ("optimal", engine)
    assert result.value == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("factor", [1e-8, 1e6])
def test_scaling_the_data_scales_only_the_value(engine, factor):
    rng = np.random.default_rng(0)
    F, f = rng.normal(size=(40, 5)), rng.normal(size=40)

    def solved(matrix, side):
        x = cp.Variable(5)
        rest = [cp.norm1(x) <= 0.3 * side / matrix, ges.risk(matrix * F @ x, 0.5) <= 0.1 * side]
        objective = cp.Minimize(ges.norm(matrix * F @ x - side * f, 0.2, "power:2"))
        result = ges.solve(cp.Problem(objective, rest), tol=1e-8, engine=engine)
        assert (result.status, result.method) == ("optimal", engine)
        return result.value / side, x.value * matrix / side

    value, point = solved(1, 1)
    for matrix, side in [(factor, factor), (1, factor), (factor, 1)]:
        other, moved = solved(matrix, side)
        assert other == pytest.approx(value, rel=2e-8)
        assert moved == pytest.approx(point, abs=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("trap", ["loose", "tiny floor", "penalty", "features"])
def test_misleading_magnitudes(engine, trap):
    rng = np.random.default_rng(1)
    F, c = rng.normal(size=(30, 4)), rng.random(4)
    x, slack = cp.Variable(4), cp.Variable(nonneg=True)
    size = ges.norm(F @ x, 0.2, "power:2")
    _, value = plain(cp.Problem(cp.Maximize(c @ x), [size <= 1, x >= 0]))
    units = np.array([1, 1e-5, 1e4, 1])
    objective, rest = {
        "loose": (c @ x, [size <= 1, x >= 0, x <= 1e9, cp.sum(x) <= 1e12]),
        "tiny floor": (c @ x, [size <= 1, x >= 1e-11]),
        "penalty": (c @ x - 1e8 * slack, [size <= 1 + slack, x >= 0]),
        "features": ((c * units) @ x, [ges.norm((F * units) @ x, 0.2, "power:2") <= 1, x >= 0]),
    }[trap]
    problem = cp.Problem(cp.Maximize(objective), rest)
    assert_certified(problem, ges.solve(problem, engine=engine), "optimal", value)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("quadratic", [False, True])
def test_duals_match_the_exact_reformulation(engine, quadratic):
    rng = np.random.default_rng(2)
    F, c, x = rng.normal(size=(25, 6)), 3 * rng.normal(size=6), cp.Variable(6)
    rows = [cp.sum(x) == 1, x >= -0.1, 2 * x[1] == 0.3, ges.risk(F @ x, 0.5, "power:2") <= 0.75]
    problem = cp.Problem(cp.Maximize(c @ x - quadratic * cp.sum_squares(x)), rows)
    problem.solve(**TIGHT)
    expected = [row.dual_value for row in rows]
    assert expected[-1] > 0.1
    assert ges.solve(problem, tol=1e-10, engine=engine).gap < 1e-8
    for row, dual in zip(rows, expected, strict=True):
        assert row.dual_value == pytest.approx(dual, abs=2e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_infeasible_and_unbounded(engine):
    x = cp.Variable(3, value=np.ones(3))
    size = ges.norm(x, 0.5, "power:2")
    cases = [
        (cp.Minimize(size), [x >= 1, cp.sum(x) <= 2], "infeasible", np.inf),
        (cp.Maximize(x[0]), [size <= 0.5, cp.sum(x) >= 2], "infeasible", -np.inf),
        (cp.Minimize(ges.risk(x, 0.5)), [], "unbounded", -np.inf),
        (cp.Maximize(cp.sum(x) - 2.999 * size), [], "unbounded", np.inf),
        (cp.Maximize(cp.sum(x) - 3.001 * size), [], "optimal", 0),
        (cp.Minimize(x[0]), [ges.norm(x[1:], 0) <= 1, cp.sum(x[1:]) >= 3], "infeasible", np.inf),
    ]
    for objective, rest, status, value in cases:
        problem = cp.Problem(objective, rest)
        assert_certified(problem, ges.solve(problem, engine=engine), status, value)
        assert (x.value is None) == (status != "optimal")


def test_integer_infeasible_and_unbounded():
    x = cp.Variable(2, integer=True)
    near = ges.norm(x - 0.5, 0.2) <= 0.4
    assert ges.solve(cp.Problem(cp.Minimize(0), [near])).status == "infeasible"
    for engine in ("auto", "exact"):
        result = ges.solve(cp.Problem(cp.Minimize(ges.risk(x, 0.5))), engine=engine)
        assert result.status == "unbounded"


def test_variables_with_structure():
    rng = np.random.default_rng(3)
    target = rng.normal(size=(3, 3))
    for X in (
        cp.Variable((3, 3), PSD=True),
        cp.Variable((3, 3), symmetric=True),
        cp.Variable((3, 3), diag=True),
        cp.Variable((3, 3), bounds=[-0.2, 0.1]),
        cp.real(cp.Variable((3, 3), hermitian=True)),
    ):
        problem = cp.Problem(cp.Minimize(ges.norm(X - target, 0.1, "power:2")))
        value = problem.solve(**TIGHT)
        assert_certified(problem, ges.solve(problem), "optimal", value)


def test_problems_without_atoms_or_variables():
    x = cp.Variable(2)
    result = ges.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [x <= [1, np.inf]]))
    assert (result.method, result.value) == ("exact", pytest.approx(1))
    assert ges.solve(cp.Problem(cp.Minimize(ges.norm([1, -3], 0.5)))).value == 3


def test_registered_method_and_parameters(capsys):
    x, alpha, floor = cp.Variable(4), cp.Parameter(), cp.Parameter(4)
    problem = cp.Problem(cp.Minimize(ges.risk(x, alpha)), [x >= floor])
    with pytest.raises(ges.InputError, match="no value"):
        problem.solve(method="ges")
    floor.value = np.array([1.0, 2, 3, 6])
    for alpha.value, value in [(0, 3), (0.5, 4.5)]:
        assert problem.solve(method="ges", tol=1e-9, verbose=True) == pytest.approx(value)
    assert problem.solver_stats.solver_name == "GES"
    assert "gap" in capsys.readouterr().err


@pytest.mark.parametrize("engine", ENGINES)
def test_no_time_gives_no_point(engine):
    R = np.random.default_rng(0).normal(size=(200, 10))
    w, problem = minimum_risk(R, lambda z: ges.risk(z, 0.5, "power:2"))
    w.value = np.ones(10)
    result = ges.solve(problem, time_limit=0, engine=engine)
    assert (result.status, problem.status) == ("user_limit", "user_limit")
    assert w.value is None and result.value is None and problem.value is None


def test_a_point_survives_a_later_engine_running_out_of_time(monkeypatch):
    def out_of_time(model):
        engine = CuttingPlanes(model, newton=False)
        engine.master.solve = lambda *_, **__: Answer("user_limit")
        return engine

    def stalling(model):
        engine, solve = CuttingPlanes(model, newton=False), LinearMaster.solve
        engine.master.solve = lambda *a, **k: (
            solve(engine.master, *a, **k) if len(engine.master.cuts) < 4 else Answer("stalled")
        )
        return engine

    plans = [Plan(engine=stalling, forecast=0), Plan(engine=out_of_time, forecast=1)]
    monkeypatch.setattr("cvx_ges.solvers.driver._engines.plans_for", lambda *_, **__: plans)
    R = np.random.default_rng(0).normal(size=(100, 10))
    w, problem = minimum_risk(R, lambda z: ges.risk(z, 0.5))
    result = ges.solve(problem)
    assert (result.status, result.method) == ("user_limit", "cuts")
    assert result.value == pytest.approx(ges.numeric.risk(-R @ w.value, 0.5))


def test_a_long_loop_stops_at_the_limit_and_not_before():
    R = np.random.default_rng(0).normal(size=(3000, 1000))
    w, problem = minimum_risk(R, lambda z: ges.risk(z, 0, "power:2"))
    began = time.perf_counter()
    result = ges.solve(problem, time_limit=2, engine="cuts")
    assert time.perf_counter() - began >= 2
    assert result.status == "user_limit"
    assert result.value == pytest.approx(ges.numeric.risk(-R @ w.value, 0, "power:2"))
    assert result.bound < result.value and w.value.sum() == pytest.approx(1)


@pytest.mark.parametrize("engine", ["cuts", "splitting"])
@pytest.mark.parametrize("kind", ["risk", "cap", "norm", "probabilities"])
def test_screened_scenarios_give_the_optimum_of_all(engine, kind, monkeypatch, capsys):
    rng = np.random.default_rng(4)
    R, w = rng.standard_t(4, (60_000, 10)) + np.linspace(0, 0.3, 10), cp.Variable(10)
    p = rng.dirichlet(np.ones(len(R))) if kind == "probabilities" else None
    atom = (
        ges.norm(R @ w, 0.98, "wang:1") if kind == "norm" else ges.risk(-R @ w, 0.98, "power:2", p)
    )
    objective, rest = (-R.mean(axis=0) @ w, [atom <= 1.5]) if kind == "cap" else (atom, [])
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(w) == 1, *rest])
    screened = ges.solve(problem, engine=engine, verbose=True)
    log = capsys.readouterr().err
    assert "working on" in log and "all scenarios" not in log
    assert all(row.violation() < 1e-9 for row in problem.constraints)
    monkeypatch.setattr("cvx_ges.solvers.reductions._tails._FEWEST_ENTRIES", np.inf)
    whole = ges.solve(problem, tol=1e-8, engine="cuts", warm_start=False)
    assert screened.status == whole.status == "optimal"
    assert screened.value == pytest.approx(whole.value, rel=1e-6)
    assert screened.bound <= whole.value


def test_bad_data_and_options():
    x = cp.Variable(2)
    size = cp.Minimize(ges.norm(x, 0.5))
    with pytest.raises(ges.InputError, match="NaN at index 1"):
        ges.solve(cp.Problem(size, [np.array([1, np.nan]) @ x == 1]))
    with pytest.raises(ges.InputError, match="infinity"):
        ges.solve(cp.Problem(size, [x == np.inf]))
    P = cp.Parameter((2, 2), value=np.array([[1, np.inf], [0, 1]]))
    with pytest.raises(ges.InputError, match=r"infinity at index \(0, 1\)"):
        ges.solve(cp.Problem(cp.Minimize(ges.norm(P @ x, 0.5))))
    for options in ({"tol": 0}, {"time_limit": -1}, {"engine": "fast"}):
        with pytest.raises(ges.InputError, match=next(iter(options))):
            ges.solve(cp.Problem(size), **options)


@pytest.mark.parametrize("engine", ["cuts", "bands"])
@pytest.mark.parametrize("seed", range(4))
def test_doing_nothing_is_proved_optimal_under_a_ridge(seed, engine):
    """With random labels every direction has a positive risk, so the optimum is exactly 0."""
    rng, beta, shift = np.random.default_rng(seed), cp.Variable(15), cp.Variable()
    margins = cp.multiply(rng.choice([-1, 1], 500), rng.normal(size=(500, 15)) @ beta + shift)
    cost = ges.risk(-margins, 0.4, "power:2") + cp.sum_squares(beta) / 2
    result = ges.solve(cp.Problem(cp.Minimize(cost)), engine=engine, time_limit=20)
    assert (result.status, result.value, result.bound) == ("optimal", 0, 0)
