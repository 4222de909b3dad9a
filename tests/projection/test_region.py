"""``ges.Polyhedron`` against CVXPY's own atoms, SciPy's LP solver and enumeration."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from support import definition

import cvx_ges as ges

NORMS = [(0.0, None), (0.5, None), (0.8, None), (1.0, None), (0.0, "power:2"), (0.6, "wang:0.7")]


def system(seed, n=9):
    """Some rows, equalities and bounds around a known point; every fourth system is tall."""
    rng = np.random.default_rng(seed)
    inside, rows = rng.normal(size=n), 3000 if seed % 4 == 3 else rng.integers(1, 12)
    A, A_eq = rng.normal(size=(rows, n)), rng.normal(size=(seed % 3, n))
    A *= 10.0 ** rng.integers(-2, 3, (rows, 1))
    lower = np.where(rng.random(n) < 0.5, inside - rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.3, inside + rng.random(n), np.inf)
    b = A @ inside + rng.random(rows) * np.abs(A).max(axis=1)
    A = sp.csr_array(A) if seed % 2 else A
    equal = {"A_eq": A_eq, "b_eq": A_eq @ inside} if seed % 3 else {}
    return {"A": A, "b": b, **equal, "bounds": (lower, upper), "nonneg": False}


def by_cvxpy(data, point, w, scale, dual):
    x = cp.Variable(point.size, bounds=list(data["bounds"]))
    rows = [data["A"] @ x <= data["b"]]
    rows += [data["A_eq"] @ x == data["b_eq"]] if "A_eq" in data else []
    sizes, tops = cp.abs(x - point) / scale, np.cumsum(w[::-1])
    if dual:
        size = cp.max(cp.hstack([cp.sum_largest(sizes, k + 1) / top for k, top in enumerate(tops)]))
    else:
        size = cp.dotsort(sizes, w)
    return cp.Problem(cp.Minimize(size), rows).solve("HIGHS")


def support_of(data, normal):
    equal = data.get("A_eq"), data.get("b_eq")
    found = linprog(-normal, data["A"], data["b"], *equal, np.column_stack(data["bounds"]))
    assert found.status == 0
    return -found.fun


@pytest.mark.parametrize("seed", range(12))
def test_any_sequence_of_points_levels_and_scales_is_answered_and_explained(seed):
    data, rng = system(seed), np.random.default_rng(seed)
    region, point = ges.Polyhedron(**data), 3 * rng.normal(size=9)
    (alpha, g), scale, dual = NORMS[seed % len(NORMS)], np.ones(9), False
    for change in rng.integers(0, 7, 8):
        point = point + (0.01, 3)[change % 2] * rng.normal(size=9) * (change != 2)
        alpha, g = NORMS[rng.integers(len(NORMS))] if change in (2, 3) else (alpha, g)
        scale = 10 ** rng.uniform(-1, 2, 9) if change == 4 else scale
        dual ^= change == 5
        result = region.project(point, alpha, g, scale=scale, dual=dual)
        expected = by_cvxpy(data, point, ges.weights(9, alpha, g), scale, dual)
        assert result.status == "optimal" and region.contains(result.x)
        assert result.distance == pytest.approx(expected, rel=2e-6, abs=1e-12)
        separation = result.normal @ point - support_of(data, result.normal)
        assert separation == pytest.approx(expected, rel=2e-6, abs=1e-12)


def test_a_multiplier_is_the_rate_at_which_the_distance_falls():
    data, point, step = system(2), 3 * np.random.default_rng(0).normal(size=9), 1e-4

    def distance(**changes):
        return by_cvxpy(data | changes, point, 4.5 * ges.weights(9, 0.5, "power:2"), 1, False)

    found = ges.Polyhedron(**data).project(point, 0.5, "power:2", scaled=False).multipliers
    assert (found.abs() > 0.01).sum() >= 3
    for matrix, side in (("A", "b"), ("A_eq", "b_eq")):
        for i, unit in enumerate(step * np.eye(data[side].size)):
            fall = distance(**{side: data[side] - unit}) - distance(**{side: data[side] + unit})
            assert found[f"{matrix}[{i}]"] == pytest.approx(fall / (2 * step), abs=1e-4)
    for j, unit in enumerate(step * np.eye(9)):
        less, more = ([side + sign * unit for side in data["bounds"]] for sign in (-1, 1))
        fall = distance(bounds=tuple(less)) - distance(bounds=tuple(more))
        assert found.get(f"bound of x[{j}]", 0) == pytest.approx(fall / (2 * step), abs=1e-4)


USES = pd.DataFrame(
    [[2.0, 1, 0], [1, 3, 4], [0, 0, 1]], ["wood", "hours", "glass"], ["desk", "chair", "lamp"]
)
STOCK = pd.Series({"glass": 50.0, "wood": 10, "hours": 100})
PLAN = pd.Series({"lamp": 2.0, "desk": 6, "chair": 4})


def test_names_go_through_to_the_summary():
    result = ges.Polyhedron(USES, STOCK).project(PLAN, 0.0)
    assert result.x.to_dict() == pytest.approx({"desk": 3, "chair": 4, "lamp": 2})
    assert result.multipliers[["wood", "hours"]].tolist() == pytest.approx([1 / 6, 0])
    assert result.normal.to_dict() == pytest.approx({"desk": 1 / 3, "chair": 1 / 6, "lamp": 0})
    lines = [" ".join(line.split()) for line in result.summary().splitlines()]
    assert lines[1:3] == ["1 of 3 coordinates moved", "desk 6 -> 3 (-3)"]
    assert lines[4:] == ["wood +0.1667"]
    with pytest.raises(ges.InputError, match="point lacks lamp"):
        ges.Polyhedron(USES, STOCK).project(PLAN.rename({"lamp": "sofa"}), 0.0)


def test_a_point_inside_stays_and_nothing_binds():
    result = ges.Polyhedron(USES, STOCK).project(PLAN / 10, 0.5)
    assert result.distance == 0 and not result.multipliers.any() and not result.normal.any()


@pytest.mark.parametrize("seed", range(8))
def test_whole_plans_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    A, upper = rng.normal(size=(3, 4)), rng.choice([1, 1, 3], 4) if seed else np.ones(4)
    b, point, scale = A @ (upper // 2) + 0.3, rng.uniform(-1, 3, 4), rng.uniform(0.5, 2, 4)
    alpha, power = rng.choice([0, 0.5]), (1, 2, 0.5, 1)[seed % 4]
    plans = np.array(list(itertools.product(*(range(int(top) + 1) for top in upper))))
    sizes = np.abs(plans[(plans @ A.T <= b).all(axis=1)] - point) / scale
    if dual := seed % 4 == 3:
        tops = np.cumsum(ges.weights(4, alpha)[::-1])
        best = (np.cumsum(-np.sort(-sizes), axis=1) / tops).max(axis=1).min()
    else:
        best = min(definition(row, alpha, lambda u: u**power) for row in sizes)
    region = ges.Polyhedron(A, b, bounds=(0, upper), integer=True)
    result = region.project(point, alpha, f"power:{power}", scale=scale, dual=dual)
    assert result.status == "optimal" and result.distance == pytest.approx(best, rel=2e-6)
    assert np.array_equal(result.x, np.round(result.x)) and region.contains(result.x)
    assert result.multipliers is None and result.normal is None
    assert "no multipliers" in result.summary() and "integers" in result.summary()


def test_some_integers_by_name():
    region = ges.Polyhedron(USES, STOCK + 0.5, integer=["desk"])
    assert region.project(PLAN, 0.0).x[["desk", "chair"]].tolist() == pytest.approx([3, 4])
    assert region.relaxed().project(PLAN, 0.0).x["desk"] == pytest.approx(3.25)
    assert not region.contains(PLAN / 4) and region.relaxed().contains(PLAN / 4)
    x = cp.Variable(3)
    assert cp.Problem(cp.Maximize(x[0]), region.constraints(x)).solve("HIGHS") == pytest.approx(5)


def test_falling_weights_take_a_scale_and_say_why_they_have_no_multipliers():
    result = ges.Polyhedron(USES, STOCK).project(PLAN, 0.0, "power:0.5", scale=PLAN)
    w = np.diff(np.sqrt(np.arange(4) / 3))  # the largest change has the last weight
    assert result.distance == pytest.approx(w[-1] * 3 / 6, rel=2e-6)
    assert result.multipliers is None and "not convex" in result.summary()
    with pytest.raises(ges.NotConvexError):
        ges.Polyhedron(USES, STOCK).project(PLAN, 0.0, "power:0.5", dual=True)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_an_empty_set_names_the_rows_that_conflict(seed):
    data = system(seed)
    clash = np.random.default_rng(9).normal(size=(2, 9))
    A = np.vstack([sp.csr_array(data["A"]).toarray(), clash, -clash.sum(axis=0)])
    names = [*range(data["b"].size), "p", "q", "r"]
    b = pd.Series(np.append(np.abs(data["b"]) + 1e3, [1, 1, -2.5]), names)
    with pytest.raises(ges.InfeasibleError, match=r"No point meets p, q, r together$"):
        ges.Polyhedron(pd.DataFrame(A, names), b, nonneg=False).project(np.ones(9), 0.5)


def test_bounds_and_integers_are_blamed_too():
    with pytest.raises(ges.InfeasibleError, match=r"meets wood within the bounds of desk, chair$"):
        ges.Polyhedron(USES, STOCK, bounds=(4, None)).project(PLAN, 0.5)
    with pytest.raises(ges.InfeasibleError, match="not with whole numbers"):
        ges.Polyhedron(A_eq=[[2, 2]], b_eq=[3], integer=True).project([1, 1], 0.5)


@pytest.mark.parametrize("g", [None, "power:2"])
def test_a_batch_is_the_same_for_any_workers_and_history(g):
    data, points = system(4), 3 * np.random.default_rng(0).normal(size=(11, 9))
    region = ges.Polyhedron(**data)
    one = region.project_many(points, 0.5, g)
    region.project(points[0], 0.2)
    two = region.project_many(points, 0.5, g, n_jobs=2)
    np.testing.assert_array_equal([r.x for r in one], [r.x for r in two])
    alone = [ges.project(point, **data, alpha=0.5, g=g).distance for point in points]
    assert [r.distance for r in one] == pytest.approx(alone, rel=2e-6)
    with ThreadPoolExecutor(3) as threads:
        shared = threads.map(lambda point: region.project(point, 0.5, g).distance, points)
        assert list(shared) == pytest.approx(alone, rel=2e-6)


def test_a_table_of_points_with_their_own_scales(capsys):
    points = pd.DataFrame({"may": PLAN, "june": 2 * PLAN}).T
    region = ges.Polyhedron(USES, STOCK)
    found = region.project_many(points, 1.0, scale=points[::-1], progress=True)
    assert [r.distance for r in found] == pytest.approx([1 - 10 / 16, 1 - 10 / 32])
    assert "2/2" in capsys.readouterr().err
    with pytest.raises(ges.InputError, match=r"for point 2: .*NaN .* for desk"):
        region.project_many(points.replace(12.0, np.nan), 0.5)


def test_it_keeps_its_own_data_and_is_pickled_with_its_results():
    A, b = USES.to_numpy().copy(), np.array([10.0, 100, 50])
    region = ges.Polyhedron(A, b)
    A[:], b[:] = 0, 0
    first = [region.project([6, 4, 2], 0.0) for _ in range(2)][-1]
    region, result = pickle.loads(pickle.dumps((region, first)))
    assert region.project([6, 4, 2], 0.0).distance == pytest.approx(1) == result.distance
    assert result.summary() == first.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": PLAN - 2}, "scale must be positive, but is 0 for lamp"),
        ({"scale": PLAN[:2]}, "chair"),
        ({"dual": True, "method": "milp"}, "convex path"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ges.InputError, match=message):
        ges.Polyhedron(USES, STOCK).project(PLAN, 0.5, **options)


def test_what_counts_as_inside():
    region = ges.Polyhedron([[1, 1]], [2e9], integer=[True, False])
    assert region.contains([3, -1e-12]) and not region.contains([3, -1e-5])
    assert region.contains([1e9, 0.5]) and not region.contains([1e9 + 0.5, 0])
    assert not ges.Polyhedron([[1, 1]], [1e-12]).contains([1e-12, 1e-12])


def engines(region, point, norms):
    found = [region.project(point * (1 + k / 100), *norm) for k, norm in enumerate(norms)]
    assert {result.status for result in found} == {"optimal"}
    return [result.solver == "simplex" for result in found]


def test_a_sequence_moves_to_the_simplex_method_while_its_lp_is_small():
    point, A, b = ges.paper_instance(300)
    es, graded = (0.9, None), (0.0, "power:2")
    norms = [es, es, (0.5, None), graded, es, es]
    assert engines(ges.Polyhedron(A, b), point, norms) == [False, True, True, False, True, True]


def test_a_simplex_method_that_overruns_its_forecast_is_left_for_good(monkeypatch):
    from cvx_ges.solvers.driver import _engines
    from cvx_ges.solvers.engines.bands import _simplex

    begun, load = [], _simplex._Loaded.of
    monkeypatch.setattr(_engines, "_SOLVES_INVESTED", 0)
    monkeypatch.setattr(_simplex, "_PIVOTS_PER_ROW", 0)
    monkeypatch.setattr(_simplex, "_ROUND", 1e5)
    monkeypatch.setattr(_simplex._Loaded, "of", lambda *given: begun.append(1) or load(*given))
    point, A, b = ges.paper_instance(300, 20)
    assert not any(engines(ges.Polyhedron(A, b), point, [(0.9, None)] * 4)) and len(begun) == 1
