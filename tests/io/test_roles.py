"""Roles that the user states, and times of day in a column of their own."""

import numpy as np
import pandas as pd
import pytest
from generated_files import DAYS, HOURS, NAMES, assert_moves, bars, long, read

import cvx_ges as ges
from cvx_ges.io import read_returns, read_table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("in_a_folder")]


@pytest.mark.parametrize("spelling", ["%H%M%S", "%H%M", "%H", "%H:%M", "%H%M%S000"])
@pytest.mark.parametrize("names", [NAMES[:1], NAMES])
def test_times_of_day_in_a_column_of_their_own(spelling, names):
    tables = [bars(j, HOURS) for j in range(len(names))]
    keys = {"<DATE>": HOURS.strftime("%Y%m%d"), "<PER>": 60, "<TIME>": HOURS.strftime(spelling)}
    table = long([pd.DataFrame(keys, HOURS).join(t) for t in tables], names, "<TICKER>")
    found = read(table.drop(columns="level_1"))
    assert_moves(found, [t["close"] for t in tables])
    assert list(found) == names and list(found.index) == list(HOURS[1:])


def test_a_missing_first_value_does_not_make_assets_of_the_times():
    table = bars(0, HOURS).assign(Date=HOURS.date, Time=HOURS.strftime("%H%M%S"))
    table.iloc[0, 0] = np.nan
    table.to_csv("t.csv", index=False, na_rep="NaN")
    assert_moves(read_returns("t.csv"), [table["close"]])


def test_times_of_day_without_a_header():
    keys = pd.DataFrame({"d": HOURS.strftime("%Y%m%d"), "t": HOURS.strftime("%H%M%S")}, HOURS)
    keys.join(bars(0, HOURS)).to_csv("t.csv", header=False, index=False)
    with pytest.raises(ges.InputError, match="value_column="):
        read_returns("t.csv")
    found = read_returns("t.csv", time_column="column2", value_column="column6")
    assert_moves(found, [bars(0, HOURS)["close"]])
    assert list(found.index) == list(HOURS[1:])


def test_stated_roles_need_no_headings():
    tables = [bars(j, HOURS) for j in range(3)]
    keys = pd.DataFrame({"a": HOURS.strftime("%Y%m%d"), "b": HOURS.strftime("%H%M")}, HOURS)
    table = long([keys.assign(d=t["close"], e=t["open"]) for t in tables], ["01", "02", "03"], "c")
    roles = {"date_column": "a", "time_column": "b", "asset_column": "c", "value_column": "d"}
    found = read(table.drop(columns="level_1"), kind="prices", **roles)
    assert_moves(found, [t["close"] for t in tables])
    prices = read_table("t.csv", columns=["03", "01"], **roles)
    assert list(prices) == ["03", "01"] and list(prices.index) == list(HOURS)
    assert prices["03"].tolist() == tables[2]["close"].tolist()
    for role in roles:
        for reader in (read_table, read_returns):
            with pytest.raises(ges.InputError, match=f"t.csv: {role}="):
                reader("t.csv", **{**roles, role: "absent"})
    with pytest.raises(ges.InputError, match="no time of day"):
        read_table("t.csv", **{**roles, "time_column": "e"})


def test_a_role_can_be_denied():
    table = bars(0).assign(name=np.resize(["Mon", "Tue"], 120), time="16:00")
    found = read(table[["time", "name", "close"]], asset_column=False, time_column=False)
    assert_moves(found, [table["close"]])
    assert list(found.index) == list(DAYS[1:])
