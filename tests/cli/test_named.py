"""Weights, holdings, costs, probabilities and points, as people and our own commands write them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.cli import main

DAYS = pd.bdate_range("2023-01-02", periods=60, name="Date")
WALK = np.random.default_rng(0).normal(0, 0.01, (60, 3)).cumsum(axis=0)
PRICES = pd.DataFrame(np.exp(WALK - WALK[-1]) * [100, 50, 20], DAYS, ["A", "B", "MAX"])
MODEL = "Minimize\n obj: x\nSubject To\n c: x + y <= 1\nEnd\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("p.csv")

    def call(line, code=0, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text, "utf-8")
        ended = main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        assert ended == code, err
        return err if code else json.loads(out)

    return call


def weights(report):
    return {row["asset"]: row["weight"] for row in report["rows"]}


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nA,0.6\nMAX,0.4\n",
        "a,0.6\nmax,0.4\n",
        "A,MAX\n0.6,0.4\n",
        "asset;weight (%)\nA;60\nB;0\nMAX;40\nTotal;100\n",
        "asset,weight_bps\nA,6000\nMAX,4000\n",
        "asset,weight\nA,60%\nMAX,40%\n\nSource: the committee\n",
        "Weights, as of March\n\nname,ticker,price,weight\nAcme,A,100,0.6\nMaxi,MAX,20,0.4\n",
    ],
)
def test_weights(run, text):
    found = weights(run("evaluate p.csv --weights w.csv", w=text))
    assert found == pytest.approx({"A": 0.6, "MAX": 0.4})


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--weights", "asset,weight\nA,\nB,0.6\nMAX,0.4\n", "'A'"),
        ("--weights", "asset,weight\nA,0.6\nB,\nMAX,0.4\n", "'B'"),
        ("--weights", "asset,weight\nA,0.6\nMAX,0.4\nB,\n", "'B'"),
        ("--weights", "asset,weight\nA,0.6\nB,0.1\nTotal,0.3\n", "'Total'"),
        ("--weights", "asset,weight\nA,0.6\na,0.4\n", "more than once"),
        ("--weights", "asset,shares\nA,1\n", "another unit"),
        ("--weights A=1 --holdings", "ticker,market_value\nB,5000\n", "another unit"),
        ("--weights A=1 --holdings", "ticker,holding ($)\nB,500\n", "another unit"),
        ("--weights A=1 --holdings", "ticker,shares (thousands)\nB,5\n", "another unit"),
        ("--weights A=1 --holdings", "ticker,weight\nB,1\n", "another unit"),
        ("--weights A=1 --holdings", "ticker,held\nB,$5000\n", "another unit"),
        ("--weights A=1 --holdings", 'ticker,shares\nB,"1,200"\n', "--decimal ."),
    ],
)
def test_refusals(run, flag, text, cause):
    assert cause in run(f"allocate p.csv --cash 1000 {flag} f.csv", code=1, f=text)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("name,ticker,shares\nBeta Works,B,10\nMaxi Mills,MAX,25\n", ""),
        ("ticker,bought,shares\nB,2023-02-01,4\nB,2023-06-01,6\nMAX,2023-09-01,25\n", ""),
        ("ticker,quantity,buy_price\nB,10,41.5\nMAX,25,18.25\n", ""),
        ("ticker,side,qty\nB,buy,30\nB,sell,10\n", ""),
        ('ticker,shares\nB,"20,000"\n', "--decimal ,"),
    ],
)
def test_holdings_worth_ten_shares(run, text, flags):
    report = run(f"allocate p.csv --weights A=1 --cash 0.01 --holdings h.csv {flags}", h=text)
    assert {name: own["shares"] for name, own in report["positions"].items()} == {"A": 10}


@pytest.mark.parametrize(
    "names", [["7001", "0702", "7003"], ["@ES", "-1", "'=x"], ["NA", "3M", "SUM"]]
)
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_what_one_command_writes_the_others_read(run, names, suffix):
    PRICES.set_axis(names, axis=1).to_csv("p.csv")
    best = run(f"portfolio p.csv -o w.{suffix}")
    assert run(f"evaluate p.csv --weights w.{suffix}")["risk"] == pytest.approx(best["risk"])
    bought = run(f"allocate p.csv --weights w.{suffix} --cash 10000 -o t.{suffix}")
    flags = f"--weights w.{suffix} --cash {bought['cash_left']} --holdings t.{suffix}"
    assert run(f"allocate p.csv {flags}")["rows"] == []
    run(f"backtest p.csv --train 30 --test 10 -o r.{suffix}")
    assert [row["entries"] for row in run(f"norm r.{suffix} --kind returns")["rows"]] == [29, 29]


def test_orders_are_filled_at_the_close(run):
    PRICES[["A"]].set_axis(["Close"], axis=1).assign(Adjusted=0.8 * PRICES["A"]).to_csv("A.csv")
    assert run("allocate A.csv --weights A=1 --cash 1050")["rows"][0]["shares"] == 10


def test_rounding_in_a_weight_is_no_short_sale():
    found = ges.portfolio.allocate([0.6, 0.4, -1e-11], [700, 450, 20], 1000)
    assert found.shares[2] == 0


@pytest.mark.parametrize(
    ("heading", "flag"), [("Probability", ""), ("q", "--probability-column q")]
)
def test_probabilities(run, heading, flag):
    returns = PRICES.pct_change().iloc[1:].reset_index(drop=True)
    p = np.random.default_rng(0).dirichlet(np.ones(len(returns)))
    returns.assign(**{heading: p}).to_csv("s.csv", index_label="scenario")
    expected = ges.portfolio.optimize(returns, probabilities=p)
    assert run(f"portfolio s.csv {flag}")["risk"] == pytest.approx(expected.risk)
    means = [
        row["risk"] for row in run(f"norm s.csv {flag} --kind returns --of risk --alpha 0")["rows"]
    ]
    assert means == pytest.approx(-p @ returns)
    returns.assign(**{heading: 2 * p}).to_csv("s.csv")
    assert "add up to 1" in run(f"portfolio s.csv {flag}", code=1)


def test_gaps_count_as_in_python(run):
    PRICES.mask(PRICES.iloc[40, 1] == PRICES).drop(DAYS[10:25]).to_csv("p.csv")
    returns = ges.io.read_returns("p.csv", skip_gaps=True)
    risk = ges.portfolio.optimize(returns).risk
    assert run("portfolio p.csv --skip-gaps")["risk"] == pytest.approx(risk)
    run("backtest p.csv --skip-gaps --train 20 --test 5 -o r.csv")
    walk = ges.portfolio.walk_forward(returns, train=20, test=5)
    assert pd.read_csv("r.csv")["strategy"].tolist() == pytest.approx(walk.returns.tolist())


def test_a_constraint_may_be_called_total(run):
    A = "row,x,y\nlabour,1,0\nsteel,0,1\nTotal,1,1\n"
    b = "row,limit\nLabour,4\nsteel,3\nTotal,5\n"
    for line in ("x.csv A.csv b.csv -o out.csv", "out.csv A.csv b.csv"):
        rows = run(f"project {line}", x="Y,X\n3,4\n", A=A, b=b)["rows"]
        assert sum(row["projection"] for row in rows) == pytest.approx(5)


@pytest.mark.parametrize("text", ["X,Y\n2,3\n", "name,plan\ny,3\nx,2\n", "2,3\n", "2\n3\n"])
def test_plans_are_matched_and_read_back(run, text):
    Path("m.lp").write_text(MODEL)
    (first,) = run("project x.csv m.lp -o out.csv", x=text)["results"].values()
    (again,) = run("project out.csv m.lp")["results"].values()
    assert (first["distance"], again["distance"]) == pytest.approx((2, 0), abs=1e-6)
