"""The kind of table and the order of its labels do not matter, in any public function."""

import warnings

import cvxpy as cp
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy.optimize import Bounds

import cvx_ges as ges
from cvx_ges._labels import labelled
from cvx_ges.portfolio import optimize

RNG = np.random.default_rng(0)
DAYS, NAMES, LIMITS = pd.bdate_range("2024-01-01", periods=30), list("abcd"), list("pqr")
R = pd.DataFrame(RNG.normal(0.001, 0.01, (30, 4)), DAYS, NAMES)
P, INDEX = pd.Series(RNG.dirichlet(np.ones(30)), DAYS), R.mean(axis=1) - 0.002
X, MEANS, CAP = (pd.Series(RNG.uniform(0.3, 0.6, 4), NAMES) for _ in range(3))
A, D = (pd.DataFrame(RNG.random((3, 4)), LIMITS, NAMES) for _ in range(2))
B, BUDGET = pd.Series([0.4, 0.7, 0.5], LIMITS), pd.Series([1, 2.5, 0], LIMITS)
SIDES = pd.DataFrame({"lower": CAP / 9, "upper": CAP})
W = pd.Series([0.1, 0.2, 0.3, 0.4])


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def framed(table):
    return table.to_frame("x") if table.ndim == 1 else table


KINDS = {
    "pandas": lambda t: t,
    "one column": framed,
    "polars": lambda t: pl.from_pandas(framed(t).reset_index()),
    "lazy polars": lambda t: pl.from_pandas(framed(t).reset_index()).lazy(),
    "arrow": lambda t: pa.Table.from_pandas(framed(t)),
    "arrow batch": lambda t: pa.RecordBatch.from_pandas(framed(t).rename_axis("key")),
    "dask": lambda t: dd.from_pandas(t, npartitions=2, sort=False),
    "xarray": xr.DataArray,
    "mapping": lambda t: t.to_dict() if t.ndim == 1 else t,
}
# Each gets its tables through `keep`, which fixes the result's order, or `mix`, which shuffles.
CALLS = {
    "numeric.risk": lambda keep, mix: ges.numeric.risk(mix(R["a"]), 0.5, None, mix(P)),
    "by column": lambda keep, mix: ges.numeric.risk(keep(R), 0.5, None, mix(P), axis=0),
    "by cell": lambda keep, mix: ges.numeric.risk(mix(A), 0.5, None, mix(D / D.sum().sum())),
    "prox": lambda keep, mix: ges.numeric.prox(keep(X), keep(W.set_axis(list("wxyz"))), 0.1),
    "owa": lambda keep, mix: ges.owa(mix(X), keep(W.set_axis(list("wxyz")))).value,
    "risk": lambda keep, mix: ges.risk(mix(R["a"]), 0.5, None, mix(P)).value,
    "value_at_risk": lambda keep, mix: ges.nonconvex.value_at_risk(mix(R["a"]), 0.6, mix(P)).value,
    "dominates": lambda keep, mix: ges.dominates(mix(R["a"]), mix(INDEX), mix(P)).expr.value,
    "box": lambda keep, mix: (
        ges.robust.probability_box(mix(R["a"]), mix(P / 2), mix(2 * P), 0.5).value
    ),
    "wasserstein": lambda keep, mix: (
        (
            ges.robust.wasserstein(
                mix(X), mix(R), 0.1, 0.5, offset=mix(INDEX), probabilities=mix(P)
            )
        ).value
    ),
    "worst_case": lambda keep, mix: ges.robust.worst_case(mix(X), mix(MEANS), mix(D.T), 0.5).value,
    "worst row": lambda keep, mix: ges.robust.worst_coefficients(mix(X), keep(MEANS), mix(D.T), 0),
    "worst rows": lambda keep, mix: ges.robust.worst_coefficients(
        mix(X), keep(A), mix(CAP), radius=mix(B), budget=mix(BUDGET)
    ),
    "counterpart": lambda keep, mix: (
        ges.robust.counterpart(mix(X), keep(A), mix(B), mix(D), budget=mix(BUDGET)).expr.value
    ),
    "project": lambda keep, mix: (
        (
            ges.project(keep(X), mix(A), mix(B), 0, "power:2", bounds=(mix(CAP / 9), mix(CAP / 2)))
        ).distance
    ),
    "equalities": lambda keep, mix: (
        ges.project(mix(X), None, None, 0, A_eq=mix(CAP), b_eq=0.3, bounds=mix(SIDES)).distance
    ),
    "milp": lambda keep, mix: (
        ges.milp.build_projection(keep(X), mix(A), mix(B), 0.5, bounds=mix(SIDES)).solve().distance
    ),
    "optimize": lambda keep, mix: (
        optimize(
            mix(R),
            0.8,
            None,
            "utility",
            (0, mix(CAP)),
            mix(P),
            expected_returns=mix(MEANS / 99),
            benchmark=mix(INDEX),
            holdings=mix(X / X.sum()),
            costs=mix(CAP / 999),
        ).value
    ),
    "detect": lambda keep, mix: ges.anomaly.detect(keep(R), 0.5, lookback=9)["c", "score"][9:],
    "overlap": lambda keep, mix: ges.anomaly.overlap({k: mix(R[k] > 0) for k in "ab"}),
}


def by_position(table):
    return table.to_numpy() if table.ndim == 1 or table is not R else table


@pytest.mark.parametrize("call", CALLS)
def test_neither_the_kind_nor_the_order_matters(call):
    rng, expected = np.random.default_rng(1), CALLS[call](by_position, by_position)
    for kind, convert in KINDS.items():

        def mix(table, convert=convert):
            return convert(table.iloc[tuple(map(rng.permutation, table.shape))])

        found = CALLS[call](convert, mix)
        assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=1e-5), kind


@pytest.mark.parametrize("call", sorted(set(CALLS) - {"prox", "owa", "detect"}))
def test_labels_that_differ_are_refused(call):
    fresh = iter(range(99))

    def renamed(table):
        return table.rename(index={table.index[0]: f"other {next(fresh)}"})

    with pytest.raises(ges.InputError, match=r"lacks|unknown assets"):
        CALLS[call](lambda table: table, renamed)


def test_labels_are_matched_with_each_other_where_the_main_input_has_none():
    expected = ges.robust.counterpart(X, A, B, D, budget=BUDGET).expr.value
    found = ges.robust.counterpart(X, A.to_numpy(), B, D.iloc[::-1, ::-1], budget=BUDGET[::-1])
    assert found.expr.value == pytest.approx(expected)
    expected = ges.project(X, A, B, 0, "power:2", bounds=(None, CAP / 2)).distance
    rows = [A.loc["p"], A.loc["q"][::-1], A.loc["r"].to_dict()]
    found = ges.project(X.to_numpy(), rows, B.to_numpy(), 0, "power:2", bounds=(0, CAP[::-1] / 2))
    assert found.distance == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ges.InputError, match="different orders"):
        optimize(R.to_numpy(), probabilities=P, benchmark=INDEX[::-1])


def test_probabilities_over_several_axes():
    p = D / D.sum().sum()
    assert ges.numeric.risk(A, 0, None, p.stack()[::-1]) == pytest.approx((A * p).sum().sum())
    cube = xr.DataArray(RNG.random((2, 3, 4)), {"z": NAMES}, ["x", "y", "z"])
    found = ges.numeric.risk(cube, 0, None, (X / X.sum())[::-1], axis=2)
    assert found == pytest.approx(cube.to_numpy() @ (X / X.sum()).to_numpy())
    single = P.astype(np.float32)
    assert ges.risk(R["a"], 0, None, single).value == pytest.approx(R["a"] @ P, rel=1e-5)


@pytest.mark.parametrize(
    "bounds",
    [
        (None, pd.Series({"c": 0.5, "b": 9.0, "a": 9.0})),
        (None, {"c": 0.5}),
        {"c": (None, 0.5)},
        [(0, None), (0, 9), (0, 0.5)],
        Bounds(0, [9, 9, 0.5]),
        pd.Series({"c": (0, 0.5), "a": (0, None), "b": (0, 9)}),
        pd.DataFrame({"max": [0.5, 9, 9], "min": 0}, list("cba")),
        pd.DataFrame([[0.5, 9, 9], [0, 0, 0]], ["upper", "lower"], list("cba")),
        pl.DataFrame({"lb": [0, 0, 0], "ub": [9.0, 9, 0.5]}),
    ],
)
def test_every_form_of_bounds(bounds):
    point, row = pd.Series(5.0, list("abc")), pd.DataFrame([[1.0, 1, 1]], columns=list("abc"))
    result = ges.project(point, row, [12.0], 0.0, "power:2", bounds=bounds)
    assert result.x == pytest.approx([5, 5, 0.5], abs=1e-5)


def test_two_pairs_of_bounds():
    def nearest(bounds):
        return ges.project([5.0, 5], None, None, 0.0, "power:2", bounds=bounds).x

    with pytest.warns(ges.GESWarning, match="two variables"):
        assert nearest([(0, 1), (2, 3)]) == pytest.approx([2, 3], abs=1e-5)
    with warnings.catch_warnings(action="error", category=ges.GESWarning):
        assert nearest(([0, 1], [2, 3])) == pytest.approx([2, 3], abs=1e-5)
        for pairs in ([(None, 4), (2, 3)], [(0, 4), (2, 3)], {0: (0, 4), 1: (2, 3)}):
            assert nearest(pairs) == pytest.approx([4, 3], abs=1e-5)


def test_one_column_of_deviations_has_two_readings_and_is_refused():
    with pytest.raises(ges.InputError, match="as a Series"):
        ges.robust.worst_case(X, 0 * X, CAP[::-1].to_frame(), budget=1)
    with pytest.raises(ges.InputError, match="as a Series"):
        ges.portfolio.Uncertainty(CAP.to_frame(), 0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_booleans_are_no_returns_but_may_be_a_mask(kind):
    convert = KINDS[kind]
    flagged = R.assign(up=R["a"] > 0) if kind != "xarray" else R > 0
    with pytest.raises(ges.InputError, match="True and False"):
        optimize(convert(flagged))
    with pytest.raises(ges.InputError, match="True and False"):
        optimize(R, benchmark=convert(INDEX > 0))
    allowed = convert(pd.Series([False, True, False, False], NAMES[::-1]))
    assert optimize(R, bounds=(0, allowed)).weights["c"] == pytest.approx(1)


def test_a_stored_index_is_no_asset():
    kept = R.reset_index(drop=True).drop(index=[5, 17])
    table = pa.Table.from_pandas(kept)
    plain = pl.from_arrow(table)
    for own in (table, plain, plain.to_pandas(), dd.from_pandas(plain.to_pandas(), npartitions=2)):
        assert labelled(own, "returns").rows.tolist() == kept.index.tolist()
        assert list(optimize(own, benchmark=kept["a"][::-1]).weights.index) == NAMES
    named = labelled(pa.Table.from_pandas(kept.rename_axis("id").assign(day=DAYS[:28])), "returns")
    assert named.rows.names == ["id", "day"] and list(named.columns) == NAMES
    daily = R.to_period("D")
    assert labelled(pa.Table.from_pandas(daily), "returns").rows.equals(daily.index)
    backwards = R.reset_index(drop=True)[::-1]
    assert labelled(pa.Table.from_pandas(backwards), "returns").rows.equals(backwards.index)
    with pytest.raises(ges.InputError, match="'index' only counts the rows"):
        optimize(kept.reset_index())


def test_dask_partitions_that_are_empty_or_not_as_declared():
    frame = dd.from_pandas(R, npartitions=3)
    frame = frame.map_partitions(
        lambda t: t[DAYS[13] :][NAMES[::-1]], meta=R, enforce_metadata=False
    )
    found = optimize(frame, 0.8, benchmark=INDEX[13:][::-1])
    expected = optimize(R[13:], 0.8, benchmark=INDEX[13:]).weights
    assert found.weights.to_dict() == pytest.approx(expected.to_dict(), abs=1e-5)


def test_dask_partitions_that_each_count_from_zero(tmp_path):
    for i in range(2):
        R[15 * i : 15 * i + 15].to_csv(tmp_path / f"{i}.csv", index=False)
    benchmark = INDEX.reset_index(drop=True)[::-1]
    found = optimize(dd.read_csv(tmp_path / "*.csv"), 0.8, benchmark=benchmark)
    assert found.risk == pytest.approx(optimize(R, 0.8, benchmark=INDEX).risk, abs=1e-8)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (dd.from_pandas(R, npartitions=2)["a"], "a column for each asset"),
        (dd.from_pandas(R.assign(e="x"), npartitions=2), "'e' of returns is not numeric"),
        (pa.table(list(R.to_numpy().T), names=list("aabc")), "duplicate asset names"),
        (pl.Series(list(DAYS.date)), "real numbers"),
        (pl.DataFrame({"day": DAYS}), "no column of numbers"),
        (pl.DataFrame({"a": ["1e-3", "2e-3"], "b": [0.1, 0.2]}), "'a' of returns is not numeric"),
        (pl.LazyFrame({"a": [0.1]}).select("b"), "cannot be read as a table"),
        (R.stack().to_frame(), "stacks several series"),
        (R.to_dict("list"), "one number for each label"),
        (cp.Variable((3, 2)), "real numbers"),
    ],
)
def test_what_is_no_table_is_refused_in_our_words(table, cause):
    with pytest.raises(ges.InputError, match=cause):
        optimize(table)


def test_series_without_labels_and_memmaps(tmp_path):
    values = R["a"].to_numpy()
    for own in (pl.Series(values), pa.array(values), pa.chunked_array([values[:9], values[9:]])):
        assert ges.numeric.risk(own, 0, None, P) == pytest.approx(values @ P)
    np.save(tmp_path / "returns.npy", R)
    mapped = np.load(tmp_path / "returns.npy", mmap_mode="r")
    for own in (mapped, labelled(R, "returns")._replace(values=mapped)):
        read = labelled(own, "returns").values
        assert type(read) is np.ndarray and np.shares_memory(read, mapped)
