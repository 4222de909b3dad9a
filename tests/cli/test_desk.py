"""The desk's flags and commands give what the library gives."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.cli import main
from cvx_ges.portfolio import RiskCap, allocate, evaluate, optimize, walk_forward

BOOK = {"Bonds": 0.5, "Banks": 0.3, "Gold": 0.2}


@pytest.fixture
def prices(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["sample", "prices.csv"])
    capsys.readouterr()
    pd.Series(BOOK, name="weight").rename_axis("asset").to_csv("book.csv")
    return pd.read_csv("prices.csv", skiprows=1, index_col=0, parse_dates=True)


def run(line):
    command, *flags = line.split()
    assert main([command, "prices.csv", *flags, "-o", "out.json"]) == 0
    return json.loads(Path("out.json").read_text("utf-8"))


def test_caps_exposures_costs_and_market_values(prices):
    loadings = pd.DataFrame({"Beta": [0, 0, 0.5, 1.1, 1.3, 0.9], "Score": range(6)}, prices.columns)
    loadings[::-1].to_csv("loadings.csv")
    found = run(
        "portfolio --objective max-return --benchmark book.csv --max-tracking-error 0.003 "
        "--max-volatility 0.005 --loadings loadings.csv --exposure beta=:0.05 --active-exposures "
        "--holdings bonds=1 --buy-costs 0.00002 --sell-costs Bonds=0.00001 --market-values Energy=0"
    )
    expected = optimize(
        prices.pct_change().iloc[1:],
        objective="max_return",
        benchmark=BOOK,
        max_risk=RiskCap(0.003, measure="volatility"),
        max_volatility=0.005,
        exposures={"beta": (loadings["Beta"], None, 0.05, BOOK)},
        holdings={"Bonds": 1},
        buy_costs=2e-5,
        sell_costs={"Bonds": 1e-5},
        market_values={"Energy": 0},
    )
    assert [row["weight"] for row in found["rows"]] == pytest.approx(expected.weights, abs=1e-4)
    assert found["buy_costs"] == 2e-5 and found["exposures"] == "beta=:0.05"


def test_the_information_ratio_against_a_column(prices):
    found = run("portfolio --objective information-ratio --measure volatility --benchmark bonds")
    returns = prices.pct_change().iloc[1:]
    options = {"measure": "volatility", "benchmark": returns.pop("Bonds")}
    assert found["risk"] == pytest.approx(
        optimize(returns, objective="information_ratio", **options).risk
    )


@pytest.mark.parametrize(
    "weights", ["book.csv", "gold=0.2,Bonds=0.5,Banks=0.3", "saved.csv", "wide.csv"]
)
def test_evaluate(prices, weights):
    assert main(["evaluate", "prices.csv", "--weights", "book.csv", "-o", "saved.csv"]) == 0
    pd.DataFrame([BOOK]).to_csv("wide.csv", index=False)
    found = run(f"evaluate --weights {weights} -g power:2")
    expected = evaluate(prices.pct_change().iloc[1:], BOOK, g="power:2")
    for name in ("risk", "expected_return", "max_drawdown", "volatility"):
        assert found[name] == pytest.approx(getattr(expected, name))
    assert "status" not in found and "3 asset(s) of zero weight" in " ".join(found["notes"])


def test_allocate_writes_the_trades(prices):
    flags = (
        "--weights book.csv --cash 20000 --holdings Energy=30 --lots 5 --sell-costs 0.01 -o t.csv"
    )
    assert main(["allocate", "prices.csv", *flags.split()]) == 0
    expected = allocate(BOOK, prices.iloc[-1], 20000, 5, holdings={"Energy": 30}, sell_costs=0.01)
    pd.testing.assert_frame_equal(pd.read_csv("t.csv", index_col=0), expected.trades)


def test_a_backtest_by_the_calendar_reports_and_draws_its_risk(prices):
    found = run("backtest --train 2Y --test QE --buy-costs 0.005 --plot risk.png")
    walk = walk_forward(prices.pct_change().iloc[1:], train="2YS", test="QE", buy_costs=0.005)
    assert [row["strategy"] for row in found["rows"]] == pytest.approx(walk.returns.to_numpy())
    assert f"lost {walk.summary['es'].iloc[0]:.2%}" in " ".join(found["notes"])
    assert "only rebalancings pay" in " ".join(found["notes"]) and Path("risk.png").exists()
    depths, risks = (
        draw(walk).lines[0].get_ydata() for draw in (ges.plot.drawdown, ges.plot.rolling_risk)
    )
    assert -depths.min() == pytest.approx(walk.summary["max_drawdown"].iloc[0])
    assert risks[-1] == pytest.approx(-np.sort(walk.returns[-100:])[:5].mean())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("portfolio --max-tracking-error 0.01", "need --benchmark"),
        ("portfolio --exposure beta=0:1", "each needs the other"),
        ("portfolio --loadings book.csv --exposure weight=1", "LOW:HIGH"),
        ("evaluate --weights Silver=1", "'Silver', which is not one of"),
        ("evaluate --weights book.csv -o book.csv", "is the input"),
        ("evaluate --weights absent.csv", "absent.csv"),
        ("allocate --weights Bonds=60,Gold=40 --cash 100", "they are fractions"),
        ("backtest --test soon", "a period such as"),
    ],
)
def test_refusals(prices, line, words, capsys):
    command, *flags = line.split()
    assert main([command, "prices.csv", *flags]) == 1 and words in capsys.readouterr().err
