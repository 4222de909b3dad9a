from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import cvx_ges as ges
from cvx_ges.anomaly import isolation_forest, modified_z, overlap, peaks_over_threshold


def forest(series, **options):
    pytest.importorskip("sklearn")
    return isolation_forest(series, **{"trees": 10, **options})


METHODS = [modified_z, partial(peaks_over_threshold, tail=0.7), forest]


@pytest.mark.parametrize("lookback", [6, 29])
def test_modified_z_follows_its_definition(lookback):
    x = np.random.default_rng(0).standard_t(2, 300)
    result = modified_z(x, lookback=lookback)
    for t in range(lookback, x.size):
        window = x[t - lookback : t]
        centre, mad = np.median(window), stats.median_abs_deviation(window)
        z = 0.6745 * (x[t] - centre) / mad
        expected = [centre + np.sign(z) * 3 * mad / 0.6745, z]
        assert_allclose([result.threshold[t], result.score[t]], expected, rtol=1e-10)
        assert result.flag[t] == (abs(z) > 3)


def test_modified_z_where_the_mad_is_zero():
    result = modified_z([1, 1, 1, 1, 6, 2], lookback=5)
    assert result.score[5] == pytest.approx(np.sqrt(2 / np.pi))
    assert "MAD is 0 in 1 window" in result.attrs["notes"][0]


@pytest.mark.parametrize("side", [1, -1])
def test_pareto_limit_is_the_maximum_likelihood_quantile(side):
    window = np.random.default_rng(1).standard_t(3, 400)
    start = np.quantile(side * window, 0.9)
    peaks = (side * window - start)[side * window > start]

    def deviance(ratio):  # profiled over shape / scale
        shape = np.log1p(ratio * peaks).mean()
        return np.log(shape / ratio) + shape

    bounds = (-0.9 / peaks.max(), 10)
    ratio = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-9}).x
    limit = start + ((peaks.size / 4) ** np.log1p(ratio * peaks).mean() - 1) / ratio
    for factor in (0.99, 1.01):
        last = peaks_over_threshold([*window, side * limit * factor], lookback=400).iloc[-1]
        assert last.threshold == pytest.approx(side * limit, rel=1e-3)
        assert last.flag == (factor > 1)
        assert np.sign(last.score) == side


def test_a_failed_fit_falls_back_on_the_empirical_quantile(monkeypatch):
    def fail(*args, **options):
        raise stats.FitError

    monkeypatch.setattr(stats.genpareto, "fit", fail)
    window = np.random.default_rng(0).normal(size=179)
    result = peaks_over_threshold([*window, 9])
    assert result.threshold[179] == pytest.approx(np.quantile(window, 0.99))
    assert "2 of 2 tails" in result.attrs["notes"][0]


def test_forest_scores_are_scikit_learns():
    ensemble = pytest.importorskip("sklearn.ensemble")
    x = np.append(np.random.default_rng(0).normal(size=181), 12)
    result = isolation_forest(x, seed=3)
    for t in (179, 181):
        model = ensemble.IsolationForest(random_state=3).fit(x[t - 179 : t + 1, None])
        assert result.score[t] == pytest.approx(-model.score_samples([[x[t]]])[0], abs=1e-6)
    assert list(np.flatnonzero(result.flag)) == [181]


@pytest.mark.parametrize("method", METHODS)
def test_flat_windows(method):
    result = method([0.1] * 33 + [0.2], lookback=30)
    assert not result[30:].isna().any(axis=None)
    assert list(np.flatnonzero(result.flag)) == [33]


@pytest.mark.parametrize("method", METHODS)
def test_same_output_rules_as_detect(method):
    x = pd.Series(np.random.default_rng(0).standard_t(3, 66))
    result = method(x, lookback=60)
    assert result.dtypes.equals(ges.anomaly.detect(x, 0.5).dtypes)
    assert result.score[:60].isna().all() and not result.flag[:60].any()
    assert_frame_equal(method(x[:63], lookback=60), result[:63])  # no look ahead
    table = method(pd.DataFrame({"a": x, "tiny": x * 1e-8}), lookback=60)
    assert_frame_equal(table["a"], result)
    assert_allclose(table["tiny"].score, result.score, rtol=1e-6)
    gapped = np.insert(x.to_numpy(), 62, np.nan)
    with pytest.raises(ges.InputError, match="NaN at index 62"):
        method(gapped, lookback=60)
    assert_array_equal(method(gapped, lookback=60, missing="skip").drop(62).score, result.score)


def test_jobs_and_progress_change_no_result(capsys):
    x = np.random.default_rng(0).normal(size=40)
    quiet = forest(x, lookback=20)
    assert capsys.readouterr().err == ""
    assert_frame_equal(forest(x, lookback=20, n_jobs=2, progress=True), quiet, check_exact=True)
    assert "Isolation Forest" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (modified_z, {"cutoff": 0}),
        (modified_z, {"lookback": 1}),
        (peaks_over_threshold, {"quantile": 0.8}),
        (peaks_over_threshold, {"n_jobs": 0}),
        (isolation_forest, {"seed": 2**32}),
        (isolation_forest, {"trees": 0}),
    ],
)
def test_bad_settings_are_named(method, options):
    with pytest.raises(ges.InputError, match=next(iter(options))):
        method(np.ones(200), **options)


def test_overlap():
    flags = {"a": [True, True, True, True], "b": [True, False, False, False], "c": [False] * 4}
    assert overlap(flags).to_numpy().tolist() == [[4, 1, 0], [1, 1, 0], [0, 0, 0]]
    shares = overlap(flags, percent=True)
    assert shares.to_numpy().tolist() == [[100, 100, 0], [25, 100, 0], [0, 0, 0]]


def test_overlap_adds_up_over_series():
    table = np.random.default_rng(0).standard_t(2, (200, 2))

    def counts(series):
        return overlap({"ges": ges.anomaly.detect(series, 0.9), "z": modified_z(series)})

    assert_frame_equal(counts(table), counts(table[:, 0]) + counts(table[:, 1]))


@pytest.mark.parametrize(
    "results", [{}, [[True]], {"a": [0.5]}, {"a": None}, {"a": [True], "b": [True, False]}]
)
def test_overlap_refuses_what_it_cannot_compare(results):
    with pytest.raises(ges.InputError):
        overlap(results)
