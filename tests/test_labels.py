"""Tables of every library, and matching by label."""

import warnings

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import xarray as xr

import cvx_ges as ges
from cvx_ges.portfolio import Uncertainty, optimize

RNG = np.random.default_rng(0)
R = pd.DataFrame(
    RNG.standard_t(5, (120, 4)) * [0.01, 0.02, 0.015, 0.03] + 0.002,
    pd.date_range("2024-01-01", periods=120, name="Date"),
    list("ABCD"),
)
P = pd.Series(RNG.dirichlet(np.ones(120)), R.index)
KINDS = {
    "polars": lambda t: pl.from_pandas(t.reset_index()),
    "lazy polars": lambda t: pl.from_pandas(t.reset_index()).lazy(),
    "arrow": pa.Table.from_pandas,
    "xarray": xr.DataArray,
    "xarray, assets first": lambda t: xr.DataArray(t).T,
    "a Dataset": xr.Dataset.from_dataframe,
}


def least_es(losses_of, n, p=None, rows=lambda w: []):
    w, t = cp.Variable(n, nonneg=True), cp.Variable()
    excess = cp.pos(losses_of(w) - t)
    mean = cp.mean(excess) if p is None else p @ excess
    return cp.Problem(cp.Minimize(t + mean / 0.05), [cp.sum(w) == 1, *rows(w)]).solve("CLARABEL")


def shuffled(table):
    return table.sample(frac=1, random_state=1)


@pytest.mark.parametrize("kind", KINDS)
def test_every_library_keeps_names_and_dates(kind):
    table, benchmark = KINDS[kind](R), R["B"] / 2
    result = optimize(
        table, probabilities=shuffled(P), benchmark=KINDS[kind](shuffled(benchmark.to_frame()))
    )
    expected = least_es(lambda w: benchmark.to_numpy() - R.to_numpy() @ w, 4, P.to_numpy())
    assert result.risk == pytest.approx(expected, rel=2e-6) and list(result.weights.index) == list(
        R
    )
    flags = ges.anomaly.detect(table, 0.9)
    assert flags.index.equals(R.index) and flags["C"]["flag"].equals(
        ges.anomaly.detect(R["C"], 0.9)["flag"]
    )
    walk = ges.portfolio.walk_forward(table, train=100, test=10)
    assert list(walk.weights.index) == list(R.index[[100, 110]])
    by_column = ges.numeric.risk(table, 0.9, probabilities=shuffled(P), axis=0)
    assert by_column == pytest.approx(
        ges.numeric.risk(R.to_numpy(), 0.9, None, P.to_numpy(), axis=0)
    )


@pytest.mark.parametrize(
    "convert",
    [
        *KINDS.values(),
        lambda t: t.astype("Float64"),
        lambda t: np.ma.masked_invalid(t.to_numpy()),
        lambda t: da.ma.masked_equal(da.from_array(t.fillna(-999).to_numpy(), chunks=50), -999),
        lambda t: sp.coo_array(t.to_numpy()),
    ],
)
def test_a_null_or_a_mask_is_a_missing_value(convert):
    with pytest.raises(ges.InputError, match=r"NaN .* at row (7|2024-01-08)"):
        optimize(convert(R.mask(R.iloc[7, 2] == R)))


def test_text_is_refused_in_any_library():
    for table in (
        R.assign(E="x"),
        R.assign(E="1.5").astype({"E": object}),
        pl.from_pandas(R.assign(E="x")),
    ):
        with pytest.raises(ges.InputError, match="column 'E' of returns is not numeric"):
            optimize(table)


def test_a_sparse_matrix_stays_sparse(monkeypatch):
    losses = sp.random_array((3000, 40), density=0.02, rng=0, format="csr")
    expected = least_es(lambda w: losses @ w, 40)
    dense = sp.csr_array.toarray

    def only_parts(matrix, *args, **options):
        assert matrix.shape != losses.shape
        return dense(matrix, *args, **options)

    monkeypatch.setattr(sp.csr_array, "toarray", only_parts)
    result = optimize(-losses)
    assert result.risk == pytest.approx(expected, rel=2e-6)
    assert result.risk_contributions.sum() == pytest.approx(result.risk)
    assert len(ges.portfolio.walk_forward(-losses, train=2000, test=500).returns) == 1000


@pytest.mark.parametrize(
    "index", [R.index, pd.RangeIndex(120), pd.Index([f"s{i}" for i in range(120)])]
)
def test_rows_are_matched_by_label_and_a_mismatch_is_an_error(index):
    table = R.set_axis(index)
    mean = table.mean(axis=1)
    assert optimize(table, benchmark=shuffled(mean)).risk == pytest.approx(0, abs=1e-9)
    for wrong, cause in [
        (mean.iloc[1:], "benchmark lacks"),
        (mean.set_axis(range(500, 620)), "benchmark lacks"),
        (pd.concat([mean, mean.iloc[:1]]), "repeats"),
    ]:
        with pytest.raises(ges.InputError, match=cause):
            optimize(table, benchmark=wrong)
    with pytest.raises(ges.InputError, match="returns lacks"):
        optimize(table.iloc[1:], benchmark=mean)
    with pytest.raises(ges.InputError, match="probabilities lacks"):
        ges.numeric.risk(table["A"], 0.5, probabilities=P.set_axis(range(500, 620)))


def test_names_may_be_integers():
    table = R.set_axis([30, 2, 0, 7], axis=1)
    held = pd.Series({7: 0.5, 30: 0.5})
    assert optimize(table, benchmark=held).weights.to_numpy() == pytest.approx(
        [0.5, 0, 0, 0.5], abs=1e-7
    )
    result = optimize(table, bounds={0: (0.4, 1)}, groups={"one": (2, 0.3, 1)})
    assert result.weights[0] >= 0.4 - 1e-9 and result.weights[2] >= 0.3 - 1e-9


def test_a_top_level_name_means_all_its_columns():
    sectors = pd.concat({"oil": R[["D", "B"]], "tech": R[["A", "C"]]}, axis=1)
    assert optimize(sectors, groups={"g": (["oil"], 0.9, 1)}).weights["oil"].sum() == pytest.approx(
        0.9
    )
    assert optimize(sectors, groups={"g": (("oil", "D"), 0.9, 1)}).weights[
        "oil", "D"
    ] == pytest.approx(0.9)
    weights = optimize(sectors, bounds={("tech", "C"): (0, 0.2), "tech": (0, 0.1)}).weights
    assert weights["tech"].to_numpy() == pytest.approx([0.1, 0.2])
    with pytest.raises(ges.InputError, match="unknown assets"):
        optimize(sectors, bounds={"A": (0, 0.1)})


PAIRS = [(0, 0.3), (0.1, None), (0, 0.2), (0.3, 1)]
NUMBERS = np.array([(0, 0.3), (0.1, 9), (0, 0.2), (0.3, 1)])


@pytest.mark.parametrize(
    "bounds",
    [
        PAIRS,
        NUMBERS,
        NUMBERS.T,
        shuffled(pd.DataFrame(NUMBERS, R.columns)),
        shuffled(pd.Series(PAIRS, R.columns)),
    ],
)
def test_a_pair_of_bounds_for_each_asset(bounds):
    expected = least_es(
        lambda w: -R.to_numpy() @ w, 4, rows=lambda w: [w >= NUMBERS[:, 0], w <= NUMBERS[:, 1]]
    )
    assert optimize(R, bounds=bounds).risk == pytest.approx(expected, rel=2e-6)


def test_with_two_assets_the_sides_reading_stays_and_warns():
    with pytest.warns(ges.GESWarning, match="two assets"):
        weights = optimize(R[["A", "D"]], bounds=[(0, 0.6), (0.9, 1)]).weights
    assert weights["D"] == pytest.approx(0.6)
    with warnings.catch_warnings(action="error", category=ges.GESWarning):
        optimize(R[["A", "D"]], bounds={"A": (0, 0.6), "D": (0.1, 1)})


def test_what_is_given_by_asset_is_matched_in_any_container():
    means, spread = R.mean(), R.cov()
    expected = optimize(
        R, objective="max_return", uncertainty=Uncertainty(spread.to_numpy(), 0.5, radius=9)
    )
    for given in (
        shuffled(means),
        xr.DataArray(shuffled(means)),
        pl.DataFrame(shuffled(means).to_dict()),
    ):
        result = optimize(
            R,
            objective="max_return",
            expected_returns=given,
            uncertainty=Uncertainty(shuffled(spread), 0.5, radius=9),
        )
        assert result.value == pytest.approx(expected.value, rel=2e-6)


def test_a_benchmark_of_price_levels_is_refused():
    levels = (1 + R["A"]).cumprod()
    for call in (optimize, lambda *a, **k: ges.portfolio.walk_forward(*a, train=100, test=10, **k)):
        with pytest.raises(ges.InputError, match="benchmark looks like prices"):
            call(R, benchmark=levels)
    assert optimize(R, benchmark=levels, check_prices=False).status == "optimal"


def test_robust_models_and_projections_match_by_label():
    x, nominal, spread = (
        pd.Series([1.0, -2, 3], list("abc")),
        pd.Series([5.0, 1, 0], list("abc")),
        pd.Series([4.0, 2, 0.1], list("abc")),
    )
    assert ges.robust.worst_case(
        x[::-1], nominal, shuffled(spread), budget=1.5
    ).value == pytest.approx(3 + 4 + 2)
    assert ges.robust.worst_coefficients(x[::-1], nominal, spread[::-1], budget=2) == pytest.approx(
        [9, -1, 0]
    )
    A, b = pd.DataFrame([nominal, 2 * nominal], ["p", "q"]), pd.Series({"q": 20.0, "p": 1.0})
    D, budget = (
        pd.DataFrame([spread, 0 * spread], ["p", "q"]).iloc[::-1, ::-1],
        pd.Series({"q": 3, "p": 1}),
    )
    assert ges.robust.counterpart(x[::-1], A, b, D, budget=budget).expr.value == pytest.approx(
        [6, -14]
    )
    with pytest.raises(ges.InputError, match="deviation lacks c"):
        ges.robust.worst_case(x, nominal, spread[:2], budget=1)
    plain = ges.project(x.abs().to_numpy(), A.to_numpy(), [1.0, 20.0], 0.5)
    assert ges.project(x.abs(), A.iloc[:, ::-1], b, 0.5).distance == pytest.approx(plain.distance)


@pytest.mark.parametrize(
    "options",
    [
        {"budget": 0, "bounds": (-1, 1), "max_leverage": 2},
        {"budget": 0, "bounds": None},
        {"budget": (0, 1)},
        {"budget": None, "bounds": (-0.1, 0.5)},
    ],
)
def test_the_best_ratio_of_a_book_that_may_be_empty(options):
    """The reference is the least risk for a return of 1, over the directions that are allowed."""
    w, values = cp.Variable(4), R.to_numpy()
    rows = [cp.sum(w) == 0] * (options["budget"] == 0) + [w >= 0] * ("bounds" not in options)
    least = cp.Problem(
        cp.Minimize(cp.cvar(-values @ w, 0.95)), [values.mean(axis=0) @ w == 1, *rows]
    )
    result = optimize(R, objective="max_ratio", **options)
    assert result.status == "optimal" and result.value == pytest.approx(
        1 / least.solve("HIGHS"), rel=1e-6
    )
    assert result.expected_return / result.risk == pytest.approx(result.value)
    assert result.bound >= 1 / least.value * (1 - 1e-9) and result.weights.abs().sum() > 0.1


def test_an_empty_book_does_not_hide_a_ratio_without_meaning():
    with pytest.raises(ges.UndefinedRatioError, match="zero or negative risk"):
        optimize(R.assign(cash=1e-4), objective="max_ratio", budget=(0, 1))
    with pytest.raises(ges.UndefinedRatioError, match="exceeds risk_free"):
        optimize(R - 0.1, objective="max_ratio", budget=(0, 1))
