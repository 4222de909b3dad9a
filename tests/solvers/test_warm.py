"""Re-solves after Parameters have changed, against fresh builds on CVXPY's own atoms."""

import copy
import gc
import pickle
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges.atoms._cone_program import CompiledCones

S, N = 120, 6
R = np.random.default_rng(0).standard_t(5, (S, N)) + np.linspace(0, 0.5, N)
MEANS, Y = R.mean(axis=0), np.random.default_rng(1).normal(size=S)
TALL = np.random.default_rng(2).normal(size=(9000, N))


def uniform(low, high, shape=(), **attributes):
    return shape, attributes, lambda rng: rng.uniform(low, high, shape)


def among(*values, **attributes):
    return (), attributes, lambda rng: float(rng.choice(values))


def covariance(rng):
    root = rng.normal(size=(N, N))
    return root @ root.T / N


def simplex(w):
    return [w >= 0, cp.sum(w) == 1]


# Each is a model of (es, w, *data), and then how to draw each datum.
MODELS = {
    "a target": (
        lambda es, w, t: (es(-R @ w, 0.9), [*simplex(w), MEANS @ w >= t]),
        among(0.1, 0.3, 0.4, -np.inf, 9.0),
    ),
    "a cap": (
        lambda es, w, c: (-MEANS @ w, [*simplex(w), es(-R @ w, 0.9) <= c]),
        among(0.8, 1.0, 1.3, np.inf, 0.0, 1e9),
    ),
    "a price that can vanish": (
        lambda es, w, k, mu: (k * es(-R @ w, 0.9) - mu @ w, simplex(w)),
        among(0, 0.1, 1, 1e6, nonneg=True),
        uniform(0, 1, N),
    ),
    "the scenarios": (lambda es, w, M: (es(-M @ w, 0.8), simplex(w)), uniform(-1, 1, (S, N))),
    "one of two terms": (
        lambda es, w, y: (es(R @ w - y, 0.8) + es(-R @ w, 0.9), [cp.sum(w) == 1]),
        uniform(-2, 2, S),
    ),
    "a factor inside": (
        lambda es, w, k: (es(k * (R @ w) + Y, 0.8), simplex(w)),
        among(0, -1, 2, 1e-3),
    ),
    "a shift inside": (
        lambda es, w, h: (es(R @ (h - w), 0.8) + cp.norm1(w - h) / 9, simplex(w)),
        uniform(0, 0.4, N),
    ),
    "a curved argument": (
        lambda es, w, y, k: (es(cp.square(R @ w - y) + k * cp.abs(R @ w), 0.7), []),
        uniform(-2, 2, S),
        among(0, 0.5, 3, nonneg=True),
    ),
    "the rows": (
        lambda es, w, A, b: (es(-R @ w, 0.9), [*simplex(w), A @ w <= b]),
        ((3, N), {}, lambda rng: rng.normal(size=(3, N)) * (rng.random((3, N)) < 0.4)),
        uniform(-0.1, 0.5, 3),
    ),
    "tall rows": (
        lambda es, w, b: (es(-R @ w, 0.2), [TALL @ w <= b]),
        uniform(1, 2, len(TALL)),
    ),
    "curved functions of them": (
        lambda es, w, k, j: (es(-R @ w, 0.9) / k + cp.sqrt(k * j) * cp.norm(w), simplex(w)),
        uniform(0.5, 2, pos=True),
        uniform(0.5, 2, pos=True),
    ),
    "a product of them": (
        lambda es, w, k, mu: (es(-R @ w, 0.9) - k * (mu @ w), simplex(w)),
        uniform(-1, 3),
        uniform(0, 1, N),
    ),
    "a covariance": (
        lambda es, w, P: (es(-R @ w, 0.9) + cp.quad_form(w, P), simplex(w)),
        ((N, N), {"PSD": True}, covariance),
    ),
    "a cone": (
        lambda es, w, r: (es(-R @ w, 0.9), [cp.sum(w) == 1, cp.sum_squares(w) <= r]),
        among(0.1, 0.17, 0.2, 1),
    ),
    "the units": (
        lambda es, w, total: (es(-R @ w, 0.9), [w >= 0, cp.sum(w) == total]),
        among(1e-3, 1, 1e4),
    ),
    "bounded or not": (
        lambda es, w, k: (es(-R @ w, 0.9) - k * (MEANS @ w), [cp.sum(w) == 1]),
        among(0, 0.5, 50),
    ),
    "integers": (
        lambda es, w, k: (
            es(-R @ w, 0.9),
            [*simplex(w), w <= (z := cp.Variable(N, boolean=True)), cp.sum(z) <= k],
        ),
        among(0, 1, 2, 3),
    ),
}
# Their values are built into the compiled form.
COMPILED_AGAIN = {
    "huber's width": (
        lambda es, w, M: (es(cp.huber(R @ w - Y, M), 0.7), []),
        uniform(0.1, 2, nonneg=True),
    ),
    "dotsort's weights": (
        lambda es, w, v: (cp.dotsort(-R @ w, v) + es(w, 0.5), simplex(w)),
        uniform(0, 1, 4),
    ),
    "tall squares": (
        lambda es, w, y: (cp.sum_squares(TALL[:200] @ w - y) + es(w, 0.5), []),
        uniform(-1, 1, 200),
    ),
    "a covariance in a limit": (
        lambda es, w, P: (es(-R @ w, 0.9), [*simplex(w), cp.quad_form(w, P) <= 0.3]),
        ((N, N), {"PSD": True}, covariance),
    ),
}


@pytest.fixture
def compiles(monkeypatch):
    count, compile_ = [], CompiledCones.__init__
    monkeypatch.setattr(CompiledCones, "__init__", lambda *a: count.append(1) or compile_(*a))
    return count


def built(model, es, data):
    cost, rows = model(es, w := cp.Variable(N), *data)
    return w, cp.Problem(cp.Minimize(cost), rows)


@pytest.mark.parametrize("engine", ["auto", "cuts", "splitting", "bands", "exact"])
@pytest.mark.parametrize("name", [*MODELS, *COMPILED_AGAIN])
def test_a_re_solve_equals_a_fresh_build(name, engine, compiles):
    model, *draws = (MODELS | COMPILED_AGAIN)[name]
    parameters = [cp.Parameter(shape, **attributes) for shape, attributes, _ in draws]
    rng, problem = np.random.default_rng(len(name + engine)), built(model, ges.risk, parameters)[1]
    for turn in range(7):
        for parameter, (_, _, draw) in zip(parameters, draws, strict=True):
            if turn == 0 or rng.random() < 0.85:
                parameter.value = draw(rng)
        result = ges.solve(problem, engine=engine)
        values = [
            min(max(float(p.value), -1e7), 1e7) if p.size == 1 else p.value for p in parameters
        ]
        fresh = built(model, cp.cvar, values)[1]
        tight = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-9}
        fresh.solve(**{"solver": "SCIP"} if name == "integers" else {"solver": "CLARABEL", **tight})
        assert result.status == fresh.status.removesuffix("_inaccurate")
        assert result.value == pytest.approx(fresh.value, rel=2e-6)
        assert not result.bound > fresh.value + 2e-7 * abs(fresh.value)
    # A form is compiled once; a solve that hands over may need a second one.
    assert name in COMPILED_AGAIN or len(compiles) <= 2


def capped(level=0.9):
    w, cap = cp.Variable(N, nonneg=True), cp.Parameter(value=1.0)
    rows = [ges.risk(-R @ w, level, "power:2") <= cap, cp.sum(w) == 1]
    return cap, cp.Problem(cp.Maximize(MEANS @ w), rows)


def test_a_warm_start_saves_work_and_can_be_turned_off(compiles):
    cap, problem = capped()
    cap.value = 1.2
    cold = ges.solve(problem, engine="cuts")
    cap.value = 1.201
    warm = ges.solve(problem, engine="cuts")
    assert len(compiles) == 1 and warm.rounds < cold.rounds
    price = problem.constraints[0].dual_value
    again = ges.solve(problem, engine="cuts", warm_start=False)
    assert len(compiles) == 2 and again.rounds > warm.rounds
    assert again.value == pytest.approx(warm.value, rel=1e-6)
    assert price == pytest.approx(problem.constraints[0].dual_value, rel=1e-3)
    problem.solve(method="ges", engine="cuts", warm_start=False)
    assert len(compiles) == 3


def test_a_level_and_weights_can_change(compiles):
    w, alpha, weights = cp.Variable(N, nonneg=True), cp.Parameter(nonneg=True), cp.Parameter(S)
    cost = ges.risk(-R @ w, alpha) + ges.owa(R @ w, weights)
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1])
    for alpha.value, k in [(0.5, 3), (0.9, 3), (0.9, 40), (0.0, 1)]:
        weights.value = (np.arange(S) >= S - k) / k
        plain = cp.cvar(-R @ w, alpha.value) + cp.sum_largest(R @ w, k) / k
        value, w.value = ges.solve(problem, engine="cuts").value, None
        assert value == pytest.approx(
            cp.Problem(cp.Minimize(plain), [cp.sum(w) == 1]).solve(), rel=1e-6
        )
    assert len(compiles) == 1
    weights.value = weights.value[::-1]
    with pytest.raises(ges.NotConvexError):
        ges.solve(problem, engine="cuts")


@pytest.mark.parametrize("rows", [S, 80_000], ids=["whole", "screened"])
def test_a_value_changed_in_place_is_noticed(rows):
    rng, w = np.random.default_rng(3), cp.Variable(8, nonneg=True)
    M = cp.Parameter((rows, 8), value=rng.normal(size=(rows, 8)))
    problem = cp.Problem(cp.Minimize(ges.risk(M @ w, 0.97)), [cp.sum(w) == 1])
    ges.solve(problem, engine="cuts")
    M.value[:, 0] -= 20  # now every old cut is too high
    result = ges.solve(problem, engine="cuts")
    assert result.status == "optimal"
    assert result.value == pytest.approx(ges.numeric.risk(M.value[:, 0], 0.97), rel=1e-6)


def test_a_sparse_parameter_is_followed():
    w, pattern = cp.Variable(N), (np.arange(N), np.arange(N))
    D = cp.Parameter((N, N), sparsity=pattern)
    problem = cp.Problem(cp.Minimize(ges.norm(w, 1.0)), [D @ w >= 1])
    for size in (1.0, 4.0):
        D.value_sparse = sp.coo_array((np.full(N, size), pattern))
        assert ges.solve(problem).value == pytest.approx(1 / size)


def test_bad_values_are_refused_and_leave_nothing_behind():
    w, y = cp.Variable(N), cp.Parameter(S, value=Y)
    problem = cp.Problem(cp.Minimize(ges.norm(R @ w - y, 0.5)))
    value = ges.solve(problem).value
    for y.value, cause in [(None, "has no value"), (np.where(Y > 2, np.inf, Y), "infinity")]:
        with pytest.raises(ges.InputError, match=cause):
            ges.solve(problem)
        y.value = 2 * Y
        assert ges.solve(problem).value == pytest.approx(2 * value, rel=2e-6)


def test_what_is_kept_stays_out_of_copies_and_goes_with_the_problem():
    cap, problem = capped()
    cap.value = 1.2
    value = ges.solve(problem).value
    stored = pickle.dumps(problem)
    assert b"Session" not in stored
    for other in (pickle.loads(stored), copy.deepcopy(problem)):
        assert ges.solve(other).value == pytest.approx(value, rel=2e-6)
    gc.disable()
    try:
        ges.solve(problem := capped()[1])
        watched = weakref.ref(problem._ges_kept.value)
        del problem
        assert watched() is None
    finally:
        gc.enable()


def test_a_frontier_and_a_walk_compile_once(compiles):
    ges.portfolio.frontier(R / 100, 0.9, points=6)
    assert len(compiles) == 1
    ges.portfolio.walk_forward(R / 100, 0.9, train=60, test=10, costs=0.001, holdings=0)
    assert len(compiles) == 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"objective": "max_ratio"},
        {"objective": "utility", "costs": 0.002, "holdings": 1 / N, "max_turnover": 0.4},
        {"benchmark": Y / 100, "min_return": 0.001},
        {"objective": "max_return", "uncertainty": ges.portfolio.Uncertainty(0.002, 0.5)},
        {"probabilities": np.arange(1, 61) / 1830, "max_assets": 3},
    ],
    ids=lambda options: "-".join(options),
)
def test_each_window_of_a_walk_equals_its_own_optimisation(options):
    walk = ges.portfolio.walk_forward(R / 100, 0.8, train=60, test=10, tol=1e-8, **options)
    own = options | ({"costs": options["costs"] / 10} if "costs" in options else {})
    for start, weights in walk.weights.iterrows():
        own |= {"benchmark": Y[start - 60 : start] / 100} if "benchmark" in own else {}
        single = ges.portfolio.optimize(R[start - 60 : start] / 100, 0.8, tol=1e-8, **own)
        assert weights.to_numpy() == pytest.approx(single.weights, abs=1e-4)
        assert walk.table.risk[start] == pytest.approx(single.risk, rel=1e-4)
        own |= {"holdings": weights.to_numpy()} if "costs" in own else {}
