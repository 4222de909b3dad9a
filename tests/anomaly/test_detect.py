import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from support import definition

import cvx_ges as ges
from cvx_ges.anomaly import StreamingDetector, _rolling, detect

pytestmark = pytest.mark.filterwarnings("ignore:.*rolling maximum")

DISTORTIONS = [lambda u: u, lambda u: u**2, np.sqrt, lambda u: np.minimum(1.25 * u, 1)]


def draw(rng, size):
    noise = rng.standard_t(3, size)
    shapes = [noise, noise.round(), noise.cumsum(), np.arange(size) * 0.1, np.arange(size, 0, -1.0)]
    return shapes[rng.integers(len(shapes))]


def streamed(values, *settings, **options):
    detector = StreamingDetector(*settings, **options)
    return pd.DataFrame([detector.update(value) for value in values])


@pytest.mark.parametrize("g", DISTORTIONS)
@pytest.mark.parametrize("alpha", [0, 0.5, 0.9, 1])
def test_threshold_is_the_papers_norm_of_the_earlier_values(alpha, g):
    x = np.random.default_rng(0).standard_t(3, 80)
    result = detect(x, alpha, g, 50)
    expected = np.array([definition(np.abs(x[t - 50 : t]), alpha, g) for t in range(50, 80)])
    assert list(result.columns) == ["value", "threshold", "score", "flag"]
    assert_allclose(result.threshold[50:], expected, rtol=1e-12)
    assert_allclose(result.score[50:], np.abs(x[50:]) / expected, rtol=1e-12)
    assert_array_equal(result.flag[50:], np.abs(x[50:]) > expected)
    assert result[["threshold", "score"]][:50].isna().all(axis=None)
    assert not result.flag[:50].any()


@pytest.mark.parametrize("seed", range(80))
def test_batch_equals_brute_force_and_the_stream(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(_rolling, "CHUNK_ENTRIES", int(rng.choice([500, 8000, 1 << 19])))
    lookback = int(np.exp(rng.uniform(0, 7)))
    alpha, g = rng.choice([0, 0.5, 0.8, 0.95, 0.99, 1]), DISTORTIONS[seed % 4]
    x = draw(rng, lookback + int(rng.integers(1, 1200)))
    result = detect(x, alpha, g, lookback)
    windows = np.lib.stride_tricks.sliding_window_view(np.abs(x[:-1]), lookback)
    expected = np.sort(windows) @ ges.weights(lookback, alpha, g)
    assert_allclose(result.threshold[lookback:], expected, rtol=1e-12)
    assert_frame_equal(streamed(x, alpha, g, lookback), result, check_exact=True)


def test_the_stream_is_exact_for_very_long_tails():
    x = np.random.default_rng(0).standard_normal(20_040)
    expected = detect(x, 0.1, "power:2", 20_000)
    assert_frame_equal(streamed(x, 0.1, "power:2", 20_000), expected, check_exact=True)


@pytest.mark.parametrize("level", [0, 0.1, -1 / 3, 1e-300, 1.7e308])
@pytest.mark.parametrize(("alpha", "lookback"), [(0, 7), (0.5, 29), (0.95, 252)])
def test_a_flat_window_flags_only_what_exceeds_it(level, alpha, lookback):
    x = np.append(np.full(300, level), abs(level) * (1 + 1e-5) or 5e-324)
    for g in DISTORTIONS:
        result = detect(x, alpha, g, lookback)
        assert (result.threshold[lookback:] == abs(level)).all()
        assert list(np.flatnonzero(result.flag)) == [300]
        assert_array_equal(result.score > 1, result.flag)


def test_a_count_equal_to_the_mean_of_counts_is_not_flagged():
    x = np.random.default_rng(0).integers(0, 9, 5000)
    sums = np.convolve(x[:-1], np.ones(7, dtype=int), "valid")
    assert_array_equal(detect(x, 0, lookback=7).flag[7:], 7 * x[7:] > sums)


def test_a_table_equals_one_call_for_each_column():
    index = pd.date_range("2024-01-01", periods=90)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)), index, ["z", "value", "a"])
    table.iloc[40, 0] = np.nan
    result = detect(table, 0.8, missing="skip")
    assert list(result.columns.unique(0)) == list(table.columns)
    for name in table:
        assert_frame_equal(result[name], detect(table[name], 0.8, missing="skip"))
    assert_frame_equal(
        detect(table.to_numpy(), 0.8, missing="skip")[2].set_axis(index), result["a"]
    )
    assert result.attrs["notes"] == [
        "z: Skipped 1 missing or infinite value(s), the first at 2024-02-10."
    ]


@pytest.mark.parametrize(("gap", "kind"), [(np.nan, "a NaN"), (-np.inf, "an infinity")])
def test_gaps_are_refused_or_skipped_on_request(gap, kind):
    x = pd.Series(np.random.default_rng(0).normal(size=60))
    x[[3, 40]] = gap
    for run in (detect, streamed):
        with pytest.raises(ges.InputError, match=f'{kind} at index 3.*missing="skip"'):
            run(x, 0.5)
    result = detect(x, 0.5, missing="skip")
    assert_frame_equal(result.drop([3, 40]), detect(x.drop([3, 40]), 0.5))
    assert np.isnan(result.threshold[40]) and not result.flag[40]
    assert result.attrs["skipped"] == 2
    assert_frame_equal(streamed(x, 0.5, missing="skip"), result, check_exact=True)


def test_a_refused_value_leaves_the_stream_as_it_was():
    detector = StreamingDetector(0, lookback=2)
    detector.update(1)
    for bad in (np.nan, None, "3", [1, 2]):
        with pytest.raises(ges.InputError):
            detector.update(bad)
    detector.update(3)
    assert detector.update(-4) == (-4, 2, 2, True)


def test_a_rolling_maximum_is_announced():
    x = pd.Series(np.random.default_rng(0).normal(size=99))
    with pytest.warns(ges.GESWarning, match="rolling maximum"):
        result = detect(x, 0.95, "power:2")
    assert_array_equal(result.threshold, x.abs().rolling(29).max().shift())
    assert result.attrs["rolling_maximum"]
    assert not detect(x, 0.95).attrs["rolling_maximum"]


def test_a_short_series_is_all_warm_up():
    with pytest.warns(ges.GESWarning, match="too few for lookback=29"):
        assert detect(np.ones(29), 0.5).threshold.isna().all()


def test_the_result_does_not_share_memory_with_the_input():
    x = np.ones(40)
    result = detect(x, 0.5)
    x[0] = 2
    assert result.value[0] == 1


def test_memory_does_not_grow_with_the_lookback():
    x = np.arange(100_000.0)
    tracemalloc.start()
    detect(x, 0.95, lookback=2520)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # all windows would take 2 GB, and their tails 100 MB


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([], {}, "empty"),
        (3.0, {}, "dimensions"),
        (["a", "b"], {}, "real numbers"),
        (pd.DataFrame({"name": ["a"]}), {}, "'name' must hold real numbers"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "named 'a'"),
        (pd.Series([1, 2], pd.to_datetime(["2024-01-02", "2024-01-01"])), {}, "do not ascend"),
        (pd.Series([1, None], dtype="Int64"), {}, "NaN at index 1"),
        ([1, 2], {"lookback": 0}, "lookback"),
        ([1, 2], {"missing": "drop"}, "missing"),
    ],
)
def test_bad_input(series, options, message):
    with pytest.raises(ges.InputError, match=message):
        detect(series, 0.5, **options)
