"""What the table says of each run, against SciPy's LP and figures worked out by hand."""

import itertools
import threading
import time

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog
from support import definition

import cvx_ges as ges
from cvx_ges.bench import _methods

pytestmark = pytest.mark.usefixtures("in_process")

HALF = {"half": ([1.0, 1.0], ges.Polyhedron([[1.0, 1.0]], [1.0]))}


def compare(cases, methods, alpha=0.0, g="power:2", time_limit=120):
    runs = ges.bench.compare(cases, methods, alpha, g, time_limit=time_limit)
    return runs.table.set_index("method")


def least_distance(point, region, weights):
    """An LP in x, the sizes y, and t above the weighted sum of y in every order."""
    n, eye, A = point.size, np.eye(point.size), sparse.csr_array(region.A).toarray()
    orders = np.array(list(itertools.permutations(weights)))
    rows = np.block(
        [
            [A, 0 * A, 0 * A[:, :1]],
            [eye, -eye, np.zeros((n, 1))],
            [-eye, -eye, np.zeros((n, 1))],
            [0 * orders, orders, -np.ones((len(orders), 1))],
        ]
    )
    sides = np.concatenate([region.b, point, -point, np.zeros(len(orders))])
    return linprog(np.eye(2 * n + 1)[-1], rows, sides).fun


@pytest.mark.parametrize("family", ["paper", "sparse", "degenerate"])
def test_every_name_reaches_the_optimum(family):
    cases = ges.bench.instances(family, 4)
    table = compare(cases, [*_methods.NAMED, "milp-scip"])
    expected = least_distance(*next(iter(cases.values())), np.diff(np.linspace(0, 1, 5) ** 2))
    assert expected > 0.01 and set(table["status"]) == {"optimal"}
    assert table[["distance", "bound"]].to_numpy() == pytest.approx(expected, rel=2e-6)
    milps = table[table.index.str.startswith("milp")]
    assert (milps["build_seconds"] <= milps["best_seconds"]).all()
    assert (milps["best_seconds"] <= milps["proof_seconds"]).all()
    assert (milps["root_bound"] <= milps["bound"]).all() and milps["nodes"].notna().all()
    assert table.loc["milp-paper", "binaries"] == 16
    assert table["versions"].str.contains(f"numpy {np.__version__}").all()


def test_keywords_reach_the_model():
    variants = {"on": {}, "off": {"top_sums": False, "solver": "scip"}}
    table = compare(ges.bench.instances("paper", 4), variants)
    assert table.loc["off", "rows"] < table.loc["on", "rows"]


@pytest.mark.parametrize(
    ("x", "status", "words"),
    [
        ([0.5, 0.5], "optimal", "bound of fast"),
        ([1.0, -1e-12], "feasible", ""),
        ([0.5 - 1e-4, 0.5], "feasible", ""),
        ([0.5, 0.5001], "infeasible", "row A[0]"),
        ([0.5, -0.001], "infeasible", "bound of x[1]"),
        ([1e308, 1e308], "infeasible", "row A[0]"),
        ([0.5, np.nan], "invalid", "NaN"),
        ([0.5, 0.5, 0.5], "invalid", "3 entries"),
        (np.eye(2), "invalid", "shape"),
        ("half", "invalid", "x"),
        (None, "invalid", "no point"),
    ],
)
def test_a_functions_point_is_measured(x, status, words):
    row = compare(HALF, {"mine": lambda *_: x, "fast": "fast"}).loc["mine"]
    assert row["status"] == status and words in row["message"]
    assert np.isnan(row["bound"]) and np.isnan(row["proof_seconds"])
    is_point = status in ("optimal", "feasible")
    expected = definition(np.abs(np.array(x) - 1), 0.0, np.square) if is_point else np.nan
    assert row["distance"] == pytest.approx(expected, nan_ok=True)


def test_a_point_that_leans_on_the_tolerance_beats_the_bound():
    near = {"near": ([0.501, 0.501], HALF["half"][1])}
    table = compare(near, {"leans": lambda *_: [0.5 + 5e-7] * 2, "fast": "fast"})
    assert table["status"].tolist() == ["beats bound", "optimal"]


def test_a_bound_above_an_exact_point_is_the_one_at_fault(monkeypatch):
    monkeypatch.setattr(_methods.Engines, "__call__", lambda *_: _methods.Claim([0, 0], 1.0))
    table = compare(
        HALF, {"fast": "fast", "mine": lambda *_: [0.5, 0.5], "zero": lambda *_: [0, 0]}
    )
    assert table["status"].tolist() == ["wrong bound", "feasible", "feasible"]


def test_a_late_optimum_is_not_solved():
    late = compare(HALF, {"late": lambda *_: time.sleep(0.05) or [0.5, 0.5]}, time_limit=0.01)
    assert late.loc["late", ["status", "distance"]].tolist() == ["time-out", 0.5]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_feasibility_is_relative_to_the_data(unit):
    cases = {"a": ([unit, unit], ges.Polyhedron([[1.0, 1.0]], [unit]))}
    methods = {
        "fast": "fast",
        "in": lambda p, *_: p / 2,
        "out": lambda p, *_: p / 1.999,
        "below": lambda p, *_: p * [1, -1e-5],
    }
    assert compare(cases, methods)["status"].tolist() == ["optimal"] * 2 + ["infeasible"] * 2


def test_integers_and_labels():
    A = pd.DataFrame([[1.0, 1.0]], ["room"], ["a", "b"])
    point = pd.Series({"b": 0.4, "a": 1e7 + 0.7})
    cases = {"plan": (point, ges.Polyhedron(A, [1e7], integer=["a"]))}
    methods = {
        "reordered": lambda *_: pd.Series({"b": 0.0, "a": 1e7}),
        "fraction": lambda *_: [1e7 - 0.5, 0.4],
        "over": lambda *_: [2e7, 0],
        **{name: name for name in ("fast", "dotsort", "milp")},
    }
    table = compare(cases, methods)
    assert table.loc[["reordered", "fast", "dotsort"], "distance"].tolist() == pytest.approx(
        [0.25 * 0.4 + 0.75 * 0.7] * 3
    )
    assert "integrality of a" in table.loc["fraction", "message"]
    assert "row room" in table.loc["over", "message"]
    assert table.loc["milp", "status"] == "failed" and table.loc["reordered", "status"] == "optimal"


def test_what_a_method_cannot_take_is_recorded():
    table = compare(HALF, ["fast", "dotsort", "auto"], g=np.sqrt)
    assert table["status"].tolist() == ["not convex", "not convex", "optimal"]
    large = compare(ges.bench.instances("sparse", 2001), ["dotsort", "milp"])
    assert set(large["status"]) == {"too large"}
    empty = compare({"none": ([1.0], ges.Polyhedron([[1.0]], [-1.0]))}, ["fast", "exact", "milp"])
    assert set(empty["status"]) == {"failed"}


def test_functions_alone_prove_nothing():
    runs = ges.bench.compare(HALF, {"mine": lambda *_: [0.5, 0.5]}, 0.0)
    with pytest.warns(ges.GESWarning, match="'auto'"):
        assert runs.summary().loc["mine", ["solved", "feasible"]].tolist() == [0, 1]


def test_the_summary_and_the_plots():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    methods = {"$a": "fast", "_b": "milp", "c": lambda *_: 1 / 0}
    cases = ges.bench.instances("paper", [3, 4])
    runs = ges.bench.compare(cases, methods, 0.0, "power:2", time_limit=90)
    runs.table["seconds"] = [6.0, 15.0, 1.0, 39.0, 13.0, 1.0]
    runs.table.loc[1, "status"] = "time-out"
    summary = runs.summary()
    assert summary["solved"].tolist() == [2, 1, 0] and summary["failed"].tolist() == [0, 0, 2]
    assert summary["shifted_mean"].tolist() == pytest.approx([4 * 7 - 10, 2300**0.5 - 10, 90])
    assert summary.loc["c", "relative"] == pytest.approx(5)
    assert runs.summary(shift=0).loc["$a", "shifted_mean"] == pytest.approx(234**0.5)

    axes = figure.subplots(3)
    assert [line.get_xydata().tolist() for line in runs.plot_profile(axes[0]).lines] == [
        [[1, 0.5], [3, 1], [6, 1]],
        [[1, 0.5], [6, 0.5]],
        [[1, 0], [6, 0]],
    ]
    assert runs.plot_times(axes[1]).lines[0].get_xydata().tolist() == [[3, 6], [4, 39]]
    upper, lower = runs.plot_bounds("paper n=4 seed=0", axes[2]).lines[2:4]
    assert upper.get_ydata()[0] > upper.get_ydata()[-1] == runs.table.loc[4, "distance"]
    assert lower.get_ydata()[0] < lower.get_ydata()[-1] == runs.table.loc[4, "bound"]
    assert [text.get_text() for text in axes[0].get_legend().texts] == [r"\$a", "_b", "c"]
    figure.draw_without_rendering()
    with pytest.raises(ges.InputError, match="paper n=3"):
        runs.plot_bounds("plan")


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"methods": ["quick"]}, "'quick'"),
        ({"methods": []}, "empty"),
        ({"methods": {"a": 3}}, "a name, a dict"),
        ({"methods": [{"link": "bilinear"}]}, "name of its own"),
        ({"methods": [lambda *_: 0, lambda *_: 1]}, "name of its own"),
        ({"methods": {"a": lambda point: point}}, "must take"),
        ({"methods": {"a": lambda *_: LOCK}}, "cannot be sent"),
        ({"methods": {"a": {"scaled": False}}}, "'scaled' is none"),
        ({"methods": {"a": {"link": "weak"}}}, "weak"),
        ({"methods": ["milp-paper-bilinear-highs"]}, "(?i)scip"),
        ({"instances": list(HALF.values())}, "dict"),
        ({"instances": {"a": ([1.0], HALF["half"][1])}}, "'a': point has 1"),
        ({"instances": {"a": ges.paper_instance(3)}}, "Polyhedron"),
        ({"instances": {1: HALF["half"], "1": HALF["half"]}}, "distinct"),
        ({"time_limit": 0}, "time_limit"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"path": "runs.parquet"}, ".csv"),
        ({"path": "nowhere/runs.csv"}, "cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_run(change, words, tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    call = {"instances": HALF, "methods": ["fast"], "alpha": 0.0, "path": "runs.csv"}
    with pytest.raises(ges.InputError, match=words):
        ges.bench.compare(**call | change)
    assert not in_process and not list(tmp_path.iterdir())
