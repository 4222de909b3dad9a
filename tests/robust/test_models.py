"""A model with uncertain data must equal the same model written out for each vertex of its set."""

import copy
import pickle
from itertools import permutations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges.robust import Problem, Uncertain, rule

RNG = np.random.default_rng(0)
NOMINAL = np.array([4.0, 3.0, 5.0])
UP = np.array([1.0, 2.0, 1.5])
DOWN = np.array([0.5, 0.0, 3.0])
FACTORS = RNG.normal(0, 0.5, (3, 2))
SAMPLES = RNG.uniform(2, 6, (4, 3))
MIX = RNG.normal(size=(2, 3))


def signed(*sizes):
    """Each ordering of the sizes, with each choice of signs."""
    signs = list(product([-1, 1], repeat=len(sizes)))
    return np.unique(
        [np.multiply(order, s) for order in permutations(sizes) for s in signs], axis=0
    )


def on_a_plane(d):
    return [cp.sum(d) == 12]


# Each with its vertices.
SETS = {
    "box": (lambda: Uncertain(NOMINAL, UP), NOMINAL + UP * signed(1, 1, 1)),
    "budget": (lambda: Uncertain(NOMINAL, UP, budget=1.5), NOMINAL + UP * signed(1, 0.5, 0)),
    "graded": (
        lambda: Uncertain(NOMINAL, UP, alpha=0, g="power:2", radius=1.5),
        NOMINAL + 1.5 * UP * signed(5 / 9, 3 / 9, 1 / 9),
    ),
    "ball of the norm": (
        lambda: Uncertain(NOMINAL, UP, budget=2, bounded_by="norm"),
        NOMINAL + UP * np.vstack([signed(1, 0, 0), signed(0.5, 0.5, 0.5)]),
    ),
    "below": (
        lambda: Uncertain(NOMINAL, UP, budget=2, below=DOWN),
        NOMINAL + np.where(signed(1, 1, 0) > 0, UP, DOWN) * signed(1, 1, 0),
    ),
    "factors": (
        lambda: Uncertain(NOMINAL, factors=FACTORS, budget=1.5),
        NOMINAL + signed(1, 0.5) @ FACTORS.T,
    ),
    "samples": (
        lambda: Uncertain.from_samples(SAMPLES, 0.5),
        np.unique(list(permutations([0.5, 0.5, 0, 0])), axis=0) @ SAMPLES,
    ),
    "box cut by a plane": (
        lambda: Uncertain(NOMINAL, 1, within=on_a_plane),
        NOMINAL + np.array(list(permutations([1, 0, -1]))),
    ),
    "a polyhedron alone": (
        lambda: Uncertain(NOMINAL, within=lambda d: [cp.norm1(d - NOMINAL - 1) <= 0.5]),
        NOMINAL + 1 + signed(0.5, 0, 0),
    ),
}


def coefficients(d, x, waits):
    rows = [d @ x <= 10, MIX @ cp.multiply(d, x) >= d[0] - 9, x <= d / 2, x >= -1]
    return -(d[::-1] @ x) + cp.sum_squares(x) / 4, rows


def pieces(d, x, waits):
    rows = [cp.abs(x - d) <= 4 + x[0] / 9, 2 * cp.pos(d[:2] - x[1:]) + x[0] <= 9]
    rows += [cp.minimum(d, 7 - x) >= x - 2, cp.norm_inf(MIX @ (d - x)) <= 6]
    return cp.maximum(d @ x / 9, cp.sum(d - x), 1), rows


def matrices(d, x, waits):
    table = cp.vstack([d, cp.cumsum(d)])
    rows = [table @ cp.diag(x) <= 9, cp.outer(x, np.ones(2)) @ table[:, :2] <= 20]
    rows += [cp.max(table, axis=0) + x <= 19]
    return -cp.trace(cp.diag(d) @ cp.diag(x)) + cp.sum(table, axis=1) @ x[:2] / 9, [*rows, x >= 0]


def stock(d, x, waits):
    made = waits(np.tri(3, k=-1))
    held = 6 + cp.cumsum(made - d)
    return cp.sum(held) + 2 * cp.sum(made) + cp.sum(x), [held >= 0, made >= 0, made <= x]


def balance(d, x, waits):
    shipped = waits(np.ones((3, 3)))
    rows = [cp.sum(shipped) == cp.sum(d), shipped <= x, shipped >= 0, x <= 8]
    return [1, 2, 3] @ shipped + cp.sum(x), rows


def fees(d, x, waits):
    return d @ cp.abs(x) - 9 * x[0] + 9 * x[1], [cp.abs(x) <= 1, cp.sum(x) == 0.5]


def by_vertices(model, vertices, x):
    start = cp.Variable(3)
    slopes = cp.Variable((3, 3))
    worst = cp.Variable()
    rows = []
    for d in map(cp.Constant, vertices):
        cost, own = model(d, x, lambda seen, d=d: start + cp.multiply(seen, slopes) @ d)
        rows += [*own, cost <= worst]
    return cp.Problem(cp.Minimize(worst), rows).solve(
        solver="HIGHS" if x.attributes["integer"] else "CLARABEL"
    )


def written(model, d, x):
    cost, rows = model(d, x, lambda seen: rule(3, d, sees=seen))
    return Problem(cp.Minimize(cost), rows), cost, rows


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("model", [coefficients, pieces, matrices, stock, balance, fees])
def test_against_the_vertices(model, name):
    make, vertices = SETS[name]
    d = make()
    x = cp.Variable(3)
    if model is fees and name in ("below", "factors", "samples", *list(SETS)[-2:]):
        with pytest.raises(ges.InputError, match=r"the objective.*bound that by a variable"):
            written(model, d, x)
        return
    problem, cost, rows = written(model, d, x)
    result = ges.solve(problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(by_vertices(model, vertices, cp.Variable(3)), rel=2e-6)

    trial = problem.simulate({d: vertices})
    assert trial.violated == 0
    assert trial.objective.max() == pytest.approx(result.value, rel=2e-6)
    d.value = problem.worst(cost)[d]
    assert cost.value == pytest.approx(result.value, rel=2e-6)
    excess = []
    for value in (problem.worst(rows[0])[d], *vertices):
        d.value = value
        excess.append(np.max(rows[0].expr.value))
    assert excess[0] == pytest.approx(max(excess[1:]), abs=1e-5)


def test_integers():
    make, vertices = SETS["budget"]
    problem = written(stock, make(), cp.Variable(3, integer=True))[0]
    expected = by_vertices(stock, vertices, cp.Variable(3, integer=True))
    assert ges.solve(problem).value == pytest.approx(expected)


@pytest.mark.parametrize(
    "within",
    [
        lambda d: [cp.norm(MIX @ (d - NOMINAL)) <= 1, cp.sum_squares(d - NOMINAL) <= 4],
        lambda d: [cp.sum(cp.kl_div(d, NOMINAL)) <= 0.3],
        lambda d: [cp.pnorm(d - NOMINAL, 3, approx=False) <= 1],
        lambda d: [cp.bmat([[d[0], d[1]], [d[1], d[2]]]) >> 0, d <= 6],
    ],
)
def test_curved_sets_against_their_own_maximum(within):
    direction = np.array([-1.0, 2.0, 0.5])
    data = cp.Variable(3)
    expected = cp.Problem(cp.Maximize(direction @ data), within(data)).solve(solver="CLARABEL")
    d = Uncertain(NOMINAL, within=within)
    x = cp.Variable(3)
    problem = Problem(cp.Minimize(d @ x), [x == direction])
    assert problem.solve(solver="CLARABEL") == pytest.approx(expected, rel=2e-6)
    assert problem.worst()[d] @ direction == pytest.approx(expected, rel=2e-6)


def test_several_data_of_any_shape():
    A = Uncertain(np.ones((2, 3)), [[0.5, 0, 0.1], [0, 0.2, 0]])
    b = Uncertain(6, 1)
    gains = Uncertain(np.ones((3, 2, 2)), 0.25)
    x = cp.Variable(3, nonneg=True)
    gain = cp.sum(cp.sum(gains, axis=(1, 2)) @ x)
    problem = Problem(cp.Maximize(gain), [A @ x <= b, x <= 2])
    rows = [[[1.5, 1], [1, 1.2], [1.1, 1]] @ x <= 5, x <= 2]
    expected = cp.Problem(cp.Maximize(3 * cp.sum(x)), rows).solve()
    assert ges.solve(problem).value == pytest.approx(expected)
    assert problem.worst(gain)[gains] == pytest.approx(np.full((3, 2, 2), 0.75))


def inventory(demand, costs):
    """Ben-Tal, Goryashko, Guslitzer and Nemirovski (2004)."""
    made = rule((3, 24), demand, sees=np.tri(24, k=-1))
    held = 500 + cp.cumsum(cp.sum(made, axis=0) - demand)
    rows = [made >= 0, made <= 567, cp.sum(made, axis=1) <= 13_600, held >= 500, held <= 2000]
    return Problem(cp.Minimize(cp.sum(cp.multiply(costs, made))), rows)


@pytest.mark.parametrize(("budget", "optimum"), [(None, 44272.8275), (6, 39331.8595)])
def test_the_published_inventory(budget, optimum):
    season = 1 + np.sin(np.pi * np.arange(24) / 12) / 2
    demand = Uncertain(1000 * season, 200 * season, budget=budget)
    problem = inventory(demand, np.outer([1, 1.5, 2], season))
    assert problem.solve(solver="CLARABEL") == pytest.approx(optimum)


def test_parameters_stay_parameters():
    budget, radius, reach = (cp.Parameter(nonneg=True) for _ in range(3))
    prices = cp.Parameter(3)

    def model(budget, radius, reach, prices):
        d = Uncertain(NOMINAL, UP, budget=budget, radius=radius, within=lambda d: d[1] <= reach)
        made = rule(3, d, sees=np.tri(3, k=-1))
        return Problem(cp.Minimize(prices @ made), [cp.cumsum(made - d) >= 0, made >= 0])

    problem = model(budget, radius, reach, prices)
    for values in [(1.5, 1, 4, [1, 2, 3]), (3, 0.5, 9, [3, 2, 1]), (0, 1, 3, [2, 1, 2])]:
        budget.value, radius.value, reach.value, prices.value = values
        expected = model(*values[:3], np.array(values[3])).solve(solver="HIGHS")
        assert ges.solve(problem).value == pytest.approx(expected)
        assert problem.solve(solver="HIGHS") == pytest.approx(expected)
    reach.value = 1
    with pytest.raises(ges.InputError, match="empty"):
        ges.solve(problem)


def test_an_equality_is_free_once_the_radius_is_zero():
    radius = cp.Parameter(nonneg=True, value=1)
    x = cp.Variable()
    problem = Problem(cp.Minimize(x), [x == Uncertain(2, 1, radius=radius)])
    assert ges.solve(problem).status == "infeasible"
    radius.value = 0
    assert ges.solve(problem).value == pytest.approx(2)


@pytest.mark.parametrize("solve", [ges.solve, lambda problem: problem.solve(solver="CLARABEL")])
def test_duals_are_the_prices_of_the_limits(solve):
    def model(limit, total):
        d = Uncertain(NOMINAL, UP, budget=1.5)
        x = cp.Variable(3, nonneg=True)
        rest = rule((), d)
        rows = [d @ x <= limit, cp.sum(x) + d[0] + rest == total, rest >= 0]
        solve(problem := Problem(cp.Minimize(cp.sum_squares(x - 3) + rest / 2), rows))
        return problem.value, rows

    rows = model(10, 7.1)[1]
    slopes = [model(10 + h, 7.1 + k)[0] - model(10 - h, 7.1 - k)[0] for h, k in np.eye(2) / 100]
    assert min(np.abs(slopes)) > 1e-3
    assert [-row.dual_value for row in rows[:2]] == pytest.approx(50 * np.array(slopes), abs=2e-3)


def test_a_simulation_counts_failures():
    d = Uncertain(pd.Series([4.0, 3.0], ["a", "b"]), pd.Series([0.5, 1.0], ["b", "a"]))
    x = cp.Variable(2)
    problem = Problem(cp.Minimize(d[0] + cp.sum(x)), [x >= 0, x >= d])
    ges.solve(problem)
    assert x.value == pytest.approx([5, 3.5])
    trial = problem.simulate({d: pd.DataFrame({"b": [3, 4, 3, 0], "a": [5, 5, 7, 6]})})
    assert trial.violated == 0.75 and trial.objective == pytest.approx([13.5, 13.5, 15.5, 14.5])
    assert trial.table.loc[1].tolist() == pytest.approx([0.75, 0.5, 3.5 / 3, 2])
    line = ges.plot.price_of_robustness({"$box": [trial]}, nominal=10).lines[0]
    assert line.get_xydata()[0] == pytest.approx([0.75, 0.35])


def test_a_rule_has_slopes_only_for_what_it_sees():
    d = Uncertain(np.ones(5), [1, 1, 0, 1, 1])
    made = rule((2, 5), [d, Uncertain(0, 1)], sees=[np.tri(5, k=-1), [1, 0, 0, 0, 0]])
    assert [variable.size for variable in made.variables()] == [10, 2 * (10 - 2), 2]


def test_a_sparse_model_stays_sparse():
    n = 10_000
    d = Uncertain(np.ones(n), 0.1, budget=2)
    x = cp.Variable(n, nonneg=True)
    band = sp.eye_array(n - 2, n) + sp.eye_array(n - 2, n, k=1) + sp.eye_array(n - 2, n, k=2)
    problem = Problem(cp.Maximize(cp.sum(x)), [band @ cp.multiply(d, x) <= 1])
    assert problem.get_problem_data(cp.CLARABEL)[0]["A"].nnz < 40 * n


@pytest.mark.parametrize(
    ("copied", "name"),
    [
        (copy.deepcopy, "budget"),  # CVXPY cannot copy what it has compiled, as it does a cut
        (lambda own: pickle.loads(pickle.dumps(own)), "box cut by a plane"),
    ],
)
def test_a_copy_is_as_good(copied, name):
    make, vertices = SETS[name]
    d = make()
    problem, d = copied((written(stock, d, cp.Variable(3))[0], d))
    value = ges.solve(problem).value
    assert value == pytest.approx(by_vertices(stock, vertices, cp.Variable(3)))
    assert problem.simulate({d: vertices}).objective.max() == pytest.approx(value)
    trial = problem.simulate({d: [1.001 * problem.worst(problem.constraints[0])[d]]})
    assert trial.table["violated"][0] == 1


@pytest.mark.parametrize("violation", [0.3, 0.1])
def test_the_guarantee_by_enumerating_the_signs(violation):
    sizes = np.random.default_rng(1).lognormal(size=12)
    d = Uncertain(np.zeros(12), sizes, violation=violation)
    limit = cp.Variable()
    problem = Problem(cp.Minimize(limit), [cp.sum(d) <= limit])
    assert ges.solve(problem).value < sizes.sum()
    every_sign = np.array(list(product([-1, 1], repeat=12)))
    assert 0 < problem.simulate({d: every_sign * sizes}).violated <= violation


@pytest.mark.parametrize("value", [None, NOMINAL])
@pytest.mark.parametrize("solve", [ges.solve, cp.Problem.solve])
def test_a_plain_problem_is_refused(solve, value):
    d = Uncertain(NOMINAL, UP)
    d.value = value
    x = cp.Variable(3)
    with pytest.raises(ges.InputError, match=r"ges\.robust\.Problem"):
        solve(cp.Problem(cp.Minimize(cp.sum(x)), [x >= d]))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda d, x: cp.sum(cp.pos(d - x)) <= 1, "several maxima"),
        (lambda d, x: cp.pos(d - x) + cp.abs(d) <= 9, "several maxima"),
        (lambda d, x: d @ rule(3, d) <= 1, "by a rule"),
        (lambda d, x: x @ rule(3, d) <= 1, "a decision by a decision"),
        (lambda d, x: x / d <= 1, "divides"),
        (lambda d, x: cp.norm(x - d) <= 1, "inside Pnorm"),
        (lambda d, x: ges.risk(x - d, 0.5) <= 1, "inside"),
        (lambda d, x: cp.abs(x - d) >= 1, "not convex"),
        (lambda d, x: cp.abs(x - d) == 1, "not convex"),
        (lambda d, x: cp.multiply([1, -1, 1], cp.abs(x - d)) <= 1, "not convex"),
        (lambda d, x: cp.SOC(x[0], d), "cone"),
    ],
)
def test_what_has_no_exact_counterpart_is_refused(row, cause):
    x = cp.Variable(3)
    with pytest.raises(ges.InputError, match=f"constraint 1, .*{cause}"):
        Problem(cp.Minimize(cp.sum(x)), [x >= 0, row(Uncertain(NOMINAL, UP), x)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "give a deviation"),
        ({"deviation": -1}, "negative"),
        ({"deviation": FACTORS}, "factors="),
        ({"deviation": (UP, DOWN)}, "below="),
        ({"deviation": 1, "budget": 1, "alpha": 0.5}, "alpha"),
        ({"deviation": 1, "violation": 0.01, "radius": 0.5}, "guarantee"),
        ({"deviation": 1, "within": lambda d: d[0] >= 9}, "empty"),
        ({"deviation": 1, "within": lambda d: cp.norm(d) >= 1}, "DCP"),
    ],
)
def test_bad_sets(options, cause):
    with pytest.raises(ges.InputError, match=cause):
        Uncertain(NOMINAL, **options)


def test_a_set_cannot_depend_on_a_decision():
    x = cp.Variable(3)
    with pytest.raises(ges.InputError, match="decision"):
        Problem(cp.Minimize(Uncertain(NOMINAL, 1, within=lambda d: d <= x) @ x))


def test_a_pair_is_not_taken_for_the_deviations_of_two_entries():
    with pytest.raises(ges.InputError, match="below="):
        Uncertain([1, 2], (0.1, 0.3))
