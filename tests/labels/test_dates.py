"""Dates as text, the order of rows in time, and panels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvx_ges as ges
from cvx_ges._labels import in_time_order, labelled

DAYS = pd.bdate_range("2021-09-01", periods=160)
STEPS = pd.DataFrame({"a": np.arange(160.0)}, DAYS)
FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"),
    *("%m/%d/%y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%a, %d %b %Y"),
    *("%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", " %Y-%m-%d "),
    *("%d%b%Y", "%Y年%m月%d日", "%Y-%m-%d %I:%M %p", "%Y.%b.%d", "%d %m %Y"),
]


def ordered(table):
    return in_time_order(labelled(table, "returns"), "returns")


def in_order(labels):
    return ordered(pd.Series(np.arange(len(labels)), labels))


@pytest.mark.parametrize("form", FORMATS)
def test_text_dates_are_sorted_and_matched_as_dates(form):
    text = STEPS.set_axis(DAYS.strftime(form).rename("day")).sort_index()
    for table in (text, pl.from_pandas(text.reset_index())):
        values, rows, _ = ordered(table)
        assert rows.equals(DAYS) and np.array_equal(values, STEPS)
    p = STEPS["a"] / STEPS["a"].sum()
    for losses, own in [(text, p), (STEPS, text / text.sum()), (text, text[::-1] / text.sum())]:
        assert ges.numeric.risk(losses, 0, None, own) == pytest.approx(p @ STEPS["a"])


@pytest.mark.parametrize("form", ["%m/%Y", "%b %Y", "%b-%y", "%Y-%m", "%B %Y"])
def test_months_across_the_century(form):
    months = pd.date_range("1960-01-01", "2005-01-01", freq="MS")
    assert in_order(months.strftime(form).sort_values()).rows.equals(months)


def test_labels_and_files_know_the_same_spellings(tmp_path):
    text = pd.Series([1.5, 2.5, 3.5], ["1 mars 2024", "15 févr. 2024", "31 janv. 2024"], name="a")
    text.rename_axis("Date").to_csv(tmp_path / "t.csv")
    expected = pd.to_datetime(["2024-01-31", "2024-02-15", "2024-03-01"]).tolist()
    assert ordered(text).rows.tolist() == expected
    assert ges.io.read_table(tmp_path / "t.csv").index.tolist() == expected


def test_other_kinds_of_dates():
    zoned = DAYS.tz_localize("America/New_York")  # with both offsets
    assert (in_order(zoned.astype(str)[::-1]).rows == zoned).all()
    assert (in_order(zoned.strftime("%m/%d/%Y %H:%M%z").sort_values()).rows == zoned).all()
    quarters = pd.period_range("2020Q1", periods=9, freq="Q")
    assert in_order(quarters.strftime("Q%q %Y").sort_values()).rows.equals(quarters)
    assert in_order(pd.Index(DAYS.date[::-1])).rows.equals(DAYS)
    assert in_order(pd.CategoricalIndex(DAYS.strftime("%m/%d/%Y"))).rows.equals(DAYS)
    assert in_order(DAYS.to_period("D")[::-1]).rows.equals(DAYS.to_period("D"))


def test_dates_that_can_be_read_in_two_ways():
    assert in_order(DAYS.strftime("%d/%m/%y")).rows.equals(DAYS)  # in order only with the day first
    firsts = pd.date_range("2020-01-01", periods=30, freq="MS").strftime("%d/%m/%Y")
    assert in_order(firsts.sort_values()).rows.equals(firsts)  # both give this order
    text = pd.Index(["01/02/2024", "01/03/2024", "02/01/2024"])
    with pytest.raises(ges.InputError, match=r"must rise strictly.*which part is the day"):
        in_order(text)
    losses, p = pd.Series([1.0, 2, 4], text), pd.Series([0.5, 0.3, 0.2], text)
    assert ges.numeric.risk(losses, 0, None, p[::-1]) == pytest.approx(1.9)
    dated = p.set_axis(pd.to_datetime(text, dayfirst=True))
    assert ges.numeric.risk(losses, 0, None, dated[::-1]) == pytest.approx(1.9)
    with pytest.raises(ges.InputError, match="match in two ways"):
        ges.numeric.risk(losses.iloc[[0, 2]], 0, None, dated.iloc[[0, 2]] / 0.7)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (pd.MultiIndex.from_product([DAYS, ["x", "y"]]), "stacks several series"),
        (pd.MultiIndex.from_product([[7, 9], DAYS.astype(str)]), "stacks several series"),
        (pd.MultiIndex.from_product([range(5), ["x", "y"]]), "stacks several series"),
        (pd.MultiIndex.from_product([[20240102, 20240103], [7, 9]]), "stacks several series"),
        (DAYS.repeat(2), "repeats 2021-09-01"),
        (DAYS.insert(3, pd.NaT), "row 3 has no date"),
        ([*sorted(DAYS.strftime("%m/%d/%Y")), "Total"], "dates of one format"),
        (sorted(DAYS.strftime("%m/%d/%Y at noon")), "dates of one format"),
        ([3, 2, 1], "later rows"),
    ],
)
def test_rows_without_an_order_in_time(labels, cause):
    with pytest.raises(ges.InputError, match=f"the index of returns must rise strictly.*{cause}"):
        in_order(labels)


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(4),
        pd.Index(["10-11", "10-12", "s1"]),
        pd.Index(["DEC2024", "DEC2025", "DEC2026"]),
        pd.Index(["Set 10", "Set 11", "Set 12"]),
        pd.MultiIndex.from_product([[2020, 2021], range(1, 13)]),
        pd.MultiIndex.from_product([DAYS, ["09:30", "16:00"]]),
        pd.MultiIndex.from_product([DAYS, ["x"]]),
    ],
)
def test_other_rising_labels_are_left_alone(labels):
    values, rows, _ = in_order(labels)
    assert rows.equals(labels) and (np.diff(values) == 1).all()


def test_assets_may_be_named_like_dates():
    bonds = ["2030-06-15", "2027-01-15"]
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (40, 2)), columns=bonds)
    held = pd.Series([0.9, 0.1], bonds)
    best = ges.portfolio.optimize(returns, holdings=held[::-1], max_turnover=0)
    assert best.weights.to_numpy() == pytest.approx([0.9, 0.1])
