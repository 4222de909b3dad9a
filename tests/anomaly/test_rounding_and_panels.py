"""Rounding is no anomaly, and the series of a panel are judged apart."""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import cvx_ges as ges
from cvx_ges.anomaly import (
    StreamingDetector,
    detect,
    isolation_forest,
    modified_z,
    peaks_over_threshold,
)

STEPS = np.arange(300)
PRICES = pd.Series(100 * 1.0001**STEPS)
STEADY = {
    "returns": PRICES.pct_change(),
    "falling": (1 / PRICES).pct_change(),
    "percent": 100 * PRICES.pct_change(),
    "change over price": PRICES.diff() / PRICES.shift(),
    "log returns": np.log(1e4 * PRICES).diff(),
    "each second": pd.Series(100 * np.exp(1e-11 * STEPS)).pct_change(),
    "float32": PRICES.astype(np.float32).pct_change(),
    "constant price": (PRICES * 0.1 / PRICES).pct_change(),
    "simple interest": pd.Series(1e6 + 100.01 * STEPS).diff(),
    "large level": 1e15 * PRICES / 3 / PRICES,
    "tiny level": 1e-30 * PRICES / 3 / PRICES,
}
METHODS = [
    partial(detect, alpha=0.9),
    partial(detect, alpha=0, g="power:2"),
    modified_z,
    partial(peaks_over_threshold, lookback=60),
]
WIDE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(80, 2)) * [100, 1],
    pd.bdate_range("2021-11-01", periods=80),
    ["loud", "quiet"],
)


@pytest.mark.parametrize("kind", STEADY)
def test_only_the_real_jump_in_a_steady_series_is_flagged(kind):
    x = STEADY[kind].to_numpy(dtype=float)[1:].copy()
    assert np.ptp(x) > 0
    x[-1] = 1.05 * x[-1] if kind != "constant price" else 1e-9
    for method in METHODS:
        assert np.flatnonzero(method(x)["flag"]).tolist() == [x.size - 1]
    assert isolation_forest(x[-34:], lookback=30, trees=5)["score"][30:33].tolist() == [0.5] * 3
    detector, batch = StreamingDetector(0.9), detect(x, 0.9)
    assert_frame_equal(pd.DataFrame(map(detector.update, x)), batch, check_exact=True)
    assert batch["flag"].equals(batch["score"] > 1)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_changes_no_flag_of_an_accrual_over_weekends(method):
    days = np.tile([1, 1, 1, 1, 3], 40)
    rounded = pd.Series(100 * 1.0001 ** np.append(0, days.cumsum())).pct_change()[1:].to_numpy()
    assert method(rounded)["flag"].equals(method(1.0001**days - 1)["flag"])


@pytest.mark.parametrize("unit", [1e-9, 1e-17, 2.0**-60, 1e-200, 1e200])
def test_flags_do_not_depend_on_the_unit(unit):
    rng = np.random.default_rng(1)
    for x in (rng.standard_t(3, 200), 1000 + rng.standard_t(3, 200), rng.poisson(3, 200)):
        for method in METHODS[:3]:
            assert method(x)["flag"].any() and method(unit * x)["flag"].equals(method(x)["flag"])


@pytest.mark.parametrize("method", METHODS[::2])
def test_each_series_of_a_panel_has_its_own_windows(method):
    long = WIDE.stack().drop([(day, "loud") for day in WIDE.index[:7]])
    text = WIDE.set_axis(WIDE.index.strftime("%m/%d/%Y")).stack()[14:]
    numbered = WIDE.reset_index(drop=True).stack()
    for panel in (long, long.swaplevel().sort_index().swaplevel(), text, numbered):
        result = method(panel)
        for name in WIDE:
            assert_frame_equal(result.xs(name, level=1), method(panel.xs(name, level=1)))
    stored = method(pa.Table.from_pandas(long.to_frame("x")))
    assert np.array_equal(stored["x", "score"], method(long)["score"], equal_nan=True)
    ax = ges.plot.anomalies(method(long), Figure().subplots(), name="loud")
    assert len(ax.lines[0].get_xdata()) == 73


def test_dates_that_repeat_or_are_sorted_as_text():
    with pytest.raises(ges.InputError, match="repeats dates"):
        detect(WIDE.stack().droplevel(1), 0.9)
    with pytest.warns(ges.GESWarning, match="repeats dates"):
        detect(WIDE.iloc[[0, *range(80)]], 0.9)
    text = WIDE.set_axis(WIDE.index.strftime("%m/%d/%Y"))
    assert_frame_equal(detect(text, 0.9), detect(WIDE, 0.9).set_axis(text.index))
    for table in (text.sort_index(), WIDE.stack()[::-1]):
        with pytest.raises(ges.InputError, match="do not ascend"):
            detect(table, 0.9)
