"""What the commands make of their files' roles and labels."""

import json

import numpy as np
import pandas as pd
import pytest

from cvx_ges.cli import main

TIMES = pd.date_range("2023-01-02", periods=300, freq="5min", name="timestamp")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main([*line.split(), "--json"]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out)

    return call


def test_counts_are_scored_as_levels(run):
    counts = np.random.default_rng(0).poisson(12, 300)
    counts[200] = 400
    pd.Series(counts, TIMES, name="value").to_csv("counts.csv")
    assert 400 in [row["value"] for row in run("detect counts.csv --kind levels")["rows"]]
    assert "--kind" in run("detect counts.csv", code=1)


def test_a_clock_that_steps_back_leaves_a_way_in(run):
    values = np.random.default_rng(0).normal(80, 1, 312).round(4)
    pd.Series(values, TIMES[:150].append(TIMES[138:]), name="value").to_csv("log.csv")
    assert "--date-column none" in run("detect log.csv --kind levels", code=1)
    report = run("detect log.csv --kind levels --date-column none")
    assert report["scored"] == 312 - 29


def test_roles_are_flags_and_reports_echo_them(run):
    steps = np.random.default_rng(0).normal(0, 0.01, (2, 300, 2))
    keys = {"d": TIMES.strftime("%Y%m%d"), "k": TIMES.strftime("%H%M")}
    prices = np.exp(steps.cumsum(axis=1)) * [50, 20]
    firms = [
        pd.DataFrame({**keys, "w": w, "x": p[:, 0], "y": p[:, 1]}) for w, p in enumerate(prices)
    ]
    pd.concat(firms).to_csv("t.csv", index=False)
    roles = "t.csv --date-column d --time-column k --asset-column w"
    assert "--value-column" in run(f"portfolio {roles}", code=1)
    assert run(f"portfolio {roles} --value-column y")["scenarios"] == 299
    report = run(f"detect {roles} --value-column y --alpha 0.9 --exclude 1")
    assert (report["series"], report["alpha"], report["g"]) == ("0", 0.9, "identity")
    assert report["options"].items() >= {"value_column": "y", "exclude": "1"}.items()
    report = run(f"norm {roles} --value-column y --of risk --alpha 0")
    assert report["of"] == "risk" and report["options"]["asset_column"] == "w"
    assert [row["risk"] for row in report["rows"]] == pytest.approx(prices[:, :, 1].mean(axis=1))


@pytest.mark.parametrize("as_a_row", [False, True])
def test_project_matches_labels(run, as_a_row):
    pd.DataFrame(np.eye(2, 3), ["cap", "floor"], ["oil", "gas", "coal"]).to_csv("A.csv")
    pd.Series({"floor": 9.5, "cap": 1.5}, name="b").to_csv("b.csv")
    point = pd.Series({"coal": 0.5, "gas": 2.5, "oil": 4.5}, name="x")
    (point.to_frame().T if as_a_row else point).to_csv("x.csv")
    report = run("project x.csv A.csv b.csv")
    found = {row["name"]: row["projection"] for row in report["rows"]}
    assert report["distance"] == pytest.approx(1, abs=1e-6)
    assert found == pytest.approx({"coal": 0.5, "gas": 2.5, "oil": 1.5}, abs=1e-5)
    point.rename({"oil": "wood"}).to_csv("other.csv")
    assert "wood" in (error := run("project other.csv A.csv b.csv", code=1)) or "oil" in error


def test_project_goes_by_position_where_one_side_has_no_labels(run):
    pd.DataFrame(np.eye(2, 3)).to_csv("A.csv")
    pd.Series({"cap": 1.5, "floor": 9.5}, name="b").to_csv("b.csv")
    pd.Series({"oil": 4.5, "gas": 2.5, "coal": 0.5}, name="x").to_csv("x.csv")
    assert run("project x.csv A.csv b.csv")["distance"] == pytest.approx(1, abs=1e-6)
