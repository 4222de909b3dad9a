import csv
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, data_path, definition, reference

import cvx_ges as ges
from cvx_ges.cli import main

RNG = np.random.default_rng(0)
PRICES = pd.DataFrame(
    100 * np.cumprod(1 + RNG.standard_t(4, (80, 3)) / 100, axis=0),
    pd.date_range("2024-01-01", periods=80, name="Date"),
    ["Alpha", "Beta", "=cmd|calc"],
)
RETURNS = PRICES.pct_change().iloc[1:]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")

    def call(line, *extra, code=0):
        assert main([*line.split(), *map(str, extra)]) == code
        out, err = capsys.readouterr()
        if code:
            assert err.startswith("cvx-ges: error:") and err.count("\n") == 1 and not out
            assert "TRACEBACK" not in err
        return err if code else json.loads(out) if "--json" in line else out

    return call


@pytest.mark.parametrize(
    "command", ["", "detect", "portfolio", "backtest", "project", "norm", "bench", "demo"]
)
def test_help_has_examples_and_imports_nothing_heavy(command):
    script = f"import sys; from cvx_ges.cli import main; main({[*command.split(), '--help']})\n"
    script += "assert not {'numpy', 'pandas', 'cvxpy'} & set(sys.modules)"
    assert b"Examples:" in subprocess.check_output([sys.executable, "-c", script])


def test_version(run):
    assert ges.__version__ in run("--version")


def test_demo(run):
    result = run("demo --json")
    assert result["status"] == result["projection_status"] == "optimal"
    assert result["projection_distance"] == pytest.approx(0.2542067, rel=2e-6)


def test_detect_equals_the_library(run, tmp_path):
    result = run(
        "detect prices.csv -c ALPHA --alpha 0.8 --lookback 20 --json -o all.csv --plot a.svg"
    )
    expected = ges.anomaly.detect(RETURNS["Alpha"], 0.8, lookback=20)
    flagged = expected.index[expected["flag"]].strftime("%Y-%m-%d").tolist()
    assert [row["date"] for row in result["rows"]] == flagged != []
    assert any("Assumed that these are prices" in note for note in result["notes"])
    saved = pd.read_csv("all.csv")["threshold"].to_numpy()
    assert saved == pytest.approx(expected["threshold"].to_numpy(), nan_ok=True)
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


@pytest.mark.parametrize(
    ("flags", "key"), [("", "ges_linear"), ("--method modified-z", "modified_z")]
)
def test_detect_gives_the_bitcoin_dates(run, flags, key):
    result = run(f"detect --kind prices --json {flags}", data_path("btc_usd_daily.csv"))
    dates = [row["date"] for row in result["rows"] if row["date"] >= "2020"]
    assert dates == reference("bitcoin_flags_2020_2024")[key]


def test_gaps_are_refused_or_reported(run):
    PRICES.mask(PRICES.iloc[40, 1] == PRICES).to_csv("gap.csv")
    for command in ("detect", "portfolio", "norm"):
        assert "'Beta' has no value on 2024-02-10" in run(f"{command} gap.csv", code=1)
        assert "Skipped 1 row" in run(f"{command} gap.csv --skip-gaps")
    assert run("portfolio gap.csv --last 30 --json")["scenarios"] == 30


def test_portfolio_equals_the_library_and_writes_no_formula(run):
    result = run("portfolio prices.csv -g power:2 --max-weight 0.4 --json -o w.csv --plot w.png")
    expected = ges.portfolio.optimize(RETURNS, 0.95, "power:2", bounds=(0, 0.4))
    assert result["risk"] == pytest.approx(expected.risk, rel=1e-6)
    with open("w.csv", newline="") as file:
        assert [row["asset"] for row in csv.DictReader(file)] == ["Alpha", "Beta", "'=cmd|calc"]
    gini = ges.portfolio.optimize(RETURNS, ordered_weights=ges.portfolio.gini).risk
    assert run("portfolio prices.csv --measure gini --json")["risk"] == pytest.approx(
        gini, rel=1e-6
    )


def test_the_readmes_commands_run_as_typed(run, tmp_path):
    (tmp_path / "prices.csv").unlink()
    lines = re.findall(r"^cvx-ges ([^#\n]*)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert len(lines) > 2 and all(run(line) for line in lines)


def test_sample_writes_over_nothing(run):
    assert "exists already" in run("sample prices.csv", code=1)


def test_the_report_gives_the_period_in_words_and_the_shares_in_percent(run):
    text, facts = (run(f"portfolio prices.csv --from 2024-02 {flag}") for flag in ("", "--json"))
    assert facts["risk"] == pytest.approx(ges.portfolio.optimize(RETURNS["2024-02":]).risk)
    assert all(part in text for part in ("2024-02-01", "2024-03-20", "daily", "%"))
    assert "only 3 of the 49 scenarios" in text
    assert "cannot bind" in run("portfolio prices.csv --max-weight 20")
    assert "Warning" not in run("portfolio prices.csv --max-weight 0.5 --alpha 0.5")


def test_one_assets_quotes_make_no_portfolio(run):
    close = PRICES["Alpha"]
    pd.DataFrame({"High": close + 1, "Low": close - 1, "Close": close}).to_csv("one.csv")
    assert "one asset's quotes" in run("portfolio one.csv", code=1)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--losses drawdown", {"losses": "drawdown"}),
        ("--measure value-at-risk", {"measure": "value_at_risk"}),
        (
            "--alpha 0 -g quantile_range:0.8,0.97 --nonconvex",
            {"alpha": 0, "g": "quantile_range:0.8,0.97", "nonconvex": True},
        ),
        ("--min-position 0.4", {"min_position": 0.4}),
        ("--group alpha,Beta=1", {"groups": {"g": (["Alpha", "Beta"], 0, 1, 1)}}),
        ("--probability-range 0.5 2", {"probability_bounds": (0.5 / 79, 2 / 79)}),
        (
            "--wasserstein 0.01 --wasserstein-order 2 --wasserstein-norm inf",
            {"wasserstein": ges.portfolio.Wasserstein(0.01, 2, np.inf)},
        ),
        (
            "--objective risk-parity --risk-budget beta=2",
            {"objective": "risk_parity", "budgets": [1, 2, 1]},
        ),
    ],
)
def test_further_models_equal_the_library(run, flags, options):
    expected = ges.portfolio.optimize(RETURNS, **options).risk
    assert run(f"portfolio prices.csv --json {flags}")["risk"] == pytest.approx(expected, rel=2e-6)


def test_dominance_and_resampling(run):
    PRICES.assign(Index=100 * (0.999 + RETURNS.mean(axis=1)).cumprod()).iloc[1:].to_csv("more.csv")
    result = run("portfolio more.csv --objective max-return --dominates index --json")
    assert result["status"] == "optimal" and "Index" not in str(result["rows"])
    expected = ges.portfolio.resample(RETURNS, draws=5, objective="utility").table["risk"].item()
    found = run("portfolio prices.csv --objective utility --resample 5 --json")["risk"]
    assert found == pytest.approx(expected)


def test_backtest_equals_the_library(run, tmp_path):
    (prices := PRICES.assign(Beta=PRICES["Beta"].iloc[15:])).to_csv("late.csv")
    flags = "--train 30 --test 10 --drift --costs 0.001"
    result = run(f"backtest late.csv {flags} --json -o r.csv --plot w.png")
    returns = prices.pct_change(fill_method=None).iloc[1:]
    walk = ges.portfolio.walk_forward(returns, train=30, test=10, drift=True, costs=0.001)
    assert [row["strategy"] for row in result["rows"]] == pytest.approx(
        walk.summary.iloc[0].tolist()
    )
    assert pd.read_csv("r.csv")["equal_weights"].tolist() == pytest.approx(
        walk.equal.returns.tolist()
    )
    assert "ended as infeasible" in run(f"backtest late.csv {flags} --min-return 0.002")


def test_project_from_files(run):
    for name, values in zip(("p", "A", "b"), ges.paper_instance(10), strict=True):
        np.savetxt(f"{name}.csv", values, delimiter=",")
    result = run("project p.csv A.csv b.csv -g power:2 --json --plot x.pdf")
    assert result["distance"] == pytest.approx(0.21416697, rel=2e-6)
    assert "0.139404" in run("project --random 6 --rows 3 -g power:0.5 --solver SCIP")


def test_norm(run):
    assert "11.44" in run("norm -2 1 7 10 -12 --alpha 0.5 -g power:2")
    result = run("norm prices.csv -c beta --kind prices --of risk --json --plot n.png")
    assert result["rows"][0]["risk"] == pytest.approx(definition(-RETURNS["Beta"], 0.95))


def test_bench_alpha_is_the_papers_figure(run):
    table = pd.DataFrame(run("bench alpha --json --plot alpha.png")["rows"]).set_index("alpha")
    assert (table["power:2"] >= table["identity"] * (1 - 1e-6)).all()
    assert table.loc[0.0].tolist() == pytest.approx([0.138413044, 0.21416697], rel=2e-6)
    assert table.loc[0.9].tolist() == pytest.approx([0.215677596] * 2, rel=2e-6)


def test_bench_nonconvex_brackets_the_optimum(run):
    for row in run("bench nonconvex --sizes 30,60 --assets 5 --json --plot n.png")["rows"]:
        assert row["status"] == "optimal"
        assert row["convex_bound"] < row["milp"] <= row["local_search"] * (1 + 1e-6)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("detect absent.csv", 1, "absent.csv"),
        ("detect prices.csv -c gamma", 1, "gamma"),
        ("detect prices.csv --lookback 500", 1, "too few"),
        ("detect prices.csv --alpha high", 2, "--alpha"),
        ("detect prices.csv --method pot --alpha 0.5", 2, "no effect"),
        ("detect prices.csv -g cubic", 1, "unknown distortion"),
        ("detect prices.csv -o prices.csv", 1, "is the input"),
        ("detect prices.csv -o link.csv", 1, "is the input"),
        ("detect prices.csv -o nowhere/out.csv", 1, "folder"),
        ("detect prices.csv -o out.csv --plot out.gif", 1, ".png"),
        ("detect vague.csv", 1, "--day-first or --month-first"),
        ("portfolio prices.csv --max-weight 0.2 -o out.csv", 1, "infeasible"),
        ("portfolio prices.csv --time-limit 0", 2, "--time-limit"),
        ("project prices.csv", 2, "three files"),
        ("project --random 1000000000", 1, "limit"),
        ("portfolio prices.csv --from 2030", 1, "the data run from 2024-01-01"),
        ("portfolio prices.csv --alpha 0 -g prelec:0.65", 1, "--nonconvex"),
        ("bench nonconvex --sizes 1000000000", 1, "limit"),
        ("norm 1 two", 2, "two"),
        ("bench projection --methods quick", 1, "quick"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(run, tmp_path, line, code, message):
    (tmp_path / "vague.csv").write_text("Date,Close\n01/02/2024,1.5\n03/04/2024,2.5\n")
    (tmp_path / "link.csv").symlink_to("prices.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in run(line, code=code)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_plot_leaves_the_old_output(run, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full_disk)
    (tmp_path / "w.csv").write_text("old")
    assert "No space" in run("portfolio prices.csv -o w.csv --plot w.png", code=1)
    assert (tmp_path / "w.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["prices.csv", "w.csv"]


def test_a_missing_extra_says_how_to_install_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in run("norm 1 2 --plot n.png", code=1)
